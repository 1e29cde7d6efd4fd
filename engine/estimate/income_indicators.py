"""Eurostat's indicators of income poverty and inequality, and their influence values.

Each influence value is given for each distinct income of a group, and has a weighted mean of zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.describe.distribution import Distribution

INDICATORS = ("threshold", "rate", "gap", "s80s20", "gini")


@dataclass(frozen=True, eq=False)
class Indicators:
    """The indicators under one set of weights, as proportions.

    ``whole`` has the groups that set a threshold, and ``part`` the domains, each within ``whole_of``.
    """

    whole: Distribution
    part: Distribution
    whole_of: Ints
    percent: float
    line: float | None
    rule: str

    @cached_property
    def median(self) -> Floats:
        return self.whole.quantile(0.5, self.rule)

    @cached_property
    def threshold(self) -> Floats:
        fixed = np.where(np.isnan(self.whole.total), np.nan, self.line or 0.0)
        return self.percent * self.median / 100 if self.line is None else fixed

    @cached_property
    def rate(self) -> Floats:
        """The share with an income strictly below the threshold."""
        return self.part.share_to(self._lines, strictly=True)

    @cached_property
    def gap(self) -> Floats:
        """How far the median income of the poor is below the threshold, as a share of it."""
        return np.where(self._lines > 0, 1 - divide(self._poor_median, self._lines), np.nan)

    @cached_property
    def s80s20(self) -> Floats:
        """The income above the fourth quintile over that up to the first."""
        top, bottom = (self.part.mean(self.part.values * chosen) for chosen in self._fifths)
        return np.where((bottom > 0) & (self.part.mean(self._fifths[0]) > 0), divide(top, bottom), np.nan)

    @cached_property
    def gini(self) -> Floats:
        """``2·E[y·F(y)]/E[y] − 1``, where F counts half of a value's own weight."""
        gini = 2 * self.part.mean(self._relative * self._rank) - 1
        return np.where(self._mean > 0, np.where(self._constant, 0.0, gini), np.nan)

    def threshold_influence(self, bandwidth: Floats) -> Floats:
        """``−a·(1[y ≤ m] − F(m)) / (N·f(m))``, for a threshold of a times the median m."""
        if self.line is not None:
            return np.zeros(len(self.whole.values))
        slope = divide(-self.percent / 100, self.whole.density(self.median, bandwidth))
        return _share_influence(self.whole, self.median) * self.whole.ranking.spread(slope)

    def influence(self, name: str, bandwidth: Floats) -> tuple[Floats, Floats]:
        """A domain indicator's influence at a known threshold, and its slope in the threshold."""
        part, lines, spread = self.part, self._lines, self.part.ranking.spread
        if name in ("s80s20", "gini"):
            own = self._ratio_influence() if name == "s80s20" else self._gini_influence()
            return own / spread(part.total), np.zeros(len(lines))
        rate = _share_influence(part, lines, strictly=True)
        at_line = part.density(lines, bandwidth) if self.line is None else np.zeros(len(lines))
        if name == "rate":
            return rate, at_line
        # The median m of the poor solves F(m) = rate/2, and the gap is 1 − m/t.
        per_share = divide(-1.0, lines * part.density(self._poor_median, bandwidth))
        own = rate / 2 - _share_influence(part, self._poor_median)
        return own * spread(per_share), per_share * at_line / 2 + divide(self._poor_median, lines**2)

    def _ratio_influence(self) -> Floats:
        """The income up to a quantile q moves as ``(y − q)·1[y ≤ q]`` does, so no density is needed."""
        part, spread = self.part, self.part.ranking.spread
        (top, bottom), (high, low), y = self._fifths, self._quintiles, part.values
        ratio, base = spread(self.s80s20), spread(divide(1.0, part.mean(y * bottom)))
        influence = ((y - spread(high)) * top - ratio * (y - spread(low)) * bottom) * base
        return influence - spread(part.mean(influence))

    def _gini_influence(self) -> Floats:
        above = 1 - self.part.midpoint_sums(self._relative)
        gini = self.part.ranking.spread(np.where(self._constant, np.nan, self.gini))
        return 2 * (self._relative * self._rank + above) - (gini + 1) * (1 + self._relative)

    @cached_property
    def _lines(self) -> Floats:
        return self.threshold[self.whole_of]

    @cached_property
    def _poor_median(self) -> Floats:
        ranking = self.part.ranking
        poor = self.part.values < ranking.spread(self._lines)
        return Distribution(ranking, self.part.shares * poor).quantile(0.5, self.rule)

    @cached_property
    def _quintiles(self) -> tuple[Floats, Floats]:
        return self.part.quantile(0.8, self.rule), self.part.quantile(0.2, self.rule)

    @cached_property
    def _fifths(self) -> tuple[Bools, Bools]:
        high, low = map(self.part.ranking.spread, self._quintiles)
        return self.part.values > high, self.part.values <= low

    @cached_property
    def _constant(self) -> Bools:
        return self.part.quantile(0.0) == self.part.quantile(1.0)

    @cached_property
    def _mean(self) -> Floats:
        return self.part.mean(self.part.values)

    @cached_property
    def _relative(self) -> Floats:
        """Each income over its group's mean."""
        return self.part.values * self.part.ranking.spread(
            np.where(self._mean > 0, divide(1.0, self._mean), 0)
        )

    @cached_property
    def _rank(self) -> Floats:
        return self.part.midpoint_sums(1.0)


def _share_influence(distribution: Distribution, limit: Floats, *, strictly: bool = False) -> Floats:
    spread, values = distribution.ranking.spread, distribution.values
    within = values < spread(limit) if strictly else values <= spread(limit)
    return (within - spread(distribution.share_to(limit, strictly=strictly))) / spread(distribution.total)
