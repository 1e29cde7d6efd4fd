"""``replace`` where a row reads the new values of earlier rows, as in ``replace x = x[_n-1] + 1``.

Whatever does not depend on those values is computed once, for all rows. The rest takes the fastest of three
ways that give the same answer: following chains of copies, waves of rows whose sources are ready, or row
by row.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from math import isfinite, nan
from struct import pack, unpack
from typing import Any

import numpy as np

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.arrays import Array, Ints
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.storage import LARGEST_FLOAT, stored_as
from sharestat.engine.data.values import blank
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.gone_codes import number_in
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value, per_row, truth

ROWS_PER_WAVE = 30
"""With fewer rows than this in the average wave, a loop over rows is faster."""
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": lambda a, b: a / b if b else nan,
    "==": operator.eq, "!=": operator.ne, "~=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "&": lambda a, b: bool(a and b), "|": lambda a, b: bool(a or b), "!": operator.not_,
    "max": max, "min": min, "missing": lambda *_: 0, "mi": lambda *_: 0,
    "cond": lambda test, yes, no, _missing=None: yes if test else no,
}  # fmt: skip
"""Shortcuts for operands that are all numbers, none of them missing."""


def is_own_subscript(session: Session, name: str, node: Expression) -> bool:
    return (
        node.form == "subscript"
        and len(node.operands) == 1
        and name.startswith(node.value)
        and variable_name(node.text[: len(node.value)], session.data) == name
    )


def looks_at_itself(session: Session, name: str, expression: Expression | None) -> bool:
    """Whether an expression subscripts the variable ``name``."""
    return expression is not None and any(is_own_subscript(session, name, node) for node in expression.walk())


class _Changing(Scope):
    """A scope in which subscripts of one variable read ``cells``: old values, new values, and a blank."""

    def __init__(self, session: Session, groups: Groups, rows: Ints, name: str, single: bool) -> None:
        super().__init__(session, groups, rows)
        self._session, self._rounds = session, single
        self.target, self.candidates, self.total = name, rows, len(session.data)
        column = session.data[name]
        self.cells = np.concatenate([column.values, column.values, blank(1, text=column.is_string)])
        self.fixed: dict[Expression, Array] = {}
        self.sources: dict[Expression, Ints] = {}
        self.wave: Ints | slice = slice(None)
        """The candidates being evaluated."""

    def prepare(self, node: Expression) -> None:
        """Compute the parts of an expression that no change affects, and where its subscripts point."""
        plain = Scope(self._session, self.groups, self.candidates)
        if not looks_at_itself(self._session, self.target, node):
            self.fixed[node] = per_row(plain.value(node), plain.size)
            return
        inside = any(looks_at_itself(self._session, self.target, operand) for operand in node.operands)
        if inside and (node.form == "subscript" or node.value == "sum"):
            cause = f"{self.target} is changing, so its subscripted values cannot be used here"
            raise node.text.error(cause, "Put them in another variable first.")
        if node.form != "subscript":
            for operand in node.operands:
                self.prepare(operand)
            return
        if (earlier := self._earlier_rows(node.operands[0])) is not None:
            self.sources[node] = np.where(earlier >= 0, earlier + self.total, 2 * self.total)
            return
        index = np.trunc(per_row(plain.number(node, plain.value(node.operands[0])), plain.size))
        order, start, size = plain.layout
        valid = (index >= 1) & (index <= size[self.candidates])
        row = order[start[self.candidates] + np.where(valid, index, 1).astype(np.intp) - 1]
        self.sources[node] = np.where(valid, row + self.total * (row < self.candidates), 2 * self.total)

    def _earlier_rows(self, index: Expression) -> Ints | None:
        """For ``_n - k`` on rows in the order of their groups, the row k above each candidate, or -1."""
        if index.form != "chain" or index.value != ("-",) or index.operands[0].text.value != "_n":
            return None
        lag = number_in(index.operands[1])
        if lag is None or not 1 <= lag < self.total or lag % 1:
            return None
        rows = np.maximum(self.candidates - int(lag), -1)
        if self.groups is None:
            return rows
        codes = self.groups.codes
        in_order = (codes[1:] >= codes[:-1]).all()
        return np.where(codes[rows] == codes[self.candidates], rows, -1) if in_order else None

    def value(self, node: Expression) -> Value:
        if node in self.fixed:
            return self.fixed[node][self.wave]
        return self.cells[self.sources[node][self.wave]] if node in self.sources else super().value(node)

    def follow_copies(self, node: Expression) -> None:
        """Each row copies one cell. Doubling the pointers finds where each chain starts."""
        targets, origins = self.total + self.candidates, self.sources[node].copy()
        candidate = np.full(len(self.cells), -1, dtype=np.int32)
        candidate[targets] = np.arange(len(targets))
        chained = np.flatnonzero(candidate[origins] >= 0)
        while len(chained):
            origins[chained] = origins[candidate[origins[chained]]]
            chained = chained[candidate[origins[chained]] >= 0]
        self.cells[targets] = self.cells[origins]

    def depths(self) -> Ints:
        """For each candidate, the length of the longest chain of changes that leads to it."""
        depth = [0] * len(self.cells)
        cells = (self.total + self.candidates).tolist()
        for cell, *sources in zip(cells, *(source.tolist() for source in self.sources.values()), strict=True):
            depth[cell] = 1 + (depth[sources[0]] if len(sources) == 1 else max([depth[s] for s in sources]))
        return np.array(depth)[self.total + self.candidates]

    def in_waves(self, expression: Expression, condition: Expression | None, depths: Ints) -> None:
        for wave in np.split(np.argsort(depths, kind="stable"), np.cumsum(np.bincount(depths))[1:-1]):
            self.wave, self.rows, self.size = wave, self.candidates[wave], len(wave)
            holds = truth(self.number(condition, self.value(condition))) if condition else slice(None)
            values = self.value(expression)[holds]
            self.cells[self.total + self.rows[holds]] = stored_as(values, "float") if self._rounds else values

    def row_by_row(self, expression: Expression, condition: Expression | None) -> None:
        cells = self.cells.tolist()
        compute = self._compiled(expression, cells)
        holds = self._compiled(condition, cells) if condition else None
        for i, cell in enumerate((self.total + self.candidates).tolist()):
            if holds is None or holds(i) != 0:
                cells[cell] = _as_float(compute(i)) if self._rounds else compute(i)
        self.cells = np.array(cells, dtype=self.cells.dtype)

    def _compiled(self, node: Expression, cells: list[Any]) -> Callable[[int], Any]:
        """A function from a candidate's number to the node's value there."""
        if node in self.fixed:
            return self.fixed[node].tolist().__getitem__
        if node in self.sources:
            sources = self.sources[node].tolist()
            return lambda i: cells[sources[i]]
        parts = [self._compiled(operand, cells) for operand in node.operands]
        if node.form != "chain":
            return self._applied(node, _ON_NUMBERS.get(node.value) if node.value not in "+-" else None, parts)
        result = parts[0]
        for symbol, right in zip(node.value, parts[1:], strict=True):
            result = self._applied(replace(node, value=(symbol,)), _ON_NUMBERS.get(symbol), [result, right])
        return result

    def _applied(
        self, node: Expression, shortcut: Callable[..., Any] | None, parts: list[Callable[[int], Any]]
    ) -> Callable[[int], Any]:
        scope, known = Scope(self._session, rows=np.arange(1)), {}

        def apply(i: int) -> Any:
            values = [part(i) for part in parts]
            for value in values:
                if value != value or value.__class__ is str:
                    break
            else:
                if shortcut:
                    return result if isfinite(result := float(shortcut(*values))) else nan
            key = tuple([value if value == value else pack("d", value) for value in values])
            if key not in known:
                operands = tuple(Expression("constant", node.text, value) for value in values)
                known[key] = per_row(scope.value(replace(node, operands=operands)), 1).tolist()[0]
            return known[key]

        return apply


def _as_float(number: float) -> float:
    return unpack("f", pack("f", number))[0] if abs(number) <= LARGEST_FLOAT else number


def replace_in_order(
    session: Session, cmd: Command, name: str, expression: Expression, groups: Groups, *, single: bool = False
) -> tuple[Ints, Array]:
    """The rows that may change, and their values after each in turn has taken the expression's value.

    With ``single``, each is rounded to a float before later rows read it.
    """
    condition = cmd.condition if looks_at_itself(session, name, cmd.condition) else None
    if condition:
        Scope(session, groups, np.arange(0)).mask(condition)  # refuses a condition that is text
        if any(node.form == "call" and node.value == "sum" for node in expression.walk()):
            cause = f"sum() cannot run over rows chosen by the changing values of {name}"
            raise expression.text.error(cause, "Put the condition in another variable first.")
    rows = np.flatnonzero(session.rows(replace(cmd, condition=None) if condition else cmd, groups))
    if not len(rows):
        return rows, session.data[name].values[:0]
    scope = _Changing(session, groups, rows, name, single)
    for node in filter(None, (condition, expression)):
        scope.prepare(node)
    if condition is None and expression in scope.sources:
        scope.follow_copies(expression)
    elif (depths := scope.depths()).max() * ROWS_PER_WAVE <= len(rows):
        scope.in_waves(expression, condition, depths)
    else:
        scope.row_by_row(expression, condition)
    return rows, scope.cells[scope.total + rows]
