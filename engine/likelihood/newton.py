"""Maximising a weighted likelihood by Newton's method, and telling why it failed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Generalised, Likelihood, Observations

ITERATIONS = 100
_TOLERANCE = 1e-9
"""For the last step, relative to θ. The error after that step is about its square."""
_SINGULAR = 1e-13
_PILOT_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Maximum:
    theta: Floats
    value: float
    information: Floats
    failure: str = ""
    """``separation``, ``start`` or ``convergence``."""
    step: Floats | None = None
    """Under separation, the direction in which θ runs off."""


def maximise(
    likelihood: Likelihood,
    seen: Observations,
    weights: Floats,
    start: Floats | None = None,
    iterations: int = ITERATIONS,
) -> Maximum:
    """The maximum. Many rows start from the fit to a systematic sample of them, which saves passes."""
    with np.errstate(all="ignore"):
        if start is None and (every := len(weights) // _PILOT_ROWS) >= 4:
            few = seen.take(np.arange(0, len(weights), every))
            few = few._replace(z=np.ascontiguousarray(few.z))
            pilot = maximise(likelihood, few, weights[::every].copy(), iterations=12)
            if not pilot.failure:
                found = _newton(likelihood, seen, weights, [pilot.theta], iterations)
                if not found.failure:
                    return found
        starts = likelihood.start(seen, weights) if start is None else [start]
        return _newton(likelihood, seen, weights, starts, iterations)


def is_least_squares(likelihood: Likelihood) -> bool:
    return (
        isinstance(likelihood, Generalised)
        and likelihood.family.name == "gaussian"
        and likelihood.link.name == "identity"
    )


def _newton(
    likelihood: Likelihood, seen: Observations, weights: Floats, starts: Sequence[Floats], iterations: int
) -> Maximum:
    for theta in starts:
        if sums := _sums(likelihood, theta, seen, weights):
            break
    else:
        return Maximum(starts[0], np.nan, np.empty(0), "start")
    value, gradient, information = sums
    # Under a power link θ has the outcome's units, so only its own size can be the scale.
    unit = 0.0 if isinstance(likelihood, Generalised) and likelihood.link.power else 1.0
    linear = is_least_squares(likelihood)
    gain, previous, noise = np.inf, np.inf, 1e-12 * np.abs(weights).sum()
    moved = np.zeros_like(theta)
    for number in range(iterations):
        curvature, axes = np.linalg.eigh(information)
        if not np.abs(curvature).min() > _SINGULAR * np.abs(curvature).max():
            break
        step = axes @ (gradient @ axes / np.abs(curvature))  # uphill even where the likelihood is not concave
        size = np.abs(step).max() / max(np.abs(theta).max(), unit, 1e-300)
        if linear and curvature[0] <= 0:
            break
        if linear and (number or iterations == 1):  # the first step solves it, and the second refines that
            return Maximum(theta + step, value, information)
        if curvature[0] > 0 and (size < _TOLERANCE or previous / 2 < size < 100 * _TOLERANCE):
            return Maximum(theta + step, value, information)
        for _ in range(40):
            sums = _sums(likelihood, theta + step, seen, weights)
            if sums and (linear or sums[0] >= value - 1e-12 * abs(value) - 1e-3 * noise):
                break
            step = step / 2
        else:
            break
        gain, previous, moved, theta = sums[0] - value, size, step, theta + step
        value, gradient, information = sums
    runs_off = unit and gain < 1e3 * noise and np.abs(moved).max() > 1e-6
    return Maximum(theta, value, information, "separation" if runs_off else "convergence", moved)


def _sums(
    likelihood: Likelihood, theta: Floats, seen: Observations, weights: Floats
) -> tuple[float, Floats, Floats] | None:
    """The log likelihood, gradient and information; None where θ is impossible."""
    value, gradient, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    for rows in chunks(len(weights), len(theta)):
        part = likelihood.sums(theta, seen.take(rows), weights[rows])
        value, gradient, information = value + part[0], gradient + part[1], information + part[2]
    return (value, gradient, information) if np.isfinite(value + information.sum()) else None
