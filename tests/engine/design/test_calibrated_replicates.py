"""Replicates that are calibrated on cells, all at once, equal those calibrated one by one."""

import numpy as np
import pytest

from sharestat.engine import Design, calibrate, declare_calibration, mean, regress, replicate, tabulate, trim
from sharestat.engine.design.replicates import cells

SEXES = {"sex": {"AT": {1: 5000, 2: 6000}, "BE": {1: 9000, 2: 8000}}}
SSUS = {"ssu": {"AT": {1: 4000, 2: 3500, 3: 3500}, "BE": {1: 5000, 2: 6000, 3: 6000}}}
STEPS = {
    "grid": lambda d: calibrate(d, "sex ssu", SEXES | SSUS, by="country"),
    "some fail": lambda d: calibrate(
        d, "sex ssu", SEXES | SSUS, by="country", bounds=(0.8, 1.55), scale=True
    ),
    "poststrata": lambda d: calibrate(d, "sex", SEXES, by="country", method="raking"),
    "chain": lambda d: trim(calibrate(d, "ssu", SSUS, by="country", method="linear"), upper=1.5, unit="mean"),
    "declared": lambda d: declare_calibration(d, "sex educ"),
}


@pytest.mark.parametrize("method", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("step", STEPS)
def test_the_batch_gives_the_same_errors(survey, monkeypatch, step, method):
    def errors():
        plain = Design(survey, weight="w", strata="stratum", cluster="psu")
        design = replicate(STEPS[step](plain), method, **({"reps": 10} if method == "bootstrap" else {}))
        results = mean(design, "y", over="sex"), tabulate(design, "educ"), regress(design, "y", "x")
        return np.concatenate([result.values["se"] for result in results]), results[0].notes

    batch, notes = errors()
    monkeypatch.setattr(cells, "_MOST_FACTORS", 0)
    each, same = errors()
    assert batch == pytest.approx(each, rel=1e-8) and notes == same
