"""The design for estimation that follows from the draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups, first_rows, nest
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import SingleUnit, Stage
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.inclusion import homes_of
from sharestat.engine.sampling.inputs import Data, Names, dataset
from sharestat.engine.sampling.methods import METHODS

_LABELS = {"vstrat": "stratum", "vunit": "unit", "vfpc": "sampling rate"}


@dataclass(eq=False)
class Tier:
    """A stage for variances: each row's stratum, unit and sampling rate."""

    stratum: Ints
    unit: Ints
    rate: Floats


def drawn_design(
    data: Data,
    *,
    weight: str | None = None,
    singleunit: SingleUnit = "fail",
    pps: bool = False,
    household: Names = (),
) -> Design:
    """The design of a drawn sample, whose stages are written to ``vstrat1``, ``vunit1``, ``vfpc1``, ...

    A unit taken with certainty becomes a stratum, and the units drawn within it move up a stage. Draws with
    equal probabilities get their finite population correction. With ``pps``, so does each unit of other draws
    without replacement, by Brewer's approximation or as a Poisson sample. The rest count as with replacement,
    as does a stage above one with a single unit in a stratum, such as one person per household.

    ``weight`` replaces one over the product of the probabilities in ``data``, and ``singleunit`` is as in
    `Design`. With ``household``, partners join the selected person's unit, under the weight of `inclprob`.
    """
    sample = dataset(data)
    if not (rows := stages.sampled(sample)).any():
        raise ShareError("the draw selected no row", "Draw a larger sample.")
    leader = _leaders(sample, rows, names_of(household), weight)
    rows = leader == np.arange(len(sample))
    methods = {record["method"] for record in stages.records(sample) if record["stage"] == 1}
    if pps and not methods:
        remedy = "Keep the sample in a .dta, .sav or .parquet file, or declare the stages with `csplan`."
        raise ShareError("pps needs the record of the draws, which these data have lost", remedy, "pps")
    poisson = pps and methods == {"poisson"}
    tiers = variance_tiers(
        _with_unit_rates(sample, poisson).take(rows) if pps else sample.take(rows), poisson
    )
    columns, declared = {}, []
    for k, tier in enumerate(tiers, 1):
        for (role, words), own in zip(
            _LABELS.items(), (tier.stratum + 1, tier.unit + 1, tier.rate), strict=True
        ):
            name, label = f"{role}{k}", f"Variance stage {k}: {words}"
            if name in sample and sample[name].meta.label != label:
                sample.require_new(name)
            values = np.full(len(sample), np.nan)
            values[rows] = own
            columns[name] = Column(np.append(values, np.nan)[leader], Meta(label))
        stage = Stage(strata=f"vstrat{k}", cluster=f"vunit{k}", fpc=f"vfpc{k}" if tier.rate.any() else None)
        if poisson and k == 1:
            stage = replace(stage, fpc="vfpc1", pps="poisson")
        elif _varies(tier):
            stage = replace(stage, pps="brewer")
        declared.append(stage)
    prob = [] if weight else [f"prob{k}" for k in range(1, stages.stage_count(sample) + 1)]
    return Design(sample.assign(columns), weight=weight, prob=prob, stages=declared, singleunit=singleunit)


def _leaders(sample: Dataset, selected: Bools, household: Sequence[str], weight: str | None) -> Ints:
    """For each row, the selected row whose units it shares; -1 outside the sample."""
    if not household:
        if weight and (count := int(np.count_nonzero(~selected & (sample.numeric(weight) > 0)))):
            cause = f"{counted(count, 'row')} with a weight {weight} did not come from the draws"
            raise ShareError(cause, "If they are partners, name the couple's id in household().", weight)
        return np.where(selected, np.arange(len(sample)), -1)
    if weight is None:
        remedy = "Make it with `inclprob, household() weight()`, and name it in weight()."
        raise ShareError("partners need the weight of their household", remedy, "household")
    homes = homes_of(sample, (), household, np.ones(len(sample), dtype=bool))
    leader = np.full(homes.size, -1)
    leader[homes.codes[selected][::-1]] = np.flatnonzero(selected)[::-1]
    return leader[homes.codes]


def _with_unit_rates(sample: Dataset, poisson: bool) -> Dataset:
    """The data in which each unit that was drawn without replacement has its probability for an fpc."""
    for record in stages.records(sample):
        k, method = record["stage"], record["method"]
        if method == "poisson" and not (poisson and k == 1):
            continue
        if not (
            METHODS[method].repeats or record["subsample"] or (record["allocation"] or {}).get("controlled")
        ):
            rates = np.where(
                stages.rows_of(sample, record), *(sample.numeric(f"{n}{k}") for n in ("prob", "fpc"))
            )
            sample = sample.assign({f"fpc{k}": rates})
    return sample


def _varies(tier: Tier) -> bool:
    """Whether the rate differs between the units of some stratum."""
    first = first_rows(tier.stratum, int(tier.stratum.max()) + 1)
    return not np.allclose(tier.rate, tier.rate[first][tier.stratum], rtol=1e-9, atol=0)


def variance_tiers(sample: Dataset, poisson: bool = False) -> list[Tier]:
    """The stages that variances need, for rows that were all selected.

    A ``poisson`` first stage keeps its certain units, as its formula has no strata to move them to.
    """
    size, drawn = len(sample), _drawn_tiers(sample)
    tiers: list[Tier] = []
    above, following = np.zeros(size, dtype=np.intp), np.zeros(size, dtype=np.intp)
    while not tiers or tiers[-1].rate.any():
        # A row with no stage left is all that its unit holds, and adds no variance.
        stratum, unit, rate, open_ = above, np.arange(size), np.ones(size), np.ones(size, dtype=bool)
        for k, tier in enumerate(drawn):
            here = open_ & (following == k)
            certain = (tier.rate == 1) & (not poisson or k > 0)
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
