"""The short cuts for large data give what the plain way gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Dataset, Design, Stage, mean, tabulate, total
from sharestat.engine.data import codes
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.deferred import Deferred
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import ranked, tagged, tags
from sharestat.engine.design.variance import scores, unit_totals
from sharestat.engine.weights.calibration.calibrate import calibrate

ROWS = 3 * codes.FEWEST_ROWS
SEEDS = st.integers(0, 10**6)


def in_runs(rng, values, longest):
    return np.repeat(rng.choice(values, ROWS), rng.integers(1, longest + 1, ROWS))[:ROWS]


@given(SEEDS, st.sampled_from([1, 30]), st.sampled_from([3, 500, 10**5, 2**55]))
def test_codes_are_counted_numbered_and_ordered(seed, longest, size):
    rng = np.random.default_rng(seed)
    own, values = in_runs(rng, rng.integers(0, size, ROWS), longest), rng.normal(size=ROWS)
    used, first, numbered, counts = np.unique(own, return_index=True, return_inverse=True, return_counts=True)
    assert (codes.run_starts(own) is None) == (longest == 1)
    assert np.array_equal(codes.distinct(own, size), used)
    assert all(map(np.array_equal, codes.compact(own, size), (numbered, used)))
    assert np.array_equal(codes.stable_order(own, size), np.argsort(own, kind="stable"))
    assert np.array_equal(codes.first_rows(numbered, len(used)), first)
    assert np.array_equal(codes.sums_by(numbered, None, len(used)), counts)
    assert codes.sums_by(numbered, values, len(used)) == pytest.approx(np.bincount(numbered, values))


@given(SEEDS, st.sampled_from([1, 30]), st.sampled_from([[-2.0, 7.0], [0.5, 1e300], None]))
def test_levels_are_in_order_with_kinds_of_missing_last(seed, longest, numbers):
    rng = np.random.default_rng(seed)
    choices = [*(numbers or rng.normal(size=10 * ROWS)), 0.0, -0.0, np.nan, -np.nan, tagged(2), tagged(1)]
    values = in_runs(rng, np.array(choices), longest)
    found, levels = Column(values).factor
    wanted, inverse = np.unique(ranked(values), return_inverse=True)
    assert np.array_equal(found, inverse)
    assert np.array_equal(ranked(levels), wanted)


@pytest.mark.parametrize("dtype", [object, "str", "category"])
@pytest.mark.parametrize("longest", [1, 30])
def test_text_keeps_its_levels_through_selections(dtype, longest):
    rng = np.random.default_rng(1)
    text = in_runs(rng, np.array(["b", "a", None, "é", "B"]), longest)
    data = Dataset.of(pd.DataFrame({"s": pd.Series(text, dtype=dtype)}))
    plain = np.array([word or "" for word in text], dtype=object)
    assert data["s"].factor[1].tolist() == ["", "B", "a", "b", "é"]
    rows = rng.permutation(np.flatnonzero(plain != "a"))
    taken = data.take(rows).take(np.arange(len(rows))[::-1])
    assert Groups.of(taken, ["s"]).levels == {"s": ["", "B", "b", "é"]}
    assert np.array_equal(taken["s"].values, plain[rows[::-1]])
    assert np.array_equal(taken["s"].missing, plain[rows[::-1]] == "")
    assert data["s"].take_or_missing(np.array([-1, 0])).values.tolist() == ["", plain[0]]


def test_selections_wait_until_a_column_is_used():
    made = []

    def make():
        made.append(1)
        return Column(np.append(np.arange(99.0), tagged(3)))

    data = Dataset({"x": Deferred(make, 100, Meta("old"))}, 100)
    rows = np.arange(100)[::-1].copy()
    for _ in range(2_001):  # far more than Python could nest
        data = data.take(rows)
    data = data.assign({"x": data["x"].with_meta(label="new")})
    rows[:] = 0
    half = data.take(np.arange(100) % 2 == 0)
    assert not made
    few = half.take(np.array([0, 1]))
    assert (few["x"].meta.label, tags(few["x"].values).tolist(), few["x"].values[1]) == ("new", [3, -1], 97)
    copy = pickle.loads(pickle.dumps(half["x"]))
    assert (copy.meta.label, copy.values[-1], len(copy), made) == ("new", 1, 50, [1])


@pytest.fixture(scope="module")
def persons():
    rng = np.random.default_rng(5)
    psu = np.sort(rng.integers(0, 240, ROWS))
    frame = pd.DataFrame({"psu": psu, "stratum": np.minimum(psu // 7, 34), "w": rng.uniform(1, 9, ROWS)})
    frame = frame.assign(country=np.where(psu < 105, "AT", "BE"), N=30, y=rng.normal(5, 1, ROWS))
    frame.loc[frame.psu == 0, "stratum"] = -1
    frame.loc[rng.random(ROWS) < 0.02, "y"] = np.nan
    return frame.assign(
        **{name: rng.integers(0, size, ROWS) for name, size in {"a": 2, "b": 3, "c": 9}.items()}
    )


def estimates(frame, steps):
    design = Design(
        frame, weight="w", strata="stratum", cluster="psu", fpc="N", stages=[Stage()], singleunit="centered"
    )
    for term in ["a", "b"][:steps]:
        margins = (1.1 * frame.groupby(["country", term]).w.sum()).round().rename("total").reset_index()
        design = calibrate(design, term, margins, by="country", method="raking", generate=f"w{term}")
    table = tabulate(design, "b", "c", over="country", share="row", deff=True)
    results = [
        mean(design.where(frame.c > 0), "y", over=["country", "c"]),
        total(design, "y", over="country"),
        tabulate(design, "b", share="count"),
        table,
    ]
    numbers = [part for r in results for part in (r.values["se"], r.values["df"], r.covariance.to_numpy())]
    return [*numbers, table.totals.values["se"], table.totals.values["deff"], table.parts[0].values["F"]]


@pytest.mark.parametrize("steps", [0, 1, 2])
@pytest.mark.parametrize(
    ("dense", "direct", "sandwich"), [(10**7, 20, 3000), (0, 10**7, 3000), (0, 20, 3000), (0, 20, 0)]
)
def test_every_route_to_a_variance_gives_the_same(persons, monkeypatch, steps, dense, direct, sandwich):
    monkeypatch.setattr(scores, "DENSE_CELLS", 10**7)
    expected = estimates(persons.sample(frac=1, random_state=1), steps)
    monkeypatch.setattr(scores, "DENSE_CELLS", dense)
    monkeypatch.setattr(unit_totals, "_room", lambda _: direct)
    monkeypatch.setattr(unit_totals, "_SANDWICH_COLUMNS", sandwich)
    for found, wanted in zip(estimates(persons, steps), expected, strict=True):
        assert found == pytest.approx(wanted, rel=1e-8, abs=1e-9, nan_ok=True)


def test_domains_of_a_design_share_its_work(persons):
    design = Design(persons, weight="w", strata="stratum", cluster="psu")
    assert design.where(persons.a == 1).weights is design.where(persons.a == 0).weights
    assert design.restrict((persons.a == 1).to_numpy()).weights.sum() < design.weights.sum()


@given(SEEDS, st.sampled_from([0, 1e9, 1e150, 1e300]), st.sampled_from([1, 40, 2**42]))
def test_values_are_sorted_within_codes_however_close_they_lie(seed, outlier, size):
    rng = np.random.default_rng(seed)
    own, values = rng.integers(0, size, 500), np.append(rng.normal(size=499).round(2), outlier)
    order, ordered = codes.sorted_within(own, size, values)
    assert np.array_equal(order, np.lexsort((values, own)))
    assert np.array_equal(ordered, values[order])


@pytest.mark.parametrize("values", [[3, -128, 127, 3], [2**40, 0, 2**40, 7]])
def test_whole_numbers_are_doubles_to_their_users(values):
    series = pd.Series(values, dtype=np.int8 if max(values) < 128 else np.int64)
    column = Dataset.of(pd.DataFrame({"x": series}))["x"]
    assert column.factor[1].dtype == column.values.dtype == column.take(np.array([1])).values.dtype == float
    assert column.factor[1][column.factor[0]].tolist() == column.values.tolist() == values
    assert not column.is_string
    assert not column.missing.any()


@pytest.mark.parametrize(
    "words", [["b", "A"], ["SI", "AT", "é", "at"], ["AT13", "𝛂", "éé"], ["AT", "", "BE1", "F"]]
)
@pytest.mark.parametrize("longest", [1, 30])
def test_short_codes_are_levels_like_any_text(words, longest):
    text = pd.Series(in_runs(np.random.default_rng(2), np.array(words, dtype=object), longest), dtype="str")
    text = pd.concat([text[7:], text[:0], text[1:50]])
    found, levels = Column(text).factor
    assert levels.tolist() == sorted(words)
    assert levels[found].tolist() == text.tolist()
