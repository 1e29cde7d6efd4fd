"""One chain on one job: a start from observed values, then rounds of drawing each variable in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.threads import one_thread
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.impute import draws, fits
from sharestat.engine.impute.jobs import Cell, Job
from sharestat.engine.impute.model import CATEGORICAL, off_scale, on_scale
from sharestat.engine.impute.predictors import State
from sharestat.engine.impute.visits import Visit, variables_of

Sampler = Callable[[Ints, Floats, Floats], Floats]
"""From recipients and their bounds to their values, under one draw of the parameters."""

_CLASS_DONORS = 5
_MOST_GROUP_EFFECTS = 60


@dataclass(frozen=True, eq=False)
class Outcome:
    """By variable: the values of the wanted rows, and which of them turned out ineligible."""

    values: dict[str, Floats]
    skipped: dict[str, Bools]
    traces: dict[tuple[str, int], Floats]
    """For a variable and a group, the mean, median and 90th percentile of the imputed values by round."""
    remarks: dict[tuple[str, str], int]
    """For a variable and something unusual, the number of rows that it happened to in the last round."""


def run_chain(job: Job, seed: np.random.SeedSequence, iterations: int) -> Outcome:
    with one_thread(always=True):  # a matrix product's last digits depend on the number of threads
        return _Chain(job, np.random.default_rng(seed)).run(iterations)


class _Chain:
    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        self.job, self.rng, self.state = job, rng, State(job)
        self.skipped: dict[str, Bools] = {}
        self.remarks: dict[tuple[str, str], int] = {}
        self.modes: dict[tuple[str, Cell], Floats] = {}

    def run(self, iterations: int) -> Outcome:
        job, values = self.job, self.state.values
        wanted = {name: np.flatnonzero(task.wanted) for name, task in job.tasks.items()}
        steps = [step for step in job.steps if len(wanted[step.name])]
        watched = {
            (step.name, group): rows
            for step in steps
            if not step.name.startswith(HIDDEN)
            for group, rows in self._watched(step, wanted[step.name])
        }
        traces = {key: np.full((iterations, 4), np.nan) for key in watched}
        for iteration in range(-1, iterations):
            self.remarks.clear()
            for step in steps:
                if step.of:
                    rows = wanted[step.name]
                    self.state.set(step.name, rows, step.of(values, self.state.size)[rows])
                else:
                    self._update(step, starting=iteration < 0)
            for (name, group), rows in watched.items() if iteration >= 0 else ():
                traces[name, group][iteration] = _summary(values[name][rows])
        skipped = {name: rows[wanted[name]] for name, rows in self.skipped.items()}
        return Outcome({s.name: values[s.name][wanted[s.name]] for s in steps}, skipped, traces, self.remarks)

    def _watched(self, step: Visit, rows: Ints) -> list[tuple[int, Ints]]:
        """The rows whose values vary from round to round, by group."""
        before = self.job.values
        rows = rows[np.isnan(before[step.name][rows])]
        if step.gate:
            rows = rows[(before[step.gate][rows] == 1) | np.isnan(before[step.gate][rows])]
        rows = rows[np.argsort(self.job.group[rows], kind="stable")]
        groups, starts = np.unique(self.job.group[rows], return_index=True)
        return list(zip(groups.tolist(), np.split(rows, starts[1:]), strict=False))

    def _update(self, step: Visit, starting: bool) -> None:
        job, state, task = self.job, self.state, self.job.tasks[step.name]
        live = np.ones(state.size, dtype=bool)
        if step.eligible:
            live = np.nan_to_num(step.eligible(state.values, state.size)) != 0
        if step.gate:
            live &= ~np.isnan(state.values[step.gate])
        self.skipped[step.name] = ~live
        if len(out := np.flatnonzero(task.wanted & ~live)):
            fixed = None if step.amount else step.model.otherwise
            state.set(step.name, out, job.values[step.name][out] if fixed is None else fixed)
        drawn = live & (state.values[step.gate] == 1) if step.gate else live
        if step.gate:
            state.set(step.name, np.flatnonzero(task.wanted & live & ~drawn), 0.0)
        for cell in job.cells[step.name]:
            if len(recipients := cell.recipients[drawn[cell.recipients]]):
                try:
                    self._draw(step, cell, cell.donors[live[cell.donors]], recipients, starting)
                except ShareError as error:
                    cause = f"cannot impute {step.title} for {cell.where}: {error.cause}"
                    raise ShareError(cause, error.remedy, step.amount or step.name) from None
        if len(followers := np.flatnonzero(task.wanted & task.follows & live)):
            state.set(step.name, followers, state.values[step.name][job.partner[followers]])

    def _draw(self, step: Visit, cell: Cell, donors: Ints, recipients: Ints, starting: bool) -> None:
        if not len(donors):
            raise ShareError("no eligible row has a value", "Check the condition.")
        y = self.state.values[step.name][donors]
        halves = [recipients]
        if self.job.mirrors.get(step.name) in variables_of(cell.terms):  # partners must not move at once
            later = self.job.partner[recipients] < recipients
            halves = [recipients[~later], recipients[later]]
        sample = self._start(step, y) if starting else self._fit(step, cell, donors, y, recipients)
        for rows in (rows for rows in halves if len(rows)):
            self.state.set(step.name, rows, sample(rows, *self._bounds(step, rows)))

    def _bounds(self, step: Visit, rows: Ints) -> tuple[Floats, Floats]:
        """Where bounds contradict each other, stated ones prevail over brackets, and those over trimming."""
        state, task = self.state, self.job.tasks[step.name]
        if not (step.lower or step.upper or len(task.limits)):
            return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        low, high = (
            rule(state.values, state.size) if rule else np.full(state.size, np.nan)
            for rule in (step.lower, step.upper)
        )
        partner = self.job.partner[rows]  # a value that a couple shares must suit both
        other = np.where((partner >= 0) & (task.follows & task.wanted)[partner], partner, rows)
        low, high = (
            np.fmax(np.fmax(low[rows], low[other]), -np.inf),
            np.fmin(np.fmin(high[rows], high[other]), np.inf),
        )
        if (low > high).any():
            cause = f"the lower bound is above the upper one in {counted((low > high).sum(), 'row')}"
            raise ShareError(cause, "Correct the bounds; a missing one is no bound.")
        if step.amount:  # an amount that cannot be zero is owned
            owned = (low > 0) | (high < 0)
            return np.where(owned, 1.0, -np.inf), np.where(owned, 1.0, np.inf)
        for number, (floor, ceiling) in enumerate(task.limits[::-1, :, rows]):
            narrow_low, narrow_high = np.fmax(low, floor), np.fmin(high, ceiling)
            bracket = number == 0 and bool(step.brackets)
            fitting = narrow_low <= narrow_high if bracket else narrow_low < narrow_high
            low, high = np.where(fitting, narrow_low, low), np.where(fitting, narrow_high, high)
            if bracket:
                self._remark(step, "a bracket that contradicts the stated bounds was set aside", ~fitting)
        if step.scale == "log" and (high <= 0).any():
            raise ShareError("an upper bound is zero or negative on the log scale", "Use the ihs scale.")
        return low, high

    def _start(self, step: Visit, y: Floats) -> Sampler:
        def sample(rows: Ints, low: Floats, high: Floats) -> Floats:
            values = self.rng.choice(y, len(rows))
            return values if step.method in CATEGORICAL and not step.amount else np.clip(values, low, high)

        return sample

    def _fit(self, step: Visit, cell: Cell, donors: Ints, y: Floats, recipients: Ints) -> Sampler:
        if step.method == "hotdeck":
            return self._hot_deck(step, cell, donors, y)
        groups = np.unique(self.job.group[donors]) if cell.pooled else np.empty(0)
        if len(groups) > min(_MOST_GROUP_EFFECTS, len(donors) // 10):
            groups = groups[:0]

        def raw(rows: Ints) -> Floats:
            x = self.state.matrix(cell.terms, rows)
            return np.vstack([x, self.job.group[rows] == groups[:, None]]) if len(groups) else x

        fitted = fits.Standardised.of(raw(donors))

        def x_of(rows: Ints) -> Floats:
            return fitted.apply(raw(rows))

        key = step.name, cell
        if step.method in CATEGORICAL:
            levels, codes = np.unique(y, return_inverse=True)
            if len(levels) == 1:
                self._remark(step, "all donors had the same value", np.ones(len(recipients), dtype=bool))
                return lambda rows, low, high: np.clip(np.full(len(rows), levels[0]), low, high)
            self.modes[key], chances = fits.categorical(
                self.rng, step.method, fitted, codes, len(levels), self.modes.get(key)
            )
            return lambda rows, low, high: self._category(levels, chances(x_of(rows)), low, high)
        if step.method == "poisson":
            self.modes[key], beta = fits.poisson(self.rng, fitted, y, self.modes.get(key))
            return lambda rows, _low, _high: self.rng.poisson(np.exp(np.minimum(beta @ x_of(rows), 40)))
        return self._linear(step, fitted.x, y, x_of)

    def _category(self, levels: Floats, chances: Floats, low: Floats, high: Floats) -> Floats:
        allowed = (levels[:, None] >= low) & (levels[:, None] <= high)
        if not allowed.any(axis=0).all():
            raise ShareError("no observed category lies within the bounds of some rows", "Widen the bounds.")
        return levels[draws.category(self.rng, chances, allowed)]

    def _linear(self, step: Visit, x: Floats, y: Floats, x_of: Callable[[Ints], Floats]) -> Sampler:
        """Matching sets donors' fitted means against recipients' means under the drawn coefficients."""
        rng, scale, k = self.rng, step.scale, step.model.knn or 5
        fit, beta, sigma = fits.linear(rng, x, on_scale(y, scale))

        def sample(rows: Ints, low: Floats, high: Floats) -> Floats:
            mean, values = beta @ x_of(rows), np.full(len(rows), np.nan)
            if step.method == "pmm":
                fitted = np.einsum("i,ij->j", fit, x)  # equal rows must give equal means, so that ties show
                values = y[draws.nearest_donors(rng, fitted, mean, k)]
                if len(bad := np.flatnonzero((low > y.min()) | (high < y.max()))):
                    donors = draws.nearest_donors_within(rng, fitted, mean[bad], k, y, low[bad], high[bad])
                    values[bad] = np.append(y, np.nan)[donors]
                unmatched = np.isnan(values) & (low < high)
                self._remark(step, "no donor lay within the bounds, so the regression was used", unmatched)
            if not (left := np.isnan(values)).any():
                return values
            ends = on_scale(low[left], scale), on_scale(high[left], scale)
            values[left] = off_scale(draws.truncated_normal(rng, mean[left], sigma, *ends), scale)
            return np.where(low == high, low, np.clip(values, low, high))

        return sample

    def _hot_deck(self, step: Visit, cell: Cell, donors: Ints, y: Floats) -> Sampler:
        weights = self.rng.exponential(size=len(donors))

        def sample(rows: Ints, low: Floats, high: Floats) -> Floats:
            classings = self.state.classings(cell.terms)
            least = [_CLASS_DONORS] * (len(classings) - 1) + [1]
            chosen, used = draws.class_donors(
                self.rng, classings, donors, rows, least, weights=weights, within=(y, low, high)
            )
            self._remark(step, "classes were collapsed", used > 0)
            self._remark(
                step, "no donor lay within the bounds, so a bound was used", (used < 0) & (low < high)
            )
            return np.where(used < 0, np.clip(np.median(y), low, high), self.state.values[step.name][chosen])

        return sample

    def _remark(self, step: Visit, what: str, rows: Bools) -> None:
        if count := int(rows.sum()):
            self.remarks[step.title, what] = self.remarks.get((step.title, what), 0) + count


def _summary(values: Floats) -> list[float]:
    """The mean, the median and the 90th percentile, interpolated between order statistics."""
    values = np.sort(values[~np.isnan(values)])
    if not (size := len(values)):
        return [np.nan] * 4
    return [
        values.sum() / size,
        *np.interp([0.5 * (size - 1), 0.9 * (size - 1)], np.arange(size), values),
        values.std(ddof=1) if size > 1 else np.nan,
    ]
