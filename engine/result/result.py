"""The one result type: a tidy table with statistics and notes."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Level, Meta, level_shown
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.display.grid import Grid, grids_of
from sharestat.engine.result.display.table import Printable
from sharestat.engine.result.names import Slot, estimate_names, slots_of

ResultKind = Literal[
    "mean", "total", "ratio", "proportion", "table", "contrast", "inequality", "sample size", "restated",
    "other",
]  # fmt: skip
"""What a result holds, where later steps depend on that. ``restated``: another result's estimates, with
other intervals or tests."""
Ratio = Literal["odds", "hazard", "rate", "risk", "relative risk", "time", "other"]
"""What a model's exponentiated coefficients are ratios of."""
RATIO_NAMES: Mapping[Ratio, str] = {
    "odds": "Odds ratio", "hazard": "Hazard ratio", "rate": "Rate ratio", "risk": "Risk ratio",
    "relative risk": "Relative risk ratio", "time": "Time ratio", "other": "exp(b)",
}  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """How a result is best shown. It never changes a number."""

    show: tuple[str, ...] = ()
    """The value columns to print; all of them if empty."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """Headings for value columns and statistics, where the usual ones do not fit."""
    across: str | None = None
    """The variable whose levels run across a two-way table."""
    terms: bool = True
    """Whether to print the terms, which a table of one variable does not need."""
    decimals: int | None = None
    digits: int | None = None
    """Significant digits for each number on its own, in a table of unlike quantities."""
    all_decimals: bool = False
    """Whether ``decimals`` applies to every column but ``n``, and not only to estimates."""
    transposed: bool = False
    """Whether the value columns run down, and the terms across."""
    terms_last: bool = False
    """Whether the terms come after the levels."""
    least_widths: tuple[int, int] = (0, 0)
    """The minimum width in text of a column that names rows, and of one that holds values."""
    gap: int = 2
    key: bool = True
    stacked: bool = False
    """Whether the ends of an interval go on two lines of a two-way table's cell."""
    level: float = 95
    """The confidence level of the intervals."""
    grid: Grid | None = field(default=None, compare=False)
    """The table itself, where it was laid out from more than the rows."""


@dataclass(frozen=True, eq=False)
class Call:
    """The engine call that made a result: enough to repeat it on another design, or in R."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def kind(self) -> ResultKind:
        """What the function declares with `makes`."""
        return getattr(self.function, "kind", "other")

    def repeat(self, **changes: Any) -> Any:
        """Call again, with some arguments changed."""
        return self.function(**{**self.arguments, **changes})


@dataclass(frozen=True, eq=False)
class Joint:
    """The estimates as one vector, for tests and combinations. Costly parts wait until asked for."""

    names: Sequence[str]
    estimate: Floats
    df: float
    compute_covariance: Callable[[], Floats]
    compute_srs_variance: Callable[[], Floats] | None = None
    """Each estimate's variance under simple random sampling, for design effects."""
    model: Any = None
    """The fitted model, for predictions."""
    used: Callable[[], Bools] | None = None
    """The rows of the estimation sample."""

    @cached_property
    def covariance(self) -> Floats:
        return self.compute_covariance()


@dataclass(frozen=True)
class _KeptSlots:
    """All that a pickled result keeps of its model."""

    kept: list[Slot]

    def slots(self) -> list[Slot]:
        return self.kept


@dataclass(frozen=True, eq=False, repr=False)
class Result(Printable):
    """One row per estimate. `table` gives the rows as a DataFrame; `stats` and `notes` go with them."""

    title: str
    terms: Sequence[str]
    values: Mapping[str, Any]
    """Columns such as ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``df`` and ``n``: numbers or text."""
    levels: Mapping[str, Sequence[Level | None]] = field(default_factory=dict)
    """Each row's level of each grouping variable; None where the variable does not apply."""
    labels: Mapping[str, Mapping[Level, str]] = field(default_factory=dict)
    stats: Mapping[str, float | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    design: str = ""
    """The design that was used, in words."""
    layout: Layout = Layout()
    scale: str | Sequence[str] = "linear"
    """How the estimates, or each row's, were made from the scale that intervals and pooling work on:
    ``linear``; ``log`` for an exponentiated estimate whose ``se`` is by the delta method; ``proportion`` or
    ``percent``, which pool as they are and have logit intervals."""
    within: Mapping[str, Level] = field(default_factory=dict)
    """The by-group that the whole result is about."""
    crossings: Mapping[str, Mapping[Level, Mapping[str, Level]]] = field(default_factory=dict)
    """For a numbered crossing such as ``sex#educ``, the levels that each number stands for."""
    totals: Result | None = None
    """The margins of a table: rows like these, with None for the variable that was summed over."""
    parts: tuple[Result, ...] = ()
    """Further tables that belong to this one."""
    per_row: Mapping[str, Floats] = field(default_factory=dict)
    """Vectors with a value per row of the data, such as new weights. R checks them; nothing prints them."""
    joint: Joint | None = None
    imputations: tuple[Result, ...] = ()
    """For a pooled result, that of each imputation."""
    call: Call | None = None
    outcome: str = ""
    """For a model, the variable that it explains."""
    ratio: Ratio = "other"
    """For a model, what exp(b) is, whether or not the rows show it. ``scale`` tells which rows do."""
    kept_variables: Mapping[str, Meta] = field(default_factory=dict)
    """The labels of its variables, once it has let go of the data. Read them from `variables`."""
    kept_kind: ResultKind = "other"
    """Its `kind`, once it has let go of its call."""

    def __len__(self) -> int:
        return len(self.terms)

    def __bool__(self) -> bool:
        return True  # a test has statistics but no rows

    def __copy__(self) -> Result:
        return self  # it never changes

    def __deepcopy__(self, _memo: object) -> Result:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the numbers, their covariance and the labels, and none of the data.

        Tests, combinations, tables and plots work on it. Predictions and margins need the model refitted.
        """
        joint = self.joint
        if joint is not None:
            covariance, model = partial(np.array, joint.covariance), _KeptSlots(slots_of(self))
            joint = Joint(list(joint.names), joint.estimate, joint.df, covariance, model=model)
        changes = {"call": None, "joint": joint, "per_row": {}, "kept_variables": self.variables}
        return {**self.__dict__, **changes, "kept_kind": self.kind}

    def grids(self) -> list[Grid]:
        return grids_of(self)

    @property
    def kind(self) -> ResultKind:
        return self.call.kind if self.call else self.kept_kind

    @property
    def variables(self) -> Mapping[str, Meta]:
        """The labels of the variables that it is about."""
        data = _data_behind(self)
        if data is None or self.kept_variables:
            return self.kept_variables
        words = re.findall(r"[^\W\d]\w*", " ".join({*self.terms, *self.levels, self.outcome}))
        return {name: data[name].meta for name in words if name in data}

    def coef(self) -> pd.Series:
        """The estimates as they are printed, by name: odds ratios, say, if those were asked for."""
        return self._by_name("estimate")

    def se(self) -> pd.Series:
        """The standard errors of `coef`."""
        return self._by_name("se")

    def pvalue(self) -> pd.Series:
        """The p-values of a model's coefficients."""
        return self._by_name("p")

    def confint(self) -> pd.DataFrame:
        """The ends of the intervals, at the level that the estimator was given."""
        return pd.concat([self._by_name("ci_low"), self._by_name("ci_high")], axis=1)

    def tidy(self) -> pd.DataFrame:
        """`table` with one type in each column, as Parquet needs. ``measure`` names any ratios."""
        table = self.table
        logged = np.broadcast_to(np.asarray(self.scale) == "log", len(self))
        if logged.any() and "measure" not in table:
            table["measure"] = np.where(logged, RATIO_NAMES[self.ratio], "Parameter")
        for name in table.columns[table.dtypes == "object"]:
            if any(isinstance(value, str) for value in table[name]):
                table[name] = table[name].astype("string")
        return table

    def glance(self) -> pd.Series:
        """The figures above and below the table, such as ``n`` and the model's test."""
        return pd.Series(dict(self.stats), name=self.title)

    def _by_name(self, column: str) -> pd.Series:
        if column not in self.values:
            raise ShareError(f"this result has no column {column}", f"It has {', '.join(self.values)}.")
        own = self.joint is not None and len(self.joint.names) == len(self)
        names = self.joint.names if self.joint and own else estimate_names(self.terms, self.levels)
        return pd.Series(np.array(self.values[column]), list(names), name=column)

    @property
    def table(self) -> pd.DataFrame:
        """The rows, with value labels in place of codes."""
        columns: dict[str, Any] = {"term": list(self.terms)}
        for name, levels in self.levels.items():
            labels = self.labels.get(name, {})
            heading = f"{name}_level" if name in self.values or name == "term" else name
            columns[heading] = [None if key is None else labels.get(key, _whole(key)) for key in levels]
        return pd.DataFrame(columns | dict(self.values))

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, computed on request."""
        if self.joint is None:
            raise ShareError("this result has no covariance matrix", "Only estimates have one.")
        return pd.DataFrame(self.joint.covariance, self.joint.names, self.joint.names)

    def level_label(self, variable: str, level: Level | None) -> str:
        """A level in words."""
        if level is None:
            return ""
        return self.labels.get(variable, {}).get(level) or level_shown(level) or "(missing)"

    def noting(self, *notes: str) -> Result:
        """With more notes."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def detached(self) -> Result:
        """The numbers alone, with no hold on the data behind them."""
        totals, parts = self.totals and self.totals.detached(), tuple(part.detached() for part in self.parts)
        kept = replace(self, kept_variables=self.variables, kept_kind=self.kind, totals=totals, parts=parts)
        return replace(kept, call=None, joint=None, per_row={}, imputations=())

    def with_totals(self) -> Result:
        """The rows with their margins, each after the rows that it sums."""
        if self.totals is None:
            return self
        whole = concatenate([self, self.totals])
        columns = []
        for name, keys in self.levels.items():
            rank = {key: i for i, key in enumerate(dict.fromkeys([*keys, None]))}
            columns.append([rank[key] for key in whole.levels[name]])
        order = sorted(range(len(whole)), key=lambda row: [column[row] for column in columns])
        return replace(whole.take(order), totals=self.totals)

    def shown(self, **changes: Any) -> Result:
        """With changed `Layout` fields."""
        return replace(self, layout=replace(self.layout, **changes))

    def take(self, rows: Sequence[int]) -> Result:
        """Only these rows."""
        return replace(
            self,
            layout=replace(self.layout, grid=None),
            terms=[self.terms[row] for row in rows],
            scale=self.scale if isinstance(self.scale, str) else [self.scale[row] for row in rows],
            values={name: np.asarray(column)[list(rows)] for name, column in self.values.items()},
            levels={name: [levels[row] for row in rows] for name, levels in self.levels.items()},
        )


def concatenate(results: Sequence[Result], like: Result | None = None) -> Result:
    """The rows of several results as one, under the title, labels and layout of ``like`` or the first."""
    like = results[0] if like is None else like
    variables = dict.fromkeys(name for result in (like, *results) for name in result.levels)
    columns = dict.fromkeys(name for result in results for name in result.values)
    scales = [s for r in results for s in ([r.scale] * len(r) if isinstance(r.scale, str) else r.scale)]
    return Result(
        like.title,
        [term for result in results for term in result.terms],
        {c: np.concatenate([r.values.get(c, np.full(len(r), np.nan)) for r in results]) for c in columns},
        levels={v: [key for r in results for key in r.levels.get(v, [None] * len(r))] for v in variables},
        labels={name: labels for result in (like, *results) for name, labels in result.labels.items()},
        design=like.design,
        layout=like.layout,
        outcome=like.outcome,
        ratio=like.ratio,
        scale=scales[0] if len(set(scales)) == 1 else scales,
    )


def labels_of(data: Dataset, names: Sequence[str]) -> dict[str, Mapping[Level, str]]:
    """The value labels that a result over these variables needs."""
    return {name: data[name].meta.value_labels for name in names if data[name].meta.value_labels}


def _data_behind(result: Result) -> Dataset | None:
    """The data of the call that made a result, or made the one that it follows from."""
    for argument in result.call.arguments.values() if result.call else ():
        data = _data_behind(argument) if isinstance(argument, Result) else getattr(argument, "data", argument)
        if isinstance(data, Dataset):
            return data
    return None


def _whole(level: Level) -> Level:
    return int(level) if isinstance(level, float) and level.is_integer() else level
