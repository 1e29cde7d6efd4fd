"""A result as cells of text, which every renderer lays out in its own way."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal

from sharestat.engine.data.column import Level
from sharestat.engine.result.display.numbers import formatted, statistic

if TYPE_CHECKING:
    from sharestat.engine.result.result import Result

Span = tuple[str, int]
"""A heading, and the number of columns that it stands over."""
HEADINGS = {
    "estimate": "Estimate", "se": "Std. err.", "deff": "Deff", "cv": "CV", "p": "p", "fmi": "FMI",
    "population": "Population", "strata": "Strata", "psus": "PSUs",
    "n_subpop": "Subpop. n", "population_subpop": "Subpop. size",
}  # fmt: skip
_SAMPLE = ("n", "population", "n_subpop", "population_subpop", "strata", "psus", "df")
_UNCERTAINTY = ("se", "ci_low", "ci_high", "cv", "deff", "deft")
_IN_A_CELL = {"deft": "deft {}", "se": "({})", "n": "n={}", "deff": "deff {}", "cv": "cv {}"}


@dataclass
class Grid:
    """The first ``stubs`` columns name the rows; the others hold values."""

    headings: list[str]
    stubs: int
    rows: list[list[str]] = field(default_factory=list)
    breaks: set[int] = field(default_factory=set)
    """The rows before which a gap helps the eye."""
    rules: set[int] = field(default_factory=set)
    """The rows before which a line belongs."""
    spanner: str = ""
    """A heading over all value columns."""
    key: str = ""
    """What a cell holds."""
    text_columns: set[int] = field(default_factory=set)
    """The value columns that hold words."""
    least_widths: tuple[int, int] = (0, 0)
    gap: int = 2
    spans: list[list[Span]] = field(default_factory=list)
    """Rows of headings above ``headings``, each over all the value columns."""
    indented: set[int] = field(default_factory=set)
    """The rows that belong to the one above, as levels do to their variable."""
    sections: set[int] = field(default_factory=set)
    """The rows that head a part of the table."""
    centred: bool = False
    """Whether documents centre the values, as journals do."""
    title: str = ""
    design: str = ""
    sample: list[str] = field(default_factory=list)
    """The figures that stand above the table."""
    tests: list[str] = field(default_factory=list)
    """The figures that stand below it."""
    legend: list[str] = field(default_factory=list)
    """A publication's lines below the table."""
    notes: list[str] = field(default_factory=list)

    @property
    def sides(self) -> list[Literal["left", "right", "center"]]:
        """Each column's alignment in a document."""
        values: Literal["right", "center"] = "center" if self.centred else "right"
        words = {*range(self.stubs), *self.text_columns}
        return ["left" if i in words else values for i in range(len(self.headings))]

    @property
    def above(self) -> list[str]:
        """A document's lines between the title and the table."""
        return [line for line in (self.design and f"Design: {self.design}", "; ".join(self.sample)) if line]

    @property
    def footnotes(self) -> list[str]:
        """A document's lines below the table."""
        lines = (self.key and f"Key: {self.key}", "; ".join(self.tests), *self.legend, *self.notes)
        return [line for line in lines if line]

    def heading_rows(self) -> list[list[Span]]:
        """Every row of headings that says something, over all the columns."""
        upper = [[(self.spanner, len(self.headings) - self.stubs)], *self.spans]
        rows = [[("", 1)] * self.stubs + spans for spans in upper] + [[(text, 1) for text in self.headings]]
        return [row for row in rows if any(text.strip() for text, _ in row)]

    def flat_headings(self) -> list[str]:
        """One heading for each column, for formats that have no more."""
        upper = [[text for text, width in spans for _ in range(width)] for spans in self.spans]
        stubs, values = self.headings[: self.stubs], self.headings[self.stubs :]
        if self.spanner and stubs:
            stubs[-1] = f"{stubs[-1]} by {self.spanner}"
        return stubs + [" ".join(filter(None, column)) for column in zip(*upper, values, strict=True)]

    def widths(self) -> list[int]:
        """The characters that each column needs, if its headings may wrap."""
        widths = [
            max(
                (len(row[i]) + 2 * (not i and n in self.indented) for n, row in enumerate(self.rows)),
                default=1,
            )
            for i in range(len(self.headings))
        ]
        for spans in self.heading_rows():
            for start, text, size in with_starts(spans):
                needed = max(min(len(text), 14 * size), *map(len, text.split()), 0) if text else 0
                for i in range(start, start + size):
                    widths[i] = max(widths[i], -(-needed // size))
        return widths

    def shortened(self, most: int = 200) -> Grid:
        """With no more rows than a screen can be expected to hold."""
        if len(self.rows) <= most:
            return self
        note = f"The first {most} of {len(self.rows):,} rows are shown; to_text() gives all."
        return replace(self, rows=self.rows[:most], notes=[note, *self.notes])


def with_starts(spans: list[Span]) -> list[tuple[int, str, int]]:
    """Each heading with the first of its columns."""
    starts = accumulate((width for _, width in spans), initial=0)
    return [(start, *span) for start, span in zip(starts, spans, strict=False)]


def grids_of(result: Result) -> list[Grid]:
    """A result's table, and then those of its parts. One that went into another's table has none."""
    if result.layout.grid is not None:
        return [result.layout.grid] if result.layout.grid.rows else []
    return [grid_of(result), *(grid for part in result.parts for grid in grids_of(part))]


def grid_of(result: Result) -> Grid:
    layout = result.layout
    shown = [name for name in layout.show or result.values if name in result.values]
    arranged = _two_way if layout.across else _transposed if layout.transposed else _long
    return replace(
        arranged(result.with_totals(), shown) if len(result) else Grid([], 0),
        least_widths=layout.least_widths,
        gap=layout.gap,
        title=result.title,
        design=result.design,
        sample=sample_figures(result.stats, layout.headers),
        tests=test_figures(result),
        notes=list(result.notes),
    )


def heading(result: Result, name: str) -> str:
    ends = {"ci_low": f"[{result.layout.level:g}% conf.", "ci_high": "interval]"}
    return result.layout.headers.get(name) or HEADINGS.get(name) or ends.get(name) or name


def sample_figures(stats: Mapping[str, Any], headers: Mapping[str, str]) -> list[str]:
    """The statistics that belong above the table."""
    names = {**HEADINGS, **headers}
    return [f"{names.get(name, name)} = {statistic(name, stats[name])}" for name in _SAMPLE if name in stats]


def test_figures(result: Result) -> list[str]:
    """The statistics that belong below the table."""
    stats = {name: value for name, value in result.stats.items() if name not in _SAMPLE}
    figures = []
    for test, dfs in (("F", ("df1", "df2")), ("chi2", ("df1",)), ("chi2", ("df_chi2",))):
        if {test, *dfs, "p"} <= stats.keys():
            value, *df, p = (statistic(name, stats.pop(name)) for name in (test, *dfs, "p"))
            df = [number.replace(",", "") for number in df]
            p = f"< {p[1:]}" if p[0] == "<" else f"= {p}"
            figures.append(f"{heading(result, test)}({', '.join(df)}) = {value}, p {p}")
    return figures + [f"{heading(result, name)} = {statistic(name, value)}" for name, value in stats.items()]


def _label(result: Result, variable: str, level: Level | None) -> str:
    return "Total" if level is None and result.totals is not None else result.level_label(variable, level)


def _stubs(result: Result) -> tuple[list[str], list[list[str]]]:
    """Headings and cells that name each row. A variable that is itself a term shares the term's column."""
    own = [name for name in result.levels if name in set(result.terms)]
    merged = own if len(own) > 1 or (own and result.layout.terms) else []
    headings, columns = [], []
    if result.layout.terms or merged:
        headings.append(result.layout.headers.get("term", ""))
        columns.append(list(result.terms))
    if merged:
        headings.append("")
        pairs = enumerate(result.terms)
        columns.append([_label(result, t, result.levels[t][row]) if t in merged else "" for row, t in pairs])
    for name, levels in result.levels.items():
        if name not in merged:
            headings.append(name)
            columns.append([_label(result, name, level) for level in levels])
    by_level = result.layout.terms_last or result.totals is not None
    if by_level and (result.layout.terms or merged):
        lead = 1 + bool(merged)
        headings, columns = headings[lead:] + headings[:lead], columns[lead:] + columns[:lead]
    return headings, [list(row) for row in zip(*columns, strict=True)] or [[] for _ in result.terms]


def _without_repeats(stub: list[str], previous: list[str]) -> list[str]:
    same = 0
    while same < min(len(stub) - 1, len(previous)) and stub[same] == previous[same]:
        same += 1
    return [""] * same + stub[same:]


def _long(result: Result, shown: list[str]) -> Grid:
    headings, stubs = _stubs(result)
    texts = formatted(result, shown)
    grid = Grid([*headings, *(heading(result, name) for name in shown)], len(headings))
    words = (i for i, name in enumerate(shown) if any(isinstance(v, str) for v in result.values[name][:50]))
    grid.text_columns = {grid.stubs + i for i in words}
    lacking = [] if result.totals is None else [name for name in shown if name not in result.totals.values]
    for row, stub in enumerate(stubs):
        previous = stubs[row - 1] if row else []
        if result.totals is not None and all(levels[row] is None for levels in result.levels.values()):
            if not (row and all(levels[row - 1] is None for levels in result.levels.values())):
                grid.rules.add(row)
        elif row > 1 and len(stub) > 1 and stub[0] != previous[0] == stubs[row - 2][0]:
            grid.breaks.add(row)
        blank = [*_UNCERTAINTY] if _is_the_whole(result, row) else []
        if lacking and any(levels[row] is None for levels in result.levels.values()):
            blank += lacking
        cells = ("" if name in blank else texts[name][row] for name in shown)
        grid.rows.append([*_without_repeats(stub, previous), *cells])
    return grid


def _transposed(result: Result, shown: list[str]) -> Grid:
    terms, texts = list(dict.fromkeys(result.terms)), formatted(result, shown)
    blocks: dict[tuple[Level | None, ...], dict[str, int]] = {}
    for row, term in enumerate(result.terms):
        blocks.setdefault(tuple(levels[row] for levels in result.levels.values()), {})[term] = row
    grid = Grid([*result.levels, "", *terms], len(result.levels) + 1)
    for levels, rows in blocks.items():
        stub = [_label(result, name, level) for name, level in zip(result.levels, levels, strict=True)]
        if grid.rows and all(level is None for level in levels):
            grid.rules.add(len(grid.rows))
        elif grid.rows and len(shown) > 1:
            grid.breaks.add(len(grid.rows))
        for number, name in enumerate(shown):
            cells = (texts[name][rows[term]] if term in rows else "" for term in terms)
            grid.rows.append([*([""] * len(stub) if number else stub), heading(result, name), *cells])
    return grid


def _two_way(result: Result, shown: list[str]) -> Grid:
    across = str(result.layout.across)
    down = [name for name in result.levels if name != across]
    columns = list(dict.fromkeys(result.levels[across]))
    texts = formatted(result, shown)
    if "ci_low" in texts and "ci_high" in texts and not result.layout.stacked:
        texts["ci_low"] = [
            f"[{low}, {high}]" for low, high in zip(texts["ci_low"], texts.pop("ci_high"), strict=True)
        ]
    lines: dict[tuple[Level | None, ...], dict[Level | None, int]] = {}
    for row, level in enumerate(result.levels[across]):
        lines.setdefault(tuple(result.levels[name][row] for name in down), {})[level] = row

    ends = {"ci_low": "lower limit", "ci_high": "upper limit"} if result.layout.stacked else {}
    keys = {
        "se": "(standard error)",
        "ci_low": f"[{result.layout.level:g}% interval]",
        "n": result.layout.headers.get("n", "unweighted n").lower(),
    } | ends
    key = (
        ", ".join(keys.get(name) or heading(result, name).lower() for name in texts)
        if len(texts) > 1 and result.layout.key
        else ""
    )
    grid = Grid(
        [*down, *(_label(result, across, level) for level in columns)], len(down), spanner=across, key=key
    )
    previous: list[str] = []
    for levels, cells in lines.items():
        stub = [_label(result, name, level) for name, level in zip(down, levels, strict=True)]
        if levels[-1] is None and len(down) == 1:
            grid.rules.add(len(grid.rows))
        elif previous and (len(texts) > 1 or stub[:-1] != previous[:-1]):
            grid.breaks.add(len(grid.rows))
        for number, (name, text) in enumerate(texts.items()):
            row_cells = []
            for level in columns:
                row = cells.get(level, -1)
                whole = row >= 0 and name in _UNCERTAINTY and _is_the_whole(result, row)
                if result.totals is not None and name not in result.totals.values:
                    whole = whole or level is None or None in levels
                row_cells.append("" if row < 0 or whole else _IN_A_CELL.get(name, "{}").format(text[row]))
            grid.rows.append(
                [*([""] * len(down) if number else _without_repeats(stub, previous)), *row_cells]
            )
        previous = stub
    return grid


def _is_the_whole(result: Result, row: int) -> bool:
    """Whether a margin is 100% by definition, and so has no error worth printing."""
    if result.totals is None or "se" not in result.values or result.values["se"][row] > 1e-12:
        return False
    margin = any(levels[row] is None for levels in result.levels.values())
    return margin and round(result.values["estimate"][row], 9) in (1, 100)
