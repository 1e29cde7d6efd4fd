"""Comparing and storing the values of a variable."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Bools
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.missing import ranked

INTEGER_RANGES = {"byte": (-127, 100), "int": (-32767, 32740), "long": (-2147483647, 2147483620)}


def differs(left: Array, right: Array) -> Bools:
    """Where two vectors differ; each kind of missing value equals only itself."""
    return left != right if left.dtype == object else ranked(left) != ranked(right)


def blank(rows: int, *, text: bool) -> Array:
    """So many missing values."""
    return np.full(rows, "", dtype=object) if text else np.full(rows, np.nan)


def stored_as(values: Array, storage: str) -> Array:
    """What a Stata storage type keeps of some values.

    Integer types cut off fractions and lose what is out of range, and ``str#`` cuts text to # bytes.
    ``float`` keeps every digit, as ``double`` does.
    """
    if storage in INTEGER_RANGES:
        low, high = INTEGER_RANGES[storage]
        whole = np.trunc(values) + 0.0
        return np.where(np.isnan(values), values, np.where((whole < low) | (whole > high), np.nan, whole))
    if storage[3:].isdigit():
        codes, levels = Column(values).factor
        cut = [text.encode()[: int(storage[3:])].decode(errors="ignore") for text in levels]
        return np.array(cut, dtype=object)[codes]
    return values


def storage_type(column: Column) -> str:
    """The smallest of Stata's types that holds a column exactly, with ``double`` for all fractions."""
    if column.is_string:
        return f"str{max((len(text.encode()) for text in column.factor[1]), default=1) or 1}"
    present = column.values[~column.missing]
    if (present == np.trunc(present)).all():
        least, most = present.min(initial=0), present.max(initial=0)
        for storage, (low, high) in INTEGER_RANGES.items():
            if low <= least and most <= high:
                return storage
    return "double"


def each_level(column: Column, convert: Callable[[Level], Any], *, text: bool = True) -> Array:
    """Convert a column to text or to numbers, one distinct value at a time."""
    codes, levels = column.factor
    return np.array([convert(level) for level in column.keys(levels)], dtype=object if text else float)[codes]
