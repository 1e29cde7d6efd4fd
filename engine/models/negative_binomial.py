"""Negative binomial regression, whose dispersion is estimated with the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.likelihood.likelihoods import Derivatives, Observations
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.problem import Problem
from sharestat.engine.result.names import Coefficient


@dataclass(frozen=True)
class NegativeBinomial:
    """``E y = μ = exp(z'θ + offset)`` and ``Var y = μ + α·μ²``. The last parameter is log α."""

    poisson: Any
    """The likelihood at α = 0."""

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        theta = maximise(self.poisson, seen, weights).theta
        mu = np.exp(seen.predictor(theta))
        alpha = weights @ ((seen.y - mu) ** 2 - seen.y) / (weights @ mu**2)
        return [np.append(theta, np.log(max(alpha, 1e-3)))]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Any, Floats, Floats]:
        from scipy.special import polygamma

        y, mu, m = seen.y, np.exp(seen.predictor(theta[:-1])), np.exp(-theta[-1])
        value, (by_index,), by_cut, _ = self.scores(theta, seen)
        assert by_cut is not None
        cross = m * mu * (y - mu) / (m + mu) ** 2
        bend = polygamma(1, y + m) - polygamma(1, m) + mu / (m * (m + mu)) + (y - mu) / (m + mu) ** 2
        information = np.empty((len(theta), len(theta)))
        information[:-1, :-1] = (seen.z * (weights * m * mu * (m + y) / (m + mu) ** 2)) @ seen.z.T
        information[-1, :-1] = information[:-1, -1] = seen.z @ (weights * cross)
        information[-1, -1] = weights @ (by_cut[0] - m**2 * bend)
        return weights @ value, np.append(seen.z @ (weights * by_index), by_cut @ weights), information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        from scipy.special import digamma, gammaln

        y, eta, m = seen.y, seen.predictor(theta[:-1]), np.exp(-theta[-1])
        mu = np.exp(eta)
        spread = np.log1p(mu / m)
        value = gammaln(y + m) - gammaln(m) + y * (eta + theta[-1]) - (y + m) * spread
        by_index = m * (y - mu) / (m + mu)
        return Derivatives(
            value, by_index[None], (by_index + m * (spread - digamma(y + m) + digamma(m)))[None]
        )

    def mean(self, theta: Floats, seen: Observations, outcome: int) -> Derivatives:
        found = self.poisson.mean(theta[:-1], seen, outcome)
        return found._replace(by_cut=0 * found.by_index)

    def slope(self, theta: Floats, seen: Observations, change: Floats, outcome: int) -> Derivatives:
        found = self.poisson.slope(theta[:-1], seen, change, outcome)
        return found._replace(by_cut=0 * found.by_index)


class DispersedFit(Fit):
    """A fit that ends in ``/lnalpha``."""

    @classmethod
    def of(cls, problem: Problem, iterations: int) -> Fit:
        """From the problem of Poisson regression."""
        plain = Fit.of(problem, iterations)
        mu = problem.likelihood.mean(plain.theta, problem.seen, 0).value
        likelihood = NegativeBinomial(problem.likelihood)
        name = problem.model.outcome
        if plain.weights @ ((problem.seen.y - mu) ** 2 - problem.seen.y) <= 0:
            cause = f"{name} varies no more than Poisson's model says, so alpha is zero"
            raise EmptySampleError(cause, "Use `poisson`, which then gives the same coefficients.", name)
        weights = problem.weights(problem.sample.design.weights)
        found = maximise(likelihood, problem.seen, weights, iterations=iterations)
        if found.failure:
            remedy = "If alpha is near zero, use `poisson`; otherwise allow more with iterate()."
            raise EmptySampleError("the model did not converge", remedy, kind="no convergence")
        return cls(replace(problem, likelihood=likelihood), found)

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return [*super().coefficients, Coefficient("/lnalpha")]

    @cached_property
    def to_coefficients(self) -> Floats:
        whole = np.eye(len(self.theta))
        whole[:-1, :-1] = self.problem.basis.to_coefficients
        return whole
