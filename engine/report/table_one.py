"""A paper's Table 1: who is in the sample, overall and by group, estimated under the design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import HIDDEN, names_of
from sharestat.engine.describe.frequencies import frequencies
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.estimate.means import mean
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.estimate.tables import proportion, tabulate
from sharestat.engine.models.regression import regress
from sharestat.engine.postestimation.effects import group_sizes, standard_deviations
from sharestat.engine.report import builder
from sharestat.engine.report.builder import Cell, Format, Style, Summary
from sharestat.engine.report.columns import TOTAL, Cells, Column, Row, Wording
from sharestat.engine.report.row_order import Selection
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.numbers import Figure
from sharestat.engine.result.display.table import Table
from sharestat.engine.result.result import Result

Names = str | Sequence[str]
Statistic = Literal[
    "mean", "sd", "se", "ci", "median", "p25", "p75", "quartiles", "iqr", "min", "max", "n", "count",
    "percent", "proportion",
]  # fmt: skip
Figures = dict[tuple[Any, Any], dict[str, float]]
"""By column and level, the statistics of a cell."""
_ONE = f"{HIDDEN}one"
_MOST_LEVELS = 200
_QUANTILES = {"median": 0.5, "p25": 0.25, "p75": 0.75, "min": 0.0, "max": 1.0}
_WORDS = {
    "mean": "mean", "sd": "SD", "se": "SE", "ci": "{level:g}% CI", "median": "median", "p25": "Q1",
    "p75": "Q3", "quartiles": "Q1, Q3", "iqr": "IQR", "min": "minimum", "max": "maximum", "n": "n",
    "count": "weighted n", "percent": "%", "proportion": "proportion",
}  # fmt: skip
_OF_FACTORS = ("n", "count", "percent", "proportion", "se", "ci")
_OF_NUMBERS = ("mean", "sd", "se", "ci", "quartiles", "iqr", "n", *_QUANTILES)


@dataclass(frozen=True)
class Described:
    """A variable of the table, with its statistics: the first, and the others in parentheses."""

    name: str
    factor: bool
    statistics: Sequence[str]
    tested: bool = True
    only: Sequence[Level] = ()
    """The levels of a factor to show; all of them if empty."""


def table_one(
    design: Design,
    variables: Names,
    *,
    by: str | None = None,
    categorical: Names = (),
    statistics: Mapping[str, Sequence[Statistic]] | None = None,
    tests: bool = False,
    totals: bool = True,
    decimals: int | None = None,
    level: float = 95,
    title: str = "",
    notes: Names = (),
    show_design: bool = True,
) -> Table:
    """A Table 1 of ``variables`` under ``design``, with a column for each level of ``by``.

    A number gets its weighted mean (SD), and a factor the unweighted n (weighted %) of each level. Factors
    are the variables that are text or categories of text, are written ``"i.educ"``, or are in
    ``categorical``. ``statistics`` maps a variable to others, such as ``["median", "quartiles"]`` or
    ``["percent", "ci"]``; ``level`` is that of intervals. Each variable is described on the rows that have
    it, and the others are counted as missing.
    ``tests`` adds the p-value of the design's Wald test of equal means, or of Rao and Scott's test.
    ``totals`` keeps the column for all groups together. ``decimals`` fixes their number. ``title`` stands
    above the table, and ``notes`` below, after the design unless ``show_design`` is off.
    """
    if not isinstance(design, Design):
        raise ShareError("table_one takes a Design first", "Make one with Design(frame, weight='w').")
    described, statistics = [], statistics or {}
    for word in names_of(variables):
        name = word.removeprefix("i.")
        factor = word != name or name in names_of(categorical) or design.data[name].is_string
        factor |= design.data[name].meta.by_position and set(statistics.get(name, ())) <= set(_OF_FACTORS)
        described.append(Described(name, factor, statistics.get(name, usual_statistics(factor))))
    for name in (*statistics, *names_of(categorical)):
        if name not in (names := [own.name for own in described]):
            raise unknown("variable of the table", name, names)
    formats = {} if decimals is None else dict.fromkeys(set(_WORDS) - {"n", "count"}, builder.fixed(decimals))
    describer = Describer(design, by, level, formats, show_design)
    return describer.table(described, tests=tests, totals=totals, title=title, notes=names_of(notes))


def usual_statistics(factor: bool) -> tuple[Statistic, ...]:
    return ("n", "percent") if factor else ("mean", "sd")


@dataclass
class Describer:
    """Every number comes from an estimator, whose results are kept so that they can be checked."""

    design: Design
    by: str | None = None
    level: float = 95
    formats: Mapping[str, Format] = field(default_factory=dict)
    show_design: bool = True
    results: list[Result] = field(default_factory=list)
    _spreads: dict[str, float] = field(default_factory=dict)
    _untestable: set[str] = field(default_factory=set)
    """The variables whose mean has no variance in some group, which would make any difference significant."""
    _missing: dict[str, dict[Level, float]] = field(default_factory=dict)

    def table(
        self,
        variables: Sequence[Described],
        *,
        tests: bool = False,
        totals: bool = True,
        title: str = "",
        notes: Sequence[str] = (),
        sample: Literal["n", "count"] | None = "n",
    ) -> Table:
        if not variables:
            raise ShareError("no variable was given", "Name at least one.")
        names = [own.name for own in variables] + ([self.by] if self.by else [])
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ShareError(f"{twice} is in the table twice", "Name it once.", twice)
        if tests and not self.by:
            raise ShareError("tests compare groups", "Give the groups with by.")
        whole, data = self._sizes(()), self.design.data
        if self.by:
            self.design = self.design.where(~data[self.by].missing)
        sizes = {key: n for over in self._overs(totals) for key, n in self._sizes(over).items()}
        rows: dict[Level, dict[Row, Cells]] = {key: {} for key in sizes}
        for variable in variables:
            self._describe(variable, rows, sizes, totals)
        wording = Wording({name: data[name].meta for name in names})
        columns = [Column(own, stats=sizes[key], wording=wording) for key, own in rows.items()]
        headings = ["Overall" if key == TOTAL else wording.explicit_level(str(self.by), key) for key in rows]
        spans = (
            [("", 1)] * (TOTAL in rows) + [(wording.variable(self.by), len(rows) - totals)] if self.by else []
        )
        mixed = len({(own.factor, tuple(own.statistics)) for own in variables if not own.factor}) > 1
        mixed = mixed or len({tuple(own.statistics) for own in variables if own.factor}) > 1
        renamed = {own.name: f"{wording.variable(own.name)}, {self._key(own)}" for own in variables if mixed}
        legend = [self._legend(variables, tests, mixed)]
        legend += [f"Design: {self.design.describe()}."] if self.show_design else []
        if self.by and (lost := whole[TOTAL]["n"] - self._sizes(())[TOTAL]["n"]):
            legend.insert(1, f"Left out, as {self.by} is missing: {counted(lost, 'observation')}.")
        words = {"n": "Observations", "count": "Weighted size"}
        style = Style(
            cells=[[Cell("text")]],
            selection=Selection(renamed=renamed),
            summaries=[Summary(sample, words[sample], builder.fixed(0))] if sample else [],
            groups=[spans],
            headings=[headings],
            title=title,
            legend=[*legend, *notes],
        )
        grid = builder.build(columns, style)
        self._add_missing(grid, variables, list(rows))
        if tests:
            starts = [i for i in range(len(grid.rows)) if i not in grid.indented]
            p = dict(zip(starts, (self._test(own) if own.tested else "" for own in variables), strict=False))
            grid.rows = [[*row, p.get(i, "")] for i, row in enumerate(grid.rows)]
            grid.headings, grid.spans = [*grid.headings, "p"], [[*own, ("", 1)] for own in grid.spans]
        return Table(grid)

    def _add_missing(self, grid: Grid, variables: Sequence[Described], keys: Sequence[Level]) -> None:
        """A line under each variable that some rows lack."""
        ends = [i for i in range(1, len(grid.rows) + 1) if i not in grid.indented]
        for variable, end in reversed(list(zip(variables, ends, strict=False))):
            counts = [self._missing[variable.name][key] for key in keys]
            if max(counts) >= 0.5:
                grid.rows.insert(end, ["Missing, n", *(Figure(f"{n:,.0f}", n) for n in counts)])
                grid.indented = {i + (i >= end) for i in grid.indented} | {end}
                grid.rules = {i + (i >= end) for i in grid.rules}

    def _overs(self, totals: bool) -> list[tuple[str, ...]]:
        """The groupings that have columns."""
        return [()] * (totals or not self.by) + ([(self.by,)] if self.by else [])

    def _keys(self, result: Result, over: tuple[str, ...]) -> Sequence[Any]:
        return result.levels[over[0]] if over else [TOTAL] * len(result)

    def _sizes(self, over: tuple[str, ...], having: str | None = None) -> dict[Level, dict[str, float]]:
        """The rows of each column, or those that have a variable, and the sum of their weights."""
        data = self.design.data.assign({_ONE: np.ones(len(self.design.data))})
        design = self.design.with_data(data).where(~data[having].missing if having else None)
        sizes = group_sizes(mean(design, _ONE, over=over))
        pairs = zip(self._keys(sizes, over), sizes.values["n"], sizes.values["size"], strict=True)
        return {key: {"n": float(n), "count": float(size)} for key, n, size in pairs}

    def _describe(
        self,
        variable: Described,
        rows: dict[Level, dict[Row, Cells]],
        sizes: Mapping[Level, Mapping[str, float]],
        totals: bool,
    ) -> None:
        allowed = _OF_FACTORS if variable.factor else _OF_NUMBERS
        for name in variable.statistics or ["none"]:
            if name not in allowed:
                raise unknown(f"statistic for {variable.name}:", name, allowed)
        if lacking := set(variable.only) - set(self.design.data[variable.name].values):
            raise ShareError(
                f"{variable.name} has no level {level_text(lacking.pop())}", "Name one that it has."
            )
        for over in self._overs(totals):
            found = self._shares(variable, over) if variable.factor else self._numbers(variable, over)
            for (key, level), figures in found.items():
                if not variable.only or level in variable.only:
                    rows[key][Row(((variable.name, level),))] = {"text": self._cell(variable, figures)}
            seen = (
                self._sizes(over, variable.name) if self.design.data[variable.name].missing.any() else sizes
            )
            for key in (key for key in sizes if (key == TOTAL) != bool(over)):
                lacking_rows = sizes[key]["n"] - (seen[key]["n"] if key in seen else 0)
                self._missing.setdefault(variable.name, {})[key] = lacking_rows

    def _shares(self, variable: Described, over: tuple[str, ...]) -> Figures:
        result = proportion(self.design, variable.name, over=over, percent=True, level=self.level)
        self.results.append(result)
        values = result.values
        if (count := len(set(result.levels[variable.name]))) > _MOST_LEVELS:
            raise ShareError(
                f"{variable.name} has {count:,} levels", "Take it as a number, or group them.", variable.name
            )
        unit = 100 if "proportion" in variable.statistics else 1
        columns = {name: values[name] / unit for name in ("se", "ci_low", "ci_high")}
        columns |= {"n": values["n"], "percent": values["estimate"], "proportion": values["estimate"] / 100}
        if "count" in variable.statistics:
            columns["count"] = group_sizes(result).values["size"] * values["estimate"] / 100
        keys = zip(self._keys(result, over), result.levels[variable.name], strict=True)
        return {key: {name: float(own[i]) for name, own in columns.items()} for i, key in enumerate(keys)}

    def _numbers(self, variable: Described, over: tuple[str, ...]) -> Figures:
        result = mean(self.design, variable.name, over=over, level=self.level)
        self.results.append(result)
        columns = {name: result.values[name] for name in ("n", "se", "ci_low", "ci_high")}
        columns |= {"mean": result.values["estimate"], "sd": standard_deviations(result).values["sd"]}
        wanted = set(variable.statistics)
        for name in _QUANTILES.keys() & (
            wanted | ({"p25", "p75"} if wanted & {"iqr", "quartiles"} else set())
        ):
            self.results.append(quantile(self.design, variable.name, p=_QUANTILES[name], over=over))
            columns[name] = self.results[-1].values["estimate"]
        if "iqr" in wanted:
            columns["iqr"] = columns["p75"] - columns["p25"]
        if (
            over
            and self.design.conventions.variance == "design"
            and not (columns["se"][columns["n"] > 0] > 0).all()
        ):
            self._untestable.add(variable.name)
        self._spreads.setdefault(variable.name, float(np.fmax.reduce(columns["sd"])))
        keys = enumerate(self._keys(result, over))
        return {(key, None): {name: float(own[i]) for name, own in columns.items()} for i, key in keys}

    def _cell(self, variable: Described, figures: Mapping[str, float]) -> Figure:
        if variable.factor:
            usual = 3 if "proportion" in variable.statistics else 1
        else:  # three significant digits of the standard deviation
            spread = self._spreads[variable.name]
            usual = int(np.clip(2 - np.floor(np.log10(spread)), 0, 8)) if spread > 0 else 1

        def text(name: str) -> str:
            extra = name in ("se", "ci") and not variable.factor
            shown = self.formats.get(name, builder.fixed(0 if name in ("n", "count") else usual + extra))
            ends = {"ci": ("ci_low", "ci_high"), "quartiles": ("p25", "p75")}.get(name, (name,))
            texts = ("." if np.isnan(figures[end]) else shown(figures[end]) for end in ends)
            return ", ".join(texts) + ("%" if name == "percent" and not np.isnan(figures[name]) else "")

        first, *others = map(text, variable.statistics)
        return Figure(f"{first} ({', '.join(others)})" if others else first)

    def _test(self, variable: Described) -> str:
        assert self.by is not None
        design = self.design
        if variable.name in self._untestable:
            return "."
        try:
            if not variable.factor:
                result = regress(design, variable.name, f"i.{self.by}")
            elif design.conventions.variance == "design" or design.plan.imputations:
                result = tabulate(design, variable.name, self.by)
            else:
                where = select(design, [variable.name, self.by], ()).rows
                weight, analytic = design.plan.weight, design.conventions.weights == "aweight"
                result = frequencies(
                    design.data,
                    [variable.name, self.by],
                    where=where,
                    weight=weight,
                    analytic=analytic,
                    tests=["chi2"],
                )
        except EmptySampleError:
            return "."
        self.results.append(result)
        p = float(result.stats.get("p", np.nan))
        return Figure("." if np.isnan(p) else builder.probability(p))

    def _key(self, variable: Described) -> str:
        words = dict(_WORDS, count=_WORDS["count"] if self.design.plan.weight else "n")
        first, *others = (words[name].format(level=self.level) for name in variable.statistics)
        return f"{first} ({', '.join(others)})" if others else first

    def _legend(self, variables: Sequence[Described], tests: bool, mixed: bool) -> str:
        keys = "; ".join(dict.fromkeys(map(self._key, variables)))
        sentences = [] if mixed else [f"Cells hold {keys}."]
        if self.design.plan.weight:
            counts = any("n" in own.statistics for own in variables)
            sentences.append("Figures are weighted" + (", except for n." if counts else "."))
        if tests:
            by_design = self.design.conventions.variance == "design"
            names = (
                ("design-based Wald test", "Rao-Scott test") if by_design else ("F test", "Pearson's χ² test")
            )
            used = [name for i, name in enumerate(names) if any(own.factor == i for own in variables)]
            sentences.append(f"p: {'; '.join(used)}.")
        return " ".join(sentences)
