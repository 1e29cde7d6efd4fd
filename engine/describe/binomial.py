"""Intervals and tests for proportions of independent rows."""

from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import critical_value, t_interval
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.describe.samples import sides, two_groups
from sharestat.engine.describe.summaries import HEADERS, Names, Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

Method = Literal["exact", "wald", "wilson", "agresti", "jeffreys"]
METHODS = {
    "wald": "Wald",
    "wilson": "Wilson",
    "agresti": "Agresti-Coull",
    "exact": "Clopper-Pearson",
    "jeffreys": "Jeffreys",
}


def binomial_interval(method: str, p: Floats, n: Floats, level: float) -> tuple[Floats, Floats]:
    """The interval of a proportion ``p`` of ``n`` trials, whole or not. A 0 or 1 is one of its ends."""
    from scipy.special import betaincinv

    if method not in METHODS:
        raise unknown("interval", method, METHODS)
    z, tail = float(critical_value(level, [np.inf])[0]), 0.5 - level / 200
    hits, misses, wider = n * p, n * (1 - p), n + z**2
    if method == "exact":
        low, high = betaincinv(hits, misses + 1, tail), betaincinv(hits + 1, misses, 1 - tail)
    elif method == "jeffreys":
        low, high = betaincinv(hits + 0.5, misses + 0.5, tail), betaincinv(hits + 0.5, misses + 0.5, 1 - tail)
    else:
        centre = p if method == "wald" else (hits + z**2 / 2) / wider
        variance = {
            "wald": divide(p * (1 - p), n),
            "agresti": centre * (1 - centre) / wider,
            "wilson": (hits * (1 - p) + z**2 / 4) / wider**2,
        }[method]
        low, high = np.clip([centre - z * np.sqrt(variance), centre + z * np.sqrt(variance)], 0, 1)
    return np.where(p == 0, 0.0, low), np.where(p == 1, 1.0, high)


def indicator(data: Dataset, name: str, rows: Any) -> Floats:
    """A variable that must be 0, 1 or missing in ``rows``; missing in the others."""
    values = np.where(rows, data.numeric(name), np.nan)
    if len(odd := values[(values != 0) & (values != 1) & ~np.isnan(values)]):
        remedy = f"Make one, as in: generate yes = {name} == 1 if !missing({name})"
        raise ShareError(f"{name} is not a variable of 0 and 1: it has the value {odd[0]:g}", remedy, name)
    return values


def _share(rows: Rows, values: Floats) -> tuple[float, float]:
    """The number of trials, and the proportion of ones."""
    known = rows.usable & ~np.isnan(values)
    counts = rows.weights.values[known] if rows.weights else np.ones(known.sum())
    return float(counts.sum()), float(divide(counts @ values[known], counts.sum()))


@recorded
def ci_proportions(
    data: Any,
    variables: Names,
    *,
    method: Method = "exact",
    where: Any = None,
    weight: Any = None,
    level: float = 95,
) -> Result:
    """The proportion of ones in each of the ``variables`` of ``data``, with a binomial interval.

    ``method`` is ``exact`` (Clopper and Pearson's), ``wald``, ``wilson``, ``agresti`` or ``jeffreys``, and
    ``level`` the confidence level. ``where`` chooses rows, and ``weight`` gives their frequencies.
    """
    rows, names = Rows.of_one_sample(data, where, weight, "cases"), names_of(variables)
    n, p = np.reshape([_share(rows, indicator(rows.data, name, rows.usable)) for name in names], (-1, 2)).T
    low, high = binomial_interval(method, p, n, level)
    return Result(
        f"Proportions, with {METHODS[method]} intervals",
        list(names),
        {"n": n, "estimate": p, "se": np.sqrt(divide(p * (1 - p), n)), "ci_low": low, "ci_high": high},
        notes=(*rows.notes(), *end_notes(method, p, level)),
        layout=Layout(
            headers=HEADERS | {"estimate": "Proportion"}, decimals=5, all_decimals=True, level=level
        ),
    )


def end_notes(method: str, p: Floats, level: float) -> list[str]:
    """What an interval means at a proportion of 0 or 1."""
    if not ((p == 0) | (p == 1)).any():
        return []
    if method == "wald":
        return ["Wald's interval is a single point at 0 and 1, and understates the doubt. Use the exact one."]
    return [f"At 0 and 1 the interval is one-sided, with a level of {50 + level / 2:g}%."]


@recorded
def prtest(
    data: Any,
    variable: str,
    *,
    against: float | str = 0.5,
    by: str | None = None,
    where: Any = None,
    level: float = 95,
) -> Result:
    """The z test of the proportion of ones in ``variable`` of ``data``, without a continuity correction.

    It is tested ``against`` a number or, as an independent sample, another variable; or between the two
    groups of ``by``. The test uses the variance under the null hypothesis, and the intervals, at ``level``,
    the observed one. ``where`` chooses rows.
    """
    rows = Rows.of_one_sample(data, where)
    x, levels = indicator(rows.data, variable, rows.mask), dict[str, list[Level | None]]()
    if by:
        groups = two_groups(rows, by, ~np.isnan(x))
        samples = [np.where(groups.codes == group, x, np.nan) for group in range(2)]
        terms, levels = [variable, variable], {by: [*groups.levels[by], None]}
    elif isinstance(against, str):
        samples, terms = [x, indicator(rows.data, against, rows.mask)], [variable, against]
    elif 0 < against < 1:
        samples, terms = [x], [variable]
    else:
        raise ShareError(f"{against:g} is not between 0 and 1", "Give a proportion, not a percentage.")
    n, p = np.transpose([_share(rows, sample) for sample in samples])
    if not n.all():
        raise ShareError("no observations", "Check the condition, and the missing values.", kind="no rows")
    se = np.sqrt(p * (1 - p) / n)
    if len(samples) == 2:
        null, gap, title = float(n @ p / n.sum()), p[0] - p[1], "Two-sample test of proportions"
    else:
        null, gap, title = (
            float(against),
            p[0] - float(against),
            f"One-sample test of proportion = {against:g}",
        )
    z = float(divide(gap, np.sqrt(null * (1 - null) * (1 / n).sum())))
    if len(samples) == 2:
        terms, n, p, se = (
            [*terms, "diff"],
            np.append(n, np.nan),
            np.append(p, gap),
            np.append(se, np.hypot(*se)),
        )
    low, high = t_interval(p, se, np.full(len(p), np.inf), level)
    headers = {"estimate": "Proportion", "p_lower": "Pr(Z < z)", "p": "Pr(|Z| > |z|)", "p_upper": "Pr(Z > z)"}
    return Result(
        title,
        terms,
        {"n": n, "estimate": p, "se": se, "ci_low": low, "ci_high": high},
        levels,
        labels_of(rows.data, list(levels)),
        {"z": z, **sides(z, np.inf)},
        layout=Layout(headers=HEADERS | headers, level=level),
    )
