"""The weighted distribution of a variable in every group at once, and every rule for its quantiles."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import unknown
from sharestat.engine.data.codes import sorted_within
from sharestat.engine.data.groups import Groups

RULES = ("average", "lower", "upper", "interpolate")
RULE_ALIASES = {"eurostat": "average", "school": "average", "hf2": "average"}
RULE_ALIASES |= {"math": "lower", "hf1": "lower", "laeken": "upper"}
RANK_RULES = ("hf6", "hf7")
"""Rules that count a weight as so many cases, and so suit no survey weights."""
TIE = 1e-11
"""A cumulative share of the weights this close to p counts as equal to it."""
_BLOCK = 2**15


def rule_named(name: str) -> str:
    if name not in RULES and name not in RULE_ALIASES:
        raise unknown("quantile rule", name, [*RULES, *RULE_ALIASES])
    return RULE_ALIASES.get(name, name)


class Ranking:
    """The distinct values of each group, in order. Sorting once serves any number of weights."""

    def __init__(self, values: Floats, groups: Groups) -> None:
        order, ordered = sorted_within(groups.codes, groups.size, values)
        ends, count = np.cumsum(groups.counts), groups.counts.sum()
        self.rows, ordered = order[:count], ordered[:count]
        new = np.ones(len(ordered) + 1, dtype=bool)
        np.not_equal(ordered[1:], ordered[:-1], out=new[1:-1])
        new[ends] = True
        self._starts = np.flatnonzero(new[:-1])
        self.values = ordered if len(self._starts) == count else ordered[self._starts]
        self.bounds = np.searchsorted(self._starts, np.append(0, ends))
        """Where each group's distinct values start, and where the last group's end."""
        self.sizes = np.diff(self.bounds)
        self._length = len(values)

    def under(self, weights: Floats | None) -> Distribution:
        """The distribution under a weight for each row, or with None of the rows themselves."""
        if weights is None:
            return Distribution(self, np.diff(self._starts, append=len(self.rows)) * 1.0)
        ordered = weights[self.rows]
        distinct = len(self._starts) == len(ordered)
        return Distribution(self, ordered if distinct else np.add.reduceat(ordered, self._starts))

    def sum(self, per_value: Any) -> Any:
        """The sum over each group's distinct values."""
        sums = np.zeros(len(self.sizes), dtype=per_value.dtype)
        if len(per_value):
            sums[self.sizes > 0] = np.add.reduceat(per_value, self.bounds[:-1][self.sizes > 0])
        return sums

    def spread(self, per_group: Any) -> Any:
        """Each group's figure, for each of its distinct values."""
        return np.repeat(per_group, self.sizes)

    def per_row(self, per_value: Floats) -> Floats:
        """Each distinct value's figure, for the rows that have that value; zero for rows in no group."""
        column = np.zeros(self._length)
        column[self.rows] = np.repeat(per_value, np.diff(self._starts, append=len(self.rows)))
        return column


class Distribution:
    """A `Ranking` under one set of weights. Every method gives a figure per group, missing if it is empty."""

    def __init__(self, ranking: Ranking, weights: Floats) -> None:
        self.ranking, self.values, self.weights = ranking, ranking.values, weights
        total = ranking.sum(weights)
        self.total = np.where(total > 0, total, np.nan)
        self.shares = ranking.spread(np.nan_to_num(1 / self.total))
        """Each distinct value's share of its group's weight."""
        self.shares *= weights

    def quantile(self, p: Any, rule: str = "average") -> Floats:
        """The first value at which the cumulative share of the weights reaches p.

        Where it equals p, ``lower`` gives that value, ``upper`` the next, and ``average`` their mean.
        ``interpolate`` joins the steps of the distribution function by straight lines.
        For a total weight W, ``hf6`` is the value at rank (W + 1)p, as in SPSS and Stata's ``centile``, and
        ``hf7`` that at rank (W − 1)p + 1, as in R; they are types 6 and 7 of Hyndman and Fan.
        """
        if rule in RANK_RULES:
            return self._at_rank((self.total + 1) * p if rule == "hf6" else (self.total - 1) * p + 1)
        cumulative, base, width = self._ladder
        usable = (p >= 0) & (p <= 1) & (width > 0)
        if not len(cumulative):
            return np.full(len(base), np.nan)
        target = np.rint(np.where(usable, p, 0.0) * width).astype(np.int64)
        slack = (TIE * width).astype(np.int64) + self.ranking.sizes

        def first_reaching(height: Ints) -> Ints:
            inside = np.clip(height, 1, np.maximum(width, 1))
            return np.minimum(np.searchsorted(cumulative, base + inside), len(cumulative) - 1)

        at = first_reaching(target - slack)
        lower, upper = self.values[at], self.values[first_reaching(target + slack + 1)]
        if rule == "interpolate":
            below = np.where(at > 0, cumulative[at - 1], 0) - base
            previous = np.where((below > 0) & (lower == upper), self.values[first_reaching(below)], lower)
            part = np.minimum(divide(target - below, cumulative[at] - base - below), 1)
            return np.where(usable, lower - (1 - part) * (lower - previous), np.nan)
        return np.where(usable, {"lower": lower, "upper": upper}.get(rule, lower / 2 + upper / 2), np.nan)

    def mode(self) -> Floats:
        """The lowest of the values with the most weight."""
        group, size = self.ranking.spread(np.arange(len(self.total))), len(self.total)
        most, mode = np.zeros(size), np.full(size, np.inf)
        np.maximum.at(most, group, self.weights)
        np.minimum.at(mode, group, np.where(self.weights >= most[group] * (1 - TIE), self.values, np.inf))
        return np.where(np.isnan(self.total), np.nan, mode)

    def mean(self, per_value: Any) -> Floats:
        """The weighted mean of a figure that is given for each distinct value."""
        return np.where(np.isnan(self.total), np.nan, self.ranking.sum(self.shares * per_value))

    def share_to(self, limit: Floats, *, strictly: bool = False) -> Floats:
        """The share of the weight on values up to each group's limit."""
        limits = self.ranking.spread(limit)
        share = self.mean(self.values < limits if strictly else self.values <= limits)
        return np.where(np.isnan(limit), np.nan, share)

    def midpoint_sums(self, per_value: Any) -> Floats:
        """For each value, the sum of share × figure over the group's lower values, plus half its own."""
        terms = self.shares * per_value
        sums = np.cumsum(terms)
        return sums - terms / 2 - self.ranking.spread(np.append(0.0, sums)[self.ranking.bounds[:-1]])

    def density(self, at: Floats, bandwidth: Floats) -> Floats:
        """The Gaussian kernel estimate of the density."""
        distance = (self.values - self.ranking.spread(at)) / self.ranking.spread(bandwidth)
        return self.mean(np.exp(-0.5 * distance**2)) / (bandwidth * np.sqrt(2 * np.pi))

    def bandwidth(self, size: Floats) -> Floats:
        """Silverman's ``0.9 · min(sd, IQR/1.34) · n^(−1/5)``; missing where all values are the same."""
        sd = np.sqrt(
            np.maximum(self.mean((self.values - self.ranking.spread(self.mean(self.values))) ** 2), 0)
        )
        quartiles = (self.quantile(0.75) - self.quantile(0.25)) / 1.34
        spread = np.where(quartiles > 0, np.minimum(sd, quartiles), sd)
        return np.where((self.ranking.sizes > 1) & (spread > 0), 0.9 * spread * size**-0.2, np.nan)

    @cached_property
    def cumulative(self) -> Floats:
        """For each value, the weight on it and on its group's lower values."""
        import pandas as pd

        group = self.ranking.spread(np.arange(len(self.total)))
        return pd.Series(self.weights).groupby(group).cumsum().to_numpy()

    def _at_rank(self, rank: Floats) -> Floats:
        """The value at a rank, interpolated over the one case between two distinct values."""
        ranking, last = self.ranking, len(self.values) - 1
        if last < 0:
            return np.full(len(self.total), np.nan)
        below = ranking.sum((self.cumulative <= ranking.spread(rank) * (1 + TIE)).astype(np.intp))
        low, high = (
            np.clip(ranking.bounds[:-1] + np.clip(k, 0, ranking.sizes - 1), 0, last)
            for k in (below - 1, below)
        )
        part = np.clip(rank - self.cumulative[low], 0, 1)
        return self.values[low] + part * (self.values[high] - self.values[low])

    @cached_property
    def _ladder(self) -> tuple[Ints, Ints, Ints]:
        """Cumulative shares across all groups; where each group starts on them, and how far it runs.

        They are whole numbers, so that they add up exactly whatever the scale of the weights.
        """
        ranking, negative = self.ranking, bool(self.shares.min(initial=0) < 0)
        unit = 2.0**61 / max(np.abs(self.shares).sum() if negative else len(self.total), 1)
        steps = np.empty(len(self.shares), dtype=np.int64)
        for start in range(0, len(steps), _BLOCK):
            steps[start : start + _BLOCK] = np.rint(self.shares[start : start + _BLOCK] * unit)
        width = ranking.sum(steps)
        base, cumulative = np.cumsum(width) - width, np.cumsum(steps, out=steps)
        if negative:  # a linear calibration can do that, and the shares then do not rise steadily
            inside = np.clip(cumulative, ranking.spread(base), ranking.spread(base + width))
            cumulative = np.maximum.accumulate(inside)
        return cumulative, base, width
