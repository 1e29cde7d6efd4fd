"""Evaluating matrix expressions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.expressions.environment import Environment, lookup
from sharestat.engine.expressions.functions import call
from sharestat.engine.expressions.matrices import Matrix, combined, element, position
from sharestat.engine.expressions.signatures import Evaluator
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value, is_text
from sharestat.engine.syntax.source import Text


def named_matrix(environment: Environment, name: Text) -> Matrix:
    """A defined matrix, or a stored one such as ``e(b)``."""
    if name.value[1:2] == "(" and name.value.endswith(")"):
        if (found := lookup(environment, name.value[0], name.value[2:-1].strip())) is None:
            raise name.error(
                f"unknown matrix {name}", "`return list` and `ereturn list` show what is stored."
            )
        return Matrix.of(found)
    if name.value not in environment.matrices:
        raise name.locate(unknown("matrix", name.value, environment.matrices, kind="unknown name"))
    return environment.matrices[name.value]


def matrix_value(scope: Evaluator, node: Expression) -> Matrix | float | str:
    environment = scope.environment
    match node.form:
        case "name" if node.value in environment.matrices or not _is_number(scope, node.value):
            return named_matrix(environment, node.text)
        case "stored" if isinstance(
            found := lookup(environment, node.value[0], node.value[2:-1].strip()), Matrix
        ):
            return found
        case "transpose":
            return Matrix.of(matrix_value(scope, node.operands[0])).transposed()
        case "range":
            raise node.text.error(
                "a range is only for a matrix's subscripts", "Write, for example, M[1..2, 1]."
            )
        case "subscript" if len(node.operands) == 2:
            matrix = named_matrix(environment, node.text.find(node.value))
            rows, columns = node.operands
            return matrix.part(_slice(scope, rows, matrix.rows), _slice(scope, columns, matrix.columns))
        case "unary" if node.value in "+-":
            return _operated(scope, node, "*", float(node.value + "1"), matrix_value(scope, node.operands[0]))
        case "call":
            value = call(scope, node)
            return value if isinstance(value, Matrix) else scope.first(value)
        case "chain":
            return _chain(scope, node)
    return scope.first(scope.value(node))


def matrix_element(scope: Evaluator, node: Expression) -> Value:
    """``M[row, column]`` in an ordinary expression."""
    matrix = named_matrix(scope.environment, node.text.find(node.value))
    indexes = [scope.value(operand) for operand in node.operands]
    if len(indexes) != 2 or any(is_text(index) and np.ndim(index) for index in indexes):
        raise node.text.error("a matrix takes two subscripts, numbers or names", f"Write {node.value}[1,1].")
    return element(matrix, *indexes)


def _is_number(scope: Evaluator, name: str) -> bool:
    return name in scope.environment.scalars or name in scope.data or name in ("_N", "_n", "_pi", "_rc")


def _chain(scope: Evaluator, node: Expression) -> Matrix | float | str:
    values = [matrix_value(scope, operand) for operand in node.operands]
    result = values[0]
    for symbol, right in zip(node.value, values[1:], strict=True):
        result = _operated(scope, node, symbol, result, right)
    if isinstance(result, Matrix) and node.value[0] in ",\\":  # plain numbers take the usual names
        usual = Matrix.of(result.values)
        plain = not any(isinstance(value, Matrix) for value in values)
        rows = usual.rows if plain or set(result.rows) == {"r1"} else result.rows
        return Matrix(result.values, rows, usual.columns if plain else result.columns)
    return result


def _operated(
    scope: Evaluator, node: Expression, symbol: str, left: Value, right: Value
) -> Matrix | float | str:
    if symbol not in ",\\#+-*/" or not (symbol in ",\\#" or Matrix in (type(left), type(right))):
        left, right = (
            v.values[0, 0] if isinstance(v, Matrix) and v.values.size == 1 else v for v in (left, right)
        )
        if Matrix in (type(left), type(right)):
            raise node.text.error(
                f"type mismatch: {symbol} does not apply to matrices",
                "Take one element.",
                kind="type mismatch",
            )
        return scope.first(scope.binary(node, symbol, left, right))
    try:
        with np.errstate(all="ignore"):
            return combined(symbol, Matrix.of(left), Matrix.of(right))
    except ShareError as error:
        raise node.text.locate(error) from None


def _slice(scope: Evaluator, node: Expression, names: Sequence[str]) -> slice:
    ends = [scope.first(scope.value(end)) for end in (node.operands if node.form == "range" else [node])]
    if isinstance(ends[0], str) and ends[0].endswith(":"):  # a whole equation
        ends = [i + 1.0 for i, name in enumerate(names) if name.startswith(str(ends[0]))] or ends
    first, last = position(names, ends[0]), position(names, ends[-1])
    last = len(names) if node.form == "range" and len(node.operands) == 1 else last
    if not 1 <= first <= last <= len(names):
        raise node.text.error(f"{node.text} is outside the matrix", f"Keep within 1 to {len(names)}.").coded(
            503
        )
    return slice(int(first) - 1, int(last))
