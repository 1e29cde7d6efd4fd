"""The poverty indicators' standard errors against the spread of estimates over repeated samples."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.poverty import poverty
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.weights.calibration.calibrate import calibrate

STRATA, PSUS, PEOPLE = 4, 40, 12
BANDS = [-0.6, 0.0, 0.6]


def draw(random):
    """Clusters from an endless population, with rates that differ by stratum. ``band`` predicts income."""
    stratum = np.repeat(np.arange(STRATA), PSUS * PEOPLE)
    psu = np.repeat(np.arange(STRATA * PSUS), PEOPLE)
    latent = 0.5 * random.normal(size=STRATA * PSUS)[psu] + np.sqrt(0.75) * random.normal(size=len(psu))
    child = random.random(len(psu)) < 0.35
    noise = random.normal(0, 0.2, len(psu))
    income = np.exp(9.5 + 0.1 * stratum + 0.5 * latent - 0.2 * child + noise)
    columns = {"stratum": stratum, "psu": psu, "w": 10.0 + 5 * stratum, "child": child}
    frame = pd.DataFrame(columns | {"income": income, "band": np.digitize(latent, BANDS)})
    return Design(frame, weight="w", strata="stratum", cluster="psu")


def calibrated(design):
    from scipy.special import ndtr

    shares = np.diff(ndtr([-np.inf, *BANDS, np.inf]))
    margins = pd.DataFrame({"band": range(4), "total": shares * design.weights.sum()})
    return calibrate(design, "band", margins, method="linear")


def ratios(estimate, samples):
    """The root mean square of the standard errors, over the standard deviation of the estimates."""
    random = np.random.default_rng(7)
    results = [estimate(draw(random)).values for _ in range(samples)]
    estimates, errors = (np.array([result[name] for result in results]) for name in ("estimate", "se"))
    return np.sqrt((errors**2).mean(axis=0)) / estimates.std(axis=0, ddof=1)


ESTIMATES = {
    "whole": lambda design: poverty(design, "income"),
    "domains": lambda design: poverty(design, "income", over="child"),
    "calibrated": lambda design: poverty(calibrated(design), "income"),
    "quantiles": lambda design: quantile(design, "income", p=[0.1, 0.5, 0.9]),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_standard_errors_match_the_spread(name):
    # With 400 samples a standard deviation is itself uncertain by 3.5%; this allows for 3.5 times that.
    np.testing.assert_allclose(ratios(ESTIMATES[name], 400), 1, atol=0.125)


def test_the_simulation_would_notice_a_missing_term():
    design = draw(np.random.default_rng(1))
    free = poverty(design, "income").table.set_index("term")
    fixed = poverty(design, "income", line=free.estimate["threshold"]).table.set_index("term")
    assert fixed.estimate["rate"] == free.estimate["rate"]
    assert fixed.se["rate"] > 1.25 * free.se["rate"]
    assert poverty(calibrated(design), "income").values["se"][0] < 0.75 * free.se["threshold"]


def test_replicates_and_linearisation_agree():
    design = calibrated(draw(np.random.default_rng(3)))
    linear = poverty(design, "income").values["se"]
    np.testing.assert_allclose(
        poverty(replicate(design, "jackknife"), "income").values["se"], linear, rtol=0.03
    )
    np.testing.assert_allclose(poverty(replicate(design, reps=300), "income").values["se"], linear, rtol=0.3)
