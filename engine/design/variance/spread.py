"""The sum ``Σ_h f_h Σ_i (t_hi − t̄_h)(t_hi − t̄_h)'`` over strata h and their units i.

Totals are centred before they are squared, so large totals with a small spread lose no accuracy.
"""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, Matrix
from sharestat.engine.design.structure import StageCodes


def squares(totals: Matrix, stage: StageCodes, factor: Floats) -> Floats:
    """The diagonal of the sum."""
    if isinstance(totals, np.ndarray):
        return factor[stage.unit_stratum] @ centred(totals, stage) ** 2
    totals = totals.tocsc()
    starts, stratum, column, count, mean = _pairs(totals, stage)
    present = np.add.reduceat((totals.data - np.repeat(mean, count)) ** 2, starts)
    absent = (stage.sampled[stratum] - count) * mean**2
    return np.bincount(column, factor[stratum] * (present + absent), totals.shape[1]).astype(float)


def cross_products(left: Matrix, right: Matrix, stage: StageCodes, factor: Floats) -> Matrix:
    """The whole sum, between two sets of totals or of one with itself. It is sparse if both are."""
    first, first_means = _shifted(left, stage)
    second, second_means = (first, first_means) if right is left else _shifted(right, stage)
    products = _scaled(first, factor[stage.unit_stratum]).T @ second
    if first_means is None or second_means is None:
        return products
    return products - _scaled(first_means, factor * stage.sampled).T @ second_means


def centred(totals: Floats, stage: StageCodes) -> Floats:
    """Unit totals less the mean of their stratum."""
    starts = np.cumsum(stage.sampled) - stage.sampled
    means = np.add.reduceat(totals, starts, axis=0) / stage.sampled[:, None]
    return totals - np.repeat(means, stage.sampled, axis=0)


def _shifted(totals: Matrix, stage: StageCodes) -> tuple[Matrix, Matrix | None]:
    """The totals, centred as far as that keeps them sparse, and the stratum means that remain.

    A sparse column is centred in the strata where no unit lacks it. Elsewhere a zero is among the values,
    so subtracting the square of the mean cancels little.
    """
    if isinstance(totals, np.ndarray):
        return centred(totals, stage), None
    from scipy import sparse

    totals = totals.tocsc()
    _, stratum, column, count, mean = _pairs(totals, stage)
    shift = np.where(count == stage.sampled[stratum], mean, 0.0)
    entries = totals.data - np.repeat(shift, count), totals.indices, totals.indptr
    means = sparse.csc_array((mean - shift, (stratum, column)), shape=(stage.strata, totals.shape[1]))
    return sparse.csc_array(entries, shape=totals.shape), means


def _scaled(matrix: Matrix, by_row: Floats) -> Matrix:
    """A dense matrix, or a sparse one that is held by column, with each row multiplied."""
    if isinstance(matrix, np.ndarray):
        return matrix * by_row[:, None]
    entries = matrix.data * by_row[matrix.indices], matrix.indices, matrix.indptr
    return type(matrix)(entries, shape=matrix.shape)


def _pairs(totals: Matrix, stage: StageCodes) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """For each pair of column and stratum: its first entry, stratum, column, number of entries and mean.

    Units are numbered stratum by stratum, so in a matrix held by column a pair's entries lie together.
    """
    totals.sum_duplicates()
    strata = stage.unit_stratum[totals.indices]
    new = np.ones(len(strata) + 1, dtype=bool)
    np.not_equal(strata[1:], strata[:-1], out=new[1:-1])
    new[totals.indptr] = True
    edges = np.flatnonzero(new)
    starts, stratum = edges[:-1], strata[edges[:-1]]
    column = np.repeat(np.arange(totals.shape[1]), np.diff(np.searchsorted(edges, totals.indptr)))
    return (
        starts,
        stratum,
        column,
        np.diff(edges),
        np.add.reduceat(totals.data, starts) / stage.sampled[stratum],
    )
