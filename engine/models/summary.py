"""A fit as a result: the table of coefficients, and the figures that Stata prints with it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import listing
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.reporting import why_fixed
from sharestat.engine.likelihood.likelihoods import Multinomial
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.fit import Fit
from sharestat.engine.result.result import Joint, Result, labels_of
from sharestat.engine.result.wald import label_column, tested_layout, tested_rows, wald

HEADINGS = {
    "r2": "R²", "r2_a": "Adjusted R²", "r2_p": "Pseudo R²", "rmse": "Root MSE", "mss": "Model SS",
    "rss": "Residual SS", "ll": "Log likelihood", "ll_0": "Null log likelihood", "deviance": "Deviance",
    "pearson": "Pearson",
}  # fmt: skip


def summary(fit: Fit, level: float, eform: bool, deff: bool) -> Result:
    problem, matrix = fit.problem, fit.to_coefficients
    model, sample, coefficients = problem.model, problem.sample, fit.coefficients
    estimate, covariance = fit.estimate, fit.covariance_of(matrix)
    if (fixed := covariance.diagonal() == 0).any() and fit.variance:
        estimate = np.where(fixed & (estimate**2 < fit.noise_of(matrix)), 0.0, estimate)
    logged = np.array([eform and c.column is not None for c in coefficients])
    labels = [c.column.label(problem.data) if c.column else c.term for c in coefficients]
    values: dict[str, Any] = label_column([c.term for c in coefficients], labels)
    values |= tested_rows(estimate, np.sqrt(np.maximum(covariance.diagonal(), 0)), fit.df, level, logged)
    values["n"] = np.full(len(estimate), sample.stats.get("n_subpop", sample.stats["n"]))

    def srs_variance() -> Floats:
        statistic = replace(fit.statistic, estimate=estimate, jacobian=fit.bread @ matrix.T)
        return srs_variance_of(sample, statistic)

    if deff:
        values["deff"] = divide(covariance.diagonal(), srs_variance())
    stats = {name: value for name, value in sample.stats.items() if name != "df"}
    stats |= ({"df": fit.df} if np.isfinite(fit.df) else {}) | _figures(fit)
    multinomial = isinstance(problem.likelihood, Multinomial)
    layout = tested_layout(values, model.ratio_heading if eform else "Coef.", fit.df, level)
    chi2 = "LR chi2" if fit.variance is None and "ll_0" in stats else "Wald chi2"
    return Result(
        model.title,
        [c.term for c in coefficients],
        values,
        levels={model.outcome: [c.equation for c in coefficients]} if multinomial else {},
        labels=labels_of(problem.data, [model.outcome] * multinomial),
        stats=stats,
        notes=(*sample.notes, *problem.notes, *_notes(fit, stats, values["se"])),
        design=sample.design.describe(),
        layout=replace(layout, headers={**layout.headers, **HEADINGS, "chi2": chi2}, terms_last=multinomial),
        scale=["log" if own else "linear" for own in logged] if eform else "linear",
        joint=Joint(
            [c.name for c in coefficients],
            estimate,
            fit.df,
            lambda: covariance,
            srs_variance,
            fit,
            used=lambda: sample.rows,
        ),
    )


def srs_variance_of(sample: Sample, statistic: Statistic) -> Floats:
    """What `Variance.simple_random` gives, without going through any replicates again."""
    plain = sample.design.with_plan(replicates=None, singleunit="certainty")
    return Variance(replace(sample, design=plain), statistic).simple_random()


def _notes(fit: Fit, stats: dict[str, Any], se: Floats) -> list[str]:
    problem, notes = fit.problem, list(fit.variance.notes if fit.variance else ())
    named = [(name, level) for name, level in problem.encoding.bases.items() if level is not None]
    used = {name for cell in problem.encoding.references for name in cell.levels}
    bases = [f"{name} = {problem.data[name].describe(level)}" for name, level in named if name in used]
    if isinstance(problem.likelihood, Multinomial):
        name, level = problem.model.outcome, problem.outcomes[problem.likelihood.base]
        notes.append(f"Base outcome: {name} = {problem.data[name].describe(level)}.")
    notes += [f"Base level{'s' * (len(bases) > 1)}: {'; '.join(bases)}."] if bases else []
    if np.isnan(fit.covariance).all():
        exact = problem.model.family.scaled and fit.exact
        reason = "the model fits exactly" if exact else "there are too few sampling units"
        return notes + [f"No standard errors, as {reason}."] * (
            not any("Standard errors" in note for note in notes)
        )
    if alone := [c.name for c, error in zip(fit.coefficients, se, strict=True) if np.isnan(error)]:
        notes.append(f"No standard error, as it rests on single sampling units: {listing(alone, 5)}.")
    if fixed := [c.name for c, error in zip(fit.coefficients, se, strict=True) if error == 0]:
        notes.append(f"A standard error of zero, as {why_fixed(problem.sample)}: {listing(fixed, 5)}.")
    if np.isnan(stats.get("p", 0.0)):
        reason = "there are too few sampling units for its coefficients"
        if len(fit.tested) < fit.df and not alone:
            reason = "some combination of its coefficients has no sampling variance"
        notes.append(f"The model has no joint test: {reason}.")
    return notes


def _figures(fit: Fit) -> dict[str, Any]:
    """The model's test and measures of fit."""
    rules, model = fit.problem.sample.design.conventions, fit.problem.model
    tested, stats = fit.tested, {}
    if len(tested):  # the slopes on the orthonormal basis are zero exactly if the coefficients are
        own = fit.covariance[np.ix_(tested, tested)]
        stats = wald(fit.theta[tested], np.eye(len(tested)), own, fit.df, adjust=rules.survey)
        if stats["df1"] < len(tested):
            stats = wald(fit.theta[tested], np.eye(len(tested)), own * np.nan, fit.df, adjust=rules.survey)
    if model.command == "regress":
        return stats | _least_squares(fit)
    if rules.survey:
        return stats
    if model.command == "glm":
        return stats | _deviance(fit)
    stats["ll"] = _log_likelihood(fit, fit.scores.value)
    if model.constant:
        stats["ll_0"] = _log_likelihood(fit, _null_values(fit))
        stats["r2_p"] = 1 - stats["ll"] / stats["ll_0"] if len(tested) else 0.0
        if rules.variance == "model" and len(tested):
            chi2 = max(2 * (stats["ll"] - stats["ll_0"]), 0.0)
            stats |= {"chi2": chi2, "p": f_probability(chi2 / len(tested), len(tested), np.inf)}
    return stats


def _least_squares(fit: Fit) -> dict[str, float]:
    problem, weights, n = fit.problem, fit.weights, fit.observations
    y, constant, rules = problem.seen.y, problem.model.constant, problem.sample.design.conventions
    weights = weights * (n / weights.sum())
    residual = 0.0 if fit.exact else float(weights @ fit.scores.by_index[0] ** 2)
    total = float(weights @ (y - constant * (weights @ y) / n) ** 2) if np.ptp(y) or not constant else 0.0
    total = residual if constant and not len(fit.tested) else total
    stats = {"r2": float(1 - divide(residual, total))}
    if rules.survey:
        return stats
    spare = n - len(fit.theta)
    stats |= {"r2_a": float(1 - (1 - stats["r2"]) * divide(n - constant, spare))}
    return stats | {"rmse": float(np.sqrt(divide(residual, spare))), "mss": total - residual, "rss": residual}


def _null_values(fit: Fit) -> Floats:
    """Each row's log likelihood in the model of constants alone."""
    problem = fit.problem
    seen = problem.seen._replace(z=problem.seen.z[len(problem.seen.z) - (not problem.cuts) :])
    return problem.likelihood.scores(maximise(problem.likelihood, seen, fit.weights).theta, seen).value


def _log_likelihood(fit: Fit, values: Floats) -> float:
    from scipy.special import gammaln

    counts = fit.problem.model.family.name == "poisson"
    return float(fit.weights @ (values - gammaln(fit.problem.seen.y + 1) if counts else values))


def _deviance(fit: Fit) -> dict[str, float]:
    problem = fit.problem
    best = problem.model.family.kernel(problem.seen.y, problem.seen.y, 1 - problem.seen.y) * problem.trials
    return {"deviance": float(2 * fit.weights @ (best - fit.scores.value)), "pearson": fit.pearson}
