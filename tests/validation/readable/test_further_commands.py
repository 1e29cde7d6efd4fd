"""Special designs, reshaping, scales, tests of groups, contrasts and panel models, from the raw files."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.io.files import write
from sharestat.validation.readable.script import translate_to_r
from sharestat.validation.rsession import RSession

pytestmark = pytest.mark.r
PLAN = "use data\ncsplan, weight(w) strata(stratum) cluster(psu)\n"
ESTIMATES = """mean y x if age > 40, over(sex)
total y
ratio y/x, over(country)
proportion educ, over(sex)
regress y i.educ x if age > 30
logit poor x i.sex
"""


@pytest.fixture
def awkward(survey):
    """Some weights are zero or missing."""
    return survey.assign(w=survey.w.mask(survey.age == 30, 0).mask(survey.age == 31))


@pytest.fixture
def items(awkward):
    """Six items of two factors. One runs the other way, and two have gaps."""
    rng = np.random.default_rng(5)
    loadings = [[0.8, 0.7, -0.6, 0.5, 0.3, 0.2], [0.1, 0.2, -0.1, 0.5, 0.7, 0.6]]
    values = rng.normal(size=(600, 2)) @ loadings + rng.normal(0, 0.6, (600, 6))
    values[rng.random(600) < 0.1, 0] = values[rng.random(600) < 0.05, 3] = np.nan
    return awkward.assign(**{f"q{k + 1}": (k + 2) * values[:, k] for k in range(6)})


@pytest.mark.parametrize(
    "plan",
    ["prob(p) strata(stratum) cluster(psu)", "weight(w) fpc(p) strata(stratum) cluster(psu)", "prob(p)"],
)
def test_brewer(agrees_from_files, survey, plan):
    certain = (survey.psu == 2) & (survey.stratum < 3)
    data = survey.assign(p=(0.05 + survey.psu / 10 + survey.stratum / 50).mask(certain, 1))
    more = "tabulate sex educ, row\nmean y, deff\noneway y educ"
    agrees_from_files(f"use data\ncsplan, {plan} pps(brewer)\n{ESTIMATES}{more}", data)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("weight(w) strata(stratum) cluster(psu)", "tested, strata(country sex) generate(both)"),
        ("weight(w) strata(stratum) cluster(psu) fpc(psus)", "tested"),
        ("strata(stratum) cluster(psu) fpc(psus)", "whole, strata(country) cluster(stratum psu)"),
    ],
)
def test_two_phases(agrees_from_files, awkward, first, second):
    data = awkward.assign(
        tested=1.0 * (awkward.index % (1 + awkward.sex) == 0), whole=1.0 * (awkward.psu < 5)
    )
    agrees_from_files(f"use data\ncsplan, {first}\ncsplan phase2 {second}\n{ESTIMATES}mean x, deff", data)


def test_reshape(agrees_from_files):
    wide = pd.DataFrame(
        {
            "land": ["BE", "AT", "AT"], "id": [1, 2, 1], "inc2": [1, np.nan, 3], "inc10": [4, 5, 6],
            "w2job": ["a", "", "c"], "sex": [1, 2, np.nan], "hat": [7, 8, 9], "hbe": [1, 0, 1],
        }
    )  # fmt: skip
    script = """use data
    reshape long inc w@job, i(land id) j(wave)
    drop if inc == 4
    reshape wide inc w@job, i(land id) j(wave)
    reshape long h, i(id land) j(place) string
    reshape wide h, i(id land) j(place at be cz) string
    reshape long inc, i(land id) j(wave 2-3)
    summarize inc
    """
    assert len(agrees_from_files(script, wide).steps) == 7


def test_a_clustered_design_outlasts_reshape(agrees_from_files, survey):
    data = survey.assign(id=survey.index, v1=survey.x, v2=survey.y)
    agrees_from_files(PLAN + "reshape long v, i(id) j(wave)\nmean v, over(wave)", data)


@pytest.mark.parametrize("start", ["use data\n", PLAN])
def test_scales(agrees_from_files, items, start):
    script = """alpha q1-q6 if age > 25, generate(score) min(5)
    alpha q1-q6, std item generate(z)
    alpha q1-q4, reverse(q3) casewise item
    alpha q1 q2 q4, asis min(2)
    pca q1-q6, components(2)
    pca q1-q6 if sex == 1, covariance
    factor q1-q6
    factor q1-q6, pcf
    factor q1-q6, ml factors(2)
    """
    agrees_from_files(start + script, items)


@pytest.mark.parametrize(
    "start",
    [
        "use data\n{}",
        PLAN + "{}",
        "use data\ndrop if missing(w)\nsvyset psu [pw=w], strata(stratum)\nsvy, subpop(if age > 25): {}",
    ],
)
def test_tests_of_groups(agrees_from_files, awkward, start):
    commands = [
        "oneway y educ if age > 35", "prtest poor, by(country)", "ranksum y, by(sex)",
        "kwallis age, by(educ)", "anova y sex##educ c.x#i.sex c.x", "spearman y age educ",
    ]  # fmt: skip
    agrees_from_files(
        "\n".join(start.format(own).replace("data", "data, clear") for own in commands), awkward
    )


def test_correlations_under_svy_have_weights(agrees_from_files, awkward):
    agrees_from_files(PLAN + "svy: correlate y x age if sex == 1", awkward)


def test_svyby_gives_no_covariances_in_two_phases(validated, survey):
    script = "csplan phase2 poor\nmean x, over(sex)\nlincom c.x@1.sex - c.x@2.sex"
    verdict = list(validated(PLAN + script, survey).results.values())[-1]
    assert verdict.verdict == "agrees" and not verdict.from_files


def test_classical_forms(agrees_from_files, survey):
    script = "prtest poor == .3\nanova y c.x sex##educ country, sequential\nspearman y age educ, pw"
    agrees_from_files("use data\n" + script, survey)


@pytest.mark.parametrize("start", ["use data\n", PLAN])
def test_contrasts(agrees_from_files, awkward, start):
    operators = "".join(f"contrast {own}.educ\n" for own in ("r", "a", "ar", "g", "h", "j"))
    script = f"""regress y ib2.educ##i.sex i.sex##c.x i.country
    contrast sex##educ country
    {operators}logit poor i.educ c.x##c.x
    contrast educ
    contrast educ, effects eform level(90)
    """
    agrees_from_files(start + script, awkward)


def test_poverty_and_inequality(agrees_from_files, awkward):
    script = """poverty y, by(country) over(educ) percent(90)
    poverty y if age > 30, line(25) over(country sex)
    poverty y, line(22) indicators(rate fgt1 fgt2)
    inequality y, over(sex)
    inequality y, gini ge(-1 .5) atkinson(.5 1 2) lorenz(20 50)
    inequality poor, ge(0 1 2) atkinson(.5 1)
    """
    agrees_from_files(PLAN + script, awkward)


def test_panel_models(agrees_from_files, survey):
    script = """use data
    egen id = group(stratum psu ssu)
    xtset id
    xtreg y x i.educ stratum
    xtreg y x i.educ if age > 25, be
    xtlogit poor x i.sex, fe or
    xtlogit poor x i.sex
    csplan, weight(w)
    kwallis y, by(educ)
    """
    agrees_from_files(script, survey)


def test_the_written_file_runs_by_itself(items, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(items.assign(id=items.index), "data.dta")
    script = """alpha q1-q6, item
    factor q1-q6
    spearman y x
    kwallis y, by(educ)
    regress y i.educ
    contrast g.educ
    contrast educ
    poverty y, over(sex)
    inequality y, atkinson(1) lorenz(50)
    csplan phase2 poor
    mean x
    use id q1-q6 using data, clear
    reshape long q, i(id) j(item)
    xtreg q item, i(id)
    reshape wide q, i(id) j(item)
    summarize q2
    """
    (tmp_path / "s.share").write_text(PLAN + script, encoding="utf-8")
    translated = translate_to_r(tmp_path / "s.share", tmp_path)
    assert translated.lacking == []
    (tmp_path / "s.R").write_text(translated.code, encoding="utf-8")
    sourced = f'source("{tmp_path / "s.R"}", new.env(), print.eval = TRUE, chdir = TRUE)'
    printed = RSession().run(f"out <- capture.output({sourced}); options(echo = FALSE); out")
    assert f"{items.q2.std():.4f}"[:-1] in " ".join(printed[-4:])
