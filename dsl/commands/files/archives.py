"""Unpacking and making zip archives."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from sharestat.dsl.declarations.argument_kinds import FILE, WORDS, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.io.decoding import existing
from sharestat.engine.syntax.source import Text

_EXAMPLE = "save people, replace\nzipfile people.dta, saving(people.zip, replace)"


@command(
    "unzipfile",
    "Files",
    "Unpack a zip archive into the working folder.",
    _EXAMPLE + "\nunzipfile people.zip, replace",
    arguments=FILE,
    options=[Option("replace", "Overwrite files. Without it, those that exist are kept, with a note.")],
)
def unzipfile(session: Session, cmd: Command, *, replace: bool = False) -> None:
    """Nothing is unpacked if a name in the archive leads out of the folder, or the disk lacks the room."""
    path = session.reading(existing(_with_extension(cmd.arguments)))
    try:
        with zipfile.ZipFile(path) as archive:
            members = {_target(session, own.filename): own for own in archive.infolist() if not own.is_dir()}
            kept = [target for target in members if target.exists() and not replace]
            if sum(own.file_size for own in members.values()) > shutil.disk_usage(session.directory).free:
                raise ShareError(
                    f"the files in {path} do not fit on the disk", "Make room.", kind="cannot write"
                )
            for target in members.keys() - kept:
                target.parent.mkdir(parents=True, exist_ok=True)
                with whole_file(target, replace=True) as scratch, scratch.open("wb") as file:
                    shutil.copyfileobj(archive.open(members[target]), file)
    except (zipfile.BadZipFile, RuntimeError, EOFError, zlib.error) as error:
        remedy = "Unpack it with another program, and `use` its files."
        raise ShareError(f"{path} cannot be unpacked: {error}", remedy, kind="unsupported") from None
    session.say(f"{counted(len(members) - len(kept), 'file')} unpacked.")
    if kept:
        session.note(
            f"{counted(len(kept), 'file')} existed and stayed, such as {kept[0]}. `replace` overwrites."
        )


def _with_extension(path: Path) -> Path:
    return path if path.suffix or path.is_file() else Path(f"{path}.zip")


def _target(session: Session, name: str) -> Path:
    target = session.directory / PurePosixPath(name.replace("\\", "/"))
    if not target.resolve().is_relative_to(session.directory.resolve()):
        raise ShareError(
            f"the archive's file {name} lies outside the working folder", "Check where it came from."
        )
    return target


def _saving(text: Text) -> tuple[str, bool]:
    name, *options = text.split(",", 1)
    if options and options[0].value != "replace":
        raise options[0].error(f"saving() has no option {options[0]}", "Write: saving(name.zip, replace)")
    return name.unquoted(), bool(options)


@command(
    "zipfile",
    "Files",
    "Pack files and folders into a zip archive.",
    _EXAMPLE,
    arguments=WORDS,
    options=[
        Option("SAVing", "The archive.", Kind("filename [, replace]", _saving, is_file=True), required=True)
    ],
)
def zip_files(session: Session, cmd: Command, *, saving: tuple[str, bool]) -> None:
    """Names may have wildcards. Files keep their paths from the working folder."""
    target, base, files = _with_extension(session.path(saving[0])), session.directory.resolve(), {}
    for path in map(session.path, cmd.arguments):
        for found in [path] if path.exists() else sorted(path.parent.glob(path.name)) or [existing(path)]:
            for file in map(Path.resolve, sorted(found.rglob("*")) if found.is_dir() else [found]):
                if file.is_file() and file != target.resolve():
                    files[file] = file.relative_to(base if file.is_relative_to(base) else file.anchor)
    with (
        whole_file(target, replace=saving[1]) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        for file, name in files.items():
            archive.write(file, name)
    session.say(f"{counted(len(files), 'file')} packed in {target}.")
