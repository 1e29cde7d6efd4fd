"""Two-phase sampling: a stratified simple random subsample of a first sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.codes import first_rows
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Stage
from sharestat.engine.design.structure import StageCodes, stage_codes
from sharestat.engine.weights.weighting_step import WeightingStep, groups_in, inputs_of, starting_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondPhase(WeightingStep):
    """Within each of ``grouping``'s strata, the units where ``selected`` is not zero were drawn from all."""

    selected: str
    stage: Stage
    grouping: Groups
    part: Floats
    """The part of its unit that each row is."""
    chosen: Bools

    def describe(self) -> str:
        words = [f"phase 2 {self.selected}"]
        words += [f"strata {' '.join(self.stage.strata)}"] if self.stage.strata else []
        words += [f"cluster {' '.join(self.stage.cluster)}"] if self.stage.cluster else []
        return ", ".join(words)

    def second_phase(self, data: Dataset) -> StageCodes:
        """The second phase as a stage of its own, with its sampling rates."""
        self._require_whole(data)
        chosen = self.follow(data, self.chosen, False)
        (codes,) = stage_codes(self.current_inputs(data), [replace(self.stage, strata=self.groups)], chosen)
        rates = self.follow(data, divide(self.before.values, self.after.values))
        codes.rate[codes.stratum[chosen]] = rates[chosen]
        return codes

    def imbalance(self, data: Dataset) -> tuple[Ints, Floats]:
        """Each row's stratum, and its share of that in the first phase less its share in the second."""
        strata = self.grouping
        first, second = (
            np.nan_to_num(divide(part, strata.spread(strata.sum(part))))
            for part in (self.part, self.part * self.chosen)
        )
        return self.follow(data, strata.codes, strata.size), self.follow(data, first - second, 0.0)

    def replay(self, data: Dataset, start: Floats) -> Floats:
        """Each stratum's units are counted again, under the replicate's multipliers."""
        self._require_whole(data)
        size, start = self.grouping.size, np.nan_to_num(start)
        codes, chosen = self.follow(data, self.grouping.codes, size), self.follow(data, self.chosen, False)
        counts = start * np.nan_to_num(self.follow(data, divide(self.part, self.before.values)))
        first, second = (np.bincount(codes, each, size + 1) for each in (counts, counts * chosen))
        if len(lost := np.flatnonzero((first[:size] > 0) & (second[:size] <= 0))):
            raise ShareError(f"no unit of the second phase is left in {self.grouping.describe(lost[0])}")
        return start * chosen * np.nan_to_num(divide(first, second))[codes]

    def _require_whole(self, data: Dataset) -> None:
        if (places := self.places(data)) is None:
            return
        times = np.bincount(places + 1, minlength=len(self.chosen) + 1)[1:]
        if ((self.grouping.sum(times > 0) > 0) & (self.grouping.sum(times != 1) > 0)).any():
            raise ShareError(
                "rows were dropped or repeated after the second phase was declared",
                "Keep every row of the first phase, as the variance needs them, and choose some with `if`.",
            )


def second_phase(
    design: Design,
    selected: str,
    *,
    strata: str | Sequence[str] = (),
    cluster: str | Sequence[str] = (),
    generate: str | None = None,
) -> Design:
    """The two-phase design whose first phase is ``design``, which must hold all of that phase's rows.

    ``selected`` is not zero in the rows of the second phase: a simple random sample of rows, or of the units
    that ``cluster`` names, within ``strata``. Their weights are multiplied by the stratum's number of units
    over the number selected; ``generate`` names a variable for them. The variance is the sum of both
    phases', as in R's ``twophase(method = "full")``, and the degrees of freedom are the fewer of the two.
    """
    start, plan = starting_weights(design), design.plan
    if plan.adjustments or any(stage.pps for stage in plan.stages):
        raise ShareError(
            "a second phase needs a first without pps(), weighting steps or another second phase",
            "Declare the design again, then the second phase, and calibrate last.",
        )
    if generate:
        design.data.require_new(generate)
    stage, within = (
        Stage(strata=names_of(strata), cluster=names_of(cluster)),
        groups_in(design, names_of(strata)),
    )
    inputs, rows = inputs_of(design, design.data, [selected, *within, *stage.cluster]), start.values > 0
    for name in stage.ids:
        if count := int(np.count_nonzero(rows & inputs[name].missing)):
            remedy = "The second phase's strata and units must be known for the whole first phase."
            raise ShareError(f"{name} is missing in {counted(count, 'row')}", remedy, name)
    chosen = rows & (np.nan_to_num(inputs.numeric(selected)) != 0)
    grouping = Groups.of(inputs, within, rows)
    part = _parts(inputs, [*within, *stage.cluster], rows, chosen) if stage.cluster else rows * 1.0
    first, second = np.rint(grouping.sum(part)), np.rint(grouping.sum(part * chosen))
    if len(few := np.flatnonzero(second < np.minimum(first, 2))):
        cause = f"the second phase has fewer than two units in {listing(map(grouping.describe, few), 5)}"
        raise ShareError(cause, "Merge such a stratum with a similar one.", selected)
    weights = np.where(chosen, start.values * grouping.spread(first / second), np.nan)
    notes = []
    if count := int(np.count_nonzero(rows & inputs[selected].missing)):
        notes.append(f"{selected} is missing in {counted(count, 'row')}, taken as not in the second phase.")
    step = SecondPhase(
        previous=plan,
        inputs=inputs,
        groups=within,
        asked=rows,
        before=start,
        after=Column(weights, Meta("Weight of both phases")),
        name=generate or f"{HIDDEN}of both phases",
        notes=tuple(notes),
        selected=selected,
        stage=stage,
        grouping=grouping,
        part=part,
        chosen=chosen,
    )
    return step.added_to(design).with_plan(df=plan.df or _fewer_degrees(design, grouping, second))


def _parts(data: Dataset, names: Sequence[str], rows: Bools, chosen: Bools) -> Floats:
    """One over the number of rows in each row's unit, which must be selected whole or not at all."""
    units = Groups.of(data, names, rows)
    if len(split := np.flatnonzero(units.sum(chosen) % units.counts)):
        cause = f"only some rows of {units.describe(split[0])} are in the second phase"
        raise ShareError(cause, "Mark whole clusters, or leave cluster() out.", names[-1])
    return units.spread(1 / units.counts, 0.0)


def _fewer_degrees(design: Design, strata: Groups, selected: Floats) -> float | None:
    """The second phase's degrees of freedom, if it has fewer than the first."""
    if stacked := design.plan.imputations:
        numbers = design.data.numeric(stacked.variable)
        selected = selected[numbers[first_rows(strata.codes, strata.size + 1)[:-1]] == numbers.max()]
        design = design.take(numbers == numbers.max()).with_plan(imputations=None)
    first = design.replicates.df if design.replicates else (design.stages[0].sampled - 1).sum()
    second = float((selected - 1).sum())
    return second if 0 < second < first else None
