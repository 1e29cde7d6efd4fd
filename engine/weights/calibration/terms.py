"""The terms of a calibration: ``sex``, ``sex#agegrp``, ``c.income``, ``sex#c.income`` and ``_cons``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset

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
    """Terms from one string with spaces between them, or from a sequence."""
    words = re.sub(r"\s*#\s*", "#", terms).split() if isinstance(terms, str) and terms not in data else terms
    parsed: dict[tuple[frozenset[str], str | None], Term] = {}
    for word in [words] if isinstance(words, str) else words:
        term = _term(word, data)
        parsed.setdefault((frozenset(term.factors), term.of), term)
    return tuple(parsed.values())


def variables_of(terms: Sequence[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.variables))


def describe_levels(data: Dataset, names: Sequence[str], levels: Sequence[Level]) -> str:
    """Levels in words, such as ``Female/80``."""
    return "/".join(data[name].describe(level) for name, level in zip(names, levels, strict=True))


def _term(word: str, data: Dataset) -> Term:
    if not isinstance(word, str):
        raise ShareError(f"{word!r} is not a term", _FORMS)
    if word in data:
        return Term((word,))
    if word == CONSTANT:
        return Term()
    factors, amounts = [], []
    for part in re.split("##?", word):
        name = part[2:] if part[:2] in ("c.", "i.") and part not in data else part
        if not name:
            raise ShareError(f"{word} is not a term", _FORMS, word)
        if name != part and part[0] == "c":
            data.numeric(name)
            amounts.append(name)
        else:
            data[name]
            factors.append(name)
    if len(amounts) > 1 or (amounts and "##" in word):
        remedy = "List each term on its own, and `generate` a product of numeric variables."
        raise ShareError(f"{word} stands for more than one total", remedy, word)
    return Term(tuple(dict.fromkeys(factors)), amounts[0] if amounts else None)
