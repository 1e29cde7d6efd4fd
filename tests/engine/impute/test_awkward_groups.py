"""Chained equations where groups are small, questions are skipped and households are large."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tagged
from sharestat.engine.impute import Deck, Model, hotdeck, impute

DONT_KNOW = tagged(1)


def labelled(frame, *names):
    meta = Meta(value_labels={".a": "Don't know"})
    return Dataset.of(frame).assign({name: Column(frame[name].to_numpy(), meta) for name in names})


def accounts(n, seed=0):
    """Balances with a few overdrafts, which make the ihs scale very wide."""
    rng = np.random.default_rng(seed)
    bank = np.exp(9 + rng.normal(size=n)) * np.where(rng.random(n) < 0.08, -0.1, 1)
    return pd.DataFrame({"x": rng.normal(size=n), "bank": np.where(np.arange(n) % 3, bank, np.nan)})


@pytest.mark.parametrize("n", [30, 148, 151])
def test_trimming_bounds_the_draws_of_any_number_of_donors(n):
    frame = accounts(n)
    out = impute(frame, Model("regress", "bank", scale="ihs", trim=2), "x", seed=1).to_pandas()
    assert out.bank.between(frame.bank.min(), frame.bank.max()).all()


def test_a_bracket_beyond_the_thresholds_does_not_free_a_draw():
    frame = accounts(90).assign(bankub=lambda f: f.bank.isna() * 4 + 3.0, bankv1=1, bankv2=2, bankv3=1e7)
    imputed = impute(frame, Model("regress", "bank", scale="ihs", trim=2, brackets=True), "x", seed=1)
    assert imputed.to_pandas().bank.max() == 1e7 and "nearer bound" in imputed.notes[0]


def test_far_draws_get_a_note():
    notes = impute(accounts(90), Model("regress", "bank", scale="ihs"), "x", seed=1).notes
    assert "far outside the observed range" in notes[0]
    assert not impute(accounts(90), Model("pmm", "bank", scale="ihs"), "x", seed=1).notes


def test_every_stage_finds_the_thresholds_of_the_whole_country():
    frame, model = accounts(900).assign(kind=lambda f: f.x > 0), Model("pmm", "bank", trim=4)
    once = impute(frame, model, add=1, seed=1).to_pandas()
    staged = impute(impute(frame, model, where=frame.kind, add=1).design, model, where=~frame.kind.to_numpy())
    assert staged.to_pandas().bank_f.equals(once.bank_f) and (once.bank_f == 11).sum() == 12


def test_a_small_country_borrows_from_incomplete_donors_too():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"country": np.repeat([1, 2], [600, 20]), "own": np.tile([1, 5], 310)})
    frame["amount"] = np.where(frame.own == 1, rng.lognormal(7, 0.3, 620), np.nan)
    frame["y"] = np.where(frame.own == 1, 100, 10) + rng.normal(size=620)
    frame["z"] = np.where(
        (frame.country == 1) & (frame.own == 5) & (rng.random(620) < 0.9), np.nan, rng.random(620)
    )
    frame.loc[(frame.country == 2) & (frame.own == 5), "y"] = np.nan
    models = [Model("twopart", "amount", owner="own"), Model("regress", ["y", "z"])]
    imputed = impute(frame, models, by="country", iterations=3, seed=1)
    assert imputed.to_pandas().query("country == 2 and own == 5").y.mean() == pytest.approx(10, abs=1)
    assert not any("Not used as donors" in note for note in imputed.notes)


def smokers(n=3000):
    """Half did not say whether they smoke, and so were not asked how much."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=n)
    smokes, silent = (1.5 * x + rng.logistic(size=n) > 0) * 1.0, rng.random(n) < 0.5
    cigs = np.where((smokes == 1) & ~silent, 1.0 + rng.poisson(10, n), np.nan)
    frame = pd.DataFrame({"x": x, "smokes": np.where(silent, DONT_KNOW, smokes), "cigs": cigs})
    return labelled(frame.assign(brand=np.where(np.isnan(cigs), np.nan, x > 1)), "smokes"), np.cov(x, smokes)[
        0, 1
    ]


@pytest.mark.parametrize("conditional", [True, False])
def test_a_filter_is_not_predicted_from_its_follow_ups(conditional):
    data, truth = smokers()
    models = [Model("logit", "smokes"), Model("pmm", "cigs")]
    if conditional:
        models[1:] = [
            Model("pmm", "cigs", eligible=lambda v: v["smokes"] == 1),
            Model("logit", "brand", eligible=lambda v: v["cigs"] > 0),
        ]
    imputed = impute(data, models, "x", notasked=True, iterations=3, seed=1)
    out = imputed.to_pandas().query("smokes_f == 14")
    assert np.cov(out.x, out.smokes)[0, 1] == pytest.approx(truth, rel=0.12)
    assert (
        out.cigs.notna().equals(out.smokes == 1)
        if conditional
        else "Not used to predict" in str(imputed.notes)
    )
    with pytest.raises(ShareError, match="cigs depends on the answer to smokes"):
        impute(data, [Model("logit", "smokes", include="cigs"), *models[1:]], "x", notasked=True)


@pytest.mark.parametrize("command", ["impute", "hotdeck"])
def test_a_dot_can_mean_not_asked(command):
    data = labelled(pd.DataFrame({"y": np.tile([1, 2, 3, np.nan, DONT_KNOW], 20)}), "y")
    fill = {
        "impute": lambda **o: impute(data, Model("pmm", "y"), **o),
        "hotdeck": lambda **o: hotdeck(data, "y", **o),
    }
    assert "y (. .a)" in fill[command]().notes[0] and "notasked" in fill[command]().notes[1]
    out = fill[command](notasked=True).to_pandas()
    assert out.y_f.tolist() == [3, 3, 3, -99, 14] * 100 and out.y.isna().sum() == 100


def test_a_variable_that_a_country_never_observed_stays_missing_there():
    frame = accounts(300).assign(country=np.repeat([1, 2], 150), x=lambda f: f.x.mask(f.index % 7 == 0))
    frame.loc[150:, "bank"] = np.nan
    models = [Model("pmm", ["bank", "x"])]
    imputed = impute(frame, models, by="country", iterations=2, seed=1)
    out = imputed.to_pandas()
    assert out.bank.isna().equals(out.country == 2) and out.x.notna().all()
    assert "left missing: bank for country = 2" in imputed.notes[0]
    assert impute(frame, models, by="country", borrow=True, iterations=2).to_pandas().bank.notna().all()
    assert "though never observed" in impute(frame, models, "i.country", iterations=2).notes[0]


def test_a_shared_value_holds_for_a_household_of_any_size_across_stages():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"hh": np.repeat(np.arange(400), rng.integers(1, 5, 400))})
    member = frame.groupby("hh").cumcount()
    told = rng.lognormal(8, 1, 400) * np.where(rng.random(400) < 0.3, np.nan, 1)
    frame["rent"] = np.where(member == 0, told[frame.hh], np.nan)
    model, third = Model("regress", "rent", scale="log", trim=4, shared=True), (member > 1).to_numpy()
    one = impute(frame, model, household="hh", where=third, add=2, seed=1)
    out = impute(one.design, model, household="hh", where=np.tile(~third, 2), seed=1).to_pandas()
    assert out.rent.notna().all() and (out.groupby(["implicat", "hh"]).rent.nunique() == 1).all()
    assert out.query("rent_f == 11").hh.nunique() == np.isfinite(told).sum() * 2 // 100
    assert set(out.rent_f[np.tile(member > 0, 2)]) == {1, 10, 11, 14}


@pytest.mark.parametrize("chained", [True, False])
def test_a_joint_hot_deck_keeps_a_skip_pattern(chained):
    data, _ = smokers(600)
    data = data.assign({"side": data["x"].values > 0})
    if chained:
        models = [Model("hotdeck", ["smokes", "cigs"], joint=True, classes="x"), Model("regress", "x")]
        out = impute(data, models, notasked=True, iterations=2, seed=1).to_pandas()
    else:
        out = hotdeck(data, Deck(["smokes", "cigs"]), classes="side", notasked=True, seed=1).to_pandas()
    drawn = out.query("smokes_f == 14")
    assert out.smokes.notna().all() and out.cigs.notna().equals(out.smokes == 1)
    assert drawn.smokes.corr(drawn.x) > 0.3


def test_variables_with_few_donors_are_imputed_first():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"g": np.repeat([1, 2], [400, 90]), "a": rng.normal(size=490)})
    frame["b"] = (frame.a + 0.1 * rng.normal(size=490)).mask(frame.index % 3 == 0)
    frame.loc[frame.index % 10 == 1, "a"] = np.nan
    imputed = impute(frame, Model("regress", ["a", "b"]), by="g", first=70, iterations=6, seed=1)
    drawn = imputed.to_pandas().query("b_f == 14 and a_f == 3").groupby("g")[["a", "b"]].corr().b
    assert drawn[1, "a"] > 0.95 and abs(drawn[2, "a"]) < 0.3
    assert "fewer than 70 donors: b in 2" in imputed.notes[0]
    assert len(imputed.convergence) == 3


def test_a_shared_value_stays_in_its_wave():
    frame = pd.DataFrame({"hh": np.tile(np.repeat(np.arange(60), 2), 2), "wave": np.repeat([8, 9], 120)})
    frame["rent"] = (100.0 * frame.wave + frame.hh).mask((frame.wave == 9) & (frame.hh < 20))
    model = Model("pmm", "rent", shared=True)
    assert impute(frame, model, "wave", household="hh").to_pandas().query("wave == 9").rent.min() >= 900
    assert "one household at one time" in impute(frame.drop(columns="wave"), model, household="hh").notes[0]


def test_ownership_coded_the_wrong_way_round_is_refused():
    frame = accounts(90).assign(own=lambda f: 1 + f.bank.notna())
    with pytest.raises(ShareError, match="own is not 1 in 60 rows"):
        impute(frame, Model("twopart", "bank", owner="own"))


def test_a_code_in_a_predictor_gets_a_note():
    frame = accounts(90).assign(x=lambda f: f.x.mask(f.index == 4, -9999991))
    assert "x has the value -9999991" in impute(frame, Model("pmm", "bank"), "x").notes[0]
