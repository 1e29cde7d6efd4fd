"""Negative binomial regression, whose dispersion is estimated with the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import Likelihood, Observations, OneIndex
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.generalised import GeneralisedFit, LikelihoodFit
from sharestat.engine.models.problem import Problem
from sharestat.engine.result.names import Coefficient


@dataclass(frozen=True)
class NegativeBinomial(OneIndex):
    """``E y = μ = exp(z'θ + offset)`` and ``Var y = μ + α·μ²``. The ancillary parameter is log α."""

    link: Link
    poisson: Likelihood
    """The likelihood at α = 0."""

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        theta = maximise(self.poisson, seen, weights).theta
        mu = np.exp(seen.predictor(theta))
        alpha = weights @ ((seen.y - mu) ** 2 - seen.y) / (weights @ mu**2)
        return [np.append(theta, np.log(max(alpha, 1e-3)))]

    def rows(self, eta: Floats, ancillary: Floats, y: Floats) -> tuple[Floats, Any, Any]:
        from scipy.special import digamma, gammaln, polygamma

        mu, m = np.exp(eta), np.exp(-ancillary[0])
        spread, square = np.log1p(mu / m), (m + mu) ** 2
        value = gammaln(y + m) - gammaln(m) - gammaln(y + 1) + y * (eta + ancillary[0]) - (y + m) * spread
        by_index = m * (y - mu) / (m + mu)
        by_alpha = by_index + m * (spread - digamma(y + m) + digamma(m))
        cross = m * mu * (y - mu) / square
        bend = polygamma(1, y + m) - polygamma(1, m) + mu / (m * (m + mu)) + (y - mu) / square
        information = [[m * mu * (m + y) / square, cross], [cross, by_alpha - m**2 * bend]]
        return value, [by_index, by_alpha], information


class DispersedFit(LikelihoodFit):
    def stored(self) -> dict[str, float | str]:
        return super().stored() | {"alpha": float(np.exp(self.theta[-1]))}


def negative_binomial(poisson: Problem, iterations: int) -> DispersedFit:
    """The fit, from the problem of Poisson regression."""
    plain, y, name = GeneralisedFit.of(poisson, iterations), poisson.seen.y, poisson.model.outcome
    if plain.weights @ ((y - plain.means[0]) ** 2 - y) <= 0:
        cause = f"{name} varies no more than Poisson's model says, so alpha is zero"
        raise EmptySampleError(cause, "Use `poisson`, which then gives the same coefficients.", name)
    likelihood = NegativeBinomial(poisson.model.link, poisson.likelihood)
    problem = replace(poisson, likelihood=likelihood, ancillary=(Coefficient("/lnalpha"),))
    found = DispersedFit.solve(problem, problem.weights(problem.sample.design.weights), None, iterations)
    if found.failure:
        remedy = "If alpha is near zero, use `poisson`; otherwise allow more with iterate()."
        raise EmptySampleError("the model did not converge", remedy, kind="no convergence")
    return DispersedFit(problem, found)
