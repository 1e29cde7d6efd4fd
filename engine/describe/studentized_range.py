"""The range of k normal means over an estimate of their standard error, which Tukey's comparisons rest on.

It is integrated here as an upper tail, because one minus the distribution function loses small p-values.
"""

import numpy as np


def range_probability(q: float, k: int, df: float) -> float:
    """``P(Q > q) = E[k ∫ φ(z)·(Φ(z)^(k−1) − (Φ(z) − Φ(z − q·s))^(k−1)) dz]``, where ``s² = χ²/df``.

    Both integrals are by the trapezoid rule round the peak of the integrand, the outer one over log s.
    """
    from scipy.special import gammaln, ndtr

    if not (q >= 0 and df > 0):
        return np.nan
    reach = 9 / np.sqrt(2 * df)
    log_s = np.log(df / (df + q**2 / 2)) / 2 + np.linspace(-reach - 32 / df, reach, 400)
    half = df / 2 * np.exp(2 * log_s)
    density = 2 * np.exp(df / 2 * np.log(half) - half - gammaln(df / 2))
    gap = q * np.exp(log_s)[:, None]
    z = gap / 2 + np.linspace(-10, 10, 161)
    with np.errstate(divide="ignore"):
        outside = -np.expm1((k - 1) * np.log1p(-np.minimum(ndtr(z - gap) / ndtr(z), 1)))
    tails = k * np.trapezoid(np.exp(-(z**2) / 2) * ndtr(z) ** (k - 1) * outside, z) / np.sqrt(2 * np.pi)
    return min(float(np.trapezoid(density * tails, log_s)), 1.0)


def critical_range(level: float, k: int, df: float) -> float:
    """The q that ``level`` percent of ranges stay below."""
    from scipy.optimize import brentq

    if not df >= 1:
        return np.nan
    return float(brentq(lambda q: range_probability(q, k, df) - 1 + level / 100, 0, 1e6, xtol=1e-12))
