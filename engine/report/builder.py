"""The one builder of tables for papers: columns of numbers, set out by a `Style`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from math import floor, isfinite, isnan, log10

from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.columns import Cells, Column, Row
from sharestat.engine.report.row_order import Selection, all_rows, stub_lines
from sharestat.engine.result.display.grid import Grid, Span
from sharestat.engine.result.display.numbers import Figure, number

Format = Callable[[float], str]
Stars = Sequence[tuple[str, float]]
"""Marks, each with the p-value below which it applies."""
USUAL_STARS: Stars = (("*", 0.05), ("**", 0.01), ("***", 0.001))
FLAGS = {"caution": "†", "unreliable": "‡"}


@dataclass(frozen=True)
class Cell:
    """One statistic of each row, such as ``estimate``, ``se``, ``t``, ``p`` or ``ci``."""

    statistic: str
    format: Format | None = None
    """By default, as many decimals as the standard error calls for."""
    brackets: tuple[str, str] = ("", "")
    starred: bool = False
    heading: str = ""
    separator: str = ", "
    """Between the ends of an interval."""


@dataclass(frozen=True)
class Summary:
    """A line below the terms, from each column's ``stats``."""

    statistic: str
    words: str
    format: Format | None = None
    brackets: tuple[str, str] = ("", "")


@dataclass(frozen=True, kw_only=True)
class Style:
    cells: Sequence[Sequence[Cell]]
    """The lines that a row takes, each with a cell for each of a column's sub-columns."""
    selection: Selection = field(default_factory=Selection)
    stars: Stars = ()
    summaries: Sequence[Summary] = ()
    indicators: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Lines that say only whether a model has some terms, which are then left out."""
    answers: tuple[str, str] = ("Yes", "No")
    groups: Sequence[Sequence[Span]] = ()
    """Rows of headings over several columns."""
    headings: Sequence[Sequence[str]] = ()
    """Rows of headings, each with one for each column."""
    corner: str = ""
    reference: str = "ref."
    title: str = ""
    legend: Sequence[str] = ()


def build(columns: Sequence[Column], style: Style) -> Grid:
    if not columns:
        raise ShareError("there is nothing to put in the table", "Give at least one result.")
    width = max(map(len, style.cells), default=1)
    grid = Grid([], 1, centred=True, title=style.title, legend=[line for line in style.legend if line])
    _add_headings(grid, style, len(columns), width)
    hidden = [term for terms in style.indicators.values() for term in terms]
    selection = replace(style.selection, drop=[*style.selection.drop, *hidden])
    for line in stub_lines(columns, selection) if style.cells else ():
        number = len(grid.rows)
        if not line.indented and number and len(style.cells) > 1:
            grid.breaks.add(number)
        grid.indented |= {number} if line.indented else set()
        grid.sections |= {number} if line.section else set()
        if line.row is None:
            grid.rows.append([line.words, *[""] * (width * len(columns))])
            continue
        for position, cells in enumerate(style.cells):
            texts = [text for c in columns for text in _texts(c, line.row, cells, width, position, style)]
            if not position or any(texts):
                grid.rows.append(["" if position else line.words, *texts])
    below = [*_indicator_lines(columns, style), *_summary_lines(columns, style)]
    grid.rules |= {len(grid.rows)} if below and grid.rows else set()
    for words, texts in below:
        grid.rows.append([words, *(cell for text in texts for cell in (text, *[""] * (width - 1)))])
    if not grid.rows:
        raise ShareError("the table has no rows", "Check the terms that are kept and dropped.")
    if any(cells.get("flag") for column in columns for cells in column.rows.values()):
        grid.legend.append("† Few observations: use with caution. ‡ Too few observations to be reliable.")
    return grid


def fixed(decimals: int) -> Format:
    """So many decimals, and commas between thousands."""
    return lambda value: number(value, decimals)


def probability(value: float) -> str:
    """A p-value as journals print it."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def stars_legend(stars: Stars) -> str:
    return ", ".join(f"{mark} p < {limit:g}" for mark, limit in stars)


def _add_headings(grid: Grid, style: Style, count: int, width: int) -> None:
    rows = [[(text, size * width) for text, size in row] for row in style.groups if any(t for t, _ in row)]
    rows += [[(text, width) for text in row] for row in style.headings if any(row)]
    own = [
        "/".join(line[i].heading for line in style.cells if i < len(line) and line[i].heading)
        for i in range(width)
    ]
    if not any(own) and rows and all(size == 1 for _, size in rows[-1]):
        grid.headings = [style.corner, *(text for text, _ in rows.pop())]
    else:
        grid.headings = [style.corner, *own * count]
    grid.spans = rows


def merged(headings: Sequence[str]) -> list[Span]:
    """Equal neighbours as one heading over them all."""
    return [(text, len(list(run))) for text, run in groupby(headings)]


def _texts(
    column: Column, row: Row, cells: Sequence[Cell], width: int, position: int, style: Style
) -> list[str]:
    texts: list[str] = []
    if row in column.rows:
        texts = [_text(column, column.rows[row], cell, style.stars) for cell in cells]
        if not position and isinstance(first := texts[0], Figure) and (flag := column.rows[row].get("flag")):
            texts[0] = Figure(first.removesuffix(first.stars), first.value, first.stars + FLAGS[str(flag)])
    elif not position and (row in column.references or row in column.omitted):
        texts = [style.reference if row in column.references else "omitted"]
    return texts + [""] * (width - len(texts))


def _text(column: Column, values: Cells, cell: Cell, stars: Stars) -> str:
    names = ("ci_low", "ci_high") if cell.statistic == "ci" else (cell.statistic,)
    if any(name not in values for name in names):
        return ""
    if isinstance(first := values[names[0]], str):
        return first
    numbers = [float(values[name]) for name in names]
    shown = cell.format or fixed(_decimals(column, values))
    text = cell.separator.join("." if isnan(value) else shown(value) for value in numbers)
    p = float(values.get("p", "nan"))
    marks = [mark for mark, limit in sorted(stars, key=lambda star: star[1]) if p < limit and cell.starred]
    value = numbers[0] if len(numbers) == 1 and isfinite(numbers[0]) else None
    return Figure(text.join(cell.brackets), value, marks[0] if marks else "")


def _decimals(column: Column, values: Cells) -> int:
    """Three, or two for ratios; more if the standard error would not show, and fewer if it is large."""
    usual = 2 if column.exponentiated else 3
    estimate, se = abs(float(values.get("estimate", 1))), float(values.get("se", "nan"))
    size = se if se > 1e-9 * estimate else estimate
    if not isfinite(size) or not size:
        return usual
    first_digit = -floor(log10(size))
    return (
        min(first_digit + (not column.exponentiated), 9)
        if first_digit > usual
        else usual
        if size < 10
        else int(size < 100)
    )


def _indicator_lines(columns: Sequence[Column], style: Style) -> list[tuple[str, list[str]]]:
    def answer(column: Column, terms: Sequence[str]) -> str:
        present = any(row.matches(term) for row in all_rows([column], Selection()) for term in terms)
        return style.answers[0] if present else style.answers[1]

    return [(words, [answer(c, terms) for c in columns]) for words, terms in style.indicators.items()]


def _summary_lines(columns: Sequence[Column], style: Style) -> list[tuple[str, list[str]]]:
    def text(value: float | str | None, summary: Summary) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        usual = fixed(0 if float(value).is_integer() else 3)
        return (
            Figure((summary.format or usual)(value).join(summary.brackets), value) if isfinite(value) else "."
        )

    return [(own.words, [text(c.stats.get(own.statistic), own) for c in columns]) for own in style.summaries]
