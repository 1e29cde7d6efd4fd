"""Writing a text file piece by piece. Like a log, it grows as the script runs."""

from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import FILE, NAME, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.display import Item, displayed, parse_display
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.syntax.source import Text

_EXAMPLE = 'file open out using rows.txt, write replace\nfile write out "rows" _tab (_N) _n\nfile close out'


class Handles(dict[str, Path]):
    """The open files."""

    def named(self, handle: str) -> Path:
        if handle not in self:
            raise unknown("file handle", handle, self)
        return self[handle]


def _handle_and_items(text: Text) -> tuple[str, list[Item]]:
    handle = text.words()[0]
    return valid_name(handle), parse_display(text[len(handle) :])


@command(
    "file open",
    "Programming",
    "Start a text file.",
    _EXAMPLE,
    arguments=NAME,
    using=FILE,
    options=[
        Option("Write", "Files are opened for writing only.", required=True),
        Option("Text", "They hold text, in UTF-8."),
        Option("replace", "Overwrite the file."),
        Option("append", "Add to the file."),
    ],
)
def file_open(
    session: Session, cmd: Command, *, replace: bool = False, append: bool = False, **_: bool
) -> None:
    handles = session.state(Handles)
    if cmd.arguments in handles:
        raise ShareError(
            f"the file handle {cmd.arguments} is in use", "`file close` it first.", cmd.arguments
        )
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
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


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
