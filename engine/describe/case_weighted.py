"""Descriptive statistics by SPSS's definitions, in which a weight is a number of cases, whole or not."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import unknown
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, nest
from sharestat.engine.data.missing import plain
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, concatenate, labels_of

HEADINGS = {
    "n": "N", "mean": "Mean", "sd": "Std. dev.", "min": "Min", "max": "Max", "semean": "SE mean",
    "variance": "Variance", "sum": "Sum", "range": "Range", "median": "Median", "mode": "Mode",
    "skewness": "Skewness", "seskew": "SE skewness", "kurtosis": "Kurtosis", "sekurt": "SE kurtosis",
}  # fmt: skip
USUAL = ("n", "mean", "sd", "min", "max")


class CaseStatistics:
    """A variable's statistics in all groups at once. W is the sum of the weights."""

    def __init__(self, values: Floats, groups: Groups, weights: Floats | None = None) -> None:
        given = None if weights is None else Weights(np.where(weights > 0, weights, 0.0), "iweight")
        self.base = Statistics(values, groups, given)

    def __getitem__(self, name: str) -> Floats:
        """One of `HEADINGS`, or a percentile such as ``p2.5``."""
        with np.errstate(all="ignore"):
            if re.fullmatch(r"p\d+(\.\d+)?", name) and float(name[1:]) <= 100:
                return self._percentile(float(name[1:]) / 100)
            if name not in HEADINGS:
                raise unknown("statistic", name, HEADINGS)
            return plain(self._statistic(name))

    def _statistic(self, name: str) -> Floats:
        base, w = self.base, self.base.sum_w

        def beyond(least: int, values: Floats) -> Floats:
            return np.where(w > least, values, np.nan)

        skew_variance = 6 * w * (w - 1) / ((w - 2) * (w + 1) * (w + 3))
        formulas = {
            "n": lambda: w,
            "sum": lambda: beyond(0, base.sum),
            "semean": lambda: np.sqrt(divide(base.variance, w)),
            "median": lambda: self._percentile(0.5),
            "mode": self._mode,
            "skewness": lambda: beyond(2, base.skewness * np.sqrt(w * (w - 1)) / (w - 2)),
            "kurtosis": lambda: beyond(
                3, ((w + 1) * base.kurtosis - 3 * (w - 1)) * (w - 1) / ((w - 2) * (w - 3))
            ),
            "seskew": lambda: beyond(2, np.sqrt(skew_variance)),
            "sekurt": lambda: beyond(3, np.sqrt(4 * (w**2 - 1) * skew_variance / ((w - 3) * (w + 5)))),
        }
        return formulas[name]() if name in formulas else base[name]

    @cached_property
    def _distinct(self) -> tuple[Ints, Floats, Floats, Ints]:
        """The group, value and weight of each distinct value in order; and each case's place among them."""
        codes, levels = Column(self.base.x).factor
        place, size = nest(self.base.codes, self.base.size, codes, len(levels))
        group, values = np.zeros(size, dtype=np.intp), np.zeros(size)
        group[place], values[place] = self.base.codes, self.base.x
        return group, values, np.bincount(place, self.base.w, size) * 1.0, place

    @cached_property
    def _cumulative(self) -> Floats:
        import pandas as pd

        group, _, weights, _ = self._distinct
        return pd.Series(weights).groupby(group).cumsum().to_numpy()

    def _mode(self) -> Floats:
        """The smallest of the most frequent values."""
        group, values, weights, _ = self._distinct
        most, mode = np.zeros(self.base.size), np.full(self.base.size, np.inf)
        np.maximum.at(most, group, weights)
        np.minimum.at(mode, group, np.where(weights >= most[group] * (1 - 1e-12), values, np.inf))
        return mode

    def _percentile(self, share: float) -> Floats:
        """The value at rank (W + 1)p, interpolated over the one case between two distinct values."""
        group, values, _, _ = self._distinct
        if not len(values):
            return np.full(self.base.size, np.nan)
        rank, counts = (self.base.sum_w + 1) * share, np.bincount(group, minlength=self.base.size)
        reached = self._cumulative <= rank[group] * (1 + 1e-12)
        below, start = np.bincount(group[reached], minlength=self.base.size), np.cumsum(counts) - counts
        low, high = (
            np.clip(start + np.clip(k, 0, counts - 1), 0, len(values) - 1) for k in (below - 1, below)
        )
        part = np.clip(rank - self._cumulative[low], 0, 1)
        return np.where(counts > 0, values[low] + part * (values[high] - values[low]), np.nan)

    def ranks(self, ties: str = "mean") -> Floats:
        """Each used case's rank in its group; ``ties`` is mean, low, high or condense."""
        group, _, weights, place = self._distinct
        before, whole = self._cumulative - weights, weights >= 1
        by_rule = {
            "mean": before + np.where(whole, weights + 1, weights) / 2,
            "low": before + whole,
            "high": self._cumulative,
            "condense": np.arange(len(group)) - np.searchsorted(group, group) + 1.0,
        }
        return by_rule[ties][place]


@recorded
def descriptives(
    data: Dataset,
    variables: Sequence[str],
    *,
    statistics: Sequence[str] = USUAL,
    by: Sequence[str] = (),
    where: Bools | None = None,
    weight: str | None = None,
) -> Result:
    """Each variable's statistics, as SPSS's DESCRIPTIVES, FREQUENCIES and MEANS define them.

    The ``estimate`` is the mean if it is asked for, and else the first statistic after ``n``. With ``by``,
    the totals are over its last variable, its last two, and so on.
    """
    rows = data.complete(by) & (True if where is None else where)
    weights = None if weight is None else data.numeric(weight)
    rows &= True if weights is None else weights > 0
    columns = columns_of(statistics)

    def table(kept: Sequence[str]) -> Result:
        groups = Groups.of(data, kept, rows)
        each = [CaseStatistics(data.numeric(name), groups, weights) for name in variables]
        values = {column: np.concatenate([one[name] for one in each]) for column, name in columns.items()}
        levels = {name: groups.levels.get(name, [None] * groups.size) * len(variables) for name in by}
        terms = [name for name in variables for _ in range(groups.size)]
        return Result("Descriptive statistics", terms, values, levels, labels_of(data, by))

    totals = concatenate([table(by[:size]) for size in range(len(by) - 1, -1, -1)]) if by else None
    headers = {column: HEADINGS.get(name, name) for column, name in columns.items()}
    return replace(table(by), totals=totals, layout=Layout(headers=headers, digits=7))


def columns_of(statistics: Sequence[str]) -> dict[str, str]:
    """The statistic in each column of the result."""
    main = "mean" if "mean" in statistics else next((name for name in statistics if name != "n"), "n")
    return {"estimate" if name == main else name: name for name in statistics}
