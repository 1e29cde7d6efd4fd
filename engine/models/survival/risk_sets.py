"""Sums over the rows at risk at each failure time, in one pass over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RiskSets:
    """A set for each stratum and failure time, in order. A row is in the sets ``first ≤ j < beyond``."""

    times: Floats
    first: Ints
    beyond: Ints
    failures: Ints
    """The rows that fail, in the order of their sets."""

    @classmethod
    def of(cls, start: Floats, end: Floats, failed: Floats, stratum: Ints | int = 0) -> RiskSets:
        failures = np.flatnonzero(failed)
        times = np.unique(end[failures])
        base = stratum * (len(times) + 1)
        entry, leaving = (base + np.searchsorted(times, own, "right") for own in (start, end))
        keys = np.unique(leaving[failures])
        first, beyond = (np.searchsorted(keys, own, "right") for own in (entry, leaving))
        failures = failures[np.argsort(beyond[failures], kind="stable")]
        return cls(times[keys % (len(times) + 1) - 1], first, beyond, failures)

    @cached_property
    def own(self) -> Ints:
        """The set of each failure."""
        return self.beyond[self.failures] - 1

    @cached_property
    def staggered(self) -> bool:
        """Whether some rows join after the first set."""
        return bool(self.first.any())

    def at_risk(self, values: Floats) -> Floats:
        """For each set, the sum over its rows. It runs back from the last, where the sets are smallest."""
        size = len(self.times) + 1
        steps = np.bincount(self.beyond, values, size)
        if self.staggered:
            steps -= np.bincount(self.first, values, size)
        return np.cumsum(steps[:0:-1])[::-1]

    def failing(self, of_failures: Floats) -> Floats:
        """For each set, the sum over its failures."""
        return np.bincount(self.own, of_failures, len(self.times))

    def accumulated(self, of_sets: Floats) -> Floats:
        """For each row, the sum over the sets that it is in."""
        running = np.append(0.0, np.cumsum(of_sets))
        return running[self.beyond] - running[self.first] if self.staggered else running[self.beyond]
