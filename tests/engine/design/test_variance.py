"""Properties of the variance routine, and the faults that users of other packages report."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, Stage, mean, proportion, ratio, tabulate, total
from sharestat.engine.design.variance import scores, unit_totals

CLUSTERED = {"weight": "w", "strata": "stratum", "cluster": "psu"}


def sample(seed, n=80):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "stratum": np.arange(n) % 4,
            "psu": np.arange(n) // 4 % 5,
            "w": rng.uniform(1, 9, n),
            "y": rng.normal(size=n),
            "g": rng.integers(0, 3, n),
            "h": rng.integers(0, 4, n),
        }
    )


def test_two_stage_variance_is_unbiased_over_all_samples():
    population = [[1, 4, 9], [2, 2, 7], [5, 11, 0]]
    estimates, variances = [], []
    for psus in combinations(range(3), 2):
        for picks in product(combinations(range(3), 2), repeat=2):
            rows = [(psu, population[psu][i]) for psu, pick in zip(psus, picks, strict=True) for i in pick]
            frame = pd.DataFrame(rows, columns=["psu", "y"]).assign(w=9 / 4, N=3)
            result = total(Design(frame, weight="w", cluster="psu", fpc="N", stages=[Stage(fpc="N")]), "y")
            estimates.append(result.values["estimate"][0])
            variances.append(result.values["se"][0] ** 2)
    assert np.mean(estimates) == pytest.approx(41)
    assert np.mean(variances) == pytest.approx(np.var(estimates))


@given(st.integers(0, 10**6), st.floats(1e-6, 1e6))
def test_row_order_and_the_scale_of_weights_do_not_matter(seed, scale):
    frame = sample(seed)
    other = frame.sample(frac=1, random_state=seed).assign(w=lambda f: f.w * scale)
    first, second = (mean(Design(f, **CLUSTERED), "y", over="g", deff=True).table for f in (frame, other))
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


@given(st.integers(0, 10**6))
def test_a_group_is_the_same_as_its_domain(seed):
    frame = sample(seed)
    design = Design(frame, **CLUSTERED)
    together = proportion(design, "h", over="g").table.query("g == 1 and n > 0")
    alone = proportion(design.where(frame.g == 1), "h").table
    columns = ["estimate", "se", "ci_low", "df"]
    assert together[columns].to_numpy() == pytest.approx(alone[columns].to_numpy())


@pytest.mark.parametrize(("direct", "sandwich"), [(10**7, 3000), (20, 3000), (20, 0)])
def test_sparse_routes_give_the_dense_answer(survey, monkeypatch, direct, sandwich):
    survey.loc[survey.stratum == 1, "psu"] = 1

    def estimates():
        design = Design(survey, **CLUSTERED, fpc="psus", stages=[Stage(cluster="ssu")], singleunit="centered")
        results = [
            tabulate(design, "educ", "stratum", deff=True),
            total(design, ["y", "x"], over="educ", deff=True),
        ]
        return [np.vstack([r.values["se"], r.values["deff"], r.covariance]) for r in results]

    expected = estimates()
    monkeypatch.setattr(scores, "DENSE_CELLS", 0)
    monkeypatch.setattr(unit_totals, "_room", lambda _: direct)
    monkeypatch.setattr(unit_totals, "_SANDWICH_COLUMNS", sandwich)
    for found, wanted in zip(estimates(), expected, strict=True):
        assert found == pytest.approx(wanted, rel=1e-9, abs=1e-15, nan_ok=True)


@pytest.mark.parametrize("dense_cells", [0, 10**6])
def test_large_values_with_a_small_spread_stay_accurate(monkeypatch, dense_cells):
    monkeypatch.setattr(scores, "DENSE_CELLS", dense_cells)
    frame = sample(1, 400).assign(y=lambda f: np.round(f.y * 64) / 64, g=lambda f: f.stratum)
    shifted = frame.assign(y=frame.y + 2.0**34)
    for estimator, design in ((mean, CLUSTERED), (total, {"strata": "stratum", "cluster": "psu"})):
        small, large = (estimator(Design(f, **design), "y", over="g") for f in (frame, shifted))
        assert large.values["se"] == pytest.approx(small.values["se"], rel=1e-6)
        assert large.covariance.to_numpy() == pytest.approx(small.covariance.to_numpy(), rel=1e-6, abs=1e-9)


def test_a_single_psu_rule_never_changes_the_estimate(survey):
    survey.loc[survey.stratum == 2, "psu"] = 1
    with pytest.raises(ShareError, match=r"stratum = 2\b.*\n.*singleunit"):
        mean(Design(survey, **CLUSTERED), "y")
    untouched = mean(Design(survey, **CLUSTERED).where(survey.country == "BE"), "y")
    assert untouched.stats["df"] == 15
    rules = [
        mean(Design(survey, **CLUSTERED, singleunit=rule), "y").values
        for rule in ("certainty", "centered", "scaled")
    ]
    assert len({values["estimate"][0] for values in rules}) == 1
    assert rules[2]["se"] ** 2 == pytest.approx(rules[0]["se"] ** 2 * 6 / 5)
    assert rules[1]["se"] > rules[0]["se"]


def test_a_single_psu_is_centred_at_the_mean_total():
    frame = pd.DataFrame({"s": [1, 1, 2], "y": [1.0, 3.0, 8.0]})
    result = total(Design(frame, strata="s", singleunit="centered"), "y")
    assert result.values["se"][0] ** 2 == pytest.approx(2 * (1 + 1) + (8 - 4) ** 2)


def test_ids_nest_at_every_stage(survey):
    unique = survey.assign(
        psu=survey.stratum * 10 + survey.psu, ssu=survey.stratum * 100 + survey.psu * 10 + survey.ssu
    )
    found = [
        total(Design(f, **CLUSTERED, fpc="psus", stages=[Stage(cluster="ssu", fpc="ssus")]), "x")
        for f in (survey, unique)
    ]
    assert found[0].values["se"] == pytest.approx(found[1].values["se"])
    assert found[0].stats["psus"] == 36


def test_an_empty_or_degenerate_group_is_a_missing_cell_with_a_reason(survey):
    survey.loc[survey.country == "AT", "y"] = np.nan
    survey.loc[survey.sex == 1, "x"] = 0
    survey["rare"] = (survey.stratum == 6) & (survey.psu == 1)
    design = Design(survey, **CLUSTERED)
    for result, column, reason in [
        (mean(design, "y", over="country"), "estimate", "country = AT"),
        (ratio(design, "y", "x", over="sex"), "estimate", "denominator is zero: sex = 1"),
        (mean(design, "y", over="rare"), "se", "single sampling unit: rare = 1"),
    ]:
        assert np.isnan(result.values[column]).sum() == 1
        assert any(reason in note for note in result.notes)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("w", -1, "weight w is negative in 1 row"),
        ("psu", np.nan, "psu is missing in 1 row"),
        ("psus", 3, "not constant in stratum = "),
        ("psus", np.nan, "missing or negative"),
    ],
)
def test_bad_design_variables_are_named(survey, column, value, words):
    survey[column] = survey[column].astype(float)
    survey.loc[5, column] = value
    with pytest.raises(ShareError, match=words):
        Design(survey, **CLUSTERED, fpc="psus")


def test_a_population_below_the_sample_is_refused(survey):
    with pytest.raises(ShareError, match="below the number sampled"):
        Design(survey.assign(psus=4), **CLUSTERED, fpc="psus")


def test_a_mask_from_another_frame_is_refused(survey):
    with pytest.raises(ShareError, match="index"):
        Design(survey).where(survey.sort_values("x").age > 50)


@pytest.mark.r
def test_design_effects_are_those_that_survey_prints():
    from sharestat.validation.rsession import RSession

    found = RSession().run(
        """
        data(api, envir = environment())
        high <- function(...) subset(svydesign(~dnum, weights = ~pw, data = apiclus1, ...), stype == "H")
        list(data = apiclus1[c("dnum", "pw", "fpc", "api00")], high = apiclus1$stype == "H", deff = c(
          deff(svymean(~api00, high(fpc = ~fpc), deff = TRUE)),
          deff(svymean(~api00, high(), deff = "replace")),
          deff(svytotal(~api00, high(fpc = ~fpc), deff = TRUE))))
        """
    )
    frame = pd.DataFrame(found["data"])
    designs = [
        Design(frame, weight="pw", cluster="dnum", fpc=fpc).where(found["high"] == 1) for fpc in ("fpc", None)
    ]
    ours = [
        mean(designs[0], "api00", deff=True),
        mean(designs[1], "api00", deff=True),
        total(designs[0], "api00", deff=True),
    ]
    assert [result.values["deff"][0] for result in ours] == pytest.approx(found["deff"], rel=1e-10)


def test_a_design_with_only_an_fpc_is_weighted_by_its_rates(survey):
    stages = {
        "strata": "stratum",
        "cluster": "psu",
        "fpc": "psus",
        "stages": [Stage(cluster="ssu", fpc="ssus")],
    }
    sampled = survey.groupby(["stratum", "psu"]).ssu.transform("nunique")
    survey["derived"] = survey.psus / 6 * survey.ssus / sampled
    found, wanted = (total(Design(survey, weight=weight, **stages), "x") for weight in (None, "derived"))
    pd.testing.assert_frame_equal(found.table, wanted.table)
    assert found.design.startswith("weight from the fpc;")
    with pytest.raises(ShareError, match="fpc psus is zero"):
        Design(survey.assign(psus=0), **stages)


def test_relative_weights_give_design_effects_against_sampling_with_replacement():
    frame = sample(3).assign(N=200)
    absolute, relative = (
        mean(Design(frame.assign(w=frame.w * scale), **CLUSTERED, fpc="N"), "y", deff=True)
        for scale in (1e9, 1.01 / frame.w.mean())
    )
    assert relative.values["deff"] == pytest.approx(absolute.values["deff"])
    assert "with replacement" in relative.notes[0]
    assert not absolute.notes
    census = mean(Design(frame.assign(w=0.9, N=6), **CLUSTERED, fpc="N"), "y", deff=True)
    assert np.isnan(census.values["deff"][0])
    assert "No design effect for 1 estimate" in census.notes[0]
