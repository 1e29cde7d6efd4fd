"""Functions of estimates, with exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import erfc
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.postestimation.names import Names, joint_of
from sharestat.engine.result.result import Result
from sharestat.engine.terms.parsing import parsed

_GRAMMAR = Path(__file__).with_name("formulas.lark")
_REMEDY = "Combine estimates and numbers with + - * / ^, as in 2.educ - 3.educ or _b[age]/_b[_cons]."
_DEEPEST = 200
FUNCTIONS: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "exp": lambda x: (np.exp(x), np.exp(x)),
    "ln": lambda x: (np.log(x), 1 / x),
    "log": lambda x: (np.log(x), 1 / x),
    "log10": lambda x: (np.log10(x), 1 / (x * np.log(10))),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x)),
    "abs": lambda x: (abs(x), x / abs(x)),
    "logit": lambda x: (np.log(x / (1 - x)), 1 / (x * (1 - x))),
    "invlogit": lambda x: (1 / (1 + np.exp(-x)), 0.25 / np.cosh(x / 2) ** 2),
    "normal": lambda x: (erfc(-x / np.sqrt(2)) / 2, np.exp(-x * x / 2) / np.sqrt(2 * np.pi)),
}
"""Each function's value and derivative."""


@dataclass(frozen=True)
class Formula:
    """A ``number``, an ``estimate`` by its full name, a ``function``, or a ``chain`` of operators."""

    form: str
    value: Any
    operands: tuple[Formula, ...] = ()

    def __sub__(self, other: Formula) -> Formula:
        return Formula("chain", ("-",), (self, other))

    def estimates(self) -> Iterator[str]:
        if self.form == "estimate":
            yield self.value
        for operand in self.operands:
            yield from operand.estimates()

    @property
    def degree(self) -> int:
        """0 for a constant, 1 if it is linear in the estimates, and otherwise 2."""
        degrees = [operand.degree for operand in self.operands] or [int(self.form == "estimate")]
        if self.form == "function":
            return 2 * any(degrees)
        total = degrees[0]
        for operator, own in zip(self.value if self.operands else (), degrees[1:], strict=True):
            others = {"*": total + own, "/": total + 2 * own, "^": 2 * (total + own)}
            total = min(others.get(operator, max(total, own)), 2)
        return total


ZERO = Formula("number", 0.0)


def parse_equalities(text: str) -> Any:
    """The tree of ``a``, or of ``a = b = c``, which needs no estimates."""
    return parsed(_GRAMMAR, "equalities", text, "the expression", _REMEDY)


def sides_of(text: str, names: Names, scalars: Mapping[str, float] | None) -> list[Formula]:
    """The expressions between the equals signs of ``text``."""
    return [_build(node, names, scalars or {}, 0) for node in parse_equalities(text).children]


def estimate_at(names: Names, position: int | None) -> Formula:
    return ZERO if position is None else Formula("estimate", names.names[position])


def evaluated(formulas: list[Formula], result: Result) -> tuple[Floats, Floats]:
    """The values of some formulas, and their derivatives by the estimates, a row each."""
    joint = joint_of(result)
    positions = {name: position for position, name in enumerate(joint.names)}

    def walk(node: Formula) -> tuple[Any, Floats]:
        if not node.operands:
            slope = np.zeros(len(positions))
            if node.form == "number":
                return np.float64(node.value), slope
            if node.value not in positions:
                raise ShareError(f"some imputations have no estimate {node.value}", "Merge its rare levels.")
            slope[positions[node.value]] = 1
            return joint.estimate[positions[node.value]], slope
        value, slope = walk(node.operands[0])
        if node.form == "function":
            value, rate = FUNCTIONS[node.value](value)
            return value, _scaled(slope, rate)
        for operator, operand in zip(node.value, node.operands[1:], strict=True):
            other, other_slope = walk(operand)
            value, by_left, by_right = _operated(operator, value, other)
            slope = _scaled(slope, by_left) + _scaled(other_slope, by_right)
        return value, slope

    with np.errstate(all="ignore"):
        pairs = [walk(formula) for formula in formulas]
    values, slopes = np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])
    defined = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
    return np.where(defined, values, np.nan), np.where(np.isfinite(slopes), slopes, 0.0)


def _scaled(slope: Floats, rate: Any) -> Floats:
    return np.where(slope != 0, slope * rate, 0.0)


def _operated(operator: str, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """``a operator b``, and its derivatives by a and by b."""
    if operator in "+-":
        sign = 1 if operator == "+" else -1
        return a + sign * b, 1, sign
    if operator == "*":
        return a * b, b, a
    if operator == "/":
        return a / b, 1 / b, -a / b**2
    return a**b, b * a ** (b - 1), a**b * np.log(a)


def _build(node: Any, names: Names, scalars: Mapping[str, float], depth: int) -> Formula:
    if depth > _DEEPEST:
        raise ShareError(f"the expression is nested more than {_DEEPEST} deep", "Simplify it.")
    head, *rest = node.children
    if node.data == "number":
        return Formula("number", float(head))
    if node.data == "name":
        if head in scalars and head not in names.names:
            return Formula("number", scalars[head])
        return estimate_at(names, names.position(str(head)))
    operands = tuple(
        _build(child, names, scalars, depth + 1) for child in node.children if hasattr(child, "data")
    )
    if node.data == "signed":
        return Formula("chain", (str(head),), (ZERO, *operands))
    if node.data != "function":
        return Formula("chain", tuple(map(str, rest[::2])), operands)
    if head not in FUNCTIONS:
        raise unknown("function of estimates", str(head), FUNCTIONS)
    return Formula("function", str(head), operands)


def parenthesised(text: str) -> list[str]:
    """The parts of ``(a) (b)``; any other text is one part."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(text):
        if not depth and character != "(" and not character.isspace():
            return [text.strip()]
        depth += (character == "(") - (character == ")")
        if character == "(" and depth == 1:
            start = position + 1
        elif character == ")" and not depth:
            parts.append(text[start:position].strip())
    return [text.strip()] if depth or not parts else parts
