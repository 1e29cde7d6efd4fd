"""Designs go to R's survey and come back with the same standard errors."""

import pandas as pd
import pytest

from sharestat.engine import Design, Stage, calibrate, mean, replicate
from sharestat.engine.base.errors import ShareError
from sharestat.validation import from_survey, to_survey
from sharestat.validation.rsession import RSession

pytestmark = pytest.mark.r


def made_in_r(code):
    session = RSession()
    session.run(
        f'options(survey.lonely.psu = "fail"); data(api, envir = environment()); made <- {code}; NULL'
    )
    return session.environment["made"]


def mean_in_r(design, variable):
    session = RSession()
    session.environment["design"] = design
    return session.run(f"fit <- svymean(~{variable}, design, na.rm = TRUE); c(coef(fit), SE(fit))").tolist()


def mean_here(design, variable):
    return mean(design, variable).table[["estimate", "se"]].iloc[0].tolist()


def test_designs_go_to_r(survey):
    plain = Design(survey, weight="w", strata="stratum", cluster="psu")
    stages = Design(
        survey,
        weight="w",
        strata="stratum",
        cluster="psu",
        fpc="psus",
        stages=[Stage(cluster="ssu", fpc="ssus")],
    )
    margins = pd.DataFrame({"sex": [1, 2], "total": [15000, 16000]})
    calibrated = calibrate(plain, "sex", margins, method="raking", generate="cw")
    for design in (plain, stages, plain.where(survey.age > 70), calibrated, replicate(plain, "jackknife")):
        assert mean_in_r(to_survey(design), "y") == pytest.approx(mean_here(design, "y"), rel=1e-8)


@pytest.mark.parametrize(
    "code",
    [
        "svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)",
        "svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)",
        "as.svrepdesign(svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1))",
        'as.svrepdesign(svydesign(~dnum, weights = ~pw, data = apiclus1), "bootstrap", mse = TRUE)',
    ],
)
def test_designs_come_from_r(code):
    theirs = made_in_r(code)
    design = from_survey(theirs)
    assert mean_here(design, "enroll") == pytest.approx(mean_in_r(theirs, "enroll"), rel=1e-9)
    assert set(mean(design, "api00", over="stype").table.stype) == {"E", "H", "M"}


def test_a_factor_whose_na_is_a_level():
    code = (
        'update(svydesign(~dnum, weights = ~pw, data = apiclus1), kind = addNA(factor(stype, c("E", "H"))))'
    )
    assert from_survey(made_in_r(code)).data["kind"].missing.sum() == 25


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ('subset(svydesign(~dnum, weights = ~pw, data = apiclus1), stype == "H")', "where"),
        ("calibrate(svydesign(~dnum, weights = ~pw, data = apiclus1), ~1, 6000)", "margins"),
        ("apiclus1", "svydesign"),
    ],
)
def test_designs_whose_variance_would_be_lost_are_refused(code, words):
    with pytest.raises(ShareError, match=words):
        from_survey(made_in_r(code))
