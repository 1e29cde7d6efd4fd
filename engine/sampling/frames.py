"""The frame of one draw: its rows, its list of units, and how many of them each stratum gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.blanks import blank_ids, own_ids, singles_note
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.allocation import bounds, exact_sizes, table_of
from sharestat.engine.sampling.inputs import Strata, require_complete, stable_order, within
from sharestat.engine.sampling.methods import METHODS
from sharestat.engine.sampling.request import Request
from sharestat.engine.sampling.rounding import controlled_rounding, largest_remainders
from sharestat.engine.sampling.selection import capped_probabilities, expected_hits

_MOST_DRAWS = 1e9
PARENT, HITS = f"{HIDDEN}parent", f"{HIDDEN}hits"
"""A frame's columns for the earlier unit that a row lies in, and the times that unit was hit."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The rows that a draw chooses from. Units are listed by stratum, then as sorted, then as they come."""

    request: Request
    data: Dataset
    rows: Ints
    """Each row's position in the whole data."""
    stage: int
    subsample: bool
    """Whether the draw thins out the rows of the draw before, rather than going inside its units."""
    parents: tuple[str, ...]
    """The variables by which a user knows the earlier units."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Dataset, domain: Bools, request: Request) -> Frame:
        depth, passed_over = stages.progress(data)
        rows = domain & ~passed_over
        if not rows.any():
            raise ShareError("an earlier draw passed over all of these rows", "Check the condition.")
        if (done := int(depth[rows].min())) != depth[rows].max():
            cause = f"some rows have been through {done} stages, and others through {depth[rows].max()}"
            raise ShareError(cause, "Draw each sampling domain on its own, with `if`.")
        subsample = _is_subsample(data, rows, done)
        above = done
        while subsample and above and np.isnan(stages.values(data, "fpc", above)[rows]).all():
            above -= 1
        above -= subsample
        inherited, parents = {}, _known_by(data, rows, above)
        if f"unit{above}" in data and above > 0:
            inherited[PARENT] = data[f"unit{above}"]
        if f"hits{done}" in data and done and not subsample:
            rows &= stages.values(data, "hit", done, 1) == 1
            inherited[HITS] = Column(stages.values(data, "hits", done, 1))
        require_complete(data, [*request.strata, *request.cluster[:-1], *request.balance], rows)
        notes = []
        for name in request.cluster[-1:]:
            if (blank := blank_ids(data[name]) & rows).any():
                inherited[name] = own_ids(data, name)
                notes.append(singles_note(name, blank))
        needed = Dataset({name: data[name] for name in (*request.variables, *parents)}, len(data)).assign(
            inherited
        )
        return cls(
            request,
            needed if rows.all() else needed.take(rows),
            np.flatnonzero(rows),
            done + 1,
            subsample,
            parents,
            tuple(notes),
        )

    @cached_property
    def strata(self) -> Strata:
        names = [PARENT] * (PARENT in self.data) + list(self.request.strata)
        return Strata(
            Groups.of(self.data, names), tuple(dict.fromkeys([*self.parents, *self.request.strata]))
        )

    @cached_property
    def clusters(self) -> Groups | None:
        names = self.request.cluster
        return Groups.of(self.data, [*self.strata.groups.names, *names]) if names else None

    @cached_property
    def listed(self) -> Ints:
        """The first row of each unit, in the order of the list."""
        keys = self.strata.groups
        if self.request.sort:
            keys = Groups.of(self.data, [*keys.names, *self.request.sort])
        if self.clusters is None:
            return stable_order(keys.codes, keys.size)
        for name in self.request.sort:
            remedy = "Sort by variables that describe whole clusters."
            self.strata.refuse_rows(
                self._varies(self.data[name].factor[0]), f"{name} varies within clusters", remedy, name
            )
        first = np.sort(self.clusters.first)
        return first[stable_order(keys.codes[first], keys.size)]

    @cached_property
    def stratum(self) -> Ints:
        """Each unit's stratum."""
        return self.strata.groups.codes[self.listed]

    @cached_property
    def units(self) -> Floats:
        """The number of units in each stratum."""
        return np.bincount(self.stratum).astype(float)

    @cached_property
    def parent_hits(self) -> Floats:
        return self.strata.amount(HITS if HITS in self.data else 1)

    @cached_property
    def sums_sizes(self) -> bool:
        """Whether a cluster's size is the sum over its rows, rather than the value that they share."""
        if self.clusters is None or self.request.size is None:
            return self.clusters is not None
        sizes = self.data.numeric(self.request.size)
        return bool(self._varies(sizes).any() or sizes.min() == sizes.max())

    @cached_property
    def size(self) -> Floats:
        """Each unit's measure of size."""
        if (name := self.request.size) is None:
            return self.totals(np.ones(len(self.data))) if self.request.unequal else np.ones(len(self.listed))
        sizes = self.data.numeric(name)
        problem = f"the size {name} is zero, negative or missing"
        remedy = "Such a unit could never be drawn: give it a small positive size, or `drop` it."
        self.strata.refuse_rows(~(sizes >= 0), problem, remedy, name)
        own = self.totals(sizes) if self.sums_sizes else sizes[self.listed]
        self.strata.refuse(
            np.bincount(self.stratum[own == 0], minlength=len(self.units)) > 0, problem, remedy, name
        )
        return own

    def totals(self, values: Floats) -> Floats:
        """The sum of a row variable over each unit."""
        if self.clusters is None:
            return values[self.listed]
        return self.clusters.sum(values)[self.clusters.codes[self.listed]]

    def members(self, units: Ints) -> tuple[Ints, Ints]:
        """The rows of some units, and for each row the index of its unit among them."""
        if self.clusters is None:
            return self.listed[units], np.arange(len(units))
        index = np.full(self.clusters.size, -1)
        index[self.clusters.codes[self.listed[units]]] = np.arange(len(units))
        rows = np.flatnonzero((index := index[self.clusters.codes]) >= 0)
        return rows, index[rows]

    def probabilities(self, n: Floats) -> Floats:
        """Each unit's probability, or expected hits, if its stratum gives n units."""
        if not self.request.unequal:
            return (n / self.units)[self.stratum]
        rule = expected_hits if METHODS[self.request.method].repeats else capped_probabilities
        return rule(self.size, self.stratum, n)

    def sample_sizes(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each stratum's sample size, and its expectation, which differs under controlled rounding."""
        request, repeats = self.request, METHODS[self.request.method].repeats
        capacity = np.full(len(self.units), np.inf) if repeats else self.units
        if (rule := request.allocation) is None:
            return (n := self._asked_sizes(capacity)), n
        within("n", total := float(request.n or 0), 0, _MOST_DRAWS, whole=True)
        population, cost = np.bincount(self.stratum, self.size), np.ones(len(self.units))
        base = population if rule.method == "proportional" else self.units
        measure = rule.measure(self.strata, base, self.clusters.codes if self.clusters else None)
        measure = measure * (self.parent_hits if rule.method == "equal" else 1)
        least = int(not rule.controlled) if request.minimum is None else request.minimum
        limits = bounds(self.strata, least, request.maximum, capacity)
        total = min(total, limits[1].sum()) if request.takeall else total
        exact = exact_sizes(total, measure, limits, population, cost)
        expected = exact if rule.controlled else largest_remainders(exact, total, cost)
        self.strata.refuse(expected == 0, "no unit would be drawn", "Give minimum(1).", "minimum")
        if rule.controlled:
            return controlled_rounding(exact, *table_of(self.strata.groups), rng), exact
        return expected, expected

    def _asked_sizes(self, capacity: Floats) -> Floats:
        request, strata, fixed = self.request, self.strata, self.request.method != "poisson"
        if request.rate is None:
            n = strata.amount(request.n or 0)
            bad = ~(n > 0) | np.isinf(n) | (fixed & (n != np.floor(n)))
            strata.refuse(
                bad, "n is not a positive whole number", "Ask for 1 or more in every stratum.", "n", "{:g}", n
            )
        else:
            rate = strata.amount(request.rate)
            remedy = "Give a fraction above 0 and at most 1, such as 0.05 for 5%."
            strata.refuse(
                ~(rate > 0) | (rate > 1), "the rate is not between 0 and 1", remedy, "rate", "{:g}", rate
            )
            n = np.floor(rate * self.units + 0.5 + 1e-9) if fixed else rate * self.units
        low, high = bounds(strata, request.minimum or 0, request.maximum, np.full(len(n), np.inf))
        n = np.clip(n, np.minimum(low, capacity), high) * self.parent_hits
        strata.refuse(
            n == 0,
            "the rate gives no unit",
            "Raise it, or add minimum(1).",
            "rate",
            "{:,.0f} units",
            self.units,
        )
        if not request.takeall:
            remedy = "Ask for fewer, merge small strata, or add takeall to take them whole."
            problem = "n is larger than the number of units"
            strata.refuse(n > capacity, problem, remedy, "n", "{:,.10g} of {:,.0f}", n, self.units)
        within("n", (n := np.minimum(n, capacity)).sum(), 0, _MOST_DRAWS)
        return n

    def _varies(self, values: Floats) -> Bools:
        assert self.clusters is not None
        return values != values[self.clusters.first][self.clusters.codes]


def _earlier(data: Dataset, rows: Bools, stage: int) -> list[stages.Record]:
    return [r for r in stages.records(data) if r["stage"] == stage and (stages.rows_of(data, r) & rows).any()]


def _is_subsample(data: Dataset, rows: Bools, done: int) -> bool:
    """Whether the last draw selected single rows, and they still are single, so nothing lies within them."""
    if not done or f"unit{done}" not in data or any(r["cluster"] for r in _earlier(data, rows, done)):
        return False
    once = rows & (stages.values(data, "hit", done, 1) == 1)
    return bool(np.bincount(data[f"unit{done}"].factor[0][once]).max(initial=0) == 1)


def _known_by(data: Dataset, rows: Bools, stage: int) -> tuple[str, ...]:
    if stage < 1 or f"unit{stage}" not in data:
        return ()
    names = tuple(dict.fromkeys(name for r in _earlier(data, rows, stage) for name in r["cluster"]))
    return names if names and all(name in data for name in names) else (f"unit{stage}",)
