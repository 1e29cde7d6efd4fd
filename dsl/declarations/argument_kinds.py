"""What an argument or option can hold. A kind is parsed without data, and resolved when the command runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

from sharestat.dsl.syntax.lists import Varlist, abbreviates, numlist, valid_name
from sharestat.engine.base.errors import unknown
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.expressions.formats import is_format
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.syntax.source import Text


@dataclass(frozen=True)
class Kind:
    usage: str
    """How help shows it."""
    parse: Callable[[Text], Any]
    resolve: Callable[[Any, Any], Any] = lambda parsed, _session: parsed
    """From the parsed value and the running session to what the handler gets."""
    optional: bool = False
    """Whether it may be left out, which gives None; an option of such a kind may be a bare flag (True)."""
    is_file: bool = False
    """Whether Tab completes it from the files."""


def optional(kind: Kind) -> Kind:
    return replace(kind, optional=True)


def choice(*spellings: str) -> Kind:
    """One of some words, given in full and in lower case. Capitals mark abbreviations."""
    words = [spelling.lower() for spelling in spellings]

    def parse(text: Text) -> str:
        for spelling in spellings:
            if abbreviates(text.unquoted(), spelling):
                return spelling.lower()
        raise text.error(
            f"{text} is not one of {', '.join(words)}", unknown("value", text.value, words).remedy
        )

    return Kind("|".join(words), parse)


def number(text: Text) -> float:
    try:
        if "_" not in text.value and isfinite(value := float(text.value)):
            return value
    except ValueError:
        pass
    raise text.error(f"{text} is not a number", "Give one number, with a decimal point if it needs one.")


def integer(text: Text) -> int:
    if not (value := number(text)).is_integer():
        raise text.error(f"{text} is not a whole number", "Give a whole number.")
    return int(value)


def _format(text: Text) -> str:
    if not is_format(text.unquoted()):
        raise text.error(f"{text} is not a display format", "Write, for example, %9.2f or %10.0g.")
    return text.unquoted()


def _one_variable(varlist: Varlist, session: Environment) -> str:
    names = varlist.expand(session.data)
    if len(names) != 1:
        raise varlist.text.error(f"one variable is needed here, not {len(names)}", "Name just one.")
    return names[0]


def _new_variable(name: str, session: Environment) -> str:
    session.data.require_new(name)
    return name


def _file_name(text: Text) -> str:
    if len(text.words()) != 1 or not text.unquoted():
        raise text.error("one file name is needed here", "Put quotes around a name that has spaces.")
    return text.unquoted()


def _path(name: str, session: Environment) -> Path:
    return session.path(name)


TEXT = Kind("text", lambda text: text)
"""The `Text` itself, for a handler that parses it."""
STRING = Kind("text", Text.unquoted)
WORDS = Kind("words", lambda text: [word.unquoted() for word in text.words()])
NAME = Kind("name", valid_name)
NUMBER = Kind("#", number)
INTEGER = Kind("#", integer)
FORMAT = Kind("%format", _format)
NUMLIST = Kind("numlist", numlist)
EXPRESSION = Kind("exp", parse_expression)
VARLIST = Kind("varlist", Varlist.parse, lambda varlist, session: varlist.expand(session.data))
VARIABLE = Kind("varname", Varlist.parse, _one_variable)
NEW_VARIABLE = Kind("newvar", valid_name, _new_variable)
FILE = Kind("filename", _file_name, _path, is_file=True)
FILES = Kind(
    "filenames",
    lambda text: [_file_name(word) for word in text.words()],
    lambda names, session: [session.path(name) for name in names],
    is_file=True,
)
