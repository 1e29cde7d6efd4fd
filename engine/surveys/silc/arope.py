"""People at risk of poverty or social exclusion (AROPE), and its three components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Ranking

COMPONENTS = ("poor", "deprived", "lowwork")
_CODES = (0, 1, 10, 11, 100, 101, 110, 111)
_INAPPLICABLE = 2
_LOW_INTENSITY = 0.2


@dataclass(frozen=True)
class Definition:
    items: int
    lacking: int
    """Severe deprivation is lacking this many of the items, or more."""
    oldest: int
    """The oldest age at which work intensity counts."""
    inclusive: bool
    """Whether an intensity of exactly 20% is very low."""


DEFINITIONS = {2020: Definition(9, 4, 59, inclusive=False), 2030: Definition(13, 7, 64, inclusive=True)}


def arope(
    data: pd.DataFrame | Dataset,
    *,
    code: str | None = None,
    definition: int = 2020,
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

    Give ``code``, the variable RX070, or one source of each component:

    - ``poor``, or ``income`` below 60% of its median by ``weight`` in each group of ``by``;
    - ``deprived``, or the 0/1 ``items`` that a person lacks, or their number ``lacks``;
    - ``lowwork``, or with ``age`` the household's work ``intensity``, or each person's ``months`` worked
      and workable, which are summed over the working-age members of the ``household`` (within ``by``).
      A ``student`` of 18 to 24 is left out, and in the 2030 definition anyone ``retired``.

    AROPE is missing if any component is. With ``partial``, one component that holds is enough.
    """
    table = Dataset.of(data)
    if definition not in DEFINITIONS:
        raise ShareError(f"there is no definition {definition}", "Give 2020 or 2030.", "definition")
    sources: list[dict[str, object]] = [
        {"poor": poor, "income": income},
        {"deprived": deprived, "items": items, "lacks": lacks},
        {"lowwork": lowwork, "intensity": intensity, "months": months},
    ]
    helpers = {"weight": (weight, income), "age": (age, intensity or months), "by": (by, income or months)}
    helpers |= {
        name: (given, months)
        for name, given in (("household", household), ("student", student), ("retired", retired))
    }
    _check_sources(code, sources, [name for name, (given, used) in helpers.items() if given and not used])
    rules = DEFINITIONS[definition]
    if code:
        parts = _digits(table, code)
    else:
        members = (*names_of(by), *names_of(household)) if household else ()
        parts = [
            _indicator(table, poor) if poor else _below_threshold(table, str(income), weight, names_of(by)),
            _indicator(table, deprived) if deprived else _deprivation(table, names_of(items), lacks, rules),
            _indicator(table, lowwork, _INAPPLICABLE)
            if lowwork
            else _low_work(table, intensity, months, age, members, student, retired, rules),
        ]
    at_risk = np.max(parts, axis=0)
    if partial:
        at_risk = np.where(np.equal(parts, 1).any(axis=0), 1.0, at_risk)
    return pd.DataFrame({"arope": at_risk, **dict(zip(COMPONENTS, parts, strict=True))}, index=table.index)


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


def _indicator(data: Dataset, name: str, *other_noes: int) -> Floats:
    values = data.numeric(name)
    values = _valid(data, name, values, np.isin(values, (0, 1, *other_noes)), "0 or 1")
    return np.where(np.isin(values, other_noes), 0.0, values)


def _below_threshold(data: Dataset, income: str, weight: str | None, by: Sequence[str]) -> Floats:
    if weight is None:
        raise ShareError("the median income needs a weight", "Give weight, or declare a design.", "income")
    y, w = data.numeric(income), data.numeric(weight)
    groups = Groups.of(data, by, data.complete(by))
    ranking = Ranking(y, groups.only(data.complete([income, weight]) & (w != 0)))
    threshold = groups.spread(60 * ranking.under(w).quantile(0.5) / 100)
    return np.where(np.isnan(y) | np.isnan(threshold), np.nan, y < threshold)


def _deprivation(data: Dataset, items: Sequence[str], lacks: str | None, rules: Definition) -> Floats:
    """Missing only where the missing items could change the answer."""
    if lacks:
        count = data.numeric(lacks)
        count = _valid(data, lacks, count, np.isin(count, range(rules.items + 1)), f"0 to {rules.items}")
        return np.where(np.isnan(count), np.nan, count >= rules.lacking)
    if len(set(items)) != rules.items or len(items) != rules.items:
        cause = f"this definition has {rules.items} items of deprivation, not {len(set(items))}"
        raise ShareError(cause, "Give 9 items for the 2020 definition, and 13 for 2030.", "items")
    lacked = np.array([_indicator(data, name) for name in items])
    least, most = np.nansum(lacked, axis=0), (lacked != 0).sum(axis=0)
    return np.where(least >= rules.lacking, 1.0, np.where(most < rules.lacking, 0.0, np.nan))


def _low_work(
    data: Dataset,
    intensity: str | None,
    months: Sequence[str],
    age: str | None,
    household: Sequence[str],
    student: str | None,
    retired: str | None,
    rules: Definition,
) -> Floats:
    if age is None:
        raise ShareError("work intensity counts only up to a certain age", "Give age too.", "age")
    years = np.floor(data.numeric(age))
    if intensity:
        share = data.numeric(intensity)
        share = np.where(years > rules.oldest, 1.0, share)  # files code this age group as inapplicable
        share = _valid(data, intensity, share, (share >= 0) & (share <= 1), "a share from 0 to 1")
    else:
        if retired and not rules.inclusive:
            raise ShareError("only the 2030 definition leaves out the retired", "Leave it out.", "retired")
        excused = np.where(years <= 24, _indicator(data, student), 0.0) if student else np.zeros(len(data))
        excused = np.maximum(excused, _indicator(data, retired)) if retired else excused
        adult = np.where(
            (years < 18) | (years > rules.oldest), 0.0, np.where(np.isnan(years), np.nan, 1 - excused)
        )
        share = _household_intensity(data, months, household, adult)
    share = np.round(share, 6)
    low = np.where(
        np.isnan(share), np.nan, share <= _LOW_INTENSITY if rules.inclusive else share < _LOW_INTENSITY
    )
    return np.where(years > rules.oldest, 0.0, np.where(np.isnan(years) & (low != 0), np.nan, low))


def _household_intensity(
    data: Dataset, months: Sequence[str], household: Sequence[str], adult: Floats
) -> Floats:
    """Months worked over months workable. A household with no one of working age is not low."""
    if len(names_of(months)) != 2 or not household:
        cause = "work intensity needs the months worked, the months workable and the household"
        raise ShareError(cause, "Give two variables in months, and the id in household.", "months")
    groups = Groups.of(data, household, data.complete(household))
    sums = []
    for name in months:
        values = np.where(adult == 0, 0.0, data.numeric(name))
        sums.append(groups.sum(adult * _valid(data, name, values, (values >= 0) & (values <= 12), "0 to 12")))
    return groups.spread(np.where(groups.sum(adult) == 0, 1.0, divide(*sums)))
