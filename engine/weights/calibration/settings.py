"""What a calibration was asked to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.weights.calibration.distances import DISTANCES, Distance
from sharestat.engine.weights.calibration.terms import Term

GRID_LOWER = tuple(step / 20 for step in range(20))
GRID_UPPER = (
    1.05,
    1.1,
    1.15,
    1.2,
    1.3,
    1.4,
    1.5,
    1.6,
    1.7,
    1.8,
    2,
    2.25,
    2.5,
    2.75,
    3,
    3.5,
    4,
    5,
    6,
    8,
    10,
    20,
)
Method: TypeAlias = Literal[
    "logit", "linear", "truncated", "raking", "truncated raking", "hellinger", "entropy"
]
LimitUnit: TypeAlias = Literal["weight", "mean", "median", "percentile"]
LIMIT_UNITS: tuple[str, ...] = get_args(LimitUnit)
_MOST_PAIRS = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    terms: tuple[Term, ...]
    pairs: Floats
    """The bounds (L, U) to try, narrowest first. A distance without bounds has its range here."""
    method: Method
    kind: Literal["calibrate", "trim", "declared"] = "calibrate"
    by: tuple[str, ...] = ()
    household: str | None = None
    all_members: bool = False
    scale: bool = False
    limits: tuple[float | None, float | None] | None = None
    limit_unit: LimitUnit = "weight"
    merge: int = 0
    partial: bool = False
    reconcile: bool = False
    keeps_margins: bool = False
    """Whether trimming keeps the margins of the calibration before it."""

    @property
    def distance(self) -> Distance:
        return DISTANCES[self.method]

    @property
    def bounded(self) -> bool:
        return self.distance.range is None


def cut_off(method: Method, bounds: Any, lower: Sequence[float], upper: Sequence[float]) -> Method:
    """The method, or if it is given bounds, the one that cuts its ratios off at them."""
    bounded = bounds is not None or np.size(lower) or np.size(upper)
    cut: dict[Method, Method] = {"linear": "truncated", "raking": "truncated raking"}
    return cut.get(method, method) if bounded else method


def bound_pairs(
    method: str, bounds: Any, lower: Sequence[float], upper: Sequence[float]
) -> tuple[Floats, bool]:
    """The pairs to try, and whether they are the standard grid."""
    if method not in DISTANCES:
        raise unknown("method", str(method), DISTANCES)
    lows, highs = _numbers(lower, "lower"), _numbers(upper, "upper")
    listed = bool(len(lows) or len(highs))
    if (reach := DISTANCES[method].range) is not None:
        if bounds is not None or listed:
            remedy = "Use method(logit) or method(truncated) for bounds, or leave them out."
            raise ShareError(f"method({method}) takes no bounds", remedy, "method")
        return np.array([reach], dtype=float), False
    if bounds is not None and listed:
        raise ShareError("bounds() cannot be combined with lower() or upper()", "Give one of them.", "bounds")
    standard = not listed and (bounds is None or (isinstance(bounds, str) and bounds == "grid"))
    if not standard and not listed:
        if len(both := _numbers(bounds, "bounds")) != 2:
            raise ShareError(
                "bounds() takes two numbers, or grid", "Write, for example, bounds(0.5 2).", "bounds"
            )
        lows, highs = both[:1], both[1:]
    lows, highs = np.unique(lows if len(lows) else GRID_LOWER), np.unique(highs if len(highs) else GRID_UPPER)
    if lows.max() >= highs.min():
        cause = f"the lower bound {lows.max():g} is not below the upper bound {highs.min():g}"
        raise ShareError(cause, "Give the smaller first, as in bounds(0.5 2).", "bounds")
    if method == "logit" and not lows.max() < 1 < highs.min():
        raise ShareError(
            f"logit bounds must lie on either side of 1, and {lows.max():g} and {highs.min():g} do not",
            "They limit the ratio of new to old weight. Add scale to centre the ratios on 1, "
            "or use limits() to bound the weights themselves.",
            "bounds",
        )
    if len(lows) * len(highs) > _MOST_PAIRS:
        raise ShareError(f"the grid has more than {_MOST_PAIRS:,} pairs", "Take larger steps.", "lower")
    return np.array([(low, high) for high in highs for low in lows[::-1]]), standard


def checked_limits(limits: Any, unit: str) -> tuple[float | None, float | None] | None:
    """The minimum and maximum weight; None for no limit."""
    if unit not in LIMIT_UNITS:
        raise unknown("unit of the limits", str(unit), LIMIT_UNITS)
    if limits is None:
        return None
    if np.ndim(limits) != 1 or len(limits) != 2:
        raise ShareError("limits() takes two numbers", "Write limits(100 9000), or limits(. 9000).", "limits")
    low, high = (None if end is None or end != end else float(_numbers(end, "limits")[0]) for end in limits)
    if low is None and high is None:
        raise ShareError("no limit on the weights is given", "Give a lower limit, an upper one or both.")
    if (low or 0) < 0 or (high is not None and high <= (low or 0)):
        raise ShareError("the limits are negative or out of order", "Give 0 ≤ lower < upper.")
    if unit == "percentile" and max(low or 0, high or 0) > 100:
        raise ShareError("a percentile is above 100", "Give percentiles from 0 to 100.")
    return low, high


def _numbers(values: Any, option: str) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not (np.abs(numbers) < 1e15).all():
        raise ShareError(f"{option}() needs numbers, none of them missing", "Give finite numbers.", option)
    return numbers
