"""Checks of a fitted model: goodness of fit and collinearity."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import quantiles
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.means import ratio_statistic
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import GeneralisedFit, LeastSquares
from sharestat.engine.postestimation.predictions import single_fit
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.result.wald import wald
from sharestat.engine.terms.grammar import variables_of


@recorded
def goodness_of_fit(result: Result, *, groups: int | None = None) -> Result:
    """After `logit` or `probit` in ``result``, a test that the residuals are zero in quantile groups of the
    predictions.

    With a survey design it is Archer and Lemeshow's ``F = W·(d − g + 2)/(d·g)`` on the mean residuals of ten
    groups. Without one it is Hosmer and Lemeshow's χ², or with no ``groups`` Pearson's on covariate patterns.
    """
    fit = single_fit(result, "a test of fit")
    problem, rules = fit.problem, fit.problem.sample.design.conventions
    if not (isinstance(fit, GeneralisedFit) and problem.model.binary):
        raise ShareError("this test of fit follows logit, logistic or probit", "Fit one of them first.")
    if groups is not None and not 3 <= groups <= 1_000:
        raise ShareError(f"{groups} groups cannot be used", "Give from 3 to 1,000.", "group")
    # Rounding keeps rows with the same predictors in one group.
    p = problem.model.link.curve(problem.seen.predictor(fit.theta))[0]
    rounded = np.round(p, 12)
    if rules.survey:
        title, stats = (
            "Archer-Lemeshow",
            _mean_residuals(fit, p, _quantiles(rounded, fit.weights, groups or 10)),
        )
    elif problem.sample.design.plan.weight and not rules.frequencies:
        raise ShareError("with these weights a test of fit needs the design", "Fit the model with svy:.")
    elif groups:
        title, stats = "Hosmer-Lemeshow", _pearson(fit, p, _quantiles(rounded, fit.weights, groups), 2)
    else:
        names = [*variables_of(problem.model.terms), *problem.model.extras]
        patterns = Groups.of(problem.data, names, problem.sample.rows).codes[problem.rows]
        title, stats = "Pearson", _pearson(fit, p, patterns, len(fit.theta))
    layout = Layout(headers={"groups": "Groups", "chi2": "chi2"})
    return Result(f"{title} test of fit after: {result.title}", [], {}, stats=stats, layout=layout)


@recorded
def variance_inflation(result: Result) -> Result:
    """``1/(1 − R²)`` of each predictor's weighted regression on the others, for the model in ``result``."""
    fit = single_fit(result, "VIF")
    if not isinstance(fit, LeastSquares) or not fit.problem.model.constant or not len(fit.tested):
        raise ShareError("VIF follows regress with predictors and a constant", "Fit such a model first.")
    z, back = fit.problem.seen.z[:-1], fit.to_coefficients[:-1, :-1]
    covariance = np.atleast_2d(np.cov(z, aweights=fit.weights, bias=True))
    forward = np.linalg.inv(back)
    inflation = (forward.T @ covariance @ forward).diagonal() * (
        back @ np.linalg.solve(covariance, back.T)
    ).diagonal()
    return Result(
        f"Variance inflation after: {result.title}",
        [fit.coefficients[i].term for i in fit.tested],
        {"estimate": inflation, "tolerance": 1 / inflation},
        stats={"mean_vif": float(inflation.mean())},
        layout=Layout(headers={"estimate": "VIF", "tolerance": "1/VIF", "mean_vif": "Mean VIF"}),
    )


def _quantiles(values: Floats, weights: Floats, count: int) -> Ints:
    """Each row's quantile group, as `xtile` forms them. Ties may leave fewer groups."""
    cuts = quantiles(values, np.arange(1, count) / count, weights, "lower")
    return np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]


def _mean_residuals(fit: Fit, p: Floats, codes: Ints) -> dict[str, float]:
    problem, count = fit.problem, int(codes.max()) + 1
    group, residuals = np.full(len(problem.data), count), np.zeros(len(problem.data))
    group[problem.rows], residuals[problem.rows] = codes, problem.seen.y - p
    groups = Groups.named(problem.data, group, {"group": [float(i) for i in range(count)]})
    sample = replace(problem.sample, groups=groups)
    statistic = ratio_statistic(sample, [(residuals, None)])
    covariance = Variance(sample, statistic, np.arange(count)).matrix()
    test = wald(statistic.estimate, np.eye(count), covariance, np.inf, adjust=False)
    df1, df2 = count - 1, fit.df - count + 2
    f = test["chi2"] / count * (1 - (count - 2) / fit.df) if df1 > 0 and df2 > 0 else np.nan
    return {"groups": count, "F": f, "df1": df1, "df2": df2, "p": f_probability(f, df1, df2)}


def _pearson(fit: Fit, p: Floats, codes: Ints, fitted: int) -> dict[str, float]:
    size, seen, expected = (np.bincount(codes, fit.weights * x) for x in (1, fit.problem.seen.y, p))
    chi2 = float(divide((seen - expected) ** 2, expected * (1 - expected / size)).sum())
    df = len(size) - fitted
    return {
        "groups": len(size),
        "chi2": chi2,
        "df1": df,
        "p": f_probability(chi2 / df, df, np.inf) if df > 0 else np.nan,
    }
