"""The Newton solver against linear programming, and the grid against one pair at a time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.calibration.distances import DISTANCES
from sharestat.engine.weights.calibration.solver import Solver, gram, independent
from sharestat.engine.weights.report import grid_outcomes, weighting_report


def problem(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(12, 80))
    columns = [np.eye(k)[rng.integers(0, k, n)] for k in rng.integers(2, 6, 2)]
    x = np.column_stack([*columns, rng.lognormal(8, 1.5, n), rng.normal(size=n)])
    start = rng.lognormal(3, 1, n)
    x = x[:, independent(gram(x, start))]
    return x, start, (start * rng.lognormal(0, rng.uniform(0.1, 0.9), n)) @ x


def has_solution(x, start, targets, low, high):
    from scipy.optimize import linprog

    size = start @ abs(x)
    equations = (x * start[:, None] / size).T
    return linprog(0 * start, A_eq=equations, b_eq=targets / size, bounds=(low, high)).status == 0


@given(st.integers(0, 10**6), st.sampled_from(["logit", "truncated"]))
def test_bounds_are_solved_exactly_when_a_linear_programme_is_feasible(seed, method):
    x, start, targets = problem(seed)
    pairs = np.array([(low, high) for low in (0, 0.5, 0.9) for high in (1.2, 2, 5)], dtype=float)
    ratios, _ = Solver(x, start, targets, DISTANCES[method]).solve(pairs)
    for (low, high), found in zip(pairs, ratios, strict=True):
        assert np.isfinite(found).all() == has_solution(x, start, targets, low, high)
        if np.isfinite(found).all():
            assert low <= found.min() and found.max() <= high * (1 + 1e-15)
            assert np.all(abs((start * found) @ x - targets) < 1e-9 * (start @ abs(x)))


@given(st.integers(0, 10**6), st.sampled_from(["linear", "raking", "hellinger", "entropy"]))
def test_each_distance_gives_ratios_of_its_own_form(seed, method):
    x, start, targets = problem(seed)
    distance = DISTANCES[method]
    (ratios,), _ = Solver(x, start, targets, distance).solve(np.array([distance.range], dtype=float))
    assert np.all(abs((start * ratios) @ x - targets) < 1e-9 * (start @ abs(x)))
    v = {"linear": lambda g: g, "raking": np.log, "hellinger": lambda g: g**-0.5, "entropy": lambda g: 1 / g}
    linear, basis = v[method](ratios), x / abs(x).max(axis=0)
    assert basis @ np.linalg.lstsq(basis, linear)[0] == pytest.approx(linear, abs=1e-7)


def test_the_logit_function_does_not_overflow():
    ratios = DISTANCES["logit"].ratio(np.array([[-1e9, 0, 1e9]]), np.array([[0.3]]), np.array([[3.0]]))
    assert ratios[0] == pytest.approx([0.3, 1, 3])


def test_the_grid_keeps_the_pair_with_the_smallest_sd(survey):
    design = Design(survey, weight="w")
    tilted = survey.w * np.exp(0.08 * (survey.x - 8)) * (0.7 + 0.2 * survey.sex)
    margins = pd.DataFrame({"sex": [1, 2, None], "of": ["", "", "x"]})
    margins["total"] = [*tilted.groupby(survey.sex).sum(), tilted @ survey.x]
    lower, upper = [0.1, 0.5, 0.8, 0.95], [1.1, 1.5, 2, 4]
    spreads = {}
    for pair in [(low, high) for low in lower for high in upper]:
        try:
            spreads[pair] = calibrate(design, "sex c.x", margins, bounds=pair).weights.std(ddof=1)
        except ShareError:
            continue
    assert 1 < len(spreads) < 16

    solved = calibrate(design, "sex c.x", margins, lower=lower, upper=upper)
    row, outcomes = weighting_report(solved).table.iloc[0], grid_outcomes(solved)
    assert (row.lower, row.upper) == min(spreads, key=spreads.get)
    assert (row.feasible, row.estimate) == (len(spreads), pytest.approx(min(spreads.values())))
    assert outcomes[outcomes.feasible].set_index(["lower", "upper"]).sd.to_dict() == pytest.approx(spreads)
    assert outcomes[outcomes.chosen].lower.tolist() == [row.lower]
