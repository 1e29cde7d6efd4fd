"""Comparing fits: likelihood ratios, information criteria and Hausman's test."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import GeneralisedFit, LeastSquares
from sharestat.engine.postestimation.predictions import single_fit
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result

_CRITERIA = {"ll": "Log likelihood", "parameters": "Parameters", "aic": "AIC", "bic": "BIC"}


@recorded
def lrtest(result: Result, other: Result, *, force: bool = False) -> Result:
    """The likelihood-ratio test of the model in ``result`` against an ``other``, one nested in the other.

    With a survey design it is Rao and Scott's working likelihood ratio, as R's ``regTermTest`` has it: twice
    the gain in the weighted likelihood is a sum of χ² variables, weighted by the tested coefficients' design
    effects λ. ``chi2`` is that gain over the mean λ. Without a design, ``force`` allows what makes the test
    invalid: different estimators, different rows, or a robust variance.
    """
    full, reduced = ordered_fits(result, other)
    if not force or full.problem.sample.design.conventions.survey:
        _require_comparable(full, reduced)
    extra = [c.name for c in full.coefficients if c.name not in {own.name for own in reduced.coefficients}]
    notes, df = [f"Tested: {listing(extra, 20)}."], len(full.theta) - len(reduced.theta)
    if full.problem.sample.design.conventions.survey:
        if len(extra) != df:
            remedy = "The smaller model's terms must all be in the larger, coded in the same way."
            raise ShareError("the models are not nested by name", remedy)
        title, stats = "Rao-Scott likelihood-ratio test", _working_ratio(full, reduced, extra)
    else:
        chi2 = 2 * (full.log_likelihood - reduced.log_likelihood)
        if not chi2 > -1e-6:
            cause = "a model has no likelihood" if np.isnan(chi2) else "the larger model fits worse"
            raise ShareError(f"{cause}, so there is no likelihood-ratio test", "Use `test`, or `estat ic`.")
        title, stats = "Likelihood-ratio test", {"chi2": max(chi2, 0.0), "df1": df}
        stats["p"] = f_probability(stats["chi2"] / df, df, np.inf)
        notes = notes if len(extra) == df else ["The test assumes that one model is nested in the other."]
    if len(full.problem.ancillary) > len(reduced.problem.ancillary):
        notes.append("If a variance is tested at zero, which is its boundary, the test is conservative.")
    headers = {"chi2": "LR chi2", "mean_deff": "Mean design effect"}
    return Result(
        title, [], {}, stats=stats, notes=tuple(notes), design=result.design, layout=Layout(headers=headers)
    )


def ordered_fits(result: Result, other: Result) -> tuple[Fit, Fit]:
    """The larger model, and the smaller."""
    fits = sorted(
        (single_fit(own, "a likelihood ratio") for own in (result, other)), key=lambda fit: -len(fit.theta)
    )
    if len(fits[0].theta) == len(fits[1].theta):
        raise ShareError("the models have the same number of parameters", "One must be nested in the other.")
    return fits[0], fits[1]


def _require_comparable(full: Fit, reduced: Fit) -> None:
    one, other = full.problem, reduced.problem
    designs = one.sample.design, other.sample.design
    if full.observations != reduced.observations:
        cause = f"the observations differ: {full.observations:,.0f} and {reduced.observations:,.0f}"
        raise ShareError(cause, "Fit the larger model first, and the smaller with `if e(sample)`.")
    if full.outcome != reduced.outcome or not np.allclose(_totals(full), _totals(reduced), rtol=1e-9, atol=0):
        raise ShareError("the outcomes, weights or observations differ", "Fit both models to the same rows.")
    kinds = [(own.model.kind.name, own.model.family, own.model.link.name) for own in (one, other)]
    if kinds[0] != kinds[1] or designs[0].conventions.survey != designs[1].conventions.survey:
        raise ShareError("the models have different estimators", "Without a design, force allows that.")
    if not designs[0].conventions.survey and (full.variance or reduced.variance):
        remedy = "Use `test`; or declare the weights and clusters with `csplan`, for a design-based ratio."
        raise ShareError("a likelihood ratio is not valid with sampling weights or robust variances", remedy)
    for fit in (full, reduced):
        fit.require_comparable_likelihood(reduced if fit is full else full)


def _totals(fit: Fit) -> list[float]:
    """Of the weights and the outcome, which tell samples apart in whatever order their rows are."""
    outcome = fit.problem.data[fit.outcome]
    y = fit.problem.seen.y if outcome.is_string else outcome.values[fit.problem.rows]
    return [fit.weights.sum(), float(fit.weights @ np.abs(y))]


def _working_ratio(full: Fit, reduced: Fit, extra: list[str]) -> dict[str, float]:
    effects = _design_effects(full, np.flatnonzero([c.name in extra for c in full.coefficients]))
    gain, df2 = max(2 * (full.maximum.value - reduced.maximum.value), 0.0), full.df - len(full.tested)
    mean = float(effects.mean())
    p = weighted_f_probability(gain, effects, df2) if df2 > 0 and mean > 0 else np.nan
    return {"chi2": float(divide(gain, mean)), "df1": len(extra), "df2": df2, "p": p}


def _design_effects(fit: Fit, positions: Ints) -> Floats:
    """The eigenvalues of some coefficients' design variance over their inverse information."""
    if np.isnan(fit.covariance).any():
        return np.full(len(positions), np.nan)
    axes = np.linalg.qr(fit.to_coefficients[positions].T)[0]
    root = np.linalg.inv(np.linalg.cholesky(axes.T @ fit.bread @ axes)) @ axes.T
    return np.maximum(np.linalg.eigvalsh(root @ fit.covariance @ root.T), 0)


def weighted_f_probability(x: float, weights: Floats, df: float) -> float:
    """The chance that ``Σ λ·χ²(1)`` over ``χ²(df)/df`` exceeds x, by Kuonen's (1999) saddlepoint.

    At the very centre, where that is not defined, Satterthwaite's approximation takes its place.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    if x <= 0:
        return 1.0
    roots, counts = np.append(weights, -x / df) / weights.max(), np.append(np.ones(len(weights)), df)
    zeta = brentq(
        lambda at: counts @ (roots / (1 - 2 * at * roots)),
        (1 - 1e-13) / (2 * roots[-1]),
        0.5 - 1e-14,
        xtol=1e-15,
    )
    if abs(zeta) < 1e-4:
        return f_probability(x / weights.sum(), weights.sum() ** 2 / (weights @ weights), df)
    w = np.sign(zeta) * np.sqrt(counts @ np.log1p(-2 * zeta * roots))
    v = zeta * np.sqrt(2 * counts @ (roots / (1 - 2 * zeta * roots)) ** 2)
    return float(ndtr(-w - np.log(v / w) / w))


@recorded
def information_criteria(result: Result) -> Result:
    """Akaike's ``2k − 2 log L`` and Schwarz's ``k log n − 2 log L`` for the model in ``result``.

    With a survey design it is Lumley and Scott's (2015) AIC alone. Weights then add up to n, a generalised
    linear model has its deviance for −2 log L, and k is the sum of the slopes' design effects.
    """
    fit = single_fit(result, "AIC")
    n, title = fit.observations, f"Information criteria after: {result.title}"
    stats: dict[str, float] = {"n": n}
    if fit.problem.sample.design.conventions.survey:
        height, k = _working_fit(fit)
        criteria, notes = {"AIC": 2 * k - 2 * height}, ["Design-based: compare only models of the same rows."]
    else:
        height, k = fit.log_likelihood, len(fit.theta)
        criteria, notes = {"AIC": 2 * k - 2 * height, "BIC": k * np.log(n) - 2 * height}, []
    if np.isnan(height):
        raise ShareError("this model has no likelihood, and so no AIC or BIC", "Compare models with `test`.")
    stats |= {"ll": height, "parameters": k} | {name.lower(): value for name, value in criteria.items()}
    values, layout = {"estimate": np.array(list(criteria.values()))}, Layout(digits=8, headers=_CRITERIA)
    return Result(title, list(criteria), values, stats=stats, notes=tuple(notes), layout=layout)


def _working_fit(fit: Fit) -> tuple[float, float]:
    """The log likelihood with weights of mean 1, and the effective number of parameters."""
    scale = 1 / fit.weights.mean()
    k = scale * float(_design_effects(fit, fit.tested).sum()) if len(fit.tested) else 0.0
    if isinstance(fit, LeastSquares):  # the residual variance is a parameter too
        variance = fit.squares[0] / fit.observations
        spread = np.average((fit.residuals**2 / variance - 1) ** 2, weights=fit.weights) / 2
        return fit.log_likelihood, k / variance + float(spread)
    return scale * (-fit.deviance / 2 if isinstance(fit, GeneralisedFit) else fit.log_likelihood), k


@recorded
def hausman(
    result: Result,
    efficient: Result,
    *,
    sigma: Literal["own", "more", "less"] = "own",
    constant: bool = False,
) -> Result:
    """Hausman's test that the consistent estimates in ``result`` and the ``efficient`` ones differ by chance:
    ``(b − B)'(V_b − V_B)⁻(b − B)`` on the slopes that both have, and with ``constant`` on that too.

    ``sigma`` is ``more`` to base both variances on the efficient model's residual variance, and ``less`` on
    the consistent one's.
    """
    fits = [single_fit(own, "Hausman's test") for own in (result, efficient)]
    if any(fit.variance for fit in fits):
        remedy = "Add the predictors' panel means to the model and `test` those (Mundlak), or use `suest`."
        raise ShareError("Hausman's test is not valid with weights, a design or robust variances", remedy)
    if sigma not in ("own", "more", "less") or (
        sigma != "own" and not all(isinstance(f, LeastSquares) for f in fits)
    ):
        raise ShareError("only linear models can share a residual variance", "Leave that option out.")
    places = [
        {c.name: i for i, c in enumerate(fit.coefficients) if c.column and (c.column.parts or constant)}
        for fit in fits
    ]
    if not (names := [name for name in places[0] if name in places[1]]):
        raise ShareError("the models have no coefficient in common", "Give both the same terms.")
    slopes = [
        fit.to_coefficients[[own[name] for name in names]] for fit, own in zip(fits, places, strict=True)
    ]
    first, second = (own @ fit.theta for fit, own in zip(fits, slopes, strict=True))
    scales = [1.0 if sigma == "own" else fits[sigma == "more"].dispersion / fit.dispersion for fit in fits]
    larger, smaller = (
        scale * fit.covariance_of(own) for scale, fit, own in zip(scales, fits, slopes, strict=True)
    )
    if np.isnan(larger + smaller).any():
        raise ShareError("a model has no standard errors", "See the notes below it.")
    se, gap = np.sqrt(larger.diagonal()), larger - smaller
    values, axes = np.linalg.eigh(gap / se / se[:, None])
    kept = np.abs(values) > 1e-9
    chi2, df = float((((first - second) / se @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
    notes = []
    if (values[kept] < 0).any():
        notes.append(
            "V_b − V_B is not positive definite, so the test is in doubt. Name the consistent model first; "
            "for linear models, sigmamore helps."
        )
    spread = np.sqrt(np.where(gap.diagonal() > 1e-9 * se**2, gap.diagonal(), np.nan))
    return Result(
        "Hausman's test",
        names,
        {"consistent": first, "efficient": second, "estimate": first - second, "se": spread},
        stats={
            "chi2": chi2,
            "df1": df,
            "p": f_probability(chi2 / df, df, np.inf) if df and chi2 >= 0 else np.nan,
        },
        notes=tuple(notes),
        layout=Layout(
            headers={
                "consistent": "Consistent",
                "efficient": "Efficient",
                "estimate": "Difference",
                "chi2": "chi2",
            }
        ),
    )
