"""Confidence intervals and tail probabilities, with t and F on the design's degrees of freedom."""

from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.tails import f_tail, t_point

_MANY = 500
"""Beyond this many values, scipy is worth its import."""
_HUGE_DF = 1e6
"""Beyond these degrees of freedom, our continued fraction loses digits."""


def critical_value(level: float, df: Any) -> Floats:
    """The two-sided t quantile: normal for infinite ``df``, and missing for none."""
    if not 10 <= level <= 99.99:
        raise ShareError(f"the confidence level is {level:g}", "Give a percentage from 10 to 99.99.", "level")
    distinct, position = np.unique(np.asarray(df, dtype=float), return_inverse=True)
    if len(distinct) <= _MANY:
        return np.array([t_point((100 - level) / 100, one) for one in distinct.tolist()])[position]
    from scipy.special import stdtrit

    return stdtrit(np.where(distinct > 0, distinct, np.nan), 0.5 + level / 200)[position]


def t_interval(estimate: Floats, se: Floats, df: Any, level: float) -> tuple[Floats, Floats]:
    """``estimate ± t·se``."""
    margin = critical_value(level, df) * se
    return estimate - margin, estimate + margin


def logit_interval(p: Floats, se: Floats, df: Any, level: float) -> tuple[Floats, Floats]:
    """The t interval of ``logit p``, carried back. It is missing for a proportion of 0 or 1."""
    inner = np.where((p > 0) & (p < 1), p, np.nan)
    ends = t_interval(np.log(inner / (1 - inner)), divide(se, inner * (1 - inner)), df, level)
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-ends[0])), 1 / (1 + np.exp(-ends[1]))


def t_probability(t: Any, df: Any) -> Floats:
    """The two-sided p-value of a t statistic."""
    if (pairs := np.broadcast(t, df)).size <= _MANY:
        tails = [f_probability(float(value) * float(value), 1, float(own)) for value, own in pairs]
        return np.reshape(tails, pairs.shape)[()]
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(t))


def f_probability(f: float, df1: float, df2: float) -> float:
    """The upper tail of F, or of χ²/df1 where ``df2`` is infinite."""
    if not _HUGE_DF < df2 < np.inf:
        return f_tail(float(f), float(df1), float(df2))
    from scipy.special import fdtrc

    return float(fdtrc(df1, df2, f))
