"""A fitted model: its parameters, their influence values and their covariance.

A model whose likelihood is a sum over rows needs nothing more. Any other overrides `Fit.solve` and
`Fit.scores`; docs/models.md shows how.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.likelihood.newton import ITERATIONS, Maximum, maximise
from sharestat.engine.models.failures import refusal
from sharestat.engine.models.problem import Problem
from sharestat.engine.result.names import Coefficient, Slot, in_equation
from sharestat.engine.result.wald import wald

_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class ScoreBlock(Block):
    """The scores of a model, which are summed by unit without ever being held as a matrix."""

    rows: Any = field(default=None)
    z: Any = field(default=None)
    scores: Any = field(default=None)

    def totals(self, weights: Floats, unit: Ints, units: int) -> Matrix:
        weights, summed = weights[self.rows], summing(unit[self.rows], units)
        sums = [summed(own * z) for own in self.scores.by_index * weights for z in self.z]
        ancillary = () if self.scores.by_ancillary is None else self.scores.by_ancillary
        return np.array(sums + [summed(weights * own) for own in ancillary]).T


def summing(unit: Ints, units: int) -> Callable[[Floats], Floats]:
    """A function that adds up values by unit. Rows of a unit mostly lie together, and runs add up faster."""
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    if len(starts) * 8 > len(unit):
        return lambda values: np.bincount(unit, values, units)
    first = unit[starts]
    return lambda values: np.bincount(first, np.add.reduceat(values, starts), units)


@dataclass(frozen=True, eq=False)
class Fit:
    """Pseudo-maximum likelihood estimates. All is computed for θ, on the orthonormal basis, where it is
    accurate; the coefficients are ``to_coefficients @ θ``."""

    problem: Problem
    maximum: Maximum

    @classmethod
    def of(cls, problem: Problem, iterations: int = ITERATIONS) -> Self:
        if iterations < 1:
            raise ShareError(f"{iterations} iterations cannot fit a model", "Allow one or more.", "iterate")
        weights = problem.weights(problem.sample.design.weights)
        maximum = cls.solve(problem, weights, None, iterations)
        if maximum.failure:
            raise refusal(problem, maximum, iterations)
        return cls(problem, maximum)

    # What a model may supply

    @classmethod
    def solve(cls, problem: Problem, weights: Floats, start: Floats | None, iterations: int) -> Maximum:
        """θ, and the information, under weights for ``problem.rows``. Replicates have a ``start``."""
        return maximise(problem.likelihood, problem.seen, weights, start, iterations)

    @cached_property
    def scores(self) -> Derivatives:
        """Each row's log likelihood and score, per unit of weight. Weighted, the scores add up to zero."""
        problem = self.problem
        pieces = chunks(len(self.weights), 4 + len(problem.outcomes))
        parts = [problem.likelihood.scores(self.theta, problem.seen.take(rows)) for rows in pieces]
        joined = (None if own[0] is None else np.hstack(own) for own in zip(*parts, strict=True))
        return Derivatives(*joined).times(problem.trials)  # type: ignore[arg-type]

    @cached_property
    def blocks(self) -> list[Block]:
        """The scores, for the variance routine. Scores that are not z times a number go in `score_block`."""
        return [ScoreBlock(None, len(self.theta), None, self.problem.rows, self.problem.seen.z, self.scores)]

    @cached_property
    def log_likelihood(self) -> float:
        """With `weights`; missing if the model has none."""
        return float(self.weights @ self.scores.value)

    @cached_property
    def information(self) -> Floats:
        """On the scale of the design's weights."""
        return self.maximum.information

    @cached_property
    def dispersion(self) -> float:
        """What the inverse information is multiplied by in a classical variance; missing for an exact fit."""
        return 1.0

    @cached_property
    def df(self) -> float:
        """The design's degrees of freedom. Without a survey design, tests use z."""
        sample = self.problem.sample
        return sample.df if sample.design.conventions.survey else np.inf

    @property
    def small_sample_factor(self) -> float:
        """What the sandwich is multiplied by, beyond the design's own ``G/(G − 1)``."""
        return 1.0

    def figures(self) -> dict[str, Any]:
        """The statistics above the table: the model's test and, without a survey design, its likelihood."""
        survey = self.problem.sample.design.conventions.survey
        return self.model_test() | ({} if survey else {"ll": self.log_likelihood})

    def require_comparable_likelihood(self, other: Fit) -> None:
        """Refuse a likelihood ratio with another fit of the same kind and rows, as REML may have to."""

    @cached_property
    def on_boundary(self) -> Bools:
        """The parameters that lie at an end of their range, and so have no standard error."""
        return np.zeros(len(self.theta), dtype=bool)

    def remarks(self) -> list[str]:
        """Notes below the table."""
        return []

    def stored(self) -> dict[str, float | str]:
        """What Stata's ``e()`` holds beyond the figures."""
        model, rules = self.problem.model, self.problem.sample.design.conventions
        stored: dict[str, float | str] = {"rank": len(self.theta), "k": len(self.slots()), "converged": 1}
        stored |= {
            "df_m": len(self.tested),
            "k_eq": len(self.problem.equations) + len(self.problem.ancillary),
        }
        stored |= _variance_macros(self.problem.sample.design) | {"properties": "b V"}
        if offset := model.offset or (model.exposure and f"ln({model.exposure})"):
            stored["offset"] = offset
        if not rules.survey and np.isfinite(self.log_likelihood):
            stored["ll"] = self.log_likelihood
        return stored

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        """Further statistics for `predict`, each a function from data to a value per row, or to a mapping
        from labels to such columns. One named ``mean`` replaces the default."""
        return {}

    @property
    def in_sample_only(self) -> tuple[str, ...]:
        """Those of `own_predictions` that a script gets only in the estimation sample, as in Stata."""
        return ()

    # What follows from that

    @property
    def theta(self) -> Floats:
        return self.maximum.theta

    @property
    def outcome(self) -> str:
        return self.problem.model.outcome

    @property
    def coefficients(self) -> list[Coefficient]:
        return self.problem.coefficients

    @cached_property
    def to_coefficients(self) -> Floats:
        return self.problem.to_coefficients

    @cached_property
    def estimate(self) -> Floats:
        return self.to_coefficients @ self.theta

    @cached_property
    def tested(self) -> Ints:
        """The coefficients that the model's test covers: all but constants and ancillary parameters."""
        return np.flatnonzero([bool(c.column and c.column.parts) for c in self.coefficients])

    def slots(self) -> list[Slot]:
        """The coefficients in Stata's order, with the base and omitted terms in their places."""
        problem, encoding = self.problem, self.problem.encoding
        places = {(own.equation, own.column): i for i, own in enumerate(self.coefficients) if own.column}
        slots, references = [], set(encoding.references)
        for equation in [None] if problem.equations == [None] else problem.outcomes:
            for cell in (cell for cell in encoding.cells if cell.parts or not problem.model.absorbed):
                if (place := places.get((equation, cell))) is not None:
                    slots.append(Slot(self.coefficients[place].name, place, "estimated", cell, equation))
                    continue
                name = in_equation(equation, cell.name_left_out(encoding.bases))
                base = cell in references or equation not in problem.equations
                slots.append(Slot(name, None, "base" if base else "omitted", cell, equation))
        return slots + [Slot(own.name, i) for i, own in enumerate(self.coefficients) if not own.column]

    @cached_property
    def weights(self) -> Floats:
        """The weights on the scale that classical variances and likelihoods need."""
        design = self.problem.sample.design
        weights = design.weights[self.problem.rows]
        return weights / weights.mean() if design.conventions.weights == "aweight" else weights

    @cached_property
    def observations(self) -> float:
        frequencies = self.problem.sample.design.conventions.frequencies
        return float(self.weights.sum() if frequencies else len(self.weights))

    def score_block(self, scores: Floats) -> Block:
        """For `blocks`: scores per unit of weight, with a row per parameter and a column per row."""
        none = np.empty((0, scores.shape[1]))
        return ScoreBlock(None, len(scores), None, self.problem.rows, none, Derivatives(none, none, scores))

    def refit(self, weights: Floats) -> Floats:
        """θ under the weights of a replicate; missing if there is no maximum."""
        found = self.solve(self.problem, self.problem.weights(weights), self.theta, ITERATIONS)
        return np.full(len(self.theta), np.nan) if found.failure else found.theta

    def twin(self) -> Self:
        """A copy with the same arrays, for `statistic` to hold: in a cycle they would outlive the result."""
        other = copy(self)
        vars(other).pop("statistic", None)
        return other

    @cached_property
    def bread(self) -> Floats:
        return np.linalg.inv(self.information)

    @cached_property
    def statistic(self) -> Statistic:
        """θ, whose influence value is the score times the inverse information."""
        return Statistic(self.theta, self.blocks, self.bread, evaluate=self.twin().refit)

    @cached_property
    def variance(self) -> Variance | None:
        """The design variance of θ; None where the conventions ask for the classical one."""
        sample = self.problem.sample
        return Variance(sample, self.statistic) if sample.design.conventions.variance == "design" else None

    @cached_property
    def covariance(self) -> Floats:
        """Of θ: the sandwich, or else the inverse information times the dispersion."""
        if self.df <= 0 or np.isnan(self.dispersion):
            return np.full_like(self.bread, np.nan)
        if self.variance is None:
            declared = self.problem.sample.design.weights[self.problem.rows]
            return self.bread * self.dispersion * declared.sum() / self.weights.sum()
        covariance = self.variance.matrix_with_noise() * self.small_sample_factor
        noise = covariance.diagonal() < _NOISE * self.independent.diagonal()
        if noise.all() and self._on_single_units(np.eye(len(noise))).all():
            return np.full_like(covariance, np.nan)
        return np.where(noise | noise[:, None], 0.0, covariance)

    @cached_property
    def independent(self) -> Floats:
        """Roughly the covariance of θ if rows were independent: the yardstick for rounding noise."""
        return self.bread * self.problem.sample.design.weights[self.problem.rows].mean()

    def model_test(self) -> dict[str, float]:
        """The Wald test of all slopes. Those on the orthonormal basis are zero exactly if they are."""
        tested, adjust = self.tested, self.problem.sample.design.conventions.survey
        if not len(tested):
            return {}
        own, every = self.covariance[np.ix_(tested, tested)], np.eye(len(tested))
        test = wald(self.theta[tested], every, own, self.df, adjust)
        return (
            test
            if test["df1"] == len(tested)
            else wald(self.theta[tested], every, own * np.nan, self.df, adjust)
        )

    def covariance_of(self, slopes: Floats) -> Floats:
        """Of ``slopes @ θ``. A variance that is rounding noise beside what independent rows would give is
        zero, or missing if the estimate rests on single sampling units."""
        covariance = slopes @ self.covariance @ slopes.T
        if self.variance is None or not (noise := covariance.diagonal() < self.noise_of(slopes)).any():
            return covariance
        alone = noise.copy()
        alone[noise] = self._on_single_units(slopes[noise])
        return np.where(alone | alone[:, None], np.nan, np.where(noise | noise[:, None], 0.0, covariance))

    def noise_of(self, slopes: Floats) -> Floats:
        """The variance of each of ``slopes @ θ`` below which it is only rounding."""
        return _NOISE * ((slopes @ self.independent) * slopes).sum(axis=1)

    def _on_single_units(self, slopes: Floats) -> Bools:
        """Whether so few PSUs bear on each of ``slopes @ θ`` that each could have a parameter to itself."""
        design = self.problem.sample.design
        stage, rows = design.stages[0], np.arange(len(design.weights))
        if design.replicates and not design.plan.stages[0].ids:
            return np.ones(len(slopes), dtype=bool)
        if (stage.rate[stage.stratum[self.problem.rows]] == 1).all():
            return np.zeros(len(slopes), dtype=bool)
        scores = self.blocks[0].totals(design.weights, rows, len(rows))
        bearing = [
            np.count_nonzero(np.bincount(stage.unit, (scores @ (self.bread @ row)) ** 2) > noise)
            for row, noise in zip(slopes, self.noise_of(slopes), strict=True)
        ]
        return np.array(bearing) <= len(self.theta)


def _variance_macros(design: Design) -> dict[str, float | str]:
    """How Stata's ``e()`` tells of the weights and the variance."""
    plan, rules, cluster = design.plan, design.conventions, " ".join(design.plan.stages[0].cluster)
    macros: dict[str, float | str] = {}
    if plan.weight:
        macros |= {"wtype": rules.weights, "wexp": f"= {plan.weight.lstrip(HIDDEN)}"}
    if rules.survey:
        method = plan.replicates.method if plan.replicates else "linearized"
        return macros | {"prefix": "svy", "vce": method, "vcetype": method.capitalize()}
    if rules.variance == "model":
        return macros | {"vce": "oim"}
    macros |= {"vce": "cluster" if cluster else "robust", "vcetype": "Robust"}
    return macros | ({"clustvar": cluster, "N_clust": design.stages[0].units} if cluster else {})
