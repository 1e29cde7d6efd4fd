"""Intervals for proportions other than the logit's."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import critical_value, t_interval
from sharestat.engine.describe.binomial import METHODS, Method, binomial_interval
from sharestat.engine.result.recording import makes, recorded
from sharestat.engine.result.result import Result


@recorded
@makes("restated")
def proportion_intervals(result: Result, method: Method) -> Result:
    """The proportions in ``result``, with the intervals of another ``method``.

    All but ``wald`` are binomial intervals on the effective sample size ``p(1 − p)/se² · (z/t)²``; for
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
        low, high = np.where(np.isnan(size), np.nan, binomial_interval(method, p, size, level))
    values = {**result.values, "ci_low": low * unit, "ci_high": high * unit}
    return replace(result, values=values).noting(f"{METHODS[method]} intervals.")
