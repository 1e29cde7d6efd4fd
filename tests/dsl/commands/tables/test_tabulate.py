import numpy as np
import pandas as pd
import pytest

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"


def test_every_test_and_display_option_against_r(run, survey, agrees):
    run(
        PLAN + "tab sex educ, pearson lr wald row deff deft obs\ntab poor educ if age > 40, over(country) lr",
        survey,
    )
    assert list(run.results[0].parts[0].values["df2"])[2] == 29
    agrees(*run.results)


def test_frequencies_against_r(run, survey, agrees):
    run(
        """
        generate f = 1 + mod(_n, 3)
        tabulate educ, missing sort
        tabulate country educ if age > 30 [fweight = f], all row column cell expected
        tabulate sex poor, exact chi2 V
        tabulate sex educ [aweight = w], summarize(y)
        tab1 sex country [iweight = w]
        tab2 sex poor educ, firstonly
        """,
        survey,
    )
    assert len(run.results) == 8
    agrees(*run.results)


def test_frequencies_store_results_and_make_indicators(run):
    run("tabulate x, generate(d)", pd.DataFrame({"x": [5, 7, 7, np.nan]}))
    assert run.session.returned == {"N": 3, "r": 2}
    assert run.frame.d2.tolist()[:3] == [0, 1, 1]
    assert np.isnan(run.frame.d1[3])
    assert "66.67" in run.output


def test_a_table_of_counts_and_percentages_gives_both(run, survey):
    run(PLAN + "tabulate sex, count percent", survey)
    counts, shares = (result.values["estimate"] for result in run.results)
    assert counts.sum() == pytest.approx(survey.w.sum())
    assert shares == pytest.approx(100 * counts / counts.sum())


def test_unweighted_keeps_the_scale_of_the_survey_table(run, survey):
    run(PLAN + "unweighted: tabulate sex poor, row", survey)
    expected = pd.crosstab(survey.sex, survey.poor, normalize="index").to_numpy().ravel()
    assert run.last.values["estimate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("tabulate sex poor, chi2", "plain frequencies"),
        ("tabulate sex, row", "two variables"),
        ("tabulate sex poor educ", "one or two"),
        ("tabulate sex, format(wide)", "format"),
        ("tabulate sex [pweight = w]", "already sets the weights"),
    ],
)
def test_refusals(run, survey, command, words):
    assert words in run.refusal(PLAN + command, survey)


def test_wide_tables_fit_the_terminal(run, survey):
    survey["place"] = [f"A rather long name of region number {n}" for n in survey.stratum]
    survey["band"] = survey.age // 8
    run(PLAN + "tabulate place band, row percent se ci obs\nproportion place, over(country sex) deff", survey)
    assert max(map(len, run.output.splitlines())) <= 80
    assert run.output.count("─ band ─") > 1


def test_a_table_of_no_rows_stores_no_matrix(run, survey):
    run("tabulate sex educ if age > 200, matcell(F) matrow(R)", survey)
    assert run.session.returned["N"] == 0 and not run.session.matrices


@pytest.mark.parametrize(
    ("options", "shown"),
    [("", "mean sd estimate"), ("means freq", "mean estimate"), ("nomeans nofreq noobs", "sd")],
)
def test_the_columns_beside_a_summary(run, survey, options, shown):
    assert run(f"tabulate sex, summarize(age) {options}", survey).last.layout.show == tuple(shown.split())
