"""MATCH FILES and ADD FILES: which case of each file goes into each new one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.dsl.spss.names import existing, lookup
from sharestat.dsl.spss.rules.cases import groups_of
from sharestat.engine.base.arrays import Array, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.spss_dates import as_dates, in_seconds
from sharestat.engine.data.user_missing import coded_values, declare_missing, undeclare_missing
from sharestat.engine.data.values import blank
from sharestat.engine.transform.joining import require_unique

Keys = Sequence[tuple[str, bool]]
"""Variables, and whether each is in descending order."""


@dataclass(frozen=True)
class Input:
    name: str
    data: Dataset
    is_table: bool = False


def matched(inputs: Sequence[Input], keys: Keys) -> tuple[list[Ints], Ints]:
    """Each input's row in each new case, or -1; and the new cases' key groups.

    Cases with the same keys pair off in their order. A table only lends values to the cases of the files.
    """
    codes, size = _key_codes(inputs, keys)
    counts = [np.bincount(own, minlength=size) for own in codes]
    most = np.max([count for count, one in zip(counts, inputs, strict=True) if not one.is_table], axis=0)
    group = np.repeat(np.arange(size), most)
    turn, rows = np.arange(len(group)) - (np.cumsum(most) - most)[group], []
    for one, own, count in zip(inputs, codes, counts, strict=True):
        if one.is_table:
            names = [existing(name, one.data.names) for name, _ in keys]
            require_unique(one.data, names, f"table {one.name}", "AGGREGATE it, or match it as a FILE.")
        wanted = 0 if one.is_table else turn
        place = np.where(wanted < count[group], (np.cumsum(count) - count)[group] + wanted, -1)
        rows.append(np.append(np.argsort(own, kind="stable"), -1)[place])
    return rows, group


def added(inputs: Sequence[Input], keys: Keys) -> tuple[list[Ints], Ints]:
    """The same for files one after another, or interleaved by their keys."""
    codes = np.concatenate(_key_codes(inputs, keys)[0])
    order, rows, start = np.argsort(codes, kind="stable"), [], 0
    for one in inputs:
        rows.append(np.where((order >= start) & (order < start + len(one.data)), order - start, -1))
        start += len(one.data)
    return rows, codes[order]


def combined(inputs: Sequence[Input], rows: Sequence[Ints]) -> Dataset:
    """Every variable of the inputs. A value comes from the first one that has the variable and the case."""
    holders: dict[str, list[tuple[str, Column, Ints]]] = {}
    for one, own in zip(inputs, rows, strict=True):
        for name in one.data.names:
            holders.setdefault(name.casefold(), []).append((name, one.data[name], own))
    columns = {found[0][0]: _merged(found) for found in holders.values()}
    return Dataset(
        columns, len(rows[0]), inputs[0].data.label, characteristics=inputs[0].data.characteristics
    )


def _merged(holders: Sequence[tuple[str, Column, Ints]]) -> Column:
    name, first, rows = holders[0]
    if len(holders) == 1:
        return first.take_or_missing(rows)

    def gathered(parts: list[Array]) -> Array:
        values = blank(len(rows), text=first.is_string)
        for part, (_, _, own) in reversed(list(zip(parts, holders, strict=True))):
            values[own >= 0] = part[own[own >= 0]]
        return values

    return common(name, [column for _, column, _ in holders], gathered)


def plain_values(column: Column) -> Array:
    """The values as SPSS holds them: dates in seconds, and user-missing codes as numbers."""
    return coded_values(in_seconds(column))


def common(name: str, columns: Sequence[Column], join: Callable[[list[Array]], Array]) -> Column:
    """One variable from the values of several. Each part of its dictionary is the first that any has."""
    if len({column.is_string for column in columns}) > 1:
        raise ShareError(f"{name} would hold both text and numbers", "Use ALTER TYPE.", name)
    metas = [undeclare_missing(in_seconds(column.take(slice(0)))).meta for column in columns]
    meta = replace(
        metas[0],
        label=next(filter(None, (own.label for own in metas)), ""),
        value_labels=next(filter(None, (own.value_labels for own in metas)), {}),
    )
    ranges = next(filter(None, (column.meta.missing_ranges for column in columns)), ())
    joined = Column(join(list(map(plain_values, columns))), meta)
    return as_dates(declare_missing(joined, ranges), columns[0].meta.format)


def _key_codes(inputs: Sequence[Input], keys: Keys) -> tuple[list[Ints], int]:
    """Each input's cases numbered by their keys, alike in all inputs."""
    sizes = [len(one.data) for one in inputs]
    ends, stacked = np.cumsum(sizes), {}
    for name, _ in keys:
        holders = []
        for one, end in zip(inputs, ends, strict=True):
            if not (found := lookup(name, one.data.names)):
                raise ShareError(f"the key {name} is not in {one.name}", "Every file needs it.", name)
            rows = np.arange(ends[-1]) - (end - len(one.data))
            holders.append((name, one.data[found], np.where((rows >= 0) & (rows < len(one.data)), rows, -1)))
        stacked[name] = _merged(holders)
    every = np.ones(ends[-1], dtype=bool)
    groups = groups_of(Dataset(stacked, len(every)), list(stacked), every, (down for _, down in keys))
    return np.split(groups.codes, ends[:-1]), groups.size
