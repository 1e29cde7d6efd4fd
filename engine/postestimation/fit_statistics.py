"""Pseudo-R² and information criteria side by side."""

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result


@recorded
def fit_statistics(result: Result) -> Result:
    """Measures of the fit of the model ``result``, from its log likelihood L and that of constants alone, L₀.

    With k parameters and n observations, McFadden's R² is ``1 − L/L₀``, or adjusted ``1 − (L − k)/L₀``; Cox
    and Snell's is ``1 − exp(2(L₀ − L)/n)``, and Nagelkerke's is that over its maximum, ``1 − exp(2L₀/n)``.
    After least squares, Cox and Snell's is the usual R², and the other two do not apply.
    """
    fit = required_fit(result, "fitstat")
    figures = {**fit.stored(), **result.stats}
    if (
        result.imputations
        or fit.problem.sample.design.conventions.survey
        or not {"ll", "ll_0"} <= figures.keys()
    ):
        remedy = "They need a model with a constant, and no design or imputations. See `estat gof`."
        raise ShareError("this model has no measures of fit", remedy)
    full, null, n, k = float(figures["ll"]), float(figures["ll_0"]), fit.observations, len(fit.theta)
    cox_snell = -np.expm1(2 * (null - full) / n)
    measures = {"Cox-Snell R2": cox_snell}
    if fit.problem.model.family.name != "gaussian":
        measures |= {
            "Nagelkerke R2": cox_snell / -np.expm1(2 * null / n),
            "McFadden R2": 1 - full / null,
            "McFadden adjusted R2": 1 - (full - k) / null,
        }
    measures |= {"AIC": 2 * k - 2 * full, "BIC": k * np.log(n) - 2 * full}
    return Result(
        f"Measures of fit after: {result.title}",
        list(measures),
        {"estimate": np.array(list(measures.values()))},
        stats={"n": n, "ll": full, "ll_0": null, "parameters": k},
        layout=Layout(
            headers={"ll": "Log likelihood", "ll_0": "With constants only", "parameters": "Parameters"}
        ),
    )
