import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal as same

from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.transform import joining
from sharestat.engine.transform.reconciling import reconcile


@pytest.fixture
def files(run):
    run("save one", {"id": [4, 2, 1], "x": [40, 20, 11], "y": ["d", "b", "a"]})
    run("save many", {"id": [2, 1, 2, 0], "z": [1, 2, 3, 4]})
    run.session.load(Dataset.of({"id": [3, 1, 2], "x": [30, 10, nan]}))
    return run


def test_one_to_one(files):
    frame = files("merge 1:1 id using one").frame
    same(frame[["id", "x", "_merge"]].T, [[1, 2, 3, 4], [10, nan, 30, 40], [3, 3, 1, 2]])
    assert list(frame.y) == ["a", "b", "", "d"]
    assert files.session.data["_merge"].describe(2.0) == "Using only (2)"


@pytest.mark.parametrize(("option", "first"), [("update", 10), ("update replace", 11)])
def test_update(files, option, first):
    same(
        files(f"merge 1:1 id using one, {option}").frame[["x", "_merge"]].T,
        [[first, 20, 30, 40], [5, 4, 1, 2]],
    )


def test_further_matches_come_last(files):
    same(files("merge 1:m id using many").frame[["id", "z"]].T, [[1, 2, 3, 0, 2], [2, 1, nan, 4, 3]])


def test_keep_and_keepusing(files):
    frame = files("merge m:1 id using one, keep(mas 3) keepus(y) nogen").frame
    assert (list(frame), len(frame)) == (["id", "x", "y"], 3)


def test_by_position(files):
    same(files("merge 1:1 _n using many").frame[["id", "z"]].T, [[3, 1, 2, 0], [1, 2, 3, 4]])
    assert list(files.session.data.columns) == ["id", "x", "z", "_merge"]


def test_append_joinby_and_cross(files):
    frame = files("append using one many, gen(from)").frame
    same(frame["from"], [0] * 3 + [1] * 3 + [2] * 4)
    assert list(frame.y) == ["", "", "", "d", "b", "a", "", "", "", ""]
    same(files("use many, clear\nrename z w\njoinby id using many").frame.z, [4, 2, 1, 3, 1, 3])
    assert len(files("keep w\ncross using one").frame) == 18


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("merge 1:1 id using many", "id = 2 (2 rows)"),
        ("merge m:m id using many", "joinby"),
        ("merge 1:1 x using many", "the key x is not in the using data"),
        ("merge 1:1 id using one, assert(match)", "1 master only"),
        ("merge 1:1 id using one, replace", "needs update"),
        (
            "tostring id, replace\nmerge 1:1 id using one, force",
            'id is text ("3") in the master but numeric (4)',
        ),
        ("gen y = 1\nappend using one", "force"),
        ("gen _merge = 1\nmerge 1:1 id using one", "_merge already exists"),
    ],
)
def test_refusals(files, script, message):
    assert message in files.refusal(script)
    assert len(files.frame) == 3


def test_hidden_columns_follow_their_rows(files):
    files.session.data = files.session.data.assign({HIDDEN + "h": files.session.data["id"]})
    data = files("merge 1:m id using many\nexpand 2\nappend using one\ngsort -z").session.data
    ours = np.isin(data["_merge"].values, [1, 3])
    same(data[HIDDEN + "h"].values, np.where(ours, data["id"].values, nan))


def test_a_new_variable_keeps_its_own_labels(files):
    files('label define l 1 "Theirs"\ngen a:l = 1\nsave labelled\ndrop a\nlabel define l 1 "Ours", replace')
    files("merge 1:1 id using labelled")
    assert files.session.data["a"].describe(1.0) == "Theirs"


def test_user_missing_codes_keep_their_meaning():
    ours = Dataset.of({"x": Column([tagged(1)], Meta(missing_codes={1: 88.0}))})
    theirs = Dataset.of({"x": Column([tagged(1), tagged(2)], Meta(missing_codes={1: 77.0, 2: 88.0}))})
    x = joining.append(*reconcile(ours, theirs)[:2])["x"]
    assert [x.meta.missing_codes[tag] for tag in tags(x.values)] == [88, 77, 88]


@pytest.mark.parametrize("step", [1, -1])
def test_missing_values_of_stata_and_spss_match_by_label(step):
    stata = Column([tagged(2), tagged(4)], Meta(value_labels={".b": "Refusal", ".d": "No answer"}))
    spss = Column(tagged([1, 2]), Meta("", {".a": "Refusal", ".b": "Unsure"}, missing_codes={1: 7.0, 2: 8.0}))
    sides = [Dataset.of({"x": column}) for column in (stata, spss)[::step]]
    x = joining.append(*reconcile(*sides)[:2])["x"]
    assert sorted(map(x.describe, x.keys(x.values))) == ["No answer", "Refusal", "Refusal", "Unsure"]
    assert len(x.factor[1]) == 3


KEYS = st.lists(st.tuples(st.sampled_from([1.0, 2.5, nan]), st.sampled_from(["", "a", "é"])), min_size=1)


@given(KEYS, KEYS)
def test_pairs_are_those_of_an_outer_join(left, right):
    ours, theirs = (pd.DataFrame(rows, columns=["a", "b"]) for rows in (left, right))
    for join, other in ((joining.all_pairs, theirs), (joining.match, theirs.drop_duplicates())):
        pairs = join(Dataset.of(ours), Dataset.of(other), ["a", "b"])
        both = ours.assign(i=range(len(ours))).merge(other.assign(j=range(len(other))), how="outer")
        expected = both[["i", "j"]].fillna(-1).to_numpy().tolist()
        assert sorted(np.column_stack([pairs.master, pairs.using]).tolist()) == sorted(expected)
