"""SPSS's two compressions: a code for each 8-byte slot (.sav), and zlib on top of that (.zsav)."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.io.binary import Cursor, DamagedError, blocks, split_records
from sharestat.engine.io.spss.layout import ABSENT, END, LITERAL, SPACES, SYSTEM_MISSING

BIAS = 100
_ZLIB_BLOCK = 0x3FF000
_SPACES = int.from_bytes(b" " * 8)


@dataclass(frozen=True)
class Slot:
    """One slot of every record: a code for each, and the 8 bytes of those whose code is `LITERAL`."""

    codes: Array
    literals: Array

    def words(self, meanings: Array) -> Array:
        """Each record's 8 bytes, where a code has those at its place in ``meanings``."""
        if len(self.literals) == len(self.codes):
            return self.literals
        words = meanings.take(self.codes, mode="clip")
        words[self.codes == LITERAL] = self.literals
        return words


def meanings_of(bias: float, order: str) -> Array:
    """The 8 bytes that each code stands for."""
    numbers = (np.arange(256.0) - bias).astype(f"{order}f8")
    numbers[ABSENT] = SYSTEM_MISSING
    words = numbers.view(np.uint64)
    words[SPACES] = _SPACES
    return words


def expand(stream: bytes, width: int, rows: int) -> list[Slot]:
    """The ``width`` slots of so many compressed records, or of all if ``rows`` is negative.

    Each word of 8 codes is followed by its literals.
    """
    words = np.frombuffer(stream, np.uint64, len(stream) // 8)
    is_literal = _literal_words(words)
    codes, literals = words[~is_literal].view(np.uint8), words[is_literal]
    if (ends := codes == END).any():
        codes = codes[: ends.argmax()]
    if rows < 0 or not codes[: rows * width].all():  # a zero only fills up a word
        codes = codes[codes != 0]
    rows = whole_records(len(codes), width, rows)
    codes = codes[: rows * width]
    owner = (np.flatnonzero(codes == LITERAL) % width).astype(np.min_scalar_type(width))
    if len(owner) > len(literals):
        raise DamagedError("it ends too early")
    own = np.split(
        literals[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner, minlength=width))[:-1]
    )
    fields = split_records(codes.view([(f"f{i}", np.uint8) for i in range(width)]))
    return list(map(Slot, fields, own))


def whole_records(size: int, width: int, rows: int) -> int:
    """The number of records: ``rows`` as the header states it, or else as many as ``size`` holds."""
    found, rest = divmod(size, width)
    if found < rows or (rows < 0 and rest):
        raise DamagedError(f"it ends after {found:,} rows")
    return found if rows < 0 else rows


def _literal_words(words: Array) -> Bools:
    """Where the literals are. A word that seems to announce some does, unless it is one itself."""
    announced = np.bitwise_count((words.view(np.uint8) == LITERAL).view(np.uint64))
    places = np.flatnonzero(announced)
    ends = places + announced[places]
    is_real = np.append(True, np.maximum.accumulate(ends)[:-1] < places[1:])[: len(places)]
    doubtful, reach, last = np.flatnonzero(~is_real), 0, -1
    for i, place, end, before in zip(
        *(own.tolist() for own in (doubtful, places[doubtful], ends[doubtful], ends[doubtful - 1])),
        strict=True,
    ):
        reach, last = reach if last == i - 1 else before, i
        if place > reach:
            is_real[i], reach = True, end
    edges = np.zeros(len(words) + 10, np.int8)
    edges[places[is_real] + 1], edges[ends[is_real] + 1] = 1, -1
    return np.cumsum(edges[: len(words)], dtype=np.int8).view(bool)


def number_codes(numbers: Floats) -> Array:
    """The code of each number, among which a missing one is `SYSTEM_MISSING`."""
    small = (numbers > -BIAS) & (numbers < END - BIAS) & (numbers == np.rint(numbers))
    return np.where(small, numbers + BIAS, np.where(numbers == SYSTEM_MISSING, ABSENT, LITERAL)).astype(
        np.uint8
    )


def text_slots(texts: Array, rows: Ints) -> list[tuple[Array, Array]]:
    """For some ``rows`` of padded ``texts``, each slot's codes and words."""
    words = texts.view("<u8").reshape(len(texts), texts.dtype.itemsize // 8).T
    return [(np.where(own == _SPACES, SPACES, LITERAL).astype(np.uint8)[rows], own[rows]) for own in words]


def compress(slots: Sequence[tuple[Array, Array | None]], rows: int) -> Iterator[Array]:
    """The inverse of `expand`, in pieces. A slot has its codes and, if any is `LITERAL`, every row's word."""
    wide = [i for i, (_, words) in enumerate(slots) if words is not None]
    for block in blocks(rows, len(slots) + 8 * len(wide)):
        size = block.stop - block.start
        codes, words = np.empty((size, len(slots)), np.uint8), np.empty((size, len(wide)), "<u8")
        for i, (own, _) in enumerate(slots):
            codes[:, i] = own[block]
        for at, own in enumerate(words for _, words in slots if words is not None):
            words[:, at] = own[block]
        literals = words[codes[:, wide] == LITERAL]
        padded = np.append(codes.ravel(), np.zeros(-codes.size % 8, np.uint8))
        steps = np.bitwise_count((padded == LITERAL).view(np.uint64)).astype(np.intp) + 1
        is_codes = np.zeros(len(steps) + len(literals), bool)
        is_codes[np.cumsum(steps) - steps] = True
        stream = np.empty(len(is_codes), "<u8")
        stream[is_codes], stream[~is_codes] = padded.view("<u8"), literals
        yield stream


def inflate(file: Cursor) -> bytes:
    """The compressed records inside the zlib blocks at the cursor."""
    _, file.position, _ = file.numbers("QQQ")
    parts = [file.numbers("QQII") for _ in range(file.numbers("qqII")[3])]
    return b"".join(zlib.decompress(file.raw[start : start + size]) for _, start, _, size in parts)


def deflate(stream: bytes, start: int) -> bytes:
    """The inverse of `inflate`, for the position ``start`` in a file."""
    parts, index, position = [], [], start + 24
    for offset in range(0, len(stream), _ZLIB_BLOCK):
        plain = stream[offset : offset + _ZLIB_BLOCK]
        parts.append(zlib.compress(plain, 1))
        index.append(struct.pack("<QQII", start + offset, position, len(plain), len(parts[-1])))
        position += len(parts[-1])
    trailer = struct.pack("<qqII", -BIAS, 0, _ZLIB_BLOCK, len(parts)) + b"".join(index)
    return b"".join([struct.pack("<QQQ", start, position, len(trailer)), *parts, trailer])
