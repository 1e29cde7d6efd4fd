"""Testing means, totals and ratios against a value."""

import pytest

DESIGN = "csplan, weight(w) strata(stratum) cluster(psu)\n"


@pytest.mark.parametrize(
    "command", ["mean y if age > 40, null(28)", "total poor, null(0)", "ratio y/x, null(3.5) deff"]
)
def test_r_agrees(run, survey, agrees, command):
    agrees(run(f"{DESIGN}{command} over(educ)", survey).last)


def test_it_is_the_test_of_the_difference(run, survey):
    tested = run(f"{DESIGN}mean y, null(28)", survey).last.values
    difference = run("lincom y - 28").last.values
    assert [tested["t"][0], tested["p"][0]] == pytest.approx([difference["t"][0], difference["p"][0]])


@pytest.mark.parametrize(
    "after", ["estat sd", "estat size", "estat effects", "estat cv", "contrast sex", "mean"]
)
def test_later_commands_see_the_same_estimates(run, survey, agrees, after):
    plain = run(f"{DESIGN}mean y, over(sex)\n{after}", survey).json[-1]["rows"]
    assert run(f"mean y, over(sex) null(28)\n{after}").json[-1]["rows"] == plain
    agrees(run.last)


@pytest.mark.parametrize("command", ["mean y, null(1)", "proportion sex, citype(wilson)"])
def test_compare_names_the_option_that_it_cannot_repeat(run, survey, command):
    assert "null() or citype()" in run.refusal(f"{DESIGN}compare: {command}", survey)


def test_a_table_in_several_panels_keeps_its_words_whole(run, survey):
    frame = survey.assign(household_income=survey.x * 1e9)
    printed = run(f"{DESIGN}total household_income, over(country sex) null(0)", frame).session.out.getvalue()
    assert printed.count("\nhousehold_income  AT") == printed.count("country  sex") > 1
    assert max(map(len, printed.splitlines())) <= 80
