"""Running, checking and translating SPSS syntax."""

from __future__ import annotations

import re
import sys
from itertools import groupby
from pathlib import Path

from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.runtime.interpreter import execute, parsed
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.lines import Line
from sharestat.dsl.syntax.source import ScriptError, Source

_PYTHON_FRAMES = 10_000
_REMEDIES = {
    "`destring`": "Convert it with ALTER TYPE, or make codes of it with AUTORECODE.",
    "option replace": "Add /REPLACE to overwrite it.",
}
"""SPSS's words for the remedies that name a command or option of ours."""


def _compiled(source: Source, directory: Path) -> tuple[list[Line], list[Source]]:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _PYTHON_FRAMES))
    compiler = Compiler(directory)
    return compiler.compiled(source), compiler.sources


def run_syntax(session: Session, source: Source) -> None:
    """Run each command as a step of the session, up to the first that fails."""
    lines, sources = _compiled(source, session.directory)
    session.scripts += sources[1:]
    wanted = (line for line in lines if line.kind not in ("comment", "blank"))
    for origin, group in groupby(wanted, key=lambda line: line.origin):
        own = list(group)
        every = [one for line in own for one in line.walk()]
        for error in (line.error for line in every if line.error):
            raise error
        try:
            with session.step(origin):
                _echo(session, every)
                for statement in (line.statement() for line in own if line.runs):
                    with located(statement.text):
                        execute(
                            session, parsed(session, Expander(session).expand(statement.text), statement.body)
                        )
        except ScriptError as error:
            error.remedy = next((new for old, new in _REMEDIES.items() if old in error.remedy), error.remedy)
            raise


def _echo(session: Session, lines: list[Line]) -> None:
    """Show the later commands of a block, and the notes."""
    shown = {lines[0].origin}
    for line in lines:
        if session.echo and line.origin not in shown and line.kind in ("statement", "note"):
            session.write(f". {' '.join(line.origin.value.split())}")
            shown.add(line.origin)
        if line.kind == "note":
            session.note(line.text)


def check_syntax(source: Source) -> tuple[list[ScriptError], list[str]]:
    """The commands that will not run, and notes on what is skipped."""
    problems, notes = {}, dict[str, None]()
    for line in (one for outer in _compiled(source, Path())[0] for one in outer.walk()):
        error = line.error
        if line.kind == "note":
            notes[f"{line.origin.source.name}:{line.origin.line}: note: {line.text}"] = None
        elif line.kind == "statement" and line.text.split()[1:]:
            text = Line(re.sub(r"`(\w+)'", r"\1", line.text), line.origin).statement().text
            try:
                with located(text):
                    parse_command(text, body=None if line.body is None else ())
            except ScriptError as found:
                error = found
        if error:
            problems[
                error.place.source is not source, error.place.source.name, error.place.offsets[0], error.cause
            ] = error
    return [problems[key] for key in sorted(problems)], list(notes)


def translate_syntax(source: Source) -> str:
    """The ``.share`` script that `run_syntax` runs."""
    lines = _compiled(source, Path())[0]
    for error in (one.error for line in lines for one in line.walk() if one.error):
        raise error
    return (
        re.sub(r"\n{3,}", "\n\n", "\n".join(text for line in lines for text in line.written())).strip() + "\n"
    )
