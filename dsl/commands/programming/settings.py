"""Settings."""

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
