import numpy as np
import pandas as pd
import pytest
from scipy import optimize

RNG = np.random.default_rng(8)
N = 400
DATA = pd.DataFrame({"x": RNG.normal(size=N), "g": np.arange(N) % 3 * 1.0, "w": RNG.uniform(1, 4, N)})
DATA["psu"] = np.arange(N) // 8 * 1.0
DATA["y"] = RNG.poisson(RNG.gamma(2, 1.5 * np.exp(0.4 * DATA.x))) * 1.0
DATA.loc[::37, "x"] = np.nan


def test_a_constant_solves_the_truncated_mean(run):
    mean = DATA.y[DATA.y > 0].mean()
    rate = optimize.brentq(lambda mu: mu / -np.expm1(-mu) - mean, 0.1, 20)
    assert run("tpoisson y if y > 0", DATA).last.values["estimate"][0] == pytest.approx(np.log(rate))
    assert "y is 0 or less in" in run.refusal("tpoisson y x")


@pytest.mark.r
def test_r_agrees_on_truncated_counts_and_measures_of_fit(run, agrees):
    run(
        "tpoisson y x i.g if y > 0\nfitstat\ntnbreg y x if y > 1, ll(1) irr\n"
        "ologit g x\nfitstat\nregress y x\nfitstat\n"
        "csplan, weight(w) cluster(psu)\ntnbreg y x i.g if y > 0\nmargins, dydx(x)\n"
        "tpoisson y x if y > 2, ll(2)\n"
        "epctile y, p(1 50)",
        DATA,
    )
    agrees(*run.results)
    assert run.results[6].values["estimate"][0] == pytest.approx(run.results[5].stats["r2"])
