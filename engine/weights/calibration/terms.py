"""The terms of a calibration: ``sex``, ``sex#agegrp``, ``c.income``, ``sex#c.income`` and ``_cons``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.terms import grammar

CONSTANT = "_cons"
_FORMS = "Write a variable, a crossing such as sex#agegrp, or a numeric total such as c.income."


@dataclass(frozen=True)
class Term:
    """Counts, or totals of the variable ``of``, in each combination of ``factors``."""

    factors: tuple[str, ...] = ()
    of: str | None = None

    def __str__(self) -> str:
        return "#".join([*self.factors, *([f"c.{self.of}"] if self.of else [])]) or CONSTANT

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.factors, self.of) if self.of else self.factors


def terms_of(terms: str | Sequence[str], data: Dataset) -> tuple[Term, ...]:
    """Terms in factor-variable notation, from one string or several. A bare name is a factor."""
    parsed: dict[tuple[frozenset[str], str | None], Term] = {}
    for text in [terms] if isinstance(terms, str) else terms:
        if not isinstance(text, str):
            raise ShareError(f"{text!r} is not a term", _FORMS)
        for word in [text] if text in data else words_of(text):
            for term in _expanded(word, data):
                parsed.setdefault((frozenset(term.factors), term.of), term)
    return tuple(parsed.values())


def words_of(text: str) -> list[str]:
    """The items of a list of terms, as they were typed."""
    items = grammar.parse_terms(text).children if text.strip() else []
    return [text[item.meta.start_pos : item.meta.end_pos] for item in items]


def variables_of(terms: Sequence[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.variables))


def describe_levels(data: Dataset, names: Sequence[str], levels: Sequence[Level]) -> str:
    """Levels in words, such as ``Female/80``."""
    return "/".join(data[name].describe(level) for name, level in zip(names, levels, strict=True))


def _expanded(word: str, data: Dataset) -> list[Term]:
    """One item's terms. Those whose totals follow from a finer one, as a's do in a##b, need no margins."""
    if word in data:
        return [Term((word,))]
    terms = [_term(parts, word, data) for parts in grammar.terms_of(word, data, bare="factor")]
    return [
        term
        for term in terms
        if not any(other.of == term.of and set(term.factors) < set(other.factors) for other in terms)
    ]


def _term(parts: grammar.Term, word: str, data: Dataset) -> Term:
    for part in parts:
        data[part.variable]
    amounts = [part.variable for part in parts if not part.factor]
    if len(amounts) > 1:
        raise ShareError(f"{word} multiplies numeric variables", "`generate` their product first.", word)
    if any(part.only for part in parts):
        raise ShareError(f"{word} names single levels", "Name the variable: each level needs a margin.", word)
    return Term(tuple(part.variable for part in parts if part.factor), amounts[0] if amounts else None)
