"""Help on commands, topics and functions."""

from sharestat.dsl.declarations.argument_kinds import WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.declarations.help_pages import overview, pages_on, subjects
from sharestat.dsl.declarations.help_search import matching_pages
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import nearest
from sharestat.engine.result.display.text import wrapped

_MOST_SHOWN, _NAME_WIDTH = 20, 20


@command(
    "Help",
    "Output",
    "List the commands, or explain a command, a topic or a function.",
    "help calibrate\nhelp missing\nhelp inlist()",
    arguments=optional(WORDS),
    form="raw",
)
def help_(session: Session, cmd: Command) -> None:
    subject = " ".join(cmd.arguments or ()).split(",")[0].strip()
    if pages := pages_on(subject) if subject else [overview()]:
        session.say("\n\n".join(pages))
        return
    guess = nearest(subject, subjects())  # asking about one of Stata's other topics must not stop a script
    hint = f"Did you mean {guess}?" if guess else f"Try `search {subject}`."
    session.note(f"There is no help on {subject}. {hint}")


@command(
    "search|findit",
    "Output",
    "Find the commands, topics and functions whose help has some words.",
    "search median",
    arguments=WORDS,
    form="raw",
)
def search(session: Session, cmd: Command) -> None:
    """It looks only through sharestat's own help."""
    words = " ".join(cmd.arguments).split(",")[0].split()
    pages = matching_pages(words) if words else []
    for page in pages[:_MOST_SHOWN]:
        if len(page.name) >= _NAME_WIDTH:
            session.say(wrapped(page.name))
        session.say(
            wrapped(page.summary, (page.name if len(page.name) < _NAME_WIDTH else "").ljust(_NAME_WIDTH))
        )
    if len(pages) > _MOST_SHOWN:
        session.say(f"... and {len(pages) - _MOST_SHOWN} more. A further word narrows the search.")
    elif not pages:
        session.say(f"Nothing in the help has {' and '.join(words) or 'that'}. `help` lists the commands.")
