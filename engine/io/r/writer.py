"""Writing a data frame as R's saveRDS does, with labels in the form of the package haven."""

import gzip
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data import calendar
from sharestat.engine.data.by_value import values_in
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.data.user_missing import tags_in_use, undeclare_missing
from sharestat.engine.io import extras
from sharestat.engine.io.r.layout import DAYS_TO_1970, NA_INTEGER, to_r

_SYMBOL, _PAIR, _CHARACTERS, _INTEGER, _REAL, _STRING, _LIST, _NULL = 1, 2, 9, 13, 14, 16, 19, 254
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8, _ASCII = 1 << 8, 1 << 9, 1 << 10, 8 << 12, 64 << 12
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)
Attributes = Mapping[str, bytes]


def write(data: Dataset, path: Path) -> list[str]:
    losses = extras.Losses()
    attributes = {"names": _texts(data.names), "class": _texts(["data.frame"])}
    attributes["row.names"] = _vector(_INTEGER, 2, struct.pack(">2i", NA_INTEGER, -len(data)))
    if data.label:
        attributes["label"] = _texts([data.label])
    if content := extras.data_fields(replace(data, label="", label_sets={})):
        attributes[extras.KEY] = _texts([extras.dumps(content)])
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
        file.write(_HEADER + _start(_LIST, len(data.names), attributes))
        for name in data.names:
            file.write(_column(name, data[name], losses))
        file.write(_attributes(attributes))
    return losses.notes()


def _column(name: str, column: Column, losses: extras.Losses) -> bytes:
    meta, kind = column.meta, None if column.is_string else calendar.date_kind(column.meta.format)
    attributes = {"label": _texts([meta.label])} if meta.label else {}
    if _is_factor(column):
        classes = ["factor"] if meta.measure == "nominal" else ["ordered", "factor"]
        levels = [meta.value_labels[key] for key in sorted(meta.value_labels)]
        codes = np.where(column.missing, NA_INTEGER, column.values).astype(">i4")
        return _vector(
            _INTEGER,
            len(column),
            codes.tobytes(),
            attributes | {"levels": _texts(levels), "class": _texts(classes)},
        )
    if kind:
        if meta.value_labels or meta.missing_ranges:
            losses.add(
                "R's dates have no value labels or user-missing codes; those of {} were left out.", name
            )
        return _dates(column, kind, attributes)
    column = undeclare_missing(column)
    if max(tags_in_use(column), default=0) > 26:
        losses.add("haven has 26 kinds of missing value; the further ones of {} became NA.", name)
    attributes |= _labelled(name, column, meta.missing_ranges, losses)
    if meta.format:
        attributes["format.stata"] = _texts([meta.format])
    if not column.is_string:
        return _reals(column.values, attributes)
    codes, distinct = column.factor
    packed = np.array([_characters(text) for text in distinct], dtype=object)
    return _vector(_STRING, len(column), b"".join(packed[codes]), attributes)


def _is_factor(column: Column) -> bool:
    """Whether the values are still the positions of their categories."""
    labels = column.meta.value_labels
    if not column.meta.by_position or column.is_string or len(set(labels.values())) < len(labels):
        return False
    values, positions = values_in(column), np.arange(1.0, len(labels) + 1)
    whole = set(labels) == set(positions.tolist()) and not tags_in_use(column)
    return whole and bool(np.isin(values[~np.isnan(values)], positions).all())


def _dates(column: Column, kind: str, attributes: Attributes) -> bytes:
    if kind == calendar.DATE:
        values, more = column.values - DAYS_TO_1970, {"class": ["Date"]}
    elif kind == calendar.TIME:
        values, more = column.values / 1000, {"class": ["hms", "difftime"], "units": ["secs"]}
    else:
        values, more = (
            column.values / 1000 - DAYS_TO_1970 * 86_400,
            {"class": ["POSIXct", "POSIXt"], "tzone": ["UTC"]},
        )
    return _reals(
        np.where(column.missing, column.values, values),
        {**attributes, **{k: _texts(v) for k, v in more.items()}},
    )


def _labelled(
    name: str, column: Column, missing: Sequence[tuple[float | str, float | str]], losses: extras.Losses
) -> Attributes:
    """The attributes of haven's classes, if the column has value labels or user-missing codes."""

    def vector(keys: Sequence[float | str], attributes: Attributes | None = None) -> bytes:
        if column.is_string:
            return _texts(list(map(str, keys)), attributes)
        return _reals(
            np.array([tagged(name_tag(k) or 0) if isinstance(k, str) else k for k in keys]), attributes
        )

    labels, attributes = column.meta.value_labels, {}
    if labels:
        attributes["labels"] = vector(list(labels), {"names": _texts(list(labels.values()))})
    spans = [pair for pair in missing if pair[0] != pair[1]]
    if codes := [low for low, high in missing if low == high]:
        attributes["na_values"] = vector(codes)
    if spans:
        attributes["na_range"] = vector(spans[0])
    if spans[1:]:
        raise ShareError(
            f"{name} has several ranges of user-missing values, and haven takes one", "Declare one."
        )
    if missing:
        losses.add("In R, the user-missing codes of {} are values until haven::zap_missing().", name)
    classes = ["haven_labelled", "vctrs_vctr", "character" if column.is_string else "double"]
    return (
        {**attributes, "class": _texts(["haven_labelled_spss"] * bool(missing) + classes)}
        if attributes
        else {}
    )


def _characters(text: str) -> bytes:
    if "\0" in text:
        raise ShareError("R's text cannot hold zero bytes", "Save as .dta or .parquet.")
    raw = text.encode()
    return struct.pack(">2i", _CHARACTERS | (_ASCII if text.isascii() else _UTF8), len(raw)) + raw


def _texts(texts: Sequence[str], attributes: Attributes | None = None) -> bytes:
    return _vector(_STRING, len(texts), b"".join(map(_characters, texts)), attributes)


def _reals(values: Floats, attributes: Attributes | None) -> bytes:
    return _vector(_REAL, len(values), to_r(values).view(np.uint64).astype(">u8").tobytes(), attributes)


def _vector(kind: int, size: int, body: bytes, attributes: Attributes | None = None) -> bytes:
    return _start(kind, size, attributes or {}) + body + _attributes(attributes or {})


def _start(kind: int, size: int, attributes: Attributes) -> bytes:
    flags = (_HAS_ATTRIBUTES if attributes else 0) | (_IS_OBJECT if "class" in attributes else 0)
    return struct.pack(">2i", kind | flags, size)


def _attributes(attributes: Attributes) -> bytes:
    pairs = [
        struct.pack(">2i", _PAIR | _HAS_TAG, _SYMBOL) + _characters(k) + v for k, v in attributes.items()
    ]
    return b"".join([*pairs, struct.pack(">i", _NULL)]) if pairs else b""
