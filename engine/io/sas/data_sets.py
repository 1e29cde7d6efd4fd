"""SAS's data sets (.sas7bdat) and their catalogs of value labels (.sas7bcat)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.errors import listing
from sharestat.engine.data.calendar import DATE, DATETIME, TIME, from_seconds
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.io import readstat
from sharestat.engine.io.binary import DamagedError
from sharestat.engine.io.decoding import LEGACY, existing, legacy_note
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions

UNDERSCORE_NOTE = "SAS's missing value ._ was read as `.` in {}."
_DATES = {
    DATETIME: r"DATETIME|DATEAMPM|MDYAMPM|NLDATM\w*|DT[A-Z]+|(E8601|B8601|IS8601)D[TNZ]",
    TIME: r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(E8601|B8601|IS8601)T[MZ]",
    DATE: r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|YYMON|JULIAN"
    r"|NLDATE\w*|EURDFD[DE]|(E8601|B8601|IS8601)DA",
}


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    notes: list[str] = []
    cells, about = _call(
        "read_sas7bdat", path, options, notes, user_missing=True, disable_datetime_conversion=True
    )
    found = len(next(iter(cells.values()), ()))
    if found < (about["number_rows"] or 0):
        raise DamagedError(f"it ends after {found:,} rows")
    used = {
        re.sub(r"[\d.]+$", "", shown or "").upper() for shown in about["original_variable_types"].values()
    }
    sets = _label_sets(path, used, options, notes) if options.catalog or used - {"", "$", "BEST"} else {}
    columns, underscores = [], []
    for name, values in cells.items():
        shown = about["original_variable_types"].get(name) or ""
        stem, width, decimals = re.fullmatch(r"(.*?)(\d*)\.?(\d*)", shown, re.DOTALL).groups()  # type: ignore[union-attr]
        labels, label = sets.get(stem.upper(), {}), about["column_names_to_labels"].get(name) or ""
        if about["readstat_variable_types"][name] == "string":
            columns.append(Column(np.array([value or "" for value in values], object), Meta(label, labels)))
            continue
        underscores += [name] * ("_" in values)
        numbers = np.array([_missing(v) if isinstance(v, str) else v for v in values], np.float64)
        numbers[np.isinf(numbers)] = np.nan
        column = Column(numbers, Meta(label, labels, stem if labels else ""))
        columns.append(with_format(column, stem, int(width or 0), int(decimals or 0)))
    if underscores:
        notes.append(UNDERSCORE_NOTE.format(listing(underscores, 5)))
    return Dataset(named(list(cells), columns, notes), found, about["file_label"] or ""), notes


def with_format(column: Column, name: str, width: int, decimals: int) -> Column:
    """A numeric column with the Stata format nearest to SAS's. Both count dates from 1960."""
    for kind, pattern in _DATES.items():
        if re.fullmatch(pattern, name.upper()):
            return column.with_meta(format=DATE) if kind == DATE else from_seconds(column, kind)
    if name.upper() in ("", "F", "Z", "COMMA") and 0 <= decimals < width <= 32:
        return column.with_meta(format=f"%{'0' * (name == 'Z')}{width}.{decimals}f{'c' * (name == 'COMMA')}")
    return column


def _call(function: str, path: Path, options: ReadOptions, notes: list[str], **more: Any) -> Any:
    try:
        return readstat.call(function, str(path), output_format="dict", encoding=options.encoding, **more)
    except DamagedError as error:
        if options.encoding or not re.search("encod|codec|character set", str(error)):
            raise
    notes.append(legacy_note(path.name))
    return readstat.call(function, str(path), output_format="dict", encoding=LEGACY, **more)


def _label_sets(
    path: Path, used: set[str], options: ReadOptions, notes: list[str]
) -> dict[str, dict[Level, str]]:
    """From the catalog that was named, or else one beside the file."""
    beside = [
        file for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if file.is_file()
    ]
    if not options.catalog and not beside:
        return {}
    catalog = existing(options.catalog or beside[0])
    try:
        sets = _call("read_sas7bcat", catalog, options, notes)[1]["value_labels"]
        sets = {name.rstrip("."): labels for name, labels in sets.items()}
    except DamagedError as error:
        if options.catalog:
            raise DamagedError(f"of its catalog {catalog.name}, {error}") from None
        notes.append(f"{catalog.name} cannot be read ({error}), so there are no value labels.")
        return {}
    if not options.catalog and used & set(map(str.upper, sets)):
        notes.append(f"The value labels are from {catalog.name}.")
    return {
        name.upper(): {_key(key, name.startswith("$")): text for key, text in labels.items()}
        for name, labels in sets.items()
    }


def _key(key: Any, is_text: bool) -> Level:
    if is_text:
        return str(key)
    if isinstance(key, str):
        return f".{key.lower()}" if key.isalpha() else "."
    return float(key) if key is not None and key == key else "."


def _missing(letter: str) -> float:
    return tagged(name_tag(f".{letter.lower()}") or 0)
