"""People at risk of poverty or social exclusion (AROPE), and its three components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import NOT_APPLICABLE, is_not_applicable, plain
from sharestat.engine.estimate.poverty_status import below_threshold
from sharestat.engine.surveys.silc.variables import ages, variable_for

COMPONENTS = ("poor", "deprived", "lowwork")
_CODES = (0, 1, 10, 11, 100, 101, 110, 111)
_INAPPLICABLE = 2
_NO_INTENSITY = 99
"""RX040 of a person to whom work intensity does not apply."""
_LOW_INTENSITY = 0.2
FIRST_YEAR_OF_2030 = 2021


@dataclass(frozen=True)
class Definition:
    """The rules of each row: those of 2030 where ``new`` is true, and those of 2020 elsewhere."""

    new: Bools

    @property
    def items(self) -> Any:
        return np.where(self.new, 13, 9)

    @property
    def lacking(self) -> Any:
        """Severe deprivation is lacking this many of the items, or more."""
        return np.where(self.new, 7, 4)

    @property
    def oldest(self) -> Any:
        """The oldest age at which work intensity counts."""
        return np.where(self.new, 64, 59)

    @property
    def names(self) -> tuple[int, ...]:
        """The definitions that are in force in some row."""
        return tuple(name for name, rows in ((2020, ~self.new), (2030, self.new)) if rows.any())


def definition_of(data: Dataset, definition: int | None, items: int = 0) -> Definition:
    """The definition that is asked for; else that with so many ``items``; else that of each row's year."""
    if definition not in (None, 2020, 2030):
        raise ShareError(f"there is no definition {definition}", "Give 2020 or 2030.", "definition")
    definition = definition or {9: 2020, 13: 2030}.get(items)
    if definition or (year := variable_for(data, "year")) is None:
        return Definition(np.full(len(data), definition == 2030))
    if undated := int(data[year].missing.sum()):
        cause = f"{year} is missing in {counted(undated, 'row')}, and the definition depends on the year"
        raise ShareError(cause, "Fill it in, or give the definition: 2020 or 2030.", year)
    return Definition(data.numeric(year) >= FIRST_YEAR_OF_2030)


def arope(
    data: pd.DataFrame | Dataset,
    *,
    code: str | None = None,
    definition: Literal[2020, 2030] | None = None,
    poor: str | None = None,
    income: str | None = None,
    weight: str | None = None,
    by: str | Sequence[str] = (),
    deprived: str | None = None,
    items: str | Sequence[str] = (),
    lacks: str | None = None,
    lowwork: str | None = None,
    intensity: str | None = None,
    months: Sequence[str] = (),
    age: str | None = None,
    household: str | Sequence[str] = (),
    student: str | None = None,
    retired: str | None = None,
    partial: bool = False,
) -> pd.DataFrame:
    """The columns ``arope``, ``poor``, ``deprived`` and ``lowwork``, each 0, 1 or missing.

    The ``definition`` is by default that of each row's year in ``data``: 2030 from 2021 on, and 2020 before
    or with no year. A list of 9 or 13 ``items`` settles it too. The frame's ``attrs["definitions"]`` says
    which were used. Give ``code``, the variable RX070, or one source of each component:

    - ``poor``, or ``income`` below 60% of its median by ``weight`` in each group of ``by``;
    - ``deprived``, or the 0/1 ``items`` that a person lacks, or their number ``lacks``;
    - ``lowwork``, or with ``age`` the household's work ``intensity``, or each person's ``months`` worked
      and workable, which are summed over the working-age members of the ``household`` (within ``by``).
      A ``student`` of 18 to 24 is left out, and in the 2030 definition anyone ``retired``.

    ``lowwork`` is ``.n``, not applicable, above the ages that it covers and in households with no one of
    working age; AROPE takes that for no. With ``code``, it takes ``lowwork`` (RX050) or the age to tell;
    ``age`` is by default EU-SILC's own. AROPE is missing if a component is unknown. With ``partial``, one
    component that holds is enough.
    """
    table = Dataset.of(data)
    sources: list[dict[str, object]] = [
        {"poor": poor, "income": income},
        {"deprived": deprived, "items": items, "lacks": lacks},
        {"lowwork": None if code else lowwork, "intensity": intensity, "months": months},
    ]
    helpers = {"weight": (weight, income), "by": (by, income or months)}
    helpers |= {
        name: (given, months)
        for name, given in (("household", household), ("student", student), ("retired", retired))
    }
    _check_sources(code, sources, [name for name, (given, used) in helpers.items() if given and not used])
    rules = definition_of(table, definition, len(names_of(items)))
    years = np.floor(table.numeric(age)) if age else ages(table)
    if code:
        parts = _digits(table, code)
        if lowwork:
            parts[2] = np.where(table.numeric(lowwork) == _INAPPLICABLE, NOT_APPLICABLE, parts[2])
    else:
        members = (*names_of(by), *names_of(household)) if household else ()
        parts = [
            _indicator(table, poor) if poor else _below_threshold(table, str(income), weight, names_of(by)),
            _indicator(table, deprived) if deprived else _deprivation(table, names_of(items), lacks, rules),
            _ready_made_low_work(table, lowwork)
            if lowwork
            else _low_work(table, intensity, months, years, members, student, retired, rules),
        ]
    if code or lowwork:
        parts[2] = np.where((years > rules.oldest) & (parts[2] != 1), NOT_APPLICABLE, parts[2])
    counting = [*parts[:2], np.where(is_not_applicable(parts[2]), 0.0, parts[2])]
    at_risk = np.max(counting, axis=0)
    if partial:
        at_risk = np.where(np.equal(parts, 1).any(axis=0), 1.0, at_risk)
    frame = pd.DataFrame({"arope": at_risk, **dict(zip(COMPONENTS, parts, strict=True))}, index=table.index)
    frame.attrs["definitions"] = rules.names
    return frame


def _check_sources(code: str | None, sources: Sequence[dict[str, object]], idle: Sequence[str]) -> None:
    for source in sources:
        given = [name for name, value in source.items() if value]
        if code and given:
            raise ShareError(f"{code} already holds every component", f"Leave out {given[0]}.", given[0])
        if not code and len(given) != 1:
            cause = (
                f"{' and '.join(given)} give the same component"
                if given
                else "a component of AROPE is not given"
            )
            raise ShareError(cause, f"Give one of: {', '.join(source)}. Or give RX070 alone.")
    for name in idle:
        raise ShareError(f"{name} has no use with these components", "Leave it out.", name)


def _valid(data: Dataset, name: str, values: Floats, allowed: Bools, meaning: str) -> Floats:
    if (odd := ~allowed & ~np.isnan(values)).any():
        found = listing((f"{value:g}" for value in np.unique(values[odd])), 5)
        cause = f"{name} is {found} in {counted(odd.sum(), 'row')} of {len(data):,}, and should be {meaning}"
        raise ShareError(cause, "Recode it; `mvdecode` turns missing-value codes into missing values.", name)
    return np.where(np.isnan(values), np.nan, values)


def _digits(data: Dataset, name: str) -> list[Floats]:
    """RX070's digits: poverty, deprivation and work intensity. Read as a number, 011 is 11."""
    values = data[name].values
    if data[name].is_string:
        codes, levels = data[name].factor
        texts = pd.Series(levels).str.strip()
        numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
        absent = data[name].missing | texts.isin(["", ".", "NA"]).to_numpy()[codes]
        if (odd := np.isnan(numbers)[codes] & ~absent).any():
            raise ShareError(f'{name} holds "{values[odd][0]}"', "Give RX070, such as 000 or 101.", name)
        values = np.where(absent, np.nan, numbers[codes])
    values = _valid(data, name, values, np.isin(values, _CODES), "three digits of 0 or 1")
    return [np.floor(values / place) % 10 for place in (100, 10, 1)]


def _indicator(data: Dataset, name: str) -> Floats:
    values = data.numeric(name)
    return _valid(data, name, values, np.isin(values, (0, 1)), "0 or 1")


def _ready_made_low_work(data: Dataset, name: str) -> Floats:
    values = data.numeric(name)
    outside = (values == _INAPPLICABLE) | is_not_applicable(values)
    return np.where(
        outside, NOT_APPLICABLE, _valid(data, name, values, outside | np.isin(values, (0, 1)), "0 or 1")
    )


def _below_threshold(data: Dataset, income: str, weight: str | None, by: Sequence[str]) -> Floats:
    if weight is None:
        raise ShareError("the median income needs a weight", "Give weight, or declare a design.", "income")
    return below_threshold(data, income, data.numeric(weight), by)


def _deprivation(data: Dataset, items: Sequence[str], lacks: str | None, rules: Definition) -> Floats:
    """Missing only where the missing items could change the answer."""
    if lacks:
        count = data.numeric(lacks)
        whole = (count >= 0) & (count <= rules.items) & (count == np.round(count))
        count = _valid(data, lacks, count, whole, f"0 to {rules.items.max(initial=0)}")
        return np.where(np.isnan(count), np.nan, count >= rules.lacking)
    if len(set(items)) != len(items) or (rules.items != len(items)).any():
        cause = (
            f"this definition has {rules.items.max(initial=0)} items of deprivation, not {len(set(items))}"
        )
        raise ShareError(cause, "Give 9 items for the 2020 definition, and 13 for 2030.", "items")
    return severely_deprived(np.array([_indicator(data, name) for name in items]), rules.lacking)


def severely_deprived(lacked: Floats, limit: Any) -> Floats:
    """Whether ``limit`` or more items, a row each, are lacked; missing if the unknown ones could tell."""
    certain, possible = np.nansum(lacked, axis=0), (lacked != 0).sum(axis=0)
    return np.where(certain >= limit, 1.0, np.where(possible < limit, 0.0, np.nan))


def _low_work(
    data: Dataset,
    intensity: str | None,
    months: Sequence[str],
    years: Floats,
    household: Sequence[str],
    student: str | None,
    retired: str | None,
    rules: Definition,
) -> Floats:
    if np.isnan(years).all():
        raise ShareError("work intensity counts only up to a certain age", "Give age too.", "age")
    if intensity:
        share = data.numeric(intensity)
        outside = (years > rules.oldest) | (share == _NO_INTENSITY) | is_not_applicable(share)
        share = _valid(data, intensity, share, outside | ((share >= 0) & (share <= 1)), "a share from 0 to 1")
    else:
        if retired and not rules.new.any():
            raise ShareError("only the 2030 definition leaves out the retired", "Leave it out.", "retired")
        studying, pensioned = (_indicator(data, name) if name else 0.0 for name in (student, retired))
        counts = working_age(years, studying, pensioned, rules)
        share = household_intensity(*_months(data, months, household, counts), counts)
        outside = (years > rules.oldest) | is_not_applicable(share)
    share = np.round(share, 6)
    low = np.where(rules.new, share <= _LOW_INTENSITY, share < _LOW_INTENSITY)
    unknown = np.isnan(share) | (np.isnan(years) & low)
    return np.where(outside, NOT_APPLICABLE, np.where(unknown, np.nan, low))


def working_age(years: Floats, student: Any, retired: Any, rules: Definition) -> Floats:
    """1 for those whose months count: adults of working age, but no young student or (2030) pensioner."""
    excused = np.maximum(np.where(years <= 24, student, 0.0), np.where(rules.new, retired, 0.0))
    return np.where(
        (years < 18) | (years > rules.oldest), 0.0, np.where(np.isnan(years), np.nan, 1 - excused)
    )


def _months(
    data: Dataset, months: Sequence[str], household: Sequence[str], counts: Floats
) -> tuple[Groups, Floats, Floats]:
    if len(names_of(months)) != 2 or not household:
        cause = "work intensity needs the months worked, the months workable and the household"
        raise ShareError(cause, "Give two variables in months, and the id in household.", "months")
    worked, workable = (
        _valid(data, name, values, (values >= 0) & (values <= 12), "0 to 12")
        for name, values in ((name, np.where(counts == 0, 0.0, data.numeric(name))) for name in months)
    )
    return Groups.of(data, household, data.complete(household)), worked, workable


def household_intensity(households: Groups, worked: Floats, workable: Floats, counts: Floats) -> Floats:
    """Months worked over months workable by those whose months count; ``.n`` where there is no one."""
    sums = (households.sum(np.where(counts == 0, 0.0, counts * months)) for months in (worked, workable))
    return households.spread(np.where(households.sum(counts) == 0, NOT_APPLICABLE, plain(divide(*sums))))
