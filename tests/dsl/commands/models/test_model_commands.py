"""The model and post-estimation commands."""

import numpy as np
import pytest

from sharestat.dsl.declarations.declare import find, spellings

MODULES = ("models", "postestimation", "margins", "indicators")
COMMANDS = [
    name.split("|")[0].lower() for name, home in spellings().items() if home.split(".", 3)[3] in MODULES
]
PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
LABELS = 'label define e 1 "Low" 2 "Middle" 3 "Very high"\nlabel values educ e\n'


def estimates(result):
    return np.asarray(result.values["estimate"])


@pytest.mark.parametrize("name", COMMANDS)
def test_examples_run_and_fit_the_page(run, name):
    declaration, _ = find(tuple(name.split()))
    run(f"sysuse share\ncsplan, weight(dw) strata(stratum) cluster(psu)\n{declaration.example}")
    assert max(len(line) for line in run.output.splitlines()) <= 80


def test_a_weighted_count_is_not_called_unweighted(run, survey):
    run("pwcorr x age [fweight=sex], obs", survey)
    assert f"n={survey.sex.sum():,}" in run.output and "Key: correlation, n" in run.output


def test_odds_ratios_leave_the_coefficients_alone(run, survey):
    run(PLAN + LABELS + "logit poor i.educ x, nolog\nlogit, or\nlincom 2.educ, or", survey)
    plain, odds, combined = run.results
    np.testing.assert_allclose(estimates(odds), np.exp(estimates(plain)))
    np.testing.assert_allclose(odds.values["ci_low"], np.exp(plain.values["ci_low"]))
    run("scalar b = _b[2.educ]\nscalar base = _b[1.educ]")
    assert (run.session.scalars["b"], run.session.scalars["base"]) == (estimates(plain)[0], 0)
    assert estimates(combined)[0] == pytest.approx(estimates(odds)[0])
    assert "3.educ (Very high)" in run.output
    assert run.json[0]["rows"][0]["term"] == "2.educ"


@pytest.mark.parametrize("name", ["[3]x", "3:x", "[Very_high]x", "_b[3:x]", "[#3]x", "[3]_b[x]"])
def test_names_of_an_equation(run, survey, name):
    run(PLAN + LABELS + f"mlogit educ x, baseoutcome(Middle)\nlincom {name}", survey)
    assert estimates(run.last)[0] == estimates(run.results[0])[2]


@pytest.mark.parametrize("name", ["c.y@2.educ", "y@2bn.educ", "[y]2", "[y]Middle", "_b[y:_subpop_2]"])
def test_names_of_a_mean(run, survey, name):
    run(PLAN + LABELS + f"mean y, over(educ)\nlincom {name}", survey)
    assert estimates(run.last)[0] == estimates(run.results[0])[1]


def test_tests_accumulate(run, survey):
    run(PLAN + "regress y i.educ x\ntest 2.educ, notest\ntest 3.educ, accumulate\ntestparm i.educ", survey)
    assert len(run.results) == 3
    assert run.results[1].stats == run.last.stats
    run("scalar k = r(df)\ntestparm i.educ, nosvyadjust")
    assert (run.session.scalars["k"], run.last.stats["df2"]) == (2, 30)


def test_xi_gives_the_factor_model_under_old_names(run, survey):
    run(PLAN + "regress y i.educ##i.sex\nxi: regress y i.educ*i.sex", survey)
    assert " ".join(run.last.terms) == "_Ieduc_2 _Ieduc_3 _Isex_2 _IeduXsex_2_2 _IeduXsex_3_2 _cons"
    np.testing.assert_allclose(estimates(run.last), estimates(run.results[0]))
    run("char educ[omit] 2\nxi i.educ i.country")
    assert [name for name in run.frame if name.startswith("_I")] == ["_Ieduc_1", "_Ieduc_3", "_Icountry_2"]
    assert run.frame["_Ieduc_1"].isna().equals(survey.educ.isna())


def test_fvset_sets_a_default_base(run, survey):
    run(
        "fvset base last educ\nregress y i.educ\nregress y ib2.educ\nfvset clear educ\nregress y i.educ",
        survey,
    )
    assert [" ".join(r.terms[:2]) for r in run.results] == ["1.educ 2.educ", "1.educ 3.educ", "2.educ 3.educ"]


def test_margins_average_predictions_over_the_rows_asked_for(run, survey, agrees):
    run(PLAN + "probit poor x i.sex\npredict p\ngenerate old = age > 60", survey)
    run("margins if x > 5, over(old)\nmean p if x > 5, over(old)")
    np.testing.assert_allclose(estimates(run.results[1]), estimates(run.last))
    run("probit poor x i.sex\nmargins sex, at(x=(4 8)) at((median) x) post\nlincom 1._at#2.sex - 1._at#1.sex")
    assert estimates(run.last)[0] == pytest.approx(np.diff(estimates(run.results[-2]))[0])
    agrees(*run.results)


def test_one_separated_group_does_not_stop_the_others(run, survey):
    survey.loc[survey.country == "AT", "poor"] = 1.0 * (survey.x > 8)
    run(PLAN + "bysort country: logit poor x", survey)
    assert [result.within for result in run.results] == [{"country": "BE"}]
    assert "separation" in run.output


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("regress y country", "Write i.country"),
        ("regress y sex#x", "Write c.x"),
        ("regress y ib7.educ", "educ has no level 7"),
        ("regress y Q.x", "not a factor-variable operator"),
        ("logit sex x", "does not vary"),
        ("glm y x, family(binomial)", "between 0 and"),
        ("mlogit educ x, baseoutcome(9)", "no level 9"),
        ("regress y x\nlincom x*x", "Use nlcom"),
        ("regress y x\nlincom age", "unknown estimate age"),
        ("regress y x\ntest (x = 0) (x = 1)", "contradict"),
        ("regress y x\nmargins x", "not a factor"),
        ("regress y x\npredict y", "already exists"),
        ("regress y x\nsort age\nmargins if sex == 1", "data have changed"),
        ("mean y\nmargins", "needs a model"),
    ],
)
def test_refusals(run, survey, script, words):
    assert words in run.refusal(PLAN + script, survey)
