"""Text files, piece by piece. One that is written grows as the script runs, like a log."""

from collections.abc import Iterator
from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import FILE, NAME, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.display import Item, displayed, parse_display
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.io.decoding import read_text
from sharestat.engine.syntax.source import Text

_EXAMPLE = 'file open out using rows.txt, write replace\nfile write out "rows" _tab (_N) _n\nfile close out'


class Handles(dict[str, Path | Iterator[str]]):
    """The open files: the path of one to write, or the lines that are left of one to read."""

    def named(self, handle: str) -> Path | Iterator[str]:
        if handle not in self:
            raise unknown("file handle", handle, self, kind="unknown name")
        return self[handle]


def _handle_and_items(text: Text) -> tuple[str, list[Item]]:
    handle = text.words()[0]
    return valid_name(handle), parse_display(text[len(handle) :])


@command(
    "file open",
    "Programming",
    "Open a text file, to write or to read.",
    _EXAMPLE,
    arguments=NAME,
    using=FILE,
    options=[
        Option("Write", "Open it for `file write`."),
        Option("Read", "Open it for `file read`."),
        Option("Text", "It holds text, as always. What is written is UTF-8."),
        Option("replace", "Overwrite the file."),
        Option("append", "Add to the file."),
    ],
)
def file_open(
    session: Session, cmd: Command, *, replace: bool = False, append: bool = False, **modes: bool
) -> None:
    handles = session.state(Handles)
    if cmd.arguments in handles:
        raise ShareError(
            f"the file handle {cmd.arguments} is in use", "`file close` it first.", cmd.arguments
        )
    if ("read" in modes) == ("write" in modes):
        raise ShareError(
            "file open needs either read or write", "Give one of these options.", kind="unsupported"
        )
    if "read" in modes:
        text, notes = read_text(session.reading(cmd.using))
        for note in notes:
            session.note(note)
        handles[cmd.arguments] = iter(text.removesuffix("\n").split("\n") if text else ())
        return
    if replace and append:
        raise ShareError("replace and append exclude each other", "Give one of them.", "append")
    if not (append and cmd.using.is_file()):
        write_text(cmd.using, "", replace=replace)
    handles[cmd.arguments] = cmd.using.resolve()


@command(
    "file Write",
    "Programming",
    "Add text and values to an open file.",
    _EXAMPLE,
    arguments=Kind('handle "text" | (exp) | %format (exp) | _n | _tab ...', _handle_and_items),
    form="raw",
)
def file_write(session: Session, cmd: Command) -> None:
    handle, items = cmd.arguments
    path, text = session.state(Handles).named(handle), displayed(session, items, markup=False)[0]
    if not isinstance(path, Path):
        raise ShareError(f"{handle} is open for reading", "Open it with the option write.", handle)
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def _handle_and_macro(text: Text) -> list[str]:
    if len(words := text.words()) != 2:
        raise text.error("a handle and a macro's name are needed here", "Write: file read handle line")
    return [valid_name(word) for word in words]


@command(
    "file Read",
    "Programming",
    "Put the next line of an open file in a local macro.",
    _EXAMPLE + "\nfile open in_ using rows.txt, read\nfile read in_ line\nfile close in_",
    arguments=Kind("handle name", _handle_and_macro),
    form="raw",
)
def file_read(session: Session, cmd: Command) -> None:
    """r(eof) is 1 if no line was left. `macval(line)' gives the line without expanding macros in it."""
    handle, name = cmd.arguments
    if isinstance(lines := session.state(Handles).named(handle), Path):
        raise ShareError(f"{handle} is open for writing", "Open it with the option read.", handle)
    line = next(lines, None)
    session.macros.locals[name] = line or ""
    session.returned = {"eof": int(line is None)}


@command(
    "file close",
    "Programming",
    "Finish a text file, or _all of them.",
    _EXAMPLE,
    arguments=Kind("handle", str),
)
def file_close(session: Session, cmd: Command) -> None:
    handles = session.state(Handles)
    for handle in list(handles) if cmd.arguments == "_all" else [cmd.arguments]:
        handles.named(handle)
        del handles[handle]
