"""Descriptive statistics of one variable in all groups at once, by Stata's or SPSS's definitions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.codes import sums_by
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain
from sharestat.engine.describe.distribution import Distribution, Ranking
from sharestat.engine.describe.weighting import Weights

STATISTICS = (
    "n", "sum_w", "sum", "rawsum", "mean", "variance", "sd", "semean", "sebinomial", "sepoisson", "cv",
    "skewness", "kurtosis", "min", "max", "range", "median", "iqr", "mad", "mdev",
)  # fmt: skip
_OF_CASES = ("mode", "seskew", "sekurt")


@dataclass(frozen=True)
class Definitions:
    """Where programs define a statistic differently."""

    quantile_rule: str = "average"
    """A rule of `Distribution.quantile`."""
    adjusted_shape: bool = False
    """Skewness and kurtosis are adjusted for the sample's size, and a normal distribution has kurtosis 0."""
    empty_sum: float = 0.0
    """The sum of no values."""


STATA = Definitions()
SPSS = Definitions(quantile_rule="hf6", adjusted_shape=True, empty_sum=np.nan)


def percent_of(statistic: str) -> float | None:
    """25 for ``p25``; None for a statistic that is no percentile."""
    return float(statistic[1:]) if re.fullmatch(r"p0?[1-9]\d?", statistic) else None


class Statistics:
    """The statistics of the values that are in a group, not missing and of positive weight.

    Analytic and probability weights are scaled to sum to the number of rows in variances; frequency and
    importance weights, and SPSS's numbers of cases, are not. Sums always use the weights as given.
    """

    def __init__(
        self, values: Floats, groups: Groups, weights: Weights | None = None, definitions: Definitions = STATA
    ) -> None:
        self.definitions = definitions
        used = ~np.isnan(values) & (groups.codes < groups.size)
        if weights:
            used &= weights.usable
        rows = slice(None) if used.all() else np.flatnonzero(used)
        self.x, self.codes, self.size = values[rows], groups.codes[rows], groups.size
        self.w = weights.values[rows] if weights else None
        self.kind = weights.kind if weights else None
        self._groups = replace(groups, codes=self.codes)

    def __getitem__(self, statistic: str) -> Floats:
        """One of `STATISTICS`, ``mode``, ``seskew``, ``sekurt``, or a percentile such as ``p2.5``."""
        if re.fullmatch(r"p\d+(\.\d+)?", statistic) and float(statistic[1:]) <= 100:
            return self.percentiles([float(statistic[1:])])[:, 0]
        if statistic not in STATISTICS and statistic not in _OF_CASES:
            raise unknown("statistic", statistic, STATISTICS)
        with np.errstate(all="ignore"):
            return plain(getattr(self, statistic))

    def _total(self, values: Floats) -> Floats:
        terms = values if self.w is None else values * self.w
        return terms.sum(keepdims=True) if self.size == 1 else sums_by(self.codes, terms, self.size)

    def moment(self, power: int) -> Floats:
        """The weighted mean of that power of the deviations from the mean."""
        product = self._deviations
        for _ in range(power - 1):
            product = product * self._deviations
        return divide(self._total(product), self.sum_w)

    @cached_property
    def _deviations(self) -> Floats:
        return self.x - (self.mean[0] if self.size == 1 else self.mean[self.codes])

    @cached_property
    def rows(self) -> Ints:
        return np.array([len(self.x)]) if self.size == 1 else sums_by(self.codes, None, self.size)

    @cached_property
    def sum_w(self) -> Floats:
        return self.rows * 1.0 if self.w is None else sums_by(self.codes, self.w, self.size)

    @property
    def n(self) -> Floats:
        return self.sum_w if self.kind in ("fweight", "cases") else self.rows * 1.0

    @cached_property
    def sum(self) -> Floats:
        return np.where(self.rows > 0, self._total(self.x), self.definitions.empty_sum)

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
        return self.moment(2) * divide(n, np.maximum(n - 1, 0))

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
        ratio, n = divide(self.moment(3), self.moment(2) ** 1.5), self._n_above(2)
        return ratio * np.sqrt(n * (n - 1)) / (n - 2) if self.definitions.adjusted_shape else ratio

    @property
    def kurtosis(self) -> Floats:
        ratio, n = divide(self.moment(4), self.moment(2) ** 2), self._n_above(3)
        adjusted = ((n + 1) * ratio - 3 * (n - 1)) * (n - 1) / ((n - 2) * (n - 3))
        return adjusted if self.definitions.adjusted_shape else ratio

    @property
    def seskew(self) -> Floats:
        """The standard error of the adjusted skewness of a normal sample."""
        n = self._n_above(2)
        return np.sqrt(6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3)))

    @property
    def sekurt(self) -> Floats:
        """That of its adjusted kurtosis."""
        n = self._n_above(3)
        return 2 * self.seskew * np.sqrt((n**2 - 1) / ((n - 3) * (n + 5)))

    def _n_above(self, minimum: int) -> Floats:
        return np.where(self.n > minimum, self.n, np.nan)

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

    @property
    def mode(self) -> Floats:
        """The lowest of the most frequent values."""
        return self.distribution.mode()

    @cached_property
    def distribution(self) -> Distribution:
        return Ranking(self.x, self._groups).under(self.w)

    def percentiles(self, percents: Sequence[float] | Floats, *, interpolate: bool = False) -> Floats:
        """A row for each group, by the rule of the definitions; with ``interpolate``, at rank (n + 1)p."""
        rule = "hf6" if interpolate else self.definitions.quantile_rule
        columns = [self.distribution.quantile(percent / 100, rule) for percent in percents]
        return np.reshape(columns, (len(columns), self.size)).T


def quantiles(
    values: Floats, shares: Sequence[float] | Floats, weights: Floats | None = None, rule: str = "average"
) -> Floats:
    """The quantiles at ``shares`` of one sample's ``values`` that are not missing, under any ``weights``.

    ``rule`` is one of `Distribution.quantile`.
    """
    given = None if weights is None else Weights(weights)
    distribution = Statistics(values, Groups.of(Dataset(rows=len(values)), []), given).distribution
    return np.array([distribution.quantile(share, rule)[0] for share in shares])
