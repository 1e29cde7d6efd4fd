"""The operators, subscripts and functions of matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.missing import plain
from sharestat.engine.expressions.matrix import Matrix as Matrix
from sharestat.engine.expressions.signatures import Evaluator, Function, named, of_scalars
from sharestat.engine.expressions.values import Value, each_distinct
from sharestat.engine.result.names import key_of

MOST_CELLS = 25_000_000


def name_position(names: Sequence[str], name: str) -> float:
    """Where a row or column name stands, from 1, or missing."""
    if name in names:
        return names.index(name) + 1.0
    equation, term = key_of(name)
    keys = enumerate(map(key_of, names), 1)
    return next((float(i) for i, key in keys if key[1] == term and equation in ("", key[0])), np.nan)


def position(names: Sequence[str], index: Value) -> Value:
    """A subscript as a number; a name must exist."""
    if not isinstance(index, str):
        return index
    if np.isnan(found := name_position(names, index)):
        raise unknown("row or column", index, names)
    return found


def element(matrix: Matrix, row: Value, column: Value) -> Value:
    """``M[row, column]``, which is missing outside the matrix."""
    row, column = np.trunc(position(matrix.rows, row)), np.trunc(position(matrix.columns, column))
    inside = (row >= 1) & (row <= len(matrix.rows)) & (column >= 1) & (column <= len(matrix.columns))
    rows, columns = (np.where(inside, index - 1, 0).astype(np.intp) for index in (row, column))
    return np.where(inside, matrix.values[rows, columns], np.nan)[()] if matrix.values.size else np.nan


def combined(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    """``+ - * /``, the Kronecker product ``#``, and the joins ``,`` and ``\\``."""
    a, b = left.values, right.values
    if not a.size or not b.size:  # nullmat()
        return left if a.size else right
    if symbol == "\\":
        joined = combined(",", left.transposed(), right.transposed()) if a.shape[1] == b.shape[1] else None
        if joined:
            return joined.transposed()
    elif symbol == "," and len(a) == len(b):
        _limit(len(a), a.shape[1] + b.shape[1])
        return Matrix(np.hstack([a, b]), left.rows, left.columns + right.columns)
    elif symbol in "+-" and a.shape == b.shape:
        return Matrix.of(plain(a + b if symbol == "+" else a - b), right.rows, right.columns)
    elif symbol in "*/" and b.size == 1 and not (symbol == "*" and a.size == 1):
        return Matrix.of(plain(a * b if symbol == "*" else a / b), left.rows, left.columns)
    elif symbol == "*" and a.size == 1:
        return Matrix.of(plain(a * b), right.rows, right.columns)
    elif symbol == "*" and a.shape[1] == len(b):
        _limit(len(a), b.shape[1])
        return Matrix.of(plain(a @ b), left.rows, right.columns)
    elif symbol == "#":
        _limit(len(a) * len(b), a.shape[1] * b.shape[1])
        return Matrix.of(plain(np.kron(a, b)))
    cause = f"{symbol} cannot combine a {left.size} matrix with a {right.size} matrix"
    raise ShareError(cause, "Check their sizes with `matrix list`.", symbol, kind="not conformable")


def _limit(rows: float, columns: float) -> tuple[int, int]:
    if not (rows >= 1 and columns >= 1 and rows * columns <= MOST_CELLS and max(rows, columns) <= 1e6):
        remedy = f"A matrix has 1 to 1,000,000 rows and columns, and at most {MOST_CELLS:,} cells."
        raise ShareError(f"there can be no {rows:g} x {columns:g} matrix", remedy)
    return int(rows), int(columns)


def _square(compute: Callable[[Floats], Any], *, complete: bool = True) -> Function:
    def checked(matrix: Matrix) -> Any:
        if len(matrix.rows) != len(matrix.columns):
            raise ShareError(
                f"the matrix is {matrix.size}, and must be square", "Check it with `matrix list`."
            )
        if complete and np.isnan(matrix.values).any():
            raise ShareError("the matrix has missing values", "Check it with `matrix list`.")
        try:
            values = plain(compute(matrix.values))
        except np.linalg.LinAlgError:
            cause = "the matrix is singular or not positive definite"
            raise ShareError(cause, "invsym() gives a generalised inverse.", kind="singular") from None
        if not values.ndim:
            return float(values)
        return Matrix.of(values, matrix.rows if values.ndim == 2 else (), matrix.columns)

    return Function("m", checked)


def _inverse(values: Floats) -> Floats:
    if np.linalg.cond(values) > 1e16:
        raise np.linalg.LinAlgError
    return np.linalg.inv(values)


def _symmetric_inverse(values: Floats) -> Floats:
    """Sweep on each diagonal in turn; a column that the earlier ones explain gets zeros."""
    if not np.allclose(values, values.T):
        raise ShareError("the matrix is not symmetric", "Use inv().")
    swept, kept = values.copy(), np.ones(len(values), dtype=bool)
    for k in range(len(values)):
        pivot, column = swept[k, k], swept[:, k].copy()
        if pivot <= 1e-13 * abs(values[k, k]):
            kept[k] = False
            continue
        swept -= np.outer(column, column) / pivot
        swept[k], swept[:, k] = column / pivot, column / pivot
        swept[k, k] = -1 / pivot
    return np.where(np.outer(kept, kept), -swept, 0.0)


def _diagonal(vector: Matrix) -> Matrix:
    if 1 not in vector.values.shape:
        raise ShareError(f"diag() needs a vector, not a {vector.size} matrix", "vecdiag() takes a diagonal.")
    names = vector.columns if len(vector.rows) == 1 else vector.rows
    _limit(len(names), len(names))
    return Matrix.of(np.diag(vector.values.ravel()), names, names)


def _elementwise(compute: Callable[[Floats, Floats], Any]) -> Function:
    def checked(a: Matrix, b: Matrix) -> Any:
        if a.size != b.size:
            raise ShareError(f"the matrices are {a.size} and {b.size}", "Give two of one size.")
        values = plain(compute(a.values, b.values))
        return Matrix.of(values, a.rows, a.columns) if values.ndim else float(values)

    return Function("mm", checked)


def _stacked(matrix: Matrix) -> Matrix:
    names = [f"{column}:{row}" for column in matrix.columns for row in matrix.rows]
    return Matrix.of(matrix.values.T.reshape(-1, 1), names)


def _nullmat(scope: Evaluator, node: Any) -> Matrix:
    return scope.environment.matrices.get(node.text.value, Matrix(np.empty((0, 0)), (), ()))


def _numbered(names: Callable[[Matrix], Sequence[str]]) -> Function:
    return Function("ms", lambda m, name: each_distinct(lambda one: name_position(names(m), one), name))


MATRIX_VALUED = named(
    {
        "J": of_scalars("nnn", lambda rows, columns, value: Matrix.of(np.full(_limit(rows, columns), value))),
        "I": of_scalars("n", lambda size: Matrix.of(np.eye(*_limit(size, size)))),
        "inv": _square(_inverse),
        "invsym syminv": _square(_symmetric_inverse),
        "cholesky": _square(np.linalg.cholesky),
        "corr": _square(lambda v: v / np.sqrt(np.outer(np.diag(v), np.diag(v)))),
        "vecdiag": _square(np.diag, complete=False),
        "diag": Function("m", _diagonal),
        "vec": Function("m", _stacked),
        "hadamard": _elementwise(np.multiply),
        "nullmat": Function("u", _nullmat, "scope"),
    }
)
MATRICES = MATRIX_VALUED | {
    "rowsof": Function("m", lambda matrix: float(len(matrix.rows))),
    "colsof": Function("m", lambda matrix: float(len(matrix.columns))),
    "rownumb": _numbered(lambda matrix: matrix.rows),
    "colnumb": _numbered(lambda matrix: matrix.columns),
    "el": Function("mnn", element),
    "det": _square(np.linalg.det),
    "trace": _square(np.trace, complete=False),
    "matmissing": Function("m", lambda matrix: float(np.isnan(matrix.values).any())),
    "issymmetric": Function("m", lambda matrix: float(np.array_equal(matrix.values, matrix.values.T))),
    "mreldif": _elementwise(lambda a, b: np.max(np.abs(a - b) / (np.abs(b) + 1), initial=0)),
}
