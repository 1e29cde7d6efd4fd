"""Balanced sampling by the cube method of Deville and Tillé (2004), for one stratum."""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints

_DECIDED = 1e-11


def cube(prob: Floats, balance: Floats, rng: np.random.Generator) -> Ints:
    """A sample of fixed size whose Horvitz-Thompson totals of ``balance`` are close to the true ones.

    The flight moves many small sets of units at once, each in a direction that changes no total. The
    landing gives up the variables one by one, from the last; the size is never given up.
    """
    terms = np.column_stack([np.ones(len(prob)), balance / prob[:, None]])
    terms /= np.maximum(np.abs(terms).max(axis=0), 1e-300)
    state, undecided = prob.copy(), rng.permutation(len(prob))
    for kept in range(terms.shape[1], 0, -1):
        while len(undecided) > kept:
            sets = undecided[: len(undecided) - len(undecided) % (kept + 1)].reshape(-1, kept + 1)
            direction = np.linalg.qr(terms[sets, :kept], mode="complete").Q[:, :, -1]
            state[sets] = _move(state[sets], direction, rng)
            undecided = undecided[np.abs(state[undecided] - 0.5) < 0.5 - _DECIDED]
    return np.flatnonzero(state > 0.5)


def _move(state: Floats, direction: Floats, rng: np.random.Generator) -> Floats:
    """Go forwards or backwards until a unit is decided, with the chances that keep each expectation."""
    speed, rising = np.maximum(np.abs(direction), 1e-300), direction > 0
    forwards = (np.where(rising, 1 - state, state) / speed).min(axis=1)
    backwards = (np.where(rising, state, 1 - state) / speed).min(axis=1)
    step = np.where(rng.random(len(state)) * (forwards + backwards) < backwards, forwards, -backwards)
    return np.clip(state + step[:, None] * direction, 0, 1)
