"""The weighted averages behind margins, with their gradients and influence values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.progress import track
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.models.fit import Fit
from sharestat.engine.postestimation.pieces import Average, Evaluated, Piece, Plan
from sharestat.engine.postestimation.predictions import mixing_of, slopes_of
from sharestat.engine.postestimation.scenarios import Scenario, Setting, setting_of
from sharestat.engine.terms.encoding import Values

_PIECE_ROWS = 12_000


Margin: TypeAlias = Mapping[Average, int]
"""Averages, and the sign with which each counts."""


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that margins average over, and in each group the values that each scenario sets."""

    fit: Fit
    groups: Groups
    weights: Floats
    """For all rows of the data."""
    settings: Sequence[Sequence[Setting]]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        fit: Fit,
        scenarios: Sequence[Scenario],
        over: Sequence[str],
        subpop: str | None,
        *,
        esample: bool,
        weighted: bool,
    ) -> Population:
        problem, design, data = fit.problem, fit.problem.sample.design, fit.problem.data
        weights, asked = design.weights, problem.sample.rows
        if not esample:
            weights = Design.of(data, design.plan, design.conventions).weights
            asked = problem.predictable(data) & data.complete(problem.model.extras)
        asked = asked & (weights != 0)
        asked &= True if subpop is None else np.nan_to_num(data.numeric(subpop)) != 0
        chosen = asked & data.complete([*over, *(name for own in scenarios for name in own.copies.values())])
        if not chosen.any():
            raise ShareError("no row of the estimation sample is left for margins", "Check the condition.")
        lacking = int(asked.sum() - chosen.sum())
        notes = (
            [f"{counted(lacking, 'row')} left out for a missing {listing(over) or 'value'}."]
            if lacking
            else []
        )
        groups, weights = Groups.of(data, over, chosen), weights if weighted else np.ones(len(data))
        settings = [
            [setting_of(fit, own, Values(data, rows, len(rows)), weights[rows]) for own in scenarios]
            for rows in groups.members
        ]
        return cls(fit, groups, weights, settings, tuple(notes))

    def margins(self, margins: Sequence[Margin]) -> tuple[Floats, Floats]:
        """Each margin in each group, and its derivatives by θ."""
        fit, size = self.fit, self.groups.size
        basis, averages = fit.problem.basis, _averages_in(margins)
        equations, columns = len(fit.problem.equations), len(basis.centre)
        means, by_column = (
            np.zeros((len(averages), size)),
            np.zeros((len(averages), size, equations, columns)),
        )
        by_ancillary = np.zeros((len(averages), size, len(fit.problem.ancillary)))
        points, moves = np.zeros((2, len(averages), size, columns))
        totals = self.groups.sum(self.weights)
        for group, rows, number, own in self._evaluated(averages, fit.theta):
            share, at = self.weights[rows] / totals[group], (number, group)
            means[at] += own.found.value @ share
            by_column[at] += own.gradient(share)
            if own.found.by_ancillary is not None:
                by_ancillary[at] += own.found.by_ancillary @ share
            if len(basis.aliases):
                points[at] += own.columns.totals(share[None])[0] + share.sum() * own.centre
                moves[at] += own.change.totals(share[None])[0] if own.change else 0
        by_theta = (by_column @ mixing_of(fit).T).reshape(len(averages), size, -1)
        by_theta = np.concatenate([by_theta, by_ancillary], axis=2)
        values, slopes = (np.concatenate(_combined(margins, averages, own)) for own in (means, by_theta))
        known = np.isfinite(values + slopes.sum(axis=1))
        if len(basis.aliases):
            known &= np.concatenate([self._estimable(own, averages, points, moves) for own in margins])
        return np.where(known, values, np.nan), np.where(known[:, None], slopes, 0.0)

    def by_row(self, margins: Sequence[Margin], theta: Floats) -> list[Floats]:
        """Each margin's value in every row of the data; zero outside the population."""
        averages = _averages_in(margins)
        values = np.zeros((len(averages), len(self.weights)))
        for _, rows, number, own in self._evaluated(averages, theta):
            values[number, rows] = own.found.value
        return _combined(margins, averages, values)

    def _pieces(self) -> list[tuple[int, Ints]]:
        return [
            (group, rows[first : first + _PIECE_ROWS])
            for group, rows in enumerate(self.groups.members)
            for first in range(0, len(rows), _PIECE_ROWS)
        ]

    def _evaluated(
        self, averages: Mapping[Average, int], theta: Floats
    ) -> Iterator[tuple[int, Ints, int, Evaluated]]:
        fit, pieces, plans, planned = self.fit, self._pieces(), list[Plan](), -1
        slopes = slopes_of(fit, theta)
        for group, rows in track(pieces, "Margins", len(pieces)):
            piece = Piece(fit, Values(fit.problem.data, rows, len(rows)), slopes)
            if group != planned:
                settings, planned = self.settings[group], group
                plans = [
                    Plan.of(piece, own, settings[own.scenario].fixing(dict(own.fixed))) for own in averages
                ]
            for number, plan in enumerate(plans):
                yield group, rows, number, Evaluated(piece, plan, theta)

    def _estimable(
        self, margin: Margin, averages: Mapping[Average, int], points: Floats, moves: Floats
    ) -> Bools:
        """In each group, whether the answer is the same whichever collinear columns were dropped."""
        problem, first = self.fit.problem, next(iter(margin))
        needed = _combined([margin], averages, moves if first.slope else points)
        if first.logged or not (first.prediction.linear or problem.model.link.power == 1):
            needed += [points[averages[own]] for own in margin]
        return np.all([problem.basis.estimable(x.T) for x in needed], axis=0)


def _averages_in(margins: Sequence[Margin]) -> dict[Average, int]:
    return {own: number for number, own in enumerate(dict.fromkeys(a for margin in margins for a in margin))}


def _combined(margins: Sequence[Margin], averages: Mapping[Average, int], each: Floats) -> list[Any]:
    with np.errstate(invalid="ignore"):
        return [sum(sign * each[averages[own]] for own, sign in margin.items()) for margin in margins]


def unconditional_covariance(
    population: Population, margins: Sequence[Margin], values: Floats, slopes: Floats, notes: list[str]
) -> Floats:
    """The design covariance of the margins, whose influence value is ``(g − ḡ)/N + G·(influence of θ)``."""
    fit, groups = population.fit, population.groups
    blocks, totals = list(fit.statistic.blocks), groups.spread(groups.sum(population.weights))
    for own, means in zip(
        population.by_row(margins, fit.theta), values.reshape(len(margins), -1), strict=True
    ):
        residuals = np.nan_to_num((own - groups.spread(means)) / totals, posinf=0, neginf=0)
        blocks.append(Block(groups.codes, groups.size, residuals))

    def evaluate(weights: Floats) -> Floats:
        each = population.by_row(margins, fit.refit(weights))
        return np.concatenate([divide(groups.sum(weights * own), groups.sum(weights)) for own in each])

    assert fit.statistic.jacobian is not None
    jacobian = np.vstack([fit.statistic.jacobian @ slopes.T, np.eye(len(values))])
    variance = Variance(fit.problem.sample, Statistic(values, blocks, jacobian, evaluate=evaluate))
    notes += variance.notes
    return variance.matrix() * fit.small_sample_factor
