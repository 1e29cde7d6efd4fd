"""Conditional logistic regression: each group's effect drops out, given its number of positive outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import (
    Derivatives,
    LinkedMean,
    Observations,
    Sums,
    cross_products,
)
from sharestat.engine.likelihood.newton import ITERATIONS, Maximum, newton
from sharestat.engine.models.absorbing import Absorber, Effect
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.models.grouped import clustered_on, panel_of, require_whole_groups
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem, group_codes, weighted_rows, without_rows
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

CLOGIT = ModelKind(
    "clogit",
    "Conditional (fixed-effects) logistic regression",
    link="logit",
    binary=True,
    absorbed=True,
    ratio="odds",
    predicts="probability if the fixed effect is zero",
    statistic="pu0",
)
_BATCH_ENTRIES, _MOST_ENTRIES = 1_000_000, 50_000_000


@model
def clogit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    group: str | None = None,
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Logistic regression with an effect for each ``group``, by the exact conditional likelihood.

    The group is the panel of `xtset` by default, which gives Stata's ``xtlogit, fe``. Groups whose outcome
    does not vary leave. A weight is that of the whole group, and a robust variance is clustered on it.
    """
    group = panel_of(design.data, group)
    design, data = clustered_on(design, group), design.data
    asked = CLOGIT.specified(data, outcome, predictors, offset=offset, needs=(group,))
    sample, notes = select(design, asked.variables), []
    rows = np.arange(len(data))[weighted_rows(sample)[0]]
    codes, size = group_codes(data, [group], rows)
    require_whole_groups(sample, rows, (codes, size), group, "Give each group one weight.")
    uniform = np.bincount(codes, data.numeric(outcome)[rows] != 0) % np.bincount(codes) == 0
    if uniform.all():
        raise EmptySampleError(
            f"{outcome} does not vary in any group", "Code it 0 for no and 1 for yes.", outcome
        )
    if uniform.any():
        sample = without_rows(design, asked, sample, rows[uniform[codes]])
        lost = f"{counted(uniform.sum(), 'group')} ({counted(uniform[codes].sum(), 'row')})"
        notes.append(Note(f"{lost} left out, as {outcome} does not vary in them.", "uniform groups"))
    groups = group_codes(data, [group], weighted_rows(sample)[0])
    absorber = Absorber([groups], np.ones(len(groups[0])))
    problem = Problem.of(design, asked, sample=sample, sweep=lambda x: absorber.sweep(x[:-1]))
    if not len(problem.seen.z):
        raise EmptySampleError("no predictor varies within the groups", "Add one that does.")
    likelihood = Conditional(asked.link, _batches(groups, problem.seen))
    fit = ConditionalFit.of(replace(problem, likelihood=likelihood).noting(*notes), iterations)
    return summary(fit, level, eform, deff, {"N_g": "Groups"})


@dataclass(frozen=True)
class Conditional(LinkedMean):
    """``exp(Σ y·η)`` over its sum for all ways to place a group's positive outcomes."""

    link: Link
    batches: Sequence[Ints]
    """The rows of some groups of one size: a column for each group."""

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:  # noqa: ARG002
        return [np.zeros(len(seen.z))]

    def sums(self, theta: Floats, seen: Observations, weights: Floats) -> Sums:
        value, residuals, information = self._evaluated(theta, seen, weights)
        return weights @ value, seen.z @ (weights * residuals), information

    def scores(self, theta: Floats, seen: Observations) -> Derivatives:
        value, residuals, _ = self._evaluated(theta, seen, np.ones(len(seen.y)))
        return Derivatives(value, residuals[None])

    def _evaluated(self, theta: Floats, seen: Observations, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's share of its group's log likelihood, y less its conditional mean, and the
        information."""
        eta, information = seen.predictor(theta), np.zeros((len(theta), len(theta)))
        value, residuals = np.empty((2, len(eta)))
        for rows in self.batches:
            sign = np.where(2 * seen.y[rows].sum(axis=0) > len(rows), -1, 1)  # place whichever is rarer
            y, index = seen.y[rows] == (sign > 0), eta[rows] * sign
            total, chances, variance = _placements(index, seen.z[:, rows], y.sum(axis=0), weights[rows[0]])
            value[rows] = ((y * index).sum(axis=0) - total) / len(rows)
            residuals[rows] = (y - chances) * sign
            information += variance
        return value, residuals, information


@np.errstate(invalid="ignore")
def _placements(eta: Floats, z: Floats, positives: Ints, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For groups of one size: the log of the sum over placements, each row's chance to be positive, and the
    weighted variance of ``Σ y·z``.

    B(t, k), the sum for k positives in the first t rows, is ``B(t − 1, k) + exp(η_t)·B(t − 1, k − 1)`` (Gail,
    Lubin and Rubinstein 1981). The second part's share is the chance that row t is positive, given k so far.
    Going back from the last row gives the chance of each (t, k), and the variance is the sum of each step's.
    """
    (size, groups), most = eta.shape, int(positives.max())
    log_sums, means = np.full((most + 1, groups), -np.inf), np.zeros((len(z), most + 1, groups))
    log_sums[0] = 0
    shares, gaps = np.empty((size, most, groups)), np.empty((len(z), size, most, groups))
    for t in range(size):
        with_row = log_sums[:-1] + eta[t]
        log_sums[1:] = np.logaddexp(log_sums[1:], with_row)
        shares[t] = np.nan_to_num(np.exp(with_row - log_sums[1:]))
        gaps[:, t] = means[:, :-1] + z[:, t, None] - means[:, 1:]
        means[:, 1:] += shares[t] * gaps[:, t]
    state, taken = (np.arange(1, most + 1)[:, None] == positives) * 1.0, np.empty_like(shares)
    for t in reversed(range(size)):
        taken[t] = state * shares[t]
        state -= taken[t]
        state[:-1] += taken[t, 1:]
    variance = cross_products(gaps.reshape(len(z), -1), (taken * (1 - shares) * weights).ravel())
    return log_sums[positives, np.arange(groups)], taken.sum(axis=1), variance


def _batches(groups: Effect, seen: Observations) -> list[Ints]:
    sizes, positives = np.bincount(groups[0]), np.bincount(groups[0], seen.y)
    order, starts = np.argsort(groups[0], kind="stable"), np.cumsum(sizes) - sizes
    entries, batches = sizes * np.minimum(positives, sizes - positives) * len(seen.z), []
    if entries.max() > _MOST_ENTRIES:
        cause = f"a group of {sizes[entries.argmax()]:,} rows is too large for the conditional likelihood"
        raise ShareError(cause, "With groups so large, `logit` with the group as a factor is as good.")
    for size in np.unique(sizes):
        own = np.flatnonzero(sizes == size)
        step = max(int(_BATCH_ENTRIES // entries[own].max()), 1)
        batches += [
            order[starts[own[i : i + step]] + np.arange(size)[:, None]] for i in range(0, len(own), step)
        ]
    return batches


class ConditionalFit(LikelihoodFit):
    @classmethod
    def solve(cls, problem: Problem, weights: Floats, start: Floats | None, iterations: int) -> Maximum:
        likelihood, seen = problem.likelihood, problem.seen
        starts = likelihood.start(seen, weights) if start is None else [start]
        objective = partial(likelihood.sums, seen=seen, weights=weights)
        return newton(objective, starts, weight=np.abs(weights).sum(), iterations=iterations)

    @cached_property
    def scores(self) -> Derivatives:
        return self.problem.likelihood.scores(self.theta, self.problem.seen)

    @cached_property
    def null_values(self) -> Floats:
        return self.problem.likelihood.scores(0 * self.theta, self.problem.seen).value

    def figures(self) -> dict[str, Any]:
        problem = self.problem
        return super().figures() | {"N_g": group_codes(problem.data, problem.model.needs, problem.rows)[1]}

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        return {"mean": self._given_one, "pc1": self._given_one}

    def _given_one(self, data: Dataset) -> Floats:
        """The probability of a positive outcome if the group has just one."""
        model = self.problem.model
        eta = self.theta @ self.problem.z_on(data) + (data.numeric(model.offset) if model.offset else 0)
        groups = Groups.of(data, model.needs, data.complete(model.needs) & ~np.isnan(eta))
        odds = np.exp(eta - groups.spread(groups.sum(eta) / groups.counts))
        return odds / groups.spread(groups.sum(odds))
