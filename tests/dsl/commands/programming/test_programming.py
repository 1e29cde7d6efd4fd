# ruff: noqa: E501  (a script reads best on one line)
from pathlib import Path

import numpy as np
import pytest

from sharestat.dsl.runtime.session import StoredEstimates


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("local i 2\nlocal x2 b\nglobal g2 c\ndisplay \"`x`i''${g`i'}$g2.`none'$none\"", "bcc."),
        ("local a = 1/3\ndisplay \"`a' `=2*3' `=\"q\"'\"", ".3333333333333333 6 q"),
        ("local i 1\ndisplay `i++' `i' `++i' `--i'\nlocal ++i\ndisplay `i'", "1232 3"),
        ('local q `"say "hi""\'\ndisplay `"`q\', it\'s"\'', 'say "hi", it\'s'),
        ('global a 1\nglobal b \\$a\nglobal a 2\ndisplay "$b \\$a"', "2 $a"),
        ("local a a b a\nlocal b c a\ndisplay \"`:list a | b'/`:list a - b'/`:list a & b'\"", "a b a c/b a/a"),
        ("local a b a b\ndisplay \"`:list uniq a'/`:list sort a'/`:list posof \"a\" in a'\"", "b a/a b b/2"),
        ("local a x \"y z\"\ndisplay `:word count `a'' \"`:word 2 of `a''\"", "2y z"),
        ('local a aa a\nlocal b : subinstr local a "a" "b", all word\ndisplay "`b\'"', "aa b"),
        ("local a : display %4.1f 2.26 \"%\"\ndisplay \"`a'\"", "2.3%"),
        ('foreach w in a "b c" {\ndisplay "<`w\'>"\n}', "<a> <b c>"),
        ("forvalues i = 1/0 {\ndisplay 9\n}\nforvalues i = 3(-1)2 {\ndisplay `i'\n}", "3 2"),
        ("foreach n of numlist 1/5 {\nif `n' == 2 continue\nif `n' == 4 continue, break\ndisplay `n'\n}", "1 3"),
        ("local i 0\nwhile `++i' < 3 {\ndisplay `i'\n}", "1 2"),
        ("if 0 {\ndisplay 1\n} else if 1 {\nif 0 display 2\n} else {\ndisplay 3\n}\ndisplay 4", "4"),
        ("if 0 nosuch\nelse if (0) display 2\nelse { display 3 }", "3"),
        ("#delimit ;\nforeach a in 1 2 {; display\n`a'; };", "1 2"),
        ("quietly {\ndisplay 1\nnoisily display 2\ndisplay 3\n}\ndisplay 4", "2 4"),
        ("capture {\nerror 42\ndisplay 1\n}\ndisplay _rc\ncapture display 1\ndisplay _rc", "42 0"),
        ("local a 1\nprogram p\nargs a\ndisplay `a'\nexit\ndisplay 9\nend\np 2\ndisplay `a'\nexit\n}", "2 1"),
        ("program f, rclass\nreturn scalar v = 1\nif `1' {\nf `=`1'-1'\nreturn scalar v = `1' * r(v)\n}\nend\n"
         "f 5\ndisplay r(v)", "120"),
        ("tokenize a b c\nmacro shift\ndisplay \"`1'`2'`3'/`*'\"", "bc/b c"),
        ('local s y=a b\ngettoken f s : s, parse("= ")\ngettoken g s : s, parse("= ")\ndisplay "`f\'|`g\'|`s\'"', "y|=|a b"),
        ('scalar list = 2\nscalar s = "a"\ndisplay list * 2 s scalar(list)', "4a2"),
        ("matrix A = (1,2\\3,4)\nmatrix B = inv(A)*A + A'/2\ndisplay B[1,2] \" \" det(A)", "1.5 -2"),
        ("matrix A = nullmat(A) \\ [1,2]\nmatrix A = A \\ A*2\nmatrix A[1,2] = 7\nmatrix C = A[1..., 2]\n"
         "matrix rownames C = a b\ndisplay C[\"a\",1] C[2,1] C[3,1] \"`:rownames C'\"", "74.a b"),
        ("matrix S = invsym((4,2,4\\2,2,2\\4,2,4))\ndisplay S[1,1] \" \" S[1,2] \" \" S[3,3]", ".5 -.5 0"),
    ],
)  # fmt: skip
def test_what_scripts_print(run, script, printed):
    assert " ".join(run(script).output.split()) == printed


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("confirm variable age", 0), ("confirm variable nosuch", 111), ("confirm new variable age", 110),
        ("confirm string variable age", 7), ("confirm variable ag, exact", 111), ("confirm file none.dta", 601),
        ("confirm integer number 1.5", 7), ("confirm existence `none'", 6), ("drop nosuch", 111),
        ("generate age = 1", 110), ("assert age < 0", 9), ("use none, clear", 601), ('generate z = 1 + "a"', 109),
        ("program drop none", 111), ("log close", 606), ("restore", 622), ("cd nowhere", 170), ("do none", 601),
        ("mean `none'", 100), ("matrix A = I(2) + I(3)", 503), ("erase none", 601),
    ],
)  # fmt: skip
def test_return_codes(run, survey, command, code):
    assert run(f"capture {command}\ndisplay _rc", survey).output == f"{code}\n"


@pytest.mark.parametrize(
    "command", ["psmatch2 age, logit", "mean age, nosuch", "generate z = nosuch(1)", "shell ls"]
)
def test_capture_does_not_hide_what_is_unsupported(run, survey, command):
    assert "test.share:1:" in run.refusal(f"capture {command}", survey)
    assert "test.share:2:" in run.refusal(f"capture quietly {{\n{command}\n}}")


def test_each_round_has_its_own_entry(run, survey):
    run(
        'levelsof country, local(all)\nforeach c of local all {\n  quietly mean age if country == "`c\'"\n}',
        survey,
    )
    entries = [entry for entry in run.json if "mean" in entry["command"]]
    assert [entry["line"] for entry in entries] == [3, 3]
    assert [entry["rows"][0]["estimate"] for entry in entries] == pytest.approx(
        survey.groupby("country").age.mean().tolist()
    )


def test_preserve_covers_the_design_and_ends_with_its_program(run, survey):
    run(
        "csplan, weight(w) cluster(psu)\nmean age\npreserve\nkeep in 1/50\ncsplan, clear\nrestore\nmean age",
        survey,
    )
    assert run.results[0].values["se"] == run.last.values["se"]
    run("program p\npreserve\ndrop _all\nerror 1\nend\ncapture p")
    assert run.frame.shape == survey.shape


def test_temporary_things_go(run, survey):
    run(
        "program p\ntempvar v\ntempfile f\ngenerate `v' = 1\nsave `f'\nglobal f `f'\nconfirm file $f\nend\np",
        survey,
    )
    assert list(run.frame) == list(survey)
    assert not Path(run.session.macros.globals["f"]).parent.exists()


def test_do_has_its_own_locals_and_include_does_not(run):
    Path("other.do").write_text("display \"`a'`1'\"\nlocal a inner\n")
    run('local a outer\ndo other x\nrun other\ninclude other.do\ndisplay "`a\'"')
    assert run.output.split() == ["x", "outer", "inner"]


def test_syntax_and_marksample(run, survey):
    run(
        "program p\nsyntax varlist(numeric max=2) [if] [pw], by(varname) [Level(real 95) noCONStant *]\n"
        "marksample use\nquietly count if `use'\n"
        "display \"`varlist'|`if'|`weight'`exp'|`by'|`level'|`constant'|`options'|\" r(N)\nend\n"
        "p y ag if sex == 1 [pw=w], by(cou) nocons other(a b)",
        survey,
    )
    rows = (survey.y.notna() & (survey.sex == 1)).sum()
    assert run.output == f"y age|if sex == 1|pweight= w|country|95|noconstant|other(a b)|{rows}\n"
    assert "needs the option by" in run.refusal("p y")
    assert "3 items" in run.refusal("p y x age, by(sex)")


def test_stored_matrices_have_stata_s_columns(run, survey):
    run(
        "csplan, weight(w) cluster(psu)\nlogistic poor i.educ c.x#i.sex\nmatrix T = r(table)\nmatrix b = e(b)\nmatrix V = e(V)",
        survey,
    )
    table, b, covariance = (run.session.matrices[name] for name in "TbV")
    assert b.columns == ("1b.educ", "2.educ", "3.educ", "c.x#1.sex", "c.x#2.sex", "_cons")
    assert table.rows == ("b", "se", "t", "pvalue", "ll", "ul", "df", "crit", "eform")
    np.testing.assert_allclose(table.values[0], np.exp(b.values[0]))
    np.testing.assert_allclose(table.values[4, 1:], run.last.values["ci_low"])
    np.testing.assert_allclose(covariance.values[1:, 1:], run.last.joint.covariance)
    run(
        'scalar a = _b[1.educ]\nscalar s = _se[3.educ]^2\nscalar c = colnumb(b, "1.educ")\ncount if e(sample)'
    )
    assert run.session.scalars == pytest.approx({"a": 0, "s": covariance.values[2, 2], "c": 1})
    assert run.session.returned["N"] == survey.educ.notna().sum()


def test_the_base_outcome_has_columns_too(run, survey):
    b = run("mlogit educ x, baseoutcome(2)\nmatrix b = e(b)", survey).session.matrices["b"]
    assert b.columns == ("1:x", "1:_cons", "2:o.x", "2:o._cons", "3:x", "3:_cons")


def test_e_b_holds_proportions(run, survey):
    run("proportion sex, percent\nmatrix b = e(b)\nscalar p = _b[1.sex]", survey)
    assert run.session.matrices["b"].values.sum() == pytest.approx(1)
    assert run.session.scalars["p"] == pytest.approx((survey.sex == 1).mean())


def test_stored_estimates(run, survey):
    run(
        "eststo: quietly mean y\nestadd scalar k = 3\neststo one\nmean x\nestimates store two\nestimates restore one",
        survey,
    )
    run("scalar m = _b[y] + e(k)\nestimates drop est1\nestimates table one two, b(%9.2f) se stats(N)")
    assert list(run.session.state(StoredEstimates).results) == ["one", "two"]
    assert run.session.scalars["m"] == pytest.approx(survey.y.mean() + 3)
    assert f"{survey.x.mean():.2f}" in run.output.split("two")[-1]


def test_set_level_applies_unless_overridden(run, survey):
    run("set level 90\nmean y\nmean y, level(99)", survey)
    assert [result.layout.level for result in run.results] == [90, 99]


def test_input_post_and_matrices_make_data(run):
    run(
        'input id str5 name\n1 "a b"\n.a c\nend\ninput\n3 d\nend\nmkmat id, matrix(M)\nmatrix M = M \\ 9\nsvmat M'
    )
    assert run.frame.name.tolist() == ["a b", "c", "d", ""]
    np.testing.assert_array_equal(run.frame.M1, [1, np.nan, 3, 9])
    run('postfile h str3 s double(a b) using out\npost h ("x") (1/4) (M[4,1])\npostclose h\nuse out, clear')
    assert run.frame.to_numpy().tolist() == [["x", 0.25, 9]]


def test_labels_and_levels_in_macros(run):
    run(
        'input x\n1\n0.30000000000000004\nend\nlabel define yes 1 "Yes"\nlabel values x yes\nlabel variable x "Ex"'
    )
    run(
        "quietly levelsof x\ndisplay \"`r(levels)'|`:label (x) 1'|`:label yes 2'|`:value label x'|`:var label x'\""
    )
    assert run.output.endswith("0.30000000000000004 1|Yes|2|yes|Ex\n")


def test_logs_and_folders(run):
    run('mkdir out\ncd out\nlog using a\ndisplay "in"\nlog off\ndisplay "off"\nlog close\ndisplay "after"')
    assert Path("out/a.log").read_text() == "in\n"
    assert "already exists" in run.refusal("log using a")


def test_skipped_commands_say_so(run, survey):
    run("set more off\nqnorm age\nxml_tab, save(a.xml)", survey)
    assert run.output.count("is skipped") == 3
    assert "no file was written" in run.output
    assert "cannot generate" in run.refusal("lowess age x, generate(a)")


@pytest.mark.parametrize(
    "command",
    [
        "regress y x if age < 0", "mean y if age < 0", "svy: mean y if age < 0", "logit poor x if poor",
        "ologit educ x if educ == 1", "ttest y if age < 0, by(sex)",
    ],
)  # fmt: skip
def test_an_empty_sample_has_statas_return_code(run, survey, command):
    run(f"quietly svyset psu [pw=w]\ncapture {command}\ndisplay _rc", survey, "do")
    assert run.output.split()[-1] == "2000"


@pytest.mark.parametrize("command", ["regress y x", "mean y"])
def test_by_goes_on_after_a_group_that_the_condition_empties(run, survey, command):
    run(f"bysort stratum: {command} if stratum != 2", survey, "do")
    assert [result.within["stratum"] for result in run.results] == [1, 3, 4, 5, 6]
    assert "No estimate for" in run.output
