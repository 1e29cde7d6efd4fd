"""Panel and fixed-effects models, and comparisons of models, against plm, sandwich, survival and survey."""

import numpy as np
import pandas as pd
import pytest

from sharestat.validation.rscript import RScript
from sharestat.validation.rsession import RSession

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"


@pytest.fixture
def waves():
    """An unbalanced panel with gaps, text ids, missing values, and weights for persons and for rows."""
    rng = np.random.default_rng(8)
    person, wave = np.nonzero(rng.random((120, 5)) < 0.7)
    n, effect = len(person), rng.normal(size=120)[person]
    frame = pd.DataFrame({"id": [f"p{i}" for i in person], "wave": wave + 1, "psu": person // 5})
    frame = frame.assign(stratum=person // 20, w=rng.uniform(5, 40, 120)[person], v=rng.uniform(1, 3, n))
    frame = frame.assign(
        sex=person % 2, f=person % 3 + 1, g=rng.integers(1, 4, n), job=rng.integers(0, 90, n)
    )
    frame["x"] = rng.normal(size=n) + effect / 2
    frame["y"] = frame.x + frame.g / 2 + effect + rng.normal(size=n)
    frame["ill"] = (frame.y + rng.logistic(size=n) > 1) * 1.0
    frame.loc[rng.random(n) < 0.05, "x"] = np.nan
    return frame.sample(frac=1, random_state=1)


SCRIPTS = {
    "xtreg": """xtreg y x i.g sex, fe
        estimates store fixed
        xtreg y x i.g sex, re
        hausman fixed ., sigmamore
        margins g
        xtreg y L.x i.g [aw = w] if psu > 2, fe vce(robust)
        xtreg y x [fw = f], fe
        xtreg D.y D.x, re vce(cluster psu)
        xtreg y x i.g, be
        xtreg y x i.g, be wls""",
    "absorbed": """areg y x i.g [pw = v], absorb(id)
        areg y x sex, absorb(id) vce(cluster psu)
        reghdfe y x [aw = v], absorb(id sex#wave job) vce(cluster psu)
        reghdfe y x i.g, absorb(id) cluster(psu job)
        reghdfe y x, absorb(id wave) keepsingletons
        estat ic""",
    "on a design": PLAN
    + """xtreg y x i.g if stratum > 0, fe
        margins g, vce(unconditional)
        reghdfe y c.x##c.x, absorb(id wave) deff
        xtlogit ill x i.g, fe or
        test 2.g = 3.g
        replicate jackknife
        reghdfe y x, absorb(id wave)""",
    "conditional": """clogit ill x i.g sex, group(id)
        estimates store full
        margins, dydx(x) predict(pu0)
        clogit ill x, group(id) offset(v)
        clogit ill x, group(id)
        lrtest full
        clogit ill x [pw = w], group(psu2)""",
    "summaries": "xtdescribe, patterns(4)\nxtsum x sex if psu > 3\nxttab g\nxttrans ill if wave != 3",
    "pairs": """regress y i.g##i.sex x
        pwcompare g, mcompare(tukey)
        pwcompare g#sex, mcompare(scheffe)
        csplan, weight(w) strata(stratum) cluster(psu)
        mlogit g i.f x
        pwcompare f, mcompare(sidak) eform
        logit ill i.g##c.x
        margins g, at(x = (0 1)) pwcompare(effects) mcompare(bonferroni)
        margins g, at(x = generate(x + 1)) noweights
        margins g, contrast
        margins, dydx(*) expression(ln(predict(pr) / e(N)))
        margins, eydx(x) expression(exp(predict(xb) / 2) + 1)
        mean y x, over(g sex)
        pwcompare g""",
    "stacked and nested": """regress y x if sex, beta
        estimates store a
        ologit g x
        estimates store b
        suest a b, vce(cluster psu)
        test [a]x = [b_g]x
        csplan, weight(w) strata(stratum) cluster(psu)
        regress y x i.g if stratum > 0
        estimates store a
        estat ic
        regress y x if stratum > 0
        lrtest a
        poisson ill x i.g
        estimates store b
        estat ic
        poisson ill x
        lrtest b
        suest a b""",
    "residuals": """regress y x i.g
        estat hettest
        estat hettest v, rhs iid
        estat hettest, rhs fstat
        estat imtest
        estat ovtest
        linktest
        glm v x, family(gamma) link(log)
        estat ic
        glm g x, family(binomial 3)
        estat ic
        probit ill x [pw = w]
        estat classification, cutoff(.4)""",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_r_agrees(run, agrees, waves, name):
    waves["psu2"] = waves.id.str[1:].astype(int) // 3
    if name == "conditional":
        waves["w"] = 1.0 + waves.psu2 % 4
    agrees(*run(f"xtset id wave\n{SCRIPTS[name]}", waves).results)


@pytest.mark.r
def test_the_working_ratio_and_its_aic_are_survey_s(run, waves):
    waves = waves.dropna()
    run(PLAN + "logit ill x i.g\nestimates store full\nestat ic\nlogit ill x\nlrtest full", waves)
    script = RScript()
    columns = ", ".join(
        f"{name} = {script.column(waves[name].to_numpy(float))}"
        for name in ["ill", "x", "g", "w", "psu", "stratum"]
    )
    theirs = RSession(script).run(
        f"""d <<- svydesign(~psu, strata = ~stratum, weights = ~w, data = data.frame({columns}))
        f <- svyglm(ill ~ x + factor(g), d, family = quasibinomial, control = list(epsilon = 1e-14))
        list(p = regTermTest(f, ~factor(g), method = "LRT")$p, aic = AIC(f)[["AIC"]])"""
    )
    assert run.last.stats["p"] == pytest.approx(theirs["p"][0], rel=1e-5)
    assert run.results[1].stats["aic"] == pytest.approx(theirs["aic"][0], rel=1e-6)
