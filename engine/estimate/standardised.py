"""Direct standardisation of means, ratios and proportions."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import Sample, select
from sharestat.engine.design.variance.scores import Statistic, matrix_of
from sharestat.engine.estimate.means import Names, ratio_statistic, required
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.result.result import Result

_MOST_LEVELS = 200


@estimator
def standardised(
    design: Design,
    variables: Names,
    *,
    strata: str,
    weight: str,
    denominators: Names = (),
    names: Names = (),
    proportions: bool = False,
    percent: bool = False,
    rescale: bool = True,
    over: Names = (),
    level: float = 95,
) -> Result:
    """``Σ π_g·R_g``: the means in each of ``strata``, weighted by its share of a standard population.

    The variable ``weight`` holds each stratum's size in that population. With ``denominators`` R is a ratio,
    and with ``proportions`` the share of each level. A group that lacks some strata has π rescaled to sum
    to 1 over the others, unless ``rescale`` is false. ``percent`` gives shares as percentages, and ``names``
    names the rows. ``over`` forms groups, and ``level`` is the confidence level.
    """
    tops, bottoms, by = required(variables), names_of(denominators), names_of(over)
    terms = names_of(names) or tops
    if (bottoms and (proportions or len(bottoms) != len(tops))) or len(terms) != len(tops):
        raise ShareError("the numerators, denominators and names do not pair off", "Give as many of each.")
    if percent and not proportions:
        raise ShareError("only proportions can be percentages", "Leave out percent.", "percent")
    if twice := {strata, *(tops if proportions else ())} & set(by):
        raise ShareError(f"{min(twice)} is also in over()", "Name each variable once.", min(twice))
    cells = select(design, [*tops, *bottoms, weight], [*by, strata])
    cells = replace(cells, groups=Groups.of(design.data, [*by, strata], _weighted(cells)))
    sample = replace(cells, groups=Groups.of(design.data, by, cells.rows))
    pairs: list[tuple[Floats, Floats | None]]
    if proportions:
        pairs, rows = _shares(sample, tops)
    else:
        below: list[Floats | None] = [sample.values(name) for name in bottoms] or [None] * len(tops)
        pairs = list(zip(map(sample.values, tops), below, strict=True))
        rows = Rows.by_group(terms, sample.groups)
    statistic, notes = _combined(sample, cells, ratio_statistic(cells, pairs), strata, weight, rescale)
    what = "Percent" if percent else "Proportion" if proportions else "Ratio" if bottoms else "Mean"
    result = report(
        f"{what}, standardised by {strata}",
        sample,
        statistic,
        rows,
        level=level,
        proportions=proportions,
        scale=100 if percent else 1,
        notes=notes,
    )
    assert result.joint is not None
    result = replace(result, joint=replace(result.joint, compute_srs_variance=None))
    return result.shown(terms=False, decimals=2 if percent else 4) if proportions else result


def _weighted(sample: Sample) -> Bools:
    return sample.rows & (sample.design.weights != 0)


def _shares(sample: Sample, names: tuple[str, ...]) -> tuple[list[tuple[Floats, Floats | None]], Rows]:
    """The indicator of each level of each variable, and the rows of their means."""
    groups, indicators, keys = sample.groups, [], []
    for name in names:
        factor = Groups.of(sample.design.data, [name], sample.rows)
        if factor.size > _MOST_LEVELS:
            cause = f"{name} has {factor.size:,} levels; the limit is {_MOST_LEVELS}"
            raise ShareError(cause, "Group the values first, with `recode`.", name)
        indicators += [(factor.codes == code) * 1.0 for code in range(factor.size)]
        keys += [(name, key) for key in factor.levels[name]]
    rows = Rows.by_group([name for name, _ in keys], groups)
    levels: dict[str, list[Level | None]] = {
        name: [key if own == name else None for own, key in keys for _ in range(groups.size)]
        for name in names
    }
    counts = np.concatenate([groups.sum(y) for y in indicators]).astype(int)
    return [(y, None) for y in indicators], replace(rows, levels={**levels, **rows.levels}, n=counts)


def _combined(
    sample: Sample, cells: Sample, within: Statistic, strata: str, weight: str, rescale: bool
) -> tuple[Statistic, list[str]]:
    """The weighted sum of each group's cells, and a note on groups that lack some strata."""
    groups, sizes = sample.groups, sample.values(weight)
    standard = Groups.of(sample.design.data, [strata], _weighted(sample))
    size = sizes[standard.first]
    if (size <= 0).any() or standard.sum(sizes != standard.spread(size)).any():
        cause = f"{weight} must be positive, and constant in each level of {strata}"
        raise ShareError(cause, "Give every row the size of its stratum in the standard population.", weight)
    group, share = groups.codes[cells.groups.first], sizes[cells.groups.first] / size.sum()
    present = np.bincount(group, minlength=groups.size)
    share = divide(share, np.bincount(group, share)[group]) if rescale else share
    count = len(within.blocks)
    target = (np.arange(count)[:, None] * groups.size + group).ravel()
    mix = matrix_of(np.tile(share, count), np.arange(len(target)), target, (len(target), count * groups.size))

    def combine(estimates: Floats) -> Floats:
        unknown = (np.isnan(estimates) @ mix > 0) | np.tile(present == 0, count)
        return np.where(unknown, np.nan, np.nan_to_num(estimates) @ mix)

    from_totals = within.from_totals
    assert from_totals is not None
    statistic = replace(
        within,
        estimate=combine(within.estimate),
        jacobian=mix,
        from_totals=lambda totals: combine(from_totals(totals)),
    )
    lacking = listing(map(groups.describe, np.flatnonzero(present < standard.size)), 5)
    how = "rescaled over the others" if rescale else "not rescaled, so they sum to less than 1"
    return statistic, [f"Some levels of {strata} are empty, and the weights are {how}: {lacking}."] * bool(
        lacking
    )
