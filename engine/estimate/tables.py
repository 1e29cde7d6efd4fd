"""Proportions, and one- and two-way tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.cells import cell_sums, crossed
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.estimate.estimand import Estimand, Scale
from sharestat.engine.estimate.independence import with_tests
from sharestat.engine.estimate.means import Names, required
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.estimate.shares import Table, count_statistic, on_cells, share_statistic
from sharestat.engine.result.recording import makes
from sharestat.engine.result.result import Result, concatenate

SHARES = ("cell", "row", "column", "count")


@estimator
@makes("proportion")
def proportion(
    design: Design,
    variables: Names,
    *,
    over: Names = (),
    level: float = 95,
    deff: bool = False,
    percent: bool = False,
    missing: bool = False,
) -> Result:
    """The share of each level of each of ``variables`` under ``design``, with logit intervals.

    ``missing`` makes that a level, and ``percent`` gives percentages. ``over`` forms groups, ``level`` is the
    confidence level, and ``deff`` adds design effects.
    """
    own = _shares_of_levels(design, variables, over, percent, missing)
    options: dict[str, Any] = {"proportions": True, "scale": 100 if percent else 1, "classical": "binomial"}
    result = report(own.title, own.sample, own.statistic, own.rows, level=level, deff=deff, **options)
    return result.shown(**own.layout)


def proportion_estimand(
    design: Design, variables: Names, over: Names, percent: bool, missing: bool
) -> Estimand:
    """On the printed scale."""
    own = _shares_of_levels(design, variables, over, percent, missing)
    scales: list[Scale] = ["percent" if percent else "proportion"] * len(own.rows.terms)
    shares, unit = own.statistic, 100 if percent else 1
    from_totals = shares.from_totals
    assert shares.jacobian is not None and from_totals is not None
    statistic = Statistic(
        unit * shares.estimate,
        shares.blocks,
        unit * shares.jacobian,
        from_totals=lambda t: unit * from_totals(t),
    )
    return replace(own, statistic=statistic, scales=scales)


def _shares_of_levels(
    design: Design, variables: Names, over: Names, percent: bool, missing: bool
) -> Estimand:
    names, by = required(variables), names_of(over)
    _require_distinct([*names, *by])
    sample = select(design, () if missing else names, by, missing=missing)
    groups = sample.groups
    factors = [Groups.of(design.data, [name], sample.rows) for name in names]
    blocks = [Block(*crossed([factor, groups])) for factor in factors]
    variable_of = np.repeat(np.arange(len(names)), [block.size for block in blocks])
    group_of = np.arange(len(variable_of)) % groups.size
    weighted = np.concatenate([cell_sums(block, sample.design.weights) for block in blocks])
    statistic = share_statistic(blocks, weighted, variable_of * groups.size + group_of)

    levels: dict[str, list[Level | None]] = {name: [None] * len(group_of) for name in names}
    for number, (name, factor) in enumerate(zip(names, factors, strict=True)):
        for position, row in enumerate(np.flatnonzero(variable_of == number)):
            levels[name][row] = factor.levels[name][position // groups.size]
    levels |= {name: [keys[group] for group in group_of] for name, keys in groups.levels.items()}
    counts = np.concatenate([cell_sums(block) for block in blocks]).astype(int)
    rows = Rows([names[number] for number in variable_of], levels, groups, group_of, counts)
    layout = {"terms": False, "decimals": 2 if percent else 4}
    return Estimand("Percent" if percent else "Proportion", sample, statistic, rows, layout=layout)


@estimator
@makes("table")
def tabulate(
    design: Design,
    row: str,
    column: str | None = None,
    *,
    share: str = "cell",
    percent: bool = False,
    over: Names = (),
    missing: bool = False,
    level: float = 95,
    deff: bool = False,
    tests: Names = "pearson",
) -> Result:
    """A table of ``cell``, ``row`` or ``column`` proportions, or of the weighted ``count``.

    ``row`` and ``column`` are its variables, and ``share`` says which of these it holds. ``design``,
    ``over``, ``percent``, ``missing``, ``level`` and ``deff`` are as in `proportion`. A two-way table has its
    margins in ``totals``, and the Rao-Scott test of independence in ``stats``; with ``over``, or more
    ``tests`` (``pearson``, ``lr``, ``wald``), the tests are in ``parts``.
    """
    names, by = (row,) if column is None else (row, column), names_of(over)
    _require_distinct([*names, *by])
    if share not in SHARES:
        raise unknown("kind of share", share, SHARES)
    if share in ("row", "column") and column is None:
        raise ShareError(
            f"{share} proportions need two variables", "Add one, or leave the option out.", share
        )
    if share == "count" and percent:
        raise ShareError("counts cannot be percentages", "Leave out count or percent.", "percent")
    sample = select(design, () if missing else names, by, missing=missing)
    factors = [Groups.of(design.data, [name], sample.rows) for name in names]
    base = {"row": factors[:1], "column": factors[1:]}.get(share, [])
    whole = Table(sample, factors)

    def table(shown: list[Groups]) -> Result:
        within = [factor for factor in base if factor in shown]
        return _table(whole, shown, within, names[-1], share == "count", percent, level, deff)

    what = {"count": "Weighted counts"}.get(
        share, f"{share.title()} {'percentages' if percent else 'proportions'}"
    )
    result = replace(table(factors), title=f"{what}: {' by '.join(names)}")
    show = ("estimate", "se", "ci_low", "ci_high", *(("deff",) if deff else ()))
    result = result.shown(show=show, terms=False, decimals=0 if share == "count" else 2 if percent else 4)
    if column is None:
        return replace(result, totals=concatenate([table([])], like=result))
    totals = concatenate([table(factors[:1]), table(factors[1:]), table([])], like=result)
    result = replace(result, totals=totals).shown(across=column)
    return with_tests(result, whole, names_of(tests)) if tests else result


def _table(
    whole: Table,
    factors: list[Groups],
    within: list[Groups],
    term: str,
    count: bool,
    percent: bool,
    level: float,
    deff: bool,
) -> Result:
    """The cells of the sample's groups crossed with ``factors``, as shares of the groups and ``within``."""
    sample, axes = whole.sample, [whole.sample.groups, *factors]
    summed = tuple(axis for axis, factor in enumerate(whole.factors, 1) if factor not in factors)
    counts, n = (cells.sum(axis=summed).ravel() for cells in (whole.counts, whole.n))
    position = np.unravel_index(np.arange(len(n)), [axis.size for axis in axes])
    levels = {
        name: [keys[i] for i in index]
        for axis, index in zip(axes, position, strict=True)
        for name, keys in axis.levels.items()
    }
    bases, base_of = sample.groups, position[0]
    for factor in within:
        joined = Block(*crossed([bases, factor]))
        assert joined.codes is not None
        base_of = base_of * factor.size + position[axes.index(factor)]
        names = (*bases.names, *factor.names)
        first = np.unique(base_of, return_index=True)[1]
        bases = Groups.named(
            bases.data, joined.codes, {name: [levels[name][i] for i in first] for name in names}
        )
    if count:
        statistic = count_statistic([whole.cells], np.where(bases.counts[base_of] > 0, counts, np.nan))
    else:
        statistic = share_statistic([whole.cells], counts, base_of)
    if summed:
        margin = np.expand_dims(np.arange(len(n)).reshape([axis.size for axis in axes]), summed)
        sums = np.broadcast_to(margin, whole.shape).ravel()
        statistic = on_cells(statistic, whole.cells, np.arange(len(sums)), sums)
    rows, scale = Rows([term] * len(n), levels, bases, base_of, n), 100 if percent else 1
    result = report(
        "",
        sample,
        statistic,
        rows,
        level=level,
        deff=deff,
        proportions=not count,
        scale=scale,
        scores=whole.scores,
    )
    cv = divide(result.values["se"], result.values["estimate"])
    cv *= scale if sample.design.conventions.cv_in_percent else 1
    return replace(result, values={**result.values, "cv": cv})


def _require_distinct(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ShareError(f"{name} is given twice", "Name each variable once.", name)
