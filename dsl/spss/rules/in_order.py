"""A real recurrence, case by case. Only the steps that it depends on run here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.spss.rules.formats import clipped
from sharestat.dsl.spss.rules.history import (
    DROPPED,
    LEFT_LOOP,
    MOST_ROUNDS,
    RUNNING,
    Draws,
    History,
    applied,
    endless,
)
from sharestat.dsl.spss.rules.steps import Term, Transformation, Variable, every_term

Reader = Callable[[int], Any]
"""A term's value in a row."""
Action = Callable[[int], int | None]
"""A step in a row. It gives the case's state, where None also means running."""


def history_in_order(steps: Sequence[Transformation], watched: Sequence[Variable], size: int) -> History:
    needed = set(watched)
    while more := {v for term in every_term(_pruned(steps, needed)) for v in term.variables} - needed:
        needed |= more
    cases = _Cases(size)
    action = cases.block(_pruned(steps, needed))
    carried = [cases.column(variable) for variable in watched if variable.carried]
    for row in range(size):
        for values in carried if row else ():
            values[row] = values[row - 1]
        if action(row) != DROPPED:
            cases.kept.append(row)
    kept = np.zeros(size, dtype=bool)
    kept[cases.kept] = True
    return History(kept, {v: np.array(cases.column(v), dtype=v.start.dtype) for v in watched})


def _pruned(steps: Sequence[Transformation], needed: set[Variable]) -> list[Transformation]:
    """The steps that write a needed variable, or decide which cases go on."""
    inner = (replace(step, bodies=[_pruned(body, needed) for body in step.bodies]) for step in steps)
    return [s for s in inner if s.form in ("select", "break") or any(s.bodies) or needed & set(s.targets)]


class _Cases:
    """Turns steps and terms into functions of a row's number."""

    def __init__(self, size: int) -> None:
        self.kept: list[int] = []
        self._columns: dict[Variable, list[Any]] = {}
        self._draws = Draws(size)

    def column(self, variable: Variable) -> list[Any]:
        if variable not in self._columns:
            self._columns[variable] = variable.start.tolist()
        return self._columns[variable]

    def block(self, steps: Sequence[Transformation]) -> Action:
        actions = [self._action(step) for step in steps]

        def run(row: int) -> int:
            for action in actions:
                if state := action(row):
                    return state
            return RUNNING

        return run

    def _action(self, step: Transformation) -> Action:
        terms, bodies = [self._reader(term) for term in step.terms], list(map(self.block, step.bodies))
        stores = [self._store(variable) for variable in step.targets]

        def element(row: int) -> None:
            value, index = terms[0](row), terms[1](row)
            if 1 <= index < len(stores) + 1:
                stores[int(index) - 1](row, value)

        def branch(row: int) -> int | None:
            for condition, body in zip(terms, bodies, strict=True):
                if (truth := condition(row)) == 1 or truth != truth:
                    return body(row) if truth == 1 else None
            return None

        actions: dict[str, Action] = {
            "assign": element if len(terms) > 1 else lambda row: stores[0](row, terms[0](row)),
            "branch": branch,
            "loop": lambda row: _loop(row, terms, stores, bodies[0]),
            "select": lambda row: RUNNING if terms[0](row) == 1 else DROPPED,
            "break": lambda row: LEFT_LOOP if terms[0](row) == 1 else RUNNING,
        }
        return actions[step.form]

    def _store(self, variable: Variable) -> Callable[[int, Any], None]:
        values = self.column(variable)
        if variable.is_string:
            return lambda row, text: values.__setitem__(row, clipped(text, variable.width))
        return values.__setitem__

    def _read(self, term: Term, variable: Variable) -> Reader:
        values = self.column(variable)
        if term.coded or variable.is_string or not variable.missing:
            return values.__getitem__
        return lambda row: np.nan if any(a <= values[row] <= b for a, b in variable.missing) else values[row]

    def _reader(self, term: Term) -> Reader:
        reads, kept = [self._read(term, variable) for variable in term.variables], self.kept
        operands = [self._reader(operand) for operand in term.operands]
        blank = "" if term.is_string else np.nan
        if term.form == "apply":
            return _application(term, operands)
        if term.form == "read":
            return reads[0]

        def element(row: int) -> Any:
            index = operands[0](row)
            return reads[int(index) - 1](row) if 1 <= index < len(reads) + 1 else blank

        readers: dict[str, Reader] = {
            "constant": lambda _row: term.value,
            "lag": lambda _row: reads[0](kept[-term.value]) if len(kept) >= term.value else blank,
            "case": lambda _row: len(kept) + 1.0,
            "random": lambda row: self._draws(term, np.array([row])).item(),
            "element": element,
        }
        return readers[term.form]


def _application(term: Term, operands: list[Reader]) -> Reader:
    if not (function := term.value.on_one):
        kinds = [
            (read, object if o.is_string else float) for read, o in zip(operands, term.operands, strict=True)
        ]
        return lambda row: applied(term, [np.array([read(row)], kind) for read, kind in kinds]).item()
    if len(operands) == 2:
        left, right = operands
        return lambda row: function(left(row), right(row))
    return lambda row: function(*[read(row) for read in operands])


def _loop(row: int, terms: list[Reader], stores: list[Callable[[int, Any], None]], body: Action) -> int:
    index, last, stride = (term(row) for term in terms[:3])
    for store in stores:
        store(row, index)
    for _ in range(MOST_ROUNDS):
        if not (stride and (last - index) * stride >= 0):
            return RUNNING
        for store in stores:
            store(row, index)
        if state := body(row) if terms[3](row) == 1 else LEFT_LOOP:
            return DROPPED if state == DROPPED else RUNNING
        index += stride
    raise endless()
