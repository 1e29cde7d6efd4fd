"""Running scripts: text → statements → macro expansion → typed commands → engine calls → results."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import TEXT, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Declaration
from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.macros.store import Frame, quoted, words_of
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.runtime.stored_results import returned_by
from sharestat.dsl.syntax.blocks import Statement, blocks
from sharestat.dsl.syntax.dialects import RUNNERS, Dialect, dialect_of
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.variables import ABBREVIATIONS
from sharestat.engine.io.decoding import decode, read_bytes
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Source, Text

DEEPEST_RUN = 200
"""How many blocks, programs and scripts may be running inside one another."""
_PYTHON_FRAMES = 50 * DEEPEST_RUN
_ENCODING_LINE = re.compile(rb"\s*(?:\*+|//)\s*Encoding:\s*([-\w]+)", re.IGNORECASE)


class Exit(BaseException):
    """``exit``, on its way to the end of the script or program."""


@dataclass
class Flow:
    depth: int = 0
    loops: int = 0
    """How many loops are running in the current script or program."""
    declined: bool = False
    """Whether the last ``if`` was false, so that its ``else`` runs."""
    header: Text | None = None
    """The statement that is starting, with its macros, which ``while`` expands again in each round."""


@dataclass(frozen=True)
class Program:
    body: tuple[Statement, ...]
    returns: bool
    """Whether what it stores with ``return`` becomes ``r()``."""
    dialect: Dialect


def read_script(path: Path, encoding: str | None = None) -> Source:
    """A script's text, with plain line ends.

    A byte-order mark decides its encoding, then ``encoding``, then a first line ``* Encoding: NAME.``
    """
    raw = read_bytes(path)
    if not encoding and (line := _ENCODING_LINE.match(raw)):
        with suppress(ShareError):  # an editor may have saved it in another, and left the line
            if line[1].lower() in (b"utf-8", b"utf8") or not _is_utf8(raw):
                return Source(str(path), decode(raw, line[1].decode(), str(path))[0].rstrip("\x1a"))
    text, guessed = decode(raw, encoding, str(path))
    note = (
        f"{path} is not in UTF-8, and was read as Latin-1 (Windows-1252). If letters look wrong, or text "
        "fails to match, give its encoding with --encoding or in a first line such as: * Encoding: cp1250."
    )
    return Source(str(path), text.rstrip("\x1a"), (note,) if guessed else ())


def _is_utf8(raw: bytes) -> bool:
    return raw.decode("utf-8", "ignore").encode() == raw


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
        if frame.preserved:
            session.snapshot = frame.preserved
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
    return parse_command(
        text, body=body, programs=lambda name: program_call(name) if name in session.programs else None
    )


def program_call(name: str) -> Declaration:
    """The declaration under which a script's own program runs."""

    def call(session: Session, cmd: Command) -> None:
        called: Program = session.programs[name]
        arguments = cmd.arguments.value if cmd.arguments else ""
        with speaking(session, called.dialect), own_frame(session, arguments) as frame, suppress(Exit):
            run_block(session, called.body)
        if called.returns:
            session.returned = frame.returns

    return Declaration(name, "Programs", "", "", call, optional(TEXT), form="raw")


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
    declaration = cmd.declaration
    if cmd.inner:  # hand on what earlier prefixes set
        inner = replace(cmd.inner, by=cmd.by, only=cmd.only, unweighted=cmd.unweighted, svy=cmd.svy)
        cmd = replace(cmd, inner=inner)
    else:
        check_prefixes(cmd)
    cmd = cmd.resolved(session)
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
    declaration, place = cmd.declaration, cmd.text.find(None)
    if cmd.by and not declaration.by:
        raise place.error(f"{declaration.name} cannot be combined with by", "Run it without.").unsupported()
    if (cmd.unweighted or cmd.svy is not None) and not declaration.estimation:
        remedy = f"Run it without {'unweighted:' if cmd.unweighted else 'svy:'}."
        raise place.error(f"{declaration.name} is not an estimation command", remedy).unsupported()


def script_path(session: Session, name: str) -> Path:
    """The file that ``do`` means: a name without an extension may be a .do or a .share file."""
    path = session.path(name)
    candidates = [path] if path.suffix else [Path(f"{path}.do"), Path(f"{path}.share"), path]
    if not (found := [candidate for candidate in candidates if candidate.is_file()]):
        raise ShareError(
            f"file {candidates[0]} not found",
            "Paths start from the working folder.",
            name,
            kind="file not found",
        )
    return found[0]
