"""Quantile rules, and the poverty indicators' definitions and influence values."""

from fractions import Fraction
from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.estimate.income_indicators import Shares
from sharestat.engine.estimate.poverty import poverty
from sharestat.engine.estimate.quantiles import quantile

ROWS = st.lists(st.tuples(st.integers(0, 2), st.integers(-3, 9), st.integers(0, 4)), min_size=1, max_size=30)


def exact(pairs, p, rule):
    pairs = sorted(pair for pair in pairs if pair[1])
    if not pairs:
        return np.nan
    sums = list(accumulate(w for _, w in pairs))
    lower = next(y for (y, _), s in zip(pairs, sums, strict=True) if s >= p * sums[-1])
    upper = next((y for (y, _), s in zip(pairs, sums, strict=True) if s > p * sums[-1]), lower)
    return {"lower": lower, "upper": upper, "average": (lower + upper) / 2}[rule]


@given(
    ROWS,
    st.integers(0, 10),
    st.sampled_from([1, 0.1, 1 / 3, 1e-9, 7e11]),
    st.sampled_from(["lower", "upper", "average"]),
)
def test_rules_match_exact_arithmetic_at_any_scale(rows, tenths, scale, rule):
    group, y, w = np.array(rows, dtype=float).T
    groups = Groups.of(Dataset.of({"g": group}), ["g"])
    found = Ranking(y, groups).under(w * scale**group).quantile(tenths / 10, rule)
    wanted = [
        exact([row[1:] for row in rows if row[0] == g], Fraction(tenths, 10), rule) for g in np.unique(group)
    ]
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("rule", "wanted"),
    [("eurostat", [2, 2.5]), ("math", [2, 2]), ("laeken", [2, 3]), ("interpolate", [1.6, 2])],
)
def test_named_rules(rule, wanted):
    design = Design(pd.DataFrame({"y": [4, 3, 2, 1, -99, 99], "w": [0.1] * 4 + [0, 0]}), weight="w")
    np.testing.assert_allclose(quantile(design, "y", p=[0.4, 0.5], rule=rule).values["estimate"], wanted)
    assert quantile(design, "y", p=[0, 1], rule=rule).values["estimate"].tolist() == [1, 4]


def test_a_tie_survives_many_small_weights():
    design = Design(pd.DataFrame({"y": np.arange(200_000), "w": 0.1}), weight="w")
    assert quantile(design, "y", p=[10, 50]).values["estimate"].tolist() == [19_999.5, 99_999.5]


def test_negative_weights_take_the_first_crossing():
    groups = Groups.of(Dataset.of({"g": [0, 0, 0, 1, 1]}), ["g"])
    distribution = Ranking(np.array([1.0, 2, 3, 5, 6]), groups).under(np.array([3.0, -2, 1, 1, 3]))
    assert distribution.quantile(0.6).tolist() == [1, 6]


@pytest.mark.parametrize("p", [[], -0.1, 101, [0.5, 50], np.nan])
def test_bad_probabilities(survey, p):
    with pytest.raises(ShareError, match="p "):
        quantile(Design(survey), "x", p=p)


def test_the_covariance_has_the_standard_errors(survey):
    design = Design(survey, weight="w", cluster="psu", strata="stratum")
    for result in (quantile(design, "x", p=[0.25, 0.75]), poverty(design, "x", over="sex")):
        np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), result.values["se"])


def test_indicators_by_hand():
    incomes = [10, 20, 60, 80, 100, 100, 120, 140, 170, 200]
    result = poverty(Design(pd.DataFrame({"y": incomes})), "y")
    gini = np.abs(np.subtract.outer(incomes, incomes)).mean() / (2 * np.mean(incomes))
    np.testing.assert_allclose(result.values["estimate"], [60, 20, 75, 370 / 30, 100 * gini])


def test_by_sets_thresholds_and_over_does_not(survey):
    design = Design(survey, weight="w")
    whole, domains = poverty(design, "x").table, poverty(design, "x", over="educ").table
    assert domains.estimate[0] == whole.estimate[0]
    assert domains.n[0] == len(survey) > domains.n[domains.term == "rate"].sum()
    by = poverty(design, "x", by="country").table.query("country == 'BE'")
    alone = poverty(design.where(survey.country == "BE"), "x").table
    np.testing.assert_allclose(by[["estimate", "se"]], alone[["estimate", "se"]])


def test_the_scale_of_the_weights_changes_nothing(survey):
    one, other = (poverty(Design(survey.assign(w=survey.w * k), weight="w"), "x").table for k in (1, 1e-4))
    pd.testing.assert_frame_equal(one, other, rtol=1e-9)


def test_the_ginis_influence_is_its_derivative(survey):
    groups = Groups.of(Dataset.of(survey), [])
    ranking, weights = Ranking(survey.age.to_numpy(float), groups), survey.w.to_numpy()

    def under(weights):
        return Shares(ranking.under(weights))

    influence = ranking.per_row(under(weights).gini_influence())
    for row in range(5):
        step = np.eye(1, len(weights), row)[0] * 0.01
        slope = (under(weights + step).gini - under(weights - step).gini)[0] / 0.02
        assert influence[row] == pytest.approx(slope, rel=1e-5)


def test_degenerate_groups_give_missing_cells_and_reasons(survey):
    survey["group"] = np.minimum(survey.index // 20, 4)
    survey.loc[survey.group == 0, "x"] = np.nan
    survey.loc[survey.group == 1, "x"] = 30
    survey.loc[survey.group == 2, "x"] *= -1
    survey.loc[survey.group == 3, ["stratum", "psu"]] = 1
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    result = poverty(design, "x", over="group")
    table, notes = result.table, " ".join(result.notes)
    assert table.estimate[table.group == 0].isna().all()
    assert table.se[table.group == 3].isna().all()
    assert table[table.group == 4].notna().all(axis=None)
    for words in (
        "usable rows: rate (group = 0)",
        "threshold: gap (group = 1)",
        "positive: gini (group = 2)",
        "unit: rate (group = 3)",
    ):
        assert words in notes
    result = quantile(design, "x", over="group")
    assert np.isnan(result.values["se"]).tolist() == [True, True, False, True, False]
    for words in ("usable rows: group = 0", "extreme value: p50 (group = 1)", "unit: group = 3"):
        assert words in " ".join(result.notes)
