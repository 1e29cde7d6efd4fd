"""Descriptive statistics by SPSS's definitions, in which a weight is a number of cases, whole or not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import SPSS, Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, concatenate, labels_of

HEADINGS = {
    "n": "N", "mean": "Mean", "sd": "Std. dev.", "min": "Min", "max": "Max", "semean": "SE mean",
    "variance": "Variance", "sum": "Sum", "range": "Range", "median": "Median", "mode": "Mode",
    "skewness": "Skewness", "seskew": "SE skewness", "kurtosis": "Kurtosis", "sekurt": "SE kurtosis",
}  # fmt: skip
USUAL = ("n", "mean", "sd", "min", "max")


def case_statistics(values: Floats, groups: Groups, weights: Floats | None = None) -> Statistics:
    """The statistics of ``values`` in ``groups`` as SPSS defines them, under ``weights`` that count cases."""
    return Statistics(values, groups, Weights.of_cases(weights), SPSS)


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
        each = [case_statistics(data.numeric(name), groups, weights) for name in variables]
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
