"""Influence values: what an estimator hands to the variance routine.

An estimate moves with the weights as the total ``Σ w·u`` does, where u is its influence value. For k
estimates, u is an n × k matrix that is never built. It is given as ``Z·J``: Z is a few `Block`s side by
side, each with one entry or a few per row, and J is a small Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, dense
from sharestat.engine.data.codes import run_starts, run_sums, stable_order, sums_by

if TYPE_CHECKING:
    from sharestat.engine.design.replicates.multipliers import Multipliers

DENSE_CELLS = 200_000
"""Matrices up to this size are dense, which spares small jobs the import of scipy.sparse."""


@dataclass(frozen=True, eq=False)
class Block:
    """Columns of Z in which row i has ``values[i]`` in column ``codes[i]`` and zeros elsewhere.

    The code ``size`` means no column, and such a row's value is never read. No ``values`` means ones.
    With no ``codes``, ``values`` is a finite n × size matrix.
    """

    codes: Ints | None
    size: int
    values: Floats | None = None

    def totals(self, weights: Floats, unit: Ints, units: int) -> Matrix:
        """The weighted total of each column in each unit."""
        if self.codes is None:
            assert self.values is not None
            return np.column_stack([sums_by(unit, weights * column, units) for column in self.values.T])
        codes, weighted = self.codes, weights if self.values is None else weights * self.values
        if (starts := run_starts(codes, unit)) is not None:
            codes, unit, weighted = codes[starts], unit[starts], run_sums(weighted, starts, len(codes))
        width = self.size + 1
        if units * self.size <= DENSE_CELLS or self.size <= 2:
            return np.bincount(unit * width + codes, weighted, units * width).reshape(units, width)[:, :-1]
        entries = _inside(weighted, unit, codes, self.size)
        totals = _banded(*entries, (units, self.size))
        if totals is None:
            totals = _by_unit(*entries, (units, self.size)).tocsc()
            totals.sum_duplicates()
        return totals


@dataclass(frozen=True, eq=False)
class Statistic:
    """Estimates, with their influence values and a way to compute them again under other weights."""

    estimate: Floats
    blocks: Sequence[Block]
    jacobian: Matrix | None = None
    """J, with a row per column of the blocks and a column per estimate; None for the identity."""
    evaluate: Callable[[Floats], Floats] | None = None
    """The estimates under one vector of replicate weights."""
    from_totals: Callable[[Floats], Floats] | None = None
    """The faster alternative to ``evaluate`` for a smooth function of totals. It maps the weighted totals
    of ``blocks`` and then ``extra_blocks``, a row per replicate, to the estimates, a row per replicate."""
    extra_blocks: Sequence[Block] = field(default_factory=tuple)
    from_multipliers: Callable[[Multipliers], Floats] | None = None
    """The faster alternative to ``evaluate`` where replicates only multiply each PSU's weights: all their
    estimates at once, a row per replicate, missing where there is none. Other replicates use ``evaluate``."""
    parallel: bool = True
    """Whether ``evaluate`` may run in other processes."""


@dataclass(frozen=True, eq=False)
class Projection:
    """One calibration, as the regression whose residuals replace the influence values.

    Rows with the same calibration values form a cell. With scores ``s = w·u``, the coefficients are
    ``B = (X'DX)⁻ X'(ratio·s)`` for starting weights D, and the new scores are ``s − share·XB``.
    """

    cells: Block
    """Each row's cell, with no values."""
    x: Matrix
    """The calibration values of each cell, a column per equation."""
    inverse: Matrix
    """A generalised inverse of X'DX; block-diagonal where groups were calibrated apart."""
    ratio: Floats
    """Each row's starting weight over its new weight; 0 for a row in no cell."""
    share: Floats
    """Each row's new weight, divided among the rows of a household that is calibrated as one unit."""

    def totals(self, times: Floats | Bools, unit: Ints, units: int) -> Matrix:
        """The totals of ``times·share·X`` in each unit."""
        cells, weights = self.cells, self.share * times
        if cells.codes is None or units * cells.size <= DENSE_CELLS:
            return product(cells.totals(weights, unit, units), self.x)
        return product(
            _by_unit(*_inside(weights, unit, cells.codes, cells.size), (units, cells.size)), self.x
        )


def totals_of(blocks: Sequence[Block], weights: Floats, unit: Ints, units: int) -> Matrix:
    """The weighted totals of Z in each unit."""
    return side_by_side([block.totals(weights, unit, units) for block in blocks])


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    """Matrices joined column-wise."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.hstack(parts)
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")


def matrix_of(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """A matrix from its entries, which add up where they repeat. It is sparse unless it is small."""
    if shape[0] * shape[1] <= DENSE_CELLS // 20:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape=shape)


def product(left: Matrix, right: Matrix | None) -> Matrix:
    """``left @ right``, kept sparse where the left is sparse and the right is mostly zeros."""
    if right is None:
        return left
    sparse_by_dense = not isinstance(left, np.ndarray) and isinstance(right, np.ndarray)
    if sparse_by_dense and np.count_nonzero(right) < right.size / 3:
        from scipy import sparse

        right = sparse.csr_array(right)
    elif isinstance(left, np.ndarray):
        right = dense_if_filled(right)
    result = left @ right
    return result if isinstance(result, np.ndarray) else result.tocsr()


def dense_if_filled(matrix: Matrix) -> Matrix:
    """Sparse products are many times slower than dense ones once a quarter of the entries are filled."""
    filled = not isinstance(matrix, np.ndarray) and 4 * matrix.nnz > matrix.shape[0] * matrix.shape[1]
    return dense(matrix) if filled else matrix


def _inside(values: Floats, unit: Ints, codes: Ints, size: int) -> tuple[Floats, Ints, Ints]:
    """The rows that have a column."""
    inside = codes < size
    return (values, unit, codes) if inside.all() else (values[inside], unit[inside], codes[inside])


def _banded(values: Floats, unit: Ints, codes: Ints, shape: tuple[int, int]) -> Matrix | None:
    """Sparse totals where each unit's codes lie close together, as those of its country do; else None."""
    from scipy import sparse

    lowest = np.full(shape[0], shape[1])
    np.minimum.at(lowest, unit, codes)
    places = codes - lowest[unit]
    if (band := int(places.max(initial=0)) + 1) * shape[0] > 2 * max(len(codes), shape[0]):
        return None
    places += unit * band
    sums = np.bincount(places, values, shape[0] * band)
    filled = np.flatnonzero(sums != 0)
    rows = filled // band
    ends = np.append(0, np.bincount(rows, minlength=shape[0]).cumsum())
    return sparse.csr_array(
        (sums[filled], filled - rows * band + lowest[rows], ends), shape=shape, dtype=float
    )


def _by_unit(values: Floats, unit: Ints, codes: Ints, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix with an entry for each row. Entries in one place are not yet added up."""
    from scipy import sparse

    if (unit[1:] < unit[:-1]).any():
        order = stable_order(unit, shape[0])
        values, codes = values[order], codes[order]
    return sparse.csr_array(
        (values, codes, np.append(0, sums_by(unit, None, shape[0]).cumsum())), shape=shape
    )
