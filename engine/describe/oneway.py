"""One-way analysis of variance for independent rows, and tests of equal variances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import f_probability, t_interval
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.comparisons import simultaneous
from sharestat.engine.describe.samples import left_out, numbers, several_groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import HEADERS, Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

Comparison = Literal["lsd", "bonferroni", "sidak", "scheffe", "tukey"]
COMPARISONS = {
    "lsd": "unadjusted",
    "bonferroni": "Bonferroni",
    "sidak": "Šidák",
    "scheffe": "Scheffé",
    "tukey": "Tukey",
}
_MOST_COMPARED = 100
SOURCE_HEADERS = {"term": "Source", "estimate": "Sum of squares", "df1": "df", "ms": "Mean square"}
_HEADERS = HEADERS | {
    "estimate": "Mean", "chi2_bartlett": "Bartlett's chi2", "p_bartlett": "p (Bartlett)",
    "F_welch": "Welch's F", "df2_welch": "df2 (Welch)", "p_welch": "p (Welch)", "F_mean": "Levene's F",
    "p_mean": "p (Levene)", "F_median": "Brown-Forsythe F", "p_median": "p (Brown-Forsythe)",
}  # fmt: skip


class _Squares:
    """Sums of squares between and within groups. Analytic weights are scaled to a mean of 1."""

    def __init__(self, rows: Rows, values: Floats, groups: Groups) -> None:
        self.each = each = Statistics(values, groups, rows.weights)
        self.sizes = each.sum_w * each.n.sum() / each.sum_w.sum()
        self.df1, self.df2 = groups.size - 1.0, float(each.n.sum() - groups.size)
        self.between = float(self.sizes @ (each.mean - self.sizes @ each.mean / self.sizes.sum()) ** 2)
        self.within = float(self.sizes @ each.moment(2))
        self.error = self.within / self.df2 if self.df2 > 0 else np.nan
        self.f = float(divide(self.between / self.df1, self.error))
        self.p = f_probability(self.f, self.df1, self.df2)


def _by_group(
    title: str, rows: Rows, variable: str, groups: Groups, each: Statistics, level: float
) -> Result:
    low, high = t_interval(each.mean, each.semean, each.n - 1, level)
    return Result(
        rows.title(title),
        [variable] * groups.size,
        {
            "n": each.n,
            "estimate": each.mean,
            "sd": each.sd,
            "se": each.semean,
            "ci_low": low,
            "ci_high": high,
        },
        groups.levels,
        labels_of(rows.data, groups.names),
        notes=(*rows.notes([variable]), *left_out(rows, groups.codes < groups.size)),
        layout=Layout(headers=_HEADERS, terms=False, level=level),
    )


@recorded
def oneway(
    data: Any,
    variable: str,
    *,
    by: str,
    where: Any = None,
    weight: Any = None,
    comparisons: Sequence[Comparison] = (),
    welch: bool = False,
    level: float = 95,
) -> Result:
    """The F test that ``variable`` of ``data`` has one mean in all groups of ``by``, with Bartlett's test.

    The rows are the groups; the first of the ``parts`` is the table of sums of squares. Each of
    ``comparisons`` (``lsd``, ``bonferroni``, ``sidak``, ``scheffe``, ``tukey``) adds one of the differences
    between all pairs, later less earlier, with intervals at ``level``. ``welch`` adds the test that lets the
    variances differ. ``where`` chooses rows, and ``weight`` is analytic.
    """
    rows = Rows.of_one_sample(data, where, weight)
    values = numbers(rows, variable)
    groups = several_groups(rows, by, ~np.isnan(values))
    own = _Squares(rows, values, groups)
    stats = {"n": own.each.n.sum(), "F": own.f, "df1": own.df1, "df2": own.df2, "p": own.p}
    stats |= _bartlett(own.each) | (_welch(own.each) if welch else {})
    squares, df = (
        np.array([own.between, own.within, own.between + own.within]),
        np.array([own.df1, own.df2, own.df1 + own.df2]),
    )
    sources = Result(
        "Sums of squares",
        ["between", "within", "total"],
        {"estimate": squares, "df1": df, "ms": divide(squares, df)},
        layout=Layout(headers=SOURCE_HEADERS),
    )
    table = _by_group(f"One-way analysis of variance of {variable}", rows, variable, groups, own.each, level)
    pairs = (_pairs(own, variable, groups, method, level) for method in comparisons)
    return replace(table, stats=stats, parts=(sources, *pairs))


def _bartlett(each: Statistics) -> dict[str, float]:
    """Groups of one row have no variance, and are left out."""
    df, variance = (each.n - 1)[each.n > 1], each.variance[each.n > 1]
    if len(df) < 2 or not variance.all():
        return {"chi2_bartlett": np.nan, "p_bartlett": np.nan}
    k, pooled = len(df) - 1, df @ variance / df.sum()
    chi2 = max(float(df @ np.log(pooled / variance)), 0) / (1 + ((1 / df).sum() - 1 / df.sum()) / (3 * k))
    return {"chi2_bartlett": chi2, "p_bartlett": f_probability(chi2 / k, k, np.inf)}


def _welch(each: Statistics) -> dict[str, float]:
    precision, k = divide(each.n, each.variance), each.size
    shares = precision / precision.sum()
    doubt = 3 * divide((1 - shares) ** 2, each.n - 1).sum() / (k**2 - 1)
    f = float(precision @ (each.mean - shares @ each.mean) ** 2 / (k - 1) / (1 + 2 * (k - 2) * doubt / 3))
    return {"F_welch": f, "df2_welch": 1 / doubt, "p_welch": f_probability(f, k - 1, 1 / doubt)}


def _pairs(own: _Squares, variable: str, groups: Groups, method: str, level: float) -> Result:
    if method not in COMPARISONS:
        raise unknown("comparison", method, COMPARISONS)
    if groups.size > _MOST_COMPARED:
        raise ShareError(
            f"{groups.size:,} groups make too many pairs", f"Compare at most {_MOST_COMPARED}.", method
        )
    (by,), (earlier, later) = groups.names, np.triu_indices(groups.size, 1)
    gap = own.each.mean[later] - own.each.mean[earlier]
    se = np.sqrt(own.error * (1 / own.sizes[later] + 1 / own.sizes[earlier]))
    p, critical = simultaneous(method, divide(gap, se), groups.size, own.df2, level)
    keys, labels = groups.levels[by], groups.data[by].meta.value_labels
    return Result(
        f"Differences between the groups ({COMPARISONS[method]})",
        [variable] * len(gap),
        {"estimate": gap, "se": se, "p": p, "ci_low": gap - critical * se, "ci_high": gap + critical * se},
        {by: [keys[i] for i in later], f"less {by}": [keys[i] for i in earlier]},
        {by: labels, f"less {by}": labels},
        layout=Layout(headers={"estimate": "Difference"}, terms=False, level=level),
    )


@recorded
def robvar(data: Any, variable: str, *, by: str, where: Any = None, weight: Any = None) -> Result:
    """Tests that ``variable`` of ``data`` has the same variance in all groups of ``by``.

    They are F tests of the absolute distances from each group's mean (Levene's) and from its median (Brown
    and Forsythe's). ``where`` chooses rows, and ``weight`` gives their frequencies.
    """
    rows = Rows.of_one_sample(data, where, weight, "cases")
    values = numbers(rows, variable)
    groups = several_groups(rows, by, ~np.isnan(values))
    each = Statistics(values, groups, rows.weights)
    stats = {"n": each.n.sum()}
    for centre in ("mean", "median"):
        own = _Squares(rows, np.abs(values - groups.spread(each[centre])), groups)
        stats |= {"df1": own.df1, "df2": own.df2, f"F_{centre}": own.f, f"p_{centre}": own.p}
    table = _by_group(f"Tests of equal variances of {variable}", rows, variable, groups, each, 95)
    return replace(table, stats=stats).shown(show=("n", "estimate", "sd"))
