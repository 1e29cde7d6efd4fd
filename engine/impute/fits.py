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

Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]
"""From parameters to the log likelihood, its gradient and the information matrix."""

_PRIOR_SD = {"constant": 10.0, "indicator": 2.5, "standardised": 5.0}
"""Weak normal priors, which keep estimates finite where a predictor separates the outcomes."""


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
    from scipy.special import expit, logit, ndtr, softmax

    x, precision = donors.x, donors.precision()
    if method == "ologit" and levels > 2:
        cuts = logit(np.cumsum(np.bincount(y))[:-1] / len(y))
        first = np.append(cuts, np.zeros(len(x) - 1))
        precision = np.append(np.full(levels - 1, precision[0]), precision[1:])
        mode, drawn = posterior(rng, _ordered(x[1:], y, levels), precision, first, start)
        cuts, slopes = np.sort(drawn[: levels - 1])[:, None], drawn[levels - 1 :]
        return mode, lambda new: np.diff(expit(cuts - slopes @ new[1:]), axis=0, prepend=0, append=1)
    likelihood = _probit(x, y) if method == "probit" else _multinomial(x, y, levels)
    precision = np.tile(precision, levels - 1)
    mode, drawn = posterior(rng, likelihood, precision, np.zeros(len(precision)), start)
    if method == "probit":
        return mode, lambda new: ndtr(np.outer([-1, 1], drawn @ new))
    coefficients = np.vstack([np.zeros(len(x)), drawn.reshape(levels - 1, -1)])
    return mode, lambda new: softmax(coefficients @ new, axis=0)


def poisson(rng: Generator, donors: Standardised, y: Floats, start: Floats | None) -> tuple[Floats, Floats]:
    """The posterior mode of a Poisson regression's coefficients, and one draw around it."""
    x = donors.x

    def likelihood(beta: Floats) -> tuple[float, Floats, Floats]:
        index = np.minimum(beta @ x, 200)
        mean = np.exp(index)
        return float(y @ index - mean.sum()), x @ (y - mean), (x * mean) @ x.T

    first = np.append(np.log(y.mean() + 0.01), np.zeros(len(x) - 1))
    return posterior(rng, likelihood, donors.precision(), first, start)


def posterior(
    rng: Generator, likelihood: Likelihood, precision: Floats, first: Floats, start: Floats | None
) -> tuple[Floats, Floats]:
    """The mode by damped Newton steps, and a draw from the normal approximation there.

    The search begins at ``start``, the previous round's mode, or else at ``first``.
    """

    def penalised(theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = likelihood(theta)
        return (
            value - precision @ theta**2 / 2,
            gradient - precision * theta,
            information + np.diag(precision),
        )

    theta = start if start is not None and len(start) == len(first) else first
    value, gradient, information = penalised(theta)
    for _ in range(200):
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 0.01:  # within a tenth of a standard error, which this last step all but removes
            noise = np.linalg.solve(np.linalg.cholesky(information).T, rng.standard_normal(len(theta)))
            return theta + step, theta + step + noise
        for _ in range(40):
            if (trial := penalised(theta + step))[0] >= value:
                break
            step = step / 2
        else:
            break
        theta, (value, gradient, information) = theta + step, trial
    if start is not None:
        return posterior(rng, likelihood, precision, first, None)
    raise ShareError("the model does not converge", "Use fewer predictors, or pmm.", kind="no convergence")


def _probit(x: Floats, y: Ints) -> Likelihood:
    from scipy.special import log_ndtr

    sign = 2.0 * y - 1

    def likelihood(beta: Floats) -> tuple[float, Floats, Floats]:
        z = sign * (beta @ x)
        log_p = log_ndtr(z)
        mills = np.exp(-(z**2) / 2 - log_p) / np.sqrt(2 * np.pi)
        return float(log_p.sum()), x @ (sign * mills), (x * (mills * (mills + z))) @ x.T

    return likelihood


def _multinomial(x: Floats, y: Ints, levels: int) -> Likelihood:
    """The first level is the base; with two levels this is the logit model."""
    size, chosen = len(x), (y == np.arange(1, levels)[:, None]).astype(float)

    def likelihood(theta: Floats) -> tuple[float, Floats, Floats]:
        index = theta.reshape(levels - 1, size) @ x
        top = np.maximum(index.max(axis=0), 0)
        odds = np.exp(index - top)
        total = odds.sum(axis=0) + np.exp(-top)
        p = odds / total
        information = np.empty((levels - 1, size, levels - 1, size))
        for j in range(levels - 1):
            for k in range(j + 1):
                information[j, :, k] = information[k, :, j] = (x * (p[j] * ((j == k) - p[k]))) @ x.T
        value = float((chosen * index).sum() - (top + np.log(total)).sum())
        return value, ((chosen - p) @ x.T).ravel(), information.reshape(len(theta), -1)

    return likelihood


def _ordered(x: Floats, y: Ints, levels: int) -> Likelihood:
    """Proportional odds, ``P(y ≤ j) = F(cut_j − x'β)``. The parameters are the cuts and then β."""
    from scipy.special import expit

    cuts = np.arange(levels - 1)[:, None]
    upper, lower = np.vstack([y == cuts, -x]), np.vstack([y == cuts + 1, -x])

    def likelihood(theta: Floats) -> tuple[float, Floats, Floats]:
        if (np.diff(theta[: levels - 1]) <= 0).any():
            return -np.inf, 0 * theta, np.eye(len(theta))
        above = np.where(y == levels - 1, 1.0, expit(theta @ upper))
        below = np.where(y == 0, 0.0, expit(theta @ lower))
        p = np.maximum(above - below, 1e-100)
        a, b = above * (1 - above) / p, below * (1 - below) / p
        cross = (upper * (a * b)) @ lower.T
        information = (upper * (a * (a - 1 + 2 * above))) @ upper.T - cross - cross.T
        information += (lower * (b * (b + 1 - 2 * below))) @ lower.T
        return float(np.log(p).sum()), upper @ a - lower @ b, information

    return likelihood
