"""Evaluating an expression on all rows at once, by Stata's rules for missing values."""

from __future__ import annotations

import operator
import re
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Ints
from sharestat.engine.base.errors import ShareError, counted, nearest
from sharestat.engine.data.codes import stable_order
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import LARGEST, ranked
from sharestat.engine.expressions.algebra import matrix_element, matrix_value
from sharestat.engine.expressions.environment import Environment, lookup
from sharestat.engine.expressions.functions import FUNCTIONS, call
from sharestat.engine.expressions.gone_codes import comparison_notes
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.expressions.simple_conditions import simple_mask
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value, each_distinct, is_text, per_row, truth
from sharestat.engine.expressions.variables import variable_name

ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
LOGIC = {"&": np.logical_and, "|": np.logical_or}
RELATIONS = {
    "==": operator.eq, "!=": operator.ne, "~=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
LONGEST_STRING = 2_000_000
_MANY_ROWS = 500


class Scope:
    """Where an expression is evaluated: on ``rows`` of the data, or all, and within any by-groups.

    ``_n``, ``_N``, subscripts and running sums count within the groups, which need not be contiguous.
    """

    def __init__(
        self,
        environment: Environment,
        groups: Groups | None = None,
        rows: Ints | None = None,
        data: Dataset | None = None,
    ) -> None:
        self.environment, self.rows = environment, rows
        self.data = environment.data if data is None else data
        self.groups = groups if groups is not None and groups.names else None
        self.size = len(self.data) if rows is None else len(rows)
        self.single = False
        """Whether only one value is wanted, even if there are no rows."""
        self._by_levels = self.size > _MANY_ROWS
        self._swept: list[tuple[Expression, Bools]] = []

    def column(self, expression: Expression) -> Any:
        """One value per row. A note counts the missing values that a comparison took for large numbers."""
        self._swept = []
        values = per_row(self.value(expression), self.size)
        for note in comparison_notes(self.data, expression):
            self.environment.note(note)
        for node, rows in self._swept:
            if count := int((rows if is_text(values) else rows & truth(values) & ~np.isnan(values)).sum()):
                self.environment.note(
                    f"`{node.text}` is true for {counted(count, 'missing value')}, as missing is greater "
                    "than any number. Add `& !missing(...)` to leave those rows out."
                )
        return values

    def mask(self, expression: Expression) -> Bools:
        """Where a condition holds."""
        if self.rows is None and (rows := simple_mask(self.data, expression)) is not None:
            for note in comparison_notes(self.data, expression):
                self.environment.note(note)
            return rows
        return truth(self.number(expression, self.column(expression)))

    def value(self, node: Expression) -> Value:
        """The value of a node: a scalar if it is the same for all rows."""
        if self._by_levels and node.operands and (name := self._only_text_variable(node)):
            return self._by_level(node, name)
        value = self._computed(node)
        if not isinstance(value, Matrix):
            return value
        if value.values.size != 1:
            cause = f"type mismatch: {node.text} is a {value.size} matrix, and a number is needed"
            raise node.text.error(cause, "Take one element, as in M[1,1].", kind="type mismatch")
        return value.values[0, 0]

    def matrix(self, node: Expression) -> Matrix | float | str:
        """The value of a node among matrices, whose names come before those of variables."""
        return matrix_value(self, node)

    def first(self, value: Value) -> float | str:
        """A value in the first row."""
        if np.ndim(value):
            value = value[0] if len(value) else "" if is_text(value) else np.nan
        return value if isinstance(value, str) else float(value)

    def _only_text_variable(self, node: Expression) -> str | None:
        """The string variable that a node is a function of, if nothing else in it varies."""
        names = set()
        for part in node.walk():
            if part.form == "name":
                names.add(part.value)
            elif part.form == "call" and FUNCTIONS[part.value].mode == "arrays":
                continue
            elif part.form not in ("constant", "chain", "unary"):
                return None
        name = names.pop() if len(names) == 1 else ""
        return name if name in self.data and self.data[name].is_string else None

    def _by_level(self, node: Expression, name: str) -> Value:
        codes, levels = self.data[name].factor
        codes = self.at_rows(codes)
        distinct = Scope(self.environment, data=Dataset.of({name: self.data[name].with_values(levels)}))
        distinct._by_levels = False
        values = per_row(distinct.value(node), len(levels))
        self._swept += [(part, rows[codes]) for part, rows in distinct._swept]
        return values[codes]

    def _computed(self, node: Expression) -> Value:
        match node.form:
            case "constant":
                return node.value
            case "name":
                return self._name(node)
            case "stored":
                return self._stored(node)
            case "coefficient":
                return self._coefficient(node)
            case "call":
                return call(self, node)
            case "subscript":
                return self._subscript(node)
            case "transpose" | "range":
                return self.matrix(node)
            case "unary":
                operand = self.number(node.operands[0], self.value(node.operands[0]))
                return (
                    ~truth(operand) * 1.0
                    if node.value in "!~"
                    else self.binary(node, node.value, 0.0, operand)
                )
        result = self.value(node.operands[0])
        for symbol, right in zip(node.value, node.operands[1:], strict=True):
            result = self.binary(node, symbol, result, self.value(right))
        return result

    def number(self, node: Expression, value: Value) -> Value:
        """A node's value, which must not be text."""
        if is_text(value):
            remedy = 'Compare text with a quoted value, as in x == "yes", or convert it with real().'
            raise node.text.error(
                f"type mismatch: {node.text} is text, and a number is needed", remedy, kind="type mismatch"
            )
        return value

    def at_rows(self, values: Any) -> Any:
        """A whole column cut down to the rows being evaluated."""
        return values if self.rows is None else values[self.rows]

    @cached_property
    def layout(self) -> tuple[Ints, Ints, Ints]:
        """All rows in group order; and for each row, its group's start in that order and its size."""
        n = len(self.data)
        if self.groups is None:
            return np.arange(n), np.zeros(n, dtype=np.intp), np.full(n, n)
        codes, counts = self.groups.codes, self.groups.counts
        return stable_order(codes, len(counts)), (np.cumsum(counts) - counts)[codes], counts[codes]

    @cached_property
    def position(self) -> Ints:
        """Each row's place in its group, from 0."""
        order, start, _ = self.layout
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return rank - start

    def _name(self, node: Expression) -> Value:
        name = node.value
        if name == "_n":
            return 1.0 if self.single else self.at_rows(self.position) + 1.0
        if name == "_N":
            return float(len(self.data)) if self.groups is None else self.at_rows(self.layout[2]) * 1.0
        if name not in self.data:
            constants = {"_pi": np.pi, "_cons": 1.0, "_rc": float(self.environment.return_code)}
            for known in (constants, self.environment.scalars, self.environment.matrices):
                if name in known:
                    return known[name]
        return self.at_rows(self.data[variable_name(node.text, self.data)].values)

    def _stored(self, node: Expression) -> Value:
        """``r(name)`` and the like; missing, with a note, if nothing of that name is stored."""
        kind, name = node.value[0], node.value[2:-1].strip()
        if (kind, name) == ("e", "sample"):
            return self.at_rows(self.environment.estimation_sample())
        if (value := lookup(self.environment, kind, name)) is None:
            self.environment.note(f"{node.value} is not stored, and so is missing.", always=True)
        return np.nan if value is None else value

    def _coefficient(self, node: Expression) -> float:
        name, se = coefficient_name(node)
        try:
            return self.environment.coefficient(name, se=se)
        except ShareError as error:
            raise node.text.locate(error) from None

    def _subscript(self, node: Expression) -> Value:
        if len(node.operands) > 1 or "(" in node.value:
            return matrix_element(self, node)
        column = self.data[variable_name(node.text.find(node.value), self.data)]
        if self.single:
            row = self.first(self.number(node.operands[0], self.value(node.operands[0])))
            inside = 1 <= float(row) < len(self.data) + 1
            return column.values[int(row) - 1] if inside else "" if column.is_string else np.nan
        index = np.trunc(per_row(self.number(node.operands[0], self.value(node.operands[0])), self.size))
        order, start, size = self.layout
        values = per_row("" if column.is_string else np.nan, self.size)
        valid = (index >= 1) & (index <= self.at_rows(size))
        values[valid] = column.values[order[self.at_rows(start)[valid] + index[valid].astype(np.intp) - 1]]
        return values

    def _refuse_label_for_code(self, node: Expression, label: Value) -> None:
        """Explain ``sex == "Female"``, where sex holds numbers that have value labels."""
        for operand in node.operands if isinstance(label, str) else ():
            meta = (
                self.data[operand.value].meta
                if operand.form == "name" and operand.value in self.data
                else None
            )
            if meta and meta.value_labels:
                codes = {text: level_text(code) for code, text in meta.value_labels.items()}
                name, text = operand.value, nearest(label, codes) or next(iter(codes))
                remedy = (
                    f'Compare with the code: {name} == {codes[text]} means "{text}". '
                    f'Or write {name} == "{text}":{meta.label_name or name}.'
                )
                cause = f"type mismatch: {name} holds numbers, and its words are only their labels"
                raise node.text.error(cause, remedy, kind="type mismatch")

    def binary(self, node: Expression, symbol: str, left: Value, right: Value) -> Value:
        if is_text(left) or is_text(right):
            if symbol in RELATIONS and is_text(left) != is_text(right):
                self._refuse_label_for_code(node, left if is_text(left) else right)
            return _on_text(node, symbol, left, right)
        if symbol in LOGIC:
            return LOGIC[symbol](truth(left), truth(right)) * 1.0
        if symbol in ARITHMETIC:
            with np.errstate(all="ignore"):
                result = ARITHMETIC[symbol](left, right)
                result = result + 0 * left + 0 * right if symbol == "^" else result
                return np.where(np.abs(result) < LARGEST, result, np.nan)[()]
        if symbol[0] != ">" and not np.ndim(right) and right == right:  # NaN compares as a large number does
            return np.asarray(RELATIONS[symbol](left, right), dtype=float)[()]
        absent = np.isnan(left), np.isnan(right)
        if absent[0].any() and absent[1].any():
            left, right = ranked(left), ranked(right)
        holds = RELATIONS[symbol](left, right)
        if symbol[0] in "<>":
            large, small = absent if symbol[0] == ">" else absent[::-1]
            if large.any() and (swept := large & ~small).any():
                holds = holds | swept
                if np.ndim(large):
                    self._swept.append((node, swept))
        return np.asarray(holds, dtype=float)[()]


def coefficient_name(node: Expression) -> tuple[str, bool]:
    """The estimate of ``_b[name]`` or ``_se[name]``, with any equation; and whether it is the latter."""
    if match := re.fullmatch(r"(\[.*?\])?\s*_(b|se|coef)\[(.*)\]", node.value):
        return (match[1] or "") + match[3].strip().strip('"'), match[2] == "se"
    return node.value, False


def _on_text(node: Expression, symbol: str, left: Value, right: Value) -> Value:
    def limited(length: float) -> int:
        if length > LONGEST_STRING:
            raise node.text.error(
                f"the text is longer than {LONGEST_STRING:,} characters", "Make less of it."
            )
        return int(length)

    def repeated(text: str, times: float) -> str:
        return text * (limited(len(text) * times // 1) // len(text)) if text and times >= 1 else ""

    if is_text(left) and is_text(right) and symbol in RELATIONS:
        return RELATIONS[symbol](left, right) * 1.0
    if is_text(left) and is_text(right) and symbol == "+":
        if isinstance(joined := left + right, str):
            limited(len(joined))
        return joined
    if symbol == "*" and is_text(left) != is_text(right):
        return each_distinct(repeated, *((left, right) if is_text(left) else (right, left)))
    remedy = 'Quote text, as in x == "1", or convert with real() or string().'
    raise node.text.error(
        f"type mismatch: {symbol} cannot combine these, as text is involved", remedy, kind="type mismatch"
    )


def first_row(environment: Environment) -> Scope:
    """Where single values are evaluated. As in Stata, a variable stands for its first row."""
    scope = Scope(environment, rows=np.arange(min(len(environment.data), 1)))
    scope.single = True
    return scope


def scalar(environment: Environment, expression: Expression) -> float | str:
    """An expression's single value."""
    scope = first_row(environment)
    return scope.first(scope.value(expression))
