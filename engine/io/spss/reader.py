"""Reading SPSS's system files, .sav and .zsav."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.dictionary import with_meta_fields
from sharestat.engine.data.labels import Labels
from sharestat.engine.data.narrow import Narrow
from sharestat.engine.data.user_missing import declare_missing, within
from sharestat.engine.io import extras
from sharestat.engine.io.binary import Cursor, DamagedError, Decoder, clipped, split_records, strings
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.spss import layout as spss
from sharestat.engine.io.spss.compression import Slot, expand, inflate, meanings_of, whole_records
from sharestat.engine.io.spss.sets import read_sets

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
    short: bytes = b""
    measure: str = ""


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
        self.documents = b""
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
            self.documents += self.take(80 * self.number())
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
        self._measures()
        for variable in stored:
            variable.short = variable.name.upper()
            variable.width = int(widths.get(variable.name.upper(), variable.width))
            variable.name = names.get(variable.name.upper(), variable.name)
            for _ in range((variable.width - 1) // 252 if variable.width > 255 else 0):
                if next(stored, None) is None:
                    raise DamagedError("a long string lacks a part")
            variables.append(variable)
        self._long_string_details({variable.name.upper(): variable for variable in variables})
        return variables

    def _measures(self) -> None:
        """The display record has two or three numbers for each segment, of which the first is its level."""
        raw, segments = self.extensions.get(spss.DISPLAY, b""), list(filter(None, self.slots))
        if segments and len(raw) in (8 * len(segments), 12 * len(segments)):
            codes = np.frombuffer(raw, f"{self.order}i4").reshape(len(segments), -1)[:, 0].tolist()
            for variable, code in zip(segments, codes, strict=True):
                variable.measure = spss.MEASURES[code if 0 <= code <= 3 else 0]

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

    def _fields(self, variables: list[_Variable]) -> Iterator[Array | Narrow]:
        """Each variable's bytes if it is text, and else its numbers."""
        sizes = [sum(map(spss.slots, spss.segments(variable.width))) for variable in variables]
        if not sizes or sum(sizes) != len(self.slots):
            raise DamagedError("its variables do not fill its records")
        stream: Any = inflate(self) if self.compression == 2 else memoryview(self.raw)[self.position :]
        meanings = meanings_of(self.bias, self.order)
        if self.compression:
            slots = expand(stream, len(self.slots), self.rows)
        else:
            rows = whole_records(len(stream), 8 * len(self.slots), self.rows)
            records = np.frombuffer(stream, [(f"f{i}", np.uint64) for i in range(len(self.slots))], rows)
            slots = [
                Slot(np.broadcast_to(np.uint8(spss.LITERAL), rows), own) for own in split_records(records)
            ]
        self.rows = len(slots[0].codes)
        for variable, size, end in zip(variables, sizes, accumulate(sizes), strict=True):
            if variable.width:
                words = np.column_stack([slot.words(meanings) for slot in slots[end - size : end]])
                yield words.view(f"V{8 * size}").ravel()
            else:
                yield self._numbers(slots[end - 1], meanings)

    def _numbers(self, slot: Slot, meanings: Array) -> Floats | Narrow:
        """In a byte each where they are few, as are answers with some codes such as 999."""

        def numbers(words: Array) -> Floats:
            values = words.view(f"{self.order}f8")
            return np.where(np.abs(values) < -spss.SYSTEM_MISSING, values, np.nan)

        narrow: Narrow | None = None
        if len(slot.literals) < len(slot.codes) and len(np.unique(slot.literals[:1000])) < 100:
            narrow = Narrow(slot.codes, numbers(meanings))
            if len(slot.literals):
                narrow = narrow.with_rows(np.flatnonzero(slot.codes == spss.LITERAL), numbers(slot.literals))
        return numbers(slot.words(meanings)) if narrow is None else narrow

    def dataset(self, notes: list[str]) -> Dataset:
        variables = self._variables()
        pattern = rb"(?:^|/)([^/:\n]+):(?:[^/(\n]+\((?:'.*'\n)+\))*?" + _OUR_ATTRIBUTE
        ours = dict(re.findall(pattern, self.extensions.get(spss.ATTRIBUTES, b"")))
        whole = re.search(_OUR_ATTRIBUTE, self.extensions.get(spss.FILE_ATTRIBUTES, b""))
        label = self.decode.padded(self.label).strip()
        data = extras.with_data_fields(Dataset(label=label), _content(whole[1] if whole else b""))
        sets = dict(data.label_sets)
        columns = [
            self._column(variable, stored, _content(ours.get(variable.name, b"")), sets)
            for variable, stored in zip(variables, self._fields(variables), strict=True)
        ]
        valid = named([self.decode(variable.name) for variable in variables], columns, notes)
        names = {variable.short: name for name, variable in zip(valid, variables, strict=True)}
        weight = self.slots[self.weight - 1] if 0 < self.weight <= len(self.slots) else None
        if weight:
            notes.append(f"The file was saved with WEIGHT BY {names[weight.short]}.")
        lines = (self.decode.padded(self.documents[i : i + 80]) for i in range(0, len(self.documents), 80))
        records = b"\n".join(
            self.extensions.get(kind, b"") for kind in (spss.RESPONSE_SETS, spss.COUNTED_SETS)
        )
        found = {
            spss.WEIGHT: names[weight.short] if weight else "",
            spss.DOCUMENTS: "\n".join(lines),
            spss.SETS: read_sets(records, self.decode, names),
        }
        characteristics = {**data.characteristics, **{key: text for key, text in found.items() if text}}
        label = data.label if clipped(data.label, 64).decode().strip() == label else label
        return replace(data, columns=valid, rows=self.rows, label=label, characteristics=characteristics)

    def _column(
        self, variable: _Variable, stored: Any, ours: dict[str, Any], sets: dict[str, Labels]
    ) -> Column:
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
        labels = {level(value): self.decode.padded(text) for value, text in variable.labels.items()}
        column = Column(stored, Meta(self.decode.padded(variable.label), labels, measure=variable.measure))
        preferred = {float(code): int(tag) for tag, code in ours.get("tags", ())}
        column = declare_missing(
            column, [(level(a), level(b)) for a, b in variable.missing], preferred=preferred
        )
        invented, ranges = set(ours.get("invented", ())), column.meta.missing_ranges
        if added := [pair for pair in ranges if invented.issuperset(pair)]:
            codes = {
                tag: code
                for tag, code in column.meta.missing_codes.items()
                if not within(np.array([code]), added)[0]
            }
            column = column.with_meta(
                missing_codes=codes, missing_ranges=tuple(p for p in ranges if p not in added)
            )
        _, code, width, decimals = variable.format.to_bytes(4)
        shown = spss.FORMAT_NAMES.get(code, "F"), width, decimals
        column = spss.with_format(column, *shown)
        column = column.with_meta(format=f"%{variable.width}s") if variable.width else column
        return _with_ours(column, ours, shown, sets)


def _with_ours(
    column: Column, ours: dict[str, Any], shown: tuple[str, int, int], sets: dict[str, Labels]
) -> Column:
    """With what SPSS has no place for, as far as that still gives the file's own dictionary.

    SPSS keeps our attribute when it changes labels and formats, and such changes must win.
    """
    own, fuller = column.meta, with_meta_fields(column.meta, ours)

    def gives_own(labels: Labels) -> bool:
        held = (key for key in labels if key in own.value_labels or isinstance(key, str) == column.is_string)
        return {key: clipped(labels[key], 255).decode().rstrip(" ") for key in held} == own.value_labels

    if not gives_own(fuller.value_labels):
        fuller = replace(fuller, value_labels=own.value_labels)
    if fuller.label_name and not gives_own(sets.setdefault(fuller.label_name, fuller.value_labels)):
        fuller = replace(fuller, label_name="")
    changed = column.with_meta(**vars(fuller))
    if fuller.format != own.format and not column.is_string:
        plain = changed.with_meta(spss_format="")
        changed = plain if spss.spss_format(plain) == shown else changed.with_meta(format=own.format)
    return changed


def _content(attribute: bytes) -> dict[str, Any]:
    """Our JSON, from the quoted lines of an attribute."""
    return extras.loads(b"".join(line[1:-1] for line in attribute.split(b"\n")))
