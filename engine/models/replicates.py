"""A generalised linear model on all replicates at once, where they only multiply each PSU's weights.

A replicate's score and information at the full sample's θ are sums over PSUs, so they give its first Newton
step with no pass over the rows. For least squares that step is the answer. Other models go on stepping with
the exact score until θ stands still; the information, which only sets the pace, is carried along by the full
sample's third derivatives. A replicate that does not settle so is fitted on its own.
"""

from __future__ import annotations

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.threads import in_threads
from sharestat.engine.design.replicates.multipliers import Multipliers
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Generalised, cross_products
from sharestat.engine.likelihood.newton import is_least_squares
from sharestat.engine.models.fit import Fit, summing

_MOST_ENTRIES = 20_000_000
_TOGETHER = 34
_CACHE_ENTRIES = 60_000
_PASSES = 12
_ERROR_LEFT = 1e-11
_WELL_CONDITIONED = 1e-6


def can_refit_together(fit: Fit) -> bool:
    """Whether there are such replicates, there is room, and every θ gives possible means."""
    model, replicates = fit.problem.model, fit.problem.sample.design.replicates
    if not (replicates and replicates.multipliers):
        return False
    unbounded = model.link.power is None if model.family.name == "binomial" else model.link.power == 0
    fits = replicates.multipliers.count * len(fit.theta) ** 2 <= _MOST_ENTRIES
    return fits and (unbounded or is_least_squares(fit.problem.likelihood))


@np.errstate(all="ignore")
def refit_together(fit: Fit, multipliers: Multipliers) -> Floats:
    """θ, a row per replicate; missing where there is no maximum."""
    gradients, information = _sums(fit, multipliers)
    curvature = np.linalg.eigvalsh(information)
    settled = curvature[:, 0] > _WELL_CONDITIONED * curvature[:, -1]
    information[~settled] = np.eye(len(fit.theta))
    shifts = _solved(information, gradients)
    if not is_least_squares(fit.problem.likelihood):
        third = _third_derivatives(fit)
        shifts = _solved(information + np.tensordot(shifts, third, 1) / 2, gradients)
        information += np.tensordot(shifts, third, 1)

        def settle(some: slice) -> Bools:
            by_unit = np.ascontiguousarray(multipliers.rows(some).T)
            return _settle(fit, shifts[some], information[some], by_unit, multipliers)

        batches = [slice(first, first + _TOGETHER) for first in range(0, multipliers.count, _TOGETHER)]
        settled &= np.concatenate(in_threads(settle, batches, "Replicates"))
    thetas = fit.theta + shifts
    weights = fit.problem.sample.design.weights
    for number in np.flatnonzero(~settled):
        thetas[number] = fit.refit(weights * multipliers.rows(slice(number, number + 1))[0, multipliers.unit])
    return thetas


def _sums(fit: Fit, multipliers: Multipliers) -> tuple[Floats, Floats]:
    """Each replicate's gradient and observed information at the full sample's θ."""
    problem, size = fit.problem, len(fit.theta)
    assert isinstance(problem.likelihood, Generalised)
    z, weights = problem.seen.z, problem.weights(problem.sample.design.weights)
    summed = summing(multipliers.unit[problem.rows], multipliers.units)
    _, score, observed, _ = problem.likelihood.rows(problem.seen.predictor(fit.theta), problem.seen.y)
    pairs = [(i, j) for i in range(-1, size) for j in range(max(i, 0), size)]  # -1 stands for the score
    sums, step = (
        np.empty((multipliers.count, size + 1, size)),
        max(_MOST_ENTRIES // 4 // multipliers.units, 1),
    )
    curvature, factor, last = weights * observed, weights * score, -1
    for some in (pairs[first : first + step] for first in range(0, len(pairs), step)):
        by_unit = np.empty((len(some), multipliers.units))
        for row, (i, j) in zip(by_unit, some, strict=True):
            if i != last:
                factor, last = curvature * z[i], i
            row[:] = summed(factor * z[j])
        left, right = np.transpose(some)
        sums[:, left, right] = multipliers.totals(by_unit.T)
    upper = np.triu(sums[:, :-1])
    return sums[:, -1], upper + np.triu(upper, 1).transpose(0, 2, 1)


def _third_derivatives(fit: Fit) -> Floats:
    """The derivative of the information by each of θ."""
    problem, third = fit.problem, np.zeros((len(fit.theta),) * 3)
    assert isinstance(problem.likelihood, Generalised)
    weights = problem.weights(problem.sample.design.weights)
    for rows in chunks(len(weights), len(fit.theta)):
        seen = problem.seen.take(rows)
        below, above = (
            problem.likelihood.rows(seen.predictor(fit.theta) + h, seen.y)[2] for h in (-1e-4, 1e-4)
        )
        growth = weights[rows] * (above - below) / 2e-4
        third += [cross_products(seen.z, growth * row) for row in seen.z]
    return third


def _solved(information: Floats, gradients: Floats) -> Floats:
    return np.linalg.solve(information, gradients[:, :, None])[:, :, 0]


@np.errstate(all="ignore")
def _settle(
    fit: Fit, shifts: Floats, information: Floats, by_unit: Floats, multipliers: Multipliers
) -> Bools:
    """Step the ``shifts`` of θ in place, and tell which have arrived. Steps shrink at a steady rate, so the
    next one would be about the last times its ratio to the one before."""
    arrived, moving = np.zeros(len(shifts), dtype=bool), np.arange(len(shifts))
    previous, scale = np.abs(shifts).max(axis=1), max(np.abs(fit.theta).max(), 1.0)
    for _ in range(_PASSES):
        own = by_unit if len(moving) == len(shifts) else np.ascontiguousarray(by_unit[:, moving])
        steps = _solved(information[moving], _gradients(fit, fit.theta + shifts[moving], own, multipliers))
        shifts[moving] += steps
        size = np.abs(steps).max(axis=1)
        rate = np.where(size > 1e-14 * scale, size / previous[moving], 0.0)
        arrived[moving] = (rate < 0.5) & (size * rate < _ERROR_LEFT * scale) & (size < 1e-8 * scale)
        previous[moving] = size
        if not len(moving := moving[(rate < 0.5) & ~arrived[moving]]):
            break
    return arrived


def _gradients(fit: Fit, thetas: Floats, by_unit: Floats, multipliers: Multipliers) -> Floats:
    """``Σ m·w·s(θ)·z`` for each replicate's θ and multipliers m."""
    problem, likelihood = fit.problem, fit.problem.likelihood
    assert isinstance(likelihood, Generalised)
    weights, unit = problem.weights(problem.sample.design.weights), multipliers.unit[problem.rows]
    gradients, step = np.zeros(thetas.shape[::-1]), max(_CACHE_ENTRIES // len(thetas), 256)
    across = np.ascontiguousarray(thetas.T)
    for rows in (slice(first, first + step) for first in range(0, len(weights), step)):
        z, y, offset = problem.seen.take(rows)
        eta = z.T @ across
        if offset is not None:
            eta += offset[:, None]
        scores = likelihood.score(eta, y[:, None])
        scores *= by_unit.take(unit[rows], axis=0)
        gradients += (z * weights[rows]) @ scores
    return gradients.T
