"""Running, checking and translating SPSS syntax."""

from __future__ import annotations

import sys
from itertools import groupby
from pathlib import Path

from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.runtime.interpreter import execute
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.spss.calls import Call, Line, Remark, command_of, every_line, printed
from sharestat.dsl.spss.compiler import Compiler
from sharestat.engine.base.errors import ErrorKind
from sharestat.engine.syntax.source import ScriptError, Source

_PYTHON_FRAMES = 10_000
_REMEDIES: dict[ErrorKind, str] = {
    "type mismatch": "Convert it with ALTER TYPE, or make codes of it with AUTORECODE.",
    "file exists": "Add /REPLACE to overwrite it.",
}
"""SPSS's remedies, for the errors whose own would name a command or option of ours."""


def _compiled(source: Source, directory: Path) -> tuple[list[Line], list[Source]]:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _PYTHON_FRAMES))
    compiler = Compiler(directory)
    return compiler.compiled(source), compiler.sources


def _require_no_error(lines: list[Line]) -> None:
    for line in every_line(lines):
        if isinstance(line, Remark) and line.error:
            raise line.error


def run_syntax(session: Session, source: Source) -> None:
    """Run each command as a step of the session, up to the first that fails."""
    lines, sources = _compiled(source, session.directory)
    session.scripts += sources[1:]
    wanted = (line for line in lines if isinstance(line, Call) or line.kind in ("note", "error"))
    for origin, group in groupby(wanted, key=lambda line: line.origin):
        _require_no_error(own := list(group))
        try:
            with session.step(origin):
                _echo(session, own)
                for line in own:
                    if isinstance(line, Call):
                        execute(session, command_of(session, line.statement()))
        except ScriptError as error:
            error.remedy = _REMEDIES.get(error.kind, error.remedy)
            raise


def _echo(session: Session, lines: list[Line]) -> None:
    """Show the later commands of a block, and the notes."""
    shown = {lines[0].origin}
    for line in every_line(lines):
        is_note = isinstance(line, Remark) and line.kind == "note"
        if session.echo and line.origin not in shown and (is_note or isinstance(line, Call)):
            session.write(f". {' '.join(line.origin.value.split())}")
            shown.add(line.origin)
        if is_note and isinstance(line, Remark):
            session.note(line.text)


def check_syntax(source: Source) -> tuple[list[ScriptError], list[str]]:
    """The commands that will not run, and notes on what is skipped."""
    problems, notes = {}, dict[str, None]()
    for line in every_line(_compiled(source, Path())[0]):
        if isinstance(line, Remark) and line.kind == "note":
            notes[f"{line.origin.source.name}:{line.origin.line}: note: {line.text}"] = None
        if error := line.error if isinstance(line, Remark) else _fault(line):
            place = error.place
            problems[place.source is not source, place.source.name, place.offsets[0], error.cause] = error
    return [problems[key] for key in sorted(problems)], list(notes)


def _fault(line: Call) -> ScriptError | None:
    """Why one of the general commands would be refused. A loop's macro passes for a name."""
    if line.declaration or not line.name:
        return None
    text = line.origin.find(None).standing_for(str(line).replace("`", "").replace("'", ""))
    try:
        with located(line.origin):
            parse_command(text, body=None if line.body is None else ())
    except ScriptError as error:
        return error
    return None


def translate_syntax(source: Source) -> str:
    """The ``.share`` script that `run_syntax` runs."""
    _require_no_error(lines := _compiled(source, Path())[0])
    paragraphs = ("\n".join(own) for filled, own in groupby(printed(lines), key=bool) if filled)
    return "\n\n".join(paragraphs) + "\n"
