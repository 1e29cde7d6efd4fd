"""R repeats the everyday data steps, with Stata's missing values, and ends with the same variables."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.io.files import write
from sharestat.validation.rsession import RSession

pytestmark = pytest.mark.r

EXPRESSIONS = [
    "y > 25", "y <= 25", "y == .", "y != x", "y < x", "y >= .", "!educ", "educ & poor",
    "!(y > 20 | educ == 2)", "y / (educ - 2)", "-x^2", "2^-sex", "y^0", "x - (y - age)", "log(y - 25)",
    "sqrt(y - 25)", "mod(age, 7)", "round(y)", "round(x, 0.5)", "int(-x)", "min(y, educ, 20)",
    "max(y, educ)", "cond(y > 25, 1, educ)", "inlist(educ, 1, 3)", "inlist(educ, 1, .)",
    "inrange(y, 20, 30)", "inrange(x, educ, .)", "missing(y, country)", "sum(y)", "_n / _N", "y[_n - 1]",
    "x[_N]", 'country == "AT"', 'country + "x"', "lower(country)", "substr(country, -1, 1)",
    'strpos(country, "E")', 'subinstr(country, "A", "", .)', "mdy(sex, 28, 1900 + age)",
]  # fmt: skip


@pytest.fixture
def people(survey):
    return survey.head(80).assign(id=np.arange(80.0))


def test_a_condition_without_a_variable_holds_for_every_row(agrees_from_files, people):
    script = """use data
    local wave 1
    generate a = x if `wave' == 1
    generate b = cond(`wave' == 1, x, y)
    count
    generate c = x if r(N) > 0
    egen e = mean(x) if _N > 10
    recode educ (1 = 2) if `wave', generate(f)
    replace a = y if `wave' == 1
    keep if `wave' == 1
    """
    agrees_from_files(script, people)


def test_a_condition_without_a_variable_in_spss(agrees_from_files, people):
    agrees_from_files("GET FILE='data.dta'.\nIF (1 = 1) copied = x.\nEXECUTE.", people, "sps")


@pytest.mark.parametrize("suffix", ["share", "do"])
def test_expressions(agrees_from_files, people, suffix):
    lines = [f"generate v{number} = {text}" for number, text in enumerate(EXPRESSIONS)]
    findings = agrees_from_files("\n".join(["use data", *lines]), people, suffix)
    assert len(findings.steps) == len(EXPRESSIONS) + 1


def test_texts_of_several_lengths_and_alphabets(agrees_from_files):
    script = """use data
    generate size = strlen(place)
    generate at = strpos(place, "n")
    generate listed = strpos("Linz Köln", place)
    generate rest = substr(place, 2, .)
    generate letter = substr("abc", k, 1)
    generate start = substr("abc", 1, k)
    generate str2 short = place
    egen named = count(place)
    generate left = mod(7, k - 2)
    """
    places = pd.DataFrame({"place": ["A", "Köln", "", "Linz", "Österreich"], "k": [1, 2, 3, np.nan, -1]})
    agrees_from_files(script, places, "do")


@pytest.mark.parametrize("suffix", ["share", "do"])
def test_changing_variables(agrees_from_files, people, suffix):
    script = """use data
    mvdecode educ, mv(1 = .a \\ 2 = .b)
    generate kind = (educ == .a) + 2 * (educ > .a) + 4 * (educ == .)
    recode educ (.a = 7) (missing = 8), generate(filled)
    recode age (min/30 = 1) (31 33 = 2) (60/max = .c) if sex == 1, generate(band)
    recode age y (18/40 = 0) (nonmissing = 1) in 5/60, prefix(r_) copyrest
    mvencode band, mv(-9)
    generate byte small = y * 5
    generate third = x / 3
    replace third = third / 7 if y > 25
    bysort stratum (id): replace y = y[_n - 1] if missing(y)
    by stratum: generate last = x[_N] if _n == 1
    encode country if age > 30, generate(nation)
    label define sexes 1 "Male" 2 "Fe\\male"
    label values sex sexes
    decode sex, generate(word)
    foreach f in mean total count min max sd median {
        egen e_`f' = `f'(y) if age > 25, by(stratum educ)
    }
    foreach f in rowtotal rowmean rowmin rowmax rowmiss rownonmiss rowfirst rowsd {
        egen e_`f' = `f'(y educ last)
    }
    egen cell = group(country sex last)
    egen first = tag(stratum psu) if sex == 2
    egen decade = cut(age), at(20(10)80)
    egen z = std(x)
    summarize x if sex == 1
    generate double centred = x - r(mean)
    rename (e_* x) (g_* _x)
    gsort -y id
    drop g_m*
    keep if y < . in 2/l
    """
    agrees_from_files(script, people, suffix)


def test_combining_files(agrees_from_files, people):
    script = """use data
    preserve
    keep if stratum > 2
    collapse (mean) level = y (sum) w (count) educ, by(stratum country)
    replace stratum = 9 in 1
    tempfile strata
    save `strata'
    restore
    merge m:1 stratum using `strata', generate(how)
    append using `strata', generate(source)
    duplicates drop stratum psu sex, force
    use `strata', clear
    merge 1:m stratum using data, keep(master match) keepusing(id country)
    """
    assert len(agrees_from_files(script, people).steps) >= 9


def test_what_r_lacks_is_taken_as_given_and_r_goes_on(validated, people):
    script = "use data\ngenerate u = runiform()\ngenerate low = u < 0.5\nmean low"
    findings = validated(script, people)
    assert [step.verdict for step in findings.steps] == ["agrees", "given", "agrees"]
    (verdict,) = findings.results.values()
    assert (verdict.verdict, verdict.given, findings.is_whole) == ("agrees", ["line 2"], False)


def test_text_stays_text(agrees_from_files, people):
    script = """use data\ngenerate if_ = `"a"); stop("x\\ é # "'\ngenerate function = if_ + "`" + country"""
    agrees_from_files(script, people)


def test_typed_data(agrees_from_files):
    agrees_from_files(
        'input byte a str3 b c\n1 "x y" 0.1\n-2 z .a\nend\ngenerate same = c == .a', suffix="do"
    )


def test_spss_transformations_and_procedures(agrees_from_files, people):
    script = """GET STATA FILE='data.dta'.
COMPUTE ratio = (EDUC - 1) * y / (sex - 1).
IF (y > 25 OR educ = 2) high = 1.
COMPUTE level = MEAN.2(y, educ, ratio) + NMISS(y, educ) - ANY(educ, 1, 3).
RECODE age (LO THRU 40 = 1) (41, 42 = COPY) (60 THRU HI = SYSMIS) (ELSE = 3) INTO band.
STRING area (A1).
IF RANGE(age, 30, 60) area = country.
RECODE area ('A' = 'Z').
DO IF y < 25.
COMPUTE y = 30.
ELSE IF educ = 1.
RECODE sex (1 = 2) (2 = 1).
ELSE.
COMPUTE high = 0.
END IF.
EXECUTE.
SORT CASES BY stratum (A) band (D).
COMPUTE run = 1.
IF (stratum = LAG(stratum)) run = LAG(run) + 1.
EXECUTE.
AUTORECODE country /INTO nation.
AGGREGATE OUTFILE=* MODE=ADDVARIABLES /BREAK=stratum /people=N /top=MAX(ratio).
SELECT IF NOT (age < 20).
CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=w /DESIGN STRATA=stratum CLUSTER=psu
  /ESTIMATOR TYPE=WR.
CSDESCRIPTIVES /PLAN FILE='p.csaplan' /SUMMARY VARIABLES=level /SUBPOP TABLE=sex /MEAN.
CSTABULATE /PLAN FILE='p.csaplan' /TABLES VARIABLES=sex BY high /CELLS ROWPCT /STATISTICS SE.
"""
    agrees_from_files(script, people, "sps")


def test_variables_with_the_names_of_r_objects(agrees_from_files, people):
    script = """use data
    generate d = x - y
    egen mean = mean(x), by(sex)
    egen grand = mean(y)
    egen max = rowmax(x y)
    egen top = rowmax(x age)
    generate cumsum = sum(x)
    generate running = sum(y)
    regress y x
    predict fit
    predict again, xb
    """
    agrees_from_files(script, people)


@pytest.mark.parametrize("suffix", ["share", "do"])
def test_other_files(agrees_from_files, people, suffix):
    people = people.assign(Code=[f"{number:03}" for number in range(80)], day=pd.Timestamp("2020-02-29"))
    for name in ("a.csv", "a.sav", "a.rds", "a.dta"):
        write(people, name, replace=True)
    script = """use a.sav, clear
    use a.rds, clear
    use a.dta, clear
    generate born = year(day) - age
    use a.csv, clear
    destring Code, replace
    import delimited a.csv, clear
    """
    agrees_from_files(script, suffix=suffix)


def test_a_step_that_changes_nothing_here_is_compared(validated, people, monkeypatch):
    script = "use data\nreplace x = 0 if age > 50"
    steps = validated(script + "0", people).steps
    assert [(step.verdict, step.variables) for step in steps[1:]] == [("agrees", ["x"])]
    monkeypatch.setattr("sharestat.validation.readable.expressions.Scope.rows", lambda *_: None)
    assert validated(script.replace("data", "data, clear") + "0").steps[-1].verdict == "differs"


def test_arope_from_its_components(agrees_from_files):
    rng = np.random.default_rng(3)
    columns = {name: rng.choice([0, 1, np.nan], 200, p=[0.6, 0.3, 0.1]) for name in ("HX080", "RX060")}
    columns |= {f"item{number}": rng.choice([0, 1, np.nan], 200, p=[0.5, 0.4, 0.1]) for number in range(9)}
    columns |= {"RX050": rng.choice([0, 1, 2, np.nan], 200), "RX020": rng.integers(0, 90, 200), "RB010": 2013}
    script = "use data\narope\narope, items(item*) partial generate(other)"
    agrees_from_files(script, pd.DataFrame(columns))


def test_a_file_that_r_wrote(agrees_from_files, tmp_path):
    RSession().run(f"""frame <- data.frame(s = c("a", NA, ""), x = c(Inf, 1, 2), f = factor(c("b", NA, "a")),
        t = as.POSIXct(c("2020-01-01 12:00", NA, "2020-07-01 12:00"), tz = "Europe/Berlin"))
    frame$coded <- haven::labelled_spss(c(1, 9, 2), c(refused = 9), na_values = 9)
    saveRDS(frame, "{tmp_path}/r.rds"); NULL""")
    agrees_from_files(f'use "{tmp_path}/r.rds"\ncount if s == ""\nmean coded')
