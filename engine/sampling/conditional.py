"""Maximum entropy and Sampford sampling, for one stratum. Both rest on Poisson samples of a given size."""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError

_TOLERANCE = 1e-11
_ROUNDS = 500


def maximum_entropy(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Conditional Poisson sampling, with working probabilities that lead to ``prob`` exactly."""
    return _poisson_of_size(working_probabilities(prob, n), n, rng)


def sampford(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Sampford's (1967) design, without its rejections, which grow exponentially with n.

    It weighs a conditional Poisson sample by ``Σ (1 − π)`` over its units. So one unit is drawn in
    proportion to ``1 − π`` times its conditional Poisson probability, and the others given that one.
    """
    odds = (1 - prob) * _logistic(np.log(prob / (1 - prob)) + _log_odds_shift(prob, n))
    first = rng.choice(len(prob), p=odds / odds.sum())
    others = prob.copy()
    others[first] = 0
    return np.append(_poisson_of_size(others, n - 1, rng), first)


def working_probabilities(prob: Floats, n: int) -> Floats:
    """The Poisson probabilities whose samples of size n include each unit with probability ``prob``."""
    target = np.log(prob / (1 - prob))
    logit, damping = target, 1.0 if prob @ (1 - prob) > 10 else 0.6
    for _ in range(_ROUNDS):
        working = _logistic(logit)
        achieved = logit + _log_odds_shift(working, n)
        if np.abs(_logistic(achieved) - prob).max() < _TOLERANCE:
            return working
        logit = logit + damping * (target - achieved)
        # A common shift changes no sample's chance, and keeps n the likeliest size.
        working = _logistic(logit)
        logit -= np.clip((working.sum() - n) / (working @ (1 - working)), -1, 1)
    raise ShareError("the maximum entropy design was not found for these sizes", "Use method(sampford).")


def _log_odds_shift(prob: Floats, n: int) -> Floats:
    """How much knowing the size adds to each unit's log odds: ``log P(n − 1 others) / P(n others)``.

    The chances come from the size's characteristic function. The usual recursion loses all its digits
    within a few dozen steps; this needs some thirty passes over the units, whatever n is.
    """
    variance = float(prob @ (1 - prob))
    points = min(len(prob) + 1, int(10 * np.sqrt(variance)) + 30) | 1  # odd, so no factor is zero
    fewer, same = np.zeros(len(prob)), np.zeros(len(prob))
    for angle in 2 * np.pi * np.arange(points // 2 + 1) / points:
        if variance * (1 - np.cos(angle)) > 40:
            break
        turn = np.exp(1j * angle)
        factors = 1 + prob * (turn - 1)
        others = (2 if angle else 1) * factors.prod() * np.exp(-1j * angle * n) / factors
        fewer += (others * turn).real
        same += others.real
    floor = 1e-16 * points
    return np.log(np.maximum(fewer, floor) / np.maximum(same, floor))


def _poisson_of_size(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    while True:
        if len(chosen := np.flatnonzero(rng.random(len(prob)) < prob)) == n:
            return chosen


def _logistic(logit: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -logit))
