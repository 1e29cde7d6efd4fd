"""A seeded simulation: under age-dependent non-response, calibration removes the bias and intervals cover."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, mean
from sharestat.engine.weights.calibration.calibrate import calibrate

SAMPLES, PSUS, HOMES = 400, 3000, 14


@pytest.fixture(scope="module")
def population():
    """Couples in clusters. Poor health rises with age, and varies between clusters and households."""
    rng = np.random.default_rng(9)
    home = np.repeat(np.arange(PSUS * HOMES), 2)
    band = rng.choice(4, PSUS * HOMES, p=[0.34, 0.3, 0.22, 0.14])[home]
    frame = pd.DataFrame(
        {"home": home, "psu": home // HOMES, "sex": np.tile([1, 2], PSUS * HOMES), "band": band}
    )
    risk = 0.7 * band - 1.5 + rng.normal(0, 0.3, PSUS)[frame.psu] + rng.normal(0, 0.6, PSUS * HOMES)[home]
    frame["poor"] = (risk + rng.logistic(size=len(home)) > 0) * 1.0
    return frame.assign(stratum=frame.psu < 1000)[rng.random(len(home)) < 0.65]


@pytest.mark.parametrize("household", [None, "home"])
def test_bias_is_removed_and_intervals_cover(population, household):
    rng, truth = np.random.default_rng(10), population.poor.mean()
    margins = population.groupby(["sex", "band"]).size().rename("total").reset_index()
    naive, rows = [], []
    for _ in range(SAMPLES):
        psus = [*rng.choice(1000, 40, replace=False), *(1000 + rng.choice(2000, 40, replace=False))]
        sample = population[population.psu.isin(psus)]
        sample = sample[rng.random(PSUS * HOMES)[sample.home] < 0.85 - 0.16 * sample.band]
        sample = sample.assign(dw=np.where(sample.stratum, 25, 50))
        design = Design(sample, weight="dw", strata="stratum", cluster="psu")
        naive.append(np.average(sample.poor, weights=sample.dw))
        result = mean(
            calibrate(design, "sex#band", margins, household=household, bounds=(0.1, 9), scale=True), "poor"
        )
        rows.append([result.values[name][0] for name in ("estimate", "se", "ci_low", "ci_high")])
    estimate, se, low, high = np.array(rows).T
    assert np.mean(naive) - truth < -0.03
    assert abs(estimate.mean() - truth) < 0.003
    assert se.mean() == pytest.approx(estimate.std(), rel=0.1)
    assert 0.925 <= np.mean((low < truth) & (truth < high)) <= 0.975
