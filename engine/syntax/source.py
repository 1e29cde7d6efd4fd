"""Script text that knows where it came from, and errors that point at it."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from sharestat.engine.base.errors import ErrorKind, ShareError

COMPOUND_STRING = r"""`"(?:`"(?:`".*?"'|(?!`"|"').)*+"'|(?!`"|"').)*+"\'"""
"""A pattern for text in compound quotes, nested up to three deep, that never backtracks far."""
_PIECES = re.compile(r'`"|"\'|"[^"\n]*"|[()\[\]]')
_OPENING = re.compile(r'`"|["()\[\]]')
_COMPOUND = re.compile(r'`"|"\'')
_WORD = re.compile(r'`"|"[^"]*"|(?:[^\s"`]|`(?!"))+|"')


@dataclass(frozen=True, eq=False)
class Source:
    """A script's name and whole text."""

    name: str
    content: str
    notes: tuple[str, ...] = ()
    """What to tell the user about how it was read."""

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.content))]

    def position(self, offset: int) -> tuple[int, int]:
        """The line and column of an offset, both from 1."""
        line = bisect_right(self._starts, offset)
        return line, offset - self._starts[line - 1] + 1

    def line(self, number: int) -> str:
        start = self._starts[number - 1]
        end = self.content.find("\n", start)
        return self.content[start : end if end >= 0 else None]

    def text(self) -> Text:
        return Text(self.content, self, range(len(self.content) + 1))


@dataclass(frozen=True, eq=False)
class Text:
    """A piece of script. ``offsets`` gives each character's place in the source, and then the end's."""

    value: str
    source: Source
    offsets: Sequence[int]

    @classmethod
    def of(cls, value: str, name: str = "<input>") -> Text:
        return Source(name, value).text()

    @classmethod
    def join(cls, pieces: Iterable[Text]) -> Text:
        """One or more pieces of the same source, end to end."""
        parts = list(pieces)
        offsets = [offset for part in parts for offset in part.offsets[:-1]]
        return cls("".join(p.value for p in parts), parts[0].source, [*offsets, parts[-1].offsets[-1]])

    def __str__(self) -> str:
        return self.value

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, part: slice) -> Text:
        start, stop, _ = part.indices(len(self.value))
        stop = max(start, stop)
        return Text(self.value[start:stop], self.source, self.offsets[start : stop + 1])

    @property
    def line(self) -> int:
        return self.source.position(self.offsets[0])[0]

    def standing_for(self, value: str) -> Text:
        """Other text, such as a macro's contents, whose errors point here."""
        return Text(value, self.source, [self.offsets[0]] * len(value) + [self.offsets[-1]])

    def strip(self) -> Text:
        return self[len(self.value) - len(self.value.lstrip()) : len(self.value.rstrip())]

    def words(self) -> list[Text]:
        """Split at spaces, keeping quoted strings whole with their quotes."""
        words, position = [], 0
        while match := _WORD.search(self.value, position):
            position = _after_compound(self.value, match.start()) if match[0] == '`"' else match.end()
            words.append(self[match.start() : position])
        return words

    def unquoted(self) -> str:
        """The value without its enclosing quotes, if it is one quoted string."""
        value = self.value.strip()
        if len(value) >= 4 and value.startswith('`"') and value.endswith("\"'") and len(self.words()) == 1:
            return value[2:-2]
        return value[1:-1] if re.fullmatch(r'"[^"]*"', value) else value

    def split(self, separator: str, limit: int = -1) -> list[Text]:
        """Split where ``separator`` stands outside quotes and brackets."""
        parts, start = [], 0
        for low, high in self._top_level():
            while limit and (found := self.value.find(separator, max(low, start), high)) >= 0:
                parts.append(self[start:found].strip())
                start, limit = found + len(separator), limit - 1
        return [*parts, self[start:].strip()]

    def closing(self, start: int) -> int:
        """The position after the quote or bracket that closes the one at ``start``, or else the end."""
        depth, position = 0, start
        while mark := _OPENING.search(self.value, position):
            position = mark.end()
            if mark[0] == '"':
                position = self.value.find('"', position) + 1 or len(self.value)
            elif mark[0] == '`"':
                position = _after_compound(self.value, mark.start())
            else:
                depth += 1 if mark[0] in "([" else -1
            if depth <= 0:
                return position
        return len(self.value)

    def find(self, word: str | None) -> Text:
        """Where a word stands in this text, preferably as a whole word; else the first word."""
        for pattern in (rf"(?<!\w){re.escape(word)}(?!\w)", re.escape(word)) if word else ():
            if match := re.search(pattern, self.value) or re.search(pattern, self.value, re.IGNORECASE):
                return self[match.start() : match.end()]
        return next(iter(self.words()), self)

    def error(self, cause: str, remedy: str = "", *, kind: ErrorKind = "invalid") -> ScriptError:
        """An error that points at this text."""
        return ScriptError(cause, remedy, self, kind=kind)

    def locate(self, error: ShareError) -> ScriptError:
        """An engine's error, pointing at its subject within this text."""
        if isinstance(error, ScriptError):
            return error
        return ScriptError(error.cause, error.remedy, self.find(error.subject), kind=error.kind)

    def _top_level(self) -> Iterator[tuple[int, int]]:
        depth = quotes = start = position = 0
        while match := _PIECES.search(self.value, position):
            piece, position = match.group(), match.end()
            if not depth and not quotes:
                yield start, match.start()
            if piece == '`"':
                quotes += 1
            elif quotes:
                quotes -= piece == "\"'"
                position = position if piece == "\"'" else match.start() + 1
            elif piece == "\"'":  # an ordinary string that starts with an apostrophe
                position = self.value.find('"', position) + 1 or len(self.value)
            else:
                depth = max(0, depth + (piece in "([") - (piece in ")]"))
            start = position
        if not depth and not quotes:
            yield start, len(self.value)


def _after_compound(value: str, start: int) -> int:
    depth = 0
    for mark in _COMPOUND.finditer(value, start):
        depth += 1 if mark[0] == '`"' else -1
        if not depth:
            return mark.end()
    return len(value)


class ScriptError(ShareError):
    """An error with its place in a script."""

    def __init__(self, cause: str, remedy: str, place: Text, *, kind: ErrorKind = "invalid") -> None:
        super().__init__(cause, remedy, kind=kind)
        self.place = place
        self.code: int | None = None
        """Stata's return code, where the kind alone does not tell it."""
        self.capturable = True
        self.typo = False
        """Whether Stata too would find this a syntax error, which ``capture`` therefore hides."""
        self.lacking = False
        """Whether this names a command, option or function that sharestat does not have."""
        self.others: list[ScriptError] = []
        """Further faults in the same command, for ``check``."""

    def coded(self, code: int) -> ScriptError:
        self.code = code
        return self

    def unsupported(self) -> ScriptError:
        """Mark this as something that Stata might have run, which ``capture`` must therefore not hide."""
        self.kind, self.capturable, self.lacking = "unsupported", False, True
        return self

    def __str__(self) -> str:
        source = self.place.source
        number, column = source.position(self.place.offsets[0])
        line = source.line(number).replace("\t", " ")
        width = max(1, min(self.place.offsets[-1] - self.place.offsets[0], len(line) - column + 1, 60))
        skip = max(0, column - 80)
        shown = line[skip : skip + 160]
        lines = [f"{source.name}:{number}:{column}: error: {self.cause}", f"    {shown}"]
        lines.append("    " + " " * (column - 1 - skip) + "^" * width)
        return "\n".join([*lines, self.remedy]).rstrip()
