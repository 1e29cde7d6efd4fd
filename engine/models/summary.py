"""A fit as a result: the table of coefficients, and the figures that Stata prints with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import listing
from sharestat.engine.base.notes import Note
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.reporting import why_fixed
from sharestat.engine.likelihood.likelihoods import Multinomial
from sharestat.engine.models.fit import Fit
from sharestat.engine.result.names import Regressor
from sharestat.engine.result.result import Joint, Result, labels_of
from sharestat.engine.result.wald import label_column, tested_layout, tested_rows
from sharestat.engine.terms.encoding import Values

HEADINGS = {
    "r2": "R²", "r2_a": "Adjusted R²", "r2_p": "Pseudo R²", "rmse": "Root MSE", "mss": "Model SS",
    "rss": "Residual SS", "ll": "Log likelihood", "ll_0": "Null log likelihood", "deviance": "Deviance",
    "pearson": "Pearson", "beta": "Beta",
}  # fmt: skip


def summary(
    fit: Fit, level: float, eform: bool = False, deff: bool = False, headings: Mapping[str, str] | None = None
) -> Result:
    """``headings`` name those of the fit's figures that are its own."""
    problem, matrix = fit.problem, fit.to_coefficients
    model, sample, coefficients = problem.model, problem.sample, fit.coefficients
    estimate, covariance = fit.estimate, fit.covariance_of(matrix)
    if (fixed := covariance.diagonal() == 0).any() and fit.variance:
        estimate = np.where(fixed & (estimate**2 < fit.noise_of(matrix)), 0.0, estimate)
    logged = np.array([eform if c.column else c.logged for c in coefficients])
    labels = [c.column.label(problem.data) if c.column else c.term for c in coefficients]
    values: dict[str, Any] = label_column([c.term for c in coefficients], labels)
    se = np.where(fit.on_boundary, np.nan, np.sqrt(np.maximum(covariance.diagonal(), 0)))
    shown, positive = estimate.copy(), np.array([c.positive for c in coefficients]) & ~fit.on_boundary
    shown[positive], se[positive] = np.log(estimate[positive]), se[positive] / estimate[positive]
    logged |= positive
    values |= tested_rows(shown, se, fit.df, level, logged)
    for row in np.flatnonzero([c.correlation for c in coefficients] & ~fit.on_boundary):
        margin = (values["ci_high"][row] - estimate[row]) / (1 - estimate[row] ** 2)
        values["ci_low"][row], values["ci_high"][row] = np.tanh(
            np.arctanh(estimate[row]) + np.array([-margin, margin])
        )
    for name in ("t", "p"):  # that the logarithm of a variance is zero is no hypothesis of interest
        values[name] = np.where([c.logged or c.positive for c in coefficients], np.nan, values[name])
    values["n"] = np.full(len(estimate), sample.stats.get("n_subpop", sample.stats["n"]))

    def srs_variance() -> Floats:
        statistic = replace(fit.statistic, estimate=estimate, jacobian=fit.statistic.jacobian @ matrix.T)
        return srs_variance_of(sample, statistic)

    if deff:
        values["deff"] = divide(covariance.diagonal(), srs_variance())
    stats = {name: value for name, value in sample.stats.items() if name != "df"}
    stats |= ({"df": fit.df} if np.isfinite(fit.df) else {}) | fit.figures()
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
        notes=(
            *sample.notes,
            *problem.notes,
            *fit.remarks(),
            *_notes(fit, stats, np.where(fit.on_boundary, 1.0, values["se"])),
        ),
        design=sample.design.describe(),
        layout=replace(
            layout,
            headers={**layout.headers, **HEADINGS, "chi2": chi2, **(headings or {})},
            terms_last=multinomial,
        ),
        scale=["log" if own else "linear" for own in logged] if logged.any() else "linear",
        outcome=model.outcome,
        ratio=model.ratio,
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


def with_betas(result: Result, betas: Floats) -> Result:
    """A model's table with standardised coefficients, which Stata shows in place of the intervals."""
    show = (*(name for name in result.layout.show if name not in ("ci_low", "ci_high")), "beta")
    return replace(result, values={**result.values, "beta": betas}).shown(show=show)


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
    if bases:
        notes.append(f"Base {'levels' if len(bases) > 1 else 'level'}: {'; '.join(bases)}.")
    if np.isnan(fit.covariance).all():
        exact = np.isnan(fit.dispersion) and fit.observations > len(fit.theta)
        reason = "the model fits exactly" if exact else "there are too few sampling units"
        explained = fit.variance is not None and np.isnan(fit.variance.diagonal).all() and fit.variance.notes
        return notes if explained else [*notes, f"No standard errors, as {reason}."]
    if lonely := _in_one_psu(fit):
        unit = "PSU" if problem.sample.design.conventions.survey else "cluster"
        unit = unit if problem.sample.design.plan.stages[0].cluster else "row"
        notes.append(
            Note(
                f"In one {unit} alone: {listing(lonely, 5)}. Standard errors leave out how that {unit} "
                "would vary, so tests of such a level reject far too often. Merge it with another.",
                "level in one PSU",
            )
        )
    if alone := [c.name for c, error in zip(fit.coefficients, se, strict=True) if np.isnan(error)]:
        notes.append(f"No standard error, as it rests on single sampling units: {listing(alone, 5)}.")
    if fixed := [c.name for c, error in zip(fit.coefficients, se, strict=True) if error == 0]:
        notes.append(f"A standard error of zero, as {why_fixed(problem.sample)}: {listing(fixed, 5)}.")
    if np.isnan(stats.get("p", 0.0)):
        reason = "there are too few sampling units for its coefficients"
        if len(fit.tested) < fit.df and not alone:
            reason = "some combination of its coefficients has no sampling variance"
        notes.append(Note(f"The model has no joint test: {reason}.", "no test"))
    return notes


def _in_one_psu(fit: Fit) -> list[str]:
    """The terms that only the rows of one PSU set apart. The sandwich cannot see how that PSU varies."""
    problem, design = fit.problem, fit.problem.sample.design
    if fit.variance is None or (design.replicates and not design.plan.stages[0].ids):
        return []
    stage, rows = design.stages[0], np.arange(len(problem.data))[problem.rows]
    few = rows[:: max(len(rows) // 2_000, 1)]  # these clear most terms, without a pass over the data
    probe, every = (Values(problem.data, own, len(own)) for own in (few, rows))

    def is_alone(cell: Regressor) -> bool:
        column = probe.product(cell)
        usual = np.median(column) if not cell.levels else 0
        if len(units := stage.unit[few[column != usual]]) and np.ptp(units):
            return False
        own = rows[every.product(cell) != usual]
        return (
            0 < len(own) < len(rows) and not np.ptp(stage.unit[own]) and stage.rate[stage.stratum[own[0]]] < 1
        )

    return [cell.name for cell in problem.encoding.cells if cell.parts and is_alone(cell)]
