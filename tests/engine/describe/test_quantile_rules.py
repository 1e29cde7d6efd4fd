import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.data import codes
from sharestat.engine.describe.comparisons import critical_range, range_probability
from sharestat.engine.describe.statistics import quantiles

NUMPY = {"average": "averaged_inverted_cdf", "lower": "inverted_cdf", "hf6": "weibull", "hf7": "linear"}


@pytest.mark.parametrize("rule", NUMPY)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 3)), min_size=1, max_size=12))
def test_whole_weights_give_the_quantiles_of_repeated_rows(rule, pairs):
    values, weights = np.transpose(pairs)
    shares = np.arange(9) / 8
    expected = np.quantile(np.repeat(values, weights), shares, method=NUMPY[rule])
    assert quantiles(values * 1.0, shares, weights * 1.0, rule) == pytest.approx(expected)


@pytest.mark.parametrize("grouped", [True, False])
def test_sorting_in_blocks_is_sorting(monkeypatch, grouped):
    monkeypatch.setattr(codes, "_BLOCK", 16)
    rng = np.random.default_rng(1)
    groups, values = rng.geometric(0.2, 500), rng.normal(size=500).round(1)
    groups = np.sort(groups) if grouped else groups
    order, ordered = codes.sorted_within(groups, groups.max(), values)
    assert order.tolist() == np.lexsort((values, groups)).tolist()
    assert ordered.tolist() == values[order].tolist()


def test_the_range_of_two_means_is_a_t_also_far_out():
    from scipy.special import stdtr

    for q, df in ((1, 2), (4, 30), (15, 500), (6, np.inf)):
        assert range_probability(q, 2, df) == pytest.approx(2 * stdtr(df, -q / 2**0.5), rel=1e-8, abs=0)
    assert critical_range(95, 3, 10) == pytest.approx(3.87677675)  # R's qtukey
