"""R repeats estimates from the raw files, under each set of conventions."""

import numpy as np
import pandas as pd
import pytest

from sharestat.validation.summary import as_text, start_of

pytestmark = pytest.mark.r
PLAN = "use data\ncsplan, weight(w) strata(stratum) cluster(psu)\n"


@pytest.fixture
def awkward(survey):
    """Some weights are zero or missing."""
    return survey.assign(w=survey.w.mask(survey.age == 30, 0).mask(survey.age == 31))


def test_everyday_estimates_need_nothing_but_the_files(agrees_from_files, awkward):
    script = """mean y x if age > 50, over(country sex) level(90) deff
    total y, over(sex) null(9)
    ratio y/x, over(country)
    proportion educ, over(sex) percent
    tabulate sex educ if age > 40, row column percent
    tabulate educ poor, count deff
    tabulate educ
    quantile y, p(.25 .5) over(country)
    regress y ib2.educ##c.x i.country
    testparm i.educ
    test x = 1
    logit poor i.sex c.age##c.age, or
    lincom 2.sex + 10 * age
    nlcom (a: exp(_b[age]) / 2)
    margins sex
    margins, dydx(age)
    """
    findings = agrees_from_files(PLAN + script, awkward)
    assert {
        entry.text.value: start_of(v) for entry, v in findings.results.items() if start_of(v) != "raw files"
    } == {}


def test_statas_conventions(agrees_from_files, awkward):
    script = """use data
    svyset psu [pweight = w], strata(stratum) fpc(psus)
    svy: mean y if age > 70
    svy, subpop(if country == "AT" & age > 70): mean y, over(sex)
    lincom c.y@2.sex - c.y@1.sex
    svy: tabulate sex educ, row
    svy, subpop(sex): probit poor x
    regress y x [pweight = w], vce(cluster psu)
    logit poor i.educ
    mean y, over(sex)
    tabulate sex educ, chi2
    count if y > 30
    """
    agrees_from_files(script, awkward, "do")


def test_models_that_r_fits_otherwise(agrees_from_files, survey):
    script = """ologit educ x i.sex
    mlogit educ x
    glm x age, family(gamma) link(log)
    predict fitted
    poverty x, by(sex)
    """
    agrees_from_files(PLAN + script, survey)


@pytest.mark.parametrize(
    "options", ["lower(0.3 0.6) upper(2 3)", "method(raking) household(ssu3)", "method(linear)"]
)
def test_calibration(agrees_from_files, awkward, options):
    rows = [(country, sex, total) for country in ("AT", "BE") for sex, total in (("F", 7000), ("male", 6000))]
    pd.DataFrame(rows, columns=["country", "sex", "total"]).to_csv("margins.csv", index=False)
    script = f"""label define sexes 1 Male 2 Female
    label values sex sexes
    egen ssu3 = group(stratum psu ssu)
    egen first = max(w), by(ssu3)
    csplan, weight(first) strata(stratum) cluster(psu)
    calibrate sex if age > 20 using margins.csv, by(country) generate(cw) flag(left) {options}
    sort x
    mean y if age > 40, over(country)
    tabulate educ poor if educ > 1, row
    logit poor i.educ if educ > 1
    """
    agrees_from_files(PLAN + script, awkward)


def test_imputations_are_pooled_by_mitools(agrees_from_files, survey):
    rng = np.random.default_rng(1)
    filled = [
        survey.assign(m=m, id=survey.index, y=survey.y.fillna(survey.x + rng.normal(20, 5)))
        for m in (1, 2, 3)
    ]
    script = (
        "mi declare, imputation(m) id(id)\ncsplan, weight(w) cluster(psu)\nmean y, over(sex)\nregress y i.sex"
    )
    findings = agrees_from_files("use data\n" + script, pd.concat(filled, ignore_index=True))
    assert "survey::svymean and mitools::MIcombine: estimate, se" in " ".join(as_text(findings).split())


def test_the_verdict_says_who_computed_what_and_what_survey_would_print(validated, survey):
    findings = validated(PLAN + "mean y if age > 86\nregress y x\nestat effects", survey)
    text = " ".join(as_text(findings).split())
    assert "From the raw files. survey::svymean: estimate, se; our formula in R: interval, df" in text
    assert "survey's degf() is" in text and "survey's summary() tests on 29 degrees of freedom" in text
    assert [start_of(verdict) for verdict in findings.results.values()][1:] == ["raw files", "our variables"]


def test_a_costly_test_can_be_left_out(validated, survey):
    (verdict,) = validated(PLAN + "tabulate sex educ", survey, leave_out_tests=True).results.values()
    assert verdict.verdict == "unchecked" and "se" in verdict.compared and "F" not in verdict.compared


def test_classical_tests_and_further_models(agrees_from_files, survey):
    script = """use data
    ttest y, by(sex) unequal
    ttest y == x if age > 40
    ttest x == 8
    oneway y educ
    ranksum age, by(sex)
    kwallis age, by(educ)
    correlate y x age
    generate t = _n
    xtset stratum
    xtset psu t
    xtreg y x i.sex, fe
    areg y x, absorb(country)
    csplan, weight(w) strata(stratum) cluster(psu)
    inequality x, gini over(sex)
    generate standard = 10 * educ
    mean y, over(sex) stdize(educ) stdweight(standard)
    replicate jackknife
    mean y, over(sex)
    """
    agrees_from_files(script, survey)


def test_small_areas(validated, survey):
    areas = survey.dropna().groupby(["stratum", "psu"]).agg(y=("y", "mean"), x=("x", "mean"), v=("y", "var"))
    script = "use data\ngenerate area = _n\nreplace v = v / 16\nsmallarea y x, variance(v) area(area)"
    (verdict,) = validated(script, areas.reset_index()).results.values()
    assert verdict.verdict == "agrees" and "estimate" in verdict.computed_by["metafor::rma"]


def test_blank_ids_and_adjusted_weights(agrees_from_files, survey):
    script = """use data
    replace psu = . if age < 25
    replace stratum = . if age < 21
    csplan, weight(w) strata(country stratum) cluster(psu) blank(sex)
    mean y, over(country)
    csplan, weight(w) cluster(ssu)
    generate answered = !missing(y) & x > 4
    nonresponse answered sex ssu, generate(w1)
    trim, upper(1.5) unit(median) by(country) generate(w2)
    mean y
    csplan, weight(w) cluster(ssu)
    nonresponse answered sex c.age, by(country) generate(w3)
    mean y
    """
    agrees_from_files(script, survey)


def test_models_of_other_packages(agrees_from_files, survey):
    script = """use data
    keep in 1/250
    generate visits = floor(exp(x / 5))
    mixed y x i.sex || stratum: || psu:, reml
    melogit poor x || stratum:
    clogit poor x, group(stratum)
    csplan, weight(w) strata(stratum) cluster(psu)
    nbreg visits i.sex
    tobit y x, ll(24)
    ivregress 2sls y i.sex (x = visits)
    qreg y x, quantile(.25)
    """
    agrees_from_files(script, survey)
