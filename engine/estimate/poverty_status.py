"""Who is below the poverty threshold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import require_design
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.income_indicators import Thresholds
from sharestat.engine.estimate.incomes import Incomes, percentages
from sharestat.engine.estimate.means import Names


def poverty_status(
    design: Design,
    income: str,
    *,
    by: Names = (),
    percent: float = 60,
    line: float | None = None,
    rule: str = "average",
    reference: str | None = None,
    anchor: tuple[str, Level] | None = None,
    prices: str | None = None,
) -> pd.Series:
    """1 where ``income`` is below the threshold, 0 elsewhere in the sample of ``design``, else missing.

    ``by``, ``percent``, ``line``, ``rule``, ``reference``, ``anchor`` and ``prices`` set the threshold as in
    `poverty`. Each imputation has its own.
    """
    require_design(design, "poverty_status")
    if stacked := design.plan.imputations:
        design, by = design.with_plan(imputations=None, replicates=None), (stacked.variable, *names_of(by))
    incomes = Incomes.of(design, income, by, (), line, rule, reference, anchor, prices)
    whole = incomes.whole_ranking.under(incomes.sample.design.weights)
    lines = Thresholds(whole, percentages(percent, line)[0], line, incomes.rule).value
    return pd.Series(
        _below(incomes.values, incomes.sample.groups.spread(lines)), design.data.index, name="poor"
    )


def below_threshold(data: Dataset, income: str, weights: Floats, by: Sequence[str]) -> Floats:
    """The same at 60% of the median, also for rows that have no weight."""
    y, groups = data.numeric(income), Groups.of(data, by, data.complete(by))
    ranking = Ranking(y, groups.only(~np.isnan(y) & ~np.isnan(weights) & (weights != 0)))
    return _below(y, groups.spread(Thresholds(ranking.under(weights), 60, None, "average").value))


def _below(incomes: Floats, thresholds: Floats) -> Floats:
    return np.where(np.isnan(incomes) | np.isnan(thresholds), np.nan, incomes < thresholds)
