"""Intervals under the design for proportions near, or at, 0 and 1."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import divide
from sharestat.engine.base.intervals import critical_value
from sharestat.engine.describe.binomial import METHODS, Method, binomial_interval, end_notes, indicator
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.estimate.means import ratio_statistic
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.result.result import Result


@estimator
def binomial_proportion(
    design: Design, variable: str, *, method: Method = "exact", level: float = 95
) -> Result:
    """The proportion of ones in ``variable`` under ``design``, with Korn and Graubard's interval.

    That is the binomial interval of ``method`` at ``level`` on the effective sample size
    ``p(1 − p)/se² · (z/t)²``. At 0 and 1 there is no variance to go by, and Kish's ``(Σw)²/Σw²`` takes the
    place of the first factor.
    """
    sample = select(design, [variable])
    indicator(design.data, variable, sample.rows)
    statistic = ratio_statistic(sample, [(sample.values(variable), None)])
    table = report(
        "", sample, statistic, Rows.by_group([variable], sample.groups), level=level, proportions=True
    )
    w, ones = sample.design.weights[sample.rows], sample.values(variable)[sample.rows]
    at_end = ones[w != 0].min() == ones[w != 0].max()
    p, se = ones[w != 0][:1] if at_end else table.values["estimate"], table.values["se"]
    size = w.sum() ** 2 / (w @ w) if at_end else divide(p * (1 - p), se**2)
    size *= (critical_value(level, [np.inf]) / critical_value(level, table.values["df"])) ** 2
    with np.errstate(invalid="ignore"):
        low, high = binomial_interval(method, p, size, level)
    notes = end_notes(method, p, level)
    if at_end:
        notes.append("That interval allows for the weights, but cannot for the clusters.")
    return replace(
        table,
        title=f"Proportion, with a {METHODS[method]} interval on the effective sample size",
        values={**table.values, "estimate": p, "ci_low": low, "ci_high": high},
        notes=(*sample.notes, *notes) if at_end else table.notes,
        layout=replace(table.layout, decimals=5, all_decimals=True),
        joint=None,
    )
