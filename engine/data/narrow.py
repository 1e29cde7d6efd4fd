"""Numbers of at most 256 distinct values, as most answers in a survey are, held in a byte each."""

from __future__ import annotations

from collections import deque
from typing import Any
from weakref import ref

import numpy as np

from sharestat.engine.base.arrays import Array, Floats, Ints
from sharestat.engine.data.codes import sorted_codes

SIGNED_BYTES = np.arange(256, dtype=np.uint8).view(np.int8).astype(np.float64)
"""The table under which bytes stand for themselves, from -128 to 127."""
_BLOCK = 2**15
"""So many rows at a time stay in the processor's cache."""
_RECENT: deque[Floats] = deque(maxlen=4)
"""Keeps the doubles that were made last from being freed, since they tend to be needed again."""


class Narrow:
    """Row i has the value ``table[codes[i]]``. The table may repeat values, and hold missing ones.

    Whatever works value by value, such as a recode, changes the table alone and shares the codes.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, codes: Array, table: Floats) -> None:
        self.codes, self.table = np.ascontiguousarray(codes), table
        self._shared: dict[str, Ints] = {}
        self._doubles: ref[Floats] | None = None
        self._made = 0
        self._kept: Floats | None = None

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Narrow:
        return Narrow(self.codes[rows], self.table)

    def __reduce__(self) -> tuple[Any, ...]:
        return Narrow, (self.codes, self.table)

    @property
    def counts(self) -> Ints:
        """The number of rows at each place of the table."""
        if "counts" not in self._shared:
            self._shared["counts"] = _counts(self.codes)[: len(self.table)]
        return self._shared["counts"]

    def per_row(self, per_value: Array) -> Array:
        """For each row, the figure at its place of the table."""
        if per_value.itemsize == 1:
            table = per_value.tobytes().ljust(256, b"\0")
            return np.frombuffer(bytearray(self.codes).translate(table), dtype=per_value.dtype)
        figures = np.empty(len(self), dtype=per_value.dtype)
        for start in range(0, len(self), _BLOCK):
            block = slice(start, start + _BLOCK)
            per_value.take(self.codes[block], mode="clip", out=figures[block])
        return figures

    def doubles(self) -> Floats:
        """The values, read-only. Those that have had to be made three times are kept for good."""
        values = self._doubles() if self._doubles else None
        if values is None:
            values = self.per_row(self.table)
            values.flags.writeable = False
            self._doubles = ref(values)
            _RECENT.append(values)
            self._made += 1
            self._kept = values if self._made >= 3 else None
        return values

    def with_table(self, table: Floats) -> Narrow:
        """The same rows, with another value at each place."""
        changed = Narrow(self.codes, table)
        changed._shared = self._shared
        return changed

    def with_rows(self, rows: Ints, values: Floats) -> Narrow | None:
        """With other values in some distinct rows; None if the table has no room for them."""
        places, wanted = sorted_codes(np.ascontiguousarray(values, dtype=np.float64).view(np.int64))
        used = np.flatnonzero(self.counts)
        known = dict(zip(self.table[used].view(np.int64).tolist(), used.tolist(), strict=True))
        new = [bits for bits in wanted[:257].tolist() if bits not in known]
        free = np.delete(np.arange(256), used)
        if len(wanted) > 256 or len(new) > len(free):
            return None
        known |= dict(zip(new, free.tolist(), strict=False))
        table = np.append(self.table, np.full(256 - len(self.table), np.nan))
        table[free[: len(new)]] = np.array(new, dtype=np.int64).view(np.float64)
        changed = Narrow(self.codes.copy(), table)
        changed.codes[rows] = np.array([known[bits] for bits in wanted.tolist()], dtype=np.uint8)[places]
        if 2 * len(rows) < len(self):
            counts = np.append(self.counts, np.zeros(256 - len(self.table), dtype=np.intp))
            changed._shared["counts"] = counts - _counts(self.codes[rows]) + _counts(changed.codes[rows])
        return changed


def _counts(codes: Array) -> Ints:
    counts = np.zeros(256, dtype=np.intp)
    for start in range(0, len(codes), _BLOCK):
        counts += np.bincount(codes[start : start + _BLOCK], minlength=256)
    return counts
