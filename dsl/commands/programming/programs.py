"""Programs, other scripts, and what is temporary within them."""

import re
import shutil
import weakref
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

from sharestat.dsl.commands.programming.macros import chosen
from sharestat.dsl.declarations.argument_kinds import NAME, STRING, WORDS, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import (
    Program,
    own_frame,
    read_script,
    run_source,
)
from sharestat.dsl.runtime.script_files import AdoPath, script_path
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Text

_BYABLE = Kind("recall|onecall", lambda text: choice("Recall", "Onecall").parse(text.split(",")[0]))


@command(
    "PRogram|PRogram DEfine",
    "Programming",
    "Define a command of your own, up to `end`.",
    "program by_sex\n    args outcome\n    mean `outcome', over(sex)\nend\nby_sex age",
    arguments=NAME,
    block="needed",
    options=[
        Option("Rclass", "What it stores with `return` becomes r()."),
        Option("Eclass", "It may use `ereturn`, as any program may."),
        Option("Nclass", "It stores nothing, which is the default."),
        Option("Sclass", "It may use `sreturn`, as any program may."),
        Option(
            "BYable",
            "It takes by:. With recall it runs once for each group, whose rows `marksample` marks; "
            "with onecall, once, with the variables in `_byvars'.",
            _BYABLE,
        ),
        Option("SORTpreserve", "The rows are in their earlier order afterwards."),
        Option("PROPerties", "Accepted for Stata's sake.", STRING, idle=True),
    ],
)
def program(
    session: Session,
    cmd: Command,
    *,
    rclass: bool = False,
    byable: str = "",
    sortpreserve: bool = False,
    **_usual: object,
) -> None:
    """Its arguments are the local macros `1', `2' and so on, and all are in `0'. See `args` and `syntax`."""
    if cmd.arguments in session.programs:
        remedy = f"Put `capture program drop {cmd.arguments}` before this."
        raise ShareError(
            f"program {cmd.arguments} is already defined", remedy, cmd.arguments, kind="name exists"
        )
    session.programs[cmd.arguments] = Program(cmd.body or (), session.dialect, rclass, byable, sortpreserve)


@command("PRogram drop", "Programming", "Remove programs.", "program drop _all", arguments=WORDS)
def program_drop(session: Session, cmd: Command) -> None:
    for name in chosen("program", cmd.arguments, session.programs):
        del session.programs[name]


def _ado_change(text: Text) -> tuple[str, str]:
    if not (match := re.fullmatch(r"(\+\+|\+|-)\s*(.+)", text.value)):
        raise text.error("adopath needs a sign and a folder", 'Write: adopath + "folder"')
    return match[1], text[match.start(2) :].unquoted()


@command(
    "adopath",
    "Programming",
    "Choose where a project's own .ado files are looked for.",
    'adopath + "programs"',
    arguments=optional(Kind("+ | ++ | - folder", _ado_change)),
    form="raw",
)
def adopath(session: Session, cmd: Command) -> None:
    """The working folder is always searched. + puts a folder after it, ++ before it, and - removes one. A
    command that is built in comes before any file.
    """
    path = session.state(AdoPath)
    if cmd.arguments is None:
        session.say("\n".join(map(str, (*path.before, ".", *path.after))))
        return
    sign, folder = cmd.arguments[0], session.path(cmd.arguments[1]).resolve()
    path.before = [folder] * (sign == "++") + [own for own in path.before if own != folder]
    path.after = [own for own in path.after if own != folder] + [folder] * (sign == "+")


@command(
    "sysdir set",
    "Programming",
    "Name one of Stata's folders, such as PERSONAL, and look for .ado files in it.",
    'sysdir set PERSONAL "programs"',
    arguments=Kind("NAME folder", lambda text: ("+", text[len(text.words()[0]) :].unquoted())),
    form="raw",
)
def sysdir_set(session: Session, cmd: Command) -> None:
    adopath(session, cmd)


def _script_call(text: Text) -> tuple[str, str]:
    name = text.words()[0]
    if nostop := re.search(r",\s*nostop$", text.value):
        raise text[nostop.start() :].error(
            "nostop is not supported", "Put `capture` before what may fail.", kind="unsupported"
        )
    return name.unquoted(), text.value[len(name) :].strip()


SCRIPT = Kind("filename [arguments]", _script_call, is_file=True)
_EXAMPLE = 'if fileexists("prepare.do") {} prepare.do'


@command(
    "do",
    "Programming",
    "Run another script, with local macros of its own.",
    _EXAMPLE.format("do"),
    arguments=SCRIPT,
    form="raw",
)
def do(session: Session, cmd: Command) -> None:
    name, arguments = cmd.arguments
    source = read_script(session.reading(script_path(session, name)))
    with own_frame(session, arguments):
        run_source(session, source)


@command(
    "RUn",
    "Programming",
    "Run another script without printing.",
    _EXAMPLE.format("run"),
    arguments=SCRIPT,
    form="raw",
)
def run(session: Session, cmd: Command) -> None:
    session.quiet = True
    do(session, cmd)


@command(
    "include",
    "Programming",
    "Run another script with this one's local macros.",
    _EXAMPLE.format("include"),
    arguments=SCRIPT,
    form="raw",
)
def include(session: Session, cmd: Command) -> None:
    name, arguments = cmd.arguments
    if arguments:
        raise ShareError(
            "include takes no arguments", "Use `do`, or quote a name that has spaces.", arguments
        )
    run_source(session, read_script(session.reading(script_path(session, name))))


@command(
    "preserve",
    "Programming",
    "Set the data and design aside, for `restore`.",
    "preserve\nkeep if sex == 1\nrestore",
)
def preserve(session: Session, cmd: Command) -> None:
    """This copies nothing. The data come back by themselves when the script or program ends."""
    if session.frames.current in session.macros.frame.preserved:
        raise cmd.text.error("the data are already preserved", "`restore` them first.").coded(621)
    session.macros.frame.preserved[session.frames.current] = session.snapshot


@command(
    "restore",
    "Programming",
    "Bring back the preserved data and design.",
    "preserve\nkeep if sex == 1\nrestore",
    options=[
        Option("not", "Keep the current data, and forget the preserved ones."),
        Option("PREServe", "Keep them preserved."),
    ],
)
def restore(session: Session, cmd: Command, *, not_: bool = False, preserve: bool = False) -> None:
    preserved, name = session.macros.frame.preserved, session.frames.current
    if name not in preserved:
        raise cmd.text.error("there is nothing to restore", "`preserve` the data first.").coded(622)
    if not not_:
        session.snapshot = preserved[name]
    if not preserve:
        del preserved[name]


def temporary_name(session: Session) -> str:
    """A name that is free, and whose variable, scalar or matrix goes when the script or program ends."""
    name = ""
    while not name or name in session.data:
        name = f"__{session.macros.temporaries:06}"
        session.macros.temporaries += 1

    def forget() -> None:
        session.scalars.pop(name, None)
        session.matrices.pop(name, None)
        session.frames.others.pop(name, None)
        if name in session.data:
            session.data = session.data.drop([name])

    session.macros.frame.endings.append(forget)
    return name


@command(
    "tempvar|tempname",
    "Programming",
    "Put names for temporary variables, scalars or matrices in macros.",
    "tempvar old\ngenerate `old' = age >= 80",
    arguments=WORDS,
    form="raw",
)
def tempvar(session: Session, cmd: Command) -> None:
    session.macros.locals.update({name: temporary_name(session) for name in cmd.arguments})


@command(
    "tempfile",
    "Programming",
    "Put names for temporary files in macros.",
    "tempfile copy\nsave `copy'",
    arguments=WORDS,
    form="raw",
)
def tempfile(session: Session, cmd: Command) -> None:
    """The files go when the script or program ends."""
    folder = Path(mkdtemp(prefix="sharestat-"))
    remove = weakref.finalize(session, partial(shutil.rmtree, folder, ignore_errors=True))

    def forget() -> None:
        remove()
        session.inputs[:] = [path for path in session.inputs if path.parent != folder]

    session.macros.frame.endings.append(forget)
    session.macros.locals.update(
        {name: f"{folder.as_posix()}/{i}.dta" for i, name in enumerate(cmd.arguments)}
    )
