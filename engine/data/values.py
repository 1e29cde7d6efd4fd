"""Comparing and storing the values of a variable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Ints
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.missing import tags
from sharestat.engine.data.narrow import Narrow
from sharestat.engine.data.storage import storage_type as storage_type


def differs(left: Array, right: Array) -> Bools:
    """Where two vectors differ; each kind of missing value equals only itself."""
    return left != right if left.dtype == object else _differs(left, right)


def _differs(left: Array, right: Array) -> Bools:
    different = left != right
    both = np.flatnonzero(np.isnan(left) & np.isnan(right))
    different[both] = tags(left[both]) != tags(right[both])
    return different


def blank(rows: int, *, text: bool) -> Array:
    """So many missing values."""
    return np.full(rows, "", dtype=object) if text else np.full(rows, np.nan)


def each_level(column: Column, convert: Callable[[Level], Any], *, text: bool = True) -> Array:
    """Convert a column to text or to numbers, one distinct value at a time."""
    codes, levels = column.factor
    return np.array([convert(level) for level in column.keys(levels)], dtype=object if text else float)[codes]


def with_rows(column: Column, rows: Ints, values: Array) -> Column:
    """The column with other values in some rows."""
    narrow = column.narrow
    if narrow is not None and (changed := narrow.with_rows(rows, values)) is not None:
        return column.with_values(changed)
    whole = column.values.copy()
    whole[rows] = values
    return column.with_values(whole)


@dataclass(frozen=True, eq=False)
class Tally:
    """A numeric column as ``values`` that stand for ``counts`` rows each, of which some are ``chosen``.

    A step that works value by value then costs a narrow column no pass over its rows.
    """

    values: Array
    counts: Ints | None
    """None where each value is one row."""
    chosen: Bools
    narrow: Narrow | None = None

    @classmethod
    def of(cls, column: Column, rows: Bools) -> "Tally":
        if (narrow := column.narrow) is not None and rows.all():
            return cls(narrow.table, narrow.counts, narrow.counts > 0, narrow)
        return cls(column.values, None, rows)

    def count(self, marked: Bools) -> int:
        """The number of rows behind the marked values."""
        return int(np.count_nonzero(marked) if self.counts is None else self.counts[marked].sum())

    def column(self, values: Array, meta: Meta) -> Column:
        """The column in which ``values`` take the place of these."""
        return Column(values if self.narrow is None else self.narrow.with_table(values), meta)
