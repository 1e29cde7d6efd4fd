from dataclasses import replace

import pytest

from sharestat.engine.describe.summaries import summarize
from sharestat.engine.design.plan import Imputations
from sharestat.validation.harness import validate

SCRIPTS = {
    "summaries": """
        count if y > 25
        summarize
        summarize y if age > 200
        summarize y x [aw = w * (sex == 1)] if age > 30, detail
        summarize y [fw = ssu], detail
        summarize y [iw = w]
        bysort country: summarize y age, detail
    """,
    "a mean of zero": "egen z = std(y)\nsummarize z\ntabstat z, by(country)\nttest z == 0",
    "tables": """
        tabstat y x [aw = w], by(educ) statistics(n mean sum sd cv semean q iqr range skew kurt)
        tabstat y x, by(educ) missing casewise statistics(p10 var mad mdev) nototal
        table educ country [pw = w], contents(freq mean y median x) row
        table sex educ country, statistic(percent) statistic(sd y x) missing
    """,
    "correlations": """
        generate one = 0.1
        correlate y x educ one [aw = w] if sex == 2, means
        correlate y x [fw = ssu], covariance
        pwcorr y x educ age, sig sidak
        pwcorr y x educ, bonferroni star(5) listwise
    """,
    "tests and centiles": """
        ttest y == 28 if sex == 1, level(90)
        ttest y == x
        ttest y == x, unpaired unequal
        ttest y, by(country)
        ttest y, by(sex) welch
        centile y age, centile(0 1 33.3 50 100)
        centile y in 1/9, centile(10 50) cci
    """,
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_scripts(run, survey, agrees, name):
    agrees(*run(SCRIPTS[name], survey).results)


def test_imputations(run, survey, agrees):
    run("generate id = _n\nexpand 3\nbysort id: generate m = _n - 1\nreplace y = x * m if missing(y)", survey)
    run.session.imputations = Imputations(variable="m", ids=("id",))
    agrees(*run("summarize y, detail\ntabstat y if y < 20, by(age) s(n mean max)\ncorrelate y x").results)
    assert run.results[0].values["n"][0] == 600


def test_a_wrong_figure_differs(survey, agrees):
    result = summarize(survey, "y", weight="w", where=survey.sex == 1)
    agrees(result)
    wrong = replace(result, values={**result.values, "sd": result.values["sd"] * 1.0001})
    assert validate(wrong).verdict == "differs"
