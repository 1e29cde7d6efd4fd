"""Add-ons that find variables and files for a script: isvar and fs."""

from fnmatch import fnmatchcase

from sharestat.dsl.declarations.argument_kinds import WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.display.text import wrapped


@command(
    "isvar",
    "Programming",
    "Sort some names into those that are variables and those that are not.",
    "isvar age wealth\nkeep `r(varlist)'",
    arguments=WORDS,
)
def isvar(session: Session, cmd: Command) -> None:
    """The former are left in r(varlist), and the latter in r(badlist)."""
    found, absent = [], []
    for word in cmd.arguments:
        try:
            found += Varlist.parse(cmd.text.standing_for(word)).expand(session.data)
        except ShareError:
            absent.append(word)
    session.returned = {"varlist": " ".join(dict.fromkeys(found)), "badlist": " ".join(absent)}
    for lead, names in (("variables: ", found), ("not variables: ", absent)):
        if names:
            session.say(wrapped(" ".join(names), lead))


@command(
    "fs", "Files", "List the files that fit some patterns.", "fs *.dta", arguments=optional(WORDS), form="raw"
)
def fs(session: Session, cmd: Command) -> None:
    """Their names, in quotes and without their folders, are left in r(files)."""
    names = [
        entry.name
        for pattern in map(session.path, cmd.arguments or ["*"])
        for entry in sorted(pattern.parent.iterdir())
        if entry.is_file() and fnmatchcase(entry.name, pattern.name)
    ]
    session.returned = {"files": " ".join(f'"{name}"' for name in names)}
    session.say(wrapped(" ".join(names)))
