"""Rebuilding EU-SILC's strata and PSUs from the household register of the user database."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.surveys.silc.rules import OTHERS, YEAR, Rule, country_code, rules_with

_SOURCES = {
    "year": ("DB010", "RB010", "HB010", "PB010"),
    "country": ("DB020", "RB020", "HB020", "PB020", "country"),
    "household": ("DB030", "RX030", "HB030", "PX030", "hid"),
    "region": ("DB040",),
    "psu": ("DB060",),
    "rotation": ("DB075",),
}
_HOUSEHOLD = ["year", "country", "household"]


@dataclass(frozen=True, eq=False)
class SilcDesign:
    """What `silc_design` found."""

    keys: pd.DataFrame
    """The columns ``stratum`` and ``psu``, on the rows of the data. Both are text, unique across files."""
    report: pd.DataFrame
    """For each country and year: households, strata, PSUs, strata with one PSU, and what was done."""
    notes: tuple[str, ...]


def silc_design(data: pd.DataFrame | Dataset, *, rules: pd.DataFrame | Dataset | None = None) -> SilcDesign:
    """Strata and PSUs by Goedemé and Zardo Trindade's rules for 2013; ``rules`` changes `silc_rules`.

    The data are a D file, or persons merged with one: households are counted once. Each country and year
    is treated apart. A PSU that spans strata equally goes, as published, to the first of them if all its
    strata tie, and otherwise to the last of those that tie.
    """
    dataset, table = Dataset.of(data), rules_with(rules)
    rows = _variables(dataset)
    known = (rows.country != "") & (rows.household != "")
    if not known.any():
        raise ShareError("no row has a country and a household id", "Load a D file first.")
    households = rows[known].drop_duplicates()
    if (twice := households.duplicated(_HOUSEHOLD)).any():
        first = households[twice].iloc[0]
        cause = (
            f"household {first.household} of {first.country} has rows that differ in DB040, DB060 or DB075"
        )
        raise ShareError(cause, "Merge on the year, the country and the household id.")
    built, lines, notes = [], [], _notes(rows[known], int((~known).sum()), rules is None)
    for (year, country), own in households.groupby(["year", "country"]):
        rule = table.get(country, table[OTHERS])
        _require_sources(dataset, country, rule)
        stratum, psu, steps = _one_country(own, rule)
        stratum = (f"{year} {country} ".lstrip() + stratum).str.rstrip()
        unit = stratum + (" / PSU " + psu).where(psu != "", " / household " + own.household)
        sizes = unit.groupby(stratum).nunique()
        built.append(own[_HOUSEHOLD].assign(stratum=stratum, psu=unit))
        counts = {
            "households": len(own),
            "strata": len(sizes),
            "psus": sizes.sum(),
            "single": (sizes == 1).sum(),
        }
        lines.append({"year": year, "country": country, **counts, "done": "; ".join(steps)})
    keys = rows[_HOUSEHOLD].merge(pd.concat(built), how="left", on=_HOUSEHOLD)[["stratum", "psu"]]
    keys.index = keys.index if dataset.index is None else dataset.index
    return SilcDesign(keys, pd.DataFrame(lines), tuple(notes))


def silc_variable(data: Dataset, candidates: Sequence[str]) -> str | None:
    """The first of some EU-SILC variables that the data have, in any letter case."""
    folded = {name.upper(): name for name in data.names}
    found = (name if name in data else folded.get(name.upper()) for name in candidates)
    return next((name for name in found if name), None)


def _variables(data: Dataset) -> pd.DataFrame:
    """The register's variables as text, "" where missing."""
    names = {role: silc_variable(data, candidates) for role, candidates in _SOURCES.items()}
    for role in ("country", "household"):
        if names[role] is None:
            remedy = "Load EU-SILC's household register, the D file; `sysuse silc_d` is a synthetic one."
            raise ShareError(f"the data have no {role} variable {_SOURCES[role][0]}", remedy)
    return pd.DataFrame({role: _text(data, name, role) for role, name in names.items()}, dtype="str")


def _text(data: Dataset, name: str | None, role: str) -> Array:
    if name is None:
        return np.full(len(data), "", dtype=object)
    column = data[name]
    codes, levels = column.factor
    coded = role in ("country", "region") and not column.is_string
    words = [
        (column.describe(key) if coded else level_text(key)).strip().upper() for key in column.keys(levels)
    ]
    words = [
        country_code(word) if role == "country" else "" if word in ("NA", ".") else word for word in words
    ]
    text = np.where(column.missing, "", np.array(words, dtype=object)[codes])
    if role == "country" and (odd := [w for w in pd.unique(text) if w and not (len(w) == 2 and w.isalpha())]):
        cause = f"{name} holds {listing(odd, 3)}, where two-letter country codes are needed"
        raise ShareError(cause, "Give it codes such as BE, as text or as value labels.", name)
    return text


def _require_sources(data: Dataset, country: str, rule: Rule) -> None:
    needs = {"psu": rule.psu, "region": rule.regions or rule.discard, "rotation": rule.psu and rule.rotations}
    for role, needed in needs.items():
        if needed and not silc_variable(data, _SOURCES[role]):
            name = _SOURCES[role][0]
            remedy = f"Merge it from the D file, or `generate {name} = .` if the release has none."
            raise ShareError(f"the rule for {country} needs {name}, which is not in the data", remedy)


def _one_country(households: pd.DataFrame, rule: Rule) -> tuple[pd.Series, pd.Series, list[str]]:
    """Each household's stratum and PSU ("" for none), and the steps that had an effect."""
    psu, region, steps = households.psu, households.region, []
    stratum = pd.Series("", index=households.index, dtype="str")
    if not rule.psu and (psu != "").any():
        psu = stratum.copy()
        steps.append("DB060 discarded")
    if rule.regions:
        stratum = region.replace(rule.mergers)
        steps.append("regions as strata")
        steps += [
            f"{' and '.join(merged)} merged" for merged in [sorted(set(region) & set(rule.mergers))] if merged
        ]
        steps += _step((region == "").sum(), "household", "without a region in one stratum")
    if rule.rotations:
        panels = households.rotation.where(households.rotation != "").groupby(psu).transform("nunique")
        certain = (psu != "") & (panels >= rule.rotations)
        steps += _step(psu[certain].nunique(), "self-representing PSU", "made strata")
        stratum, psu = stratum.mask(certain, "self-representing " + psu), psu.mask(certain, "")
    if rule.discard:
        there = region.str.startswith(rule.discard) & (psu != "")
        size = psu.map(psu.value_counts()).where(there)
        largest = size == size.max()
        steps += [f"PSU {listing(psu[largest].unique(), 3)} of {rule.discard} discarded"] * int(largest.any())
        psu = psu.mask(largest, "")
    alone = (psu == "") & ~stratum.str.startswith("self-representing")
    if rule.rest:
        stratum = stratum.mask(alone, "without PSU")
    if alone.all():
        steps.append("households as PSUs")
    else:
        steps += _step(
            alone.sum(), "household", "without a PSU as PSUs" + " in a stratum of their own" * rule.rest
        )
    homes = _homes(stratum[psu != ""], psu[psu != ""])
    if rule.regroup:
        stratum = psu.map(homes).astype("str").fillna(stratum)
    steps += _step(len(homes), "PSU", "spanning strata " + ("regrouped" if rule.regroup else "split"))
    return stratum, psu, steps or ["DB060 as PSU"]


def _homes(stratum: pd.Series, psu: pd.Series) -> pd.Series:
    """For each PSU that spans strata, the one that holds most of its households."""
    counts = pd.DataFrame({"psu": psu, "stratum": stratum}).groupby(["psu", "stratum"]).size()
    counts = counts[counts.groupby("psu").transform("size") > 1].rename("n").reset_index()
    most, least = (counts.groupby("psu").n.transform(end) for end in ("max", "min"))
    tied = counts.assign(even=most == least)[counts.n == most].groupby("psu")
    return tied.stratum.first().where(tied.even.first(), tied.stratum.last())


def _step(number: int, thing: str, fate: str) -> list[str]:
    return [f"{counted(number, thing)} {fate}"] if number else []


def _notes(rows: pd.DataFrame, unknown: int, published: bool) -> list[str]:
    notes = []
    if unknown:
        notes.append(f"{counted(unknown, 'row has', 'rows have')} no country or household id, and so no PSU.")
    if published and (years := sorted(set(rows.year.unique()) - {"", str(YEAR)})):
        notes.append(
            f"The rules are those published for {YEAR}, and the data are of {listing(years)}. Designs differ "
            "by year and release: check the national quality reports, and change the rules where needed."
        )
    return notes
