"""New values from a variable's own: carried forward, interpolated, winsorised or cut into pieces."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics


def carried_from(gaps: Bools, groups: Groups) -> Ints:
    """For each row, the last one of its group so far that is not among the ``gaps``, or else the first."""
    order = np.argsort(groups.codes, kind="stable")
    stays = ~gaps[order] | (np.diff(groups.codes[order], prepend=-1) != 0)
    source = np.empty_like(order)
    source[order] = order[np.maximum.accumulate(np.where(stays, np.arange(len(order)), 0))]
    return source


def interpolated(y: Floats, x: Floats, groups: Groups, *, extrapolate: bool = False) -> Floats:
    """Straight lines through each group's known points, of which those at one ``x`` count as their mean.

    Beyond the outermost points the result is missing; with ``extrapolate``, the last line goes on.
    """
    result = np.full(len(y), np.nan)
    for rows in groups.members:
        known = rows[~np.isnan(y[rows]) & ~np.isnan(x[rows])]
        points, codes = np.unique(x[known], return_inverse=True)
        if not len(points):
            continue
        heights, at = np.bincount(codes, y[known]) / np.bincount(codes), x[rows]
        line = np.interp(at, points, heights, left=np.nan, right=np.nan)
        if extrapolate and len(points) > 1:
            slopes = np.diff(heights) / np.diff(points)
            line = np.where(at < points[0], heights[0] + slopes[0] * (at - points[0]), line)
            line = np.where(at > points[-1], heights[-1] + slopes[-1] * (at - points[-1]), line)
        result[rows] = np.where(np.isnan(at), np.nan, line)
    return result


def winsorised(values: Floats, groups: Groups, percents: Sequence[float], *, trim: bool = False) -> Floats:
    """Values beyond their group's two ``percents`` become those percentiles, or with ``trim`` missing."""
    low, high = map(groups.spread, Statistics(values, groups).percentiles(percents).T)
    if trim:
        return np.where((values < low) | (values > high), np.nan, values)
    return np.where(values < low, low, np.where(values > high, high, values))


def linear_splines(x: Floats, knots: Sequence[float], *, marginal: bool = False) -> list[Floats]:
    """Variables whose coefficients are the slopes between ``knots``, or with ``marginal`` their changes."""
    if marginal:
        return [x, *(np.maximum(x - knot, 0) for knot in knots)]
    later = (np.clip(x, low, high) - low for low, high in pairwise([*knots, np.inf]))
    return [np.minimum(x, knots[0]), *later]
