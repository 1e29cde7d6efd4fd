"""The statements in a `procedure` block, whose variables are named as in SPSS: in any case, or by a range."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.spss.calls import place_of
from sharestat.dsl.spss.names import Names, existing
from sharestat.dsl.spss.words import Words, tree
from sharestat.dsl.syntax.blocks import Statement
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text

_KEYWORDS = ("if", "in", "aweight", "_cons")
_FORMULAS = ("compute", "select")
"""The commands in which a hyphen subtracts."""


@dataclass(frozen=True)
class Inner:
    text: Text
    place: Text
    """Where its errors point."""

    @property
    def words(self) -> set[str]:
        """Whatever may name a variable, in lower case."""
        return {word for token in _tokens(self.text) for word in token.casefold().split("-")}

    def respelled(self, known: Sequence[str]) -> Text:
        """With the variables of its arguments, over() and by() as the data spell them."""
        variables, in_options, in_list = [], False, True
        for token in _tokens(self.text)[1:]:
            if token.type == "OPENING" and in_options:
                in_list = token in ("over(", "by(")
            elif token == "," or (token == ")" and in_options):
                in_options, in_list = True, False
            elif token.type == "WORD" and in_list and token not in _KEYWORDS:
                variables.append(token)
        return _replaced(self.text, variables, lambda name: existing(str(name), known))


def flattened(session: Session, body: Sequence[Statement]) -> Iterator[Inner]:
    """The statements with their loops and ranges written out, as these depend on all the variables."""
    known, macros = session.data.names, session.macros.locals
    for statement in body:
        with located(place := place_of(statement)):
            text = Expander(session).expand(statement.text)
            if statement.body is None:
                yield Inner(_without_ranges(text, known), place)
                continue
            words = Words(text)
            if not (
                words.take("FOREACH")
                and (macro := words.name())
                and words.take("OF")
                and words.take("VARLIST")
            ):
                raise ShareError("this block cannot stand in a procedure", "Only foreach ... of varlist can.")
            for name in words.names().distinct(known):
                macros[macro] = name
                yield from flattened(session, statement.body)
            macros.pop(macro, None)


def _tokens(text: Text) -> list[Any]:
    return tree("statement", text).children


def _without_ranges(text: Text, known: Sequence[str]) -> Text:
    def listed(token: str) -> str:
        return " ".join(Names((() if token == "_all" else tuple(token.split("-")),)).existing(known))

    tokens = _tokens(text)
    ranges = [token for token in tokens if token.type == "SPAN" and tokens[0] not in _FORMULAS]
    return _replaced(text, ranges, listed)


def _replaced(text: Text, tokens: Sequence[Any], change: Callable[[str], str]) -> Text:
    pieces, position = [], 0
    for token in tokens:
        pieces += [text[position : token.start_pos], span(text, token).standing_for(change(token))]
        position = token.end_pos
    return Text.join([*pieces, text[position:]])
