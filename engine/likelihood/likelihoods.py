"""The three likelihoods: generalised linear, ordinal and multinomial.

Parameters θ are coefficients on the orthonormal z, equation by equation, and then any cut points.
Derivatives are given per row, by each equation's index ``z'θ`` and by each cut point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.families import Family, Link


class Observations(NamedTuple):
    z: Floats
    y: Any
    """The outcome, or the position of its category."""
    offset: Floats | None = None

    def take(self, rows: Any) -> Observations:
        return Observations(self.z[:, rows], self.y[rows], None if self.offset is None else self.offset[rows])

    def predictor(self, coefficients: Floats) -> Floats:
        eta = coefficients @ self.z
        return eta if self.offset is None else eta + self.offset


class Derivatives(NamedTuple):
    """A quantity of each row, with its derivatives."""

    value: Floats
    by_index: Floats
    """A row per equation."""
    by_cut: Floats | None = None
    by_change: Floats | None = None
    """For a slope, the derivatives by each index's own rate of change."""


class Likelihood(Protocol):
    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        """Starting values, best first."""

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Any, Floats, Floats]:
        """The weighted log likelihood, its gradient and the observed information."""

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        """Each row's log likelihood."""

    def mean(self, theta: Floats, seen: Observations, outcome: int) -> Derivatives:
        """Each row's expected outcome, or the probability of one category."""

    def slope(self, theta: Floats, seen: Observations, change: Floats, outcome: int) -> Derivatives:
        """The rate at which `mean` moves when z moves at the rate ``change``."""


@dataclass(frozen=True)
class Generalised:
    """``g(E y) = z'θ + offset``."""

    family: Family
    link: Link
    constant: bool

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        average = weights @ seen.y / weights.sum()
        offset = 0.0 if seen.offset is None else seen.offset
        fitted = seen.z @ (self.link.forward((seen.y + average) / 2) - offset) / len(seen.y)
        flat = np.zeros(len(seen.z))
        flat[-1] = self.link.forward(average) if self.constant else 0.0
        lowered = flat - (np.arange(len(flat)) == len(flat) - 1) * np.max(offset)
        return [fitted, flat, lowered, np.zeros(len(flat))]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Any, Floats, Floats]:
        value, score, observed, _ = self.rows(theta, seen)
        return weights @ value, seen.z @ (weights * score), (seen.z * (weights * observed)) @ seen.z.T

    def expected_information(self, theta: Floats, seen: Observations, weights: Floats) -> Floats:
        return (seen.z * (weights * self.rows(theta, seen)[3])) @ seen.z.T

    def rows(self, theta: Floats, seen: Observations) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's log likelihood, score, and observed and expected information, by its index."""
        eta, y = seen.predictor(theta), seen.y
        if self.family.name == "binomial" and self.link.name == "logit":  # the common case, in fewer passes
            eta = np.clip(eta, -700, 700)
            odds = np.exp(eta)
            q = 1 / (1 + odds)
            p = odds * q
            information = p * q
            return y * eta + np.log(q), y * q - (1 - y) * p, information, information
        mu, rest, slope, bend = self.link.curve(eta)
        variance, growth = self.family.variance(mu, rest)
        residual = y * rest - (1 - y) * mu if self.family.name == "binomial" else y - mu
        ratio = slope / variance
        expected = slope * ratio
        observed = expected - residual * (bend / variance - ratio**2 * growth)
        return self.family.kernel(y, mu, rest), residual * ratio, observed, expected

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        value, score, _, _ = self.rows(theta, seen)
        return Derivatives(value, score[None])

    def mean(self, theta: Floats, seen: Observations, outcome: int) -> Derivatives:  # noqa: ARG002
        mu, _, slope, _ = self.link.curve(seen.predictor(theta))
        return Derivatives(mu, slope[None])

    def slope(self, theta: Floats, seen: Observations, change: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        _, _, slope, bend = self.link.curve(seen.predictor(theta))
        rate = theta @ change
        return Derivatives(slope * rate, (bend * rate)[None], None, slope[None])


@dataclass(frozen=True)
class Ordinal:
    """``P(y ≤ j) = F(κ_j − z'θ − offset)``."""

    link: Link
    categories: int

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        shares = np.cumsum(np.bincount(seen.y, weights, self.categories))[:-1] / weights.sum()
        shift = 0.0 if seen.offset is None else seen.offset.mean()
        return [np.concatenate([np.zeros(len(seen.z)), self.link.forward(shares) + shift])]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Any, Floats, Floats]:
        p, first, second = self._probability(theta, seen, seen.y)
        scores = np.vstack([seen.z * -first.sum(axis=0), first]) / p
        size, second = len(seen.z), second * (weights / p)
        information = (scores * weights) @ scores.T
        information[:size, :size] -= (seen.z * second.sum(axis=0)) @ seen.z.T
        information[:size, size:] += seen.z @ second.T
        information[size:, :size] = information[:size, size:].T
        information[size:, size:] -= np.diag(second.sum(axis=1))
        return weights @ np.log(p), scores @ weights, information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        p, first, _ = self._probability(theta, seen, seen.y)
        return Derivatives(np.log(p), -first.sum(axis=0)[None] / p, first / p)

    def mean(self, theta: Floats, seen: Observations, outcome: int) -> Derivatives:
        p, first, _ = self._probability(theta, seen, np.full(seen.z.shape[1], outcome))
        return Derivatives(p, -first.sum(axis=0)[None], first)

    def slope(self, theta: Floats, seen: Observations, change: Floats, outcome: int) -> Derivatives:
        _, first, second = self._probability(theta, seen, np.full(seen.z.shape[1], outcome))
        rate, slope = theta[: len(seen.z)] @ change, -first.sum(axis=0)
        return Derivatives(slope * rate, second.sum(axis=0)[None] * rate, -second * rate, slope[None])

    def _probability(self, theta: Floats, seen: Observations, y: Any) -> tuple[Floats, Floats, Floats]:
        """The probability of category y, and its first and second derivatives by each cut point."""
        eta = seen.predictor(theta[: len(seen.z)])
        cuts = np.concatenate([[-np.inf], theta[len(seen.z) :], [np.inf]])
        lower, upper = self.link.curve(cuts[y] - eta), self.link.curve(cuts[y + 1] - eta)
        p = np.where(lower[0] > 0.5, lower[1] - upper[1], upper[0] - lower[0])
        derivatives, rows = np.zeros((2, len(cuts), len(eta))), np.arange(len(eta))
        for order in (0, 1):
            derivatives[order, y, rows], derivatives[order, y + 1, rows] = -lower[2 + order], upper[2 + order]
        return p, derivatives[0, 1:-1], derivatives[1, 1:-1]


@dataclass(frozen=True)
class Multinomial:
    """``log P(y = j)/P(y = base) = z'θ_j``."""

    categories: int
    base: int

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:  # noqa: ARG002
        return [np.zeros((self.categories - 1) * len(seen.z))]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Any, Floats, Floats]:
        every = self._probabilities(theta, seen)
        scores, p, size = self._scores(every, seen.y), self._others(every), len(seen.z)
        spread = (p[:, None] * seen.z).reshape(len(theta), -1)
        weighted = spread * weights
        information = -weighted @ spread.T
        for start in range(0, len(theta), size):
            own = slice(start, start + size)
            information[own, own] += weighted[own] @ seen.z.T
        return weights @ scores.value, ((scores.by_index * weights) @ seen.z.T).ravel(), information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        return self._scores(self._probabilities(theta, seen), seen.y)

    def mean(self, theta: Floats, seen: Observations, outcome: int) -> Derivatives:
        p = self._probabilities(theta, seen)
        return Derivatives(p[outcome], self._others(p[outcome] * (self._is(outcome) - p)))

    def slope(self, theta: Floats, seen: Observations, change: Floats, outcome: int) -> Derivatives:
        p, rates = self._probabilities(theta, seen), self._indices(theta, change)
        moves = p * (rates - (p * rates).sum(axis=0))
        gap = self._is(outcome) - p
        by_index = moves[outcome] * gap - p[outcome] * moves
        return Derivatives(moves[outcome], self._others(by_index), None, self._others(p[outcome] * gap))

    def _scores(self, p: Floats, y: Any) -> Derivatives:
        return Derivatives(np.log(p[y, np.arange(len(y))]), self._others(self._is(y) - p))

    def _indices(self, theta: Floats, z: Floats) -> Floats:
        return np.insert(theta.reshape(self.categories - 1, -1), self.base, 0.0, axis=0) @ z

    def _probabilities(self, theta: Floats, seen: Observations) -> Floats:
        eta = self._indices(theta, seen.z)
        odds = np.exp(np.maximum(eta - eta.max(axis=0), -700))
        return odds / odds.sum(axis=0)

    def _is(self, category: Any) -> Floats:
        return np.arange(self.categories)[:, None] == category

    def _others(self, rows: Floats) -> Floats:
        return np.delete(rows, self.base, axis=0)
