"""Reading counts of people or deaths by area, sex, age and year: Eurostat's downloads, or a plain table."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.notes import topic_of
from sharestat.engine.data.column import Column, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.decoding import decode, read_bytes
from sharestat.engine.weights.margins.figures import ages_in, counts_in
from sharestat.engine.weights.margins.levels import folded
from sharestat.engine.weights.margins.names import SEXES, standard_code
from sharestat.engine.weights.margins.tables import Table, read_table

_COLUMNS = {
    "geo": ("geo", "country", "cntry", "area", "geopolitical entity (reporting)", "pays", "land"),
    "region": ("nuts1", "nuts2", "nuts", "region"),
    "sex": ("sex", "gender", "sexe", "geschlecht"),
    "age": ("age", "age class", "age group", "agegrp", "âge", "alter"),
    "year": ("time period", "time", "year", "année", "jahr"),
    "unit": ("unit",),
    "flag": ("obs flag", "flag and footnotes"),
    "population": (
        "pop",
        "population",
        "obs value",
        "value",
        "values",
        "valeur",
        "wert",
        "total",
        "count",
        "n",
    ),
    "deaths": ("deaths", "obs value", "value", "values", "valeur", "wert", "total", "count", "n"),
}
_LAYOUT = "Give Eurostat's file as downloaded, or a table with the columns geo, year, sex, age and value."
_TABLES = {"population": r"demo_(r_)?(pjan|d2jan)", "deaths": r"demo_(r_)?mage[cr]"}
"""Eurostat's codes for its tables of each measure."""
_PERSONS = (
    "nr",
    "number",
    "per",
    "person",
    "persons",
    "nombre",
    "personne",
    "personnes",
    "anzahl",
    "personen",
)
_BOTH_SEXES = ("t", "total", "both", "all", "insgesamt", "unk", "unknown", "inconnu", "unbekannt")
Measure: TypeAlias = Literal["population", "deaths"]


def read_counts(
    tables: Table | Sequence[Table],
    measure: Measure,
    years: Collection[int],
    reading: Mapping[str, Any],
    *,
    named: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Men's and women's ``population`` or ``deaths`` in some years, and notes.

    The columns are ``geo``, its ``name``, ``parent`` (a region's country, if given), ``sex`` (M or F),
    ``year``, ages from ``low`` to below ``high``, ``value`` (missing at a gap) and ``confidential``.
    With ``named``, the values must be in a column named for the measure. ``reading`` is for files.
    """
    frames, notes = [], []
    for source in tables if isinstance(tables, list | tuple) else [tables]:
        table, name, said = _read(source, reading)
        notes += said
        if not named:
            _require_measure(table, name, measure)
        roles = _with_counts(_long(table, name, measure, years, named), name, reading.get("decimal"), notes)
        frames.append(_records(roles, name, years, notes))
        notes += _doubts(frames[-1], name, measure)
    if not frames:
        raise ShareError(f"no table of {measure} was given", _LAYOUT)
    return pd.concat(frames, ignore_index=True), notes


def _read(source: Any, reading: Mapping[str, Any]) -> tuple[Dataset, str, list[str]]:
    """A table; text files as text, since their numbers carry flags."""
    suffix = Path(source).suffix.lower() if isinstance(source, str | Path) else ""
    if suffix == ".gz":
        try:
            content = gzip.decompress(read_bytes(source))
        except (OSError, EOFError, zlib.error):
            raise ShareError(f"{source} cannot be unpacked", "Download it again.", str(source)) from None
        with TemporaryDirectory() as folder:
            (inner := Path(folder, Path(source).stem)).write_bytes(content)
            table, _, notes = _read(inner, reading)
            return table, str(source), notes
    if suffix in (".csv", ".tsv", ".txt"):
        packed = re.search(r"\\\w+\"? *([\t;])", decode(read_bytes(source), None, str(source))[0][:5000])
        reading = {**reading, "stringcols": ["_all"], "delimiter": packed[1] if packed else None}
    table, name, notes = read_table(source, "the table", **reading)
    return table, name, [note for note in notes if topic_of(note)[0] != "renamed"]


def _require_measure(table: Dataset, source: str, measure: Measure) -> None:
    """Refuse a download of deaths for a population, and the reverse. It names its table, or its file does."""
    if any(folded(name) in _COLUMNS[measure][: 1 + (measure == "population")] for name in table.names):
        return
    named = [name for name in table.names if folded(name) in ("dataflow", "structure_id") and len(table)]
    title = folded(" ".join(str(table[name].values[0]) for name in named) or Path(source).name)
    found = {kind: match[0] for kind, code in _TABLES.items() if (match := re.search(code, title))}
    for kind, code in () if measure in found else found.items():
        remedy = "Give the population first (demo_pjan or demo_r_d2jan), and the deaths in deaths()."
        raise ShareError(f"{source} is Eurostat's table of {kind} ({code}), not of {measure}", remedy, source)


def _doubts(frame: pd.DataFrame, source: str, measure: Measure) -> list[str]:
    """A note if the age profile is that of the other measure: deaths rise with age, and people fall."""
    span = frame.high - frame.low
    per_year = frame.value / span
    younger, older = (per_year[(frame.low >= age) & (frame.high <= age + 10)].mean() for age in (50, 80))
    if measure == "population" and older > 1.5 * younger:
        return [f"{source} has more people in their eighties than in their fifties. Is it a table of deaths?"]
    if measure == "deaths" and older < 0.8 * younger:
        return [f"{source} has fewer deaths at 80 to 89 than at 50 to 59. Is it a table of the population?"]
    return []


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
    if "geo" in roles and folded(headers.get(after.get(id(roles["geo"]), ""), "")).startswith(
        ("geopolit", "entité géopolit")
    ):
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


def _with_counts(
    roles: dict[str, Column], source: str, decimal: str | None, notes: list[str]
) -> dict[str, Column]:
    """The columns, with each value as a ``count``, and whether it is ``confidential`` and ``readable``."""
    if not len(value := roles["value"]):
        raise ShareError(f"{source} has no rows", _LAYOUT, source, kind="no rows")
    if not value.is_string:
        found = [value.values, np.zeros(len(value)), ~(value.values < 0)]
    else:
        codes, texts = pd.factorize(value.values)
        mark = {"point": ".", "comma": ","}.get(decimal or "", decimal)
        *each, doubtful = counts_in([folded(text) for text in texts], mark)
        found = [np.asarray(values)[codes] for values in each]
        if doubtful:
            notes.append(
                f"In {source}, the point in {doubtful} is taken to separate thousands. See decimal()."
            )
    return roles | dict(zip(("count", "confidential", "readable"), map(Column, found), strict=True))


def _records(roles: dict[str, Column], source: str, years: Collection[int], notes: list[str]) -> pd.DataFrame:
    def parsed(role: str, parse: Callable[[str], Any], example: str) -> Any:
        codes, texts = pd.factorize(_texts(roles[role], labels=role == "sex"))
        values = [parse(folded(text)) for text in texts]
        if None in values:
            cause = f"{source} has the {role} '{texts[values.index(None)]}', which cannot be read"
            raise ShareError(cause, f"Write it like {example}.", source)
        return np.array(values)[codes]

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
        parsed("unit", lambda text: _code(text) in _PERSONS or None, "NR: the counts must be of persons")
    ages = parsed("age", lambda text: ages_in(_code(text)), "57, Y57, 55-59 or 85+").astype(float)
    if len(odd := np.flatnonzero(roles["readable"].values == 0)):
        cause = f"{source} has the value '{_texts(roles['value'])[odd[0]]}', which cannot be read"
        raise ShareError(cause, "Write it like 58687, or : where it is not known; or see decimal().", source)
    counts, flags = roles["count"].values, roles["confidential"].values > 0
    if "flag" in roles:
        flags |= parsed("flag", lambda text: "c" in _code(text), "c")
    frame = pd.DataFrame(_areas(roles) | {"sex": _sexes(roles["sex"], counts, source, notes), "year": year})
    frame = frame.assign(low=ages[:, 0], high=ages[:, 1], value=counts, confidential=flags)
    if np.isfinite(frame.high).all() and all(
        text.strip().isdigit() for text in pd.unique(_texts(roles["age"]))
    ):
        notes.append(f"The highest age in {source}, {frame.low.max():g}, is taken to include everyone older.")
        frame.loc[frame.low == frame.low.max(), "high"] = np.inf
    if (frame.sex == "T").all():
        remedy = "Download it again with males and females, and with single years or bands of age."
        raise ShareError(f"{source} has only totals of both sexes", remedy, source)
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
    sexes = ["T" if word in _BOTH_SEXES else standard_code(word) for word in words]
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
