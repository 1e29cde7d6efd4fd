"""Scores, the weighted influence values, after every calibration has taken its part out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from sharestat.engine.base.arrays import Ints, Matrix
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Block, product, totals_of
from sharestat.engine.design.variance.unit_totals import UnitTotals, combined


class Scores:
    """The scores of some blocks Z. Statistics that differ only in their Jacobian J can share them.

    Each calibration replaces influence values by their residuals on its variables X, fitted with its
    starting weights. So the scores are ``Z·J − X₁·B₁ − X₂·B₂ …``, and have a part for Z and for each X.
    """

    def __init__(self, design: Design, blocks: Sequence[Block]) -> None:
        self._design, self._blocks = design, blocks

    @cached_property
    def by_stage(self) -> dict[int, UnitTotals]:
        """The unit totals of each part, at each stage whose variance counts."""
        design, found = self._design, {}
        for number, stage in enumerate(design.stages):
            if stage.reach.any():
                own = totals_of(self._blocks, design.weights, stage.unit, stage.units)
                parts = [own, *design.calibration_totals[number]]
                found[number] = UnitTotals(stage, stage.factor(design.plan.singleunit), parts)
        return found

    def parts(self, codes: Ints, size: int) -> list[Matrix]:
        """The totals of each part in any groups of rows."""
        design = self._design
        own = totals_of(self._blocks, design.weights, codes, size)
        return [own, *(step.totals(design.inside, codes, size) for step in design.projections)]

    def coefficients(self, jacobian: Matrix | None) -> list[Matrix | None]:
        """What each part is multiplied by; None is the identity."""
        return [jacobian, *(product(slopes, jacobian) for slopes in self._slopes)]

    @cached_property
    def _slopes(self) -> list[Matrix]:
        """Each −B for the columns of Z. The last step is undone first, so its margins have no variance."""
        design, slopes = self._design, list[Matrix]()
        for number, step in reversed(list(enumerate(design.projections))):
            cell, cells = step.cells.codes, step.cells.size + 1
            assert cell is not None
            parts = [totals_of(self._blocks, design.weights * step.ratio, cell, cells)]
            for later in design.projections[number + 1 :]:
                parts.append(later.totals(design.inside * step.ratio, cell, cells))
            by_cell = combined(parts, [None, *slopes])[:-1]
            slopes.insert(0, -product(step.inverse, product(step.x.T, by_cell)))
        return slopes
