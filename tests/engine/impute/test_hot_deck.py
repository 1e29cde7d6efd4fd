"""The hot deck, through the Python API."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import mean
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.impute import Deck, hotdeck


def sample(n=240):
    """The digits of y tell where a donor came from."""
    frame = pd.DataFrame({"c": np.arange(n) % 2, "a": np.arange(n) // 2 % 2, "b": np.arange(n) // 4 % 3})
    frame["y"] = (100 * frame.c + 10 * frame.a + frame.b + np.arange(n) / 1000).mask(np.arange(n) % 5 == 0)
    return frame


def test_donors_come_from_the_same_class_and_group():
    frame = sample()
    out = hotdeck(frame, "y", classes=["a", "b"], by="c", seed=1).to_pandas()
    assert (out.y.astype(int) == 100 * out.c + 10 * out.a + out.b).all()
    assert set(out.y) == set(frame.y.dropna())


@pytest.mark.parametrize(("collapse", "kept", "lost"), [(None, "a", "b"), (["a", "b"], "b", "a")])
def test_classes_collapse_in_the_stated_order(collapse, kept, lost):
    frame = sample()
    frame.loc[(frame.a == 1) & (frame.b == 2), "y"] = np.nan
    imputed = hotdeck(frame, "y", classes=["a", "b"], by="c", collapse=collapse, seed=1)
    out = imputed.to_pandas()
    assert (out[kept] == (out.y // 10 % 10 if kept == "a" else out.y % 10 // 1)).all()
    assert imputed.notes == (f"Donors of y ran out, so classes were wider: 40 rows without {lost}.",)


def test_groups_are_pooled_only_on_request():
    frame = sample().assign(y=lambda f: f.y.where(f.c == 0))
    apart = hotdeck(frame, "y", classes="a", by="c")
    assert "left missing: y for c = 1" in apart.notes[0] and apart.to_pandas().query("c == 1").y.isna().all()
    assert "120 rows across c" in hotdeck(frame, "y", classes="a", by="c", pool=True).notes[0]


def test_related_variables_come_from_one_donor():
    frame = sample().assign(text=lambda f: f.y.astype(str).where(f.y.notna(), ""))
    out = hotdeck(frame, Deck(["y", "text"]), seed=1).to_pandas()
    assert (out.y.astype(str) == out.text).all()


def test_a_skip_pattern_follows_the_imputed_filter():
    frame = sample().assign(smokes=lambda f: f.a.where(f.y.notna()), y=lambda f: f.y.where(f.a == 1))
    out = hotdeck(frame, ["smokes", Deck("y", eligible=lambda v: v["smokes"] == 1)], seed=1).to_pandas()
    assert (out.y.notna() == (out.smokes == 1)).all()
    assert set(out.y_f[out.smokes == 0]) == {-99}


def test_labels_tell_refusals_from_inapplicable_values():
    values = np.array([1, 2, 3, tagged(1), tagged(2), np.nan])
    data = Dataset.of({"y": Column(values, Meta(value_labels={".a": "Not applicable", ".b": "Refusal"}))})
    for missing, left in ((None, [1, -1, -1]), ([], [1, 2, -1]), ([".a"], [-1, 2, -1])):
        assert tags(hotdeck(data, "y", add=1, missing=missing).design.data["y"].values)[3:].tolist() == left


def test_the_bayesian_bootstrap_gives_the_variance_of_the_respondents_mean():
    y = pd.Series(np.random.default_rng(1).normal(size=400)).mask(np.arange(400) < 240)
    proper, simple = (
        mean(hotdeck(y.to_frame("y"), "y", add=200, simple=simple, seed=1).design, "y").values["se"][0]
        for simple in (False, True)
    )
    assert proper == pytest.approx(y.sem(), rel=0.1)
    assert simple < 0.88 * y.sem()
