"""Writing delimited text, in UTF-8 and with every digit."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data import calendar
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tag_name, tags
from sharestat.engine.io.binary import blocks
from sharestat.engine.io.extras import Losses, unsaved
from sharestat.engine.io.text.cells import NO_TEXT, is_number


def write(
    data: Dataset,
    path: Path,
    *,
    delimiter: str | None = None,
    decimal: str = ".",
    header: bool = True,
    quote: bool = False,
    exporting: bool = False,
) -> list[str]:
    """``quote`` puts all text in quotes. One who is ``exporting`` expects no labels to be kept.

    With a comma as the ``decimal`` mark, semicolons separate the fields by default.
    """
    if decimal not in (".", ","):
        raise ShareError(f"{decimal} is not a decimal mark", "Give point or comma.", "decimal")
    delimiter = delimiter or (
        "\t" if path.suffix.lower() in (".tsv", ".tab") else "," if decimal == "." else ";"
    )
    losses = Losses()
    columns = [_texts(name, data[name], delimiter, decimal, quote, losses) for name in data.names]
    if not exporting:
        note_retyped(data, losses)
    with path.open("wb") as file:
        if header:
            file.write(
                delimiter.join(_quoted(name, delimiter, always=False) for name in data.names).encode() + b"\n"
            )
        for rows in blocks(len(data), 8 * len(columns)):
            lines = pc.binary_join_element_wise(*(column[rows] for column in columns), delimiter)
            nothing = delimiter * (len(columns) - 1)  # such a row would be skipped as empty
            lines = pc.if_else(pc.equal(lines, nothing), "." + nothing, lines)
            file.write("\n".join([*lines.to_pylist(), ""]).encode())
    return losses.notes() + ([] if exporting else unsaved(data, path.suffix))


def note_retyped(data: Dataset, losses: Losses) -> None:
    """Say which text will not come back as the same text."""
    for name in data.names:
        if data[name].is_string:
            levels = [level for level in data[name].factor[1] if level]
            if all(is_number(level) and not re.match(r"0\d|\d{17}", level) for level in levels):
                losses.add("The text in {} will be read back as numbers, unless stringcols() is given.", name)
            if any(level != level.strip() for level in levels):
                losses.add("Spaces around the text in {} will be dropped when it is read back.", name)


def missing_texts(name: str, column: Column, losses: Losses) -> list[str]:
    """What stands for each missing number of a column: nothing, or ``.a`` to ``.z``."""
    found = tags(column.values[column.missing])
    if found.any():
        losses.add("Kinds of missing value were written as .a, .b and so on in {}.", name)
    if found.max(initial=0) > 26:
        losses.add("Kinds of missing value beyond .z were written as empty in {}.", name)
    return np.array(["", *map(tag_name, range(1, 27))])[np.where(found > 26, 0, found)].tolist()


def _texts(name: str, column: Column, delimiter: str, decimal: str, quote: bool, losses: Losses) -> Any:
    if column.is_string:
        codes, levels = column.factor
        if any("\0" in level for level in levels):
            raise ShareError(f"{name} holds zero bytes, which are not text", "Save as .dta or .parquet.")
        if any(level.lstrip().startswith(("=", "+", "-", "@")) and not is_number(level) for level in levels):
            losses.add("A spreadsheet may take text in {} for a formula. In .xlsx it stays text.", name)
        return pa.array([_quoted(level, delimiter, always=quote) for level in levels], pa.string()).take(
            codes
        )
    numbers = np.where(column.missing, 0, column.values)
    if (moments := calendar.to_moments(column)) is not None:
        kind = calendar.date_kind(column.meta.format)
        unit: Any = (
            "ms"
            if (numbers % (1 if kind == calendar.DATE else 1000)).any()
            else "D"
            if kind == calendar.DATE
            else "s"
        )
        texts = pa.array(np.datetime_as_string(moments, unit), pa.string())
        texts = pc.utf8_slice_codeunits(texts, 11) if kind == calendar.TIME else texts
        losses.add("Dates and times were written as ISO text in {}.", name)
    elif (numbers == np.rint(numbers)).all() and np.abs(numbers).max(initial=0) < 2**53:
        texts = pa.array(numbers.astype(np.int64)).cast(pa.string())
        if (padded := re.fullmatch(r"%0(\d\d?)\.0f", column.meta.format)) and (numbers >= 0).all():
            texts = pc.utf8_lpad(texts, int(padded[1]), "0")
    else:
        texts = pa.array(_as_stored(numbers, column)).cast(pa.string())
        if decimal == ",":
            texts = pc.replace_substring(texts, ".", ",")
            texts = pc.binary_join_element_wise('"', texts, '"', "") if delimiter == "," else texts
    if column.missing.any():
        texts = pc.replace_with_mask(texts, column.missing, pa.array(missing_texts(name, column, losses)))
    return texts


def _as_stored(numbers: Floats, column: Column) -> Array:
    """A float variable as floats, whose shortest text is 1.3 where a double's is 1.2999999523162842."""
    with np.errstate(over="ignore"):
        single = numbers.astype(np.float32) if column.meta.storage == "float" else numbers
    return single if (single == numbers).all() else numbers


def _quoted(text: str, delimiter: str, *, always: bool) -> str:
    if (
        always
        or delimiter in text
        or text in NO_TEXT
        or re.search('["\r\n,;\t|]', text)
        or (delimiter == " " and not text)
    ):
        return '"' + text.replace('"', '""') + '"'
    return text
