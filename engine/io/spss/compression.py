"""SPSS's two compressions: a code for each 8-byte slot (.sav), and zlib on top of that (.zsav)."""

import struct
import zlib

import numpy as np

from sharestat.engine.base.arrays import Array, Bools
from sharestat.engine.io.binary import Cursor, DamagedError
from sharestat.engine.io.spss.layout import ABSENT, END, LITERAL, SPACES, SYSTEM_MISSING

BIAS = 100
_ZLIB_BLOCK = 0x3FF000
_CACHED_SLOTS = 1 << 15
_SPACES = int.from_bytes(b" " * 8)


def expand(stream: bytes, bias: float, order: str) -> Array:
    """The slots of compressed records, in which each word of 8 codes is followed by its literals."""
    words = np.frombuffer(stream, np.uint64, len(stream) // 8)
    steps = (np.bitwise_count((words.view(np.uint8) == LITERAL).view(np.uint64)) + 1).tobytes()
    marks, position, size = bytearray(len(words)), 0, len(words)
    while position < size:
        marks[position] = 1
        position += steps[position]
    is_codes = np.frombuffer(marks, bool)
    codes = words[is_codes].view(np.uint8)
    if (ends := codes == END).any():
        codes = codes[: ends.argmax()]
    codes = codes[codes != 0]
    meanings = (np.arange(256.0) - bias).astype(f"{order}f8")
    meanings[ABSENT] = SYSTEM_MISSING
    table = meanings.view(np.uint64)
    table[SPACES] = _SPACES
    slots, literals, done = np.empty(len(codes), np.uint64), words[~is_codes], 0
    for start in range(0, len(codes), _CACHED_SLOTS):
        own, block = codes[start : start + _CACHED_SLOTS], slots[start : start + _CACHED_SLOTS]
        literal = np.flatnonzero(own == LITERAL)
        if (done := done + len(literal)) > len(literals):
            raise DamagedError("it ends too early")
        table.take(own, out=block, mode="clip")
        block[literal] = literals[done - len(literal) : done]
    return slots


def compress(records: Array, is_text: Bools) -> bytes:
    """The inverse of `expand`, for little-endian records whose slots ``is_text`` describes."""
    words = records.view("<u8").reshape(len(records), -1)
    numbers = np.where(is_text, 0.5, words.view("<f8"))
    small = (numbers > -BIAS) & (numbers < END - BIAS) & (numbers == np.rint(numbers))
    codes = np.where(small, numbers + BIAS, LITERAL).astype(np.uint8)
    codes[numbers == SYSTEM_MISSING] = ABSENT
    codes[is_text & (words == _SPACES)] = SPACES
    literals = words[codes == LITERAL]
    padded = np.append(codes.ravel(), np.zeros(-codes.size % 8, np.uint8))
    steps = np.bitwise_count((padded == LITERAL).view(np.uint64)).astype(np.intp) + 1
    is_codes = np.zeros(len(steps) + len(literals), bool)
    is_codes[np.cumsum(steps) - steps] = True
    stream = np.empty(len(is_codes), "<u8")
    stream[is_codes], stream[~is_codes] = padded.view("<u8"), literals
    return stream.tobytes()


def inflate(file: Cursor) -> bytes:
    """The compressed records inside the zlib blocks at the cursor."""
    _, file.position, _ = file.numbers("QQQ")
    blocks = [file.numbers("QQII") for _ in range(file.numbers("qqII")[3])]
    return b"".join(zlib.decompress(file.raw[start : start + size]) for _, start, _, size in blocks)


def deflate(stream: bytes, start: int) -> bytes:
    """The inverse of `inflate`, for the position ``start`` in a file."""
    blocks, index, position = [], [], start + 24
    for offset in range(0, len(stream), _ZLIB_BLOCK):
        plain = stream[offset : offset + _ZLIB_BLOCK]
        blocks.append(zlib.compress(plain, 1))
        index.append(struct.pack("<QQII", start + offset, position, len(plain), len(blocks[-1])))
        position += len(blocks[-1])
    trailer = struct.pack("<qqII", -BIAS, 0, _ZLIB_BLOCK, len(blocks)) + b"".join(index)
    return b"".join([struct.pack("<QQQ", start, position, len(trailer)), *blocks, trailer])
