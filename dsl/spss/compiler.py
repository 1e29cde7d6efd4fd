"""From SPSS commands to lines of a ``.share`` script, in the order in which SPSS would carry them out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sharestat.dsl.runtime.session import located
from sharestat.dsl.spss.catalogue import Entry, named
from sharestat.dsl.spss.lines import Line
from sharestat.dsl.spss.macros import Macros
from sharestat.dsl.spss.names import safe
from sharestat.dsl.spss.reading import Piece, pieces
from sharestat.dsl.spss.words import QUOTED, Words, written
from sharestat.dsl.syntax.blocks import DEEPEST_BLOCK
from sharestat.dsl.syntax.source import ScriptError, Source, Text
from sharestat.engine.base.errors import ShareError

_ONE_PASS = re.compile(r"\blag\(|#|^variables (?:leave|vector)", re.MULTILINE)
_COMPUTING = re.compile(r"^(?:compute|remap|tally|select|when|loop)\b", re.MULTILINE)
_SPECIAL_NAME = re.compile(rf"{QUOTED}|((?:[^\W\d]|[@$])(?:[\w.@#$]*[\w@#$])?)(?![\w.@#$]*\s*\()")
_SWALLOWED = re.compile(
    r"(?i)\n(?:COMPUTE \w+ ?=|RECODE \w+ ?\(|SELECT IF ?\(|(?:WEIGHT|FILTER) BY )[^\n]*\.\Z"
)
_OPENERS = {"when": "DO IF", "orwhen": "DO IF", "otherwise": "DO IF", "repeat": "DO REPEAT", "loop": "LOOP"}


class Compiler:
    """Holds what SPSS knows without looking at the data."""

    def __init__(self, directory: Path) -> None:
        self.lines: list[Line] = []
        self.pending: list[Line] = []
        """The transformations that wait for a pass through the data."""
        self.blocks: list[Line] = []
        """The open DO IF, DO REPEAT and LOOP."""
        self.last: list[Line] = []
        """What takes effect after all pending transformations."""
        self.piece = Piece("blank", Text.of(""))
        self.macros, self.directory = Macros(), directory
        self.sources: list[Source] = []
        self.including = 0
        self.handles: dict[str, str] = {}
        self.vectors: set[str] = set()
        self.stand_ins: list[set[str]] = []
        self.temporary = self.has_datasets = self.decimal_comma = self.finished = False
        self.most_loops = 40
        self.inline: Any = None
        """The DATA LIST that waits for BEGIN DATA: its block of rows, its fields and their arrangement."""
        self._spellings: dict[str, str] = {}
        self._lost_scratch: set[str] = set()

    def compiled(self, source: Source) -> list[Line]:
        self.read(source)
        self._close_blocks()
        self.flush()
        self._end_temporary()
        return self.lines

    def read(self, source: Source, *, batch: bool = False) -> None:
        self.sources.append(source)
        for piece in pieces(source, batch=batch):
            if self.finished:
                return
            if piece.kind != "command":
                self.current.append(Line(_comment(piece.text.value), piece.text, piece.kind))
                if swallowed := _SWALLOWED.search(piece.text.value):
                    cause = "The comment above has no closing period, so as in SPSS this line is part of it."
                    self.current.append(Line(cause, piece.text[swallowed.start() + 1 :], "note"))
                continue
            defines = re.match(r"(?i)DEFINE\b", piece.text.value)
            try:
                with located(piece.text):
                    commands = [piece] if defines else list(self.macros.expand(piece))
            except ScriptError as error:
                self.fail(error)
                continue
            for self.piece in commands:
                try:
                    with located(self.piece.text):
                        self._command()
                except ScriptError as error:
                    self.fail(error)

    def _command(self) -> None:
        text = self.piece.text
        entry, rest = named(text)
        try:
            self._prepare(entry)
            if entry.translate is None:
                self._untranslated(entry, text[: len(text) - len(rest)].strip())
                return
            raw = entry.name in ("DEFINE", "SET", "OMS")
            words = Words(rest, []) if raw else Words(rest)
            words.stand_ins = {name for names in self.stand_ins for name in names}
            if entry.role == "transformation" and not raw:
                self._require_distinct(rest)
            made = [
                self.line(one) if isinstance(one, str) else one for one in entry.translate(words, self) or ()
            ]
            words.end()
            (self.current if entry.role == "transformation" else self.lines).extend(made)
        finally:
            if entry.role in ("procedure", "") and not self.blocks:
                self._end_temporary()

    def _prepare(self, entry: Entry) -> None:
        if entry.role == "setting" and not self.blocks and not any(line.runs for line in self.pending):
            self.flush()  # the comments above it
        if entry.role in ("procedure", "immediate"):
            self._close_blocks()
            scratch = set(re.findall(r"#\w+", _code(self.pending)))
            self.flush()
            self._lost_scratch = self._lost_scratch | scratch if entry.role == "immediate" else set()
            self.vectors.clear()

    def _untranslated(self, entry: Entry, name: Text) -> None:
        if not entry.role:
            raise name.error(f"{entry.name} is not supported", entry.message).unsupported()
        self.note(f"{entry.name} is skipped: {entry.message}.")

    def _require_distinct(self, text: Text) -> None:
        for word in _SPECIAL_NAME.finditer(text.value):
            if word[1] and not re.fullmatch(r"(?i)\$.*|(?:f|n|e|comma|dot|pct|dollar)\d+\.\d+", word[1]):
                first = self._spellings.setdefault(safe(word[1]).lower(), word[1])
                if first.lower() != word[1].lower():
                    cause = f"{first} and {word[1]} would both be called {safe(first)} here"
                    raise text[word.start() : word.end()].error(cause, "Give one of them another name.")

    # What translations use

    @property
    def current(self) -> list[Line]:
        body = self.blocks[-1].body if self.blocks else None
        return self.pending if body is None else body

    def line(self, text: str, body: list[Line | str] | None = None) -> Line:
        inner = None if body is None else [self.line(one) if isinstance(one, str) else one for one in body]
        return Line(text, self.piece.text, body=inner)

    def note(self, text: str) -> None:
        (self.current if self.pending else self.lines).append(Line(text, self.piece.text, "note"))

    def omit(self, what: str) -> None:
        """Say that some output is not given."""
        self.note(f"Not printed: {what}. No other result depends on that.")

    def fail(self, error: ScriptError) -> None:
        self.current.append(Line("", error.place, "error", error=error))

    def open(self, keyword: str) -> Line:
        """Start a block. Its text can be completed later, so that a fault in it leaves the block whole."""
        if len(self.blocks) >= DEEPEST_BLOCK - 1:
            raise ShareError(f"blocks are nested more than {DEEPEST_BLOCK - 1} deep", "Split this one.")
        self.current.append(line := self.line(keyword, []))
        self.blocks.append(line)
        return line

    def close(self, opener: str) -> Line:
        if not self.blocks or _OPENERS[self.blocks[-1].text.split()[0]] != opener:
            raise ShareError(
                f"this follows no {opener}", f"Add the {opener}, or end the block inside it first."
            )
        return self.blocks.pop()

    def path(self, words: Words) -> str:
        """A file's name or handle, or a dataset's name."""
        name = words.string() if words.peek().kind == "STRING" else "*" if words.take("*") else words.name()
        first, slash, rest = name.strip().replace("\\", "/").partition("/")
        return (
            self.handles.get(safe(first).lower() if re.fullmatch(r"[\w@#$]+", first) else "", first)
            + slash
            + rest
        )

    def file(self, words: Words) -> str:
        return written(self.path(words))

    # Passes through the data

    def flush(self) -> None:
        lines, self.pending, self.last = self.pending + self.last, [], []
        code = _code(lines)
        for name in self._lost_scratch & set(re.findall(r"#\w+", code)):
            if not re.search(r"^(?:compute|loop) \Z", code[: re.search(rf"{name}\b", code).start()], re.M):  # type: ignore[union-attr]
                place = next(line for line in lines if line.runs and name in _code([line])).origin
                remedy = "It does not outlast TEMPORARY or RENAME VARIABLES here. Use an ordinary variable."
                self.lines.append(
                    Line(
                        "", place, "error", error=place.find(name).error(f"{name} has lost its value", remedy)
                    )
                )
        computing = _COMPUTING.search(code)
        late_missing = computing and "\nvariables missing" in code[computing.start() :]
        if _ONE_PASS.search(code) or late_missing or (re.search(r"\b_n\b", code) and "select if" in code):
            self.lines += _as_block(lines)
        else:
            self.lines += _chains(lines)

    def _close_blocks(self) -> None:
        while self.blocks:
            line = self.blocks.pop()
            opener = _OPENERS[line.text.split()[0]]
            self.fail(
                line.origin.find(None).error(
                    f"this {opener} never ends", f"Add END {opener.split()[-1]} before the next procedure."
                )
            )
        self.stand_ins.clear()

    def _end_temporary(self) -> None:
        if self.temporary:
            self.lines.append(self.line("temporary off"))
        self.temporary = False


def _code(lines: list[Line]) -> str:
    """The statements in lower case, without their strings."""
    return re.sub(
        QUOTED, "", "\n".join(one.text for line in lines for one in line.walk() if one.runs)
    ).lower()


def _as_block(lines: list[Line]) -> list[Line]:
    running = [at for at, line in enumerate(lines) if line.runs]
    if len(running) < 2:
        return lines
    first, last = running[0], running[-1] + 1
    return [*lines[:first], Line("transform", lines[first].origin, body=lines[first:last]), *lines[last:]]


def _chains(lines: list[Line]) -> Iterator[Line]:
    """The lines, with each DO IF that has further branches in a block of its own."""
    chain: list[Line] = []
    for line in lines:
        if not (line.runs and line.text.startswith(("orwhen", "otherwise"))):
            yield from _as_block(chain)
            chain = []
        chain.append(line)
    yield from _as_block(chain)


def _comment(text: str) -> str:
    text = re.sub(r"(?i)^/\*|\*/$|^COMMENT\b", "", text.strip())
    lines = (re.sub(r"^\*(?!\*) ?", "", line.strip()) for line in text.split("\n"))
    return "\n".join(lines).strip() if text.strip(" .") else ""
