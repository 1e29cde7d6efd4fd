"""Tests of a model's form, of its residuals' variance, and of how well it classifies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.dataset import names_of
from sharestat.engine.likelihood.basis import Basis
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import GeneralisedFit, LeastSquares
from sharestat.engine.postestimation.hypotheses import testparm
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.predictions import predict, single_fit
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.terms.grammar import Predictors

_MOST_PRODUCTS = 50_000_000


def linktest(result: Result) -> Result:
    """Pregibon's test: the model in ``result`` again, on its linear prediction and that prediction's square.
    The square's coefficient is zero if the model's form is right."""
    fit = single_fit(result, "linktest")
    if fit.problem.equations != [None] or not len(fit.tested):
        raise ShareError("linktest needs one equation with predictors", "Fit such a model first.")
    xb = predict(result, statistic="xb", offset=False).to_numpy()
    plain = {"eform": False} if result.call and "eform" in result.call.arguments else {}
    return _refitted(result, fit, {"_hat": xb, "_hatsq": xb**2}, (), **plain)


def reset_test(result: Result) -> Result:
    """Ramsey's RESET: the Wald test of the second to fourth powers of the fitted values, added to the linear
    model in ``result``. It has that model's kind of variance."""
    fit = single_fit(result, "RESET")
    if not isinstance(fit, LeastSquares) or not len(fit.tested):
        raise ShareError("RESET follows a linear model with predictors", "Fit one with `regress`.")
    xb = predict(result, statistic="xb").to_numpy()
    own = xb[fit.problem.rows]
    powers = {f"_hat{power}": ((xb - own.mean()) / own.std()) ** power for power in (2, 3, 4)}
    larger = _refitted(result, fit, powers, fit.problem.model.terms)
    if not set(powers) & set(larger.terms):
        raise ShareError(
            "the powers of the fitted values are collinear with the predictors", "There is nothing to test."
        )
    return replace(testparm(larger, " ".join(powers)), title="Ramsey's RESET test", notes=())


def _refitted(
    result: Result, fit: Fit, columns: dict[str, Floats], terms: Predictors, **changes: bool
) -> Result:
    design = design_of(result)
    assert design is not None and result.call is not None
    used = {name: np.where(fit.problem.sample.rows, values, np.nan) for name, values in columns.items()}
    design = design.with_data(design.data.assign(used))
    return result.call.repeat(design=design, predictors=[*terms, *columns], **changes)


@recorded
def breusch_pagan(
    result: Result,
    variables: str | Sequence[str] = (),
    *,
    rhs: bool = False,
    form: Literal["normal", "iid", "fstat"] = "normal",
) -> Result:
    """The test that the residual variance of the regression in ``result`` is constant, from the regression of
    the squared residuals on the fitted values, or on some ``variables``, or with ``rhs`` on the predictors.

    ``form`` is ``normal`` for Breusch and Pagan's, ``iid`` for Koenker's n·R², or ``fstat`` for that F.
    """
    fit = _ordinary(result, "Breusch and Pagan's test")
    problem, squares = fit.problem, fit.residuals**2
    columns = [problem.data.numeric(name)[problem.rows] for name in names_of(variables)]
    if np.isnan(columns).any():
        raise ShareError(
            "a variable is missing in the estimation sample", "Fit the model without those rows."
        )
    columns += list(problem.seen.z) if rhs else [] if columns else [fit.means[0]]
    r2, df = _explained(squares, columns)
    n = len(squares)
    if form == "fstat":
        f = float(divide(r2 * (n - df - 1), (1 - r2) * df))
        stats = {"F": f, "df1": df, "df2": n - df - 1, "p": f_probability(f, df, n - df - 1)}
    else:
        stats = _chi2(n * r2 * (1 if form == "iid" else squares.var() / squares.mean() ** 2 / 2), df)
    return Result(
        "Breusch-Pagan test of constant variance",
        [],
        {},
        stats=stats,
        layout=Layout(headers={"chi2": "chi2"}),
    )


@recorded
def information_matrix_test(result: Result) -> Result:
    """Cameron and Trivedi's (1990) tests of the residuals e of the regression in ``result``. Each is n times
    an uncentred R²: of ``e² − σ²`` on the predictors' products, which is White's test; of ``e³ − 3σ²e`` on
    the predictors; and of ``e⁴ − 6σ²e² + 3σ⁴`` on a constant."""
    fit = _ordinary(result, "this test")
    z, e = fit.problem.seen.z, fit.residuals
    if len(z) ** 2 * len(e) > 2 * _MOST_PRODUCTS:
        raise ShareError(
            "the predictors have too many products for White's test", "Use `estat hettest, rhs iid`."
        )
    n, variance = len(e), (e**2).mean()
    white, white_df = _explained(e**2, [a * b for a, b in combinations_with_replacement(z, 2)])
    third, fourth = e**3 - 3 * variance * e, e**4 - 6 * variance * e**2 + 3 * variance**2
    r2, df = _explained(third, list(z))
    skewness = (r2 * third.var() + third.mean() ** 2) / (third**2).mean()
    parts = [(n * white, white_df), (n * skewness, df), (n * fourth.mean() ** 2 / (fourth**2).mean(), 1)]
    tests = [_chi2(*part) for part in (*parts, np.sum(parts, axis=0))]
    return Result(
        "Cameron and Trivedi's information matrix test",
        ["Heteroskedasticity", "Skewness", "Kurtosis", "Total"],
        {name: np.array([test[name] for test in tests]) for name in tests[0]},
        notes=("The first row is White's test.",),
    )


@recorded
def classification(result: Result, *, cutoff: float = 0.5) -> Result:
    """How well a probability of ``cutoff`` or more, from the binary model in ``result``, picks the positive
    outcomes. The figures are weighted percentages of the estimation sample."""
    fit = single_fit(result, "a classification")
    if not (isinstance(fit, GeneralisedFit) and fit.problem.model.binary):
        raise ShareError("a classification follows logit, logistic or probit", "Fit one of them first.")
    if not 0 <= cutoff <= 1:
        raise ShareError(f"the cutoff cannot be {cutoff:g}", "Give a probability.", "cutoff")
    cells = np.bincount(2 * (fit.means[0] >= cutoff) + (fit.problem.seen.y == 1), fit.weights, 4)
    true_no, false_no, false_yes, true_yes = cells
    rates = {
        "Sensitivity": (true_yes, false_no),
        "Specificity": (true_no, false_yes),
        "Positive predictive value": (true_yes, false_yes),
        "Negative predictive value": (true_no, false_no),
        "Correctly classified": (true_yes + true_no, false_yes + false_no),
    }
    right, wrong = np.array(list(rates.values())).T
    return Result(
        f"Classification at {cutoff:g} after: {result.title}",
        list(rates),
        {"estimate": 100 * divide(right, right + wrong), "right": right, "wrong": wrong},
        layout=Layout(headers={"estimate": "Percent", "right": "Right", "wrong": "Wrong"}),
    )


def _ordinary(result: Result, what: str) -> LeastSquares:
    fit = single_fit(result, what)
    design = fit.problem.sample.design
    if (
        type(fit) is not LeastSquares
        or design.plan.weight
        or design.conventions.survey
        or not fit.problem.model.constant
    ):
        remedy = "Standard errors from a design do not assume a constant variance, so they need no such test."
        raise ShareError(f"{what} follows unweighted `regress` with a constant", remedy)
    return fit


def _explained(y: Floats, columns: Sequence[Floats]) -> tuple[float, int]:
    """R² of y on a constant and some columns, and how many of those are not collinear."""
    z = Basis.of(np.array([*columns, np.ones(len(y))]), constant=True)[1][:-1]
    if not len(z):
        raise ShareError("the variance has nothing to depend on", "Fit a model with predictors.")
    return float(divide(((z @ y / len(y)) ** 2).sum(), y.var())), len(z)


def _chi2(chi2: float, df: float) -> dict[str, float]:
    return {"chi2": float(chi2), "df1": df, "p": f_probability(chi2 / df, df, np.inf)}
