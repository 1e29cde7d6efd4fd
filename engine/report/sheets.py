"""Results as spreadsheets: tidy rows at full precision, or tables as laid out. No text can become a
formula."""

import csv
import io
import re
from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from typing import Any

from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.display.grid import Grid, with_starts
from sharestat.engine.result.display.numbers import Figure
from sharestat.engine.result.result import Result, concatenate


def with_parts(results: Sequence[Result]) -> list[Result]:
    """Each result followed by its further tables."""
    return [each for result in results for each in (result, *with_parts(result.parts))]


def csv_text(results: Sequence[Result]) -> str:
    """All tables in one: a row per estimate, and then one per statistic and note, each under its table."""
    records: list[dict[str, Any]] = []
    for number, result in enumerate(with_parts(results), 1):
        lead = {"table": number, "title": result.title}
        headings, rows = _tidy(result)
        headings = [f"{name}_level" if name in (*lead, "kind") else name for name in headings]
        records += [lead | {"kind": "estimate"} | dict(zip(headings, row, strict=True)) for row in rows]
        records += [
            lead | {"kind": "statistic", "term": name, "value": _cell(v)} for name, v in result.stats.items()
        ]
        records += [lead | {"kind": "note", "term": note} for note in _remarks(result)]
    out = io.StringIO()
    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [columns, *([record.get(name) for name in columns] for record in records)]
    csv.writer(out, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return out.getvalue()


def delimited(grid: Grid, delimiter: str = ",", *, protected: bool = False) -> str:
    """The table as it is laid out. Excel takes (0.5) for a negative number, unless it is ``protected``."""

    def cell(text: str) -> str:
        if not isinstance(text, Figure):
            return f'="{text}"' if protected and _is_misread(text) else str(_inert(text))
        return f'="{text}"' if protected and not _is_bare(text) else str(text)

    headings = [
        [cell for text, width in spans for cell in (text, *[""] * (width - 1))]
        for spans in grid.heading_rows()
    ]
    lines = [*([text] for text in (grid.title, *grid.above) if text), *headings, *grid.rows]
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(cell, line) for line in (*lines, *([text] for text in grid.footnotes)))
    return out.getvalue()


def open_workbook(path: Path | None) -> Any:
    """The workbook at a path, or a new one with no sheet."""
    from openpyxl import Workbook, load_workbook

    if path is None:
        book = Workbook()
        book.remove(book.active)
        return book
    try:
        return load_workbook(io.BytesIO(path.read_bytes()), rich_text=True)
    except Exception as error:  # openpyxl has no error of its own for a broken file
        raise ShareError(f"{path} is not an xlsx workbook", "Replace it, or write another file.") from error


def put(sheet: Any, row: int, column: int, value: Any) -> Any:
    """Write a cell. Text stays text."""
    cell = sheet.cell(row, column)
    value = None if value == "" else value
    cell.value = xml_text(value) if isinstance(value, str) else _cell(value)
    if isinstance(value, str):
        cell.data_type = "s"
    return cell


def xml_text(text: str) -> str:
    """Without the characters that an XML file cannot hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", str(text))


def new_sheet(book: Any, title: str) -> Any:
    return book.create_sheet((f"{len(book.sheetnames) + 1} " + re.sub(r"[^\w ]+", "", title)[:26]).strip())


def add_tidy_sheet(book: Any, result: Result) -> None:
    """A row per estimate, and then the statistics and notes."""
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = new_sheet(book, result.title)
    headings, rows = _tidy(result)
    statistics = [[name, value] for name, value in result.stats.items()]
    lines = [[result.title], [], headings, *rows, [], *statistics, [], *([note] for note in _remarks(result))]
    for row, line in enumerate(lines, 1):
        for column, value in enumerate(line, 1):
            cell = put(sheet, row, column, value)
            if row in (1, 3):
                cell.font = Font(bold=True)
    for column, cells in enumerate(zip(headings, *rows, strict=True), 1):
        widest = max(len(text) for text in cells if isinstance(text, str))
        sheet.column_dimensions[get_column_letter(column)].width = min(max(widest + 2, 13), 50)
    sheet.freeze_panes = "A4"


def add_laid_out_sheet(book: Any, grid: Grid) -> None:
    """The table as a paper has it. Numbers keep their full precision; stars and brackets are their format."""
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    sheet, line, size = new_sheet(book, grid.title or "Table"), Side(style="thin"), len(grid.headings)
    book.active = sheet
    for other in book:
        other.sheet_view.tabSelected = other is sheet
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    widths = [min(width + 3, 50) for width in grid.widths()]
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width

    def paragraph(row: int, text: str, font: Any) -> None:
        cell = put(sheet, row, 1, text)
        cell.font, cell.alignment = font, Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=max(size, 1))
        sheet.row_dimensions[row].height = 15 * (1 + len(text) // max(sum(widths), 1))

    lead = [text for text in (grid.title, *grid.above) if text]
    for row, text in enumerate(lead, 1):
        paragraph(row, text, Font(bold=text == grid.title))
    top, first = len(lead) + 1, len(lead) + 1 + len(grid.heading_rows())
    for row, spans in enumerate(grid.heading_rows(), top):
        for start, text, width in with_starts(spans):
            cell = put(sheet, row, start + 1, text)
            cell.alignment = Alignment(
                horizontal="center" if width > 1 else grid.sides[start], wrap_text=True
            )
            if width > 1:
                cell.border = Border(bottom=line if text else None)
                sheet.merge_cells(
                    start_row=row, end_row=row, start_column=start + 1, end_column=start + width
                )
    for number, texts in enumerate(grid.rows):
        for column, (text, side) in enumerate(zip(texts, grid.sides, strict=True)):
            cell = put_figure(sheet, first + number, column + 1, text)
            cell.alignment = Alignment(horizontal=side, indent=int(not column and number in grid.indented))
            cell.font = Font(bold=number in grid.sections)
    last = first + len(grid.rows)
    for row in {top, first, last, *(first + number for number in grid.rules)}:
        for column in range(1, size + 1):
            cell = sheet.cell(row, column)
            cell.border = Border(top=line, bottom=cell.border.bottom)
    for row, text in enumerate(grid.footnotes, last):
        paragraph(row, text, Font(size=9))


def put_figure(sheet: Any, row: int, column: int, text: str) -> Any:
    """Write a table's cell: as a number that looks like its text, where it is one."""
    match = re.fullmatch(r"([(\[]?)-?([\d,]*)(?:\.(\d+))?([)\]%]?[*+†‡]*)", text)
    if not (isinstance(text, Figure) and text.value is not None and match):
        return put(sheet, row, column, text)
    before, whole, decimals, after = match.groups(default="")
    digits = ("#,##0" if "," in whole else "0") + ("." + "0" * len(decimals) if decimals else "")
    cell = put(sheet, row, column, text.value)
    cell.number_format = f'"{before}"{digits}"{after}";"{before}-"{digits}"{after}"'.replace('""', "")
    return cell


def _is_misread(label: str) -> bool:
    """Whether Excel would change it: 1-2 into a date, 007 into 7, or (1) into -1."""
    return bool(re.fullmatch(r"0\d+|\(\d+\)|\d+(?: ?[-/:] ?\d+)+", label))


def _is_bare(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d*\.?\d*", text))


def _tidy(result: Result) -> tuple[list[str], list[list[Any]]]:
    table = result.table
    if "measure" in (tidy := result.tidy()):
        table["measure"] = tidy["measure"].astype(object)
    if result.totals is not None:
        table = concatenate([result, result.totals]).table
        levels = table.columns[1 : 1 + len(result.levels)]
        table[levels] = table[levels].astype(object).fillna("Total")
    return list(table.columns), [
        [_cell(value) for value in row] for row in table.astype(object).to_numpy().tolist()
    ]


def _remarks(result: Result) -> list[str]:
    return [*([f"Design: {result.design}"] if result.design else []), *result.notes]


def _cell(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return (
            None if not isfinite(value) else int(value) if value.is_integer() and abs(value) < 1e15 else value
        )
    return value


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
