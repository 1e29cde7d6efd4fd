"""Writing Stata's .dta files."""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, count, starmap
from pathlib import Path

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.by_value import per_row, values_in
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.dictionary import meta_fields
from sharestat.engine.data.missing import LARGEST, name_tag
from sharestat.engine.data.storage import holds
from sharestat.engine.data.user_missing import tags_in_use
from sharestat.engine.io import extras
from sharestat.engine.io.binary import clipped, encoded, join_records
from sharestat.engine.io.decoding import LEGACY
from sharestat.engine.io.names import require_names
from sharestat.engine.io.stata.layout import (
    EXTRAS,
    FIRST_MISSING,
    LONGEST_CHARACTERISTIC,
    STORAGE,
    STRL,
    Layout,
    continuation,
    stored_as,
    whole_labels,
)

_FORMATS = {"i1": "%8.0g", "i2": "%8.0g", "i4": "%12.0g", "f4": "%9.0g", "f8": "%10.0g"}
_RELEASES = {11: 114, 12: 115, 13: 117}


def write(data: Dataset, path: Path, *, version: int = 14) -> list[str]:
    """``version`` is the oldest Stata that is to read the file."""
    if version < 11:
        raise ShareError(f"files for Stata {version} cannot be written", "Give a version from 11 up.")
    layout = Layout(_RELEASES.get(version, 118 if len(data.names) <= 32_767 else 119))
    pattern = re.compile(r"[^\W\d]\w{0,31}", re.ASCII if layout.release < 118 else 0)
    require_names(data, pattern.fullmatch, "Stata's names have up to 32 letters, digits and _")
    try:
        writer = _Writer(data, layout)
        writer.write(path)
    except UnicodeEncodeError as error:
        cause = f"a file for Stata {version} cannot hold the character {error.object[error.start]!r}"
        raise ShareError(cause, "Use `save`, which writes Unicode.") from None
    return writer.losses.notes()


class _Writer:
    def __init__(self, data: Dataset, layout: Layout) -> None:
        self.data, self.layout, self.losses = data, layout, extras.Losses()
        self.encoding = "utf-8" if layout.release >= 118 else LEGACY
        self.sets = {
            name: whole_labels(labels) for name, labels in data.label_sets.items() if len(name) <= 32
        }
        owners = {"_dta", *data.names}
        self.characteristics = {
            k: v for k, v in data.characteristics.items() if k.partition("[")[0] in owners
        }
        self.long_strings: list[bytes] = []
        self.fields = [self._field(name, i + 1) for i, name in enumerate(data.names)]
        self.set_names = [self._describe(name, data[name]) for name in data.names]
        if len(data.label) > 80:
            self.losses.add("The dataset label was cut to Stata's 80 characters.", "")

    def write(self, path: Path) -> None:
        before, after = (
            self._dictionary(),
            {"strls": b"".join(self.long_strings), "value_labels": self._labels()},
        )
        if self.layout.tagged:
            head, tail = self._marked(before, after)
        else:
            head = struct.pack("<4BHI", self.layout.release, 2, 1, 0, len(self.fields), len(self.data))
            head += self._fixed([self.data.label[:80]], 81) + bytes(18) + b"".join(before.values()) + bytes(5)
            tail = after["value_labels"]
        with path.open("wb") as file:
            file.write(head)
            for block in join_records(self.fields, len(self.data)):
                file.write(block.view(np.uint8).data)
            file.write(tail)

    def _marked(self, before: Mapping[str, bytes], after: Mapping[str, bytes]) -> tuple[bytes, bytes]:
        """What stands before and after the records, from release 117 on."""
        layout, label = self.layout, self.data.label[:80].encode(self.encoding)
        parts = {
            "release": b"%d" % layout.release,
            "byteorder": b"LSF",
            "K": struct.pack(f"<{layout.position}", len(self.fields)),
            "N": struct.pack(f"<{layout.count}", len(self.data)),
            "label": struct.pack("<B" if layout.release == 117 else "<H", len(label)) + label,
            "timestamp": b"\0",
        }
        header = b"<stata_dta>" + _section("header", b"".join(map(_section, parts, parts.values())))
        first, last = (list(map(_section, part, part.values())) for part in (before, after))
        last.append(b"</stata_dta>")
        records = len(self.data) * sum(field.dtype.itemsize for field in self.fields) + len("<data></data>")
        sizes = [
            0,
            len(header),
            len(_section("map", bytes(14 * 8))),
            *map(len, first),
            records,
            *map(len, last),
        ]
        offsets = _section("map", struct.pack("<14Q", *accumulate(sizes)))
        return b"".join([header, offsets, *first, b"<data>"]), b"".join([b"</data>", *last])

    def _dictionary(self) -> dict[str, bytes]:
        data, layout, names = self.data, self.layout, self.data.names
        types = [field.dtype.str[1:] for field in self.fields]
        codes = [layout.type_codes.get(dtype) or int(dtype[1:]) for dtype in types]
        order = [names.index(name) + 1 for name in data.sorted_by if name in names]
        formats = [_format(data[name], dtype) for name, dtype in zip(names, types, strict=True)]
        return {
            "variable_types": np.array(codes, "<H" if layout.tagged else "B").tobytes(),
            "varnames": self._fixed(names, layout.name),
            "sortlist": np.array(
                order + [0] * (len(names) + 1 - len(order)), f"<{layout.position}"
            ).tobytes(),
            "formats": self._fixed(formats, layout.format),
            "value_label_names": self._fixed(self.set_names, layout.name),
            "variable_labels": self._fixed((data[name].meta.label[:80] for name in names), layout.label),
            "characteristics": b"".join(starmap(self._characteristic, self._parts())),
        }

    def _field(self, name: str, position: int) -> Array:
        column = self.data[name]
        if not column.is_string:
            return per_row(
                column, stored_as(values := values_in(column), _type(name, values, column.meta.storage))
            )
        codes, levels = encoded(column, self.encoding)
        width = max(map(len, levels), default=0) or 1
        if width <= self.layout.longest and not any(b"\0" in level for level in levels):
            return np.array(levels, f"S{width}")[codes]
        if not self.layout.tagged:
            raise ShareError(f"{name} has text of over 244 bytes", "Save for Stata 13 or later.")
        keys = np.zeros(len(levels), f"<{STRL}")
        used, first_rows = np.unique(codes, return_index=True)
        for row, code in sorted(zip((first_rows + 1).tolist(), used.tolist(), strict=True)):
            if level := levels[code]:
                keys[code] = position | row << self.layout.strl_bits
                kind, body = (129, level) if b"\0" in level else (130, level + b"\0")
                head = struct.pack(f"<3sI{self.layout.count}BI", b"GSO", position, row, kind, len(body))
                self.long_strings.append(head + body)
        self.long_strings.sort(key=lambda raw: struct.unpack_from(f"<I{self.layout.count}", raw, 3)[::-1])
        return keys[codes]

    def _describe(self, name: str, column: Column) -> str:
        """Put aside what Stata has no place for, and give the name of the column's label set."""
        meta, aside = (
            column.meta,
            ["missing_codes", "missing_ranges", "measure", "spss_format", "by_position"],
        )
        labels = {} if column.is_string else whole_labels(meta.value_labels)
        if len(meta.label) > 80:
            aside.append("label")
            self.losses.add("Stata will show only 80 characters of the label of {}.", name)
        if len(labels) < len(meta.value_labels):
            aside.append("value_labels")
            self.losses.add(
                "Stata labels only whole numbers, and will not show all value labels of {}.", name
            )
        if meta.missing_ranges and column.is_string:
            self.losses.add("Stata will take the user-missing strings of {} for ordinary text.", name)
        elif meta.missing_codes:
            self.losses.add("The user-missing codes of {} are .a, .b and so on in Stata.", name)
        if max(tags_in_use(column), default=0) > 26:
            self.losses.add("Stata has 26 kinds of missing value; the further ones of {} became `.`.", name)
        if content := meta_fields(meta, aside):
            self.characteristics[f"{name}[{EXTRAS}]"] = extras.dumps(content)
        if not labels:
            return "" if column.is_string or self.sets.get(meta.label_name) else meta.label_name[:32]
        set_name, copies = (meta.label_name or name)[:32], 1
        while self.sets.setdefault(set_name, labels) != labels:
            copies += 1
            set_name = f"{name[:26]}_{copies}"
        return set_name

    def _fixed(self, texts: Iterable[str], size: int) -> bytes:
        return b"".join(clipped(text, size - 1, self.encoding).ljust(size, b"\0") for text in texts)

    def _parts(self) -> Iterator[tuple[str, bytes]]:
        """The characteristics, in parts that are short enough for Stata."""
        for key, text in self.characteristics.items():
            rest = text
            for number in count(1):
                part = clipped(rest, LONGEST_CHARACTERISTIC, self.encoding)
                yield key if number == 1 else continuation(key, number), part
                if not (rest := rest[len(part.decode(self.encoding)) :]):
                    break

    def _characteristic(self, key: str, text: bytes) -> bytes:
        owner, _, name = key.removesuffix("]").partition("[")
        body = self._fixed([owner, name], self.layout.name) + text + b"\0"
        body = struct.pack("<i", len(body)) + body
        return _section("ch", body) if self.layout.tagged else b"\1" + body

    def _labels(self) -> bytes:
        tables = []
        for name, labels in self.sets.items():
            pairs = sorted((_code(key), text.encode(self.encoding) + b"\0") for key, text in labels.items())
            *starts, length = accumulate((len(text) for _, text in pairs), initial=0)
            table = np.array([len(pairs), length, *starts, *(code for code, _ in pairs)], "<i4").tobytes()
            table += b"".join(text for _, text in pairs)
            body = struct.pack("<i", len(table)) + self._fixed([name], self.layout.name) + bytes(3) + table
            if pairs:
                tables.append(_section("lbl", body) if self.layout.tagged else body)
        return b"".join(tables)


def _section(name: str, body: bytes) -> bytes:
    return f"<{name}>".encode() + body + f"</{name}>".encode()


def _format(column: Column, dtype: str) -> str:
    if column.meta.format.startswith("%") and column.meta.format.endswith("s") == column.is_string:
        return column.meta.format
    if not column.is_string:
        return _FORMATS[dtype]
    return "%9s" if dtype == STRL else f"%{max(int(dtype[1:]), 9)}s"


def _type(name: str, values: Floats, declared: str) -> str:
    """The declared type if it holds every number exactly, and else the smallest that does."""
    numbers = values[~np.isnan(values)]
    if np.abs(numbers).max(initial=0) >= LARGEST:
        raise ShareError(f"{name} has a number beyond Stata's largest, 8.988e+307", "Rescale it.")
    whole = (numbers[:100] == np.rint(numbers[:100])).all() and (numbers == np.rint(numbers)).all()
    choices = [dtype for dtype, storage in STORAGE.items() if storage == declared]
    choices += FIRST_MISSING if whole else ["f4"]
    return next((dtype for dtype in choices if dtype == "f8" or holds(STORAGE[dtype], numbers)), "f8")


def _code(key: Level) -> int:
    return FIRST_MISSING["i4"] + (name_tag(key) or 0) if isinstance(key, str) else int(key)
