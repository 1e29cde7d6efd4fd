"""One variable: its values, and what describes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.data.codes import FEWEST_ROWS, along_runs, run_starts, sorted_codes
from sharestat.engine.data.codes import compact as compact
from sharestat.engine.data.missing import tag_name, tagged, tags
from sharestat.engine.data.narrow import SIGNED_BYTES, Narrow

Level: TypeAlias = float | str
"""A value as a key: a number, a string, or the name of a missing number such as ``".a"``."""


@dataclass(frozen=True)
class Meta:
    """What a data file says about a variable besides its values."""

    label: str = ""
    value_labels: Mapping[Level, str] = field(default_factory=dict)
    label_name: str = ""
    """The name of Stata's label set, if the value labels came from one."""
    format: str = ""
    """A Stata display format. Dates are days (``%td``) or milliseconds (``%tc``) since 1960."""
    missing_codes: Mapping[int, float] = field(default_factory=dict)
    """For SPSS's user-missing values, the number that each missing tag stands for."""
    missing_ranges: tuple[tuple[Level, Level], ...] = ()
    """SPSS's declaration of user-missing values, as closed ranges; a single value is (v, v)."""
    measure: str = ""
    """SPSS's measurement level: nominal, ordinal or scale."""
    spss_format: str = ""
    """The SPSS format, such as EDATE10, that ``format`` is nearest to."""
    storage: str = ""
    """Stata's numeric type (byte, int, long, float or double), if a file or a do-file gave one."""
    former_codes: Mapping[float, str] = field(default_factory=dict)
    """Codes that a script turned into missing values, with their names, as -1 into ``.a``."""
    by_position: bool = False
    """Whether the values are the positions, from 1, of the categories of an ordered pandas column."""


class Column:
    """An immutable vector of doubles (missing is NaN) or strings (missing is "").

    What is costly to work out, such as the integer codes of its levels, is worked out once.
    """

    def __init__(self, values: Any, meta: Meta | None = None) -> None:
        """Wrap numbers, strings, a pandas string array or a `Narrow`. The caller must not change them later.

        Read-only integers stay as they are until their values are needed, which for codes may be never.
        """
        if not isinstance(values, Narrow) and not isinstance(getattr(values, "dtype", None), pd.StringDtype):
            values = np.asarray(values)
            if values.flags.writeable or values.dtype.kind != "i":
                values = values.astype(object if values.dtype.kind in "OUT" else np.float64, copy=False)
            values = read_only(values.view())
            if values.dtype == np.int8:
                values = Narrow(values.view(np.uint8), SIGNED_BYTES)
        self._raw = values.array if isinstance(values, pd.Series | pd.Index) else values
        self.meta = meta or Meta()
        self.is_string: bool = values.dtype.kind not in "fi"

    def __len__(self) -> int:
        return len(self._raw)

    @property
    def values(self) -> Array:
        """Read-only float64, or objects that are all ``str``."""
        return self._raw.doubles() if isinstance(self._raw, Narrow) else self._values

    @property
    def narrow(self) -> Narrow | None:
        """The values as bytes and a table, if they are held so. Working on that saves making doubles."""
        return self._raw if isinstance(self._raw, Narrow) else None

    def in_any_order(self) -> Column:
        """The same values, for a purpose to which their order is nothing."""
        return self

    @cached_property
    def _values(self) -> Array:
        if isinstance(self._raw, np.ndarray):
            return read_only(self._raw.astype(np.float64)) if self._raw.dtype.kind == "i" else self._raw
        codes, levels = self.factor
        return read_only(levels[codes])

    @cached_property
    def missing(self) -> Bools:
        """Where the value is missing, user-missing strings included."""
        if (narrow := self.narrow) is not None:
            return narrow.per_row(np.isnan(narrow.table))
        if not self.is_string:
            return np.isnan(self._raw) if self._raw.dtype.kind == "f" else np.zeros(len(self), dtype=bool)
        codes, levels = self.factor
        absent = np.zeros(len(levels), dtype=bool)
        for text in ("", *(low for low, _ in self.meta.missing_ranges)):
            absent |= levels == text
        return absent[codes] if absent.any() else np.zeros(len(codes), dtype=bool)

    @cached_property
    def factor(self) -> tuple[Ints, Array]:
        """Codes into the distinct values, which are in Stata's sort order and include missing ones."""
        raw = self._raw
        if inherited := self.__dict__.pop("_codes", None):
            codes, used = compact(inherited[0], len(inherited[1]))
            return codes, inherited[1][used]
        if isinstance(raw, Narrow):
            used, places = np.flatnonzero(raw.counts), np.zeros(len(raw.table), dtype=np.intp)
            places[used], levels = _factorize_numbers(raw.table[used])
            return raw.per_row(places), levels
        if not self.is_string:
            return _by_runs(_factorize_numbers, raw)
        if isinstance(raw, np.ndarray) or (packed := _packed(raw := raw.fillna(""))) is None:
            return _by_runs(_factorize_text, raw)
        codes, numbers = _by_runs(_factorize_numbers, packed)
        texts = [int(number).to_bytes(packed.itemsize).decode() for number in numbers]
        return codes, np.array(texts, dtype=object)

    def take(self, rows: Ints | Bools | slice) -> Column:
        """The chosen rows. Text keeps its codes, which cost much more to find than to copy."""
        raw = self._raw[rows]
        taken = Column(raw if self.is_string or isinstance(raw, Narrow) else read_only(raw), self.meta)
        if self.is_string and (known := self.__dict__.get("factor") or self.__dict__.get("_codes")):
            taken.__dict__["_codes"] = known[0][rows], known[1]
        return taken

    def take_or_missing(self, rows: Ints) -> Column:
        """The chosen rows, with a missing value where ``rows`` is -1."""
        if isinstance(self._raw, Narrow):
            gaps = np.flatnonzero(rows < 0)
            filled = self._raw[rows].with_rows(gaps, np.full(len(gaps), np.nan)) if len(self) else None
            return Column(np.append(self.values, np.nan)[rows] if filled is None else filled, self.meta)
        if not isinstance(self._raw, np.ndarray):
            return Column(self._raw.take(rows, allow_fill=True, fill_value=""), self.meta)
        blank = np.array([""], dtype=object) if self.is_string else np.array([np.nan])
        return Column(np.concatenate([self._raw, blank])[rows], self.meta)

    def with_values(self, values: Any) -> Column:
        """Other values under the same labels."""
        return Column(values, self.meta)

    def with_meta(self, **changes: Any) -> Column:
        """The same values under changed `Meta` fields."""
        meta, changed = replace(self.meta, **changes), object.__new__(type(self))
        changed.__dict__.update(vars(self), meta=meta)
        changed.__dict__.pop("missing", None)
        return changed

    def keys(self, values: Array) -> list[Level]:
        """Values of this column as `Level` keys."""
        if self.is_string:
            return list(values)
        pairs = zip(values.tolist(), tags(values).tolist(), strict=True)
        return [value if tag < 0 else tag_name(tag) for value, tag in pairs]

    def describe(self, level: Level) -> str:
        """A level in words: its label, or else the value."""
        return self.meta.value_labels.get(level) or level_shown(level)


def level_text(level: Level) -> str:
    """A level as a user would type it."""
    return level if isinstance(level, str) else f"{level:.16g}"


def level_shown(level: Level) -> str:
    """A level as a user reads it: the 0.1 of a Stata float is not 0.100000001490116."""
    text = level_text(level)
    if (
        len(text) > 14
        and not isinstance(level, str)
        and abs(level) < 2**24
        and float(np.float32(level)) == level
    ):
        return level_text(float(str(np.float32(level))))
    return text


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


def _by_runs(factorize: Callable[[Any], tuple[Ints, Array]], raw: Any) -> tuple[Ints, Array]:
    """Factorize only the first row of each run. Doubles are compared as bits, since NaN equals nothing."""
    if (starts := run_starts(raw.view(np.int64) if raw.dtype.kind == "f" else raw)) is None:
        return factorize(raw)
    codes, levels = factorize(raw[starts])
    return along_runs(codes, starts, len(raw)), levels


def _packed(text: Any) -> Ints | None:
    """Strings that all have 1, 2 or 4 bytes, as codes of countries do, as numbers in the same order."""
    if len(text) < FEWEST_ROWS or text.dtype.storage != "pyarrow":
        return None
    if (width := len(text[0].encode())) not in (1, 2, 4):
        return None
    parts = []
    for chunk in filter(len, text.__arrow_array__().chunks):
        _, offsets, content = chunk.buffers()
        kind = np.int64 if str(chunk.type) == "large_string" else np.int32
        starts = np.frombuffer(offsets, kind)[chunk.offset :][: len(chunk) + 1]
        if (np.diff(starts) != width).any():
            return None
        parts.append(np.frombuffer(content, f">u{width}", len(chunk), starts[0]))
    return np.concatenate(parts, dtype=f"u{width}")


def _factorize_text(text: Any) -> tuple[Ints, Array]:
    """Sorted codes. Arrow orders long lists many times as fast as Python does, and in the same way."""
    if len(text) >= FEWEST_ROWS:
        import pyarrow as pa
        import pyarrow.compute as pc

        with suppress(pa.ArrowException, UnicodeError):  # as for half a surrogate pair
            coded = pa.array(text, pa.large_string())
            coded = (
                coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
            ).dictionary_encode()
            order = pc.sort_indices(coded.dictionary).to_numpy()
            rank = np.empty(len(order), dtype=np.intp)
            rank[order] = np.arange(len(order))
            levels = coded.dictionary.take(order).to_numpy(zero_copy_only=False)
            return rank[coded.indices.to_numpy()], levels
    codes, levels = pd.factorize(text, sort=True)
    return codes, np.asarray(levels, dtype=object)


def _factorize_numbers(numbers: Floats) -> tuple[Ints, Floats]:
    """Sorted codes, by counting where the numbers are whole and close together. Missing ones come last."""
    low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 0.0)
    if np.isnan(low):
        absent, codes = np.isnan(numbers), np.empty(len(numbers), dtype=np.intp)
        present, gaps = np.flatnonzero(~absent), np.flatnonzero(absent)
        codes[present], levels = _factorize_numbers(numbers[present])
        kinds, used = sorted_codes(tags(numbers[gaps]))
        codes[gaps] = len(levels) + kinds
        return codes, np.append(levels, tagged(used))
    if abs(low) < 2**52 and abs(high) < 2**52 and high - low <= 4 * len(numbers):
        whole = numbers.astype(np.intp, copy=False)
        if numbers.dtype.kind != "f" or (whole == numbers).all():
            codes, offsets = compact(whole - int(low), int(high - low) + 1)
            return codes, offsets + low
    return sorted_codes(numbers + 0.0)  # adding zero merges -0.0 with 0.0
