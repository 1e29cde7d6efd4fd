"""Integrating normal random effects out of a weighted sum of squares, on each group's cross-products.

The effects are ``u = Λv`` with standard normal v, in units of the residual standard deviation. Going up, each
group's are taken out of the cross-products of everything above it. Coming down gives their means and
variances. Every array ends in an axis of groups, so that all the small matrices are worked on at once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.likelihood.likelihoods import cross_products
from sharestat.engine.models.fit import summing
from sharestat.engine.models.multilevel.levels import Hierarchy


@dataclass(frozen=True, eq=False)
class Step:
    """One level, once those below it are gone. With ``B = I + Λ'Z'WZΛ = LL'``, the effects v given the
    coefficients c of all later columns are normal: ``L⁻ᵀ(right·c + noise)``."""

    products: Floats
    """Z'W times Z, the effects' columns of the levels above from the nearest on, and the fixed columns."""
    inverse: Floats
    """L⁻¹."""
    mixing: Floats
    """L⁻¹Λ'."""
    right: Floats
    log_determinant: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """One level's effects given the data."""

    mean: Floats
    variance: Floats
    by_covariance: Floats
    """The derivative of each group's log likelihood by ΛΛ', with the residual variance fixed."""


class CrossProducts:
    """Of the random effects' columns and some fixed ``columns``, under weights for the rows given their
    group."""

    def __init__(self, hierarchy: Hierarchy, columns: Floats, weights: Floats) -> None:
        self.hierarchy, self._products = hierarchy, list[Floats]()
        for number, tier in reversed(list(enumerate(hierarchy.tiers))):
            later = [*(row for own in hierarchy.tiers[number::-1] for row in own.z), *columns]
            summed = summing(tier.codes, tier.size)
            self._products.insert(
                0, np.array([[summed(own * row) for row in later] for own in tier.z * weights])
            )
            weights = weights * tier.weights[tier.codes]
        self._total = cross_products(columns, weights)

    def eliminated(self, roots: Sequence[Floats]) -> tuple[list[Step], Floats, float]:
        """Each level's step, ``C'V⁻¹C`` for the fixed columns C, and the weighted sum of every log |B|."""
        tiers, products = self.hierarchy.tiers, list(self._products)
        steps, total, determinants = list[Step](), self._total, 0.0
        for number in reversed(range(len(tiers))):
            steps.insert(0, step := _step(products[number], roots[number]))
            weights, group, right = tiers[number].weights, np.arange(tiers[number].size), step.right
            for above in reversed(range(number)):
                group, size = tiers[above + 1].parent[group], len(tiers[above].z)
                less = np.einsum("aig,amg->img", right[:, :size] * weights, right)
                summed = summing(group, tiers[above].size)
                products[above] = products[above] - [[summed(own) for own in row] for row in less]
                weights, right = weights * tiers[above].weights[group], right[:, size:]
            total = total - sum(cross_products(row, weights) for row in right)
            determinants += weights @ step.log_determinant
        return steps, total, determinants

    def posteriors(self, steps: Sequence[Step], fixed: Floats) -> Iterator[Posterior]:
        """From the top down. The first column of ``fixed`` turns the fixed columns into the residual, in
        standard deviations; any others are a root of its own variance, as under REML."""
        above = np.zeros((0, fixed.shape[1], 1))  # the effects above, in the same form
        for tier, step in zip(self.hierarchy.tiers, steps, strict=True):
            size, above = len(tier.z), above[:, :, tier.parent]
            own, later = step.products[:, :size], step.products[:, size:]
            sums = fixed.T @ later[:, len(above) :]
            if len(above):
                sums -= np.einsum("img,mrg->irg", later[:, : len(above)], above)
            effects = np.einsum("aig,arg->irg", step.mixing, np.einsum("aig,irg->arg", step.mixing, sums))
            sums -= np.einsum("ijg,jrg->irg", own, effects)
            taken = np.einsum("aig,ijg->ajg", step.mixing, own)
            moved = np.einsum("irg,jrg->ijg", sums, sums) - own + np.einsum("aig,ajg->ijg", taken, taken)
            effects = np.concatenate([effects, step.mixing.transpose(1, 0, 2)], axis=1)
            yield Posterior(effects[:, 0], (effects[:, 1:] ** 2).sum(axis=1), moved / 2)
            if tier is self.hierarchy.tiers[-1]:
                break
            above = np.concatenate([effects, np.pad(above, [(0, 0), (0, size), (0, 0)])])
            fixed = np.pad(fixed, [(0, 0), (0, size)])


def _step(products: Floats, root: Floats) -> Step:
    size = len(root)
    matrix = np.einsum("ia,ibg->abg", root, root.T @ products[:, :size]) + np.eye(size)[:, :, None]
    inverse, logs = np.zeros_like(matrix), np.zeros(matrix.shape[2])
    for i in range(size):  # Cholesky's method, a row of L and of its inverse at a time
        row = (inverse[:i, :i] * matrix[:i, i]).sum(axis=1)
        pivot = matrix[i, i] - (row**2).sum(axis=0)
        inverse[i, i] = 1 / np.sqrt(pivot)
        inverse[i, :i] = -(row[:, None] * inverse[:i, :i]).sum(axis=0) * inverse[i, i]
        logs += np.log(pivot)
    mixing = root @ inverse
    return Step(products, inverse, mixing, np.einsum("aig,img->amg", mixing, products[:, size:]), logs)
