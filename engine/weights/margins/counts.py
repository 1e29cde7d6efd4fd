"""Reading counts of people or deaths by area, sex, age and year: Eurostat's downloads, or a plain table."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.decoding import decode, read_bytes
from sharestat.engine.weights.margins.levels import folded
from sharestat.engine.weights.margins.names import SEXES, standard_code
from sharestat.engine.weights.margins.tables import Table, read_table

OPEN, UNKNOWN, TOTAL = -1.0, -2.0, -3.0
"""In place of a first age: Eurostat's open-ended class, unknown ages, and all ages."""
_COLUMNS = {
    "geo": ("geo", "country", "cntry", "area", "geopolitical entity (reporting)"),
    "region": ("nuts1", "nuts2", "nuts", "region"),
    "sex": ("sex", "gender"),
    "age": ("age", "age class", "age group", "agegrp"),
    "year": ("time period", "time", "year"),
    "unit": ("unit",),
    "flag": ("obs flag", "flag and footnotes"),
    "population": ("pop", "population", "obs value", "value", "values", "total", "count", "n"),
    "deaths": ("deaths", "obs value", "value", "values", "total", "count", "n"),
}
_LAYOUT = "Give Eurostat's file as downloaded, or a table with the columns geo, year, sex, age and value."
_GROUPED = re.compile(r"([1-9]\d{0,2}(?:([ ,.'])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_CELL = re.compile(r"([-\d][\d .,']*?(?:e\+\d+)?|:|\.?)\s*\(?([a-z@| ]{0,8})\)?")
_AGES: list[tuple[str, Callable[..., tuple[float, float]]]] = [
    (r"y?(\d+)(?: years?)?", lambda age: (age, age + 1)),
    (r"(?:y_lt|less than |under |< ?)(\d+)(?: years?)?", lambda end: (0, end)),
    (r"(?:y|from )?(\d+) ?(?:-|to) ?(\d+)(?: years)?", lambda first, last: (first, last + 1)),
    (r"y_ge(\d+)|(\d+)(?: years)? ?(?:\+|(?:or|and) (?:over|more|older))", lambda age: (age, np.inf)),
    (r"y_open|open-ended age class", lambda: (OPEN, np.inf)),
    (r"unk|unknown", lambda: (UNKNOWN, UNKNOWN)),
    (r"total", lambda: (TOTAL, TOTAL)),
]


def read_counts(
    tables: Table | Sequence[Table], measure: str, years: Collection[int], *, named: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Men's and women's ``population`` or ``deaths`` in some years, and notes.

    The columns are ``geo``, its ``name``, ``parent`` (a region's country, if given), ``sex`` (M or F),
    ``year``, ages from ``low`` to below ``high``, ``value`` (missing at a gap) and ``confidential``.
    With ``named``, the values must be in a column named for the measure.
    """
    frames, notes = [], []
    for source in tables if isinstance(tables, list | tuple) else [tables]:
        table, name, said = _read(source)
        notes += said
        frames.append(_records(_long(table, name, measure, years, named), name, years, notes))
    if not frames:
        raise ShareError(f"no table of {measure} was given", _LAYOUT)
    return pd.concat(frames, ignore_index=True), notes


def _read(source: Any) -> tuple[Dataset, str, list[str]]:
    """A table; text files as text, since their numbers carry flags and separators."""
    from sharestat.engine.io.files import read_data

    suffix = Path(source).suffix.lower() if isinstance(source, str | Path) else ""
    if suffix == ".gz":
        try:
            content = gzip.decompress(read_bytes(source))
        except (OSError, EOFError, zlib.error):
            raise ShareError(f"{source} cannot be unpacked", "Download it again.", str(source)) from None
        with TemporaryDirectory() as folder:
            (inner := Path(folder, Path(source).stem)).write_bytes(content)
            table, _, notes = _read(inner)
            return table, str(source), notes
    if suffix not in (".csv", ".tsv", ".txt"):
        return read_table(source, "the table")
    head = decode(read_bytes(source), None, str(source))[0][:5000]
    packed = re.search(r"\\\w+\"? *([\t;])", head)
    table, notes = read_data(source, stringcols=["_all"], delimiter=packed[1] if packed else None)
    return table, str(source), [note for note in notes if not re.search("Names were made|Latin-1", note)]


def _long(
    table: Dataset, source: str, measure: str, years: Collection[int], named: bool
) -> dict[str, Column]:
    """The columns by their roles, with a row per year where the table has a column per year."""
    headers = {name: table[name].meta.label or name for name in table.names}
    columns: dict[str, Column] = {}
    for name, header in headers.items():
        if "\\" in header and "," in header:
            columns |= _unpacked(table[name], header.split("\\")[0].split(","), source)
        else:
            for text in (name, header):
                columns.setdefault(folded(text.split(":")[0].split("\\")[0].replace("_", " ")), table[name])
    wanted = {role: names for role, names in _COLUMNS.items() if role not in ("population", "deaths")}
    wanted["value"] = _COLUMNS[measure][:1] if named else _COLUMNS[measure]
    roles = {
        role: columns[found[0]]
        for role, names in wanted.items()
        if (found := [n for n in names if n in columns])
    }
    after = dict(zip((id(table[name]) for name in table.names), table.names[1:], strict=False))
    if "geo" in roles and folded(headers.get(after.get(id(roles["geo"]), ""), "")).startswith("geopolitical"):
        roles["name"] = table[after[id(roles["geo"])]]
    by_year = {
        int(m[1]): column for text, column in columns.items() if (m := re.fullmatch(r"(\d{4})(?:\.0)?", text))
    }
    wide = bool(by_year) and "value" not in roles and not named
    if absent := [
        role for role in ("sex", "age", "value") if role not in roles and not (wide and role == "value")
    ]:
        what = measure if absent[0] == "value" else absent[0]
        remedy = "Name the file of deaths in deaths()." if named else _LAYOUT
        raise ShareError(
            f"{source} has no column for {what}, only {listing(headers.values(), 12)}", remedy, source
        )
    if not wide:
        return roles
    present = _require_years(source, years, by_year)
    rows = np.tile(np.arange(len(table)), len(present))
    texts = np.concatenate([_texts(by_year[year]) for year in present])
    extra = {"value": Column(texts), "year": Column(np.repeat(present, len(table)))}
    return {role: column.take(rows) for role, column in roles.items()} | extra


def _unpacked(column: Column, dimensions: list[str], source: str) -> dict[str, Column]:
    parts = [text.split(",") for text in _texts(column)]
    if odd := [row for row, part in enumerate(parts) if len(part) != len(dimensions)]:
        cause = f"row {odd[0] + 1:,} of {source} does not give {','.join(dimensions)}"
        raise ShareError(cause, "The file may be damaged: download it again.", source)
    return {
        folded(name): Column(np.array([part[i] for part in parts], dtype=object))
        for i, name in enumerate(dimensions)
    }


def _require_years(source: str, years: Collection[int], there: Collection[float]) -> list[int]:
    if not (present := [year for year in years if year in there]):
        held = f"{min(there):g} to {max(there):g}" if len(there) else "no year"
        cause = f"{source} has nothing for {listing(years)}; it covers {held}"
        raise ShareError(cause, "Choose years that it covers, or download more.", source)
    return present


def _records(roles: dict[str, Column], source: str, years: Collection[int], notes: list[str]) -> pd.DataFrame:
    def parsed(role: str, parse: Callable[[str], Any], example: str) -> Any:
        codes, texts = pd.factorize(_texts(roles[role], labels=role == "sex"))
        values = [parse(folded(text)) for text in texts]
        if None in values:
            cause = f"{source} has the {role} '{texts[values.index(None)]}', which cannot be read"
            raise ShareError(cause, f"Write it like {example}.", source)
        return np.array(values)[codes]

    if not len(roles["sex"]):
        raise ShareError(f"{source} has no rows", _LAYOUT, source, kind="no rows")
    if "year" in roles:
        year = parsed("year", lambda text: (m := re.match(r"\d{4}\b", text)) and int(m[0]), "2019")
        rows = np.isin(year, _require_years(source, years, np.unique(year)))
        roles, year = {role: column.take(rows) for role, column in roles.items()}, year[rows]
    elif len(years) == 1:
        year = next(iter(years))
        notes.append(f"{source} names no year, and is taken to be for {year}.")
    else:
        raise ShareError(f"{source} has no column for year", _LAYOUT, source)
    if "unit" in roles:
        persons = ("nr", "number", "per", "person", "persons")
        parsed("unit", lambda text: _code(text) in persons or None, "NR: the counts must be of persons")
    decimals = not roles["value"].is_string or any(
        re.fullmatch(r"(0|\d{4,})[.,]\d{3}|\d+[.,]\d{4,}", text.strip())
        for text in pd.unique(roles["value"].values)
    )
    cells = parsed("value", lambda text: _count(text, decimals), "58687, or : where it is not known")
    ages = parsed("age", _age, "57, Y57, 55-59 or 85+").astype(float)
    flags = cells[:, 1] > 0
    if "flag" in roles:
        flags |= parsed("flag", lambda text: "c" in _code(text), "c")
    frame = pd.DataFrame(
        _areas(roles) | {"sex": _sexes(roles["sex"], cells[:, 0], source, notes), "year": year}
    )
    frame = frame.assign(low=ages[:, 0], high=ages[:, 1], value=cells[:, 0], confidential=flags)
    if np.isfinite(frame.high).all() and all(
        text.strip().isdigit() for text in pd.unique(_texts(roles["age"]))
    ):
        notes.append(f"The highest age in {source}, {frame.low.max():g}, is taken to include everyone older.")
        frame.loc[frame.low == frame.low.max(), "high"] = np.inf
    return frame[frame.sex != "T"]


def _areas(roles: dict[str, Column]) -> dict[str, Any]:
    def part(role: str, number: int) -> Any:
        """The code, or the label, of "AT:Austria"."""
        if role not in roles:
            return np.full(len(roles["sex"]), "", dtype=object)
        codes, typed = pd.factorize(_texts(roles[role]))
        spellings: dict[str, str] = {}
        texts = [spellings.setdefault(folded(text), text) for text in typed]
        labels = {level_text(code): label for code, label in roles[role].meta.value_labels.items()}
        parts = [re.fullmatch(r"(?s)\s*(?:(\w+):)?\s*(.*?)\s*", text).groups() for text in texts]  # type: ignore[union-attr]
        return np.array(
            [(code or text, labels.get(text, text))[number] for code, text in parts], dtype=object
        )[codes]

    geo, region, name = part("geo", 0), part("region", 0), part("name" if "name" in roles else "geo", 1)
    regional = (region != "") & (region != geo)
    return {
        "geo": np.where(regional, region, geo),
        "name": np.where(regional, part("region", 1), name),
        "parent": np.where(regional, geo, None),
        "parent_name": name,
    }


def _sexes(column: Column, values: Any, source: str, notes: list[str]) -> Any:
    """M, F, or T for both. Of three numbers the one with most people is the total; then men come first."""
    codes, texts = pd.factorize(_texts(column, labels=True))
    words = [_code(folded(text)) for text in texts]
    if set(words) in ({"0", "1"}, {"1", "2"}, {"0", "1", "2"}):
        both = words[int(np.bincount(codes, np.nan_to_num(values)).argmax())] if len(words) == 3 else ""
        men, women = sorted(set(words) - {both})
        notes.append(f"In {source}, sex {men} is taken as male and {women} as female.")
        return np.array([{men: "M", women: "F"}.get(word, "T") for word in words])[codes]
    sexes = [
        "T" if word in ("t", "total", "both", "all", "unk", "unknown") else standard_code(word)
        for word in words
    ]
    if odd := [text for text, sex in zip(texts, sexes, strict=True) if sex not in (*SEXES, "T")]:
        raise ShareError(f"{source} has the sex '{odd[0]}', which cannot be read", "Write M, F or T.", source)
    return np.array(sexes)[codes]


def _texts(column: Column, *, labels: bool = False) -> Any:
    if column.is_string:
        return column.values
    codes, levels = column.factor
    words = map(column.describe if labels else level_text, column.keys(levels))
    return np.array(
        [word if level == level else "" for word, level in zip(words, levels, strict=True)], dtype=object
    )[codes]


def _code(text: str) -> str:
    return text.split(":")[0].strip()


def _age(text: str) -> tuple[float, float] | None:
    for pattern, interval in _AGES:
        if match := re.fullmatch(pattern, _code(text)):
            return interval(*(float(number) for number in match.groups() if number))
    return None


def _count(text: str, decimals: bool) -> tuple[float, bool] | None:
    """A cell's number, and whether it is flagged confidential. Counts are whole, so 58,687 and 58.687 are
    thousands unless the column has ``decimals``."""
    if not (match := _CELL.fullmatch(text)):
        return None
    digits, confidential = match[1].strip(), "c" in match[2]
    if digits in ("", ":", "."):
        return np.nan, confidential
    grouped = _GROUPED.fullmatch(digits)
    if grouped and not (decimals and re.fullmatch(r"\d+[.,]\d+", digits)):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"), confidential
    if re.fullmatch(r"\d{1,15}([.,]\d*)?(e\+0?\d)?", digits):
        return float(digits.replace(",", ".")), confidential
    return None
