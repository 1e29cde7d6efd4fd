"""Writing tables and figures to a file, in the format that its name tells."""

from __future__ import annotations

import io
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, Literal

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.io.workbooks import packed, with_sheets
from sharestat.engine.report import sheets, word
from sharestat.engine.result.display import markup, text
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.table import Printable
from sharestat.engine.result.result import Result

Format = Literal["docx", "rtf", "tex", "xlsx", "html", "md", "csv", "tsv", "txt"]
FORMATS: dict[str, Format] = {
    ".docx": "docx", ".rtf": "rtf", ".tex": "tex", ".xlsx": "xlsx", ".html": "html", ".htm": "html",
    ".md": "md", ".csv": "csv", ".tsv": "tsv", ".txt": "txt",
}  # fmt: skip
WITH_FIGURES = ("docx", "rtf", "html")
_PAGE = f"""<!DOCTYPE html>
<meta charset="utf-8">
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; margin: 2rem; }}
{markup.STYLE}</style>
"""


@dataclass(frozen=True)
class Illustration:
    """A matplotlib figure in a document."""

    figure: Any
    caption: str = ""


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The details of a format that some of Stata's commands choose."""

    latex: markup.LatexFrame | None = None
    delimiter: str = ","
    protected: bool = True
    """Whether a CSV file is meant for Excel, which must be kept from reading (0.5) as a negative number."""


def export(items: Any, path: str | Path, *, replace: bool = False, append: bool = False) -> None:
    """Write ``items`` to ``path``: a result, a table or a figure, or a list of them.

    The name ends in .docx, .rtf, .tex, .xlsx, .html, .md, .csv, .tsv or .txt; figures go into .docx, .rtf and
    .html, where a pair of a figure and text gives it a caption. In .xlsx and .csv a `Result` has a row per
    estimate at full precision. A file that exists needs ``replace``, or ``append`` to add to its end.
    """
    single = not isinstance(items, list | tuple) or (len(items) == 2 and isinstance(items[1], str))
    own = [_item(item) for item in ([items] if single else items)]
    if not own:
        raise ShareError("there is nothing to write", "Give a result, a table or a figure.")
    if Path(path).is_file() and not (replace or append):
        raise ShareError(
            f"file {path} already exists", "Give replace=True, or append=True.", kind="file exists"
        )
    write(own, Path(path), format_of(Path(path)), replace=replace, append=append)


def format_of(path: Path) -> Format:
    if (suffix := path.suffix.lower()) not in FORMATS:
        cause = f"tables cannot be written as {suffix or 'a file with no extension'}"
        raise ShareError(cause, f"Use {', '.join(FORMATS)}.", path.name)
    return FORMATS[suffix]


def write(
    items: Sequence[Printable | Illustration],
    path: Path,
    form: Format,
    *,
    replace: bool,
    append: bool = False,
    dialect: Dialect | None = None,
) -> None:
    """The file is written whole or not at all, also when it is added to."""
    if form not in WITH_FIGURES and any(isinstance(item, Illustration) for item in items):
        raise ShareError(f"{path.name} cannot hold a figure", "Use .docx, .rtf or .html.", path.name)
    earlier = path if append and not replace and path.is_file() else None
    parts = [part for item in items for part in ([item] if isinstance(item, Illustration) else item.grids())]
    with whole_file(path, replace=replace or append) as scratch:
        if form == "docx":
            content = _word(parts, earlier)
        elif form == "xlsx":
            content = _workbook(items, earlier)
        else:
            before = earlier.read_bytes() if earlier else b""
            if form == "rtf":
                body = "".join(
                    word.rtf_table(p) if isinstance(p, Grid) else word.rtf_picture(*_png(p)) for p in parts
                )
                content = word.rtf_document(body, before.decode("latin-1")).encode("latin-1")
            else:
                lead = "\n" if before else _PAGE if form == "html" else ""
                lead += "\ufeff" if path.suffix.lower() == ".xls" and not before else ""  # for Excel
                content = before + (lead + _text(items, parts, form, dialect or Dialect())).encode()
        scratch.write_bytes(content)


def _item(item: Any) -> Printable | Illustration:
    figure, caption = item if isinstance(item, tuple) and len(item) == 2 else (item, "")
    if hasattr(figure, "savefig"):
        return Illustration(figure, str(caption))
    if not isinstance(item, Printable):
        raise ShareError(f"a {type(item).__name__} cannot be exported", "Give results, tables or figures.")
    return item


def _png(part: Illustration) -> tuple[bytes, float, str]:
    from sharestat.engine.report.plots.figures import picture

    return picture(part.figure, ".png", 300), part.figure.get_figwidth(), part.caption


def _word(parts: Sequence[Grid | Illustration], earlier: Path | None) -> bytes:
    document = word.open_document(earlier)
    for part in parts:
        if isinstance(part, Grid):
            word.add_table(document, part)
        else:
            word.add_picture(document, *_png(part))
    document.save(content := io.BytesIO())
    return content.getvalue()


def _workbook(items: Sequence[Printable | Illustration], earlier: Path | None) -> bytes:
    book = sheets.open_workbook(None)
    for result in sheets.with_parts([item for item in items if isinstance(item, Result)]):
        sheets.add_tidy_sheet(book, result)
    for item in items:
        if isinstance(item, Printable) and not (isinstance(item, Result) and item.layout.grid is None):
            for grid in item.grids():
                sheets.add_laid_out_sheet(book, grid)
    if earlier is None:
        return packed(book)
    before = len(sheets.open_workbook(earlier).sheetnames)
    for number, sheet in reversed(list(enumerate(book, before + 1))):
        sheet.title = f"{number} {sheet.title.partition(' ')[2]}".strip()
    return with_sheets(earlier, packed(book), overwrite=False)


def _text(
    items: Sequence[Printable | Illustration],
    parts: Sequence[Grid | Illustration],
    form: Format,
    dialect: Dialect,
) -> str:
    if form == "html":
        return "".join(markup.html(part) if isinstance(part, Grid) else _html_figure(part) for part in parts)
    if form == "csv" and len(results := [item for item in items if isinstance(item, Result)]) == len(items):
        return sheets.csv_text(results)
    writers = {
        "md": markup.markdown,
        "tex": lambda grid: markup.latex(grid, dialect.latex),
        "csv": lambda grid: sheets.delimited(grid, dialect.delimiter, protected=dialect.protected),
        "tsv": lambda grid: sheets.delimited(grid, "\t"),
        "txt": lambda grid: text.captioned(grid, width=1000).lstrip("\n") + "\n",
    }
    return "\n".join(writers[form](part) for part in parts if isinstance(part, Grid))


def _html_figure(part: Illustration) -> str:
    png, inches, caption = _png(part)
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    image = f'<img alt="{escape(caption)}" width="{inches * 96:.0f}" src="{source}">'
    return f"<figure><figcaption><b>{escape(caption)}</b></figcaption>{image}</figure>\n"
