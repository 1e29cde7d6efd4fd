"""SHARE's missing codes."""

from sharestat.dsl.declarations.argument_kinds import VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import counted, listing
from sharestat.engine.report.text import wrapped
from sharestat.engine.surveys.share.missing_codes import decode_missing


@command(
    "sharemissing",
    "Surveys",
    "Turn SHARE's missing codes into labelled missing values.",
    "sharemissing",
    arguments=optional(VARLIST),
    options=[Option("force", "Convert small codes in variables that have true negative values too.")],
)
def sharemissing(session: Session, cmd: Command, *, force: bool = False) -> None:
    """Don't know (-1, -9999991) becomes .a, refusal (-2, -9999992) .b, and -3, -4, -5, -7 and -9 become
    .c to .g; -91 to -99 become .h to .p. Each keeps its label. The default is every variable.
    """
    session.data, changed, notes = decode_missing(session.data, cmd.arguments or (), force=force)
    where = listing(f"{name} {number:,}" for name, number in changed.items())
    session.say(
        wrapped(f"({counted(sum(changed.values()), 'code')} made missing{': ' if where else ''}{where})")
    )
    for note in notes:
        session.note(note)
