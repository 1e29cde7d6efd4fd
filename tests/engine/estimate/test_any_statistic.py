"""Replicating any function or expression gives what the estimators' own replicates give."""

import numpy as np
import pytest

from sharestat.engine import Design, calibrate, mean, ratio, replicate, total
from sharestat.engine.design.replicates import workers
from sharestat.engine.estimate.any_statistic import with_replicates

SVYSET = "svyset psu [pw=w], strata(stratum)\n"


@pytest.fixture
def design(survey):
    return replicate(Design(survey, weight="w", strata="stratum", cluster="psu"), reps=12)


def test_a_function_of_the_weights_in_a_calibrated_domain(design, survey):
    women = calibrate(design, "sex", {"sex": {1: 9e3, 2: 2e4}}, method="linear").where(survey.sex == 2)
    own = with_replicates(women, lambda d: {"x": np.average(survey.x, weights=d.weights)})
    for column in ("estimate", "se", "ci_low", "df"):
        assert own.values[column] == pytest.approx(mean(women, "x").values[column])


def test_a_function_that_returns_a_result_in_worker_processes(design, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_SECONDS", -1)
    own = with_replicates(design, lambda d: total(d, "y", over="country"), parallel=True)
    assert own.values["se"] == pytest.approx(total(design, "y", over="country").values["se"])


def test_a_function_that_ignores_the_weights_is_noted(design):
    assert any("use the weights" in note for note in with_replicates(design, lambda _: 1.0).notes)


def test_expressions_after_an_estimator(run, survey):
    run(SVYSET + "svy jackknife r = _b[y] / _b[x] (twice: 2 * _b[x]), subpop(if age > 40): total y x", survey)
    own = run.last
    run("svy jackknife, subpop(if age > 40): ratio y/x")
    assert own.terms == ["r", "twice"] and own.values["se"][0] == pytest.approx(run.last.values["se"][0])


def test_expressions_after_other_commands_and_programs(run, survey, design):
    run("csplan, weight(w) strata(stratum) cluster(psu)\nreplicate bootstrap, reps(12) seed(1)", survey)
    run("svy bootstrap m=r(mean): summarize x")
    assert run.last.values["se"] == pytest.approx(mean(design, "x").values["se"])
    run(
        "program share, rclass\nsyntax varlist [iweight]\ntokenize `varlist'\n"
        "summarize `1' [aweight`exp']\nlocal top = r(mean)\nsummarize `2' [aweight`exp']\n"
        "return scalar s = `top' / r(mean)\nend\nsvy bootstrap r(s): share x age\ntest _exp_1 = 0"
    )
    assert run.results[-2].values["se"] == pytest.approx(ratio(design, "x", "age").values["se"])
    assert len(run.results) == 3 and "__svy_weight" not in run.frame


def test_expressions_agree_with_r(run, survey, agrees):
    run("svyset psu [pw=w], strata(country)\nscalar k = 2", survey)
    run("svy jackknife a=ln(_b[y]) b=(k * _b[x] - _b[y]), subpop(if age > 40): mean y x")
    domain = run.last
    run("csplan, weight(w) cluster(psu)\nsvy jackknife (peak: -_b[x] / _b[age]): regress y x age")
    agrees(domain, run.last)
