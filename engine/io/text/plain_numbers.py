"""The fast way through a large delimited text: its columns of plain numbers are never held as strings.

The text is read in pieces on several threads, and numbers are kept as narrow as they can be exactly. The
outcome is what reading every cell as text would give. Wherever that is in doubt, this way gives up.
"""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sharestat.engine.base.arrays import Array

PIECE = 1 << 21
"""The characters in a piece, and the fewest for which this way is worth trying."""
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?([eE][-+]?\d+)?")


class NeedsTextError(Exception):
    """Cells that were taken for numbers must be looked at as they were written."""


@dataclass(frozen=True)
class PlainTable:
    delimiter: str
    quotes: bool
    no_text: Sequence[str]
    """What stands for a missing value, even among text."""
    width: int

    def cells(self, text: str, start: int, end: int, sample: Sequence[Sequence[str]]) -> list[Any]:
        """A numpy array for each column in which the ``sample`` has only numbers, else a string array."""
        columns = zip(*(row for row in sample if len(row) == self.width), strict=True)
        numeric = [all(map(_PLAIN.fullmatch, set(own).difference(self.no_text, [""]))) for own in columns]
        if not any(numeric):
            raise NeedsTextError
        cuts = {text.find("\n", place, end) + 1 or end for place in range(start + PIECE, end, PIECE)}
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            spans = pairwise(sorted({start, *cuts, end}))
            pieces = list(
                pool.map(lambda span: self._piece(text[span[0] : span[1]].encode(), numeric), spans)
            )
        joins = [np.concatenate if is_number else pa.concat_arrays for is_number in numeric]
        return [join([piece.pop(0) for piece in pieces]) for join in joins]

    def _piece(self, lines: bytes, numeric: Sequence[bool]) -> list[Any]:
        raw = np.frombuffer(b"\n" + lines + b"\n", np.uint8)
        quoted = self.quotes and b'"' in lines
        if self._has_leading_zeros(raw) or (
            quoted and (lines.count(b'"') % 2 or self._has_loose_quotes(raw))
        ):
            raise NeedsTextError
        kinds = {i: pa.float64() if is_number else pa.string() for i, is_number in enumerate(numeric)}
        cells = self._parsed(lines, kinds, ["", *self.no_text])
        if len(cells[0]) != np.count_nonzero(raw == ord("\n")) - 1 - lines.endswith(b"\n"):
            raise NeedsTextError  # a line is empty, or a cell runs over several
        if gappy := {i: kind for i, kind in kinds.items() if not numeric[i] and cells[i].null_count}:
            cells |= self._parsed(lines, gappy, self.no_text)  # text tells an empty cell from NA
        return [_narrow(cells[i].to_numpy()) if numeric[i] else cells[i].combine_chunks() for i in kinds]

    def _parsed(self, lines: bytes, kinds: dict[int, Any], missing: Sequence[str]) -> dict[int, Any]:
        names = list(map(str, range(self.width)))
        reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=len(lines) + 1, column_names=names)
        parsing = pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char='"' if self.quotes else False)
        converting = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types={names[i]: kind for i, kind in kinds.items()},
            include_columns=[names[i] for i in kinds],
            null_values=list(missing),
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        try:
            table = pyarrow.csv.read_csv(pa.py_buffer(lines), reading, parsing, converting)
        except pa.ArrowInvalid:
            raise NeedsTextError from None
        return dict(zip(kinds, table.columns, strict=True))

    def _has_leading_zeros(self, raw: Array) -> bool:
        """Whether a cell, or a word in one, starts as the id ``007`` does."""
        before, after, mark = raw[:-2], raw[2:], ord(self.delimiter)
        opens = (raw[1:-1] == ord("0")) & ((before < ord("-")) | (before == mark))
        return bool((opens & (after >= ord("0")) & (after != mark)).any())

    def _has_loose_quotes(self, raw: Array) -> bool:
        """Whether a space comes before a quote, which pyarrow would then take for text."""
        return bool(((raw[:-1] == ord(" ")) & (raw[1:] == ord('"'))).any())


def _narrow(numbers: Array) -> Array:
    """A copy in the fewest bytes that hold the numbers exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        if ((small := numbers.astype(np.int8)) == numbers).all():
            return small
        if (np.abs(numbers) >= 2**53).any():
            raise NeedsTextError  # these may be ids, whose digits must be kept
        single = numbers.astype(np.float32)
    return single if ((single == numbers) | np.isnan(numbers)).all() else numbers.copy()
