"""csplan's replicates, replicate, quantile, poverty, silcdesign, arope and compare in scripts."""

import numpy as np
import pytest

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
SILC = (
    'sysuse silc\nkeep if inlist(country, "BE", "IT")\ncsplan, weight(weight) strata(stratum) cluster(psu)\n'
)


def errors(run):
    return [result.values["se"][0] for result in run.results]


def test_replicates_survive_sorting_writing_and_plan_files(run, survey):
    run(
        PLAN + "replicate bootstrap, reps(20) generate(rw) saving(rw.json)\nmean y\ncsplan save built.json\n"
        "sort age\nmean y\ncsplan using rw.json\nmean y\ncsplan using built.json\nmean y\n"
        "csplan, weight(w) replicates(rw*) type(bootstrap)\nmean y",
        survey,
    )
    assert errors(run) == pytest.approx([errors(run)[0]] * 5)
    assert "20 (rw1 to rw20), scale 0.0526316" in run.output


def test_set_seed_and_clear(run, survey):
    draw = "set seed 4\nreplicate, reps(10)\nmean y\n"
    run(PLAN + "mean y\n" + draw + draw + "replicate, clear\nmean y", survey)
    linear, one, other, again = errors(run)
    assert one == other != linear == again


def test_rows_added_after_replication_are_refused(run, survey):
    run("save more.dta\n" + PLAN + "replicate jackknife", survey)
    assert "joined the sample" in run.refusal("append using more.dta\nmean y")


def test_every_estimator_takes_calibrated_replicates(run, agrees):
    run(
        SILC + "replicate bootstrap, reps(6)\n"
        "calibrate sex#agegrp using sysuse:silc_margins, by(country) generate(cw) method(raking)\n"
        "arope\nmean arope, over(country)\nquantile income, over(country)\n"
        "poverty income, by(country) over(sex)\n"
        "regress income age\nreplicate, clear\nquantile income, over(country)\npoverty income, by(country)"
    )
    agrees(*run.results)


def test_imputations_are_pooled(run, survey, agrees):
    run(
        "generate id = _n\nexpand 2, generate(m)\nreplace m = m + 1\nreplace x = x + m * mod(id, 3) / 4\n"
        "mi declare, imputation(m) id(id)\n" + PLAN + "quantile x\npoverty x, over(sex)\n"
        "compare, differences(sex): mean x, over(sex)\ncsplan, weight(w)\nreplicate, reps(8)\nmean x",
        survey,
    )
    assert run.last.stats["n"] == len(survey)
    agrees(*run.results)


def test_without_a_design(run, survey, agrees):
    run(
        "quantile x [pweight = w], p(25 50)\nquantile x [fweight = sex]\n"
        "poverty x if age > 30\npoverty x [fw = sex]",
        survey,
    )
    assert run.results[0].terms == ["p25", "p50"]
    agrees(*run.results)


def test_combinations_of_quantiles_and_indicators(run, survey, agrees):
    run(
        PLAN + "quantile x, p(.25 .75)\nlincom p75 - p25\npoverty x, over(sex)\n"
        "lincom _b[c.rate@1.sex] - _b[c.rate@2.sex]",
        survey,
    )
    agrees(*run.results)


def test_conventions_and_srs(run, survey):
    run(PLAN + "csplan, conventions(stata) srs(wor)", survey)
    declared = run.session.declared
    assert (declared.conventions.name, declared.conventions.srs_replacement) == ("Stata", False)
    assert declared.plan.weight == "w"


def test_flags_reach_the_table_and_json(run, survey):
    run(
        PLAN
        + "tabulate sex educ if age > 70, flags\nmean y if age > 87, flags\nregress y x if age > 85, flags",
        survey,
    )
    assert "caution" in run.output
    assert [entry["rows"][0]["flag"] for entry in run.json[1:]] == ["unreliable", "caution"]


def test_arope_from_components_matches_rx070(run):
    run(
        SILC + "arope\narope, generate(own) income(income) lacks(lacks9) months(worked workable) age(age) "
        "household(hhid) student(student) components(is)"
    )
    np.testing.assert_array_equal(run.frame.own, run.frame.arope)
    assert run.frame.arope.isna().sum() == run.frame.RX070.isna().sum() > 0
    assert "follow the 2020 definition" in run.refusal("arope, generate(new) definition(2030)")


def test_rules_from_a_file(run, tmp_path):
    (tmp_path / "mine.csv").write_text("country;psu\nPL;yes\n")
    run('sysuse silc_d\nsilcdesign, rules(mine.csv) generate(s p)\nkeep if DB020 == "PL"')
    assert run.frame.p.nunique() == 5


def test_compare_leaves_the_session_as_it_was(run, survey):
    run("compare srs (full: weight(w) strata(stratum) cluster(psu)): mean y if age > 40", survey)
    assert run.session.declared is None
    compared = run.last
    run(PLAN + "mean y if age > 40")
    assert compared.levels["design"] == ["srs", "full"]
    assert compared.values["se"][1] == pytest.approx(run.last.values["se"][0])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("csplan, weight(w) replicates(x y)", "need a type"),
        ("csplan, weight(w) mse", "none were given"),
        ("csplan, weight(w) replicates(x y) type(fay)", "needs fay"),
        ("csplan, weight(w) replicates(x country) type(brr)", "holds text"),
        ("replicate jackknife, reps(5)", "one replicate for each PSU"),
        ("replicate, reps(1)", "2 or more"),
        ("replicate bootstrap, fay(.5)", "only to brr"),
        ("replicate, saving(p.json)", "needs generate"),
        ("replicate, reps(1e12)", "too many"),
        ("poverty x, percent(.6)", "such as 60"),
        ("poverty x, by(sex) over(sex)", "both"),
        ("poverty x, indicators(gni)", "Did you mean gini"),
        ("quantile country", "holds text"),
        ("silcdesign", "DB030"),
        ("arope", "Give one of: poor, income"),
        ("compare: summarize x", "not an estimation command"),
        ("compare (strata(stratum)): mean x", "needs a name"),
        ("compare srs srs: mean x", "twice"),
    ],
)
def test_refusals(run, survey, script, words):
    assert words in run.refusal(PLAN + script, survey)
