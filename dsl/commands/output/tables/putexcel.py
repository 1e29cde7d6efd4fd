"""`putexcel`: writing cells of a workbook."""

import re
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.output.requests import Options, Syntax, numeric, refuse, valued, with_options
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.expressions.evaluate import first_row, scalar
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.io.workbooks import packed, with_sheets
from sharestat.engine.report import sheets
from sharestat.engine.result.display.grid import heading
from sharestat.engine.syntax.source import Text

_CELL = r"[A-Za-z]{1,3}[1-9]\d{0,6}"
_PLACE = re.compile(rf"\(?\s*({_CELL})(?:\s*:\s*({_CELL}))?\s*\)?\s*(=(?!=))?\s*")
_NEXT = re.compile(rf"\s(?=\(?{_CELL}(?::{_CELL})?\)?\s*=(?!=))")
_FUNCTION = re.compile(r"(mat(?:r(?:ix?)?)?|formula|picture|image|hyperlink)\s*\((.*)\)", re.DOTALL)
_NUMBER_FORMATS = {
    "number": "0", "number_d2": "0.00", "number_sep": "#,##0", "number_sep_d2": "#,##0.00", "percent": "0%",
    "percent_d2": "0.00%", "scientific_d2": "0.00E+00", "text": "@", "general": "General",
}  # fmt: skip
_FILE_OPTIONS = [
    Option("replace", "Overwrite an existing file."),
    Option("MODify", "Change an existing file."),
    valued("SHeet", "name[, replace]", "The sheet to write to."),
]
SET = Syntax(
    "filename", [*_FILE_OPTIONS, Option("open", "Write the file only at `putexcel save`.")], "KEEPCELLFormat"
)
PUT = Syntax(
    "cell = exp ...",
    [
        Option("names", "Write a matrix's row and column names."),
        Option("ROWNames", "Write its row names."),
        Option("COLNames", "Write its column names."),
        valued("NFORmat", "format", 'The number format, such as number_d2 or "0.0%".'),
        Option("bold", "Bold type."),
        Option("ITalic", "Italic type."),
        Option("UNDERLine", "Underlined type."),
        valued("font", "name[, size]", "The font."),
        Option("left", "Align to the left."),
        Option("HCENter", "Centre."),
        Option("right", "Align to the right."),
        Option("VCENter", "Centre vertically."),
        Option("TXTWRap", "Wrap text."),
        Option("merge", "Merge the cells of a range."),
        valued("BORder", "all|top|bottom|left|right[, style]", "Draw borders."),
        *_FILE_OPTIONS,
    ],
    "top bottom txtindent txtrotate fpattern dborder script strikeout shrinkfit OVERWRitefmt nobold noitalic "
    "KEEPCELLFormat",
)


@dataclass
class _Target:
    """The workbook that `putexcel set` chose."""

    path: Path | None = None
    book: Any = None
    sheet: Any = None
    original: bytes = b""
    """The file as it was, where it has other sheets."""
    held: bool = False
    """Whether writing waits for `putexcel save`."""
    whole: bool = True
    """Whether no command for it was skipped."""
    stamp: tuple[int, int] | None = None
    """The time and size of the file when it was last read or written, to notice another command's changes."""

    def open(self, session: Session, name: Text, options: Options) -> None:
        path = session.path(name.unquoted())
        self.path, self.book, self.held = (
            path if path.suffix else Path(f"{path}.xlsx"),
            None,
            "open" in options,
        )
        if self.path.suffix.lower() != ".xlsx":
            raise ShareError(f"workbooks cannot be written as {self.path.suffix}", "Use .xlsx.")
        title, own = with_options(options.get("sheet") or name[:0], "replace")
        keeps = self.path.exists() and "replace" not in options
        if keeps and "modify" not in options and "replace" not in own:
            raise ShareError(f"file {self.path} already exists", "Add the option replace or modify.")
        book = sheets.open_workbook(self.path if keeps else None)
        wanted = title.unquoted() or next(iter(book.sheetnames), "Sheet1")
        if len(wanted) > 31 or re.search(r"[\\/?*:\[\]]", wanted):
            raise ShareError(
                f"{wanted} cannot name a sheet", "Use up to 31 characters, and none of \\/?*:[]."
            )
        sheet = next((own for own in book if own.title.lower() == wanted.lower()), None)
        place = None if sheet is None else book.index(sheet)
        if sheet is not None and "replace" in own:
            book.remove(sheet)
        self.sheet = book.create_sheet(wanted, place) if sheet is None or "replace" in own else sheet
        self._isolate(book, keeps)

    def refresh(self) -> None:
        if self.path and self.path.exists() and not self.held and self.stamp != self._stamp():
            title, book = self.sheet.title, sheets.open_workbook(self.path)
            self.sheet = book[title] if title in book else book.create_sheet(title)
            self._isolate(book, keeps=True)

    def _isolate(self, book: Any, keeps: bool) -> None:
        """Hold only the one sheet, so that the file's others stay byte for byte.

        A sheet with charts, pictures and the like has parts beside it, and needs the whole book saved.
        """
        assert self.path is not None
        sheet = self.sheet
        linked = [sheet._charts, sheet._images, sheet._pivots, sheet.tables, sheet.conditional_formatting]
        plain = not any(linked) and not any(cell.hyperlink or cell.comment for row in sheet for cell in row)
        self.original = self.path.read_bytes() if keeps and plain and len(book.sheetnames) > 1 else b""
        for other in [own for own in book.sheetnames if own != sheet.title and self.original]:
            del book[other]
        book.active = 0 if self.original else book.active
        self.book, self.stamp = book, self._stamp()

    def save(self) -> None:
        assert self.path is not None
        with whole_file(self.path, replace=True) as scratch:
            content = packed(self.book)
            if self.original:
                scratch.write_bytes(self.original)
                content = with_sheets(scratch, content, overwrite=True)
            scratch.write_bytes(content)
        self.stamp = self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        found = self.path.stat() if self.path and self.path.exists() else None
        return found and (found.st_mtime_ns, found.st_size)


_EXAMPLE = 'putexcel set ages.xlsx, replace\nmean age\nputexcel A1 = "Mean age" B1 = _b[age], bold\n'


@command(
    "putexcel set", "Output", "Choose the workbook for `putexcel`.", _EXAMPLE + "putexcel close", **SET.shape
)
def putexcel_set(session: Session, cmd: Command) -> None:
    target = session.state(_Target)
    target.path = target.book = None
    named = [word.unquoted() for word in cmd.text.split(",")[0].words()[2:3]]
    with SET.attempt(session, cmd, named):
        request = SET.request(session, cmd)
        target.open(session, request.arguments, request.options)
        target.whole = str(target.path) not in session.state(Unwritten).files


@command(
    "putexcel save|putexcel close|putexcel clear|putexcel DEscribe",
    "Output",
    "Finish the workbook of `putexcel set`.",
    _EXAMPLE + "putexcel save",
    **SET.shape,
)
def putexcel_save(session: Session, cmd: Command) -> None:
    target, verb = session.state(_Target), cmd.text.value.split()[1]
    with SET.attempt(session, cmd, [target.path] if target.path else []):
        if verb.startswith("de"):
            session.say(f"putexcel writes to {target.path}" if target.book else "No workbook is set.")
            return
        if target.book is not None and target.held and verb != "clear":
            target.save()
            if target.whole:
                session.state(Unwritten).files.pop(str(target.path), None)
        target.held = False


@command(
    "putexcel",
    "Output",
    "Write numbers, text and matrices to cells of a workbook.",
    _EXAMPLE + "putexcel A3 = matrix(r(table)'), names nformat(number_d2)",
    **PUT.shape,
)
def putexcel(session: Session, cmd: Command) -> None:
    """A cell takes an expression, matrix(), formula() or etable, which is the table of the last estimates.
    Text stays text, whatever it starts with. A range with no value only gets the options' format."""
    target = session.state(_Target)
    whole, target.whole = target.whole, False
    with PUT.attempt(session, cmd, [target.path] if target.path else []):
        request = PUT.request(session, cmd)
        options = request.options
        if request.clauses.using:  # Stata 13's way
            target = _Target()
            target.open(session, request.clauses.using, options)
        if target.book is None:
            raise ShareError("no workbook is open", "Choose one with `putexcel set`.")
        target.refresh()
        blocks = [
            (first, last, value and _block(session, value, options))
            for first, last, value in _items(request.arguments)
        ]
        for first, last, block in blocks:
            _fill(target.sheet, first, last, block or [], options)
        if target.held:
            session.state(Unwritten).add(target.path, cmd.text, "`putexcel save` is missing")
        else:
            target.save()
        target.whole = whole


class _Formula(str):
    """What the script itself gave as a formula."""


def _items(text: Text) -> Iterator[tuple[str, str, Text | None]]:
    """Each first and last cell, with its value's text."""
    while text:
        if not (match := _PLACE.match(text.value)):
            raise text.error(f"{text.words()[0]} is not a cell", "Write, for example, A1 = r(mean).")
        text, end = text[match.end() :], 0
        while match[3] and end < len(text) and not _NEXT.match(text.value, end):
            end = text.closing(end) if text.value[end] in '("`' else end + 1
        yield match[1], match[2] or match[1], text[:end].strip() if match[3] else None
        text = text[end:].strip()


def _block(session: Session, text: Text, options: Options) -> list[list[Any]]:
    """The rows of values that a cell's text stands for."""
    if text.value == "etable":
        result = session.last_estimates()
        shown = [
            name for name in result.layout.show or result.values if name in result.values and name != "label"
        ]
        names = result.coef().index
        return [
            ["", *(heading(result, name) for name in shown)],
            *([term, *(result.values[name][i] for name in shown)] for i, term in enumerate(names)),
        ]
    if not (match := _FUNCTION.fullmatch(text.value)):
        return [[scalar(session, parse_expression(text))]]
    inner = text[slice(*match.span(2))]
    if match[1] == "formula":
        return [[_Formula("=" + inner.unquoted().removeprefix("="))]]
    if not match[1].startswith("mat"):
        refuse(text, f"{match[1]}() in putexcel")
    name, own = with_options(inner, "names ROWNames COLNames")
    matrix, given = (
        Matrix.of(first_row(session).matrix(parse_expression(name, "matrix"))),
        (options | own).given,
    )
    rows: list[list[Any]] = matrix.values.tolist()
    stubs, heads = "names" in given or "rownames" in given, "names" in given or "colnames" in given
    rows = [[name, *row] for name, row in zip(matrix.rows, rows, strict=True)] if stubs else rows
    return [[*[None] * stubs, *matrix.columns], *rows] if heads else rows


def _fill(sheet: Any, first: str, last: str, block: Sequence[Sequence[Any]], options: Options) -> None:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(f"{first}:{last}")
    if len(block) == 1 and len(block[0]) == 1 and "merge" not in options:
        block = [[block[0][0]] * (right - left + 1)] * (bottom - top + 1)
    for row, values in enumerate(block, top):
        for column, value in enumerate(values, left):
            cell = sheets.put(sheet, row, column, value)
            cell.data_type = "f" if isinstance(value, _Formula) else cell.data_type
            bottom, right = max(bottom, row), max(right, column)
    for cells in sheet.iter_rows(top, bottom, left, right) if options.given else ():
        for cell in cells:
            _style(cell, options)
    if "merge" in options:
        sheet.merge_cells(f"{first}:{last}")


def _style(cell: Any, options: Options) -> None:
    from openpyxl.styles import Side

    font, alignment, border = copy(cell.font), copy(cell.alignment), copy(cell.border)
    font.b, font.i = font.b or "bold" in options, font.i or "italic" in options
    font.u = "single" if "underline" in options else font.u
    for text in options.all("font"):
        name, size, *_ = [*(part.unquoted() for part in text.split(",")), ""]
        font.name, font.sz = name or font.name, numeric(size) if size else font.sz
    for name, side in (("left", "left"), ("hcenter", "center"), ("right", "right")):
        alignment.horizontal = side if name in options else alignment.horizontal
    alignment.vertical = "center" if "vcenter" in options else alignment.vertical
    alignment.wrap_text = alignment.wrap_text or "txtwrap" in options
    for text in options.all("border"):
        edge, style, *_ = [*(part.unquoted() for part in text.split(",")), ""]
        line = Side(style=style if style in ("medium", "thick", "double", "dashed", "dotted") else "thin")
        for side in ("top", "bottom", "left", "right"):
            if edge in (side, "all"):
                setattr(border, side, line)
    cell.font, cell.alignment, cell.border = font, alignment, border
    if form := options.get("nformat"):
        cell.number_format = _NUMBER_FORMATS.get(form.unquoted(), form.unquoted())
