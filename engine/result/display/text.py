"""Results as plain text for an 80-column terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from sharestat.engine.result.display.grid import Grid, Span, grids_of, sample_figures
from sharestat.engine.result.display.numbers import Figure

if TYPE_CHECKING:
    from sharestat.engine.result.result import Result

WIDTH = 80
_WIDEST_STUBS = 32


def render(result: Result) -> str:
    return "\n\n".join(map(captioned, grids_of(result)))


def captioned(grid: Grid, width: int = WIDTH) -> str:
    """The table with all that stands above and below it."""
    lines = [wrapped(grid.title)] if grid.title else []
    lines += [wrapped(grid.design, "Design: ")] if grid.design else []
    lines += _flowed(grid.sample)
    lines += ["", table(grid, width)] if grid.rows else []
    lines += [*_flowed(grid.tests), *map(wrapped, grid.legend)]
    return "\n".join(lines + [wrapped(note, "note: ") for note in grid.notes])


def wrapped(text: str, lead: str = "") -> str:
    """A paragraph with a hanging indent."""
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def figures(stats: Mapping[str, Any]) -> str:
    """Sample statistics as they stand above a table."""
    return "\n".join(_flowed(sample_figures(stats, {})))


def table(grid: Grid, width: int = WIDTH) -> str:
    """The grid, in several panels if its columns do not fit side by side."""
    rows = [row if "".join(row).isprintable() else list(map(_printable, row)) for row in grid.rows]
    if grid.centred or grid.indented:
        rows = _set_out(grid, rows)
    headings = [_printable(heading) for heading in grid.headings]
    widths = _widths(grid, headings, rows, width)
    stubs = list(range(grid.stubs))
    panels: list[list[int]] = [[]]
    for i in range(grid.stubs, len(headings)):
        if panels[-1] and _total(grid, [widths[j] for j in [*stubs, *panels[-1], i]]) > width:
            panels.append([])
        panels[-1].append(i)
    texts = ["\n".join(_panel(grid, headings, rows, widths, [*stubs, *panel])) for panel in panels]
    return "\n\n".join(texts) + (f"\n{wrapped(grid.key, 'Key: ')}" if grid.key else "")


def _set_out(grid: Grid, rows: list[list[str]]) -> list[list[str]]:
    """Rows indented, and with room after each figure so that stars and brackets hang past the digits."""

    def overhang(cell: str) -> int:
        stars = len(cell.stars) if isinstance(cell, Figure) else 0
        return stars + cell[: len(cell) - stars].endswith((")", "]"))

    rooms = [max(map(overhang, column)) for column in zip(*rows, strict=True)]
    out = []
    for number, row in enumerate(rows):
        cells = [cell + " " * (room - overhang(cell)) for cell, room in zip(row, rooms, strict=True)]
        indent = "  " if number in grid.indented else ""
        out.append([indent + row[0], *row[1 : grid.stubs], *cells[grid.stubs :]])
    return out


def _spanning(grid: Grid, spans: list[Span], widths: list[int], shown: list[int]) -> list[str]:
    """The lines of an upper row of headings, over the columns of one panel."""
    span_of = [-1] * grid.stubs + [number for number, (_, width) in enumerate(spans) for _ in range(width)]
    blocks = []
    for number, columns in groupby(shown, key=span_of.__getitem__):
        own = [widths[i] for i in columns]
        room = _total(grid, own)
        words = textwrap.wrap(_printable(spans[number][0]), room) if number >= 0 else []
        blocks.append((room, [line.center(room) if len(own) > 1 else line.rjust(room) for line in words]))
    height = max(len(lines) for _, lines in blocks)
    padded = [[" " * room] * (height - len(lines)) + lines for room, lines in blocks]
    return [(" " * grid.gap).join(line).rstrip() for line in zip(*padded, strict=True)]


def _widths(grid: Grid, headings: list[str], rows: list[list[str]], room: int) -> list[int]:
    """Natural widths if they fit. Otherwise headings wrap, and then the words in the cells."""
    columns = range(len(headings))
    least = [max(grid.least_widths[i >= grid.stubs], 1) for i in columns]
    cells = [max(least[i], _widest([row[i] for row in rows])) for i in columns]
    for spans in grid.spans:
        upper = [(text, width) for text, width in spans for _ in range(width)]
        for i, (text, width) in enumerate(upper, grid.stubs):
            needed = max([min(_width(text), 12 * width), *map(_width, text.split())])
            cells[i] = max(cells[i], min(-(-needed // width), 16))
    widths = [max(cells[i], _width(headings[i])) for i in columns]
    if _total(grid, widths) <= room:
        return widths
    widths = [max(cells[i], min(max(map(_width, headings[i].split()), default=1), 14)) for i in columns]

    def narrowed(limit: int) -> list[int]:
        wordy = (i < grid.stubs or i in grid.text_columns for i in columns)
        return [
            max(min(w, limit), low) if words else w
            for w, low, words in zip(widths, least, wordy, strict=True)
        ]

    fitting = (limit for limit in range(room, 11, -1) if _total(grid, narrowed(limit)) <= room)
    if limit := next(fitting, None):
        return narrowed(limit)
    # It takes several panels in any case, so nothing is gained by cutting a word in two.
    words = (_widest([word for cell in {row[i] for row in rows} for word in cell.split()]) for i in columns)
    narrow = narrowed(max(_WIDEST_STUBS // max(grid.stubs, 1), 12))
    whole = [max(width, word) for width, word in zip(narrow, words, strict=True)]
    smallest_panel = [*whole[: grid.stubs], max(whole[grid.stubs :], default=0)]
    return whole if _total(grid, smallest_panel) <= room else narrow


def _panel(
    grid: Grid, headings: list[str], rows: list[list[str]], widths: list[int], shown: list[int]
) -> list[str]:
    def lines(row: Sequence[str], from_bottom: bool = False) -> list[str]:
        parts = [[row[i]] if _width(row[i]) <= widths[i] else textwrap.wrap(row[i], widths[i]) for i in shown]
        height = max(map(len, parts), default=1)
        parts = [[""] * (height - len(p)) + p if from_bottom else p + [""] * (height - len(p)) for p in parts]
        return [(" " * grid.gap).join(map(padded, line, shown)).rstrip() for line in zip(*parts, strict=True)]

    def padded(text: str, i: int) -> str:
        space = " " * (widths[i] - _width(text))
        return text + space if i < grid.stubs or i in grid.text_columns else space + text

    rule = "─" * _total(grid, [widths[i] for i in shown])
    sides = ("<" if i < grid.stubs or i in grid.text_columns else ">" for i in shown)
    template = (" " * grid.gap).join(
        f"{{{i}:{side}{widths[i]}}}" for i, side in zip(shown, sides, strict=True)
    )
    out = []
    if grid.spanner:
        indent = _total(grid, widths[: grid.stubs]) + grid.gap
        out.append(" " * indent + f" {_printable(grid.spanner)} ".center(len(rule) - indent, "─"))
    out += [line for spans in grid.spans for line in _spanning(grid, spans, widths, shown)]
    out += [*(lines(headings, from_bottom=True) if any(headings) or not grid.centred else ()), rule]
    for number, row in enumerate(rows):
        out += [rule] if number in grid.rules else [""] if number in grid.breaks and not grid.centred else []
        line = template.format(*row)
        fits = len(line) == len(rule) and line.isascii()  # as nearly all do, and need no wrapping
        out += [line.rstrip()] if fits else lines(row)
    return [*out, rule]


def _flowed(items: list[str]) -> list[str]:
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + 3 + len(item) <= WIDTH:
            lines[-1] += "   " + item
        else:
            lines.append(item)
    return lines


def _total(grid: Grid, widths: Sequence[int]) -> int:
    return sum(widths) + grid.gap * (len(widths) - 1)


def _printable(text: str) -> str:
    """Labels come from data, and must not send control codes to the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _widest(texts: list[str]) -> int:
    return max(map(len if "".join(texts).isascii() else _width, texts), default=0)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
