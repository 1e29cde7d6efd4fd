"""Reading delimited text: .csv, .tsv and .txt."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.decoding import read_text
from sharestat.engine.io.names import named, valid_names
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.text import plain_numbers
from sharestat.engine.io.text.cells import NO_TEXT, THOUSANDS, CellReader, is_empty, is_number
from sharestat.engine.io.text.plain_numbers import NeedsTextError
from sharestat.engine.io.text.tables import SAMPLE_ROWS, find_header, footnotes, span

_DELIMITERS = "\t;|,"
_END = "\0"
"""Stands after the last line. It cannot be in a text, so a field that has it was never closed."""


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    text, notes = read_text(path, options.encoding)
    csv.field_size_limit(2**31 - 1)
    if len(text) > plain_numbers.PIECE:
        with suppress(NeedsTextError):
            return _read(_Table(text, path, options, list(notes)), path, plain=True)
    return _read(_Table(text, path, options, notes), path, plain=False)


def _read(table: "_Table", path: Path, *, plain: bool) -> tuple[Dataset, list[str]]:
    options, notes = table.options, table.notes
    headers, cells = table.cells(plain=plain)
    kept = [
        i
        for i, header in enumerate(headers)
        if header or options.varnames == 0 or not is_empty(cells[i]).all()
    ]
    kept = kept[span(options.colrange)]
    if not kept:
        raise ShareError(f"{path.name} has no columns there", "Check colrange() and delimiter().")
    headers, cells = [headers[i] for i in kept], [cells[i] for i in kept]
    names = valid_names(headers, case=options.case, squeeze=options.like_stata)
    reader = CellReader(options, table.delimiter)
    columns = reader.columns(names, cells)
    valid = named(headers, columns, notes, case=options.case, squeeze=options.like_stata)
    return Dataset(valid, len(cells[0])), notes + reader.losses.notes()


class _Table:
    def __init__(self, text: str, path: Path, options: ReadOptions, notes: list[str]) -> None:
        self.name, self.options, self.notes = path.name, options, notes
        stated = re.match(r'"?sep=(.)"?\n', text)
        self.text, self.skipped = (text[stated.end() :], 1) if stated else (text, 0)
        self.delimiter = options.delimiter or (
            stated[1] if stated else self._guess_delimiter(path.suffix.lower())
        )
        self.no_text = () if options.like_stata else NO_TEXT

    def cells(self, *, plain: bool) -> tuple[list[str], list[Any]]:
        """The headers, and a string array for each column; with ``plain``, numbers where they are."""
        options, text = self.options, self.text
        sample = list(islice(self._rows(text, self.delimiter), SAMPLE_ROWS + (options.varnames or 0)))
        header = find_header([row for row, _ in sample], options, self.notes)
        lines = sample[header.data_start - 1][1] if header.data_start else 0
        start = sum(map(len, islice(_lines(text), lines)))
        if plain:
            return header.names, self._plainly(
                start, header.names, [row for row, _ in sample[header.data_start :]]
            )
        if options.rowrange:
            first, last = options.rowrange
            ends = [line for _, line in islice(self._rows(text, self.delimiter), last or first)]
            lines = max(lines, ends[min(first - 1, len(ends)) - 1] if first > 1 else 0)
            body = "".join(islice(_lines(text), lines, ends[-1] if last else None))
        else:
            body = text[start : self._end(start, len(header.names))]
        self.skipped += lines
        cells = self._quickly(body, len(header.names)) or self._row_by_row(body, len(header.names))
        return header.names, self._without_empty_rows(cells)

    def _end(self, start: int, width: int) -> int:
        """Where the table ends, and any remarks begin."""
        lines = self.text[max(start, len(self.text) - 50_000) :].splitlines(keepends=True)[-SAMPLE_ROWS:]
        if not self.options.guess:
            return len(self.text)
        whole = [line for line in lines if line.count('"') % 2 == 0]
        if len(whole) < len(lines):  # quoted text runs over lines
            return len(self.text)
        rows = [next(self._rows(line, self.delimiter), ([], 0))[0] for line in lines]
        return len(self.text) - sum(map(len, lines[len(lines) - footnotes(rows, width, self.notes) :]))

    def _guess_delimiter(self, suffix: str) -> str:
        """The one that most regularly splits the first rows in several fields."""
        best, best_score = "\t" if suffix in (".tsv", ".tab") else ",", 0.0
        head = "".join(islice(_lines(self.text), SAMPLE_ROWS))
        spaces = " " * (suffix in (".txt", ".dat", ".raw") and not any(mark in head for mark in "\t;|"))
        for delimiter in _DELIMITERS + spaces:
            rows = [row for row, _ in self._rows(head, delimiter, lenient=True) if "".join(row).strip()]
            split = [row for row in rows if len(row) > 1]
            if not split or (len(rows[0]) == 1 and 2 * len(split) <= len(rows) and len(split) < 2):
                continue
            if len(rows[0]) == 1 and all(is_number(delimiter.join(row)) for row in split):
                best = best if best_score else ";"  # one column, with decimal commas
                continue
            score = Counter(map(len, split)).most_common(1)[0][1] / len(rows) + (len(rows[0]) > 1) * 1e-6
            if score > best_score and (score >= 0.3 or len(rows[0]) > 1):
                best, best_score = delimiter, score
        return best

    def _rows(self, text: str, delimiter: str, *, lenient: bool = False) -> Iterator[tuple[list[str], int]]:
        """Each row, and how many lines have been read with it."""
        lines: Iterator[str] = _lines(text)
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
        quoting: Any = csv.QUOTE_MINIMAL if self.options.quotes else csv.QUOTE_NONE
        reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True, quoting=quoting)
        done = 0
        for row in reader:
            if row and row[-1].endswith(_END):
                if reader.line_num - done > 1 and not lenient:
                    cause = f"{self.name}, line {self.skipped + done + 1}: a quote is never closed"
                    raise ShareError(
                        cause, "The file may be cut short. If quotes are plain text: bindquote(nobind)."
                    )
                return
            done = reader.line_num
            yield row, done

    def _plainly(self, start: int, headers: list[str], sample: list[list[str]]) -> list[Any]:
        options, width = self.options, len(headers)
        special = options.rowrange or options.missing or options.stringcols or options.decimal == ","
        if special or self.delimiter not in ",\t|" or width < 2 or start >= (end := self._end(start, width)):
            raise NeedsTextError
        pointed = [cell for row in sample for cell in row if "." in cell and is_number(cell)]
        if self.delimiter != "," and pointed and all(re.match(THOUSANDS, cell) for cell in pointed):
            raise NeedsTextError
        table = plain_numbers.PlainTable(self.delimiter, options.quotes, self.no_text, width)
        cells = table.cells(self.text, start, end, sample)
        unnamed = (column for header, column in zip(headers, cells, strict=True) if not header)
        if any(is_empty(column).all() for column in unnamed) or _empty_rows(cells).any():
            raise NeedsTextError  # these are left out if they are blank, but not if they say NA
        return cells

    def _quickly(self, body: str, width: int) -> list[Any] | None:
        """With pyarrow, if the rows are regular."""
        has_quotes = self.options.quotes and '"' in body
        if self.delimiter == " " or not self.delimiter.isascii() or not body.strip("\n"):
            return None
        if has_quotes and (body.count('"') % 2 or f'{self.delimiter} "' in body or '\n "' in body):
            return None
        names = list(map(str, range(width)))
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(body.encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char='"' if has_quotes else False,
                    newlines_in_values=has_quotes,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=list(self.no_text),
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if width == 1 and "\n\n" in body.rstrip("\n"):
            self.notes.append("Empty lines were skipped. Write . for a missing value.")
        return [column.combine_chunks() for column in table.columns]

    def _row_by_row(self, body: str, width: int) -> list[Any]:
        rows: list[list[str]] = []
        short = []
        for row, line in self._rows(body, self.delimiter):
            if len(row) != width:
                if not "".join(row).strip():
                    continue
                if "".join(row[width:]).strip():
                    place = f"{self.name}, line {self.skipped + line:,}"
                    cause = f"{place}: {len(row)} fields, but {counted(width, 'column')}"
                    remedy = (
                        "Put quotes around text that has the delimiter, or set delimiter() or varnames()."
                    )
                    raise ShareError(cause, remedy)
                short += [(len(rows), self.skipped + line)] * (len(row) < width)
                row = (row + [""] * width)[:width]
            rows.append(row)
        if len(short) == 1 and short[0][0] == len(rows) - 1 and not body.endswith("\n"):
            cause = f"{self.name} ends in the middle of line {short[0][1]:,}"
            raise ShareError(
                cause, "The file seems cut short: fetch it again, or stop earlier with rowrange()."
            )
        if short:
            where = f"{counted(len(short), 'row')}, from line {short[0][1]:,}"
            self.notes.append(f"Fields are lacking in {where}; the last variables are missing there.")
        no_text = [word for word in self.no_text if f'"{word}"' not in body]
        columns = zip(*rows, strict=True) if rows else [()] * width
        return [
            pa.array([None if cell in no_text else cell for cell in cells], pa.string()) for cells in columns
        ]

    def _without_empty_rows(self, cells: list[Any]) -> list[Any]:
        empty = _empty_rows(cells)
        if not empty.any() or not self.options.guess:
            return cells
        self.notes.append(f"Skipped {counted(empty.sum(), 'empty row')}.")
        return [column.filter(~empty) for column in cells]


def _empty_rows(cells: list[Any]) -> Bools:
    empty = np.full(len(cells[0]), len(cells) > 1)
    for column in sorted(cells, key=lambda own: not isinstance(own, np.ndarray)):  # numbers tell sooner
        if empty.any():
            empty &= is_empty(column)
    return empty


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
