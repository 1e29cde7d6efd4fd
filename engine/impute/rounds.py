"""One chain on one job: a start from observed values, then rounds of drawing each variable in turn."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.threads import one_thread
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.impute import draws
from sharestat.engine.impute.convergence import Tracer
from sharestat.engine.impute.jobs import Cell, Job
from sharestat.engine.impute.predictors import State
from sharestat.engine.impute.samplers import CLASS_DONORS, Bounds, Remark, Samplers
from sharestat.engine.impute.visits import PARTNER, Visit

_FAR = 3
"""A draw is far out if it passes the donors' range by so many times its width."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """By variable: the values of the wanted rows, and which of them turned out ineligible."""

    values: dict[str, Floats]
    skipped: dict[str, Bools]
    traces: dict[tuple[str, int], Floats]
    """For a variable and a group, the statistics of the imputed values by round."""
    remarks: Counter[tuple[str, Remark]]
    """For a variable and something unusual, the number of rows that it happened to in the last round."""


def run_chain(job: Job, seed: np.random.SeedSequence, iterations: int) -> Outcome:
    with one_thread(always=True):  # a matrix product's last digits depend on the number of threads
        return _Chain(job, np.random.default_rng(seed)).run(iterations)


class _Chain:
    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        self.job, self.rng, self.state = job, rng, State(job)
        self.samplers, self.skipped = Samplers(self.state, rng), dict[str, Bools]()
        self.wanted = {name: np.flatnonzero(task.wanted) for name, task in job.tasks.items()}
        self.starting, self.final, self.lasting = True, False, False
        """Whether this is the start, or the last round; and whether the draws at hand will be kept."""

    def run(self, iterations: int) -> Outcome:
        values, wanted = self.state.values, self.wanted
        steps = [step for step in self.job.steps if any(len(wanted[name]) for name in step.drawn)]
        watched = {key: rows for step in steps for key, rows in self._watched(step).items()}
        tracer = Tracer([len(rows) for rows in watched.values()])
        self._round(steps)
        settled, self.starting = self.samplers.remarks.copy(), False
        for iteration in range(iterations):
            self.state.renew(wholly=iteration == 0)
            self.samplers.remarks.clear()
            self.final = iteration == iterations - 1
            self._round(steps)
            tracer.add([values[name][rows] for (name, _), rows in watched.items()])
        return Outcome(
            {step.name: values[step.name][wanted[step.name]] for step in steps},
            {name: rows[wanted[name]] for name, rows in self.skipped.items()},
            dict(zip(watched, tracer.statistics(), strict=True)),
            self.samplers.remarks | settled,
        )

    def _round(self, steps: list[Visit]) -> None:
        state = self.state
        for step in steps:
            if step.of:
                rows = self.wanted[step.name]
                state.set(step.name, rows, step.of(state.values, state.size)[rows])
            elif step.drawn[0] == step.name:
                self._update(step)

    def _watched(self, step: Visit) -> dict[tuple[str, int], Ints]:
        """The rows whose values vary from round to round, by group."""
        before, rows = self.job.values, self.wanted[step.name]
        if step.name.startswith(HIDDEN):
            return {}
        rows = rows[np.isnan(before[step.name][rows])]
        if step.gate:
            rows = rows[(before[step.gate][rows] == 1) | np.isnan(before[step.gate][rows])]
        group = self.job.group[rows]
        parts = [name.removeprefix(PARTNER) for name in step.of.names] if step.of else step.drawn
        early = {cell.group for name in parts for cell in self.job.cells.get(name, ()) if cell.once}
        return {(step.name, g): rows[group == g] for g in np.unique(group).tolist() if g not in early}

    def _update(self, step: Visit) -> None:
        job, state, wanted = self.job, self.state, self.wanted[step.name]
        live = drawn = self._live(step)
        if step.gate and live is not None:
            drawn = live & (state.values[step.gate] == 1)
            if self.starting or len(self.wanted[step.gate]) or step.eligible:
                none = wanted[live[wanted] & ~drawn[wanted]]
                state.set(step.name, none[state.values[step.name][none] != 0], 0.0)
        for cell in job.cells[step.name]:
            recipients = cell.recipients if drawn is None else cell.recipients[drawn[cell.recipients]]
            if not len(recipients) or (cell.once and not self.starting):
                continue
            donors = cell.donors if live is None else cell.donors[live[cell.donors]]
            self.lasting = self.final or cell.once
            try:
                if not len(donors):
                    raise ShareError("no eligible row has a value", "Check the condition.")
                (self._deal if step.joint else self._draw)(step, cell, donors, recipients)
            except ShareError as error:
                cause = f"cannot impute {step.title} for {cell.where}: {error.cause}"
                raise ShareError(cause, error.remedy, step.amount or step.name) from None
        if (leader := job.leaders.get(step.name)) is not None:
            followers = wanted[leader[wanted] != wanted]
            followers = followers if live is None else followers[live[followers]]
            state.set(step.name, followers, state.values[step.name][leader[followers]])

    def _live(self, step: Visit) -> Bools | None:
        """The rows that are now eligible; None for all. The others are put back as they were."""
        if not (step.eligible or step.gate):
            return None
        state, live = self.state, np.ones(self.state.size, dtype=bool)
        if step.eligible:
            live = np.nan_to_num(step.eligible(state.values, state.size)) != 0
        if step.gate:
            live &= ~np.isnan(state.values[step.gate])
        fixed = None if step.amount else step.model.otherwise
        for name in step.drawn:
            self.skipped[name], out = ~live, self.wanted[name][~live[self.wanted[name]]]
            state.set(name, out, self.job.values[name][out] if fixed is None else fixed)
        return live

    def _draw(self, step: Visit, cell: Cell, donors: Ints, recipients: Ints) -> None:
        state, y, halves = self.state, self.state.values[step.name][donors], [recipients]
        if step.name in self.job.mirrors:  # partners who predict each other must not move at once
            later = self.job.partner[recipients] < recipients
            halves = [rows for rows in (recipients[~later], recipients[later]) if len(rows)]
        if self.starting and not cell.once:
            sample = self.samplers.start(step, y)
        else:
            sample = self.samplers.fitted(step, cell, donors, y, final=self.lasting)
        for rows in halves:
            values = sample(rows, self._bounds(step, rows))
            state.set(step.name, rows, values)
            if self.lasting and step.method in ("regress", "pmm", "poisson") and not step.model.trim:
                reach = _FAR * np.ptp(y) or np.inf
                self.samplers.remark(step, "far", (values > y.max() + reach) | (values < y.min() - reach))

    def _deal(self, step: Visit, cell: Cell, donors: Ints, recipients: Ints) -> None:
        """A joint hot deck: whatever a recipient lacks comes from one donor."""
        job, state = self.job, self.state
        classings = state.classings(() if self.starting and not cell.once else cell.terms)
        gaps = np.array([job.tasks[name].wanted for name in step.joint])
        real = np.array([~np.isnan(job.values[name]) for name in step.joint])
        least = [CLASS_DONORS] * (len(classings) - 1) + [1]
        weights = self.rng.exponential(size=state.size)
        source, used = draws.joint_donors(self.rng, classings, donors, recipients, least, weights, gaps, real)
        if (used < 0).any():
            raise ShareError("no donor answered all that some rows lack", "Impute the variables one by one.")
        self.samplers.remark(step, "collapsed", used > 0)
        for name, lacks in zip(step.joint, gaps[:, recipients], strict=True):
            state.set(name, recipients[lacks], job.values[name][source[lacks]])

    def _bounds(self, step: Visit, rows: Ints) -> Bounds:
        """Where bounds contradict each other, stated ones prevail over brackets, and those over trimming."""
        task = self.job.tasks[step.name]
        if not (step.lower or step.upper) and task.bracket is None and task.thresholds is None:
            return None
        low, high = self._stated(step, rows)
        if step.amount:  # an amount that cannot be zero is owned
            owned = (low > 0) | (high < 0)
            return np.where(owned, 1.0, -np.inf), np.where(owned, 1.0, np.inf)
        if task.bracket is not None:
            floor, ceiling = np.fmax(low, task.bracket[0, rows]), np.fmin(high, task.bracket[1, rows])
            low, high = np.where(floor <= ceiling, [floor, ceiling], [low, high])
            self._remark(step, "bracket", floor > ceiling)
        if task.thresholds is not None:
            floor, ceiling = np.fmax(low, task.thresholds[0, rows]), np.fmin(high, task.thresholds[1, rows])
            widest = [np.clip(end, low, high) for end in task.widest]
            self._remark(step, "beyond", (low < high) & ((low >= task.widest[1]) | (high <= task.widest[0])))
            low, high = np.where(floor < ceiling, [floor, ceiling], widest)
        if step.scale == "log" and (high <= 0).any():
            raise ShareError("an upper bound is zero or negative on the log scale", "Use the ihs scale.")
        return low, high

    def _remark(self, step: Visit, what: Remark, rows: Bools) -> None:
        if self.lasting:
            self.samplers.remark(step, what, rows)

    def _stated(self, step: Visit, rows: Ints) -> tuple[Floats, Floats]:
        """The bounds that the user gave. A value that a household shares must suit all its members."""
        state, leader, ends = self.state, self.job.leaders.get(step.name), []
        for rule, tightest, none in ((step.lower, np.fmax, -np.inf), (step.upper, np.fmin, np.inf)):
            if rule is None:
                ends.append(np.full(len(rows), none))
                continue
            end = tightest(rule(state.values, state.size), none)
            if leader is not None:
                members = self.wanted[step.name]
                tightest.at(end, leader[members], end[members])
            ends.append(end[rows])
        if (crossed := ends[0] > ends[1]).any():
            cause = f"the lower bound is above the upper one in {counted(crossed.sum(), 'row')}"
            raise ShareError(cause, "Correct the bounds; a missing one is no bound.")
        return ends[0], ends[1]
