"""The population register of a small made-up country, to draw samples from."""

from dataclasses import replace
from functools import cache

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.surveys.examples.ess import AGE_EDGES, AGE_GROUPS, OUTCOME, outcome_codes

_MUNICIPALITIES = 600
_CITIES = (5200, 2400, 1500, 900)
"""The households of the cities, which a draw in proportion to size takes with certainty."""
_REGIONS = ("Capital", "North", "East", "South", "West", "Islands")
_METAS = {
    "region": Meta("Region", {float(code): name for code, name in enumerate(_REGIONS, 1)}),
    "municipality": Meta("Municipality"),
    "sizeclass": Meta("Size of the municipality", {1.0: "Village", 2.0: "Town", 3.0: "City"}),
    "households": Meta("Households in the municipality"),
    "residents": Meta("Residents aged 15 and over in the municipality"),
    "hhid": Meta("Household"),
    "hhsize": Meta("Household members aged 15 and over"),
    "pid": Meta("Person"),
    "couple": Meta("Couple, or single person"),
    "sex": Meta("Sex", {1.0: "Male", 2.0: "Female"}),
    "age": Meta("Age"),
    "agegrp": Meta("Age group", AGE_GROUPS),
    "income": Meta("Personal income in a year"),
    "trust": Meta("Trust in other people, 0 to 10, as the person would answer"),
    "happy": Meta("Happiness, 0 to 10, as the person would answer"),
    "outcome": replace(OUTCOME, label="ESS outcome code that fieldwork would give"),
}


def _ages(rng: np.random.Generator, household: Ints, position: Ints, partnered: Ints) -> Ints:
    """The first member's age, a partner of about that age, and others who are mostly young."""
    size = len(household)
    head = (20 + 75 * rng.beta(1.7, 2.3, household[-1] + 1))[household]
    others = np.where(position == 0, head, 15 + rng.exponential(11, size))
    return np.clip(np.where(partnered, head + rng.normal(0, 4, size), others), 15, 99).astype(int)


@cache
def _register() -> Dataset:
    rng = np.random.default_rng(2002)
    region = np.sort(rng.choice(6, _MUNICIPALITIES, p=[0.1, 0.2, 0.22, 0.24, 0.18, 0.06])) + 1
    households = np.minimum(30 + rng.lognormal(3.5, 1.0, _MUNICIPALITIES), 600).astype(int)
    households[np.searchsorted(region, [1, 4, 3, 5])] = _CITIES
    members = rng.choice([1, 2, 3, 4, 5], households.sum(), p=[0.35, 0.45, 0.12, 0.06, 0.02])
    household = np.repeat(np.arange(len(members)), members)
    place = np.repeat(np.arange(_MUNICIPALITIES), households)[household]
    size = len(household)
    position = np.arange(size) - (np.cumsum(members) - members)[household]
    partnered = (position == 1) & (rng.random(size) < 0.85)
    age, sex = _ages(rng, household, position, partnered), rng.integers(1, 3, size)
    sex = np.where(partnered & (rng.random(size) < 0.97), 3 - np.roll(sex, 1), sex)
    size_class = np.digitize(households, [120, min(_CITIES)])[place] + 1
    local = rng.normal(0, 0.2, _MUNICIPALITIES)[place] + rng.normal(0, 0.1, 7)[region[place]]
    mood = rng.normal(0, 0.6, len(members))[household] + rng.normal(0, 0.8, size)
    earning = 9.8 + 0.5 * local + 0.12 * size_class - ((age - 50) / 40) ** 2 + 0.1 * mood
    band = np.digitize(age, AGE_EDGES) + 1
    columns = {
        "region": region[place],
        "municipality": place + 1,
        "sizeclass": size_class,
        "households": households[place],
        "residents": np.bincount(place)[place],
        "hhid": household + 1,
        "hhsize": members[household],
        "pid": np.arange(size) + 1,
        "couple": np.cumsum(~partnered),
        "sex": sex,
        "age": age,
        "agegrp": band,
        "income": np.round(rng.lognormal(earning, 0.35 + 0.1 * size_class), -1),
        "trust": np.clip(np.rint(5 + 2 * local + 0.6 * mood + rng.normal(0, 2, size)), 0, 10),
        "happy": np.clip(np.rint(7.3 + local + 1.3 * mood + rng.normal(0, 1.1, size)), 0, 10),
        "outcome": outcome_codes(rng, 0.63 + 0.05 * band + 0.03 * sex - 0.035 * size_class, 0.03),
    }
    data = Dataset.of({name: Column(values, _METAS[name]) for name, values in columns.items()})
    return replace(data, label="Synthetic sampling frame: everyone aged 15 and over in a small country")


def _margins() -> Dataset:
    register = _register()
    terms = [Groups.of(register, names) for names in (["sex", "agegrp"], ["region"])]
    columns = {
        name: Column(np.concatenate([t.levels.get(name, [np.nan] * t.size) for t in terms]), _METAS[name])
        for name in ("sex", "agegrp", "region")
    }
    total = Column(np.concatenate([term.counts for term in terms]), Meta("Population aged 15 and over"))
    return replace(Dataset.of(columns | {"total": total}), label="Synthetic sampling frame: its margins")


DATASETS = {"frame": _register, "frame_margins": _margins}
