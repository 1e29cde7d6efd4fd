"""Reading SPSS's system files, .sav and .zsav."""

import re
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.user_missing import declare_missing
from sharestat.engine.io import extras
from sharestat.engine.io.binary import Cursor, DamagedError, Decoder, split_records, strings
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.spss import layout as spss
from sharestat.engine.io.spss.compression import expand, inflate

_CODE_PAGES = {
    2: "utf-8",
    3: "utf-8",
    65001: "utf-8",
    28591: "latin-1",
    28592: "iso8859-2",
    28605: "iso8859-15",
}
_OUR_ATTRIBUTE = extras.KEY.encode() + rb"\(((?:'.*'\n)+)\)"


@dataclass
class _Variable:
    """A variable as the dictionary has it. Its encoding is not known until the dictionary ends."""

    name: bytes
    width: int
    format: int
    label: bytes
    missing: list[tuple[bytes, bytes]]
    labels: dict[bytes, bytes] = field(default_factory=dict)


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    file = _Reader(read_bytes(path), options.encoding)
    notes: list[str] = []
    data = file.dataset(notes)
    return data, file.decode.notes(path.name) + notes


class _Reader(Cursor):
    def __init__(self, raw: bytes, encoding: str | None) -> None:
        super().__init__(raw, "<" if raw[64:65] in (b"\2", b"\3") else ">")
        if raw[8:17] == b"ENCRYPTED":
            raise ShareError("the file is encrypted", "Save it from SPSS without a password.")
        if self.take(64)[:4] not in (b"$FL2", b"$FL3"):
            raise DamagedError("it does not begin as an SPSS file does")
        _, _, self.compression, self.weight, self.rows, self.bias, self.label = self.numbers("5id17x64s3x")
        self.slots: list[_Variable | None] = []
        self.extensions: dict[int, bytes] = {}
        while (kind := self.number()) != 999:
            self._record(kind)
        self.skip(4)
        self.decode = Decoder(encoding) if encoding else self._declared_decoder()

    def _record(self, kind: int) -> None:
        if kind == 2:
            self._variable()
        elif kind == 3:
            self._value_labels()
        elif kind == 6:
            self.skip(80 * self.number())
        elif kind == 7:
            subtype, size, count = self.numbers("iII")
            earlier = self.extensions.get(subtype, b"")
            between = b"/" if earlier and subtype == spss.ATTRIBUTES else b""
            self.extensions[subtype] = earlier + between + self.take(size * count)
        else:
            raise DamagedError(f"its dictionary has a record of the unknown type {kind}")

    def _variable(self) -> None:
        width, has_label, missing, shown, _, name = self.numbers("iiiII8s")
        if not -1 <= width <= 255 or not -3 <= missing <= 3:
            raise DamagedError("a variable's description makes no sense")
        length = self.number() if has_label else 0
        label = self.take(length + -length % 4)[:length]
        codes = [self.take(8) for _ in range(abs(missing))]
        ranges = [(codes.pop(0), codes.pop(0))] if missing < 0 else []
        ranges += [(code, code) for code in codes]
        self.slots.append(None if width < 0 else _Variable(name.rstrip(b" \0"), width, shown, label, ranges))

    def _value_labels(self) -> None:
        labels = {}
        for _ in range(self.number()):
            value, length = self.numbers("8sB")
            labels[value] = self.take(length + -(length + 1) % 8)[:length]
        self.expect(struct.pack(f"{self.order}i", 4))
        for slot in self.array("I", self.number()).tolist():
            if variable := self.slots[slot - 1]:
                variable.labels.update(labels)

    def _declared_decoder(self) -> Decoder:
        machine = self.extensions.get(spss.MACHINE, b"")
        page = struct.unpack_from(f"{self.order}i", machine, 28)[0] if len(machine) >= 32 else 2
        declared = self.extensions.get(spss.ENCODING, b"").decode("ascii", "ignore").strip(" \0")
        for name in (declared or "?", _CODE_PAGES.get(page, f"cp{page}")):
            try:
                return Decoder(name)
            except ShareError:
                continue
        return Decoder()

    def _pairs(self, subtype: int) -> dict[bytes, bytes]:
        items = (
            item.strip(b"\0 ").partition(b"=") for item in self.extensions.get(subtype, b"").split(b"\t")
        )
        return {key.upper(): value for key, _, value in items if value}

    def _variables(self) -> list[_Variable]:
        """The variables under their long names, with the segments of very long strings as one."""
        widths, names = self._pairs(spss.LONG_STRINGS), self._pairs(spss.LONG_NAMES)
        variables, stored = [], filter(None, self.slots)
        for variable in stored:
            variable.width = int(widths.get(variable.name.upper(), variable.width))
            variable.name = names.get(variable.name.upper(), variable.name)
            for _ in range((variable.width - 1) // 252 if variable.width > 255 else 0):
                if next(stored, None) is None:
                    raise DamagedError("a long string lacks a part")
            variables.append(variable)
        self._long_string_details({variable.name.upper(): variable for variable in variables})
        return variables

    def _long_string_details(self, variables: dict[bytes, _Variable]) -> None:
        def counted(part: Cursor) -> bytes:
            return part.take(part.number())

        part = Cursor(self.extensions.get(spss.STRING_LABELS, b""), self.order)
        while part.left:
            name, _ = counted(part), part.number()
            labels = {counted(part): counted(part) for _ in range(part.number())}
            if name.upper() in variables:
                variables[name.upper()].labels.update(labels)
        part = Cursor(self.extensions.get(spss.STRING_MISSING, b""), self.order)
        while part.left:
            name, (count, size) = counted(part), part.numbers("Bi")
            codes: list[bytes] = []
            for _ in range(count):
                if codes:  # some writers repeat the size
                    part.accept(struct.pack(f"{self.order}i", size))
                codes.append(part.take(size))
            variables[name.upper()].missing = [(code, code) for code in codes]

    def _fields(self, variables: list[_Variable]) -> list[Array]:
        sizes = [8 * sum(map(spss.slots, spss.segments(variable.width))) for variable in variables]
        if not sizes or sum(sizes) != 8 * len(self.slots):
            raise DamagedError("its variables do not fill its records")
        stream: Any = inflate(self) if self.compression == 2 else memoryview(self.raw)[self.position :]
        if self.compression:
            stream = expand(stream, self.bias, self.order).view(np.uint8)
        found, rest = divmod(len(stream), sum(sizes))
        if found < self.rows or (self.rows < 0 and rest):
            raise DamagedError(f"it ends after {found:,} rows")
        self.rows = found if self.rows < 0 else self.rows
        types = [
            f"V{size}" if v.width else f"{self.order}f8" for v, size in zip(variables, sizes, strict=True)
        ]
        return split_records(np.frombuffer(stream, [(f"f{i}", t) for i, t in enumerate(types)], self.rows))

    def dataset(self, notes: list[str]) -> Dataset:
        variables = self._variables()
        pattern = rb"(?:^|/)([^/:\n]+):(?:[^/(\n]+\((?:'.*'\n)+\))*?" + _OUR_ATTRIBUTE
        ours = dict(re.findall(pattern, self.extensions.get(spss.ATTRIBUTES, b"")))
        columns = [
            self._column(variable, stored, _content(ours.get(variable.name, b"")))
            for variable, stored in zip(variables, self._fields(variables), strict=True)
        ]
        valid = named([self.decode(variable.name) for variable in variables], columns, notes)
        whole = re.search(_OUR_ATTRIBUTE, self.extensions.get(spss.FILE_ATTRIBUTES, b""))
        data = Dataset(valid, self.rows, self.decode.padded(self.label).strip())
        data = extras.with_data_fields(data, _content(whole[1] if whole else b""))
        for name, variable in zip(valid, variables, strict=True):
            if 0 < self.weight <= len(self.slots) and variable is self.slots[self.weight - 1]:
                data = replace(data, characteristics={**data.characteristics, spss.WEIGHT: name})
                notes.append(f"The file was saved with WEIGHT BY {name}.")
        return data

    def _column(self, variable: _Variable, stored: Array, ours: dict[str, Any]) -> Column:
        def level(raw: bytes) -> Level:
            if variable.width:
                return self.decode.padded(raw)
            number = struct.unpack(f"{self.order}d", raw)[0]
            return number if abs(number) < 1e308 else number * np.inf

        def joined(raw: bytes) -> str:
            return self.decode.padded(
                b"".join(raw[i : i + 255] for i in range(0, len(raw), 256))[: variable.width]
            )

        if variable.width:
            stored = strings(stored, joined if variable.width > 255 else self.decode.padded)
        else:
            stored[~(np.abs(stored) < -spss.SYSTEM_MISSING)] = np.nan
        labels = {level(value): self.decode.padded(text) for value, text in variable.labels.items()}
        column = Column(stored, Meta(self.decode.padded(variable.label), labels))
        preferred = {float(code): int(tag) for tag, code in ours.get("tags", ())}
        column = declare_missing(
            column, [(level(a), level(b)) for a, b in variable.missing], preferred=preferred
        )
        if invented := set(ours.get("invented", ())):
            codes = {tag: code for tag, code in column.meta.missing_codes.items() if code not in invented}
            ranges = tuple(pair for pair in column.meta.missing_ranges if not invented.issuperset(pair))
            column = column.with_meta(missing_codes=codes, missing_ranges=ranges)
        _, code, width, decimals = variable.format.to_bytes(4)
        column = spss.with_format(column, spss.FORMAT_NAMES.get(code, "F"), width, decimals)
        column = column.with_meta(format=f"%{variable.width}s") if variable.width else column
        return Column(column.values, extras.with_meta_fields(column.meta, ours))


def _content(attribute: bytes) -> dict[str, Any]:
    """Our JSON, from the quoted lines of an attribute."""
    return extras.loads(b"".join(line[1:-1] for line in attribute.split(b"\n")))
