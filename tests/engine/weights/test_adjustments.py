"""Non-response adjustment, trimming, and the checks of weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, total
from sharestat.engine.surveys.examples import synthetic
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.diagnostics import margin_check, weight_summary
from sharestat.engine.weights.nonresponse import nonresponse
from sharestat.engine.weights.trim import trim

SMALL = pd.DataFrame({"g": [1, 1, 1, 2, 2], "w": [1.0, 2, 3, 4, 6], "r": [1, 1, 0, 1, 1]})


def test_classes_divide_by_the_response_rate():
    design = Design(SMALL, weight="w")
    assert nonresponse(design, "r", "g").weights.tolist() == pytest.approx([2, 4, 0, 4, 6])
    assert nonresponse(design, "r", "g", unweighted=True).weights.tolist() == pytest.approx([1.5, 3, 0, 4, 6])
    assert nonresponse(design, "r", "g", method="propensity").weights == pytest.approx([2, 4, 0, 4, 6])


@pytest.mark.parametrize("method", ["classes", "propensity"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"r": [1, 1, 0, 0, 0]}, "nobody responded in g 2"),
        ({"r": 2}, "neither 0 nor 1"),
        ({"g": np.nan}, "g is missing"),
    ],
)
def test_no_weight_is_lost_silently(method, change, words):
    with pytest.raises(ShareError, match=words):
        nonresponse(Design(SMALL.assign(**change), weight="w"), "r", "g", method=method)


def test_propensity_classes_keep_the_total_and_have_that_many_factors():
    gross = synthetic("share_gross").to_pandas()
    frame = nonresponse(Design(gross, weight="dw"), "responded", "sex c.age", classes=5).to_pandas()
    assert frame.adjusted.sum() == pytest.approx(gross.dw.sum())
    assert (frame.adjusted / frame.dw).round(9).nunique() == 5


def test_trimming_spreads_the_excess_in_proportion():
    assert trim(Design(SMALL, weight="w"), upper=4.5).weights == pytest.approx([7 / 6, 14 / 6, 3.5, 4.5, 4.5])
    with pytest.raises(ShareError, match=r"mean weight of 3\.2"):
        trim(Design(SMALL, weight="w"), upper=3)


@given(st.integers(0, 10**6), st.floats(1.02, 3), st.floats(0, 0.98))
def test_trimmed_weights_are_within_the_limits_and_keep_each_total(seed, upper, lower):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"g": rng.integers(0, 3, 90), "w": rng.lognormal(0, 1.5, 90)})
    frame = trim(Design(frame, weight="w"), lower=lower, upper=upper, unit="mean", by="g").to_pandas()
    groups = frame.groupby("g")
    assert groups.trimmed.sum().tolist() == pytest.approx(groups.w.sum().tolist())
    assert (frame.trimmed / groups.w.transform("mean")).between(lower - 1e-12, upper + 1e-12).all()


@pytest.mark.parametrize("household", [None, "hhid"])
def test_trimming_keeps_the_margins_if_asked(household):
    design = Design(synthetic("share_release").assign({"one": np.ones(7015)}), weight="dw", cluster="psu")
    design = calibrate(design, "sex#agegrp nuts1", "sysuse:share_margins", by="country", household=household)
    kept = trim(design, upper=97, unit="percentile", margins=True)
    assert kept.weights.max() < design.weights.max()
    assert margin_check(kept).values["estimate_percent"] == pytest.approx(100)
    assert total(kept, "one", over="nuts1").table.se.max() < 1e-3
    loose = trim(design, upper=97, unit="percentile", by="country")
    assert margin_check(loose).values["estimate_percent"].min() < 99


def test_the_summary_by_hand():
    frame = pd.concat([SMALL, SMALL.assign(w=0.0)[:1]]).assign(old=2.0)
    row = weight_summary(Design(frame, weight="w"), before="old").table.iloc[0]
    assert (row.n, row["min"], row["max"], row.ratio_median) == (5, 1, 6, 1.5)
    assert (row.estimate, row.n_eff) == pytest.approx((5 * 66 / 256, 256 / 66))


def test_margins_before_and_after_include_levels_without_respondents():
    margins = pd.DataFrame({"g": [1, 2, 3], "total": [12, 10, 5]})
    table = margin_check(nonresponse(Design(SMALL, weight="w"), "r", "g"), "g", margins).table
    assert table[["n", "before", "estimate", "estimate_percent"]].to_numpy().tolist() == [
        [2, 3, 6, 50],
        [2, 10, 10, 100],
        [0, 0, 0, 0],
    ]
