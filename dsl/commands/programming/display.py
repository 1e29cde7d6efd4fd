"""Printing text and the values of expressions."""

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.macros.display import displayed, parse_display
from sharestat.dsl.runtime.session import Session


@command(
    "DIsplay",
    "Programming",
    "Print text and the values of expressions.",
    'display "Rows: " %9.0fc _N',
    arguments=Kind('"text" | exp | %format exp ...', parse_display, optional=True),
    form="raw",
)
def display(session: Session, cmd: Command) -> None:
    """A variable stands for its first row. _newline, _column(#), _skip(#), _dup(#), _char(#) and _continue
    place the text. Styles such as `as text` and SMCL's markup are accepted, and print plainly.
    """
    text, continues = displayed(session, cmd.arguments or [])
    session.say(text, end="" if continues else "\n")
