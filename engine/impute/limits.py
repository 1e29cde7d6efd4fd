"""Bounds on amounts that the data give: unfolding brackets, and the thresholds of trimming."""

from collections.abc import Mapping, Sequence

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import level_text
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.flags import Flag

_FEWEST = 10
"""The answers that a group needs for thresholds of its own."""


def brackets(values: Mapping[str, Array], names: Sequence[str], amount: str) -> tuple[Floats, Floats]:
    """Bounds and flags from unfolding brackets: 1 is below the first threshold, 2 about it, 3 above it..."""
    result, *thresholds = (values[name] for name in names)
    valid, size = np.isin(result, np.arange(1, 2 * len(thresholds) + 2)), len(result)
    if (wrong := ~valid & (result >= 0)).any():
        cause = f"{names[0]} is {level_text(result[wrong][0])} in {counted(wrong.sum(), 'row')}"
        remedy = f"With {len(thresholds)} thresholds, a result runs from 1 to {2 * len(thresholds) + 1}."
        raise ShareError(cause, remedy, "brackets")
    ends = np.vstack([np.full(size, -np.inf), *thresholds, np.full(size, np.inf)])
    code, rows = np.where(valid, result, 1).astype(np.intp), np.arange(size)
    bounds = np.where(valid, [ends[code // 2, rows], ends[(code + 1) // 2, rows]], np.nan)
    if (wrong := bounds[0] > bounds[1]).any():
        cause = f"the thresholds of {amount} decrease in {counted(wrong.sum(), 'row')}"
        raise ShareError(cause, "Give them from the lowest to the highest.", "brackets")
    flag = np.select(
        [~np.isfinite(bounds).any(axis=0), np.isnan(bounds).any(axis=0), bounds[0] == bounds[1]],
        [Flag.IMPUTED_BRACKET_UNINFORMATIVE, Flag.IMPUTED_BRACKET_INCOMPLETE, Flag.IMPUTED_BRACKET_POINT],
        Flag.IMPUTED_BRACKET_RANGE,
    )
    return bounds, flag


def trimming_thresholds(y: Floats, groups: Groups, answers: Bools, earlier: Floats, percent: float) -> Floats:
    """Each group's minimum and maximum answer, once ``percent``/2 are taken from each end, in whole rows.

    Outliers that an ``earlier`` command flagged and replaced still count, so that every stage of an
    imputation finds the same thresholds. A group with very few answers takes the widest of any group.
    """
    own = groups.only(answers)
    lows, highs = (
        groups.sum(earlier == flag) for flag in (Flag.IMPUTED_LOW_OUTLIER, Flag.IMPUTED_HIGH_OUTLIER)
    )
    lost = np.floor((own.counts + lows + highs) * percent / 200 + 1e-9)
    ordered, stop = y[np.lexsort((y, own.codes))], np.cumsum(own.counts)
    start = stop - own.counts
    places = np.array([start + np.maximum(lost - lows, 0), stop - 1 - np.maximum(lost - highs, 0)], np.intp)
    ends = np.where(own.counts > 0, ordered[np.clip(places, start, stop - 1)], np.nan)
    widest = [[np.fmin.reduce(ends[0])], [np.fmax.reduce(ends[1])]]
    return np.where(own.counts < _FEWEST, widest, ends)
