"""Finding EU-SILC's variables, which each of its four files names differently and users often lower-case."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import plain

Role = Literal["year", "country", "household", "person", "stratum", "region", "psu", "rotation"]
ROLES: dict[Role, tuple[str, ...]] = {
    "year": ("DB010", "RB010", "HB010", "PB010"),
    "country": ("DB020", "RB020", "HB020", "PB020", "country"),
    "household": ("DB030", "RX030", "HB030", "PX030", "RB040", "hid"),
    "person": ("RB030", "PB030", "pid"),
    "stratum": ("DB050",),
    "region": ("DB040",),
    "psu": ("DB060",),
    "rotation": ("DB075",),
}


def silc_variable(data: Dataset, candidates: Sequence[str]) -> str | None:
    """The first of some EU-SILC variables that the data have, in any letter case."""
    folded = {name.upper(): name for name in data.names}
    found = (name if name in data else folded.get(name.upper()) for name in candidates)
    return next((name for name in found if name), None)


def variable_for(data: Dataset, role: Role) -> str | None:
    """The variable that has a role. A plain ``year`` counts only where none of EU-SILC's own is there."""
    return silc_variable(data, (*ROLES[role], "year") if role == "year" else ROLES[role])


def required_variable(data: Dataset, role: Role, remedy: str) -> str:
    if (name := variable_for(data, role)) is None:
        raise ShareError(f"the data have no {role} variable {ROLES[role][0]}", remedy, kind="unknown name")
    return name


def survey_variables(data: Dataset) -> list[str]:
    """What tells one survey from another: the year and the country, as far as the data have them."""
    return [name for name in (variable_for(data, "year"), variable_for(data, "country")) if name]


def first_filled(data: Dataset, *names: str) -> Floats:
    """In each row, the first of some variables that is there and filled."""
    values = np.full(len(data), np.nan)
    for name in filter(None, (silc_variable(data, [name]) for name in names)):
        if not data[name].missing.all():
            values = np.where(np.isnan(values), data.numeric(name), values)
    return plain(values)


def ages(data: Dataset) -> Floats:
    """At the end of the income year; −1 for those born since. Malta's files have only the year of birth."""
    age = first_filled(data, "RX020", "RB081", "PX020")
    by_birth = first_filled(data, "RB010", "PB010") - 1 - first_filled(data, "RB080", "PB140")
    return np.floor(np.where(np.isnan(age), by_birth, age))
