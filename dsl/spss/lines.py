"""The lines of a ``.share`` script that stand for SPSS commands."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sharestat.dsl.spss.names import safe
from sharestat.dsl.syntax.blocks import Statement
from sharestat.dsl.syntax.source import ScriptError, Text

WIDTH = 100
_WORD = re.compile(r"[@#$]?\w[\w.@#$]*(?<!\.)")
_MACRO = re.compile(r"`|\$(?=\{|[^\W\d])")
_PIECE = re.compile(r'(?:"[^"]*"|[^\s"])+')


@dataclass(eq=False)
class Line:
    text: str
    origin: Text
    """The SPSS command or comment."""
    kind: str = "statement"
    """Or ``comment``, ``blank``, ``note`` (a comment that is printed), ``row`` (of data) or ``error``."""
    body: list[Line] | None = None
    error: ScriptError | None = None

    def walk(self) -> Iterator[Line]:
        yield self
        for line in self.body or ():
            yield from line.walk()

    @property
    def runs(self) -> bool:
        return self.kind in ("statement", "row")

    @property
    def code(self) -> str:
        """The text, with whatever would start a macro within a string escaped."""
        return re.sub(r'"[^"]*"', lambda text: _MACRO.sub(r"\\\g<0>", text[0]), self.text)

    def statement(self) -> Statement:
        """The statement. Each word points at its like in the SPSS command, or else at that command."""
        code, origin = self.code, self.origin
        head = origin.find(None)
        offsets = [head.offsets[0]] * len(code) + [head.offsets[-1]]
        if self.kind != "row":
            places = {safe(word[0]).lower(): word for word in reversed(list(_WORD.finditer(origin.value)))}
            for word in _WORD.finditer(code):
                if place := places.get(safe(word[0]).lower()):
                    start, end = origin.offsets[place.start()], origin.offsets[place.end()]
                    offsets[word.start() : word.end() + 1] = [start] * len(word[0]) + [end]
        body = None if self.body is None else tuple(line.statement() for line in self.body if line.runs)
        return Statement(Text(code, origin.source, offsets), body)

    def written(self, indent: str = "") -> Iterator[str]:
        if not self.runs:
            yield from (
                (f"{indent}// {line}".rstrip() for line in self.text.splitlines()) if self.text else [""]
            )
            return
        typed = self.text == "input"
        yield from _wrapped(self.code + " {" * (self.body is not None and not typed), indent)
        for line in self.body or ():
            yield from line.written(indent + "    ")
        if self.body is not None:
            yield indent + ("end" if typed else "}")


def _wrapped(code: str, indent: str) -> Iterator[str]:
    line = indent
    for piece in _PIECE.findall(code):
        if line.strip() and len(line) + len(piece) > WIDTH - 4 and piece != "{":
            yield line + "///"
            line = indent + "        "
        line += piece + " "
    yield line.rstrip()


def statement(command: str, *options: object, **valued: object) -> str:
    """A command with its options. A false or empty one is left out, and a list is joined with spaces."""
    given = [str(option) for option in options if option]
    for name, value in valued.items():
        text = " ".join(map(str, value)) if isinstance(value, list) else value
        given += [name] if value is True else [f"{name}({text})"] if text else []
    return f"{command}, {' '.join(given)}" if given else command
