"""Tables and figures for word processors, as .docx and .rtf: three rules, no grid, and notes in small
type."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.sheets import xml_text
from sharestat.engine.result.display.grid import Grid, with_starts
from sharestat.engine.result.display.numbers import typeset

FONT = "Times New Roman"
_TEXT_WIDTH = 9070
"""In twentieths of a point, on A4 with margins of 2.5 cm."""
_PADDING, _INDENT = 70, 200
_TWIP = 635


@dataclass(frozen=True)
class _Box:
    """A cell as both formats draw it."""

    text: str
    start: int
    span: int
    side: str
    stars: str = ""
    top: bool = False
    bottom: bool = False
    bold: bool = False
    indented: bool = False
    spaced: bool = False


def _boxes(grid: Grid) -> Iterator[list[_Box]]:
    headings, sides = grid.heading_rows(), grid.sides
    for number, spans in enumerate(headings):
        last = number == len(headings) - 1
        yield [
            _Box(
                text,
                start,
                span,
                "center" if span > 1 else sides[start],
                "",
                not number,
                last or (span > 1 and bool(text)),
            )
            for start, text, span in with_starts(spans)
        ]
    for number, row in enumerate(grid.rows):
        top = number in grid.rules or not (number or headings)
        yield [
            _Box(
                typeset(cell)[0], column, 1, sides[column], typeset(cell)[1],
                top=top,
                bottom=number == len(grid.rows) - 1,
                bold=number in grid.sections,
                indented=not column and number in grid.indented,
                spaced=top or not number or number in grid.breaks,
            )
            for column, cell in enumerate(row)
        ]  # fmt: skip


def _measures(grid: Grid) -> tuple[float, list[int]]:
    """The largest type in which the table fits the page, and the width of each column."""
    characters = [min(width, 45) for width in grid.widths()]
    for points in (10, 9, 8, 7):
        widths = [int(count * points * 9.6) + 2 * _PADDING + 60 for count in characters]
        if sum(widths[grid.stubs :]) + min(sum(widths[: grid.stubs]), 2400) <= _TEXT_WIDTH:
            break
    spare = _TEXT_WIDTH - sum(widths)
    if spare < 0 and grid.stubs and widths[0] + spare >= 1500:  # labels may wrap, and numbers not
        return points, [widths[0] + spare, *widths[1:]]
    return points, [width * _TEXT_WIDTH // sum(widths) for width in widths]


def open_document(path: Path | None) -> Any:
    """The Word document at a path, or a new one."""
    import docx
    from docx.shared import Cm, Pt

    if path is not None:
        try:
            return docx.Document(io.BytesIO(path.read_bytes()))
        except Exception as error:  # a broken file raises errors of zip, XML or python-docx
            raise ShareError(
                f"{path} is not a Word document", "Replace it, or write another file."
            ) from error
    document = docx.Document()
    section, font = document.sections[0], document.styles["Normal"].font
    section.page_width, section.page_height = Cm(21), Cm(29.7)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Cm(2.5)
    font.name, font.size = FONT, Pt(11)
    document.core_properties.author = document.core_properties.comments = ""
    return document


def add_table(document: Any, grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    sides = {
        "left": WD_ALIGN_PARAGRAPH.LEFT,
        "right": WD_ALIGN_PARAGRAPH.RIGHT,
        "center": WD_ALIGN_PARAGRAPH.CENTER,
    }
    _add_title(document, grid.title)
    for line in grid.above:
        _add_paragraph(document, line, 9).paragraph_format.keep_with_next = True
    if grid.rows:
        points, widths = _measures(grid)
        table = document.add_table(0, len(widths))
        table.autofit = False
        margins = [_element(side, w=_PADDING, type="dxa") for side in ("left", "right")]
        table._tbl.tblPr.find(_name("tblLayout")).addnext(_element("tblCellMar", *margins))
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width * _TWIP
        headings = len(grid.heading_rows())
        for number, boxes in enumerate(_boxes(grid)):
            row = table.add_row()
            row._tr.get_or_add_trPr().extend(
                map(_element, ["cantSplit", *["tblHeader"] * (number < headings)])
            )
            cells = row.cells
            for box in boxes:
                cell = cells[box.start]
                cell = cell.merge(cells[box.start + box.span - 1]) if box.span > 1 else cell
                edges = [side for side, drawn in (("top", box.top), ("bottom", box.bottom)) if drawn]
                rules = (_element(side, val="single", sz=6, color="000000") for side in edges)
                place = _element("vAlign", val="bottom" if number < headings else "top")
                cell._tc.get_or_add_tcPr().extend([_element("tcBorders", *rules), place])
                paragraph = cell.paragraphs[0]
                paragraph.alignment = sides[box.side]
                _fill(paragraph, box.text, points, bold=box.bold, stars=box.stars)
                layout = paragraph.paragraph_format
                layout.space_before, layout.space_after = (
                    Pt(3 if box.spaced or box.top else 0),
                    Pt(2 * box.bottom),
                )
                layout.left_indent = _INDENT * _TWIP * box.indented
                layout.keep_with_next = len(grid.rows) < 45 or number < headings
    for line in grid.footnotes or [""]:
        _add_paragraph(document, line, 9)


def add_picture(document: Any, png: bytes, inches: float, title: str = "") -> None:
    _add_title(document, title)
    document.add_picture(io.BytesIO(png), width=min(int(inches * 1440), _TEXT_WIDTH) * _TWIP)


def _add_title(document: Any, title: str) -> None:
    """It also keeps a table apart from what stands before it."""
    from docx.shared import Pt

    later = bool(document.paragraphs)
    if title or later:
        layout = _add_paragraph(document, title, 11, bold=True).paragraph_format
        layout.space_before, layout.space_after, layout.keep_with_next = Pt(20 * later), Pt(5), True


def _add_paragraph(document: Any, text: str, points: float, *, bold: bool = False) -> Any:
    from docx.shared import Pt

    paragraph = document.add_paragraph()
    _fill(paragraph, text, points, bold=bold)
    paragraph.paragraph_format.space_before, paragraph.paragraph_format.space_after = Pt(2), Pt(0)
    return paragraph


def _fill(paragraph: Any, text: str, points: float, *, bold: bool, stars: str = "") -> None:
    from docx.shared import Pt

    paragraph.paragraph_format.line_spacing = 1
    for words, raised in ((text or " ", False), (stars, True)):
        if words:
            font = paragraph.add_run(xml_text(words)).font
            font.size, font.bold, font.superscript = Pt(points), bold or None, raised or None


def _name(tag: str) -> str:
    from docx.oxml.ns import qn

    return qn(f"w:{tag}")


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    from docx.oxml import OxmlElement

    element = OxmlElement(f"w:{tag}", {_name(name): str(value) for name, value in attributes.items()})
    element.extend(children)
    return element


def rtf_document(body: str, earlier: str = "") -> str:
    """A document with this body, after what an ``earlier`` one holds."""
    if earlier and not (earlier.startswith(r"{\rtf") and earlier.rstrip().endswith("}")):
        raise ShareError("the file to append to is not in RTF", "Replace it, or write another file.")
    page = r"\paperw11906\paperh16838\margl1418\margr1418\margt1418\margb1418"
    opening = earlier.rstrip()[:-1] or rf"{{\rtf1\ansi\deff0\uc1{{\fonttbl{{\f0\froman {FONT};}}}}{page}"
    return f"{opening}\n{body}}}\n"


def rtf_table(grid: Grid) -> str:
    lines = [_rtf_title(grid.title), *(rf"{{\pard\keepn\fs18 {_rtf(line)}\par}}" for line in grid.above)]
    points, widths = _measures(grid) if grid.rows else (0, [])
    headings = len(grid.heading_rows())
    for number, boxes in enumerate(_boxes(grid) if grid.rows else ()):
        edges, cells = [], []
        for box in boxes:
            rules = (
                rf"\clbrdr{side}\brdrs\brdrw12" for side, on in (("t", box.top), ("b", box.bottom)) if on
            )
            place = r"\clvertalb" if number < headings else ""
            edges.append(rf"{place}{''.join(rules)}\cellx{sum(widths[: box.start + box.span])}")
            layout = rf"\q{box.side[0]}\li{_INDENT * box.indented}"
            layout += rf"\sb{60 * (box.spaced or box.top)}\sa{40 * box.bottom}"
            stars = rf"{{\super {_rtf(box.stars)}}}" if box.stars else ""
            cells.append(
                rf"\pard\intbl{layout}\fs{points * 2}{{\b{int(box.bold)} {_rtf(box.text)}}}{stars}\cell"
            )
        repeated = r"\trhdr" if number < headings else ""
        lines.append(rf"{{\trowd\trgaph{_PADDING}{repeated}{''.join(edges)}{''.join(cells)}\row}}")
    lines += [rf"{{\pard\sb40\fs18 {_rtf(line)}\par}}" for line in grid.footnotes]
    return "\n".join([*lines, r"{\pard\par}", ""])


def rtf_picture(png: bytes, inches: float, title: str = "") -> str:
    across, down = (int.from_bytes(png[start : start + 4]) for start in (16, 20))
    width = min(int(inches * 1440), _TEXT_WIDTH)
    size = rf"\picw{across}\pich{down}\picwgoal{width}\pichgoal{width * down // across}"
    return _rtf_title(title) + rf"{{\pard{{\pict\pngblip{size} {png.hex()}}}\par}}" + "\n"


def _rtf_title(title: str) -> str:
    return rf"{{\pard\keepn\sa100\b\fs22 {_rtf(title)}\par}}" if title else ""


def _rtf(text: str) -> str:
    """Anything but plain ASCII goes by its UTF-16 code."""
    units = memoryview(" ".join(text.split()).encode("utf-16-le", "replace")).cast("h")
    return "".join(chr(u) if 32 <= u < 127 and chr(u) not in "\\{}" else rf"\u{u}?" for u in units)
