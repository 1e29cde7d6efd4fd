"""Running scripts: text → statements → macro expansion → typed commands → engine calls → results."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from sharestat.dsl.declarations.argument_kinds import TEXT, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import BLOCK, parse_command
from sharestat.dsl.declarations.declare import Declaration
from sharestat.dsl.declarations.slips import with_comma_remedy
from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.macros.store import Frame, quoted, words_of
from sharestat.dsl.runtime.locating import located
from sharestat.dsl.runtime.script_files import ado_file
from sharestat.dsl.runtime.script_files import read_script as read_script
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_results import returned_by
from sharestat.dsl.syntax.blocks import Statement, blocks
from sharestat.dsl.syntax.dialects import RUNNERS, Dialect, dialect_of
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.ordering import is_sorted, sort_rows
from sharestat.engine.data.stacked import mark_of
from sharestat.engine.expressions.variables import ABBREVIATIONS
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import ScriptError, Source, Text
from sharestat.engine.transform.lags import with_shifted

DEEPEST_RUN = 200
"""How many blocks, programs and scripts may be running inside one another."""
_PYTHON_FRAMES = 50 * DEEPEST_RUN
_READING_TOPICS = ("Describing data", "Estimates", "Tables")


class Exit(BaseException):
    """``exit``, on its way to the end of the script or program."""


@dataclass
class Program:
    body: tuple[Statement, ...]
    dialect: Dialect
    returns: bool = False
    """Whether what it stores with ``return`` becomes ``r()``."""
    byable: str = ""
    keeps_order: bool = False
    helpers: dict[str, Program] = field(default_factory=dict)
    """The programs of its .ado file."""


@dataclass
class Flow:
    programs: list[Program] = field(default_factory=list)
    """Those that are running."""
    depth: int = 0
    loops: int = 0
    """How many loops are running in the current script or program."""
    declined: bool = False
    """Whether the last ``if`` was false, so that its ``else`` runs."""
    header: Text | None = None
    """The statement that is starting, with its macros, which ``while`` expands again in each round."""


def run_file(
    session: Session, path: Path, arguments: Sequence[str] = (), encoding: str | None = None
) -> None:
    """Run a ``.share``, ``.do`` or ``.sps`` file with local macros of its own."""
    source = read_script(path, encoding)
    with own_frame(session, " ".join(map(quoted, arguments))):
        run_source(session, source)


def run_source(session: Session, source: Source) -> None:
    """Run a script with the current local macros, up to its end or ``exit``."""
    try:
        _run(session, source)
    except Exit:
        return


def run_text(session: Session, text: str, name: str = "<input>") -> None:
    """Run typed text, keeping local macros for the next. ``exit`` raises `Exit`."""
    _run(session, Source(name, text))


def _run(session: Session, source: Source) -> None:
    if not any(source.name == other.name and source.content == other.content for other in session.scripts):
        session.scripts.append(source)
    for note in source.notes:
        session.note(note)
    with speaking(session, dialect_of(source.name)):
        if run_dialect := RUNNERS.get(Path(source.name).suffix.lower()):
            run_dialect(session, source)
            return
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _PYTHON_FRAMES))
        run_block(session, blocks(source), outermost=True)


@contextmanager
def speaking(session: Session, dialect: Dialect | None) -> Iterator[None]:
    """Follow a dialect's rules for a while. Text that has none of its own keeps, or sets, the current one."""
    earlier, session.dialect = session.dialect, dialect or session.dialect
    try:
        yield
    finally:
        session.dialect = earlier if dialect else session.dialect


@contextmanager
def own_frame(session: Session, arguments: str) -> Iterator[Frame]:
    """Fresh local macros for a script or program. At its end, what was temporary goes."""
    frame, flow = Frame({"0": arguments}), session.state(Flow)
    frame.set_positional(words_of(arguments))
    session.macros.frames.append(frame)
    loops, flow.loops = flow.loops, 0
    try:
        yield frame
    finally:
        flow.loops = loops
        session.macros.frames.pop()
        for name, preserved in frame.preserved.items():
            if name == session.frames.current:
                session.snapshot = preserved
            elif name in session.frames.others:
                session.frames.others[name] = preserved
        for ending in frame.endings:
            ending()


def run_block(session: Session, statements: Iterable[Statement], *, outermost: bool = False) -> None:
    """Run statements, each as a step of its own."""
    flow = session.state(Flow)
    if flow.depth >= DEEPEST_RUN:
        cause = f"more than {DEEPEST_RUN} scripts, programs and blocks are running inside one another"
        raise session.entry.text.error(cause, "Check for one that calls itself without end.").unsupported()
    flow.depth += 1
    try:
        for statement in statements:
            _run_statement(session, statement, outermost)
    finally:
        flow.depth -= 1


def _run_statement(session: Session, statement: Statement, outermost: bool) -> None:
    flow = session.state(Flow)
    if statement.text.value.split(maxsplit=1)[:1] == ["else"] and not flow.declined:
        return
    flow.header = statement.text
    setting = ABBREVIATIONS.set(session.abbreviations)
    try:
        with located(statement.text):
            text = Expander(session).expand(statement.text).strip()
            if statement.body is None and (not text or text.value.startswith(("*", "//"))):
                return
            cmd = parsed(session, text, statement.body)
        if cmd.declaration is BLOCK:
            run_block(session, cmd.body or (), outermost=outermost)
            return
        # Inside loops and programs, only the commands that work on data are echoed and listed.
        with session.step(
            text if statement.body is None else statement.text or text,
            minor=not outermost and cmd.innermost.declaration.topic == "Programming",
        ):
            execute(session, cmd)
    finally:
        ABBREVIATIONS.reset(setting)


def parsed(session: Session, text: Text, body: tuple[Statement, ...] | None = None) -> Command:
    """A command, which may be one of the session's programs."""
    return parse_command(text, body=body, programs=partial(_program_named, session))


def _program_named(session: Session, name: str) -> Declaration | None:
    """The declaration under which a script's own program runs. An .ado file is read at its first use."""
    running = session.state(Flow).programs
    program = (running[-1].helpers.get(name) if running else None) or session.programs.get(name)
    if program is None and (path := ado_file(session, name)):
        program = session.programs[name] = _load_ado(session, name, path)
    if program is None:
        return None
    by: Literal["each", "within"] | None = {"recall": "each", "onecall": "within"}.get(program.byable)  # type: ignore[assignment]
    return Declaration(name, "Programs", "", "", partial(_call, program), optional(TEXT), by=by, form="raw")


def _load_ado(session: Session, name: str, path: Path) -> Program:
    """The file's other programs are seen only by its own, as in Stata."""
    others, session.programs, quiet = session.programs, {}, session.quiet
    session.quiet = True
    try:
        run_file(session, session.reading(path))
    finally:
        defined, session.programs, session.quiet = session.programs, others, quiet
    if name not in defined:
        raise ShareError(f"{path} does not define the program {name}", f"It needs: program {name}", name)
    for program in defined.values():
        program.helpers = defined
    return defined[name]


def _call(program: Program, session: Session, cmd: Command) -> None:
    running, arguments = session.state(Flow).programs, cmd.arguments.value if cmd.arguments else ""
    order = _rows_put_back(session) if program.keeps_order else nullcontext()
    running.append(program)
    try:
        with (
            order,
            speaking(session, program.dialect),
            own_frame(session, arguments) as frame,
            suppress(Exit),
        ):
            frame.by, frame.only = cmd.by, cmd.only
            frame.locals |= {"_byvars": " ".join(cmd.by)} if cmd.by else {}
            run_block(session, program.body)
    finally:
        running.pop()
    if program.returns:
        session.returned = frame.returns


@contextmanager
def _rows_put_back(session: Session) -> Iterator[None]:
    """``sortpreserve``: afterwards, the rows are in their earlier order."""
    name, sorted_by = f"{HIDDEN}order {len(session.macros.frames)}", session.data.sorted_by
    session.data = session.data.assign({name: np.arange(len(session.data), dtype=float)})
    try:
        yield
    finally:
        if name in (data := session.data):
            data = sort_rows(data, [name]).drop([name])
            still = all(own in data for own in sorted_by) and is_sorted(data, sorted_by)
            session.data = replace(data, sorted_by=sorted_by if still else ())


def execute(session: Session, cmd: Command) -> None:
    """Run a command within the current step. Prefixes call this for their inner command."""
    for result in results_of(session, cmd):
        session.emit(result)


def results_of(session: Session, cmd: Command) -> list[Result]:
    """Run a command, and give its results without reporting them."""
    if session.observer:
        return session.observer(cmd, lambda: _results_of(session, cmd))
    return _results_of(session, cmd)


def _results_of(session: Session, cmd: Command) -> list[Result]:
    if cmd.inner:  # hand on what earlier prefixes set
        inner = replace(cmd.inner, by=cmd.by, only=cmd.only, unweighted=cmd.unweighted, svy=cmd.svy)
        cmd = replace(cmd, inner=inner)
    else:
        check_prefixes(cmd)
    with _shifted_variables(session, cmd):
        return _handled(session, cmd)


@contextmanager
def _shifted_variables(session: Session, cmd: Command) -> Iterator[None]:
    """While a command that only reads the data runs, ``L.x`` in its list of variables is a column."""
    listed = cmd.arguments if cmd.declaration.topic in _READING_TOPICS else None
    if isinstance(listed, Text):  # a list that may have factor variables too
        with suppress(ScriptError):
            listed = Varlist.parse(listed)
    if names := listed.shifted(session.data) if isinstance(listed, Varlist) else []:
        stacked = mark_of(session.data)
        session.data = with_shifted(session.data, names, [stacked.variable] if stacked else [])
    try:
        yield
    finally:
        if names:
            session.data = session.data.drop(name for name in names if name in session.data)


def _handled(session: Session, cmd: Command) -> list[Result]:
    declaration = cmd.declaration
    try:
        cmd = cmd.resolved(session)
    except ScriptError as error:
        raise with_comma_remedy(error, declaration, cmd.text) from None
    if session.level != 95 and not cmd.inner:
        usual = {o: session.level for o in declaration.options if o.setting == "level"}
        cmd = replace(cmd, options=usual | dict(cmd.options))
    returned = session.returned
    outcome = declaration.handler(session, cmd, **cmd.keywords)
    results: list[Result] = [outcome] if isinstance(outcome, Result) else list(outcome or ())
    if declaration.estimation and results and results[0].joint:
        session.estimates = results[0]
        session.estimated |= {"cmd": declaration.name, "cmdline": cmd.text.value}
    if results and session.returned is returned:
        session.returned = returned_by(results[0])
    return results


def check_prefixes(cmd: Command) -> None:
    """Refuse ``by:``, ``svy:`` or ``unweighted:`` before a command that does not take it."""
    if not (cmd.by or cmd.unweighted or cmd.svy is not None):
        return
    declaration, place = cmd.declaration, cmd.text.find(None)
    if cmd.by and not declaration.by:
        raise place.error(f"{declaration.name} cannot be combined with by", "Run it without.").unsupported()
    if (cmd.unweighted or cmd.svy is not None) and not declaration.estimation:
        remedy = f"Run it without {'unweighted:' if cmd.unweighted else 'svy:'}."
        raise place.error(f"{declaration.name} is not an estimation command", remedy).unsupported()
