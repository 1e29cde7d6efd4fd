"""Multilevel models against closed forms, and under informative selection."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, margins, predict, replicate
from sharestat.engine.base.notes import topic_of
from sharestat.engine.models.multilevel.levels import RandomLevel
from sharestat.engine.models.multilevel.linear import mixed
from sharestat.engine.models.multilevel.logistic import melogit, xtlogit_re


@pytest.fixture
def groups():
    rng, group = np.random.default_rng(4), np.repeat(np.arange(40), 6)
    frame = pd.DataFrame(
        {"g": group, "x": rng.normal(size=240), "f": rng.integers(1, 4, 240), "w": 1 + group % 3}
    )
    frame["y"] = frame.x + rng.normal(size=40)[group] + rng.normal(size=240)
    return frame.assign(good=1.0 * (frame.y > 0), flat=frame.y - frame.groupby("g").y.transform("mean"))


def test_a_balanced_model_has_the_anova_estimates(groups):
    means = groups.groupby("g").y.mean()
    within = (groups.flat**2).sum() / 200
    fit = mixed(Design(groups), "y", levels="g", method="reml")
    assert fit.values["estimate"] == pytest.approx([means.mean(), means.var() - within / 6, within], rel=1e-8)
    shrunk = (means - means.mean()) * (1 - within / 6 / means.var())
    assert predict(fit, statistic="reffects").groupby(groups.g).first().to_numpy() == pytest.approx(shrunk)


@pytest.mark.parametrize(("model", "outcome"), [(mixed, "y"), (melogit, "good")])
def test_whole_weights_are_copies_of_rows_and_groups(groups, model, outcome):
    rows = groups.loc[groups.index.repeat(groups.f)]
    copies = pd.concat([rows[rows.w > k].assign(g=lambda own, k=k: own.g + 100 * k) for k in range(3)])
    weighted = Design(groups.eval("both = f * w"), weight="both")
    ours = model(weighted, outcome, "x", levels=RandomLevel("g", weight="w"), scale="none")
    assert ours.values["estimate"] == pytest.approx(
        model(Design(copies), outcome, "x", levels="g").values["estimate"], rel=1e-3
    )


def test_the_units_of_a_slope_change_nothing(groups):
    fits = [
        mixed(Design(groups.assign(x=x)), "y", "x", levels=RandomLevel("g", "x", "unstructured"))
        for x in (groups.x, 2010 + 5 * groups.x)
    ]
    assert fits[0].stats["ll"] == pytest.approx(fits[1].stats["ll"], abs=1e-6)


def test_a_variance_of_zero_is_reported(groups):
    fit = mixed(Design(groups), "flat", levels="g")
    assert fit.values["estimate"][1] == 0
    assert np.isnan(fit.values["se"]).tolist() == [False, True, False]
    assert ("boundary", "g") in map(topic_of, fit.notes)


def test_margins_average_over_the_effects(groups):
    fit = melogit(Design(groups), "good", "x", levels="g")
    _, constant, variance = fit.values["estimate"]
    x, weights = np.polynomial.hermite_e.hermegauss(150)
    expected = np.average(1 / (1 + np.exp(-constant - np.sqrt(variance) * x)), weights=weights)
    assert margins(fit, at={"x": 0}).values["estimate"][0] == pytest.approx(expected, rel=1e-8)


def test_replicates_give_about_the_linearised_errors(groups):
    design = Design(groups, weight="f", cluster="g")
    plain, again = (mixed(own, "y", "x", levels="g") for own in (design, replicate(design, "jackknife")))
    assert again.values["se"] == pytest.approx(plain.values["se"], rel=0.12)


def test_weights_remove_the_bias_of_informative_selection():
    """Groups and rows with high outcomes are sampled more often. The mean is 1, and both variances are 1."""
    rng, weighted, plain, covered = np.random.default_rng(2), [], [], 0
    for _ in range(100):
        u = rng.normal(size=300)
        chance = np.where(u > 0, 0.45, 0.15)
        taken = np.flatnonzero(rng.random(300) < chance)
        e = rng.normal(size=(len(taken), 80))
        own = np.where(e > 0, 0.7, 0.4)
        group, row = np.nonzero(rng.random(e.shape) < own)
        frame = pd.DataFrame(
            {"g": group, "y": 1 + u[taken][group] + e[group, row], "w2": 1 / chance[taken][group]}
        )
        frame["w"] = frame.w2 / own[group, row]
        values = mixed(
            Design(frame, weight="w", cluster="g"), "y", levels=RandomLevel("g", weight="w2")
        ).values
        weighted.append(values["estimate"])
        covered += (values["ci_low"] < 1) & (values["ci_high"] > 1)
        plain.append(mixed(Design(frame), "y", levels="g").values["estimate"][0])
    assert np.mean(plain) > 1.5
    assert np.mean(weighted, axis=0) == pytest.approx([1, 1, 1], abs=0.05)
    assert (covered >= 88).all()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("mixed y x", "then the levels"),
        ("mixed y x || g", "colon"),
        ("mixed y x || _all: R.g", "crossed"),
        ("generate row = _n\nmixed y || row:", "one row"),
        ("mixed y || g: || w:", "single group in each"),
        ("mixed y [pw = f] || g:, reml", "REML cannot"),
        ("mixed y || g:, pweight(f)", "constant within g"),
        ("mixed y [aw = f] || g:", "aweights"),
        ("csplan, weight(w) cluster(f)\nmixed y || g:", "cut across"),
        ("generate odd = mod(g, 2)\nmixed y || g: odd, cov(un)", "cannot tell"),
        ("mixed y x || g:, iterate(1)", "did not converge"),
        ("mixed y x || g:, reml\nestimates store a\nmixed y || g:, reml\nlrtest a", "REML fits"),
        ("melogit good x || g: x, intpoints(3)\nmargins", "fixedonly"),
    ],
)
def test_refusals(run, groups, script, words):
    assert words in run.refusal(script, groups)


def test_a_weight_that_is_constant_in_a_panel_is_the_panel_s(groups):
    design = Design(groups, weight="w")
    own = melogit(design, "good", "x", levels=RandomLevel("g", weight="w"))
    assert xtlogit_re(design, "good", "x", group="g").values["se"] == pytest.approx(own.values["se"])
