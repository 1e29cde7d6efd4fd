"""Ranks within groups, under Stata's and SPSS's rules for ties and weights."""

from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.column import Column
from sharestat.engine.data.groups import Groups, nest

Ties = Literal["mean", "low", "high", "condense", "first"]


def ranks(
    values: Floats,
    groups: Groups,
    ties: Ties = "mean",
    weights: Floats | None = None,
    *,
    descending: bool = False,
) -> Floats:
    """Each row's rank from 1 in its group; missing for a row with no value, group or positive weight.

    Equal values get the ``mean``, the ``low`` or the ``high`` end of their ranks; with ``condense`` the
    distinct values are numbered, and with ``first`` the rows keep their order. ``weights`` are numbers of
    cases. As in SPSS, a value of less than one case has the mean rank C + w/2 and the low rank C, where C
    is the weight below it. With ``descending`` the highest value comes first.
    """
    used = ~np.isnan(values) & (groups.codes < groups.size) & (True if weights is None else weights > 0)
    group, (codes, levels) = groups.codes[used], Column(-values[used] if descending else values[used]).factor
    place, size = nest(group, groups.size, codes, len(levels))
    if ties == "first":
        place, size = np.argsort(np.argsort(place, kind="stable")), len(place)
    owner = np.zeros(size, dtype=np.intp)
    owner[place] = group
    start = np.searchsorted(owner, owner)
    cases = np.bincount(place, None if weights is None else weights[used], size) * 1.0
    below = np.cumsum(cases, dtype=np.longdouble) - cases
    below, whole = (below - below[start]).astype(np.float64), cases >= 1
    by_rule = {
        "mean": below + (cases + whole) / 2,
        "low": below + whole,
        "high": below + cases,
        "condense": np.arange(size) - start + 1.0,
        "first": below + cases,
    }
    found = np.full(len(values), np.nan)
    found[used] = by_rule[ties][place]
    return found


def scaled_ranks(
    found: Floats, groups: Groups, weights: Floats | None, scale: Literal["fraction", "percent", "n"] | int
) -> Floats:
    """The ranks ``found`` as a share of the W ranked cases of their group, or W itself.

    A whole ``scale`` k gives SPSS's NTILES, ⌊rank·k/(W + 1)⌋ + 1. ``weights`` are those of the ranks.
    """
    absent = np.isnan(found)
    total = groups.spread(groups.sum(np.where(absent, 0.0, 1.0 if weights is None else weights)))
    if isinstance(scale, int):
        return np.floor(found * scale / (total + 1)) + 1
    return (
        np.where(absent, np.nan, total)
        if scale == "n"
        else (100 if scale == "percent" else 1) * found / total
    )
