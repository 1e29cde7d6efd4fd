"""Finding everything in a script that will not run, without data or side effects.

Macros are followed where their values are certain. A command that holds any other macro is tried with
stand-ins, and only a command, option or function that sharestat lacks is reported.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from io import StringIO
from pathlib import Path

from sharestat.dsl.commands.programming.entry import typed_row
from sharestat.dsl.declarations.argument_kinds import TEXT, optional
from sharestat.dsl.declarations.command import Command, Rewritten
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Declaration
from sharestat.dsl.declarations.unavailable import SKIPPED_TOPIC, skip_note
from sharestat.dsl.macros.store import Frame
from sharestat.dsl.runtime.interpreter import Exit, check_prefixes, read_script
from sharestat.dsl.runtime.locating import located
from sharestat.dsl.runtime.script_files import AdoPath, ado_file, script_path
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.blocks import Statement, blocks
from sharestat.dsl.tools.foreseen_files import Foresight
from sharestat.dsl.tools.macro_guesses import Guesser, is_certain
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import ScriptError, Source, Text

_UNKNOWN = "7071067"
_STAND_INS = (f"x{_UNKNOWN}", _UNKNOWN, "")
_MOST_ROUNDS, _MOST_REPEATED, _DEEPEST_SCRIPT = 30, 5_000, 20
_PROGRAM = re.compile(r"(?<!\S)pr(?:o|og|ogr|ogra|ogram)?\s+(?:de\w*\s+)?(?!drop\b|dir\b|list\b)(\w+)")


def check_file(path: Path, encoding: str | None = None) -> tuple[list[ScriptError], list[str]]:
    """A script's problems, and notes on what would be skipped."""
    source = read_script(path, encoding)
    if path.suffix.lower() == ".sps":
        from sharestat.dsl.spss import check_syntax

        problems, notes = check_syntax(source)
    else:
        problems, notes = check_source(source)
    return problems, [*(f"{path}: note: {note}" for note in source.notes), *notes]


def check_source(source: Source) -> tuple[list[ScriptError], list[str]]:
    checker = _Checker()
    checker.script(source)
    return list(checker.problems.values()), list(checker.notes)


class _Checker:
    def __init__(self) -> None:
        self.session = Session(StringIO())
        self.problems: dict[tuple[str, int, str], ScriptError] = {}
        self.notes: dict[str, None] = {}
        self.programs: set[str] = set()
        self.files = Foresight()
        self._scripts: list[Path] = []
        self._followed: set[Path] = set()
        self._doubt = 0
        """How many conditions the current statement is under."""
        self._repeated = 0

    def script(self, source: Source) -> None:
        statements: list[Statement] = []
        faults: list[ScriptError] = []
        try:
            statements.extend(blocks(source, faults.append))
        except ScriptError as error:
            faults.append(error)
        for statement in (inner for outer in statements for inner in outer.walk() if inner.body is not None):
            self.programs.update(_PROGRAM.findall(statement.text.value))
        self._scripts.append(Path(source.name))
        self._followed.add(Path(source.name).resolve())
        doubt, self._doubt, end = self._doubt, 0, len(source.content)
        for statement in statements:
            try:
                self.statement(statement)
            except Exit:  # what follows is never read
                end = statement.text.offsets[-1]
                break
        self._doubt = doubt
        self._scripts.pop()
        for fault in faults:
            if fault.place.offsets[0] <= end:
                self.report(fault)
        self.problems = dict(
            sorted(self.problems.items(), key=lambda item: (item[0][0] != source.name, item[0][:2]))
        )

    def report(self, error: ScriptError) -> None:
        """One problem for each word at each place; the rounds of a loop may differ in their numbers."""
        place = error.place
        self.problems.setdefault(
            (place.source.name, place.offsets[0], re.sub(r"\d+", "", place.value)), error
        )

    def note(self, place: Text, text: str) -> None:
        self.notes[f"{place.source.name}:{place.line}: note: {text}"] = None

    def block(self, body: Iterable[Statement] | None) -> None:
        for statement in body or ():
            self.statement(statement)

    def statement(self, statement: Statement) -> None:
        for stand_in in _STAND_INS:
            guesser = Guesser(self.session, stand_in)
            try:
                with located(statement.text):
                    text = guesser.expand(statement.text).strip()
                    if statement.body is None and (not text or text.value.startswith(("*", "//"))):
                        return
                    commands = list(self._commands(text, statement.body))
            except ScriptError as error:
                # Under a condition, a macro's value may be one for which the command never runs.
                doubt = self._doubt or re.match(r"(?:if|else)\b", statement.text.value)
                sure = not guesser.guesses and not (doubt and re.search(r"[`$]", statement.text.value))
                if stand_in:
                    self._report_all(error, sure)
                if guesser.guesses and stand_in:
                    continue
                break
            self._follow(commands, statement.text, certain=not guesser.guesses)
            return
        self._forget_named(statement.text)
        if not re.search(r"\b(?:mata|python|inp(?:u|ut)?)\b", statement.text.value):
            with self._uncertain():
                self.block(statement.body)

    def _report_all(self, error: ScriptError, sure: bool) -> None:
        for one in (error, *error.others):
            if sure or (one.lacking and _UNKNOWN not in one.place.value):
                self.report(one)

    def _program(self, name: str) -> Declaration | None:
        """A stand-in for a program of the script's own. An .ado file is checked at its first use."""
        if name not in self.programs and (path := self._find_ado(name)):
            self.programs.add(name)
            with self._uncertain(), self._own_frame():
                self.script(read_script(path))
        if name not in self.programs:
            return None
        return Declaration(name, "Programs", "", "", print, optional(TEXT), by="within", form="raw")

    def _find_ado(self, name: str) -> Path | None:
        """The file on the adopath or, as that may be on another machine, beside the script."""
        beside, path = self._scripts[-1].parent, self.session.state(AdoPath)
        path.after += [] if beside in path.after else [beside]
        return ado_file(self.session, name)

    def _commands(self, text: Text, body: tuple[Statement, ...] | None) -> Iterator[Command]:
        """A statement's prefixes and conditions, and then its command."""
        cmd = parse_command(text, body=body, programs=self._program)
        while cmd.inner:
            yield cmd
            name = cmd.declaration.name
            cmd = replace(
                cmd.inner,
                by=("",) if name in ("by", "bysort") else cmd.by,
                svy=True if name == "svy" else cmd.svy,
                unweighted=cmd.unweighted or name == "unweighted",
            )
        if not cmd.failure:
            check_prefixes(cmd)
        elif cmd.failure.typo and _UNKNOWN not in text.value:
            self.note(cmd.text, f"`capture` will hide a slip, as it does in Stata: {cmd.failure.cause}.")
        if cmd.declaration.topic == SKIPPED_TOPIC:
            self.note(cmd.text, skip_note(cmd))
        for note in self.files.notes(cmd):
            self.note(cmd.text, note)
        yield cmd
        if isinstance(cmd.arguments, Rewritten) and cmd.arguments.text:
            yield from self._commands(cmd.arguments.text, None)
        if cmd.declaration.name in ("if", "else"):
            rest = (cmd.arguments[1] if cmd.declaration.name == "if" else cmd.arguments) or text[len(text) :]
            if rest or body is None:
                yield from self._commands(rest, body)

    def _follow(self, commands: list[Command], written: Text, *, certain: bool) -> None:
        """Do to the macros what the command would, and check its block."""
        cmd, name = commands[-1], commands[-1].declaration.name
        conditional = any(one.declaration.name in ("if", "else", "while", "capture") for one in commands)
        with self._uncertain(conditional):
            if name in ("local", "global"):
                self._define(cmd, certain)
            elif name in ("foreach", "forvalues"):
                self._loop(cmd, certain)
            elif name == "program":
                with self._uncertain(), self._own_frame():
                    self.session.macros.globals.clear()
                    self.block(cmd.body)
            elif name in ("do", "run", "include"):
                self._other_script(cmd)
            elif name == "input":
                self._rows(cmd, certain)
            elif name == "exit" and not self._doubt:
                raise Exit
            elif name in ("adopath", "sysdir set") and certain:
                cmd.declaration.handler(self.session, cmd)
            elif name == "cd" and certain and cmd.arguments:
                self.session.directory = self.session.path(cmd.arguments)
            elif cmd.body is not None:
                self.block(cmd.body)
            elif name in self.programs or name == "macro drop":
                self.session.macros.globals.clear()
                self._forget_named(written)
            elif cmd.declaration.topic == "Programming" and name not in ("display", "if", "else"):
                self._forget_named(written)

    def _forget_named(self, text: Text) -> None:
        """Forget the macros that a command may have set: those whose bare names are in it."""
        macros = self.session.macros
        for name in re.findall(r"(?<![`$\w{])\w+", text.value):
            macros.locals.pop(name, None)
            macros.globals.pop(name, None)
        if text.value.startswith(("syntax", "token")):
            macros.locals.clear()

    def _define(self, cmd: Command, certain: bool) -> None:
        definition, macros = cmd.arguments, self.session.macros
        known = macros.locals if cmd.declaration.name == "local" else macros.globals
        known.pop(definition.name.value, None)
        if _UNKNOWN in definition.name.value:
            known.clear()
        elif certain and not definition.step and is_certain(definition.content):
            try:
                with located(cmd.text):
                    known[definition.name.value] = definition.value(self.session)
            except ScriptError as error:
                self._report_all(error, sure=not self._doubt)

    def _loop(self, cmd: Command, certain: bool) -> None:
        loop, macros = cmd.arguments, self.session.macros.locals
        values = loop.values(self.session) if certain and loop.kind != "varlist" else []
        jumps = any(
            re.search(r"\b(?:continue|exit)\b", inner.text.value)
            for inner in Statement(cmd.text, cmd.body).walk()
        )
        with self._uncertain(jumps or not 0 < len(values) <= _MOST_ROUNDS):
            for value in values[:_MOST_ROUNDS] or [""]:
                macros[loop.name] = value
                self.block(cmd.body)
                self._repeated += len(cmd.body or ())
                if self._repeated > _MOST_REPEATED:
                    macros.clear()
                    break
        macros.pop(loop.name, None)

    def _rows(self, cmd: Command, certain: bool) -> None:
        for line in cmd.body or () if certain and cmd.arguments else ():
            try:
                typed_row(line.text, cmd.arguments)
            except ScriptError as error:
                self._report_all(error, sure=not re.search(r"[`$]", line.text.value))

    def _other_script(self, cmd: Command) -> None:
        source, shared = self._find_script(cmd.arguments[0]), cmd.declaration.name == "include"
        if source is None:
            self.note(cmd.text, "the script that this line runs was not found, and so is not checked.")
        path = source and Path(source.name).resolve()
        if (
            not source
            or not path
            or path in self._followed
            or len(self._scripts) > _DEEPEST_SCRIPT
            or path.suffix.lower() == ".sps"
        ):
            self.session.macros.globals.clear()
            if shared:
                self.session.macros.locals.clear()
            return
        self._followed.add(path)
        with nullcontext() if shared else self._own_frame():
            self.script(source)

    def _find_script(self, name: str) -> Source | None:
        """The script at its path or, if that is unknown or on another machine, beside the current one."""
        beside = self._scripts[-1].parent.resolve() / self.session.path(name).name
        for candidate in (name, str(beside)):
            with suppress(ShareError, OSError, ValueError):
                return read_script(script_path(self.session, candidate))
        return None

    @contextmanager
    def _own_frame(self) -> Iterator[None]:
        self.session.macros.frames.append(Frame())
        yield
        self.session.macros.frames.pop()

    @contextmanager
    def _uncertain(self, applies: bool = True) -> Iterator[None]:
        """For what may not run, or may run again: afterwards, the macros that it changed are unknown."""
        macros = self.session.macros
        before = [(known, dict(known)) for known in (macros.locals, macros.globals) if applies]
        self._doubt += applies
        yield
        self._doubt -= applies
        for known, earlier in before:
            for name in [name for name, value in known.items() if earlier.get(name) != value]:
                del known[name]
