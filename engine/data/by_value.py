"""Working on a numeric column's distinct values, so that one held in bytes stays in bytes."""

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.data.column import Column, Meta, read_only
from sharestat.engine.data.narrow import Narrow


def values_in(column: Column) -> Floats:
    """Every value of a ``column``, and no other: its rows', or the table of its bytes."""
    if (narrow := column.narrow) is None or not len(column):
        return column.values
    return np.where(narrow.counts > 0, narrow.table, narrow.table[narrow.codes[0]])


def per_row(column: Column, figures: Array) -> Array:
    """From ``figures`` for the `values_in` a ``column``, one for each of its rows."""
    return figures if column.narrow is None or not len(column) else column.narrow.per_row(figures)


def with_values_in(column: Column, values: Floats, meta: Meta) -> Column:
    """The ``column`` with ``values`` in place of the `values_in` it, under ``meta``."""
    return Column(
        values if column.narrow is None or not len(column) else column.narrow.with_table(values), meta
    )


def whole_numbers(numbers: Array, absent: Bools | None = None, meta: Meta | None = None) -> Column:
    """A column of integer ``numbers`` that are missing where ``absent``, in bytes if their range allows."""
    if absent is None or not absent.any():
        absent, present = None, numbers
    else:
        present = numbers[~absent]
    low, high = (int(present.min()), int(present.max())) if len(present) else (0, 0)
    if high - low < 255:
        codes = numbers.astype(np.uint8) - np.uint8(low % 256)
        codes = codes if absent is None else np.where(absent, np.uint8(255), codes)
        return Column(Narrow(codes, np.append(np.arange(255.0) + low, np.nan)), meta)
    return Column(read_only(numbers.view()) if absent is None else np.where(absent, np.nan, numbers), meta)
