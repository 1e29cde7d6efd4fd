"""Descriptive tables that use no survey design: counts, summaries, and statistics by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.arguments import as_variable, row_mask
from sharestat.engine.data.categories import position_notes
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.narrow import Narrow
from sharestat.engine.data.stacked import imputations_in
from sharestat.engine.describe.cells import require_few_cells
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, concatenate, labels_of

Names = str | Sequence[str] | None
PERCENTILES = tuple(f"p{percent}" for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99))
BRIEF = ("n", "sum_w", "mean", "sd", "min", "max", "variance", "sum")
DETAILED = (*BRIEF, "skewness", "kurtosis", *PERCENTILES)
ADDITIVE = ("n", "sum_w", "sum", "rawsum")
"""The statistics that are 0, not missing, in a group with no rows."""
HEADERS = {
    "n": "Obs", "sum_w": "Weight", "mean": "Mean", "sd": "Std. dev.", "min": "Min", "max": "Max",
    "variance": "Variance", "skewness": "Skewness", "kurtosis": "Kurtosis", "semean": "Std. err.", "cv": "CV",
    "range": "Range", "iqr": "IQR", "median": "Median", "term": "Variable", "frequency": "Frequency",
    "percent": "Percent", "proportion": "Proportion", "sum": "Sum",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that a descriptive table is about, with their weights and imputations."""

    data: Dataset
    mask: Bools
    weights: Weights | None
    imputation: str | None

    @classmethod
    def of(
        cls, data: Any, where: Any, weight: Any, imputation: str | None = None, kind: str = "aweight"
    ) -> "Rows":
        """A name or a Series is a weight of this ``kind``. Imputation 0 is left out beside others.

        A frame's imputations need not be named.
        """
        is_frame, data = not isinstance(data, Dataset), Dataset.of(data)
        if is_frame and not imputation and (stacked := imputations_in(data)):
            imputation = stacked.variable
        mask = row_mask(data, where)
        if weight is not None and not isinstance(weight, Weights):
            weighted, name = as_variable(data, weight, "weight")
            weight = Weights(np.where(mask, weighted.numeric(name), np.nan), kind, name)
        if imputation and (imputed := mask & (data.numeric(imputation) != 0)).any():
            mask = imputed
        return cls(data, mask, weight, imputation)

    @classmethod
    def of_one_sample(cls, data: Any, where: Any, weight: Any = None, kind: str = "aweight") -> "Rows":
        """`of`, for a test or an interval, to which stacked imputations would seem one larger sample."""
        rows = cls.of(data, where, weight, kind=kind)
        if (name := rows.imputation) and Groups.of(rows.data, [name], rows.mask).size > 1:
            remedy = f"Take one with where=frame.{name} == 1, or use `mean` or `regress`, which pool them."
            raise ShareError("the data are stacked imputations, which this cannot pool", remedy, name)
        return rows

    @property
    def usable(self) -> Bools:
        return self.mask & self.weights.usable if self.weights else self.mask

    def only(self, where: Bools) -> "Rows":
        return replace(self, mask=self.mask & where)

    def notes(self, numbers: Sequence[str] = ()) -> tuple[str, ...]:
        """What was left out or averaged, and what is to be said of the variables taken as ``numbers``."""
        notes = position_notes(self.data, numbers)
        if self.weights and (left := int((self.mask & ~self.weights.usable).sum())):
            notes.append(f"Left out for a zero or missing weight: {counted(left, 'row')}.")
        if self.imputation and (m := Groups.of(self.data, [self.imputation], self.mask).size) > 1:
            notes.append(
                f"Each figure is the average of its values in {m} imputations; minima and maxima are over "
                "all of them. For standard errors, use `mean`."
            )
        return tuple(notes)

    def title(self, words: str) -> str:
        if not self.weights:
            return words
        kind = "weight" if self.weights.kind == "cases" else self.weights.kind
        return f"{words} [{kind} = {self.weights.name}]"

    def statistics(self, values: Floats, wanted: Sequence[str], groups: Groups) -> dict[str, Floats]:
        """Statistics in each of the groups, which cover these rows, averaged over any imputations."""
        if not self.imputation:
            own = Statistics(values, groups, self.weights)
            return {name: own[name] for name in wanted}
        numbers, levels = self.data[self.imputation].factor
        m, inside = len(levels), groups.codes < groups.size
        codes = np.where(inside, groups.codes * m + numbers, groups.size * m)
        each = Statistics(values, Groups(self.data, (), codes, groups.size * m), self.weights)
        present = max(len(np.unique(numbers[self.mask])), 1)

        def averaged(name: str) -> Floats:
            table = each[name].reshape(groups.size, m)
            if name in ("min", "max"):
                return (np.fmin if name == "min" else np.fmax).reduce(table, axis=1, initial=np.nan)
            return divide(
                np.nansum(table, axis=1), present if name in ADDITIVE else (table == table).sum(axis=1)
            )

        return {name: averaged(name) for name in wanted}


def _of_counts(narrow: Narrow, wanted: Sequence[str]) -> dict[str, Floats]:
    """The statistics of all rows, from their values and how often each occurs."""
    everyone = Groups.of(Dataset(rows=len(narrow.table)), [])
    own = Statistics(narrow.table, everyone, Weights(narrow.counts * 1.0, "fweight"))
    return {name: own[name] for name in wanted}


def _named(values: Mapping[str, Any], main: str) -> dict[str, Any]:
    return {"estimate" if name == main else name: column for name, column in values.items()}


def _layout(shown: Sequence[str], main: str, **fields: Any) -> Layout:
    headers = HEADERS | {"estimate": HEADERS.get(main, main)}
    return Layout(tuple("estimate" if name == main else name for name in shown), headers, **fields)


@recorded
def count(data: Any, *, where: Any = None) -> Result:
    """The number of rows."""
    number = np.array([row_mask(Dataset.of(data), where).sum()])
    return Result(
        "Count",
        ["count"],
        {"estimate": number, "n": number},
        layout=Layout(("estimate",), {"estimate": "Observations"}, terms=False),
    )


@recorded
def summarize(
    data: Any,
    variables: Names = None,
    *,
    where: Any = None,
    weight: Any = None,
    detail: bool = False,
    imputation: str | None = None,
) -> Result:
    """The count, mean (the ``estimate``), standard deviation and range of the ``variables`` of ``data``.

    They are Stata's. ``detail`` adds percentiles, skewness and kurtosis, which is 3 for a normal
    distribution. A variable that holds text has no observations. ``where`` chooses rows, and ``weight``, a
    name or a Series, is analytic. Figures are averaged over stacked imputations, whose variable is
    ``imputation`` unless the frame tells.
    """
    rows = Rows.of(data, where, weight, imputation)
    names, wanted = names_of(variables) or rows.data.names, DETAILED if detail else BRIEF
    everyone, whole, each = Groups.of(rows.data, [], rows.mask), rows.mask.all(), []
    for name in names:
        column = rows.data[name]
        narrow = None if column.is_string else (column.in_any_order() if whole else column).narrow
        if narrow is not None and not rows.weights and not rows.imputation:
            each.append(_of_counts(narrow if whole else narrow[rows.mask], wanted))
        else:
            values = np.full(len(column), np.nan) if column.is_string else column.values
            each.append(rows.statistics(values, wanted, everyone))
    columns = _named({name: np.array([own[name][0] for own in each]) for name in wanted}, "mean")
    shown = [name for name in BRIEF[:6] if name != "sum_w" or rows.weights]
    result = Result(rows.title("Summary"), list(names), columns, layout=_layout(shown, "mean"))
    if detail:
        shown = [*shown[:-1], *PERCENTILES, "max", "variance", "skewness", "kurtosis"]
        result = replace(result, layout=_layout(shown, "mean"))
    return result.noting(*rows.notes(names))


@recorded
def tabstat(
    data: Any,
    variables: Names,
    *,
    statistics: Sequence[str] = ("mean",),
    by: Names = None,
    where: Any = None,
    weight: Any = None,
    casewise: bool = False,
    missing: bool = False,
    totals: bool = True,
    imputation: str | None = None,
) -> Result:
    """``statistics``, such as ``n``, ``mean``, ``sd`` or ``p25``, of ``variables`` in ``data``, ``by`` group.

    The ``estimate`` is the mean if asked for, else the first statistic. Rows with a missing ``by`` are left
    out unless ``missing``; with ``casewise``, so are those with any missing variable. ``totals`` adds all
    groups together. ``where``, ``weight`` and ``imputation`` are as in `summarize`.
    """
    rows, names, by = Rows.of(data, where, weight, imputation), names_of(variables), names_of(by)
    notes = rows.notes(names) + _lacking(rows, () if missing else by)
    rows = rows.only(rows.data.complete([*(names if casewise else ()), *(() if missing else by)]))
    statistics = names_of(statistics)
    main = "mean" if "mean" in statistics else statistics[0]

    def table(by: Sequence[str]) -> Result:
        groups = Groups.of(rows.data, by, rows.usable)
        each = [rows.statistics(rows.data.numeric(name), statistics, groups) for name in names]
        columns = {s: np.column_stack([own[s] for own in each]).ravel() for s in statistics}
        levels = {name: [key for key in keys for _ in names] for name, keys in groups.levels.items()}
        return Result(
            rows.title(f"Statistics of {listing(names, 5)}"),
            list(names) * groups.size,
            _named(columns, main),
            levels,
        )

    return replace(
        table(by),
        labels=labels_of(rows.data, by),
        notes=notes,
        layout=_layout(statistics, main, terms=len(names) > 1 or not by, terms_last=True),
        totals=table(()) if by and totals else None,
    )


def _lacking(rows: Rows, by: Sequence[str]) -> tuple[str, ...]:
    left = int((rows.mask & ~rows.data.complete(by)).sum())
    return (f"Left out for a missing {' or '.join(by)}: {counted(left, 'row')}.",) if left else ()


def cell_name(statistic: str, variable: str | None) -> str:
    return f"{statistic}({variable})" if variable else statistic


def margins_of(by: Sequence[str]) -> list[tuple[str, ...]]:
    """Every way to sum over one or more of the variables."""
    return [kept for size in range(len(by) - 1, -1, -1) for kept in combinations(by, size)]


@recorded
def table(
    data: Any,
    by: Names,
    *,
    cells: Sequence[tuple[str, str | None]] = (("frequency", None),),
    where: Any = None,
    weight: Any = None,
    missing: bool = False,
    totals: bool = True,
    imputation: str | None = None,
) -> Result:
    """A table whose cells hold statistics of other variables, such as ``("mean", "age")``.

    ``frequency``, ``percent`` and ``proportion`` take no variable, and are of the weights if there are any.
    The first of ``cells`` is the ``estimate``.
    """
    rows, by = Rows.of(data, where, weight, imputation), names_of(by)
    notes = rows.notes([name for _, name in cells if name]) + _lacking(rows, () if missing else by)
    rows = rows.only(rows.data.complete(() if missing else by))
    names = [cell_name(*cell) for cell in cells]
    require_few_cells([Groups.of(rows.data, [name], rows.usable) for name in by])

    def cell(statistic: str, variable: str | None, groups: Groups) -> Floats:
        if variable:
            return rows.statistics(rows.data.numeric(variable), [statistic], groups)[statistic]
        sizes = rows.statistics(np.ones(len(rows.data)), ["sum_w"], groups)["sum_w"]
        return (
            sizes
            if statistic == "frequency"
            else divide(sizes * (100 if statistic == "percent" else 1), sizes.sum())
        )

    def part(kept: Sequence[str]) -> Result:
        groups = Groups.of(rows.data, kept, rows.usable)
        columns = {name: cell(*each, groups) for name, each in zip(names, cells, strict=True)}
        return Result(
            rows.title(f"Table of {' by '.join(by)}"),
            [names[0]] * groups.size,
            _named(columns, names[0]),
            groups.levels,
        )

    return replace(
        part(by),
        labels=labels_of(rows.data, by),
        notes=notes,
        layout=_layout(names, names[0], terms=False, across=by[-1] if len(by) > 1 else None),
        totals=concatenate([part(kept) for kept in margins_of(by)]) if totals and by else None,
    )
