"""Comparisons of designs, their tests of differences, and reliability flags."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, mean, proportion, ratio, tabulate, total
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.poverty import poverty
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.estimate.reliability import reliability_flags
from sharestat.engine.postestimation.comparison import compare


@pytest.fixture
def design(survey):
    return Design(survey, weight="w", strata="stratum", cluster="psu")


def test_against_r(survey, design, agrees):
    old = design.where(survey.age > 30)
    designs = {"srs": "srs", "none": "unweighted", "full": "declared", "jk": replicate(design, "jackknife")}
    agrees(
        compare(mean(old, ["y", "x"], over="educ"), designs, differences="educ", adjust="holm"),
        compare(total(old, "y", over=["sex", "country"]), designs, differences="sex", versus=2),
        compare(ratio(old, "y", "x", over="sex", level=90), designs, differences="sex"),
        compare(proportion(old, "educ", over="sex"), designs, differences="educ", adjust="bonferroni"),
        compare(tabulate(old, "country", "educ", share="row", percent=True), designs, differences="country"),
        compare(tabulate(old, "sex", "educ", missing=True), designs, differences="sex"),
        compare(quantile(old, "y", p=[0.25, 0.5], over="sex"), designs, differences="sex"),
        compare(poverty(old, "x", by="country"), differences="country"),
        compare(
            poverty(old, "x", over="sex"), designs | {"boot": replicate(design, reps=8)}, differences="sex"
        ),
    )


def test_srs_is_the_textbook_formula(design):
    table = compare(mean(design, "poor", over="country")).table
    simple, full = (table[table.design == name] for name in ("srs", "declared"))
    np.testing.assert_allclose(simple.se, np.sqrt(simple.estimate * (1 - simple.estimate) / (simple.n - 1)))
    np.testing.assert_allclose(full.se_ratio, full.se.to_numpy() / simple.se.to_numpy())
    np.testing.assert_allclose(full.estimate, simple.estimate)


def test_a_difference_allows_for_the_covariance(design):
    result = mean(design, "y", over="sex")
    test = compare(result, ["declared"], differences="sex").parts[0].table.iloc[0]
    contrast = np.array([1, -1])
    assert test.estimate == pytest.approx(result.values["estimate"] @ contrast)
    assert test.se == pytest.approx(np.sqrt(contrast @ result.covariance.to_numpy() @ contrast))


def test_refusals(survey, design):
    result = mean(design, "y", over="country")
    for options, words in [
        ({"designs": {"short": Design(survey.head(50))}}, "50 rows"),
        ({"designs": ["sr"]}, "Did you mean srs"),
        ({"differences": "sex"}, "over"),
        ({"differences": "country", "versus": "FR"}, "AT, BE"),
        ({"adjust": "holm"}, "go with differences"),
    ]:
        with pytest.raises(ShareError, match=words):
            compare(result, **options)


def test_flags_at_the_boundaries():
    frame = pd.DataFrame({"g": np.repeat([1, 2, 3, 4], [19, 20, 49, 50])})
    design = Design(frame.assign(y=frame.index % 2))
    wanted = ["unreliable", "caution", "caution", ""]
    assert reliability_flags(mean(design, "y", over="g")).table.flag.tolist() == wanted
    table = tabulate(design, "g", "y", share="row")
    assert reliability_flags(table).table.flag.tolist() == ["unreliable"] * 4 + ["caution"] * 4
    assert reliability_flags(table, count="base").table.flag.tolist() == np.repeat(wanted, 2).tolist()
    assert reliability_flags(table).totals.table.flag.tolist()[:4] == wanted
    assert (
        reliability_flags(proportion(design, "y", over="g"), count="base").table.flag.tolist() == wanted * 2
    )
