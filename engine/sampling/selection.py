"""Probabilities in proportion to size, and the selections that treat all strata in one pass.

Units are listed stratum by stratum. A selection gives positions in that list, in ascending order, once for
each time that a unit is hit.
"""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.sampling.inputs import rank_within, stable_order


def expected_hits(size: Floats, stratum: Ints, n: Floats) -> Floats:
    """``n · x / Σx`` in each stratum, which may exceed 1."""
    return size * np.nan_to_num(divide(n, np.bincount(stratum, size, len(n))))[stratum]


def capped_probabilities(size: Floats, stratum: Ints, n: Floats) -> Floats:
    """``n · x / Σx``, after the units for which that reaches 1 are taken with certainty, repeatedly."""
    certain = np.zeros(len(size), dtype=bool)
    prob = expected_hits(size, stratum, n)
    while (reached := prob >= 1 - 1e-12).any():
        certain |= reached
        rest = n - np.bincount(stratum[certain], minlength=len(n))
        prob = expected_hits(np.where(certain, 0, size), stratum, rest)
    prob[certain] = 1
    return prob


def simple_random(stratum: Ints, n: Ints, rng: np.random.Generator) -> Ints:
    """The n units of each stratum with the smallest random numbers."""
    counts, key = np.bincount(stratum, minlength=len(n)), rng.random(len(stratum))
    # Only numbers near or below n/N can be among the smallest, which spares sorting the others.
    near = np.flatnonzero(key < divide(n + 5 * np.sqrt(n) + 10, counts)[stratum])
    if (np.bincount(stratum[near], minlength=len(n)) < n).any():
        near = np.arange(len(stratum))
    near = near[np.argsort(key[near])]
    near = near[stable_order(stratum[near], len(n))]
    return np.sort(near[rank_within(stratum[near]) < n[stratum[near]]])


def systematic(prob: Floats, stratum: Ints, n: Ints, rng: np.random.Generator) -> Ints:
    """Lay the probabilities end to end, and take the units under n points, 1 apart, from a random start.

    The line is measured in integers, so rounding can neither lose the last point nor hit a unit twice.
    """
    ends, begins, lengths, step = _line(prob, stratum, n)
    start = rng.integers(step - np.clip(n * step - lengths, 0, step - 1))
    owner = np.repeat(np.arange(len(n)), n)
    return np.searchsorted(ends, (begins + start)[owner] + rank_within(owner) * step, side="right")


def with_replacement(hits: Floats, stratum: Ints, n: Ints, rng: np.random.Generator) -> Ints:
    """n independent draws in each stratum."""
    ends, begins, lengths, _ = _line(hits, stratum, n)
    owner = np.repeat(np.arange(len(n)), n)
    return np.searchsorted(ends, np.sort(begins[owner] + rng.integers(lengths[owner])), side="right")


def _line(prob: Floats, stratum: Ints, n: Ints) -> tuple[Ints, Ints, Ints, int]:
    """Where each unit ends, where each stratum begins, its length, and the length that stands for 1."""
    step = 2 ** min(52, 61 - int(prob.sum() + 1).bit_length())
    marks = np.zeros(len(prob) + 1, dtype=np.int64)
    np.cumsum((prob * step).astype(np.int64), out=marks[1:])
    edges = marks[np.searchsorted(stratum, np.arange(len(n) + 1))]
    return marks[1:], edges[:-1], np.diff(edges), step
