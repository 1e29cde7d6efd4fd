"""A SHARE-like survey of people aged 50 and over, with the population that it was drawn from.

Households are sampled through one member, and partners of any age are interviewed too. Response falls
with age, so the design weights alone describe a population that is too small, too young and too healthy.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.weights.margins.names import COUNTRY_CODES

SEED = 20190
BASE_YEAR = 2019
AGES = np.arange(101)
REGIONS = {
    "AT1": 3.9, "AT2": 1.8, "AT3": 3.2, "BE1": 1.2, "BE2": 6.6, "BE3": 3.6, "CZ0": 10.6,
    "EL3": 3.7, "EL4": 1.2, "EL5": 3.1, "EL6": 2.7,
    "ITC": 16.0, "ITF": 13.7, "ITG": 6.5, "ITH": 11.6, "ITI": 11.9, "SE1": 4.1, "SE2": 4.4, "SE3": 1.7,
}  # fmt: skip
"""Each region's inhabitants, in millions."""
_WEALTH = {"AT": 0.2, "BE": 0.15, "CZ": -0.45, "EL": -0.55, "IT": -0.1, "SE": 0.3}
_PSUS_PER_COUNTRY, _HOUSEHOLDS_PER_PSU = 72, 18

_YES_NO = {0: "No", 1: "Yes"}
_CODES = {-2: "Refusal", -1: "Don't know"}
VARIABLES: dict[str, tuple[str, dict[int, str]]] = {
    "mergeid": ("Person identifier", {}),
    "hhid": ("Household identifier", {}),
    "country": ("Country", {}),
    "nuts1": ("NUTS1 region", {}),
    "stratum": ("Sampling stratum", {}),
    "psu": ("Primary sampling unit", {}),
    "dw": ("Design weight", {}),
    "urban": ("Lives in a city or town", _YES_NO),
    "sex": ("Sex", {1: "Male", 2: "Female"}),
    "age": ("Age in years", {}),
    "partner": ("Lives with a partner", _YES_NO),
    "hhsize": ("Household size", {}),
    "educ": ("Education", {1: "Low", 2: "Medium", 3: "High"}),
    "employed": ("In paid work", _YES_NO),
    "income": ("Equivalised household income, euros a year", {}),
    "sphus": ("Self-perceived health", {1: "Excellent", 2: "Very good", 3: "Good", 4: "Fair", 5: "Poor"}),
    "poorhealth": ("Fair or poor health", _YES_NO),
    "chronic": ("Number of chronic diseases", {}),
    "bmi": ("Body mass index", {}),
    "maxgrip": ("Grip strength, kg", {}),
    "lifesat": ("Life satisfaction, 0 to 10", _CODES),
    "savings": ("Amount in bank accounts, euros", {-9999992: "Refusal", -9999991: "Don't know"}),
}


def death_rates(sex: Any, age: Any) -> Floats:
    """The chance of dying within a year, by Gompertz's law."""
    return np.minimum(np.where(sex == 1, 2.4e-5, 1.4e-5) * np.exp(0.097 * age), 0.6)


@cache
def inhabitants() -> Ints:
    """The population of the base year, by region, sex and age."""
    rng = np.random.default_rng(SEED)
    alive = np.cumprod(1 - death_rates(np.array([[1], [2]]), AGES), axis=1)
    boom = 1 + 0.25 * np.exp(-(((AGES - 54) / 11) ** 2))
    shape = alive * boom * np.exp(rng.normal(0, 0.003, (len(REGIONS), 1, 1)) * AGES)
    millions = np.array(list(REGIONS.values()))[:, None, None]
    return np.rint(1e6 * millions * shape / shape.sum(axis=(1, 2), keepdims=True)).astype(int)


def _households(rng: np.random.Generator) -> pd.DataFrame:
    """The gross sample: a town and a country stratum per region, and one sampled person per household."""
    countries = [region[:2] for region in REGIONS]
    strata: list[pd.DataFrame] = []
    for number, (region, country) in enumerate(zip(REGIONS, countries, strict=True)):
        people = inhabitants()[number, :, 50:]
        for urban, share in ((1, 0.6), (0, 0.4)):
            size = _PSUS_PER_COUNTRY // (2 * countries.count(country)) * _HOUSEHOLDS_PER_PSU
            sex, age = np.divmod(rng.choice(people.size, size, p=people.ravel() / people.sum()), 51)
            place = {"country": country, "nuts1": region, "urban": urban, "stratum": len(strata) + 1}
            weight = share * people.sum() / size
            strata.append(pd.DataFrame(place | {"sex": sex + 1, "age": age + 50, "dw": weight}))
    frame = pd.concat(strata, ignore_index=True)
    return frame.assign(household=frame.index, psu=frame.index // _HOUSEHOLDS_PER_PSU + 1)


def _fieldwork(rng: np.random.Generator) -> pd.DataFrame:
    """The gross sample, with who responded. A couple of eligible age had two chances of selection."""
    homes = _households(rng)
    size = len(homes)
    coupled = rng.random(size) < np.clip(0.72 - 0.012 * (homes.age - 65).clip(0), 0.2, 1)
    other_age = np.clip(homes.age + np.rint(rng.normal(np.where(homes.sex == 1, -2, 2), 3.5)), 35, 99)
    local = rng.normal(0, 0.15, homes.psu.max() + 1)[homes.psu]
    homes = homes.assign(
        dw=np.round(homes.dw / np.where(coupled & (other_age >= 50), 2, 1), 2),
        partner=coupled.astype(int),
        hhsize=1 + coupled + rng.poisson(np.where(homes.age < 62, 0.6, 0.12)),
        wealth=homes.country.map(_WEALTH) + 0.1 * homes.urban + local + rng.normal(0, 0.4, size),
    )
    responds = rng.random(size) < 0.66 - 0.008 * (homes.age - 50) - 0.07 * homes.urban + 0.04 * homes.sex
    return homes.assign(responded=responds.astype(int), other_age=other_age)


def _respondents(rng: np.random.Generator) -> pd.DataFrame:
    homes = _fieldwork(rng).query("responded == 1")
    partners = homes.assign(sex=3 - homes.sex, age=homes.other_age, member=2)[homes.partner == 1]
    people = pd.concat([homes.assign(member=1), partners])
    return people.sort_values(["household", "member"], ignore_index=True)


@cache
def interviews() -> pd.DataFrame:
    """One wave's respondents and their answers."""
    rng = np.random.default_rng(SEED + 1)
    people = _respondents(rng)
    size, years, wealth = len(people), people.age - 65, people.wealth

    def noise(sd: float) -> Floats:
        return rng.normal(0, sd, size)

    def coded(values: Any, share: float, codes: list[int]) -> Floats:
        return np.where(rng.random(size) < share, rng.choice(codes, size), values)

    educ = np.digitize(wealth - 0.02 * years + noise(0.8), [-0.35, 0.7]) + 1
    frailty = 0.035 * years - 0.5 * wealth - 0.15 * (educ - 2) + noise(0.9)
    sphus = np.digitize(frailty, [-1.5, -0.7, 0.35, 1.3]) + 1
    hhid = people.country + "-" + (people.household + 1).astype(str).str.zfill(6)
    return people.assign(
        mergeid=hhid + "-0" + people.member.astype(str),
        hhid=hhid + "-A",
        educ=educ,
        employed=(-0.2 * (years + 4) - 0.4 * frailty + rng.logistic(0, 0.6, size) > 0).astype(int),
        income=np.rint(np.exp(9.85 + wealth)),
        sphus=sphus,
        poorhealth=(sphus >= 4).astype(int),
        chronic=rng.poisson(np.exp(0.35 + 0.35 * frailty)),
        bmi=np.round(np.exp(3.28 + 0.025 * frailty - 0.001 * years + noise(0.14)), 1),
        maxgrip=np.rint(
            np.where(people.sex == 1, 44, 27) * np.exp(-0.01 * years - 0.04 * frailty + noise(0.15))
        ),
        lifesat=coded(np.rint(7.6 - 0.6 * frailty + 0.5 * wealth + noise(1.3)).clip(0, 10), 0.03, [-1, -2]),
        savings=coded(np.round(np.exp(9 + 1.5 * wealth + noise(1)), -1), 0.14, [-9999991, -9999992]),
    )


def labelled(frame: pd.DataFrame, label: str, variables: dict[str, tuple[str, dict[int, str]]]) -> Dataset:
    """The columns of a frame under their labels."""
    plain, columns = Dataset.of(frame), {}
    for name in frame.columns:
        text, codes = variables.get(name, ("", {}))
        labels: dict[Level, str] = {float(code): word for code, word in codes.items()}
        columns[name] = Column(plain[name].values, Meta(text, labels, name if labels else ""))
    return Dataset(columns, len(frame), label)


def share() -> Dataset:
    return labelled(interviews()[list(VARIABLES)], "Synthetic SHARE-like survey, one wave", VARIABLES)


def share_margins() -> Dataset:
    region, sex, age = np.indices(inhabitants().shape).reshape(3, -1)
    nuts1 = pd.Series(list(REGIONS)).take(region).reset_index(drop=True)
    cells = pd.DataFrame({"country": nuts1.str[:2], "sex": sex + 1, "agegrp": np.minimum(age // 10, 8) * 10})
    cells = cells.assign(nuts1=nuts1, total=inhabitants().ravel())[age >= 50]
    terms = [
        cells.groupby(["country", *term]).total.sum().reset_index() for term in (["sex", "agegrp"], ["nuts1"])
    ]
    table = pd.concat(terms).sort_values("country", kind="stable", ignore_index=True)[cells.columns]
    labels = {**VARIABLES, "agegrp": ("Age band, by its first year", {}), "total": ("Population", {})}
    return labelled(table.fillna({"nuts1": ""}), "Synthetic population aged 50 and over", labels)


def share_gross() -> Dataset:
    """A row per sampled household, with what the frame says of the person it was drawn through."""
    homes = _fieldwork(np.random.default_rng(SEED + 1))
    homes["hhid"] = homes.country + "-" + (homes.household + 1).astype(str).str.zfill(6) + "-A"
    homes["income"] = np.rint(np.exp(9.85 + homes.wealth)).where(homes.responded == 1)
    names = "hhid country nuts1 stratum psu dw urban sex age responded income".split()  # noqa: SIM905
    labels = VARIABLES | {"responded": ("The household responded", _YES_NO)}
    return labelled(homes[names], "Synthetic gross sample of households", labels)


def share_release() -> Dataset:
    """The wave as a release would ship it, with calibrated weights for persons and households."""
    from sharestat.engine.design.design import Design
    from sharestat.engine.weights.calibration.calibrate import calibrate

    data = share()
    age = data["age"].values
    bands = Column(
        np.where(age >= 50, np.minimum(age // 10, 8) * 10, np.nan), Meta("Age band, by its first year")
    )
    data = data.assign({"agegrp": bands})
    design, margins = Design(data, weight="dw", strata="stratum", cluster="psu"), share_margins()
    for name, household in (("cciw", None), ("cchw", "hhid")):
        options: dict[str, Any] = {"by": "country", "household": household, "bounds": (0.2, 4), "scale": True}
        data = data.assign(
            {name: calibrate(design, "sex#agegrp nuts1", margins, generate=name, **options).data[name]}
        )
    return replace(data, label="Synthetic SHARE-like survey with calibrated weights")


def share_panel() -> Dataset:
    """Three waves in long form. People die, households drop out, and some members skip a wave."""
    rng, people, waves = np.random.default_rng(SEED + 2), interviews(), []
    alive, staying = np.ones(len(people), dtype=bool), np.ones(len(people), dtype=bool)
    for step in range(3):
        age, died = people.age + 2 * step, np.zeros(len(people), dtype=bool)
        if step:
            died = alive & (rng.random(len(people)) > (1 - death_rates(people.sex, age - 1.5)) ** 2)
            oldest = age.groupby(people.household).transform("max")
            staying &= rng.random(people.household.max() + 1)[people.household] > 0.06 + 0.004 * (oldest - 50)
            shift = rng.choice([-1, 0, 1], len(people), p=[0.14, 0.64, 0.22])
            people = people.assign(sphus=(people.sphus + shift).clip(1, 5))
        seen = alive & staying & (rng.random(len(people)) > 0.07)
        wave = people.assign(wave=8 + step, year=BASE_YEAR + 2 * step, age=age, interview=1 + died)
        waves.append(wave.assign(sphus=wave.sphus.mask(died), income=wave.income.mask(died))[seen])
        alive &= ~died
    panel = pd.concat(waves).sort_values(["mergeid", "wave"], ignore_index=True)
    panel = panel.assign(
        yrbirth=panel.year - panel.age, poorhealth=(panel.sphus >= 4).where(panel.sphus.notna())
    )
    names = "mergeid hhid wave year interview country nuts1 stratum psu dw sex yrbirth age educ income sphus"
    labels = VARIABLES | {
        "wave": ("Wave", {}),
        "year": ("Year of the interview", {}),
        "yrbirth": ("Year of birth", {}),
        "interview": ("Kind of interview", {1: "Main", 2: "End of life"}),
        "country": (
            "Country",
            {11: "Austria", 13: "Sweden", 16: "Italy", 19: "Greece", 23: "Belgium", 28: "Czechia"},
        ),
    }
    panel["country"] = panel.country.map(COUNTRY_CODES["share"])
    return labelled(
        panel[[*names.split(), "poorhealth"]], "Synthetic SHARE-like panel, waves 8 to 10", labels
    )


def _demography(measure: str) -> Dataset:
    """The population or the deaths of four years from age 40, in the layout of Eurostat's SDMX-CSV."""
    alive, rates, tables = inhabitants(), death_rates(np.array([[1], [2]]), AGES), []
    ages = np.array([*(f"Y{age}" for age in AGES[40:-1]), "Y_OPEN"])
    for year in range(BASE_YEAR, BASE_YEAR + 4):
        dead = np.rint(alive * rates).astype(int)
        counts = (alive if measure == "population" else dead)[:, :, 40:]
        index = pd.MultiIndex.from_product(
            [REGIONS, ["M", "F"], ages, [year]], names=["geo", "sex", "age", "TIME_PERIOD"]
        )
        regional = pd.DataFrame({"OBS_VALUE": counts.ravel()}, index).reset_index()
        national = regional.assign(geo=regional.geo.str[:2]).groupby(index.names, sort=False).sum()
        tables += [national.reset_index(), regional]
        left = alive - dead
        alive = np.concatenate(
            [alive[..., :1], left[..., :-2], left[..., -2:].sum(axis=2, keepdims=True)], axis=2
        )
    return labelled(
        pd.concat(tables, ignore_index=True), f"Synthetic {measure} by region, sex, age and year", {}
    )


DATASETS = {
    "share": share,
    "share_deaths": lambda: _demography("deaths"),
    "share_gross": share_gross,
    "share_margins": share_margins,
    "share_panel": share_panel,
    "share_population": lambda: _demography("population"),
    "share_release": share_release,
}
