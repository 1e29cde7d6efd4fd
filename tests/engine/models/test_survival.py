import numpy as np
import pandas as pd
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.models.survival.cox import stcox
from sharestat.engine.models.survival.curves import kaplan_meier, logrank
from sharestat.engine.models.survival.parametric import streg
from sharestat.engine.models.survival.spells import stset, stsplit
from sharestat.engine.postestimation.proportional_hazards import phtest


def lives(n=240):
    rng = np.random.default_rng(4)
    x, g, entry = rng.normal(size=n), rng.integers(1, 4, n), rng.integers(0, 4, n)
    t = np.ceil(9 * rng.weibull(1.5, n) * np.exp(-0.3 * x))
    x[:5] = np.nan
    columns = {"id": np.arange(n), "x": x, "g": g, "entry": entry, "t": t, "died": rng.random(n) < 0.7}
    return pd.DataFrame(
        columns | {"w": rng.uniform(1, 5, n), "psu": np.arange(n) // 8, "h": np.arange(n) // 80}
    )


def plain(**options):
    return stset(Design.of(Dataset.of(lives()), Plan(), ORDINARY), "t", "died", id="id", **options)


def surveyed():
    design = stset(Design(lives(), weight="w", cluster="psu", strata="h"), "t", "died", enter="entry")
    return design.where(np.arange(240) % 7 > 0)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_agrees_with_r(agrees, ties):
    fit = stcox(plain(enter="entry"), "x i.g", ties=ties, strata="h")
    agrees(fit, phtest(fit), phtest(fit, time="rank"), stcox(surveyed(), "x i.g", ties=ties, strata="h"))


@pytest.mark.parametrize(
    ("distribution", "time"),
    [("exponential", True), ("weibull", False), ("weibull", True), ("gompertz", False)],
)
def test_parametric_models_agree_with_r(agrees, distribution, time):
    agrees(*(streg(own, "x i.g", distribution=distribution, time=time) for own in (plain(), surveyed())))


def test_curves_and_their_test_agree_with_r(agrees):
    late = plain(enter="entry")
    curves = kaplan_meier(late, by="g"), kaplan_meier(surveyed(), at=[0.5, 5, 10, 99])
    agrees(*curves, logrank(plain(), "g", strata="h"), logrank(late, "g"))


@pytest.mark.parametrize("model", [stcox, streg])
def test_splitting_changes_no_estimate(model):
    whole = plain(enter="entry")
    pieces = Design.of(stsplit(whole.data, "period", [2, 4.5, 9]), Plan(), ORDINARY)
    again = stset(pieces, "t", "died", id="id", enter="entry")
    for split in (pieces, again):
        for column in ("estimate", "se"):
            assert model(split, "x").values[column] == pytest.approx(model(whole, "x").values[column])


def test_a_subject_leaves_at_its_first_failure_unless_an_exit_is_given():
    design = Design(pd.DataFrame({"id": [1, 1, 1], "t": [5, 2, 9], "d": [1, 0, 1]}))
    assert stset(design, "t", "d", id="id").data.numeric("_st").tolist() == [1, 1, 0]
    data = stset(design, "t", "d", id="id", exit=7).data
    assert [data.numeric(name).tolist() for name in ("_t0", "_t", "_d")] == [[2, 0, 5], [5, 2, 7], [1, 0, 0]]


def test_tests_for_independent_rows_refuse_a_survey():
    with pytest.raises(ShareError, match="does not hold"):
        logrank(surveyed(), "g")
    with pytest.raises(ShareError, match="does not hold"):
        phtest(stcox(surveyed(), "x"))


def test_survival_models_after_calibration_and_with_replicates(run, agrees):
    pd.DataFrame({"g": [1, 2, 3], "total": [250, 200, 270]}).to_csv("m.csv", index=False)
    run("csplan, weight(w) strata(h) cluster(psu)\ncalibrate g using m.csv, generate(v)", lives())
    models = "stcox x\nstreg x, distribution(weibull)"
    run(f"stset t, failure(died)\n{models}\nreplicate jackknife\n{models}")
    fits = [result for result in run.results if result.outcome]
    assert len(fits) == 4
    agrees(*fits)


def test_cscoxreg_is_stcox_with_efrons_ties(run):
    script = (
        "CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=w\n"
        "  /DESIGN STRATA=h CLUSTER=psu /ESTIMATOR TYPE=WR.\n"
        "CSCOXREG t WITH x /PLAN FILE='p.csaplan' /VARIABLES STATUS=died(1) /PRINT PARAMETER SE."
    )
    people = lives().dropna()
    found = next(result for result in run(script, people, suffix="sps").results if result.outcome)
    design = stset(Design(people, weight="w", cluster="psu", strata="h"), "t", "died")
    expected = stcox(design, "x", ties="efron")
    assert found.joint.estimate == pytest.approx(expected.joint.estimate)
    assert found.joint.covariance == pytest.approx(expected.joint.covariance)
