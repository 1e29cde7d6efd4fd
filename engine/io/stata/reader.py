"""Reading Stata's .dta files, from Stata 5 on."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.deferred import Deferred
from sharestat.engine.data.dictionary import with_meta_fields
from sharestat.engine.data.missing import tag_name
from sharestat.engine.data.narrow import SIGNED_BYTES, Narrow
from sharestat.engine.io import extras
from sharestat.engine.io.binary import Cursor, DamagedError, Decoder, split_records, strings
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.stata.layout import (
    EXTRAS,
    FIRST_MISSING,
    LONGEST_CHARACTERISTIC,
    STORAGE,
    Layout,
    continuation,
    whole_labels,
)

_OLD_RELEASES = (105, 108, 110, 111, 113, 114, 115)


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    file = _Reader(read_bytes(path), Decoder(options.encoding))
    notes: list[str] = []
    data = file.dataset(notes)
    if file.layout.release < 118 and not options.encoding and file.decode.met_unicode:
        notes.append(
            f"{path.name} is from before Stata 14, and does not state its encoding. "
            "Text that is valid UTF-8 was read as that, and not as Latin-1."
        )
    return data, file.decode.notes(path.name) + notes


class _Reader(Cursor):
    def __init__(self, raw: bytes, decode: Decoder) -> None:
        super().__init__(raw)
        self.decode = decode
        if self.accept(b"<stata_dta><header><release>"):
            self._new_header()
        else:
            self._old_header()

    def _new_header(self) -> None:
        self.layout = Layout(int(self.take(3)))
        if not 117 <= self.layout.release <= 121:
            raise DamagedError(f"its release, {self.layout.release}, is unknown")
        self.expect(b"</release><byteorder>")
        self.order = ">" if self.take(3) == b"MSF" else "<"
        self.expect(b"</byteorder><K>")
        self.width = self.number(self.layout.position)
        self.expect(b"</K><N>")
        self.rows = self.number(self.layout.count)
        self.expect(b"</N><label>")
        self.label = self._text(self.number("B" if self.layout.release == 117 else "H"))
        self.expect(b"</label><timestamp>")
        self.skip(self.number("B"))
        self.expect(b"</timestamp></header><map>")
        self.skip(14 * 8)

    def _old_header(self) -> None:
        release, order = self.take(4)[:2]
        if release not in _OLD_RELEASES or order not in (1, 2):
            raise DamagedError("it does not begin as a file of Stata 5 or later does")
        self.layout, self.order = Layout(release), ">" if order == 1 else "<"
        self.width, self.rows = self.numbers("HI")
        self.label = self._text(self.layout.label)
        self.skip(18)

    def dataset(self, notes: list[str]) -> Dataset:
        layout = self.layout
        self._marker(b"</map><variable_types>")
        types = [
            layout.dtype(code) for code in self.array("H" if layout.tagged else "B", self.width).tolist()
        ]
        names = self._texts(b"</variable_types><varnames>", layout.name)
        self._marker(b"</varnames><sortlist>")
        order = [*self.array(layout.position, self.width + 1).tolist(), 0]
        formats = self._texts(b"</sortlist><formats>", layout.format)
        set_names = self._texts(b"</formats><value_label_names>", layout.name)
        labels = self._texts(b"</value_label_names><variable_labels>", layout.label)
        self._marker(b"</variable_labels><characteristics>")
        characteristics = self._characteristics()
        self._marker(b"</characteristics><data>")
        fields = (
            split_records(self.array([(f"f{i}", t) for i, t in enumerate(types)], self.rows)) if types else []
        )
        self._marker(b"</data><strls>")
        long_strings = self._long_strings()
        self._marker(b"</strls><value_labels>")
        sets = self._label_sets()
        self._marker(b"</value_labels></stata_dta>")
        columns = []
        for name, field, label, set_name, shown in zip(
            names, fields, labels, set_names, formats, strict=True
        ):
            meta = Meta(
                label, sets.get(set_name, {}), set_name, shown, storage=STORAGE.get(field.dtype.str[1:], "")
            )
            meta = _with_ours(
                meta, extras.loads(characteristics.pop(f"{name}[{EXTRAS}]", None)), field.dtype.kind in "Vu"
            )
            columns.append(self._column(field, meta, long_strings))
        valid = named(names, columns, notes)
        keys = order[: order.index(0)]
        sorted_by = tuple(list(valid)[key - 1] for key in keys) if max(keys, default=0) <= self.width else ()
        return Dataset(valid, self.rows, self.label, sets, characteristics, sorted_by)

    def _column(self, field: Array, meta: Meta, long_strings: dict[int, str]) -> Column:
        if field.dtype.kind == "V":
            return Column(strings(field, self.decode.terminated), meta)
        if field.dtype.kind == "u":
            return Column(np.array([long_strings[key] for key in field.tolist()], dtype=object), meta)
        layout = self.layout
        if field.dtype == np.int8:
            return Column(Narrow(field.view(np.uint8), layout.doubles(SIGNED_BYTES.astype(np.int8))), meta)
        if field.dtype == np.float64:
            return Column(layout.doubles(field), meta)
        return Deferred(lambda: Column(layout.doubles(field)), len(field), meta)  # narrow until it is used

    def _marker(self, marker: bytes) -> None:
        if self.layout.tagged:
            self.expect(marker)

    def _text(self, size: int) -> str:
        return self.decode.terminated(self.take(size))

    def _texts(self, marker: bytes, size: int) -> list[str]:
        self._marker(marker)
        return [self._text(size) for _ in range(self.width)]

    def _characteristics(self) -> dict[str, str]:
        found: dict[str, str] = {}
        size = self.layout.name
        while True:
            if self.layout.tagged:
                kind, length = (1, self.number()) if self.accept(b"<ch>") else (0, 0)
            else:
                kind, length = self.numbers("Bi" if self.layout.release >= 110 else "Bh")
            if not kind:
                return _joined(found)
            body = self.take(length)
            if kind == 1:
                owner, name, text = map(
                    self.decode.terminated, (body[:size], body[size : 2 * size], body[2 * size :])
                )
                found[f"{owner}[{name}]"] = text
            self._marker(b"</ch>")

    def _long_strings(self) -> dict[int, str]:
        """Each strL, under the number by which the data refer to it."""
        found, bits = {0: ""}, self.layout.strl_bits
        while self.layout.tagged and self.accept(b"GSO"):
            variable, row, _, length = self.numbers(f"I{self.layout.count}BI")
            key = variable | row << bits if self.order == "<" else variable << (64 - bits) | row
            found[key] = self.decode(self.take(length).rstrip(b"\0"))
        return found

    def _label_sets(self) -> dict[str, dict[Level, str]]:
        sets: dict[str, dict[Level, str]] = {}
        while self.accept(b"<lbl>") if self.layout.tagged else self.left:
            if self.layout.release == 105:
                size, name = self.number("H"), self._text(10)
                sets[name] = {float(code): self._text(8) for code in self.array("h", size).tolist()}
                continue
            self.skip(4)
            name = self._text(self.layout.name)
            self.skip(3)
            size, length = self.numbers("ii")
            starts, codes = self.array("i", size).tolist(), self.array("i", size).tolist()
            text = self.take(length) + b"\0"
            sets[name] = {
                _key(code): self.decode(text[start : text.index(b"\0", start)])
                for code, start in zip(codes, starts, strict=True)
            }
            self._marker(b"</lbl>")
        return sets


def _joined(characteristics: dict[str, str]) -> dict[str, str]:
    """With each that was too long for Stata in one piece again."""
    for key in [key for key, text in characteristics.items() if len(text) > LONGEST_CHARACTERISTIC // 5]:
        for number in count(2):
            if key not in characteristics or continuation(key, number) not in characteristics:
                break
            characteristics[key] += characteristics.pop(continuation(key, number))
    return characteristics


def _with_ours(meta: Meta, ours: dict[str, Any], is_string: bool) -> Meta:
    """With what Stata has no place for. Labels that have since been edited in Stata stay as they are."""
    fuller = with_meta_fields(meta, ours)
    if fuller.label[:80].rstrip() != meta.label.rstrip():
        fuller = replace(fuller, label=meta.label)
    if ({} if is_string else whole_labels(fuller.value_labels)) != meta.value_labels:
        fuller = replace(fuller, value_labels=meta.value_labels)
    return fuller


def _key(code: int) -> Level:
    return tag_name(code - FIRST_MISSING["i4"]) if code >= FIRST_MISSING["i4"] else float(code)
