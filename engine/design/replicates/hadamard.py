"""Hadamard matrices, by Paley's two constructions and Sylvester's doubling."""

from itertools import count
from math import isqrt

import numpy as np

from sharestat.engine.base.arrays import Ints

_TWO = np.array([[1, 1], [1, -1]], dtype=np.int8)


def hadamard(least: int) -> Ints:
    """The smallest matrix of ±1 that these constructions give, of order ``least`` or more.

    Its columns are orthogonal and the first is all ones, so each of the others sums to zero.
    """
    matrix = _of_order(hadamard_order(least))
    return matrix * matrix[:, :1]


def hadamard_order(least: int) -> int:
    return next(order for order in count(max(4, -(-least // 4) * 4), 4) if _possible(order))


def _possible(order: int) -> bool:
    return order == 2 or (order % 4 == 0 and (_paley_prime(order) > 0 or _possible(order // 2)))


def _of_order(order: int) -> Ints:
    if order == 2:
        return _TWO
    if order & (order - 1) == 0 or not (prime := _paley_prime(order)):
        return np.kron(_TWO, _of_order(order // 2))
    residues = np.full(prime, -1, dtype=np.int8)
    residues[np.arange(prime) ** 2 % prime] = 1
    residues[0] = 0
    core = np.zeros((prime + 1, prime + 1), dtype=np.int8)
    core[0, 1:], core[1:, 0] = 1, 1 if prime % 4 == 1 else -1
    for row in range(prime):
        core[row + 1, 1:] = np.roll(residues, row)
    identity = np.eye(prime + 1, dtype=np.int8)
    if prime % 4 == 3:
        return core + identity
    return np.kron(core, _TWO) + np.kron(identity, np.array([[1, -1], [-1, -1]], dtype=np.int8))


def _paley_prime(order: int) -> int:
    """The prime from which one of Paley's constructions gives this order, or 0."""
    for prime, remainder in ((order - 1, 3), (order // 2 - 1, 1)):
        if prime > 2 and prime % 4 == remainder and all(prime % d for d in range(2, isqrt(prime) + 1)):
            return prime
    return 0
