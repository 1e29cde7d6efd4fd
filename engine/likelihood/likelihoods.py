"""Likelihoods that are sums over rows: generalised linear, ordinal, multinomial, and any of one index.

Parameters θ are coefficients on z, equation by equation, and then the ancillary ones, such as cut points.
Derivatives are given per row, by each equation's index ``z'θ + offset`` and by each ancillary parameter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.families import Family, Link

Sums: TypeAlias = tuple[Any, Floats, Floats]
"""A weighted log likelihood, its gradient and the observed information."""


class Observations(NamedTuple):
    z: Floats
    """A row per column of the model."""
    y: Any
    """The outcome, or the position of its category; a column each, if the outcome has several parts."""
    offset: Floats | None = None

    def take(self, rows: Any) -> Observations:
        return Observations(self.z[:, rows], self.y[rows], None if self.offset is None else self.offset[rows])

    def predictor(self, theta: Floats) -> Floats:
        """The index of the first equation."""
        eta = theta[: len(self.z)] @ self.z
        return eta if self.offset is None else eta + self.offset


class Derivatives(NamedTuple):
    """A quantity of each row, with its derivatives."""

    value: Floats
    by_index: Floats
    """A row per equation."""
    by_ancillary: Floats | None = None
    """A row per ancillary parameter; None if the quantity depends on none."""
    by_rate: Floats | None = None
    """For a slope, the derivatives by each index's own rate of change."""

    def times(self, factor: Any) -> Derivatives:
        return Derivatives(*(None if own is None else own * factor for own in self))  # type: ignore[arg-type]

    def plus(self, other: Derivatives) -> Derivatives:
        """With another quantity's derivatives by the indices and the ancillary parameters added."""
        by_ancillary = None if other.by_ancillary is None else self.by_ancillary + other.by_ancillary
        return self._replace(by_index=self.by_index + other.by_index, by_ancillary=by_ancillary)


class Likelihood(Protocol):
    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        """Starting values, best first."""

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        """The weighted log likelihood, its gradient and the observed information."""

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        """Each row's log likelihood."""

    def mean(self, index: Floats, ancillary: Floats, outcome: int) -> Derivatives:
        """Each row's expected outcome, or the probability of one category, from a row of indices for each
        equation."""

    def slope(self, index: Floats, rate: Floats, ancillary: Floats, outcome: int) -> Derivatives:
        """The rate at which `mean` moves when the indices move at a ``rate``."""


def cross_products(z: Floats, weights: Floats) -> Floats:
    """``Σ w·z·z'``. A matrix times its own transpose takes half the work, which tells with many columns."""
    pieces = list(chunks(len(weights), len(z)))
    if len(pieces) > 4:  # pieces that fit the cache spare a copy of the whole
        return sum((cross_products(z[:, rows], weights[rows]) for rows in pieces), np.zeros(1))
    if len(z) < 16 or not weights.min() >= 0:
        return (z * weights) @ z.T
    scaled = z * np.sqrt(weights)
    return scaled @ scaled.T


class LinkedMean:
    """Predictions of the form ``g(mean) = index``."""

    link: Link

    def mean(self, index: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        if self.link.name == "logit":  # the common case, in fewer passes
            rest = 1 / (1 + (odds := np.exp(np.minimum(index[0], 700))))
            odds *= rest
            return Derivatives(odds, (odds * rest)[None])
        mu, _, slope, _ = self.link.curve(index[0])
        return Derivatives(mu, slope[None])

    def slope(self, index: Floats, rate: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        _, _, slope, bend = self.link.curve(index[0])
        return Derivatives(slope * rate[0], bend * rate, None, slope[None])


@dataclass(frozen=True)
class Generalised(LinkedMean):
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

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        value, score, observed, _ = self.rows(seen.predictor(theta), seen.y)
        return weights @ value, seen.z @ (weights * score), cross_products(seen.z, weights * observed)

    def expected_information(self, theta: Floats, seen: Observations, weights: Floats) -> Floats:
        return cross_products(seen.z, weights * self.rows(seen.predictor(theta), seen.y)[3])

    @property
    def is_logit(self) -> bool:
        return self.family.name == "binomial" and self.link.name == "logit"

    def rows(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's log likelihood, score, and observed and expected information, by its index."""
        if self.is_logit:  # the common cases, in fewer passes
            eta = np.clip(eta, -700, 700)
            odds = np.exp(eta)
            q = 1 / (1 + odds)
            p = odds * q
            information = p * q
            return y * eta + np.log(q), y * q - (1 - y) * p, information, information
        if self.family.name == "poisson" and self.link.name == "log":
            mu = np.exp(eta)
            return y * eta - mu, y - mu, mu, mu
        if self.family.name == "gaussian" and self.link.name == "identity":
            residual, ones = y - eta, np.ones_like(eta)
            return -0.5 * residual**2, residual, ones, ones
        mu, rest, slope, bend = self.link.curve(eta)
        variance, growth = self.family.variance(mu, rest)
        residual = y * rest - (1 - y) * mu if self.family.name == "binomial" else y - mu
        ratio = slope / variance
        expected = slope * ratio
        observed = expected - residual * (bend / variance - ratio**2 * growth)
        return self.family.kernel(y, mu, rest), residual * ratio, observed, expected

    def score(self, eta: Floats, y: Floats) -> Floats:
        """The score of `rows` alone. It may overwrite ``eta``."""
        if self.is_logit:
            odds = np.exp(eta, out=eta)
            odds += 1
            return np.add(np.reciprocal(odds, out=odds), y - 1, out=odds)
        return self.rows(eta, y)[1]

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        value, score, _, _ = self.rows(seen.predictor(theta), seen.y)
        return Derivatives(value, score[None])


class OneIndex(LinkedMean, ABC):
    """The likelihood of a model with one index and any ancillary parameters, from `rows` and `start`."""

    @abstractmethod
    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        """Starting values, best first."""

    @abstractmethod
    def rows(self, eta: Floats, ancillary: Floats, y: Any) -> tuple[Floats, Any, Any]:
        """Each row's log likelihood, its first derivatives ``[j]`` and minus its second ones ``[j][k]``.

        Number 0 is the index, and the others are the ancillary parameters.
        """

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        z, size = seen.z, len(seen.z)
        value, first, second = map(np.asarray, self.rows(seen.predictor(theta), theta[size:], seen.y))
        information = np.empty((len(theta), len(theta)))
        information[:size, :size] = cross_products(z, weights * second[0, 0])
        information[size:, :size] = (second[0, 1:] * weights) @ z.T
        information[:size, size:] = information[size:, :size].T
        information[size:, size:] = second[1:, 1:] @ weights
        return weights @ value, np.append(z @ (weights * first[0]), first[1:] @ weights), information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        value, first, _ = self.rows(seen.predictor(theta), theta[len(seen.z) :], seen.y)
        return Derivatives(value, np.asarray(first)[:1], np.asarray(first)[1:])


@dataclass(frozen=True)
class Ordinal:
    """``P(y ≤ j) = F(κ_j − z'θ − offset)``."""

    link: Link
    categories: int

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        shares = np.cumsum(np.bincount(seen.y, weights, self.categories))[:-1] / weights.sum()
        shift = 0.0 if seen.offset is None else seen.offset.mean()
        return [np.concatenate([np.zeros(len(seen.z)), self.link.forward(shares) + shift])]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        z, size = seen.z, len(seen.z)
        p, first, second = self._probability(seen.predictor(theta), theta[size:], seen.y)
        by_cut, second = first / p, second * (weights / p)
        by_index, weighted = -by_cut.sum(axis=0), by_cut * weights
        information = np.empty((len(theta), len(theta)))
        information[:size, :size] = cross_products(z, weights * by_index**2 - second.sum(axis=0))
        information[size:, :size] = (weighted * by_index + second) @ z.T
        information[:size, size:] = information[size:, :size].T
        information[size:, size:] = weighted @ by_cut.T - np.diag(second.sum(axis=1))
        return weights @ np.log(p), np.append(z @ (weights * by_index), weighted.sum(axis=1)), information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        p, first, _ = self._probability(seen.predictor(theta), theta[len(seen.z) :], seen.y)
        return Derivatives(np.log(p), -first.sum(axis=0)[None] / p, first / p)

    def mean(self, index: Floats, ancillary: Floats, outcome: int) -> Derivatives:
        p, first, _ = self._probability(index[0], ancillary, np.full(index.shape[1], outcome))
        return Derivatives(p, -first.sum(axis=0)[None], first)

    def slope(self, index: Floats, rate: Floats, ancillary: Floats, outcome: int) -> Derivatives:
        _, first, second = self._probability(index[0], ancillary, np.full(index.shape[1], outcome))
        slope = -first.sum(axis=0)
        return Derivatives(slope * rate[0], second.sum(axis=0) * rate, -second * rate, slope[None])

    def _probability(self, eta: Floats, cuts: Floats, y: Any) -> tuple[Floats, Floats, Floats]:
        """The probability of category y, and its first and second derivatives by each cut point."""
        ends = np.concatenate([[-np.inf], cuts, [np.inf]])
        lower, upper = self.link.curve(ends[y] - eta), self.link.curve(ends[y + 1] - eta)
        p = np.where(lower[0] > 0.5, lower[1] - upper[1], upper[0] - lower[0])
        derivatives, below = np.zeros((2, len(ends), len(eta))), y * len(eta) + np.arange(len(eta))
        for order, places in enumerate(derivatives.reshape(2, -1)):
            places[below], places[below + len(eta)] = -lower[2 + order], upper[2 + order]
        return p, derivatives[0, 1:-1], derivatives[1, 1:-1]


@dataclass(frozen=True)
class Multinomial:
    """``log P(y = j)/P(y = base) = z'θ_j``."""

    categories: int
    base: int

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:  # noqa: ARG002
        return [np.zeros((self.categories - 1) * len(seen.z))]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        z, equations = seen.z, self.categories - 1
        every = self.probabilities(theta.reshape(equations, -1) @ z)
        scores, p = self._scores(every, seen.y), self._others(every)
        information = np.empty((equations, len(z), equations, len(z)))
        for j, weighted in enumerate(p * weights):
            information[j, :, j] = cross_products(z, weighted * (1 - p[j]))
            for k in range(j):
                information[j, :, k] = information[k, :, j] = -cross_products(z, weighted * p[k])
        gradient = ((scores.by_index * weights) @ z.T).ravel()
        return weights @ scores.value, gradient, information.reshape(len(theta), -1)

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        return self._scores(self.probabilities(theta.reshape(self.categories - 1, -1) @ seen.z), seen.y)

    def mean(self, index: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        p = self.probabilities(index)
        return Derivatives(p[outcome], self._others(p[outcome] * (self._is(outcome) - p)))

    def slope(self, index: Floats, rate: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        p, rates = self.probabilities(index), self._with_base(rate)
        moves = p * (rates - (p * rates).sum(axis=0))
        gap = self._is(outcome) - p
        by_index = moves[outcome] * gap - p[outcome] * moves
        return Derivatives(moves[outcome], self._others(by_index), None, self._others(p[outcome] * gap))

    def probabilities(self, index: Floats) -> Floats:
        """A row for every category."""
        eta = self._with_base(index)
        odds = np.exp(np.maximum(eta - eta.max(axis=0), -700))
        return odds / odds.sum(axis=0)

    def _scores(self, p: Floats, y: Any) -> Derivatives:
        return Derivatives(np.log(p[y, np.arange(len(y))]), self._others(self._is(y) - p))

    def _with_base(self, rows: Floats) -> Floats:
        return np.concatenate([rows[: self.base], np.zeros((1, rows.shape[1])), rows[self.base :]])

    def _is(self, category: Any) -> Floats:
        return np.arange(self.categories)[:, None] == category

    def _others(self, rows: Floats) -> Floats:
        return np.concatenate([rows[: self.base], rows[self.base + 1 :]])
