"""Adding up counts by age into bands, with no gap taken for a zero."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError
from sharestat.engine.weights.margins.figures import OPEN, TOTAL, UNKNOWN

USUAL_OPEN_AGE = 100


@dataclass(frozen=True)
class Series:
    """One area's counts for one sex and year, by interval of ages."""

    counts: dict[float, dict[float, float]]
    """By first age, and then by the age before which the interval ends."""
    unknown: float = 0.0
    opens_at: float | None = None
    """Where the open-ended class was taken to start, if no total confirms it."""

    @classmethod
    def of(cls, rows: pd.DataFrame, place: str) -> Series:
        """Eurostat's open-ended class starts after the last single age that has a value."""
        counts: dict[float, dict[float, float]] = {}
        low, high, value = (rows[name].to_numpy() for name in ("low", "high", "value"))
        known = ~np.isnan(value)
        for first, end, count in zip(
            low[known].tolist(), high[known].tolist(), value[known].tolist(), strict=True
        ):
            if counts.setdefault(first, {}).setdefault(end, count) != count:
                cause = f"{place} is given twice, as {counts[first][end]:,.10g} and {count:,.10g}"
                raise ShareError(cause, "Keep one row for each area, year, sex and age.")
        unknown, total = (counts.pop(code, {}).get(code) for code in (UNKNOWN, TOTAL))
        rest = counts.pop(OPEN, {}).get(inf)
        ends = [end for intervals in counts.values() for end in intervals if end < inf]
        if rest is None or not ends:
            return cls(counts, unknown or 0.0)
        # Single ages after the last known one are either in the open class or lost.
        start, whole = max(ends), cls(counts).between(0, max(ends))
        confirmed = total is not None and whole is not None
        if total is not None and whole is not None:
            lost = whole + rest + (unknown or 0) < total * (1 - 1e-4)
        else:  # in an extract that skips some ages, the open class is too small to hold them
            lost = (
                start < USUAL_OPEN_AGE
                and start not in low
                and rest < counts.get(start - 1, {}).get(start, 0) / 2
            )
        if lost or (rows.confidential.to_numpy() & ~known & (low >= start)).any():
            return cls(counts, unknown or 0.0)
        counts.setdefault(start, {})[inf] = rest
        return cls(counts, unknown or 0.0, None if confirmed else start)

    def between(self, first: float, end: float) -> float | None:
        """The count from age ``first`` to before ``end``, if some intervals fill that span exactly."""
        return self._reached(first, end).get(end)

    def gap(self, first: float, end: float) -> str:
        """Why `between` has no answer."""
        age = max(self._reached(first, end))
        for low, intervals in self.counts.items():
            for high in intervals:
                if low <= age < high:
                    group = f"{low:g}+" if high == inf else f"{low:g}-{high - 1:g}"
                    return f"the age group {group} cannot be split at {age if low < age else end:g}"
        later = [low for low in self.counts if low > age]
        last = min([*later, end]) - 1
        return f"no count for age {age:g}" + (
            " and over" if last == inf else f" to {last:g}" if last > age else ""
        )

    def _reached(self, first: float, end: float) -> dict[float, float]:
        reached = {first: 0.0}
        for low in sorted(self.counts):
            if low in reached:
                reached |= {
                    high: reached[low] + count for high, count in self.counts[low].items() if high <= end
                }
        return reached
