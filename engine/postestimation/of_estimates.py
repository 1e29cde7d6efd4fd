"""Expressions in a result's estimates, for lincom, nlcom and test.

They are the script language's expressions, in which an estimate may also stand by its bare name.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.derivatives import differentiated
from sharestat.engine.expressions.environment import Constants, Environment, lookup
from sharestat.engine.expressions.evaluate import coefficient_name, first_row
from sharestat.engine.expressions.functions import FUNCTIONS
from sharestat.engine.expressions.matrices import MATRICES
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation.names import Names, joint_of
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import ScriptError, Text

_PIECE = re.compile(
    r"""(?P<kept>"[^"]*"|[recs]\(\s*\w+\s*\)|(?:\[[^\[\]]+\]\s*)?_(?:b|se|coef)\[(?:\[[^\]]*\])?[^\]]*\]"""
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.#@:])|[^\W\d]\w*(?![\w.#@:]))"
    r"|(?P<equation>\[[^\[\]]*\]\s*)?(?P<name>(?:/:?)?[\w.]*\w(?:[#@:][\w.]+)*)"
)
_NO_TEXT = Text.of("")
ZERO = Expression("constant", _NO_TEXT, 0.0)


def split_sides(text: str) -> list[Text]:
    return [side for part in Text.of(text).split("==") for side in part.split("=")]


def parse_sides(text: str) -> list[Expression]:
    """The trees of ``a``, or of ``a = b = c``, which need no estimates."""
    with _unplaced():
        return [parse_expression(_with_coefficients(side)) for side in split_sides(text)]


def sides_of(text: str, names: Names, scalars: Mapping[str, float] | None) -> list[Expression]:
    """The expressions between the equals signs of ``text``, as trees of constants and estimates."""
    binding = _Binding(names, Constants(dict(scalars or {})), dict(scalars or {}))
    with _unplaced():
        return [binding.bound(side) for side in parse_sides(text)]


def constants_in(text: str, result: Result, environment: Environment) -> dict[str, float]:
    """The values of the parts of ``text`` that hold no estimate, such as ``r(mean)`` or ``A[1,2]``.

    Given as ``scalars``, they let a combination be computed, and repeated, without the environment.
    """
    binding, sides = _Binding(Names(result), environment), []
    with suppress(ShareError):  # a list of names, or a fault that the combination itself reports
        sides = parse_sides(text)
    for side in sides:
        with _unplaced():
            binding.fold(side)
    return binding.constants


def estimate_at(names: Names, position: int | None) -> Expression:
    return ZERO if position is None else Expression("coefficient", _NO_TEXT, names.names[position])


def difference(left: Expression, right: Expression) -> Expression:
    return Expression("chain", _NO_TEXT, ("-",), (left, right))


def estimates_in(node: Expression) -> list[str]:
    return [part.value for part in node.walk() if part.form == "coefficient"]


def degree(node: Expression) -> int:
    """0 for a constant, 1 if it is linear in the estimates, and otherwise 2."""
    total, *others = [degree(operand) for operand in node.operands] or [int(node.form == "coefficient")]
    if node.form == "call" or (node.form == "unary" and node.value in "!~"):
        return 2 * any([total, *others])
    for symbol, own in zip(node.value if others else (), others, strict=True):
        linear = {"+": max(total, own), "-": max(total, own), "*": total + own, "/": total + 2 * own}
        total = min(linear.get(symbol, 2 * (total + own)), 2)
    return total


def evaluated(expressions: list[Expression], result: Result) -> tuple[Floats, Floats]:
    """The values of some expressions, and their derivatives by the estimates, a row each."""
    joint = joint_of(result)
    positions = {name: position for position, name in enumerate(joint.names)}
    if absent := [name for node in expressions for name in estimates_in(node) if name not in positions]:
        raise ShareError(f"some imputations have no estimate {absent[0]}", "Merge its rare levels.")
    with _unplaced():
        pairs = [differentiated(node, joint.estimate, positions) for node in expressions]
    values, slopes = np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])
    defined = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
    return np.where(defined, values, np.nan), np.where(np.isfinite(slopes), slopes, 0.0)


def parenthesised(text: str) -> list[str]:
    """The parts of ``(a) (b)``; any other text is one part."""
    parts, rest = [], Text.of(text).strip()
    while rest.value.startswith("(") and (part := rest[: rest.closing(0)]).value.endswith(")"):
        parts.append(part.value[1:-1].strip())
        rest = rest[len(part) :].strip()
    balanced = text.count("(") == text.count(")")
    return parts if parts and balanced and not rest else [text.strip()]


@dataclass
class _Binding:
    """Turns each part of a tree that holds no estimate into its value, and gives estimates their names."""

    names: Names
    environment: Environment
    constants: dict[str, float] = field(default_factory=dict)

    def bound(self, node: Expression, *, whole: bool = True) -> Expression:
        if not self._varies(node):
            value = self._value(node)
            return Expression(
                "constant", node.text, first_row(self.environment).number(node, value) if whole else value
            )
        if not node.operands:
            return estimate_at(self.names, self.names.position(coefficient_name(node)[0]))
        special = node.form == "call" and (FUNCTIONS[node.value].mode != "arrays" or node.value in MATRICES)
        if special or node.form == "subscript":
            raise node.text.error(f"{node.text} cannot depend on an estimate", "Use a number there.")
        return replace(node, operands=tuple(self.bound(operand, whole=False) for operand in node.operands))

    def fold(self, node: Expression) -> None:
        """Only compute the constants."""
        if not self._varies(node):
            self._value(node)
            return
        for operand in node.operands:
            self.fold(operand)

    def _varies(self, node: Expression) -> bool:
        if node.form == "name" and node.value in self.names.names:
            return True
        if node.text.value in self.constants:
            return False
        if node.form == "name":
            known = self.environment
            return node.value not in (*known.scalars, *known.matrices, "_pi", "_N")
        if node.form == "coefficient":
            return not coefficient_name(node)[1]
        kinds = FUNCTIONS[node.value].kind if node.form == "call" else lambda _position: "n"
        return any(kinds(i) not in "um" and self._varies(own) for i, own in enumerate(node.operands))

    def _value(self, node: Expression) -> float | str:
        if node.text.value in self.constants:
            return self.constants[node.text.value]
        for part in node.walk():
            if (
                part.form == "stored"
                and lookup(self.environment, part.value[0], part.value[2:-1].strip()) is None
            ):
                remedy = "`return list` and `ereturn list` show what is. In Python, give it in `scalars`."
                raise part.text.error(f"{part.text} is not stored", remedy, kind="unknown name")
        scope = first_row(self.environment)
        value = scope.first(scope.value(node))
        if node.form != "constant" and not isinstance(value, str):
            self.constants[node.text.value] = value
        return value


def _with_coefficients(text: Text) -> Text:
    """The text with ``_b[]`` round each name that is no plain word: 2.educ, c.y@1.sex, [y]Male, /cut1."""
    pieces, position = [], 0
    while match := _PIECE.search(text.value, position):
        start, end = match.span()
        if match[0][0] == "/" and re.search(r"[\w.)\]]\s*$", text.value[:start]):  # a division
            pieces.append(text[position : start + 1])
            position = start + 1
            continue
        found = text[start:end]
        if match["name"]:
            found = found.standing_for(f"{(match['equation'] or '').strip()}_b[{match['name']}]")
        pieces += [text[position:start], found]
        position = end
    return Text.join([*pieces, text[position:]])


@contextmanager
def _unplaced() -> Iterator[None]:
    """The text came as a plain string, so an error names the word at fault, and no line."""
    try:
        yield
    except ScriptError as error:
        subject = error.place.value or "".join(error.place.source.content.split()[-1:])
        raise ShareError(error.cause, error.remedy, subject, kind=error.kind) from None
