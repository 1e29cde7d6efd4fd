"""Taking fixed effects out of variables, and counting the parameters that they stand for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError

Effect: TypeAlias = tuple[Ints, int]
"""Each row's level, and the number of levels."""
_DENSE_LEVELS = 1_000
_EXPLAINED = 1e-7
"""A column is constant within the effects if they leave less than this share of its spread."""


class Absorber:
    """Residuals of the weighted regression on some effects' indicators.

    The effect with the most levels is taken out by its means. The others' coefficients solve what is left of
    the normal equations: directly if they are few, and otherwise by conjugate gradients.
    """

    def __init__(self, effects: Sequence[Effect], weights: Floats) -> None:
        (self.codes, self.size), *self._others = sorted(effects, key=lambda effect: -effect[1])
        self.weights, self.totals = weights, np.bincount(self.codes, weights, self.size)
        self._inverse = np.nan_to_num(divide(1.0, self.totals))

    def means(self, values: Floats) -> Floats:
        """In each level of the largest effect."""
        return np.bincount(self.codes, self.weights * values, self.size) * self._inverse

    def residuals(self, values: Floats) -> Floats:
        within = values - self.means(values)[self.codes]
        if not self._others:
            return within
        sums = self._indicators.T @ (self.weights * within)
        fitted = self._indicators @ self._solver(sums, float(values.std()))
        return within - fitted + self.means(fitted)[self.codes]

    def sweep(self, x: Floats) -> None:
        """Replace each row of x by its residuals plus its grand mean, so that the model keeps a constant."""
        shares = self.weights / self.weights.sum()
        for row in x:
            mean = shares @ row
            row -= mean
            within = self.residuals(row)
            row[:] = mean if is_explained(within, row) else within + mean

    @cached_property
    def _indicators(self) -> Any:
        from scipy import sparse

        return sparse.hstack([_indicators(*effect) for effect in self._others], format="csr")

    @cached_property
    def _solver(self) -> Callable[[Floats, float], Floats]:
        """From the smaller effects' sums of a variable, and its standard deviation, to their coefficients."""
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, cg

        weighted = self._indicators * self.weights[:, None]
        own, cross = (self._indicators.T @ weighted).tocsr(), _indicators(self.codes, self.size).T @ weighted
        scaled, scale = (cross * self._inverse[:, None]).tocsr(), np.nan_to_num(divide(1.0, own.diagonal()))
        if own.shape[0] <= _DENSE_LEVELS:
            root = np.sqrt(scale)
            values, axes = np.linalg.eigh((own - cross.T @ scaled).toarray() * root * root[:, None])
            axes = axes[:, values > 1e-11] * root[:, None] / np.sqrt(values[values > 1e-11])
            return lambda sums, _spread: axes @ (sums @ axes)
        reduced = LinearOperator(
            own.shape, lambda alpha: own @ alpha - cross.T @ (scaled @ alpha), dtype=float
        )
        floor = 1e-13 * np.sqrt(self.weights @ self.weights)

        def solve(sums: Floats, spread: float) -> Floats:
            alpha, failed = cg(
                reduced, sums, rtol=1e-11, atol=floor * spread, maxiter=20_000, M=sparse.diags_array(scale)
            )
            if failed:
                remedy = "Absorb fewer effects, and give the others as factors."
                raise ShareError(
                    "the fixed effects did not converge", remedy, "absorb", kind="no convergence"
                )
            return alpha

        return solve


def is_explained(rest: Floats, centred: Floats) -> bool:
    return bool(rest @ rest <= _EXPLAINED**2 * (centred @ centred))


def is_nested(effect: Effect, outer: Ints) -> bool:
    """Whether ``outer`` is constant in each level of an effect."""
    last = np.zeros(effect[1], dtype=outer.dtype)
    last[effect[0]] = outer
    return bool((last[effect[0]] == outer).all())


def singletons(effects: Sequence[Effect], counts: Floats) -> Bools:
    """The rows that are alone in some level, or would be once those others were gone."""
    gone = np.zeros(len(counts), dtype=bool)
    while True:
        left = counts * ~gone
        alone = np.any([np.bincount(codes, left, size)[codes] <= 1 for codes, size in effects], axis=0)
        if not (alone & ~gone).any():
            return gone
        gone |= alone


def parameters_of(effects: Sequence[Effect]) -> int:
    """How many parameters some effects add to a constant. Each loses one level for every group of rows that
    shares no level with the rest in it and an earlier effect (Abowd, Creecy and Kramarz 2002)."""
    return sum(
        effect[1] - max((_components(earlier, effect) for earlier in effects[:number]), default=1)
        for number, effect in enumerate(effects)
    )


def _components(one: Effect, other: Effect) -> int:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = one[1] + other[1]
    links = sparse.coo_array(
        (np.ones(len(one[0]), dtype=bool), (one[0], one[1] + other[0])), shape=(size, size)
    )
    return connected_components(links, directed=False)[0]


def _indicators(codes: Ints, size: int) -> Any:
    from scipy import sparse

    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=(len(codes), size))
