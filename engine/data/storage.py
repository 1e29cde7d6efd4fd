"""Stata's storage types. Every number is held as a double; a type says which doubles a variable can have."""

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.data.column import Column

INTEGER_RANGES = {"byte": (-127, 100), "int": (-32767, 32740), "long": (-2147483647, 2147483620)}
LARGEST_FLOAT = 2.0**127 * (1 - 2.0**-24)
_WIDER = {
    "byte": ("byte", "int", "long", "float", "double"),
    "int": ("int", "long", "float", "double"),
    "long": ("long", "double"),
    "float": ("float", "double"),
    "double": ("double",),
}
"""For each type, those that hold all its values, from the narrowest."""


def stored_as(values: Array, storage: str) -> Array:
    """What a type keeps of some values.

    Integer types cut off fractions and ``float`` rounds to 24 bits; what is out of range becomes missing.
    ``str#`` cuts text to # bytes.
    """
    if storage in INTEGER_RANGES:
        low, high = INTEGER_RANGES[storage]
        whole = np.trunc(values) + 0.0
        return np.where(np.isnan(values), values, np.where((whole < low) | (whole > high), np.nan, whole))
    if storage == "float":
        inside = np.where(np.abs(values) <= LARGEST_FLOAT, values, np.nan)
        return np.where(np.isnan(values), values, inside.astype(np.float32))
    if storage[3:].isdigit():
        codes, levels = Column(values).factor
        cut = [text.encode()[: int(storage[3:])].decode(errors="ignore") for text in levels]
        return np.array(cut, dtype=object)[codes]
    return values


def storage_type(column: Column) -> str:
    """A column's declared type if that holds its values exactly, and else its `smallest_type`."""
    if column.is_string:
        return f"str{max((len(text.encode()) for text in column.factor[1]), default=1) or 1}"
    declared = column.meta.storage
    return declared if declared in _WIDER and holds(declared, _present(column)) else smallest_type(column)


def smallest_type(column: Column) -> str:
    """The narrowest integer type that holds a numeric column, or else ``double``."""
    numbers = _present(column)
    return next((storage for storage in INTEGER_RANGES if holds(storage, numbers)), "double")


def holds(storage: str, numbers: Floats) -> bool:
    """Whether a type keeps these numbers, none of them missing, exactly."""
    if storage in INTEGER_RANGES:
        low, high = INTEGER_RANGES[storage]
        inside = low <= numbers.min(initial=0) and numbers.max(initial=0) <= high
        return bool(inside and (numbers == np.trunc(numbers)).all())
    return bool((stored_as(numbers, storage) == numbers).all())


def promoted(storage: str, values: Floats) -> str:
    """The type of a variable after ``replace`` has put these values in it.

    An integer type grows as far as whole numbers need. For fractions, byte and int become float, and long
    becomes double. A float becomes a double only for numbers beyond its range.
    """
    numbers = values[~np.isnan(values)]
    wide = storage in ("long", "double") or np.abs(numbers).max(initial=0) > LARGEST_FLOAT
    if storage in INTEGER_RANGES and (numbers == np.trunc(numbers)).all():
        return next((own for own in _WIDER[storage] if own != "float" and holds(own, numbers)), "double")
    return "double" if wide else "float"


def widest(first: str, second: str) -> str:
    """The narrowest type that holds whatever two types do; none if either is unknown."""
    return next((own for own in _WIDER.get(first, ()) if own in _WIDER.get(second, ())), "")


def _present(column: Column) -> Floats:
    narrow = column.narrow
    values = column.values if narrow is None else narrow.table[narrow.counts > 0]
    return values[~np.isnan(values)]
