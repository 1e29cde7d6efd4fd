"""The values of expressions: a number, a string, or one of either per row."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Value: TypeAlias = Any
"""A float, a str, a float64 array or an object array of str."""


def is_text(value: Value) -> bool:
    return isinstance(value, str) or getattr(value, "dtype", None) == np.dtype(object)


def truth(value: Value) -> Any:
    """Stata's truth: everything but zero, so a missing value is true."""
    return np.not_equal(value, 0)


def per_row(value: Value, rows: int) -> Any:
    """The value as an array with an entry per row."""
    if np.ndim(value):
        return value
    return np.full(rows, value, dtype=object if is_text(value) else np.float64)


def each_distinct(function: Callable[..., Any], *arguments: Value) -> Value:
    """Apply a function of scalars, once for each distinct combination of its arguments."""
    arrays = [argument for argument in arguments if np.ndim(argument)]
    arguments = tuple(a if np.ndim(a) or isinstance(a, str) else float(a) for a in arguments)
    if not arrays:
        return function(*arguments)
    if not len(arrays[0]):
        sample = function(*[("" if is_text(a) else np.nan) if np.ndim(a) else a for a in arguments])
        return per_row(sample, 0)
    codes = np.zeros(len(arrays[0]), dtype=np.int64)
    for array in arrays:
        inner, levels = pd.factorize(array if is_text(array) else np.ascontiguousarray(array).view(np.int64))
        codes = pd.factorize(codes * len(levels) + inner)[0]
    first = np.unique(codes, return_index=True)[1]
    columns = [a[first].tolist() if np.ndim(a) else [a] * len(first) for a in arguments]
    results = [function(*row) for row in zip(*columns, strict=True)]
    return np.array(results, dtype=object if isinstance(results[0], str) else np.float64)[codes]
