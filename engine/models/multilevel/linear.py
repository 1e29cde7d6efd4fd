"""Linear mixed models, by maximum likelihood or REML, with weights at each level."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.likelihood.likelihoods import Sums
from sharestat.engine.likelihood.newton import ITERATIONS
from sharestat.engine.models.fit import Fit, summing
from sharestat.engine.models.model import model
from sharestat.engine.models.multilevel.elimination import CrossProducts, Posterior
from sharestat.engine.models.multilevel.fit import (
    ZERO,
    MultilevelFit,
    Solution,
    climb,
    no_convergence,
    reported,
)
from sharestat.engine.models.multilevel.levels import (
    Hierarchy,
    Levels,
    Scaling,
    level_design,
    levels_of,
    variables_in,
)
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary
from sharestat.engine.result.names import Coefficient
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

KINDS = {
    "ml": ModelKind("mixed", "Mixed-effects ML regression", predicts="linear prediction, fixed part"),
    "reml": ModelKind("mixed", "Mixed-effects REML regression", predicts="linear prediction, fixed part"),
}


@model
def mixed(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    levels: Levels,
    method: Literal["ml", "reml"] = "ml",
    scale: Scaling | None = None,
    stddeviations: bool = False,
    constant: bool = True,
    level: float = 95,
    iterations: int = ITERATIONS,
) -> Result:
    """``y = x'β + Σ z'u + e``, with normal random effects u at each of some nested ``levels``.

    ``levels`` lists groups from the top down: a name for a random intercept, or a `RandomLevel` with slopes
    and a weight. ``method`` is ``ml``, or ``reml`` without weights. Weights give the pseudo-likelihood
    ``Σ w log ∫ Π f(y|u)^w φ(u) du`` and a sandwich variance. ``scale`` makes the rows' weights add up to
    their group's ``size`` or ``effective`` size, moves their mean to the group (``gk``), or leaves them
    (``none``); under a survey design the default is ``carry``: ``size``, with their mean as the weight of a
    group that has none. ``stddeviations`` shows those and correlations.
    """
    if method not in KINDS:
        raise unknown("method", method, KINDS)
    every = levels_of(levels)
    design, notes = level_design(design, every)
    if method == "reml" and design.conventions.variance == "design":
        remedy = "Use maximum likelihood, or put `unweighted:` before the command."
        raise ShareError("REML cannot take sampling weights, a design or a robust variance", remedy, "reml")
    needs = variables_in(every, design.data)
    problem = Problem.of(
        design, KINDS[method].specified(design.data, outcome, predictors, constant=constant, needs=needs)
    )
    hierarchy = Hierarchy.of(problem, every, scale)
    if (lowest := hierarchy.tiers[-1]).size == len(lowest.codes) and not design.conventions.frequencies:
        cause = (
            f"each group of {lowest.name} has one row, so its variance cannot be told from the residual one"
        )
        raise EmptySampleError(cause, "Leave that level out.", lowest.name)
    variances = [
        c for tier in hierarchy.tiers for c in tier.structure.coefficients(tier.effects, as_sd=stddeviations)
    ]
    residual = Coefficient("/sd(e)" if stddeviations else "/var(e)", positive=True)
    problem = replace(problem, ancillary=(*variances, residual)).noting(*notes)
    start = np.concatenate([tier.structure.start for tier in hierarchy.tiers])
    solution = LinearSolution(
        problem, hierarchy, start, _Settings(method == "reml", stddeviations, iterations)
    )
    fit = LinearFit.at(problem, solution)
    return summary(fit, level, headings=fit.headings)


@dataclass(frozen=True)
class _Settings:
    restricted: bool
    as_sd: bool
    iterations: int


@dataclass(frozen=True, eq=False)
class _Point:
    """The likelihood at some λ, with β at its maximum there."""

    value: float
    gradient: Floats
    """By λ, and then by log σ²."""
    shift: Floats
    """The coefficients, less those of least squares."""
    products: Floats
    """``σ²·X'V⁻¹X``."""
    variance: float
    posteriors: list[Posterior]


class LinearSolution(Solution):
    """Newton's method on λ, with β and σ² profiled out. The gradient is exact, and the Hessian its
    difference."""

    def __init__(self, problem: Problem, hierarchy: Hierarchy, start: Floats, settings: _Settings) -> None:
        self.problem, self.hierarchy, self.settings, z = problem, hierarchy, settings, problem.seen.z
        plain = z @ problem.seen.y / z.shape[1]  # taking this out first keeps the sums of squares accurate
        self.residuals = problem.seen.y - plain @ z
        self.df = hierarchy.overall_weights.sum() - settings.restricted * len(z)
        if self.df <= 0 or np.abs(self.residuals).max() <= 1e-12 * np.abs(problem.seen.y).max():
            raise EmptySampleError(
                f"the predictors fit {problem.model.outcome} exactly", "Nothing is left to vary."
            )
        self.sums = CrossProducts(hierarchy, np.vstack([z, self.residuals]), hierarchy.weights)
        found = climb(self._profiled, start, self.df, settings.iterations)
        if found.failure:
            raise no_convergence(settings.iterations)
        self.lambdas = np.where(np.abs(found.theta) < ZERO, 0.0, found.theta)
        self.point = self._at(self.lambdas)
        self.value, self.residual_variance = self.point.value, self.point.variance
        variances, slopes = reported(hierarchy, self.lambdas, self.point.variance, as_sd=settings.as_sd)
        self.as_sd, power = settings.as_sd, 0.5 if settings.as_sd else 1.0
        self.theta = np.concatenate([plain + self.point.shift, variances, [self.point.variance**power]])
        self.jacobian = np.eye(len(self.theta))
        self.jacobian[len(z) : -1, len(z) :], self.jacobian[-1, -1] = slopes, power * self.theta[-1]

    def again(self, hierarchy: Hierarchy) -> Solution:
        return LinearSolution(
            self.problem, hierarchy, np.where(self.lambdas == 0, 0.05, self.lambdas), self.settings
        )

    def _at(self, lambdas: Floats, variance: float | None = None) -> _Point:
        """``−2 log L = df·log 2πσ² + Σ w log|B| + r'V⁻¹r``; REML adds ``log|X'V⁻¹X|``."""
        hierarchy = self.hierarchy
        steps, total, determinants = self.sums.eliminated(hierarchy.roots(lambdas))
        products = total[:-1, :-1]
        shift = np.linalg.solve(products, total[-1, :-1])
        squares = total[-1, -1] - total[-1, :-1] @ shift
        variance = squares / self.df if variance is None else variance
        fixed = np.append(-shift, 1)[:, None] / np.sqrt(variance)
        if self.settings.restricted:  # on the scale of the predictors themselves, as Stata and lme4 have it
            determinants += (
                np.linalg.slogdet(products)[1] - 2 * np.linalg.slogdet(self.problem.basis.to_coefficients)[1]
            )
            fixed = np.hstack(
                [fixed, np.pad(np.linalg.inv(np.linalg.cholesky(products)).T, [(0, 1), (0, 0)])]
            )
        posteriors = list(self.sums.posteriors(steps, fixed))
        by_lambda = [own.sum(axis=1) for own in self._by_lambda(lambdas, posteriors)]
        gradient = np.concatenate([*by_lambda, [(squares / variance - self.df) / 2]])
        value = -(self.df * np.log(2 * np.pi * variance) + determinants + squares / variance) / 2
        return _Point(value, gradient, shift, products, variance, posteriors)

    def _by_lambda(self, lambdas: Floats, posteriors: list[Posterior]) -> list[Floats]:
        """For each level, its groups' weighted scores."""
        hierarchy = self.hierarchy
        each = zip(hierarchy.tiers, hierarchy.parts, hierarchy.group_weights, posteriors, strict=True)
        return [
            np.tensordot(tier.structure.changes(lambdas[part]), own.by_covariance) * weights
            for tier, part, weights, own in each
        ]

    def _profiled(self, lambdas: Floats) -> Sums:
        try:
            here, steps = self._at(lambdas), 1e-6 * (np.abs(lambdas) + 0.01)
            moved = np.array([self._at(lambdas + step).gradient[:-1] for step in np.diag(steps)])
        except np.linalg.LinAlgError:  # so far out that rounding has taken X'V⁻¹X
            return np.nan, lambdas, np.eye(len(lambdas))
        information = (here.gradient[:-1] - moved) / steps[:, None]
        return here.value, here.gradient[:-1], (information + information.T) / 2

    def information(self) -> Floats:
        """As Stata's: ``X'V⁻¹X``, and apart from it the Hessian of the likelihood with β profiled out."""
        size, steps = len(self.point.shift), 1e-4 * (np.abs(self.lambdas) + 0.01)
        information = np.zeros((len(self.theta), len(self.theta)))
        information[:size, :size] = self.point.products / self.point.variance
        for row, step in enumerate(np.diag(steps), size):
            below, above = (
                self._at(self.lambdas + own, self.point.variance).gradient for own in (-step, step)
            )
            information[row, size:] = (below - above) / (2 * step.sum())
        information[-1, size:] = np.append(information[size:-1, -1], self.df / 2)
        return (information + information.T) / 2

    def scores(self) -> Floats:
        hierarchy, point, top, z = self.hierarchy, self.point, self.hierarchy.tiers[0], self.problem.seen.z
        marginal = self.residuals - point.shift @ z
        effects = (
            (tier.z * own[0][:, tier.codes]).sum(axis=0)
            for tier, own in zip(hierarchy.tiers, self.effects(), strict=True)
        )
        weighted = hierarchy.overall_weights * (marginal - sum(effects)) / point.variance
        summed = summing(top.codes, top.size)
        by_lambda = [
            hierarchy.to_top(*own) for own in enumerate(self._by_lambda(self.lambdas, point.posteriors))
        ]
        by_variance = summed(weighted * marginal - hierarchy.overall_weights) / 2
        return np.vstack([*(summed(weighted * row) for row in z), *by_lambda, by_variance])

    def effects(self) -> list[tuple[Floats, Floats]]:
        """Best linear unbiased predictions, with their variances given β."""
        steps, variance = self.sums.eliminated(self.hierarchy.roots(self.lambdas))[0], self.point.variance
        posteriors = self.sums.posteriors(steps, np.append(-self.point.shift, 1)[:, None])
        return [(own.mean, own.variance * variance) for own in posteriors]

    def single_level(self) -> float:
        return self._at(0 * self.lambdas).value


class LinearFit(MultilevelFit):
    def require_comparable_likelihood(self, other: Fit) -> None:
        super().require_comparable_likelihood(other)
        fixed = [{c.name for c in fit.coefficients if c.column} for fit in (self, other)]
        if self.problem.model.kind == KINDS["reml"] and fixed[0] != fixed[1]:
            raise ShareError("REML fits with different fixed terms cannot be compared", "Fit both by ML.")

    def stored(self) -> dict[str, float | str]:
        return super().stored() | {"method": "REML" if self.problem.model.kind == KINDS["reml"] else "ML"}

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        def residuals(data: Dataset) -> Floats:
            return data.numeric(self.outcome) - self.index_on(data)

        return {
            "reffects": self.effects_on,
            "reses": partial(self.effects_on, errors=True),
            "fitted": self.index_on,
            "residuals": residuals,
            "rstandard": lambda data: residuals(data) / np.sqrt(self.solution.residual_variance),
        }
