"""Brewer's, Tillé's and the pivotal method, for one stratum.

Each takes probabilities strictly between 0 and 1 that sum to n, and gives the positions of n units.
"""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints

_PROPOSALS = 32


def brewer(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Draw by draw, in proportion to ``π (A − π) / (A − r·π)``.

    A is n less the probabilities of the units drawn so far, and r the number still to draw. Units are
    proposed in proportion to π and accepted by the other factor, so that a draw need not visit them all.
    """
    line, by_size = np.cumsum(prob), np.argsort(prob).tolist()
    free, rest = np.ones(len(prob), dtype=bool), float(n)
    for left in range(n, 0, -1):
        while not free[by_size[-1]]:
            by_size.pop()
        proposed = np.searchsorted(line[:-1], rng.random(_PROPOSALS) * line[-1])
        proposed = proposed[free[proposed]]
        bar = rng.random(len(proposed)) * _brewer_factor(prob[by_size[-1:]], rest, left)
        if len(accepted := proposed[bar < _brewer_factor(prob[proposed], rest, left)]):
            unit = accepted[0]
        else:
            odds = prob[free] * _brewer_factor(prob[free], rest, left)
            unit = rng.choice(np.flatnonzero(free), p=odds / odds.sum())
        free[unit], rest = False, rest - prob[unit]
    return np.flatnonzero(~free)


def _brewer_factor(prob: Floats, rest: float, left: int) -> Floats:
    return np.ones(len(prob)) if left == 1 else (rest - prob) / (rest - left * prob)


def tille(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Tillé's (1996) elimination: from i + 1 units to i, drop unit k with chance ``1 − π(k|i) / π(k|i+1)``.

    That chance is the same for all units that were not certain at i + 1, so they share one pool.
    """
    order, size = np.argsort(prob), len(prob)
    sorted_prob = prob[order]
    below = np.cumsum(sorted_prob)
    certain_from = size - np.arange(1, size + 1) + below / sorted_prob
    targets = np.arange(size - 1, n - 1, -1)
    uncertain = np.searchsorted(-np.minimum.accumulate(certain_from), -targets)
    scale = (targets - (size - uncertain)) / below[uncertain - 1]
    pool: list[int] = []
    joined, values = 0, sorted_prob.tolist()
    for count, factor, (u, v) in zip(
        uncertain.tolist(), scale.tolist(), rng.random((len(targets), 2)).tolist(), strict=True
    ):
        earlier, victim = len(pool), -1
        for unit in range(joined, count):
            u -= 1 - factor * values[unit]
            victim = len(pool) if victim < 0 and u < 0 else victim
            pool.append(unit)
        joined = count
        pool[victim if victim >= 0 else int(v * earlier)] = pool[-1]
        pool.pop()
    return order[[*pool, *range(joined, size)]]


def pivotal(prob: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Deville and Tillé's (1998) duels, down the list: each moves two probabilities until one is 0 or 1."""
    selected, holder, held = [], 0, float(prob[0])
    for unit, own, u in zip(
        range(1, len(prob)), prob[1:].tolist(), rng.random(len(prob)).tolist(), strict=False
    ):
        both = held + own
        if both < 1:
            holder, held = unit if u * both < own else holder, both
            continue
        winner, holder = (holder, unit) if u * (2 - both) < 1 - own else (unit, holder)
        selected.append(winner)
        held = both - 1
    return np.array([*selected, holder][:n])
