"""Building replicates from a design's first stage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, require_design, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Stage
from sharestat.engine.design.replicates.multipliers import Multipliers
from sharestat.engine.design.replicates.schemes import (
    Bootstrap,
    HalfSamples,
    Jackknife,
    PoissonBootstrap,
    Scheme,
    Units,
)
from sharestat.engine.design.replicates.supplied import METHODS, ReplicateWeights, check_fay, starting_weights
from sharestat.engine.design.replicates.variance import Replication, Source
from sharestat.engine.design.structure import StageCodes, stage_codes

BuiltMethod: TypeAlias = Literal["jackknife", "brr", "bootstrap"]
BUILT_METHODS: tuple[str, ...] = get_args(BuiltMethod)
UNIT = f"{HIDDEN}replicate unit"
"""The column that ties each row to its PSU in a fixed scheme."""
_BOOTSTRAP_REPS = 200
_MOST_WRITTEN = 250_000_000


@dataclass(frozen=True)
class Resampling:
    """A recipe for replicates. Until `replicate` fixes its ``scheme``, it follows the rows of the design."""

    method: str
    _: KW_ONLY
    reps: int | None = None
    fay: float = 0.0
    seed: int = 1
    mse: bool = False
    within_strata: bool = False
    """Whether the jackknife centres its replicates within strata, as Stata's does."""
    signs: tuple[tuple[float, ...], ...] | None = field(default=None, repr=False)
    """For BRR, a Hadamard matrix to use in place of ours."""
    scheme: Scheme | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.method not in BUILT_METHODS:
            raise unknown("replication method", str(self.method), BUILT_METHODS)
        if self.fay and self.method != "brr":
            raise ShareError("fay applies only to brr replicates", "Leave it out.", "fay")
        check_fay(self.fay)
        if self.reps is not None and self.method == "jackknife":
            raise ShareError("the jackknife has one replicate for each PSU", "Leave reps out.", "reps")
        for name, value, least in (("reps", self.reps, 2), ("seed", self.seed, 0)):
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise ShareError(f"{name} is {value}", f"Give a whole number of {least} or more.", name)

    @property
    def columns(self) -> tuple[str, ...]:
        return (UNIT,) if self.scheme else ()

    def describe(self) -> str:
        details = [f"Fay {self.fay:g}"] * bool(self.fay) + ["mse"] * self.mse
        details += [f"seed {self.seed}"] * (self.method == "bootstrap")
        words = f"{len(self.scheme.scales):,} " if self.scheme else ""
        words += f"{METHODS[self.method]} replicates"
        return f"{words} ({', '.join(details)})" if details else words

    def renamed(self, names: Mapping[str, str]) -> Resampling:  # noqa: ARG002
        return self

    def scheme_on(self, design: Design) -> tuple[Scheme, Ints]:
        """The scheme, and each row's PSU in it."""
        if self.scheme is None:
            return self.built_on(design.stages[0], design), design.stages[0].unit
        unit = design.data.numeric(UNIT)
        absent = design.data[UNIT].missing
        if strangers := int(np.count_nonzero(absent & (design.weights != 0))):
            cause = f"{counted(strangers, 'row')} joined the sample after the replicates were built"
            raise ShareError(cause, "Build them again with `replicate`.")
        codes = np.where(absent, 0, unit).astype(np.intp)
        _require_same_ids(design, codes, self.scheme.units.stratum[codes], design.inside & ~absent)
        return self.scheme, codes

    def built_on(self, stage: StageCodes, design: Design) -> Scheme:
        if stage.pps == "poisson":
            if self.method != "bootstrap":
                cause = f"{METHODS[self.method]} replicates would miss the random size of a Poisson sample"
                raise ShareError(cause, "Use the bootstrap.", self.method)
            units = Units(stage.sampled, stage.rate, "certainty")
            return PoissonBootstrap(units, stage.unit_rate, self.reps or _BOOTSTRAP_REPS, self.seed)
        rule: str = design.plan.singleunit
        rule = design.conventions.single_unit if rule == "fail" else rule
        units = Units(stage.sampled, stage.rate, rule)
        if rule == "error" and len(lonely := np.flatnonzero(units.lonely)):
            has = counted(len(lonely), "stratum has", "strata have")
            cause = f"{has} a single PSU ({stage.describe(lonely)}), which cannot be resampled"
            remedy = (
                "Merge each with a similar stratum, or declare singleunit(centered), certainty or scaled."
            )
            raise ShareError(cause, remedy)
        if not units.varying.any() or stage.units < 2:
            cause = "no stratum has PSUs to resample: each has only one, or all of its population's"
            raise ShareError(cause, "Check strata(), cluster() and fpc(), or use linearised standard errors.")
        if self.method == "jackknife":
            return Jackknife(units)
        if self.method == "brr":
            return HalfSamples(
                units, self.reps, self.fay, self.seed, np.array(self.signs) if self.signs else None
            )
        return Bootstrap(units, self.reps or _BOOTSTRAP_REPS, self.seed)

    def bind(self, design: Design) -> Replication:
        scheme, unit = self.scheme_on(design)
        start = starting_weights(design)
        resampled = design.inside | bool(self.scheme)

        def weights(number: int) -> Floats:
            return start * np.where(resampled, scheme.multipliers(slice(number, number + 1))[0][unit], 1.0)

        source = Source(
            weights=weights,
            scales=scheme.scales,
            df=scheme.df,
            mse=self.mse,
            strata=scheme.strata if self.within_strata and isinstance(scheme, Jackknife) else None,
            multipliers=Multipliers(scheme, unit),
            notes=tuple(_notes(scheme, design)),
        )
        return Replication(design, source)


def _require_same_ids(design: Design, unit: Ints, stratum: Ints, rows: Bools) -> None:
    """Refuse strata or PSUs that no longer group the rows as they did when the replicates were built."""
    first, stage = design.plan.stages[0], design.stages[0] if design.plan.imputations is None else None
    if stage and np.array_equal(stage.unit, unit) and np.array_equal(stage.stratum, stratum):
        return
    for then, names in ((stratum, first.strata), (unit, first.cluster and first.ids)):
        if not names:
            continue
        now = Groups.of(design.ids, names, rows)
        earlier = then[now.first]
        moved = (np.append(earlier, 0)[now.codes] != then) & rows
        if moved.any() or np.bincount(earlier).max(initial=0) > 1:
            cause = f"{names[-1]} has changed since the replicates were built"
            raise ShareError(cause, "Declare the design again with `csplan`, and then `replicate`.")


def replicate(
    design: Design,
    method: BuiltMethod = "bootstrap",
    *,
    reps: int | None = None,
    fay: float = 0.0,
    seed: int = 1,
    mse: bool = False,
) -> Design:
    """The design with ``jackknife``, ``brr`` or Rao-Wu ``bootstrap`` replicates of its PSUs.

    ``reps`` defaults to 200 for the bootstrap, and for BRR to the fewest that balance all strata. The
    first stage's fpc and the rule for single PSUs apply. Every calibration, earlier or later, is repeated
    on each replicate. Rows keep their replicates when the data are sorted or subset.

    ``method`` chooses among them, ``fay`` is Fay's factor for BRR, and ``seed`` fixes the random draws. With
    ``mse``, replicates are centred on the full sample's estimate, and not on their mean.
    """
    require_design(design, "replicate")
    return with_recipe(design, Resampling(method, reps=reps, fay=fay, seed=seed, mse=mse))


def with_recipe(design: Design, recipe: Resampling) -> Design:
    """The design with a recipe's replicates fixed on its present rows."""
    plan, first = design.plan, design.plan.stages[0]
    if isinstance(plan.replicates, ReplicateWeights) and not first.ids:
        cause = "the design has replicate weights, and no strata or clusters to build others from"
        raise ShareError(cause, "Use the weights as they are, or declare strata() and cluster().")
    if plan.imputations and not first.cluster:
        first = replace(first, cluster=plan.imputations.ids)
    stage = stage_codes(design.ids, [first], design.inside)[0] if plan.imputations else design.stages[0]
    data = design.data.assign({UNIT: np.where(design.inside, stage.unit, np.nan)})
    built = design.with_plan(data, replicates=replace(recipe, scheme=recipe.built_on(stage, design)))
    built.check()
    return built


def write_replicates(design: Design, prefix: str = "rep") -> Design:
    """A design whose replicates are the new variables ``prefix1``, ``prefix2``, ..., with the same variances.

    They are the final weights, after every adjustment, so the design needs no strata, PSUs or margins.
    ``prefix`` starts their names.
    """
    require_design(design, "write_replicates")
    plan = design.plan
    if plan.imputations or not isinstance(plan.replicates, Resampling) or design.replicates is None:
        remedy = "Build them with `replicate`, before imputing."
        raise ShareError("only replicates that were built on unimputed data can be written out", remedy)
    scales = design.replicates.scales
    if len(scales) * len(design.data) > _MOST_WRITTEN:
        cause = f"{len(scales):,} replicate weights of {len(design.data):,} rows would not fit in memory"
        raise ShareError(cause, "Build fewer; estimates do not need them as variables.", prefix)
    columns, kept = {}, []
    for number, weights in enumerate(design.replicates.weights()):
        if weights is not None:
            kept.append(number)
            design.data.require_new(name := f"{prefix}{len(kept)}")
            meta = Meta(label=f"Replicate weight {len(kept)} ({METHODS[plan.replicates.method]})")
            columns[name] = Column(np.where(design.weighted, weights, np.nan), meta)
    if len(kept) < 2:
        raise ShareError("the weights could be adjusted in fewer than two replicates", "Widen the bounds.")
    factors = scales[kept] * scales.sum() / scales[kept].sum()
    even = bool(np.ptp(factors) == 0)
    supplied = ReplicateWeights(
        list(columns),
        plan.replicates.method,
        fay=plan.replicates.fay,
        scale=float(factors[0]) if even else 1.0,
        rscales=() if even else factors.tolist(),
        mse=plan.replicates.mse,
    )
    df = plan.df or design.replicates.df or None
    return design.with_plan(
        design.data.assign(columns),
        replicates=supplied,
        df=df,
        stages=(Stage(),),
        adjustments=(),
        singleunit="fail",
        blank=None,
    )


def _notes(scheme: Scheme, design: Design) -> list[str]:
    units, plan, notes = scheme.units, design.plan, []
    if units.rate.any() and design.second_phase:
        notes.append(
            "Replicates apply the first phase's fpc to the second phase's variance too, and understate it. "
            "Leave out the fpc to be conservative."
        )
    if plan.stages[0].pps == "brewer":
        notes.append(
            "Replicates correct each stratum by the mean probability of its PSUs, not each PSU by its own."
        )
    if (lonely := int(units.lonely.sum())) and not isinstance(scheme, PoissonBootstrap):
        fate = {
            "certainty": "treated as certain",
            "centered": "centred at the mean of all units",
            "scaled": "given the variance of an average stratum",
            "missing": "so standard errors are missing. Declare a singleunit() rule",
        }
        notes.append(f"{counted(lonely, 'stratum has', 'strata have')} a single PSU, {fate[units.rule]}.")
    if len(plan.stages) > 1 and units.rate.any():
        notes.append(
            "Replicates resample only the first stage, with its fpc, and so miss a part of the later stages' "
            "variance. Leave out the fpc to be conservative."
        )
    if isinstance(scheme, HalfSamples) and (large := int((units.varying & (units.sampled > 2)).sum())):
        notes.append(
            f"BRR halved {counted(large, 'stratum', 'strata')} of more than two PSUs at random. The "
            "jackknife and the bootstrap give steadier standard errors."
        )
    return notes
