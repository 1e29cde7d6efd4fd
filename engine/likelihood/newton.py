"""Newton's method, and telling why it failed. Models, imputation and non-response all climb with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import (
    Generalised,
    Likelihood,
    Observations,
    Sums,
    cross_products,
)

ITERATIONS = 100
TOLERANCE = 1e-9
"""For the last step, relative to θ. The error after that step is about its square."""
_SINGULAR = 1e-13
_PILOT_ROWS = 20_000
Objective: TypeAlias = Callable[[Floats], Sums]
"""From θ to the log likelihood, its gradient and the information. Where θ is impossible, they are missing."""


@dataclass(frozen=True, eq=False)
class Maximum:
    theta: Floats
    value: float
    information: Floats
    failure: Literal["separation", "start", "convergence"] | None = None
    step: Floats | None = None
    """Under separation, the direction in which θ runs off."""


def maximise(
    likelihood: Likelihood,
    seen: Observations,
    weights: Floats,
    start: Floats | None = None,
    iterations: int = ITERATIONS,
) -> Maximum:
    """The maximum of a sum over rows. Many rows start from the fit to a sample of them, to save passes."""
    if is_least_squares(likelihood):
        first = np.zeros(len(seen.z)) if start is None else start
        return newton(
            _squares(seen, weights), [first], weight=1, iterations=iterations, unitless=False, quadratic=True
        )
    climb = partial(
        newton,
        partial(total, likelihood, seen, weights),
        weight=np.abs(weights).sum(),
        iterations=iterations,
        unitless=not (isinstance(likelihood, Generalised) and likelihood.link.power),
    )
    with np.errstate(all="ignore"):
        if start is None and (every := len(weights) // _PILOT_ROWS) >= 4:
            few = seen.take(np.arange(0, len(weights), every))
            few = few._replace(z=np.ascontiguousarray(few.z))
            pilot = maximise(likelihood, few, weights[::every].copy(), iterations=12)
            if not pilot.failure and not (found := climb([pilot.theta])).failure:
                return found
        return climb(likelihood.start(seen, weights) if start is None else [start])


def total(likelihood: Likelihood, seen: Observations, weights: Floats, theta: Floats) -> Sums:
    """A likelihood's sums, over as many rows at a time as fit the processor's cache."""
    first, *others = (
        likelihood.sums(theta, seen.take(rows), weights[rows]) for rows in chunks(len(weights), len(theta))
    )
    value, gradient, information = first
    for part in others:
        value, gradient, information = value + part[0], gradient + part[1], information + part[2]
    return value, gradient, information


def _squares(seen: Observations, weights: Floats) -> Objective:
    """Minus half the sum of squares. Its information is the same at every θ, and so is added up once."""
    information = cross_products(seen.z, weights)

    def objective(theta: Floats) -> Sums:
        residuals = seen.y - seen.predictor(theta)
        weighted = weights * residuals
        return -0.5 * (weighted @ residuals), seen.z @ weighted, information

    return objective


def is_least_squares(likelihood: Likelihood) -> bool:
    return (
        isinstance(likelihood, Generalised)
        and likelihood.family.name == "gaussian"
        and likelihood.link.name == "identity"
    )


@np.errstate(all="ignore")
def newton(
    objective: Objective,
    starts: Sequence[Floats],
    *,
    weight: float,
    iterations: int = ITERATIONS,
    unitless: bool = True,
    quadratic: bool = False,
    decrement: float | None = None,
    slack: float = 0.0,
    reach: float = np.inf,
) -> Maximum:
    """The maximum, from the first of ``starts`` that is possible. A step is halved until it climbs.

    ``weight`` is the sum of the weights, which sets the size of rounding. ``unitless`` is false if θ has the
    outcome's units, as under a power link, so that only its own size can be its scale. ``quadratic`` is true
    for least squares. With a ``decrement``, a strictly concave objective is climbed only until
    ``step'·gradient``, the squared step in standard errors, is below that. ``slack`` is how far a step may
    lower a value that is only approximate, and ``reach`` is the longest step, relative to θ.
    """
    for theta in starts:
        if _is_possible(sums := objective(theta)):
            break
    else:
        return Maximum(starts[0], np.nan, np.empty(0), "start")
    value, gradient, information = sums
    gain, previous, noise, moved = np.inf, np.inf, 1e-12 * weight, np.zeros_like(theta)
    for number in range(iterations):
        if decrement:
            step, concave = np.linalg.solve(information, gradient), True
        else:
            curvature, axes = np.linalg.eigh(information)
            concave = curvature[0] > 0
            singular = not np.abs(curvature).min() > _SINGULAR * np.abs(curvature).max()
            if singular or (quadratic and not concave):
                break
            step = axes @ (gradient @ axes / np.abs(curvature))  # uphill even where it is not concave
        size = np.abs(step).max() / max(np.abs(theta).max(), float(unitless), 1e-300)
        if decrement:
            arrived = bool(step @ gradient < decrement)
        elif quadratic and (number or iterations == 1):  # the first step solves it, the second refines that
            arrived = True
        else:
            arrived = concave and (size < TOLERANCE or previous / 2 < size < 100 * TOLERANCE)
        if arrived:
            return Maximum(theta + step, value, information)
        if size > reach:
            step = step * reach / size
        for _ in range(40):
            sums = objective(theta + step)
            if _is_possible(sums) and (
                quadratic or sums[0] >= value - 1e-12 * abs(value) - 1e-3 * noise - slack
            ):
                break
            step = step / 2
        else:
            break
        gain, previous, moved, theta = sums[0] - value, size, step, theta + step
        value, gradient, information = sums
    runs_off = unitless and gain < 1e3 * noise and np.abs(moved).max() > 1e-6
    return Maximum(theta, value, information, "separation" if runs_off else "convergence", moved)


def _is_possible(sums: Sums) -> bool:
    return bool(np.isfinite(sums[0] + sums[2].sum()))
