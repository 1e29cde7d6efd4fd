"""Sample sizes and allocations: the sources' worked examples, and what must always hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.base.errors import ShareError
from sharestat.engine.sampling.allocation import allocate
from sharestat.engine.sampling.rounding import controlled_rounding
from sharestat.engine.sampling.sizes import sampsize

HOUSEHOLDS = [0.35, 0.45, 0.12, 0.06, 0.02]


def sizes(**options):
    result = sampsize(**options)
    return dict(zip(result.terms, result.values["estimate"], strict=True))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        pytest.param(
            {"neff": 1500, "rho": 0.05, "clustersize": 10, "deffp": 1.2, "response": 0.7, "ineligible": 0.03},
            {"deff_c": 1.45, "deff": 1.74, "n_net": 2610, "n_gross": 3844},
            id="ESS 2016, three stages",
        ),
        pytest.param(
            {"neff": 1500, "response": 0.7, "ineligible": 0.03},
            {"n_net": 1500, "n_gross": 2210},
            id="ESS 2016, simple",
        ),
        pytest.param(
            {"neff": 1500, "rho": 0.02, "clustersize": 15, "hhsizes": HOUSEHOLDS},
            {"deff_c": 1.28, "deff_p": 4.69 / 1.95**2, "n_net": 2369},
            id="ESS round 2, unrounded",
        ),
        pytest.param({"neff": 1500, "deff": 1.57}, {"n_net": 2355}, id="ESS round 2, as rounded there"),
        pytest.param(
            {"neff": 1500, "deff": 1.6, "response": 0.63, "ineligible": 0.1},
            {"n_net": 2400, "n_gross": 4233},
            id="Ireland",
        ),
        pytest.param(
            {"gross": 4200, "response": 0.6, "ineligible": 0.1, "partners": 0.6, "partnerresponse": 0.5},
            {"n_primary": 2268, "n_partners": 680.4, "n_net": 2948.4},
            id="Slovenia",
        ),
        pytest.param(
            {"net": 2948, "response": 0.6, "ineligible": 0.1, "partners": 0.6, "partnerresponse": 0.5},
            {"n_gross": 4200},
            id="Slovenia, backwards",
        ),
        pytest.param(
            {"gross": 9636, "response": 0.31, "ineligible": 0.1, "partners": 0.5},
            {"n_net": 4032.666},
            id="Germany",
        ),
        pytest.param(
            {"net": 6000, "panel": 1600, "response": 0.58, "screening": 0.6, "partners": 0.5},
            {"n_refresh": 4400, "n_gross": 8430},
            id="Czech rates, where the form prints 8,376",
        ),
    ],
)
def test_worked_examples(options, expected):
    found = sizes(**options)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_swiss_cohort_oversample():
    found = sizes(net=3400, panel=1100, cohort=439666 / (439666 + 2220493))
    assert (found["n_refresh"], found["gross_oversample"], found["gross_main"]) == (2300, 218, 2082)


def test_the_oversample_gives_the_cohort_its_share_of_the_combined_sample():
    found = sizes(gross=2500, panel=2369, cohort=0.13)
    assert found["n_cohort"] / found["n_net"] == pytest.approx(0.13)


def test_a_panel_that_reaches_the_target_needs_no_refreshment():
    assert sizes(net=1000, panel=2000, retention=0.8)["n_gross"] == 0


def test_oversampling_is_kishs_effect_of_the_weights():
    weights = np.repeat([1, 1 / 3], [90, 30])
    assert sizes(net=100, shares=[0.9, 0.1], oversample=[1, 3])["deff_p"] == pytest.approx(
        120 * (weights @ weights) / weights.sum() ** 2
    )


@given(st.integers(1, 5000), st.floats(0.5, 4), st.floats(0.1, 1), st.floats(0, 0.5))
def test_the_gross_size_reaches_the_target_and_one_fewer_misses_the_net(neff, deff, response, ineligible):
    rates = {"deff": deff, "response": response, "ineligible": ineligible}
    plan = sizes(neff=neff, **rates)
    assert sizes(gross=plan["n_gross"], **rates)["n_eff"] >= neff * (1 - 1e-9)
    assert (plan["n_gross"] - 1) * response * (1 - ineligible) < plan["n_net"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "one size"),
        ({"neff": 1, "net": 1}, "one size"),
        ({"neff": 0}, "neff is 0"),
        ({"neff": 9, "response": 70}, "write 0.7"),
        ({"neff": 9, "ineligible": 1}, "below 1"),
        ({"neff": 9, "rho": 0.1}, "clustersize"),
        ({"neff": 9, "deff": 2, "deffp": 1.2}, "its parts"),
        ({"neff": 9, "hhsizes": [0.5, 0.2]}, "sum to 0.7"),
        ({"neff": 9, "hhsizes": [0.5, np.nan]}, "hhsizes"),
        ({"neff": 9, "rho": -0.5, "clustersize": 5}, "impossible"),
        ({"neff": 9, "cohort": 0.1}, "panel"),
        ({"gross": 9, "panel": 900, "cohort": 0.1}, "cohort alone"),
    ],
)
def test_impossible_plans(options, words):
    with pytest.raises(ShareError, match=words):
        sampsize(**options)


def table(populations, **columns):
    return pd.DataFrame({"h": range(1, len(populations) + 1), "N": populations, **columns})


def allocated(data, **options):
    return allocate(data, strata="h", size="N", **options).values["estimate"].tolist()


def test_estonian_allocation():
    population = [14546, 39174, 57509, 81610, 44865, 75083, 81773, 97934]
    assert allocated(table(population), n=4500) == [133, 358, 525, 746, 410, 686, 747, 895]


def test_each_rule():
    data = table([1000, 2000, 1000], s=[4, 1, 2], c=[4, 1, 1])
    assert allocated(data, n=100, method="equal") == [34, 33, 33]
    assert allocated(data, n=80, method="neyman", sd="s") == [40, 20, 20]
    assert allocated(data, n=90, method="optimal", sd="s", cost="c") == [30, 30, 30]
    assert allocated(data, budget=600, method="optimal", sd="s", cost="c") == [100, 100, 100]


def test_a_stratum_that_is_too_small_is_taken_whole_and_one_without_spread_gets_the_minimum():
    data = table([10, 1000, 1000, 500], s=[1000, 1, 3, 0])
    assert allocated(data, n=92, method="neyman", sd="s", minimum=2) == [10, 20, 60, 2]
    assert allocated(data, n=2110, method="neyman", sd="s") == [10, 1000, 1000, 100]


@given(
    st.lists(st.tuples(st.integers(1, 60), st.integers(0, 9)), min_size=1, max_size=9),
    st.floats(0, 1),
    st.integers(0, 4),
    st.integers(4, 70),
)
def test_sizes_are_whole_within_bounds_and_sum_exactly(strata, position, minimum, maximum):
    population, spread = np.array(strata).T
    low, high = np.minimum(minimum, population), np.minimum(maximum, population)
    n = max(round(low.sum() + position * (high.sum() - low.sum())), 1)
    found = np.array(
        allocated(table(population, s=spread), n=n, method="neyman", sd="s", minimum=minimum, maximum=maximum)
    )
    assert found.sum() == n
    assert ((found >= low) & (found <= high) & (found % 1 == 0)).all()


def test_impossible_allocations():
    with pytest.raises(ShareError, match="more than the strata can take, which is 30"):
        allocated(table([10, 20]), n=31)
    with pytest.raises(ShareError, match="minimum sizes take 10"):
        allocated(table([10, 20]), n=9, minimum=5)
    with pytest.raises(ShareError, match="stratum h = 2"):
        allocated(table([10, -20]), n=9)


@given(st.integers(1, 12), st.integers(1, 7), st.integers(1, 300), st.integers(0, 10**6))
def test_controlled_rounding_keeps_every_margin(rows, columns, n, seed):
    rng = np.random.default_rng(seed)
    row, column = np.divmod(rng.permutation(rows * columns)[: 1 + rows * columns * 3 // 4], columns)
    exact = rng.dirichlet(np.ones(len(row))) * n
    whole = controlled_rounding(exact, row, column, rng)
    assert whole.sum() == n
    for margin in (np.arange(len(row)), row, column):
        assert np.abs(np.bincount(margin, whole - exact)).max() < 1


def test_controlled_rounding_is_unbiased():
    rng = np.random.default_rng(1)
    row, column = np.divmod(np.arange(12), 3)
    exact = rng.dirichlet(np.ones(12)) * 7
    mean = np.mean([controlled_rounding(exact, row, column, rng) for _ in range(3000)], axis=0)
    assert np.abs(mean - exact).max() < 4 * 0.5 / np.sqrt(3000)


def test_german_sample_points():
    """219 points over 1,460 cells of districts by size classes, so that most cells get none."""
    rng = np.random.default_rng(4)
    cells = table(rng.integers(100, 90_000, 1460), district=np.arange(1460) // 4, size=np.arange(1460) % 4)
    result = allocate(cells, strata=["district", "size"], size="N", n=219, controlled=True, seed=1).table
    assert result.estimate.sum() == 219
    for margin in ("district", "size"):
        assert (result.estimate - result.exact).groupby(result[margin]).sum().abs().max() < 1
