"""Matching the levels written in a file of margins to those of a variable in the data."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from functools import cached_property
from math import isfinite

from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.weights.margins.names import standard_code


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
    """Finds a variable's level from a code or a value label. What fits two levels fits none."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._found: dict[tuple[Level, str], Level] = {}

    def match(self, value: Level, label: str = "") -> Level:
        """The level that ``value`` stands for, or else the value itself.

        Where the margins label their own codes, the label decides, as two files may code a variable apart.
        """
        if (value, label) not in self._found:
            self._found[value, label] = self._search(value, label)
        return self._found[value, label]

    def _search(self, value: Level, label: str) -> Level:
        if label and self._labels.get(folded(label)) is not None:
            return self._labels[folded(label)]  # type: ignore[return-value]
        if value in self._levels:
            return value
        text, number = folded(level_text(value)), number_in(value)
        if number in self._levels:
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
