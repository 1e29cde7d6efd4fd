"""Whether the effects in a Cox model are constant over time."""

from typing import Any, Literal

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.models.survival.cox import CoxFit, Hazards
from sharestat.engine.postestimation.inference import postestimation
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.result.result import Layout, Result


@postestimation
def phtest(result: Result, *, time: Literal["identity", "log", "rank"] = "identity") -> Result:
    """Grambsch and Therneau's (1994) test for the Cox model in ``result``, for each term and for all.

    It correlates the scaled Schoenfeld residuals with a function of ``time``. As in Stata, every risk set is
    given the mean information.
    """
    from scipy.special import chdtrc
    from scipy.stats import rankdata

    fit = required_fit(result, "the test of proportional hazards")
    if not isinstance(fit, CoxFit):
        raise ShareError("the test of proportional hazards follows a Cox model", "Fit `stcox` first.")
    if fit.variance is not None or (fit.weights != 1).any():
        remedy = "Split the rows with `stsplit`, and `test` the interaction of a term with the period."
        raise ShareError("this test does not hold with weights, clusters or a survey design", remedy)
    functions: dict[str, Any] = {"identity": np.asarray, "log": np.log, "rank": rankdata}
    if time not in functions:
        raise unknown("function of time", time, functions)
    partial: Any = fit.problem.likelihood
    g = functions[time](partial.sets.times[partial.sets.own])
    if np.ptp(g) == 0:
        raise ShareError("all failures are at one time", "The test needs several failure times.")
    g = g - g.mean()
    residuals = Hazards(partial, fit.problem.seen, fit.weights, fit.theta).schoenfeld()
    scaled, factor = fit.to_coefficients @ fit.bread @ residuals, len(g) / (g @ g)
    chi2 = factor * (scaled @ g) ** 2 / fit.covariance_of(fit.to_coefficients).diagonal()
    overall = factor * (residuals @ g) @ fit.bread @ (residuals @ g)
    return Result(
        "Test of proportional hazards",
        [own.term for own in fit.coefficients],
        {"rho": np.array([np.corrcoef(own, g)[0, 1] for own in scaled]), "chi2": chi2, "p": chdtrc(1, chi2)},
        stats={"chi2": overall, "df1": len(chi2), "p": chdtrc(len(chi2), overall)},
        layout=Layout(headers={"rho": "rho", "chi2": "chi2"}),
    )
