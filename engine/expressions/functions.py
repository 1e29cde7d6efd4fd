"""The table of functions, and the checks on a call."""

from __future__ import annotations

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.expressions.dates import DATES
from sharestat.engine.expressions.distributions import DISTRIBUTIONS
from sharestat.engine.expressions.maths import MATHS
from sharestat.engine.expressions.matrices import MATRICES, MATRIX_VALUED, Matrix
from sharestat.engine.expressions.of_data import OF_DATA
from sharestat.engine.expressions.regular import REGULAR
from sharestat.engine.expressions.signatures import Evaluator, Function
from sharestat.engine.expressions.strings import STRINGS
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value, each_distinct, is_text

_EGEN = ("mean", "total", "count", "median", "sd", "group", "rowtotal", "rowmean", "rowmiss", "tag", "rank")


def _scalar(scope: Evaluator, node: Expression) -> Value:
    if node.text.value not in scope.environment.scalars:
        raise unknown("scalar", node.text.value, scope.environment.scalars, kind="unknown name")
    return scope.environment.scalars[node.text.value]


def _returned(scope: Evaluator, node: Expression) -> Value:
    return scope.environment.stored("return").get(node.text.value, np.nan)


def _file_exists(scope: Evaluator, name: Value) -> Value:
    return each_distinct(lambda one: float(scope.environment.path(one).is_file()), name)


FUNCTIONS = {
    **MATHS,
    **STRINGS,
    **REGULAR,
    **DATES,
    **DISTRIBUTIONS,
    **MATRICES,
    **OF_DATA,
    "scalar": Function("u", _scalar, "scope"),
    "return": Function("u", _returned, "scope"),
    "_caller": Function("", lambda: 18.0),
    "_by": Function("", lambda scope: scope.environment.stored("c").get("by", 0), "scope"),
    "replay": Function("", lambda scope: scope.environment.stored("c").get("replay", 0), "scope"),
    "matrix": Function("m", lambda matrix: matrix),
    "fileexists": Function("s", _file_exists, "scope"),
}


def check_call(node: Expression) -> None:
    """Refuse an unknown function, or a wrong number of arguments."""
    name, given = node.value, len(node.operands)
    if name in _EGEN:
        raise node.text.error(
            f"unknown function {name}", f"It belongs to egen: egen new = {name}(...)"
        ).unsupported()
    if name not in FUNCTIONS:
        error = unknown(
            "function", name, FUNCTIONS.keys() - OF_DATA.keys(), "`help functions` lists the functions."
        )
        raise node.text.locate(error).unsupported()
    fewest, most = FUNCTIONS[name].fewest, FUNCTIONS[name].most
    if not fewest <= given <= most:
        wanted = counted(fewest, "argument")
        if most > fewest:
            wanted = f"at least {wanted}" if np.isinf(most) else f"{fewest} to {most} arguments"
        raise node.text.error(f"{name}() takes {wanted}, not {given}", "Separate arguments with commas.")
    if name in ("runiform", "uniform") and given == 1:
        raise node.text.error(f"{name}() takes no arguments or two", f"Write {name}() or {name}(low, high).")


def call(scope: Evaluator, node: Expression) -> Value:
    function = FUNCTIONS[node.value]
    arguments, alike = [], set()
    for position, operand in enumerate(node.operands):
        kind = function.kind(position)
        value = (
            operand
            if kind == "u"
            else Matrix.of(scope.matrix(operand))
            if kind == "m"
            else scope.value(operand)
        )
        if kind == "x" and operand.form == "name" and operand.value in scope.data and is_text(value):
            value = np.where(
                scope.at_rows(scope.data[operand.value].missing), np.nan, 0.0
            )  # SPSS's codes too
        elif kind == "n":
            scope.number(operand, value)
        elif kind == "s" and not is_text(value):
            cause = f"type mismatch: {operand.text} is a number, and {node.value}() needs text"
            raise operand.text.error(cause, "Convert it with string().", kind="type mismatch")
        elif kind == "a":
            alike.add(is_text(value))
        arguments.append(scope.first(value) if node.value in MATRIX_VALUED and kind == "n" else value)
    if len(alike) > 1:
        cause = f"type mismatch: {node.value}() is given both text and numbers"
        raise node.text.error(
            cause, 'Quote text, as in "1", or convert with real() or string().', kind="type mismatch"
        )
    try:
        with np.errstate(all="ignore"):
            result = function.compute(*[scope][: function.mode == "scope"], *arguments)
    except ShareError as error:
        raise node.text.locate(error) from None
    if isinstance(result, str | Matrix):
        return result
    return (result if is_text(result) else np.asarray(result, dtype=float))[()]
