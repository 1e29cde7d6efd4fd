"""All replicates at once, for estimators that can add up what they need in each PSU first."""

from __future__ import annotations

from dataclasses import dataclass

from sharestat.engine.base.arrays import Floats, Ints, Matrix
from sharestat.engine.design.replicates.schemes import Scheme


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Row i's weight in replicate r is ``design.weights[i] · rows(...)[r, unit[i]]``."""

    scheme: Scheme
    unit: Ints
    """Each row's PSU. A row outside the design points at PSU 0, and has no weight."""

    @property
    def count(self) -> int:
        """The number of replicates."""
        return len(self.scheme.scales)

    @property
    def units(self) -> int:
        """The number of PSUs."""
        return len(self.scheme.units.stratum)

    def rows(self, numbers: slice = slice(None)) -> Floats:
        """The multipliers of some replicates: a row for each, and a column per PSU."""
        return self.scheme.multipliers(numbers)

    def totals(self, by_unit: Matrix) -> Floats:
        """``rows() @ by_unit`` for a dense or sparse matrix with a row per PSU, without holding `rows`."""
        return self.scheme.totals(by_unit)
