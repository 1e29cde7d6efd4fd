"""Transposing data, filling in absent combinations, and stacking sets of variables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.transform.arranging import require_cells, take_or_missing
from sharestat.engine.transform.joining import append
from sharestat.engine.transform.reconciling import reconcile

NAMES = "_varname"
MOST_TRANSPOSED = 32_767


def transposed(data: Dataset, *, keep_names: bool = False) -> Dataset:
    """A variable for each row, named by the variable `NAMES` if there is one. Text becomes missing."""
    if len(data) > MOST_TRANSPOSED:
        cause = f"{len(data):,} rows would make too many variables; the limit is {MOST_TRANSPOSED:,}"
        raise ShareError(cause, "Use `collapse` first, or `reshape`.")
    named = NAMES in data and data[NAMES].is_string
    old = [name for name in data.names if not (named and name == NAMES)]
    new = list(data[NAMES].values) if named else [f"v{row + 1}" for row in range(len(data))]
    if len({*new, NAMES}) <= len(new) or not all(re.fullmatch(r"[^\W\d]\w*", name) for name in new):
        raise ShareError(
            f"{NAMES} does not hold a name of its own for each row", "Correct it, or drop it.", NAMES
        )
    table = np.full((len(data), len(old)), np.nan)
    for place, name in enumerate(old):
        if not data[name].is_string:
            table[:, place] = data[name].values
    columns = dict(zip(new, table, strict=True)) | (
        {NAMES: np.array(old, dtype=object)} if keep_names else {}
    )
    return Dataset(rows=len(old)).assign(columns)


def filled_in(data: Dataset, names: Sequence[str]) -> Dataset:
    """With a row for every combination of the values of ``names``, sorted; ``_fillin`` marks the new ones."""
    factors = [data[name].factor for name in names]
    shape = [len(levels) for _, levels in factors]
    remedy = "Name variables with fewer values."
    require_cells(prod(shape), len(data.names) + 1, remedy, have=len(data) * len(data.names))
    absent = np.ones(prod(shape), dtype=bool)
    if len(data):
        absent[np.ravel_multi_index([codes for codes, _ in factors], shape)] = False
    cells = np.unravel_index(np.flatnonzero(absent), shape) if absent.any() else [np.arange(0)] * len(names)
    rows = np.append(np.arange(len(data)), np.full(absent.sum(), -1))
    keys = {
        name: data[name].with_values(levels[np.append(codes, added)])
        for name, (codes, levels), added in zip(names, factors, cells, strict=True)
    }
    marks = Column(rows < 0, Meta("Filled-in observation"))
    return sort_rows(take_or_missing(data, rows).assign(keys | {"_fillin": marks}), names)


def stacked_sets(data: Dataset, names: Sequence[str], into: Sequence[str]) -> Dataset:
    """Each set of ``len(into)`` variables under the one before, without labels; ``_stack`` numbers them."""

    def part(number: int) -> Dataset:
        own = (data[name] for name in names[number * len(into) : (number + 1) * len(into)])
        columns = {
            new: Column(old.values, Meta(storage=old.meta.storage))
            for new, old in zip(into, own, strict=True)
        }
        return Dataset(rows=len(data)).assign({"_stack": np.full(len(data), number + 1.0), **columns})

    parts = map(part, range(len(names) // len(into)))
    return replace(reduce(lambda above, below: append(*reconcile(above, below)[:2]), parts), label=data.label)
