"""What all weighting steps share: they keep the data as it was, and know which row each row was then."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, require_design
from sharestat.engine.data.column import Column, Meta, read_only
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.design.replicates.protocols import CellStep
from sharestat.engine.design.structure import StageCodes
from sharestat.engine.design.variance.scores import Projection


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightingStep:
    """An `Adjustment` that no later sorting, recoding or dropping of variables can corrupt.

    Its arrays are about the rows as they were. A hidden column gives each row's place among those.
    """

    previous: Plan
    """The plan that it started from."""
    inputs: Dataset
    """The variables that it read, and the hidden columns of the step before."""
    groups: tuple[str, ...]
    """The variables that it worked within."""
    asked: Bools
    before: Column
    after: Column
    name: str
    """The variable that it wrote."""
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.start, self.origin

    @property
    def start(self) -> str:
        return f"{HIDDEN}start{len(self.previous.adjustments)}"

    @property
    def origin(self) -> str:
        return f"{HIDDEN}origin{len(self.previous.adjustments)}"

    @cached_property
    def _places(self) -> Column:
        return Column(read_only(np.arange(len(self.inputs), dtype=np.int32)))

    def places(self, data: Dataset) -> Ints | None:
        """Which row each row was, -1 for a new one; None if the rows are as they were."""
        column = data[self.origin]
        return None if column is self._places else np.nan_to_num(column.values, nan=-1).astype(np.intp)

    def follow(self, data: Dataset, values: Array, fill: Any = np.nan) -> Array:
        """Values of the rows as they were, for the rows as they are."""
        places = self.places(data)
        return values if places is None else np.append(values, fill)[places]

    def current_inputs(self, data: Dataset) -> Dataset:
        """The variables as they were, on the rows as they are."""
        places = self.places(data)
        if places is None:
            return self.inputs
        return self.inputs.map_columns(lambda column: column.take_or_missing(places), len(data))

    def describe(self) -> str:
        raise NotImplementedError

    def projection(self, data: Dataset) -> Projection | None:
        """None: linearised standard errors take the step's factors as fixed."""
        del data
        return None

    def second_phase(self, data: Dataset) -> StageCodes | None:
        """None: the step draws no subsample."""
        del data
        return None

    def imbalance(self, data: Dataset) -> tuple[Ints, Floats] | None:
        """None: the step draws no subsample."""
        del data
        return None

    def replay(self, data: Dataset, start: Floats) -> Floats:
        """The step repeated on one replicate's weights. A row that gets no weight has 0."""
        raise NotImplementedError

    def on_cells(self, data: Dataset) -> CellStep | None:
        """None: replicates repeat the step one by one."""
        del data
        return None

    def added_to(self, design: Design, flag: str | None = None) -> Design:
        """The design after the step. The variable ``flag`` is 1 where the new weight is missing."""
        data = design.data.assign({self.start: self.before, self.origin: self._places, self.name: self.after})
        if flag is not None:
            data.require_new(flag)
            meta = Meta(f"{self.name} is missing", {0.0: "Has a weight", 1.0: "No weight"})
            data = data.assign({flag: Column(self.after.missing, meta)})
        return design.with_plan(data, weight=self.name, prob=(), adjustments=(*design.plan.adjustments, self))


def inputs_of(design: Design, data: Dataset, names: Iterable[str | None]) -> Dataset:
    """What a step must keep: some variables of ``data``, and the rows' places in the step before."""
    columns: Mapping[str, Column] = {name: data[name] for name in names if name}
    earlier = {step.origin: design.data[step.origin] for step in steps_of(design.plan)[-1:]}
    return Dataset({**columns, **earlier}, len(data))


def steps_of(plan: Plan) -> Sequence[WeightingStep]:
    return [step for step in plan.adjustments if isinstance(step, WeightingStep)]


def starting_weights(design: Design) -> Column:
    """The design's weights, missing where it has none."""
    require_design(design, "weighting")
    if design.plan.adjustments and (design.weights < 0).any():
        remedy = "Give the earlier calibration bounds, so that its weights stay positive."
        raise ShareError(f"the starting weight {design.plan.weight} has negative values", remedy)
    if design.inside.all() and design.plan.weight:
        return design.data[design.plan.weight]
    return Column(np.where(design.weighted, design.weights, np.nan))


def groups_in(design: Design, by: Iterable[str]) -> tuple[str, ...]:
    """The variables that a step works within: ``by``, in each imputation."""
    stacked = design.plan.imputations
    return tuple(dict.fromkeys([*([stacked.variable] if stacked else []), *by]))


def rows_asked(design: Design) -> Bools:
    return np.ones(len(design.data), dtype=bool) if design.domain is None else design.domain
