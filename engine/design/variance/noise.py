"""Telling a variance that is zero but for rounding from one that is merely small.

The yardstick is the root of ``Σ (w·u)²`` over the rows, for influence values u. Arithmetic leaves less than
1e-12 of it. A calibration is solved less exactly, so it may leave 1e-8, but only of the spread of u: that
spares large values with a small spread. A few probed rows show whether the others need to be read at all.
"""

import numpy as np

from sharestat.engine.base.arrays import RESOLUTION, Bools, Floats, Matrix, divide
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Block, Statistic, totals_of

_ARITHMETIC, _SOLVED, _COLLINEAR, _ZERO_ESTIMATE = 1e-12, 1e-8, 1e-5, 1e-9
_PROBED_ROWS = 2_000


def fixed_estimates(design: Design, statistic: Statistic, se: Floats) -> tuple[Bools, Bools]:
    """The estimates that do not vary although their influence values do, and those of them that are zero."""
    size, rows = np.abs(statistic.estimate), len(design.weights)
    none = np.zeros(len(se), dtype=bool)
    if not statistic.blocks:
        return none, none
    growth = max(np.sqrt(rows * np.nansum(design.replicates.scales)) / 100, 1) if design.replicates else 1
    plain, solved = (
        growth * _ARITHMETIC,
        growth * _SOLVED * bool(design.plan.adjustments or design.replicates),
    )
    probes = np.hstack([_probed(block, design.weights) for block in statistic.blocks])
    own, largest = (_through(probe, statistic.jacobian) for probe in probes)
    suspect = se <= 10 * max(plain, solved) * np.maximum(size, largest * np.sqrt(rows))
    if not (suspect & ((se > 0) | (own > 0))).any():
        return none, none
    whole, spread, mass = (_through(sums, statistic.jacobian) for sums in _squares(design, statistic))
    plain = max(plain, _collinearity_error(design))
    fixed = (se <= np.maximum(plain * whole, solved * spread)) & (whole > RESOLUTION * size)
    return fixed, fixed & (size <= _ZERO_ESTIMATE * mass)


def _collinearity_error(design: Design) -> float:
    """What the regression on calibration variables loses, from their largest variance inflation factor."""
    inflation = 0.0
    for step in () if design.replicates else design.projections:
        assert step.cells.codes is not None
        start = np.bincount(step.cells.codes, step.share * step.ratio, step.cells.size + 1)[:-1]
        inflation = max(
            inflation, float((start @ (step.x * step.x) * step.inverse.diagonal()).max(initial=0))
        )
    return min(RESOLUTION * inflation, _COLLINEAR)


def _through(squares: Floats, jacobian: Matrix | None) -> Floats:
    """The size of each estimate's terms, from the squared sizes of the columns of Z."""
    return np.sqrt(squares if jacobian is None else squares @ (jacobian * jacobian))


def _probed(block: Block, weights: Floats) -> Floats:
    """Among some rows, the largest squared score of each column, and that of the whole block."""
    some = slice(None, None, len(weights) // _PROBED_ROWS | 1)
    largest = np.zeros(block.size + 1)
    if block.codes is not None:
        scores = weights[some] * (1.0 if block.values is None else block.values[some])
        np.fmax.at(largest, block.codes[some], scores**2)
    elif block.values is not None:
        largest[:-1] = ((weights[some, None] * block.values[some]) ** 2).max(axis=0)
    return np.array([largest[:-1], np.full(block.size, largest[:-1].max(initial=0))])


def _squares(design: Design, statistic: Statistic) -> tuple[Floats, Floats, Floats]:
    """For each column of Z: ``Σ (w·z)²``, the same about its entries' mean if they vary, ``(Σ |w·z|)²``."""
    from scipy import sparse

    weights, rows = design.weights, np.arange(len(design.weights))
    entries = sparse.coo_array(totals_of(statistic.blocks, (weights != 0).astype(float), rows, len(rows)))
    entries.eliminate_zeros()
    column, z, w = entries.col, entries.data, weights[entries.row]

    def summed(values: Floats | None) -> Floats:
        return np.bincount(column, values, entries.shape[1]).astype(float)

    one = np.zeros(entries.shape[1])
    one[column] = z
    shifted = z - one[column]  # exact zeros in a column that is constant
    spread = summed((w * (shifted - divide(summed(shifted), summed(None))[column])) ** 2)
    whole = summed((w * z) ** 2)
    return whole, np.where(spread > _ARITHMETIC**2 * whole, spread, whole), summed(np.abs(w * z)) ** 2
