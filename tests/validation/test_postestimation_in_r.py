"""Combinations, tests, contrasts, margins and risks, against R's own fit and covariance."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Dataset, Design, mean, proportion, ratio, tabulate, total
from sharestat.engine.design.conventions import ORDINARY, STATA
from sharestat.engine.design.plan import Plan
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.risks import risks
from sharestat.engine.impute.declaration import declare_imputations
from sharestat.engine.models.regression import glm, logistic, logit, mlogit, ologit, poisson, regress
from sharestat.engine.postestimation.combinations import lincom, nlcom
from sharestat.engine.postestimation.contrasts import contrast
from sharestat.engine.postestimation.effects import design_effects, standard_deviations, variation
from sharestat.engine.postestimation.hypotheses import testparm, wald_test
from sharestat.engine.postestimation.margins import margins
from sharestat.engine.weights.calibration.calibrate import calibrate

KINDS = ["linearised", "fpc", "stata", "jackknife", "calibrated", "imputed", "ordinary"]


def design_of(frame, kind):
    ids = {"weight": "w", "strata": "stratum", "cluster": "psu"}
    if kind == "ordinary":
        return Design.of(Dataset.of(frame), Plan(), ORDINARY)
    if kind == "imputed":
        noise = np.random.default_rng(3).normal(size=(2, len(frame)))
        copies = [
            frame.assign(m=m + 1, id=frame.index, y=frame.y + noise[m], x=frame.x + noise[m] / 9)
            for m in range(2)
        ]
        frame = pd.concat(copies, ignore_index=True)
    design = Design(frame, **ids, fpc="psus" if kind == "fpc" else None)
    if kind == "imputed":
        design = declare_imputations(design, imputation="m", id="id")
    elif kind == "stata":
        design = Design.of(design.data, design.plan, STATA)
    elif kind == "jackknife":
        design = replicate(design, "jackknife")
    elif kind == "calibrated":
        design = calibrate(
            design,
            "sex",
            pd.DataFrame({"sex": [1, 2], "total": [14000, 15500]}),
            method="linear",
            generate="cw",
        )
    return design.where(frame.age > 25)


@pytest.mark.parametrize("kind", KINDS)
def test_after_a_model(survey, agrees, kind):
    model = logistic(design_of(survey, kind), "poor", "i.sex##i.educ c.x##c.x i.country#c.age")
    posted = margins(model, "sex#educ", unconditional=kind != "ordinary")
    agrees(
        model,
        lincom(model, "2.sex + 2.educ#2.sex - 1.educ"),
        nlcom(model, "(peak: -x/(2*c.x#c.x)) (invlogit(_cons) * abs(x)^0.5)"),
        wald_test(model, "(2.educ = 3.educ) (x = 0.1)"),
        testparm(model, "i.sex#i.educ"),
        contrast(model, "sex##educ country#c.age _cons"),
        contrast(model, "ar.educ@sex g.educ rb(last).educ#h.sex", eform=True),
        margins(model, "educ", at={"x": [4, 8]}, over="country"),
        margins(model, dydx="*"),
        posted,
        contrast(posted, "r.sex"),
        wald_test(posted, "1.sex#1.educ = 2.sex#1.educ"),
        *([design_effects(model)] if kind != "ordinary" else []),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_after_means_and_tables(survey, agrees, kind):
    design = design_of(survey, kind)
    means, shares = mean(design, ["y", "x"], over=["sex", "country"]), proportion(design, "educ", over="sex")
    table, totals = tabulate(design, "sex", "educ", share="row", percent=True), total(design, "y", over="sex")
    agrees(
        lincom(means, "c.y@1.sex#AT.country - c.x@1.sex#AT.country"),
        contrast(means, "r.sex#r.country"),
        contrast(shares, "r.sex"),
        wald_test(shares, [f"{level}.educ@1.sex = {level}.educ@2.sex" for level in (1, 2, 3)]),
        nlcom(totals, "[y]1/[y]2"),
        lincom(ratio(design, "y", "x", over="sex"), "[_ratio_1]1 - [_ratio_1]2"),
        lincom(table, "p12 - p22"),
        variation(means),
        standard_deviations(means),
        risks(design, "sex", "poor", over="country"),
        *(
            design_effects(own, srssubpop=own is totals)
            for own in (means, table, totals)
            if kind != "ordinary"
        ),
    )


@pytest.mark.parametrize("kind", ["linearised", "jackknife", "calibrated", "imputed"])
def test_categorical_outcomes(survey, agrees, kind):
    design = design_of(survey, kind)
    several, ordered = mlogit(design, "educ", "y i.sex", base="last"), ologit(design, "educ", "y i.sex")
    agrees(
        several,
        ordered,
        wald_test(several, "[1=2]"),
        wald_test(several, "y"),
        lincom(ordered, "/cut2 - /cut1"),
        contrast(several, "r.sex"),
        *(margins(model, dydx="*", unconditional=True) for model in (several, ordered)),
        *(
            margins(model, "sex", predict="xb", outcome=1 if model is several else None)
            for model in (several, ordered)
        ),
    )


def test_kinds_of_margins(survey, agrees):
    design = design_of(survey, "linearised")
    counts, costs = (
        poisson(design, "poor", "c.y##i.sex", exposure="x"),
        glm(design, "y", "x i.educ", family="gamma"),
    )
    survey.loc[(survey.sex == 2) & (survey.educ == 1), "educ"] = 2
    empty = regress(design_of(survey, "linearised"), "y", "i.sex##i.educ x")
    years = logit(
        design_of(survey.assign(year=2000 + survey.age // 4), "linearised"), "poor", "c.year##c.year##c.year"
    )
    agrees(
        *(
            margins(model, dydx=name, kind=kind)
            for model, name in ((counts, "y"), (costs, "x"))
            for kind in ("eyex", "dyex")
        ),
        margins(counts, dydx="*", kind="eydx", atmeans=True),
        margins(counts, "sex", predict="ir", at={"y": "p25"}, over="country"),
        margins(costs, at=[{"x": 3}, {"educ": [1, 2], "x": "median"}, {"_factor": "base", "x": "max"}]),
        margins(costs, asbalanced=True, atmeans=True, subpop="poor"),
        margins(ologit(design, "educ", "y", link="probit"), dydx="y", kind="eydx", outcome=[1, 3]),
        margins(empty, "sex##educ"),
        contrast(empty, "r.sex@educ"),
        margins(years, dydx="year", at={"year": [2005, 2015]}),
        testparm(years, "c.year##c.year##c.year"),
    )
