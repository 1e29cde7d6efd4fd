import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal as same

from sharestat.dsl.commands.data import sequential
from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax.source import Source


def test_storage_types(run):
    run('gen byte b = x\ngen float f = x\ngen str2 s = "abc"', {"x": [1.9, -1.9, 101, 0.1]})
    same(run.frame.b, [1, -1, nan, 0])
    same(run.frame.f, run.frame.x)
    assert list(run.frame.s) == ["ab"] * 4
    assert "1 value did not fit the type byte" in run.output


def test_place_labels_and_if(run):
    run("label define yn 0 no 1 yes\ngen a = 1\ng y:yn = x > 1 in 2/l, after(x)", {"x": [1, 2, 0]})
    assert list(run.frame) == ["x", "y", "a"]
    same(run.frame.y, [nan, 1, 0])
    assert run.session.data["y"].describe(1.0) == "yes"


def test_replace_counts_real_changes(run):
    run("replace x = cond(x == 1, ., 2)", {"x": [1, 2, 3]})
    assert "(2 real changes made, 1 to missing)" in run.output


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("replace x = x[_n-1] if missing(x)", [1, 1, 1, 4, 4]),
        ("replace x = x[_n+1] if missing(x)", [1, nan, 4, 4, nan]),
        ("by g: replace x = x[_n-1] if missing(x)", [1, 1, nan, 4, 4]),
        ("replace x = x[_n-1] * 2 in 2/l", [1, 2, 4, 8, 16]),
        ("replace x = x / x[4]", [0.25, nan, nan, 1, nan]),
        ("replace x = x[1] + 1", [2, 3, 3, 3, 3]),
        ("replace x = 0 if x[_n-1] < 2", [1, 0, 0, 0, 0]),
        ("replace x = cond(_n < 3, 1, x[_n-1] + x[_n-2])", [1, 1, 2, 3, 5]),
    ],
)
def test_replace_works_in_row_order(run, script, expected):
    same(run(script, {"x": [1, nan, nan, 4, nan], "g": [1, 1, 2, 2, 2]}).frame.x, expected)


def test_text_accumulates(run):
    assert list(run("replace s = s[_n-1] + upper(s)", {"s": ["a", "b", "c"]}).frame.s) == ["A", "AB", "ABC"]


@given(
    st.lists(st.sampled_from([0, 1, 2.5, -3, nan]), min_size=1, max_size=12),
    st.sampled_from(
        ["x[_n-1]", "x[_n-2] + x", "max(x[_n-1], x[_n+1])", "1 / x[_n-1]", "-abs(x[1]) * !x[_N]"]
    ),
    st.sampled_from(["1", "missing(x)", "x[_n-1] > 0", "x != x[_n-1] & _n > 1"]),
    st.sampled_from([0, 10**6]),
)
def test_every_way_equals_one_replace_per_row(values, expression, condition, rows_per_wave):
    def outcome(script):
        session = Session()
        session.quiet, session.data = True, Dataset.of({"x": np.array(values, dtype=float)})
        run_source(session, Source("test.do", script))
        return session.data["x"].values

    step = f"gen v = {expression}\ngen c = {condition}\nreplace x = v if c in {{}}\ndrop v c\n"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sequential, "ROWS_PER_WAVE", rows_per_wave)
        at_once = outcome(f"replace x = {expression} if {condition}")
    same(at_once, outcome("".join(step.format(row + 1) for row in range(len(values)))))


def test_clonevar_keeps_labels(run):
    run('label variable x "Ex"\nclonevar y = x if x > 1', {"x": [1, 2]})
    same(run.frame.y, [nan, 2])
    assert run.session.data["y"].meta.label == "Ex"


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("recode x (1 2 = 0) (3/max = 1)", [0, 0, 1, 1, nan]),
        ("recode x (min/2 = 0) (else = 9)", [0, 0, 9, 9, 9]),
        ("recode x (1 = 2) (2 = 1) (missing = -1)", [2, 1, 3, 10, -1]),
        ("recode x 1=5 nonm=0 .=7", [5, 0, 0, 0, 7]),
        ("recode x (max = min)", [1, 2, 3, 1, nan]),
        ("recode x (3/. = 0) in 1/5", [1, 2, 0, 0, 0]),
        ("recode x 1/2=. *=1", [nan, nan, 1, 1, 1]),
        ("mvdecode x, mv(1/2 = .a \\ 10)\nmvencode x, mv(.a = -1 \\ else = -9)", [-1, -1, 3, -9, -9]),
    ],
)
def test_recode(run, script, expected):
    same(run(script, {"x": [1, 2, 3, 10, nan]}).frame.x, expected)


def test_recode_into_labelled_variables(run):
    run('recode x (1 = 0 "No, never") (2 = .a Refused) if x < 3, gen(y)', {"x": [1, 2, 3]})
    run("recode x (1 = 0) if x < 3, prefix(r) copyrest\nassert y == .a in 2\nassert y == . in 3")
    assert run.session.data["y"].meta.value_labels == {0: "No, never", ".a": "Refused"}
    same(run.frame.rx, [0, 2, 3])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("gen x = 1", "already exists"),
        ("gen y", "an = and an expression"),
        ("gen foo y = 1", "not a storage type"),
        ("gen str3 y = 1", "type mismatch"),
        ('replace x = "a"', "type mismatch"),
        ("replace x = x[x[_n-1]]", "x is changing"),
        ("assert x < 2", "1 contradiction in 2 observations"),
        ("recode x (5/1 = 2)", "runs backwards"),
        ("recode x (1-3 = 2)", "Write 1/3"),
        ("recode x (else = 1) (1 = 2)", "else rule last"),
        ("recode x (1 = 2), gen(a b)", "2 names for 1 variable"),
        ("replace x = . in 1\nmvencode x, mv(2)", "already 2"),
    ],
)
def test_refusals(run, script, message):
    assert message in run.refusal(script, {"x": [1, 2]})
