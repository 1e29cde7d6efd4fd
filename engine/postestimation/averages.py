"""The weighted averages behind margins, with their gradients and influence values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.base.threads import in_threads
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.models.fit import Fit
from sharestat.engine.postestimation.pieces import Average, Evaluated, Piece, Plan
from sharestat.engine.postestimation.predictions import mixing_of, slopes_of
from sharestat.engine.postestimation.scenarios import Scenario, Setting, setting_of
from sharestat.engine.terms.encoding import Values

T = TypeVar("T")
_PIECE_ROWS = 25_000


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
        notes = []
        if lacking := int(asked.sum() - chosen.sum()):
            text = f"{counted(lacking, 'row')} left out for a missing {listing(over) or 'value'}."
            notes.append(Note(text, "missing values"))
        groups, weights = Groups.of(data, over, chosen), weights if weighted else np.ones(len(data))
        settings = [
            [setting_of(fit, own, Values(data, rows, len(rows)), weights[rows]) for own in scenarios]
            for rows in groups.members
        ]
        return cls(fit, groups, weights, settings, tuple(notes))

    def margins(self, margins: Sequence[Margin]) -> tuple[Floats, Floats]:
        """Each margin in each group, and its derivatives by θ."""
        fit, size, averages = self.fit, self.groups.size, _averages_in(margins)
        problem, totals = fit.problem, self.groups.sum(self.weights)
        basis, columns = problem.basis, len(problem.basis.centre)
        widths = [1, len(problem.equations) * columns, len(problem.ancillary), columns, columns]
        ends = np.cumsum([0, *widths])

        def summed(group: int, rows: Ints, each: Iterator[Evaluated]) -> tuple[int, Floats]:
            share, sums = self.weights[rows] / totals[group], np.zeros((len(averages), ends[-1]))
            for row, own in zip(sums, each, strict=True):
                row[0], row[1 : ends[2]] = own.found.value @ share, own.gradient(share).ravel()
                if own.found.by_ancillary is not None:
                    row[ends[2] : ends[3]] = own.found.by_ancillary @ share
                if len(basis.aliases):
                    row[ends[3] : ends[4]] = own.columns.totals(share[None])[0] + share.sum() * own.centre
                    row[ends[4] :] = own.change.totals(share[None])[0] if own.change else 0
            return group, sums

        every = np.zeros((len(averages), size, ends[-1]))
        for group, sums in self._on_pieces(summed, averages, fit.theta):
            every[:, group] += sums
        means, by_column, by_ancillary, points, moves = np.split(every, ends[1:-1], axis=2)
        means, by_column = means[:, :, 0], by_column.reshape(len(averages), size, -1, columns)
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

        def fill(_group: int, rows: Ints, each: Iterator[Evaluated]) -> None:
            values[:, rows] = [own.found.value for own in each]

        self._on_pieces(fill, averages, theta)
        return _combined(margins, averages, values)

    def _on_pieces(
        self, job: Callable[[int, Ints, Iterator[Evaluated]], T], averages: Iterable[Average], theta: Floats
    ) -> list[T]:
        """``job`` on each piece of each group's rows."""
        fit, slopes = self.fit, slopes_of(self.fit, theta)
        plans = [
            [Plan.of(fit, own, settings[own.scenario]) for own in averages] for settings in self.settings
        ]
        pieces = [
            (group, rows[first : first + _PIECE_ROWS])
            for group, rows in enumerate(self.groups.members)
            for first in range(0, len(rows), _PIECE_ROWS)
        ]

        @np.errstate(all="ignore")
        def on_piece(item: tuple[int, Ints]) -> T:
            group, rows = item
            piece = Piece(fit, Values(fit.problem.data, rows, len(rows)), slopes)
            return job(group, rows, (Evaluated(piece, plan, theta) for plan in plans[group]))

        return (
            in_threads(on_piece, pieces, "Margins")
            if len(self.weights) > _PIECE_ROWS
            else [*map(on_piece, pieces)]
        )

    def _estimable(
        self, margin: Margin, averages: Mapping[Average, int], points: Floats, moves: Floats
    ) -> Bools:
        """In each group, whether the answer is the same whichever collinear columns were dropped."""
        problem, first = self.fit.problem, next(iter(margin))
        needed = _combined([margin], averages, moves if first.slope else points)
        if first.logged or first.transform or not (first.prediction.linear or problem.model.link.power == 1):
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
