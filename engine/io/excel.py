"""Excel workbooks, .xlsx."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress, count, repeat
from operator import is_not
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data import calendar
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.extras import Losses, unsaved
from sharestat.engine.io.names import named, valid_names
from sharestat.engine.io.options import SHEET, ReadOptions
from sharestat.engine.io.text.cells import NO_TEXT, CellReader, chosen
from sharestat.engine.io.text.tables import SAMPLE_ROWS, find_header, footnotes, span
from sharestat.engine.io.text.writer import missing_texts, note_retyped
from sharestat.engine.io.workbooks import packed, streaming, with_sheets

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    notes: list[str] = []
    title, sparse = _sheet_rows(path, options, notes)
    rows, places = _dense(sparse[span(options.rowrange)], span(options.colrange))
    width = len(places)
    header = find_header(_as_text(rows[: SAMPLE_ROWS + (options.varnames or 0)]), options, notes)
    rows = rows[header.data_start :]
    if not options.like_stata:
        rows = rows[: len(rows) - footnotes(_as_text(rows[-SAMPLE_ROWS:]), width, notes)]
        if empty := sum(map(_is_empty, rows)):
            notes.append(f"Skipped {counted(empty, 'empty row')}.")
            rows = [row for row in rows if not _is_empty(row)]
    table = list(zip(*rows, strict=True)) or [()] * width
    kept = [i for i in range(width) if header.names[i] or not _is_empty(table[i])]
    headers = [header.names[i] for i in kept]
    if options.like_stata:
        letters = [get_column_letter(places[i] + 1) for i in kept]
        headers = [name or letter for name, letter in zip(headers, letters, strict=True)]
    names = valid_names(headers, case=options.case, squeeze=options.like_stata)
    columns = _columns(names, [table[i] for i in kept], options, notes)
    valid = named(headers, columns, notes, case=options.case, squeeze=options.like_stata)
    return Dataset(valid, len(rows), characteristics={SHEET: title}), notes


def _filled(row: Sequence[Any]) -> dict[int, Any]:
    """A row's values by their columns. One formatted cell can make a row 16,384 wide."""
    return {i: row[i] for i in compress(count(), map(is_not, row, repeat(None)))}


def _dense(sparse: list[dict[int, Any]], columns: slice) -> tuple[list[tuple[Any, ...]], list[int]]:
    """The rows up to the last that has a value, in the first of some columns and those that are used."""
    wanted = range(_MOST_COLUMNS)[columns]
    places = sorted({*wanted[:1], *(i for row in sparse for i in row if i in wanted)})
    blank = (None,) * len(places)
    rows = [tuple(map(row.get, places)) if row else blank for row in sparse]
    while rows and (rows[-1] is blank or _is_empty(rows[-1])):
        rows.pop()
    return rows, places


def _sheet_rows(path: Path, options: ReadOptions, notes: list[str]) -> tuple[str, list[dict[int, Any]]]:
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is None:
            title = next(
                (name for name, sheet in sheets.items() if sheet.sheet_state == "visible"), next(iter(sheets))
            )
            if len(sheets) > 1:
                notes.append(f"Read the sheet {title}, of {listing(sheets)}. sheet() chooses another.")
        else:
            known = {str(i): name for i, name in enumerate(sheets, 1)} | {
                name.casefold(): name for name in sheets
            }
            if not (title := known.get(str(options.sheet).casefold(), "")):
                raise unknown("sheet", str(options.sheet), sheets)
        sheet = sheets[title]
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = list(map(_filled, sheet.iter_rows(values_only=True)))
        with zipfile.ZipFile(file) as archive:
            source = archive.read(sheet._worksheet_path)
    if b"</f>" in source and (cell := _UNCOMPUTED.search(source)):
        notes.append(
            f"Formulas such as {cell[1].decode()} have no stored result, and are missing. "
            "Save the file from a spreadsheet."
        )
    return title, rows


def _columns(
    names: list[str], table: list[tuple[Any, ...]], options: ReadOptions, notes: list[str]
) -> list[Column]:
    """Cells that hold numbers or dates are taken as they are; only text has to be interpreted."""
    as_text, forced = chosen(names, options.stringcols), chosen(names, options.numericcols)
    no_text = () if options.like_stata else NO_TEXT
    texts = [[cell if isinstance(cell, str) else "" for cell in cells] for cells in table]
    if options.like_stata:
        as_text |= {name for name, cells in zip(names, texts, strict=True) if any(cells)} - forced
    reader = CellReader(replace(options, stringcols=list(as_text)), "\t")
    arrays = [pa.array([None if text in no_text else text for text in cells], pa.string()) for cells in texts]
    columns, mixed = [], Losses()
    for name, cells, column in zip(names, table, reader.columns(names, arrays), strict=True):
        rows = [i for i, cell in enumerate(cells) if cell is not None and not isinstance(cell, str)]
        values, meta = column.values.copy(), column.meta
        if column.is_string:
            if rows and name not in chosen(names, options.stringcols):
                example = next(filter(None, values), "")[:40]
                notes.append(
                    f'{name} was read as text, because "{example}" stands among its numbers. '
                    f"If it is numeric, give missing() or numericcols({name})."
                )
            values[rows] = [_text(cells[i]) for i in rows]
        elif rows:
            values[rows], meta = _numbers(name, [cells[i] for i in rows], mixed)
            values[
                np.isin(
                    values, [float(code) for code in options.missing if re.fullmatch(r"-?\d+\.?\d*", code)]
                )
            ] = np.nan
        columns.append(Column(values, meta))
    notes += reader.losses.notes() + mixed.notes()
    return columns


def _numbers(name: str, cells: list[Any], losses: Losses) -> tuple[Any, Meta]:
    moments = [isinstance(cell, dt.date) for cell in cells]
    if all(moments):
        stamps = np.array(cells, "datetime64[ms]")
        kind = calendar.DATE if (stamps == stamps.astype("datetime64[D]")).all() else calendar.DATETIME
        return calendar.from_moments(stamps, kind), Meta(format=kind)
    if all(isinstance(cell, dt.time | dt.timedelta) for cell in cells):
        spans = [
            dt.datetime.combine(dt.date.min, c) - dt.datetime.min if isinstance(c, dt.time) else c
            for c in cells
        ]
        return [length.total_seconds() * 1000 for length in spans], Meta(format=calendar.TIME)
    if not all(isinstance(cell, int | float) for cell in cells):
        cause = f"{name} mixes dates and numbers, as when Excel takes 1.5 for a date"
        raise ShareError(cause, f"Correct the cells, or give stringcols({name}).")
    numbers = np.array(cells, np.float64)
    if (np.abs(numbers) >= 2**53).any():
        losses.add("Excel holds only 15 digits of the numbers in {}. Ids must be stored as text.", name)
    return np.where(np.isinf(numbers), np.nan, numbers), Meta()


def _text(cell: Any) -> str:
    return (
        ""
        if cell is None
        else str(cell).removesuffix(" 00:00:00")
        if isinstance(cell, dt.date)
        else str(cell)
    )


def _as_text(rows: list[tuple[Any, ...]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _is_empty(cells: tuple[Any, ...]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)


def write(
    data: Dataset,
    path: Path,
    *,
    header: list[str] | None = None,
    sheet: str = "Sheet1",
    into: Path | None = None,
    overwrite: bool = False,
    exporting: bool = False,
) -> list[str]:
    """``header`` is the first row, by default the names. ``into`` is a workbook whose other sheets stay."""
    header = data.names if header is None else header
    if len(data) + bool(header) > _MOST_ROWS or len(data.names) > _MOST_COLUMNS:
        cause = f"a worksheet holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns"
        raise ShareError(cause, "Save as .csv, .dta or .parquet.")
    if not re.fullmatch(r"[^\\/*?:\[\]\x00-\x1f]{1,31}", sheet):
        raise ShareError(f"{sheet} cannot name a sheet", "Use up to 31 characters, without \\ / * ? : [ ].")
    book, losses = openpyxl.Workbook(write_only=True), Losses()
    columns, page = [_cells(name, data[name], losses) for name in data.names], book.create_sheet(sheet)
    with streaming(page):
        for row in chain([header] if header else [], zip(*columns, strict=True)):
            is_blank = not exporting and all(cell is None for cell in row)  # it would be skipped
            page.append(["."] if is_blank else [_cell(page, value) for value in row])
    path.write_bytes(with_sheets(into, packed(book), overwrite=overwrite) if into else packed(book))
    if exporting:
        return losses.notes()
    note_retyped(data, losses)
    for name in data.names:
        if data[name].is_string and np.isin(data[name].factor[1], NO_TEXT).any():
            losses.add("The texts NA and . in {} will be read back as missing.", name)
    return losses.notes() + unsaved(data, ".xlsx")


def _cells(name: str, column: Column, losses: Losses) -> list[Any]:
    if column.is_string:
        if any(
            len(text) > _MOST_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text) for text in column.factor[1]
        ):
            cause = f"{name} has control characters or over {_MOST_CHARACTERS:,} characters, unlike any cell"
            raise ShareError(cause, "Clean the text, or save in another format.")
        return [text or None for text in column.values]
    cells, moments = column.values.astype(object), calendar.to_moments(column)
    if moments is not None:
        kind = calendar.date_kind(column.meta.format)
        part = {calendar.DATE: dt.datetime.date, calendar.TIME: dt.datetime.time}.get(
            kind or "", lambda moment: moment
        )
        cells[:] = [moment and part(moment) for moment in moments.tolist()]
    cells[column.missing] = [text or None for text in missing_texts(name, column, losses)]
    return cells.tolist()


def _cell(page: Any, value: Any) -> Any:
    """Text that is never a formula, and numbers with the 17th digit that openpyxl would drop."""
    if isinstance(value, str):
        cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"
        if value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True
        return cell
    if isinstance(value, float) and float(f"{value:.16g}") != value:
        cell = WriteOnlyCell(page, repr(value))
        cell.data_type = "n"
        return cell
    return value
