"""The covariance matrix G of one level's random effects, as ``ΛΛ'`` for a root that is linear in parameters
λ.

Every λ is possible, and a variance of zero is an ordinary maximum at λ = 0, so Newton's method needs no
bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import unknown
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.result.names import Coefficient

Covariance = Literal["independent", "unstructured", "exchangeable", "identity"]


@dataclass(frozen=True, eq=False)
class Structure:
    basis: Floats
    """``Λ = Σ λ·basis``, scaled so that λ is of the order of 1 whatever the slopes' units."""
    start: Floats
    entries: Sequence[tuple[int, int]]
    """Those of G that are reported: variances, and then covariances."""
    pooled: bool
    """Whether all effects share them."""

    @classmethod
    def of(cls, covariance: Covariance, z: Floats, level: str) -> Structure:
        if covariance not in get_args(Covariance):
            raise unknown("covariance", covariance, get_args(Covariance))
        size, moments = len(z), z @ z.T / z.shape[1]
        unit, spread = np.eye(size), np.sqrt(moments.diagonal())
        if not spread.all() or np.linalg.eigvalsh(moments / spread / spread[:, None])[0] < 1e-12:
            raise EmptySampleError(f"the random effects of {level} are collinear", "Leave some out.", level)
        variances, pairs = [(i, i) for i in range(size)], list(combinations(range(size), 2))
        if covariance == "independent" or size == 1:
            return cls(unit[:, :, None] * unit / spread, np.full(size, 0.5), variances, False)
        if covariance == "unstructured":
            whitening = np.linalg.inv(np.linalg.cholesky(moments)).T
            basis = np.array([np.outer(whitening[:, j], unit[i]) for i, j in [*variances, *pairs]])
            return cls(
                basis, np.append(np.full(size, 0.5), np.zeros(len(pairs))), [*variances, *pairs], False
            )
        mean = np.full((size, size), 1 / size)
        parts = [unit] if covariance == "identity" else [mean, unit - mean]
        return cls(
            np.array(parts) / spread.mean(), np.full(len(parts), 0.5), [(0, 0), (0, 1)][: len(parts)], True
        )

    def root(self, lambdas: Floats) -> Floats:
        return lambdas @ self.basis.transpose(1, 0, 2)

    def changes(self, lambdas: Floats) -> Floats:
        """The derivative of ΛΛ' by each of λ."""
        half = self.basis @ self.root(lambdas).T
        return half + half.transpose(0, 2, 1)

    def reported(self, lambdas: Floats, scale: float, *, as_sd: bool) -> tuple[Floats, Floats]:
        """The entries of ``scale·ΛΛ'``, or its standard deviations and correlations; and their derivatives, a
        row each, by λ and then by log scale."""
        root, (left, right) = self.root(lambdas), np.transpose(self.entries)
        matrix = scale * root @ root.T
        changes = np.concatenate([scale * self.changes(lambdas), matrix[None]])
        values, slopes = matrix[left, right], changes[:, left, right]
        if as_sd:
            sd = np.sqrt(matrix.diagonal())
            growth = np.nan_to_num(divide(changes.diagonal(axis1=1, axis2=2), 2 * sd**2))  # of log sd
            inverse = np.nan_to_num(divide(1.0, sd[left] * sd[right]))
            by_correlation = inverse * (slopes - values * (growth[:, left] + growth[:, right]))
            slopes = np.where(left == right, sd[left] * growth[:, left], by_correlation)
            values = np.where(left == right, sd[left], values * inverse)
        return values, slopes.T

    def coefficients(self, effects: Sequence[str], *, as_sd: bool) -> list[Coefficient]:
        single, pair = ("sd", "corr") if as_sd else ("var", "cov")
        found = []
        for i, j in self.entries:
            named = effects if self.pooled else dict.fromkeys((effects[i], effects[j]))
            term = f"/{single if i == j else pair}({','.join(named)})"
            found.append(Coefficient(term, positive=i == j, correlation=as_sd and i != j))
        return found
