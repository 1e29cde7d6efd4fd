"""An EU-SILC-like survey of 2013: the user database's D, H and R files, and a person file made from them.

The register hides the design as the real one does, and has a case for every rule of its reconstruction.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.surveys.silc.arope import arope

SEED = 2013
YEAR = 2013
_COUNTRIES = {  # regions, inhabitants in millions, median income, its spread, whether PSUs were drawn
    "AT": ("AT1 AT2 AT3", 8.4, 22000, 0.43, False),
    "BE": ("BE1 BE2 BE3", 11.1, 21500, 0.43, True),
    "BG": ("BG3 BG4", 7.3, 2900, 0.60, True),
    "CZ": ("CZ01 CZ02 CZ03 CZ04", 10.3, 7700, 0.35, True),
    "DK": ("DK0", 5.6, 27000, 0.40, False),
    "EL": ("EL1 EL2 EL3 EL4", 10.9, 8400, 0.62, True),
    "ES": ("ES11 ES30 ES51 ES61 ES63 ES64", 46.1, 13500, 0.58, True),
    "FR": ("FR10 FR30 FR71 FR82", 62.0, 21000, 0.44, True),
    "IT": ("ITC ITF ITG ITH ITI", 60.6, 15700, 0.54, True),
    "LV": ("LV0", 2.0, 4700, 0.58, True),
    "PL": ("PL1 PL2 PL3", 37.8, 5200, 0.50, True),
    "RO": ("RO1 RO2 RO3 RO4", 20.0, 2000, 0.61, True),
    "UK": ("UKD UKI UKM UKN", 62.9, 18700, 0.49, True),
}
_PSUS, _HOUSEHOLDS_PER_PSU = 48, 10
_AGE_GROUPS = {0: "0-17", 18: "18-34", 35: "35-49", 50: "50-64", 65: "65 and over"}
_YES_NO, _SEXES = {0: "No", 1: "Yes"}, {1: "Male", 2: "Female"}

_VARIABLES: dict[str, tuple[str, dict[int, str]]] = {
    "year": ("Year of the survey", {}),
    "country": ("Country", {}),
    "hhid": ("Household id, within the country", {}),
    "pid": ("Person id, within the country", {}),
    "region": ("Region", {}),
    "stratum": ("Stratum of the full design", {}),
    "psu": ("Primary sampling unit of the full design", {}),
    "code": ("Primary sampling unit, as released", {}),
    "rotation": ("Rotation group", {}),
    "weight": ("Cross-sectional weight", {}),
    "sex": ("Sex", _SEXES),
    "age": ("Age at the end of the income year", {}),
    "agegrp": ("Age group", _AGE_GROUPS),
    "hhsize": ("Household size", {}),
    "scale": ("Equivalised household size", {}),
    "disposable": ("Total disposable household income, euros", {}),
    "income": ("Equivalised disposable income, euros", {}),
    "poor": ("At risk of poverty", _YES_NO),
    "lacks9": ("Items lacked, of the 9 of the 2020 definition", {}),
    "lacks13": ("Items lacked, of the 13 of the 2030 definition", {}),
    "deprived": ("Severely materially deprived", _YES_NO),
    "student": ("Student", _YES_NO),
    "retired": ("Retired", _YES_NO),
    "worked": ("Months worked in the income year", {}),
    "workable": ("Months that could have been worked", {}),
    "lowwork": ("Very low work intensity", {**_YES_NO, 2: "Not applicable"}),
    "risks": ("Poverty, deprivation and low work intensity, a digit each", {}),
}
_D = {"DB010": "year", "DB020": "country", "DB030": "hhid", "DB040": "region", "DB060": "code"}
_D |= {"DB075": "rotation", "DB090": "weight"}
_H = {"HB010": "year", "HB020": "country", "HB030": "hhid", "HY020": "disposable", "HX040": "hhsize"}
_H |= {"HX050": "scale", "HX080": "poor", "HX090": "income"}
_R = {"RB010": "year", "RB020": "country", "RB030": "pid", "RX030": "hhid", "RB050": "weight", "RB090": "sex"}
_R |= {"RX020": "age", "RX050": "lowwork", "RX060": "deprived", "RX070": "risks"}
_FULL = {"DB020": "country", "DB030": "hhid", "stratum": "stratum", "psu": "psu"}
_PERSONS = "country region stratum psu hhid pid weight sex age agegrp hhsize income lacks9 lacks13"
_PERSONS += " student retired worked workable"


def _country(country: str, random: np.random.Generator) -> pd.DataFrame:
    """The households of one country. Each region has two strata, a poorer and a richer one."""
    names, _, _, _, clustered = _COUNTRIES[country]
    regions, size = np.array(names.split()), _PSUS * _HOUSEHOLDS_PER_PSU
    psu = np.arange(size) // _HOUSEHOLDS_PER_PSU
    stratum = psu * 2 * len(regions) // _PSUS
    place = random.normal(0, 0.3, len(regions))[stratum // 2] + 0.4 * (stratum % 2 - 0.5)
    frame = pd.DataFrame(
        {"country": country, "hhid": np.arange(1, size + 1), "region": regions[stratum // 2]}
    )
    frame["stratum"], frame["psu"] = stratum + 1, psu + 1 if clustered else frame.hhid
    frame["code"] = psu + 1.0 if clustered else np.nan
    frame["rotation"] = psu % 4 + 1
    frame["means"] = place + random.normal(0, 0.3, _PSUS)[psu] * clustered + random.normal(0, 0.88, size)
    frame["weight"] = np.exp(random.normal(0, 0.2, _PSUS)[psu] + random.normal(0, 0.25, size))
    _hide_the_design(frame, country, regions)
    return frame


def _hide_the_design(frame: pd.DataFrame, country: str, regions: Any) -> None:
    position = frame.index % _HOUSEHOLDS_PER_PSU
    if country in ("BE", "CZ", "EL", "ES", "FR", "IT", "RO"):  # households that moved after they were drawn
        frame.loc[frame.psu.isin([2, 5]) & (position < 2), "region"] = regions[-2]
    if country == "FR":  # a PSU that lies evenly in two regions
        frame.loc[(frame.psu == 3) & (position < 5), "region"] = regions[1]
    if country in ("BG", "PL"):  # codes that are reused, and so cannot be trusted
        frame["code"] = frame.code % 5 + 1
    if country == "IT":  # cities are in every rotation group; two groups do not make a PSU certain
        cities = frame.psu.isin([1, 12, 40])
        frame.loc[cities, "rotation"] = position[cities] % 4 + 1
        frame.loc[cities, "stratum"] = 100 + frame.psu
        frame.loc[(frame.psu == 7) & (position < 5), "rotation"] = 1
        frame.loc[cities, "psu"] = 1000 + frame.hhid
    if country == "UK":  # Northern Ireland is an unclustered sample under one code
        unclustered = frame.region == "UKN"
        frame.loc[unclustered, "code"] = 9999
        frame.loc[unclustered, "psu"] = 1000 + frame.hhid
    if country in ("IT", "LV", "UK"):
        frame.loc[frame.hhid.isin([95, 96, 97, 207]), "code"] = np.nan
    if country == "LV":  # an id that collides with PSU 3 where keys are made by arithmetic
        frame.loc[frame.hhid == 95, "hhid"] = 300000


def _members(households: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    count = len(households)
    head = np.round(20 + 66 * random.beta(1.6, 1.7, count))
    adults = 1 + (random.random(count) < 0.66)
    children = np.where((head > 25) & (head < 56), random.poisson(1.15, count).clip(0, 5), 0)
    households = households.assign(hhsize=adults + children, home=np.arange(count))
    people = households.loc[households.index.repeat(households.hhsize)].reset_index(drop=True)
    home, number, size = people.home.to_numpy(), people.groupby("home").cumcount().to_numpy(), len(people)
    child_age = np.floor(random.random(size) * np.minimum(head[home] - 20, 25))
    grown_age = np.maximum(head[home] + number * np.round(random.normal(-1, 3, size)), 18)
    people["age"] = np.where(number >= adults[home], child_age, grown_age).clip(0, 80)
    people["pid"] = people.hhid * 100 + number + 1
    first_sex = random.integers(1, 3, count)[home]
    people["sex"] = np.select(
        [number == 0, number < adults[home]], [first_sex, 3 - first_sex], random.integers(1, 3, size)
    )
    people["agegrp"] = np.array([*_AGE_GROUPS])[np.digitize(people.age, [*_AGE_GROUPS]) - 1]
    shares = np.where(number == 0, 1.0, np.where(people.age >= 14, 0.5, 0.3))
    people["scale"] = np.round(np.bincount(home, shares), 1)[home]
    people["means"] += 0.2 * (adults[home] - 1.7) - 0.15 * (children[home] - 0.8)
    return people


def _living_conditions(people: pd.DataFrame, random: np.random.Generator) -> None:
    home, size, count = people.home.to_numpy(), len(people), people.home.max() + 1
    inhabitants, median, spread = (
        people.country.map({c: v[i] for c, v in _COUNTRIES.items()}) for i in (1, 2, 3)
    )
    people["weight"] = (
        people.weight * inhabitants * 1e6 / people.groupby("country").weight.transform("sum")
    ).round(2)
    people["disposable"] = np.round(median * np.exp(spread * people.means) * people.scale)
    people["income"] = np.round(people.disposable / people.scale, 2)
    hardship = -2.5 - 0.75 * people.means - 0.7 * np.log(median / 15000) + random.normal(0, 0.8, count)[home]
    chance = (1 / (1 + np.exp(-hardship))).groupby(home).first().to_numpy()
    lacks = random.binomial(9, chance)
    people["lacks9"], people["lacks13"] = lacks[home], (lacks + random.binomial(4, chance))[home]
    people.loc[(random.random(count) < 0.006)[home], ["lacks9", "lacks13"]] = np.nan
    age = people.age.to_numpy()
    people["student"] = 1.0 * ((age >= 16) & (random.random(size) < np.interp(age, [17, 28], [0.95, 0])))
    people["retired"] = 1.0 * (random.random(size) < np.interp(age, [56, 68], [0, 1]))
    works = random.random(size) < 1 / (1 + np.exp(-2.1 - 1.2 * people.means))
    months = np.where(random.random(size) < 0.8, 12, random.integers(1, 12, size))
    people["worked"] = np.where(age < 16, np.nan, months * (works & (people.student + people.retired == 0)))
    people["workable"] = np.where(age < 16, np.nan, 12.0)


@cache
def _people() -> pd.DataFrame:
    random = np.random.default_rng(SEED)
    households = pd.concat([_country(country, random) for country in _COUNTRIES], ignore_index=True)
    households = households.sort_values(["country", "hhid"], ignore_index=True)
    households["stratum"] = households.groupby(["country", "stratum"]).ngroup() + 1
    households["psu"] = households.groupby(["stratum", "psu"]).ngroup() + 1
    people = _members(households, random).assign(year=YEAR)
    _living_conditions(people, random)
    parts = arope(
        people,
        income="income",
        weight="weight",
        by="country",
        lacks="lacks9",
        months=("worked", "workable"),
        age="age",
        household="hhid",
        student="student",
    )
    people["risks"] = 100 * parts.poor + 10 * parts.deprived + parts.lowwork.fillna(0)
    lowwork = parts.lowwork.fillna(0).mask(people.age > 59, 2)
    return people.assign(poor=parts.poor, deprived=parts.deprived, lowwork=lowwork)


def _file(frame: pd.DataFrame, names: dict[str, str], label: str) -> Dataset:
    columns = {}
    for name, source in names.items():
        words, codes = _VARIABLES[source]
        labels: dict[Level, str] = {float(code): text for code, text in codes.items()}
        columns[name] = Column(frame[source].to_numpy(), Meta(words, labels))
    return Dataset(columns, len(frame), label=f"Synthetic EU-SILC {YEAR}: {label}")


def _households() -> pd.DataFrame:
    return _people().drop_duplicates("home")


def _persons() -> Dataset:
    released = {name: source for name, source in _D.items() if name != "DB090"} | {"RX070": "risks"}
    return _file(_people(), {name: name for name in _PERSONS.split()} | released, "persons, ready to analyse")


def _margins() -> Dataset:
    """Population counts near the sample's own, by sex and age group and by region."""
    people, random = _people(), np.random.default_rng(SEED + 1)
    inhabitants = {country: facts[1] * 1e6 for country, facts in _COUNTRIES.items()}
    tables = []
    for term in (["sex", "agegrp"], ["region"]):
        table = people.groupby(["country", *term], as_index=False).weight.sum()
        table["weight"] *= random.uniform(0.93, 1.07, len(table))
        running = table.groupby("country").weight.cumsum() / table.groupby("country").weight.transform("sum")
        running = (running * table.country.map(inhabitants)).round()
        tables.append(table.assign(weight=running - running.groupby(table.country).shift(fill_value=0)))
    table = pd.concat(tables, ignore_index=True).fillna({"region": ""})
    data = _file(table, {name: name for name in ("country", "sex", "agegrp", "region")}, "population margins")
    return data.assign({"total": Column(table.weight.to_numpy(), Meta("Inhabitants"))})


DATASETS = {
    "silc": _persons,
    "silc_d": lambda: _file(_households(), _D, "household register (D file)"),
    "silc_h": lambda: _file(_households(), _H, "household data (H file)"),
    "silc_r": lambda: _file(_people(), _R, "personal register (R file)"),
    "silc_full": lambda: _file(_households(), _FULL, "the full design, which real users do not get"),
    "silc_margins": _margins,
}
