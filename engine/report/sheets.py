"""Results as spreadsheets: tidy rows at full precision. No text can become a formula."""

import csv
import io
import re
from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from typing import Any

from sharestat.engine.report.documents import with_parts
from sharestat.engine.result.result import Result, concatenate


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


def write_workbook(results: Sequence[Result], path: Path) -> None:
    """A sheet per table."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.active)
    for number, result in enumerate(with_parts(results), 1):
        sheet = book.create_sheet(f"{number} " + re.sub(r"[^\w ]+", "", result.title)[:26].strip())
        headings, rows = _tidy(result)
        statistics = [[name, _cell(value)] for name, value in result.stats.items()]
        lines = [
            [result.title],
            [],
            headings,
            *rows,
            [],
            *statistics,
            [],
            *([note] for note in _remarks(result)),
        ]
        for row, line in enumerate(lines, 1):
            for column, value in enumerate(line, 1):
                cell = sheet.cell(row, column)
                cell.value = (
                    re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", value)
                    if isinstance(value, str)
                    else value
                )
                if isinstance(value, str):
                    cell.data_type = "s"
                if row in (1, 3):
                    cell.font = Font(bold=True)
        for column, cells in enumerate(zip(headings, *rows, strict=True), 1):
            widest = max(len(text) for text in cells if isinstance(text, str))
            sheet.column_dimensions[get_column_letter(column)].width = min(max(widest + 2, 13), 50)
        sheet.freeze_panes = "A4"
    book.save(path)


def _tidy(result: Result) -> tuple[list[str], list[list[Any]]]:
    table = result.table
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
