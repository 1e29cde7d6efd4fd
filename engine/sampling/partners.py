"""The probability that a couple or household enters a sample through any of its members, from the draws."""

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.data.codes import first_rows
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, nest
from sharestat.engine.sampling import stages


def has_chances(data: Dataset) -> bool:
    """Whether every draw kept the rows that it passed over, with their probability, and none came later."""
    each, records = range(1, stages.stage_count(data) + 1), stages.records(data)
    if not each or not all(f"pdraw{k}" in data for k in each):
        return False
    return not records or data["strat1"].missing.sum() <= records[-1]["gross"]["undrawn"]


def chances(data: Dataset) -> list[Floats]:
    """Each row's probability at each stage, selected or not; missing where the stage never considered it."""
    each = range(1, stages.stage_count(data) + 1)
    own = [stages.values(data, "prob", k) for k in each]
    return [np.where(np.isnan(p), stages.values(data, "pdraw", k), p) for k, p in zip(each, own, strict=True)]


def draws_one(data: Dataset, stage: int) -> Bools:
    """The rows of strata from which a stage took a single unit, so that two members exclude each other."""
    single = np.zeros(len(data), dtype=bool)
    for record in stages.records(data):
        fixed = record["method"] != "poisson" and not record["allocation"] and f"hits{stage - 1}" not in data
        if record["stage"] == stage and record["n"] == 1 and fixed:
            single |= stages.values(data, "domain", stage, 1) == record["domain"]
    return single


def unit_ids(data: Dataset, stage: int) -> Floats:
    """Each row's unit at a stage, selected or not. A row that the stage never considered is one alone."""
    apart = -1.0 - np.arange(len(data))
    unit, skipped = stages.values(data, "unit", stage), np.isnan(stages.values(data, "strat", stage))
    return np.where(np.isnan(unit), np.where(skipped, apart, _passed_over(data, stage, apart)), unit)


def household_probability(data: Dataset, home: Ints, homes: int) -> Floats:
    """``π = 1 − Π (1 − p·π')`` over a household's units at a stage, where π' is the same at the next stage.

    So partners in one PSU share its probability, and enter through either only within it. Where a stratum
    gave a single unit, its units' probabilities add up. A member of a PSU that was not selected is taken to
    have the household's mean probability within it. A household with no selected member has no probability.
    """
    each = chances(data)
    levels, outer = [], _crossed((np.zeros_like(home), 1), home)
    for k in range(1, len(each) + 1):
        unit, stratum = unit_ids(data, k), stages.values(data, "strat", k)
        rivals = _crossed(outer, np.where(draws_one(data, k) & ~np.isnan(stratum), stratum + 0.5, unit))
        units = _crossed(rivals, unit)
        levels.append((outer, rivals, units))
        outer = units
    prob = considered = ~np.isnan(each[0])
    for own, (outer, rivals, units) in zip(each[::-1], levels[::-1], strict=True):
        known = ~np.isnan(own)
        usual = divide(*(np.bincount(home, x, homes + 1) for x in (np.nan_to_num(own), known)))
        ways = _sum_once(np.nan_to_num(np.where(known, own, usual[home])) * prob, units, rivals)
        with np.errstate(divide="ignore"):  # a certain way in leaves log 0
            prob = -np.expm1(_sum_once(np.log1p(-np.minimum(ways, 1)), rivals, outer))
    selected = considered & ~stages.progress(data)[1]
    return np.where((np.bincount(home, selected, homes + 1) > 0)[home], prob, np.nan)


def _passed_over(data: Dataset, stage: int, apart: Floats) -> Floats:
    """Ids for the units that a stage did not select: its clusters, if the data still have their variables."""
    names = [
        name for record in stages.records(data) if record["stage"] == stage for name in record["cluster"]
    ]
    if not names or not all(name in data for name in names):
        return apart
    groups = Groups.of(data, [f"strat{stage}", *names])
    return np.where(data.complete(names), apart[groups.first][groups.codes], apart)


def _crossed(outer: tuple[Ints, int], inner: Floats) -> tuple[Ints, int]:
    levels, codes = np.unique(inner, return_inverse=True)
    return nest(*outer, codes, len(levels))


def _sum_once(values: Floats, inner: tuple[Ints, int], outer: tuple[Ints, int]) -> Floats:
    """For each row, the sum over its outer group of a value that the rows of an inner group share."""
    first = first_rows(*inner)
    return np.bincount(outer[0][first], values[first], outer[1])[outer[0]]
