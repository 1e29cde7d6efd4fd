"""Quantiles against svyquantile, and poverty indicators against laeken."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, Stage
from sharestat.engine.describe.distribution import RULES
from sharestat.engine.design.conventions import SPSS, STATA
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.poverty import poverty
from sharestat.engine.estimate.quantiles import quantile
from sharestat.validation.rsession import RSession

CLUSTERED = {"weight": "w", "strata": "stratum", "cluster": "psu"}


@pytest.fixture
def incomes(survey):
    survey["income"] = np.round(np.exp(7 + survey.y / 9), -1)
    survey.loc[5:9, "w"] = 0
    survey.loc[5:6, "income"] = [-1e6, 1e9]
    return survey


def both(design):
    return [
        quantile(design, ["income", "age"], p=[0.1, 0.5, 0.9], over="country", deff=True),
        poverty(design, "income"),
        poverty(design.where(design.data.numeric("age") > 25), "income", by="country", over="educ", level=90),
    ]


@pytest.mark.parametrize(
    "options", [{}, CLUSTERED, {**CLUSTERED, "fpc": "psus", "stages": [Stage(cluster="ssu")]}]
)
def test_linearised(incomes, agrees, options):
    agrees(*both(Design(incomes, **options)))


@pytest.mark.parametrize(("method", "reps"), [("jackknife", None), ("brr", None), ("bootstrap", 12)])
def test_replicated(incomes, agrees, method, reps):
    agrees(*both(replicate(Design(incomes, **CLUSTERED), method, reps=reps)))


@pytest.mark.parametrize("conventions", [STATA, SPSS])
def test_other_conventions(incomes, agrees, conventions):
    design = Design(incomes, **CLUSTERED)
    agrees(*both(Design.of(design.data, design.plan, conventions)))


@pytest.mark.parametrize("rule", RULES)
def test_rules_at_exact_ties(incomes, agrees, rule):
    design = Design(incomes.dropna().head(400).assign(w=0.1), **CLUSTERED)
    agrees(
        quantile(design, ["x", "educ"], p=[0, 0.01, 0.25, 0.5, 0.995, 1], rule=rule),
        poverty(design, "x", rule=rule, percent=70),
    )


def test_a_fixed_line_and_chosen_indicators(incomes, agrees):
    design = Design(incomes, **CLUSTERED)
    agrees(
        poverty(design, "income", line=15000, over="sex"),
        poverty(design, "income", by="country", over="sex", indicators=["gap"]),
        poverty(design, "income", by="country", over="sex", indicators="threshold"),
    )


@pytest.mark.parametrize("method", [None, "jackknife", "bootstrap"])
def test_degenerate_groups(incomes, agrees, method):
    incomes["group"] = np.minimum(incomes.index // 20, 6)
    incomes.loc[incomes.group == 1, "income"] = np.nan
    incomes.loc[incomes.group == 2, "income"] = 30000
    incomes.loc[incomes.group == 3, "income"] *= -1
    incomes.loc[incomes.group == 4, ["stratum", "psu"]] = 1
    incomes.loc[101:119, "income"] = np.nan
    design = Design(incomes, **CLUSTERED)
    design = replicate(design, method, reps=10 if method == "bootstrap" else None) if method else design
    agrees(
        quantile(design, "income", p=[0.05, 0.5], over="group"),
        poverty(design, "income", over="group"),
        poverty(design, "income", by="group"),
    )


@pytest.mark.r
def test_laekens_data_with_the_packages_own_rules():
    r = RSession()
    r.run("data(eusilc, package = 'laeken', envir = environment()); NULL")
    frame = pd.DataFrame(r.run("lapply(eusilc[c('db030', 'db040', 'rb050', 'eqIncome')], as.double)"))
    design = Design(frame, weight="rb050", strata="db040", cluster="db030")
    table = poverty(design, "eqIncome", over="db040").table
    for term, function in {"rate": "arpr", "gap": "rmpg", "s80s20": "qsr", "gini": "gini"}.items():
        theirs = r.run(
            f"laeken::{function}('eqIncome', 'rb050', breakdown = 'db040', data = eusilc)"
            "$valueByStratum$value"
        )
        np.testing.assert_allclose(table.estimate[table.term == term], theirs, rtol=1e-10)
    theirs = r.run(
        "svyquantile(~eqIncome, svydesign(~db030, strata = ~db040, weights = ~rb050, data = eusilc),"
        " c(.1, .5, .9), qrule = 'school')[[1]]"
    )
    ours = quantile(design, "eqIncome", p=[0.1, 0.5, 0.9]).table[["estimate", "ci_low", "ci_high", "se"]]
    np.testing.assert_allclose(ours.to_numpy().T.ravel(), np.ravel(theirs, order="F"), rtol=1e-10)
