"""Cox's proportional hazards model, by weighted partial likelihood (Binder 1992)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.design.variance.scores import Block
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import LinkedMean, Observations, Sums, cross_products
from sharestat.engine.likelihood.newton import ITERATIONS, Maximum, newton
from sharestat.engine.models.absorbing import Absorber
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem, group_codes, weighted_rows
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.models.survival import spells
from sharestat.engine.models.survival.risk_sets import RiskSets
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

COX = ModelKind(
    "stcox",
    "Cox regression",
    link="log",
    absorbed=True,
    ratio="hazard",
    predicts="relative hazard",
    statistic="hr",
)


@model
def stcox(
    design: Design,
    predictors: Predictors = (),
    *,
    ties: Literal["breslow", "efron"] = "breslow",
    strata: str | Sequence[str] = (),
    offset: str | None = None,
    eform: bool = True,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Cox regression on the spells of `stset`.

    ``ties`` is the approximation for failures at one time. Each combination of ``strata`` has its own
    baseline hazard.
    """
    if ties not in ("breslow", "efron"):
        raise unknown("method for ties", ties, ("breslow", "efron"))
    design = spells.by_subject(design)
    if ties == "efron" and design.conventions.frequencies and design.plan.weight:
        raise ShareError("Efron's method does not take frequency weights", "Use Breslow's, or `expand`.")
    asked = cox_model(design.data, predictors, strata, offset)
    sample = select(design, asked.variables)
    rows, size = weighted_rows(sample)
    groups = group_codes(design.data, names_of(strata), rows)
    absorber = Absorber([groups], np.ones(size))
    problem = Problem.of(design, asked, sample=sample, sweep=lambda x: absorber.sweep(x[:-1]))
    spells.require_fittable(problem)
    if not len(problem.seen.z):
        raise EmptySampleError("no predictor varies within the strata", "Add one that does.")
    sets = RiskSets.of(*spells.spells_of(design.data, rows), groups[0])
    problem = replace(problem, likelihood=Partial(asked.link, sets, ties))  # type: ignore[arg-type]
    return summary(CoxFit.of(problem, iterations), level, eform, deff, spells.HEADINGS)


def cox_model(
    data: Dataset, predictors: Predictors, strata: str | Sequence[str], offset: str | None
) -> Specification:
    return COX.specified(data, "_t", predictors, offset=offset, needs=("_t0", "_d", *names_of(strata)))


@dataclass(frozen=True)
class Partial(LinkedMean):
    link: Link
    sets: RiskSets
    ties: str


class Hazards:
    """The partial likelihood at one θ, with a term for each failure.

    Under Efron's method, the k-th of d tied failures sees a risk set from which k/d of each has gone, and
    has their mean weight.
    """

    def __init__(self, partial: Partial, seen: Observations, weights: Floats, theta: Floats) -> None:
        sets, eta = partial.sets, seen.predictor(theta)
        eta = eta - eta.max()
        self.sets, self.z, self.weights, self.risk = sets, seen.z, weights, np.exp(eta)
        failures, own = sets.failures, sets.own
        self.present = present = weights[failures] != 0  # a replicate leaves some out
        count = sets.failing(present * 1.0)
        self.tied = np.maximum(count, 1)
        rank = np.cumsum(present) - 1 - (np.cumsum(count) - count)[own]
        self.efron, self.gone = partial.ties == "efron", rank / self.tied[own]
        self.mass = (sets.failing(weights[failures]) / self.tied)[own] * present
        weighted = weights * self.risk
        self.total = np.where(present, self._in_set(weighted), 1.0)
        self.means = np.array([self._in_set(weighted * z) for z in seen.z]) / self.total
        self.value = weights[failures] @ eta[failures] - self.mass @ np.log(self.total)
        self.expected = self._exposed(self.mass / self.total)

    def _in_set(self, values: Floats) -> Floats:
        sets = self.sets
        sums = sets.at_risk(values)[sets.own]
        return sums - self.gone * sets.failing(values[sets.failures])[sets.own] if self.efron else sums

    def _exposed(self, terms: Floats) -> Floats:
        """For each row, its relative hazard times the sum of the terms for which it is at risk."""
        sets = self.sets
        sums = sets.accumulated(sets.failing(terms))
        if self.efron:
            sums[sets.failures] -= sets.failing(terms * self.gone)[sets.own]
        return self.risk * sums

    def sums(self) -> Sums:
        failures = self.sets.failures
        gradient = self.z[:, failures] @ self.weights[failures] - self.means @ self.mass
        squares = cross_products(self.z, self.weights * self.expected)
        return self.value, gradient, squares - (self.means * self.mass) @ self.means.T

    def schoenfeld(self) -> Floats:
        """For each failure, z less its mean among those at risk."""
        sets = self.sets
        means = np.array([sets.failing(mean * self.present) for mean in self.means]) / self.tied
        return self.z[:, sets.failures] - means[:, sets.own]

    def scores(self) -> Floats:
        """Lin and Wei's (1989) score residuals."""
        scores = np.array([self._exposed(mean * self.mass / self.total) for mean in self.means])
        scores -= self.z * self.expected
        scores[:, self.sets.failures] += self.schoenfeld()
        return scores


def _hazards(problem: Problem, weights: Floats, theta: Floats) -> Hazards:
    partial: Any = problem.likelihood
    return Hazards(partial, problem.seen, weights, theta)


class CoxFit(LikelihoodFit):
    @classmethod
    def solve(cls, problem: Problem, weights: Floats, start: Floats | None, iterations: int) -> Maximum:
        return newton(
            lambda theta: _hazards(problem, weights, theta).sums(),
            [np.zeros(len(problem.seen.z)) if start is None else start],
            weight=np.abs(weights).sum(),
            iterations=iterations,
        )

    @cached_property
    def blocks(self) -> list[Block]:
        return [self.score_block(_hazards(self.problem, self.weights, self.theta).scores())]

    @cached_property
    def log_likelihood(self) -> float:
        return float(_hazards(self.problem, self.weights, self.theta).value)

    @cached_property
    def null_log_likelihood(self) -> float:
        return float(_hazards(self.problem, self.weights, 0 * self.theta).value)

    def figures(self) -> dict[str, Any]:
        return spells.spell_figures(self.problem, self.weights) | super().figures()

    def stored(self) -> dict[str, float | str]:
        partial: Any = self.problem.likelihood
        return super().stored() | {"cmd": "cox", "cmd2": "stcox", "ties": partial.ties, "t0": "_t0"}
