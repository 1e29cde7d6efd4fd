import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights

DATA = {
    "g": [1, 1, 1, 2, 2, nan],
    "x": [4, 1, 1, nan, 6, nan],
    "y": [2, 1, nan, nan, 0, 3],
    "s": [*"babaa", ""],
}


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("mean(x), by(g)", [2, 2, 2, 6, 6, nan]),
        ("mean(x) if y < ., by(g)", [2.5, 2.5, nan, nan, 6, nan]),
        ("total(x * 2), by(g)", [12, 12, 12, 12, 12, 0]),
        ("sum(x), by(g) missing", [6, 6, 6, 6, 6, nan]),
        ("count(s), by(g)", [3, 3, 3, 2, 2, 0]),
        ("max(x), by(g)", [4, 4, 4, 6, 6, nan]),
        ("max(x), by(g) missing", [4, 4, 4, nan, nan, nan]),
        ("wtmean(x), weight(y) by(g)", [3, 3, 3, nan, nan, nan]),
        ("nvals(s), by(g)", [2, 2, 2, 1, 1, 0]),
        ("median(x)", [2.5] * 6),
        ("pctile(x), p(75)", [5] * 6),
        ("iqr(x)", [4] * 6),
        ("mad(x)", [1.5] * 6),
        ("sd(x), by(g)", [3**0.5] * 3 + [nan] * 3),
        ("std(x), mean(1) sd(2)", 1 + 2 * (np.array(DATA["x"]) - 3) / 6**0.5),
        ("pc(x), by(g) prop", [4 / 6, 1 / 6, 1 / 6, nan, 1, nan]),
        ("rank(x)", [3, 1.5, 1.5, nan, 4, nan]),
        ("rank(x), field", [2, 3, 3, nan, 1, nan]),
        ("rank(x), track by(g)", [3, 1, 1, nan, 1, nan]),
        ("rank(x), unique", [3, 1, 2, nan, 4, nan]),
        ("mode(x), by(g)", [1, 1, 1, 6, 6, nan]),
        ("mode(y), by(g)", [nan, nan, nan, 0, 0, 3]),
        ("mode(y), by(g) maxmode", [2, 2, 2, 0, 0, 3]),
        ("group(g s)", [2, 1, 2, 3, 3, nan]),
        ("group(g s), missing", [2, 1, 2, 3, 3, 4]),
        ("tag(g) if _n > 1", [0, 1, 0, 1, 0, 0]),
        ("cut(x), at(1 4 6)", [4, 1, 1, nan, nan, nan]),
        ("cut(x), at(0(4)8) icodes", [1, 0, 0, nan, 1, nan]),
        ("cut(x), group(2)", [1, 0, 0, nan, 1, nan]),
        ("seq(), from(3) to(2) block(2)", [3, 3, 2, 2, 3, 3]),
        ("seq(), by(g)", [1, 2, 3, 1, 2, 1]),
        ("fill(1 1 2 2)", [1, 1, 2, 2, 3, 3]),
        ("fill(10 8)", [10, 8, 6, 4, 2, 0]),
        ("rowtotal(x y)", [6, 2, 1, 0, 6, 3]),
        ("rowtotal(x y y), missing", [8, 3, 1, nan, 6, 6]),
        ("rowmean(x y)", [3, 1, 1, nan, 3, 3]),
        ("rowmedian(g-y)", [2, 1, 1, 2, 2, 3]),
        ("rowmedian(x y)", [3, 1, 1, nan, 3, 3]),
        ("rowsd(x y)", [2**0.5, 0, nan, nan, 18**0.5, nan]),
        ("rowmin(x y)", [2, 1, 1, nan, 0, 3]),
        ("rowmiss(x y s)", [0, 0, 1, 2, 0, 2]),
        ("rownonmiss(x s), strok", [2, 2, 2, 1, 2, 0]),
        ("rowlast(x y)", [2, 1, 1, nan, 0, 3]),
        ("anycount(x y), values(1/2)", [1, 2, 1, 0, 0, 0]),
        ("anymatch(x y) in 2/l, v(1 2)", [0, 1, 1, 0, 0, 0]),
        ("anyvalue(x), v(4)", [4, nan, nan, nan, nan, nan]),
        ("diff(x y)", [1, 0, 1, 0, 1, 1]),
    ],
)
def test_functions(run, call, expected):
    assert_allclose(run(f"egen z = {call}", DATA).frame.z, expected)


def test_text_and_labels(run):
    run('egen c = concat(g s), punct("-")\negen e = ends(c), p(-) tail\negen k = group(g s), label', DATA)
    assert list(run.frame.c) == ["1-b", "1-a", "1-b", "2-a", "2-a", ".-"]
    assert list(run.frame.e) == DATA["s"]
    assert run.session.data["k"].meta.value_labels == {1: "1 a", 2: "1 b", 3: "2 a"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("maen(x)", "Did you mean mean"),
        ("mean(x), p(3)", "mean() has no option p"),
        ("rowmean(x), by(g)", "cannot be combined with by"),
        ("mean(s)", "type mismatch"),
        ("cut(x), at(3 1)", "rising"),
        ("mean()", "takes an argument"),
    ],
)
def test_refusals(run, call, message):
    assert message in run.refusal(f"egen z = {call}", DATA)


def test_quantile_classes(run):
    run("xtile q = x, nq(4)\npctile p = x, nq(4) genp(at)\nxtile c = x, cut(p)", {"x": [*range(1, 9), nan]})
    assert_allclose(run.frame.q, [1, 1, 2, 2, 3, 3, 4, 4, nan])
    assert_allclose(run.frame.c, run.frame.q)
    assert_allclose(run.frame.p[:4], [2.5, 4.5, 6.5, nan])
    run("xtile w = x [pw = x], nq(2)\n_pctile x, p(25) altdef")
    assert_allclose(run.frame.w, [1] * 6 + [2, 2, nan])
    assert run.session.returned == {"r1": 2.25}


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(-5, 5), st.integers(0, 3)), min_size=1),
    st.integers(1, 99),
    st.sampled_from([1, 0.1, 1 / 3, 1e7]),
)
def test_weighted_percentiles_are_those_of_repeated_rows(rows, percent, scale):
    g, x, w = np.array(rows, dtype=float).T
    groups = Groups.of(Dataset.of({"g": g}), ["g"])
    ours = Statistics(x, groups, Weights(w * scale)).percentiles([percent])[:, 0]
    for value, members in zip(ours, groups.members, strict=True):
        repeated = np.sort(np.repeat(x[members], w[members].astype(int)))
        place, rest = divmod(len(repeated) * percent, 100)
        assert_allclose(value, (repeated[place] + repeated[place - (not rest)]) / 2 if len(repeated) else nan)
