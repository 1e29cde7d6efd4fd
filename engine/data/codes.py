"""Numbering, ordering and adding up by integer codes.

Survey files mostly hold the rows of a country, stratum or PSU together. Where values come in such runs,
the work is done once for each run and not for each row. Any other order gives the same answers.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Floats, Ints
from sharestat.engine.base.threads import in_threads

FEWEST_ROWS = 2_000
"""Below this, looking for runs costs more than it saves."""
_SHORTEST_RUN = 4
_BLOCK = 2**16


def run_starts(*columns: Any) -> Ints | None:
    """The first row of each run of rows that agree in all the columns; None if the runs are short."""
    if (size := len(columns[0])) < max(FEWEST_ROWS, 1):
        return None
    for rows in (slice(size // 2, size // 2 + 500), slice(None)):  # a glance comes first
        parts = [column[rows] for column in columns]
        new = np.zeros(len(parts[0]), dtype=bool)
        for part in parts:
            new[1:] |= np.asarray(part[1:] != part[:-1], dtype=bool)
        if np.count_nonzero(new) * _SHORTEST_RUN > len(new):
            return None
    new[0] = True
    return np.flatnonzero(new)


def along_runs(per_run: Array, starts: Ints, size: int) -> Array:
    """Each run's value, for each of its rows."""
    return np.repeat(per_run, np.diff(starts, append=size))


def run_sums(values: Floats | None, starts: Ints, size: int) -> Floats:
    """The sum of ``values`` in each run, or with none its length."""
    if values is None:
        return np.diff(starts, append=size)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.add.reduceat(values, starts, dtype=np.float64)


def sums_by(codes: Ints, values: Floats | None, size: int) -> Floats:
    """The sum of ``values``, or the number of rows, for each code in ``range(size)``."""
    if (starts := run_starts(codes)) is None:
        return np.bincount(codes, values, size)
    sums = np.bincount(codes[starts], run_sums(values, starts, len(codes)), size)
    return sums.astype(np.intp) if values is None else sums


def first_rows(codes: Ints, size: int) -> Ints:
    """The first position at which each code occurs."""
    first, starts = np.full(size, len(codes), dtype=np.intp), run_starts(codes)
    np.minimum.at(first, *((codes, np.arange(len(codes))) if starts is None else (codes[starts], starts)))
    return first


def distinct(codes: Ints, size: int) -> Ints:
    """The codes in ``range(size)`` that occur, in order."""
    if _few(size, codes):
        present = np.zeros(size, dtype=bool)
        present[codes[::61]] = True  # often a few rows already show every code
        if not present.all():
            present[codes] = True
        return np.flatnonzero(present)
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def compact(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Renumber codes in ``range(size)`` without gaps, keeping their order. Also gives the old codes."""
    if not _few(size, codes):
        return sorted_codes(codes)
    if len(used := distinct(codes, size)) == size:
        return codes, used
    new = np.empty(size, dtype=np.intp)
    new[used] = np.arange(len(used))
    return new[codes], used


def sorted_codes(numbers: Array) -> tuple[Ints, Array]:
    """Codes into the distinct numbers, in order: by hashing, or by sorting where nearly all differ."""
    some = np.sort(numbers[:: max(len(numbers) // 2_000, 1)])
    if len(numbers) < FEWEST_ROWS or np.count_nonzero(some[1:] == some[:-1]) * 50 > len(some):
        return pd.factorize(numbers, sort=True)
    levels, codes = np.unique(numbers, return_inverse=True)
    return codes, levels


def stable_order(codes: Ints, size: int) -> Ints:
    """The rows in the order of their codes, which are at most ``size``. Ties stay as they were."""
    if (codes[1:] >= codes[:-1]).all():
        return np.arange(len(codes))
    bits = len(codes).bit_length()
    if size < 2**16 or int(size).bit_length() + bits > 63:
        return np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")
    # With each row's number in the low bits of its code, the much faster unstable sort will do.
    return np.sort(codes.astype(np.int64) << bits | np.arange(len(codes))) & (2**bits - 1)


def sorted_within(codes: Ints, size: int, values: Floats) -> tuple[Ints, Floats]:
    """The rows in the order of their codes, which are at most ``size``, and then of finite ``values``.

    Also gives the values in that order. Many rows are sorted a few groups at a time, on several cores.
    """
    if len(codes) < 4 * _BLOCK or size < 2:
        return _sorted_block(codes, size, values)
    grouped = None if (codes[1:] >= codes[:-1]).all() else stable_order(codes, size)
    if grouped is not None:
        codes, values = codes[grouped], values[grouped]
    cuts = np.unique([*np.searchsorted(codes, codes[::_BLOCK]), len(codes)]).tolist()
    order, ordered = np.empty(len(codes), dtype=np.intp), np.empty(len(codes))

    def sort(rows: slice) -> None:
        own = codes[rows] - codes[rows.start]
        places, ordered[rows] = _sorted_block(own, int(own[-1]), values[rows])
        order[rows] = places + rows.start if grouped is None else grouped[rows][places]

    in_threads(sort, [slice(*ends) for ends in pairwise(cuts)], "Sorting")
    return order, ordered


def _sorted_block(codes: Ints, size: int, values: Floats) -> tuple[Ints, Floats]:
    """Sorting whole numbers is several times as fast as ordering doubles, so each row becomes one.

    It holds the row's code, its value to a few digits, and its place. Rows that those digits leave in doubt
    are then put right.
    """
    place_bits = len(codes).bit_length()
    value_bits = min(63 - int(size).bit_length() - place_bits, 50)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    if value_bits < 8 or not 1e-200 < high - low < 1e200:
        order = np.lexsort((values, codes))
        return order, values[order]
    keys = ((values - low) * (2.0 ** (value_bits - 1) / (high - low))).astype(np.int64)
    keys |= codes.astype(np.int64, copy=False) << value_bits
    keys <<= place_bits
    keys |= np.arange(len(codes))
    keys.sort()
    order = keys & (2**place_bits - 1)
    keys >>= place_bits
    ordered = values[order]
    if len(wrong := np.flatnonzero((ordered[1:] < ordered[:-1]) & (keys[1:] == keys[:-1]))):
        doubtful = np.unique(keys[wrong])
        first, after = np.searchsorted(keys, doubtful), np.searchsorted(keys, doubtful, side="right")
        lengths = after - first
        places = np.arange(lengths.sum()) + np.repeat(after - np.cumsum(lengths), lengths)
        right = places[np.lexsort((ordered[places], keys[places]))]
        order[places], ordered[places] = order[right], ordered[right]
    return order, ordered


def _few(size: int, codes: Ints) -> bool:
    """Whether a table with a place for every possible code is affordable."""
    return size <= 4 * len(codes) + 1024


def counting(sizes: Ints) -> Ints:
    """0, 1, ... up to each of the sizes in turn."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
