"""Mathematical and programming functions, by Stata's rules for missing values."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.data.missing import plain, ranked, unranked
from sharestat.engine.expressions.signatures import Evaluator, Function, named
from sharestat.engine.expressions.values import Value, is_text, per_row, truth


def numeric(takes: str, compute: Callable[..., Any]) -> Function:
    """A function that is missing where an argument is missing or outside its domain."""

    def guarded(*values: Value) -> Value:
        return plain(compute(*map(np.asarray, values)) + sum(0 * value for value in values))

    return Function(takes, guarded)


def special() -> Any:
    import scipy.special

    return scipy.special


def _keeping_missing(compute: Callable[..., Any]) -> Callable[..., Value]:
    return lambda x, *rest: np.where(np.isnan(x), x, plain(compute(x, *rest)))


def _round(x: Value, unit: Value = 1.0) -> Value:
    """Halves go up, towards plus infinity."""
    units = np.divide(x, unit)
    below = np.floor(units)
    return np.where(np.equal(unit, 0), x, (below + (units - below >= 0.5)) * unit) + 0.0


def _extreme(choose: Any) -> Callable[..., Value]:
    def compute(*values: Value) -> Value:
        numbers = reduce(choose, values)
        if not np.isnan(numbers).any():
            return numbers
        return np.where(np.isnan(numbers), unranked(reduce(choose, map(ranked, values))), numbers)

    return compute


def _missing(*values: Value) -> Value:
    return reduce(np.logical_or, [v == "" if is_text(v) else np.isnan(v) for v in values]) * 1.0


def _cond(test: Value, yes: Value, no: Value, unknown: Value = None) -> Value:
    kind = object if is_text(yes) else float
    chosen = np.where(truth(test), np.asarray(yes, dtype=kind), np.asarray(no, dtype=kind))
    return chosen if unknown is None else np.where(np.isnan(test), np.asarray(unknown, dtype=kind), chosen)


def _inlist(x: Value, *values: Value) -> Value:
    if not is_text(x) and any(np.isnan(value).any() for value in values):
        x, values = ranked(x), tuple(map(ranked, values))
    return reduce(np.logical_or, (x == value for value in values)) * 1.0


def _inrange(x: Value, low: Value, high: Value) -> Value:
    """A missing bound is no bound, and a missing ``x`` is never in range."""
    if is_text(x):
        return np.logical_and(low <= x, x <= high) * 1.0
    return (~np.isnan(x) & ~np.less(x, low) & ~np.greater(x, high)) * 1.0


def _irecode(x: Value, *cuts: Value) -> Value:
    ordered: Any = True
    for low, high in pairwise(cuts):
        ordered = ordered & (ranked(low) <= ranked(high))
    return np.where(ordered & ~np.isnan(x), sum(np.greater(x, cut) * 1.0 for cut in cuts), np.nan)


def _recode(x: Value, *cuts: Value) -> Value:
    position = _irecode(x, *cuts)
    chosen = np.select(np.broadcast_arrays(*[position == i for i in range(len(cuts))]), cuts, cuts[-1])
    return np.where(np.isnan(x), x, np.where(np.isnan(position), np.nan, chosen))


def _autocode(x: Value, count: Value, low: Value, high: Value) -> Value:
    count = np.trunc(count)
    step = np.clip(np.ceil((x - low) * count / (high - low)), 1, count)
    step = step - ((step > 1) & (x <= low + (step - 1) * (high - low) / count))
    return np.where((count >= 1) & (high > low), low + step * (high - low) / count, np.nan)


def _clip(x: Value, low: Value, high: Value) -> Value:
    return np.where(np.greater(low, high), np.nan, np.fmin(np.fmax(x, low), high))


def _running_sum(scope: Evaluator, x: Value) -> Value:
    values = np.nan_to_num(per_row(x, scope.size), nan=0.0)
    if scope.groups is None:
        return plain(np.cumsum(values))
    return plain(pd.Series(values).groupby(scope.at_rows(scope.groups.codes)).cumsum().to_numpy())


def _reldif(x: Value, y: Value) -> Value:
    return np.where(ranked(x) == ranked(y), 0.0, plain(np.abs(x - y) / (np.abs(y) + 1)))


def _comb(n: Value, k: Value) -> Value:
    return np.where((k >= 0) & (k <= n) & (n % 1 == 0) & (k % 1 == 0), np.rint(special().comb(n, k)), np.nan)


def _constant(value: float) -> Function:
    return Function("", lambda: value)


_ONE_NUMBER: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "sign": np.sign, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "ln log": np.log,
    "log10": np.log10, "ln1p log1p": np.log1p, "ln1m log1m": lambda x: np.log1p(-x),
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "logit": lambda p: np.log(p / (1 - p)), "invlogit logistic": lambda x: 1 / (1 + np.exp(-x)),
    "cloglog": lambda p: np.log(-np.log1p(-p)), "invcloglog": lambda x: -np.expm1(-np.exp(x)),
    "lngamma": lambda x: special().gammaln(x), "digamma": lambda x: special().digamma(x),
    "trigamma": lambda x: special().polygamma(1, x),
    "lnfactorial lnfact": lambda n: np.where((n >= 0) & (n % 1 == 0), special().gammaln(n + 1), np.nan),
}  # fmt: skip

MATHS = named(
    {
        **{names: numeric("n", compute) for names, compute in _ONE_NUMBER.items()},
        "atan2": numeric("nn", np.arctan2),
        "comb": numeric("nn", _comb),
        "mod": numeric("nn", lambda x, y: np.where(y > 0, x - y * np.floor(x / y), np.nan)),
        "ceil": Function("n", _keeping_missing(lambda x: np.ceil(x) + 0.0)),
        "floor": Function("n", _keeping_missing(np.floor)),
        "int trunc": Function("n", _keeping_missing(lambda x: np.trunc(x) + 0.0)),
        "round": Function("n[n", _keeping_missing(_round)),
        "float": Function("n", _keeping_missing(lambda x: np.asarray(x, dtype=np.float32).astype(float))),
        "min": Function("nn*", _extreme(np.fmin)),
        "max": Function("nn*", _extreme(np.fmax)),
        "reldif": Function("nn", _reldif),
        "sum": Function("n", _running_sum, "scope"),
        "missing mi": Function("x*", _missing),
        "cond": Function("naa[a", _cond),
        "inlist": Function("aa*", _inlist),
        "inrange": Function("aaa", _inrange),
        "recode": Function("nn*", _recode),
        "irecode": Function("nn*", _irecode),
        "autocode": Function("nnnn", _keeping_missing(numeric("", _autocode).compute)),
        "clip": Function("nnn", _keeping_missing(_clip)),
        "epsdouble": _constant(2.0**-52),
        "epsfloat": _constant(2.0**-23),
        "minbyte": _constant(-127.0),
        "minint": _constant(-32767.0),
        "minlong": _constant(-2147483647.0),
        "minfloat": _constant(2.0**103 - 2.0**127),
        "smallestdouble": _constant(2.0**-1022),
        "maxbyte": _constant(100.0),
        "maxint": _constant(32740.0),
        "maxlong": _constant(2147483620.0),
        "maxfloat": _constant(2.0**127 - 2.0**103),
        "maxdouble": _constant(2.0**1023 - 2.0**970),
        "mindouble": _constant(2.0**970 - 2.0**1023),
    }
)
