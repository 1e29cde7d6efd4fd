"""Loops."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sharestat.dsl.commands.programming.flow import holds
from sharestat.dsl.declarations.argument_kinds import EXPRESSION, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.expand import Expander, macro_text
from sharestat.dsl.macros.store import words_of
from sharestat.dsl.runtime.interpreter import Flow, run_block
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, abbreviates, new_names, numlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.syntax.source import Text

_LISTS = ("LOCal", "GLObal", "VARlist", "NEWlist", "NUMlist")


class _Continue(BaseException):
    def __init__(self, leaves: bool) -> None:
        self.leaves = leaves


@dataclass(frozen=True)
class Loop:
    """A loop's macro, and what it runs over: ``words``, ``local``, ``global`` or ``varlist``."""

    name: str
    kind: str
    items: list[str] | Varlist

    def values(self, session: Session) -> list[str]:
        if isinstance(self.items, Varlist):
            return self.items.expand(session.data)
        macros = {"local": session.macros.locals, "global": session.macros.globals}.get(self.kind)
        return self.items if macros is None else words_of(macros.get(self.items[0], ""))


def _foreach(text: Text) -> Loop:
    match = re.fullmatch(r"(\w+)\s+(?:in\b|of\s+(\w+)\b)\s*(.*)", text.value, re.DOTALL)
    kinds = [kind.lower() for kind in _LISTS if match and abbreviates(match[2] or "", kind)]
    if not match or (match[2] and not kinds):
        remedy = "Write: foreach x in a b c {, or foreach x of local|global|varlist|newlist|numlist ... {"
        raise text.error("foreach needs a name and a list", remedy)
    kind, rest = "".join(kinds), text[match.start(3) :]
    if kind == "varlist":
        return Loop(match[1], kind, Varlist.parse(rest))
    if kind in ("local", "global"):
        if not re.fullmatch(r"\w+", rest.value):
            raise rest.error("the name of one macro is needed here", "Give it without quotes or $.")
        return Loop(match[1], kind, [rest.value])
    if kind == "numlist":
        return Loop(match[1], "words", list(map(macro_text, numlist(rest))))
    return Loop(match[1], "words", new_names(rest) if kind else words_of(rest.value))


def _forvalues(text: Text) -> Loop:
    if not (match := re.fullmatch(r"(\w+)\s*=\s*(.+)", text.value)):
        raise text.error("forvalues needs a name and a range", "Write, for example: forvalues i = 1/10 {")
    return Loop(match[1], "words", list(map(macro_text, numlist(text[match.start(2) :], rising=True))))


@contextmanager
def _looping(session: Session) -> Iterator[None]:
    session.state(Flow).loops += 1
    try:
        yield
    finally:
        session.state(Flow).loops -= 1


def _repeat(session: Session, cmd: Command, rounds: Iterable[object]) -> None:
    with _looping(session):
        for _ in rounds:
            try:
                run_block(session, cmd.body or ())
            except _Continue as jump:
                if jump.leaves:
                    break


@command(
    "foreach",
    "Programming",
    "Repeat commands for each item of a list.",
    "foreach v of varlist age poorhealth {\n    mean `v'\n}",
    arguments=Kind("name in words | name of local|global|varlist|newlist|numlist list", _foreach),
    form="raw",
    block="needed",
)
def foreach(session: Session, cmd: Command) -> None:
    loop, macros = cmd.arguments, session.macros.locals
    _repeat(session, cmd, (macros.update({loop.name: value}) for value in loop.values(session)))
    macros.pop(loop.name, None)


@command(
    "FORValues",
    "Programming",
    "Repeat commands for each number of a range.",
    "forvalues s = 1/2 {\n    mean age if sex == `s'\n}",
    arguments=Kind("name = first/last | first(step)last", _forvalues),
    form="raw",
    block="needed",
)
def forvalues(session: Session, cmd: Command) -> None:
    foreach(session, cmd)


@command(
    "while",
    "Programming",
    "Repeat commands while a condition holds.",
    "local i = 1\nwhile `i' <= 3 {\n    display `i++'\n}",
    arguments=EXPRESSION,
    form="raw",
    block="needed",
)
def while_(session: Session, cmd: Command) -> None:
    header = session.state(Flow).header
    assert header is not None
    header = header[header.value.find("while") + len("while") :]

    def rounds() -> Iterator[None]:
        condition = cmd.arguments
        while holds(session, condition):
            yield None
            condition = parse_expression(Expander(session).expand(header).strip())

    _repeat(session, cmd, rounds())


@command(
    "continue",
    "Programming",
    "Go on to a loop's next round.",
    "forvalues i = 1/3 {\n    if `i' == 2 continue\n    display `i'\n}",
    options=[Option("break", "Leave the loop.")],
)
def continue_(session: Session, _cmd: Command, *, break_: bool = False) -> None:
    if not session.state(Flow).loops:
        raise ShareError("continue is outside any loop", "Use `exit` to leave a script or program.")
    raise _Continue(break_)
