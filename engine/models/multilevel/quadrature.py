"""The likelihood of a generalised model with nested random effects, by adaptive Gauss-Hermite quadrature.

Each group's nodes lie about the mode of its effects given the data and the effects above, and are spread by
the curvature there (Pinheiro and Chao 2006). At a node the model is an ordinary one, whose parameters λ
multiply known numbers. So the score is the posterior mean of that model's, and the information is its mean
information less the variance of its score (Louis 1982).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.likelihoods import Generalised, Observations, cross_products
from sharestat.engine.models.fit import summing
from sharestat.engine.models.multilevel.elimination import CrossProducts, Step
from sharestat.engine.models.multilevel.levels import Hierarchy

_MODE_STEPS = 200


def modes(
    likelihood: Generalised, hierarchy: Hierarchy, y: Floats, fixed: Floats, lambdas: Floats, start: Floats
) -> tuple[list[Step], Floats]:
    """The normal approximation at the effects' joint mode, and what they add to each row's index there.

    Each step is the linear mixed model of the working outcome, and moves no index by more than 1.
    """
    roots, random = hierarchy.roots(lambdas), start
    for _ in range(_MODE_STEPS):
        _, score, information, _ = likelihood.rows(fixed + random, y)
        information = np.maximum(information, 1e-10)
        sums = CrossProducts(hierarchy, (random + score / information)[None], hierarchy.weights * information)
        steps = sums.eliminated(roots)[0]
        each = zip(hierarchy.tiers, sums.posteriors(steps, np.ones((1, 1))), strict=True)
        change = sum((tier.z * own.mean[:, tier.codes]).sum(axis=0) for tier, own in each) - random
        random = random + np.clip(change, -1, 1)
        if not np.abs(change).max() > 1e-10:
            break
    return steps, random


class Integral:
    """The log likelihood at one ψ, with its scores and information, and the effects' posterior moments."""

    def __init__(
        self,
        likelihood: Generalised,
        hierarchy: Hierarchy,
        seen: Observations,
        psi: Floats,
        steps: Sequence[Step],
        points: int,
    ) -> None:
        self.likelihood, self.hierarchy, self.seen, self.steps = likelihood, hierarchy, seen, steps
        tiers, size = hierarchy.tiers, len(seen.z)
        self._roots, self._rule = hierarchy.roots(psi[size:]), np.polynomial.hermite_e.hermegauss(points)
        self._summed = [summing(below.parent, tier.size) for tier, below in pairwise(tiers)]
        self._summed.append(summing(tiers[-1].codes, tiers[-1].size))
        self.moments = [np.zeros((2, len(tier.z), tier.size)) for tier in tiers]
        """For each level, the posterior means of its effects and of their squares."""
        self.information = np.zeros((len(psi), len(psi)))
        self._by_row = np.zeros((1 + len(psi) - size, len(seen.y)))
        none = np.empty((0, len(seen.y)))
        values, scores = self._derivatives(0, seen.predictor(psi), np.empty((0, 1)), none, np.ones(1))
        self.value, self.scores = float(tiers[0].weights @ values), scores * tiers[0].weights
        self.information[:size, :size] += cross_products(seen.z, self._by_row[0])
        self.information[size:, :size] += self._by_row[1:] @ seen.z.T
        self.information[:size, size:] = self.information[size:, :size].T

    def _nodes(
        self, number: int, eta: Floats, above: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """For each node of a level's groups: its log weight, v, the effects so far, and the rows' index."""
        tier, step, (points, weights) = self.hierarchy.tiers[number], self.steps[number], self._rule
        above = above[:, tier.parent]
        centre = step.right[:, -1] - np.einsum("amg,mg->ag", step.right[:, :-1], above)
        for node in map(list, product(range(len(points)), repeat=len(tier.z))):
            v = np.einsum("abg,ag->bg", step.inverse, centre + points[node, None])
            effects = self._roots[number] @ v
            own = np.log(weights[node] / np.sqrt(2 * np.pi)).sum() + (points[node] ** 2).sum() / 2
            height = own - ((v**2).sum(axis=0) + step.log_determinant) / 2
            yield height, v, np.vstack([effects, above]), eta + (tier.z * effects[:, tier.codes]).sum(axis=0)

    def _heights(self, number: int, eta: Floats, above: Floats) -> Floats:
        """The logarithm of each node's share of each group's integral, a row per node."""
        tiers, heights = self.hierarchy.tiers, []
        for height, _, effects, index in self._nodes(number, eta, above):
            if number + 1 < len(tiers):
                below = tiers[number + 1].weights * _log_sum(self._heights(number + 1, index, effects))
            else:
                below = self.hierarchy.weights * self.likelihood.rows(index, self.seen.y)[0]
            heights.append(height + self._summed[number](below))
        return np.array(heights)

    def _derivatives(
        self, number: int, eta: Floats, above: Floats, columns: Floats, chance: Floats
    ) -> tuple[Floats, Floats]:
        """Each group's log integral and score, at one node of the levels above, which has some ``chance`` and
        gives λ the ``columns``. It adds to the information and the moments."""
        tiers = self.hierarchy.tiers
        tier, summed, heights = tiers[number], self._summed[number], self._heights(number, eta, above)
        values, chance = _log_sum(heights), chance[tier.parent]
        weights, mean = (
            self.hierarchy.group_weights[number] * chance,
            np.zeros((len(self.information), tier.size)),
        )
        for height, (_, v, effects, index) in zip(heights, self._nodes(number, eta, above), strict=True):
            share = np.exp(height - values)
            own = [(tier.z * moved[:, tier.codes]).sum(axis=0) for moved in tier.structure.basis @ v]
            every = np.vstack([columns, own])
            if number + 1 < len(tiers):
                below = self._derivatives(number + 1, index, effects, every, chance * share)[1]
                scores = np.array([summed(tiers[number + 1].weights * row) for row in below])
            else:
                scores = self._of_rows(index, every, (weights * share)[tier.codes])
            mean += share * scores
            self.information -= cross_products(scores, weights * share)
            self.moments[number] += chance * share * np.array([effects[: len(v)], effects[: len(v)] ** 2])
        self.information += cross_products(mean, weights)
        return values, mean

    def _of_rows(self, eta: Floats, columns: Floats, weights: Floats) -> Floats:
        """The lowest groups' scores at one node. The rows' information is added up under ``weights``."""
        _, score, information, _ = self.likelihood.rows(eta, self.seen.y)
        information *= weights * self.hierarchy.weights
        self._by_row[0] += information
        self._by_row[1:] += information * columns
        self.information[-len(columns) :, -len(columns) :] += cross_products(columns, information)
        score *= self.hierarchy.weights
        return np.array([self._summed[-1](score * row) for row in (*self.seen.z, *columns)])


def _log_sum(heights: Floats) -> Floats:
    top = heights.max(axis=0)
    return top + np.log(np.exp(heights - top).sum(axis=0))
