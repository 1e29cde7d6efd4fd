"""Models against svyglm, svyolr and nnet."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Dataset, Design, Stage
from sharestat.engine.design.conventions import ORDINARY, SPSS, STATA
from sharestat.engine.design.plan import Plan
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.models.regression import (
    glm,
    logistic,
    logit,
    mlogit,
    ologit,
    oprobit,
    poisson,
    probit,
    regress,
)
from sharestat.engine.postestimation.combinations import nlcom
from sharestat.engine.postestimation.hypotheses import testparm
from sharestat.engine.postestimation.margins import margins
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.validation.rscript import RScript
from sharestat.validation.rsession import RSession

PLAN = Plan(weight="w", stages=(Stage(strata="stratum", cluster="psu"),))


@pytest.fixture
def frame(survey):
    rng = np.random.default_rng(5)
    survey["visits"] = rng.poisson(survey.x / 4)
    survey["tries"] = survey.visits + rng.integers(1, 4, len(survey))
    survey["year"] = rng.integers(2004, 2023, len(survey))
    survey["shift"] = survey.x / 20
    survey["times"] = rng.integers(1, 4, len(survey))
    return survey


def every_model(design):
    return [
        regress(design, "y", "i.educ##c.x ib(last).country", deff=True),
        logistic(design, "poor", "i.sex##ib2.educ age", level=90),
        probit(design, "poor", "x i.educ", offset="shift"),
        poisson(design, "visits", "i.educ y", exposure="x", eform=True),
        glm(design, "y", "x i.sex", family="gamma", link="log"),
        ologit(design, "educ", "y i.sex", eform=True),
        mlogit(design, "educ", "y i.sex", deff=True),
    ]


@pytest.mark.parametrize("conventions", [None, STATA, SPSS])
def test_models_in_a_domain(frame, agrees, conventions):
    design = Design.of(Dataset.of(frame), PLAN, *filter(None, [conventions]))
    agrees(*every_model(design.where(frame.age > 30)))


def test_two_stages_with_an_fpc(frame, agrees):
    later = [Stage(cluster="ssu", fpc="ssus")]
    agrees(*every_model(Design(frame, weight="w", strata="stratum", cluster="psu", fpc="psus", stages=later)))


@pytest.mark.parametrize(
    ("weight", "kind", "variance", "cluster"),
    [
        (None, "pweight", "model", ()),
        ("w", "aweight", "model", ()),
        ("times", "fweight", "model", ()),
        ("times", "fweight", "design", ()),
        ("w", "pweight", "design", ()),
        (None, "pweight", "design", ("stratum", "psu")),
    ],
)
def test_without_a_survey_design(frame, agrees, weight, kind, variance, cluster):
    plan = Plan(weight=weight, stages=(Stage(cluster=cluster),))
    design = Design.of(Dataset.of(frame), plan, replace(ORDINARY, weights=kind, variance=variance))
    agrees(*(result.call.repeat(deff=False) for result in every_model(design)))


@pytest.mark.parametrize("information", ["expected", "observed"])
def test_families_and_links(frame, agrees, information):
    design = Design.of(Dataset.of(frame), PLAN).with_conventions(information=information)
    agrees(
        *(
            glm(design, "poor", "x i.sex", family="binomial", link=link)
            for link in ("cloglog", "loglog", "cauchit")
        ),
        *(glm(design, "poor", "i.educ", family="binomial", link=link) for link in ("log", "identity")),
        glm(design, "visits", "x", family="binomial", trials="tries"),
        glm(design, "visits", "x", family="nbinomial", dispersion=0.4),
        glm(design, "visits", "x", family="poisson", link=0.5),
        *(glm(design, "y", "x i.educ", family=family) for family in ("gamma", "igaussian")),
        glm(design, "y", "x ibn.educ", link="log", constant=False),
        oprobit(design, "educ", "y", offset="shift"),
        *(ologit(design, "educ", "y", link=link) for link in ("cloglog", "loglog", "cauchit")),
    )


def test_awkward_terms(frame, agrees):
    frame["twice"], frame["euros"] = 2 * frame.x + 1, frame.x * 1e6
    frame["rare"] = (frame.poor == 1) & (frame.age > 85)
    frame.loc[(frame.sex == 2) & (frame.educ == 1), "educ"] = 2
    design = Design.of(Dataset.of(frame), PLAN)
    agrees(
        regress(design, "y", "x twice i.sex##i.educ i.stratum i.country"),
        regress(design, "y", "i.sex#i.educ i.country#c.x 2.psu"),
        regress(design, "y", "i.stratum#i.psu"),
        logit(design, "poor", "c.year##c.year##c.year euros"),
        logit(design, "poor", "x i.rare"),
        logit(design, "poor", "x ib1.rare"),
        ologit(design, "educ", "c.year##c.year euros"),
        mlogit(design, "country", "c.year##c.year"),
        regress(design, "y"),
        ologit(design, "educ"),
        ologit(design, "poor", "x"),
    )


def test_replicates_that_fail_and_negative_weights(frame, agrees):
    frame["rare"] = (frame.stratum == 1) & (frame.psu == 1) & (frame.age > 40)
    design = Design.of(Dataset.of(frame), PLAN)
    totals = pd.DataFrame({"of": ["x"], "total": [40000.0]})
    stretched = calibrate(design, "c.x", totals, method="linear")
    assert stretched.weights.min() < 0
    agrees(logit(replicate(design, "jackknife"), "poor", "x i.rare"), probit(stretched, "poor", "age i.sex"))


def plain_r(frame, code):
    """The value of R code that uses none of the translations, on the data `d` and the design `s`."""
    script = RScript()
    data = script.frame(Dataset.of(frame), frame.columns)
    setup = f"d <- {data}; names(d) <- sub('^v_', '', names(d))"
    design = "s <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)"
    return RSession(script).run(f"{setup}\n{design}\nas.vector({code})")


@pytest.mark.r
def test_against_r_as_an_analyst_would_write_it(frame):
    frame = frame.dropna()
    design, ordinary = Design.of(Dataset.of(frame), PLAN), Design.of(Dataset.of(frame), Plan(), ORDINARY)
    model = logit(design, "poor", "x i.educ")
    fit = "svyglm(poor ~ x + factor(educ), s, family = quasibinomial, epsilon = 1e-14)"
    adjusted = "svyglm(poor ~ x, s, family = quasibinomial, epsilon = 1e-14)"
    linear, counts = regress(ordinary, "y", "x age"), poisson(ordinary, "visits", "x")
    polr = "MASS::polr(factor(educ) ~ x, d, Hess = TRUE, control = list(reltol = 1e-14))"
    for ours, code, tolerance in [
        (
            testparm(model, "i.educ", adjust=False).stats["F"],
            f"regTermTest({fit}, ~factor(educ))$Ftest",
            1e-6,
        ),
        (nlcom(model, "exp(2*x)").values["se"], f"SE(svycontrast({fit}, quote(exp(2 * x))))", 1e-6),
        (
            np.sort(margins(model, "educ").values["estimate"]),
            f"{{s <- update(s, e = factor(educ)); sort(coef(svypredmeans({adjusted}, ~e)))}}",
            1e-6,
        ),
        (np.roll(linear.values["p"], 1), "coef(summary(lm(y ~ x + age, d)))[, 4]", 1e-7),
        (
            [linear.stats[name] for name in ("F", "r2_a", "rmse")],
            "with(summary(lm(y ~ x + age, d)), c(fstatistic[1], adj.r.squared, sigma))",
            1e-9,
        ),
        (
            [counts.stats["ll"], counts.stats["chi2"]],
            "{m <- glm(visits ~ x, poisson, d); c(logLik(m), m$null.deviance - m$deviance)}",
            1e-7,
        ),
        (ologit(ordinary, "educ", "x").values["se"], f"sqrt(diag(vcov({polr})))", 1e-3),  # a coarse Hessian
    ]:
        np.testing.assert_allclose(ours, plain_r(frame, code), rtol=tolerance, err_msg=code)
