"""Generalised entropy, its part between groups, and Atkinson's index, in every group at once.

GE(a) is the mean of g(y/μ), where ``g(r) = (r^a − 1)/(a² − a)``; for a = 0 it is ``−ln r``, for 1, ``r ln
r``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.data.groups import Groups


@dataclass(frozen=True, eq=False)
class Entropy:
    """GE(``power``) of ``incomes``; with ``classes``, that of their means, which is the part between them."""

    incomes: Floats
    weights: Floats
    groups: Groups
    power: float
    classes: Groups | None = None

    @cached_property
    def value(self) -> Floats:
        """Missing where an income of zero or below makes it undefined."""
        return np.where(self._mean(self.incomes) > 0, self._mean(self._g(self._seen)), np.nan)

    def influence(self) -> Floats:
        """``[g(x) + g′(x)(r − x) − GE − E(x·g′(x))·(r − 1)]/N``, where x is r = y/μ or its class's mean."""
        r, x, spread, a = self._relative, self._seen, self.groups.spread, self.power
        g = self._g(x)
        elasticity = g + x if a == 1 else a * g + 1 / (a - 1)  # x·g′(x)
        own = g if self.classes is None else g + np.where(r == x, 0.0, divide(elasticity * (r - x), x))
        return divide(own - spread(self.value) - spread(self._mean(elasticity)) * (r - 1), spread(self._size))

    @property
    def atkinson(self) -> Floats:
        """Atkinson's index with aversion ``1 − power``: one less the generalised mean of y/μ."""
        a = self.power
        with np.errstate(invalid="ignore"):
            return -np.expm1(-self.value if a == 0 else np.log1p((a * a - a) * self.value) / a)

    def atkinson_influence(self) -> Floats:
        a = self.power
        slope = (1 - a) * (1 - self.atkinson) / (1 + (a * a - a) * self.value)
        return self.groups.spread(slope) * self.influence()

    def _g(self, x: Floats) -> Floats:
        a = self.power
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if a in (0, 1):
                g = -np.log(x) if a == 0 else np.where(x == 0, 0.0, x * np.log(x))
            else:
                g = np.where((x >= 0) | (a == 2), (x**a - 1) / (a * a - a), np.nan)
        return np.where(self.weights == 0, 0.0, np.where(np.isfinite(g), g, np.nan))

    def _mean(self, values: Floats) -> Floats:
        return divide(self.groups.sum(self.weights * values), self._size)

    @cached_property
    def _size(self) -> Floats:
        return self.groups.sum(self.weights)

    @cached_property
    def _relative(self) -> Floats:
        return divide(self.incomes, self.groups.spread(self._mean(self.incomes)))

    @cached_property
    def _seen(self) -> Floats:
        if (classes := self.classes) is None:
            return self._relative
        means = divide(classes.sum(self.weights * self._relative), classes.sum(self.weights))
        return classes.spread(np.nan_to_num(means, nan=1.0))
