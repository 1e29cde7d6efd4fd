"""Who is below the poverty threshold."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import name_tag, tagged, tags
from sharestat.engine.describe.distribution import Ranking

_TAG = name_tag(".n")
NOT_APPLICABLE = tagged(_TAG)
"""``.n``: the value of an indicator for those whom it does not cover, who are not at risk by it."""


def is_not_applicable(values: Floats) -> Bools:
    return tags(values) == _TAG


def below_threshold(data: Dataset, income: str, weights: Floats, by: Sequence[str]) -> Floats:
    """1 for an income below 60% of the weighted median of its group, 0 for another, and otherwise missing."""
    y, groups = data.numeric(income), Groups.of(data, by, data.complete(by))
    ranking = Ranking(y, groups.only(~np.isnan(y) & ~np.isnan(weights) & (weights != 0)))
    threshold = groups.spread(60 * ranking.under(weights).quantile(0.5) / 100)
    return np.where(np.isnan(y) | np.isnan(threshold), np.nan, y < threshold)
