"""Multilevel logistic regression, by adaptive quadrature, with weights at each level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.likelihood.families import Family
from sharestat.engine.likelihood.likelihoods import Derivatives, Generalised, Sums
from sharestat.engine.likelihood.newton import ITERATIONS, maximise
from sharestat.engine.models.failures import refusal
from sharestat.engine.models.grouped import panel_of
from sharestat.engine.models.model import model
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
    RandomLevel,
    Scaling,
    level_design,
    levels_of,
    variables_in,
)
from sharestat.engine.models.multilevel.quadrature import Integral, modes
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

MELOGIT = ModelKind(
    "melogit", "Mixed-effects logistic regression", "binomial", "logit", binary=True, statistic="marginal"
)
XTLOGIT = replace(MELOGIT, command="xtlogit")
_FIRST_POINTS, _MOST_POINTS = 7, 127
_COARSE_STEPS = 12
"""Too coarse a rule may have no solution, so it gets only this many steps before the next."""
_ACCURATE = 0.002
"""The quadrature is fine enough if twice the points move no estimate by more standard errors than this."""
_REFINING_ENTRIES, _MOST_ENTRIES = 30_000_000, 1_000_000_000
"""Of rows times nodes."""


@model
def melogit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    levels: Levels,
    scale: Scaling | None = None,
    points: int | None = None,
    constant: bool = True,
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    iterations: int = ITERATIONS,
) -> Result:
    """``logit P(y = 1) = x'β + Σ z'u``, with normal random effects u at each of some nested ``levels``.

    ``levels`` and ``scale`` are as in `mixed`. ``points`` is the number of quadrature points for each effect.
    By default it is 7, and is doubled until that moves no estimate. Every outcome but 0 counts as 1.
    """
    asked = {"constant": constant, "offset": offset}
    fit = _fitted(MELOGIT, design, outcome, predictors, levels_of(levels), scale, points, iterations, asked)
    return summary(fit, level, eform, headings=fit.headings)


@model
def xtlogit_re(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    group: str | None = None,
    points: int | None = None,
    constant: bool = True,
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    iterations: int = ITERATIONS,
) -> Result:
    """`melogit`, with its ``points``, for a random intercept in each ``group``: by default the panel of
    `xtset`.

    A panel's weight is the mean of its rows'. As in Stata, the default prediction is the linear one.
    """
    levels, asked = [RandomLevel(panel_of(design.data, group))], {"constant": constant, "offset": offset}
    if design.plan.weight and design.conventions.frequencies:
        raise ShareError(
            "xtlogit, re takes only sampling weights", "Use pweights, or `melogit`.", design.plan.weight
        )
    scale: Scaling = "carry" if design.plan.weight or design.plan.prob else "none"
    fit = _fitted(XTLOGIT, design, outcome, predictors, levels, scale, points, iterations, asked)
    return summary(fit, level, eform, headings=fit.headings)


def _fitted(
    kind: ModelKind,
    design: Design,
    outcome: str,
    predictors: Predictors,
    levels: Sequence[RandomLevel],
    scale: Scaling | None,
    points: int | None,
    iterations: int,
    asked: Mapping[str, Any],
) -> LogisticFit:
    if points is not None and not 3 <= points <= _MOST_POINTS:
        raise ShareError(
            f"there cannot be {points} quadrature points", f"Give from 3 to {_MOST_POINTS}.", "intpoints"
        )
    design, notes = level_design(design, levels)
    problem = Problem.of(
        design,
        kind.specified(design.data, outcome, predictors, needs=variables_in(levels, design.data), **asked),
    )
    hierarchy = Hierarchy.of(problem, levels, scale)
    plain = maximise(problem.likelihood, problem.seen, hierarchy.overall_weights)
    if plain.failure:
        raise refusal(problem, plain, ITERATIONS)
    start = np.concatenate([plain.theta, *(tier.structure.start for tier in hierarchy.tiers)])
    solution, remarks = _refined(problem, hierarchy, start, points, iterations)
    variances = tuple(
        c for tier in hierarchy.tiers for c in tier.structure.coefficients(tier.effects, as_sd=False)
    )
    intercepts = all(len(tier.z) == 1 and tier.encoding.constant for tier in hierarchy.tiers)
    marginal = Marginal(Family("binomial"), problem.model.link, problem.model.constant, intercepts)
    problem = replace(problem, ancillary=variances, likelihood=marginal)
    return LogisticFit.at(problem.noting(*notes, *remarks), solution)


def _refined(
    problem: Problem, hierarchy: Hierarchy, start: Floats, points: int | None, iterations: int
) -> tuple[LogisticSolution, list[str]]:
    """The fit with the given points, or with enough of them; and a note if more would matter."""
    effects, rows = sum(len(tier.z) for tier in hierarchy.tiers), len(problem.seen.y)
    count = points or _FIRST_POINTS
    if rows * count**effects > _MOST_ENTRIES:
        cause = f"{effects} random effects with {count} points each are too many for {rows:,} rows"
        raise ShareError(cause, "Use fewer random effects, or fewer points with intpoints().")
    while True:
        finer = 2 * count + 1
        affordable = finer <= _MOST_POINTS and rows * finer**effects <= _REFINING_ENTRIES
        last = bool(points) or not affordable
        steps = iterations if last else min(iterations, _COARSE_STEPS)
        solution = LogisticSolution(problem, hierarchy, start, count, steps)
        if solution.converged:
            error = solution.moved_by(finer if affordable else count + 2)
            if error < _ACCURATE or last:
                text = f"More quadrature points would move estimates by {error:.2g} standard errors."
                return solution, [Note(text, "quadrature")] if error > 0.05 else []
        elif last or steps == iterations:
            raise no_convergence(
                steps, "If the variance is large, the fit needs more points with intpoints()."
            )
        start = solution.restart
        count = finer


class LogisticSolution(Solution):
    """The root of the score, with the nodes adapted anew at each step."""

    residual_variance = np.pi**2 / 3

    def __init__(
        self, problem: Problem, hierarchy: Hierarchy, start: Floats, points: int, iterations: int
    ) -> None:
        self.problem, self.hierarchy, self.points = problem, hierarchy, points
        self._random, size = np.zeros(len(problem.seen.y)), len(problem.seen.z)
        # The value and the score are each good only to the quadrature's error, so the value may dip that far.
        slack = 1e-4 * hierarchy.group_weights[-1].sum()
        found = climb(self._sums, start, hierarchy.overall_weights.sum(), iterations, slack)
        self.converged = not found.failure
        self.lambdas = np.where(np.abs(found.theta[size:]) < ZERO, 0.0, found.theta[size:])
        self._psi = np.append(found.theta[:size], self.lambdas)
        self._integral = self._at(self._psi, points)
        variances, slopes = reported(hierarchy, self.lambdas, 1.0, as_sd=False)
        self.value, self.theta = self._integral.value, np.append(found.theta[:size], variances)
        self.jacobian = np.eye(len(self.theta))
        self.jacobian[size:, size:] = slopes[:, :-1]

    @property
    def restart(self) -> Floats:
        """ψ, moved off the boundary, where the score of λ is always zero."""
        return np.append(self._psi[: -len(self.lambdas)], np.where(self.lambdas == 0, 0.05, self.lambdas))

    def again(self, hierarchy: Hierarchy) -> Solution:
        solution = LogisticSolution(self.problem, hierarchy, self.restart, self.points, 3 * _COARSE_STEPS)
        if not solution.converged:
            raise no_convergence(3 * _COARSE_STEPS)
        return solution

    def _at(self, psi: Floats, points: int) -> Integral:
        seen, likelihood = self.problem.seen, self.problem.likelihood
        assert isinstance(likelihood, Generalised)
        start = np.nan_to_num(self._random).clip(-20, 20)
        steps, self._random = modes(
            likelihood, self.hierarchy, seen.y, seen.predictor(psi), psi[len(seen.z) :], start
        )
        return Integral(likelihood, self.hierarchy, seen, psi, steps, points)

    def _sums(self, psi: Floats) -> Sums:
        if np.abs(psi[len(self.problem.seen.z) :]).max() > 50:
            return np.nan, psi, np.eye(len(psi))
        integral = self._at(psi, self.points)
        return integral.value, integral.scores.sum(axis=1), integral.information

    def moved_by(self, points: int) -> float:
        """About how far another number of points would move the estimates, in standard errors."""
        gradient, hierarchy = self._at(self._psi, points).scores.sum(axis=1), self.hierarchy
        step = np.linalg.lstsq(self._integral.information, gradient, rcond=1e-9)[0]
        return float(np.sqrt(abs(step @ gradient) / hierarchy.overall_weights.mean()))

    def information(self) -> Floats:
        return self._integral.information

    def scores(self) -> Floats:
        return self._integral.scores

    def effects(self) -> list[tuple[Floats, Floats]]:
        """Empirical Bayes means."""
        return [(mean, np.maximum(square - mean**2, 0)) for mean, square in self._integral.moments]

    def single_level(self) -> float:
        return maximise(self.problem.likelihood, self.problem.seen, self.hierarchy.overall_weights).value


@dataclass(frozen=True)
class Marginal(Generalised):
    """Probabilities averaged over random intercepts, whose variances are the ancillary parameters."""

    intercepts_only: bool

    def mean(self, index: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        p, first, second, _ = self._averages(index[0], ancillary)
        return Derivatives(p, first[None], np.tile(second / 2, (len(ancillary), 1)))

    def slope(self, index: Floats, rate: Floats, ancillary: Floats, outcome: int) -> Derivatives:  # noqa: ARG002
        _, first, second, third = self._averages(index[0], ancillary)
        return Derivatives(
            first * rate[0], second * rate, np.tile(third * rate / 2, (len(ancillary), 1)), first[None]
        )

    def _averages(self, eta: Floats, variances: Floats) -> Floats:
        """Of the probability and three derivatives, by the trapezoidal rule. By the variance, the derivative
        of such an average is half that of its second derivative."""
        if not self.intercepts_only:
            remedy = "Ask for the prediction with the effects at zero: predict(fixedonly), or predict(xb)."
            raise ShareError("probabilities cannot be averaged over random slopes here", remedy)
        sd = np.sqrt(variances.sum())
        step, total = 0.7 / max(sd, 1.0), np.zeros((4, len(eta)))
        for x in np.arange(-(reach := np.ceil(7.5 / step)), reach + 1) * step:
            p, _, first, second = self.link.curve(eta + sd * x)
            total += (
                step
                * np.exp(-(x**2) / 2)
                / np.sqrt(2 * np.pi)
                * np.array([p, first, second, first * (1 - 6 * first)])
            )
        return total


class LogisticFit(MultilevelFit):
    @property
    def points(self) -> int:
        assert isinstance(self.solution, LogisticSolution)
        return self.solution.points

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"points": self.points}

    def stored(self) -> dict[str, float | str]:
        stored = super().stored() | {"n_quad": self.points}
        if self.problem.model.kind != XTLOGIT:
            return stored
        variance = self.theta[-1]
        return stored | {
            "sigma_u": np.sqrt(variance),
            "rho": variance / (variance + np.pi**2 / 3),
            "model": "re",
        }

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        def probability(data: Dataset) -> Floats:
            return self.problem.model.link.curve(self.index_on(data))[0]

        own: dict[str, Callable[[Dataset], Any]] = {
            "reffects": self.effects_on,
            "reses": partial(self.effects_on, errors=True),
            "eta": self.index_on,
        }
        if self.problem.model.kind == XTLOGIT:
            return own | {"mean": partial(self.index_on, effects=False)}
        return own | {"mean": probability, "mu": probability, "pr": probability, "residuals": self._pearson}

    def _pearson(self, data: Dataset) -> Floats:
        y, (p, q, _, _) = data.numeric(self.outcome), self.problem.model.link.curve(self.index_on(data))
        return np.where(np.isnan(y), np.nan, np.where(y != 0, q, -p)) / np.sqrt(p * q)
