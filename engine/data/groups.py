"""Integer codes for the combinations of some variables: the basis of every by-group and domain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.data.codes import along_runs, compact, run_starts, stable_order, sums_by
from sharestat.engine.data.codes import first_rows as first_rows
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations that occur, numbered in sort order.

    A row in no group has the code ``size``, so sums over codes need no mask: their last bin is dropped.
    """

    data: Dataset
    names: tuple[str, ...]
    codes: Ints
    size: int

    @classmethod
    def of(cls, data: Dataset, names: Sequence[str], where: Bools | None = None) -> Groups:
        """Group the rows in ``where``. Missing values form groups too, unless ``where`` excludes them.

        With no names there is always exactly one group.
        """
        codes, size = np.zeros(len(data), dtype=np.intp), 1
        for name in names:
            inner, levels = data[name].factor
            codes, size = nest(codes, size, inner, len(levels))
        if where is not None and not where.all():
            codes = np.where(where, codes, size)
            if names:
                codes, used = compact(codes, size + 1)
                size = len(used) - 1
        return cls(data, tuple(names), codes, size)

    @classmethod
    def named(cls, data: Dataset, codes: Ints, levels: dict[str, list[Level]]) -> Groups:
        """Groups with given codes and levels, some of which may be empty."""
        groups = cls(data, tuple(levels), codes, len(next(iter(levels.values()), [None])))
        groups.__dict__["levels"] = levels
        return groups

    @cached_property
    def counts(self) -> Ints:
        """The number of rows in each group."""
        return sums_by(self.codes, None, self.size + 1)[: self.size]

    @cached_property
    def first(self) -> Ints:
        """The first row of each group."""
        return first_rows(self.codes, self.size + 1)[: self.size]

    @cached_property
    def levels(self) -> dict[str, list[Level]]:
        """Each variable's value in each group."""
        factors = {name: self.data[name].factor for name in self.names}
        return {
            name: self.data[name].keys(found[codes[self.first]]) for name, (codes, found) in factors.items()
        }

    @cached_property
    def members(self) -> list[Ints]:
        """The rows of each group, in their order."""
        return np.split(stable_order(self.codes, self.size), np.cumsum(self.counts))[: self.size]

    def only(self, where: Bools) -> Groups:
        """The same groups with fewer rows, so that some may be empty."""
        if where.all():
            return self
        return Groups.named(self.data, np.where(where, self.codes, self.size), self.levels)

    def sum(self, values: Floats) -> Floats:
        """The sum of ``values`` in each group."""
        return sums_by(self.codes, values, self.size + 1)[: self.size]

    def spread(self, per_group: Floats, outside: float = np.nan) -> Floats:
        """One value per group, given to each of its rows."""
        return np.append(per_group, outside).take(self.codes)

    def describe(self, group: int | np.integer) -> str:
        """A group in words, such as ``country = Austria, sex = 1``."""
        parts = (f"{name} = {self.data[name].describe(self.levels[name][group])}" for name in self.names)
        return ", ".join(parts) or "all rows"


def nest(outer: Ints, outer_size: int, inner: Ints, inner_size: int) -> tuple[Ints, int]:
    """Codes for the pairs that occur, ordered by ``outer`` and then ``inner``, and how many there are."""
    if outer_size == 1:
        return inner, inner_size
    if (starts := run_starts(inner, outer)) is not None:
        codes, size = nest(outer[starts], outer_size, inner[starts], inner_size)
        return along_runs(codes, starts, len(outer)), size
    if outer_size * inner_size > 4 * len(outer):
        parent = np.zeros(inner_size, dtype=np.intp)
        parent[inner] = outer
        if (parent[inner] == outer).all():  # already nested, as PSU ids often are: only the order changes
            rank = np.empty(inner_size, dtype=np.intp)
            rank[np.argsort(parent, kind="stable")] = np.arange(inner_size)
            codes, used = compact(rank[inner], inner_size)
            return codes, len(used)
    codes, used = compact(outer * inner_size + inner, outer_size * inner_size)
    return codes, len(used)
