"""One row for each group: its statistics, or its frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.transform.arranging import require_room

PICKS = ("first", "last", "firstnm", "lastnm")
_REFUSED = {
    "pweight": ("sd", "variance", "semean", "sebinomial", "sepoisson"),
    "iweight": ("semean", "sebinomial", "sepoisson"),
}


@dataclass(frozen=True)
class Aggregate:
    """``statistic`` is one of `Statistics`, of `PICKS`, or ``percent``."""

    target: str
    statistic: str
    source: str


def one_row_each(groups: Groups) -> Dataset:
    """The groups' own variables, with a row for each group."""
    data = groups.data
    columns = {name: data[name].take(groups.first) for name in groups.names}
    return Dataset(columns, groups.size, data.label, data.label_sets, sorted_by=groups.names)


def aggregate(
    groups: Groups, wanted: Sequence[Aggregate], weights: Weights | None = None, *, within: Sequence[str] = ()
) -> dict[str, Column]:
    """Statistics of each group as Stata's collapse defines them.

    Analytic weights are scaled to sum to each group's number of rows; a count is of the other kinds'
    weights. Percentages sum to 100 in each group of ``within``.
    """
    data, columns = groups.data, {}
    latest: tuple[str, Statistics] | None = None
    for item in sorted(wanted, key=lambda item: item.source):
        source, name = data[item.source], item.statistic
        if weights and name in _REFUSED.get(weights.kind, ()):
            remedy = "Use aweights; or for design-based standard errors, `csplan` and `mean, over()`."
            raise ShareError(f"{name} cannot be computed with {weights.kind}s", remedy, name)
        label = f"({'count' if name == 'n' else name}) {item.source}"
        if name in PICKS:
            columns[item.target] = _picked(source, groups, name).with_meta(label=label)
            continue
        if not latest or latest[0] != item.source or source.is_string:
            counting = source.is_string and name in ("n", "percent")
            values = np.where(source.missing, np.nan, 1.0) if counting else data.numeric(item.source)
            latest = item.source, Statistics(values, groups, weights)
        form = "" if name in ("n", "percent") else source.meta.format
        columns[item.target] = Column(_statistic(latest[1], name, groups, within), Meta(label, format=form))
    return {item.target: columns[item.target] for item in wanted}


def _statistic(statistics: Statistics, name: str, groups: Groups, within: Sequence[str]) -> Floats:
    analytic = statistics.kind == "aweight"
    if name == "sum" and analytic:
        return np.nan_to_num(statistics["mean"] * statistics.rows)
    if name not in ("n", "percent"):
        return statistics[name]
    counts = statistics["n" if analytic else "sum_w"]
    return counts if name == "n" else percentages(counts, Groups.of(one_row_each(groups), within))


def percentages(counts: Floats, groups: Groups) -> Floats:
    return divide(100 * counts, groups.spread(groups.sum(counts)))


def _picked(column: Column, groups: Groups, which: str) -> Column:
    rows = np.flatnonzero(~column.missing) if which.endswith("nm") else np.arange(len(column))
    first = which.startswith("first")
    picked = np.full(groups.size + 1, len(column) if first else -1)
    (np.minimum if first else np.maximum).at(picked, groups.codes[rows], rows)
    return column.take_or_missing(np.where(picked == len(column), -1, picked)[:-1])


def frequencies(
    data: Dataset, names: Sequence[str], rows: Bools, weights: Weights | None = None, *, zeros: bool = False
) -> tuple[Dataset, Floats]:
    """The combinations of some variables, with ``zeros`` also those that never occur, and their counts."""
    groups = Groups.of(data, names, rows)
    cells, counts = one_row_each(groups), groups.sum(weights.values) if weights else groups.counts * 1.0
    if not zeros:
        return cells, counts
    factors = [cells[name].factor for name in names]
    shape = [len(levels) for _, levels in factors]
    require_room(prod(shape))
    every = np.zeros(prod(shape))
    every[np.ravel_multi_index([codes for codes, _ in factors], shape)] = counts
    places = zip(names, factors, np.unravel_index(np.arange(len(every)), shape), strict=True)
    columns = {name: cells[name].with_values(levels[codes]) for name, (_, levels), codes in places}
    return replace(cells, columns=columns, rows=len(every)), every
