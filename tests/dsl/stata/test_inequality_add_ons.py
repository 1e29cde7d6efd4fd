"""ineqdeco, povdeco, sumdist and epctile, against arithmetic."""

import numpy as np
import pytest


@pytest.fixture
def incomes(survey):
    return survey.assign(income=np.where(survey.index < 5, 0, survey.x**2))


def test_ineqdeco(run, incomes):
    stored = run("ineqdeco income [aw=w], by(sex)", incomes, "do").session.returned
    own = incomes[incomes.income > 0]
    relative = own.income / np.average(own.income, weights=own.w)
    assert stored["N"] == len(own) and "5 values of zero" in run.output
    assert stored["ge0"] == pytest.approx(-np.average(np.log(relative), weights=own.w))
    assert stored["a2"] == pytest.approx(1 - 1 / np.average(1 / relative, weights=own.w))
    assert stored["within_ge1"] == pytest.approx(
        sum(stored[f"theta_{k}"] * stored[f"ge1_{k}"] for k in (1, 2))
    )
    assert stored["within_ge0"] == pytest.approx(sum(stored[f"v_{k}"] * stored[f"ge0_{k}"] for k in (1, 2)))
    y, w = incomes.income.to_numpy(), incomes.w.to_numpy() / incomes.w.sum()
    gini = w @ np.abs(y - y[:, None]) @ w / (2 * w @ y)
    assert run("ineqdec0 income [w=w]", suffix="do").session.returned["gini"] == pytest.approx(gini)


def test_povdeco(run, incomes):
    stored = run(
        "generate z = 30 * sex\npovdeco income [aw=w], varpline(z) by(sex)", incomes
    ).session.returned
    short = np.maximum(1 - incomes.income / (30 * incomes.sex), 0)
    assert stored["fgt2"] == pytest.approx(np.average(short**2, weights=incomes.w))
    assert run("povdeco income [aw=w] if sex == 2, pline(60)").session.returned["fgt0"] == pytest.approx(
        stored["fgt0_2"]
    )


def test_sumdist_and_epctile(run, incomes):
    stored = run("sumdist income, ngps(4) qgp(quarter)", incomes).session.returned
    shares = run.frame.groupby("quarter").income.sum() / incomes.income.sum()
    assert [stored[f"sh{k}"] for k in range(1, 5)] == pytest.approx(shares.tolist())
    run("svyset psu [pw=w], strata(stratum)\nepctile income, p(25) svy\nsvy: quantile income, p(.25)")
    assert run.results[-2].table.equals(run.last.table)
