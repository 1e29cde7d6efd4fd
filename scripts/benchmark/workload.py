"""The benchmark's data: a seeded file of persons in households, like EU-SILC's, with its margins.

There are 28 countries, a stratum for every 300 rows and a PSU for every 15.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.io.files import write
from sharestat.scripts.benchmark.columns import ANSWERS, INCOMPLETE, ITEMS, MODEL_TERMS, TERMS

COUNTRIES = (
    *("AT", "BE", "BG", "CH", "CY", "CZ", "DE", "DK", "EE", "EL", "ES", "FI", "FR", "HR"),
    *("HU", "IE", "IT", "LT", "LU", "LV", "MT", "NL", "PL", "PT", "RO", "SE", "SI", "SK"),
)
DOMAINS, COLUMNS = 7_000, 500


def persons(rows: int) -> pd.DataFrame:
    """``area`` has 7,000 values that follow the PSUs; ``country`` by ``job`` has as many, across strata."""
    random = np.random.default_rng(8)
    strata = max(rows // 300, len(COUNTRIES))
    psus, homes = max(rows // 15, 2 * strata), rows * 10 // 23
    stratum_country = _owners(random, len(COUNTRIES), strata, 1)
    home = _owners(random, homes, rows, 1)
    psu = _owners(random, psus, homes, 1)[home]
    stratum = _owners(random, strata, psus, 2)[psu]
    country = stratum_country[stratum]

    def shared(units: Ints, sd: float) -> Floats:
        return sd * random.standard_normal(units[-1] + 1)[units]

    def happens(log_odds: Floats) -> Ints:
        return (random.logistic(size=rows) < log_odds).astype(int)

    starts = np.searchsorted(country, np.arange(len(COUNTRIES) + 1))
    areas = np.diff(starts * min(DOMAINS, psus // 4) // rows).clip(1)
    first_psu = np.append(psu[starts[:-1]], psus)
    within = (psu - first_psu[country]) * areas[country] // np.diff(first_psu)[country]
    means = shared(country, 0.35) + shared(psu, 0.25) + shared(home, 0.45)
    age = random.integers(16, 86, rows)
    educ = 1 + np.searchsorted([-1.3, -0.4, 0.4, 1.2], means + random.standard_normal(rows))
    employed = happens(0.3 + 0.25 * educ - 3.2 * (age >= 65))
    health = 1 - age / 50 + means / 3 + random.standard_normal(rows)
    columns = {
        "country": pd.array(COUNTRIES, dtype="str")[country],
        "stratum": stratum + 1,
        "psu": psu + 1,
        "hh": home + 1,
        "weight": (4e8 / rows * np.exp(shared(country, 0.7) + shared(stratum, 0.3) + shared(home, 0.25))),
        "sex": random.integers(1, 3, rows),
        "agegrp": 1 + np.searchsorted([30, 50, 65], age, side="right"),
        "region": 1 + stratum % random.integers(4, 13, len(COUNTRIES))[country],
        "educ": educ,
        "arope": happens(-1 - 1.2 * means - 0.8 * employed - health / 5),
        "income": np.exp(9.6 + means + educ / 12 + employed / 4 + random.laplace(0, 0.17, rows)),
        "age": age,
        "hhsize": np.bincount(home)[home],
        "employed": employed,
        "urban": (shared(psu, 1) > -0.25).astype(int),
        "owner": (means + shared(home, 1) > -0.5).astype(int),
        "health": health,
        "bmi": random.normal(26 - 0.8 * health, 3.5),
        "hours": employed * random.gamma(15, 2.5, rows),
        "area": 1 + (np.cumsum(areas) - areas)[country] + within,
        "job": random.integers(1, DOMAINS // len(COUNTRIES) + 1, rows),
    }
    return pd.DataFrame(columns).round({"weight": 4, "income": 2, "health": 4, "bmi": 2, "hours": 1})


def margins(frame: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The totals under weights that are 0.6 to 1.7 times the design's, so that bounds of 0.3 and 3 work.

    Members of a household share that ratio, which makes the same margins suit a calibration of households.
    """
    random, country = np.random.default_rng(9), pd.factorize(frame["country"])[0] * len(by)
    leaning = sum(random.normal(0, 0.15, (len(COUNTRIES), 13))[country, frame[term]] for term in TERMS)
    ratio = np.exp(pd.Series(leaning).groupby(frame["hh"]).transform("mean")).clip(0.6, 1.7)
    known = frame[[*by, *TERMS]].assign(total=frame["weight"] * ratio)
    totals = pd.concat([known.groupby([*by, term], as_index=False)["total"].sum() for term in TERMS])
    return totals[[*by, *TERMS, "total"]].astype(dict.fromkeys(TERMS, "Int64"))


def incomplete(frame: pd.DataFrame) -> pd.DataFrame:
    """Ten variables, each missing for about 15% of the rows."""
    random = np.random.default_rng(10)
    tenure = 1 + 2 * frame["owner"] + (random.random(len(frame)) < frame["age"] / 100)
    answers = frame.assign(tenure=tenure)[list(INCOMPLETE)]
    return answers.mask(random.random(answers.shape) < 0.15)


def wide(frame: pd.DataFrame) -> pd.DataFrame:
    """The persons with enough five-point items to make 500 columns."""
    items = np.random.default_rng(11).integers(1, 6, (COLUMNS - frame.shape[1], len(frame)), dtype=np.int8)
    return pd.concat([frame, pd.DataFrame({f"q{n}": item for n, item in enumerate(items, 1)})], axis=1)


def items(frame: pd.DataFrame) -> pd.DataFrame:
    """The persons with 200 items from 0 to 5, and the missing codes -1 and -2."""
    codes = np.random.default_rng(13).integers(-2, 6, (len(frame), len(ITEMS)), dtype=np.int8)
    return pd.concat([frame, pd.DataFrame(codes, columns=ITEMS)], axis=1)


def answers(frame: pd.DataFrame) -> pd.DataFrame:
    """A hundred correlated answers, a quarter of them yes or no, each missing for 8% of the persons."""
    random, shape = np.random.default_rng(14), (len(frame), len(ANSWERS))
    table = pd.DataFrame(random.normal(size=shape) + frame[["health"]].to_numpy() / 2, columns=list(ANSWERS))
    binary = [name for name, method in ANSWERS.items() if method == "logit"]
    table[binary] = (table[binary] > 0).astype(float)
    return pd.concat([frame[["country", "age", "sex"]], table.mask(random.random(shape) < 0.08)], axis=1)


def _grouped(group: Ints) -> pd.DataFrame:
    """Eight predictors and two outcomes, with a random intercept and a random slope for each group."""
    random = np.random.default_rng(15)
    frame = pd.DataFrame(random.normal(size=(len(group), len(MODEL_TERMS))), columns=MODEL_TERMS)
    level, slope = (random.normal(0, sd, group[-1] + 1)[group] for sd in (0.6, 0.2))
    index = frame.sum(axis=1) / 5 + level + slope * frame["x0"]
    frame["y"], frame["event"] = (
        index + random.normal(size=len(group)),
        1 * (index > random.logistic(size=len(group))),
    )
    return frame.round(5)


def panel(rows: int) -> pd.DataFrame:
    """Persons, each seen in about half of eight waves."""
    person, wave = np.nonzero(np.random.default_rng(16).random((rows // 4, 8)) < 0.5)
    return _grouped(person).assign(id=person, wave=wave)


def nested(rows: int) -> pd.DataFrame:
    """Persons in PSUs of ten and 30 countries, with a time in whole months to the event or to censoring."""
    random, psu = np.random.default_rng(17), np.arange(rows) // 10
    frame = _grouped(land := psu * 30 // (psu[-1] + 1)).assign(land=land, stratum=psu // 20, psu=psu)
    months = np.ceil(random.exponential(60 * np.exp(-0.3 * frame["y"])))
    return frame.assign(weight=random.gamma(8, 100, rows).round(3), time=months)


def write_files(rows: int, folder: Path, names: list[str]) -> None:
    """Write the named files, such as ``persons.dta`` and ``margins.csv``."""
    frame = persons(rows)
    tables = {
        "persons": lambda: frame,
        "shuffled": lambda: frame.sample(frac=1, random_state=12),
        "margins": lambda: margins(frame, ["country"]),
        "pooled_margins": lambda: margins(frame, []),
        "incomplete": lambda: incomplete(frame),
        "wide": lambda: wide(frame),
        "items": lambda: items(frame),
        "answers": lambda: answers(frame),
        "panel": lambda: panel(rows),
        "nested": lambda: nested(rows),
    }
    for path in (folder / name for name in names):
        table = tables[path.stem]()
        if path.suffix == ".parquet":
            table.to_parquet(path, index=False)
        else:
            write(table, path, replace=True)


def _owners(random: np.random.Generator, owners: int, parts: int, least: int) -> Ints:
    """The owner of each of ``parts``, in order. Owners differ in size, and each has at least ``least``."""
    size = random.gamma(6, size=owners)
    return np.repeat(np.arange(owners), least + random.multinomial(parts - least * owners, size / size.sum()))


if __name__ == "__main__":
    write_files(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
