"""A table of areas, from a result with an estimate for each and the data that describe them."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.result import Result

DIRECT, VARIANCE = f"{HIDDEN}direct", f"{HIDDEN}variance"


def with_estimates(
    data: Dataset, result: Result, area: Sequence[str], predictors: Sequence[str]
) -> tuple[Dataset, Sequence[str]]:
    """A row for each area of the data, with the result's estimate and variance; and the area's variables."""
    area = area or list(result.levels)
    if not area or "se" not in result.values or set(area) - result.levels.keys():
        cause = f"the estimates are not by {listing(area) or 'area'}"
        raise ShareError(cause, "Estimate in each area first, as in: mean poor, over(region)")
    keys = [
        tuple(map(level_text, key))
        for key in zip(*(result.levels[name] for name in area), strict=True)
        if None not in key
    ]
    if len(set(keys)) < len(result):
        raise ShareError(
            "there is not just one estimate for each area", "Estimate one variable or indicator."
        )
    areas = Groups.of(data, area, data.complete(area))
    for name in predictors:
        codes = data[name].factor[0]
        if len(odd := np.flatnonzero(areas.sum(codes != areas.spread(codes[areas.first])))):
            cause = f"{name} varies within {areas.describe(odd[0])}"
            raise ShareError(
                cause, "Predictors describe whole areas, and come from a register or a census.", name
            )
    levels = zip(*(areas.levels[name] for name in area), strict=True)
    place = {tuple(map(level_text, key)): number for number, key in enumerate(levels)}
    if strangers := [" ".join(key) for key in keys if key not in place]:
        cause = f"the table of areas lacks {listing(strangers, 5)}"
        raise ShareError(cause, f"Give it every area, with the same codes in {listing(area)}.", area[0])
    columns = np.full((2, areas.size), np.nan)
    columns[:, [place[key] for key in keys]] = result.values["estimate"], np.square(result.values["se"])
    table = data.select(list(dict.fromkeys([*area, *predictors]))).take(areas.first)
    return table.assign({DIRECT: columns[0], VARIANCE: columns[1]}), area
