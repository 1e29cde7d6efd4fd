"""From a fitted model to recipients' values: one sampler for each kind of model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.impute import draws, regressions
from sharestat.engine.impute.jobs import Cell
from sharestat.engine.impute.model import CATEGORICAL, off_scale
from sharestat.engine.impute.model import on_scale as scaled
from sharestat.engine.impute.predictors import State
from sharestat.engine.impute.visits import Visit

Bounds = tuple[Floats, Floats] | None
Sampler = Callable[[Ints, Bounds], Floats]
"""From recipients and their bounds, if any, to their values, under one draw of the parameters."""
Remark = Literal["one value", "unmatched", "collapsed", "no donor", "bracket", "beyond", "far"]

CLASS_DONORS = 5


class Samplers:
    """Fits models on a chain's current values. ``remarks`` counts the rows where something was unusual."""

    def __init__(self, state: State, rng: np.random.Generator) -> None:
        self.state, self.rng, self.remarks = state, rng, Counter[tuple[str, Remark]]()
        self._modes: dict[Cell, regressions.Mode] = {}
        self._categories: dict[Cell, tuple[Floats, Ints]] = {}

    def remark(self, step: Visit, what: Remark, rows: Bools) -> None:
        if count := int(rows.sum()):
            self.remarks[step.title, what] += count

    def start(self, step: Visit, y: Floats) -> Sampler:
        """Observed values at random."""

        def sample(rows: Ints, bounds: Bounds) -> Floats:
            values = self.rng.choice(y, len(rows))
            free = bounds is None or (step.method in CATEGORICAL and not step.amount)
            return values if bounds is None or free else np.clip(values, *bounds)

        return sample

    def fitted(self, step: Visit, cell: Cell, donors: Ints, y: Floats, *, final: bool) -> Sampler:
        if step.method == "hotdeck":
            return self._hot_deck(step, cell, donors, y)
        if step.method in ("regress", "pmm"):
            return self._linear(step, cell, donors, y)
        if donors is not cell.donors or cell not in self._categories:
            self._categories[cell] = np.unique(y, return_inverse=True)
        levels, codes = self._categories[cell]
        if len(levels) == 1 and step.method != "poisson":
            return self._constant(step, levels[0])
        matrix, codes = self.state.matrix, y if step.method == "poisson" else codes
        model = regressions.Discrete.of(step.method, matrix, matrix.columns(cell.terms), donors, codes)
        model = replace(model, weights=self._weights(step, donors)) if step.weight else model
        self._modes[cell] = model.mode(self._modes.get(cell), final=final)
        theta = self._modes[cell].draw(self.rng)
        if step.method == "poisson":
            return lambda rows, _bounds: self.rng.poisson(model.expected(theta, rows))
        return lambda rows, bounds: self._category(levels, model.expected(theta, rows), bounds)

    def _weights(self, step: Visit, donors: Ints) -> Floats | None:
        if step.weight is None:
            return None
        weights = step.weight(self.state.values, self.state.size)[donors]
        return weights / weights.mean()

    def _constant(self, step: Visit, value: float) -> Sampler:
        def sample(rows: Ints, bounds: Bounds) -> Floats:
            self.remark(step, "one value", np.ones(len(rows), dtype=bool))
            values = np.full(len(rows), value)
            return values if bounds is None else np.clip(values, *bounds)

        return sample

    def _category(self, levels: Floats, chances: Floats, bounds: Bounds) -> Floats:
        if bounds is None:
            return levels[draws.category(self.rng, chances, True)]
        allowed = (levels[:, None] >= bounds[0]) & (levels[:, None] <= bounds[1])
        if not allowed.any(axis=0).all():
            raise ShareError("no observed category lies within the bounds of some rows", "Widen the bounds.")
        return levels[draws.category(self.rng, chances, allowed)]

    def _linear(self, step: Visit, cell: Cell, donors: Ints, y: Floats) -> Sampler:
        """Matching sets donors' fitted means against recipients' means under the drawn coefficients."""
        rng, matrix, k = self.rng, self.state.matrix, step.model.knn or 5
        outcome = matrix.places[step.outcome].start
        model = regressions.linear(
            rng, matrix, matrix.columns(cell.terms), outcome, donors, self._weights(step, donors)
        )

        def regression(mean: Floats, bounds: Bounds) -> Floats:
            if bounds is None:
                return off_scale(mean + model.sigma * rng.standard_normal(len(mean)), step.scale)
            low, high = bounds
            values = draws.truncated_normal(
                rng, mean, model.sigma, scaled(low, step.scale), scaled(high, step.scale)
            )
            return np.where(low == high, low, np.clip(off_scale(values, step.scale), low, high))

        def sample(rows: Ints, bounds: Bounds) -> Floats:
            mean = matrix.rows(rows) @ model.drawn
            if step.method != "pmm":
                return regression(mean, bounds)
            whole = 2 * len(donors) > len(matrix.x)
            fitted = (matrix.x @ model.fit)[donors] if whole else matrix.x[donors] @ model.fit
            unit = 1e-11 * (matrix.sd[outcome] + abs(matrix.centre[outcome]))
            fitted, target = np.rint(fitted / unit), mean / unit  # equal rows must give equal means, as ties
            values = y[draws.nearest_donors(rng, fitted, target, k)]
            if bounds is None or not len(
                bad := np.flatnonzero((bounds[0] > y.min()) | (bounds[1] < y.max()))
            ):
                return values
            low, high = bounds[0][bad], bounds[1][bad]
            chosen = draws.nearest_donors_within(rng, fitted, target[bad], k, y, low, high)
            values[bad], left = y[chosen], chosen < 0
            self.remark(step, "unmatched", left & (low < high))
            low, high, width = low[left], high[left], np.ptp(y)  # an open end reaches as far as the donors do
            closed = np.where(np.isinf(low), high - width, low), np.where(np.isinf(high), low + width, high)
            values[bad[left]] = regression(mean[bad[left]], closed)
            return values

        return sample

    def _hot_deck(self, step: Visit, cell: Cell, donors: Ints, y: Floats) -> Sampler:
        weights = self.rng.exponential(size=len(donors))

        def sample(rows: Ints, bounds: Bounds) -> Floats:
            classings = self.state.classings(cell.terms)
            low, high = bounds or (np.full(len(rows), -np.inf), np.full(len(rows), np.inf))
            least = [CLASS_DONORS] * (len(classings) - 1) + [1]
            chosen, used = draws.class_donors(
                self.rng, classings, donors, rows, least, weights=weights, within=(y, low, high)
            )
            self.remark(step, "collapsed", used > 0)
            self.remark(step, "no donor", (used < 0) & (low < high))
            return np.where(used < 0, np.clip(y.mean(), low, high), self.state.values[step.name][chosen])

        return sample
