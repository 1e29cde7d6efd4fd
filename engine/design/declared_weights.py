"""The weights that a plan declares: a variable, one over some probabilities or the sampling rates."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.plan import Plan
from sharestat.engine.design.structure import stage_codes


def inverse_probabilities(data: Dataset, plan: Plan, inside: Bools) -> Floats:
    """One over the product of the plan's probabilities; 1 if it has none."""
    weights = np.ones(len(data))
    for name in plan.prob:
        prob = data.numeric(name)
        remedy = "A sampled row has a positive probability; declare a weight with weight() instead."
        refuse_rows(inside & (prob <= 0), f"the probability {name} is not positive", remedy, name)
        weights = weights / np.where(prob > 0, prob, np.nan)
    return weights


def inverse_rates(data: Dataset, plan: Plan, inside: Bools) -> Floats:
    """One over the product of the stages' sampling rates. A stage without an fpc counts as 1."""
    stages, weights = list(plan.stages), np.ones(len(data))
    if stacked := plan.imputations:
        stages[0] = replace(stages[0], strata=(stacked.variable, *stages[0].strata))
    if not (inside := inside & data.complete(name for stage in stages for name in stage.ids)).any():
        return weights
    for stage, codes in zip(stages, stage_codes(data, stages, inside), strict=True):
        if stage.fpc:
            rate = np.where(inside, codes.unit_rate[codes.unit], 1.0)
            refuse_rows(
                rate == 0, f"the fpc {stage.fpc} is zero", "Declare a weight with weight().", stage.fpc
            )
            weights /= rate
    return weights


def refuse_rows(rows: Bools, problem: str, remedy: str, name: str) -> None:
    """Refuse a variable if any row has the problem, and name the first such rows."""
    if rows.any():
        where = np.flatnonzero(rows) + 1
        raise ShareError(f"{problem} in {counted(len(where), 'row')} ({listing(where, 5)})", remedy, name)
