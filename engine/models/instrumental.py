"""Two-stage least squares."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.design.variance.scores import Block
from sharestat.engine.likelihood.basis import Basis
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.likelihood.newton import Maximum
from sharestat.engine.models.fit import Fit, ScoreBlock
from sharestat.engine.models.model import model, shifted_data
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Encoding, Values
from sharestat.engine.terms.grammar import Predictors, Term, key_of, terms_of, variables_of

IVREGRESS = ModelKind("ivregress", "Two-stage least squares regression")
WEAK = 10
"""Staiger and Stock's rule of thumb for the first stage's F."""


@dataclass(frozen=True, eq=False)
class Instrumented(Problem):
    instruments: Floats = field(default_factory=lambda: np.empty(0))
    """A basis of the exogenous predictors and the excluded instruments, with a row per column."""
    exogenous: Floats = field(default_factory=lambda: np.empty(0))
    """A basis of the former alone."""
    small: bool = False


def projected(x: Floats, on: Floats, weights: Floats) -> Floats:
    """The fitted values of each row of x, by weighted least squares on the rows of ``on``."""
    return np.linalg.lstsq((on * weights) @ on.T, (on * weights) @ x.T)[0].T @ on if len(on) else 0 * x


class TwoStageFit(Fit):
    """``θ = (ẑ'Wẑ)⁻¹ ẑ'Wy`` for the first stage's fitted values ẑ. A row's score is ẑ times ``y − z'θ``."""

    problem: Instrumented

    @classmethod
    def solve(cls, problem: Problem, weights: Floats, start: Floats | None, iterations: int) -> Maximum:  # noqa: ARG003
        assert isinstance(problem, Instrumented)
        fitted = projected(problem.seen.z, problem.instruments, weights)
        information = (fitted * weights) @ fitted.T
        if not np.linalg.eigvalsh(information)[0] > 1e-12 * np.abs(weights).sum():
            return Maximum(np.full(len(fitted), np.nan), np.nan, information, "convergence")
        return Maximum(np.linalg.solve(information, fitted @ (weights * problem.seen.y)), np.nan, information)

    @cached_property
    def scores(self) -> Derivatives:
        residuals = self.problem.seen.y - self.problem.seen.predictor(self.theta)
        return Derivatives(np.full(len(residuals), np.nan), residuals[None])

    @cached_property
    def blocks(self) -> list[Block]:
        fitted = projected(self.problem.seen.z, self.problem.instruments, self.weights)
        return [ScoreBlock(None, len(self.theta), None, self.problem.rows, fitted, self.scores)]

    @cached_property
    def squares(self) -> tuple[float, float]:
        """The residual and the total sum of squares, with weights that add up to the number of rows."""
        y, weights = self.problem.seen.y, self.weights * (self.observations / self.weights.sum())
        centre = np.average(y, weights=weights) if self.problem.model.constant else 0.0
        return float(weights @ self.scores.by_index[0] ** 2), float(weights @ (y - centre) ** 2)

    @cached_property
    def dispersion(self) -> float:
        spare, (residual, total) = self.observations - len(self.theta), self.squares
        if spare <= 0 or residual <= 1e-24 * total:
            return np.nan
        return residual / (spare if self.problem.small else self.observations)

    @cached_property
    def independent(self) -> Floats:
        return super().independent * self.squares[0] / self.observations

    @cached_property
    def df(self) -> float:
        sample = self.problem.sample
        if sample.design.conventions.survey or (self.problem.small and sample.design.plan.stages[0].cluster):
            return sample.df
        return self.observations - len(self.theta) if self.problem.small else np.inf

    @property
    def small_sample_factor(self) -> float:
        """Without a survey design Stata makes no correction at all, or with ``small`` that of `regress`."""
        sample, n = self.problem.sample, self.observations
        if sample.design.conventions.survey:
            return 1.0
        if self.problem.small:
            return float(divide(n - 1, n - len(self.theta)))
        return sample.df / (sample.df + 1)

    def figures(self) -> dict[str, Any]:
        residual, total = self.squares
        stats = self.model_test() | {"r2": float(1 - divide(residual, total))}
        return (
            stats if self.problem.sample.design.conventions.survey else stats | {"rmse": self.dispersion**0.5}
        )

    def stored(self) -> dict[str, float | str]:
        return super().stored() | {
            "estimator": "2sls",
            "rss": self.squares[0],
            "mss": self.squares[1] - self.squares[0],
        }

    def remarks(self) -> list[str]:
        if not (f := self._first_stage_f()) < WEAK:
            return []
        return [
            f"The instruments are weak: the first stage's F is {f:.2f}, below {WEAK}, even with rows "
            "taken as independent. The estimates lean towards least squares, and intervals are too short."
        ]

    def _first_stage_f(self) -> float:
        """Cragg and Donald's statistic, which for one endogenous predictor is the F of its instruments."""
        problem, w = self.problem, self.weights
        rest = problem.seen.z - projected(problem.seen.z, problem.exogenous, w)
        spread, axes = np.linalg.eigh((rest * w) @ rest.T / w.sum())
        if not (spread > 1e-10).any():
            return np.inf
        rest = (axes[:, spread > 1e-10] / np.sqrt(spread[spread > 1e-10])).T @ rest
        fitted = projected(rest, problem.instruments, w)
        explained = np.linalg.eigvalsh((fitted * w) @ fitted.T / w.sum())[0]
        excluded, spare = (
            len(problem.instruments) - len(problem.exogenous),
            self.observations - len(problem.instruments),
        )
        return float(divide(explained * spare, max(1 - explained, 0) * excluded))


def instrumented_model(
    design: Design,
    outcome: str,
    predictors: Predictors,
    endogenous: Predictors,
    instruments: Predictors,
    constant: bool,
) -> tuple[Design, Specification, tuple[Term, ...], tuple[Term, ...]]:
    """The design with any lags, the model, its exogenous terms, and those with the excluded instruments."""
    own, suspect, excluded = (terms_of(terms, design.data) for terms in (predictors, endogenous, instruments))
    if not suspect or not excluded:
        raise ShareError(
            "both endogenous predictors and instruments are needed", "Name at least one of each."
        )
    if both := {key_of(term) for term in suspect} & {key_of(term) for term in (*own, *excluded)}:
        names = listing(variables_of(term for term in suspect if key_of(term) in both))
        raise ShareError(f"{names} is both endogenous and exogenous", "Name it once.", names)
    if outcome in variables_of(excluded):
        raise ShareError(f"{outcome} is both the outcome and an instrument", "Take it out of one.", outcome)
    design = design.with_data(shifted_data(design, design.data, variables_of([*suspect, *excluded])))
    needs = tuple(variables_of(excluded))
    asked = IVREGRESS.specified(design.data, outcome, [*suspect, *own], constant=constant, needs=needs)
    return design, asked, own, terms_of([*own, *excluded], design.data)


@model
def ivregress(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    endogenous: Predictors,
    instruments: Predictors,
    constant: bool = True,
    small: bool = False,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Two-stage least squares, in which excluded ``instruments`` explain the ``endogenous`` terms.

    The ``predictors`` are exogenous, and are their own instruments. Without a survey design tests use z and
    no small-sample correction, as in Stata, unless ``small``.
    """
    design, asked, own, every = instrumented_model(
        design, outcome, predictors, endogenous, instruments, constant
    )
    problem = Instrumented.of(design, asked)
    assert isinstance(problem, Instrumented)

    def basis_of(terms: tuple[Term, ...]) -> Floats:
        values = Values(problem.data, problem.rows, len(problem.seen.y))
        if not terms and not constant:
            return np.empty((0, values.size))
        return Basis.of(Encoding.of(terms, problem.data, problem.rows, constant).matrix(values), constant)[1]

    problem = replace(problem, instruments=basis_of(every), exogenous=basis_of(own), small=small)
    found = TwoStageFit.solve(problem, problem.weights(problem.sample.design.weights), None, 1)
    if found.failure:
        remedy = "Each endogenous column needs an instrument that adds to what the other predictors tell."
        raise EmptySampleError("the model is not identified", remedy, kind="singular")
    return summary(TwoStageFit(problem, found), level, deff=deff)
