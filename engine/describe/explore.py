"""SPSS's EXAMINE: a variable's distribution in each group, and tests of its normality."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.intervals import t_interval
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.case_weighted import HEADINGS, case_statistics
from sharestat.engine.describe.distribution import Distribution
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

_PLAIN = ("median", "variance", "sd", "min", "max", "range", "skewness", "seskew", "kurtosis", "sekurt")
_HEADERS = HEADINGS | {
    "estimate": "Mean", "trimmed": "5% trimmed mean", "iqr": "IQR", "D": "Kolmogorov-Smirnov D",
    "W": "Shapiro-Wilk W", "p_W": "p (Shapiro-Wilk)",
}  # fmt: skip
_MOST_TESTED = 5000


@recorded
def explore(
    data: Dataset,
    variable: str,
    *,
    by: Sequence[str] = (),
    where: Bools | None = None,
    weight: str | None = None,
    normality: bool = False,
    level: float = 95,
) -> Result:
    """The mean of ``variable`` with its t interval at ``level``, and the shape of its distribution.

    There is a row for each group of ``by`` among the rows of ``data`` in ``where``. A ``weight`` is a number
    of cases. Quartiles are at rank (N + 1)p, and the trimmed mean leaves out 5% of the weight at each end.
    ``normality`` adds the largest distance from the fitted normal distribution and, for 3 to 5,000 whole
    cases, Shapiro and Wilk's test.
    """
    weights = None if weight is None else data.numeric(weight)
    rows = data.complete([variable, *by]) & (True if where is None else where)
    groups = Groups.of(data, by, rows & (True if weights is None else weights > 0))
    own = case_statistics(data.numeric(variable), groups, weights)
    low, high = t_interval(own["mean"], own["semean"], np.where(own["n"] > 1, own["n"] - 1, np.nan), level)
    values = {"n": own["n"], "estimate": own["mean"], "se": own["semean"], "ci_low": low, "ci_high": high}
    values |= {"trimmed": _trimmed(own.distribution), "iqr": own["p75"] - own["p25"]}
    values |= {name: own[name] for name in _PLAIN}
    if normality:
        values |= _normality(own.distribution, own["mean"], own["sd"])
    result = Result(
        f"Distribution of {variable}", [variable] * groups.size, values, groups.levels, labels_of(data, by)
    )
    return replace(result, layout=Layout(headers=_HEADERS, digits=7, transposed=True, level=level))


def _trimmed(own: Distribution) -> Floats:
    total = own.ranking.spread(own.total)
    above, below = (
        np.clip(end, 0.05 * total, 0.95 * total) for end in (own.cumulative, own.cumulative - own.weights)
    )
    return own.ranking.sum((above - below) * own.values) / (0.9 * own.total)


def _normality(own: Distribution, mean: Floats, sd: Floats) -> dict[str, Floats]:
    from scipy.special import ndtr
    from scipy.stats import shapiro

    spread = own.ranking.spread
    normal, reached = ndtr(divide(own.values - spread(mean), spread(sd))), own.cumulative / spread(own.total)
    gaps = np.maximum(reached - normal, normal - reached + own.shares)
    figures = np.full((3, len(mean)), np.nan)
    for group in np.flatnonzero(sd > 0):
        part = slice(*own.ranking.bounds[group : group + 2])
        figures[0, group], cases = gaps[part].max(), own.weights[part]
        if 3 <= cases.sum() <= _MOST_TESTED and not (cases % 1).any():
            figures[1:, group] = shapiro(np.repeat(own.values[part], cases.astype(np.intp)))
    return dict(zip(("D", "W", "p_W"), figures, strict=True))
