"""The concentration of one variable by the rank of another: its index, and its curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Distribution
from sharestat.engine.estimate.income_indicators import concentration, concentration_influence

_WINDOW, _CLASS = 0.05, 0.02


@dataclass(frozen=True, eq=False)
class Concentration:
    """``ranks`` is the distribution of what orders the rows, and ``values`` is h, what is shared out."""

    ranks: Distribution
    values: Floats
    weights: Floats
    groups: Groups

    @property
    def index(self) -> Floats:
        return concentration(self.ranks, self._amounts)

    def index_influence(self) -> Floats:
        per_unit, rest = map(self.ranks.ranking.per_row, concentration_influence(self.ranks, self._amounts))
        return per_unit * self.values + rest

    def curve(self, p: float) -> Floats:
        """The share of h that the lowest p hold. Rows that tie at the quantile count in part."""
        return np.where(
            self._mean > 0,
            divide(self.ranks.ranking.sum(self._amounts * self._inside(p)), self._mean),
            np.nan,
        )

    def curve_influence(self, p: float) -> Floats:
        """``[(h − m)·1(below) + p·m − L·h]/Σw·h``, where m is the mean of h at the quantile.

        m is that of the rows that tie there, which is exact for ranks in classes. Where they are under a
        fiftieth of the weight, it is the slope of the curve between p ± 0.05 instead.
        """
        ranks, spread, inside = self.ranks, self.groups.spread, self._inside(p)
        tied = ranks.values == ranks.ranking.spread(ranks.quantile(p, "lower"))
        low, high = max(p - _WINDOW, 0), min(p + _WINDOW, 1)
        slope = (self.curve(high) - self.curve(low)) / (high - low) * self._mean
        at = np.where(
            ranks.mean(tied) < _CLASS,
            slope,
            divide(ranks.ranking.sum(self._amounts * tied), ranks.mean(tied)),
        )
        held = (self.values - spread(at)) * ranks.ranking.per_row(inside) + p * spread(at)
        return divide(held - spread(self.curve(p)) * self.values, spread(self._mean * ranks.total))

    def _inside(self, p: float) -> Floats:
        """How much of each distinct rank lies among the lowest p."""
        shares = self.ranks.shares
        return np.clip(np.nan_to_num(divide(p - self.ranks.midpoint_sums(1.0) + shares / 2, shares)), 0, 1)

    @cached_property
    def _amounts(self) -> Floats:
        """Each distinct rank's part of the mean of h."""
        ranking = self.ranks.ranking
        return ranking.under(self.weights * self.values).weights * ranking.spread(
            np.nan_to_num(1 / self.ranks.total)
        )

    @cached_property
    def _mean(self) -> Floats:
        return self.ranks.ranking.sum(self._amounts)
