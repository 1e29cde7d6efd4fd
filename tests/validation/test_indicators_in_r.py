"""Poverty's further options, inequality, and changes over time, beside a live R."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import (
    Design,
    ReplicateWeights,
    calibrate,
    change,
    inequality,
    lincom,
    mean,
    poverty,
    proportion,
    ratio,
    replicate,
    total,
)  # fmt: skip
from sharestat.engine.data.missing import NOT_APPLICABLE
from sharestat.engine.impute import Model, impute


@pytest.fixture
def panel(survey):
    """Three years with a quarter of the PSUs replaced in each, attrition, and a country that starts late."""
    rng = np.random.default_rng(5)
    years = []
    for year in (2021, 2022, 2023):
        own = survey[(survey.psu % 4 != year % 4) & (rng.random(len(survey)) > 0.1)]
        income = own.y * own.x * rng.lognormal(0, 0.2, len(own))
        years.append(
            own.assign(year=year, income=income, index=100 + 4 * (year - 2021) * own.country.eq("AT"))
        )
    frame = pd.concat(years, ignore_index=True)
    low = np.where(frame.age > 64, NOT_APPLICABLE, frame.x < 4)
    frame = frame.assign(
        before=frame.income * rng.uniform(0.6, 1, len(frame)), low=low, lacks=frame.poor.where(frame.educ > 0)
    )
    return frame.assign(late=np.where((frame.age > 60) & (frame.year > 2021), "old", "young"))


def designed(frame, kind):
    design = Design(frame, weight="w", strata="stratum", cluster="psu", fpc="psus" if kind == "fpc" else None)
    if kind == "calibrated":
        margins = frame.groupby(["year", "sex"], as_index=False).w.sum().rename(columns={"w": "total"})
        return calibrate(
            design,
            "sex",
            margins.assign(total=margins.total * (0.8 + 0.2 * margins.sex)),
            by="year",
            method="raking",
        )
    if kind == "supplied":
        columns = {f"r{k}": frame.w * np.random.default_rng(k).gamma(4, 0.25, 7)[frame.psu] for k in range(8)}
        return Design(
            frame.assign(**columns), weight="w", replicates=ReplicateWeights(list(columns), "bootstrap")
        )
    if kind in ("bootstrap", "jackknife"):
        return replicate(design, kind, reps=8 if kind == "bootstrap" else None)
    return design.where(frame.age > 25) if kind == "domain" else design


@pytest.mark.parametrize("kind", ["fpc", "domain", "calibrated", "bootstrap", "jackknife", "supplied"])
def test_changes(agrees, panel, kind):
    design = designed(panel, kind)
    agrees(
        change(design, "year", total, "poor", over="late", average=True),
        change(design, "year", poverty, "income", by="country", indicators=["rate", "gini"], versus=2021),
        change(design, "year", poverty, "income", indicators=["threshold", "fgt1"], anchor=("year", 2022)),
    )


def test_every_estimator_changes_and_combines(agrees, panel):
    design = designed(panel, "plain")
    means = change(design, "year", mean, ["y", "x"], over="sex")
    agrees(
        means,
        lincom(means, "c.y@1.sex#2023vs2022.year - c.x@2.sex#2022.year"),
        change(design, "year", ratio, "y", "x", level=90),
        change(design, "year", proportion, "educ", percent=True, average=True),
        change(design, "year", inequality, "income", ge=1, lorenz=0.4),
        change(design, "year", poverty, "income", by="country", overall=True, indicators="rate", arope="low"),
        poverty(design, "income", by="country", anchor=("year", 2021), prices="index", indicators="rate"),
    )


@pytest.mark.parametrize("kind", ["domain", "calibrated", "bootstrap"])
def test_poverty_and_inequality(agrees, panel, kind):
    design = designed(panel, kind)
    named = {"indicators": ["rate", "gap", "fgt1", "fgt2", "gini"], "arope": ["low", "lacks"]}
    agrees(
        poverty(design, "before", by="country", over="sex", reference="income", overall=True, **named),
        poverty(design, "income", percent=[50, 70], indicators=["threshold", "rate", "s80s20"]),
        poverty(design, "income", line=150, **named),
        inequality(design, "income", gini=True, ge=[-1, 0, 1, 2], decompose="educ", over="sex"),
        inequality(design, "income", atkinson=[0.5, 1, 2], lorenz=[20, 80]),
        inequality(design, "poor", rank="income", lorenz=0.3, over="country"),
        inequality(design, "y", rank="educ", lorenz=0.5),
        inequality(design, "poor", ge=[0, 1], atkinson=[0.5, 1]),
    )


def test_imputed_changes(agrees, panel):
    imputed = impute(designed(panel, "plain"), Model("pmm", "income"), ["x", "age"], add=2, seed=1).design
    agrees(change(imputed, "year", poverty, "income", indicators="rate"), inequality(imputed, "income", ge=0))
