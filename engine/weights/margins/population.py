"""Margins by sex and age band, and by region, from counts of the population and of deaths."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.weights.calibration.equations import Findings
from sharestat.engine.weights.margins.ages import USUAL_OPEN_AGE, Series
from sharestat.engine.weights.margins.areas import Area, Coder, areas_of
from sharestat.engine.weights.margins.counts import read_counts
from sharestat.engine.weights.margins.names import COUNTRY_CODES, SEXES, CodeSet
from sharestat.engine.weights.margins.tables import Table

COLUMNS = ("country", "sex", "agegrp", "nuts1")
_REGIONAL_SLACK = 0.005
"""How far the regions' sum may be from the country's, as some people and deaths are in no region."""


def population_margins(
    population: Table | Sequence[Table],
    *,
    base: int,
    ages: Sequence[float],
    deaths: Table | Sequence[Table] | None = None,
    survive: int | None = None,
    geo: str | Sequence[str] = (),
    regions: bool | Sequence[str] = False,
    nuts: int | None = None,
    codes: CodeSet | None = None,
    recode: Mapping[str, Level] | None = None,
    names: Sequence[str] = (),
    reading: Mapping[str, Any] | None = None,
) -> Result:
    """The population of the year ``base`` by sex and age band, less deaths up to ``survive − 1``.

    A death's age is shifted back to the base year. ``ages`` are the bands' first years, and the last band is
    open. ``regions`` adds a total for each NUTS region of level ``nuts`` (1 by default), or for those listed.
    ``codes`` writes countries as ``share``, ``iso`` or ``eurostat`` does, ``recode`` replaces any area or sex
    (M, F), and ``names`` renames the columns country, sex, agegrp and nuts1. `calibrate` takes the result.

    ``population`` and ``deaths`` are frames or files; without ``deaths``, they are a column of the first.
    ``geo`` chooses areas, by default every country. ``reading`` holds files' options, such as ``encoding``.
    """
    _check(base, ages, deaths, survive, codes, nuts)
    columns = (*names_of(names), *(*COLUMNS[:3], f"nuts{nuts or 1}")[len(names_of(names)) :])
    if len(columns) > 4 or len({*columns, "total", "of"}) < 6:
        raise ShareError(
            "names() takes up to four different names", "Name the country, sex, age band and region."
        )
    people, notes = read_counts(population, "population", [base], reading or {})
    dead = people[:0]
    if survive is not None and survive > base:
        source = population if deaths is None else deaths
        dead, said = read_counts(source, "deaths", range(base, survive), reading or {}, named=deaths is None)
        notes += said
    coder = Coder(codes, recode or {})
    areas = areas_of(people, dead, names_of(geo), regions or nuts is not None, nuts or 1, coder, notes)
    if not (regions or nuts) and (having := _with_regions(people, areas)):
        notes.append(
            f"The table also has regions of {listing(having, 4)}. The option regions adds their totals."
        )
    sexes = [coder.level(sex) for sex in SEXES]
    coder.require_used()
    used = {
        geo for area in areas for part in (area, *area.regions) for geo in (*part.population, *part.deaths)
    }
    people, dead = people[people.geo.isin(used)], dead[dead.geo.isin(used)]
    return margins_from(
        people, dead, areas, base, survive or base, [*map(float, ages)], sexes, columns
    ).noting(*notes)


def _with_regions(people: pd.DataFrame, areas: Sequence[Area]) -> list[str]:
    """The areas that the table also gives by region."""
    geos, parents = set(people.geo), set(people.parent.dropna())
    inner = {geo[:2] for geo in geos if re.fullmatch("[A-Z]{2}[0-9A-WY]", geo)}
    return [area.name for area in areas if area.name in parents or area.name in inner]


@recorded
def margins_from(
    people: pd.DataFrame,
    dead: pd.DataFrame,
    areas: Sequence[Area],
    base: int,
    survive: int,
    ages: Sequence[float],
    sexes: Sequence[Level],
    columns: Sequence[str],
) -> Result:
    """`population_margins` for counts that have been read."""
    counter = _Counter(people, dead, base, survive, ages)
    counted = [[counter.counts(part) for part in (area, *area.regions)] for area in areas]
    counter.findings.refuse("the counts have gaps, and a gap is not a zero")
    rows: list[tuple[Any, ...]] = []
    notes = [f"People of unknown age are left out: {listing(counter.unknown, 4)}."] if counter.unknown else []
    if counter.early:
        notes.append(f"The open-ended age class is taken to start at {listing(counter.early, 4)}.")
    for area, (own, *regional) in zip(areas, counted, strict=True):
        for (sex, band), alive in np.ndenumerate(own[0] - own[1]):
            rows.append(
                (
                    "#".join(columns[1:3]),
                    (area.level, sexes[sex], ages[band], None),
                    alive,
                    *own[:, sex, band],
                )
            )
        sums = [counts.sum(axis=(1, 2)) for counts in regional]
        factor = _regional_factor(area, float((own[0] - own[1]).sum()), sum(a - b for a, b in sums), notes)
        for region, (start, lost) in zip(area.regions, sums, strict=True):
            rows.append(
                (columns[3], (area.level, None, None, region.level), (start - lost) * factor, start, lost)
            )
    terms, keys, estimate, start, lost = zip(*rows, strict=True)
    if min(estimate) < 0:
        raise ShareError("there are more deaths than people in some age band", "Check which file is which.")
    levels = {
        name: list(own)
        for name, own in zip(columns, zip(*keys, strict=True), strict=True)
        if any(key not in (None, "") for key in own)
    }
    values = {"population": np.array(start), "deaths": np.array(lost)} if survive > base else {}
    bands = [f"{a:g}+" if b == inf else f"{a:g}-{b - 1:g}" for a, b in pairwise([*ages, inf])]
    return Result(
        f"Population aged {ages[0]:g} and over in {base}" + f", surviving to {survive}" * (survive > base),
        terms,
        values | {"estimate": np.array(estimate)},
        levels=levels,
        labels={
            columns[0]: {area.level: area.name for area in areas if not isinstance(area.level, str)},
            columns[1]: dict(zip(sexes, ("Male", "Female"), strict=True)),
            columns[2]: dict(zip(ages, bands, strict=True)),
        },
        notes=tuple(notes),
        layout=Layout(headers={"estimate": "Total", "deaths": "Deaths"}, terms=False, decimals=0),
    )


class _Counter:
    def __init__(
        self, people: pd.DataFrame, dead: pd.DataFrame, base: int, survive: int, ages: Sequence[float]
    ) -> None:
        self._tables = [dict(iter(table.groupby(["geo", "sex", "year"]))) for table in (people, dead)]
        self._base, self._survive, self._bands = base, survive, list(pairwise([*ages, inf]))
        self.findings = Findings()
        self.unknown: list[str] = []
        self.early: list[str] = []

    def counts(self, area: Area) -> Floats:
        """The population and the deaths, each by sex and band."""
        counts = np.zeros((2, 2, len(self._bands)))
        for number, sex in enumerate(SEXES):
            for geo in area.population:
                counts[0, number] += self._bands_of(0, geo, sex, self._base)
            for geo in area.deaths or (area.name,):
                for year in range(self._base, self._survive):
                    counts[1, number] += self._bands_of(1, geo, sex, year)
        return counts

    def _bands_of(self, table: int, geo: str, sex: str, year: int) -> Floats:
        who = SEXES[sex][3].lower() + (f" in {geo}" if geo else "")
        place = f"{('population', 'deaths')[table]} of {who}, {year}"
        rows, shift = self._tables[table].get((geo, sex, year)), year - self._base
        series = Series({}) if rows is None else Series.of(rows, f"the {place}")
        counts = [series.between(first + shift, end + shift) for first, end in self._bands]
        if None in counts:
            first, end = self._bands[counts.index(None)]
            problem = f"{place}: {series.gap(first + shift, end + shift) if series.counts else 'no counts'}"
            if problem not in self.findings.problems:
                self.findings.add(
                    "",
                    problem,
                    "Choose other years, areas or bands, or fill the gaps in a table of your own.",
                )
        if series.opens_at is not None and series.opens_at < USUAL_OPEN_AGE:
            self.early.append(f"{series.opens_at:g} in the {place}")
        if series.unknown:
            self.unknown.append(f"{series.unknown:,.0f} in the {place}")
        return np.array(counts, dtype=float)


def _regional_factor(area: Area, national: float, regional: float, notes: list[str]) -> float:
    if not area.regions or regional == national:
        return 1.0
    if abs(regional - national) > _REGIONAL_SLACK * national:
        cause = f"the regions of {area.name} add up to {regional:,.0f}, and the country has {national:,.0f}"
        remedy = f"They were {listing(r.name for r in area.regions)}. List the right ones in regions()."
        raise ShareError(cause, remedy)
    if abs(regional - national) >= 0.5:
        notes.append(f"The regions of {area.name} were scaled by {national - regional:+,.0f} to its total.")
    return national / regional


def _check(
    base: int, ages: Sequence[float], deaths: object, survive: int | None, codes: str | None, nuts: int | None
) -> None:
    if (
        not len(ages)
        or not all(0 <= age < 150 and age == int(age) for age in ages)
        or any(a >= b for a, b in pairwise(ages))
    ):
        raise ShareError(
            "ages() needs whole years in rising order",
            "Give each band's first year: ages(50 60 70 80).",
            "ages",
        )
    if deaths is not None and survive is None:
        raise ShareError("deaths() needs survive()", "Give the year to which people must survive.", "deaths")
    if survive is not None and not base <= survive <= base + 120:
        raise ShareError(
            f"people of {base} cannot survive to {survive}", "Give a year from base() on.", "survive"
        )
    if codes is not None and codes not in COUNTRY_CODES:
        raise unknown("set of codes", codes, COUNTRY_CODES)
    if nuts not in (None, 1, 2, 3):
        raise ShareError(f"there is no NUTS level {nuts}", "Give 1, 2 or 3.", "nuts")
