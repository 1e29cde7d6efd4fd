"""Copying and removing files, and making folders."""

import shutil

from sharestat.dsl.commands.files.use_and_save import REPLACE
from sharestat.dsl.declarations.argument_kinds import FILE, FILES
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.io.decoding import existing
from sharestat.engine.io.files import local


@command("erase|rm", "Files", "Remove a file.", "save scratch, replace\nerase scratch.dta", arguments=FILE)
def erase(session: Session, cmd: Command) -> None:
    """It takes one file, with its extension; wildcards and folders are not taken."""
    del session
    existing(cmd.arguments).unlink()


@command("mkdir", "Files", "Make a folder.", "capture mkdir results", arguments=FILE)
def mkdir(session: Session, cmd: Command) -> None:
    """The folder above it must exist."""
    del session
    if cmd.arguments.exists():
        raise cmd.text.error(f"{cmd.arguments} already exists", "Put `capture` before mkdir.").coded(693)
    cmd.arguments.mkdir()


@command(
    "copy",
    "Files",
    "Copy a file.",
    "save people, replace\ncopy people.dta backup.dta, replace",
    arguments=FILES,
    options=[
        REPLACE,
        Option("Binary", "Copy byte for byte, as is always done."),
        Option("PUBlic", "Accepted for Stata's sake; the copy has the usual permissions.", idle=True),
    ],
)
def copy(session: Session, cmd: Command, *, replace: bool = False, **_always: bool) -> None:
    """Write the file, then its new name or a folder. Web addresses are refused."""
    if len(cmd.arguments) != 2:
        raise ShareError("copy needs two names", "Write: copy from to. Put quotes around names with spaces.")
    source, target = map(local, cmd.arguments)
    session.reading(existing(source))
    with whole_file(target / source.name if target.is_dir() else target, replace=replace) as scratch:
        shutil.copyfile(source, scratch)
