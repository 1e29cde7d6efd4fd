"""Matching the levels written in a file of margins to those of a variable in the data."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from math import isfinite
from typing import Literal, TypeAlias, get_args

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.weights.margins.names import standard_code

Match: TypeAlias = Literal["codes", "labels"]
_CHOOSE = 'Say which with match(labels) or match(codes); in Python, match="labels".'


def folded(text: str) -> str:
    """Text without the differences that nobody means: letter case, stray spaces and Unicode's forms."""
    return " ".join(
        unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("–", "-").casefold().split()
    )


def number_in(level: Level) -> float | None:
    """The number that a level is or spells."""
    try:
        return number if isfinite(number := float(level)) and "_" not in str(level) else None
    except ValueError:
        return None


class LevelMatcher:
    """Finds a variable's levels from the codes or value labels in some margins. What fits two fits none.

    ``written`` holds each value with the label that the margins give it. Where labels are numerals, a value
    can be one level's code and another's label. All values are then read the same way: as ``match`` says,
    or else in the only way that fits them all.
    """

    def __init__(
        self,
        name: str,
        column: Column,
        written: Iterable[tuple[Level, str]],
        match: Match | None = None,
        *,
        remedy: str = _CHOOSE,
    ) -> None:
        if match not in (None, *get_args(Match)):
            raise unknown("match", str(match), get_args(Match))
        self._name, self._column, self._remedy = name, column, remedy
        pairs = dict.fromkeys(written)
        own = {pair: None if match == "codes" else self._by_own_label(pair[1]) for pair in pairs}
        way = self._way([value for (value, _), level in own.items() if level is None], match)
        self._found = {pair: self._search(*pair, way) if own[pair] is None else own[pair] for pair in pairs}

    def match(self, value: Level, label: str = "") -> Level:
        """The level that a written value stands for, or else the value itself."""
        level = self._found[value, label]
        assert level is not None
        return level

    def _by_own_label(self, label: str) -> Level | None:
        """Where the margins label their codes, the label decides, as two files may code a variable apart."""
        level = self._labels.get(folded(label)) if label else None
        return self._synonyms.get(standard_code(label) or "") if level is None else level

    def _by_code(self, value: Level) -> Level | None:
        known = (key for key in (value, number_in(value)) if key is not None)
        return next(
            (key for key in known if key in self._levels or key in self._column.meta.value_labels), None
        )

    def _by_label(self, value: Level) -> Level | None:
        level, number = self._labels.get(folded(level_text(value))), number_in(value)
        return self._numerals.get(repr(number)) if level is None else level

    def _way(self, values: Sequence[Level], match: Match | None) -> Match | None:
        """How all values must be read; None where codes and labels never disagree."""
        readings = [(value, self._by_code(value), self._by_label(value)) for value in values]
        clashes = [found for found in readings if None not in found and found[1] != found[2]]
        if not clashes or match:
            return match if clashes else None
        as_codes = all(code is not None for _, code, _ in readings)
        as_labels = all(labelled is not None for _, _, labelled in readings)
        if as_codes != as_labels:
            return "codes" if as_codes else "labels"
        value, code, labelled = clashes[0]
        assert code is not None and labelled is not None
        raise ShareError(
            f"the levels given for {self._name} could be its codes or its value labels: "
            f'{level_text(value)} is the code labelled "{self._column.describe(code)}", '
            f"and the label of the code {level_text(labelled)}",
            self._remedy,
            self._name,
        )

    def _search(self, value: Level, label: str, way: Match | None) -> Level:
        if way == "labels":  # what is no label stays text, so that it cannot pass for a code
            return level_text(value) if (level := self._by_label(value)) is None else level
        if value in self._levels:
            return value
        text, number = folded(level_text(value)), number_in(value)
        if number is not None and (way == "codes" or number in self._levels):
            return number
        for known, key in (
            (self._texts, text),
            (self._labels, text),
            (self._texts, folded(label)),
            (self._synonyms, standard_code(label or text)),
            (self._numbers, "" if number is None else f"{number:.7g}"),
        ):
            if key and (level := known.get(key)) is not None:
                return level
        return level_text(value) if self._column.is_string or number is None else number

    @cached_property
    def _numerals(self) -> dict[str, Level | None]:
        """Labels that spell numbers, such as "01"."""
        numbers = ((number_in(label), level) for level, label in self._column.meta.value_labels.items())
        return _unique((repr(number), level) for number, level in numbers if number is not None)

    @cached_property
    def _levels(self) -> set[Level]:
        return set(self._column.keys(self._column.factor[1]))

    @cached_property
    def _texts(self) -> dict[str, Level | None]:
        return _unique((folded(level), level) for level in self._levels if isinstance(level, str))

    @cached_property
    def _labels(self) -> dict[str, Level | None]:
        return _unique((folded(label), level) for level, label in self._column.meta.value_labels.items())

    @cached_property
    def _synonyms(self) -> dict[str, Level | None]:
        """Countries and sexes by Eurostat's code, so that EL finds GR or Greece, and F finds Female."""
        named = {**self._texts, **self._labels}.items()
        codes = {(standard_code(name), level) for name, level in named}
        return _unique((code, level) for code, level in codes if code and level is not None)

    @cached_property
    def _numbers(self) -> dict[str, Level | None]:
        """Codes held as text, such as "01", and fractions that single precision has rounded."""
        numbers = ((number_in(level), level) for level in self._levels)
        return _unique(
            (f"{number:.7g}", level)
            for number, level in numbers
            if number is not None
            and abs(number) < 1e7
            and (self._column.is_string or not number.is_integer())
        )


def _unique(pairs: Iterable[tuple[str, Level]]) -> dict[str, Level | None]:
    known: dict[str, Level | None] = {}
    for key, level in pairs:
        known[key] = None if key in known else level
    return known
