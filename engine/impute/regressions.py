"""Imputation models, each with one draw of its parameters from their posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.impute.predictors import Predictors
from sharestat.engine.likelihood.families import Family, link_of
from sharestat.engine.likelihood.likelihoods import (
    Generalised,
    Multinomial,
    Observations,
    Ordinal,
    Sums,
    cross_products,
)
from sharestat.engine.likelihood.newton import newton

_PRIOR_SD = {"constant": 10.0, "indicator": 2.5, "standardised": 5.0}
"""Weak normal priors, which keep estimates finite where a predictor separates the outcomes."""
_CONSTANT, _COLLINEAR = 1e-10, 1e-9
"""Shares of a column's sum of squares: below these it is constant among donors, or follows from others."""
_CLOSE_ENOUGH = 0.01
"""A mode is found within a tenth of a standard error, which the last step all but removes."""
_NEAR = 0.002
"""Before the final round, a mode's squared error may be this share of the posterior's variance."""
_COSTLY = 2e6
"""Donors × parameters² from which an information matrix is worth keeping for later rounds."""


@dataclass(frozen=True, eq=False)
class Linear:
    """The least-squares ``fit`` and a ``drawn`` β, each for all columns of the matrix, and a drawn σ."""

    fit: Floats
    drawn: Floats
    sigma: float


def linear(
    rng: Generator,
    matrix: Predictors,
    columns: Ints,
    outcome: int,
    donors: Ints,
    weights: Floats | None = None,
) -> Linear:
    """A draw under the flat prior (Rubin 1987): ``σ² = RSS/χ²(n − rank)`` and ``β ~ N(b, σ²(X'X)⁻¹)``.

    The ``outcome`` is a column too, and the results are in its original units. ``weights`` have mean 1.
    """
    n = len(donors)
    products = (
        matrix.products_among(donors) if weights is None else cross_products(matrix.x[donors].T, weights)
    )
    means = products[0] / n
    varying = products.diagonal() - n * means**2 > _CONSTANT * matrix.products.diagonal()
    kept, root = _independent(products, np.concatenate([[0], columns[varying[columns]]]), means)
    if n <= len(kept):
        raise ShareError(f"{n} donors are too few for {len(kept)} coefficients", "Use fewer predictors.")
    z = dtrsv(root, products[outcome, kept], lower=True)
    rss = max(products[outcome, outcome] - z @ z, 0.0) if varying[outcome] else 0.0
    sigma = np.sqrt(rss / rng.chisquare(n - len(kept)))
    both = np.zeros((2, len(means)))
    both[0, kept] = dtrsv(root, z, lower=True, trans=1)
    both[1, kept] = dtrsv(root, z + sigma * rng.standard_normal(len(z)), lower=True, trans=1)
    both *= matrix.sd[outcome]
    both[:, 0] += matrix.centre[outcome]
    return Linear(both[0], both[1], float(sigma * matrix.sd[outcome]))


def _independent(products: Floats, columns: Ints, means: Floats) -> tuple[Ints, Floats]:
    """The columns that do not follow from earlier ones, and the Cholesky factor of their cross-products."""
    while True:
        own = products.take(columns, axis=0).take(columns, axis=1)
        squares = own.diagonal().copy()
        own.flat[:: len(own) + 1] *= 1 + 1e-12  # so that one pass gets beyond every collinear column
        root, failed = dpotrf(own.T, lower=True, clean=False, overwrite_a=True)
        weak = (
            root.diagonal() ** 2 < _COLLINEAR * (squares - squares[0] * means[columns] ** 2) + 1e-11 * squares
        )
        if failed:
            weak[failed - 1], weak[failed:] = True, False
        if not weak.any():
            return columns, root
        columns = columns[~weak]


@dataclass(frozen=True, eq=False)
class Mode:
    """A posterior's mode, and the Cholesky factor of the information there or in an earlier round."""

    theta: Floats
    root: Floats
    columns: Ints

    def draw(self, rng: Generator) -> Floats:
        """From the normal approximation."""
        return self.theta + dtrsv(self.root, rng.standard_normal(len(self.theta)), lower=True, trans=1)


@dataclass(frozen=True, eq=False)
class Discrete:
    """A model of categories or counts. θ has each equation's coefficients on ``columns``, then any cuts."""

    likelihood: Generalised | Ordinal | Multinomial
    matrix: Predictors
    columns: Ints
    donors: Ints
    y: Floats | Ints
    equations: int
    first: Floats
    """Where the search for the mode starts, if no earlier round has found it."""
    weights: Floats | None = None

    @classmethod
    def of(cls, method: str, matrix: Predictors, columns: Ints, donors: Ints, y: Floats | Ints) -> Discrete:
        """For categories, ``y`` numbers them from 0."""
        columns, levels = _varying(matrix, columns, donors), int(y.max()) + 1
        if method == "ologit" and levels > 2:
            ordinal = Ordinal(link_of("logit"), levels)
            first = ordinal.start(Observations(np.empty((len(columns), 0)), y), np.ones(len(y)))[0]
            return cls(ordinal, matrix, columns, donors, y, 1, first)
        columns = np.concatenate([[0], columns])
        if method != "poisson" and levels > 2:
            first = np.zeros((levels - 1) * len(columns))
            return cls(Multinomial(levels, base=0), matrix, columns, donors, y, levels - 1, first)
        family, link = _GENERALISED.get(method, _GENERALISED["logit"])
        first = np.where(columns == 0, link.forward((y.sum() + 0.5) / (len(y) + 1)), 0.0)
        return cls(Generalised(family, link, True), matrix, columns, donors, y * 1.0, 1, first)

    def mode(self, earlier: Mode | None, *, final: bool) -> Mode:
        """The posterior mode. A costly information matrix is kept from an ``earlier`` round while it leads
        to the new mode quickly, but never in the ``final`` round, whose draws are the imputations."""
        starts, precision = [self.first], self._precision()
        costly = len(self.y) * len(self.first) ** 2 > _COSTLY and self.weights is None
        if (
            earlier
            and len(earlier.theta) == len(self.first)
            and np.array_equal(earlier.columns, self.columns)
        ):
            starts.insert(0, earlier.theta)
            if costly:
                starts[0], arrived = _chord(lambda theta: self._gradient(theta) - precision * theta, earlier)
                if arrived and not final:
                    return Mode(starts[0], earlier.root, self.columns)
        elif costly and isinstance(self.likelihood, Generalised):
            starts.insert(
                0, _chord(lambda theta: self._gradient(theta) - precision * theta, self._flat(precision))[0]
            )
        seen = Observations(self.matrix.x.take(self.donors, axis=0).take(self.columns, axis=1).T, self.y)
        weights, prior = np.ones(len(self.y)) if self.weights is None else self.weights, np.diag(precision)

        def penalised(theta: Floats) -> Sums:
            value, gradient, information = self.likelihood.sums(theta, seen, weights)
            return value - precision @ theta**2 / 2, gradient - precision * theta, information + prior

        for theta in starts:
            found = newton(penalised, [theta], weight=len(weights), iterations=200, decrement=_CLOSE_ENOUGH)
            if not found.failure:
                return Mode(found.theta, dpotrf(found.information, lower=True)[0], self.columns)
        raise ShareError(
            "the model does not converge", "Use fewer predictors, or pmm.", kind="no convergence"
        )

    def _flat(self, precision: Floats) -> Mode:
        """The start with its information, which needs no pass over the donors, as all have the same index."""
        assert isinstance(self.likelihood, Generalised)
        weight = self.likelihood.rows(self.first[:1], self.y[:1])[3][0]
        products = self.matrix.products_among(self.donors)[np.ix_(self.columns, self.columns)]
        return Mode(self.first, dpotrf(weight * products + np.diag(precision), lower=True)[0], self.columns)

    def expected(self, theta: Floats, rows: Ints) -> Floats:
        """For counts, the mean of each of ``rows``; for categories, a row of probabilities for each."""
        index, cuts = self._indices(theta, self.matrix.rows(rows))
        if isinstance(self.likelihood, Ordinal):
            below = self.likelihood.link.curve(np.sort(cuts)[:, None] - index)[0]
            return np.diff(below, axis=0, prepend=0, append=1)
        if isinstance(self.likelihood, Multinomial):
            return self.likelihood.probabilities(index)
        mean, rest, _, _ = self.likelihood.link.curve(np.minimum(index[0], 40))
        return mean if self.likelihood.family.name == "poisson" else np.array([rest, mean])

    def _indices(self, theta: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Each equation's x'β, and the cut points."""
        size, coefficients = (
            self.equations * len(self.columns),
            np.zeros((self.equations, x.shape[1]), x.dtype),
        )
        coefficients[:, self.columns] = theta[:size].reshape(self.equations, -1)
        return np.array([x @ own for own in coefficients], dtype=float), theta[size:]

    def _gradient(self, theta: Floats) -> Floats:
        """The likelihood is handed the indices as its predictors, so the donors' rows need not be copied."""
        whole = 2 * len(self.donors) > len(self.matrix.x)
        x, rows = (
            (self.matrix.rough, self.donors)
            if whole
            else (self.matrix.rough[self.donors], np.arange(len(self.y)))
        )
        index, cuts = self._indices(theta, x)
        unit = np.concatenate([np.eye(self.equations).ravel(), cuts])
        scores = self.likelihood.scores(unit, Observations(index.take(rows, axis=1), self.y))
        parts, by_row = [], np.zeros(len(x), x.dtype)
        for own in scores.by_index:
            by_row[rows] = own
            parts.append((by_row @ x)[self.columns])
        return np.concatenate(
            parts if scores.by_ancillary is None else [*parts, scores.by_ancillary.sum(axis=1)]
        )

    def _precision(self) -> Floats:
        """The prior's, for each parameter."""
        matrix, columns = self.matrix, self.columns
        indicators = _PRIOR_SD["indicator"] * matrix.sd[columns]
        sd = np.where(matrix.is_indicator[columns], indicators, _PRIOR_SD["standardised"])
        sd[columns == 0] = _PRIOR_SD["constant"]
        cuts = np.full(len(self.first) - self.equations * len(sd), _PRIOR_SD["constant"])
        return np.concatenate([*[sd] * self.equations, cuts]) ** -2


_GENERALISED = {
    "logit": (Family("binomial"), link_of("logit")),
    "probit": (Family("binomial"), link_of("probit")),
    "poisson": (Family("poisson"), link_of("log")),
}


def _varying(matrix: Predictors, columns: Ints, donors: Ints) -> Ints:
    """The columns that vary among the donors. A glance at a few donors settles it for most."""
    some = matrix.x.take(donors[:: max(len(donors) // 32, 1)], axis=0)
    varying = (some != some[0]).any(axis=0)[columns]
    for place in (~varying).nonzero()[0].tolist():
        own = matrix.x[:, columns[place]][donors]
        varying[place] = (own != own[0]).any()
    return columns[varying]


@np.errstate(all="ignore")
def _chord(gradient_at: Callable[[Floats], Floats], earlier: Mode) -> tuple[Floats, bool]:
    """Newton's steps under an earlier information matrix while they shrink fast, and whether they arrived."""
    theta, last, previous = earlier.theta, earlier.theta, np.inf
    while True:
        step = dtrsv(earlier.root, gradient_at(theta), lower=True)
        if not (size := step @ step) < previous / 2:
            return last, False
        last, theta = theta, theta + dtrsv(earlier.root, step, lower=True, trans=1)
        left = size if np.isinf(previous) else size * (size / previous)  # what the next step would come to
        if left < _NEAR * len(theta):
            return theta, True
        previous = size
