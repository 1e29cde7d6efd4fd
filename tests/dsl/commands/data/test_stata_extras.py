import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal as same

DATA = {"g": [1, 1, 2, 2, 2], "x": [1, 2, 3, nan, 5], "y": [-1, 0, 2.5, nan, nan]}


def test_xpose_twice_gives_the_data_back(run):
    run("xpose, clear varname", DATA)
    assert list(run.frame._varname) == ["g", "x", "y"]
    same(run.frame.v3, [2, 3, 2.5])
    same(run("xpose, clear").frame, np.transpose(list(DATA.values())))
    assert list(run.frame) == ["g", "x", "y"]


def test_fillin_and_stack(run):
    run("fillin g x", {"g": [2, 1], "x": ["b", "a"], "y": [5, 6]})
    assert run.frame.fillna(0).to_numpy().tolist() == [
        [1, "a", 6, 0],
        [1, "b", 0, 1],
        [2, "a", 0, 1],
        [2, "b", 5, 0],
    ]
    run("stack g x g y in 1/2, into(a b) clear", DATA)
    same(run.frame, [[1, 1, 1], [1, 1, 2], [2, 1, -1], [2, 1, 0]])


def test_center(run):
    run("bysort g: center x, meansave\ncenter x [fweight = g], standardize generate(z)", DATA)
    same(run.frame.c_x, [-0.5, 0.5, -1, nan, 1])
    same(run.frame.m_x, [1.5, 1.5, 4, 4, 4])
    every = np.array([1, 2, 3, 3, 5, 5])
    assert run.frame.z[0] == pytest.approx((1 - every.mean()) / every.std(ddof=1))


def test_egen_xtile(run):
    data = {"c": [1, 1, 1, 2, 2], "y": [1, 2, 3, 10, 20], "w": [3, 1, 1, 1, 1]}
    run("egen a = xtile(y), by(c) nq(2) weights(w)\negen b = xtile(y), p(20 70)", data)
    same(run.frame[["a", "b"]].T, [[1, 2, 2, 1, 2], [1, 2, 2, 2, 3]])


@pytest.mark.parametrize(
    ("script", "returned"),
    [
        ("mdesc x y", {"miss": 2, "percent": 40, "miss_vars": "x y"}),
        ("mdesc x y, all", {"miss": 1, "total": 5}),
        ("bysort g: mdesc y", {"miss": 2, "total": 3}),
        ("missings report, sort", {"varlist": "y x"}),
        ("missings dropobs x y, force", {"n_dropped": 1}),
        ("generate e = .a\ngenerate f = .\nmissings dropvars, force sysmiss", {"varlist": "f"}),
        ("inspect y", {"N": 3, "N_neg": 1, "N_0": 1, "N_pos": 1, "N_posint": 0, "N_unique": 3}),
        ("misstable summarize y", {"N_eq_dot": 2, "K_uniq": 3, "max": 2.5}),
        ("misstable patterns", {"K": 3, "vars": "x y"}),
        ("rename g x y, upper r", {"newnames": "G X Y"}),
        ("rename x r07age\nrename (r(##)*) (*[2]r#[1]), r", {"newnames": "ager07"}),
        ("rename x old_x\nrenpfix old_ new", {"varlist": "newx"}),
        ("summarize i.g", {"mean": 0.6, "N": 5}),
    ],
)
def test_returned(run, script, returned):
    found = run(script, DATA).session.returned
    assert {name: found[name] for name in returned} == returned


def test_table_replaces_the_data(run):
    run("table g, contents(mean x freq) row replace", DATA)
    same(run.frame, [[1, 1.5, 2], [2, 4, 3], [nan, 2.75, 5]])


def test_tabchi_and_factor_summaries_agree_with_r(run, survey, agrees):
    agrees(*run("tabchi sex educ [fweight = psu], adjust\nsummarize i.educ y if age > 30", survey).results)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("table i j", "cells"),
        ("reshape wide x, i(i) j(j)", "GB"),
        ("fillin i j", "GB"),
        ('generate s = "a " * 6000 in 1\nsplit s', "6,000 parts"),
    ],
)
def test_huge_requests_are_refused(run, script, message):
    rows = np.arange(20_000.0)
    assert message in run.refusal(script, {"i": rows, "j": rows, "x": rows})


def test_compare_two_variables(run):
    lines = [line.split() for line in run("compare g x if _n > 1", DATA).output.splitlines()]
    assert ["g", "<", "x", "3", "-3", "-1.66667", "-1"] in lines


def test_saved_labels_define_the_same_labels(run):
    run('label define a 1 `"Say "no""\' 2 "\\$5 // or less" .a Refused\nlabel values x a', DATA)
    labels = run.session.data["x"].meta.value_labels
    run("label save using kept\nlabel drop a\ndo kept")
    assert run.session.data["x"].meta.value_labels == labels
    assert labels[2.0] == "$5 // or less"


def test_list_adds_sums_and_sets_constants_apart(run):
    lines = [line.split() for line in run("list in 1/2, sum(x) constant", DATA).output.splitlines()]
    assert ["In", "all", "rows:", "g", "=", "1"] in lines
    assert ["Sum", "3"] in lines
