"""Standard errors for any statistic, by computing it again on each replicate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.intervals import t_probability
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.result.result import Call, Result

_RETURNS = "Return a number, a sequence, dictionary or Series of numbers, or a Result."


@dataclass(frozen=True, eq=False)
class OfEstimates:
    """A statistic that is some expressions in an estimator's estimates, so that R can repeat it."""

    compute: Callable[[Design], Any]
    call: Call
    expressions: Mapping[str, str]
    scalars: Mapping[str, float]

    def __call__(self, design: Design) -> Any:
        return self.compute(design)


@estimator
def with_replicates(
    design: Design, statistic: Callable[[Design], Any], *, level: float = 95, parallel: bool = False
) -> Result:
    """Any function of a design, with the variance ``Σ c_r (θ_r − θ̄)²`` over the design's replicates.

    ``statistic`` gets a design under the full weights, and then under each replicate's, after every
    calibration. It may call an estimator, or use ``design.weights``, which are zero outside the domain. It
    returns a number, a sequence, dictionary or Series of numbers, or a Result. ``level`` is that of the
    intervals. With ``parallel``, a costly statistic is computed in worker processes.
    """
    sample = select(design, [])
    if sample.design.replicates is None:
        remedy = 'Build some first with `replicate`; in Python, replicate(design, "bootstrap").'
        raise ShareError("the design has no replicates", remedy)
    full = _named(statistic(sample.design.reweighted(sample.design.weights)))

    def evaluate(weights: Floats) -> Floats:
        own = _named(statistic(sample.design.reweighted(weights)))
        return np.array([own.get(name, np.nan) for name in full])

    estimates = Statistic(np.array([*full.values()]), [], evaluate=evaluate, parallel=parallel)
    result = report(
        "Replicated statistics", sample, estimates, Rows.by_group(list(full), sample.groups), level=level
    )
    values = dict(result.values)
    t = divide(values["estimate"], values["se"])
    values |= {"t": t, "p": t_probability(t, values["df"])}
    if fixed := [name for name, se in zip(full, values["se"], strict=True) if se == 0]:
        result = result.noting(f"The same in every replicate: {listing(fixed, 5)}. Does it use the weights?")
    return replace(result, values=values).shown(show=("estimate", "se", "t", "p", "ci_low", "ci_high"))


def _named(value: Any) -> dict[str, float]:
    """What a statistic returned, by name."""
    if isinstance(value, Result):
        names = value.joint.names if value.joint and len(value.joint.names) == len(value) else value.terms
        pairs = list(zip(names, value.values.get("estimate", ()), strict=False))
    elif isinstance(value, Mapping | pd.Series):
        pairs = [(str(name), number) for name, number in value.items()]
    elif np.ndim(value) == 0:
        pairs = [("statistic", value)]
    else:
        pairs = [(f"statistic{number}", each) for number, each in enumerate(np.ravel(value), 1)]
    try:
        named = {name: float(number) for name, number in pairs}
    except (TypeError, ValueError):
        raise ShareError("the statistic returned something that is not a number", _RETURNS) from None
    if not named or len(named) < len(pairs):
        raise ShareError("the statistic returned no number, or several of one name", _RETURNS)
    return named
