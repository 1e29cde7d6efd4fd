"""SAS's transport files (.xpt), versions 5 and 8: records of 80 bytes, and IBM's floating point."""

import re
import struct
from pathlib import Path

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.calendar import DATE, DATETIME, TIME, date_kind, to_seconds
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.io import binary
from sharestat.engine.io.binary import Cursor, DamagedError, Decoder, clipped
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.extras import Losses, unsaved
from sharestat.engine.io.names import named, require_names
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.sas.data_sets import UNDERSCORE_NOTE, with_format

_HEADER = b"HEADER RECORD*******"
_DESCRIPTION = "h2xhh8s40s8shh4x8s4xi32sh"
"""Type, length, number, name, label, format (3 parts), informat, offset, long name and label length."""
_SECTIONS = {
    5: ("LIBRARY", "MEMBER", "DSCRPTR", "NAMESTR", "OBS"),
    8: ("LIBV8", "MEMBV8", "DSCPTV8", "NAMSTV8", "OBSV8"),
}
_FORMATS = {DATE: (b"DATE", 9), DATETIME: (b"DATETIME", 20), TIME: (b"TIME", 8), None: (b"", 0)}
_FRACTION = (1 << 56) - 1


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    file, decode = Cursor(read_bytes(path), ">"), Decoder(options.encoding)
    if not file.raw.startswith(_HEADER + b"LIB"):
        raise DamagedError("it does not begin as a transport file does (one from PROC CPORT cannot be read)")
    if len(file.raw) % 80:
        raise DamagedError("it ends too early")
    head = file.take(640)
    size, count, is_long = int(head[315:318]), int(head[608:618]), head[20:25] == b"LIBV8"
    variables = [Cursor(file.take(size), ">").numbers(_DESCRIPTION) for _ in range(count)]
    file.skip(-file.position % 80)
    names = [
        decode.padded(v[10].strip(b" \0") if is_long and v[10].strip(b" \0") else v[3]) for v in variables
    ]
    labels = [decode.padded(v[4]) for v in variables]
    while not (header := file.take(80)).startswith(_HEADER + b"OBS"):
        for _ in range(int(header[48:].split()[0][:15])):
            number, *lengths = file.numbers("5h" if header[20:27] == b"LABELV9" else "3h")
            labels[number - 1] = [decode.padded(file.take(length)) for length in lengths][1]
        file.skip(-file.position % 80)
    notes: list[str] = []
    stated = header[48:].split()[0] if is_long and b" " in header[48:76] else b"0"
    records = _records(file, [variable[1] for variable in variables], int(stated), notes)
    columns, underscores = [], []
    for name, variable, label, field in zip(
        names, variables, labels, binary.split_records(records), strict=True
    ):
        if variable[0] == 2:
            columns.append(Column(binary.strings(field, decode.padded), Meta(label)))
            continue
        padded = np.zeros((len(field), 8), np.uint8)
        padded[:, : variable[1]] = field.view(np.uint8).reshape(-1, variable[1])
        bits = padded.view(">u8").ravel().astype(np.uint64)
        underscores += [name] * bool((bits == ord("_") << 56).any())
        columns.append(
            with_format(Column(_from_ibm(bits), Meta(label)), decode.padded(variable[5]), *variable[6:8])
        )
    if underscores:
        notes.append(UNDERSCORE_NOTE.format(listing(underscores, 5)))
    data = Dataset(named(names, columns, notes), len(records), decode.padded(head[512:552]))
    return data, decode.notes(path.name) + notes


def _records(file: Cursor, widths: list[int], stated: int, notes: list[str]) -> Array:
    """The first data set's rows, without the spaces that fill the last 80 bytes."""
    if (end := file.raw.find(_HEADER + b"MEMB", file.position)) >= 0:
        notes.append("The file holds several data sets, and the first was read.")
    body, width = file.raw[file.position : end if end >= 0 else None], sum(widths)
    filled = max(len(body.rstrip(b" ")), len(body) - 79)
    rows = max(stated, -(-filled // width))
    if (
        rows * width > len(body)
        and not stated
        and len(body) % width < 80
        and body.endswith(bytes(len(body) % width))
    ):
        rows -= 1  # some writers pad with zeros
    if rows * width > len(body):
        raise DamagedError("it ends too early")
    return np.frombuffer(body, [(f"f{i}", f"V{size}") for i, size in enumerate(widths)], rows)


def _from_ibm(bits: Array) -> Floats:
    first, fraction = (bits >> 56).astype(np.int32), bits & _FRACTION
    values = np.ldexp(fraction.astype(np.float64), 4 * (first & 127) - 312) * np.where(first > 127, -1, 1)
    is_letter = (first >= ord("A")) & (first <= ord("Z"))
    absent = (fraction == 0) & (is_letter | (first == ord(".")) | (first == ord("_")))
    return np.where(absent, tagged(np.where(is_letter, first - 64, 0)), values)


def _to_ibm(name: str, values: Floats) -> Array:
    tag = tags(values)
    fraction, power = np.frexp(np.where(tag < 0, np.abs(values), 0))
    exponent = -(-power // 4)
    if np.abs(exponent).max(initial=0) > 63:
        raise ShareError(f"{name} has a number outside 1e-76 to 1e+75, which .xpt cannot hold", "Rescale it.")
    first = np.where(fraction == 0, 0, exponent + 64 + 128 * (values < 0))
    first = np.where(tag < 0, first, np.where((tag > 0) & (tag <= 26), 64 + tag, ord(".")))
    digits = np.ldexp(fraction, 56 + power - 4 * exponent).astype(np.uint64)
    return (first.astype(np.uint64) << 56 | digits).astype(">u8")


def write(data: Dataset, path: Path, *, version: int | None = None) -> list[str]:
    """Version 5, which most programs read, if the data fit it; else version 8."""
    losses = Losses()
    fields = [_field(name, data[name], losses) for name in data.names]
    labels = [data[name].meta.label.encode() for name in data.names]
    widest = max(field.dtype.itemsize for field in fields)
    version = version or (
        5 if max(map(len, data.names)) <= 8 and max(map(len, labels)) <= 40 and widest <= 200 else 8
    )
    longest = 8 if version == 5 else 32
    rule = f"a version {version} transport file's names have up to {longest} ASCII letters and digits"
    require_names(data, lambda name: name.isascii() and len(name) <= longest, rule, any_case=True)
    if widest > (200 if version == 5 else 32_767) or len(fields) > (9999 if version == 5 else 32_767):
        raise ShareError(
            f"there is too much text, or too many variables, for version {version}", "Save as .dta."
        )
    descriptions, long_labels, offset = [], [], 0
    for number, (name, field, label) in enumerate(zip(data.names, fields, labels, strict=True), 1):
        column, short = data[name], clipped(label.decode(), 40)
        if label != short and version == 8:
            label = clipped(label.decode(), 32_767)
            long_labels.append(struct.pack(">3h", number, len(name), len(label)) + name.encode() + label)
        elif label != short:
            losses.add("The label of {} was cut to 40 bytes.", name)
        shown, width = _FORMATS[None if column.is_string else date_kind(column.meta.format)]
        ending = (name.encode().ljust(32), len(label)) if version == 8 else (b"", 0)
        start = 1 + column.is_string, field.dtype.itemsize, number, name.encode().ljust(8), short.ljust(40)
        description = struct.pack(
            f">{_DESCRIPTION}", *start, shown.ljust(8), width, 0, b" " * 8, offset, *ending
        )
        descriptions.append(description.ljust(140, b"\0"))
        offset += field.dtype.itemsize
    member = re.sub(r"^[\W\d]+|\W", "", path.stem, flags=re.ASCII).upper()[:longest] or "DATA"
    with path.open("wb") as file:
        file.write(_head(data, version, member, descriptions, long_labels))
        for block in binary.join_records(fields, len(data)):
            file.write(block.tobytes())
        file.write(b" " * (-file.tell() % 80))
    if (
        version == 5
        and len(data)
        and all(data[name].is_string and not data[name].values[-1] for name in data.names)
    ):
        losses.add("Empty rows at the end of a transport file may be taken for padding.", "")
    holds = ["variable labels", *["dataset label"] * (len(data.label.encode()) <= 40)]
    return losses.notes() + unsaved(data, ".xpt", holds=holds)


def _field(name: str, column: Column, losses: Losses) -> Array:
    if column.is_string:
        codes, levels = binary.encoded(column)
        width = max(map(len, levels), default=0) or 1
        if any(level.endswith(b" ") for level in levels):
            losses.add("SAS does not keep the spaces at the end of text in {}.", name)
        return np.array([level.ljust(width) for level in levels], f"S{width}")[codes]
    if (kind := date_kind(column.meta.format)) in (DATETIME, TIME):
        column = to_seconds(column, str(kind))
    if tags(column.values).max(initial=0) > 26:
        losses.add("SAS has 26 kinds of missing value; the further ones of {} became `.`.", name)
    return _to_ibm(name, column.values)


def _head(
    data: Dataset, version: int, member: str, descriptions: list[bytes], long_labels: list[bytes]
) -> bytes:
    def header(name: str, numbers: str = "0" * 30) -> bytes:
        return _HEADER + f"{name:8}HEADER RECORD!!!!!!!{numbers}".encode()

    library, member_header, descriptor, names, rows = _SECTIONS[version]
    stamp, system = "01JAN60:00:00:00", f"{'9.4':8}{'Linux':8}"
    member = member.ljust(8 if version == 5 else 32)
    records = [
        header(library),
        f"{'SAS     SAS     SASLIB  ' + system:64}{stamp}".encode(),
        stamp.encode(),
        header(member_header, "000000000000000001600000000140"),
        header(descriptor),
        f"{f'SAS     {member}SASDATA {system}':64}{stamp}".encode(),
        stamp.ljust(32).encode() + clipped(data.label, 40),
        header(names, f"{len(descriptions):010}{'0' * 20}"),
        b"".join(descriptions),
        *([header("LABELV8", str(len(long_labels))), b"".join(long_labels)] if long_labels else []),
        header(rows) if version == 5 else header(rows, f"{len(data):15}"),
    ]
    return b"".join(record + b" " * (-len(record) % 80) for record in records)
