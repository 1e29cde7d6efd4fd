"""Rotations of a matrix of loadings, with a row for each variable and a column for each factor."""

from itertools import combinations
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError

Rotation = Literal["varimax", "quartimax", "equamax", "promax", "oblimin"]
OBLIQUE = ("promax", "oblimin")
_MOST_ROUNDS = 20_000


def rotated(
    loadings: Floats, method: Rotation, *, kaiser: bool = True, power: float = 4
) -> tuple[Floats, Floats]:
    """The pattern of the ``loadings`` after a rotation by some ``method``, and the factors' correlations.

    With ``kaiser``, as in SPSS and R, rows count as if they had the length 1. ``power`` is promax's.
    Each factor's loadings have a positive sum.
    """
    k, lengths = loadings.shape[1], np.linalg.norm(loadings, axis=1, keepdims=True)
    scale = np.where(kaiser & (lengths > 0), lengths, 1.0)
    if method == "oblimin":
        turn = _quartimin(loadings / scale)
    else:
        turn = _orthomax(loadings / scale, {"quartimax": 0.0, "equamax": k / 2}.get(method, 1.0))
    if method == "promax":
        turn = turn @ _promax(loadings @ turn, scale, power)
    turn = turn * signs(loadings @ turn)
    return loadings @ turn, np.linalg.inv(turn.T @ turn)


def signs(loadings: Floats) -> Floats:
    """What gives each column of the ``loadings`` a positive sum."""
    return np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def _orthomax(loadings: Floats, gamma: float) -> Floats:
    """Maximise ``Σλ⁴ − γ/p · Σ(Σλ²)²`` by Kaiser's turns of one pair of factors at a time."""
    turn = np.eye(loadings.shape[1])
    for _ in range(_MOST_ROUNDS):
        largest = 0.0
        for pair in map(list, combinations(range(len(turn)), 2)):
            z = (loadings @ turn[:, pair] @ [1, 1j]) ** 2
            aim = (z**2).sum() - gamma * z.sum() ** 2 / len(z)
            angle = float(np.angle(aim)) / 4 if abs(aim) > 1e-14 else 0.0
            turn[:, pair] = turn[:, pair] @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            largest = max(largest, abs(angle))
        if largest < 1e-12:
            return turn
    raise _no_convergence()


def _promax(loadings: Floats, scale: Floats, power: float) -> Floats:
    """Hendrickson and White's least-squares fit to a power of the varimax loadings."""
    turn = np.linalg.lstsq(loadings, np.sign(loadings) * np.abs(loadings / scale) ** power)[0]
    return turn * np.sqrt(np.linalg.inv(turn.T @ turn).diagonal())


def _quartimin(loadings: Floats) -> Floats:
    """Direct oblimin with δ = 0, by Jennrich's gradient projection: minimise products of squared loadings."""

    def criterion(axes: Floats) -> tuple[float, Floats]:
        inverse = np.linalg.inv(axes)
        pattern = loadings @ inverse.T
        others = (pattern**2).sum(axis=1, keepdims=True) - pattern**2
        gradient = -(pattern.T @ (pattern * others) @ inverse).T
        return float((pattern**2 * others).sum() / 4), gradient - axes * (axes * gradient).sum(axis=0)

    axes, step = _orthomax(loadings, 1.0), 1.0
    value, slope = criterion(axes)
    for _ in range(_MOST_ROUNDS):
        if (steepness := (slope**2).sum()) < 1e-16 or step < 1e-9:
            return np.linalg.inv(axes).T
        trial = axes - step * slope
        trial /= np.linalg.norm(trial, axis=0)
        lower, next_slope = criterion(trial)
        if value - lower > step * steepness / 2:
            axes, value, slope, step = trial, lower, next_slope, 2 * step
        else:
            step /= 2
    raise _no_convergence()


def _no_convergence() -> ShareError:
    return ShareError("the rotation does not converge", "Extract fewer factors.", kind="no convergence")
