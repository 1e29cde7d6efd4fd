"""The random draws, and the models behind them."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

from sharestat.engine.impute import draws, regressions
from sharestat.engine.impute.predictors import State


def state_of(columns):
    """A chain's state, in which each of some variables is a continuous term."""
    size, terms = len(next(iter(columns.values()))), tuple(((name, False),) for name in columns)
    values = {name: np.array(own, dtype=float) for name, own in columns.items()}
    return State(SimpleNamespace(rows=np.arange(size), steps=(), mirrors={}, values=values, terms=terms))


@pytest.mark.parametrize("edge", [0.5, 8, 40, 300])
@pytest.mark.parametrize("side", [1, -1])
def test_truncated_normal_has_the_right_mean_far_in_the_tails(edge, side):
    n = 20_000
    low, high = (np.full(n, bound) for bound in sorted([side * edge, side * np.inf]))
    excess = side * draws.truncated_normal(np.random.default_rng(1), np.zeros(n), 1.0, low, high) - edge
    mills = np.exp(-(edge**2) / 2 - log_ndtr(-edge)) / np.sqrt(2 * np.pi)
    assert excess.min() > 0
    assert excess.mean() == pytest.approx(mills - edge, rel=0.03)


@given(st.floats(-1e6, 1e6), st.floats(0, 1e3), st.floats(-1e6, 1e6), st.floats(0, 1e6))
def test_truncated_normal_stays_within_any_bounds(mean, sd, low, width):
    bounds = np.full(50, low), np.full(50, low + width)
    values = draws.truncated_normal(np.random.default_rng(0), np.full(50, mean), sd, *bounds)
    assert ((values >= low) & (values <= low + width)).all()


@given(st.integers(1, 40), st.integers(1, 8), st.integers(0, 99))
def test_matching_draws_among_the_k_nearest(n, k, seed):
    rng = np.random.default_rng(seed)
    fitted, predicted, values = rng.normal(size=n), 2 * rng.normal(size=30), rng.normal(size=n)
    distance = np.abs(fitted - predicted[:, None])
    chosen = distance[np.arange(30), draws.nearest_donors(rng, fitted, predicted, k)]
    assert (chosen <= np.sort(distance)[:, min(k, n) - 1]).all()

    low = rng.normal(size=30)
    inside = (values >= low[:, None]) & (values <= low[:, None] + 1)
    donors = draws.nearest_donors_within(rng, fitted, predicted, k, values, low, low + 1)
    assert ((donors >= 0) == inside.any(axis=1)).all()
    rows = np.flatnonzero(donors >= 0)
    assert inside[rows, donors[rows]].all()
    assert (
        distance[rows, donors[rows]] <= np.sort(np.where(inside, distance, np.inf))[rows, min(k, n) - 1]
    ).all()


def test_matching_reaches_every_tied_donor():
    donors = draws.nearest_donors(np.random.default_rng(0), np.repeat([0.0, 1.0], 50), np.full(2000, 0.1), 5)
    assert set(donors) == set(range(50))


def test_linear_draws_follow_the_posterior():
    rng = np.random.default_rng(3)
    a, b, y = rng.normal(size=(3, 40))
    state = state_of({"a": a, "twice": 2 * a, "b": 0 * b, "flat": np.arange(40) >= 25, "y": y + 1e6})
    matrix = state.matrix
    state.set("b", np.arange(30), b[:30])
    sample = [regressions.linear(rng, matrix, np.arange(1, 5), 5, np.arange(25)) for _ in range(4000)]
    x = np.column_stack([np.ones(25), a[:25], b[:25]])
    fit, (rss,), *_ = np.linalg.lstsq(x, y[:25])
    assert state.matrix is matrix and matrix.x[:25] @ sample[0].fit - 1e6 == pytest.approx(x @ fit, abs=1e-8)
    assert np.mean([own.sigma**2 for own in sample]) == pytest.approx(rss / (22 - 2), rel=0.03)
    centre = matrix.x[:25].mean(axis=0)
    assert np.var([centre @ own.drawn for own in sample]) == pytest.approx(rss / 20 / 25, rel=0.08)


@pytest.mark.parametrize(
    ("method", "levels"), [("logit", 2), ("probit", 2), ("ologit", 4), ("mlogit", 3), ("poisson", 5)]
)
def test_an_earlier_information_matrix_leads_to_the_same_mode(method, levels):
    rng = np.random.default_rng(5)
    raw = rng.normal(size=(40, 2000))
    y = np.digitize(raw[0] + rng.logistic(size=2000), np.linspace(-1, 1, levels - 1))[:1800]
    state = state_of({f"x{i}": own for i, own in enumerate(raw)})
    model = regressions.Discrete.of(method, state.matrix, np.arange(1, 41), np.arange(1800), y)
    earlier = model.mode(None, final=False)
    for i in range(1, 40):
        state.set(f"x{i}", rng.choice(2000, 200, replace=False), rng.normal(size=200))
    quick, exact = model.mode(earlier, final=False), model.mode(None, final=True)
    assert quick.root is earlier.root and model.mode(earlier, final=True).root is not earlier.root
    assert np.linalg.norm(exact.root.T @ (quick.theta - exact.theta)) < 0.06 * np.sqrt(len(exact.theta))
    assert np.linalg.norm(exact.root.T @ (earlier.theta - exact.theta)) > 1


@pytest.mark.r
@pytest.mark.parametrize(
    ("method", "levels", "fit"),
    [
        ("logit", 2, "glm(y ~ a + b, binomial)"),
        ("probit", 2, "glm(y ~ a + b, binomial('probit'))"),
        ("ologit", 4, "MASS::polr(factor(y) ~ a + b, Hess = TRUE)"),
        ("mlogit", 3, "nnet::multinom(factor(y) ~ a + b, trace = FALSE, reltol = 1e-12)"),
    ],
)
def test_parameter_draws_centre_and_spread_as_r_s_fits(method, levels, fit):
    from sharestat.validation.rscript import RScript
    from sharestat.validation.rsession import RSession

    rng, script = np.random.default_rng(4), RScript()
    raw = rng.normal(size=(2, 1500))
    y = np.digitize(raw[0] - 0.5 * raw[1] + rng.logistic(size=1500), np.linspace(-1, 1, levels - 1))
    matrix = state_of({"a": raw[0], "b": raw[1]}).matrix
    columns = zip("aby", [*matrix.x.T[1:].copy(), y.astype(float)], strict=True)
    code = "".join(f"{name} <- {script.column(values)}; " for name, values in columns)
    code += f"f <- {fit}; list(b = c(t(coef(f)), f$zeta), se = sqrt(diag(vcov(f))))"
    theirs, rows = RSession(script).run(code), np.arange(1500)

    model = regressions.Discrete.of(method, matrix, np.array([1, 2]), rows, y)
    mode = model.mode(None, final=True)
    assert (np.abs(mode.theta - theirs["b"]) < 0.02 * np.array(theirs["se"])).all()
    assert np.std([mode.draw(rng) for _ in range(2000)], axis=0) == pytest.approx(theirs["se"], rel=0.06)
    assert model.expected(mode.theta, rows).mean(axis=1) == pytest.approx(np.bincount(y) / 1500, abs=0.01)
