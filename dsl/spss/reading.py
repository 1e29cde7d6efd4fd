"""From SPSS syntax to its commands and comments. Each still points into the source."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Literal

from sharestat.dsl.spss.words import QUOTED
from sharestat.engine.syntax.source import Source, Text

_COMMENT = re.compile(r"\s*(?:\*|(?:COMMENT|DOCUMENT)(?![\w.]))", re.IGNORECASE)
_FREE_TEXT = re.compile(r"\s*(?:TITLE|SUBTITLE|FILE\s+LABEL)\b", re.IGNORECASE)
_REMARK = re.compile(rf"{QUOTED}|(/\*.*?(?:\*/|$))")
_BLOCKS = {
    r"BEGIN\s+DATA": r"END\s+DATA",
    r"BEGIN\s+PROGRAM": r"END\s+PROGRAM",
    r"BEGIN\s+GPL": r"END\s+GPL",
    r"MATRIX\s*\.": r"END\s+MATRIX",
    r"INPUT\s+PROGRAM": r"END\s+INPUT",
}
_INDENT = re.compile(r"\s*\+|[-.](?=\s*[A-Za-z])")
_DEFINE = re.compile(r"\s*DEFINE\b", re.IGNORECASE)
_END_DEFINE = re.compile(r"!ENDDEFINE\b", re.IGNORECASE)


@dataclass(frozen=True)
class Piece:
    """A command without its period, a comment, or a blank line."""

    kind: Literal["command", "comment", "blank"]
    text: Text
    lines: tuple[Text, ...] | None = None
    """What stands between BEGIN DATA and END DATA, or the like; None if the end is lacking."""


def pieces(source: Source, *, batch: bool = False) -> Iterator[Piece]:
    """A command ends with a period at the end of a line, or at a blank line.

    By the ``batch`` rules of INCLUDE, it also ends where a line starts in the first column.
    """
    text = source.text()
    return pieces_of([text[slice(*line.span())] for line in re.finditer(r"(?m)^.*$", text.value)], batch)


def pieces_of(lines: list[Text], batch: bool = False) -> Iterator[Piece]:
    at = 0
    while at < len(lines):
        line = lines[at][len(indent[0]) :] if (indent := _INDENT.match(lines[at].value)) else lines[at]
        ending = next((e for b, e in _BLOCKS.items() if re.match(rf"\s*{b}", line.value, re.I)), None)
        if not line.value.strip(" \t\xa0."):
            yield Piece("blank", line)
            at += 1
        elif ending:
            ends = (i for i in range(at + 1, len(lines)) if re.match(rf"\s*{ending}", lines[i].value, re.I))
            end = next(ends, None)
            body = None if end is None else tuple(lines[at + 1 : end])
            yield Piece("command", _without_period(_code(line)[0]), body)
            at = len(lines) if end is None else end + 1
        elif _DEFINE.match(line.value):
            end = next((i for i in range(at, len(lines)) if _END_DEFINE.search(lines[i].value)), len(lines))
            yield Piece("command", _joined([_code(one)[0] for one in lines[at : end + 1]]).strip())
            at = end + 1
        else:
            at = yield from _command(line, lines, at, batch)


def _command(line: Text, lines: list[Text], at: int, batch: bool) -> Generator[Piece, None, int]:
    """The pieces of the command or comment that starts on a line. It returns the next line's number."""
    comment, parts = bool(_COMMENT.match(line.value)), []
    while True:
        code, remarks = (line, []) if comment else _code(line)
        yield from (Piece("comment", remark) for remark in remarks)
        parts.append(code)
        at += 1
        closed = (_code(line)[0] if comment else code).value.rstrip().endswith(".")
        if closed or line.value.rstrip().endswith(".") or at == len(lines) or not lines[at].value.strip():
            break
        line = lines[at]
        if (batch and not line.value[0].isspace()) or (len(parts) == 1 and not code.value.strip()):
            break
    if comment:
        yield Piece("comment", _joined(parts).strip())
    elif command := _without_period(_joined(parts)):
        yield Piece("command", command.find(None) if _FREE_TEXT.match(command.value) else command)
    return at


def _code(line: Text) -> tuple[Text, list[Text]]:
    """A line with spaces in place of its /* comments */, and those."""
    spans = [match.span() for match in _REMARK.finditer(line.value) if match[1]] if "/*" in line.value else []
    value = line.value
    for start, end in spans:
        value = value[:start] + " " * (end - start) + value[end:]
    return Text(value, line.source, line.offsets), [line[start:end] for start, end in spans]


def _joined(lines: list[Text]) -> Text:
    if len(lines) == 1:
        return lines[0]
    offsets = [offset for line in lines for offset in line.offsets]
    return Text("\n".join(line.value for line in lines), lines[0].source, offsets)


def _without_period(text: Text) -> Text:
    text = text.strip()
    return text[: len(text.value.rstrip(". \t"))].strip()
