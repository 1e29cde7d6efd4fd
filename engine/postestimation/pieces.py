"""What margins average, on a piece of the rows.

Setting a predictor changes only the columns that hold it. So the model matrix is built once, and each
average redoes only its own part of the linear predictor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.data.column import Level
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.models.fit import Fit
from sharestat.engine.postestimation.predictions import Prediction
from sharestat.engine.postestimation.scenarios import EffectKind, Setting
from sharestat.engine.postestimation.transforms import Transform
from sharestat.engine.terms.encoding import Values


@dataclass(frozen=True)
class Average:
    """Of a prediction or its logarithm, or of their slope in one variable, with some predictors set."""

    prediction: Prediction
    kind: EffectKind | None
    slope: str | None
    scenario: int
    """Its position among the scenarios."""
    fixed: tuple[tuple[str, Level], ...]
    """What is set besides."""
    transform: Transform | None = None
    """A function of the prediction, which then takes its place."""

    @property
    def logged(self) -> bool:
        return self.kind in ("eydx", "eyex")


class Piece:
    """Some rows, with their centred model matrix."""

    def __init__(self, fit: Fit, observed: Values, slopes: Floats) -> None:
        self.fit, self.observed, self.slopes = fit, observed, slopes
        self.x = fit.problem.encoding.matrix(observed)
        self.x -= fit.problem.basis.centre[:, None]
        self._parts: dict[tuple[int, ...], tuple[Floats, Floats]] = {(): (self.x[:0], np.zeros(1))}

    def part(self, columns: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Some columns as observed, and what they add to the index."""
        if columns not in self._parts:
            x = self.x if len(columns) == len(self.x) else self.x[list(columns)]
            self._parts = {(): self._parts[()], columns: (x, self.slopes[:, columns] @ x)}
        return self._parts[columns]


@dataclass(frozen=True, eq=False)
class _Layout:
    """Which columns of a matrix are as observed, which are one number, and which must be worked out."""

    observed: tuple[int, ...]
    constants: Floats
    """What is added to each column."""
    computed: tuple[int, ...]
    derivative: str | None


@dataclass(frozen=True, eq=False)
class Plan:
    """How to get one average's model matrix, and that matrix's derivative, in one group."""

    average: Average
    setting: Setting
    columns: _Layout
    change: _Layout | None

    @classmethod
    def of(cls, fit: Fit, average: Average, scenario: Setting) -> Plan:
        problem, setting = fit.problem, scenario.fixing(dict(average.fixed))
        values = setting.on(Values(problem.data, slice(0, 0), 0))
        every, centre = problem.encoding.columns, average.prediction.centre(fit)

        def layout(positions: Sequence[int], base: Floats, derivative: str | None) -> _Layout:
            found = {i: values.product(every[i], derivative) for i in positions}
            for position, column in found.items():
                base[position] += 0.0 if np.ndim(column) else column
            observed = () if derivative else tuple(i for i in range(len(every)) if i not in found)
            return _Layout(observed, base, tuple(i for i in found if np.ndim(found[i])), derivative)

        changed = [
            i for i, column in enumerate(every) if any(name in setting.names for name, _ in column.parts)
        ]
        base = problem.basis.centre - centre
        base[changed] = -centre[changed]
        moving = [i for i, column in enumerate(every) if average.slope in column.continuous]
        change = layout(moving, np.zeros(len(every)), average.slope) if average.slope else None
        return cls(average, setting, layout(changed, base, None), change)


class _Matrix:
    """A model matrix on a piece's rows, which is multiplied without being put together."""

    def __init__(self, piece: Piece, layout: _Layout, values: Values, scale: Any = None) -> None:
        self.layout, self.scale, every = layout, scale, piece.fit.problem.encoding.columns
        self.observed, index = piece.part(layout.observed)
        self.computed = [(i, values.product(every[i], layout.derivative)) for i in layout.computed]
        index = index + (piece.slopes @ layout.constants)[:, None]
        for position, column in self.computed:
            index = index + piece.slopes[:, position, None] * column
        if index.shape[1] < values.size:
            index = np.repeat(index, values.size, axis=1)
        self.index = index if scale is None else index * scale

    def totals(self, weights: Floats) -> Floats:
        """``Σ w·x``, for each row of weights."""
        weights = weights if self.scale is None else weights * self.scale
        totals = np.outer(weights.sum(axis=1), self.layout.constants)
        totals[:, self.layout.observed] += weights @ self.observed.T
        for position, column in self.computed:
            totals[:, position] += weights @ column
        return totals


class Evaluated:
    """What one average takes the mean of, in the rows of one piece."""

    found: Derivatives

    def __init__(self, piece: Piece, plan: Plan, theta: Floats) -> None:
        fit, average, values = piece.fit, plan.average, plan.setting.on(piece.observed)
        self.columns, self.change = _Matrix(piece, plan.columns, values), None
        self.centre = average.prediction.centre(fit)
        index = self.columns.index
        if plan.change and average.slope:
            scale = values.of(average.slope, None) if average.kind in ("dyex", "eyex") else None
            self.change = _Matrix(piece, plan.change, values, scale)
        self.found = average.prediction.of(
            fit, theta, values, index, self.change.index if self.change else None
        )
        if not (average.logged or average.transform):
            return
        level = average.prediction.of(fit, theta, values, index) if self.change else self.found
        if transform := average.transform:
            slope = transform.of_slope(level, self.found) if self.change else None
            level = transform.of_level(level)
            self.found = level if slope is None else slope
        if average.logged:
            self.found = _of_logarithm(level, self.found, bool(self.change))

    def gradient(self, weights: Floats) -> Floats:
        """The derivatives of the weighted sum by each equation's coefficients on the centred columns."""
        gradient = self.columns.totals(self.found.by_index * weights)
        return gradient + self.change.totals(self.found.by_rate * weights) if self.change else gradient


def _of_logarithm(level: Derivatives, slope: Derivatives, wants_slope: bool) -> Derivatives:
    """log g; or its slope g'/g, whose derivative is ``(dg' − dg·g'/g)/g``."""
    inverse = divide(1.0, np.maximum(level.value, 0))
    if not wants_slope:
        return level.times(inverse)._replace(value=-np.log(inverse))
    slope = slope.times(inverse)
    return slope.plus(level.times(-slope.value * inverse))
