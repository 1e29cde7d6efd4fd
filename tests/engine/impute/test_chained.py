"""Chained equations, through the Python API."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, mean
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.impute import Model, impute
from sharestat.engine.surveys.examples import synthetic


def sample(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "g": np.arange(n) % 3, "y": np.exp(x + rng.normal(size=n))})
    frame["k"] = np.digitize(x + rng.normal(size=n), [-1, 0, 1]) + 1.0
    frame["d"] = (frame.k > 2) * 1.0
    for name in "ykd":
        frame.loc[rng.random(n) < 0.25, name] = np.nan
    return frame


def first(imputed):
    return imputed.to_pandas().query("implicat == 1")


@pytest.mark.parametrize(
    ("method", "name"),
    [*((m, "y") for m in ("regress", "pmm", "twopart", "hotdeck")), ("logit", "d"), ("probit", "d")]
    + [(m, "k") for m in ("ologit", "mlogit", "poisson")],
)
def test_each_model_fills_the_gaps_and_nothing_else(method, name):
    frame = sample()
    frame.loc[:9, name] = tagged(1)
    out = impute(frame, Model(method, name), ["i.g"] if method == "hotdeck" else ["x"], seed=1).to_pandas()
    before = np.tile(frame[name], 5)
    assert out.implicat.tolist() == np.repeat([1, 2, 3, 4, 5], 300).tolist()
    assert (tags(out[name]) == np.where(tags(before) == 0, -1, tags(before))).all()
    assert (out[name] == before)[~np.isnan(before)].all()
    assert (out[f"{name}_f"] > 3).tolist() == (tags(before) == 0).tolist()
    assert (out[f"{name}_f"][tags(before) == 1] == -99).all()
    gaps = out[tags(before) == 0]
    assert method == "hotdeck" or gaps[name].corr(gaps.x) > 0.2


@settings(max_examples=25)
@given(
    st.sampled_from(["regress", "pmm", "twopart", "hotdeck"]),
    st.sampled_from(["linear", "log", "ihs"]),
    st.floats(-8, 25),
    st.sampled_from([0, 2, 10]),
)
def test_every_draw_respects_its_bounds(method, scale, far, trim):
    frame = sample(120)
    frame["low"] = np.exp(far + frame.x).where(frame.g > 0)
    frame["high"] = (np.exp(far + frame.x) * (1 + frame.g / 7)).where(frame.g < 2)
    model = Model(method, "y", scale=scale, lower="low", upper="high", trim=trim)
    out = impute(frame, model, "x", add=2, iterations=2, seed=2).to_pandas().query("y_f > 3")
    assert len(out) and np.isfinite(out.y).all()
    assert not ((out.y < out.low) | (out.y > out.high)).any()


def test_brackets_ownership_and_their_flags():
    data = synthetic("share_income")
    before = data.to_pandas()
    model = Model("twopart", "pension", owner="@_o", scale="log", brackets=True)
    out = first(impute(data, model, ["age", "i.sex", "country"], add=1, seed=1))
    assert out.pension.notna().all() and ((out.pension > 0) == (out.pension_o == 1)).all()
    edges = [0 * out.pension, out.pensionv1, out.pensionv2, out.pensionv3, np.inf]
    for code in range(1, 8):
        within = out.pension.between(edges[code // 2], edges[(code + 1) // 2])
        assert within[out.pensionub == code].all()
        assert set(out.pension_f[out.pensionub == code]) == {5 if code % 2 else 4}
    assert set(out.pension_f[before.pension_o == 0]) == {2}
    assert set(out.pension_f[before.pension_o.isna()]) == {8}
    assert set(out.pension_f[before.pensionv1.notna() & before.pensionub.isna()]) == {7}


def test_trimming_replaces_one_percent_in_each_tail_of_each_group():
    frame = sample(1500)
    out = first(impute(frame, Model("regress", "y", scale="log", trim=2), "x", by="g", seed=1))
    for g, rows in out.groupby("g"):
        observed = np.sort(frame.y[frame.g == g].dropna())
        k = len(observed) // 100
        assert (rows.y_f == 10).sum() == (rows.y_f == 11).sum() == k > 0
        assert rows.y.between(observed[k], observed[-1 - k]).all()
    assert (out.y == frame.y)[out.y_f == 3].all()


def test_aggregates_and_conditions_follow_the_current_values():
    frame = sample().assign(z=lambda f: (f.y + f.k + 1).where(f.g > 0))
    models = [
        Model("regress", "z", lower="sum", include="sum", imputed=False, predicts=False),
        Model("aggregate", "sum", of=lambda v: v["y"] + v["k"]),
        Model("pmm", "y", eligible=lambda v: v["d"] == 1, otherwise=0),
        Model("ologit", "k"),
        Model("logit", "d"),
    ]
    out = impute(frame, models, "x", iterations=4, seed=1).to_pandas()
    assert (out["sum"] == out.y + out.k).all()
    assert (out.z >= out["sum"]).all()
    gaps = out[np.tile(frame.y.isna(), 5)]
    assert ((gaps.y == 0) == (gaps.d == 0)).all()
    assert ((out.sum_f == 12) == ((out.y_f > 3) | (out.k_f > 3) | ((out.y_f != 3) & (out.d_f > 3)))).all()


def test_partners_who_both_refuse_stay_alike():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"hh": np.repeat(np.arange(600), 2)})
    frame["y"] = 2 * rng.normal(size=600)[frame.hh] + rng.normal(size=1200)
    frame["rent"] = rng.normal(size=600)[frame.hh]
    frame.loc[frame.hh < 200, ["y", "rent"]] = np.nan
    frame.loc[400:598:2, "rent"] = np.nan
    models = [Model("regress", "y", include="partner_y"), Model("regress", "rent", shared=True)]
    out = first(impute(frame, models, couple="hh", add=1, seed=1))
    assert np.corrcoef(out.y[:400:2], out.y[1:400:2])[0, 1] == pytest.approx(0.8, abs=0.1)
    assert (out.groupby("hh").rent.nunique() == 1).all()
    assert set(out.rent_f[400:598:2]) == {1}


def test_a_shared_value_respects_the_bounds_of_both_partners():
    frame = sample().assign(hh=lambda f: f.index // 2)
    frame["y"] = frame.y.where(frame.hh >= 50).groupby(frame.hh).transform("max")
    out = impute(frame, Model("regress", "y", shared=True, lower="x"), couple="hh", seed=1).to_pandas()
    assert (out.y >= out.x)[out.y_f > 3].all()


def test_donors_inform_but_never_change():
    frame = sample()
    frame.loc[frame.g == 0, "y"] = np.nan
    out = first(impute(frame, Model("pmm", "y"), "x", where=frame.g == 0, donors=frame.g == 1, seed=1))
    assert out.y[frame.g > 0].equals(frame.y[frame.g > 0])
    assert set(out.y[frame.g == 0]) <= set(frame.y[frame.g == 1].dropna())


def test_fallbacks_are_used_and_reported():
    frame = sample(400).assign(g=np.repeat([1, 2, 3, 4], [370, 20, 6, 4]), x2=lambda f: f.x**2)
    frame.loc[frame.g == 4, "y"] = np.nan
    frame.loc[[370, 390], "y"] = np.nan
    options = {"by": "g", "fallback": "x", "seed": 1}
    imputed = impute(
        frame, [Model("pmm", "y"), Model("ologit", "k")], ["x", "x2"], iterations=2, borrow=True, **options
    )
    assert imputed.to_pandas()[["y", "k"]].notna().all().all()
    notes = " ".join(imputed.notes)
    assert "g = 2. Used the smaller set of predictors: y (" in notes
    assert "g = 4. Pooled the donors of all groups: y (0)" in notes
    with pytest.raises(ShareError, match=r"too few donors for y: .*g = 3 "):
        impute(frame, Model("pmm", "y"), ["x", "x2"], pool=False, **options)


def test_a_predictor_that_separates_the_outcome():
    frame = sample().assign(rare=lambda f: (f.index < 40) * 1.0)
    frame["d"] = frame.d.mask(frame.d.notna() & (frame.rare == 1), 0)
    out = impute(frame, Model("logit", "d"), "rare", add=40, seed=1).to_pandas()
    assert out.d[(out.rare == 1) & (out.d_f > 3)].mean() < 0.08


def test_a_missing_predictor_is_refused_or_forced():
    frame = sample()
    with pytest.raises(ShareError, match="cannot be imputed, for a missing k"):
        impute(frame, Model("pmm", "y"), "k")
    out = first(impute(frame, Model("pmm", "y"), "k", force=True))
    assert out.y.isna().equals(frame.y.isna() & frame.k.isna())


def test_the_design_and_its_domain_follow(survey):
    design = Design(survey, weight="w", strata="stratum", cluster="psu").where(survey.sex == 1)
    imputed = impute(design, Model("regress", "y"), ["x", "i.stratum"], seed=1)
    again = impute(imputed.design, Model("ologit", "educ"), "y", seed=1)
    result = mean(again.design, ["y", "educ"])
    assert (result.stats["n"], len(result.imputations)) == ((survey.sex == 1).sum(), 5)


def test_slow_mixing_is_reported():
    rng = np.random.default_rng(0)
    a = rng.normal(size=300)
    frame = pd.DataFrame({"a": a, "b": a + 0.01 * rng.normal(size=300)})
    frame[:200] = np.nan
    imputed = impute(frame, Model("regress", ["a", "b"]), seed=1)
    assert "may not have converged" in imputed.notes[-1]
    assert imputed.convergence.values["estimate"].min() > 1.2
    last = imputed.traces.table.query("term == 'a' and chain == 1 and iteration == 30").iloc[0]
    values = first(imputed).a[:200]
    assert [last.estimate, last["median"], last.p90] == pytest.approx(
        [values.mean(), *values.quantile([0.5, 0.9])]
    )


def run(**options):
    models = [Model("pmm", "y", lower=lambda v: v["k"] / 10), Model("mlogit", "k")]
    return impute(sample(), models, "x", by="g", add=2, iterations=3, **options).to_pandas()


def test_a_seed_gives_the_same_result_for_any_number_of_workers():
    assert run(seed=5, workers=1).equals(run(seed=5, workers=2))
    assert not run(seed=5).equals(run(seed=6))


def test_a_dask_scheduler_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert run(seed=5, scheduler=cluster.scheduler_address).equals(run(seed=5))
        assert cluster.scheduler.n_tasks > 0
