"""Settings that change what commands do."""

from sharestat.dsl.declarations.argument_kinds import NUMBER, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError

_PERMANENTLY = Option("PERManently", "For the rest of this run, as always.")


@command(
    "set level",
    "Programming",
    "Set the usual confidence level, in percent.",
    "set level 90",
    arguments=NUMBER,
    options=[_PERMANENTLY],
)
def set_level(session: Session, cmd: Command, **_always: bool) -> None:
    if not 10 <= cmd.arguments <= 99.99:
        raise ShareError("the level must be from 10 to 99.99", "Give it in percent, as in: set level 90")
    session.level = cmd.arguments


@command(
    "set varabbrev",
    "Programming",
    "Allow or forbid abbreviated names of variables.",
    "set varabbrev off",
    arguments=choice("on", "off"),
    options=[_PERMANENTLY],
)
def set_varabbrev(session: Session, cmd: Command, **_always: bool) -> None:
    session.abbreviations = cmd.arguments == "on"


@command(
    "set type",
    "Programming",
    "Choose how a do-file stores new numbers.",
    "set type double",
    arguments=choice("float", "double"),
    options=[_PERMANENTLY],
)
def set_type(session: Session, cmd: Command, **_always: bool) -> None:
    """A do-file starts with float, as Stata does. A .share script stores doubles: see `set dialect`."""
    session.default_type = cmd.arguments
    if session.new_type != cmd.arguments:
        session.note("Numbers stay doubles here. `set dialect stata` stores them as a do-file does.")


@command(
    "set dialect",
    "Programming",
    "Follow the rules of a do-file, or of a .share script, from here on.",
    "set dialect stata",
    arguments=choice("stata", "share"),
)
def set_dialect(session: Session, cmd: Command) -> None:
    """In a do-file, variables have Stata's storage types, so that `generate` rounds to float, and data steps
    see all rows of stacked imputations at once. The setting ends with the script. `translate` puts it at the
    top of a translated do-file, which therefore keeps its numbers.
    """
    session.dialect = cmd.arguments
