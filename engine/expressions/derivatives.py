"""The value of an expression and its derivatives by the estimates in it, for the delta method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.expressions.environment import Constants
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value

_PARTIALS: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "+": lambda _a, _b: (1, 1),
    "-": lambda _a, _b: (1, -1),
    "*": lambda a, b: (b, a),
    "/": lambda a, b: (1 / b, -a / b**2),
    "^": lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
}
"""An operator's derivatives by its two operands. Those of comparisons are zero."""
_RATIO = 1.9
"""Between successive steps; not 2, so that they do not all fall on the jumps of floor() or mod()."""
_ROUNDING = 4 * np.finfo(float).eps


def differentiated(node: Expression, estimates: Floats, positions: Mapping[str, int]) -> tuple[Value, Floats]:
    """By the chain rule, for a tree of constants and of coefficients that ``positions`` names."""
    scope = Scope(Constants())

    def applied(part: Expression, values: list[Value]) -> Value:
        """What the evaluator makes of a node whose operands have these values."""
        operands = tuple(
            Expression("constant", o.text, v) for o, v in zip(part.operands, values, strict=True)
        )
        return scope.value(replace(part, operands=operands))

    def walk(part: Expression) -> tuple[Value, Floats]:
        slope = np.zeros(len(estimates))
        if part.form == "constant":
            return part.value if isinstance(part.value, str) else np.float64(part.value), slope
        if part.form == "coefficient":
            slope[positions[part.value]] = 1
            return estimates[positions[part.value]], slope
        pairs = [walk(operand) for operand in part.operands]
        values = [value for value, _ in pairs]
        if part.form == "unary":
            return applied(part, values), pairs[0][1] * {"+": 1, "-": -1}.get(part.value, 0)
        if part.form == "chain":
            value, slope = pairs[0]
            for symbol, (other, other_slope) in zip(part.value, pairs[1:], strict=True):
                combined = scope.number(part, scope.binary(part, symbol, value, other))
                by_left, by_right = _PARTIALS[symbol](value, other) if symbol in _PARTIALS else (0, 0)
                value, slope = combined, _scaled(slope, by_left) + _scaled(other_slope, by_right)
            return value, slope
        value = scope.number(part, applied(part, values))
        for i, (argument, own) in enumerate(pairs):
            if own.any():
                rate = derivative(lambda x, i=i: applied(part, [*values[:i], x, *values[i + 1 :]]), argument)  # type: ignore[misc]
                slope = slope + _scaled(own, rate)
        return value, slope

    with np.errstate(all="ignore"):
        return walk(node)


def _scaled(slope: Floats, rate: Any) -> Floats:
    return np.where(slope != 0, slope * rate, 0.0)


def derivative(function: Callable[[Floats], Floats], x: float) -> float:
    """By central differences and Richardson's extrapolation, to about 12 digits; missing at a kink or jump.

    The steps grow from tiny ones, where rounding dominates, for as long as the estimates agree and improve.
    So a kink or the end of the function's domain may lie close to ``x``.
    """
    if not np.isfinite(x):
        return np.nan
    smallest, largest = 1e-11 * (abs(x) or 1.0), max(abs(x), 1.0) / 2
    steps = smallest * _RATIO ** np.arange(np.ceil((np.log(largest) - np.log(smallest)) / np.log(_RATIO)))
    points = np.concatenate([[x], x + steps, x - steps])
    values = np.broadcast_to(function(points), points.shape)
    here, (above, below) = values[0], np.split(values[1:], 2)
    estimates = (above - below) / ((x + steps) - (x - steps))
    noise = _ROUNDING * (np.abs(above) + np.abs(below) + np.abs(x * estimates)) / steps
    bend = np.abs(above + below - 2 * here) / steps  # shrinks with the step, if the function is smooth
    if bend[0] > max(100 * noise[0], 1e-3 * abs(estimates[0]), 0.9 * bend[1]):
        return np.nan
    for order in (2, 4, 6):
        estimates = estimates[:-1] + (estimates[:-1] - estimates[1:]) / (_RATIO**order - 1)
    errors = np.abs(np.diff(estimates)) + noise[: len(estimates) - 1]
    best, least = estimates[0], errors[0]
    for estimate, error in zip(estimates[1:], errors[1:], strict=False):
        if error < least and abs(estimate - best) <= 100 * least:
            best, least = estimate, error
    return float(best)
