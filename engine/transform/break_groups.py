"""The functions of SPSS's AGGREGATE: a weight is a number of cases, and empty text is a value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.groups import Groups, first_rows
from sharestat.engine.data.spss_dates import as_dates, in_seconds
from sharestat.engine.data.user_missing import missing_in_spss
from sharestat.engine.describe.case_weighted import case_statistics

COUNTS = ("n", "nu", "nmiss", "numiss")
PICKS = ("first", "last", "min", "max")
STATISTICS = ("sum", "mean", "median", "sd")
SHARES = {kind + test: 1 + (test in ("in", "out")) for kind in "pfc" for test in ("gt", "lt", "in", "out")}
"""The percentage, fraction or count of values above, below, inside or outside so many limits."""


def summarised(
    column: Column,
    groups: Groups,
    function: str,
    weights: Floats,
    limits: Sequence[Level] = (),
    *,
    columnwise: bool = False,
) -> Column:
    """One value for each of the ``groups``, by a ``function`` of this module's lists.

    Cases whose ``weights`` are zero take no part. ``limits`` are those of `SHARES`. With ``columnwise``,
    anything but a count is missing in a group that has a missing value.
    """
    valid, used = ~missing_in_spss(column), weights > 0
    if function in COUNTS:
        counted = ~valid if function.endswith("miss") else valid
        return Column(groups.sum(counted * (used if function.startswith("nu") else weights)))
    if function in PICKS:
        order = np.arange(len(column)) if function in ("first", "last") else np.argsort(column.factor[0])
        order = order[(valid & used)[order]][:: 1 if function in ("first", "min") else -1]
        found = column.take_or_missing(
            np.append(order, -1)[first_rows(groups.codes[order], groups.size + 1)[:-1]]
        )
    elif function in SHARES:
        x, low, high = in_seconds(column).values, min(limits), max(limits)
        tests = {"gt": x > high, "lt": x < low, "in": (x >= low) & (x <= high), "out": (x < low) | (x > high)}
        hits = groups.sum(tests[function[1:]] * valid * weights)
        share = divide(hits, groups.sum(valid * weights))
        found = Column({"c": hits, "f": share, "p": 100 * share}[function[0]])
    else:
        statistics = case_statistics(in_seconds(column).values, groups, weights)
        found = Column(
            statistics.distribution.quantile(0.5) if function == "median" else statistics[function]
        )
        if function in ("mean", "median"):  # of dates, these are dates
            found = as_dates(found, column.meta.format)
    if not columnwise:
        return found
    return found.take_or_missing(np.where(groups.sum(~valid * weights) == 0, np.arange(groups.size), -1))


def runs_of(groups: Groups) -> Groups:
    """Groups in which a new one starts wherever a row's group differs from that of the row before."""
    inside = groups.codes < groups.size
    runs = np.cumsum(np.diff(groups.codes[inside], prepend=-1) != 0) - 1
    size = int(runs.max(initial=-1)) + 1
    codes = np.full(len(inside), size)
    codes[inside] = runs
    return replace(groups, codes=codes, size=size)
