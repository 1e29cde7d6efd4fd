"""The order and number of rows and columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.codes import counting, stable_order
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, nest

MOST_ROWS = 2**31 - 1
MOST_NEW_CELLS = 100_000_000
"""How many more values than it starts from one step may make: 800 MB of numbers."""


def require_room(rows: float) -> None:
    if rows > MOST_ROWS:
        raise ShareError(
            f"this would make {rows:,.0f} rows", f"The most that data can have is {MOST_ROWS:,}."
        )


def require_cells(rows: int, variables: int, remedy: str, *, have: int = 0) -> None:
    """Refuse a table that would be huge, and far larger than the ``have`` values that it is made from."""
    if rows * variables > MOST_NEW_CELLS + 4 * have:
        cause = f"this would make {variables:,} variables of {rows:,} rows, which take"
        raise ShareError(f"{cause} {rows * variables * 8 / 1e9:,.1f} GB", remedy)


def moved(
    data: Dataset, names: Sequence[str], *, before: str = "", after: str = "", last: bool = False
) -> Dataset:
    """With some variables first, last, or next to another."""
    anchor, moving = before or after, set(names)
    if bool(before) + bool(after) + last > 1:
        raise ShareError("more than one place was given", "Give one of before(), after() and last.")
    if anchor in moving:
        raise ShareError(f"{anchor} cannot be placed next to itself", "Name another variable.", anchor)
    others = [name for name in data.names if name not in moving]
    place = others.index(anchor) + bool(after) if anchor else len(others) * last
    return data.select([*others[:place], *names, *others[place:]])


def directed_codes(data: Dataset, keys: Sequence[tuple[str, bool]], *, missing_first: bool = False) -> Ints:
    """Codes in the order of (variable, descending) keys. Missing numbers come last in either direction."""
    codes, size = np.zeros(len(data), dtype=np.intp), 1
    for name, descending in keys:
        inner, levels = data[name].factor
        if descending:
            reverse = len(levels) if missing_first or data[name].is_string else int((~np.isnan(levels)).sum())
            inner = np.where(inner < reverse, reverse - 1 - inner, len(levels) - 1 - inner + reverse)
        codes, size = nest(codes, size, inner, len(levels))
    return codes


def group_order(groups: Groups) -> Ints:
    """The rows in the order of their groups, ties as they were, without those in no group."""
    return stable_order(groups.codes, groups.size)[: groups.counts.sum()]


def positions(groups: Groups) -> Ints:
    """Each row's place in its group, from 0; and -1 for a row in no group."""
    order, place = group_order(groups), np.full(len(groups.codes), -1)
    place[order] = counting(groups.counts)
    return place


def take_or_missing(data: Dataset, rows: Ints) -> Dataset:
    """The rows at given positions, with a row of missing values for each -1."""
    if len(rows) == len(data) and np.array_equal(rows, np.arange(len(rows))):
        return replace(data, index=None)
    if (rows >= 0).all():
        return data.take(rows)
    return data.map_columns(lambda column: column.take_or_missing(rows), len(rows))
