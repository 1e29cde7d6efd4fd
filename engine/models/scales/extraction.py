"""Loadings from a correlation matrix."""

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.models.scales.rotation import signs

LOWEST_UNIQUENESS = 0.005
"""Where maximum likelihood stops, as R's factanal does."""


def leading(matrix: Floats, k: int) -> Floats:
    """The first k eigenvectors of a ``matrix``, each times the root of its eigenvalue."""
    roots, vectors = np.linalg.eigh(matrix)
    loadings = vectors[:, ::-1][:, :k] * np.sqrt(np.abs(roots[::-1][:k]))
    return loadings * signs(loadings)


def reduced(correlations: Floats) -> Floats:
    """With each variable's squared multiple correlation on the diagonal."""
    return correlations - np.diag(1 / np.linalg.inv(correlations).diagonal())


def iterated(correlations: Floats, k: int, iterations: int, tolerance: float) -> Floats:
    """The matrix whose diagonal the communalities of k factors change by less than ``tolerance``."""
    matrix = reduced(correlations)
    for _ in range(iterations):
        change = (leading(matrix, k) ** 2).sum(axis=1) - matrix.diagonal()
        if np.abs(change).max() < tolerance:
            return matrix
        matrix = matrix + np.diag(change)
    cause = f"the communalities still change after {iterations:,} iterations"
    raise ShareError(cause, "Allow more iterations, or extract fewer factors.", kind="no convergence")


def most_likely(correlations: Floats, k: int) -> tuple[Floats, float]:
    """The maximum-likelihood loadings on k factors, and the discrepancy that is left (Jöreskog 1967).

    For uniquenesses Ψ and the eigenvalues θ of ``Ψ^-½ R Ψ^-½``, it is ``Σ(θ − log θ − 1)`` after the kth.
    """
    from scipy.optimize import minimize

    def solved(logs: Floats) -> tuple[float, Floats, Floats]:
        scale = np.exp(logs / 2)
        roots, vectors = np.linalg.eigh(correlations / np.outer(scale, scale))
        roots, vectors = roots[::-1], vectors[:, ::-1]
        left = (np.arange(len(roots)) >= k) | (roots < 1)
        loadings = scale[:, None] * vectors[:, :k] * np.sqrt(np.maximum(roots[:k] - 1, 0))
        return (
            float((roots - np.log(roots) - 1)[left].sum()),
            vectors[:, left] ** 2 @ (1 - roots[left]),
            loadings,
        )

    p, lowest = len(correlations), np.log(LOWEST_UNIQUENESS)
    start = np.log(np.maximum((1 - k / (2 * p)) / np.linalg.inv(correlations).diagonal(), LOWEST_UNIQUENESS))
    options = {"ftol": 0, "gtol": 1e-11, "maxiter": 5000}
    logs = minimize(
        lambda x: solved(x)[:2], start, jac=True, method="L-BFGS-B", bounds=[(lowest, 0)] * p, options=options
    ).x
    discrepancy, slope, loadings = solved(logs)
    if np.abs(slope[logs > lowest + 1e-9]).max(initial=0) > 1e-5:
        raise ShareError(
            "the likelihood has no clear maximum", "Extract fewer factors.", kind="no convergence"
        )
    return loadings * signs(loadings), discrepancy
