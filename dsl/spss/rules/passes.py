"""Running a block of transformations on all cases at once, with the result of taking them one by one.

A case depends on earlier ones only through LAG, $CASENUM and the values that LEAVE keeps. A pass takes
those from a `History`. If it leaves the history as it found it, it is the sequential result, as each case
depends only on those before it. That takes two or three passes unless there is a real recurrence.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.dsl.spss.rules.history import (
    DROPPED,
    LEFT_LOOP,
    MOST_ROUNDS,
    MOST_WORK,
    ROUND,
    RUNNING,
    Draws,
    History,
    applied,
    endless,
)
from sharestat.dsl.spss.rules.in_order import history_in_order
from sharestat.dsl.spss.rules.steps import Term, Transformation, Variable, every_step, every_term
from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError

MOST_PASSES = 12


def run_steps(steps: Sequence[Transformation], size: int) -> History:
    """The outcome of a block on so many cases."""
    terms = list(every_term(steps))
    written = {variable for step in every_step(steps) for variable in step.targets}
    lagged = {term.variables[0] for term in terms if term.form == "lag"}
    watched = [variable for variable in written if variable.carried or variable in lagged]
    selects = any(step.form == "select" for step in every_step(steps))
    looks_back = watched or (selects and any(term.form in ("lag", "case") for term in terms))
    history = History(np.ones(size, dtype=bool), {})
    with np.errstate(all="ignore"):
        for _ in range(MOST_PASSES):
            earlier, history = history, _Pass(history, watched).outcome(steps)
            if not looks_back or history.agrees(earlier, watched):
                return history
        return _Pass(history_in_order(steps, watched, size), watched).outcome(steps)


class _Pass:
    def __init__(self, history: History, watched: Sequence[Variable]) -> None:
        self.history, self.size = history, len(history.kept)
        self.state, self.draws = np.zeros(self.size, dtype=np.int8), Draws(self.size)
        self.work, self.repeats = 0.0, 1.0
        """What the loops have done, and how often those around the current step are sure to run."""
        self.values = {
            variable: np.concatenate([variable.start[:1], history.of(variable)[:-1]])
            for variable in watched
            if variable.carried
        }

    def outcome(self, steps: Sequence[Transformation]) -> History:
        self._run(steps, np.arange(self.size))
        return History(self.state != DROPPED, self.values)

    def _run(self, steps: Sequence[Transformation], rows: Ints) -> None:
        for step in steps:
            if not len(rows):
                return
            if step.form == "assign":
                self._assign(step, rows)
                continue
            if step.form == "branch":
                left = rows
                for condition, body in zip(step.terms, step.bodies, strict=True):
                    truth = self._value(condition, left)
                    self._run(body, left[truth == 1])
                    left = left[(truth != 1) & ~np.isnan(truth)]
            elif step.form == "loop":
                self._loop(step, rows)
            elif step.form == "select":
                self.state[rows[self._value(step.terms[0], rows) != 1]] = DROPPED
            else:
                self.state[rows[self._value(step.terms[0], rows) == 1]] = LEFT_LOOP
            rows = rows[self.state[rows] == RUNNING]

    def _assign(self, step: Transformation, rows: Ints) -> None:
        value, *index = (self._value(term, rows) for term in step.terms)
        if not index:
            self._store(step.targets[0], rows, value)
            return
        for variable, chosen in _elements(step.targets, index[0]):
            self._store(variable, rows[chosen], value[chosen])

    def _store(self, variable: Variable, rows: Ints, values: Array) -> None:
        if variable not in self.values:
            self.values[variable] = variable.start.copy()
        self.values[variable][rows] = variable.fitted(values)

    def _loop(self, step: Transformation, rows: Ints) -> None:
        index, last, stride = (self._value(term, rows) for term in step.terms[:3])
        entered, outer = rows, self.repeats
        if _runs_to_its_end(step):
            rounds = np.where((stride != 0) & ((last - index) * stride >= 0), (last - index) // stride + 1, 0)
            if rounds.max() > MOST_ROUNDS:
                raise endless()
            _require_little(outer * (rounds.sum() + ROUND * rounds.max()))
            self.repeats *= max(rounds.min(), 1)
        for variable in step.targets:
            self._store(variable, rows, index)
        for _ in range(MOST_ROUNDS):
            going = (stride != 0) & ((last - index) * stride >= 0) & (self.state[rows] == RUNNING)
            rows, index, last, stride = (array[going] for array in (rows, index, last, stride))
            if not len(rows):
                self.state[entered[self.state[entered] == LEFT_LOOP]] = RUNNING
                self.repeats = outer
                return
            self.work += len(rows) + ROUND
            _require_little(self.work)
            for variable in step.targets:
                self._store(variable, rows, index)
            holds = self._value(step.terms[3], rows) == 1
            self.state[rows[~holds]] = LEFT_LOOP
            self._run(step.bodies[0], rows[holds])
            index = index + stride
        raise endless()

    def _read(self, term: Term, variable: Variable, rows: Ints) -> Array:
        values = self.values.get(variable, variable.start)[rows]
        return values if term.coded else variable.valid(values)

    def _value(self, term: Term, rows: Ints) -> Array:
        if term.form == "constant":
            return np.broadcast_to(np.array(term.value, object if term.is_string else float), len(rows))
        if term.form == "read":
            return self._read(term, term.variables[0], rows)
        if term.form == "apply":
            return applied(term, [self._value(operand, rows) for operand in term.operands])
        if term.form == "lag":
            return term.variables[0].valid(self.history.lagged(term.variables[0], term.value, rows))
        if term.form == "case":
            return self.history.before[rows] + 1.0
        if term.form == "random":
            return self.draws(term, rows)
        values = np.full(len(rows), term.variables[0].blank, object if term.is_string else float)
        for variable, chosen in _elements(term.variables, self._value(term.operands[0], rows)):
            values[chosen] = self._read(term, variable, rows[chosen])
        return values


def _runs_to_its_end(loop: Transformation) -> bool:
    """Whether nothing but its index ends a loop."""
    leaves = any(step.form in ("break", "select") for step in every_step(loop.bodies[0]))
    return not leaves and loop.terms[3].form == "constant" and loop.terms[3].value == 1


def _require_little(work: float) -> None:
    if work > MOST_WORK:
        cause = f"these loops would take over {MOST_WORK:,.0f} steps"
        raise ShareError(cause, "Check their limits, or run them on fewer cases.")


def _elements(vector: Sequence[Variable], index: Floats) -> list[tuple[Variable, Bools]]:
    """Each element that some rows ask for, and those rows. An index out of range asks for none."""
    index = np.floor(index)
    asked = np.unique(index[(index >= 1) & (index <= len(vector))])
    return [(vector[int(number) - 1], index == number) for number in asked]
