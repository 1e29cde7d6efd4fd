"""Replicates: their scales, their agreement with linearisation, and what they report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, mean, total
from sharestat.engine.design.replicates.hadamard import hadamard
from sharestat.engine.design.replicates.resampling import Resampling, replicate, write_replicates
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.weights.calibration.calibrate import calibrate

CLUSTERED = {"weight": "w", "strata": "stratum", "cluster": "psu"}
MARGINS = pd.DataFrame({"sex": [1, 2], "total": [15000, 14000]})


def se(result):
    return result.values["se"]


@given(st.integers(1, 300))
def test_hadamard_matrices(least):
    matrix = hadamard(least).astype(float)
    order = len(matrix)
    assert least <= order <= least + 16
    assert (matrix.T @ matrix == order * np.eye(order)).all()
    assert (matrix[:, 0] == 1).all()


@pytest.mark.parametrize("rule", ["certainty", "centered", "scaled"])
@pytest.mark.parametrize("fpc", [None, "psus"])
def test_the_jackknife_of_a_total_is_the_linearised_variance(survey, rule, fpc):
    survey.loc[survey.stratum == 2, "psu"] = 1
    design = Design(survey, **CLUSTERED, fpc=fpc, singleunit=rule)
    assert se(total(replicate(design, "jackknife", mse=True), "x")) == pytest.approx(se(total(design, "x")))


@pytest.mark.parametrize("fay", [0, 0.5])
def test_brr_of_a_total_is_the_linearised_variance(survey, fay):
    design = Design(survey.assign(psu=survey.psu % 2), **CLUSTERED, fpc="psus")
    built = total(replicate(design, "brr", fay=fay), "x", over="sex")
    np.testing.assert_allclose(built.covariance, total(design, "x", over="sex").covariance)
    assert built.stats["df"] == 6


@pytest.mark.parametrize("rule", ["centered", "scaled"])
def test_the_bootstrap_converges_to_the_linearised_variance(survey, rule):
    survey.loc[survey.stratum == 1, "psu"] = 1
    design = Design(survey, **CLUSTERED, fpc="psus", singleunit=rule)
    assert se(total(replicate(design, reps=8000), "x")) == pytest.approx(se(total(design, "x")), rel=0.03)


def test_odd_strata_need_fays_method(survey):
    design = Design(survey.assign(psu=survey.psu % 3), **CLUSTERED)
    with pytest.raises(ShareError, match=r"fay\(0.3\)"):
        replicate(design, "brr")
    assert min(weights.min() for weights in replicate(design, "brr", fay=0.3).replicates.weights()) > 0


def test_seeds_and_sorting(survey):
    design = replicate(Design(survey, weight="w"), reps=20, seed=5)
    first = se(mean(design, "x"))
    assert se(mean(design.take(np.argsort(survey.age.to_numpy())), "x")) == pytest.approx(first, rel=1e-12)
    assert se(mean(replicate(design, reps=20, seed=5), "x")) == first
    assert se(mean(replicate(design, reps=20, seed=6), "x")) != first


def test_a_single_psu_is_refused_by_name(survey):
    survey.loc[survey.stratum == 4, "psu"] = 1
    with pytest.raises(ShareError, match="stratum = 4"):
        replicate(Design(survey, **CLUSTERED))


@pytest.mark.parametrize("method", ["jackknife", "brr", "bootstrap"])
def test_calibration_is_repeated_in_either_order(survey, method):
    design = Design(survey.assign(male=survey.sex == 1), **CLUSTERED)
    before = replicate(calibrate(design, "sex", MARGINS, method="raking"), method)
    after = calibrate(replicate(design, method), "sex", MARGINS, method="raking")
    assert se(mean(before, "y")) == pytest.approx(se(mean(after, "y")), rel=1e-10)
    assert se(total(after, "male")) < 1e-4 < se(total(replicate(design, method), "male"))
    written = mean(write_replicates(after), "y")
    assert se(written) == pytest.approx(se(mean(after, "y")), rel=1e-10)
    assert written.stats["df"] == mean(after, "y").stats["df"]


def test_supplied_replicates_are_calibrated_too(survey):
    built = replicate(Design(survey, **CLUSTERED), "jackknife")
    results = [
        mean(calibrate(d, "sex", MARGINS, method="linear"), "y") for d in (built, write_replicates(built))
    ]
    assert se(results[0]) == pytest.approx(se(results[1]), rel=1e-10)


def test_a_replicate_that_cannot_be_calibrated_is_reported(survey):
    survey["sex"] = np.where((survey.stratum == 1) & (survey.psu == 1), 2, 1)
    margins = survey.groupby("sex", as_index=False).w.sum().rename(columns={"w": "total"})
    result = mean(
        calibrate(replicate(Design(survey, **CLUSTERED), "jackknife"), "sex", margins, method="linear"), "x"
    )
    assert se(result) > 0
    assert any("1 of 36 replicates were dropped" in note and "replicate 1" in note for note in result.notes)


def test_empty_replicates_are_reported(survey):
    survey["place"] = np.where(survey.stratum == 1, np.minimum(survey.psu, 4) // 2, 9)
    supplied = write_replicates(replicate(Design(survey, **CLUSTERED), reps=40))
    result = mean(supplied, "x", over="place")
    assert np.isnan(se(result)).tolist() == [True, False, False, False]
    assert any("gave no value" in note and "left out" in note for note in result.notes)
    assert any("No standard error for 1 estimate" in note for note in result.notes)


def test_a_failed_fit_is_reported(survey):
    sample = select(replicate(Design(survey, **CLUSTERED), "jackknife"), ["x"])

    def evaluate(weights):
        if weights[0] == 0:
            raise ShareError("no convergence")
        return np.array([weights @ survey.x])

    statistic = Statistic(evaluate(sample.design.weights), [Block(sample.groups.codes, 1)], evaluate=evaluate)
    variance = Variance(sample, statistic)
    assert variance.diagonal[0] > 0
    assert variance.notes[0].startswith("1 of 36 replicates gave no value")


def test_statas_jackknife_is_the_same_built_or_supplied(survey):
    design = Design(survey, **CLUSTERED)
    written = write_replicates(replicate(design, "jackknife"))
    supplied = ReplicateWeights.as_in_stata(
        written.plan.replicates.variables, "jackknife", strata=np.arange(36) // 6
    )
    ours = mean(written.with_plan(replicates=supplied, df=None), "y")
    built = mean(design.with_plan(replicates=Resampling("jackknife", within_strata=True)), "y")
    assert se(ours) == pytest.approx(se(built), rel=1e-12)
    assert se(ours) < se(mean(written, "y"))
    assert ours.stats["df"] == built.stats["df"] == 30


def test_the_degrees_of_freedom_are_the_rank_less_one(survey):
    written = write_replicates(replicate(Design(survey, **CLUSTERED), "jackknife"))
    assert written.with_plan(df=None).replicates.df == 30


def test_doubtful_columns_are_named(survey):
    written = write_replicates(replicate(Design(survey, **CLUSTERED), reps=10))
    frame, plain = written.to_pandas().assign(repflag=1), written.plan.replicates
    assert not written.replicates.notes
    frame.loc[:59, "rep3"] = np.nan
    doubtful = replace(plain, variables=[*plain.variables, "repflag", "w"])
    notes = " ".join(mean(Design(frame, weight="w", replicates=doubtful), "x").notes)
    assert "up to 10.00%, in rep3" in notes
    assert "others'): repflag." in notes
    assert "full weight): w." in notes


@pytest.mark.parametrize(("method", "fay", "words"), [("jackknife", 0, "stratified"), ("brr", 0.5, "Fay's")])
def test_a_forgotten_scale_is_noticed(survey, method, fay, words):
    written = write_replicates(replicate(Design(survey, **CLUSTERED), method, fay=fay))
    assert not written.replicates.notes
    bare = ReplicateWeights(written.plan.replicates.variables, method)
    assert words in written.with_plan(replicates=bare).replicates.notes[0]


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("jack", {}, "unknown type"),
        ("brr", {"fay": 1}, "Fay"),
        ("sdr", {"fay": 0.5}, "only to brr"),
        ("jackknife", {"rscales": [1, 2]}, "2 values for 3"),
        ("jackknife", {"rscales": -1}, "negative"),
        ("bootstrap", {"scale": 0}, "scale is 0"),
    ],
)
def test_bad_options(method, options, words):
    with pytest.raises(ShareError, match=words):
        ReplicateWeights(["a", "b", "c"], method, **options)
