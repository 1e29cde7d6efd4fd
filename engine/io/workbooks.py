"""Putting worksheets into a workbook that exists. Its other parts are copied byte for byte.

Loading and saving the workbook would lose what the library does not model: the results of formulas, charts,
pictures and pivot tables.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring
from xml.sax.saxutils import quoteattr

from defusedxml.ElementTree import ParseError, fromstring

from sharestat.engine.base.errors import ShareError

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_SHEET_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
_TYPES = "[Content_Types].xml"


@contextmanager
def streaming(*pages: Any) -> Iterator[None]:
    """While openpyxl writes these ``pages`` to its scratch files. A full disk raises `OSError`."""
    try:
        yield
    except BaseException as error:
        for page in pages:  # a stream that is left open prints a traceback at exit
            for stream in ("_rows", "_writer"):
                with suppress(Exception):
                    getattr(page, stream).close()
        if type(error).__module__ == "lxml.etree":
            raise OSError(f"a scratch file failed ({error})") from error
        raise


def packed(book: Any) -> bytes:
    """The file of one of openpyxl's workbooks."""
    with streaming(*book.worksheets):
        book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_sheets(path: Path, book: bytes, *, overwrite: bool) -> bytes:
    """The workbook at ``path`` with the sheets of another, ``book``, which openpyxl wrote.

    With ``overwrite``, a sheet takes the place of one of its name; otherwise that is an error.
    """
    try:
        target, source = _Workbook(path.read_bytes()), _Workbook(book)
        first_style = target.take_styles(source)
        for name, part in source.sheets.items():
            target.put(name, _restyled(source.parts[part], first_style), overwrite=overwrite)
    except (zipfile.BadZipFile, ParseError, KeyError, StopIteration, UnicodeError) as error:
        raise ShareError(f"{path} cannot be read as a workbook", "Add replace to overwrite it.") from error
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in target.parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def sheet_names(path: Path) -> list[str]:
    """The sheets of the workbook at ``path``; none if there is no such workbook."""
    try:
        return list(_Workbook(path.read_bytes()).sheets)
    except (OSError, zipfile.BadZipFile, ParseError, KeyError, UnicodeError):
        return []


def _restyled(sheet: bytes, first: int) -> bytes:
    pattern = rb'(<(?:c|row) [^>]*?\bs="|<col [^>]*?\bstyle=")(\d+)'
    sheet = re.sub(pattern, lambda found: b"%s%d" % (found[1], int(found[2]) + first), sheet)
    return sheet.replace(b' tabSelected="1"', b"", 1)


def _links_of(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")


class _Workbook:
    def __init__(self, raw: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            self.parts = {name: archive.read(name) for name in archive.namelist()}
        self.main = self._linked("", "officeDocument")[0]
        self.styles = self._linked(self.main, "styles")[0]

    def _links(self, part: str) -> Iterator[tuple[Any, str]]:
        for link in fromstring(self.parts[_links_of(part)]):
            yield (
                link,
                posixpath.normpath(posixpath.join("/", posixpath.dirname(part), link.get("Target")))[1:],
            )

    def _linked(self, part: str, kind: str) -> list[str]:
        found = [target for link, target in self._links(part) if link.get("Type") == f"{_LINKS}/{kind}"]
        if not found and kind != "calcChain":
            raise KeyError(kind)
        return found

    @property
    def _listed(self) -> list[Any]:
        return fromstring(self.parts[self.main]).findall("{*}sheets/{*}sheet")

    @property
    def sheets(self) -> dict[str, str]:
        """Each sheet's part, by its name."""
        targets = {link.get("Id"): target for link, target in self._links(self.main)}
        return {sheet.get("name"): targets[sheet.get(f"{{{_LINKS}}}id")] for sheet in self._listed}

    def _edit(self, part: str, pattern: str, change: Any) -> bool:
        text, done = re.subn(pattern, change, self.parts[part].decode(), count=1, flags=re.DOTALL)
        self.parts[part] = text.encode()
        return bool(done)

    def _append(self, part: str, parent: str, children: str) -> None:
        """Add to an element. Its count is optional, and so is taken out."""

        def extended(found: re.Match[str]) -> str:
            attributes = re.sub(r'\scount="\d*"', "", found[2])
            return f"<{found[1]}{attributes}>{found[3] or ''}{children}</{found[1]}>"

        if not self._edit(part, rf"<((?:\w+:)?{parent})\b([^>]*?)(?:/>|>(.*?)</\1>)", extended):
            raise KeyError(parent)

    def take_styles(self, other: "_Workbook") -> int:
        """Add another workbook's styles of cells, and give the number of its first."""
        ours, theirs = fromstring(self.parts[self.styles]), fromstring(other.parts[other.styles])
        shifts = {f"{kind}Id": len(ours.findall(f"{{*}}{kind}s/*")) for kind in ("font", "fill", "border")}
        custom = theirs.findall("{*}numFmts/*")
        free = max([163, *(int(form.get("numFmtId")) for form in ours.findall("{*}numFmts/*"))]) + 1
        numbers = {form.get("numFmtId"): str(number) for number, form in enumerate(custom, free)}
        if ours.find("{*}numFmts") is None and custom:
            self._edit(self.styles, r"<(?:\w+:)?styleSheet\b[^>]*>", rf'\g<0><numFmts xmlns="{_MAIN}"/>')
        for group in ("numFmts", "fonts", "fills", "borders", "cellXfs"):
            elements = [deepcopy(element) for element in theirs.findall(f"{{*}}{group}/*")]
            for element in elements:
                for key, value in element.items():
                    shifted = str(int(value) + shifts[key]) if key in shifts else value
                    element.set(key, numbers.get(value, value) if key == "numFmtId" else shifted)
                if group == "cellXfs":
                    element.attrib |= dict.fromkeys(("applyNumberFormat", "applyFont", "applyBorder"), "1")
            if elements:
                self._append(self.styles, group, "".join(map(_text, elements)))
        return len(ours.findall("{*}cellXfs/*"))

    def put(self, name: str, sheet: bytes, *, overwrite: bool) -> None:
        for title, part in self.sheets.items():
            if title.casefold() == name.casefold():
                if not overwrite or part not in self._linked(self.main, "worksheet"):
                    remedy = "Add sheetreplace to overwrite it."
                    raise ShareError(f"the sheet {title} already exists", remedy, kind="name exists")
                self.parts[part] = sheet
                self.parts.pop(_links_of(part), None)
                self._recalculate()
                return
        numbers = count(max(int(own.get("sheetId")) for own in self._listed) + 1)
        number = next(n for n in numbers if f"xl/worksheets/added{n}.xml" not in self.parts)
        part, link = f"xl/worksheets/added{number}.xml", f"added{number}"
        self.parts[part] = sheet
        listed = f'xmlns="{_MAIN}" xmlns:r="{_LINKS}" name={quoteattr(name)} sheetId="{number}" r:id="{link}"'
        linked = f'xmlns="{_PACKAGE}/relationships" Id="{link}" Type="{_LINKS}/worksheet" Target="/{part}"'
        typed = f'xmlns="{_PACKAGE}/content-types" PartName="/{part}" ContentType="{_SHEET_TYPE}"'
        self._append(self.main, "sheets", f"<sheet {listed}/>")
        self._append(_links_of(self.main), "Relationships", f"<Relationship {linked}/>")
        self._append(_TYPES, "Types", f"<Override {typed}/>")

    def _recalculate(self) -> None:
        """Have a spreadsheet work out its formulas again, and forget the list of their cells."""
        for part in self._linked(self.main, "calcChain"):
            self.parts.pop(part, None)
            for listing in (_links_of(self.main), _TYPES):
                self._edit(listing, r"<[^<>]*calcChain[^<>]*/>", "")
        self._edit(self.main, r'\sfullCalcOnLoad="\w*"', "")
        self._edit(self.main, r"<(?:\w+:)?calcPr\b", r'\g<0> fullCalcOnLoad="1"')


def _text(element: Any) -> str:
    for inner in element.iter():
        inner.tag = inner.tag.rpartition("}")[2]
    element.set("xmlns", _MAIN)
    return tostring(element, encoding="unicode")
