"""Plain frequency tables, with the classical tests, as Stata gives them without a survey design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.cells import cell_sums, crossed
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, concatenate, labels_of

TESTS = ("chi2", "lrchi2", "V", "gamma", "taub", "exact")
_HEADERS = {
    "estimate": "Freq.", "percent": "Percent", "cumulative": "Cum.", "row": "Row %", "column": "Column %",
    "cell": "Cell %", "expected": "Expected", "mean": "Mean", "sd": "Std. dev.", "chi2": "Pearson chi2",
    "chi2_lr": "LR chi2", "p_lr": "p (LR)", "V": "Cramér's V", "taub": "Kendall's tau-b",
    "p_exact": "Fisher's exact p", "residual": "Residual", "pearson": "Pearson residual",
    "contribution": "Contribution", "adjusted": "Adjusted residual",
}  # fmt: skip


@recorded
def frequencies(
    data: Dataset,
    variables: Sequence[str],
    *,
    where: Bools | None = None,
    weight: str | None = None,
    analytic: bool = False,
    missing: bool = False,
    by_frequency: bool = False,
    summarize: str | None = None,
    tests: Sequence[str] = (),
    residuals: bool = False,
) -> Result:
    """Counts, as ``estimate``, and percentages for one or two variables. They have no standard errors.

    A weight counts its row so many times; ``analytic`` first scales the weights to a mean of 1.
    ``summarize`` adds a variable's mean and standard deviation in each cell. ``residuals`` adds observed less
    expected counts: raw, Pearson's, its square, and adjusted to a variance of 1.
    """
    asked = np.ones(len(data), dtype=bool) if where is None else where
    weights = np.ones(len(data)) if weight is None else np.nan_to_num(data.numeric(weight))
    rows = (
        asked & (weights > 0) & data.complete([*(() if missing else variables), *filter(None, [summarize])])
    )
    notes = (
        [f"{counted(n, 'row')} left out for a missing value or no weight."]
        if (n := (asked & ~rows).sum())
        else []
    )
    if not rows.any():
        return Result(
            "Frequencies", [], {"estimate": np.empty(0)}, stats={"n": 0}, notes=("No observations.", *notes)
        )
    weights = weights * rows.sum() / weights[rows].sum() if analytic else weights
    factors = [Groups.of(data, [name], rows) for name in variables]
    counts = cell_sums(crossed(factors), weights).reshape([factor.size for factor in factors])

    def table(shown: list[Groups]) -> Result:
        cells = crossed(shown or [Groups.of(data, [], rows)])
        position = np.unravel_index(np.arange(cells.size), [factor.size for factor in shown] or [1])
        levels: dict[str, list[Level | None]] = {name: [None] * cells.size for name in variables}
        for factor, index in zip(shown, position, strict=False):
            levels |= {name: [keys[i] for i in index] for name, keys in factor.levels.items()}
        values = _percentages(counts, tuple(i for i, factor in enumerate(factors) if factor not in shown))
        if residuals and len(shown) == 2:
            values |= _residuals(counts)
        if summarize:
            assert cells.codes is not None
            groups = Groups(data, (), cells.codes, cells.size)
            values |= _moments(groups, data.numeric(summarize), weights, analytic)
        return Result("", [variables[-1]] * cells.size, values, levels, labels_of(data, variables))

    return _assembled(table, factors, counts, by_frequency, tests).noting(*notes)


def _assembled(
    table: Callable[[list[Groups]], Result],
    factors: list[Groups],
    counts: Floats,
    by_frequency: bool,
    tests: Sequence[str],
) -> Result:
    names = [factor.names[0] for factor in factors]
    result = table(factors)
    margins = [factors[:1], factors[1:], []] if len(factors) == 2 else [[]]
    if len(factors) == 1:
        if tests:
            raise ShareError(
                f"{tests[0]} needs a table of two variables", "Add one, or leave it out.", tests[0]
            )
        result = result.take(np.argsort(-counts, kind="stable").tolist()) if by_frequency else result
        result = replace(result, values={**result.values, "cumulative": np.cumsum(result.values["percent"])})
    elif by_frequency:
        raise ShareError("only a table of one variable can be sorted by frequency", "Leave out sort.", "sort")
    decimals = 0 if (counts % 1 == 0).all() else 2
    layout = Layout(
        headers=_HEADERS, across=names[1] if len(names) == 2 else None, terms=False, decimals=decimals
    )
    return replace(
        result,
        title=f"Frequencies: {' by '.join(names)}",
        stats={"n": float(counts.sum()), **(association(counts, tests) if tests else {})},
        layout=layout,
        totals=concatenate([table(shown) for shown in margins]),
    )


def _percentages(counts: Floats, summed: tuple[int, ...]) -> dict[str, Floats]:
    """The columns for the table, or for its margin over the axes ``summed``."""
    cells, total = counts.sum(axis=summed, keepdims=True), counts.sum()
    if counts.ndim == 1:
        return {"estimate": cells, "percent": 100 * cells / total}
    by_row, by_column = cells.sum(axis=1, keepdims=True), cells.sum(axis=0, keepdims=True)
    values = {"estimate": cells, "expected": by_row * by_column / total, "row": 100 * cells / by_row}
    values |= {"column": 100 * cells / by_column, "cell": 100 * cells / total}
    return {name: column.ravel() for name, column in values.items()}


def _residuals(counts: Floats) -> dict[str, Floats]:
    """Haberman's adjusted residual is ``(O − E) / √(E·(1 − row share)·(1 − column share))``."""
    rows, columns = counts.sum(axis=1) / counts.sum(), counts.sum(axis=0) / counts.sum()
    expected = np.outer(rows, columns).ravel() * counts.sum()
    raw = counts.ravel() - expected
    pearson = raw / np.sqrt(expected)
    adjusted = divide(pearson, np.sqrt(np.outer(1 - rows, 1 - columns).ravel()))
    return {"residual": raw, "pearson": pearson, "contribution": pearson**2, "adjusted": adjusted}


def _moments(cells: Groups, y: Floats, weights: Floats, analytic: bool) -> dict[str, Floats]:
    size = cells.sum(weights)
    mean = divide(cells.sum(weights * y), size)
    n = cells.counts if analytic else size
    variance = divide(cells.sum(weights * (y - cells.spread(mean)) ** 2), size) * divide(n, n - 1)
    return {"mean": mean, "sd": np.sqrt(variance)}


def association(counts: Floats, tests: Sequence[str]) -> dict[str, float]:
    """The classical tests and measures for independent observations."""
    n, (rows, columns) = counts.sum(), counts.shape
    if min(rows, columns) < 2:
        return {}
    df, expected = (rows - 1) * (columns - 1), np.outer(counts.sum(axis=1), counts.sum(axis=0)) / n
    pearson = ((counts - expected) ** 2 / expected).sum()
    lr = 2 * (counts * np.log(np.where(counts > 0, counts, 1) / expected)).sum()
    below = (counts[::-1].cumsum(axis=0)[::-1] - counts).cumsum(axis=1)  # in later rows, up to each column
    concordant, discordant = (counts * (below[:, -1:] - below)).sum(), (counts[:, 1:] * below[:, :-1]).sum()
    untied = np.sqrt((n**2 - (counts.sum(axis=1) ** 2).sum()) * (n**2 - (counts.sum(axis=0) ** 2).sum())) / 2
    sign = np.sign(concordant - discordant) if df == 1 else 1
    found = {
        "chi2": {"chi2": pearson, "df_chi2": df, "p": f_probability(pearson / df, df, np.inf)},
        "lrchi2": {"chi2_lr": lr, "df_chi2": df, "p_lr": f_probability(lr / df, df, np.inf)},
        "V": {"V": sign * np.sqrt(pearson / n / (min(rows, columns) - 1))},
        "gamma": {"gamma": (concordant - discordant) / (concordant + discordant)},
        "taub": {"taub": (concordant - discordant) / untied},
        "exact": {"p_exact": _fisher(counts)} if "exact" in tests else {},
    }
    return {name: float(value) for test in tests for name, value in found[test].items()}


def _fisher(counts: Floats) -> float:
    """The two-sided exact test: the probability of all tables with these margins that are no more likely."""
    from scipy.special import gammaln, softmax

    if counts.shape != (2, 2) or (counts % 1).any() or counts.sum() > 1e7:
        cause = "Fisher's exact test is available for 2 × 2 tables of up to ten million observations"
        raise ShareError(cause, "Use chi2.", "exact")
    row, column, n = counts[0].sum(), counts[:, 0].sum(), counts.sum()
    first = np.arange(max(0, row + column - n), min(row, column) + 1)
    chances = softmax(
        -sum(gammaln(cell + 1) for cell in (first, row - first, column - first, n - row - column + first))
    )
    return float(min(chances[chances <= chances[first == counts[0, 0]] * (1 + 1e-7)].sum(), 1))
