"""Linear models of a panel: within, between and random effects, as Stata's xtreg."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.likelihood.likelihoods import Observations
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.absorbing import Absorber, Effect, is_explained
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.fixed_effects import IN_SAMPLE_ONLY, Within, effect_predictions
from sharestat.engine.models.generalised import LeastSquares
from sharestat.engine.models.grouped import clustered_on, panel_of, require_whole_groups, without_survey
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem, group_codes, weighted_rows
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

Effects = Literal["fe", "re", "be"]
KINDS: dict[Effects, ModelKind] = {
    "fe": ModelKind("xtreg", "Fixed-effects (within) regression", predicts="linear prediction"),
    "re": ModelKind("xtreg", "Random-effects GLS regression", predicts="linear prediction"),
    "be": ModelKind("xtreg", "Between regression", predicts="linear prediction"),
}
HEADINGS = {
    "N_g": "Groups", "g_min": "Smallest group", "g_avg": "Mean group size", "g_max": "Largest group",
    "r2_w": "Within R²", "r2_b": "Between R²", "r2_o": "Overall R²", "corr": "corr(u, xb)",
    "sigma_u": "sigma_u", "sigma_e": "sigma_e", "rho": "rho", "F_f": "F for no effects",
    "p_f": "its p",
}  # fmt: skip


@model
def xtreg(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    effects: Effects = "re",
    panel: str | None = None,
    wls: bool = False,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """``y = x'β + u + e``, with an effect u for each ``panel``, which is that of `xtset` by default.

    ``effects`` is ``fe`` for the within estimator, ``be`` for least squares on the panels' means (weighted by
    their sizes with ``wls``), or ``re`` for Swamy and Arora's GLS. Only ``fe`` takes weights or a survey
    design. A robust variance is clustered on the panel, unless the design has larger clusters.
    """
    if effects not in KINDS:
        raise unknown("kind of effects", effects, get_args(Effects))
    if wls and effects != "be":
        raise ShareError("wls goes with the between estimator", "Add be, or leave it out.", "wls")
    panel = panel_of(design.data, panel)
    design = xtreg_design(design, effects, panel)
    asked = KINDS[effects].specified(design.data, outcome, predictors, needs=(panel,))
    sample = select(design, asked.variables)
    rows = weighted_rows(sample)[0]
    groups = group_codes(design.data, [panel], rows)
    require_whole_groups(sample, rows, groups, panel, "Use `areg` or `reghdfe`, whose weights may vary.")
    if effects == "fe":
        fit: LeastSquares = FixedEffects.absorbing(design, asked, [(panel,)], sample, counts_nested=False)
    else:
        fit = (
            _random_effects(design, asked, groups)
            if effects == "re"
            else _between(design, asked, groups, wls)
        )
    return summary(fit, level, deff=deff, headings=HEADINGS)


def xtreg_design(design: Design, effects: Effects, panel: str) -> Design:
    """The design that the variance follows. Weights have no meaning in GLS or between panels."""
    plan = design.plan
    if effects != "fe":
        if plan.weight or plan.prob or plan.replicates or plan.stages[0].strata or plan.stages[0].fpc:
            remedy = "Use fe; or `mixed`, which takes weights at each level; or put `unweighted:` first."
            raise ShareError(f"xtreg, {effects} cannot take weights or a survey design", remedy, effects)
        design = without_survey(design)
    if effects == "be" and design.conventions.variance == "design":
        remedy = "For robust ones, `collapse` to the panels' means and use `regress`."
        raise ShareError("xtreg, be has only classical standard errors", remedy, "vce")
    return clustered_on(design, panel)


def _panel_figures(fit: LeastSquares, groups: Effect, y: Floats, xb: Floats) -> dict[str, float]:
    """The panels' sizes, and the squared correlations of y and x'β within panels, between them and
    overall."""
    (codes, size), absorber = groups, Absorber([groups], fit.weights)
    frequencies = fit.problem.sample.design.conventions.frequencies
    counts = absorber.totals if frequencies else np.bincount(codes, minlength=size)
    means = absorber.means(y), absorber.means(xb)
    return {
        "N_g": size,
        "g_min": float(counts.min()),
        "g_avg": float(counts.mean()),
        "g_max": float(counts.max()),
        "r2_w": _correlation(y - means[0][codes], xb - means[1][codes], fit.weights, xb) ** 2,
        "r2_b": _correlation(*means, absorber.totals / counts, xb) ** 2,
        "r2_o": _correlation(y, xb, fit.weights, xb) ** 2,
    }


def _correlation(a: Floats, b: Floats, weights: Floats, like: Floats) -> float:
    """Missing if b is constant but for the rounding of numbers ``like`` these."""
    a, b = (own - weights @ own / weights.sum() for own in (a, b))
    weighted = weights * b
    if weighted @ b <= 1e-20 * weights.sum() * (like @ like) / len(like):
        return np.nan
    return float(divide(weighted @ a, np.sqrt((weighted @ b) * ((weights * a) @ a))))


def _components(variance_u: float, variance_e: float) -> dict[str, float]:
    rho = float(divide(variance_u, variance_u + variance_e))
    return {"sigma_u": float(np.sqrt(variance_u)), "sigma_e": float(np.sqrt(variance_e)), "rho": rho}


class FixedEffects(Within):
    def figures(self) -> dict[str, Any]:
        (codes, size), (y, xb), u = self.effects[0], self.observed, self.fitted_effects
        stats = self.model_test() | _panel_figures(self, self.effects[0], y, xb)
        shares = self.weights / np.bincount(codes)[codes]  # each panel counts once
        variance_u = np.average((u - np.average(u, weights=shares)) ** 2, weights=shares) * divide(
            size, size - 1
        )
        variance_e = float(divide(self.squares[0], self.residual_df))
        stats |= _components(float(variance_u), variance_e) | {"corr": _correlation(u, xb, self.weights, xb)}
        if self.variance is None:
            seen = Observations(self.unswept, y)
            pooled = y - seen.predictor(maximise(self.problem.likelihood, seen, self.weights).theta)
            gain = self.observations * np.average(pooled**2, weights=self.weights) - self.squares[0]
            stats["F_f"] = float(divide(gain, (size - 1) * variance_e))
            stats["p_f"] = f_probability(stats["F_f"], size - 1, self.residual_df)
        return stats

    def remarks(self) -> list[str]:
        return [f"Panels: {self.absorbed[0][0]}."]

    def stored(self) -> dict[str, float | str]:
        residual, total = self.squares
        return super().stored() | {
            "model": "fe",
            "ivar": self.absorbed[0][0],
            "df_a": self.absorbed_parameters,
            "df_b": len(self.tested),
            "rss": residual,
            "r2": float(1 - divide(residual, total)),
            "rmse": float(np.sqrt(divide(residual, self.residual_df))),
        }


@dataclass(frozen=True, eq=False)
class _Transformed(LeastSquares):
    """Least squares on a transformation of the panels' rows."""

    groups: Effect
    original: Observations

    @cached_property
    def log_likelihood(self) -> float:
        return np.nan

    @cached_property
    def statistic(self) -> Statistic:
        return Statistic(self.theta, self.blocks, self.bread)

    def figures(self) -> dict[str, Any]:
        y, xb = self.original.y, self.original.predictor(self.theta)
        return self.model_test() | _panel_figures(self, self.groups, y, xb)

    def remarks(self) -> list[str]:
        return [f"Panels: {self.problem.model.needs[0]}."]

    def stored(self) -> dict[str, float | str]:
        which = "be" if isinstance(self, Between) else "re"
        return Fit.stored(self) | {"model": which, "ivar": self.problem.model.needs[0]}

    @property
    def in_sample_only(self) -> tuple[str, ...]:
        return IN_SAMPLE_ONLY

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        return effect_predictions(self, self.problem.model.needs, self._effects)

    def _effects(self) -> Floats:
        residuals = self.original.y - self.original.predictor(self.theta)
        return Absorber([self.groups], self.weights).means(residuals)[self.groups[0]]


class Between(_Transformed):
    @property
    def residual_df(self) -> float:
        return self.groups[1] - len(self.theta)


@dataclass(frozen=True, eq=False)
class RandomEffects(_Transformed):
    variance_u: float
    variance_e: float

    @cached_property
    def df(self) -> float:
        return np.inf

    def figures(self) -> dict[str, Any]:
        return super().figures() | _components(self.variance_u, self.variance_e)

    def stored(self) -> dict[str, float | str]:
        sizes = np.bincount(self.groups[0])
        shares = 1 - np.sqrt(self.variance_e / (sizes * self.variance_u + self.variance_e))
        stored = super().stored() | {
            "thta_min": shares.min(),
            "thta_max": shares.max(),
            "Tbar": 1 / np.mean(1 / sizes),
        }
        return stored if np.ptp(sizes) else stored | {"theta": shares[0]}

    def remarks(self) -> list[str]:
        zero = "The variance between panels is estimated as zero, so this is pooled least squares."
        return super().remarks() + ([] if self.variance_u else [zero])

    def _effects(self) -> Floats:
        """The best linear predictor."""
        between = np.bincount(self.groups[0])[self.groups[0]] * self.variance_u
        return super()._effects() * between / (between + self.variance_e)


def _between(design: Design, asked: Specification, groups: Effect, wls: bool) -> Between:
    codes, sizes = groups[0], np.bincount(groups[0])
    absorber = Absorber([groups], np.ones(len(codes)))

    def to_means(x: Floats) -> None:
        for row in x[:-1]:
            means, mean = absorber.means(row)[codes], row.mean()
            row[:] = mean if is_explained(means - mean, row - mean) else means

    problem = Problem.of(design, asked, sweep=to_means)
    original = Observations(problem.z_on(problem.data)[:, problem.rows], problem.seen.y)
    seen = problem.seen._replace(y=absorber.means(original.y)[codes])
    problem = replace(problem, seen=seen, trials=np.ones(len(codes)) if wls else 1 / sizes[codes])
    return Between(problem, LeastSquares.of(problem).maximum, groups, original)


def _random_effects(design: Design, asked: Specification, groups: Effect) -> RandomEffects:
    """σe² is the within fit's. σu² is the unweighted between fit's, less σe² over the harmonic mean size.
    Each row then loses the share ``1 − √(σe²/(T·σu² + σe²))`` of its panel's mean."""
    problem, (codes, size) = Problem.of(design, asked), groups
    absorber, sizes = Absorber([groups], np.ones(len(codes))), np.bincount(codes)
    both = np.vstack([problem.seen.z, problem.seen.y - problem.seen.y.mean()])
    means = np.array([absorber.means(row) for row in both])
    variance_e, variance_between = (
        _residual_variance(both - means[:, codes], size),
        _residual_variance(means, 0),
    )
    if not variance_e > 0 or np.isnan(variance_between):
        cause = "there is too little variation within or between panels to tell their variances apart"
        raise EmptySampleError(cause, "The model needs repeated rows, and more panels than coefficients.")
    variance_u = max(variance_between - variance_e * np.mean(1 / sizes), 0.0)
    shares = 1 - np.sqrt(variance_e / (sizes * variance_u + variance_e))
    both[-1], means[-1] = problem.seen.y, absorber.means(problem.seen.y)
    both -= (shares * means)[:, codes]
    transformed = replace(problem, seen=Observations(both[:-1], both[-1]))
    return RandomEffects(
        transformed, LeastSquares.of(transformed).maximum, groups, problem.seen, variance_u, variance_e
    )


def _residual_variance(both: Floats, absorbed: int) -> float:
    """Of the last row on the others, which were orthonormal before they were transformed."""
    z, y = both[:-1], both[-1]
    values, axes = np.linalg.eigh(z @ z.T / len(y))
    kept = values > 1e-13
    residuals = y - (axes[:, kept] @ ((z @ y / len(y)) @ axes[:, kept] / values[kept])) @ z
    spare = len(y) - absorbed - np.count_nonzero(kept)
    return float(residuals @ residuals / spare) if spare > 0 else np.nan
