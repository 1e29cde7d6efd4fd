"""What linear and logistic multilevel fits share: their variance, figures and predicted effects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.likelihood.newton import Maximum, Objective, newton
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.grouped import fitted_rows_like
from sharestat.engine.models.multilevel.levels import Hierarchy
from sharestat.engine.models.problem import Problem
from sharestat.engine.terms.encoding import Values

HEADINGS = {"chi2_c": "LR chi2 against one level", "p_c": "its p", "points": "Quadrature points"}
ZERO = 1e-5
"""A λ below this is on the boundary: a variance under 10⁻¹⁰ of the residual one."""
_FLAT = 1e-7
_FEW_GROUPS = 20


class Solution(ABC):
    """The maximum for one hierarchy. Its own parameters ψ are the coefficients, λ, and any log σ²."""

    hierarchy: Hierarchy
    value: float
    theta: Floats
    """The coefficients, and the variances as they are reported."""
    jacobian: Floats
    """Of θ, a row each, by ψ."""
    lambdas: Floats
    residual_variance: float
    as_sd = False
    """Whether standard deviations and correlations are reported."""

    @abstractmethod
    def again(self, hierarchy: Hierarchy) -> Solution:
        """The maximum under other weights, from this one."""

    @abstractmethod
    def information(self) -> Floats:
        """Of ψ."""

    @abstractmethod
    def scores(self) -> Floats:
        """Each top-level group's weighted score of ψ, a column each."""

    @abstractmethod
    def effects(self) -> list[tuple[Floats, Floats]]:
        """For each level, its effects' means and variances given the data."""

    @abstractmethod
    def single_level(self) -> float:
        """The log likelihood with no random effects."""


def climb(objective: Objective, start: Floats, weight: float, iterations: int, slack: float = 0.0) -> Maximum:
    """Newton's method. On the boundary λ may be free to turn, so a flat top counts as a maximum. Steps are
    kept short, and never of a length that takes the starting λ to its mirror image."""
    found = newton(objective, [start], weight=weight, iterations=iterations, slack=slack, reach=0.8)
    if found.failure and found.failure != "start" and np.abs(found.theta).max() < 30:
        value, gradient, information = objective(found.theta)
        curvature = np.linalg.eigvalsh(information)
        if np.abs(gradient).max() < 1e-8 * curvature[-1] and curvature[0] > -_FLAT * curvature[-1]:
            return Maximum(found.theta, value, information)
    return found


def no_convergence(iterations: int, advice: str = "") -> ShareError:
    return EmptySampleError(
        f"the model did not converge in {counted(iterations, 'iteration')}",
        f"Use fewer random effects, centre the slopes, or allow more with iterate(). {advice}".strip(),
        kind="no convergence",
    )


@dataclass(frozen=True, eq=False)
class MultilevelFit(Fit):
    solution: Solution

    @classmethod
    def at(cls, problem: Problem, solution: Solution) -> Self:
        problem = problem.noting(*solution.hierarchy.notes)
        return cls(problem, Maximum(solution.theta, solution.value, np.empty(0)), solution)

    @property
    def hierarchy(self) -> Hierarchy:
        return self.solution.hierarchy

    @cached_property
    def _inverse(self) -> Floats:
        """Of the information on ψ. It may be flat only in directions that change no reported parameter."""
        information, jacobian = self.solution.information(), self.solution.jacobian
        size, fixed = np.sqrt(np.abs(information.diagonal())), len(self.problem.seen.z)
        for part in self.hierarchy.parts:  # a level's λ are alike in scale, and one of them may be flat
            size[fixed:][part] = size[fixed:][part].max()
        values, axes = np.linalg.eigh(information / size / size[:, None])
        flat = values < _FLAT
        moved = (
            np.abs((jacobian / size) @ axes[:, flat])
            > 1e-3 * np.linalg.norm(jacobian / size, axis=1)[:, None]
        )
        if moved.any():
            names = listing([c.name for c, own in zip(self.coefficients, moved, strict=True) if own.any()], 6)
            remedy = "A random slope must vary within groups, and most groups need several rows."
            raise EmptySampleError(
                f"the data cannot tell these parameters apart: {names}", remedy, kind="singular"
            )
        axes = axes[:, ~flat] / size[:, None]
        return (axes / values[~flat]) @ axes.T

    @cached_property
    def bread(self) -> Floats:
        return self.solution.jacobian @ self._inverse @ self.solution.jacobian.T

    @cached_property
    def blocks(self) -> list[Block]:
        """A top-level group's score is shared among its rows by their weights."""
        return [
            self.score_block((self.solution.scores() / self._group_totals)[:, self.hierarchy.tiers[0].codes])
        ]

    @cached_property
    def statistic(self) -> Statistic:
        return Statistic(
            self.theta, self.blocks, self._inverse @ self.solution.jacobian.T, evaluate=self.twin().refit
        )

    def refit(self, weights: Floats) -> Floats:
        """A replicate multiplies the top-level groups' weights, as it does the sum of their rows'."""
        multipliers = (
            np.bincount(self.hierarchy.tiers[0].codes, weights[self.problem.rows]) / self._group_totals
        )
        return self.solution.again(self.hierarchy.times(multipliers)).theta

    @cached_property
    def _group_totals(self) -> Floats:
        return np.bincount(
            self.hierarchy.tiers[0].codes, self.problem.sample.design.weights[self.problem.rows]
        )

    @cached_property
    def on_boundary(self) -> Bools:
        still = np.linalg.norm(self.solution.jacobian, axis=1) <= 1e-10 * np.abs(self.theta)
        return still & [not c.column for c in self.coefficients]

    @cached_property
    def log_likelihood(self) -> float:
        return np.nan if self.problem.sample.design.conventions.survey else self.solution.value

    def require_comparable_likelihood(self, other: Fit) -> None:  # noqa: ARG002
        if self.problem.sample.design.conventions.survey:
            cause = "a multilevel model under a design has no likelihood-ratio test"
            raise ShareError(cause, "Use `test`, or fit both models with `unweighted:`.")

    def figures(self) -> dict[str, Any]:
        stats = super().figures() | {f"N_g{i}": tier.size for i, tier in enumerate(self.hierarchy.tiers, 1)}
        if (
            self.variance is None
        ):  # one variance is zero half of the time; with more, the test is conservative
            chi2, df = (
                max(2 * (self.solution.value - self.solution.single_level()), 0.0),
                len(self.solution.lambdas),
            )
            chi2 = chi2 if self.solution.lambdas.any() else 0.0
            p = f_probability(chi2 / df, df, np.inf)
            stats |= {"chi2_c": chi2, "p_c": p / 2 if df == 1 and chi2 else p}
        return stats

    @property
    def headings(self) -> dict[str, str]:
        return HEADINGS | {
            f"N_g{i}": f"Groups of {tier.name}" for i, tier in enumerate(self.hierarchy.tiers, 1)
        }

    def remarks(self) -> list[str]:
        notes, top = list[str](), self.hierarchy.tiers[0]
        for tier, part in zip(self.hierarchy.tiers, self.hierarchy.parts, strict=True):
            lambdas = self.solution.lambdas[part]
            root = np.linalg.cholesky(tier.z @ tier.z.T / len(tier.codes)).T @ tier.structure.root(lambdas)
            if np.linalg.svd(root, compute_uv=False)[-1] < ZERO / 100:
                text = (
                    f"The random effects of {tier.name} are on the boundary: a variance is zero, or "
                    "effects are perfectly correlated. Standard errors take that as known."
                )
                notes.append(Note(text, "boundary", tier.name))
        if top.size < _FEW_GROUPS:
            text = f"With {top.size} groups of {top.name}, intervals for group-level terms are too narrow."
            notes.append(Note(text, "few groups"))
        return notes

    def stored(self) -> dict[str, float | str]:
        tiers, fixed = self.hierarchy.tiers, len(self.problem.seen.z)
        stored = super().stored() | {"ivars": " ".join(tier.name for tier in tiers)}
        return stored | {"N_g": tiers[0].size, "k_f": fixed, "k_r": len(self.theta) - fixed}

    def intercept_variances(self) -> tuple[Floats, Floats]:
        """Of each level and then of the residual, and their derivatives by θ, a row each."""
        hierarchy, fixed = self.hierarchy, len(self.problem.seen.z)
        places = [
            fixed + part.start + (0 if tier.structure.pooled else len(tier.z) - 1)
            for tier, part in zip(hierarchy.tiers, hierarchy.parts, strict=True)
        ]
        places += range(fixed + hierarchy.parts[-1].stop, len(self.theta))
        power = 2 if self.solution.as_sd else 1
        values, slopes = (
            np.full(len(hierarchy.tiers) + 1, self.solution.residual_variance),
            np.zeros((len(hierarchy.tiers) + 1, len(self.theta))),
        )
        for row, place in enumerate(places):
            values[row], slopes[row, place] = (
                self.theta[place] ** power,
                power * self.theta[place] ** (power - 1),
            )
        return values, slopes

    # Predictions

    @cached_property
    def _effects(self) -> list[tuple[Floats, Floats]]:
        return self.solution.effects()

    def effects_on(self, data: Dataset, *, errors: bool = False) -> dict[str, Floats]:
        """Each random effect's prediction in any rows, or its standard error; missing for a group not
        fitted."""
        found, tiers = dict[str, Floats](), self.hierarchy.tiers
        for number, (tier, (means, variances)) in enumerate(zip(tiers, self._effects, strict=True)):
            rows = fitted_rows_like(self.problem, [own.name for own in tiers[: number + 1]], data)
            values = np.sqrt(variances) if errors else means
            found |= dict(
                zip(tier.effects, np.where(rows < 0, np.nan, values[:, tier.codes[rows]]), strict=True)
            )
        return found

    def index_on(self, data: Dataset, *, effects: bool = True) -> Floats:
        """The linear predictor, with or without the predicted effects."""
        problem, every = self.problem, Values(data, slice(None), len(data))
        index = self.theta[: len(problem.seen.z)] @ problem.z_on(data)
        index += data.numeric(problem.model.offset) if problem.model.offset else 0
        if effects:
            z: Sequence[Floats] = [
                row for tier in self.hierarchy.tiers for row in tier.encoding.matrix(every)
            ]
            index += sum(row * effect for row, effect in zip(z, self.effects_on(data).values(), strict=True))
            index[
                ~data.complete(name for tier in self.hierarchy.tiers for name in tier.encoding.variables)
            ] = np.nan
        return index


def reported(hierarchy: Hierarchy, lambdas: Floats, scale: float, *, as_sd: bool) -> tuple[Floats, Floats]:
    """Every level's variances, and their derivatives by λ and then by log scale."""
    values, slopes = np.zeros(len(lambdas)), np.zeros((len(lambdas), len(lambdas) + 1))
    for tier, part in zip(hierarchy.tiers, hierarchy.parts, strict=True):
        values[part], own = tier.structure.reported(lambdas[part], scale, as_sd=as_sd)
        slopes[part, part], slopes[part, -1] = own[:, :-1], own[:, -1]
    return values, slopes
