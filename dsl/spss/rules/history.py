"""What the two ways of running a block share: all cases at once, and one after another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.dsl.spss.rules.steps import Term, Variable
from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import plain

MOST_ROUNDS = 100_000
MOST_WORK = 5e9
"""The rounds of all loops, added up over the cases. A round for any cases at all counts as `ROUND`."""
ROUND = 2_000
RUNNING, LEFT_LOOP, DROPPED = range(3)


@dataclass(frozen=True, eq=False)
class History:
    """Which cases were kept, and the values that they ended with."""

    kept: Bools
    values: Mapping[Variable, Array]

    @cached_property
    def before(self) -> Ints:
        """How many cases were kept before each."""
        return np.cumsum(self.kept) - self.kept

    def of(self, variable: Variable) -> Array:
        return self.values.get(variable, variable.start)

    def lagged(self, variable: Variable, distance: int, rows: Ints) -> Array:
        values = np.append(self.of(variable)[self.kept], np.array([variable.blank], variable.start.dtype))
        return values[np.maximum(self.before[rows] - distance, -1)]

    def agrees(self, other: History, variables: Sequence[Variable]) -> bool:
        return np.array_equal(self.kept, other.kept) and all(
            np.array_equal(self.of(v), other.of(v), equal_nan=not v.is_string) for v in variables
        )


class Draws:
    """Uniform numbers that depend only on the term, the case and how often that case has asked."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._asked: dict[Term, Ints] = {}
        self._layers: dict[tuple[Term, int], Floats] = {}

    def __call__(self, term: Term, rows: Ints) -> Floats:
        if term not in self._asked:
            self._asked[term] = np.zeros(self._size, dtype=np.intp)
        asked, draws = self._asked[term][rows], np.empty(len(rows))
        self._asked[term][rows] += 1
        for layer in np.unique(asked).tolist():
            if (term, layer) not in self._layers:
                if len(self._layers) * self._size > 5e7:
                    self._layers.clear()
                self._layers[term, layer] = np.random.default_rng([term.value, layer]).random(self._size)
            draws[asked == layer] = self._layers[term, layer][rows[asked == layer]]
        return draws


def applied(term: Term, operands: Sequence[Array]) -> Array:
    values = term.value.on_arrays(*operands)
    return values if term.is_string else plain(values)


def endless() -> ShareError:
    return ShareError(f"a LOOP runs more than {MOST_ROUNDS:,} times for one case", "Check its limits.")
