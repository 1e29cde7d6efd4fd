"""Rebuilding EU-SILC's strata and PSUs from the household register of the user database."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.surveys.silc.rules import OTHERS, YEAR, Rule, country_code, rules_with
from sharestat.engine.surveys.silc.variables import (
    ROLES,
    Role,
    required_variable,
    silc_variable,
    variable_for,
)
from sharestat.engine.surveys.silc.years import linked_across_years

_READ: tuple[Role, ...] = ("year", "country", "household", "stratum", "region", "psu", "rotation")
_SELF_REPRESENTING = 2
"""The flag DB050_F of a stratum that is a PSU taken with certainty."""
_HOUSEHOLD = ["year", "country", "household"]


@dataclass(frozen=True, eq=False)
class SilcDesign:
    """What `silc_design` found."""

    keys: pd.DataFrame
    """The columns ``stratum`` and ``psu``, on the rows of the data. Both are text, unique by country."""
    report: pd.DataFrame
    """For each country and year: households, strata, PSUs, strata with one PSU, and what was done."""
    notes: tuple[str, ...]


def silc_design(data: pd.DataFrame | Dataset, *, rules: pd.DataFrame | Dataset | None = None) -> SilcDesign:
    """Strata and PSUs: DB050 where it is filled, and elsewhere by Goedemé and Zardo Trindade's rules.

    ``data`` are a D file, or persons merged with one: households are counted once. ``rules`` is a table of
    changes to `silc_rules`. The rules apply to each country and year apart; a household or PSU that is seen
    in several years then keeps the keys of its first. A PSU that spans strata equally goes, as published, to
    the first of them if all its strata tie, and otherwise to the last of those that tie.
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
            f"household {first.household} of {first.country} has rows that differ in their design variables"
        )
        raise ShareError(cause, "Merge on the year, the country and the household id.")
    built, done = [], {}
    for (year, country), own in households.groupby(["year", "country"]):
        stratum, psu, done[year, country] = _one_survey(dataset, own, table.get(country, table[OTHERS]))
        built.append(own.assign(stratum=(f"{country} " + stratum).str.rstrip(), psu=psu))
    linked, across = linked_across_years(pd.concat(built))
    keys = rows[_HOUSEHOLD].merge(linked, how="left", on=_HOUSEHOLD)[["stratum", "psu"]]
    keys.index = keys.index if dataset.index is None else dataset.index
    notes = _notes(households, int((~known).sum()), rules is None)
    return SilcDesign(keys, _report(linked, done), (*notes, *across))


def _report(households: pd.DataFrame, done: dict[tuple[str, str], list[str]]) -> pd.DataFrame:
    lines = []
    for (year, country), own in households.groupby(["year", "country"]):
        sizes = own.psu.groupby(own.stratum).nunique()
        counts = {"households": len(own), "strata": len(sizes), "psus": sizes.sum()}
        single, steps = (sizes == 1).sum(), "; ".join(done[year, country])
        lines.append({"year": year, "country": country, **counts, "single": single, "done": steps})
    return pd.DataFrame(lines)


def _variables(data: Dataset) -> pd.DataFrame:
    """The register's variables as text, "" where missing."""
    remedy = "Load EU-SILC's household register, the D file; `sysuse silc_d` is a synthetic one."
    required_variable(data, "country", remedy)
    required_variable(data, "household", remedy)
    frame = pd.DataFrame({role: _text(data, variable_for(data, role), role) for role in _READ}, dtype="str")
    flag = _text(data, silc_variable(data, ["DB050_F"]), "stratum")
    codes = frame.stratum.mask(frame.stratum.str.startswith("-"), "")  # -1 and -2 say that there is none
    return frame.assign(stratum=codes, certain=flag == str(_SELF_REPRESENTING))


def _one_survey(
    data: Dataset, households: pd.DataFrame, rule: Rule
) -> tuple[pd.Series, pd.Series, list[str]]:
    """One country in one year: the released strata where there are some, and the rules for the others."""
    released, parts = households.stratum != "", []
    if released.any():
        parts.append(_as_released(households[released]))
    if not released.all():
        _require_sources(data, households.country.iloc[0], rule)
        parts.append(_one_country(households[~released], rule))
    strata, psus, steps = zip(*parts, strict=True)
    rest = _step(int((~released).sum()), "household", "without DB050 by the rules") if released.any() else []
    return pd.concat(strata), pd.concat(psus), [*steps[0], *rest]


def _as_released(households: pd.DataFrame) -> tuple[pd.Series, pd.Series, list[str]]:
    """DB050 and DB060. In a self-representing stratum with one code, the households are what was drawn."""
    whole = households.certain & (households.psu.groupby(households.stratum).transform("nunique") == 1)
    psu = households.psu.mask(whole, "")
    steps = ["DB050 as strata", "households as PSUs" if (psu == "").all() else "DB060 as PSU"]
    steps += _step(households.stratum[whole].nunique(), "self-representing PSU", "with households as units")
    return "stratum " + households.stratum, psu, steps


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
    needs: dict[Role, object] = {"psu": rule.psu, "region": rule.regions or rule.discard}
    needs["rotation"] = rule.psu and rule.rotations
    for role, needed in needs.items():
        if needed and not variable_for(data, role):
            name = ROLES[role][0]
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
    if published and (years := sorted(set(rows.year[rows.stratum == ""].unique()) - {"", str(YEAR)})):
        notes.append(
            f"The rules are those published for {YEAR}, and the data are of {listing(years)}. Designs differ "
            "by year and release: check the national quality reports, and change the rules where needed."
        )
    return notes
