import numpy as np
import pandas as pd
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.models import quantile_regression
from sharestat.engine.models.censored import intreg, tobit
from sharestat.engine.models.instrumental import ivregress
from sharestat.engine.models.quantile_regression import qreg, quantile_fit


@pytest.mark.parametrize("rounding", [0, 6])
def test_setting_far_rows_aside_finds_the_same_minimum(monkeypatch, rounding):
    rng = np.random.default_rng(1)
    z = np.array([rng.normal(size=3000), rng.random(3000) < 0.01, np.ones(3000)])
    y, w = (z[0] + rng.standard_t(2, 3000)).round(rounding), rng.uniform(1, 5, 3000)

    def loss():
        residuals = y - quantile_fit(z, y, w, 0.8) @ z
        return w @ (residuals * (0.8 - (residuals < 0)))

    whole = loss()
    monkeypatch.setattr(quantile_regression, "_ALL_AT_ONCE", 100)
    assert loss() == pytest.approx(whole, rel=1e-10)


def test_quantile_regression_covers_under_clusters():
    rng, psu, covered = np.random.default_rng(2), np.repeat(np.arange(50), 8), 0
    for _ in range(100):
        x = rng.normal(size=50)[psu] + rng.normal(size=400)
        y = x + rng.normal(size=50)[psu] + rng.normal(size=400)
        frame = pd.DataFrame({"x": x, "y": y, "psu": psu, "w": rng.uniform(1, 3, 400)})
        values = qreg(Design(frame, weight="w", cluster="psu"), "y", "x").values
        covered += values["ci_low"][0] < 1 < values["ci_high"][0]
    assert 87 <= covered <= 99


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_outcomes_unit_only_scales_the_coefficients(survey, unit):
    plain, scaled = (
        tobit(Design(survey.assign(y=survey.y * u), weight="w"), "y", "x", lower=25 * u) for u in (1, unit)
    )
    for column in ("estimate", "se"):
        assert scaled.values[column] == pytest.approx(
            plain.values[column] * [unit, unit, unit**2], rel=1e-7, abs=0
        )


def test_weak_instruments_get_a_note(survey):
    frame = survey.assign(noise=np.cos(np.arange(600)), lever=survey.x + survey.sex)
    weak, strong = (
        ivregress(Design(frame), "y", "age", endogenous="x", instruments=z) for z in ("noise", "lever")
    )
    assert ["instruments are weak" in " ".join(result.notes) for result in (weak, strong)] == [True, False]


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda d: ivregress(d, "y", endogenous="x age", instruments="sex"), "not identified"),
        (
            lambda d: ivregress(d, "y", "x", endogenous="x", instruments="sex"),
            "both endogenous and exogenous",
        ),
        (lambda d: tobit(d, "y", "x", lower=1000), "censored in every row"),
        (lambda d: tobit(d, "y", "x", lower=5, upper=5), "not below"),
        (lambda d: tobit(d, "poor", "i.poor2", lower=0), "did not converge"),
        (lambda d: intreg(d, "y", "x", "age"), "y is above x"),
        (lambda d: qreg(d, "poor", "i.sex", quantile=0.1), "too few distinct values"),
    ],
)
def test_refusals(survey, fit, message):
    with pytest.raises(ShareError, match=message):
        fit(Design(survey.assign(poor2=survey.poor), weight="w"))
