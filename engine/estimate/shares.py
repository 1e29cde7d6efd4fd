"""Weighted counts in cells, and each cell's share of a base."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.cells import cell_sums, crossed
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.residuals import Scores
from sharestat.engine.design.variance.scores import Block, Statistic, matrix_of, product

_MOST_PAIRS = 25_000_000


def count_statistic(blocks: Sequence[Block], counts: Floats) -> Statistic:
    """The weighted ``counts`` of the cells."""
    return Statistic(counts, blocks, from_totals=lambda totals: totals)


def share_statistic(blocks: Sequence[Block], counts: Floats, base_of: Ints) -> Statistic:
    """``p_c = N_c / N_b`` for each cell c, where ``base_of`` gives the base b that it is a part of.

    The influence value is ``(1[c] − p_c·1[b]) / N_b``.
    """
    cells, bases = len(counts), int(base_of.max()) + 1
    base = np.bincount(base_of, counts, bases)[base_of]
    share, inverse = divide(counts, base), np.nan_to_num(divide(1.0, base))

    filled = np.flatnonzero(counts != 0)
    filled = filled[np.argsort(base_of[filled], kind="stable")]
    sizes = np.bincount(base_of[filled], minlength=bases)
    repeats = sizes[base_of[filled]]
    if repeats.sum() > _MOST_PAIRS:
        cause = f"standard errors for {sizes.max():,} categories of one whole are beyond the limit"
        raise ShareError(cause, "Group the values first, or ask for counts or row proportions.")
    own = np.repeat(filled, repeats)
    start = np.repeat((np.cumsum(sizes) - sizes)[base_of[filled]], repeats)
    other = filled[start + np.arange(len(own)) - np.repeat(np.cumsum(repeats) - repeats, repeats)]
    slopes = ((own == other) - np.nan_to_num(share)[own]) * inverse[own]
    jacobian = matrix_of(slopes, other, own, (cells, cells))

    def from_totals(totals: Floats) -> Floats:
        membership = matrix_of(np.ones(cells), base_of, np.arange(cells), (bases, cells))
        return divide(totals, (membership @ totals.T).T[:, base_of])

    return Statistic(share, blocks, jacobian, from_totals=from_totals)


def on_cells(statistic: Statistic, cells: Block, parts: Ints, wholes: Ints) -> Statistic:
    """A statistic of some sums of cells, as one of the ``cells`` themselves, whose scores it can share.

    The cell ``parts[i]`` is added to the sum ``wholes[i]``.
    """
    adding = matrix_of(np.ones(len(parts)), parts, wholes, (cells.size, len(statistic.estimate)))
    of_sums = statistic.from_totals
    assert of_sums is not None
    jacobian = product(adding, statistic.jacobian)
    return Statistic(
        statistic.estimate, [cells], jacobian, from_totals=lambda totals: of_sums(totals @ adding)
    )


@dataclass(frozen=True, eq=False)
class Table:
    """The full cross of a sample's groups and some factors. Its margins and tests need no further pass."""

    sample: Sample
    factors: Sequence[Groups]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sample.groups.size, *(factor.size for factor in self.factors)

    @cached_property
    def cells(self) -> Block:
        return Block(*crossed([self.sample.groups, *self.factors]))

    @cached_property
    def counts(self) -> Floats:
        """The weighted counts, with an axis for the groups and one for each factor."""
        return cell_sums(self.cells, self.sample.design.weights).reshape(self.shape)

    @cached_property
    def n(self) -> Ints:
        return cell_sums(self.cells).reshape(self.shape)

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.sample.design, [self.cells])
