"""hotdeck, impute and the mi commands."""

from pathlib import Path

import numpy as np
import pytest

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read
from sharestat.engine.surveys.examples import synthetic

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
IMPUTE = "impute (pmm) y (ologit) educ = x i.sex, add(3) iterations(4)\n"
STATA = """
mi set mlong
mi register imputed y educ
mi svyset psu [pweight=w], strata(stratum)
mi impute chained (regress) y (mlogit, augment) educ = x i.sex, add(3) rseed(4) dots
"""
ROOT = Path(__file__).parents[4]


def test_share_s_three_stages(run):
    script = (ROOT / "scripts/examples/share_imputation.share").read_text()
    run(script.replace("iterations(15)", "iterations(3)").replace("add(5)", "add(2)"))
    out = run.frame
    truth = synthetic("share_truth").to_pandas().set_index("mergeid").loc[out.mergeid].reset_index()
    assert out[["thinc", "hh017e", "hnetw", "co002e"]].notna().all().all()
    assert np.allclose(out.hnetw, out.ho024e + out.as003e)
    own, unit = out.ep078e + out.ep205e, out.coupleid.mask(out.coupleid == "", out.mergeid)
    assert np.allclose(
        out.thinc[out.htype < 3], own.groupby([out.implicat, unit]).transform("sum")[out.htype < 3]
    )
    assert (out.thinc >= own)[out.htype == 3].all() and set(out.thinc_f[out.htype == 3]) == {13}
    assert (out.groupby(["implicat", "hhid"])[["ho024e", "co002e", "hh017e"]].nunique() == 1).all().all()
    assert (out.groupby([out.implicat, unit]).as003e.nunique() == 1).all()
    for name in ("ep078e", "ep205e", "ho024e", "as003e", "co002e", "hh017e", "thinc"):
        assert (out[name] == truth[name])[out[f"{name}_f"] <= 3].all()
        each = truth[name].groupby(out.country)
        errors = out[name].groupby(out.country).mean() - each.mean()
        assert (errors.abs() < 3 * each.std() / np.sqrt(each.size() / 4)).all()  # of households, not rows
    released = read("gv_imputations.dta")
    assert list(released.columns[:2]) == ["mergeid", "implicat"]
    assert ((released.br006_ == -99) == (released.br002_ == 5)).all()


def test_a_script_that_imputes_validates(run, survey, agrees):
    run(PLAN + IMPUTE + "mean y, over(educ)\nmi convergence\nquantile y, p(.25 .5)\npoverty y", survey)
    run("regress y i.educ x\nlogistic poor y i.sex\nologit educ y, or\nunweighted: logit poor y")
    run("tabulate educ sex, row\nmi estimate, level(90) imputations(1 3): total y")
    assert [len(result.imputations) for result in run.results] == [3, 0, 3, 3, 3, 3, 3, 3, 3, 2]
    agrees(*run.results)


def test_stata_s_layer(run, survey, agrees):
    run(STATA + "mi passive: generate z = 2 * y\nmi estimate: svy: mean y z", survey)
    assert run.frame._mi_m.tolist() == np.repeat([0, 1, 2, 3], 600).tolist()
    assert run.frame.y[:600].equals(survey.y) and run.frame.y[600:].notna().all()
    assert run.last.stats["n"] == 600 and run.last.stats["strata"] == 6
    run("mi estimate, or: svy: logit poor y i.educ\nmi estimate: regress y x i.educ")
    agrees(*run.results)
    run("mi xeq 0 2: count if missing(y)")
    assert [result.within for result in run.results[-2:]] == [{"_mi_m": 0}, {"_mi_m": 2}]
    earlier = run.frame.y
    run("mi impute pmm y x, add(1) knn(3)")
    assert run.frame.y[:2400].equals(earlier) and set(run.frame.y[2400:]) <= set(survey.y.dropna())
    run("mi impute regress y x, replace")
    assert (run.frame.y[:2400] != earlier)[600:].sum() == 3 * survey.y.isna().sum()
    run("mi extract 0, clear")
    assert run.frame.y.equals(survey.y) and run.session.imputations is None


def test_data_steps_work_within_each_imputation(run, survey):
    run(IMPUTE + "egen top = max(y)\ngenerate row = _n", survey)
    assert (run.frame.row == run.frame.mi_id).all()
    assert (run.frame.top == run.frame.groupby("implicat").y.transform("max")).all()


def test_a_calibration_follows_the_stacking(run):
    run("sysuse share\nrecode age (50/59=50) (60/69=60) (70/79=70) (80/max=80) (else=.), generate(agegrp)")
    run("csplan, weight(dw) strata(stratum) cluster(psu)")
    run("calibrate sex#agegrp nuts1 using sysuse:share_margins, by(country) method(linear) generate(cw)")
    run("mean bmi\nreplace lifesat = . if lifesat < 0\nhotdeck lifesat, classes(sex)\nmean bmi")
    before, after = run.results[-2:]
    assert after.values["se"] == pytest.approx(before.values["se"])
    assert after.stats == pytest.approx(before.stats)


def test_a_seed_repeats_the_imputations(run, survey):
    frames = [run(f"set seed {seed}\n{IMPUTE}", survey).frame for seed in (1, 1, 2)]
    assert frames[0].equals(frames[1]) and not frames[0].equals(frames[2])


def test_expressions_reach_worker_processes(run, survey):
    script = (
        "scalar gap = 9\nimpute (pmm) educ (regress if educ > 1, lower(gap * educ)) y = x, seed(1) iter(2)"
    )
    frames = [run(f"{script} workers({workers})", survey).frame for workers in (1, 2)]
    assert frames[0].equals(frames[1])
    drawn = frames[0].query("y_f > 3")
    assert len(drawn) and (drawn.y >= 9 * drawn.educ).all() and (drawn.educ > 1).all()


@pytest.mark.parametrize("suffix", ["dta", "sav", "csv", "parquet"])
def test_saved_imputations_come_back_declared(run, survey, suffix):
    run(f"{IMPUTE}mean y\nsave out.{suffix}\nuse out.{suffix}, clear\nmean y", survey)
    assert run.last.stats["n"] == 600
    assert run.last.values["se"] == pytest.approx(run.results[0].values["se"])


def test_undeclared_imputations_get_a_warning(run, survey):
    run("mean x", survey.assign(implicat=np.arange(600) % 5 + 1))
    assert "mi declare, imputation(implicat)" in " ".join(run.output.split())


@pytest.mark.parametrize("style", ["wide", "mlong"])
def test_stata_s_other_styles_are_read(run, style):
    from dataclasses import replace

    from sharestat.dsl.runtime.stored_imputations import restore

    columns = {
        "wide": {"y": [1, np.nan], "_1_y": [1, 5], "_2_y": [1, 7]},
        "mlong": {"y": [1, np.nan, 5, 7], "_mi_m": [0, 0, 1, 2], "_mi_id": [1, 2, 2, 2]},
    }[style]
    run.session.load(
        replace(Dataset.of(columns), characteristics={"_dta[_mi_style]": style, "_dta[_mi_M]": "2"})
    )
    restore(run.session)
    assert run("mean y").last.values["estimate"][0] == 3.5


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("impute y = x, add(5)", "a model in parentheses comes first"),
        ("impute (pmm) = x", "followed by no variable"),
        ("impute (pmn) y = x", "Did you mean pmm"),
        ("impute (logit) educ = x", "3 different values"),
        ("impute (logit, log) poor = x", "log does not apply to logit"),
        ("impute (pmm) y (regress) y", "more than one model"),
        ("impute (pmm) country = x", "holds text"),
        ("impute (regress, log) poor = x", "no logarithm"),
        ("impute (regress, lower(5) upper(4)) y = x", "lower bound is above"),
        ("impute (regress, lower(educ)) y (pmm, upper(y)) educ", "depend on themselves"),
        ("impute (regress, brackets) y = x", "need yub"),
        ("impute (regress, lower(educ[1])) y (pmm) educ", "cannot be used together"),
        ("impute (regress) y = partner_x", "who the partners are"),
        ("impute (regress) y = partner_x, couple(psu)", "two rows at most"),
        ("impute (regress) y = x if age > 200", "no rows are left"),
        ("impute (regress) y = x, add(0)", "cannot add 0"),
        ("impute (regress) y = x, iterations(5) burnin(5)", "does not fit"),
        ("impute (regress) y = x, mindonors(1000)", "too few donors"),
        ("impute (regress) y = l.x", "cannot be a predictor"),
        (PLAN + "hotdeck w", "belongs to the design"),
        ("generate y_f = 1\nhotdeck y", "y_f already exists"),
        ("generate implicat = 1\nhotdeck y", "mi declare"),
        ("hotdeck y\nhotdeck educ, add(7)", "already hold 5"),
        ("hotdeck y, id(sex)", "identifies a row"),
        ("mi declare, imputation(sex) id(age)", "occurs"),
        ("mi declare, imputation(y) id(age)", "not a whole number"),
        ("mi estimate: mean y", "hold no imputations"),
        ("hotdeck y\nmi estimate: summarize y", "no estimates to pool"),
        ("hotdeck y\nmi extract 0", "no imputation 0"),
        ("hotdeck y\nmi convergence", "no chains"),
        ("mi register imputed y", "not mi set"),
        ("mi set wide\nmi impute regress y x, add(2)", "not registered"),
        ("mi set wide\nmi register imputed y educ\nmi impute monotone (pmm) y educ, add(2)", "not monotone"),
    ],
)
def test_refusals(run, survey, script, words):
    assert words in run.refusal(script, survey)


def test_rows_found_ineligible_stay_so_in_later_commands(run):
    run("sysuse share_income\nhotdeck smokes (cigs, eligible(smokes == 1))")
    earlier = run.frame.cigs
    run("hotdeck cigs\nimpute (pmm) cigs = age\nimpute (pmm) food = cigs")
    assert run.frame.cigs.equals(earlier) and run.frame.food.notna().all()


@pytest.mark.parametrize(("model", "name"), [("regress", "y"), ("logit", "d")])
def test_weights_enter_the_fit(run, model, name):
    rng, heavy = np.random.default_rng(1), np.arange(3000) % 2
    d = np.where(np.arange(3000) < 1000, np.nan, heavy)
    data = {"w": 1 + 3.0 * heavy, "d": d, "y": d + rng.normal(0, 0.1, 3000)}
    run(f"mi set wide\nmi register imputed {name}\nmi impute {model} {name} [pweight=w], add(3)", data, "do")
    assert run.frame.query("_mi_m > 0 and _mi_id <= 1000")[name].mean() == pytest.approx(0.8, abs=0.04)


def test_mvn_keeps_the_covariances(run):
    rng, covariance = np.random.default_rng(2), [[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]]
    values = rng.multivariate_normal([0, 0, 0], covariance, 4000)
    values[:, :2][rng.random((4000, 2)) < 0.3] = np.nan
    script = "mi set wide\nmi register imputed a b\nmi impute mvn a b = c, add(1) burnin(10)"
    frame = run(script, dict(zip("abc", values.T, strict=True)), "do").frame.query("_mi_m == 1")
    assert frame[["a", "b", "c"]].cov().to_numpy() == pytest.approx(np.array(covariance), abs=0.07)
