"""From SPSS commands to those of a ``.share`` script, in the order in which SPSS would carry them out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sharestat.dsl.runtime.session import located
from sharestat.dsl.spss.calls import Call, Line, Remark, call, every_call, every_line, every_part
from sharestat.dsl.spss.catalogue import Entry, named
from sharestat.dsl.spss.formulas import Formula, built
from sharestat.dsl.spss.macros import Macros
from sharestat.dsl.spss.names import Names, safe
from sharestat.dsl.spss.reading import Piece, pieces
from sharestat.dsl.spss.rules.functions import function_named
from sharestat.dsl.spss.words import QUOTED, Quoted, StandIn, Words
from sharestat.dsl.syntax.blocks import DEEPEST_BLOCK
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import ScriptError, Source, Text

_COMPUTING = ("compute", "remap", "tally", "select if", "when", "loop")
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
        self.blocks: list[Call] = []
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
                self.current.append(Remark(piece.kind, piece.text, _comment(piece.text.value)))
                if swallowed := _SWALLOWED.search(piece.text.value):
                    cause = "The comment above has no closing period, so as in SPSS this line is part of it."
                    self.current.append(Remark("note", piece.text[swallowed.start() + 1 :], cause))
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
            made = list(map(self.own, entry.translate(words, self) or ()))
            words.end()
            (self.current if entry.role == "transformation" else self.lines).extend(made)
        finally:
            if entry.role in ("procedure", "") and not self.blocks:
                self._end_temporary()

    def _prepare(self, entry: Entry) -> None:
        if entry.role == "setting" and not self.blocks and not every_call(self.pending):
            self.flush()  # the comments above it
        if entry.role in ("procedure", "immediate"):
            self.run_waiting(keeps_scratch=entry.role == "immediate")

    def run_waiting(self, *, keeps_scratch: bool = True) -> None:
        """Pass through the data. With ``keeps_scratch``, SPSS would not, and so keep scratch values."""
        self._close_blocks()
        scratch = {name for one in every_call(self.pending) for name in _scratch(one)}
        self.flush()
        self._lost_scratch = self._lost_scratch | scratch if keeps_scratch else set()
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

    def own(self, made: Call) -> Call:
        """A command, as standing for the one that is being translated."""
        for line in every_line([made, *made.stages]):
            line.origin = self.piece.text
        return made

    def formula(self, shape: Any) -> Formula:
        return built(self.piece.text, shape)

    def note(self, text: str) -> None:
        (self.current if self.pending else self.lines).append(Remark("note", self.piece.text, text))

    def omit(self, what: str) -> None:
        """Say that some output is not given."""
        self.note(f"Not printed: {what}. No other result depends on that.")

    def fail(self, error: ScriptError) -> None:
        self.current.append(Remark("error", error.place, error=error))

    def open(self, name: str) -> Call:
        """Start a block. Its arguments are set later, so that a fault in them leaves the block whole."""
        if len(self.blocks) >= DEEPEST_BLOCK - 1:
            raise ShareError(f"blocks are nested more than {DEEPEST_BLOCK - 1} deep", "Split this one.")
        self.current.append(line := self.own(call(name, body=[])))
        self.blocks.append(line)
        return line

    def close(self, opener: str) -> Call:
        if not self.blocks or _OPENERS[self.blocks[-1].name] != opener:
            raise ShareError(
                f"this follows no {opener}", f"Add the {opener}, or end the block inside it first."
            )
        return self.blocks.pop()

    def path(self, words: Words) -> str:
        """A file's name or handle, a dataset's name, or * for the active data."""
        if words.take("*"):
            return "*"
        name = words.string() if words.peek().kind == "STRING" else words.name()
        first, slash, rest = name.strip().replace("\\", "/").partition("/")
        handle = safe(first).lower() if re.fullmatch(r"[\w@#$]+", first) else ""
        return Quoted(self.handles.get(handle, first) + slash + rest)

    # Passes through the data

    def flush(self) -> None:
        lines, self.pending, self.last = self.pending + self.last, [], []
        calls, lost = every_call(lines), set(self._lost_scratch)
        for one in calls if lost else ():
            for name in lost.intersection(_scratch(one)):
                lost.remove(name)
                if one.name not in ("compute", "loop") or _scratch(one)[0] != name:
                    remedy = (
                        "It does not outlast TEMPORARY or RENAME VARIABLES here. Use an ordinary variable."
                    )
                    error = one.origin.find(name).error(f"{name} has lost its value", remedy)
                    self.lines.append(Remark("error", one.origin, error=error))
        self.lines += _as_block(lines) if _is_one_pass(calls) else _chains(lines)

    def _close_blocks(self) -> None:
        while self.blocks:
            line = self.blocks.pop()
            opener = _OPENERS[line.name]
            self.fail(
                line.origin.find(None).error(
                    f"this {opener} never ends", f"Add END {opener.split()[-1]} before the next procedure."
                )
            )
        self.stand_ins.clear()

    def _end_temporary(self) -> None:
        if self.temporary:
            self.lines.append(self.own(call("temporary off")))
        self.temporary = False


def _scratch(one: Call) -> list[str]:
    """The scratch variables that a command names, in their order and in lower case."""
    names: list[str] = []
    for part in every_part(one.arguments):
        if isinstance(part, Names):
            names += [name for item in part.items for name in item]
        elif isinstance(part, Formula) and part.form == "name":
            names.append(part.value)
        elif isinstance(part, StandIn):
            names.append(part)
    return [name.lower() for name in names if name.startswith("#")]


def _is_one_pass(calls: list[Call]) -> bool:
    """Whether the commands would give another result if each went through all cases before the next."""
    names = [one.name for one in calls]
    formulas = [part for one in calls for part in every_part(one.arguments) if isinstance(part, Formula)]
    computing = next((at for at, name in enumerate(names) if name in _COMPUTING), len(names))
    return (
        "variables leave" in names
        or "variables vector" in names
        or bool({"variables missing", "variables copy"} & set(names[computing:]))
        or any(map(_scratch, calls))
        or any(part.form == "call" and function_named(part.value) == "lag" for part in formulas)
        or ("select if" in names and any(part.form == "system" and part.value == "_n" for part in formulas))
    )


def _as_block(lines: list[Line]) -> list[Line]:
    running = [at for at, line in enumerate(lines) if isinstance(line, Call)]
    if len(running) < 2:
        return lines
    first, last = running[0], running[-1] + 1
    return [
        *lines[:first],
        Call("transform", body=lines[first:last], origin=lines[first].origin),
        *lines[last:],
    ]


def _chains(lines: list[Line]) -> Iterator[Line]:
    """The lines, with each DO IF that has further branches in a block of its own."""
    chain: list[Line] = []
    for line in lines:
        if not (isinstance(line, Call) and line.name in ("orwhen", "otherwise")):
            yield from _as_block(chain)
            chain = []
        chain.append(line)
    yield from _as_block(chain)


def _comment(text: str) -> str:
    text = re.sub(r"(?i)^/\*|\*/$|^COMMENT\b", "", text.strip())
    lines = (re.sub(r"^\*(?!\*) ?", "", line.strip()) for line in text.split("\n"))
    return "\n".join(lines).strip() if text.strip(" .") else ""
