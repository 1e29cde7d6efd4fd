"""Descriptive statistics of one variable in all groups at once, by Stata's definitions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.codes import counting, sums_by
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain
from sharestat.engine.describe.weighting import Weights

STATISTICS = (
    "n", "sum_w", "sum", "rawsum", "mean", "variance", "sd", "semean", "sebinomial", "sepoisson", "cv",
    "skewness", "kurtosis", "min", "max", "range", "median", "iqr", "mad", "mdev",
)  # fmt: skip
TIE = 1e-12
"""A cumulative weight this close to its target, as a share of the total, counts as equal to it."""


def percent_of(statistic: str) -> float | None:
    """25 for ``p25``; None for a statistic that is no percentile."""
    return float(statistic[1:]) if re.fullmatch(r"p0?[1-9]\d?", statistic) else None


class Statistics:
    """The statistics of the values that are in a group, not missing and of positive weight.

    Analytic and probability weights are scaled to sum to the number of rows in variances; frequency and
    importance weights are not. Sums always use the weights as given.
    """

    def __init__(self, values: Floats, groups: Groups, weights: Weights | None = None) -> None:
        used = ~np.isnan(values) & (groups.codes < groups.size)
        if weights:
            used &= weights.usable
        rows = slice(None) if used.all() else used
        self.x, self.codes, self.size = values[rows], groups.codes[rows], groups.size
        self.w = weights.values[rows] if weights else None
        self.kind = weights.kind if weights else None
        self._groups = replace(groups, codes=self.codes)

    def __getitem__(self, statistic: str) -> Floats:
        """One of `STATISTICS`, or a percentile such as ``p25``."""
        if percent := percent_of(statistic):
            return self.percentiles([percent])[:, 0]
        if statistic not in STATISTICS:
            raise unknown("statistic", statistic, STATISTICS)
        with np.errstate(over="ignore", invalid="ignore"):
            return plain(getattr(self, statistic))

    def _total(self, values: Floats) -> Floats:
        return sums_by(self.codes, values if self.w is None else values * self.w, self.size)

    def _moment(self, power: int) -> Floats:
        product = self._deviations
        for _ in range(power - 1):
            product = product * self._deviations
        return divide(self._total(product), self.sum_w)

    @cached_property
    def _deviations(self) -> Floats:
        return self.x - self.mean[self.codes]

    @cached_property
    def rows(self) -> Ints:
        return sums_by(self.codes, None, self.size)

    @cached_property
    def sum_w(self) -> Floats:
        return self.rows * 1.0 if self.w is None else sums_by(self.codes, self.w, self.size)

    @property
    def n(self) -> Floats:
        return self.sum_w if self.kind == "fweight" else self.rows * 1.0

    @cached_property
    def sum(self) -> Floats:
        return self._total(self.x)

    @property
    def rawsum(self) -> Floats:
        return sums_by(self.codes, self.x, self.size)

    @cached_property
    def mean(self) -> Floats:
        """Exact for a constant, whose variance is then exactly zero."""
        return np.clip(divide(self.sum, self.sum_w), self.min, self.max)

    @cached_property
    def variance(self) -> Floats:
        n = self.sum_w if self.kind == "iweight" else self.n
        return self._moment(2) * divide(n, np.maximum(n - 1, 0))

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variance)

    @property
    def semean(self) -> Floats:
        return np.sqrt(divide(self.variance, self.n))

    @property
    def sebinomial(self) -> Floats:
        if ((self.x != 0) & (self.x != 1)).any():
            raise ShareError("sebinomial needs values of 0 and 1", "Use semean.", "sebinomial")
        return np.sqrt(divide(self.mean * (1 - self.mean), self.n))

    @property
    def sepoisson(self) -> Floats:
        if (self.x < 0).any():
            raise ShareError("sepoisson needs values that are not negative", "Use semean.", "sepoisson")
        return np.sqrt(divide(self.mean, self.n))

    @property
    def cv(self) -> Floats:
        return divide(self.sd, self.mean)

    @property
    def skewness(self) -> Floats:
        return divide(self._moment(3), self._moment(2) ** 1.5)

    @property
    def kurtosis(self) -> Floats:
        return divide(self._moment(4), self._moment(2) ** 2)

    @cached_property
    def min(self) -> Floats:
        return self._extreme(np.minimum, np.inf)

    @cached_property
    def max(self) -> Floats:
        return self._extreme(np.maximum, -np.inf)

    def _extreme(self, choose: np.ufunc, start: float) -> Floats:
        extremes = np.full(self.size, start)
        if self.size == 1:
            extremes[0] = choose.reduce(self.x, initial=start)
        else:
            choose.at(extremes, self.codes, self.x)
        return plain(extremes)

    @property
    def range(self) -> Floats:
        return self.max - self.min

    @property
    def median(self) -> Floats:
        return self.percentiles([50])[:, 0]

    @property
    def iqr(self) -> Floats:
        return np.diff(self.percentiles([25, 75]))[:, 0]

    @property
    def mad(self) -> Floats:
        """The median absolute deviation from the median."""
        weights = None if self.w is None else Weights(self.w)
        return Statistics(np.abs(self.x - self.median[self.codes]), self._groups, weights).median

    @property
    def mdev(self) -> Floats:
        """The mean absolute deviation from the mean."""
        return divide(self._total(np.abs(self._deviations)), self.sum_w)

    @cached_property
    def _order(self) -> Ints:
        order = np.argsort(self.x)
        codes = self.codes.astype(np.min_scalar_type(self.size))
        return order if self.size == 1 else order[np.argsort(codes[order], kind="stable")]

    @cached_property
    def sorted(self) -> Floats:
        """The values by group and size."""
        return np.sort(self.x) if self.size == 1 and self.w is None else self.x[self._order]

    @cached_property
    def _cumulative(self) -> Floats:
        """Group and cumulative weight as one complex number, which numpy orders by one and then the other."""
        codes = np.repeat(np.arange(self.size), self.rows)
        if self.w is None:
            return codes + 1j * (counting(self.rows) + 1)
        return codes + 1j * pd.Series(self.w[self._order]).groupby(codes).cumsum().to_numpy()

    def percentiles(self, percents: Sequence[float] | Floats, *, interpolate: bool = False) -> Floats:
        """A row per group: the first value whose cumulative weight exceeds the share, or on equality the
        mean of that value and the one before. With ``interpolate``, the value at rank (n + 1)p."""
        shares, rows = np.asarray(percents, dtype=float) / 100, self.rows[:, None]
        if not len(self.x):
            return np.full((self.size, len(shares)), np.nan)
        start = np.cumsum(self.rows)[:, None] - rows

        def at(places: Ints) -> Floats:
            inside = np.clip(places, start, start + rows - 1)
            return np.where(rows > 0, self.sorted[inside], np.nan)

        if interpolate:
            fraction, rank = np.modf((rows + 1) * shares)
            place = start + rank.astype(np.intp) - 1
            return at(place) + fraction * (at(place + 1) - at(place))
        group, total = np.arange(self.size)[:, None], self.sum_w[:, None]
        low, high = (
            at(np.searchsorted(self._cumulative, group + 1j * total * (shares + tie))) for tie in (-TIE, TIE)
        )
        return low / 2 + high / 2
