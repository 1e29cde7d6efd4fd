"""A fitted model: its parameters, their influence values and their covariance."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Derivatives, Generalised
from sharestat.engine.likelihood.newton import Maximum, is_least_squares, maximise
from sharestat.engine.models.problem import Problem
from sharestat.engine.result.names import Coefficient, Slot, in_equation

_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class ScoreBlock(Block):
    """The scores of a model, which are summed by unit without ever being held as a matrix."""

    rows: Any = field(default=None)
    z: Any = field(default=None)
    scores: Any = field(default=None)

    def totals(self, weights: Floats, unit: Ints, units: int) -> Matrix:
        weights, unit = weights[self.rows], unit[self.rows]
        starts = np.flatnonzero(np.diff(unit, prepend=-1))
        runs = len(starts) * 4 < len(unit)  # rows of a unit mostly lie together, and runs add up faster

        def summed(values: Floats) -> Floats:
            if runs:
                return np.bincount(unit[starts], np.add.reduceat(values, starts), units)
            return np.bincount(unit, values, units)

        sums = [summed(own * z) for own in self.scores.by_index * weights for z in self.z]
        cuts = () if self.scores.by_cut is None else self.scores.by_cut
        return np.array(sums + [summed(weights * own) for own in cuts]).T


def refit(problem: Problem, theta: Floats, weights: Floats) -> Floats:
    """θ under the weights of a replicate, from the full sample's; missing if there is no maximum."""
    found = maximise(problem.likelihood, problem.seen, problem.weights(weights), theta)
    return np.full(len(theta), np.nan) if found.failure else found.theta


@dataclass(frozen=True, eq=False)
class Fit:
    """Pseudo-maximum likelihood estimates. All is computed for θ, on the orthonormal basis, where it is
    accurate; the coefficients are ``to_coefficients @ θ``."""

    problem: Problem
    maximum: Maximum

    @classmethod
    def of(cls, problem: Problem, iterations: int) -> Fit:
        if iterations < 1:
            raise ShareError(f"{iterations} iterations cannot fit a model", "Allow one or more.", "iterate")
        weights = problem.weights(problem.sample.design.weights)
        fit = cls(problem, maximise(problem.likelihood, problem.seen, weights, iterations=iterations))
        if fit.maximum.failure:
            raise fit._refusal(iterations)
        return fit

    @property
    def theta(self) -> Floats:
        return self.maximum.theta

    @property
    def outcome(self) -> str:
        return self.problem.model.outcome

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        problem = self.problem
        columns = [problem.encoding.columns[i] for i in problem.basis.kept[: len(problem.seen.z)]]
        own = [Coefficient(c.name, c, equation) for equation in problem.equations for c in columns]
        return own + [Coefficient(f"/cut{number + 1}") for number in range(problem.cuts)]

    def slots(self) -> list[Slot]:
        """The coefficients in Stata's order, with the base and omitted terms in their places."""
        problem, encoding = self.problem, self.problem.encoding
        places = {(own.equation, own.column): i for i, own in enumerate(self.coefficients) if own.column}
        slots = []
        for equation in [None] if problem.equations == [None] else problem.outcomes:
            for cell in (cell for cell in encoding.cells if cell.parts or not problem.cuts):
                place = places.get((equation, cell))
                term = cell.name_left_out(encoding.bases) if place is None else cell.name
                base = cell in encoding.references or equation not in problem.equations
                status = "estimated" if place is not None else "base" if base else "omitted"
                slots.append(Slot(in_equation(equation, term), place, status, cell, equation))
        return slots + [Slot(own.name, i) for i, own in enumerate(self.coefficients) if not own.column]

    @cached_property
    def tested(self) -> Ints:
        """The coefficients that the model's test covers: all but constants and cut points."""
        return np.flatnonzero([bool(c.column and c.column.parts) for c in self.coefficients])

    @cached_property
    def to_coefficients(self) -> Floats:
        problem, matrix = self.problem, self.problem.basis.to_coefficients
        if not problem.cuts:
            return np.kron(np.eye(len(problem.equations)), matrix)
        size = len(matrix) - 1  # cut points take up the constant that centring brings in
        whole = np.eye(size + problem.cuts)
        whole[:size, :size], whole[size:, :size] = matrix[:-1, :-1], -matrix[-1, :-1]
        return whole

    @cached_property
    def estimate(self) -> Floats:
        """The coefficients. In an exact linear fit, those that are only rounding are zero."""
        problem, estimate = self.problem, self.to_coefficients @ self.theta
        if problem.model.command != "regress" or not self.exact:
            return estimate
        effects = np.abs(estimate) * problem.basis.spread[problem.basis.kept]
        return np.where(effects <= 1e-12 * np.abs(problem.seen.y).max(), 0.0, estimate)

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

    @cached_property
    def df(self) -> float:
        """The design's degrees of freedom; without a survey design, those of Stata's ordinary command."""
        sample = self.problem.sample
        if sample.design.conventions.survey:
            return sample.df
        if self.problem.model.command != "regress":
            return np.inf
        return sample.df if sample.design.plan.stages[0].cluster else self.observations - len(self.theta)

    @cached_property
    def scores(self) -> Derivatives:
        problem = self.problem
        pieces = chunks(len(self.weights), 4 + len(problem.outcomes))
        parts = [problem.likelihood.scores(self.theta, problem.seen.take(rows)) for rows in pieces]
        joined = (
            None if own[0] is None else np.hstack(own) * problem.trials for own in zip(*parts, strict=True)
        )
        return Derivatives(*joined)  # type: ignore[arg-type]

    @cached_property
    def bread(self) -> Floats:
        """The inverse of the information, which is the observed or the expected one by the conventions."""
        problem, information = self.problem, self.maximum.information
        design, model = problem.sample.design, problem.model
        same = (model.family.name, model.link.name) in (("binomial", "logit"), ("gaussian", "identity"))
        if (
            isinstance(problem.likelihood, Generalised)
            and design.conventions.information == "expected"
            and not same
        ):
            weights = problem.weights(design.weights)
            information = problem.likelihood.expected_information(self.theta, problem.seen, weights)
        return np.linalg.inv(information)

    @cached_property
    def statistic(self) -> Statistic:
        """θ, whose influence value is the score times the inverse information."""
        block = ScoreBlock(None, len(self.theta), None, self.problem.rows, self.problem.seen.z, self.scores)
        return Statistic(self.theta, [block], self.bread, evaluate=partial(refit, self.problem, self.theta))

    @cached_property
    def variance(self) -> Variance | None:
        """The design variance of θ; None where the conventions ask for the classical one."""
        sample = self.problem.sample
        return Variance(sample, self.statistic) if sample.design.conventions.variance == "design" else None

    @cached_property
    def covariance(self) -> Floats:
        """Of θ: the sandwich, or else the inverse information times the scale."""
        design, residual_df = self.problem.sample.design, self.observations - len(self.theta)
        if self.df <= 0 or (self.problem.model.family.scaled and (residual_df <= 0 or self.exact)):
            return np.full_like(self.bread, np.nan)
        if self.variance is None:
            scale = self.pearson / residual_df if self.problem.model.family.scaled else 1.0
            return self.bread * scale * design.weights[self.problem.rows].sum() / self.weights.sum()
        covariance = self.variance.matrix_with_noise() * self.small_sample_factor
        noise = covariance.diagonal() < _NOISE * self._independent.diagonal()
        if noise.all() and self._on_single_units(np.eye(len(noise))).all():
            return np.full_like(covariance, np.nan)
        return np.where(noise | noise[:, None], 0.0, covariance)

    @cached_property
    def _independent(self) -> Floats:
        """Roughly the covariance of θ if rows were independent: the yardstick for rounding noise."""
        scale = self.pearson / self.weights.sum() if self.problem.model.family.scaled else 1.0
        return self.bread * scale * self.problem.sample.design.weights[self.problem.rows].mean()

    @property
    def small_sample_factor(self) -> float:
        """``(N − 1)/(N − k)``, which Stata gives the robust variance of least squares without ``svy:``."""
        if self.problem.model.command != "regress" or self.problem.sample.design.conventions.survey:
            return 1.0
        return float(divide(self.observations - 1, self.observations - len(self.theta)))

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
        return _NOISE * ((slopes @ self._independent) * slopes).sum(axis=1)

    def _on_single_units(self, slopes: Floats) -> Bools:
        """Whether so few PSUs bear on each of ``slopes @ θ`` that each could have a parameter to itself."""
        design = self.problem.sample.design
        stage, rows = design.stages[0], np.arange(len(design.weights))
        if design.replicates and not design.plan.stages[0].ids:
            return np.ones(len(slopes), dtype=bool)
        if (stage.rate[stage.stratum[self.problem.rows]] == 1).all():
            return np.zeros(len(slopes), dtype=bool)
        scores = self.statistic.blocks[0].totals(design.weights, rows, len(rows))
        bearing = [
            np.count_nonzero(np.bincount(stage.unit, (scores @ (self.bread @ row)) ** 2) > noise)
            for row, noise in zip(slopes, self.noise_of(slopes), strict=True)
        ]
        return np.array(bearing) <= len(self.theta)

    @cached_property
    def exact(self) -> bool:
        """Whether the residuals are no more than rounding."""
        y = self.problem.seen.y
        return bool(np.abs(y - self._means[0]).max() <= 1e-12 * np.abs(y).max())

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        return self.problem.model.link.curve(self.problem.seen.predictor(self.theta))[:2]

    @cached_property
    def pearson(self) -> float:
        """``Σ w (y − μ)² / V(μ)``."""
        problem = self.problem
        mu, rest = self._means
        variance = problem.model.family.variance(mu, rest)[0]
        return float((self.weights * problem.trials) @ ((problem.seen.y - mu) ** 2 / variance))

    def _refusal(self, iterations: int) -> ShareError:
        """Why there is no fit. Under ``by``, the other groups still get theirs."""
        problem, failure = self.problem, self.maximum.failure
        if negative := int(np.count_nonzero(self.weights < 0)):
            return EmptySampleError(
                f"the model has no best fit, as {counted(negative, 'weight is', 'weights are')} negative",
                "Calibrate with bounds above zero, or with method(logit) or method(raking).",
            )
        if failure == "separation":
            columns = problem.encoding.columns
            spread = {columns[i]: problem.basis.spread[i] for i in problem.basis.kept if columns[i].parts}
            moves = np.abs(self.to_coefficients @ self.maximum.step)
            moves *= [spread.get(c.column, 0.0) for c in self.coefficients]
            running = [
                c for c, move in zip(self.coefficients, moves, strict=True) if move > 0.05 * moves.max()
            ]
            names = listing([c.name for c in running] or ["the constant"], 6)
            return EmptySampleError(
                f"separation: {problem.model.outcome} is predicted perfectly in some rows, so the fit does "
                f"not converge; these coefficients are infinite: {names}",
                "Leave those terms out, or merge levels in which some outcome never occurs.",
                running[0].column.parts[0][0] if running and running[0].column else None,
                kind="no convergence",
            )
        remedy = (
            "The maximum may lie where a mean is impossible. Try the family's default link or fewer terms."
        )
        if is_least_squares(problem.likelihood):
            return EmptySampleError(
                "the terms are collinear in the rows that carry nearly all of the weight",
                "Trim extreme weights, or leave out terms that only rows of tiny weight tell apart.",
            )
        if failure == "start":
            return EmptySampleError(
                "the model cannot converge: no starting values give possible means",
                remedy,
                kind="no convergence",
            )
        if problem.model.command != "glm":
            remedy = "Allow more with iterate(), or simplify the model."
        return EmptySampleError(
            f"the model did not converge in {counted(iterations, 'iteration')}", remedy, kind="no convergence"
        )
