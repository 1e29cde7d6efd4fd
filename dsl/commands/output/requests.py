"""Commands for Stata's tables and graphs, which never stop a script.

What cannot be made is skipped with its reason, and its file is listed when the run ends. An option that only
changes the look gets a note; one that would change a number is a reason to skip.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import TEXT, Kind, number, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_standard
from sharestat.dsl.declarations.declare import Declaration, Option
from sharestat.dsl.declarations.unavailable import Skipped
from sharestat.dsl.declarations.unwritten import Unwritten, files_named
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.syntax.lists import abbreviates
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import ScriptError, Text

_OPTION = re.compile(r"[\s,]*(\w+)\s*")


def valued(spelling: str, usage: str, explanation: str) -> Option:
    """An option whose text its command reads."""
    return Option(spelling, explanation, Kind(usage, TEXT.parse))


@dataclass
class Options:
    """The options that were given, by their full names. A flag's text is empty."""

    given: dict[str, list[Text]] = field(default_factory=dict)
    others: list[Text] = field(default_factory=list)
    """Those that are not known."""

    @classmethod
    def read(cls, text: Text, spellings: str | Sequence[str]) -> Options:
        options, position = cls(), 0
        spellings = spellings.split() if isinstance(spellings, str) else spellings
        while text.value[position:].strip(", "):
            if not (match := _OPTION.match(text.value, position)):
                raise text[position:].strip().error("these options are not understood", "Check the brackets.")
            word, position = text[slice(*match.span(1))], match.end()
            end = text.closing(position) if text.value[position : position + 1] == "(" else position
            body, position = text[position:end][1:-1].strip(), end
            if name := spelled(word.value, spellings):
                options.given.setdefault(name, []).append(body)
            else:
                options.others.append(word)
        return options

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def __or__(self, later: Options) -> Options:
        names = self.given | later.given
        return Options({n: self.all(n) + later.all(n) for n in names}, self.others + later.others)

    def all(self, name: str) -> list[Text]:
        return self.given.get(name, [])

    def get(self, *names: str) -> Text | None:
        """The text of the first of these options that was given; its last, if it was given twice."""
        return next((self.given[name][-1] for name in names if name in self.given), None)

    def words(self, name: str) -> list[str]:
        """The words of an option, before any comma."""
        return [word.unquoted() for text in self.all(name) for word in text.split(",", 1)[0].words()]

    def number(self, name: str) -> float | None:
        return number(text) if (text := self.get(name)) else None

    def after_comma(self, name: str, spellings: str) -> Options:
        """An option's own options."""
        found = Options()
        for text in self.all(name):
            found |= with_options(text, spellings)[1]
        return found


def spelled(word: str, spellings: Sequence[str]) -> str | None:
    """The full name of the option that a word stands for."""
    for exact in (True, False):
        for spelling in spellings:
            names = spelling.split("|")
            if any(word == name.lower() if exact else abbreviates(word, name) for name in names):
                return names[0].lower()
    return None


def with_options(text: Text, spellings: str | Sequence[str]) -> tuple[Text, Options]:
    """What stands before the comma, and the options after it."""
    main, *rest = text.split(",", 1)
    return main, Options.read(rest[0], spellings) if rest else Options()


@dataclass(frozen=True)
class Request:
    """A table or graph that a script asks for."""

    clauses: Command
    """Its arguments and ``using`` as `Text`, and its ``if``, ``in`` and weight."""
    options: Options
    obstacle: ScriptError | None = None
    """Why it cannot be made, if that shows without data."""
    lacking_looks: tuple[str, ...] = ()
    plots: tuple[Request, ...] = ()
    """The layers of a twoway graph."""
    draws: bool = False

    @property
    def arguments(self) -> Text:
        return self.clauses.arguments or self.clauses.text[:0]

    def on(self, cmd: Command) -> Command:
        """The command, with the rows and the weight that were asked for."""
        own = self.clauses
        return replace(cmd, condition=own.condition, range=own.range, weight=own.weight)


_SHAPE = Declaration("this command", "", "", "", print, optional(TEXT), "if in weight", optional(TEXT))


@dataclass(frozen=True)
class Syntax:
    """What a table's or a graph's command takes."""

    usage: str
    options: Sequence[Option]
    looks: str = ""
    """Options that only change the look, and that are noted and left out. For a graph that is any other."""
    refused: str = ""
    """For a graph, the options that would change what it shows."""
    draws: bool = False
    check: Callable[[Request], Request] = lambda request: request
    """Reads more of the request, and raises what stands in its way."""

    @property
    def shape(self) -> dict[str, Any]:
        """For `command`."""
        return {
            "arguments": Kind(self.usage, self.parse, optional=True),
            "options": self.options,
            "form": "raw",
            "by": "within",
        }

    def parse(self, text: Text) -> Request:
        try:
            with located(text):
                return self.check(self.read(text))
        except ScriptError as error:
            return Request(Command(_SHAPE, text), Options(), error, draws=self.draws)

    def read(self, text: Text) -> Request:
        main, options = with_options(text, [option.spelling for option in self.options])
        for word in options.others:
            harmless = (
                not spelled(word.value, self.refused.split())
                if self.draws
                else spelled(word.value, self.looks.split())
            )
            if not harmless:
                raise word.error(f"the option {word} is not supported", "Leave it out.", kind="unsupported")
        looks = tuple(word.value for word in options.others)
        return Request(parse_standard(_SHAPE, text, main), options, None, looks, draws=self.draws)

    @contextmanager
    def attempt(self, session: Session, cmd: Command, files: Sequence[object] = ()) -> Iterator[None]:
        """Turn any failure into a note. ``files`` are those that the command's own text does not name."""
        try:
            with located(cmd.text):
                yield
        except ScriptError as error:
            give_up(session, cmd, error, [*files_named(cmd.text), *files])
            session.state(Skipped).graph |= self.draws

    def request(self, session: Session, cmd: Command) -> Request:
        """Within `attempt`: the command's request, if it can be met."""
        request: Request = cmd.arguments or self.parse(cmd.text[len(cmd.text) :])
        if request.obstacle:
            raise request.obstacle
        if cmd.by and cmd.only is None:
            raise ShareError("it cannot be combined with the prefix by", "Use the option by(), or a loop.")
        if looks := list(dict.fromkeys(request.lacking_looks)):
            session.note(f"These options only change the look, and are not applied: {', '.join(looks)}.")
        return request


def give_up(session: Session, cmd: Command, error: ShareError, files: Sequence[object]) -> None:
    session.note(f"`{cmd.declaration.name}` is skipped: {error.cause}. {error.remedy}".strip(), always=True)
    for file in files:
        session.state(Unwritten).add(file, cmd.text, error.cause)


def refuse(text: Text | None, what: str) -> None:
    """Raise the error for a part of a request that is valid in Stata."""
    if text is not None:
        raise text.error(f"{what} is not supported", "Leave it out.", kind="unsupported")


def numeric(word: str) -> float:
    """A word of an option as a number."""
    try:
        return float(word)
    except ValueError:
        raise ShareError(
            f"{word} is not a number", "Give one, with a decimal point if it needs one.", word
        ) from None


def pairs(words: Sequence[str], option: str) -> dict[str, str]:
    if len(words) % 2:
        raise ShareError(f"{option}() needs pairs of a name and its text", "Put quotes around each text.")
    return dict(zip(words[::2], words[1::2], strict=True))
