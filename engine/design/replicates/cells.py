"""Calibrated replicates without their weights.

A replicate's weight is the starting weight, times a multiplier of the row's PSU, times a factor of the row's
cell. So totals by PSU and cell are all that the calibration and the estimates need, for every replicate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, dense
from sharestat.engine.data.codes import compact
from sharestat.engine.design.replicates.multipliers import Multipliers
from sharestat.engine.design.replicates.protocols import CellStep
from sharestat.engine.design.variance.scores import Block, matrix_of

_MOST_FACTORS = 25_000_000


@dataclass(frozen=True, eq=False)
class CellReplicates:
    """Row i's weight in replicate r is ``base[i] · multiplier[r, unit[i]] · factors[r, cell[i]]``."""

    multipliers: Multipliers
    base: Floats
    cell: Ints
    factors: Floats
    failures: dict[int, str]
    """Why some replicates could not be adjusted."""

    @classmethod
    def of(cls, multipliers: Multipliers, start: Floats, steps: Sequence[CellStep]) -> CellReplicates | None:
        """The replicates after some steps; None if their cells are too many to gain from."""
        cell = np.zeros(len(start), dtype=np.intp)
        made = cls(multipliers, np.nan_to_num(start), cell, np.ones((multipliers.count, 1)), {})
        for step in steps:
            made = made if step.before is None else replace(made, base=made.base * step.before)
            if (sums := made.totals([Block(step.codes, step.size, step.part)])) is None:
                return None
            factors, failures = step.refit(sums)
            cell, earlier, own = made._crossed(step.codes, step.size + 1)
            factors = made.factors[:, earlier] * factors[:, own]
            made = cls(multipliers, made.base, cell, factors, failures | made.failures)
        return made

    def weights(self, number: int) -> Floats:
        """One replicate's weights."""
        own = self.multipliers.rows(slice(number, number + 1))[0]
        return self.base * own[self.multipliers.unit] * self.factors[number][self.cell]

    def totals(self, blocks: Sequence[Block]) -> Floats | None:
        """The weighted totals of some blocks, a row per replicate; None if that needs too much memory."""
        found = []
        for block in blocks:
            if block.codes is None:
                assert block.values is not None
                codes = np.zeros(len(self.base), dtype=np.intp)
                found += [self._block_totals(Block(codes, 1, column)) for column in block.values.T]
            else:
                found.append(self._block_totals(block))
        parts = [part for part in found if part is not None]
        return np.hstack(parts) if len(parts) == len(found) else None

    def _block_totals(self, block: Block) -> Floats | None:
        assert block.codes is not None
        batch = self.multipliers
        pair, cell, column = self._crossed(block.codes, block.size + 1)
        if len(cell) * batch.count > _MOST_FACTORS:
            return None
        used = np.flatnonzero(column < block.size)
        if len(used) < len(cell):
            pair = np.where(column < block.size, np.cumsum(column < block.size) - 1, len(used))[pair]
        by_pair = batch.totals(
            Block(pair, len(used), block.values).totals(self.base, batch.unit, batch.units)
        )
        by_pair *= self.factors[:, cell[used]]
        adding = matrix_of(np.ones(len(used)), column[used], np.arange(len(used)), (block.size, len(used)))
        return dense(adding @ by_pair.T).T

    def _crossed(self, codes: Ints, size: int) -> tuple[Ints, Ints, Ints]:
        """Each row's pair of cell and code, and the cell and code of each pair."""
        pair, used = compact(self.cell * size + codes, self.factors.shape[1] * size)
        return pair, used // size, used % size
