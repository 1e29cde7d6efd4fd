"""PPS and two-phase designs: against R, and against the true spread of repeated draws."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import (
    Design,
    Stage,
    calibrate,
    load_design,
    mean,
    regress,
    replicate,
    save_design,
    tabulate,
    total,
)
from sharestat.engine.base.errors import ShareError
from sharestat.engine.sampling.design import drawn_design
from sharestat.engine.sampling.draw import draw
from sharestat.engine.weights.second_phase import second_phase

MARGINS = {"sex": {1: 14_000, 2: 15_000}}


@pytest.fixture
def unequal(survey):
    """Each PSU has a probability of its own, and some are certain."""
    survey["p"] = np.minimum((survey.psu + survey.stratum) / 11.3, 1)
    survey["p2"] = (survey.ssu + 2) / 7
    survey["in2"] = np.random.default_rng(1).random(len(survey)) < np.where(survey.sex == 1, 0.3, 0.6)
    return survey


def _estimates(design):
    return (
        total(design, "y", over="country", deff=True),
        mean(design.where(design.data.numeric("age") > 40), "y"),
        tabulate(design, "sex", "educ"),
        regress(design, "y", "x i.sex"),
    )


@pytest.mark.parametrize("pps", ["brewer", "poisson"])
def test_pps_agrees_with_r(unequal, agrees, pps):
    stages = [Stage(cluster="ssu", fpc="p2", pps="brewer")]
    design = Design(unequal, weight="w", strata="stratum", cluster="psu", fpc="p", pps=pps, stages=stages)
    raked = calibrate(design, "sex", MARGINS, method="raking")
    agrees(*_estimates(design), total(raked, "y"), mean(replicate(raked, reps=8), "y"))


@pytest.mark.parametrize("fpc", [None, "psus"])
def test_two_phases_agree_with_r(unequal, agrees, fpc):
    first = Design(unequal, weight="w", strata="stratum", cluster="psu", fpc=fpc)
    design = second_phase(first, "in2", strata="sex")
    raked = calibrate(design, "country", {"country": {"AT": 12_000, "BE": 18_000}}, method="raking")
    agrees(*_estimates(design), total(raked, "y"), mean(replicate(raked, reps=8), "y"))


def test_a_second_phase_of_clusters_agrees_with_r(unequal, agrees):
    unequal["in2"] = unequal.psu % 2 == unequal.stratum % 2
    first = Design(unequal, weight="w", strata="stratum", cluster="psu", fpc="psus")
    agrees(total(second_phase(first, "in2", strata="country", cluster=["stratum", "psu"]), "x"))


def test_a_certain_unit_adds_no_variance():
    frame = pd.DataFrame({"p": [0.2, 0.4, 0.5, 1.0], "y": [1.0, 3, 2, 900]})
    t = (frame.y / frame.p)[:3]
    expected = np.sqrt(1.5 * ((1 - frame.p[:3]) * (t - t.mean()) ** 2).sum())
    assert total(Design(frame, prob="p", pps="brewer"), "y").values["se"] == pytest.approx([expected])


def _ratio(results):
    """The root mean square of the standard errors over the spread of the estimates."""
    estimates, errors = np.array([(r.values["estimate"][0], r.values["se"][0]) for r in results]).T
    return np.sqrt(np.mean(errors**2)) / estimates.std(ddof=1)


@pytest.fixture
def population():
    rng = np.random.default_rng(3)
    size = rng.gamma(3, 10, 100) + 5
    return pd.DataFrame({"size": size, "y": size * rng.normal(2, 0.6, 100), "g": np.arange(100) % 2})


@pytest.mark.parametrize("method", ["pivotal", "poisson"])
def test_errors_of_pps_draws_match_their_spread(population, method):
    samples = (draw(population, n=40, size="size", method=method, seed=seed).data for seed in range(400))
    assert _ratio(total(drawn_design(sample, pps=True), "y") for sample in samples) == pytest.approx(
        1, abs=0.1
    )


def test_errors_of_two_phases_match_their_spread(population):
    rng = np.random.default_rng(4)

    def estimate():
        first = population.iloc[rng.permutation(100)[:60]].assign(units=100)
        first["in2"] = first.groupby("g").cumcount() < np.where(first.g == 1, 8, 16)
        return total(second_phase(Design(first, fpc="units"), "in2", strata="g"), "y")

    assert _ratio(estimate() for _ in range(400)) == pytest.approx(1, abs=0.1)


def test_plan_files_and_pickles_keep_the_new_designs(unequal, tmp_path):
    unequal.loc[unequal.stratum == 1, "psu"] = np.nan
    plain = Design(unequal, weight="w", strata="stratum", cluster="psu", blank=True)
    phased = calibrate(second_phase(plain, "in2", strata="sex"), "sex", MARGINS, method="linear")
    for design in (Design(unequal, prob="p", pps="poisson"), phased, replicate(plain, reps=5)):
        expected = total(design, "x").values["se"]
        save_design(design, tmp_path / "plan.json", replace=True)
        assert json.loads((tmp_path / "plan.json").read_text())["format"] == 2
        for again in (load_design(design.data, tmp_path / "plan.json"), pickle.loads(pickle.dumps(design))):
            assert total(again, "x").values["se"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("csplan, weight(w) pps(brewer)", "needs each unit's probability"),
        ("csplan, prob(p) fpc(p)", "add pps(brewer)"),
        ("csplan, weight(w) cluster(psu) fpc(p) pps(brewer)", "differs within a sampled unit"),
        ("csplan, prob(p) pps(poisson)\nreplicate jackknife", "random size"),
        ("csplan, weight(w)\ncsplan phase2 in2, strata(age)", "fewer than two units"),
        ("csplan, weight(w)\ncsplan phase2 in2, cluster(psu)", "only some rows"),
        ("csplan, weight(w)\ncsplan phase2 in2\nkeep if in2\nmean x", "Keep every row"),
    ],
)
def test_refusals(run, unequal, script, words):
    assert words in run.refusal(script, unequal)


def test_imputations_pool_under_both_designs(run, unequal, agrees):
    run("csplan, weight(w) strata(stratum) cluster(psu)\ncsplan phase2 in2, strata(sex)", unequal)
    run("impute (regress) y = x, add(2)\nmean y")
    declared_before = run.last
    run("csplan, weight(w) strata(stratum) cluster(psu)\ncsplan phase2 in2, strata(sex)\nmean y")
    assert run.last.values["se"] == pytest.approx(declared_before.values["se"])
    after = run.last
    agrees(after, run("csplan, prob(p) pps(brewer)\nmean y").last)


def test_a_second_phase_comes_first(unequal):
    with pytest.raises(ShareError, match="calibrate last"):
        second_phase(calibrate(Design(unequal, weight="w"), "sex", MARGINS), "in2")
