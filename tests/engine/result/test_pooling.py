"""Rubin's rules on results."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, mean, proportion, tabulate, total
from sharestat.engine.impute import declare_imputations
from sharestat.engine.result.rubin import combine, pooled_f, pooled_wald


def stacked(copies, start=1):
    parts = [copy.assign(m=m, id=range(len(copy))) for m, copy in enumerate(copies, start)]
    design = Design(pd.concat(parts, ignore_index=True), weight="w", strata="stratum", cluster="psu")
    return declare_imputations(design, imputation="m", id="id")


def test_rubin_s_rules_by_hand():
    pool = combine(np.array([[1.0], [2.0], [3.0]]), np.array([[1.0], [2.0], [3.0]]), 10)
    assert (pool.estimate[0], pool.variance[0]) == pytest.approx((2, 2 + 4 / 3))
    assert pool.df[0] == pytest.approx(1 / (0.4**2 / 2 + 1 / (11 / 13 * 10 * 0.6)))


def test_identical_imputations_give_the_complete_data_s_numbers(survey):
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    one, pooled = (tabulate(d, "educ", "sex", deff=True) for d in (design, stacked([survey] * 4)))
    for name in ("estimate", "se", "deff", "n"):
        assert pooled.values[name] == pytest.approx(one.values[name])
    assert pooled.stats == pytest.approx(one.stats)


def test_a_pooled_survivor_function_s_interval_stays_below_1(run):
    copies = [pd.DataFrame({"m": m, "id": range(30), "t": np.arange(30) + m}) for m in (1, 2)]
    run("mi declare, imputation(m) id(id)\nstset t\nsts list, at(2)", pd.concat(copies))
    assert run.last.values["estimate"][0] == pytest.approx(0.95) and run.last.values["ci_high"][0] < 1


def test_the_original_data_are_not_pooled(survey):
    copies = [survey.assign(x=survey.x + shift) for shift in (100, 0, 1)]
    result = mean(stacked(copies, start=0), "x")
    assert len(result.imputations) == 2
    assert result.values["estimate"][0] == pytest.approx(np.average(survey.x, weights=survey.w) + 0.5)
    assert result.joint.covariance[0, 0] == pytest.approx(result.values["se"][0] ** 2)


def test_a_level_that_one_imputation_lacks(survey):
    design = stacked([survey, survey.assign(educ=survey.educ.fillna(0))])
    shares = proportion(design, "educ")
    assert shares.levels["educ"] == [0, 1, 2, 3]
    assert shares.values["estimate"].sum() == pytest.approx(1)
    assert np.diag(shares.joint.covariance) == pytest.approx(shares.values["se"] ** 2)
    gap = survey[survey.educ.isna()]
    assert total(design, "x", over="educ").values["estimate"][0] == pytest.approx(gap.w @ gap.x / 2)
    means = mean(design, "x", over="educ")
    assert np.isnan(means.values["estimate"]).tolist() == [True, False, False, False]
    assert "No pooled estimate, as some imputations have no such rows: educ = 0." in means.notes


def test_one_imputation_is_not_passed_off_as_pooled(survey):
    assert "too small" in mean(stacked([survey]), "x").notes[-1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.iloc[1:], "1 id is absent where m = 2"),
        (lambda frame: frame.assign(psu=frame.psu[::-1].to_numpy()), "psu differs between imputations"),
    ],
)
def test_imputations_must_match(survey, change, words):
    with pytest.raises(ShareError, match=words):
        stacked([survey, change(survey)])


@given(st.integers(0, 999))
def test_wald_test_does_not_depend_on_how_the_hypothesis_is_written(seed):
    rng = np.random.default_rng(seed)
    q, u = rng.normal(size=(5, 3)), [np.cov(rng.normal(size=(3, 30))) for _ in range(5)]
    mix = np.vstack([np.eye(3) + np.tri(3), [1e4, 0, 1e4]])  # the last row is redundant
    assert pooled_wald(q @ mix.T, [mix @ v @ mix.T for v in u], 50) == pytest.approx(pooled_wald(q, u, 50))


def test_pooled_tests_keep_their_size():
    """Proper imputations of three normal means, with 30% of the information missing."""
    rng, rejected = np.random.default_rng(8), []
    for _ in range(2000):
        q = rng.normal(size=3) * np.sqrt(1 / 0.7) + rng.normal(size=(5, 3)) * np.sqrt(0.3 / 0.7)
        from_statistics = pooled_f((q**2).mean(axis=1), np.full(5, 3), np.full(5, np.inf))
        rejected.append([pooled_wald(q, [np.eye(3)] * 5, np.inf)["p"] < 0.05, from_statistics["p"] < 0.05])
    assert np.mean(rejected, axis=0) == pytest.approx([0.05, 0.05], abs=0.02)


def test_a_chi_squared_test_is_pooled(run, survey):
    copies = [survey.assign(m=m, id=range(len(survey)), t=survey.age + m * survey.sex) for m in (1, 2, 3)]
    run("mi declare, imputation(m) id(id)\nstset t, failure(poor)\nsts test sex", pd.concat(copies))
    chi2 = np.array([own.stats["chi2"] for own in run.last.imputations])
    r = 4 / 3 * np.sqrt(chi2).var(ddof=1)
    assert run.last.stats["F"] == pytest.approx(max(chi2.mean() - 2 * r, 0) / (1 + r))
    assert run.last.stats["df2"] == pytest.approx(2 * (1 + 1 / r) ** 2)
    assert 0 < run.last.stats["p"] <= 1 and "chi2" not in run.last.stats
    assert 0 < run("stcox x\nestat phtest").session.returned["p"] <= 1
