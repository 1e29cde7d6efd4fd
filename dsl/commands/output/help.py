"""Help on commands."""

from sharestat.dsl.declarations.argument_kinds import WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command, command_names, find
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import nearest


@command(
    "Help",
    "Output",
    "List the commands, or explain one.",
    "help calibrate",
    arguments=optional(WORDS),
    form="raw",
)
def help_(session: Session, cmd: Command) -> None:
    from sharestat.dsl.declarations.help_pages import help_text, overview, translated_overview

    if not cmd.arguments:
        session.say(overview())
        return
    if cmd.arguments == ["spss"]:
        session.say(translated_overview())
        return
    words, names = " ".join(cmd.arguments), command_names()
    if found := find(tuple(cmd.arguments)):
        session.say(help_text(found[0]))
    if family := [name for name in names if name.startswith(f"{words} ")]:
        session.say(f"\nSee also: {', '.join(family)}")
    elif not found:  # asking about one of Stata's other topics must not stop a script
        guess = nearest(words, names)
        hint = f"Did you mean {guess}?" if guess else "Try `help`."
        session.note(f"There is no help on {words}. {hint}")
