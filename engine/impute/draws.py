"""Random draws for recipients: from a truncated normal, from matched donors, and from donors in classes."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from sharestat.engine.base.arrays import Bools, Floats, Ints

_CANDIDATES = 200
"""The most donors within a recipient's bounds that predictive mean matching looks through."""


def truncated_normal(rng: Generator, mean: Floats, sd: float, low: Floats, high: Floats) -> Floats:
    """Normal draws within bounds, by inverting the distribution function.

    Working with log Φ in the lower tail keeps the precision hundreds of standard deviations out.
    """
    draws = mean + sd * rng.standard_normal(len(mean))
    outside = np.flatnonzero((draws < low) | (draws > high))
    if not len(outside):
        return draws
    if sd > 0:
        from scipy.special import log_ndtr, ndtri_exp

        a, b = ((bound[outside] - mean[outside]) / sd for bound in (low, high))
        sign = np.where(a > -b, -1.0, 1.0)
        a, b = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)
        u = rng.uniform(np.finfo(float).tiny, 1, len(outside))
        z = ndtri_exp(np.logaddexp(log_ndtr(a) + np.log1p(-u), log_ndtr(b) + np.log(u)))
        draws[outside] = mean[outside] + sd * sign * np.clip(z, a, b)
    return np.clip(draws, low, high)


def category(rng: Generator, probabilities: Floats, allowed: Bools | bool) -> Ints:
    """One category for each column of ``probabilities``, among those that are allowed."""
    cumulative = np.cumsum(np.maximum(probabilities, 1e-300) * allowed, axis=0)
    return (cumulative < (1 - rng.random(cumulative.shape[1])) * cumulative[-1]).sum(axis=0)


def nearest_donors(rng: Generator, fitted: Floats, predicted: Floats, k: int) -> Ints:
    """For each prediction, one of the k donors whose fitted values are nearest. Ties fall at random."""
    order, k = np.argsort(fitted), min(k, len(fitted))
    line = fitted[order]
    tied = (line[1:] == line[:-1]).any()
    # The window of the k nearest moves on whenever the target passes the middle of its two ends.
    start = np.searchsorted((line[:-k] + line[k:]) / 2, predicted)
    places = start + rng.integers(k, size=len(predicted))
    if tied:  # a stable order gives the same donors on any processor
        order = np.argsort(fitted, kind="stable")
        places = rng.integers(
            np.searchsorted(line, line[places]), np.searchsorted(line, line[places], "right")
        )
    return order[places]


def nearest_donors_within(
    rng: Generator, fitted: Floats, predicted: Floats, k: int, values: Floats, low: Floats, high: Floats
) -> Ints:
    """`nearest_donors` among those whose values lie within each recipient's bounds; -1 if there is none."""
    order = rng.permutation(len(values))
    order = order[np.argsort(values[order], kind="stable")]
    first = np.searchsorted(values[order], low)
    count = np.searchsorted(values[order], high, "right") - first
    donors = np.full(len(predicted), -1)
    for block in np.array_split(np.flatnonzero(count > 0), len(predicted) // 5000 + 1):
        size = count[block, None]
        slots = np.arange(min(_CANDIDATES, int(size.max(initial=1))))
        places = ((slots + rng.random(size.shape)) * np.maximum(size / len(slots), 1)).astype(np.intp)
        candidates = order[first[block, None] + np.minimum(places, size - 1)]
        distance = np.where(slots < size, np.abs(fitted[candidates] - predicted[block, None]), np.inf)
        distance = (distance + 1e-200) * (1 + 1e-9 * rng.random(distance.shape))  # ties fall at random
        rows, rank = np.arange(len(block)), rng.integers(np.minimum(count[block], min(k, len(slots))))
        donors[block] = candidates[rows, np.argsort(distance)[rows, rank]]
    return donors


def class_donors(
    rng: Generator,
    classings: Sequence[Ints],
    donors: Ints,
    recipients: Ints,
    minimum: Sequence[int],
    *,
    weights: Floats,
    within: tuple[Floats, Floats, Floats] | None = None,
) -> tuple[Ints, Ints]:
    """A donor row for each recipient, from the first classing in which its class has ``minimum`` donors.

    Each classing gives every row a class, or -1 for none. Donors are drawn in proportion to ``weights``.
    ``within`` holds the donors' values and the recipients' bounds, which a donor must meet. Also gives the
    classing that was used; both are -1 where no donor was found.
    """
    chosen, used = np.full(len(recipients), -1), np.full(len(recipients), -1)
    rank, low, high, width = np.zeros(len(donors), dtype=np.intp), chosen + 1, chosen + 2, 1
    if within is not None:
        distinct, rank = np.unique(within[0], return_inverse=True)
        low, high = np.searchsorted(distinct, within[1]), np.searchsorted(distinct, within[2], "right")
        width = len(distinct)
    for number, (classes, least) in enumerate(zip(classings, minimum, strict=True)):
        if not len(waiting := np.flatnonzero((used < 0) & (classes[recipients] >= 0))):
            continue
        keys = classes[donors] * width + rank
        order = np.argsort(keys, kind="stable")
        base = classes[recipients[waiting]] * width
        start, stop = (np.searchsorted(keys[order], base + end[waiting]) for end in (low, high))
        enough = stop - start >= max(least, 1)
        waiting, start, stop = waiting[enough], start[enough], stop[enough]
        running = np.append(0.0, np.cumsum(weights[order]))
        points = running[start] + rng.random(len(start)) * (running[stop] - running[start])
        places = np.clip(np.searchsorted(running, points, "right") - 1, start, stop - 1)
        chosen[waiting], used[waiting] = donors[order[places]], number
    return chosen, used


def joint_donors(
    rng: Generator,
    classings: Sequence[Ints],
    donors: Ints,
    recipients: Ints,
    minimum: Sequence[int],
    weights: Floats,
    gaps: Bools,
    real: Bools,
) -> tuple[Ints, Ints]:
    """`class_donors` for several variables at once. ``gaps`` and ``real`` have a row for each variable, and
    like ``weights`` an entry for every row of the data.

    A recipient that lacks them all can take any donor, with its inapplicable values. Any other needs one
    with real values of what it lacks.
    """
    chosen, used = np.full((2, len(recipients)), -1)
    patterns, pattern_of = np.unique(gaps[:, recipients], axis=1, return_inverse=True)
    for number, lacks in enumerate(patterns.T):
        own = pattern_of.ravel() == number
        usable = donors if lacks.all() else donors[real[lacks][:, donors].all(axis=0)]
        chosen[own], used[own] = class_donors(
            rng, classings, usable, recipients[own], minimum, weights=weights[usable]
        )
    return chosen, used
