"""Random batches of a sample, to hold in reserve and release as fieldwork needs them."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.inputs import Data, dataset, within
from sharestat.engine.sampling.rounding import largest_remainders

_CONSIDERED = ("pdraw", "strat", "domain")
"""The variables that a stage also fills for the rows that it passes over."""


def deal(units: int, batches: int | Sequence[float], rng: np.random.Generator) -> Ints:
    """A batch for each unit of a list: so many equal batches, or batches of given relative sizes.

    The batches are interleaved evenly and turned by a random amount, so each spreads over the strata, and a
    unit's chance of a batch is exactly that batch's share of the units.
    """
    given = np.atleast_1d(np.asarray(batches, dtype=float))
    if len(given) == 1:
        within("batches", given[0], 1, units, whole=True)
        given = np.ones(int(given[0]))
    for share in given:
        within("batches", share, 0)
    counts = largest_remainders(given * units / given.sum(), units, np.ones(len(given))).astype(int)
    if not counts.all():
        raise ShareError(
            f"{units:,} units leave a batch empty", "Ask for fewer or larger batches.", "batches"
        )
    places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    pattern = np.repeat(np.arange(1, len(counts) + 1), counts)[np.argsort(places, kind="stable")]
    return np.roll(pattern, rng.integers(units))


def release(data: Data, batches: Sequence[float]) -> Dataset:
    """Keep some batches of the gross sample, and scale their probabilities by their share of its units.

    ``data`` is the whole gross sample, and ``batches`` the numbers of those that go into the field.
    """
    sample = dataset(data)
    batched = [k for k in range(1, stages.stage_count(sample) + 1) if f"batch{k}" in sample]
    if not batched:
        raise ShareError("this sample has no batches", "Ask for them when you draw, with batches().")
    if (earlier := stages.records(sample)) and earlier[-1]["gross"]["rows"] != stages.sampled(sample).sum():
        remedy = "Release batches from the whole gross sample, and drop rows afterwards."
        raise ShareError(
            "rows were added or dropped since the draw, so the batches' shares are unknown", remedy
        )
    keep = np.ones(len(sample), dtype=bool)
    known = np.unique([sample.numeric(f"batch{k}") for k in batched])
    absent = [f"{batch:g}" for batch in batches if batch not in known]
    if absent or not len(batches):
        cause = f"there is no batch {listing(absent)}" if absent else "no batch was named"
        raise ShareError(cause, f"Choose from {listing(f'{batch:g}' for batch in known[~np.isnan(known)])}.")
    for k in batched:
        batch = sample.numeric(f"batch{k}")
        share = _released_share(sample, k, np.isin(batch, batches))
        held_back = ~np.isnan(batch) & ~np.isin(batch, batches)
        names = (f"prob{k}", f"fpc{k}")
        if (name := f"pdraw{k}") in sample:
            sample = sample.assign(
                {name: sample[name].with_values(sample.numeric(name) * _by_domain(sample, k, share))}
            )
        sample = sample.assign(
            {name: sample[name].with_values(sample.numeric(name) * share) for name in names}
        )
        if f"pdraw{k}" in sample:  # every row stays, as it did in the draw
            sample = _passed_over(sample, k, held_back)
        else:
            keep &= ~held_back
    released = {"released": [float(batch) for batch in batches]}
    draws = [record | released if record["batches"] else record for record in earlier]
    return stages.with_records(sample.take(keep), draws)


def _passed_over(sample: Dataset, stage: int, rows: Bools) -> Dataset:
    """The data in which some rows count as not selected from a stage on."""
    later = range(stage, stages.stage_count(sample) + 1)
    names = [f"{role}{k}" for k in later for role in stages.LABELS if k > stage or role not in _CONSIDERED]
    changes = {name: np.nan for name in names if name in sample}
    changes |= {name: 0.0 for name in sample.names if sample[name].meta.label == stages.FLAG}
    return sample.assign(
        {
            name: sample[name].with_values(np.where(rows, new, sample.numeric(name)))
            for name, new in changes.items()
        }
    )


def _by_domain(sample: Dataset, stage: int, share: Floats) -> Floats:
    """The released share of each row's domain, also for the rows that were not selected."""
    domains = Groups.of(sample, [name for name in [f"domain{stage}"] if name in sample])
    least = np.ones(domains.size)
    np.minimum.at(least, domains.codes, share)
    return domains.spread(least)


def _released_share(sample: Dataset, stage: int, released: np.ndarray) -> Floats:
    """For each row, the share of its domain's units that is released; 1 where there are no batches."""
    dealt = ~sample[f"batch{stage}"].missing
    domains = Groups.of(sample, [name for name in [f"domain{stage}"] if name in sample], dealt)
    first = Groups.of(sample, [f"unit{stage}"], dealt).first
    share = np.bincount(domains.codes[first], released[first]) / np.bincount(domains.codes[first])
    if not share.all():
        raise ShareError("a sampling domain has none of these batches", "Release one of each domain's.")
    return domains.spread(share, 1.0)
