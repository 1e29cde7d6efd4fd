"""Declaring a command once. Parsing, `help`, completion and the reference page all read the declaration.

    @command("MEan", "Estimates", "Means, with standard errors.", "mean income, over(country)",
             arguments=VARLIST, clauses="if in", options=[Option("over", "Groups.", VARLIST)])
    def mean(session: Session, cmd: Command, *, over: Sequence[str] = ()) -> Result: ...

Capitals mark the shortest abbreviation, a space a subcommand, and ``|`` another name. Each option that was
given reaches the handler as a keyword, so an option cannot be declared and then ignored.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, TypeVar

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.syntax.lists import abbreviates, shortest_length

Handler = TypeVar("Handler", bound=Callable[..., Any])
TRANSLATED = "SPSS's rules"
"""The topic of the commands that translated SPSS syntax uses, which `help` lists apart."""
_ROOT = Path(__file__).parents[1]
_FOLDERS = ("commands", "stata", "spss/commands")


@dataclass(frozen=True)
class Option:
    """An option; with no ``kind``, a flag."""

    spelling: str
    help: str
    kind: Kind | None = None
    required: bool = False
    repeats: bool = False
    """Whether it may be given several times; the handler then gets a list."""
    setting: Literal["level"] | None = None
    """The session's setting that it defaults to."""
    idle: bool = False
    """Whether it is accepted from Stata's scripts and has nothing to change."""

    @property
    def name(self) -> str:
        return self.spelling.split("|")[0].lower()

    @property
    def keyword(self) -> str:
        """The handler's parameter."""
        return self.name + "_" if keyword.iskeyword(self.name) else self.name

    @property
    def usage(self) -> str:
        if self.kind is None:
            return self.name
        return (
            f"{self.name}[({self.kind.usage})]" if self.kind.optional else f"{self.name}({self.kind.usage})"
        )

    def matches(self, word: str) -> bool:
        return any(abbreviates(word, spelling) for spelling in self.spelling.split("|"))


@dataclass(frozen=True)
class Declaration:
    spelling: str
    topic: str
    summary: str
    example: str
    handler: Callable[..., Any]
    arguments: Kind | None = None
    clauses: str = ""
    """Which of ``if``, ``in`` and ``weight`` it takes."""
    using: Kind | None = None
    options: Sequence[Option] = ()
    by: Literal["each", "within"] | None = None
    """Under ``by:``, whether it runs once for each group, or once with the groups in ``cmd.by``."""
    estimation: bool = False
    """Whether it gets its design from ``design_for``, and so takes ``svy:`` and ``unweighted:``."""
    form: Literal["standard", "raw", "stages", "prefix", "bare prefix", "optional prefix"] = "standard"
    """``raw``: the rest of the line is the argument. ``stages``: parts are joined by ``||``. A prefix
    takes a command after a colon, which a bare prefix may do without; an optional prefix may stand alone."""
    block: Literal["needed", "optional"] | None = None
    """Whether statements follow, in braces or up to ``end``."""

    @property
    def name(self) -> str:
        return self.spelling.split("|")[0].lower()

    @property
    def details(self) -> str:
        """The handler's docstring, which `help` prints."""
        from inspect import cleandoc

        return cleandoc(self.handler.__doc__ or "")

    @property
    def usage(self) -> str:
        parts = [self.name]
        for lead, kind in (("", self.arguments), ("using ", self.using)):
            if kind:
                parts.append(f"[{lead}{kind.usage}]" if kind.optional else lead + kind.usage)
            if not lead:
                parts += [f"[{clause}]" for clause in self.clauses.split()]
        required = " ".join(option.usage for option in self.options if option.required)
        more = not all(option.required for option in self.options)
        options = f", {required}{' [options]' * more}" if required else " [, options]" * more
        ending = {
            "prefix": ": command",
            "bare prefix": " command",
            "stages": " [|| ...]",
            "optional prefix": " [: command]",
        }.get(self.form, "")
        return " ".join(parts) + options + ending


_declared: dict[str, Declaration] = {}


def command(
    spelling: str, topic: str, summary: str, example: str, **shape: Any
) -> Callable[[Handler], Handler]:
    """Declare a command; ``shape`` holds the other fields of `Declaration`. Write the spelling literally."""

    def declare(handler: Handler) -> Handler:
        _declared[spelling] = Declaration(spelling, topic, summary, example, handler, **shape)
        return handler

    return declare


@cache
def spellings() -> dict[str, str]:
    """Each command's spelling and module. Reading them from the source spares importing every module."""
    found = {}
    for path in sorted(path for folder in _FOLDERS for path in (_ROOT / folder).rglob("*.py")):
        module = ".".join(("sharestat.dsl", *path.relative_to(_ROOT).with_suffix("").parts))
        for spelling in re.findall(
            r'^@command\(\s*"([^"]+)"', path.read_text(encoding="utf-8"), re.MULTILINE
        ):
            found[spelling] = module
    return found


@lru_cache(maxsize=4096)
def find(words: tuple[str, ...]) -> tuple[Declaration, int] | None:
    """The command that a statement's first words name, and how many of the words that takes."""
    found = longest_match(words, _index())
    return found and (_load(found[0]), found[1])


Index = dict[str, list[tuple[str, list[str]]]]
"""For each first word that is allowed, the spellings that start so, and their further words."""


def indexed(candidates: Iterable[str]) -> Index:
    index: Index = {}
    for spelling in candidates:
        for first, *further in map(str.split, spelling.split("|")):
            shortest = shortest_length(first)
            for length in range(shortest, len(first) + 1):
                fitting = index.setdefault(first[:length].lower(), [])
                # A shortest form comes first: as in Stata, sca is scalar though sc is scatter.
                fitting.insert(0 if length == shortest else len(fitting), (spelling, further))
    return index


@cache
def _index() -> Index:
    return indexed(spellings())


def longest_match(words: tuple[str, ...], index: Index) -> tuple[str, int] | None:
    """The spelling that fits the most of the first words, and how many that is."""
    fitting = [
        (spelling, 1 + len(further))
        for spelling, further in (index.get(words[0], ()) if words else ())
        if len(further) < len(words) and all(map(abbreviates, words[1:], further))
    ]
    return max(fitting, key=lambda found: found[1], default=None)


def declarations() -> list[Declaration]:
    """Every command, by name."""
    return sorted(map(_load, spellings()), key=lambda declaration: declaration.name)


def command_names() -> list[str]:
    """Every full name of every command."""
    return sorted(name.lower() for spelling in spellings() for name in spelling.split("|"))


def _load(spelling: str) -> Declaration:
    import_module(spellings()[spelling])
    return _declared[spelling]
