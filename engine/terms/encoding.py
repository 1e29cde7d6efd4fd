"""From terms to the columns of a model. An `Encoding` is frozen, so predictions replay it on any data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.names import Regressor
from sharestat.engine.terms.grammar import Base, Part, Term, key_of

MOST_COLUMNS = 3_000
_MOST_ENTRIES = 1_000_000_000
_MOST_FRACTIONAL_LEVELS = 20
Rows = Ints | slice


@dataclass(frozen=True, eq=False)
class Values:
    """The predictors on some rows: as observed, unless they are set."""

    data: Dataset
    rows: Rows
    size: int
    numbers: Mapping[str, Any] = field(default_factory=dict)
    shares: Mapping[str, Mapping[Level, float]] = field(default_factory=dict)
    """For a factor that is set, the value of each level's indicator."""
    _taken: dict[tuple[str, bool], Any] = field(default_factory=dict)
    """The variables in these rows, as numbers or as codes."""

    def of(self, name: str, level: Level | None) -> Any:
        """A continuous variable, or the indicator of a level."""
        if level is None and name in self.numbers:
            return self.numbers[name]
        if level is None:
            if (name, False) not in self._taken:
                self._taken[name, False] = self.data.numeric(name)[self.rows]
            return self._taken[name, False]
        if name in self.shares:
            return self.shares[name].get(level, 0.0)
        if (name, True) not in self._taken:
            codes, levels = self.data[name].factor
            positions = {key: code for code, key in enumerate(self.data[name].keys(levels))}
            self._taken[name, True] = codes[self.rows], positions
        codes, positions = self._taken[name, True]
        return codes == positions.get(level, -1)

    def product(self, column: Regressor, derivative: str | None = None) -> Any:
        """A column, or its derivative by a continuous variable. It is one number if all rows have that."""
        parts, factors = list(column.parts), []
        if derivative is not None:
            if not (power := parts.count((derivative, None))):
                return 0.0
            parts.remove((derivative, None))
            factors.append(float(power))
        first, *others = [*factors, *(self.of(*part) for part in parts)] or [1.0]
        return prod(others, start=first)


@dataclass(frozen=True, eq=False)
class Encoding:
    """The columns, with the constant last, and the levels behind them."""

    columns: tuple[Regressor, ...]
    references: tuple[Regressor, ...]
    """The base levels and cells, whose coefficients are zero by definition."""
    levels: Mapping[str, tuple[Level, ...]]
    bases: Mapping[str, Level | None]
    constant: bool
    cells: tuple[Regressor, ...]
    """The columns and the references together, in the order of the terms."""

    @classmethod
    def of(cls, terms: Sequence[Term], data: Dataset, rows: Rows, constant: bool) -> Encoding:
        """Stata's coding. A cell is a reference if leaving out some of its factors that are at their base
        gives another term of the model, or the constant."""
        levels: dict[str, tuple[Level, ...]] = {}
        bases: dict[str, Level | None] = {}
        for part in (part for term in terms for part in term if part.factor):
            if part.variable not in levels:
                levels[part.variable], counts = levels_in(data, part.variable, rows)
                _require_categories(part.variable, levels[part.variable])
                bases[part.variable] = chosen_level(part.base, part.variable, levels[part.variable], counts)
        present = {key_of(term) for term in terms} | {()}
        cells: dict[Regressor, bool] = {}
        for term in terms:
            if len(cells) + count_of(term, levels) > MOST_COLUMNS:
                cause = (
                    f"with {'#'.join(p.variable for p in term)}, the model has over {MOST_COLUMNS:,} columns"
                )
                remedy = "Mark continuous variables with c., or group the levels."
                raise ShareError(cause, remedy, term[0].variable)
            for column in cells_in(term, levels):
                cell = [level for _, level in column.parts]
                cells[column] = cells.get(column, True) and _is_reference(term, cell, bases, present)
        if constant:
            cells[Regressor()] = False
        columns, references = (tuple(c for c in cells if cells[c] == wanted) for wanted in (False, True))
        return cls(columns, references, levels, bases, constant, tuple(cells))

    @cached_property
    def continuous(self) -> list[str]:
        return list(dict.fromkeys(name for column in self.columns for name in column.continuous))

    @cached_property
    def variables(self) -> list[str]:
        named = (name for column in (*self.columns, *self.references) for name, _ in column.parts)
        return list(dict.fromkeys(named))

    def matrix(self, values: Values, derivative: str | None = None) -> Floats:
        """The model matrix, or its derivative by a continuous variable, with one **row** per column."""
        if len(self.columns) * values.size > _MOST_ENTRIES:
            cause = f"{len(self.columns):,} columns on {values.size:,} rows are too many to hold"
            raise ShareError(cause, "Use fewer terms or levels, or fit the model in groups with `by`.")
        x = np.empty((len(self.columns), values.size))
        for row, column in zip(x, self.columns, strict=True):
            row[:] = values.product(column, derivative)
        return x


def cells_in(term: Term, levels: Mapping[str, Sequence[Level]]) -> list[Regressor]:
    """A column for every combination of the ``levels`` of a term's factors, or of those that it names."""
    names = [part.variable for part in term]
    choices = (_choices(part, levels) for part in term)
    return [Regressor(tuple(zip(names, cell, strict=True))) for cell in product(*choices)]


def count_of(term: Term, levels: Mapping[str, Sequence[Level]]) -> int:
    """The number of a term's cells."""
    return prod(len(_choices(part, levels)) for part in term)


def levels_in(data: Dataset, name: str, rows: Rows, weights: Floats | None = None) -> tuple[Any, Floats]:
    """The levels that occur, in order, and their frequencies."""
    codes, levels = data[name].factor
    counts = np.bincount(codes[rows], weights, len(levels))
    return tuple(data[name].keys(levels[counts != 0])), counts[counts != 0]


def chosen_level(base: Base | None, name: str, levels: Sequence[Level], counts: Floats) -> Level | None:
    """The level that a rule picks; the first by default."""
    rule, value = (base.rule, base.value) if base else ("first", None)
    if rule == "none":
        return None
    if rule == "level":
        return required_level(value, name, levels)
    if rule == "position" and not 1 <= float(value or 0) <= len(levels):
        raise ShareError(f"{name} has no level number {value:g}", f"It has {len(levels)} levels.", name)
    positions = {"first": 0, "last": -1, "frequent": int(np.argmax(counts))}
    return levels[positions[rule] if rule in positions else int(value or 0) - 1]


def required_level(level: Any, name: str, levels: Sequence[Level]) -> Level:
    if level not in levels:
        remedy = f"Its levels there are {listing(map(level_text, levels))}."
        raise ShareError(f"{name} has no level {level_text(level)} in the estimation sample", remedy, name)
    return level


def _choices(part: Part, levels: Mapping[str, Sequence[Level]]) -> Sequence[Level | None]:
    if not part.factor:
        return [None]
    known = levels[part.variable]
    return [required_level(level, part.variable, known) for level in part.only] or known


def _is_reference(term: Term, cell: Sequence[Any], bases: Mapping[str, Any], present: set[Any]) -> bool:
    at_base = [
        position
        for position, (part, level) in enumerate(zip(term, cell, strict=True))
        if part.factor and level == bases[part.variable] and (part.base or not part.only)
    ]
    subsets = (subset for size in range(len(at_base)) for subset in combinations(at_base, size + 1))
    return any(key_of(p for i, p in enumerate(term) if i not in subset) in present for subset in subsets)


def _require_categories(name: str, levels: Sequence[Level]) -> None:
    if len(levels) > _MOST_FRACTIONAL_LEVELS and any(isinstance(x, float) and x % 1 for x in levels):
        cause = f"{name} has {len(levels):,} values, not all whole numbers, so it cannot be a factor"
        raise ShareError(cause, f"Write c.{name}; within # and ##, a bare name means a factor.", name)
