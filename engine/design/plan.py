"""A design in terms of variable names: what `csplan` declares and a plan file stores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, get_args

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.stacked import Imputations as Imputations

if TYPE_CHECKING:
    from sharestat.engine.design.design import Design
    from sharestat.engine.design.replicates.protocols import CellStep, ReplicatePlan
    from sharestat.engine.design.structure import StageCodes
    from sharestat.engine.design.variance.scores import Projection

SingleUnit: TypeAlias = Literal["fail", "certainty", "centered", "scaled"]
Pps: TypeAlias = Literal["brewer", "poisson"]
SINGLE_UNIT_RULES: tuple[str, ...] = get_args(SingleUnit)


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One stage of sampling. With no ``cluster`` each row is a unit; with no ``fpc``, with replacement.

    ``strata`` and ``cluster`` name the variables that identify a stratum and a unit. ``fpc`` names one that
    holds the stratum's number of units, or its sampling rate if at most 1. With ``pps``, units were drawn
    without replacement, and ``fpc`` holds each one's probability: ``brewer`` is for a fixed number of units,
    and ``poisson`` for units that were drawn independently.
    """

    strata: str | tuple[str, ...] = ()
    cluster: str | tuple[str, ...] = ()
    fpc: str | None = None
    pps: Pps | None = None

    def __post_init__(self) -> None:
        if self.pps not in (None, *get_args(Pps)):
            raise unknown("pps method", str(self.pps), get_args(Pps))
        for field in ("strata", "cluster"):
            names = getattr(self, field) or ()
            object.__setattr__(self, field, (names,) if isinstance(names, str) else tuple(names))

    @property
    def ids(self) -> tuple[str, ...]:
        return (*self.strata, *self.cluster)


class Adjustment(Protocol):
    """A step that turned one weight into the next, such as a calibration."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of the data that the step reads, hidden ones included."""

    @property
    def start(self) -> str:
        """The column of the weights that the step started from."""

    def describe(self) -> str:
        """A few words for the heading of a table."""

    def replay(self, data: Dataset, start: Floats) -> Floats:
        """The weights that the step makes from other starting weights, such as a replicate's."""

    def on_cells(self, data: Dataset) -> CellStep | None:
        """`replay` for all replicates at once, if the step gives each cell one factor."""

    def projection(self, data: Dataset) -> Projection | None:
        """What the step removes from influence values, or None if standard errors ignore it."""

    def imbalance(self, data: Dataset) -> tuple[Ints, Floats] | None:
        """Each row's stratum of a second phase, and its share of that in the first phase less the second."""

    def second_phase(self, data: Dataset) -> StageCodes | None:
        """The subsample that the step weights up, if it is the second phase of the design."""


class SampleAdjustment(Protocol):
    """An adjustment that is made anew on the rows of each estimate, as Stata's poststratification is."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The variables that it reads. Rows that lack one leave the design."""

    def describe(self) -> str:
        """A few words for the heading of a table."""

    def apply(self, design: Design) -> Design:
        """The design after the adjustment."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Weights, stages and adjustments by name. With no weight and no ``prob``, every row weighs 1."""

    weight: str | None = None
    """The weight that estimates use: after adjustments, the last one's."""
    prob: tuple[str, ...] = ()
    stages: tuple[Stage, ...] = (Stage(),)
    singleunit: str = "fail"
    """One of `SingleUnit`."""
    blank: tuple[str, ...] | None = None
    """If given, a blank stratum is one more stratum, and these variables (or else the row) replace a blank
    cluster."""
    replicates: ReplicatePlan | None = None
    df: float | None = None
    """Degrees of freedom, where the user overrides the design's."""
    adjustments: tuple[Adjustment, ...] = ()
    per_sample: SampleAdjustment | None = None
    imputations: Imputations | None = None

    def __post_init__(self) -> None:
        if self.weight and self.prob:
            raise ShareError("both a weight and probabilities were given", "Give one of them.", "prob")
        if self.singleunit not in SINGLE_UNIT_RULES:
            raise unknown("singleunit rule", self.singleunit, SINGLE_UNIT_RULES)
        if self.df is not None and not self.df > 0:
            raise ShareError(f"the degrees of freedom are {self.df:g}", "Give a positive number.", "df")
        for number, stage in enumerate(self.stages[:-1], 1):
            if not stage.cluster:
                cause = f"stage {number} has no cluster, so no stage can lie within it"
                raise ShareError(cause, "Name its units with cluster().")
        object.__setattr__(self, "stages", tuple(map(self._with_probability, range(len(self.stages)))))

    def _with_probability(self, index: int) -> Stage:
        """A stage, whose ``pps`` takes its probabilities from ``prob`` if it has no fpc."""
        stage = self.stages[index]
        if stage.pps == "poisson" and index:
            raise ShareError("only the first stage can be a Poisson sample", "Use pps(brewer) here.", "pps")
        if not stage.pps or stage.fpc:
            return stage
        if len(self.prob) != len(self.stages):
            remedy = "Name them in fpc(), or give prob() one variable for each stage."
            raise ShareError(f"pps({stage.pps}) needs each unit's probability", remedy, "pps")
        return replace(stage, fpc=self.prob[index])

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of the data that the design reads."""
        names = [self.weight, *self.prob, *(self.blank or ())]
        for stage in self.stages:
            names += [*stage.ids, stage.fpc]
        for step in (*self.adjustments, self.per_sample, self.replicates):
            names += step.columns if step else ()
        if self.imputations:
            names += [self.imputations.variable, *self.imputations.ids]
        return tuple(dict.fromkeys(name for name in names if name))

    def renamed(self, names: Mapping[str, str]) -> Plan:
        """The same design after variables were renamed, old name to new."""

        def one(name: str | None) -> str | None:
            return names.get(name, name) if name else None

        def each(old: str | tuple[str, ...]) -> tuple[str, ...]:
            return tuple(names.get(name, name) for name in old)

        stages = tuple(
            replace(s, strata=each(s.strata), cluster=each(s.cluster), fpc=one(s.fpc)) for s in self.stages
        )
        stacked = self.imputations
        return replace(
            self,
            weight=one(self.weight),
            prob=each(self.prob),
            stages=stages,
            blank=self.blank and each(self.blank),
            replicates=self.replicates and self.replicates.renamed(names),
            imputations=stacked and Imputations(variable=each((stacked.variable,))[0], ids=each(stacked.ids)),
        )

    def describe(self) -> str:
        """The design in one line."""
        parts = [f"weight {self.weight.lstrip(HIDDEN)}" if self.weight else "unweighted"]
        if self.prob:
            parts = [f"weight 1/({' × '.join(self.prob)})"]
        for number, stage in enumerate(self.stages, 1):
            words = [f"strata {' '.join(stage.strata)}"] if stage.strata else []
            words += [f"cluster {' '.join(stage.cluster)}"] if stage.cluster else []
            words += [f"fpc {stage.fpc}"] if stage.fpc else []
            words += [f"pps {stage.pps}"] if stage.pps else []
            if words:
                parts.append((f"stage {number}: " if len(self.stages) > 1 else "") + ", ".join(words))
        parts += [] if self.blank is None else [f"blank {' '.join(self.blank) or 'rows'}"]
        parts += [f"singleunit {self.singleunit}"] if self.singleunit != "fail" else []
        parts += [step.describe() for step in (*self.adjustments, self.per_sample, self.replicates) if step]
        return "; ".join(parts)
