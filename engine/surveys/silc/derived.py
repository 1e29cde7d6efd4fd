"""Equivalised income, deprivation and work intensity, from EU-SILC's raw items and monthly calendar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import NOT_APPLICABLE
from sharestat.engine.surveys.silc.arope import (
    Definition,
    definition_of,
    household_intensity,
    severely_deprived,
    working_age,
)
from sharestat.engine.surveys.silc.variables import (
    ages,
    first_filled,
    required_variable,
    silc_variable,
    survey_variables,
)

Part = Literal["income", "deprivation", "work"]
LABELS = {
    "eqsize": "Equivalised household size",
    "eqincome": "Equivalised disposable income",
    "lacks": "Items of deprivation that are lacked",
    "deprived": "Severely deprived",
    "worked": "Months worked, in full-time equivalents",
    "workable": "Months with a known activity",
    "intensity": "Work intensity of the household",
}
_BOTH = ("HH050", "HS040", "HS050", "HS060", "HS110")
_OLD, _NEW = ("HS070", "HS080", "HS100"), ("HD080",)
_PERSONAL = ("PD020", "PD030", "PD050", "PD060", "PD070", "PD080")
_CANNOT_AFFORD, _NOT_ASKED = 2, -2
_FULL_TIME, _PART_TIME, _UNEMPLOYED = (1, 3), (2, 4), 5
_FULL_WEEK = 35
_RELEASED = {
    "eqsize": ("HX050", 1e-6),
    "eqincome": ("HX090", 1.0),
    "deprived": ("RX060", 0),
    "intensity": ("RX040", 0.01),
}
"""Eurostat's own version of each, and how far ours may be from it."""
_REMEDY = "Link the R, H and P files first, with `silcuse` or silc_use()."


@dataclass(frozen=True, eq=False)
class SilcDerived:
    """What `silc_derive` made."""

    variables: pd.DataFrame
    report: pd.DataFrame
    """For each variable: its missing values, and the rows compared with and equal to Eurostat's."""
    notes: tuple[str, ...]


def silc_derive(
    data: pd.DataFrame | Dataset,
    parts: Part | Sequence[Part] = (),
    *,
    definition: Literal[2020, 2030] | None = None,
    within: str | Sequence[str] = (),
) -> SilcDerived:
    """EU-SILC's derived variables, on ``data`` with a row for every member of each household.

    ``parts`` chooses among ``income`` (``eqsize``, ``eqincome``), ``deprivation`` (``lacks``, ``deprived``)
    and ``work`` (``worked``, ``workable``, ``intensity``); all by default. The ``definition`` is by default
    that of each row's year: 2030 from 2021 on. ``within`` names variables that set copies of a household
    apart, such as the number of an imputation.
    """
    makers: dict[str, Callable[[_Persons], dict[str, Floats]]] = {
        "income": _income,
        "deprivation": _deprivation,
        "work": _work,
    }
    for part in set(names_of(parts)) - makers.keys():
        raise unknown("part", part, makers)
    table = Dataset.of(data)
    persons = _Persons(table, definition_of(table, definition), names_of(within), [])
    persons.check_membership()
    made: dict[str, Floats] = {}
    for part in names_of(parts) or makers:
        made |= makers[part](persons)
    report = pd.DataFrame([_beside_released(persons, name, values) for name, values in made.items()])
    frame = pd.DataFrame(made, index=table.index)
    frame.attrs["definitions"] = persons.rules.names
    return SilcDerived(frame, report, tuple(persons.notes))


@dataclass(frozen=True, eq=False)
class _Persons:
    data: Dataset
    rules: Definition
    within: Sequence[str]
    notes: list[str]

    @cached_property
    def households(self) -> Groups:
        names = [
            *self.within,
            *survey_variables(self.data),
            required_variable(self.data, "household", _REMEDY),
        ]
        return Groups.of(self.data, names, self.data.complete(names))

    @cached_property
    def age(self) -> Floats:
        age = ages(self.data)
        if np.isnan(age).all():
            raise ShareError("the data have no age, RX020", _REMEDY, kind="unknown name")
        return age

    def optional(self, *names: str) -> Floats:
        return first_filled(self.data, *names)

    def needed(self, name: str, where: Any = True) -> Floats:
        if np.any(where) and not silc_variable(self.data, [name]):
            raise ShareError(f"the data have no variable {name}", _REMEDY, name, kind="unknown name")
        return self.optional(name)

    def in_household(self, values: Any) -> Floats:
        """The household's sum, for each member."""
        return self.households.spread(self.households.sum(np.asarray(values, dtype=float)))

    def check_membership(self) -> None:
        size, rows = self.optional("HX040", "HB120"), self.in_household(np.ones(len(self.data)))
        odd = self.households.sum(~np.isnan(size) & (size != rows)) > 0
        if odd.mean() > 0.05:
            cause = f"the rows are not the members in {counted(odd.sum(), 'household')}"
            raise ShareError(
                cause, f"Every member needs one row: derive first, and select rows later. {_REMEDY}"
            )
        if odd.any():
            self.notes.append(
                f"{counted(odd.sum(), 'household has', 'households have')} another size in HX040 than here."
            )


def _income(persons: _Persons) -> dict[str, Floats]:
    """The modified OECD scale: 1 for the first member, 0.5 for others of 14 or more, 0.3 for a child."""
    shares = np.where(np.isnan(persons.age), np.nan, np.where(persons.age >= 14, 0.5, 0.3))
    first = np.where(persons.in_household(persons.age >= 14) > 0, 0.5, 0.7)
    size = np.round(first + persons.in_household(shares), 1)
    inflation = persons.optional("HY025")
    if (inflated := (inflation > 0) & (inflation != 1)).any():
        persons.notes.append(
            f"HY025 makes up for members without an interview in {counted(inflated.sum(), 'row')}."
        )
    return {"eqsize": size, "eqincome": persons.needed("HY020") * np.where(inflated, inflation, 1) / size}


def _deprivation(persons: _Persons) -> dict[str, Floats]:
    new = persons.rules.new

    def lacked(name: str, where: Any = True) -> Floats:
        answers = persons.needed(name, where)
        return np.where(where, np.where(answers >= 1, answers == _CANNOT_AFFORD, np.nan), 0.0)

    of_household = [_arrears(persons), *map(lacked, _BOTH)]
    of_household += [*(lacked(name, ~new) for name in _OLD), *(lacked(name, new) for name in _NEW)]
    personal = np.array([lacked(name, new) for name in _PERSONAL])
    unasked = new & np.isnan(personal).all(axis=0)
    for answers in personal:  # those who were not asked lack what half of those who answered lack
        share = divide(persons.in_household(answers == 1), persons.in_household(~np.isnan(answers)))
        answers[unasked] = np.where(np.isnan(share), np.nan, share >= 0.5)[unasked]
    if adults := int((unasked & (persons.age > 16)).sum()):
        persons.notes.append(
            f"{counted(adults, 'adult')} answered no personal item, and so follow their household."
        )
    items = np.array([*of_household, *personal])
    deprived = severely_deprived(items, persons.rules.lacking)
    enough = severely_deprived(np.array(of_household), 3)
    child = unasked & (persons.age <= 16)
    deprived = np.where(child & (deprived != 0) & (enough != 1), np.where(enough == 0, 0.0, np.nan), deprived)
    return {"lacks": items.sum(axis=0), "deprived": deprived}


def _arrears(persons: _Persons) -> Floats:
    """On rent, a mortgage, bills or loans. A blank means that there is no such payment, unless flagged."""
    if not silc_variable(persons.data, ["HS021", "HS020"]):
        persons.needed("HS021")
    late, answered, refused = (np.zeros(len(persons.data), dtype=bool) for _ in range(3))
    for stem in ("HS01", "HS02", "HS03"):
        since_2008, before = persons.optional(stem + "1"), persons.optional(stem + "0")
        flag, given = persons.optional(stem + "1_F", stem + "0_F"), (since_2008 >= 1) | (before >= 1)
        late |= np.isin(since_2008, (1, 2)) | (before == 1)
        answered |= given | (flag == _NOT_ASKED)
        refused |= ~given & (flag == -1)
    return np.where(late, 1.0, np.where(answered & ~refused, 0.0, np.nan))


def _work(persons: _Persons) -> dict[str, Floats]:
    months = _calendar(persons)
    workable = np.where(months["known"] > 0, months["known"], np.nan)
    worked = np.where(
        np.isnan(workable), np.nan, months["full"] + months["part"] * _part_time_share(persons, months)
    )
    student = months["studying"] > workable / 2
    counts = working_age(persons.age, student * 1.0, _retired(persons, months) * 1.0, persons.rules)
    silent = (counts == 1) & np.isnan(workable)
    if silent.any():
        who = counted(silent.sum(), "adult of working age has", "adults of working age have")
        persons.notes.append(
            f"{who} no calendar. The intensity rests on the others, or is missing if there is none."
        )
    intensity = household_intensity(
        persons.households, np.nan_to_num(worked), np.nan_to_num(workable), counts
    )
    return {
        "worked": worked,
        "workable": workable,
        "intensity": np.where(persons.age > persons.rules.oldest, NOT_APPLICABLE, intensity),
    }


def _calendar(persons: _Persons) -> dict[str, Floats]:
    """Months by activity: from PL211A to L, from PL210A to L before 2009, or else from their totals."""
    new, old = (
        np.array([persons.optional(stem + month) for month in "ABCDEFGHIJKL"]) for stem in ("PL211", "PL210")
    )
    # The older list has the retired before students, and fewer kinds of inactivity.
    status = np.where(new >= 1, new, np.select([old == 6, old == 7, old >= 8], [7, 6, 11], old))
    kinds = {
        "full": _FULL_TIME,
        "part": _PART_TIME,
        "unemployed": (_UNEMPLOYED,),
        "studying": (6,),
        "retired": (7,),
    }
    months = {name: np.isin(status, codes).sum(axis=0) for name, codes in kinds.items()}
    months["known"] = (status >= 1).sum(axis=0)
    totals = {
        "full": "PL070 PL073 PL075",
        "part": "PL072 PL074 PL076",
        "unemployed": "PL080",
        "studying": "PL087",
        "retired": "PL085",
    }
    totals["known"] = " ".join([*totals.values(), "PL086 PL088 PL089 PL090"])
    blank = months["known"] == 0
    for name, sources in totals.items():
        total = np.nansum([np.maximum(persons.optional(source), 0) for source in sources.split()], axis=0)
        months[name] = np.where(blank, total, months[name])
    if not months["known"].any():
        raise ShareError(
            "the data have no calendar of activities, PL211A to PL211L", _REMEDY, kind="unknown name"
        )
    return {name: values.astype(float) for name, values in months.items()}


def _part_time_share(persons: _Persons, months: dict[str, Floats]) -> Floats:
    """Usual hours over 35; for those no longer part time, the mean of their country and sex."""
    hours = persons.optional("PL060") + np.nan_to_num(np.maximum(persons.optional("PL100"), 0))
    own = (hours > 0) & (hours < _FULL_WEEK)
    names = [
        *survey_variables(persons.data),
        *filter(None, [silc_variable(persons.data, ["RB090", "PB150"])]),
    ]
    groups, telling = Groups.of(persons.data, names), own & (months["part"] > 0)
    usual = groups.spread(divide(groups.sum(np.where(telling, hours, 0.0)), groups.sum(telling)))
    if guessed := int(((months["part"] > 0) & ~own & np.isnan(usual)).sum()):
        persons.notes.append(
            f"With no hours to go by, part-time work counts half for {counted(guessed, 'person')}."
        )
    return np.nan_to_num(np.where(own, hours, usual) / _FULL_WEEK, nan=0.5)


def _retired(persons: _Persons, months: dict[str, Floats]) -> Bools:
    """Pensioners, and the inactive of 60 to 64 in households that live mainly on pensions."""
    old_age, private, survivor = (
        np.nan_to_num(persons.optional(f"PY{n}G", f"PY{n}N")) for n in ("100", "080", "110")
    )
    status = persons.optional("PL032")
    retired = np.where(np.isnan(status), months["retired"] > months["known"] / 2, status == 3)
    active = months["full"] + months["part"] + months["unemployed"] > months["known"] / 2
    on_pensions = persons.in_household(old_age + private + survivor) > persons.optional("HY010", "HY020") / 2
    return retired | (old_age + private > 0) | ((persons.age >= 60) & ~active & on_pensions)


def _beside_released(persons: _Persons, name: str, ours: Floats) -> dict[str, Any]:
    source, slack = _RELEASED.get(name, ("", 0.0))
    theirs = persons.optional(source)
    both = ~np.isnan(ours) & ~np.isnan(theirs) & ((theirs <= 1) | (name != "intensity"))
    equal = both & (np.abs(ours - theirs) <= slack)
    if both.any() and equal.sum() < 0.95 * both.sum():
        surveys = Groups.of(persons.data, survey_variables(persons.data), both & ~equal)
        where = listing(map(surveys.describe, np.argsort(-surveys.counts)), 3)
        persons.notes.append(
            f"{name} differs from {source} in {1 - equal.sum() / both.sum():.0%} of the rows: {where}."
        )
    released = source if both.any() else ""
    return {
        "variable": name,
        "missing": int(np.isnan(ours).sum()),
        "released": released,
        "compared": int(both.sum()),
        "equal": int(equal.sum()),
    }
