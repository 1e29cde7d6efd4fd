"""Pooled estimates against mitools and mice."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, mean, proportion, ratio, tabulate, tobit, total
from sharestat.engine.impute.declaration import declare_imputations
from sharestat.engine.result.rubin import pooled_wald


@pytest.fixture
def stacked(survey):
    """Three imputations. Only the second has educ = 4, and x keeps some missing values."""
    rng, copies = np.random.default_rng(5), []
    survey.loc[::40, "x"] = np.nan
    for number in (1, 2, 3):
        copy = survey.assign(implicat=number, id=range(len(survey)))
        copy["y"] = copy.y.fillna(pd.Series(rng.normal(28, 6, len(copy))))
        copy["educ"] = copy.educ.fillna(pd.Series(rng.integers(1, 5 if number == 2 else 4, len(copy))))
        copies.append(copy)
    frame = pd.concat(copies, ignore_index=True).sample(frac=1, random_state=1)
    design = Design(frame, weight="w", strata="stratum", cluster="psu")
    return declare_imputations(design, imputation="implicat", id="id")


def test_estimates(stacked, agrees):
    agrees(
        mean(stacked, ["y", "x"], over="country", deff=True),
        mean(stacked.where(stacked.data["y"].values > 25), "age", level=90),
        mean(stacked, "y", over="educ"),
        total(stacked, "y", over="educ"),
        ratio(stacked, "y", "x"),
        proportion(stacked, "educ", over="sex", percent=True, deff=True),
    )


def test_a_pooled_variance_has_no_test(stacked, agrees):
    result = tobit(stacked, "y", "age", lower=25)
    for name in ("t", "p"):
        assert np.isnan(result.values[name]).tolist() == [False, False, True]
    agrees(result)


@pytest.mark.parametrize("share", ["cell", "row", "column", "count"])
def test_tables(stacked, agrees, share):
    agrees(tabulate(stacked, "educ", "poor", share=share, over="sex" if share == "column" else ()))


@pytest.mark.r
@pytest.mark.parametrize(("m", "k", "df"), [(5, 3, 40), (5, 3, np.inf), (3, 2, 25), (5, 1, 30), (8, 4, 7)])
def test_wald(m, k, df):
    from sharestat.validation.rscript import RScript, call
    from sharestat.validation.rsession import RSession

    rng, script = np.random.default_rng(m + k), RScript()
    estimates = 1 + 0.3 * rng.normal(size=(m, k))
    covariances = [np.atleast_2d(np.cov(rng.normal(size=(k, 20)))) for _ in range(m)]
    script.use("pooling")
    matrices = call("list", *(call("matrix", matrix.ravel(), k) for matrix in covariances))
    theirs = RSession(script).run(call("pooled_wald", call("list", *estimates), matrices, df, True))
    ours = pooled_wald(estimates, covariances, df, adjusted=True)
    assert ours == pytest.approx({name: value[0] for name, value in theirs.items()}, rel=1e-9)
