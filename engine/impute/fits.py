"""Imputation models, each with one draw of its parameters from their posterior.

Predictors come as a matrix with a row per term and a column per donor. The models are unweighted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.likelihood.families import Family, link_of
from sharestat.engine.likelihood.likelihoods import (
    Generalised,
    Likelihood,
    Multinomial,
    Observations,
    Ordinal,
    Sums,
)
from sharestat.engine.likelihood.newton import newton

_PRIOR_SD = {"constant": 10.0, "indicator": 2.5, "standardised": 5.0}
"""Weak normal priors, which keep estimates finite where a predictor separates the outcomes."""
_CLOSE_ENOUGH = 0.01
"""A mode is found within a tenth of a standard error, which the last step all but removes."""


@dataclass(frozen=True, eq=False)
class Standardised:
    """The donors' predictors, centred and scaled, after a constant. Those that do not vary are zero."""

    x: Floats
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, raw: Floats) -> Standardised:
        x = np.ones((len(raw) + 1, raw.shape[1]))
        centre = raw.mean(axis=1, keepdims=True)
        np.subtract(raw, centre, out=x[1:])
        sd = np.sqrt(np.einsum("ij,ij->i", x[1:], x[1:]) / raw.shape[1])[:, None]
        scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-12 * np.abs(centre))
        x[1:] *= scale
        return cls(x, centre, scale)

    def apply(self, raw: Floats) -> Floats:
        """Other rows' predictors on the same scale."""
        return np.vstack([np.ones(raw.shape[1]), (raw - self.centre) * self.scale])

    def precision(self) -> Floats:
        """The prior precision of each coefficient. An indicator is known by its variance, p(1 − p)."""
        centre, scale = self.centre.ravel(), self.scale.ravel()
        indicator = np.abs(centre * (1 - centre) * scale**2 - 1) < 1e-9
        slopes = np.where(indicator, scale / _PRIOR_SD["indicator"], 1 / _PRIOR_SD["standardised"])
        return np.append(1 / _PRIOR_SD["constant"], slopes) ** 2


def linear(rng: Generator, x: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """The least-squares fit b, and a draw of β and σ under the flat prior (Rubin 1987).

    ``σ² = RSS/χ²(n − rank)`` and ``β ~ N(b, σ²(X'X)⁻)``.
    """
    values, vectors = np.linalg.eigh(x @ x.T)
    kept = values > 1e-11 * values[-1]
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    if len(y) <= kept.sum():
        raise ShareError(
            f"{len(y)} donors are too few for {kept.sum()} coefficients", "Use fewer predictors."
        )
    fit = root @ (root @ (x @ y))
    residuals = y - fit @ x
    sigma = float(np.sqrt(residuals @ residuals / rng.chisquare(len(y) - kept.sum())))
    return fit, fit + sigma * root @ rng.standard_normal(len(x)), sigma


def categorical(
    rng: Generator, method: str, donors: Standardised, y: Ints, levels: int, start: Floats | None
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The posterior mode, and the probabilities of the levels under one draw around it."""
    x, precision = donors.x, donors.precision()
    if method == "ologit" and levels > 2:
        ordinal, seen = Ordinal(link_of("logit"), levels), Observations(x[1:], y)
        precision = np.append(precision[1:], np.full(levels - 1, precision[0]))
        mode, drawn = posterior(rng, ordinal, seen, precision, ordinal.start(seen, np.ones(len(y)))[0], start)
        slopes, cuts = drawn[: len(x) - 1], np.sort(drawn[len(x) - 1 :])[:, None]
        return mode, lambda new: np.diff(
            ordinal.link.curve(cuts - slopes @ new[1:])[0], axis=0, prepend=0, append=1
        )
    if levels == 2:
        binary = Generalised(Family("binomial"), link_of("probit" if method == "probit" else "logit"), True)
        mode, drawn = posterior(rng, binary, Observations(x, y * 1.0), precision, np.zeros(len(x)), start)
        return mode, lambda new: np.array(binary.link.curve(drawn @ new)[1::-1])
    multinomial, precision = Multinomial(levels, base=0), np.tile(precision, levels - 1)
    mode, drawn = posterior(rng, multinomial, Observations(x, y), precision, np.zeros(len(precision)), start)
    return mode, lambda new: multinomial.probabilities(drawn.reshape(levels - 1, len(x)) @ new)


def poisson(rng: Generator, donors: Standardised, y: Floats, start: Floats | None) -> tuple[Floats, Floats]:
    """The posterior mode of a Poisson regression's coefficients, and one draw around it."""
    counts = Generalised(Family("poisson"), link_of("log"), True)
    first = np.append(np.log(y.mean() + 0.01), np.zeros(len(donors.x) - 1))
    return posterior(rng, counts, Observations(donors.x, y), donors.precision(), first, start)


def posterior(
    rng: Generator,
    likelihood: Likelihood,
    seen: Observations,
    precision: Floats,
    first: Floats,
    start: Floats | None,
) -> tuple[Floats, Floats]:
    """The mode, and a draw from the normal approximation there.

    The search begins at ``start``, the previous round's mode, or else at ``first``.
    """
    weights, prior = np.ones(len(seen.y)), np.diag(precision)

    def penalised(theta: Floats) -> Sums:
        value, gradient, information = likelihood.sums(theta, seen, weights)
        return value - precision @ theta**2 / 2, gradient - precision * theta, information + prior

    for theta in [start, first] if start is not None and len(start) == len(first) else [first]:
        found = newton(penalised, [theta], weight=len(weights), iterations=200, decrement=_CLOSE_ENOUGH)
        if not found.failure:
            noise = np.linalg.solve(np.linalg.cholesky(found.information).T, rng.standard_normal(len(theta)))
            return found.theta, found.theta + noise
    raise ShareError("the model does not converge", "Use fewer predictors, or pmm.", kind="no convergence")
