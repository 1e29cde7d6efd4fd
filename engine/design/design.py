"""A plan bound to data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Matrix
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.arguments import as_variable, row_mask
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import HIDDEN, Dataset, names_of
from sharestat.engine.data.stacked import imputations_in, marked_for_export, warn_if_undeclared
from sharestat.engine.design.blanks import filled
from sharestat.engine.design.conventions import NATIVE, Conventions
from sharestat.engine.design.declared_weights import inverse_probabilities, inverse_rates, refuse_rows
from sharestat.engine.design.plan import Plan, Pps, SingleUnit, Stage
from sharestat.engine.design.replicates.protocols import ReplicatePlan, Replicates
from sharestat.engine.design.structure import StageCodes, stage_codes
from sharestat.engine.design.variance.scores import Projection

T = TypeVar("T")
_REWEIGHTED = f"{HIDDEN}of a replicate"


class _Derived(Generic[T]):
    """A cached property whose value is shared by the designs that differ only in their domain."""

    def __init__(self, compute: Callable[[Design], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, design: Design | None, _owner: type | None = None) -> T:
        if design is None:
            return self  # type: ignore[return-value]
        if (name := self._compute.__name__) not in design._derived:
            design._derived[name] = self._compute(design)
        return design._derived[name]


class Design:
    """Data with their sampling design. It is immutable: `where` and calibration return new designs.

    ``strata``, ``cluster`` and ``fpc`` describe the first stage, and ``stages`` any further ones. Ids are
    nested in the level above. ``singleunit`` says what to do with a stratum that has one unit: ``fail``,
    ``certainty``, ``centered`` or ``scaled``.

    ``data`` is a frame. ``weight`` is a name or a Series; ``prob`` names probabilities whose product is
    its inverse. ``pps`` is ``brewer`` or ``poisson`` where the first stage had unequal probabilities without
    replacement. ``blank`` allows blank ids: such strata form one more stratum, and such a cluster gives way
    to the variables named here, or with ``True`` to the row. ``replicates`` are `ReplicateWeights`, and
    ``df`` replaces the degrees of freedom. `design_notes` lists what deserves a look.
    """

    data: Dataset
    plan: Plan
    conventions: Conventions
    domain: Bools | None
    """The rows that estimates are about; None for all."""
    kept: Bools | None
    """The rows that remain after `restrict`; None for all."""
    _derived: dict[str, Any]

    def __init__(
        self,
        data: pd.DataFrame | Dataset,
        *,
        weight: str | pd.Series | None = None,
        prob: str | Sequence[str] = (),
        strata: str | Sequence[str] = (),
        cluster: str | Sequence[str] = (),
        fpc: str | None = None,
        stages: Sequence[Stage] = (),
        pps: Pps | None = None,
        blank: bool | str | Sequence[str] = False,
        singleunit: SingleUnit = "fail",
        replicates: ReplicatePlan | None = None,
        df: float | None = None,
    ) -> None:
        table = Dataset.of(data)
        if weight is not None:
            table, weight = as_variable(table, weight, "weight")
        first = Stage(strata=names_of(strata), cluster=names_of(cluster), fpc=fpc, pps=pps)
        every = tuple(stages) if stages and first == Stage() else (first, *stages)
        plan = Plan(
            weight=weight,
            prob=names_of(prob),
            stages=every,
            singleunit=singleunit,
            blank=None if blank is False else () if blank is True else names_of(blank),
            replicates=replicates,
            df=df,
            imputations=imputations_in(table),
        )
        if plan.imputations is None:
            warn_if_undeclared(table)
        self.__dict__.update(vars(Design.of(table, plan)))
        self.check()

    @classmethod
    def of(cls, data: Dataset, plan: Plan, conventions: Conventions = NATIVE) -> Design:
        """Bind a plan to data. Nothing is computed or checked until it is needed."""
        design = cls.__new__(cls)
        design.__dict__.update(
            data=data, plan=plan, conventions=conventions, domain=None, kept=None, _derived={}
        )
        return design

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Design is immutable: make a new one to change its {name}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}  # worked out again where it is needed

    def __repr__(self) -> str:
        return f"<Design of {len(self.data):,} rows: {self.plan.describe()}>"

    def describe(self) -> str:
        """The design in one line, with any conventions that are not sharestat's own."""
        rules = self.conventions
        if rules.survey:
            own = self.plan.describe()
            return (own.replace("unweighted", "weight from the fpc", 1) if self._from_fpc else own) + (
                f"; {rules.name}'s conventions" if rules.name != NATIVE.name else ""
            )
        words = [f"{rules.weights} {self.plan.weight.lstrip(HIDDEN)}" if self.plan.weight else "unweighted"]
        words += [f"cluster {name}" for name in self.plan.stages[0].cluster]
        return f"none ({', '.join(words)}; {'classical' if rules.variance == 'model' else 'robust'} variance)"

    def to_pandas(self) -> pd.DataFrame:
        """The data, with any weights and imputations that were added."""
        return marked_for_export(self.data, self.plan.imputations).to_pandas()

    def where(self, mask: Any) -> Design:
        """The domain of the rows where ``mask`` is true. The design stays whole."""
        if mask is None:
            return self
        rows = row_mask(self.data, mask)
        return self._changed(domain=rows if self.domain is None else rows & self.domain)

    def restrict(self, mask: Bools | None) -> Design:
        """Take the rows outside ``mask`` out of the design, as Stata's ``if`` does."""
        if mask is None or (mask if self.kept is None else mask | ~self.kept).all():
            return self
        return self._changed(_derived={}, kept=mask if self.kept is None else mask & self.kept)

    def with_data(self, data: Dataset) -> Design:
        """The same plan on other ``data``, keeping what was worked out if its columns are the same."""
        names = self.plan.columns
        if len(data) == len(self.data) and all(
            data.columns.get(n) is self.data.columns.get(n) for n in names
        ):
            return self._changed(data=data)
        if len(data) == len(self.data):
            return self._changed(_derived={}, data=data)
        return Design.of(data, self.plan, self.conventions)

    def with_plan(self, data: Dataset | None = None, **changes: Any) -> Design:
        """With ``changes`` to `Plan` fields, on the same rows, to which ``data`` may have added columns."""
        data = self.data if data is None else data
        plan = replace(self.plan, **changes)
        names = [name for stage in plan.stages for name in (*stage.ids, stage.fpc) if name]
        same = (plan.stages, plan.blank) == (self.plan.stages, self.plan.blank) and all(
            data.columns.get(n) is self.data.columns.get(n) for n in (*names, *(plan.blank or ()))
        )
        earlier = {"earlier stages": self._derived.get("stages")} if same else {}
        return self._changed(_derived=earlier, data=data, plan=plan)

    def reweighted(self, weights: Floats) -> Design:
        """The same rows and stages under other ``weights``, taken as fixed, and zero outside the domain."""
        rows = self.weighted if self.domain is None else self.weighted & self.domain
        column, plan = Column(np.where(rows, weights, 0.0)), self.plan
        data = self.data.assign(dict.fromkeys([_REWEIGHTED, plan.weight or _REWEIGHTED], column))
        rule = "certainty" if plan.singleunit == "fail" else plan.singleunit
        changes = {"prob": (), "replicates": None, "adjustments": (), "per_sample": None, "singleunit": rule}
        return self.with_plan(data, weight=_REWEIGHTED, **changes).restrict(self.inside)

    def with_conventions(self, **changes: Any) -> Design:
        """With ``changes`` to `Conventions` fields."""
        return self._changed(_derived={}, conventions=replace(self.conventions, **changes))

    def take(self, rows: Any) -> Design:
        """The design of some ``rows`` alone, such as one imputation."""
        masks = {name: m[rows] for name in ("domain", "kept") if (m := getattr(self, name)) is not None}
        return self._changed(_derived={}, data=self.data.take(rows), **masks)

    def check(self) -> None:
        """Refuse a design that the data cannot support."""
        for name in self.plan.columns:
            self.data[name]
        if self.plan.imputations is None:
            _ = self.stages, self.replicates

    @property
    def inside(self) -> Bools:
        """The rows that belong to the design, whether or not they have a weight."""
        return self._checked[1]

    @property
    def weighted(self) -> Bools:
        """The rows of the design whose weight is not missing."""
        return self._checked[2]

    @_Derived
    def weights(self) -> Floats:
        """Each row's weight: 0 where it is missing or the row is outside the design."""
        declared = self._checked[0]
        return declared if self.weighted.all() else np.where(self.weighted, declared, 0.0)

    @_Derived
    def stages(self) -> tuple[StageCodes, ...]:
        earlier = self._derived.pop("earlier stages", None)
        if earlier and np.array_equal(earlier[0].inside, self.inside):
            return earlier
        return stage_codes(self.ids, self.plan.stages, self.inside)

    @property
    def ids(self) -> Dataset:
        """The data, with blank strata and clusters filled in if the plan allows them."""
        return self.data if self.plan.blank is None else self.data.assign(self._filled)

    @_Derived
    def _filled(self) -> dict[str, Column]:
        return filled(self.data, self.plan)

    @_Derived
    def second_phase(self) -> StageCodes | None:
        """The subsample of a two-phase design, as a stage of its own."""
        return next(filter(None, (step.second_phase(self.data) for step in self.plan.adjustments)), None)

    @_Derived
    def projections(self) -> tuple[Projection, ...]:
        """What each adjustment removes from influence values, first step first."""
        steps = (step.projection(self.data) for step in self.plan.adjustments)
        return tuple(step for step in steps if step is not None)

    @_Derived
    def calibration_totals(self) -> tuple[list[Matrix], ...]:
        """For each stage, the unit totals of each projection's variables."""
        return tuple(
            [step.totals(self.inside, stage.unit, stage.units) for step in self.projections]
            if stage.reach.any()
            else []
            for stage in self.stages
        )

    @_Derived
    def replicates(self) -> Replicates | None:
        return self.plan.replicates.bind(self) if self.plan.replicates else None

    @_Derived
    def _checked(self) -> tuple[Floats, Bools, Bools]:
        """The declared weights, the rows inside the design, and those of them with a weight."""
        if not len(self.data):
            raise ShareError(
                "there are no rows to analyse", "Load data with `use` or `sysuse` first.", kind="no rows"
            )
        inside = np.ones(len(self.data), dtype=bool) if self.kept is None else self.kept
        weights = self._declared_weights(inside)
        weighted = inside & ~np.isnan(weights)
        for name in (name for stage in self.plan.stages for name in stage.ids):
            absent = self.ids[name].missing
            if self.conventions.missing_ids == "error":
                remedy = (
                    "If a country has no strata or PSUs, or singles have no couple id, add the option blank; "
                    f"blank(hhid) takes households where the PSU is blank. Otherwise fill in {name}."
                )
                refuse_rows(absent & weighted & (weights != 0), f"{name} is missing", remedy, name)
            inside = inside & ~absent
        if self.conventions.incomplete_rows == "leave" and not self.plan.adjustments:
            inside = inside & weighted
        if self.conventions.zero_weights == "leave":
            inside = inside & (weights > 0)
        weighted = weighted & inside
        if self.kept is not None and not self.kept.any():
            raise ShareError("no observations are left", "Check the condition.", kind="no rows")
        if not (weighted & (weights != 0)).any():
            remedy = "Check the weight variable and any condition."
            raise ShareError("no row has a positive weight", remedy, kind="no rows")
        return weights, inside, weighted

    def _declared_weights(self, inside: Bools) -> Floats:
        if name := self.plan.weight:
            weights = self.data.numeric(name)
            adjusted = self.plan.adjustments or name == _REWEIGHTED
            if not adjusted and self.conventions.zero_weights != "leave":
                remedy = "If these are missing-value codes, use `mvdecode` first."
                refuse_rows(inside & (weights < 0), f"the weight {name} is negative", remedy, name)
            return weights
        if self._from_fpc:
            return inverse_rates(self.ids, self.plan, inside)
        return inverse_probabilities(self.data, self.plan, inside)

    @property
    def _from_fpc(self) -> bool:
        plan = self.plan
        return (
            self.conventions.weights_from_fpc and bool(plan.stages[0].fpc) and not (plan.weight or plan.prob)
        )

    def _changed(self, **fields: Any) -> Design:
        design = type(self).__new__(type(self))
        design.__dict__.update(vars(self), **fields)
        return design
