"""The design for estimation that follows from the draws."""

from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, first_rows, nest
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Stage
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.inputs import Data, dataset

_LABELS = {"vstrat": "stratum", "vunit": "unit", "vfpc": "sampling rate"}


@dataclass(eq=False)
class Tier:
    """A stage for variances: each row's stratum, unit and sampling rate."""

    stratum: Ints
    unit: Ints
    rate: Floats


def drawn_design(data: Data, *, weight: str | None = None, singleunit: str = "fail") -> Design:
    """The design of a drawn sample, whose stages are written to ``vstrat1``, ``vunit1``, ``vfpc1``, ...

    A unit taken with certainty becomes a stratum, and the units drawn within it move up a stage. Draws with
    equal probabilities get their finite population correction. Other draws count as with replacement, as does
    a stage above one with a single unit in a stratum, such as one person per household.
    """
    sample = dataset(data)
    if not (rows := stages.sampled(sample)).any():
        raise ShareError("the draw selected no row", "Draw a larger sample.")
    columns, declared = {}, []
    for k, tier in enumerate(variance_tiers(sample.take(rows)), 1):
        for (role, words), own in zip(
            _LABELS.items(), (tier.stratum + 1, tier.unit + 1, tier.rate), strict=True
        ):
            name, label = f"{role}{k}", f"Variance stage {k}: {words}"
            if name in sample and sample[name].meta.label != label:
                sample.require_new(name)
            values = np.full(len(sample), np.nan)
            values[rows] = own
            columns[name] = Column(values, Meta(label))
        declared.append(
            Stage(strata=f"vstrat{k}", cluster=f"vunit{k}", fpc=f"vfpc{k}" if tier.rate.any() else None)
        )
    prob = [] if weight else [f"prob{k}" for k in range(1, stages.stage_count(sample) + 1)]
    return Design(sample.assign(columns), weight=weight, prob=prob, stages=declared, singleunit=singleunit)


def variance_tiers(sample: Dataset) -> list[Tier]:
    """The stages that variances need, for rows that were all selected."""
    size, drawn = len(sample), _drawn_tiers(sample)
    tiers: list[Tier] = []
    above, following = np.zeros(size, dtype=np.intp), np.zeros(size, dtype=np.intp)
    while not tiers or tiers[-1].rate.any():
        # A row with no stage left is all that its unit holds, and adds no variance.
        stratum, unit, rate, open_ = above, np.arange(size), np.ones(size), np.ones(size, dtype=bool)
        for k, tier in enumerate(drawn):
            here = open_ & (following == k)
            certain = tier.rate == 1
            final = k == len(drawn) - 1 or np.isnan(drawn[k + 1].rate)
            stops = here & ~np.isnan(tier.rate) & (~certain | final)
            passes = here & certain & ~stops
            key = np.where(passes, 3 * tier.unit + 1, np.where(stops, 3 * tier.stratum + 2, 0))
            stratum = _crossed(stratum, 2 * key + (stops & certain))
            unit, rate = np.where(stops, tier.unit, unit), np.where(stops, tier.rate, rate)
            following += here
            open_ &= ~stops
        if tiers and (rate == 1).all():
            break
        above = _crossed(stratum, unit)
        tiers.append(Tier(stratum, above, rate))
    for upper, lower in zip(tiers[-2::-1], tiers[:0:-1], strict=True):
        upper.rate = np.where(_any_in(upper.stratum, _lonely(lower)), 0, upper.rate)
    return tiers[: next((k for k, tier in enumerate(tiers, 1) if not tier.rate.any()), len(tiers))]


def _drawn_tiers(sample: Dataset) -> list[Tier]:
    """Each draw's stage, with no rate for rows that lack it. A subsample joins the stage that it thins."""
    drawn: list[Tier] = []
    last = np.zeros(len(sample), dtype=np.intp)
    for k in range(1, stages.stage_count(sample) + 1):
        names = [name for name in (f"unit{k}", f"hit{k}") if name in sample]
        tier = Tier(
            sample[f"strat{k}"].factor[0], Groups.of(sample, names).codes, stages.values(sample, "fpc", k)
        )
        thinned = np.isnan(tier.rate) & ~sample[f"unit{k}"].missing
        for j, earlier in enumerate(drawn):
            rows = thinned & (last == j)
            lost = _any_in(earlier.stratum, rows & (sample.numeric(f"prob{k}") < 1))
            earlier.rate = np.where(lost, 0, earlier.rate)
            if rows.any() and np.bincount(tier.unit[rows]).max() > 1:  # the subsample was of clusters
                earlier.unit = np.where(rows, tier.unit + len(sample), earlier.unit)
                earlier.stratum = np.where(rows, earlier.stratum[rows].min(), earlier.stratum)
                earlier.rate = np.where(_any_in(earlier.stratum, rows), 0, earlier.rate)
        last[~np.isnan(tier.rate)] = len(drawn)
        drawn.append(tier)
    return drawn


def _crossed(outer: Ints, inner: Ints) -> Ints:
    levels, codes = np.unique(inner, return_inverse=True)
    return nest(outer, int(outer.max()) + 1, codes, len(levels))[0]


def _any_in(codes: Ints, rows: Bools) -> Bools:
    """The rows that share a code with any of ``rows``."""
    return np.bincount(codes, rows)[codes] > 0


def _lonely(tier: Tier) -> Bools:
    units = np.bincount(tier.stratum[first_rows(tier.unit, int(tier.unit.max()) + 1)])
    return (units[tier.stratum] == 1) & (tier.rate < 1)
