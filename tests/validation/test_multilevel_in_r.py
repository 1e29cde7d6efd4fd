"""Multilevel models against R's own pseudo-likelihood, and against lme4."""

import numpy as np
import pandas as pd
import pytest

from sharestat.validation.rscript import RScript
from sharestat.validation.rsession import RSession


@pytest.fixture
def pupils():
    """Pupils in classes, whose numbers repeat, in schools; with weights at each level and missing values."""
    rng, n = np.random.default_rng(6), 420
    school, room = rng.integers(0, 24, n), rng.integers(0, 3, n)
    frame = pd.DataFrame({"school": school, "room": room, "stratum": school % 3, "x": rng.normal(2, 1, n)})
    frame = frame.assign(
        w1=rng.uniform(1, 4, n), w2=rng.uniform(1, 3, (24, 3))[school, room], sex=rng.integers(1, 3, n)
    )
    frame["w3"] = rng.uniform(5, 20, 24)[school]
    index = rng.normal(size=24)[school] + rng.normal(size=(24, 3))[school, room]
    index += frame.x * rng.normal(0.5, 0.6, 24)[school]
    frame = frame.assign(y=index + rng.normal(size=n), good=1.0 * (index + rng.logistic(size=n) > 1))
    frame["flat"] = frame.y - frame.groupby("school").y.transform("mean")
    frame.loc[rng.random(n) < 0.04, "x"] = np.nan
    return frame.eval("w = w1 * w3")


SCRIPTS = {
    "classical": """mixed y x || school:, reml
        estat icc
        mixed y x i.sex || school:
        estimates store plain
        mixed y x i.sex || school: x, covariance(unstructured) stddeviations
        lrtest plain
        margins sex
        mixed flat sex || school:""",
    "weighted": """mixed y x [pw = w1] || school:, pweight(w3) pwscale(effective)
        mixed y x [pw = w1] if sex == 1 || school: x, covariance(exchangeable) pwscale(gk)
        csplan, weight(w) strata(stratum) cluster(school)
        mixed y x if stratum > 0 || school: || room:
        test x""",
    "logistic": """melogit good x || school:, or
        estat icc
        margins, dydx(x)
        margins, predict(mu fixedonly)
        melogit good x [pw = w1] || school:, pweight(w3) || room:, pweight(w2) intpoints(4) pwscale(size)
        csplan, weight(w) strata(stratum) cluster(school)
        melogit good x || school: x, pweight(w3) intpoints(4)""",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_r_agrees(run, agrees, pupils, name):
    agrees(*run(SCRIPTS[name], pupils).results)


@pytest.mark.r
def test_estimates_and_predicted_effects_are_lme4_s(run, pupils):
    pupils, script = pupils.dropna(), RScript()
    run(
        "mixed y x || school: x, cov(un) || room:\npredict fitted, fitted\npredict s*, reses relevel(school)",
        pupils,
    )
    run("melogit good x || school:")
    columns = ", ".join(f"{name} = {script.column(pupils[name].to_numpy(float))}" for name in pupils)
    theirs = RSession(script).run(
        f"""d <- data.frame({columns})
        m <- lme4::lmer(y ~ x + (x | school) + (1 | school:room), d, REML = FALSE,
                        control = lme4::lmerControl(optimizer = "bobyqa"))
        g <- lme4::glmer(good ~ x + (1 | school), d, binomial, nAGQ = 25)
        list(se = sqrt(diag(as.matrix(vcov(m)))), fitted = unname(fitted(m)), g = unname(lme4::fixef(g)),
             spread = sqrt(attr(lme4::ranef(m)$school, "postVar")[2, 2, ]))"""
    )
    assert run.results[0].values["se"][1::-1] == pytest.approx(theirs["se"], rel=1e-4)
    assert run.frame.fitted.to_numpy() == pytest.approx(theirs["fitted"], abs=1e-4)
    assert run.frame.groupby("school").s1.first().to_numpy() == pytest.approx(theirs["spread"], rel=1e-4)
    assert run.last.values["estimate"][1::-1] == pytest.approx(theirs["g"], abs=2e-4)
