"""The weighted averages behind margins, with their gradients and influence values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.models.fit import Fit, ScoreBlock, refit
from sharestat.engine.postestimation.predictions import Prediction, ancillary
from sharestat.engine.postestimation.scenarios import Scenario
from sharestat.engine.terms.encoding import Values


@dataclass(frozen=True, eq=False)
class Margin:
    """One average in each group: of a prediction, its slope, or its change from a factor's base."""

    fit: Fit
    prediction: Prediction
    kind: str | None
    settings: Sequence[tuple[int, Values]]
    """The values to predict at, and the sign with which each counts."""
    slope: str | None

    def rows(self, theta: Floats) -> tuple[Floats, list[tuple[Floats, Derivatives]]]:
        """Each row's value, and the pairs of z and derivatives whose products add up to its gradient."""
        fit, total, pieces = self.fit, np.zeros(1), []
        logged = bool(self.kind and self.kind.startswith("ey"))
        for sign, values in self.settings:
            x = fit.problem.encoding.matrix(values)
            z, level = self.prediction.of(fit, theta, values, x)
            inverse = divide(1.0, np.maximum(level.value, 0)) if logged else 1.0
            if self.slope is None:
                own = np.log(np.where(level.value > 0, level.value, np.nan)) if logged else level.value
                total = total + sign * own
                pieces.append((z, _times(level, sign * inverse)))
                continue
            change = self.prediction.basis(fit, fit.problem.encoding.matrix(values, self.slope))
            change *= values.of(self.slope, None) if self.kind in ("dyex", "eyex") else 1.0
            slope = _times(self.prediction.of(fit, theta, values, x, change)[1], inverse)
            total, cuts = slope.value, np.zeros((ancillary(fit), values.size))
            pieces += [(z, slope), (change, Derivatives(total, slope.by_change, cuts))]  # type: ignore[arg-type]
            pieces += [(z, _times(level, -total * inverse))] if logged else []
        return total, pieces

    def estimable(self, weights: Floats, group: Ints, size: int) -> Any:
        """In each group, whether the answer is the same whichever collinear columns were dropped."""
        problem = self.fit.problem
        if not len(problem.basis.aliases):
            return np.ones(size, dtype=bool)

        def average(values: Values, derivative: str | None = None) -> Floats:
            sums = [
                np.bincount(group, weights * row, size) for row in problem.encoding.matrix(values, derivative)
            ]
            return np.nan_to_num(divide(sums, np.bincount(group, weights, size)))

        needed = [sum(sign * average(values, self.slope) for sign, values in self.settings)]
        if not (self.prediction.linear or problem.model.link.power == 1) or self.kind in ("eydx", "eyex"):
            needed += [average(values) for _, values in self.settings]
        return np.all([problem.basis.estimable(np.asarray(x)) for x in needed], axis=0)


def _times(found: Derivatives, factor: Any) -> Derivatives:
    return Derivatives(*(None if own is None else own * factor for own in found))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that margins average over."""

    groups: Groups
    observed: Values
    weights: Floats
    group: Ints
    notes: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit, over: Sequence[str], subpop: str | None) -> Population:
        data, weights = fit.problem.data, fit.problem.sample.design.weights
        asked = fit.problem.sample.rows & (weights != 0)
        asked &= True if subpop is None else np.nan_to_num(data.numeric(subpop)) != 0
        chosen = asked & data.complete(over)
        if not chosen.any():
            raise ShareError("no row of the estimation sample is left for margins", "Check the condition.")
        lacking = int(asked.sum() - chosen.sum())
        notes = [f"{counted(lacking, 'row')} left out for a missing {listing(over)}."] if lacking else []
        groups, rows = Groups.of(data, over, chosen), np.flatnonzero(chosen)
        return cls(groups, Values(data, rows, len(rows)), weights[rows], groups.codes[rows], tuple(notes))

    def means(self, values: Floats, weights: Floats) -> Floats:
        sums = (np.bincount(self.group, own, self.groups.size) for own in (weights * values, weights))
        return divide(*sums)

    def average(self, margin: Margin) -> tuple[Floats, Floats]:
        """A margin in each group, and its derivatives by θ."""
        size, (values, pieces) = self.groups.size, margin.rows(margin.fit.theta)
        share = divide(self.weights, np.bincount(self.group, self.weights)[self.group])
        with np.errstate(all="ignore"):
            blocks = (ScoreBlock(None, 0, None, slice(None), z, own) for z, own in pieces)
            slopes, means = (
                np.sum([block.totals(share, self.group, size) for block in blocks], axis=0),
                self.means(values, self.weights),
            )
        known = margin.estimable(self.weights, self.group, size) & np.isfinite(means + slopes.sum(axis=1))
        return np.where(known, means, np.nan), np.where(known[:, None], slopes, 0.0)


def unconditional_covariance(
    fit: Fit,
    scenarios: Sequence[Scenario],
    population: Population,
    each: Sequence[Margin],
    values: Floats,
    slopes: Floats,
    notes: list[str],
) -> Floats:
    """The design covariance of the margins, whose influence value is ``(g − ḡ)/N + G·(influence of θ)``."""
    sample, groups, rows = fit.problem.sample, population.groups, population.observed.rows
    if fit.variance is None:
        raise ShareError(
            "unconditional standard errors need a design", "Use one, or vce(robust).", "unconditional"
        )
    if any(own not in ("zero", "base", "asbalanced") for s in scenarios for own in s.summaries.values()):
        cause = "unconditional standard errors are not available at means or percentiles"
        raise ShareError(cause, "Fix the predictors at numbers with at().", "unconditional")
    blocks, totals = list(fit.statistic.blocks), groups.sum(sample.design.weights)
    for margin, means in zip(each, values.reshape(len(each), -1), strict=True):
        residuals = np.zeros(len(groups.codes))
        gaps = (margin.rows(fit.theta)[0] - means[population.group]) / totals[population.group]
        residuals[rows] = np.nan_to_num(gaps, posinf=0, neginf=0)
        blocks.append(Block(groups.codes, groups.size, residuals))

    def evaluate(weights: Floats) -> Floats:
        theta = refit(fit.problem, fit.theta, weights)
        return np.concatenate([population.means(margin.rows(theta)[0], weights[rows]) for margin in each])

    jacobian = np.vstack([fit.bread @ slopes.T, np.eye(len(values))])
    variance = Variance(sample, Statistic(values, blocks, jacobian, evaluate=evaluate))
    notes += variance.notes
    return variance.matrix() * fit.small_sample_factor
