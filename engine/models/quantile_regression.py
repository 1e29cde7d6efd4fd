"""Quantile regression, solved exactly as a linear programme."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.statistics import quantiles
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.estimate.reporting import negative_weights
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.likelihood.newton import Maximum
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

QREG = ModelKind("qreg", "Quantile regression", predicts="fitted quantile", statistic="xb")
_ALL_AT_ONCE = 3_000
_ZERO = 1e-8
"""A residual or a gap between quantiles below this share of the outcome's spread is rounding."""
_HEADINGS = {"q": "Quantile", "sum_adev": "Sum of deviations", "sum_rdev": "Sum about the raw quantile"}


def quantile_fit(z: Floats, y: Floats, weights: Floats, tau: float, start: Floats | None = None) -> Floats:
    """The θ that minimises ``Σ w·e·(τ − [e < 0])`` for the residuals ``e = y − z'θ``.

    Of many rows, only those near a first guess enter the programme; the others are taken to stay on their
    side of it, which is then checked (Portnoy and Koenker).
    """
    near = max(int(np.sqrt(len(z)) * len(y) ** (2 / 3)), _ALL_AT_ONCE)
    if start is None and near < len(y) / 2:
        few = slice(None, None, len(y) // near)
        start = _programme(z[:, few], y[few], weights[few], tau, np.ones(len(y[few]), dtype=bool), y[few] > 0)
    if start is not None:
        residuals = y - start @ z
        distance = np.abs(residuals) / np.linalg.norm(z, axis=0).clip(1e-300)
        while near < len(y) / 2:
            free = distance <= np.partition(distance, near)[near]
            theta = _programme(z, y, weights, tau, free, residuals > 0)
            if theta is not None and ((y - theta @ z) * residuals >= 0)[~free].all():
                return theta
            near *= 2
    if (theta := _programme(z, y, weights, tau, np.ones(len(y), dtype=bool), y > 0)) is None:
        raise EmptySampleError("the model could not be solved", "Rescale the outcome.", kind="no convergence")
    return theta


def _programme(z: Floats, y: Floats, weights: Floats, tau: float, free: Bools, above: Bools) -> Floats | None:
    """The dual: maximise ``y'a`` with ``Z·a = (1 − τ)·Z·w`` and ``0 ≤ a ≤ w``. θ is its multipliers."""
    from scipy.optimize import linprog

    w, unit = weights / weights.mean(), float(y.std()) or 1.0
    found = linprog(
        -y[free] / unit,
        A_eq=z[:, free],
        b_eq=z @ (w * (1 - tau - (above & ~free))),
        bounds=np.column_stack([np.zeros(free.sum()), w[free]]),
        method="highs-ds",
        options={
            "presolve": False,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    return -unit * found.eqlin.marginals if found.success else None


def bandwidth(tau: float, n: float) -> float:
    """Hall and Sheather's for a 95% interval, halved until ``τ ± h`` lie between 0 and 1."""
    from scipy.special import ndtri

    q = ndtri(tau)
    h = (ndtri(0.975) ** 2 * 1.5 * np.exp(-(q**2)) / (2 * np.pi) / (2 * q**2 + 1) / n) ** (1 / 3)
    while h >= min(tau, 1 - tau):
        h /= 2
    return float(h)


@dataclass(frozen=True, eq=False)
class QuantileFit(Fit):
    """A row's score is ``z·(τ − [e < 0])``, and the information ``Σ w·f·z·z'`` for its density f."""

    tau: float

    @cached_property
    def residuals(self) -> Floats:
        y = self.problem.seen.y
        residuals = y - self.theta @ self.problem.seen.z
        return np.where(np.abs(residuals) <= _ZERO * y.std(), 0.0, residuals)

    @cached_property
    def scores(self) -> Derivatives:
        return Derivatives(
            np.full(len(self.residuals), np.nan), (self.tau - 0.5 + np.sign(self.residuals) / 2)[None]
        )

    @cached_property
    def information(self) -> Floats:
        """1/f is the slope between the fits at ``τ ± h``: each row's, or classically their mean."""
        problem, h = self.problem, bandwidth(self.tau, self.observations)
        (z, y, _), design = problem.seen, problem.sample.design
        lower, upper = (quantile_fit(z, y, self.weights, self.tau + side * h, self.theta) for side in (-1, 1))
        gaps = (upper - lower) @ z
        if design.conventions.variance == "model":
            gaps = np.full(len(y), np.average(gaps, weights=self.weights))
        weighted = design.weights[problem.rows] * divide(
            2 * h, np.where(gaps > _ZERO * y.std(), gaps, np.inf)
        )
        information = (z * weighted) @ z.T
        if not np.linalg.eigvalsh(information)[0] > 1e-10 * weighted.sum():
            cause = f"{self.outcome} has too few distinct values near this quantile for standard errors"
            raise EmptySampleError(
                cause, "Merge small levels, or for a scale of few steps use `ologit`.", self.outcome
            )
        return information

    @cached_property
    def statistic(self) -> Statistic:
        """Replicates use the influence values too: a jackknife of refitted quantiles is inconsistent."""
        count = len(self.theta)
        return Statistic(
            self.theta,
            self.blocks,
            self.bread,
            from_totals=lambda totals: self.theta + (totals[:, :count] - self._centre) @ self.bread,
        )

    @cached_property
    def _centre(self) -> Floats:
        """The total of the scores, which the rows on the fit keep from being exactly zero."""
        return self.problem.seen.z @ (
            self.problem.sample.design.weights[self.problem.rows] * self.scores.by_index[0]
        )

    @cached_property
    def df(self) -> float:
        sample = self.problem.sample
        clustered = sample.design.conventions.survey or sample.design.plan.stages[0].cluster
        return sample.df if clustered else self.observations - len(self.theta)

    @cached_property
    def independent(self) -> Floats:
        """Koenker's sandwich ``τ(1 − τ)·H⁻¹(Σ w²·z·z')H⁻¹``."""
        design, z = self.problem.sample.design, self.problem.seen.z
        w = design.weights[self.problem.rows]
        squares = (
            w**2 if design.conventions.variance == "design" and not design.conventions.frequencies else w
        )
        scale = 1.0 if design.conventions.variance == "design" else w.sum() / self.weights.sum()
        return self.tau * (1 - self.tau) * scale * self.bread @ (z * squares) @ z.T @ self.bread

    @cached_property
    def covariance(self) -> Floats:
        design = self.problem.sample.design
        return (
            super().covariance
            if design.conventions.survey or design.plan.stages[0].cluster
            else self.independent
        )

    def figures(self) -> dict[str, Any]:
        y, w = self.problem.seen.y, self.weights * (self.observations / self.weights.sum())
        raw = y - quantiles(y, [self.tau], w, "lower")[0]
        left, total = (float(w @ (e * (self.tau - (e < 0)))) for e in (self.residuals, raw))
        stats = self.model_test() | {"q": self.tau, "r2_p": float(1 - divide(left, total))}
        return (
            stats
            if self.problem.sample.design.conventions.survey
            else stats | {"sum_adev": left, "sum_rdev": total}
        )

    def remarks(self) -> list[str]:
        heaped = np.count_nonzero(self.residuals == 0) - len(self.theta)
        if heaped <= 0.02 * len(self.residuals) + 5:
            return []
        return [
            f"{heaped + len(self.theta):,} rows lie exactly on the fit. The standard errors assume an "
            "outcome without such heaps, and cannot be trusted."
        ]


@model
def qreg(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    quantile: float = 0.5,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Regression of a ``quantile`` of the outcome, by default the median. From 1 up it is a percentage."""
    tau = share_of(quantile)
    problem = Problem.of(design, QREG.specified(design.data, outcome, predictors))
    if negative := negative_weights(problem.sample):
        raise ShareError(f"{negative}, so a quantile has no best fit", "Calibrate with bounds above zero.")
    theta = quantile_fit(problem.seen.z, problem.seen.y, problem.weights(problem.sample.design.weights), tau)
    result = summary(
        QuantileFit(problem, Maximum(theta, np.nan, np.empty(0)), tau), level, deff=deff, headings=_HEADINGS
    )
    return replace(result, title=f"{result.title} at {tau:g}")


def share_of(quantile: float) -> float:
    if not 0 < quantile < 100:
        raise ShareError(
            f"{quantile:g} is no quantile", "Give a share such as .25, or a percentage.", "quantile"
        )
    return quantile if quantile < 1 else quantile / 100
