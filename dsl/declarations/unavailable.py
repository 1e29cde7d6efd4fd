"""Commands that sharestat lacks: skipping those that are safe to skip, and refusing the others."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal

from sharestat.dsl.declarations.argument_kinds import TEXT, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Declaration, Index, indexed, longest_match
from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.syntax.source import Text

SKIPPED_TOPIC = "Skipped"
_CATALOGUE = Path(__file__).parents[1] / "stata" / "unavailable.toml"
_WRITES_DATA = re.compile(r"[\s,)]gen(?:e|er|era|erat|erate)?\(")


@dataclass(frozen=True)
class _Entry:
    message: str
    """Why it is skipped, or what to use in its place."""
    skipped: bool
    makes: Literal["graph", "table"] | None = None


@dataclass
class Skipped:
    graph: bool = False
    """Whether the last graph was skipped, so that there is none to export."""


@lru_cache(maxsize=4096)
def known(words: tuple[str, ...]) -> tuple[Declaration | str, int] | None:
    """A stand-in for a command that is skipped, or the remedy for one that is refused; and its words."""
    if not (found := longest_match(words, _index())):
        return None
    spelling, count = found
    entry = _entries()[spelling]
    if not entry.skipped:
        return entry.message, count
    skipped = Declaration(
        spelling, SKIPPED_TOPIC, entry.message, "", _skip, optional(TEXT), by="within", form="raw"
    )
    return skipped, count


def is_skipped_graph(declaration: Declaration) -> bool:
    return _makes(declaration) == "graph"


def is_skipped_output(declaration: Declaration) -> bool:
    """Whether this stands in for a graph or a table."""
    return _makes(declaration) is not None


def skip_note(cmd: Command) -> str:
    """Why a command is skipped. A graph that would also make a variable is refused."""
    name = cmd.declaration.name
    if is_skipped_graph(cmd.declaration) and (option := _WRITES_DATA.search(cmd.text.value)):
        place = cmd.text[option.start() + 1 : option.end() - 1]
        raise place.error(f"{name} cannot generate variables here", "Remove the option.").unsupported()
    if cmd.declaration is REST_OF_FILE:
        return "This comment never ends, so as in Stata the rest of the file is skipped."
    if cmd.declaration is UNTERMINATED_COMMAND:
        return "The last command has no closing ; and so, as in Stata, it is not run."
    return f"`{name}` is skipped: {cmd.declaration.summary}."


def refuse_shell(text: Text) -> None:
    if text.value.startswith("!"):
        raise text[:1].error("shell commands are not supported", _entries()["SHell"].message).unsupported()


def _makes(declaration: Declaration) -> str | None:
    entry = _entries().get(declaration.spelling) if declaration.topic == SKIPPED_TOPIC else None
    return entry.makes if entry else None


def _skip(session: Environment, cmd: Command) -> None:
    session.note(skip_note(cmd))
    if is_skipped_output(cmd.declaration):
        session.state(Unwritten).add_skipped(cmd)
    if is_skipped_graph(cmd.declaration):
        session.state(Skipped).graph = True


REST_OF_FILE = Declaration(
    "the rest of the file", SKIPPED_TOPIC, "this comment never ends", "", _skip, optional(TEXT), form="raw"
)


UNTERMINATED_COMMAND = replace(REST_OF_FILE, spelling="the last command", summary="it has no closing ;")


def may_be_stata(word: str) -> bool:
    """Whether a word is, or abbreviates, one of Stata's commands or a well-known add-on."""
    return any(name.lower().startswith(word) for name in _entries())


@cache
def substitutes() -> dict[str, str]:
    """Add-ons and old commands that do what one of sharestat's does, and that command."""
    return _catalogue()["substitutes"]


def remedies() -> dict[str, str]:
    """Each command that sharestat lacks, and what is said about it."""
    return {name.lower(): entry.message for name, entry in _entries().items()}


@cache
def _index() -> Index:
    return indexed(_entries())


@cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads(_CATALOGUE.read_text(encoding="utf-8"))


@cache
def _entries() -> dict[str, _Entry]:
    groups = _catalogue()
    refused = {name: _Entry(own["remedy"], False) for own in groups["refused"] for name in own["commands"]}
    return refused | {
        name: _Entry(own["reason"], True, own.get("makes"))
        for own in groups["skipped"]
        for name in own["commands"]
    }
