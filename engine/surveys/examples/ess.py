"""A synthetic round of the European Social Survey: respondents, contact forms and population margins."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tagged
from sharestat.engine.sampling.ess_standards import OUTCOME_CODES, PWEIGHT_UNIT


class _Country(NamedTuple):
    code: str
    population: int
    psus: int
    per_psu: int
    addresses: bool
    """Whether one person is chosen at each address, which makes the probabilities unequal."""
    response: float
    trust: float


_COUNTRIES = (
    _Country("CZ", 8_900_000, 264, 13, True, 0.68, -0.2),
    _Country("DE", 71_000_000, 216, 26, False, 0.40, 0.1),
    _Country("EE", 1_100_000, 2400, 1, False, 0.69, 0.2),
    _Country("ES", 39_400_000, 432, 7, False, 0.66, -0.1),
    _Country("FI", 4_600_000, 3000, 1, False, 0.58, 0.7),
    _Country("PT", 8_900_000, 240, 13, True, 0.46, -0.4),
)
_STRATA = 12
AGE_EDGES = (35, 55)
_AGE_SHARES = np.array([0.29, 0.34, 0.37])
AGE_GROUPS: dict[Level, str] = {1.0: "15-34", 2.0: "35-54", 3.0: "55+"}
_NO_ANSWER: dict[Level, str] = {".b": "Refusal", ".c": "Don't know", ".d": "No answer"}
_FAILURES = {20: 6, 31: 3, 32: 55, 33: 10, 34: 6, 41: 7, 42: 2, 44: 2, 45: 4, 46: 3, 52: 1, 54: 1}
_INELIGIBLE = (43, 51, 61, 63, 64, 65)


def _numbered(*labels: str) -> dict[Level, str]:
    return {float(code): label for code, label in enumerate(labels, 1)}


def _scale(label: str, low: str, high: str) -> Meta:
    return Meta(label, {0.0: low, 10.0: high, **_NO_ANSWER})


def _categories(label: str, *labels: str) -> Meta:
    return Meta(label, _numbered(*labels) | _NO_ANSWER)


OUTCOME = Meta("Final outcome code", {float(code): label for code, (_, label) in OUTCOME_CODES.items()})
_METAS = {
    "essround": Meta("ESS round"),
    "cntry": Meta("Country"),
    "idno": Meta("Respondent's identification number"),
    "region": Meta("Region"),
    "gndr": Meta("Gender", _numbered("Male", "Female")),
    "agea": Meta("Age of respondent, calculated"),
    "agegrp": Meta("Age group", AGE_GROUPS),
    "hhmmb": Meta("Number of people living regularly as member of household"),
    "domicil": _categories("Domicile", "A big city", "Suburbs", "Town or small city", "Village", "Farm"),
    "eisced": _categories(
        "Highest level of education, ES-ISCED",
        *(f"ES-ISCED {level}" for level in ("I", "II", "IIIb", "IIIa", "IV", "V1", "V2")),
    ),
    "eduyrs": Meta("Years of full-time education completed", _NO_ANSWER),
    "hinctnta": Meta("Household's total net income, decile", {1.0: "Lowest", 10.0: "Highest", **_NO_ANSWER}),
    "ppltrst": _scale("Most people can be trusted", "You can't be too careful", "Most can be trusted"),
    "trstprl": _scale("Trust in country's parliament", "No trust at all", "Complete trust"),
    "stflife": _scale("How satisfied with life as a whole", "Extremely dissatisfied", "Extremely satisfied"),
    "happy": _scale("How happy are you", "Extremely unhappy", "Extremely happy"),
    "lrscale": _scale("Placement on left right scale", "Left", "Right"),
    "polintr": _categories("How interested in politics", "Very", "Quite", "Hardly", "Not at all"),
    "health": _categories("Subjective general health", "Very good", "Good", "Fair", "Bad", "Very bad"),
    "vote": _categories("Voted last national election", "Yes", "No", "Not eligible to vote"),
    "wkhtot": Meta("Total hours normally worked per week", {".a": "Not applicable", **_NO_ANSWER}),
    "prob": Meta("Sampling probability"),
    "stratum": Meta("Sampling stratum"),
    "psu": Meta("Primary sampling unit"),
    "dweight": Meta("Design weight"),
    "pspwght": Meta("Post-stratification weight including design weight"),
    "pweight": Meta("Population size weight (must be combined with dweight or pspwght)"),
    "anweight": Meta("Analysis weight"),
    "foutcod": OUTCOME,
    "total": Meta("Population aged 15 and over"),
}


def outcome_codes(rng: np.random.Generator, propensity: Floats, ineligible: float) -> Floats:
    """The ESS's final outcome codes for people who respond with these probabilities."""
    size, odds = len(propensity), np.array(list(_FAILURES.values()))
    failure = rng.choice(list(_FAILURES), size, p=odds / odds.sum())
    codes = np.where(rng.random(size) < propensity, 10, failure)
    return np.where(rng.random(size) < ineligible, rng.choice(_INELIGIBLE, size), codes)


def _issued(rng: np.random.Generator, number: int, country: _Country) -> pd.DataFrame:
    """One country's gross sample."""
    size = country.psus * country.per_psu
    psu = np.repeat(np.arange(country.psus), country.per_psu)
    stratum = psu * _STRATA // country.psus
    adults = rng.choice([1, 2, 3, 4, 5], size, p=[0.33, 0.46, 0.13, 0.06, 0.02])
    relative = 1 / adults if country.addresses else 1 + 0.25 * (stratum >= 9) * (country.per_psu > 1)
    band = rng.choice(3, size, p=_AGE_SHARES)
    age = np.floor(np.array([15, 35, 55])[band] + np.where(band == 2, 42 * rng.beta(1, 2, size), 0))
    age += np.where(band < 2, rng.integers(0, 20, size), 0)
    gender, domicile = rng.integers(1, 3, size), rng.choice(5, country.psus, p=[0.2, 0.12, 0.33, 0.3, 0.05])
    propensity = country.response + 0.05 * (band - 1) + 0.06 * (gender - 1.5) + 0.02 * (domicile[psu] - 2)
    columns = {
        "essround": 8,
        "cntry": country.code,
        "idno": 1001 + rng.permutation(size),
        "region": [f"{country.code}{1 + region}" for region in stratum // 3],
        "gndr": gender,
        "agea": age,
        "agegrp": band + 1,
        "hhmmb": adults + rng.poisson(0.6 * (age < 55)),
        "domicil": domicile[psu] + 1,
        "prob": relative * (1 / relative).sum() / country.population,
        "stratum": 100 * number + stratum + 1,
        "psu": 10_000 * number + psu + 1,
        "foutcod": outcome_codes(rng, propensity, 0.07 if country.addresses else 0.03),
        "place": country.trust + rng.normal(0, 0.4, country.psus)[psu],
    }
    return pd.DataFrame(columns)


@cache
def _gross_sample() -> pd.DataFrame:
    rng = np.random.default_rng(2016)
    parts = [_issued(rng, number, country) for number, country in enumerate(_COUNTRIES, 1)]
    return pd.concat(parts).sort_values(["cntry", "idno"], ignore_index=True)


def _answers(rng: np.random.Generator, people: pd.DataFrame) -> dict[str, Floats]:
    size, age, place = len(people), people.agea.to_numpy(), people.place.to_numpy()
    status, mood = rng.normal(size=size) + 0.5 * place - (age - 50) / 60, rng.normal(size=size)

    def item(centre: Any, spread: float, low: int, high: int, missing: float = 0.01) -> Floats:
        values = np.clip(np.rint(centre + rng.normal(0, spread, size)), low, high)
        return np.where(rng.random(size) < missing, tagged(rng.choice([2, 3, 3, 3, 4], size)), values)

    return {
        "eisced": item(4 + 1.4 * status, 0.8, 1, 7),
        "eduyrs": item(13 + 2.8 * status, 1.6, 0, 28),
        "hinctnta": item(5.4 + 1.4 * status, 2.3, 1, 10, 0.16),
        "ppltrst": item(5 + 1.4 * place + 0.4 * status + 0.5 * mood, 2, 0, 10),
        "trstprl": item(4.4 + 1.2 * place + 0.3 * status + 0.5 * mood, 2.2, 0, 10, 0.02),
        "stflife": item(7.1 + 0.8 * place + 0.3 * status + 1.4 * mood, 1.2, 0, 10),
        "happy": item(7.4 + 0.6 * place + 0.2 * status + 1.3 * mood, 1.1, 0, 10),
        "lrscale": item(5 + (age - 50) / 50 - 0.3 * place, 2.1, 0, 10, 0.11),
        "polintr": item(2.6 - 0.3 * status - (age - 50) / 80, 0.8, 1, 4),
        "health": item(2.2 + (age - 50) / 50 - 0.15 * status - 0.25 * mood, 0.7, 1, 5),
        "vote": np.where(age < 19, 3, item(1.2 - 0.12 * status - (age - 50) / 200, 0.45, 1, 2)),
        "wkhtot": np.where(age < 21, tagged(1), item(44 - 3 * people.gndr.to_numpy(), 10, 1, 90, 0.03)),
    }


def _weights(people: pd.DataFrame) -> dict[str, pd.Series]:
    """The four weights, with ``pspwght`` raked to the margins."""
    country = people.cntry

    def scaled(weight: pd.Series) -> pd.Series:
        return weight / weight.groupby(country).transform("mean")

    n = country.map(country.value_counts())
    dweight = pspwght = scaled(1 / people.prob)
    margins = [
        ([country, people.gndr, people.agegrp], _AGE_SHARES[people.agegrp - 1] / 2),
        (people.region, 0.25),
    ]
    for cells, share in margins * 8:
        pspwght = pspwght * share * n / pspwght.groupby(cells).transform("sum")
    pweight = country.map({c.code: c.population for c in _COUNTRIES}) / (PWEIGHT_UNIT * n)
    return {"dweight": dweight, "pspwght": pspwght, "pweight": pweight, "anweight": pspwght * pweight}


def _dataset(label: str, columns: Mapping[str, Any]) -> Dataset:
    known = {name: Column(columns[name], meta) for name, meta in _METAS.items() if name in columns}
    return replace(Dataset.of(known), label=label)


def _respondents() -> Dataset:
    people = _gross_sample().query("foutcod == 10").drop(columns="foutcod")
    columns = {**people, **_answers(np.random.default_rng(8), people), **_weights(people)}
    return _dataset("Synthetic European Social Survey: respondents", columns)


def _contacts() -> Dataset:
    issued = _gross_sample().drop(columns=["agea", "hhmmb"])
    return _dataset("Synthetic European Social Survey: outcomes of the gross sample", {**issued})


def _margins() -> Dataset:
    rows: list[tuple[str, float, float, str, int]] = []
    for country in _COUNTRIES:
        for gender in (1, 2):
            for band, share in enumerate(_AGE_SHARES, 1):
                rows.append((country.code, gender, band, "", round(country.population * share / 2)))
        for region in range(1, 5):
            rows.append((country.code, np.nan, np.nan, f"{country.code}{region}", country.population // 4))
    table = pd.DataFrame(rows, columns=["cntry", "gndr", "agegrp", "region", "total"])
    return _dataset("Synthetic European Social Survey: population margins", {**table})


DATASETS = {"ess": _respondents, "ess_contacts": _contacts, "ess_margins": _margins}
