"""What the variance routine needs from replicate weights, however they were made."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from sharestat.engine.base.arrays import Floats, Ints

if TYPE_CHECKING:
    from sharestat.engine.design.design import Design
    from sharestat.engine.design.replicates.multipliers import Multipliers
    from sharestat.engine.design.variance.scores import Statistic


@dataclass(frozen=True, eq=False, kw_only=True)
class CellStep:
    """An adjustment that multiplies all the weights of a cell by one factor. The code ``size`` is no cell."""

    codes: Ints
    size: int
    before: Floats | None
    """What each row's weight is multiplied by first."""
    part: Floats | None
    """What each row's weight counts for in its cell's sum."""
    refit: Callable[[Floats], tuple[Floats, dict[int, str]]]
    """From the cells' sums, a row per replicate, to each code's factor, and why some rows have none."""


class Replicates(Protocol):
    """Replicate weights on given data."""

    @property
    def df(self) -> float:
        """The degrees of freedom."""

    @property
    def scales(self) -> Floats:
        """What each replicate's squared deviation is multiplied by."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What deserves a look in the weights themselves."""

    @property
    def multipliers(self) -> Multipliers | None:
        """All replicates as one batch; None unless they only multiply the weights of each PSU."""

    def weights(self) -> Iterator[Floats | None]:
        """Each replicate's weights after every adjustment; None where an adjustment failed."""

    def deviations(self, statistic: Statistic) -> tuple[Floats, tuple[str, ...]]:
        """Scaled deviations D, one row per replicate, whose D'D is the covariance; and notes."""


class ReplicatePlan(Protocol):
    """Replicate weights by name or by recipe."""

    @property
    def method(self) -> str:
        """``brr``, ``jackknife``, ``bootstrap`` or ``sdr``."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of the data that they read."""

    def describe(self) -> str:
        """A few words for the heading of a table."""

    def renamed(self, names: Mapping[str, str]) -> ReplicatePlan:
        """The same after variables were renamed."""

    def bind(self, design: Design) -> Replicates:
        """The weights on the design's data."""
