"""Pseudo R² and the further kinds of test that SPSS Complex Samples gives for a model."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.design.variance.simple_random import SimpleRandom
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.postestimation.contrasts import contrast_rows, values_of
from sharestat.engine.postestimation.predictions import single_fit
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.result.wald import independent_rows, wald

TESTS = {
    "chisquare": "Wald chi-square",
    "adjchisquare": "Adjusted Wald chi-square",
    "adjf": "Adjusted Wald F",
}
OVERALL = "(Corrected model)"
_R2 = {"r2_cox_snell": "Cox and Snell", "r2_nagelkerke": "Nagelkerke", "r2_mcfadden": "McFadden"}


@recorded
def pseudo_r2(result: Result) -> Result:
    """From the mean weighted log likelihood l, and l₀ of the constants alone, or without one of no terms:
    Cox and Snell's ``1 − exp(2(l₀ − l))``, that over ``1 − exp(2·l₀)``, and McFadden's ``1 − l/l₀``."""
    fit = single_fit(result, "pseudo R²")
    problem = fit.problem
    if not (isinstance(fit, LikelihoodFit) and problem.model.categorical):
        raise ShareError("these pseudo R² follow mlogit or ologit", "Fit one of them first.")
    if problem.model.constant:
        null = fit.null_values if len(fit.tested) else fit.scores.value
    else:
        null = problem.likelihood.scores(np.zeros_like(fit.theta), problem.seen).value
    own, base = (np.average(values, weights=fit.weights) for values in (fit.scores.value, null))
    cox_snell = 1 - np.exp(2 * (base - own))
    figures = (cox_snell, cox_snell / (1 - np.exp(2 * base)), 1 - own / base)
    stats = dict(zip(_R2, map(float, figures), strict=True))
    return Result("Pseudo R²", [], {}, stats=stats, layout=Layout(headers=_R2))


@recorded
def effect_tests(
    result: Result, terms: str, *, kind: Literal["chisquare", "adjchisquare", "adjf"], overall: bool = False
) -> Result:
    """The tests of `contrast` as another ``kind``; ``overall`` adds that of all terms but the constants.

    ``chisquare`` is the Wald statistic on χ²(k). The others are Rao and Scott's second-order correction of
    X², the Wald statistic under simple random sampling: with Δ the design effects of the contrasts and
    ``d = (tr Δ)²/tr Δ²``, ``adjf`` is ``X²/tr Δ`` on F(d, d·df), and ``adjchisquare`` d times that on χ²(d).
    """
    if kind not in TESTS:
        raise unknown("kind of test", kind, TESTS)
    fit, rows = single_fit(result, "these tests"), contrast_rows(result, terms)
    hypotheses = {}
    if overall and len(fit.tested):
        hypotheses[OVERALL] = fit.theta[fit.tested], np.eye(len(fit.theta))[fit.tested]
    for title in dict.fromkeys(row.test for row in rows):
        gaps, slopes = values_of(result, [row for row in rows if row.test == title])
        hypotheses[title] = gaps, slopes @ fit.to_coefficients
    if kind == "chisquare":
        found = [wald(*own, fit.covariance, np.inf, adjust=False) for own in hypotheses.values()]
        for test in found:
            test |= {"chi2": np.nan, "p": np.nan} if test["df1"] > fit.df else {}
    else:
        everyone = np.zeros(len(fit.theta), dtype=int)
        simple = SimpleRandom(fit.problem.sample.design, fit.statistic, None, everyone).matrix()
        found = [_rao_scott(fit, simple, *own, as_f=kind == "adjf") for own in hypotheses.values()]
    values = {name: np.array([test[name] for test in found], dtype=float) for name in found[0]}
    title = f"{TESTS[kind]} tests after: {result.title}"
    tests = Result(title, list(hypotheses), values, design=result.design, layout=Layout(show=tuple(values)))
    if np.isnan(values["p"]).any():
        return tests.noting("A test is missing if a cell is empty or there are too few sampling units.")
    return tests


def _rao_scott(fit: Fit, simple: Floats, gaps: Floats, slopes: Floats, *, as_f: bool) -> dict[str, float]:
    kept = independent_rows(slopes)[0]
    f = df1 = p = np.nan
    if kept and np.isfinite(gaps).all() and np.isfinite(fit.covariance).all():
        lengths = np.linalg.norm(slopes[kept], axis=1)
        gaps, slopes = gaps[kept] / lengths, slopes[kept] / lengths[:, None]
        inverse = np.linalg.pinv(slopes @ simple @ slopes.T, 1e-13, hermitian=True)
        delta = inverse @ slopes @ fit.covariance @ slopes.T
        if (trace := np.trace(delta)) > 0:
            f, df1 = gaps @ inverse @ gaps / trace, float(divide(trace**2, (delta * delta.T).sum()))
            p = f_probability(f, df1, df1 * fit.df if as_f else np.inf)
    return (
        {"F": f, "df1": df1, "df2": df1 * fit.df, "p": p} if as_f else {"chi2": f * df1, "df1": df1, "p": p}
    )
