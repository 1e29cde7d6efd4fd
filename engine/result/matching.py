"""Matching the rows of results from different imputations, which need not all have the same levels."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.result.result import Call, Result


@dataclass(frozen=True, eq=False)
class Matched:
    """The rows that any imputation has. Arrays have a row per imputation and a column per such row."""

    results: Sequence[Result]
    terms: list[str]
    levels: dict[str, list[Level | None]]
    position: Ints
    """Where each row is in each result; -1 if it is absent."""
    zero: Bools
    """The absent rows whose estimate is zero."""

    @classmethod
    def of(cls, results: Sequence[Result], bases: Sequence[str] | None) -> Matched:
        """An absent row is zero if others have its levels of ``bases``, and never if that is None."""
        variables = list(dict.fromkeys(name for result in results for name in result.levels))
        keys, position = aligned([_keys(result, variables) for result in results])
        levels = {name: [key[1 + i] for key in keys] for i, name in enumerate(variables)}
        zero = np.zeros(position.shape, dtype=bool)
        if bases is not None and (position < 0).any():
            whole = [tuple(levels[name][row] for name in bases if name in levels) for row in range(len(keys))]
            for own, rows, result in zip(zero, position, results, strict=True):
                known = np.isfinite(np.append(result.values["estimate"], np.nan))[rows]
                present = {base for base, is_known in zip(whole, known, strict=True) if is_known}
                own[:] = (rows < 0) & np.array([base in present for base in whole])
        return cls(results, [key[0] for key in keys], levels, position, zero)

    def numbers(self, name: str, absent: Any = None) -> Floats:
        """A value column. Absent rows get ``absent``, or by default zero or missing, as their estimate is."""
        columns = [result.values.get(name, np.full(len(result), np.nan)) for result in self.results]
        found = np.array([np.append(c, np.nan)[rows] for c, rows in zip(columns, self.position, strict=True)])
        absent = np.where(self.zero, 0.0, np.nan) if absent is None else absent
        return np.where(self.position < 0, absent, found.astype(float))

    def first(self, columns: Sequence[Any]) -> Array:
        """For each row, the entry of the first result that has it."""
        source = (self.position >= 0).argmax(axis=0)
        return np.array([columns[i][self.position[i, row]] for row, i in enumerate(source)], dtype=object)


def bases_of(call: Call | None) -> tuple[str, ...] | None:
    """For shares and counts, the variables that define the whole; None where an absent level has no value."""
    if call is None or call.kind not in ("total", "proportion", "table"):
        return None
    share = call.arguments.get("share", "cell")
    if call.kind == "total" or share == "count":
        return ()
    within = [call.arguments[share]] if share in ("row", "column") else []
    return (*names_of(call.arguments.get("over")), *within)


def aligned(lists: Sequence[Sequence[Any]]) -> tuple[list[Any], Ints]:
    """All the keys, in an order that keeps each list's; and their positions in each list, or -1."""
    if all(keys == lists[0] for keys in lists):
        return list(lists[0]), np.tile(np.arange(len(lists[0])), (len(lists), 1))
    numbered = [_numbered(keys) for keys in lists]
    order = _merged(numbered)
    places = [{key: place for place, key in enumerate(keys)} for keys in numbered]
    return [key for key, _ in order], np.array([[own.get(key, -1) for key in order] for own in places])


def _keys(result: Result, variables: Sequence[str]) -> list[tuple[Any, ...]]:
    columns = [result.levels.get(name, [None] * len(result)) for name in variables]
    return list(zip(result.terms, *columns, strict=True))


def _numbered(keys: Sequence[Hashable]) -> list[tuple[Any, int]]:
    """Keys made unique by counting their repeats."""
    seen: Counter[Hashable] = Counter()
    numbered = []
    for key in keys:
        numbered.append((key, seen[key]))
        seen[key] += 1
    return numbered


def _merged(lists: Sequence[Sequence[tuple[Any, int]]]) -> list[tuple[Any, int]]:
    sorter: TopologicalSorter[tuple[Any, int]] = TopologicalSorter()
    for keys in lists:
        for place, key in enumerate(keys):
            sorter.add(key, *keys[max(place - 1, 0) : place])
    try:
        sorter.prepare()
    except CycleError:
        return list(dict.fromkeys(key for keys in lists for key in keys))
    order, ready = [], list[Any]()
    while sorter.is_active():
        for key in sorter.get_ready():
            parts = key[0] if isinstance(key[0], tuple) else key[:1]
            rank = [(part is None, isinstance(part, str), 0 if part is None else part) for part in parts]
            heapq.heappush(ready, (rank, key[1], key))
        order.append(heapq.heappop(ready)[-1])
        sorter.done(order[-1])
    return order
