"""Lags, fixed effects and the conditional likelihood, against their definitions."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, predict, regress
from sharestat.engine.models import absorbing
from sharestat.engine.models.conditional_logit import clogit
from sharestat.engine.models.fixed_effects import reghdfe
from sharestat.engine.models.grouped import xtset
from sharestat.engine.models.panel import xtreg


@pytest.fixture
def waves():
    rng = np.random.default_rng(3)
    person, wave = np.nonzero(rng.random((60, 6)) < 0.75)
    n, effect = len(person), rng.normal(size=60)[person]
    frame = pd.DataFrame({"id": person, "wave": 2004 + 2 * wave, "w": rng.uniform(1, 9, 60)[person]})
    frame = frame.assign(psu=person // 3, job=rng.integers(0, 25, n), x=rng.normal(size=n) + effect)
    frame["y"] = frame.x + effect + rng.normal(size=n)
    frame["ill"] = 1.0 * (frame.y + rng.logistic(size=n) > 0)
    return frame.sample(frac=1, random_state=2)


def test_each_imputation_has_its_own_sample_and_effects(run, waves):
    stacked = pd.concat([waves.assign(m=m, x=waves.x + m * waves.job, row=range(len(waves))) for m in (1, 2)])
    script = "xtset id wave, delta(2)\nxtreg y x if x < 25, fe\npredict u, u\ngenerate used = e(sample)"
    pooled = run(f"mi declare, imputation(m) id(row)\n{script}", stacked).frame
    assert pooled.used.tolist() == (pooled.x < 25).tolist()
    alone = run(script, stacked[stacked.m == 2]).frame
    np.testing.assert_allclose(pooled.u[pooled.m == 2], alone.u)


def test_lags_go_by_time_in_any_order_of_rows(waves):
    earlier = waves.assign(wave=waves.wave + 2)[["id", "wave", "x", "y"]]
    joined = waves.merge(earlier, on=["id", "wave"], suffixes=("", "0")).eval("dy = y - y0")
    ours = regress(xtset(Design(waves), "id", "wave", delta=2), "d.y ~ L.x")
    assert ours.values["estimate"] == pytest.approx(regress(Design(joined), "dy", "x0").values["estimate"])
    assert predict(ours).notna().sum() == len(joined)


@pytest.mark.parametrize(("model", "name"), [("xtreg y x, fe", "p_f"), ("mixed y x || id:", "p_c")])
def test_p_values_are_not_averaged_over_imputations(run, waves, model, name):
    stacked = pd.concat([waves.assign(m=m, x=waves.x + m * waves.job, row=range(len(waves))) for m in (1, 2)])
    run(f"mi declare, imputation(m) id(row)\nxtset id wave, delta(2)\n{model}", stacked)
    assert name in run.last.imputations[0].stats and name not in run.last.stats


def test_lags_stay_within_each_imputation(run, waves):
    stacked = pd.concat([waves.assign(m=m, x=waves.x + m * waves.job, row=range(len(waves))) for m in (1, 2)])
    run("mi declare, imputation(m) id(row)\nxtset id wave, delta(2)\nxtreg y L.x, fe\npredict xb", stacked)
    for m, own in enumerate(run.last.imputations, 1):
        alone = xtreg(xtset(Design(stacked[stacked.m == m]), "id", "wave", delta=2), "y", "L.x", effects="fe")
        assert own.values["estimate"] == pytest.approx(alone.values["estimate"])
    assert run.frame.xb.notna().sum() == 2 * run.last.stats["n"]


def test_a_saved_file_keeps_the_panel(run, waves):
    run("xtset id wave, delta(2)\nsave p.dta\nclear\nuse p.dta\nxtset", waves)
    assert (run.session.returned["panelvar"], run.session.returned["tdelta"]) == ("id", 2)


@pytest.mark.parametrize("dense_levels", [1_000, 0])
def test_absorbing_equals_indicators_under_a_design(waves, monkeypatch, dense_levels):
    monkeypatch.setattr(absorbing, "_DENSE_LEVELS", dense_levels)
    design = Design(waves, weight="w", cluster="psu")
    ours = reghdfe(design, "y", "x c.wave", absorb="id wave job", keep_singletons=True)
    theirs = regress(design, "y", "x i.id i.wave i.job")
    assert ours.terms == ["x", "_cons"]
    assert ours.stats["df_a"] == len(theirs) - 2
    for name in ("estimate", "se"):
        assert ours.values[name][0] == pytest.approx(theirs.values[name][0], rel=1e-8)
    assert predict(ours, statistic="xbd").to_numpy() == pytest.approx(predict(theirs).to_numpy())


def test_effects_are_predicted_for_the_estimation_sample_alone(run, waves):
    run("xtset id wave\nxtreg y x if wave > 2004, fe\npredict u, u\npredict e, e\npredict xb", waves)
    frame = run.frame
    assert (frame.u.notna() == (frame.wave > 2004)).all()
    assert (frame.xb + frame.u + frame.e - frame.y).abs().max() < 1e-12


def test_the_conditional_likelihood_is_that_of_every_placement(waves):
    fit = clogit(Design(waves), "ill", "x", group="id")

    def height(b):
        total = 0.0
        for _, own in waves.groupby("id"):
            ways = [np.exp(b * sum(some)) for some in combinations(own.x, int(own.ill.sum()))]
            total += b * own.x @ own.ill - np.log(sum(ways))
        return total

    b, model = fit.values["estimate"][0], fit.joint.model
    below, at, above = height(b - 1e-3), height(b), height(b + 1e-3)
    assert model.log_likelihood == pytest.approx(at)
    assert above - below == pytest.approx(0, abs=1e-7)
    assert (model.to_coefficients**2 * model.bread).item() == pytest.approx(
        1e-6 / (2 * at - below - above), rel=1e-5
    )


def test_the_constant_s_interval_covers_when_persons_are_sampled():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(150):
        person = np.repeat(np.arange(80), 3)
        x = rng.normal(size=240)
        frame = pd.DataFrame(
            {"id": person, "x": x, "y": x + 2 * rng.normal(size=80)[person] + rng.normal(size=240)}
        )
        values = xtreg(Design(frame), "y ~ x", effects="fe", panel="id").values
        covered += (values["ci_low"] < [1, 0]) & (values["ci_high"] > [1, 0])
    assert (covered > 0.89 * 150).all()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("regress y L.x", "xtset"),
        ("xtreg y x", "no panel is declared"),
        ("xtset psu wave", "repeated time values"),
        ("xtset id x", "not whole numbers"),
        ("xtset id wave, delta(4)", "not multiples of 4"),
        ("xtset id\nxtreg y x [pw = w]", "cannot take weights"),
        ("xtset id\nxtreg y x [pw = job + 1], fe", "not constant within id"),
        ("xtset id\nxtreg y x, fe vce(cluster job)", "not nested"),
        ("xtset id\nxtreg y x, fe be", "different models"),
        ("reghdfe y x, absorb(id#c.wave)", "whole factors"),
        ("clogit ill w, group(id)", "no predictor varies"),
        ("xtset id\nxtreg y x, fe robust\nestimates store a\nxtreg y x\nhausman a", "not valid"),
        ("logit ill x job, robust\nestimates store a\nlogit ill x, robust\nlrtest a", "robust"),
        ("logit ill x job if id < 30\nestimates store a\nlogit ill x\nlrtest a", "observations differ"),
        ("logit ill x\nestimates store a\nsort y\nlogit ill job\nsuest a .", "data changed"),
    ],
)
def test_refusals(run, waves, script, words):
    assert words in run.refusal(script, waves)


def test_an_unknown_kind_of_effects_is_refused(waves):
    with pytest.raises(ShareError, match="fe, re, be"):
        xtreg(Design(waves), "y", "x", effects="within", panel="id")
