"""Stata's options and add-ons around survey estimates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sharestat.dsl.stata.translate import translate_do_file
from sharestat.dsl.tools.check import check_source
from sharestat.engine.syntax.source import Source

SVYSET = "svyset psu [pw = w], strata(stratum)\n"
STANDARD = "generate band = 1 + (age > 40) + (age > 65)\ngenerate size = 10 * band\n"
DESIGNS = [SVYSET, "svyset psu [pw = w], strata(stratum) vce(jackknife)\n"]


@pytest.fixture
def counts(survey):
    rng = np.random.default_rng(5)
    return survey.assign(visits=rng.poisson(rng.gamma(2, survey.x / 8)))


def problems(text, name="test.do"):
    return [problem.cause for problem in check_source(Source(name, text))[0]]


def matrix(run, expression):
    return run(f"matrix M = {expression}").session.matrices["M"].values


def test_a_standardised_mean_is_the_weighted_sum_of_means(run, survey):
    run(SVYSET + STANDARD + "svy: mean y, stdize(band) stdweight(size)\nsvy: mean y, over(band)", survey)
    run("lincom (c.y@1.band + 2*c.y@2.band + 3*c.y@3.band)/6")
    for column in ("estimate", "se", "ci_low"):
        assert run.results[0].values[column] == pytest.approx(run.last.values[column])


def test_standard_weights_are_rescaled_where_a_group_lacks_a_level(run, survey):
    command = "svy: mean one, over(sex) stdize(band) stdweight(size)"
    run(SVYSET + STANDARD + f"generate one = 1\ndrop if sex == 1 & band == 3\n{command}", survey)
    assert run.last.values["estimate"] == pytest.approx([1, 1])
    assert "sex = 1" in run.last.notes[-1]
    assert run(command + " nostdrescale").last.values["estimate"] == pytest.approx([0.5, 1])


@pytest.mark.parametrize("design", DESIGNS)
def test_standardised_estimates_in_r(run, survey, agrees, design):
    run(design + STANDARD + "drop if sex == 1 & band == 3", survey)
    for command in ("ratio y/x,", "proportion educ poor, percent", "mean y x, nostdrescale"):
        run(f"svy, subpop(if x > 4): {command} over(sex) stdize(band) stdweight(size)")
    agrees(*run("lincom c.y@1.sex - c.y@2.sex").results)


def test_binomial_intervals_without_a_design_are_the_textbook_ones(run, survey):
    test = stats.binomtest(int(survey.poor.sum()), len(survey))
    for method in ("exact", "wilson"):
        found = run(f"proportion poor, citype({method})", survey).last.values
        assert (found["ci_low"][1], found["ci_high"][1]) == pytest.approx(test.proportion_ci(method=method))


def test_other_intervals_in_r(run, survey, agrees):
    run(SVYSET, survey)
    for method in ("normal", "wilson", "agresti", "exact", "jeffreys"):
        run(f"svy: proportion educ, over(sex) percent level(90) citype({method})")
    assert matrix(run, "e(b)").sum() == pytest.approx(2)
    agrees(*run("estat effects\nestat size\ntest 1.educ@1.sex = 1.educ@2.sex").results)


def test_factor_variables_in_means_totals_and_proportions(run, survey, agrees):
    run(SVYSET + "svy: proportion i.educ, over(sex)\nsvy: mean i.educ, over(sex)", survey)
    run("svy: proportion sex#educ\nsvy: mean i.sex#i.educ")
    for shares, means in zip(run.results[::2], run.results[1::2], strict=True):
        assert shares.joint.names == means.joint.names
        assert shares.values["se"] == pytest.approx(means.values["se"])
    run("svy: total y 2.educ i.sex#c.x\nlincom 1.sex#c.x + 2.sex#c.x")
    used = survey.dropna(subset=["y", "educ"])
    assert run.last.values["estimate"] == pytest.approx([used.w @ used.x])
    agrees(*run.results)


def test_a_name_alone_shows_the_estimates_again_on_their_own_sample(run, survey):
    run(SVYSET + "svy, subpop(if x > 6): tabulate sex educ, row se", survey)
    expected = run.last.values["se"]
    run("svy, subpop(if x > 6): tabulate sex educ\ndrop in 1/50\nsvy: tabulate, row se\nsvy, row")
    for result in run.results[-2:]:
        assert result.values["se"] == pytest.approx(expected)
    run("svy: mean y\nmean, level(90)")
    assert run.last.values["se"] == run.results[-2].values["se"]
    assert run.last.layout.level == 90
    assert "needs" in run.refusal("svy: tabulate, row")


def test_stored_results_of_tables_and_proportions(run, survey):
    run(SVYSET + "svy: tabulate sex educ, row percent", survey)
    cells = pd.crosstab(survey.sex, survey.educ, survey.w, aggfunc="sum", normalize=True)
    assert matrix(run, "e(Prop)") == pytest.approx(cells.to_numpy())
    assert matrix(run, "e(p_Pear)") == run.last.stats["p"]
    run("estpost svy: tabulate sex educ, row percent")
    rows = pd.crosstab(survey.sex, survey.educ, survey.w, aggfunc="sum", normalize="index", margins=True)
    assert matrix(run, "e(b)")[0] == pytest.approx([*100 * rows.to_numpy().T.ravel(), 100, 100, 100])
    run("svy: proportion poor, over(sex)")
    assert list(matrix(run, "e(_N)")[0]) == [*survey.groupby("sex").size()] * 2
    assert matrix(run, "e(_N_subp)")[0, :2] == pytest.approx(survey.groupby("sex").w.sum())
    assert matrix(run("estpost summarize x y"), "e(mean)")[0] == pytest.approx(survey[["x", "y"]].mean())


def test_rows_of_weight_zero_are_no_members_of_a_subpopulation(run, survey, agrees):
    survey.loc[(survey.stratum == 1) & (survey.sex == 1), "w"] = 0
    run(
        SVYSET + "svy: mean x\nsvy, subpop(if sex == 1): mean x\nsvy, subpop(if sex == 1): logit poor x",
        survey,
    )
    whole, part = (result.stats for result in run.results[:2])
    assert whole["n"] == len(survey)
    assert (part["strata"], part["n_subpop"]) == (5, ((survey.sex == 1) & (survey.w > 0)).sum())
    agrees(*run.results)


def test_a_total_calibrated_to_zero_validates(run, survey, agrees):
    Path("margins.csv").write_text("sex,of,total\n1,,7000\n2,,7000\n,z,0\n")
    run("generate z = x - 8\ncsplan, weight(w) strata(stratum) cluster(psu)", survey)
    run("calibrate sex c.z using margins.csv, method(linear) generate(cw)\ntotal z\nmean z\nratio z/x")
    agrees(*run.results[-3:])


@pytest.mark.parametrize("design", DESIGNS)
def test_further_models_and_their_checks_in_r(run, counts, agrees, design):
    run(design + "svy, subpop(if age > 25): nbreg visits i.educ y, exposure(age) irr", counts)
    run("margins educ\nmargins, dydx(y) predict(xb)\nnlcom exp(_b[/lnalpha])\npredict expected")
    run("svy, subpop(if age > 25): cloglog poor x i.educ\nestat gof\nsvy: regress y x i.educ\nestat vif")
    agrees(*run.results)


def test_checks_without_a_design_in_r(run, counts, agrees):
    run(
        "generate f = ssu\nnbreg visits x [fw = f]\nestat ic\nregress y x age [aw = w]\nestat ic\nvif", counts
    )
    agrees(*run("logit poor i.sex i.educ [fw = f]\nestat gof\nlogit poor x\nestat gof, group(6)").results)


def test_nbreg_recovers_its_dispersion(run, counts):
    found = run("generate lx = ln(x)\nnbreg visits lx", counts).last.values
    assert np.all(found["ci_low"] < [1, np.log(1 / 4), np.log(1 / 2)])
    assert np.all(found["ci_high"] > [1, np.log(1 / 4), np.log(1 / 2)])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("svy: mean y, stdize(band)", "go together"),
        ("svy: mean y, stdize(band) stdweight(x)", "constant in each level"),
        ("svy: mean y, stdize(band) stdweight(size) deff", "does not apply"),
        ("svy: mean y, stdize(band) stdweight(size)\nestat effects", "no design effects"),
        ("svy: proportion sex#c.x", "whole factors"),
        ("svy: nbreg poor x", "alpha is zero"),
        ("svy: regress y x\nestat gof", "follows logit"),
        ("logit poor x [pw = w]\nestat gof", "needs the design"),
        ("svy", "no estimates"),
        ("label language de", "de"),
        ('file write out "a"', "out"),
    ],
)
def test_refusals(run, survey, script, message):
    assert message in run.refusal(SVYSET + STANDARD + script, survey)


def test_display_options_change_no_number(run, survey):
    run(SVYSET + "svy: mean y, over(sex)\nsvy, noheader: mean y, over(sex) cformat(%9,1f) coeflegend", survey)
    assert run.last.values["se"] == pytest.approx(run.results[0].values["se"])
    assert "_b[c.y@2.sex]" in run.output
    assert f" {run.last.values['estimate'][0]:.1f} " in run.output


def test_add_ons(run, survey):
    run(
        SVYSET + "fre educ\nasdoc svy, subpop(poor): regress y x, nested save(a.doc) level(90) replace",
        survey,
    )
    frequencies, model = run.results
    assert frequencies.stats["n"] == len(survey)
    assert (model.layout.level, list(Path().iterdir())) == (90, [])
    run("regsave using a, ci addlabel(model, 1)\nregsave using a, append\nparmest, saving(b) level(90)")
    assert run("unique stratum psu").session.returned["unique"] == 36
    assert list(run("use a, clear").frame.coef) == pytest.approx([*model.values["estimate"]] * 2)
    assert list(run("use b, clear").frame.min90) == pytest.approx(model.values["ci_low"])


def test_check_looks_inside_commands_that_run_others():
    assert problems("xi: svy: heckman i.a*i.b\nasdoc mean x, nonsense replace\nxi: svy: logit y i.a|x") == [
        "heckman is not supported",
        "mean has no option nonsense",
    ]


def test_a_do_file_may_end_inside_a_comment(run):
    script = "display 1 + 1\n/* to do\ndisplay 40 + 2\n"
    run(script, suffix="do")
    assert "42" not in run.output
    assert "rest of the file is skipped" in " ".join(run.output.split())
    assert problems(script, "test.share") == ["this comment never ends"]
    assert not problems(translate_do_file(Source("test.do", script)), "test.share")


def test_text_files(run, monkeypatch):
    monkeypatch.setenv("TABLE", "out.tex")
    run('local to : env TABLE\nfile open f using `to\', write\nfile write f "{bf:a}" _tab %4.2f (1/3) _n')
    run('file close f\nfile open f using out.tex, write append\nfile write f "b"\nfile close _all')
    assert "already exists" in run.refusal("file open f using out.tex, write")
    assert Path("out.tex").read_text() == "{bf:a}\t0.33\nb"


def test_labels_in_two_languages_survive_saving(run, survey):
    run('label define en 1 "Male"\nlabel values sex en\nlabel variable sex "Sex"', survey)
    run('label language de, new\nlabel define de 1 "Mann"\nlabel values sex de\nsave both\nuse both, clear')
    for language, label, value in (("default", "Sex", "Male"), ("de", "", "Mann")):
        meta = run(f"label language {language}").session.data["sex"].meta
        assert (meta.label, meta.value_labels[1]) == (label, value)


def test_on_imputed_data(run, survey, agrees):
    stacked = pd.concat(
        [survey.assign(m=m, id=range(len(survey)), x=survey.x + m * survey.poor) for m in (1, 2)]
    )
    run(
        STANDARD + "mi declare, imputation(m) id(id)\ncsplan, weight(w) strata(stratum) cluster(psu)", stacked
    )
    run("mean x, stdize(band) stdweight(size)\nproportion educ, citype(wilson)\nmean x i.educ, over(sex)")
    assert list(matrix(run, "e(_N)")[0, :2]) == [*survey.dropna(subset="educ").groupby("sex").size()]
    agrees(*run("lincom 2.educ@1.sex - 2.educ@2.sex").results)


def test_spellings_from_public_scripts(run, survey):
    run(SVYSET + "svy, over(sex): mean y\nsvy: mean y, over(sex)\ntabstat x, statistics(min, max)", survey)
    run("svy: logit poor x, difficult tolerance(1e-9) nrtolerance(1e-9)\nsvy: logit poor x\ntabmiss")
    for first, second in (run.results[:2], run.results[3:]):
        assert first.values["se"] == pytest.approx(second.values["se"])
    assert run.results[2].values["max"] == survey.x.max()
    assert "_aeduc_1" in run("xi i.educ, prefix(_a) noomit").session.data
