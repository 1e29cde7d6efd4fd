import pytest
from numpy import nan
from numpy.testing import assert_allclose as close
from pandas.testing import assert_frame_equal

GROUPS = {"g": [2, 1, 1, 1, 2], "x": [nan, 1, 2, 6, nan], "w": [1, 1, 3, 0, 2], "s": ["", "a", "b", "c", "d"]}
WIDE = {
    "id": [2, 1],
    "sex": [0, 1],
    "inc80": [5, 6],
    "inc81": [7, nan],
    "ue80r": ["a", "b"],
    "ue81r": ["c", ""],
}


@pytest.mark.parametrize(
    ("statistic", "weight", "expected"),
    [
        ("mean", "", [3, nan]),
        ("sum", "", [9, 0]),
        ("count", "", [3, 0]),
        ("median", "", [2, nan]),
        ("percent", "", [100, 0]),
        ("first", "", [1, nan]),
        ("lastnm", "", [6, nan]),
        ("semean", "", [(7 / 3) ** 0.5, nan]),
        ("mean", "[pw = w]", [1.75, nan]),
        ("max", "[pw = w]", [2, nan]),
        ("sum", "[pw = w]", [7, 0]),
        ("sum", "[aw = w]", [3.5, 0]),
        ("rawsum", "[aw = w]", [3, 0]),
        ("count", "[aw = w]", [2, 0]),
        ("count", "[iw = w]", [4, 0]),
        ("sd", "[fw = w]", [0.5, nan]),
        ("sd", "[aw = w]", [0.375**0.5, nan]),
        ("p25", "[fw = w]", [1.5, nan]),
    ],
)
def test_collapse(run, statistic, weight, expected):
    close(run(f"collapse ({statistic}) y = x {weight}, by(g)", GROUPS).frame.y, expected)


def test_collapse_lists(run):
    frame = run("collapse x-w (firstnm) s (count) n = s, by(g)", GROUPS).frame
    assert (list(frame), list(frame.s), list(frame.n)) == (["g", "x", "w", "s", "n"], ["a", "d"], [3, 1])


def test_contract(run):
    frame = run("contract g x, zero cpercent(c)", GROUPS).frame
    close(frame[["_freq", "c"]].T, [[1, 1, 1, 0, 0, 0, 0, 2], [20, 40, 60, 60, 60, 60, 60, 100]])


def test_long_and_back(run):
    wide = run("sort id", WIDE).frame
    frame = run("reshape long inc ue@r, i(id) j(year)").frame
    assert list(frame) == ["id", "year", "sex", "inc", "uer"]
    close(frame[["id", "year", "inc"]].T, [[1, 1, 2, 2], [80, 81, 80, 81], [6, nan, 5, 7]])
    assert_frame_equal(run("reshape wide").frame[list(wide)], wide)
    assert_frame_equal(run("reshape long").frame[list(frame)], frame)


def test_text_occasions(run):
    frame = run("reshape long inc, i(id) j(who) string", {"id": [1], "incm": [1], "incf": [2]}).frame
    assert (list(frame.who), list(frame.inc)) == (["f", "m"], [2, 1])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("collapse (sd) x [pw = w]", "pweights"),
        ("collapse x (max) x", "x is named twice"),
        ("collapse s", "holds text"),
        ("collapse (men) x", "Did you mean mean"),
        ("collapse x if g > 5", "no observations"),
        ("reshape wide x, i(g) j(w)", "not constant within g: s"),
        ("reshape wide w, i(g) j(x)", "x is missing in 2 rows"),
        ("gen x1 = 1\nreshape long x, i(g) j(t)", "g = 1 (3 rows)"),
        ("reshape long q, i(s) j(t)", "no variable fits the stub q"),
    ],
)
def test_refusals(run, script, message):
    assert message in run.refusal(script, GROUPS)
