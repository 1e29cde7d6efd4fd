"""The variance that a statistic would have in a simple random sample of rows."""

from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, dense, divide
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Statistic, product, totals_of

Classical: TypeAlias = Literal["normal", "binomial"] | None
"""A textbook variance: ``s²/n`` in each group, or ``p(1 − p)/n``."""
_CANCELLED, _CONSTANT = 1e-6, 1e-28


class SimpleRandom:
    """``(1 − f) · N/(n − 1) · Σ w (u − ū)²`` for influence values u.

    The sample is drawn within each of ``groups``, or with none from the whole population, for which the
    rows ``drawn`` may stand. ``binomial`` divides by n in place of n − 1.
    """

    def __init__(
        self,
        design: Design,
        statistic: Statistic,
        groups: Groups | None,
        group_of: Ints,
        *,
        replacement: bool = True,
        binomial: bool = False,
        drawn: Bools | None = None,
    ) -> None:
        weights, self._jacobian = design.weights, statistic.jacobian
        if groups is None:
            group_of = np.zeros_like(group_of)
            drawn, weights = (design.inside, weights) if drawn is None else (drawn, weights * drawn)
            n, population = np.array([drawn.sum()]), np.array([weights.sum()])
        else:
            n, population = groups.counts, groups.sum(weights)
        self._rows = (np.array([np.count_nonzero(weights)]) if groups is None else n)[group_of]
        n = population if design.conventions.frequencies else n
        correction = 1.0 if replacement else np.where(n < population, 1 - divide(n, population), np.nan)
        self.census = ((n >= population) & (not replacement))[group_of]
        """The estimates whose sample, if drawn without replacement, would be its whole population."""
        self._factor = (correction * divide(population, n if binomial else n - 1))[group_of]
        self._population, self._group_of = population[group_of], group_of

        rows = np.arange(len(weights))
        values = totals_of(statistic.blocks, (weights != 0).astype(float), rows, len(rows))
        self._values, self._weights = values, weights
        self._gram = (values * weights[:, None]).T @ values
        self._sums = dense(product((values.T @ weights)[None, :], self._jacobian))[0]

    def diagonal(self) -> Floats:
        return np.where(self.negative, np.nan, self._factor * self._centred)

    @property
    def negative(self) -> Bools:
        """The estimates whose variance comes out below zero, as only negative weights can make it."""
        return self._factor * self._centred < 0

    @cached_property
    def _centred(self) -> Floats:
        """``Σ w (u − ū)²``, from sums where those do not nearly cancel."""
        gram, jacobian = self._gram, self._jacobian
        squares = gram.diagonal() if jacobian is None else (product(gram, jacobian) * jacobian).sum(axis=0)
        centred = squares - divide(self._sums**2, self._population)
        if len(cancelled := np.flatnonzero(np.abs(centred) < _CANCELLED * np.abs(squares))):
            centred[cancelled] = self._by_rows(cancelled)
        centred[np.abs(centred) <= _CONSTANT * np.abs(squares)] = 0.0
        return np.maximum(centred, 0.0) if (centred < 0).any() and self._weights.min() >= 0 else centred

    def _by_rows(self, chosen: Ints) -> Floats:
        from scipy import sparse

        values, jacobian = self._values, self._jacobian
        u = sparse.coo_array(values[:, chosen] if jacobian is None else product(values, jacobian[:, chosen]))
        u.eliminate_zeros()
        population, weights = self._population[chosen], self._weights[u.row]
        mean = self._sums[chosen] / population
        gaps = u.data - mean[u.col]
        rows, mass, first, second = (
            np.bincount(u.col, terms, len(chosen))
            for terms in (None, weights, weights * gaps, weights * gaps**2)
        )
        zeros = np.where(rows < self._rows[chosen], population - mass, 0.0)
        return second + zeros * mean**2 - (first - zeros * mean) ** 2 / population

    def matrix(self) -> Floats:
        gram, jacobian = self._gram, self._jacobian
        products = dense(gram if jacobian is None else jacobian.T @ gram @ jacobian)
        centred = products - divide(np.outer(self._sums, self._sums), self._population)
        np.fill_diagonal(centred, self._centred)
        return np.where(self._group_of == self._group_of[:, None], self._factor * centred, 0.0)
