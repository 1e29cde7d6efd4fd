"""Odds ratios, relative risks and risk differences of a 2×2 table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.cells import cell_sums, crossed
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Block, Statistic, matrix_of
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.result.result import Result
from sharestat.engine.result.wald import tested_layout, tested_rows

MEASURES = {"oddsratio": "Odds ratio", "relrisk": "Relative risk", "riskdiff": "Risk difference"}
_MEASURE_OF = ("oddsratio", "relrisk", "relrisk", "riskdiff", "riskdiff")
_COLUMN_OF = (None, 0, 1, 0, 1)


@estimator
def risks(
    design: Design,
    row: str,
    column: str,
    *,
    measures: str | Sequence[str] = tuple(MEASURES),
    over: str | Sequence[str] = (),
    level: float = 95,
) -> Result:
    """The first row of a 2×2 table against the second, as SPSS's CSTABULATE compares them.

    The relative risk and the risk difference are given for each column. Ratios are tested, and get their
    intervals at ``level``, on the log scale. ``measures`` chooses among ``oddsratio``, ``relrisk`` and
    ``riskdiff``, and ``over`` forms groups.
    """
    wanted, by = names_of(measures), names_of(over)
    for measure in wanted or ("",):
        if measure not in MEASURES:
            raise unknown("measure", measure, MEASURES)
    if len({row, column, *by}) < len(by) + 2:
        raise ShareError("a variable is given twice", "Name each variable once.")
    sample = select(design, [row, column], by)
    groups, factors = sample.groups, [Groups.of(design.data, [name], sample.rows) for name in (row, column)]
    for name, factor in zip((row, column), factors, strict=True):
        if factor.size != 2:
            cause = f"odds ratios and risks need a 2×2 table, and {name} has {factor.size:,} levels"
            raise ShareError(cause, "Recode it to two, or use `logistic`.", name)
    chosen = [position for position, measure in enumerate(_MEASURE_OF) if measure in wanted]
    cells = Block(*crossed([groups, *factors]))

    def from_totals(totals: Floats) -> Floats:
        return _measures(totals.reshape(len(totals), -1, 4))[0][..., chosen].reshape(len(totals), -1)

    counts = cell_sums(cells, sample.design.weights).reshape(-1, 4)
    estimate, slopes = (own[:, chosen] for own in _measures(counts))
    group, own, cell = (axis.ravel() for axis in np.indices(slopes.shape))
    jacobian = matrix_of(
        slopes.ravel(), group * 4 + cell, group * len(chosen) + own, (cells.size, estimate.size)
    )
    statistic = Statistic(estimate.ravel(), [cells], jacobian, from_totals=from_totals)

    group_of, kinds = np.repeat(np.arange(groups.size), len(chosen)), chosen * groups.size
    outcomes = [None if (at := _COLUMN_OF[kind]) is None else factors[1].levels[column][at] for kind in kinds]
    levels = {column: outcomes} | {name: [keys[i] for i in group_of] for name, keys in groups.levels.items()}
    rows = Rows(
        [MEASURES[_MEASURE_OF[kind]] for kind in kinds], levels, groups, group_of, groups.counts[group_of]
    )
    first, second = map(design.data[row].describe, factors[0].levels[row])
    empty = listing(map(groups.describe, np.flatnonzero(np.isnan(estimate).any(axis=1))), 5)
    notes = [f"Some measures are undefined, as a cell is empty: {empty}."] if empty else []
    table = report(
        f"Risks of {column}: {row} = {first} against {second}",
        sample,
        statistic,
        rows,
        level=level,
        notes=notes,
    )
    logged = np.array([_MEASURE_OF[kind] != "riskdiff" for kind in kinds])
    values = tested_rows(statistic.estimate, table.values["se"], table.values["df"], level, logged) | {
        "n": rows.n
    }
    layout, scale = (
        tested_layout(values, "Estimate", sample.df, level),
        np.where(logged, "log", "linear").tolist(),
    )
    return replace(table, values=values, layout=layout, scale=scale, joint=None)


def _measures(counts: Floats) -> tuple[Floats, Floats]:
    """The log odds ratio, both log relative risks and both differences; and their gradients."""
    a, b, c, d = np.moveaxis(counts, -1, 0)
    upper, lower = a + b, c + d
    with np.errstate(all="ignore"):
        difference = a / upper - c / lower
        ratios = np.log([a * d / (b * c), a * lower / (c * upper), b * lower / (d * upper)])
        shift = np.array([b / upper**2, -a / upper**2, -d / lower**2, c / lower**2])
        slopes = [
            [1 / a, -1 / b, -1 / c, 1 / d],
            [1 / a - 1 / upper, -1 / upper, 1 / lower - 1 / c, 1 / lower],
            [-1 / upper, 1 / b - 1 / upper, 1 / lower, 1 / lower - 1 / d],
            shift,
            -shift,
        ]
    values = np.moveaxis(np.array([*ratios, difference, -difference]), 0, -1)
    known = np.isfinite(values)
    return np.where(known, values, np.nan), np.where(
        known[..., None], np.moveaxis(np.array(slopes), (0, 1), (-2, -1)), 0.0
    )
