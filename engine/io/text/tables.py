"""Finding the table among the rows of a text file or a worksheet: title, header, data and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sharestat.engine.base.errors import ShareError
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.text.cells import is_number

Row = Sequence[str]
SAMPLE_ROWS = 100
"""How many rows at each end are looked at."""
_FOOTNOTE = re.compile(r"(source|note|notes|quelle|fonte|fuente|bron)s?\b|[#*©]", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|insgesamt", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: list[str]
    """Empty for a column without a name."""
    data_start: int
    """The first row of data, from 0."""


def find_header(rows: Sequence[Row], options: ReadOptions, notes: list[str]) -> Header:
    """The row of names: the one that was asked for, or the first that is not a title."""
    filled = [i for i, row in enumerate(rows) if _count(row)]
    if not filled:
        raise ShareError("the file holds no data", "Check its name, and any sheet or range.")
    width = Counter(len(rows[i]) for i in reversed(filled)).most_common(1)[0][0]
    if options.varnames == 0:
        return Header([""] * max(map(len, rows)), 0)
    if options.varnames and options.varnames > len(rows):
        raise ShareError(f"there is no row {options.varnames} to take names from", "Check varnames().")
    at = options.varnames - 1 if options.varnames else _after_title(rows, filled, width)
    names = [" ".join(cell.split()) for cell in rows[at]]
    if not options.varnames:
        if at != filled[0]:
            title = " ".join(" ".join(rows[filled[0]]).split())
            notes.append(
                f'Names were taken from row {at + 1}, below "{title[:40]}". varnames() sets the row.'
            )
        if all(is_number(name) for name in names if name):
            notes.append(
                "The first row holds numbers, so it was read as data. varnames(1) makes names of it."
            )
            return Header([""] * max(width, len(names)), at)
    below = [rows[i] for i in filled if i > at]
    if _has_row_names(below, len(names)):
        notes.append("Each row has one more field than the header, as from R; the first is v1.")
        return Header(["", *names], at + 1)
    return Header(names, at + 1)


def _after_title(rows: Sequence[Row], filled: list[int], width: int) -> int:
    used = len({j for i in filled for j, cell in enumerate(rows[i]) if cell.strip()})
    for position, i in enumerate(filled[:30]):
        row = rows[i]
        below = rows[filled[position + 1]] if position + 1 < len(filled) else None
        is_names = below is not None and _is_names(below)
        unnamed_first = not row[0].strip() and used == 2 and not is_names
        is_sparse = used > 1 and _count(row) == 1 and not unnamed_first
        is_short = 2 * _count(row) <= used or len(row) < width
        stands_apart = i + 1 not in filled and any(_has_number(rows[k]) for k in filled[position + 2 :])
        is_title = (
            is_sparse
            or len(row) < width - 1
            or (is_names and ((is_short and _count(below or ()) > _count(row)) or stands_apart))
        )
        if not is_title or below is None:
            return (
                i if not _has_number(row[:1]) and (_is_names(row) or _count(row) >= used - 1) else filled[0]
            )
    return filled[0]


def footnotes(rows: Sequence[Row], width: int, notes: list[str]) -> int:
    """How many of the last rows are remarks or empty: single texts, set apart or starting like a source."""
    start = len(rows)
    while width > 1 and start and (not _count(rows[start - 1]) or _is_remark(rows[start - 1], width)):
        start -= 1
    while start < len(rows) and _count(rows[start]) and not _FOOTNOTE.match(rows[start][0].strip()):
        start += 1
    marks = {row[0].strip()[:1] for row in rows[:start] if _count(row) > 1} & set("#*")
    while start < len(rows) and len(rows[start]) == width and rows[start][0].strip()[:1] in marks:
        start += 1  # an id such as #3, in a row whose other cells are empty
    if remarks := [" ".join(row).strip() for row in rows[start:] if _count(row)]:
        notes.append(f'The remark below the table was left out: "{remarks[0][:40]}".')
    if (
        start > 2
        and sum(bool(row and _TOTAL.fullmatch(row[0].strip())) for row in rows) == 1
        and rows[start - 1]
        and _TOTAL.fullmatch(rows[start - 1][0].strip())
    ):
        notes.append("The last row looks like a row of totals, and was kept. `drop in l` removes it.")
    return len(rows) - start


def span(bounds: tuple[int, int | None] | None) -> slice:
    """A range that counts from 1 and includes its end."""
    return slice(bounds[0] - 1, bounds[1]) if bounds else slice(0, None)


def _is_remark(row: Row, width: int) -> bool:
    is_alone = _count(row) == 1 or (len(row) < width and bool(_FOOTNOTE.match(row[0])))
    return (
        is_alone
        and bool(row[0].strip())
        and not is_number(row[0])
        and (" " in row[0].strip() or bool(_FOOTNOTE.match(row[0])))
    )


def _is_names(row: Row) -> bool:
    return not any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in row)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row))


def _count(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_row_names(rows: Sequence[Row], names: int) -> bool:
    """Whether the rows are as R's write.table gives them, each with a name of its own in front."""
    is_wider = all(len(row) == names + 1 for row in rows) and any(row[-1].strip() for row in rows)
    return is_wider and len({row[0] for row in rows}) == len(rows)
