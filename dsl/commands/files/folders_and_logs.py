"""The working folder, and logs."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import FILE, NAME, STRING, WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.whole_files import write_text


@command(
    "cd|chdir",
    "Files",
    "Change the folder that paths start from.",
    "cd .",
    arguments=optional(replace(STRING, usage="folder")),
    form="raw",
)
def cd(session: Session, cmd: Command) -> None:
    folder = session.path(cmd.arguments or "~")
    if not folder.is_dir():
        foreign = re.match(r"[A-Za-z]:|\\\\", cmd.arguments or "")
        remedy = "This is a Windows path: change it for this machine." if foreign else "Check the path."
        raise cmd.text.find(cmd.arguments).error(f"folder {cmd.arguments} does not exist", remedy).coded(170)
    session.directory = folder
    pwd(session, cmd)


@command("pwd", "Files", "Print the folder that paths start from.", "pwd")
def pwd(session: Session, _cmd: Command) -> None:
    session.say(str(session.directory.resolve()))


@dataclass
class Log:
    """A log grows as the script runs, so that it tells what happened before an error."""

    path: Path
    name: str
    paused: bool = False

    def write(self, text: str) -> None:
        if text and not self.paused:
            with self.path.open("a", encoding="utf-8", errors="replace") as file:
                file.write(text)


@command(
    "log",
    "Files",
    "Copy all output to a text file; with no file, list the open logs.",
    "log using run.log, replace\nmean age\nlog close",
    using=optional(FILE),
    options=[
        Option("replace", "Overwrite the file."),
        Option("APPend", "Add to the file."),
        Option("name", "A name for this log, so that several can be open.", NAME),
        Option("Text", "Plain text, as always."),
        Option("Smcl", "Plain text too, in a .smcl file."),
        Option("NOMSG", "No message, as always."),
    ],
)
def log(session: Session, cmd: Command, *, name: str = "", **flags: bool) -> None:
    if cmd.using is None:
        session.say("\n".join(f"{own.name} {own.path}".strip() for own in session.logs) or "No log is open.")
        return
    if any(own.name == name for own in session.logs):
        raise cmd.text.error("this log is already open", "Put `capture log close` before this.").coded(604)
    path = cmd.using if cmd.using.suffix else Path(f"{cmd.using}.{'smcl' if 'smcl' in flags else 'log'}")
    if not ("append" in flags and path.is_file()):
        write_text(path, "", replace="replace" in flags)
    session.logs.append(Log(path.resolve(), name))


@command(
    "log Close",
    "Files",
    "Close a log, or with _all every log.",
    "capture log close",
    arguments=optional(WORDS),
)
@command("log OFf", "Files", "Pause a log.", "capture log off", arguments=optional(WORDS))
@command("log on", "Files", "Resume a log.", "capture log on", arguments=optional(WORDS))
def log_change(session: Session, cmd: Command) -> None:
    names = cmd.arguments or [""]
    logs = [own for own in session.logs if own.name in names or names == ["_all"]]
    if not logs and names != ["_all"]:
        raise cmd.text.error("no such log is open", "Put `capture` before this.").coded(606)
    for own in logs:
        own.paused = cmd.declaration.name != "log on"
        if cmd.declaration.name == "log close":
            session.logs.remove(own)
