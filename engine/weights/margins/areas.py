"""The countries and regions of a table of counts, and the codes under which margins name them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.weights.margins.levels import folded
from sharestat.engine.weights.margins.names import (
    COUNTRIES,
    COUNTRY_CODES,
    CodeSet,
    overlaps_countries,
    standard_code,
)


@dataclass(frozen=True)
class Area:
    """A country or a region: its level in the margins, and the areas whose counts add up to it."""

    level: Level
    name: str
    population: tuple[str, ...]
    deaths: tuple[str, ...]
    regions: tuple[Area, ...] = ()


class Coder:
    """The level under which an area or a sex is written."""

    def __init__(self, codes: CodeSet | None, recode: Mapping[str, Level]) -> None:
        self._codes = codes
        self._recode = {
            _key(name): (name, level if isinstance(level, str) else float(level))
            for name, level in recode.items()
        }
        self._used: set[str] = set()

    def level(self, *names: str, country: bool = False) -> Level:
        for key in map(_key, names):
            if key in self._recode:
                self._used.add(key)
                return self._recode[key][1]
        if not (country and self._codes):
            return names[0]
        for key in map(_key, names):
            if key in COUNTRY_CODES[self._codes]:
                return COUNTRY_CODES[self._codes][key]
        raise ShareError(f"{names[0]} has no code of {self._codes}", "Give it one in map().", "codes")

    def knows(self, *names: str) -> bool:
        """Whether a country can be written."""
        return not self._codes or any(
            k in self._recode or k in COUNTRY_CODES[self._codes] for k in map(_key, names)
        )

    def require_used(self) -> None:
        if spare := [name for key, (name, _) in self._recode.items() if key not in self._used]:
            raise ShareError(
                f"map() names {listing(spare)}, which is not in the margins",
                "Name areas, or M and F.",
                spare[0],
            )


def _key(name: str) -> str:
    return standard_code(name) or folded(name)


def areas_of(
    people: pd.DataFrame,
    dead: pd.DataFrame,
    wanted: Sequence[str],
    regions: bool | Sequence[str],
    nuts: int,
    coder: Coder,
    notes: list[str],
) -> list[Area]:
    known, mortal = _Places(people), _Places(dead)
    listed = [] if isinstance(regions, bool) else list(dict.fromkeys(map(known.find, names_of(regions))))
    countries = list(dict.fromkeys(map(known.find, wanted)))
    if not countries:
        countries = known.countries(listed, notes)
        if (uncoded := [geo for geo in countries if not coder.knows(geo, known.names[geo])]) != countries:
            countries = [geo for geo in countries if geo not in uncoded]
            if uncoded:
                notes.append(f"Left out, as codes() has no code for them: {listing(uncoded, 6)}. See map().")

    def area(geo: str, inner: Sequence[str] = (), *, country: bool = False) -> Area:
        names = geo, known.names[geo]
        own = mortal.lookup(*names)
        parts = tuple(area(region) for region in inner)
        return Area(
            coder.level(*names, country=country),
            geo,
            known.parts(geo),
            () if own is None else mortal.parts(own),
            parts,
        )

    areas = []
    for geo in countries:
        inner = [region for region in listed if len(countries) == 1 or known.lies_in(region, geo)]
        if regions is True and not (inner := known.regions(geo, nuts)):
            remedy = "Use a regional table such as demo_r_d2jan; if it has no NUTS codes, list regions(...)."
            raise ShareError(f"the population table has no NUTS{nuts} region of {geo}", remedy, "regions")
        areas.append(area(geo, inner, country=True))
    if stray := set(listed).difference(region.name for each in areas for region in each.regions):
        raise ShareError(
            f"the country of {listing(sorted(stray))} is not known",
            "Take one country at a time in geo().",
            "regions",
        )
    return areas


class _Places:
    """The areas of a table. A country that has only regions is their sum."""

    def __init__(self, counts: pd.DataFrame) -> None:
        rows = counts.drop_duplicates(["geo", "parent"])
        regional = rows[rows.parent.notna()]
        if regional.geo.duplicated().any():
            cause = (
                f"the region {regional.geo[regional.geo.duplicated()].iloc[0]} is in more than one country"
            )
            raise ShareError(cause, "Give regions codes of their own, such as AT1.")
        self.names = dict(zip(rows.geo, rows.name, strict=True)) | dict(
            zip(regional.parent, regional.parent_name, strict=True)
        )
        self._own, self._parents = set(rows.geo), dict(zip(regional.geo, regional.parent, strict=True))
        self._sizes = counts.groupby("geo").value.sum()
        self._filled = set(counts.geo[counts.value > 0])
        self._keys = {_key(name): geo for geo, name in self.names.items()} | {
            _key(geo): geo for geo in self.names
        }

    def countries(self, listed: Sequence[str], notes: list[str]) -> list[str]:
        """The areas that are neither regions, such as those ``listed``, nor unions of countries."""
        top = [geo for geo in self.names if geo not in self._parents]
        national = [geo for geo in top if _key(geo) in COUNTRIES or re.fullmatch("(?!EU|EA|FX)[A-Z]{2}", geo)]
        if self._parents or not national:
            return top
        unions = [geo for geo in top if geo not in national and overlaps_countries(geo)]
        coded = [geo for geo in top if re.fullmatch(r"[A-Z]{2}[0-9A-Z]{1,3}", geo) and geo[:2] in COUNTRIES]
        rest = [geo for geo in top if geo in national or geo not in {*unions, *coded, *listed}]
        inner = self._named_regions(rest, national)
        if unions:
            notes.append(f"Left out, as they overlap countries: {listing(unions, 4)}. geo() chooses areas.")
        if inner and not listed:
            notes.append(
                f"Left out as regions of the country before them: {listing(inner, 6)}. See regions()."
            )
        return [geo for geo in rest if geo not in inner]

    def _named_regions(self, areas: Sequence[str], national: Sequence[str]) -> list[str]:
        """A labelled download lists a country's regions after it: each is smaller, and they fill it."""
        following: dict[str, list[str]] = {}
        country = None
        for geo in areas:
            if geo in national:
                country = geo
            elif country is not None:
                following.setdefault(country, []).append(geo)
        sizes = self._sizes
        return [
            geo
            for country, others in following.items()
            if sum(sizes[geo] for geo in others) >= 0.98 * sizes[country] >= 0.98 * max(sizes[others])
            for geo in others
        ]

    def lookup(self, *names: str) -> str | None:
        return next((self._keys[key] for key in map(_key, names) if key in self._keys), None)

    def find(self, name: str) -> str:
        if (geo := self.lookup(name)) is None:
            raise unknown("area", name, dict.fromkeys([*self.names, *self.names.values()]))
        return geo

    def parts(self, geo: str) -> tuple[str, ...]:
        return (geo,) if geo in self._own else tuple(self.regions(geo, 0))

    def lies_in(self, region: str, country: str) -> bool:
        return self._parents.get(region, region[:2]) == country

    def regions(self, country: str, level: int) -> list[str]:
        """A country's regions. Eurostat also lists abolished ones and "extra-regio", which hold nobody."""
        if self._parents:
            return [geo for geo, parent in self._parents.items() if parent == country]
        code = re.compile(rf"{re.escape(country)}(?![XZ])[0-9A-Z]{{{level}}}")
        return sorted(geo for geo in self._filled if code.fullmatch(geo))
