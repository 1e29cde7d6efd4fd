"""Every weighting step against R, which computes the weights itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, Stage, mean, tabulate, total
from sharestat.engine.weights.calibration import fitting
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.calibration.declared import declare_calibration
from sharestat.engine.weights.diagnostics import margin_check, weight_summary
from sharestat.engine.weights.nonresponse import nonresponse
from sharestat.engine.weights.report import weighting_report
from sharestat.engine.weights.trim import trim
from sharestat.validation import validate
from sharestat.validation.rscript import RScript
from sharestat.validation.rsession import RSession
from sharestat.validation.translations import weights as translation

TERMS = "sex#educ stratum c.x"


@pytest.fixture
def frame(survey):
    survey["home"] = (
        survey.groupby(["stratum", "psu"]).cumcount() // 3 + 100 * survey.psu + 1000 * survey.stratum
    )
    survey["w"] = survey.groupby("home").w.transform("first")
    survey.loc[survey.home == 1100, "w"] = 0
    survey.loc[survey.home == 4200, "w"] = np.nan
    survey["answered"] = (np.random.default_rng(5).random(len(survey)) < 1 - survey.age / 200) * 1.0
    return survey


@pytest.fixture
def margins(frame):
    known = frame.dropna(subset="educ").query("age >= 25")
    known = known.assign(total=known.w * np.exp(0.02 * known.x + 0.1 * known.educ - 0.1 * known.sex))
    parts = [known.groupby(["country", *term]).total.sum() for term in (["sex", "educ"], ["stratum"])]
    amounts = (
        (known.total * known.x).groupby(known.country).sum().rename("total").reset_index().assign(of="x")
    )
    return pd.concat([*(part.reset_index() for part in parts), amounts], ignore_index=True)


def design_of(frame):
    return Design(
        frame, weight="w", strata="stratum", cluster="psu", fpc="psus", stages=[Stage(cluster="home")]
    )


def calibrated(frame, margins, design=None, **options):
    return calibrate(
        (design or design_of(frame)).where(frame.age >= 25), TERMS, margins, by="country", **options
    )


def estimates(design):
    design = Design.of(design.data, design.plan)
    old = design.where(design.data["age"].values > 60)
    return mean(design, "y", over="country"), total(old, "y", over="sex"), tabulate(old, "sex", "poor")


@pytest.mark.parametrize("household", [None, "home"])
@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (0.5, 2.5)},
        {"lower": (0.2, 0.8, 0.9, 0.95), "upper": (1.15, 1.3, 2), "scale": True},
        {"method": "truncated", "lower": (0.5, 0.9), "upper": (1.4, 1.6, 2)},
        {"method": "linear"},
        {"method": "raking", "limits": (15, 110)},
        {"method": "hellinger", "merge": 35},
        {"method": "entropy"},
    ],
    ids=lambda options: "-".join(map(str, [options.get("method", "logit"), *options])),
)
def test_weights_and_standard_errors(frame, margins, agrees, options, household):
    design = calibrated(frame, margins, household=household, **options)
    agrees(weighting_report(design), *estimates(design))


def test_the_standard_grid_and_all_members(frame, margins, agrees):
    design = calibrated(frame, margins, household="home", all_members=True)
    agrees(weighting_report(design), *estimates(design), margin_check(design))


def test_zero_targets_rounding_and_a_term_left_out(frame, margins, agrees):
    margins = margins[~((margins.country == "BE") & margins.stratum.notna())].copy()
    margins.loc[(margins.country == "BE") & (margins.sex == 1) & (margins.educ == 1), "total"] = 0
    margins.loc[(margins.country == "BE") & (margins.of == "x"), "total"] *= 0.85
    design = calibrated(frame, margins.assign(total=margins.total.round()), method="raking", partial=True)
    agrees(weighting_report(design), *estimates(design), margin_check(design))


@pytest.mark.parametrize(
    "options",
    [
        {"predictors": "sex"},
        {"predictors": "sex c.age"},
        {"predictors": "sex c.age", "classes": 4, "unweighted": True},
    ],
)
def test_a_chain_of_steps(frame, margins, agrees, options):
    adjusted = nonresponse(design_of(frame), "answered", by="country", **options)
    first = calibrated(frame, margins, adjusted, bounds=(0.3, 3))
    kept = trim(first, upper=95, lower=5, unit="percentile", margins=True, generate="kept")
    second = calibrate(
        kept, "poor", pd.DataFrame({"poor": [0, 1], "total": [17000, 11000]}), generate="again"
    )
    last = trim(second, upper=1.8, unit="median", by="sex")
    checks = weight_summary(last, by="country"), margin_check(kept), margin_check(last, "sex c.y", before="w")
    agrees(
        *map(weighting_report, (adjusted, first, kept, second, last)),
        *estimates(second),
        *estimates(last),
        *checks,
    )


@pytest.mark.parametrize("household", [None, "home"])
def test_declared_calibrations(frame, margins, agrees, household):
    data = calibrated(frame, margins, household=household, method="raking").data
    options = {"by": "country", "household": household}
    plain = Design(data, weight="calibrated", strata="stratum", cluster="psu")
    known = declare_calibration(design_of(data), TERMS, weight="calibrated", **options)
    agrees(*estimates(known), *estimates(declare_calibration(plain, TERMS, **options)))


@pytest.mark.parametrize(
    "steps",
    [
        "calibrate sex#educ c.x using m.csv, by(country) g(cw) house(home) low(0 .8) up(1.3 9) scale",
        "nonresponse answered sex c.age, classes(3) generate(nw)\ntrim, upper(2) unit(mean) generate(tw)",
        "generate cw = w * (1 + x / 20)\ncsplan calibrated sex c.x, weight(cw) by(country)",
    ],
    ids=["calibrate", "nonresponse", "declared"],
)
def test_replicates_repeat_the_steps(frame, margins, run, agrees, steps):
    margins.to_csv("m.csv", index=False)
    run(
        f"csplan, weight(w) strata(country) cluster(psu)\n{steps}\nreplicate jackknife\nmean y, over(sex)",
        frame,
    )
    agrees(run.last)


def test_rows_sorted_and_dropped_afterwards(frame, margins, agrees):
    design = calibrated(frame, margins, nonresponse(design_of(frame), "answered", "sex"), method="raking")
    rows = np.flatnonzero((frame.country == "BE") & (frame.answered == 1))[::-1]
    agrees(*estimates(Design.of(design.data.take(rows), design.plan)))


@pytest.mark.r
@pytest.mark.parametrize("household", [None, "home"])
@pytest.mark.parametrize("method", ["logit", "linear", "raking"])
def test_plain_survey_calibrate_on_sums_gives_the_same_standard_error(frame, method, household):
    """None of the R code that validate uses takes part here."""
    frame = frame.query("w > 0").assign(unit=lambda f: f[household] if household else f.index)
    margins = pd.DataFrame({"sex": [1, 2, None], "of": ["", "", "x"], "total": [17000, 19000, 300000]})
    design = Design(frame, weight="w", strata="stratum", cluster="psu")
    options = {"method": method, "household": household, "bounds": (0.5, 2) if method == "logit" else None}
    result = total(calibrate(design, "sex c.x", margins, **options), "age")

    units = frame.assign(men=frame.sex == 1, women=frame.sex == 2).groupby(["unit", "stratum", "psu", "w"])
    sums, script = Design(units[["men", "women", "x", "age"]].sum().reset_index()).data, RScript()
    columns = script.frame(sums, sums.names)
    theirs = RSession(script).run(
        f"units <- {columns}\n"
        "d <- svydesign(~v_psu, strata = ~v_stratum, weights = ~v_w, nest = TRUE, data = units)\n"
        f"d <- calibrate(d, ~0 + v_men + v_women + v_x, c(17000, 19000, 300000), calfun = '{method}',"
        f" bounds = {'c(0.5, 2)' if method == 'logit' else 'c(-Inf, Inf)'}, epsilon = 1e-12)\n"
        "m <- svytotal(~v_age, d); c(coef(m), SE(m))"
    )
    assert [result.values["estimate"][0], result.values["se"][0]] == pytest.approx(theirs.tolist(), rel=1e-9)


@pytest.mark.r
def test_one_wrong_weight_differs(frame, margins):
    report = weighting_report(calibrated(frame, margins, bounds=(0.5, 2.5)))
    weights = report.per_row["weight"].copy()
    weights[np.nanargmax(weights)] *= 1.0001
    verdict = validate(replace(report, per_row={"weight": weights}))
    assert verdict.verdict == "differs" and "weight of row" in verdict.differences[0]
    assert "sampling::calib gives the same weights as survey in 2 of 2" in verdict.notes[0]


@pytest.mark.r
def test_a_faulty_solver_differs_in_later_estimates_too(frame, margins, monkeypatch):
    solve = fitting.Solver.solve
    monkeypatch.setattr(fitting.Solver, "solve", lambda *args: (solve(*args)[0] ** 1.01, solve(*args)[1]))
    design = calibrated(frame, margins, bounds=(0.5, 2.5))
    assert [validate(result).verdict for result in (weighting_report(design), mean(design, "y"))] == [
        "differs"
    ] * 2


@pytest.mark.r
def test_what_r_does_not_redo_is_unchecked(frame, margins, monkeypatch):
    design = calibrated(frame, margins)
    changed = design.with_data(design.data.assign({"calibrated": design.data["calibrated"].values / 2}))
    assert "was changed after it was made" in validate(mean(changed, "y")).unchecked[0]
    monkeypatch.setattr(translation, "GRID_BUDGET", 0)
    verdict = validate(weighting_report(design))
    assert verdict.verdict == "unchecked" and "choice of bounds as given" in verdict.unchecked[0]
    assert "weight" in verdict.compared
