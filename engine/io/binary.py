"""What the readers and writers of fixed-width binary records share."""

import codecs
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sharestat.engine.base.arrays import Array
from sharestat.engine.data.column import Column
from sharestat.engine.io.decoding import codec, legacy_note, lenient

_BLOCK = 1 << 20
"""Bytes of records that are turned into columns at a time, so that they stay in the cache."""


class DamagedError(ValueError):
    """A file is not what its format prescribes. The message says how."""


class Cursor:
    """Reads on through a file's bytes, and never beyond their end."""

    def __init__(self, raw: bytes, order: str = "<") -> None:
        self.raw, self.order, self.position = raw, order, 0

    @property
    def left(self) -> int:
        return len(self.raw) - self.position

    def skip(self, size: int) -> int:
        """Move on, and give the position from before."""
        if not 0 <= size <= self.left:
            raise DamagedError("it ends too early")
        self.position += size
        return self.position - size

    def take(self, size: int) -> bytes:
        return self.raw[self.skip(size) : self.position]

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(self.order + layout, self.take(struct.calcsize(self.order + layout)))

    def number(self, code: str = "i") -> Any:
        return self.numbers(code)[0]

    def array(self, dtype: Any, size: int) -> Array:
        kind = np.dtype(dtype).newbyteorder(self.order)
        return np.frombuffer(self.raw, kind, size, self.skip(size * kind.itemsize))

    def accept(self, marker: bytes) -> bool:
        """Pass over a marker, if it comes next."""
        found = self.raw.startswith(marker, self.position)
        self.position += len(marker) * found
        return found

    def expect(self, marker: bytes) -> None:
        if self.take(len(marker)) != marker:
            raise DamagedError(f"a marker is missing at byte {self.position - len(marker):,}")


class Decoder:
    """Decodes each string on its own, so that a bad one spoils nothing else."""

    def __init__(self, encoding: str | None = None) -> None:
        self.encoding = codec(encoding) if encoding else "utf-8"
        self._guessed = self._cut = ""
        self.met_unicode = False

    def __call__(self, raw: bytes) -> str:
        try:
            text = raw.decode(self.encoding)
            self.met_unicode |= len(text) < len(raw)
            return text
        except UnicodeError:
            pass
        try:
            text = codecs.getincrementaldecoder(self.encoding)().decode(raw)
            if not text.isascii():
                self._cut = self._cut or text
                return text
        except UnicodeError:
            pass
        text = lenient(raw)
        self._guessed = self._guessed or text
        return text

    def terminated(self, raw: bytes) -> str:
        """A string that ends at its first zero byte."""
        return self(raw.partition(b"\0")[0])

    def padded(self, raw: bytes) -> str:
        """A string that is filled up with spaces."""
        return self(raw.rstrip(b" \0"))

    def notes(self, name: str) -> list[str]:
        words = [word for word in self._guessed.split() if not word.isascii()]
        notes = [legacy_note(name, words[0] if words else "")] if self._guessed else []
        if self._cut:
            notes.append(
                f"A text in {name} ends in half a character of its encoding, which was dropped: "
                f'"...{self._cut[-25:]}".'
            )
        return notes


def split_records(records: Array) -> list[Array]:
    """Each field of a structured array, contiguous and in this machine's byte order."""
    names = records.dtype.names or ()
    fields = [np.empty(len(records), records.dtype[name].newbyteorder("=")) for name in names]
    for rows in blocks(len(records), records.dtype.itemsize):
        block = records[rows]
        for name, field in zip(names, fields, strict=True):
            field[rows] = block[name]
    return fields


def join_records(fields: Sequence[Array], size: int) -> Iterator[Array]:
    """The inverse of `split_records`, a block of rows at a time."""
    dtype = np.dtype([(f"f{i}", field.dtype) for i, field in enumerate(fields)])
    for rows in blocks(size, dtype.itemsize):
        block = np.empty(rows.stop - rows.start, dtype)
        for i, field in enumerate(fields):
            block[f"f{i}"] = field[rows]
        yield block


def blocks(size: int, width: int) -> Iterator[slice]:
    step = max(256, _BLOCK // max(width, 1) // 8 * 8)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def strings(field: Array, decode: Callable[[bytes], str]) -> Array:
    """Fixed-width bytes as strings. Each distinct value is decoded once."""
    buffer = pa.py_buffer(np.ascontiguousarray(field).view(np.uint8))
    coded = pa.Array.from_buffers(
        pa.binary(field.dtype.itemsize), len(field), [None, buffer]
    ).dictionary_encode()
    levels = np.array([decode(raw) for raw in coded.dictionary.to_pylist()], dtype=object)
    return levels[coded.indices.to_numpy()]


def encoded(column: Column, encoding: str = "utf-8") -> tuple[Array, list[bytes]]:
    """A string column as codes into its distinct values, which are bytes."""
    codes, levels = column.factor
    return codes, [level.encode(encoding) for level in levels]


def clipped(text: str, size: int, encoding: str = "utf-8") -> bytes:
    """At most ``size`` bytes of a text, without half a character at the end."""
    return text.encode(encoding)[:size].decode(encoding, "ignore").encode(encoding)
