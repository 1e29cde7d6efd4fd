"""Intervals for proportions other than the logit's."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import critical_value, t_interval
from sharestat.engine.result.recording import makes, recorded
from sharestat.engine.result.result import Result

METHODS = {
    "wald": "Wald",
    "wilson": "Wilson",
    "agresti": "Agresti-Coull",
    "exact": "Clopper-Pearson",
    "jeffreys": "Jeffreys",
}


@recorded
@makes("restated")
def proportion_intervals(result: Result, method: str) -> Result:
    """Proportions with ``wald``, ``wilson``, ``agresti``, ``exact`` or ``jeffreys`` intervals.

    All but the first are binomial intervals on the effective sample size ``p(1 − p)/se² · (z/t)²``; for
    independent unweighted rows that is their number. They are missing for a proportion of 0 or 1.
    """
    if method not in METHODS:
        raise unknown("interval", method, METHODS)
    if result.scale not in ("proportion", "percent") or result.call is None:
        raise ShareError("these intervals are for proportions", "Estimate some with `proportion`.")
    unit, level, df = 100 if result.scale == "percent" else 1, result.layout.level, result.values["df"]
    p, se = result.values["estimate"] / unit, result.values["se"] / unit
    if method == "wald":
        low, high = t_interval(p, se, df, level)
    else:
        z = float(critical_value(level, [np.inf])[0])
        size = divide(np.where((p > 0) & (p < 1), p * (1 - p), np.nan), se**2)
        if result.call.arguments["design"].conventions.variance == "design":
            size = size * (z / critical_value(level, df)) ** 2
        low, high = _binomial(method, p, size, z, 0.5 - level / 200)
    values = {**result.values, "ci_low": low * unit, "ci_high": high * unit}
    return replace(result, values=values).noting(f"{METHODS[method]} intervals.")


def _binomial(method: str, p: Floats, n: Floats, z: float, tail: float) -> tuple[Floats, Floats]:
    from scipy.special import betaincinv

    hits, misses = n * p, n * (1 - p)
    if method == "exact":
        return betaincinv(hits, misses + 1, tail), betaincinv(hits + 1, misses, 1 - tail)
    if method == "jeffreys":
        return betaincinv(hits + 0.5, misses + 0.5, tail), betaincinv(hits + 0.5, misses + 0.5, 1 - tail)
    wider = n + z**2
    centre = (hits + z**2 / 2) / wider
    spread = centre * (1 - centre) / wider if method == "agresti" else (hits * (1 - p) + z**2 / 4) / wider**2
    return np.maximum(centre - z * np.sqrt(spread), 0), np.minimum(centre + z * np.sqrt(spread), 1)
