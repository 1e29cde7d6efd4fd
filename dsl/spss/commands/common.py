"""The kinds of argument that the SPSS commands share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.spss.calls import TOPIC as TOPIC
from sharestat.dsl.spss.calls import Clause
from sharestat.dsl.spss.clauses import sort_keys, written_keys
from sharestat.dsl.spss.names import Names, existing
from sharestat.dsl.spss.words import Words, spelled
from sharestat.engine.syntax.source import Text


def read_by(
    usage: str, read: Callable[[Words], Any], write: Callable[[Any], str] = spelled, **more: Any
) -> Kind:
    """A kind that is read word by word, to its end."""

    def parse(text: Text) -> Any:
        words = Words(text)
        content = read(words)
        words.end()
        return content

    return Clause(usage, parse, write=write, **more)


LIST = read_by("varlist", Words.names)
"""A list that its handler resolves."""
NAMES = read_by("varlist", Words.names, resolve=lambda names, session: names.distinct(session.data.names))
ONE_NAME = read_by(
    "varname", Words.stand_in, resolve=lambda name, session: existing(name, session.data.names)
)
QUOTED_TEXT = read_by('"text"', Words.string)


def keywords(choices: str) -> Kind:
    return read_by(
        "|".join(choices.split()), lambda words: [word.lower() for word in words.keywords(choices.upper())]
    )


def resolved_keys(keys: list[tuple[Names, bool]], known: Sequence[str]) -> list[tuple[str, bool]]:
    return [(name, down) for names, down in keys for name in names.existing(known)]


SORT_ORDER = read_by("varlist [(a|d)] ...", sort_keys, written_keys)
KEYS = replace(SORT_ORDER, resolve=lambda keys, session: resolved_keys(keys, session.data.names))
