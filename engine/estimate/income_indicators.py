"""Eurostat's indicators of income poverty and inequality, and their influence values.

Each influence value is given for each distinct income of a group, and has a weighted mean of zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.describe.distribution import Distribution


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Each group's threshold under one set of weights: ``percent`` of its median, or a fixed ``line``."""

    whole: Distribution
    percent: float
    line: float | None
    rule: str

    @cached_property
    def median(self) -> Floats:
        return self.whole.quantile(0.5, self.rule)

    @cached_property
    def value(self) -> Floats:
        fixed = np.where(np.isnan(self.whole.total), np.nan, self.line or 0.0)
        return self.percent * self.median / 100 if self.line is None else fixed

    def influence(self, bandwidth: Floats) -> Floats:
        """``−a·(1[y ≤ m] − F(m)) / (N·f(m))``, for a threshold of a times the median m."""
        if self.line is not None:
            return np.zeros(len(self.whole.values))
        slope = divide(-self.percent / 100, self.whole.density(self.median, bandwidth))
        return _share_influence(self.whole, self.median) * self.whole.ranking.spread(slope)


@dataclass(frozen=True, eq=False)
class Poor:
    """The indicators of poverty in each domain under its threshold, as proportions.

    Each ``…_influence`` gives the influence values at a known threshold, and the slope in the threshold.
    """

    part: Distribution
    lines: Floats
    rule: str

    @cached_property
    def rate(self) -> Floats:
        """The share with an income strictly below the threshold."""
        return sums_to(self.part, self.part.shares, self.lines, strictly=True)

    def rate_influence(self, bandwidth: Floats) -> tuple[Floats, Floats]:
        return _share_influence(self.part, self.lines, strictly=True), self.part.density(
            self.lines, bandwidth
        )

    @property
    def gap(self) -> Floats:
        """How far the median income of the poor is below the threshold, as a share of it."""
        return np.where(self.lines > 0, 1 - divide(self._median, self.lines), np.nan)

    def gap_influence(self, bandwidth: Floats) -> tuple[Floats, Floats]:
        """The median m of the poor solves F(m) = rate/2, and the gap is 1 − m/t."""
        rate, at_line = self.rate_influence(bandwidth)
        per_share = divide(-1.0, self.lines * self.part.density(self._median, bandwidth))
        own = (rate / 2 - _share_influence(self.part, self._median)) * self.part.ranking.spread(per_share)
        return own, per_share * at_line / 2 + divide(self._median, self.lines**2)

    def fgt(self, power: int) -> Floats:
        """Foster, Greer and Thorbecke's index: the mean of ``(1 − y/t)^a`` below the threshold t."""
        return np.where(self.lines > 0, self.part.mean(self._shortfall**power), np.nan)

    def fgt_influence(self, power: int) -> tuple[Floats, Floats]:
        part, short = self.part, self._shortfall
        own = (short**power - part.ranking.spread(self.fgt(power))) / part.ranking.spread(part.total)
        return own, divide(part.mean(power * (short > 0) * short ** (power - 1) * (1 - short)), self.lines)

    @cached_property
    def _shortfall(self) -> Floats:
        relative = divide(self.part.values, self.part.ranking.spread(self.lines))
        return np.nan_to_num(np.maximum(1 - relative, 0))

    @cached_property
    def _median(self) -> Floats:
        return np.where(self.rate > 0, self.part.quantile(self.rate / 2, self.rule), np.nan)


@dataclass(frozen=True, eq=False)
class Shares:
    """How each domain's income is shared out."""

    part: Distribution
    rule: str = "average"

    @cached_property
    def s80s20(self) -> Floats:
        """The income above the fourth quintile over that up to the first."""
        high, low = self._quintiles
        top, bottom = (
            self._mean - sums_to(self.part, self._income, high),
            sums_to(self.part, self._income, low),
        )
        return np.where((bottom > 0) & (high < self.part.quantile(1.0)), divide(top, bottom), np.nan)

    def s80s20_influence(self) -> Floats:
        """The income up to a quantile q moves as ``(y − q)·1[y ≤ q]`` does, so no density is needed."""
        part, spread, y = self.part, self.part.ranking.spread, self.part.values
        high, low = map(spread, self._quintiles)
        base = spread(divide(1.0, part.mean(y * (y <= low))))
        influence = ((y - high) * (y > high) - spread(self.s80s20) * (y - low) * (y <= low)) * base
        return (influence - spread(part.mean(influence))) / spread(part.total)

    def lorenz(self, p: float) -> Floats:
        """The share of income of the poorest p: ``E[(y − q)·1(y ≤ q) + p·q] / E[y]``, for the quantile q."""
        return np.where(self._mean > 0, divide(self.part.mean(self._held(p)), self._mean), np.nan)

    def lorenz_influence(self, p: float) -> Floats:
        spread = self.part.ranking.spread
        return divide(
            self._held(p) - spread(self.lorenz(p)) * self.part.values, spread(self._mean * self.part.total)
        )

    @cached_property
    def gini(self) -> Floats:
        """The concentration of income by its own rank."""
        gini = concentration(self.part, self._income)
        return np.where(self._constant & (self._mean > 0), 0.0, gini)

    def gini_influence(self) -> Floats:
        per_unit, rest = concentration_influence(self.part, self._income)
        return (
            per_unit * self.part.values + rest + self.part.ranking.spread(np.where(self._constant, np.nan, 0))
        )

    def _held(self, p: float) -> Floats:
        q = self.part.ranking.spread(self.part.quantile(p, "lower"))
        return np.minimum(self.part.values - q, 0) + p * q

    @cached_property
    def _quintiles(self) -> tuple[Floats, Floats]:
        return self.part.quantile(0.8, self.rule), self.part.quantile(0.2, self.rule)

    @cached_property
    def _constant(self) -> Floats:
        return self.part.quantile(0.0) == self.part.quantile(1.0)

    @cached_property
    def _income(self) -> Floats:
        return self.part.shares * self.part.values

    @cached_property
    def _mean(self) -> Floats:
        return np.where(np.isnan(self.part.total), np.nan, self.part.ranking.sum(self._income))


def concentration(ranks: Distribution, amounts: Floats) -> Floats:
    """``2·E[h·R]/E[h] − 1``, where the midrank R counts half of a value's own weight.

    ``amounts`` is each distinct value's part of E[h]. The index is missing unless that mean is positive.
    """
    ranking, mean = ranks.ranking, ranks.ranking.sum(amounts)
    ends = np.cumsum(ranks.shares)
    before = _before(ends, ranking.bounds[:-1])
    ends -= ranks.shares / 2
    ends *= amounts
    return np.where(mean > 0, 2 * (divide(ranking.sum(ends), mean) - before) - 1, np.nan)


def concentration_influence(ranks: Distribution, amounts: Floats) -> tuple[Floats, Floats]:
    """a and b of the influence value ``a·h + b``, which allows for the ranks being estimates too."""
    spread, mean = ranks.ranking.spread, ranks.ranking.sum(amounts)
    above = 1 - Distribution(ranks.ranking, amounts).midpoint_sums(1.0)
    index = spread(concentration(ranks, amounts))
    per_unit = divide(2 * ranks.midpoint_sums(1.0) - (index + 1), spread(mean * ranks.total))
    return per_unit, (2 * above - (index + 1)) / spread(ranks.total)


def sums_to(
    distribution: Distribution, per_value: Floats, limits: Floats, *, strictly: bool = False
) -> Floats:
    """The sum of a figure over each group's distinct values up to its limit."""
    values, bounds = distribution.values, distribution.ranking.bounds
    low, high = bounds[:-1].copy(), bounds[1:].copy()
    while (open_ := low < high).any():  # a binary search in all groups at once
        middle = np.minimum((low + high) // 2, len(values) - 1)
        inside = values[middle] < limits if strictly else values[middle] <= limits
        low, high = np.where(open_ & inside, middle + 1, low), np.where(open_ & ~inside, middle, high)
    sums = np.zeros(len(limits))
    if (some := low > bounds[:-1]).any():
        cuts = np.column_stack([bounds[:-1], low])[some].ravel()
        sums[some] = np.add.reduceat(per_value, cuts[cuts < len(values)])[::2]
    return np.where(np.isnan(limits) | np.isnan(distribution.total), np.nan, sums)


def _before(running: Floats, starts: Ints) -> Floats:
    return np.where(starts > 0, running[starts - 1], 0.0) if len(running) else np.zeros(len(starts))


def _share_influence(distribution: Distribution, limit: Floats, *, strictly: bool = False) -> Floats:
    spread, values = distribution.ranking.spread, distribution.values
    within = values < spread(limit) if strictly else values <= spread(limit)
    return (within - spread(distribution.share_to(limit, strictly=strictly))) / spread(distribution.total)
