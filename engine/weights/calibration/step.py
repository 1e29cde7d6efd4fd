"""A calibration as a step of a design: what standard errors and replicates need from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import blake2b
from itertools import compress

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.progress import track
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.protocols import CellStep
from sharestat.engine.design.variance.scores import Block, Projection, matrix_of
from sharestat.engine.weights.calibration.cells import Cells
from sharestat.engine.weights.calibration.equations import Findings, System
from sharestat.engine.weights.calibration.fitting import Fit, Moments, refit_batch, refit_group
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.solver import gram, independent, inverse
from sharestat.engine.weights.margins.tables import Totals
from sharestat.engine.weights.weighting_step import WeightingStep

_KEPT_FACTORS = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(WeightingStep):
    """``systems``, ``fits`` and ``targets`` have an entry for each group of ``grouping``."""

    settings: Settings
    totals: Totals | None
    """The margins; None where the targets are the weights' own totals."""
    systems: Sequence[System]
    fits: Sequence[Fit]
    targets: Sequence[Floats]
    moments: Moments
    grouping: Groups
    cells: Cells
    reasons: dict[str, int]
    """How many rows got no weight, for each reason."""

    @property
    def fixes_totals(self) -> bool:
        """Whether some totals are known in advance, so that they have no sampling variance."""
        return bool(self.settings.terms) and (self.settings.kind != "trim" or self.settings.keeps_margins)

    def describe(self) -> str:
        settings = self.settings
        if settings.kind == "trim":
            return "trimmed to the same margins" if self.fixes_totals else "trimmed"
        if not settings.terms:
            return "adjusted"
        words = [f"calibrated to {' '.join(map(str, settings.terms))}"]
        words += [f"by {' '.join(settings.by)}"] if settings.by else []
        words += [f"per household {settings.household}"] if settings.household else []
        return " ".join([*words, *(["(declared)"] if settings.kind == "declared" else [])])

    def projection(self, data: Dataset) -> Projection | None:
        """Residuals are from the regression with the starting weights, as in R's ``survey::calibrate``."""
        if not self.fixes_totals:
            return None
        size, start, weights = self.cells.size, self.before.values, self.after.values
        share = weights if self.cells.part is None else weights * self.cells.part
        if not (inside := (self.cells.codes < size) & (weights != 0)).all():
            start, weights, share = (
                np.where(inside, start, 0),
                np.where(inside, weights, 1),
                np.where(inside, share, 0),
            )
        ratio, share = (self.follow(data, values, 0.0) for values in (start / weights, share))
        return Projection(Block(self.current_cells(data)[0], size), *self._regression, ratio, share)

    def replay(self, data: Dataset, start: Floats) -> Floats:
        """The same method, bounds and targets. Where a grid's choice fails, its widest bounds are used.

        A declared calibration keeps each row's factor, and then meets its totals by the linear method.
        """
        step = self.on_cells(data)
        start = np.where(np.isnan(start), 0.0, start)
        start = start if step.before is None else start * step.before
        sums = np.bincount(step.codes, start if step.part is None else start * step.part, step.size + 1)[:-1]
        if (
            key := blake2b(sums.tobytes() + self.current_cells(data)[1].tobytes()).digest()
        ) not in self._refits:
            factors, failures = step.refit(sums[None, :])
            if failures:
                raise ShareError(failures[0], "Widen the bounds, or join sparse levels with merge(#).")
            if (len(self._refits) + 1) * len(sums) > _KEPT_FACTORS:
                return start * factors[0][step.codes]
            self._refits[key] = factors[0]
        return start * self._refits[key][step.codes]

    def on_cells(self, data: Dataset) -> CellStep:
        codes, present = self.current_cells(data)
        declared = self.settings.kind == "declared"
        before = (
            np.nan_to_num(self.follow(data, divide(self.after.values, self.before.values)))
            if declared
            else None
        )
        part = None if self.cells.part is None else self.follow(data, self.cells.part, 0.0)
        return CellStep(
            codes=codes, size=self.cells.size, before=before, part=part, refit=partial(self._refit, present)
        )

    def _refit(self, present: Bools, sums: Floats) -> tuple[Floats, dict[int, str]]:
        """Each replicate's factors from its cells' starting weights, and why some replicates have none."""
        declared = self.settings.kind == "declared"
        factors = np.full((len(sums), self.cells.size + 1), float(declared))
        findings: dict[int, Findings] = defaultdict(Findings)
        if declared and not self.fixes_totals:
            return factors, {}
        groups = list(compress(zip(self.systems, self.targets, self.fits, strict=True), present))
        for system, targets, like in (
            track(groups, "Calibrating replicates", len(groups)) if len(sums) > 1 else groups
        ):
            cells = sums[:, system.cells]
            own = np.full(cells.shape, np.nan)
            if self.fixes_totals and len(sums) > 1:
                own = refit_batch(
                    system, self.settings, self.moments.start[system.cells], cells, targets, like
                )
            for number in np.flatnonzero(np.isnan(own).any(axis=1)).tolist():
                own[number] = float(declared)
                if self.fixes_totals or cells[number].any():
                    try:
                        wanted = targets if self.fixes_totals else cells[number] @ system.x
                        own[number] = refit_group(system, self.settings, cells[number], wanted, like)
                    except ShareError as error:
                        findings[number].add(system.name, error.cause, error.remedy)
            factors[:, system.cells] = own
        return factors, {number: found.cause() for number, found in findings.items()}

    @cached_property
    def _refits(self) -> dict[bytes, Floats]:
        """The cells' factors by a digest of their starting weights, which every estimate meets again."""
        return {}

    def require_in_force(self, data: Dataset, name: str) -> None:
        """Refuse a weight that has since changed by more than a constant factor in each group."""
        if data[name] is self.after or not self.fixes_totals:
            return
        made, now = (np.nan_to_num(w) for w in (self.follow(data, self.after.values), data.numeric(name)))
        codes, size = self.follow(data, self.grouping.codes, self.grouping.size), self.grouping.size + 1
        factors = np.nan_to_num(divide(*(np.bincount(codes, np.abs(w), size) for w in (now, made))))
        if not np.allclose(now, made * factors[codes], rtol=1e-6, atol=0):
            raise ShareError(
                f"{name} was changed after it was calibrated, so its margins no longer hold",
                "Use `trim` to cap weights, or declare the design again with `csplan` to take them as fixed.",
            )

    def current_cells(self, data: Dataset) -> tuple[Ints, Bools]:
        """Each row's cell, and which groups remain. A group must have all its calibrated rows, or none."""
        cells, places = self.cells, self.places(data)
        if places is None:
            return cells.codes, np.ones(len(self.systems), dtype=bool)
        times = np.bincount(places + 1, minlength=len(cells.codes) + 1)[1:]
        present, altered = (self.grouping.sum(rows) > 0 for rows in (times > 0, times != 1))
        if changed := [system.name or "the sample" for system in compress(self.systems, present & altered)]:
            raise ShareError(
                f"rows of {listing(changed, 4)} were dropped or repeated after {self.name} was made, "
                "so standard errors cannot account for that step",
                "Keep every row and choose some with `if`, or declare the design again with `csplan` "
                "to take the weights as fixed.",
            )
        return np.append(cells.codes, cells.size)[places], present

    @cached_property
    def _regression(self) -> tuple[Matrix, Matrix]:
        """X and the inverse of X'DX for all groups. Cells whose weights became zero take no part."""
        blocks: tuple[list[tuple[Floats, Ints, Ints]], ...] = ([], [])
        width = 0
        for system, fit in zip(self.systems, self.fits, strict=True):
            products = gram(system.x, self.moments.start[system.cells] * (fit.ratios != 0))
            kept = independent(products)
            matrices = system.x[:, kept], inverse(products[np.ix_(kept, kept)])
            for block, matrix, offset in zip(blocks, matrices, (system.cells.start, width), strict=True):
                rows, columns = matrix.nonzero()
                block.append((matrix[rows, columns], rows + offset, columns + width))
            width += len(kept)
        x, inverted = ([np.concatenate(part) for part in zip(*block, strict=True)] for block in blocks)
        return matrix_of(x[0], x[1], x[2], (self.cells.size, width)), matrix_of(
            inverted[0], inverted[1], inverted[2], (width, width)
        )


def last_calibration(design: Design, remedy: str, *, solved: bool = False) -> Calibration:
    """The last step that met margins; with ``solved``, the last that `calibrate` made."""
    for step in reversed(design.plan.adjustments):
        if (
            isinstance(step, Calibration)
            and step.fixes_totals
            and (step.settings.kind == "calibrate" or not solved)
        ):
            return step
    raise ShareError("the design has not been calibrated", remedy)
