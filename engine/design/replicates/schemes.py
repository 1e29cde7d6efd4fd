"""The jackknife, BRR and the Rao-Wu bootstrap, as multipliers of the weights of each PSU.

Under the rule ``centered`` a single PSU's weight moves on its own, and all weights are then rescaled to
keep the number of PSUs. To first order, that sets the PSU's total against the mean of all PSUs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, dense
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.replicates.hadamard import hadamard, hadamard_order

_CHUNK = 500_000
"""The most multipliers to hold as doubles at once."""
_MOST_ENTRIES = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Units:
    """The PSUs, numbered stratum by stratum."""

    sampled: Ints
    rate: Floats
    """Each stratum's number of PSUs, and its sampling rate."""
    rule: str
    """What a stratum with one PSU adds: ``certainty``, ``centered``, ``scaled`` or ``missing``."""

    @cached_property
    def stratum(self) -> Ints:
        return np.repeat(np.arange(len(self.sampled)), self.sampled)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sampled) - self.sampled

    @cached_property
    def lonely(self) -> Bools:
        return (self.sampled == 1) & (self.rate < 1)

    @cached_property
    def varying(self) -> Bools:
        """The strata that add variance of their own."""
        return (self.rate < 1) & ((self.sampled > 1) | (self.rule == "centered"))

    @cached_property
    def centred(self) -> Ints:
        """The single PSUs that are set against the mean of all."""
        return self.starts[self.lonely & self.varying]

    @property
    def inflation(self) -> float:
        """What the rule for single PSUs multiplies the variance by."""
        if self.rule == "missing" and self.lonely.any():
            return np.nan
        return len(self.sampled) / max((~self.lonely).sum(), 1) if self.rule == "scaled" else 1.0


class Scheme(ABC):
    """Replicates of some PSUs."""

    units: Units
    scales: Floats
    df: float

    @abstractmethod
    def _moved(self, numbers: slice) -> Floats:
        """The multipliers before any rescaling for single PSUs."""

    def multipliers(self, numbers: slice) -> Floats:
        """A row per replicate and a column per PSU."""
        multipliers = self._moved(numbers)
        if len(centred := self.units.centred):
            size = multipliers.shape[1]
            multipliers *= size / np.maximum(size + (multipliers[:, centred] - 1).sum(axis=1), 1)[:, None]
        return multipliers

    def totals(self, by_unit: Matrix) -> Floats:
        """Totals in each replicate, from those in each PSU."""
        step, columns = max(_CHUNK // by_unit.shape[0], 1), by_unit.T
        chunks = (self.multipliers(slice(first, first + step)) for first in range(0, len(self.scales), step))
        return np.vstack([(columns @ chunk.T).T for chunk in chunks])


class Jackknife(Scheme):
    """Each replicate drops one PSU, and multiplies the others of its stratum by ``n/(n − 1)``."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self.dropped = np.flatnonzero(units.varying[units.stratum])
        self.strata = units.stratum[self.dropped]
        n, size = units.sampled[self.strata], len(units.stratum)
        self._others = n / np.maximum(n - 1, 1)
        self._rescaling = np.where(n > 1, 1.0, size / max(size - 1, 1))
        self.scales = units.inflation * (1 - units.rate[self.strata]) / (self._others * self._rescaling**2)
        self.df = float((units.sampled - 1).sum())

    def _moved(self, numbers: slice) -> Floats:
        multipliers = np.where(
            self.units.stratum == self.strata[numbers, None], self._others[numbers, None], 1.0
        )
        multipliers[np.arange(len(multipliers)), self.dropped[numbers]] = 0
        return multipliers

    def totals(self, by_unit: Matrix) -> Floats:
        by_unit = dense(by_unit)
        by_stratum = np.add.reduceat(by_unit, self.units.starts, axis=0)
        own = by_stratum[self.strata]
        # In this order, a group that lies in the dropped PSU gets a total of exactly zero.
        totals = (by_stratum.sum(axis=0) - own) + (own - by_unit[self.dropped]) * self._others[:, None]
        return totals * self._rescaling[:, None]


class HalfSamples(Scheme):
    """BRR: a column of a Hadamard matrix says which half of a stratum gains weight in each replicate.

    Halves of a and b PSUs get ``1 ± k·√(b/a)`` and ``1 ∓ k·√(a/b)``, where ``k = (1 − fay)·√(1 − f)``.
    A stratum of more than two PSUs is halved at random.
    """

    def __init__(
        self, units: Units, reps: int | None, fay: float, seed: int, signs: Floats | None = None
    ) -> None:
        self.units, strata = units, int(units.varying.sum())
        order = hadamard_order(min(reps or strata + 1, 100_000)) if signs is None else len(signs)
        _require_room(order, order)
        self.signs = hadamard(order) if signs is None else _checked(signs, strata)
        usable = (
            np.arange(order)
            if order == strata and signs is not None
            else np.flatnonzero(np.ptp(self.signs, axis=0))
        )
        self.column = np.where(units.varying, usable[(np.cumsum(units.varying) - 1) % len(usable)], 0)[
            units.stratum
        ]
        n = units.sampled[units.stratum]
        shuffled = np.lexsort((np.random.default_rng(seed).random(len(n)) * (n > 2), units.stratum))
        first = np.maximum(n // 2, 1)
        self.in_first_half = np.argsort(shuffled) - units.starts[units.stratum] < first
        odds = np.maximum(n - first, 1) / first
        reach = (1 - fay) * np.sqrt(1 - units.rate) * units.varying
        self._step = reach[units.stratum] * np.where(self.in_first_half, np.sqrt(odds), -1 / np.sqrt(odds))
        if (largest := np.abs(self._step).max()) > 1 + 1e-12:
            least = np.ceil(10 * (1 - abs(1 - fay) / largest)) / 10
            cause = "a stratum with an odd number of PSUs would get negative BRR weights"
            raise ShareError(cause, f"Give fay({least:g}) or more, or use the jackknife or the bootstrap.")
        self.scales = np.full(order, units.inflation / (order * (1 - fay) ** 2))
        self.df = float(min((units.sampled > 1).sum(), order - 1))

    def _moved(self, numbers: slice) -> Floats:
        return 1 + self.signs[numbers][:, self.column] * self._step


class Bootstrap(Scheme):
    """Rao and Wu: draw ``n − 1`` of a stratum's n PSUs with replacement.

    A PSU drawn m times gets ``1 − λ + λ·m·n/(n − 1)``, where ``λ = √(1 − f)``.
    """

    def __init__(self, units: Units, reps: int, seed: int) -> None:
        self.units, size = units, len(units.stratum)
        _require_room(reps, size)
        n, random = units.sampled[units.stratum], np.random.default_rng(seed)
        draws = np.flatnonzero(np.arange(size) != units.starts[units.stratum])
        first, choices = units.starts[units.stratum[draws]], n[draws].astype(float)
        self.counts = np.empty((reps, size), dtype=np.uint8)
        uniform, picked = np.empty(len(draws)), np.empty(len(draws), dtype=np.intp)
        for row in self.counts:
            np.multiply(random.random(out=uniform), choices, out=picked, casting="unsafe")
            picked += first
            row[:] = np.bincount(picked, minlength=size)
            row[units.centred] = 2 * (random.random(len(units.centred)) < 0.5)
        reach = (np.sqrt(1 - units.rate) * units.varying)[units.stratum]
        self._base, self._per_draw = 1 - reach, reach * n / np.maximum(n - 1, 1)
        self.scales = np.full(reps, units.inflation / (reps - 1))
        self.df = float(min((units.sampled - 1).sum(), reps - 1))

    def _moved(self, numbers: slice) -> Floats:
        multipliers = self.counts[numbers] * self._per_draw
        multipliers += self._base
        return multipliers

    def totals(self, by_unit: Matrix) -> Floats:
        """A few PSUs at a time, in all replicates at once, which stays in the processor's cache."""
        if len(self.units.centred):
            return super().totals(by_unit)
        per_draw = by_unit * self._per_draw[:, None]
        per_draw = per_draw if isinstance(per_draw, np.ndarray) else per_draw.tocsr()
        step, drawn = max(_CHUNK // len(self.counts), by_unit.shape[1]), 0.0
        for some in (slice(first, first + step) for first in range(0, by_unit.shape[0], step)):
            drawn += per_draw[some].T @ self.counts[:, some].T.astype(float, order="C")
        return np.transpose(drawn) + self._base @ by_unit


class PoissonBootstrap(Bootstrap):
    """For units that were drawn independently: each gets ``1 ± √(1 − π)``, by the toss of a coin."""

    def __init__(self, units: Units, prob: Floats, reps: int, seed: int) -> None:
        _require_room(reps, len(prob))
        self.units, self.prob = units, prob
        self.counts = 2 * np.random.default_rng(seed).integers(0, 2, (reps, len(prob)), dtype=np.uint8)
        self._per_draw = np.sqrt(1 - prob)
        self._base = 1 - self._per_draw
        self.scales = np.full(reps, 1 / (reps - 1))
        self.df = float(min((units.sampled - 1).sum(), reps - 1))


def _checked(signs: Floats, strata: int) -> Ints:
    order = len(signs)
    if signs.shape != (order, order) or not (
        (np.abs(signs) == 1).all() and (signs.T @ signs == order * np.eye(order)).all()
    ):
        remedy = "It must be square, hold only 1 and -1, and have orthogonal columns."
        raise ShareError("this is not a Hadamard matrix", remedy, "hadamard")
    if order < max(strata, 2):
        raise ShareError(
            f"the matrix has {order} columns for {strata} strata", "Give a larger one.", "hadamard"
        )
    return signs.astype(np.int8)


def _require_room(reps: int, width: int) -> None:
    if reps * width > _MOST_ENTRIES:
        raise ShareError(
            f"{reps:,} replicates are too many for this design", "Ask for fewer with reps().", "reps"
        )
