"""Single values of t, F and χ². Importing scipy for them takes longer than most estimates."""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import count, islice
from statistics import NormalDist

_TINY, _EPSILON = 1e-300, 1e-16
_STIRLING = 20
"""From here on, four terms of Stirling's series give ln Γ to the last digit."""
_NEARLY_NORMAL = 2_000


def f_tail(f: float, df1: float, df2: float) -> float:
    """P(F > f); for an infinite ``df2``, that of χ²/df1."""
    if not (f >= 0 and 0 < df1 < math.inf and df2 > 0):
        return math.nan
    if f in (0, math.inf):
        return float(f == 0)
    if df2 == math.inf:
        return _gamma_tail(df1 / 2, f * df1 / 2)
    return _beta_below(df2 / 2, df1 / 2, f * df1 / df2)


@lru_cache(maxsize=4096)
def t_point(tails: float, df: float) -> float:
    """The t with a two-sided probability of ``tails`` beyond it."""
    if not df > 0:
        return math.nan
    z = -NormalDist().inv_cdf(tails / 2)
    if df >= _NEARLY_NORMAL:  # Fisher's expansion in 1/df
        terms = (
            (z**2 + 1) / 4,
            (5 * z**4 + 16 * z**2 + 3) / 96,
            (3 * z**6 + 19 * z**4 + 17 * z**2 - 15) / 384,
            (79 * z**8 + 776 * z**6 + 1482 * z**4 - 1920 * z**2 - 945) / 92160,
        )
        return z * (1 + sum(term / df**power for power, term in enumerate(terms, 1)))
    t, log_beta = z, _log_beta(df / 2, 0.5)
    for _ in range(100):  # Newton's method on the logarithms, in which the tail is nearly straight
        tail = f_tail(t * t, 1, df)
        density = math.exp(-(df + 1) / 2 * math.log1p(t * t / df) - log_beta) / math.sqrt(df)
        step = math.log(tail / tails) * tail / (2 * t * density)
        t *= math.exp(step)
        if abs(step) < 1e-10:
            break
    return t


def _beta_below(a: float, b: float, odds: float) -> float:
    """The incomplete beta function at ``x = 1/(1 + odds)``, by its continued fraction."""
    x, rest = 1 / (1 + odds), odds / (1 + odds)
    front = math.exp(-a * math.log1p(odds) + b * math.log(max(rest, _TINY)) - _log_beta(a, b))
    if x < (a + 1) / (a + b + 2):
        return front * _beta_fraction(a, b, x) / a
    return 1 - front * _beta_fraction(b, a, rest) / b


def _beta_fraction(a: float, b: float, x: float) -> float:
    def numerator(n: int) -> float:
        m = n // 2
        if n % 2:
            return -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        return m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))

    return 1 / _fraction(1.0, ((numerator(n), 1.0) for n in count(1)))


def _gamma_tail(a: float, x: float) -> float:
    """The upper incomplete gamma function: by its series below the mean, and its continued fraction above."""
    front = math.exp(a * math.log(max(x, _TINY)) - x - math.lgamma(a))
    if x >= a + 1:
        return front / _fraction(x + 1 - a, ((n * (a - n), x + 2 * n + 1 - a) for n in count(1)))
    total = term = 1 / a
    while term > _EPSILON * total:
        a += 1
        term *= x / a
        total += term
    return 1 - front * total


def _fraction(start: float, terms: Iterable[tuple[float, float]]) -> float:
    """``start + a₁/(b₁ + a₂/(b₂ + …))``, by Lentz's method. It ends when two terms running change nothing."""
    value, above, below, settled = start, start, 0.0, False
    for numerator, denominator in islice(terms, 100_000):
        below = 1 / ((denominator + numerator * below) or _TINY)
        above = (denominator + numerator / above) or _TINY
        value *= above * below
        if (still := abs(above * below - 1) < 4 * _EPSILON) and settled:
            break
        settled = still
    return value


def _log_beta(a: float, b: float) -> float:
    """Where one argument is large, two of the three ln Γ nearly cancel, and are subtracted by hand."""
    small, large = sorted((a, b))
    if large < _STIRLING:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)

    def remainder(x: float) -> float:
        return 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5) - 1 / (1680 * x**7)

    growth = (large - 0.5) * math.log1p(small / large) + small * (math.log(large + small) - 1)
    return math.lgamma(small) - growth + remainder(large) - remainder(large + small)
