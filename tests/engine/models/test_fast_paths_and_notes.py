"""Batches of replicates and pieces of margins give what the plain way gives; and notes on single PSUs."""

from dataclasses import replace

import pytest

from sharestat.engine import Design, glm, logit, margins, mlogit, poisson, predict, probit, regress, replicate
from sharestat.engine.base.notes import topic_of
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.postestimation import averages


@pytest.fixture
def design(survey):
    rare = ((survey.stratum == 1) & (survey.psu <= 2)) * 1.0
    return Design(survey.assign(rare=rare), weight="w", strata="stratum", cluster="psu")


@pytest.mark.parametrize(
    "fitting",
    [
        lambda design: regress(design, "y", "x i.educ rare"),
        lambda design: logit(design.where(design.data["age"].values > 40), "poor", "x i.educ rare"),
        lambda design: probit(design, "poor", "x age"),
        lambda design: poisson(design, "poor", "x", exposure="age"),
        lambda design: glm(design, "y", "x", family="gamma", link="log"),
    ],
)
def test_replicates_together_equal_replicates_one_by_one(design, fitting):
    fit = fitting(replicate(design, "bootstrap", reps=40, seed=1)).joint.model
    assert fit.statistic.from_multipliers
    alone = Variance(fit.problem.sample, replace(fit.statistic, from_multipliers=None))
    assert fit.variance.matrix() == pytest.approx(alone.matrix(), rel=1e-8)
    assert fit.variance.notes == alone.notes


def test_margins_do_not_depend_on_the_pieces(design, monkeypatch):
    fit = mlogit(design, "educ", "i.sex##c.x age")
    whole = margins(fit, dydx="*", over="country")
    monkeypatch.setattr(averages, "_PIECE_ROWS", 70)
    assert margins(fit, dydx="*", over="country").joint.covariance == pytest.approx(whole.joint.covariance)


def test_margins_beyond_the_sample_and_at_generated_values(run, survey):
    run(
        "regress y c.x##c.x if sex == 1\npredict p\nmargins, noesample\nmargins, at(x = generate(x + 1))",
        survey,
    )
    fit, beyond, moved = run.results
    assert beyond.values["estimate"][0] == pytest.approx(run.frame.p.mean())
    used = survey[(survey.sex == 1) & survey.y.notna()]
    assert moved.values["estimate"][0] == pytest.approx(predict(fit, used.assign(x=used.x + 1)).mean())


def test_influence_measures_are_those_of_leaving_a_row_out(run, survey):
    survey = survey.dropna()[:30]
    run(
        "regress y x age\npredict d, cooksd\npredict t, rstudent\npredict h, leverage\npredict all\ndfbeta x",
        survey,
    )
    variance, whole = run.last.stats["rmse"] ** 2, run.last.values
    run("regress y x age in 2/l\npredict others\npredict s, stdf")
    frame = run.frame
    se = whole["se"][0] * run.last.stats["rmse"] / variance**0.5
    assert frame["_dfbeta_1"][0] == pytest.approx(
        (whole["estimate"][0] - run.last.values["estimate"][0]) / se
    )
    assert frame.h.sum() == pytest.approx(3)
    assert frame.d[0] == pytest.approx(((frame["all"] - frame.others) ** 2).sum() / 3 / variance)
    assert frame.t[0] == pytest.approx((frame.y[0] - frame.others[0]) / frame.s[0])


@pytest.mark.parametrize(
    ("terms", "named"),
    [("i.town", "1.town"), ("ib1.town", "1.town"), ("town", "town"), ("rest", "rest"), ("i.sex x", None)],
)
def test_a_level_in_one_psu_gets_a_note(survey, terms, named):
    town = ((survey.stratum == 1) & (survey.psu == 1)) * 1.0
    design = Design(survey.assign(town=town, rest=1 - town), weight="w", strata="stratum", cluster="psu")
    notes = [note for note in regress(design, "y", terms).notes if topic_of(note)[0] == "level in one PSU"]
    assert [f": {named}." in note for note in notes] == ([True] if named else [])
