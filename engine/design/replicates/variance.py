"""The replicate variance ``Σ_r c_r (θ_r − centre)(θ_r − centre)'``, whatever made the weights."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, dense, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.notes import Note
from sharestat.engine.base.progress import track
from sharestat.engine.data.column import read_only
from sharestat.engine.design.replicates.cells import CellReplicates
from sharestat.engine.design.replicates.multipliers import Multipliers
from sharestat.engine.design.replicates.workers import evaluate_each
from sharestat.engine.design.variance.scores import Block, Statistic, matrix_of, product, totals_of

if TYPE_CHECKING:
    from sharestat.engine.design.design import Design

_KEPT_WEIGHTS = 25_000_000
"""The most adjusted replicate weights to keep between estimates; more are worked out again each time."""
_NO_SPREAD = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Replicate weights before any adjustment, and how their estimates make a variance."""

    weights: Callable[[int], Floats]
    """One replicate's weights, for every row of the data."""
    scales: Floats
    df: float
    mse: bool
    """Whether to centre on the full sample's estimate, and not on the mean of the replicates."""
    strata: Ints | None = None
    """Each replicate's stratum, if the mean is taken within strata."""
    multipliers: Multipliers | None = None
    """The same weights as multipliers of each PSU's, if they were built so."""
    notes: tuple[str, ...] = ()


class Replication:
    """Replicates on given data. Each adjustment of the design is repeated on each of them."""

    def __init__(self, design: Design, source: Source) -> None:
        self._source, self._data, self._steps = source, design.data, design.plan.adjustments
        self._inside, self._weighted, self._full = design.inside, design.weighted, design.weights
        self._kept: dict[int, Floats] = {}
        self._last: tuple[Block, Floats] | None = None
        self._failures: dict[int, str] = {}
        self.df, self.scales, self.notes = source.df, source.scales, source.notes
        self.multipliers = None if self._steps else source.multipliers

    def weights(self) -> Iterator[Floats | None]:
        """Each replicate's weights after every adjustment; None where an adjustment failed."""
        _ = self._on_cells
        count = len(self.scales)
        return (self._weights(number) for number in track(range(count), "Replicates", count))

    def deviations(self, statistic: Statistic) -> tuple[Floats, tuple[str, ...]]:
        """Scaled deviations D, whose D'D is the covariance; and notes on every replicate left out.

        A replicate whose weights cannot be adjusted is dropped, and the others count for more. One that
        gives no value of some estimate is left out of that estimate's sum, as in R's survey.
        """
        estimate, notes = statistic.estimate, list(self.notes)
        values = self._estimates(statistic)
        usable = np.ones(len(values), dtype=bool)
        usable[list(self._failures)] = False
        valid = np.isfinite(values) & usable[:, None]
        scales = self.scales * divide(self.scales.sum(), self.scales[usable].sum())
        shifts = np.where(valid, values - estimate, 0.0)
        if not self._source.mse:
            shifts -= self._centres(shifts, valid & (self.scales > 0)[:, None])
        shifts *= valid * np.sqrt(np.nan_to_num(scales))[:, None]
        lost = np.where(np.isfinite(estimate), (usable[:, None] & ~valid).sum(axis=0), 0)
        flat = (np.sqrt((shifts**2).sum(axis=0)) <= _NO_SPREAD * np.abs(estimate)) & (estimate != 0)
        unknown = (
            ((lost > 0) & flat) | (valid.sum(axis=0) < min(2, len(values))) | np.isnan(self.scales).any()
        )
        shifts[:, unknown] = np.nan
        return shifts, (*notes, *self._failure_notes(), *_lost_notes(lost, unknown, len(values)))

    @cached_property
    def _on_cells(self) -> CellReplicates | None:
        """All the adjusted replicates at once, if they were built and every step works on cells."""
        if not self._steps:
            return None
        self._require_repeatable()
        start, batch = self._data.numeric(self._steps[0].start), self._source.multipliers
        steps = [cells for step in self._steps if (cells := step.on_cells(self._data))]
        if batch is None or len(steps) < len(self._steps) or (start[~self._inside] > 0).any():
            return None
        if (made := CellReplicates.of(batch, start, steps)) is None:
            return None
        self._failures |= made.failures
        return replace(made, base=made.base * self._weighted)

    def _weights(self, number: int) -> Floats | None:
        if number in self._failures:
            return None
        if self._on_cells:
            return self._on_cells.weights(number)
        if number in self._kept:
            return self._kept[number]
        try:
            weights = self._adjusted(self._source.weights(number))
        except ShareError as error:
            self._failures[number] = error.cause
            return None
        if self._steps and len(self.scales) * len(weights) <= _KEPT_WEIGHTS:
            weights.flags.writeable = False
            self._kept[number] = weights
        return weights

    def _adjusted(self, weights: Floats) -> Floats:
        for step in self._steps:
            weights = step.replay(self._data, weights)
        return np.where(self._weighted & ~np.isnan(weights), weights, 0.0)

    def _require_repeatable(self) -> None:
        again = self._adjusted(self._data.numeric(self._steps[0].start))
        if not np.allclose(again, self._full, rtol=1e-4, atol=1e-6 * np.abs(self._full).max()):
            cause = "the weights or rows changed after the weights were adjusted: replicates cannot repeat it"
            raise ShareError(cause, "Select rows with `if` and not `keep`, or declare and calibrate again.")

    def _estimates(self, statistic: Statistic) -> Floats:
        """The estimates, a row per replicate. With no way to repeat them, their linear approximation."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if statistic.from_totals:
                return statistic.from_totals(self._totals([*statistic.blocks, *statistic.extra_blocks]))
            if statistic.from_multipliers and self.multipliers:
                return statistic.from_multipliers(self.multipliers)
            if statistic.evaluate:
                return self._each(statistic.evaluate, len(statistic.estimate), parallel=statistic.parallel)
        whole = dense(totals_of(statistic.blocks, self._full, np.zeros(len(self._full), dtype=np.intp), 1))
        return statistic.estimate + dense(product(self._totals(statistic.blocks) - whole, statistic.jacobian))

    def _totals(self, blocks: Sequence[Block]) -> Floats:
        """A row per replicate. They are kept for a single block, which a table's margins share."""
        if len(blocks) != 1:
            return self._summed(blocks)
        last = self._last
        if last is None or last[0] is not blocks[0]:
            last = self._last = blocks[0], read_only(self._summed(blocks))
        return last[1]

    def _summed(self, blocks: Sequence[Block]) -> Floats:
        if batch := self.multipliers:
            return batch.totals(totals_of(blocks, self._full, batch.unit, batch.units))
        if self._on_cells and (totals := self._on_cells.totals(blocks)) is not None:
            return totals
        rows = len(self._full)
        columns = totals_of(blocks, np.ones(rows), np.arange(rows), rows).T
        return self._each(lambda weights: columns @ weights, columns.shape[0])

    def _each(self, evaluate: Callable[[Floats], Floats], width: int, *, parallel: bool = False) -> Floats:
        return evaluate_each(evaluate, self.weights(), (len(self.scales), width), parallel=parallel)

    def _centres(self, shifts: Floats, counting: Bools) -> Floats:
        """The mean of each replicate's stratum. A stratum with one replicate is centred on the estimate."""
        count = len(shifts)
        strata = np.zeros(count, dtype=np.intp) if self._source.strata is None else self._source.strata
        if not strata.any():
            sums, sizes = (shifts * counting).sum(axis=0)[None, :], counting.sum(axis=0)[None, :]
            return sums / np.maximum(sizes, 1) * (sizes > 1)
        members = matrix_of(np.ones(count), strata, np.arange(count), (int(strata.max()) + 1, count))
        sums, sizes = members @ (shifts * counting), members @ counting.astype(float)
        return (sums / np.maximum(sizes, 1) * (sizes > 1))[strata]

    def _failure_notes(self) -> list[str]:
        if not self._failures:
            return []
        first = min(self._failures)
        text = (
            f"{len(self._failures):,} of {len(self.scales):,} replicates were dropped, as their weights "
            f"could not be adjusted (replicate {first + 1}: {self._failures[first]}). Standard errors "
            "rest on the others, and may be too small."
        )
        return [Note(text, "replicates dropped")]


def _lost_notes(lost: Ints, unknown: Bools, count: int) -> list[str]:
    notes: list[str] = []
    if (partial := lost[(lost > 0) & ~unknown]).size:
        many = f"{partial.max():,}" if partial.min() == partial.max() else f"Up to {partial.max():,}"
        text = (
            f"{many} of {count:,} replicates gave no value for {counted(partial.size, 'estimate')} (an empty "
            "group or a failed fit) and were left out, so those standard errors may be too small."
        )
        notes.append(Note(text, "replicates without a value"))
    if hopeless := int(((lost > 0) & unknown).sum()):
        text = (
            f"No standard error for {counted(hopeless, 'estimate')}: some replicates gave no value (an empty "
            "group or a failed fit), and the others show no variation."
        )
        notes.append(Note(text, "replicates without variation"))
    return notes
