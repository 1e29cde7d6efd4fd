"""Forms that Stata takes, its treatment of slips, and a project's own commands."""

from pathlib import Path

import numpy as np
import pytest

from sharestat.dsl.runtime.interpreter import run_file
from sharestat.dsl.stata.translate import translate_do_file
from sharestat.dsl.tools.check import check_file, check_source
from sharestat.engine.expressions import regular
from sharestat.engine.syntax.source import Source

DATA = {
    "id": [1.0, 1, 1, 2, 2, 2],
    "t": [1.0, 2, 3, 1, 2, 4],
    "g": [1.0, 2, 2, np.nan, 1, 3],
    "y": [2.0, np.nan, np.nan, 7, 11, 16],
    "x": [3.0, 1, 4, 1, 5, 9],
}
PANEL = 'char _dta[_TSpanel] "id"\nchar _dta[_TStvar] "t"\n'
nan = np.nan


@pytest.fixture
def do(run):
    return lambda script: run(script, DATA, "do")


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("[x + 1] * 2", [8, 4, 10, 4, 12, 20]),
        ("2.g * x", [0, 1, 4, nan, 0, 0]),
        ("1.e1 + 1.g", [11, 10, 10, nan, 11, 10]),
        ('g == "two":words', [0, 1, 1, 0, 0, 0]),
        ("L.x", [nan, 3, 1, nan, 1, nan]),
        ("F2.x", [4, nan, nan, nan, 9, nan]),
        ("D2.x", [nan, nan, 5, nan, nan, nan]),
        ("m(1960m3) + dofd(x) * 0", [2] * 6),
    ],
)
def test_expressions(do, expression, values):
    run = do(f'{PANEL}label define words 2 "two"\ngenerate z = {expression}')
    np.testing.assert_array_equal(run.frame.z, values)


def test_a_lag_sees_what_replace_has_changed_and_may_be_summarized(do):
    run = do(PANEL + "replace y = L.y if missing(y)\nsummarize L.x")
    assert list(run.frame.y[:3]) == [2, 2, 2] and run.session.returned["mean"] == pytest.approx(5 / 3)
    assert run.session.data.names == list(DATA)
    assert "not allowed here" in run.refusal("drop L.x")


def test_parentheses_blocks_comments_and_quoted_names(do):
    run = do(
        '* old //** retired\n{\n  tab(id), gen("d")\n}\n****/\ncapture\ntempfile using\n'
        "bysort (id): keep if _n == 1\nkeep (d1 x) d2"
    )
    assert run.session.data.names == ["x", "d1", "d2"] and len(run.session.data) == 2


def test_a_last_command_without_its_semicolon_is_not_run(do, run):
    script = "#delimit ;\ngenerate a = 1;\ngenerate b = 2\n#delimit cr\n"
    assert do(script).session.data.names[-1] == "a" and "it is not run" in run.output
    assert not check_source(Source("a.do", script))[0]
    assert "no closing ;" in run.refusal(script, DATA)
    assert run(translate_do_file(Source("a.do", script)), DATA).session.data.names[-1] == "a"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("newvar = 1", 199),
        ("assert x = 4", 198),
        ("generate z = (x", 198),
        ('confirm file "not supported.dta"', 601),
        ('confirm file "internal error.dta"', 601),
    ],
)
def test_capture_goes_on_after_a_slip(do, line, code):
    run = do(f"capture {line}")
    assert run.session.return_code == code and ("hid a slip" in run.output) == (code != 601)


@pytest.mark.parametrize(
    "line", ["heckman y x", "psmatch2 x", "estat nonesuch", "set emptycells drop", "generate z = nonesuch(x)"]
)
def test_capture_stops_at_what_stata_may_have(run, line):
    assert run.refusal(f"capture {line}", DATA, "do")


def test_ado_files_load_with_their_own_helpers(do, run):
    Path("lib").mkdir()
    body = (
        "program {0}\n  version 12\n  Work `1'\nend\nprogram Work\n  replace `1' = `1' {1}\nend\nexit\nNotes"
    )
    Path("twice.ado").write_text(body.format("twice", "* 2"))
    Path("lib/plus.ado").write_text(body.format("plus", "+ 1"))
    Path("generate.ado").write_text("nonsense")
    Path("a.do").write_text(script := 'adopath + "lib"\ntwice x\nplus x\ntwice x\ngenerate z = 1')
    assert do(script).frame.x[0] == 14 and "version" not in run.output
    assert "unknown command Work" in run.refusal("Work x")
    assert not check_file(Path("a.do"))[0]
    Path("twice.ado").write_text("program twice\n  mata: f()\nend")
    assert [Path(error.place.source.name).name for error in check_file(Path("a.do"))[0]] == ["twice.ado"]


def test_programs_under_by_and_with_their_order_kept(do):
    run = do(
        "program centre, byable(recall) sortpreserve properties(mi)\n  syntax varname\n  marksample use\n"
        "  summarize `varlist' if `use'\n  replace `varlist' = `varlist' - r(max) if `use'\nend\n"
        "program shuffle, sortpreserve\n  sort x\nend\nby id: centre x\nshuffle"
    )
    assert list(run.frame.x) == [-1, -3, 0, -8, -4, 0]


def test_the_estimation_sample_follows_its_rows(do, run):
    do("regress x t if x != 4\nestimates store a\ngsort -x\ndrop in 1\ngenerate a = e(sample)")
    assert list(run.frame.a) == [1, 0, 1, 1, 1]
    run("expand 2\nmean x if _n > 5\nnlcom 2 * _b[x], post\nsort x\ncount if e(sample)")
    assert run.session.returned["N"] == 5
    run("estimates restore a\nassert e(sample) == a\ncollapse x\ncount if e(sample)")
    assert run.session.returned["N"] == 0 and "e(sample) is 0 in every row" in run.output


@pytest.mark.parametrize(
    ("step", "rows"),
    [("drop _all\nset obs 2\ngen a = 1", 2), ("append using a", 12),
     ("duplicates drop id, force", 2), ("contract id", 2),
     ("keep id t x\nreshape wide x, i(id) j(t)", 2), ("merge 1:1 id t using a", 6),
     ("keep id\nduplicates drop", 2)],
)  # fmt: skip
def test_the_mark_of_the_sample_is_in_no_data_step_s_way(do, step, rows):
    assert len(do(f"save a\nregress x t\n{step}\nsave b\nuse b").session.data) == rows


def test_estimates_on_preserved_data_mark_no_row_after_restore(do):
    run = do("regress x t\npreserve\nkeep in 1/3\nregress x t\nrestore\ncount if e(sample)")
    assert run.session.returned["N"] == 0


def test_the_sample_after_subpop_is_the_whole_sample(do):
    run = do("svyset _n\nsvy, subpop(if t < 3): regress x t\ncount if e(sample)")
    assert run.session.returned["N"] == 6


def test_a_result_that_is_not_stored_is_noted_even_quietly(do):
    assert "r(nonesuch) is not stored" in do("quietly generate z = r(nonesuch)").output
    output = do("quietly {\nlocal a = `e(absent)' + 1\nlocal b \"`e(asked)'\"\n}").output
    assert "e(absent) is not stored" in output and "asked" not in output


def test_a_script_s_encoding(run):
    for first, given, noted in [
        ("* Encoding: windows-1250.", None, False),
        ("", "cp1250", False),
        ("", None, True),
    ]:
        Path("a.do").write_bytes(f'{first}\nglobal town "Plzeň"'.encode("cp1250"))
        run_file(run.session, Path("a.do"), encoding=given)
        assert (run.session.macros.globals["town"] != "Plzeň") == ("is not in UTF-8" in run.output) == noted


def test_the_dialect_is_the_running_script_s(run):
    Path("a.do").write_text("global inner = c(type)\nprogram p\n  global called = c(type)\nend")
    run("do a.do\np\nglobal outer = c(type)\nset dialect stata\nglobal set = c(type)")
    assert run.session.macros.globals == {
        "inner": "float",
        "called": "float",
        "outer": "double",
        "set": "float",
    }


def test_a_regular_expression_that_backtracks_is_stopped(run, monkeypatch):
    monkeypatch.setattr(regular, "SECONDS", 0.05)
    line = 'display ustrregexra("a" * 60 + "!", "(a+)+$", "")'
    assert "too many ways to try" in run.refusal(line)
    monkeypatch.delattr(regular.signal, "setitimer")
    assert "too many ways to try" in run.refusal(line)
    assert run('display regexm("1,2,", "^([0-9]+,)*$")').output == "1\n"


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("mean x over(g)", "Put a comma before the options: x, over(g)"),
        ("mean x if t > 1 over(g)", "Put a comma before the options: 1, over(g)"),
        ("summarize x detail", "Put a comma before the options: x, detail"),
        ("mean x, by(g)", "Write over() in its place"),
        ("mean x, if t > 1", "before the comma"),
        ("count if x > 1 and t > 1", "single &"),
        ("count if x > 1 && t > 1", "single &"),
        ("count if x > 1 || t > 1", "single |"),
        ("count if x <> 1", "write !="),
        ("count if x => 1", "Write >="),
        ("count if not missing(x)", "Negate a condition with !"),
        ("count if g == 'Male'", "double quotes"),
        ('count if g == "male"', 'g == 1 means "Male"'),
        ("generate z = x ** 2", "write ^"),
        ("generate z = x +", "Expected a name, a number or text in quotes"),
        ("generate z = x y", "Expected an operator"),
        ("generate z = x)", "closes nothing"),
        ("median x", "quantile"),
    ],
)
def test_slips_get_their_remedy(run, line, remedy):
    assert remedy in run.refusal(f'label define sex 1 "Male"\nlabel values g sex\n{line}', DATA)
