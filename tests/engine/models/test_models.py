"""Models and post-estimation, by closed forms and invariances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, mean, tabulate
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.risks import risks
from sharestat.engine.models.regression import glm, logistic, logit, mlogit, ologit, poisson, regress
from sharestat.engine.postestimation.combinations import lincom, nlcom
from sharestat.engine.postestimation.contrasts import contrast
from sharestat.engine.postestimation.hypotheses import testparm, wald_test
from sharestat.engine.postestimation.margins import margins
from sharestat.engine.postestimation.names import coefficient_position
from sharestat.engine.postestimation.predictions import predict


def design_of(frame):
    return Design(frame, weight="w", strata="stratum", cluster="psu")


def numbers(result, rows=slice(None)):
    return np.array([result.values["estimate"][rows], result.values["se"][rows]])


def same(one, other, tolerance=1e-8):
    np.testing.assert_allclose(one, other, rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("i.educ x", "2.educ 3.educ x"),
        ("ib2.educ", "1.educ 3.educ"),
        ("ib(last).educ i.country", "1.educ 2.educ BE.country"),
        ("ib(#2).educ", "1.educ 3.educ"),
        ("ibn.educ", "1.educ 2.educ"),
        ("i(1 3).educ 2.sex", "1.educ 3.educ 2.sex"),
        ("sex#educ", "1.sex#2.educ 1.sex#3.educ 2.sex#1.educ 2.sex#2.educ 2.sex#3.educ"),
        ("sex##educ", "2.sex 2.educ 3.educ 2.sex#2.educ 2.sex#3.educ"),
        ("i.sex sex#educ", "2.sex 1.sex#2.educ 1.sex#3.educ 2.sex#2.educ 2.sex#3.educ"),
        ("sex#c.x", "1.sex#c.x 2.sex#c.x"),
        ("ib2.sex##c.(x age)", "1.sex x age 1.sex#c.x 1.sex#c.age"),
        ("c.x##c.x x", "x c.x#c.x"),
        ("sex-age x*", "sex age x"),
    ],
)
def test_terms_are_coded_as_in_stata(survey, terms, columns):
    assert list(regress(design_of(survey), "y", terms).terms) == [*columns.split(), "_cons"]


def test_a_saturated_model_gives_the_domain_means(survey):
    design = design_of(survey)
    means = numbers(mean(design, "poor", over="educ"))
    same(numbers(regress(design, "poor", "ibn.educ", constant=False)), means)
    for model in (logit, poisson):
        same(numbers(margins(model(design, "poor", "i.educ"), "educ")), means)


def test_unconditional_margins_of_a_canonical_model_are_the_mean(survey):
    model = logit(design_of(survey), "poor", "x age")
    same(numbers(margins(model, unconditional=True)), numbers(mean(design_of(survey), "poor")))


def test_models_of_two_outcomes_are_the_logit(survey):
    design = design_of(survey)
    expected = numbers(logit(design, "poor", "x i.educ"))
    same(numbers(mlogit(design, "poor", "x i.educ", base=0)), expected)
    same(numbers(ologit(design, "poor", "x i.educ"))[:, :-1], expected[:, :-1])


def test_the_odds_ratio_and_risks_of_a_table(survey):
    design = design_of(survey)
    found = risks(design, "sex", "poor")
    same(numbers(found, 0), numbers(logistic(design, "poor", "i.sex"), 0))
    same(numbers(found, 2), numbers(poisson(design, "poor", "ib2.sex", eform=True), 0))
    same(numbers(found, 4), numbers(lincom(tabulate(design, "sex", "poor", share="row"), "p12 - p22"), 0))
    with pytest.raises(ShareError, match="educ has 3 levels"):
        risks(design, "sex", "educ")


@given(st.integers(-6, 9), st.integers(0, 3000), st.integers(-8, 8))
def test_units_and_origins_change_nothing(power, origin, weight_power):
    rng = np.random.default_rng(7)
    frame = pd.DataFrame(
        {"t": rng.integers(0, 20, 200), "x": rng.normal(size=200), "w": rng.uniform(1, 5, 200)}
    )
    frame["y"] = rng.random(200) < 1 / (1 + np.exp(-frame.x - frame.t / 20))
    moved = frame.assign(t=frame.t + origin, x=frame.x * 10.0**power, w=frame.w * 10.0**weight_power)
    plain, awkward = (logit(Design(own, weight="w"), "y", "x c.t##c.t") for own in (frame, moved))
    same(awkward.values["t"][[0, 2]], plain.values["t"][[0, 2]], 1e-7)
    same(awkward.stats["F"], plain.stats["F"], 1e-7)
    same(numbers(margins(awkward, dydx="t")), numbers(margins(plain, dydx="t")), 1e-7)


def test_a_far_outlier_is_not_taken_for_separation(survey):
    survey.loc[0, ["x", "poor"]] = 1e6, 0
    design = design_of(survey)
    same(
        numbers(logit(design, "poor", "x")), numbers(logit(design.where(survey.index > 0), "poor", "x")), 1e-6
    )


def test_many_rows_start_from_a_sample_and_reach_the_same_maximum(survey):
    copies = design_of(pd.concat([survey] * 150, ignore_index=True))
    same(numbers(logit(copies, "poor", "x i.educ")), numbers(logit(design_of(survey), "poor", "x i.educ")))


def test_tests_do_not_depend_on_the_base_or_the_spelling(survey):
    first, last = (regress(design_of(survey), "y", f"ib({base}).educ##sex") for base in ("first", "last"))
    same(contrast(first, "educ##sex").values["F"], contrast(last, "educ##sex").values["F"])
    same(testparm(first, "educ#sex").stats["F"], contrast(last, "educ#sex").stats["F"])
    same(wald_test(first, "2.educ - 3.educ").stats["F"], lincom(first, "2.educ-3.educ").values["t"][0] ** 2)
    redundant = wald_test(first, "(2.educ = 0) (3.educ = 0) (2.educ = 3.educ)")
    same(redundant.stats["F"], wald_test(first, "i.educ").stats["F"])
    assert (redundant.stats["df1"], redundant.stats["df2"]) == (2, 29)
    same(numbers(nlcom(first, "2*2.educ - _cons")), numbers(lincom(first, "2*2.educ - _cons")))


def test_replicates_and_linearisation_are_close_for_margins(survey):
    designs = design_of(survey), replicate(design_of(survey), "jackknife")
    linear, jackknife = (margins(ologit(own, "educ", "y"), dydx="y", unconditional=True) for own in designs)
    same(numbers(linear), numbers(jackknife), 0.05)


def test_collinear_terms_are_dropped_in_order(survey):
    result = regress(design_of(survey.assign(sum=np.float32(survey.x + survey.age))), "y", "x age sum")
    assert list(result.terms) == ["x", "age", "_cons"]
    assert "Omitted because of collinearity: sum." in result.notes
    assert coefficient_position(result, "sum") is None
    assert np.isnan(margins(result, dydx="x").values["estimate"]).all()


def test_a_level_that_predicts_perfectly_is_left_out_with_its_rows(survey):
    survey.loc[survey.educ == 3, "poor"] = 0
    design = design_of(survey)
    result = logit(design, "poor", "x i.educ")
    assert any("3.educ != 0 predicts failure perfectly" in note for note in result.notes)
    same(numbers(result), numbers(logit(design.where(survey.educ < 3), "poor", "x i.educ")))
    assert predict(result).isna().equals(~(survey.educ < 3))


@pytest.mark.parametrize("model", [logit, ologit, mlogit])
def test_other_separation_is_refused(survey, model):
    survey["high"] = np.where(survey.age == 50, survey.poor, survey.age > 50)
    with pytest.raises(ShareError, match=r"separation.*infinite: (\d:)?age"):
        model(design_of(survey), "high", "x age")


def test_non_convergence_is_refused(survey):
    with pytest.raises(ShareError, match="did not converge in 1 iteration"):
        logit(design_of(survey), "poor", "x", iterations=1)
    with pytest.raises(ShareError, match="did not converge"):
        glm(design_of(survey), "poor", "y", family="binomial", link="log")


def test_rounding_noise_never_passes_for_a_standard_error(survey):
    design = design_of(survey.assign(twice=2 * survey.x))
    alone = regress(design.where((survey.stratum == 1) & (survey.psu == 1)), "y", "x")
    for result in (alone, regress(design, "y", "i.stratum#i.psu"), regress(design, "twice", "x")):
        assert np.isnan([*result.values["se"], result.stats["F"]]).all()
        assert any("No standard error" in note for note in result.notes)


def test_predictions_replay_the_encoding(survey):
    model = regress(design_of(survey), "y", "ib(freq).educ##c.x")
    new = pd.DataFrame({"educ": [3, 4, np.nan], "x": 2.0}, index=list("abc"))
    expected = margins(model, at={"educ": 3, "x": 2})
    same([predict(model, new)["a"], predict(model, new, statistic="stdp")["a"]], numbers(expected, 0))
    assert predict(model, new)[["b", "c"]].isna().all()
    same(np.nansum(predict(model, statistic="residuals") * survey.w) / survey.w.sum(), 0)


@pytest.mark.parametrize("fit", [ologit, mlogit])
def test_probabilities_add_up_and_average_to_the_margins(survey, fit):
    model = fit(design_of(survey), "educ", "x i.sex")
    shares, used = predict(model), survey.educ.notna()
    same(shares.sum(axis=1), 1)
    same(np.average(shares[used], axis=0, weights=survey.w[used]), margins(model).values["estimate"])
