"""P-values and intervals that allow for comparing all pairs of several means."""

from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.intervals import critical_value, t_probability
from sharestat.engine.describe.samples import adjusted

_INFINITE = 1e9
"""From so many degrees of freedom on, an estimated variance counts as known."""


def simultaneous(method: str, t: Floats, k: Any, df: Any, level: float) -> tuple[Floats, Floats]:
    """The p-values of ``t``, each among all pairs of ``k`` means, and the critical values of t at ``level``.

    ``method`` is ``lsd`` for no adjustment, ``bonferroni``, ``sidak``, ``scheffe`` or ``tukey``.
    """
    from scipy.special import chdtrc, chdtri, fdtrc, fdtri, stdtrit

    t, k, df = np.broadcast_arrays(t, k, df)
    p, plain = t_probability(t, df), critical_value(level, df)
    alpha, pairs = 1 - level / 100, k * (k - 1) / 2
    if method == "lsd":
        return p, plain
    if method == "scheffe":
        known = np.isinf(df)
        squares = np.where(known, chdtri(k - 1, alpha), (k - 1) * fdtri(k - 1, df, 1 - alpha))
        return np.where(known, chdtrc(k - 1, t**2), fdtrc(k - 1, df, t**2 / (k - 1))), np.sqrt(squares)
    if method == "tukey":
        families = list(zip(k.tolist(), df.tolist(), strict=True))
        critical = {family: critical_range(level, *family) / 2**0.5 for family in set(families)}
        tails = [
            range_probability(abs(own) * 2**0.5, *family) for own, family in zip(t, families, strict=True)
        ]
        return np.array(tails), np.array([critical[family] for family in families])
    each = -np.expm1(np.log1p(-alpha) / pairs) if method == "sidak" else alpha / pairs
    return adjusted(p, pairs, method), -stdtrit(df, each / 2)


def range_probability(q: float, k: int, df: float) -> float:
    """``P(Q > q) = E[k ∫ φ(z)·(Φ(z)^(k−1) − (Φ(z) − Φ(z − q·s))^(k−1)) dz]``, where ``s² = χ²/df``.

    That is the tail of the range of k normal means over their estimated standard error. One minus the
    distribution function would lose small p-values. Both integrals are by the trapezoid rule round the peak
    of the integrand, the outer one over log s.
    """
    from scipy.special import gammaln

    if not (q >= 0 and df > 0):
        return np.nan
    if df >= _INFINITE:
        return min(float(_normal_range(np.array([q]), k)[0]), 1.0)
    reach = 9 / np.sqrt(2 * df)
    log_s = np.log(df / (df + q**2 / 2)) / 2 + np.linspace(-reach - 32 / df, reach, 400)
    half = df / 2 * np.exp(2 * log_s)
    density = 2 * np.exp(df / 2 * np.log(half) - half - gammaln(df / 2))
    return min(float(np.trapezoid(density * _normal_range(q * np.exp(log_s), k), log_s)), 1.0)


def _normal_range(gaps: Floats, k: int) -> Floats:
    """The chance that the range of k standard normal values exceeds each of ``gaps``."""
    from scipy.special import ndtr

    z = gaps[:, None] / 2 + np.linspace(-10, 10, 161)
    with np.errstate(divide="ignore"):
        outside = -np.expm1((k - 1) * np.log1p(-np.minimum(ndtr(z - gaps[:, None]) / ndtr(z), 1)))
    return k * np.trapezoid(np.exp(-(z**2) / 2) * ndtr(z) ** (k - 1) * outside, z) / np.sqrt(2 * np.pi)


def critical_range(level: float, k: int, df: float) -> float:
    """The q that ``level`` percent of ranges stay below."""
    from scipy.optimize import brentq

    if not df >= 1:
        return np.nan
    return float(brentq(lambda q: range_probability(q, k, df) - 1 + level / 100, 0, 1e6, xtol=1e-12))
