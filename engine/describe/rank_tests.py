"""Rank tests for independent rows. Tied values share their mean rank, and variances allow for that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.classical import correlation_table, pair_moments
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.describe.samples import Adjustment, left_out, numbers, several_groups, sides, two_groups
from sharestat.engine.describe.summaries import HEADERS, Names, Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

MOST_EXACT = 200
_HEADERS = HEADERS | {
    "estimate": "Rank sum", "expected": "Expected", "mean_rank": "Mean rank", "U": "Mann-Whitney U",
    "porder": "P(first > second)", "p_exact": "Exact p", "chi2_untied": "chi2 without ties",
    "p_untied": "p without ties", "df_chi2": "df", "variance": "Variance of the sum",
}  # fmt: skip


def midranks(rows: Rows, values: Floats) -> tuple[Floats, Floats]:
    """The ranks of the values that are not missing, and the number of cases of each row; else zeros."""
    known = rows.usable & ~np.isnan(values)
    cases = np.where(known, rows.weights.values if rows.weights else 1.0, 0.0)
    ranking = Ranking(np.where(known, values, 0.0), Groups.of(rows.data, [], known))
    tied = ranking.under(cases).weights
    return ranking.per_row(np.cumsum(tied) - (tied - 1) / 2), cases


def _rank_sums(rows: Rows, variable: str, groups: Groups) -> tuple[Result, Floats, float]:
    """The table of each group's rank sum; the ranks; and their variance, with n − 1 in the denominator."""
    used = groups.codes < groups.size
    ranks, cases = midranks(rows, np.where(used, rows.data.numeric(variable), np.nan))
    n, sums = groups.sum(cases), groups.sum(cases * ranks)
    centre = (n.sum() + 1) / 2
    table = Result(
        "",
        [variable] * groups.size,
        {"n": n, "estimate": sums, "expected": n * centre, "mean_rank": sums / n},
        groups.levels,
        labels_of(rows.data, groups.names),
        notes=(*rows.notes(), *left_out(rows, used)),
        layout=Layout(headers=_HEADERS, terms=False, decimals=1, all_decimals=True),
    )
    varies = ranks[used].min() < ranks[used].max()
    return table, ranks, float(divide(cases @ (ranks - centre) ** 2, n.sum() - 1)) if varies else 0.0


@recorded
def ranksum(
    data: Any, variable: str, *, by: str, where: Any = None, weight: Any = None, exact: bool = False
) -> Result:
    """The Wilcoxon-Mann-Whitney test that ``variable`` of ``data`` is alike in the two groups of ``by``.

    z is positive where the first group ranks higher, and has no continuity correction. ``exact`` adds the
    p-value over all ways to split up to 200 rows: twice the smaller tail. ``where`` chooses rows, and
    ``weight`` gives their frequencies.
    """
    rows = Rows.of_one_sample(data, where, weight, "cases")
    groups = two_groups(rows, by, ~np.isnan(rows.data.numeric(variable)))
    table, ranks, spread = _rank_sums(rows, variable, groups)
    n, total = table.values["n"], table.values["estimate"][0]
    variance, u = spread * n.prod() / n.sum(), total - n[0] * (n[0] + 1) / 2
    z = float(divide(total - table.values["expected"][0], np.sqrt(variance)))
    stats = {"n": n.sum(), "U": min(u, n.prod() - u), "porder": u / n.prod(), "variance": variance}
    stats |= {"z": z, "p": sides(z, np.inf)["p"]}
    if exact:
        _require_few(rows, n.sum())
        stats["p_exact"] = _twice_the_tail(_sums_of(ranks[groups.codes < 2], int(n[0])), total)
    return replace(table, title=f"Wilcoxon rank-sum (Mann-Whitney) test of {variable}", stats=stats)


@recorded
def kwallis(data: Any, variable: str, *, by: str, where: Any = None, weight: Any = None) -> Result:
    """Kruskal and Wallis's test that ``variable`` of ``data`` is alike in the groups of ``by``.

    ``chi2`` allows for ties, and ``chi2_untied`` does not. ``where`` chooses rows, and ``weight`` gives
    their frequencies.
    """
    rows = Rows.of_one_sample(data, where, weight, "cases")
    groups = several_groups(rows, by, ~np.isnan(rows.data.numeric(variable)))
    table, _, spread = _rank_sums(rows, variable, groups)
    n, df = table.values["n"], groups.size - 1
    between = float(((table.values["estimate"] - table.values["expected"]) ** 2 / n).sum())
    stats = {"n": n.sum(), "df_chi2": df}
    for ending, variance in (("", spread), ("_untied", n.sum() * (n.sum() + 1) / 12)):
        chi2 = float(divide(between, variance))
        stats |= {f"chi2{ending}": chi2, f"p{ending}": f_probability(chi2 / df, df, np.inf)}
    return replace(table, title=f"Kruskal-Wallis test of {variable}", stats=stats)


@recorded
def signrank(
    data: Any,
    variable: str,
    *,
    against: float | str = 0.0,
    zeros: Literal["ranked", "dropped"] = "ranked",
    where: Any = None,
    weight: Any = None,
    exact: bool = False,
) -> Result:
    """Wilcoxon's test that ``variable`` of ``data`` less ``against``, a variable or a number, centres on 0.

    Differences of zero take up the lowest ranks where ``zeros`` is ``ranked``, as in Stata (Pratt's rule);
    SPSS and R have them ``dropped``. z has no continuity correction. ``exact`` adds the p-value over all
    signs of up to 200 rows. ``where`` chooses rows, and ``weight`` gives their frequencies.
    """
    if zeros not in ("ranked", "dropped"):
        raise unknown("rule for zeros", zeros, ["ranked", "dropped"])
    rows = Rows.of_one_sample(data, where, weight, "cases")
    gaps = numbers(rows, variable) - (numbers(rows, against) if isinstance(against, str) else against)
    if np.isnan(gaps).all():
        raise ShareError("no observations", "Check the condition, and the missing values.", kind="no rows")
    ranks, _ = midranks(rows, np.where((gaps == 0) & (zeros == "dropped"), np.nan, np.abs(gaps)))
    cases = np.nan_to_num(rows.weights.values) if rows.weights else np.ones(len(gaps))
    signs = [gaps > 0, gaps < 0, gaps == 0]
    n, sums = np.array([[cases[sign].sum(), cases[sign] @ ranks[sign]] for sign in signs]).T
    signed, expected = signs[0] | signs[1], sums[:2].mean()
    variance = float(cases[signed] @ ranks[signed] ** 2) / 4
    z = float(divide(sums[0] - expected, np.sqrt(variance)))
    stats = {"n": n.sum(), "variance": variance, "z": z, "p": sides(z, np.inf)["p"]}
    if exact:
        _require_few(rows, n.sum())
        stats["p_exact"] = _twice_the_tail(_sums_of(ranks[signed], None), sums[0])
    return Result(
        f"Wilcoxon signed-rank test of {variable} = {level_text(against)}",
        ["positive", "negative", "zero"],
        {"n": n, "estimate": sums, "expected": np.array([expected, expected, sums[2]])},
        stats=stats,
        notes=(*rows.notes([variable]), *left_out(rows, ~np.isnan(gaps))),
        layout=Layout(headers=_HEADERS | {"term": "Sign"}, decimals=1, all_decimals=True),
    )


def _require_few(rows: Rows, n: float) -> None:
    if rows.weights or n > MOST_EXACT:
        cause = f"the exact test is for up to {MOST_EXACT} rows without weights"
        raise ShareError(cause, "Leave it out: with more, the normal p-value is close to it.", "exact")


def _sums_of(ranks: Floats, size: int | None) -> Floats:
    """How many subsets of so many ranks, or of any number, add up to 0, ½, 1 and so on."""
    steps = np.rint(2 * ranks).astype(np.intp)
    ways = np.zeros((1 if size is None else size + 1, steps.sum() + 1))
    ways[0, 0] = 1
    for step in steps.tolist():
        if size is None:
            ways[0, step:] += ways[0, :-step].copy()
        else:
            ways[1:, step:] += ways[:-1, :-step].copy()
    return ways[-1]


def _twice_the_tail(ways: Floats, total: float) -> float:
    place = round(2 * total)
    return min(2 * min(ways[: place + 1].sum(), ways[place:].sum()) / ways.sum(), 1.0)


@recorded
def spearman(
    data: Any,
    variables: Names,
    *,
    where: Any = None,
    weight: Any = None,
    pairwise: bool = False,
    adjust: Adjustment | None = None,
) -> Result:
    """Spearman's correlations between ``variables`` of ``data``: Pearson's, of their ranks.

    They use the complete rows, or with ``pairwise`` each pair's own. ``p`` is from t on n − 2 degrees of
    freedom, and ``adjust`` corrects it for the number of pairs. ``where`` chooses rows, and ``weight`` gives
    their frequencies.
    """
    given, names = Rows.of_one_sample(data, where, weight, "cases"), names_of(variables)
    rows = given if pairwise else given.only(given.data.complete(names))

    def correlations(own: Rows, pair: Sequence[str]) -> tuple[Floats, Floats]:
        ranked = {name: midranks(own, own.data.numeric(name))[0] for name in pair}
        n, products, spread = pair_moments(replace(own, data=own.data.assign(ranked)), pair)
        return n, divide(products, np.sqrt(spread * spread.T))

    n, r = correlations(rows, names)
    incomplete = [(rows.usable & rows.data[name].missing).any() for name in names]
    for i, j in zip(*np.tril_indices(len(names)), strict=True):
        if incomplete[i] or incomplete[j]:
            pair = [names[i], names[j]]
            own = rows.only(rows.data.complete(pair))
            n[i, j], r[i, j] = (
                (table[0, 1] for table in correlations(own, pair)) if own.usable.any() else (0, np.nan)
            )
    table = correlation_table(rows.title("Spearman's rank correlations"), names, n, r, adjust)
    return replace(table, stats={} if pairwise else {"n": float(n[0, 0])}, notes=given.notes())
