"""Calibration distances (Deville and Särndal 1992), each as its function F and the derivative of F.

The new weight is ``d·F(v)`` with ``v = x'λ``. Each derivative is written in terms of F, which is at hand.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats

Function = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class Distance:
    ratio: Function
    """F, from v and the bounds L and U. It is infinite where v is beyond its domain."""
    slope: Function
    """F', from F, L and U."""
    range: tuple[float, float] | None = None
    """The ratios that it can reach; None where the user gives bounds."""


def _logit(v: Floats, low: Floats, high: Floats) -> Floats:
    """``L + (U − L) / (1 + (U − 1)/(1 − L)·exp(−Av))``, which tends to L where the exponential overflows."""
    work = v * (-(high - low) / ((1 - low) * (high - 1)))
    np.exp(np.clip(work, -600, 600, out=work), out=work)
    work *= (high - 1) / (1 - low)
    work += 1
    np.divide(high - low, work, out=work)
    work += low
    return work


DISTANCES = {
    "logit": Distance(_logit, lambda f, low, high: (f - low) * (high - f) / ((1 - low) * (high - 1))),
    "linear": Distance(lambda v, *_: 1 + v, lambda f, *_: np.ones_like(f), (-np.inf, np.inf)),
    "truncated": Distance(
        lambda v, low, high: np.clip(1 + v, low, high), lambda f, low, high: ((f > low) & (f < high)) * 1.0
    ),
    "raking": Distance(lambda v, *_: np.exp(v), lambda f, *_: f, (0, np.inf)),
    "truncated raking": Distance(
        lambda v, low, high: np.clip(np.exp(np.minimum(v, 600)), low, high),
        lambda f, low, high: ((f > low) & (f < high)) * f,
    ),
    "hellinger": Distance(lambda v, *_: 1 / np.maximum(1 - v / 2, 0) ** 2, lambda f, *_: f**1.5, (0, np.inf)),
    "entropy": Distance(lambda v, *_: 1 / np.maximum(1 - v, 0), lambda f, *_: f**2, (0, np.inf)),
}
