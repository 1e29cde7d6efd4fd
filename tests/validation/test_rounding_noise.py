"""A variance that is zero but for rounding is zero, here and in R; a small one is kept, and compared."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, mean, total
from sharestat.engine.design.variance import noise
from sharestat.engine.result.rubin import combine
from sharestat.engine.weights.calibration.calibrate import calibrate

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
MARGINS = "country,sex,of,total\nAT,1,,5000\nAT,2,,6000\nBE,1,,9000\nBE,2,,8000\nAT,,gap,0\nBE,,gap,0\n"


@pytest.fixture
def calibrated(run, survey, tmp_path):
    (tmp_path / "m.csv").write_text(MARGINS)
    data = survey.assign(gap=survey.x - 8, female=survey.sex - 1.0, be=(survey.country == "BE") * 1.0)
    return run(PLAN + "calibrate sex c.gap using m.csv, by(country) method(raking) generate(cw)", data)


@pytest.mark.parametrize("replicates", ["", "replicate jackknife"])
def test_what_calibration_fixes_has_no_variance_and_no_test(calibrated, agrees, replicates):
    run = calibrated(replicates)
    target = run("total gap, over(country)").last
    for column in ("estimate", "se", "ci_low", "ci_high"):
        assert target.values[column].tolist() == [0, 0]
    table = run("tabulate country sex, count deff").last
    assert not table.values["se"].any() and not table.values["deff"].any()
    assert np.isnan([table.stats["F"], table.stats["p"]]).all()
    assert "calibration" in table.notes[-1] and "too few" not in table.notes[-1]
    assert np.isnan(run("tabulate country sex, wald").last.stats["F"])
    difference = run("mean female, over(be)\nlincom _b[c.female@1.be] - _b[c.female@0.be]").last
    assert difference.values["estimate"] == pytest.approx(8 / 17 - 6 / 11)
    assert difference.values["se"] == 0 and np.isnan([difference.values["t"], difference.values["p"]]).all()
    assert np.isnan(run("test _b[c.female@1.be] = _b[c.female@0.be]").last.stats["F"])
    model = run("estat effects\nregress female be").last
    assert not model.values["se"].any() and np.isnan(model.stats["F"])
    assert (run("mean y, over(sex)").last.values["se"] > 0.1).all()
    agrees(*run.results)


def test_nearly_collinear_margins_are_fixed_too(run, survey, agrees, tmp_path):
    data = survey.assign(born=2020 - survey.age, square=(2020.0 - survey.age) ** 2)
    born, square = (float(np.average(data[name], weights=data.w)) * 30_000 for name in ("born", "square"))
    (tmp_path / "m.csv").write_text(f"sex,of,total\n1,,14000\n2,,16000\n,born,{born}\n,square,{square}\n")
    run(PLAN + "calibrate sex c.born c.square using m.csv, method(raking) generate(cw)", data)
    run("total born square\nmean born square\ntabulate sex, count")
    assert not any(result.values["se"].any() for result in run.results[1:])
    assert run("mean y").last.values["se"] > 0.1
    agrees(*run.results)


def test_what_strata_or_a_census_fix(run, survey, agrees):
    data = survey.assign(w=survey.stratum * 1.1, low=(survey.stratum < 3) * 1.0, one=1, size=len(survey))
    run("csplan, weight(w) strata(stratum)\ntabulate stratum low\nregress low\nmean low, deff", data)
    run("csplan, weight(one) fpc(size)\ntabulate stratum sex\nregress y x")
    for result in run.results:
        assert not result.values["se"].any() and np.isnan(result.stats.get("F", np.nan))
        assert any("A standard error of zero" in note for note in result.notes)
    assert "every PSU of the population" in " ".join(run.last.notes)
    agrees(*run.results)


def test_a_balanced_panel_fixes_what_does_not_change(run, survey, agrees):
    panel = pd.concat(
        [survey[:150].assign(id=range(150), wave=wave) for wave in (1, 2, 3)], ignore_index=True
    )
    run("csplan, weight(w) cluster(id)", panel.assign(time=(panel.wave - 2) / 10))
    table = run("tabulate wave sex").last
    assert table.stats["chi2"] == 0 and np.isnan(table.stats["F"])
    assert np.isnan(run("tabulate wave sex, wald").last.stats["F"])
    model = run("regress age wave").last
    assert model.values["estimate"][0] == model.values["se"][0] == 0 < model.values["se"][1]
    centred = run("mean time").last
    assert centred.values["estimate"] == centred.values["se"] == 0
    agrees(*run.results)


def test_spss_has_no_design_effect_for_a_grand_total_and_a_cv_that_is_a_ratio(run, survey, agrees):
    totals = run(PLAN.strip() + " conventions(spss)\ntabulate educ, count deff", survey).last.totals
    assert totals.values["se"] > 0 and np.isnan(totals.values["deff"]).all()
    run("tabulate educ, percent cv\nhotdeck y, add(2) seed(1)\ntabulate educ, percent cv")
    for table in run.results[1:]:
        assert table.values["cv"] == pytest.approx(table.values["se"] / table.values["estimate"])
    agrees(*run.results)


@pytest.fixture
def level(survey):
    """Values with a spread of 1 in PSUs of one size, so that adding a constant changes no variance."""
    rows = np.arange(len(survey))
    y = np.round(np.random.default_rng(1).normal(size=len(rows)) * 64) / 64
    return survey.assign(stratum=rows % 3, psu=rows % 60, small=y, large=y + 2.0**34)


def test_a_small_standard_error_beside_a_large_estimate_is_kept_and_compared(level, agrees):
    from sharestat.validation.harness import validate

    design = Design(level, strata="stratum", cluster="psu")
    for estimator in (mean, total):
        small, large = (estimator(design, name, deff=True) for name in ("small", "large"))
        for column in ("se", "deff"):
            assert large.values[column] == pytest.approx(small.values[column], rel=1e-4)
        agrees(large)
        for factor in (0, 1.01):
            wrong = replace(large, values={**large.values, "se": large.values["se"] * factor})
            assert validate(wrong).verdict == "differs"


def test_calibration_does_not_take_it_for_noise(level):
    margins = pd.DataFrame({"sex": [1, 2], "total": [9000.0, 9500.0]})
    design = calibrate(Design(level, weight="w", cluster="psu"), "sex", margins, method="raking")
    for estimator in (mean, total):
        small, large = (estimator(design, name, over="sex") for name in ("small", "large"))
        assert large.values["se"] == pytest.approx(small.values["se"], rel=1e-3)


def test_nor_does_pooling():
    estimates, variances = np.array([[0.0], [1 / 16], [1 / 8]]), np.full((3, 1), 0.002)
    small, large = (combine(estimates + shift, variances, 50) for shift in (0, 2.0**34))
    assert [*large.variance, *large.df] == pytest.approx([*small.variance, *small.df])


def test_ordinary_estimates_need_no_further_pass(calibrated, monkeypatch):
    monkeypatch.setattr(noise, "_squares", lambda *_: pytest.fail("the rows were read again"))
    run = calibrated(
        "mean y x, over(educ)\ntabulate educ poor\ntotal y\n" + PLAN + "tabulate stratum country"
    )
    assert run.last.values["se"].max() > 0


def test_least_squares_fits_an_outcome_whose_coefficients_are_all_zero(run, survey, agrees):
    first = run(PLAN + "regress y x age", survey).last
    again = run("predict r, residuals\nregress r x age").last
    assert again.values["estimate"] == pytest.approx(0, abs=1e-12)
    assert again.values["se"] == pytest.approx(first.values["se"])
    alone = run("regress r\negen z = std(x)\nunweighted: regress z").last
    assert alone.values["se"] == pytest.approx(len(survey) ** -0.5)
    agrees(*run.results)


@pytest.mark.r
@pytest.mark.parametrize("method", ["linear", "raking"])
def test_a_centred_single_psu_after_calibration_never_differs(run, survey, tmp_path, method):
    from sharestat.validation.harness import Validation

    survey.loc[survey.stratum == 2, "psu"] = 1
    (tmp_path / "m.csv").write_text("sex,of,total\n1,,11000\n2,,19000\n,x,270000\n")
    run(
        PLAN.strip() + f" singleunit(centered)\ncalibrate sex c.x using m.csv, method({method}) generate(cw)",
        survey,
    )
    verdicts = {v.verdict for v in Validation(run("total y\nmean y\nregress y age").results[-3:]).verdicts()}
    assert verdicts == {"agrees"} or (method == "raking" and verdicts == {"unchecked"})
