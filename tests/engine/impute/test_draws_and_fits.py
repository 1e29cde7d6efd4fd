"""The random draws, and the models behind them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

from sharestat.engine.impute import draws, fits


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
    raw = rng.normal(size=(2, 25))
    x, y = fits.Standardised.of(np.vstack([raw, 2 * raw[0], np.ones(25)])).x, raw[0] + rng.normal(size=25)
    sample = [fits.linear(rng, x, y) for _ in range(4000)]
    rss = ((y - sample[0][0] @ x) ** 2).sum()
    assert np.mean([sigma**2 for *_, sigma in sample]) == pytest.approx(rss / (22 - 2), rel=0.03)
    assert np.var([beta[0] for _, beta, _ in sample]) == pytest.approx(rss / 20 / 25, rel=0.08)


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
    donors = fits.Standardised.of(raw)
    columns = zip("aby", [*donors.x[1:], y.astype(float)], strict=True)
    code = "".join(f"{name} <- {script.column(values)}; " for name, values in columns)
    code += f"f <- {fit}; list(b = c(t(coef(f)), f$zeta), se = sqrt(diag(vcov(f))))"
    theirs = RSession(script).run(code)
    se = theirs["se"]

    drawn, real = [], fits.posterior
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fits, "posterior", lambda *given: drawn.append(real(*given)) or drawn[-1])
        mode = None
        for _ in range(300):
            mode, chances = fits.categorical(rng, method, donors, y, levels, mode)
    assert (np.abs(mode - theirs["b"]) < 0.02 * se).all()
    assert np.std([draw for _, draw in drawn], axis=0) == pytest.approx(se, rel=0.15)
    assert chances(donors.x).mean(axis=1) == pytest.approx(np.bincount(y) / 1500, abs=0.04)
