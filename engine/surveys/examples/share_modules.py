"""Two waves of a SHARE-like release, module by module, with what makes a real one awkward.

There are 28 countries, ten of them very small. One member answers for the household, filters skip questions,
education is asked only once, some households have a third member or a partner who refused, and singles, some
strata and some PSUs have blank ids. Item non-response depends on the willingness to answer, which is known.
``share_w9_dn`` is the module dn of wave 9, and ``share_truth`` is that wave with nothing missing.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.surveys.examples.share import REGIONS, labelled

SEED = 20240
COUNTRIES = {
    "AT": (11, "Austria", 300), "DE": (12, "Germany", 560), "SE": (13, "Sweden", 280),
    "NL": (14, "Netherlands", 220), "ES": (15, "Spain", 260), "IT": (16, "Italy", 480),
    "FR": (17, "France", 420), "DK": (18, "Denmark", 240), "GR": (19, "Greece", 300),
    "CH": (20, "Switzerland", 200), "Bn": (23, "Belgium", 520), "IL": (25, "Israel", 80),
    "CZ": (28, "Czechia", 340), "PL": (29, "Poland", 500), "LU": (31, "Luxembourg", 70),
    "HU": (32, "Hungary", 200), "PT": (33, "Portugal", 110), "SI": (34, "Slovenia", 320),
    "EE": (35, "Estonia", 460), "HR": (47, "Croatia", 320), "LT": (48, "Lithuania", 120),
    "BG": (51, "Bulgaria", 90), "CY": (53, "Cyprus", 50), "FI": (55, "Finland", 200),
    "LV": (57, "Latvia", 130), "MT": (59, "Malta", 60), "RO": (61, "Romania", 140),
    "SK": (63, "Slovakia", 100),
}  # fmt: skip
"""Each prefix of the ids, with the country's code, its name and its households."""
_MILLIONS = (
    8.9, 83, 10.2, 17.3, 47, 59.7, 67, 5.8, 10.7, 8.5, 11.4, 9, 10.6, 38, 0.6, 9.8, 10.3, 2.1, 1.3, 4.1, 2.8,
    7, 0.9, 5.5, 1.9, 0.5, 19.4, 5.5,
)  # fmt: skip
"""Their inhabitants, roughly."""
_NO_STRATA, _NO_PSUS, _NOT_ASKED_SMOKING = ("DK", "LU", "MT", "CY"), ("SE", "DK", "EE", "MT"), ("PT",)
_WAVES = (8, 9)

_CODES = {-2: "Refusal", -1: "Don't know"}
_EUROS = {-9999992: "Refusal", -9999991: "Don't know"}
_YES_NO, _MARK = {**_CODES, 1: "Yes", 5: "No"}, {0: "No", 1: "Yes"}
_AMOUNTS = {
    "ep078e": ("ep071_", "Pension, euros a year", 14_000),
    "ep205e": ("ep204_", "Earnings, euros a year", 25_000),
    "ho024e": ("ho002_", "Value of the home, euros", 180_000),
    "as003e": ("as060_", "Bank accounts less overdrafts, euros", 10_000),
    "co002e": (None, "Spending on food, euros a year", 4_500),
    "hh017e": (None, "Household income by the one-shot question, euros a year", 26_000),
}
"""Each amount's filter question, its label, and the middle threshold of its unfolding brackets."""
_RESULTS = (
    "Below v1",
    "About v1",
    "Between v1 and v2",
    "About v2",
    "Between v2 and v3",
    "About v3",
    "Above v3",
)
_LABELS: dict[str, tuple[str, dict[int, str]]] = {
    "mergeid": ("Person identifier", {}),
    "hhid": ("Household identifier", {}),
    "coupleid": ("Couple identifier", {}),
    "mergeidp": ("Partner's identifier", {}),
    "country": ("Country", {code: name for code, name, _ in COUNTRIES.values()}),
    "gender": ("Gender", {1: "Male", 2: "Female"}),
    "yrbirth": ("Year of birth", {}),
    "age_int": ("Age at the interview", {}),
    "hhsize": ("Household size", {}),
    "interview": ("Kind of interview", {0: "None", 1: "Main", 2: "End of life"}),
    "hou_resp": ("Household respondent", _MARK),
    "fin_resp": ("Financial respondent", _MARK),
    "fam_resp": ("Family respondent", _MARK),
    "dn041_": ("Years of education", _CODES),
    "ph003_": (
        "Health in general",
        {**_CODES, 1: "Excellent", 2: "Very good", 3: "Good", 4: "Fair", 5: "Poor"},
    ),
    "ph012_": ("Weight, kg", _CODES),
    "ph013_": ("Height, cm", _CODES),
    "br002_": ("Smokes at present", _YES_NO),
    "br006_": ("Cigarettes a day", _CODES),
    "ch001_": ("Number of children", _CODES),
    "ep071_": ("Receives a pension", _YES_NO),
    "ep204_": ("Has earnings", _YES_NO),
    "ho002_": ("Owns the home", _YES_NO),
    "as060_": ("Has a bank account", _YES_NO),
    "iv004_": ("Willingness to answer", {1: "Good", 2: "Bad"}),
    "nuts1": ("NUTS1 region", {}),
    "dw": ("Design weight", {}),
    "cchw": ("Calibrated household weight", {}),
    "cciw": ("Calibrated individual weight", {}),
    "stratum1": ("Primary stratum", {}),
    "psu": ("Primary sampling unit", {}),
    "implicat": ("Implicat number", {}),
    "thinc": ("Income of the person and any partner, euros a year", {}),
    "thinc_f": ("Flag of thinc", {3: "Observed", 12: "Imputed aggregate"}),
    "home": ("Value of the home, euros", {-99: "Missing by design"}),
    "home_f": ("Flag of home", {-99: "Missing by design", 3: "Observed", 9: "Imputed amount"}),
    **{name: (label, _EUROS) for name, (_, label, _) in _AMOUNTS.items()},
    **{
        f"{name[:-1]}ub": ("Unfolding brackets: result", {**_CODES, **dict(enumerate(_RESULTS, 1))})
        for name in _AMOUNTS
    },
    **{
        f"{name[:-1]}v{i}": (f"Unfolding brackets: threshold {i}", {}) for name in _AMOUNTS for i in (1, 2, 3)
    },
}
_MODULES = ("dn", "ph", "br", "ch", "ep", "ho", "as", "co", "hh", "iv")
_OWN = {
    "cv_r": ("gender", "yrbirth", "age_int", "hhsize", "interview", "hou_resp", "fin_resp", "fam_resp"),
    "gv_housing": ("nuts1",),
    "gv_weights": ("dw", "cchw", "cciw", "stratum1", "psu"),
}


def _region(prefix: str, household: int) -> str:
    """One of the synthetic population's regions, in proportion to their size; else the whole country."""
    code = {"Bn": "BE", "GR": "EL"}.get(prefix, prefix)
    regions = {region: size for region, size in REGIONS.items() if region[:2] == code} or {f"{code}0": 1.0}
    ends = np.cumsum(list(regions.values()))
    return list(regions)[np.searchsorted(ends, household // 10 * 0.618 % 1 * ends[-1])]


def _people(rng: np.random.Generator) -> pd.DataFrame:
    """Every member of every household. ``unit`` numbers the couples, and those who are in none."""
    place = np.repeat(np.arange(len(COUNTRIES)), [size for *_, size in COUNTRIES.values()])
    size, number = len(place), np.arange(len(place)) - np.searchsorted(place, place)
    prefix, psu = pd.Series(np.array(list(COUNTRIES))[place]), number // 10
    homes = pd.DataFrame({"household": np.arange(size), "prefix": prefix, "member": 1})
    homes = homes.assign(
        stem=prefix + "-" + pd.Series(number + 1).astype(str).str.zfill(6),
        country=np.array([code for code, *_ in COUNTRIES.values()])[place],
        level=np.random.default_rng(SEED).normal(0, 0.35, len(COUNTRIES))[place],
        stratum1=pd.Series(psu % 2 + 1).astype(str).mask(prefix.isin(_NO_STRATA), ""),
        psu=pd.Series(psu + 1).astype(str).mask(prefix.isin(_NO_PSUS), ""),
        nuts1=[_region(own, unit) for own, unit in zip(prefix, number, strict=True)],
        dw=np.round(
            (2.2e5 * np.array(_MILLIONS) / np.bincount(place))[place] * np.exp(rng.normal(0, 0.3, size)), 1
        ),
        standing=rng.normal(0, 0.12, size)[np.arange(size) - number % 10] + rng.normal(0, 0.33, size),
        gender=rng.integers(1, 3, size),
        yrbirth=1969 - np.rint(40 * rng.beta(1.5, 2.2, size)),
        coupled=rng.random(size) < 0.62,
        waves=rng.choice(["8", "89", "9"], size, p=[0.12, 0.68, 0.2]),
        interview=1,
    )
    others = homes.assign(
        member=2, gender=3 - homes.gender, yrbirth=homes.yrbirth + np.rint(rng.normal(0, 3, size))
    )
    others["interview"] = (rng.random(size) < 0.75) * 1
    thirds = homes.assign(member=3, coupled=False, gender=rng.integers(1, 3, size))
    thirds["yrbirth"] = np.maximum(homes.yrbirth - rng.integers(0, 25, size), 1925)
    people = pd.concat([homes, others[homes.coupled], thirds[homes.coupled & (rng.random(size) < 0.06)]])
    people = people.sort_values(["household", "member"], ignore_index=True)
    return people.assign(
        unit=2 * people.household + (people.member == 3),
        mergeid=people.stem + "-0" + people.member.astype(str),
        hhid=people.stem + "-A",
        coupleid=(people.stem + "-01-02").where(people.coupled, ""),
        mergeidp=(people.stem + "-0" + (3 - people.member).astype(str)).where(people.coupled, ""),
        hhsize=people.groupby("household").member.transform("size"),
        dn041_=np.rint(
            11 + 4 * people.standing + 0.06 * (people.yrbirth - 1955) + rng.normal(0, 2.5, len(people))
        ).clip(0, 25),
        ph013_=np.rint(164 + 12 * (people.gender == 1) + rng.normal(0, 6, len(people))),
    )


def _truth(rng: np.random.Generator, people: pd.DataFrame, wave: int) -> pd.DataFrame:
    """What everyone in a wave would have answered. A non-owner's amount is 0."""
    people = people[people.waves.str.contains(str(wave))].reset_index(drop=True)
    size, age, male = len(people), 2003 + 2 * wave - people.yrbirth, people.gender == 1
    years, means, school = age - 65, people.level + people.standing, people.dn041_ - 11

    def noise(sd: float, within: str = "") -> Floats:
        return rng.normal(0, sd, size)[pd.factorize(people[within])[0] if within else slice(None)]

    def euros(logarithm: Any) -> Floats:
        return np.round(np.exp(logarithm), -1)

    retired, working = 0.2 * (years + 3) + noise(1) > 0, -0.2 * (years + 4) + noise(1) > 0
    pension = retired * euros(9.4 + means + 0.03 * school + 0.2 * male + noise(0.3))
    earnings = working * euros(9.9 + means + 0.05 * school + 0.2 * male + noise(0.4))
    owns, banks = 0.5 + 1.5 * people.standing + noise(1, "household") > 0, 1.2 + noise(1, "unit") > 0
    overdrawn, smokes = noise(1, "unit") > 2.3, -0.9 - 0.02 * years + noise(1) > 0
    income = pd.Series(pension + earnings)
    weight = people.dw * np.exp(0.008 * years)
    return people.assign(
        age_int=age,
        hou_resp=(people.member == 1) * 1,
        fin_resp=(people.member != 2) * 1,
        fam_resp=(people.member != 2) * 1,
        cciw=np.round(weight, 1).where(age >= 50),
        cchw=np.round(weight.groupby(people.household).transform("mean"), 1),
        iv004_=2 - (0.7 - 1.2 * people.standing + noise(1, "household") > 0),
        ph003_=np.digitize(0.03 * years - people.standing + noise(0.9), [-1.5, -0.7, 0.35, 1.3]) + 1,
        ph012_=np.rint(np.exp(3.28 + noise(0.14)) * (people.ph013_ / 100) ** 2),
        br002_=np.where(smokes, 1, 5),
        br006_=np.where(smokes, 1 + rng.poisson(11 + 3 * male), np.nan),
        ch001_=np.rint(np.maximum(2 + noise(1.1, "unit"), 0)),
        ep071_=np.where(retired, 1, 5),
        ep078e=pension,
        ep204_=np.where(working, 1, 5),
        ep205e=earnings,
        ho002_=np.where(owns, 1, 5),
        ho024e=owns * euros(12 + means + noise(0.45, "household")),
        as060_=np.where(banks, 1, 5),
        as003e=banks * np.where(overdrawn, -0.1, 1) * euros(9.2 + 1.5 * means + noise(0.8, "unit")),
        co002e=euros(7.9 + 0.6 * means + 0.25 * people.hhsize + noise(0.3, "household")),
        hh017e=euros(
            np.log(income.groupby(people.household).transform("sum") + 2000) - 0.1 + noise(0.2, "household")
        ),
        thinc=income.groupby(people.unit).transform("sum"),
    )


def _answers(rng: np.random.Generator, truth: pd.DataFrame, wave: int) -> pd.DataFrame:
    """What the interviews gave: codes for non-response, and nothing where a question was not put."""
    frame, size = truth.copy(), len(truth)
    reluctance = np.where(truth.iv004_ == 1, 0.11, 0.42)

    def coded(name: str, chance: Any, codes: dict[int, str]) -> Any:
        rows = (rng.random(size) < chance) & frame[name].notna()
        frame[name] = frame[name].mask(rows, rng.choice(list(codes), size))
        return rows

    for name in ("dn041_", "ph003_", "ph012_", "ph013_", "ch001_", "br002_"):
        coded(name, 0.015, _CODES)
    frame["br006_"] = frame.br006_.where(frame.br002_ == 1)
    coded("br006_", 0.04, _CODES)
    for name, (owner, _, middle) in _AMOUNTS.items():
        if owner:
            coded(owner, reluctance / 8, _CODES)
            frame[name] = frame[name].where(frame[owner] == 1)
        refused, true = coded(name, reluctance, _EUROS), truth[name].to_numpy()[:, None]
        thresholds = np.round(np.outer(np.exp(truth.level) * middle, [0.6, 1, 1.6]), -2)
        near, result = np.abs(true / thresholds - 1) < 0.03, 1 + 2 * (true > thresholds).sum(axis=1)
        frame[f"{name[:-1]}ub"] = pd.Series(
            np.where(near.any(axis=1), 2 + 2 * near.argmax(axis=1), result)
        ).where(refused)
        coded(f"{name[:-1]}ub", 0.3, _CODES)
        for i in range(3):
            frame[f"{name[:-1]}v{i + 1}"] = np.where(refused, thresholds[:, i], np.nan)
    unasked = {
        ("ho0", "co0", "hh0"): truth.hou_resp == 0,
        ("as0",): truth.fin_resp == 0,
        ("ch0",): truth.fam_resp == 0,
        ("dn041_", "ph013_"): truth.waves.str[0] != str(wave),
        ("br0",): truth.prefix.isin(_NOT_ASKED_SMOKING) & (wave == _WAVES[-1]),
    }
    for starts, rows in unasked.items():
        names = [name for name in frame.columns if name.startswith(starts)]
        frame[names] = frame[names].mask(rows, axis=0)
    return frame


@cache
def _waves(seed: int) -> dict[int, tuple[pd.DataFrame, pd.DataFrame]]:
    rng = np.random.default_rng(seed)
    people = _people(rng)
    truths = {wave: _truth(rng, people, wave) for wave in _WAVES}
    return {wave: (truth, _answers(rng, truth, wave)) for wave, truth in truths.items()}


def _imputations(wave: int, seed: int) -> pd.DataFrame:
    """Five stand-ins for each unknown value, scattered about the truth."""
    rng, (truth, given) = np.random.default_rng([seed, wave]), _waves(seed)[wave]
    lacking = (given[["ep071_", "ep078e", "ep204_", "ep205e"]] < 0).any(axis=1) | (given.interview == 0)
    unknown = {"thinc": lacking.groupby(given.unit).transform("any")}
    unknown["home"] = (given.ho024e < 0).groupby(given.household).transform("any")
    frame = truth.assign(home=truth.ho024e, thinc_f=np.where(unknown["thinc"], 12, 3))
    frame["home_f"] = np.select([truth.ho002_ == 5, unknown["home"]], [-99, 9], 3)
    copies = []
    for number in range(1, 6):
        noise = {
            name: rows * rng.normal(-0.045, 0.3, len(frame))[pd.factorize(frame.unit)[0]]
            for name, rows in unknown.items()
        }
        own = frame.assign(
            implicat=number, **{name: np.round(frame[name] * np.exp(noise[name])) for name in noise}
        )
        copies.append(own.assign(home=own.home.mask(own.home_f == -99, -99)))
    return pd.concat(copies).sort_values(["mergeid", "implicat"], ignore_index=True)


def module(wave: int, name: str, seed: int = SEED) -> Dataset:
    """One file of the release. Another ``seed`` gives another sample of the same design."""
    frame = _imputations(wave, seed) if name == "gv_imputations" else _waves(seed)[wave][1]
    own = _OWN.get(name) or [column for column in _LABELS if column.startswith(name) and column[2].isdigit()]
    own = ["implicat", "thinc", "thinc_f", "home", "home_f"] if name == "gv_imputations" else own
    frame = frame[(frame.interview == 1) | (name == "cv_r")].reset_index(drop=True)
    columns = ["mergeid", "hhid", "mergeidp", "coupleid", "country", *own]
    data = labelled(frame[columns], f"Synthetic SHARE-like release, wave {wave}, module {name}", _LABELS)
    names = {column: f"{column}{wave}" for column in ("hhid", "mergeidp", "coupleid")}
    return data.rename(names | {column: f"{column}_w{wave}" for column in ("dw", "cchw", "cciw")})


def share_truth(seed: int = SEED) -> Dataset:
    frame = _waves(seed)[_WAVES[-1]][0].query("interview == 1").reset_index(drop=True)
    names = [name for name in _LABELS if name in frame]
    return labelled(frame[names], "Synthetic SHARE-like release, wave 9, with nothing missing", _LABELS)


DATASETS: dict[str, Callable[[], Dataset]] = {
    f"share_w{wave}_{name}": partial(module, wave, name)
    for wave in _WAVES
    for name in (*_OWN, *_MODULES, "gv_imputations")
} | {"share_truth": share_truth}
