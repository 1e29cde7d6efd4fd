"""An EU-SILC-like rotating panel, laid out as the user database's D, H, R and P files.

``silc_udb`` has the cross-sections of 2022 and 2023, and ``silc_panel`` the longitudinal files of 2020 to
2023. A quarter of the sample is new each year. Only Austria releases its strata, Malta is small and has no
ages, some households move, and some answers are missing.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.estimate.poverty_status import below_threshold

SEED = 2023
YEARS = (2020, 2021, 2022, 2023)
_COUNTRIES = {  # regions, households a year, millions of people, median income, its spread and trend
    "AT": ("AT1 AT2 AT3", 960, 8.9, 27000, 0.43, 0.0),
    "BE": ("BE1 BE2 BE3", 960, 11.5, 26500, 0.44, -0.045),
    "ES": ("ES11 ES30 ES51 ES61", 1280, 47.2, 16500, 0.58, 0.0),
    "IT": ("ITC ITF ITG ITH ITI", 1600, 58.8, 18000, 0.50, 0.045),
    "MT": ("MT0", 160, 0.5, 17500, 0.50, 0.0),
}
_UNCLUSTERED, _HOUSEHOLDS_PER_PSU = ("AT", "MT"), 8
_YES_NO = ("HH050", "HS040", "HS050", "HS060")
_AFFORDED = ("HS110", "HD080")
_PERSONAL = ("PD020", "PD030", "PD050", "PD060", "PD070", "PD080")
_MONTHS = tuple(f"PL211{month}" for month in "ABCDEFGHIJKL")
_LABELS = {
    "010": "Year of the survey", "020": "Country", "DB030": "Household id", "HB030": "Household id",
    "RB030": "Person id", "PB030": "Person id", "RX030": "Household id", "PX030": "Household id",
    "RB040": "Household id", "DB040": "Region", "DB050": "Stratum", "DB060": "Primary sampling unit",
    "DB075": "Rotation group", "DB090": "Household weight", "RB050": "Cross-sectional weight",
    "RB064": "Longitudinal weight over four years", "RB080": "Year of birth", "RB090": "Sex",
    "RB110": "Membership status", "RX020": "Age at the end of the income year", "RX040": "Work intensity",
    "RX050": "Very low work intensity", "RX060": "Severely deprived", "RX070": "The three risks",
    "HY020": "Disposable household income", "HY022": "The same before transfers other than pensions",
    "HX040": "Household size", "HX050": "Equivalised size", "HX080": "At risk of poverty",
    "HX090": "Equivalised disposable income", "PL032": "Economic status", "PL060": "Usual weekly hours",
}  # fmt: skip
_FILES = {
    "d": "DB030 DB040 DB050 DB060 DB075 DB090",
    "h": f"HB030 HY020 HY022 HS011 HS021 HS031 {' '.join(_YES_NO + _AFFORDED)} HX040 HX050 HX080 HX090",
    "r": "RB030 RX030 RB050 RB080 RB090 RX020 RX040 RX050 RX060 RX070",
    "p": f"PB030 PX030 {' '.join(_PERSONAL)} PL032 PL060 {' '.join(_MONTHS)}",
}
_PANEL_FILES = {
    "d": "DB030 DB040 DB050 DB060 DB075",
    "h": "HB030 HY020 HX040 HX050 HX090",
    "r": "RB030 RB040 RB064 RB080 RB090 RB110 RX020",
    "p": "PB030 PX030 PL032",
}


def _households(country: str, random: np.random.Generator) -> pd.DataFrame:
    """Seven cohorts, which enter from 2017 to 2023 and stay four years unless they drop out."""
    names, size = _COUNTRIES[country][:2]
    regions, count = np.array(names.split()), 7 * size // 4
    number = np.arange(count)
    psu = number // _HOUSEHOLDS_PER_PSU
    place = psu % len(regions)
    frame = pd.DataFrame({"country": country, "hid": 100 * (number + 1), "DB040": regions[place]})
    frame["entry"] = 2017 + number // (size // 4)
    frame["last"] = frame.entry + np.minimum(random.geometric(0.05, count) - 1, 3)
    frame["DB050"] = place + 1.0 if country == "AT" else np.nan
    frame["DB060"] = np.nan if country in _UNCLUSTERED else psu + 1.0
    frame["DB075"] = frame.entry % 4 + 1
    nearby = 0 if country in _UNCLUSTERED else random.normal(0, 0.28, psu.max() + 1)[psu]
    frame["means"] = random.normal(0, 0.2, len(regions))[place] + nearby + random.normal(0, 0.82, count)
    frame["weight"] = np.exp(random.normal(0, 0.3, count))
    frame["moves_to"] = np.where(random.random(count) < 0.02, regions[-1], frame.DB040)
    return frame


def _members(households: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    count = len(households)
    head = np.round(22 + 60 * random.beta(1.6, 1.7, count))
    adults = 1 + (random.random(count) < 0.66)
    children = np.where((head > 25) & (head < 56), random.poisson(1.1, count).clip(0, 4), 0)
    households = households.assign(HX040=adults + children, home=np.arange(count))
    people = households.loc[households.index.repeat(households.HX040)].reset_index(drop=True)
    home, number, size = people.home.to_numpy(), people.groupby("home").cumcount().to_numpy(), len(people)
    young = np.floor(random.random(size) * np.minimum(head[home] - 20, 23))
    age = np.where(
        number >= adults[home], young, np.maximum(head[home] - number * random.poisson(2, size), 19)
    )
    return people.assign(
        pid=people.hid * 100 + number + 1,
        RB080=people.entry - 1 - age,
        RB090=np.where(number == 1, 2, random.integers(1, 3, size)),
        first=number == 0,
        drive=people.means + random.logistic(0, 0.9, size),
    )


def _year(everyone: pd.DataFrame, year: int, random: np.random.Generator) -> pd.DataFrame:
    people = everyone[(everyone.entry <= year) & (everyone["last"] >= year)].assign(year=year)
    home, homes = people.home.to_numpy(), everyone.home.max() + 1
    people["DB040"] = people.DB040.where(year < people.entry + 2, people.moves_to)
    people["age"] = year - 1 - people.RB080
    people["RX020"] = people.age.clip(upper=80).where(people.country != "MT")
    inhabitants, median, spread, trend = (
        people.country.map({c: v[i] for c, v in _COUNTRIES.items()}) for i in range(2, 6)
    )
    weight = people.weight * 1.05 ** (year - people.entry)
    people["RB050"] = people["DB090"] = (
        weight * inhabitants * 1e6 / weight.groupby(people.country).transform("sum")
    ).round(2)
    shares = np.where(people["first"], 1.0, np.where(people.age >= 14, 0.5, 0.3))
    people["HX050"] = np.round(np.bincount(home, shares, homes), 1)[home]
    people["means"] += random.normal(0, 0.35, homes)[home]
    income = median * 1.04 ** (year - 2022) * np.exp((spread + trend * (year - 2022)) * people.means)
    people["HY020"] = np.round(income * people.HX050)
    people["HY022"] = np.round(
        people.HY020 * (1 - random.random(homes)[home] * 0.6 / (1 + np.exp(1.5 * people.means)))
    )
    people["HX090"] = np.round(people.HY020 / people.HX050, 2)
    people["HX080"] = below_threshold(Dataset.of(people), "HX090", people.RB050.to_numpy(), ["country"])
    _deprivation(people, random)
    _work(people, random)
    people["RX070"] = 100 * people.HX080 + 10 * people.RX060 + (people.RX050 == 1)
    return people


def _deprivation(people: pd.DataFrame, random: np.random.Generator) -> None:
    home, homes, asked = people.home.to_numpy(), people.home.max() + 1, people.age >= 16
    chance = 1 / (1 + np.exp(2.4 + 1.3 * people.means + random.normal(0, 0.8, homes)[home]))
    late = random.random(homes)[home] < chance
    people["HS021"] = np.where(late, 2, 3)
    people["HS011"], people["HS031"] = (
        np.where(random.random(homes)[home] < 0.5, np.nan, 3) for _ in range(2)
    )
    of_household = late * 1
    for name in _YES_NO + _AFFORDED:
        draw = random.random(homes)[home]
        people[name] = np.where(draw < chance, 2.0, np.where((draw > 0.9) & (name in _AFFORDED), 3, 1))
        of_household += people[name] == 2
    personal = 0
    for name in _PERSONAL:
        lacked = pd.Series(random.random(len(people)) < chance, people.index).astype(float).where(asked)
        people[name] = lacked + 1
        personal += lacked.fillna(1.0 * (lacked.groupby(home).transform("mean") >= 0.5))
    people["RX060"] = 1.0 * ((of_household + personal >= 7) & (asked | (of_household >= 3)))
    people.loc[(random.random(homes) < 0.004)[home], [*_YES_NO, *_AFFORDED, *_PERSONAL, "RX060"]] = np.nan


def _work(people: pd.DataFrame, random: np.random.Generator) -> None:
    size, age = len(people), people.age
    studies, retired = (age < 19) | ((age < 25) & (people.drive > 0.5)), age >= 63 + people.drive
    works = ~studies & ~retired & (people.drive + random.normal(0, 0.5, size) > -1.7)
    part_time = works & (random.random(size) < 0.18)
    status = np.select([studies, retired, part_time, works], [6, 7, 2, 1], 5)
    months = np.where(works & (random.random(size) < 0.12), random.integers(1, 12, size), 12)
    for number, name in enumerate(_MONTHS):
        people[name] = np.where(number < 12 - months, 5, status)
    people["PL032"] = np.select([studies, retired, works], [5, 3, 1], 2)
    people["PL060"] = np.where(part_time, random.integers(12, 31, size), np.where(works, 40, np.nan))
    counts = (age >= 18) & (age <= 64) & ~studies & ~retired
    worked = counts * works * months * np.where(part_time, people.PL060 / 35, 1)
    sums = pd.DataFrame({"worked": worked, "workable": 12 * counts}).groupby(people.home).transform("sum")
    intensity = (sums.worked / sums.workable.where(sums.workable > 0)).where(age <= 64)
    people["RX040"] = intensity.round(4).fillna(99)
    people["RX050"] = np.where(intensity.isna(), 2, intensity.round(6) <= 0.2)


@cache
def _people() -> pd.DataFrame:
    random = np.random.default_rng(SEED)
    households = pd.concat([_households(country, random) for country in _COUNTRIES], ignore_index=True)
    everyone = _members(households, random)
    people = pd.concat([_year(everyone, year, random) for year in YEARS], ignore_index=True)
    whole = (people.entry == YEARS[0]) & (people.year == YEARS[-1])
    share = people.RB050.groupby([people.country, people.year, whole]).transform("sum")
    people["RB064"] = (
        (people.RB050 * people.groupby(["country", "year"]).RB050.transform("sum") / share)
        .round(2)
        .where(whole)
    )
    ids = dict.fromkeys(["DB030", "HB030", "RX030", "RB040", "PX030"], people.hid) | dict.fromkeys(
        ["RB030", "PB030"], people.pid
    )
    return people.assign(**ids, RB110=1).sort_values(["country", "year", "pid"])


def _file(letter: str, panel: bool) -> Dataset:
    people = _people()
    rows = people[people.entry.between(2020, 2022) if panel else people.year >= 2022]
    rows = rows[rows["first"]] if letter in "dh" else rows[rows.age >= 16] if letter == "p" else rows
    columns = {
        f"{letter.upper()}B{code}": Column(rows[source].to_numpy(), Meta(_LABELS[code]))
        for code, source in (("010", "year"), ("020", "country"))
    }
    for name in (_PANEL_FILES if panel else _FILES)[letter].split():
        columns[name] = Column(rows[name].to_numpy(), Meta(_LABELS.get(name, "")))
    kind = "2020 to 2023, longitudinal" if panel else "2022 and 2023, cross-sectional"
    return Dataset(columns, len(rows), label=f"Synthetic EU-SILC {kind}: {letter.upper()} file")


DATASETS = {
    f"silc_{stem}_{letter}": partial(_file, letter, stem == "panel")
    for stem in ("udb", "panel")
    for letter in _FILES
}
