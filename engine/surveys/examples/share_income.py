"""SHARE-like income, wealth and spending with item non-response, brackets and non-responding partners.

``share_income`` is what the interviews gave, and ``share_income_true`` the same people with nothing missing.
Whether an answer is missing depends on age or on willingness to answer, which are always known.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.surveys.examples.share import labelled

SEED = 20220
_COUNTRIES = {"AT": (900, 0.2), "CZ": (800, -0.4), "IT": (900, -0.1), "LU": (130, 0.6)}
"""Each country's households, and its level of income."""
_YES_NO = {0: "No", 1: "Yes"}
_BRACKETED = {"pension": 14_000, "earnings": 25_000, "bank": 10_000, "thinc2": 28_000}
"""The middle threshold of each amount's unfolding brackets."""
_RESULTS = (
    "Below v1",
    "About v1",
    "Between v1 and v2",
    "About v2",
    "Between v2 and v3",
    "About v3",
    "Above v3",
)

VARIABLES: dict[str, tuple[str, dict[int, str]]] = {
    "mergeid": ("Person identifier", {}),
    "hhid": ("Household identifier", {}),
    "country": ("Country", {}),
    "stratum": ("Sampling stratum", {}),
    "psu": ("Primary sampling unit", {}),
    "dw": ("Design weight", {}),
    "htype": ("Household type", {1: "Single", 2: "Couple", 3: "Couple, one interviewed"}),
    "sex": ("Sex", {1: "Male", 2: "Female"}),
    "age": ("Age in years", {}),
    "agegrp": ("Age band, by its first year", {}),
    "willing": ("Willing to answer, says the interviewer", _YES_NO),
    "yedu": ("Years of education", {}),
    "age_p": ("Partner's age", {}),
    "yedu_p": ("Partner's years of education", {}),
    "sphus": ("Self-perceived health", {1: "Excellent", 2: "Very good", 3: "Good", 4: "Fair", 5: "Poor"}),
    "weight": ("Weight, kg", {}),
    "height": ("Height, cm", {}),
    "smokes": ("Smokes", _YES_NO),
    "cigs": ("Cigarettes a day, if a smoker", {}),
    "pension_o": ("Receives a pension", _YES_NO),
    "pension": ("Pension, euros a year", {}),
    "earnings_o": ("Has earnings", _YES_NO),
    "earnings": ("Earnings, euros a year", {}),
    "home_o": ("The household owns its home", _YES_NO),
    "home": ("Value of the home, euros", {}),
    "bank": ("Bank accounts less overdrafts, euros", {}),
    "food": ("Spending on food, euros a year", {}),
    "rent": ("Spending on rent and utilities, euros a year", {}),
    "thinc2": ("Household income by the one-shot question, euros a year", {}),
}


def _people(rng: np.random.Generator) -> pd.DataFrame:
    """Every member of every household, interviewed or not."""
    sizes, levels = np.array(list(_COUNTRIES.values())).T
    country = np.repeat(np.arange(len(sizes)), sizes.astype(int))
    size, psu = len(country), np.arange(len(country)) // 10 + 1
    homes = pd.DataFrame(
        {
            "household": np.arange(size),
            "country": np.array(list(_COUNTRIES))[country],
            "level": levels[country],
            "stratum": 2 * country + psu % 2 + 1,
            "psu": psu,
            "dw": np.round(np.where(sizes > 200, 2500, 900)[country] * np.exp(rng.normal(0, 0.3, size)), 1),
            "htype": rng.choice([1, 2, 3], size, p=[0.4, 0.43, 0.17]),
            "sex": rng.integers(1, 3, size),
            "age": 50 + np.rint(42 * rng.beta(1.5, 2.2, size)),
            "standing": rng.normal(0, 0.15, psu.max() + 1)[psu] + rng.normal(0, 0.35, size),
            "member": 1,
        }
    )
    other_age = np.maximum(homes.age + np.rint(rng.normal(0, 3, size)), 50)
    others = homes.assign(sex=3 - homes.sex, age=other_age, member=2)[homes.htype > 1]
    return pd.concat([homes, others]).sort_values(["household", "member"], ignore_index=True)


@cache
def _truth() -> pd.DataFrame:
    rng = np.random.default_rng(SEED)
    people = _people(rng)
    size, home, years, male = len(people), people.household.to_numpy(), people.age - 65, people.sex == 1

    def noise(sd: float, shared: bool = False) -> Floats:
        return rng.normal(0, sd, size)[home if shared else slice(None)]

    def partners(values: Any) -> Floats:
        return np.where(people.htype > 1, np.bincount(home, values)[home] - values, np.nan)

    def euros(logarithm: Any) -> Floats:
        return np.round(np.exp(logarithm), -1)

    yedu = np.rint(11 + 4 * people.standing - 0.06 * years + noise(2.5)).clip(0, 25)
    means = people.level + people.standing
    retired, working = 0.2 * (years + 3) + noise(1) > 0, -0.2 * (years + 4) + noise(1) > 0
    pension = retired * euros(9.4 + means + 0.03 * (yedu - 11) + 0.2 * male + noise(0.3))
    earnings = working * euros(9.9 + means + 0.05 * (yedu - 11) + 0.2 * male + noise(0.4))
    thinc = np.bincount(home, pension + earnings)[home]
    owns, couple = 0.5 + 1.5 * people.standing + noise(1, True) > 0, people.htype > 1
    bank = np.where(noise(1, True) > 1.9, -0.1, 1) * euros(9.2 + 1.5 * means + noise(0.9, True))
    height, smokes = np.rint(164 + 12 * male - 0.1 * years + noise(6)), -0.9 - 0.02 * years + noise(1) > 0
    hhid = people.country + "-" + (people.household + 1).astype(str).str.zfill(6)
    everyone = people.assign(
        mergeid=hhid + "-0" + people.member.astype(str),
        hhid=hhid + "-A",
        agegrp=np.minimum(people.age // 10, 8) * 10,
        willing=(0.7 - 1.2 * people.standing + noise(1, True) > 0).astype(int),
        yedu=yedu,
        age_p=partners(people.age),
        yedu_p=partners(yedu),
        sphus=np.digitize(0.03 * years - people.standing + noise(0.9), [-1.5, -0.7, 0.35, 1.3]) + 1,
        weight=np.rint(np.exp(3.28 + noise(0.14)) * (height / 100) ** 2),
        height=height,
        smokes=smokes.astype(int),
        cigs=np.where(smokes, 1 + rng.poisson(11 + 3 * male), np.nan),
        pension_o=retired.astype(int),
        pension=pension,
        earnings_o=working.astype(int),
        earnings=earnings,
        home_o=owns.astype(int),
        home=owns * euros(12 + means + noise(0.45, True)),
        bank=np.round(bank),
        food=euros(8.1 + 0.6 * means + 0.4 * couple + noise(0.3, True)),
        rent=euros(8.5 + 0.7 * means - 0.8 * owns + noise(0.3, True)),
        thinc2=euros(np.log(thinc + 2000) - 0.1 + noise(0.2, True)),
        thinc=thinc,
    )
    return everyone[(everyone.member == 1) | (everyone.htype == 2)].reset_index(drop=True)


def _brackets(frame: pd.DataFrame, name: str, asked: Any, draw: Floats) -> dict[str, Any]:
    """Thresholds for those who gave no amount. Most then place it between them, or about one."""
    true = _truth()[name].to_numpy()[:, None]
    thresholds = np.round(np.outer(np.exp(frame.level) * _BRACKETED[name], [0.6, 1, 1.6]), -2)
    result = 1 + 2 * (true > thresholds).sum(axis=1)
    near = np.abs(true / thresholds - 1) < 0.03
    result = np.where(near.any(axis=1), 2 + 2 * near.argmax(axis=1), result)
    columns = {f"{name}v{i + 1}": np.where(asked, thresholds[:, i], np.nan) for i in range(3)}
    return {f"{name}ub": np.where(asked & (draw < 0.7), result, np.nan), **columns}


def share_income() -> Dataset:
    rng, frame, labels = np.random.default_rng(SEED + 1), _truth().copy(), dict(VARIABLES)
    size, home = len(frame), frame.household.to_numpy()

    def draw(name: str) -> Floats:
        return rng.random(size)[slice(None) if name in ("pension", "earnings") else home]

    for names in (["yedu"], ["sphus"], ["weight", "height"], ["weight"], ["smokes", "cigs"], ["cigs"]):
        frame.loc[rng.random(size) < 0.012 + 0.0003 * (frame.age - 50), names] = np.nan
    reluctance = np.where(frame.willing == 1, 0.11, 0.42)
    for name in ("pension", "earnings", "home", "bank", "food", "rent", "thinc2"):
        owns = frame.get(f"{name}_o", pd.Series(1, frame.index)) == 1
        silent = draw(name) < reluctance / 6 if f"{name}_o" in frame else np.zeros(size, dtype=bool)
        refuses = owns & ~silent & (draw(name) < reluctance * (0.5 if name in ("food", "rent") else 1))
        frame.loc[silent | refuses | ~owns, name] = np.nan
        if f"{name}_o" in frame:
            frame[f"{name}_o"] = frame[f"{name}_o"].mask(silent)
        if name in _BRACKETED:
            frame = frame.assign(**_brackets(frame, name, refuses, draw(name)))
            labels[f"{name}ub"] = f"Unfolding brackets of {name}: result", dict(enumerate(_RESULTS, 1))
            labels |= {f"{name}v{i}": (f"Unfolding brackets of {name}: threshold {i}", {}) for i in (1, 2, 3)}
    return labelled(frame[list(labels)], "Synthetic SHARE-like incomes with item non-response", labels)


def share_income_true() -> Dataset:
    labels: dict[str, tuple[str, dict[int, str]]] = VARIABLES | {
        "thinc": ("Household income from all members, euros a year", {})
    }
    return labelled(_truth()[list(labels)], "Synthetic SHARE-like incomes, with nothing missing", labels)


DATASETS = {"share_income": share_income, "share_income_true": share_income_true}
