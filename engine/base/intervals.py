"""Confidence intervals and tail probabilities, with t and F on the design's degrees of freedom."""

from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError


def critical_value(level: float, df: Any) -> Floats:
    """The two-sided t quantile: normal for infinite ``df``, and missing for none."""
    from scipy.special import stdtrit

    if not 10 <= level <= 99.99:
        raise ShareError(f"the confidence level is {level:g}", "Give a percentage from 10 to 99.99.", "level")
    distinct, position = np.unique(np.asarray(df, dtype=float), return_inverse=True)
    return stdtrit(np.where(distinct > 0, distinct, np.nan), 0.5 + level / 200)[position]


def t_interval(estimate: Floats, se: Floats, df: Any, level: float) -> tuple[Floats, Floats]:
    """``estimate ± t·se``."""
    margin = critical_value(level, df) * se
    return estimate - margin, estimate + margin


def logit_interval(p: Floats, se: Floats, df: Any, level: float) -> tuple[Floats, Floats]:
    """The t interval of ``logit p``, carried back. It is missing for a proportion of 0 or 1."""
    from scipy.special import expit, logit

    inner = np.where((p > 0) & (p < 1), p, np.nan)
    low, high = t_interval(logit(inner), divide(se, inner * (1 - inner)), df, level)
    return expit(low), expit(high)


def t_probability(t: Any, df: Any) -> Floats:
    """The two-sided p-value of a t statistic."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(t))


def f_probability(f: float, df1: float, df2: float) -> float:
    """The upper tail of F, or of χ²/df1 where ``df2`` is infinite."""
    from scipy.special import chdtrc, fdtrc

    return float(chdtrc(df1, f * df1) if np.isinf(df2) else fdtrc(df1, df2, f))
