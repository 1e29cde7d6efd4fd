"""How far each case lies from a linear model, and how much it moves it."""

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.postestimation.predictions import predict, required_fit
from sharestat.engine.result.result import Result

FIGURES = ("zpred", "sepred", "adjpred", "sresid", "dresid", "sdresid", "lever", "mahal", "cook")


def case_figures(result: Result, data: Dataset) -> dict[str, Floats]:
    """The `FIGURES` of SPSS's REGRESSION for each row of ``data``, after the ordinary regression ``result``.

    With the residual e, its standard deviation s and the leverage h = (se of the prediction/s)², the
    studentised residual is e/(s√(1 − h)), the deleted one e/(1 − h), and Cook's distance r²h/(p(1 − h)) for
    the studentised r and p coefficients. With a constant, ``lever`` is h − 1/n, and ``mahal`` is n − 1
    times that.
    """
    fit = required_fit(result, "/SAVE")
    model, size, s = fit.problem.model, len(fit.theta), result.stats["rmse"]
    predicted, error = (np.asarray(predict(result, data, statistic=name), float) for name in ("xb", "stdp"))
    residual, h, n = data.numeric(model.outcome) - predicted, (error / s) ** 2, float(fit.observations)
    own = np.asarray(predict(result, statistic="xb"), float)[fit.problem.rows]
    mean = np.average(own, weights=fit.weights)
    spread = np.sqrt(np.average((own - mean) ** 2, weights=fit.weights) * n / (n - 1))
    with np.errstate(all="ignore"):
        studentised, lever = residual / (s * np.sqrt(1 - h)), h - model.constant / n
        return {
            "zpred": (predicted - mean) / spread,
            "sepred": error,
            "adjpred": predicted + residual - residual / (1 - h),
            "sresid": studentised,
            "dresid": residual / (1 - h),
            "sdresid": studentised * np.sqrt((n - size - 1) / (n - size - studentised**2)),
            "lever": lever,
            "mahal": (n - model.constant) * lever,
            "cook": studentised**2 * h / (size * (1 - h)),
        }
