"""Supplied and built replicates against survey."""

from dataclasses import replace

import numpy as np
import pytest

from sharestat.engine import Design, mean, proportion, ratio, tabulate, total
from sharestat.engine.design.conventions import STATA
from sharestat.engine.design.replicates.resampling import Resampling, replicate, write_replicates
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.validation import validate

CLUSTERED = {"weight": "w", "strata": "stratum", "cluster": "psu"}
NAMES = [f"r{number}" for number in range(12)]


def estimates(design):
    return [
        mean(design, ["y", "x"], over="country", deff=True),
        total(design.where(design.data.numeric("age") > 40), "y", over="educ"),
        ratio(design, "y", "x", over="sex"),
        proportion(design, "educ", percent=True),
        tabulate(design, "sex", "poor", share="row"),
    ]


@pytest.fixture
def supplied(survey):
    factors = np.random.default_rng(4).gamma(8, 1 / 8, (7, 7, len(NAMES)))[survey.stratum, survey.psu]
    survey[NAMES] = factors * survey.w.to_numpy()[:, None]
    survey.loc[:3, "r2"] = np.nan
    survey.loc[10:12, "w"] = [0, np.nan, 0]
    return survey


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("brr", {}),
        ("brr", {"fay": 0.5, "mse": True}),
        ("jackknife", {}),
        ("jackknife", {"rscales": np.linspace(0, 1, 12)}),
        ("jackknife", {"strata": [1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 4, 4]}),
        ("bootstrap", {"bsn": 5}),
        ("bootstrap", {"scale": 0.3, "multipliers": True, "df": 40}),
        ("sdr", {"mse": True}),
    ],
)
def test_supplied_weights(supplied, agrees, method, options):
    agrees(*estimates(Design(supplied, weight="w", replicates=ReplicateWeights(NAMES, method, **options))))


@pytest.mark.parametrize("fpc", [None, "psus"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("jackknife", {}),
        ("brr", {"fay": 0.3}),
        ("brr", {"reps": 4}),
        ("bootstrap", {"reps": 30, "mse": True}),
    ],
)
def test_built_replicates(survey, agrees, method, options, fpc):
    agrees(*estimates(replicate(Design(survey, **CLUSTERED, fpc=fpc), method, **options)))


@pytest.mark.parametrize("rule", ["certainty", "centered", "scaled"])
@pytest.mark.parametrize("method", ["jackknife", "brr", "bootstrap"])
def test_single_psus_and_a_census(survey, agrees, method, rule):
    survey.loc[survey.stratum.isin([2, 5]), "psu"] = 1
    survey.loc[survey.stratum == 3, "psus"] = 6
    design = replicate(Design(survey, **CLUSTERED, fpc="psus", singleunit=rule), method)
    agrees(*estimates(design)[:3])


def test_statas_conventions(supplied, agrees):
    plain = Design(supplied, **CLUSTERED)
    for replicates in (
        Resampling("jackknife", within_strata=True),
        ReplicateWeights.as_in_stata(NAMES, "jackknife", strata=np.arange(12) // 3, fpc=[30]),
        ReplicateWeights.as_in_stata(NAMES, "bootstrap", bsn=2),
    ):
        design = Design.of(plain.data, replace(plain.plan, replicates=replicates), STATA)
        agrees(*estimates(design.restrict(design.data.numeric("psu") > 1)))


def test_groups_that_some_replicates_lack(survey, agrees):
    survey["place"] = np.where(survey.stratum == 1, np.minimum(survey.psu, 4) // 2, 9)
    for method in ("jackknife", "bootstrap"):
        design = replicate(Design(survey, **CLUSTERED), method)
        agrees(mean(design, "y", over="place"), total(design, "y", over="place"))


def test_rows_dropped_after_replication(survey, agrees):
    design = replicate(Design(survey, **CLUSTERED), reps=20)
    agrees(mean(design.take(np.flatnonzero(survey.psu > 2)[::-1]), "y"))


def test_leading_rows_without_a_weight(survey, agrees):
    survey.loc[:4, "w"] = 0
    design = replicate(Design(survey, **CLUSTERED), reps=10)
    agrees(mean(design, "y"), mean(write_replicates(design), "y"))


def test_written_weights(survey, agrees):
    agrees(mean(write_replicates(replicate(Design(survey, **CLUSTERED, fpc="psus"), "jackknife")), "y"))


@pytest.mark.r
def test_the_verdict_says_what_r_was_given(survey):
    verdict = validate(mean(replicate(Design(survey, **CLUSTERED), reps=10), "y"))
    assert any("cannot redraw" in note for note in verdict.notes)
