"""Writing SPSS's system files, .sav and .zsav, in UTF-8."""

import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.by_value import per_row, values_in
from sharestat.engine.data.calendar import date_kind, to_seconds
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.dictionary import meta_fields
from sharestat.engine.data.user_missing import tags_in_use, undeclare_missing, within
from sharestat.engine.io import extras
from sharestat.engine.io.binary import clipped, encoded
from sharestat.engine.io.names import require_names
from sharestat.engine.io.spss import layout as spss
from sharestat.engine.io.spss.compression import BIAS, compress, deflate, number_codes, text_slots
from sharestat.engine.io.spss.sets import written_sets

_KEYWORDS = {"ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH"}
_LOWEST, _HIGHEST = float(np.nextafter(spss.SYSTEM_MISSING, 0)), -spss.SYSTEM_MISSING
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"


def write(data: Dataset, path: Path) -> list[str]:
    rule = "SPSS's names have up to 64 bytes"
    require_names(
        data, lambda name: len(name.encode()) <= 64 and re.fullmatch(r"[\w.@#$]+", name), rule, any_case=True
    )
    writer, zipped = _Writer(data), path.suffix.lower() == ".zsav"
    head = writer.dictionary(zipped)
    stream = (piece.data for piece in compress(writer.slots, len(data)))
    with path.open("wb") as file:
        file.write(head)
        file.writelines([deflate(b"".join(stream), len(head))] if zipped else stream)
    return writer.losses.notes()


class _Writer:
    def __init__(self, data: Dataset) -> None:
        self.data, self.losses = data, extras.Losses()
        self.slots: list[tuple[Array, Array | None]] = []
        self.display: list[bytes] = []
        self.short: dict[str, bytes] = {}
        self.variables: list[bytes] = []
        """One record per slot."""
        self.labels: list[bytes] = []
        self.extensions: dict[int, list[bytes]] = {}
        self.weight = 0
        self._short_names: set[bytes] = set()
        self._numbers = count(1)
        for name in data.names:
            self._add(name, data[name])

    def dictionary(self, zipped: bool) -> bytes:
        data, now = self.data, datetime.now()
        stamp = now.strftime(f"%d {_MONTHS[3 * now.month - 3 : 3 * now.month]} %y%H:%M:%S").encode()
        label = clipped(data.label, 64)
        header = (b"$FL3" if zipped else b"$FL2") + b"@(#) SPSS DATA FILE sharestat".ljust(60)
        header += struct.pack("<5id", 2, len(self.variables), 1 + zipped, self.weight, len(data), BIAS)
        content = extras.data_fields(replace(data, label="" if label.decode() == data.label else data.label))
        own = {
            key: content.get("characteristics", {}).pop(key, "")
            for key in (spss.WEIGHT, spss.SETS, spss.DOCUMENTS)
        }
        for kind, body in zip(
            (spss.RESPONSE_SETS, spss.COUNTED_SETS),
            written_sets(own[spss.SETS], self.short, self.losses),
            strict=True,
        ):
            if body:
                self._extend(kind, body)
        if content:
            self._extend(spss.FILE_ATTRIBUTES, _attribute(content))
        self._extend(spss.ENCODING, b"UTF-8")
        records = [header, stamp, label.ljust(64), bytes(3), *self.variables, *self.labels]
        if lines := [part for line in own[spss.DOCUMENTS].splitlines() for part in _lines_of_80(line)]:
            records += [struct.pack("<ii", 6, len(lines)), *lines]
        records.append(struct.pack("<12i", 7, spss.MACHINE, 4, 8, 20, 0, 0, -1, 1, 1, 2, 65001))
        records.append(struct.pack("<4i3d", 7, 4, 8, 3, spss.SYSTEM_MISSING, _HIGHEST, _LOWEST))
        if any(data[name].meta.measure for name in data.names):
            self.extensions[spss.DISPLAY] = self.display
        for subtype, parts in sorted(self.extensions.items()):
            size = 4 if subtype == spss.DISPLAY else 1
            body = {spss.LONG_NAMES: b"\t", spss.ATTRIBUTES: b"/"}.get(subtype, b"").join(parts)
            records.append(struct.pack("<4i", 7, subtype, size, len(body) // size) + body)
        return b"".join([*records, struct.pack("<ii", 999, 0)])

    def _extend(self, subtype: int, body: bytes) -> None:
        self.extensions.setdefault(subtype, []).append(body)

    def _add(self, name: str, column: Column) -> None:
        if name.startswith("_") or name.upper() in _KEYWORDS:
            self.losses.add("SPSS does not allow the name of {}, and will change it.", name)
        if name == self.data.characteristics.get(spss.WEIGHT) and not column.is_string:
            self.weight = len(self.variables) + 1
        ours = meta_fields(column.meta, ["label_name", "by_position", "storage"])
        labels = column.meta.value_labels
        if "." in labels and not column.is_string:
            ours |= meta_fields(column.meta, ["value_labels"])
        if any(len(text.encode()) > 255 for text in labels.values()):
            ours |= meta_fields(column.meta, ["value_labels"])
            self.losses.add("SPSS will show only the start of the longest value labels of {}.", name)
        if not _declarable(column.meta.missing_ranges):
            column = column.with_meta(missing_ranges=_as_range(name, column))
            self.losses.add(
                "SPSS allows three user-missing values, so those of {} were declared as a range.", name
            )
        if column.is_string:
            if column.meta.format != f"%{self._add_text(name, column)}s":
                ours["format"] = column.meta.format
        else:
            ours |= self._add_number(name, column)
        if ours:
            self._extend(spss.ATTRIBUTES, name.encode() + b":" + _attribute(ours))

    def _add_number(self, name: str, column: Column) -> dict[str, Any]:
        shown = spss.spss_format(column)
        ours: dict[str, Any] = {}
        if spss.with_format(column.take(slice(0)), *shown).meta.format != column.meta.format:
            ours["format"] = column.meta.format
        if kind := date_kind(column.meta.format):
            column = to_seconds(column, kind, spss.EPOCH)
        if within(values_in(column), column.meta.missing_ranges).any():
            self.losses.add(
                "Values of {} are among its user-missing codes, and are missing in the file.", name
            )
        column, invented = self._with_codes(name, column)
        if list(column.meta.missing_codes) != list(range(1, len(column.meta.missing_codes) + 1)) or invented:
            ours |= {"tags": list(column.meta.missing_codes.items()), "invented": invented}
        ranges = sorted(column.meta.missing_ranges, key=lambda pair: pair[0] == pair[1])
        codes = [min(max(float(end), _LOWEST), _HIGHEST) for pair in ranges for end in dict.fromkeys(pair)]
        column = undeclare_missing(column)
        values = values_in(column)
        numbers = np.where(np.isnan(values), spss.SYSTEM_MISSING, values).astype("<f8", copy=False)
        coded = number_codes(numbers)
        words = per_row(column, numbers.view("<u8")) if (coded == spss.LITERAL).any() else None
        self.slots.append((per_row(column, coded), words))
        missing = [struct.pack("<d", code) for code in codes]
        self._variable(name, 0, shown, column.meta, missing, is_range=len(codes) > len(ranges))
        labels = column.meta.value_labels.items()
        self._value_labels({struct.pack("<d", key): text for key, text in labels if not isinstance(key, str)})
        return ours

    def _with_codes(self, name: str, column: Column) -> tuple[Column, list[float]]:
        """Give each of ``.a`` to ``.z`` a user-missing code below all of the column's values."""
        meta = column.meta
        known = {
            tag: code
            for tag, code in meta.missing_codes.items()
            if within(np.array([code]), meta.missing_ranges)[0]
        }
        known = dict(sorted(known.items(), key=lambda pair: pair[1]))
        if not (bare := sorted(tags_in_use(column) - known.keys())):
            return column.with_meta(missing_codes=known), []
        labelled = [key for key in meta.value_labels if not isinstance(key, str)]
        taken = np.concatenate(
            [(values := values_in(column))[~np.isnan(values)], labelled, list(known.values())]
        )
        base = 10.0 ** max(2, len(f"{min(-taken.min(initial=0), 1e14):.0f}"))
        codes = [-base - tag for tag in bare]
        added = (
            [(code, code) for code in codes]
            if len(codes) + len(meta.missing_ranges) <= 3
            else [(codes[-1], codes[0])]
        )
        if not _declarable(ranges := (*meta.missing_ranges, *added)) or within(taken, added).any():
            self.losses.add("SPSS has no codes left for .a to .z in {}; they became system-missing.", name)
            return column.with_meta(missing_codes=known), []
        self.losses.add("In SPSS, .a to .z in {} are user-missing codes, such as -101 for .a.", name)
        return column.with_meta(
            missing_codes=known | dict(zip(bare, codes, strict=True)), missing_ranges=ranges
        ), codes

    def _add_text(self, name: str, column: Column) -> int:
        """Gives the width: that of the column's format, or of its longest text if that is more."""
        codes, levels = encoded(column)
        labels = {str(key).encode(): text for key, text in column.meta.value_labels.items()}
        missing = [str(low).encode() for low, _ in column.meta.missing_ranges]
        width = max(map(len, [*levels, *labels, *missing]), default=0) or 1
        width = max(width, spss.declared_width(column))
        if width > 32_767 or any(len(code) > 8 for code in missing):
            cause = f"{name} has text of over 32,767 bytes, or a user-missing string of over 8"
            raise ShareError(cause, "SPSS cannot hold it: save as .dta or .parquet.")
        if any(level.endswith(b" ") for level in levels):
            self.losses.add("SPSS does not keep the spaces at the end of text in {}.", name)
        missing, parts = [code.ljust(8) for code in missing], spss.segments(width)
        size = 8 * sum(map(spss.slots, parts))
        if width > 255:
            levels = [b" ".join(raw[i : i + 255] for i in range(0, len(raw), 255)) for raw in levels]
        self.slots += text_slots(np.array([raw.ljust(size) for raw in levels], f"S{size}"), codes)
        short = self._variable(name, parts[0], ("A", parts[0], 0), column.meta, missing * (width <= 8))
        for part in parts[1:]:
            self._variable(None, part, ("A", part, 0), Meta(measure=column.meta.measure), [], stem=short[:5])
        if width > 255:
            self._extend(spss.LONG_STRINGS, short + b"=%d\0\t" % width)
        if width <= 8:
            self._value_labels({key.ljust(8): text for key, text in labels.items()})
            return width
        if labels:
            pairs = b"".join(
                _counted(key.ljust(width)) + _counted(clipped(text, 255)) for key, text in labels.items()
            )
            self._extend(
                spss.STRING_LABELS, _counted(name.encode()) + struct.pack("<ii", width, len(labels)) + pairs
            )
        if missing:
            body = struct.pack("<Bi", len(missing), 8) + b"".join(missing)
            self._extend(spss.STRING_MISSING, _counted(name.encode()) + body)
        return width

    def _variable(
        self,
        name: str | None,
        width: int,
        shown: tuple[str, int, int],
        meta: Meta,
        missing: list[bytes],
        *,
        is_range: bool = False,
        stem: bytes = b"",
    ) -> bytes:
        """Add the records of a variable, and give its short name.

        With no name it is a further segment, which SPSS knows by the ``stem`` of the first one's name.
        """
        numbered = (
            b"%s%s" % (stem, np.base_repr(n, 36).encode()) if stem else b"V%d" % next(self._numbers)
            for n in count()
        )
        for short in chain([name.upper().encode()[:8]] if name else [], numbered):
            if (
                short not in self._short_names
                and re.fullmatch(rb"[A-Z]\w*", short)
                and short.decode() not in _KEYWORDS
            ):
                break
        self._short_names.add(short)
        if name:
            self.short[name] = short
            self._extend(spss.LONG_NAMES, short + b"=" + name.encode())
        measure = spss.MEASURES.index(meta.measure) if meta.measure in spss.MEASURES else 0
        self.display.append(struct.pack("<3i", measure, min(max(shown[1], 8), 32), not width))
        code, text = spss.FORMAT_CODES[shown[0]] << 16 | shown[1] << 8 | shown[2], meta.label.encode()
        declared = -len(missing) if is_range else len(missing)
        record = struct.pack("<6i8s", 2, width, bool(text), declared, code, code, short.ljust(8))
        record += _counted(text) + b" " * (-len(text) % 4) if text else b""
        continued = struct.pack("<6i8s", 2, -1, 0, 0, 0, 0, b" " * 8)
        self.variables += [record + b"".join(missing), *[continued] * (spss.slots(width) - 1)]
        return short

    def _value_labels(self, labels: Mapping[bytes, str]) -> None:
        """Label the values of the last variable, which takes one slot."""
        if labels:
            texts = {value: clipped(text, 255) for value, text in labels.items()}
            body = b"".join(v + bytes([len(t)]) + t + b" " * (-(len(t) + 1) % 8) for v, t in texts.items())
            self.labels.append(
                struct.pack("<ii", 3, len(labels)) + body + struct.pack("<3i", 4, 1, len(self.variables))
            )


def _declarable(ranges: tuple[tuple[Level, Level], ...]) -> bool:
    """SPSS allows three values, or a range and one value."""
    return sum(1 if low == high else 2 for low, high in ranges) <= 3


def _as_range(name: str, column: Column) -> tuple[tuple[Level, Level], ...]:
    """The same user-missing codes as a range and at most one value, if no valid value lies among them."""
    if not column.is_string:
        ends = sorted((float(low), float(high)) for low, high in column.meta.missing_ranges)
        valid = np.append(
            values_in(column), [key for key in column.meta.value_labels if not isinstance(key, str)]
        )
        for spanned, single in ((ends, []), (ends[1:], ends[:1]), (ends[:-1], ends[-1:])):
            ranges = ((spanned[0][0], max(high for _, high in spanned)), *single)
            if _declarable(ranges) and not within(valid, ranges).any():
                return ranges
    cause = f"{name} has more user-missing values than SPSS allows"
    raise ShareError(cause, "Declare up to three values, or a range and one value.")


def _lines_of_80(line: str) -> Iterator[bytes]:
    while len(line.encode()) > 80:
        yield (part := clipped(line, 80)).ljust(80)
        line = line[len(part.decode()) :]
    yield line.encode().ljust(80)


def _counted(raw: bytes) -> bytes:
    return struct.pack("<i", len(raw)) + raw


def _attribute(content: Mapping[str, Any]) -> bytes:
    """Our JSON as a custom attribute, in short lines and without the characters that delimit one."""
    text = re.sub(r"['/() ]", lambda match: f"\\u{ord(match[0]):04x}", extras.dumps(content))
    lines = "".join(f"'{text[i : i + 200]}'\n" for i in range(0, len(text), 200))
    return f"{extras.KEY}({lines})".encode()
