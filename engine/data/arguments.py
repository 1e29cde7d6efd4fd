"""Arguments with a value for each row, such as masks and weights. A pandas Series goes by its index."""

from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.series import from_series


def row_mask(data: Dataset, where: Any, *, default: bool = True) -> Bools:
    """The rows that ``where`` marks as true (or 1), and with None all rows or none by ``default``.

    A row whose condition is missing is not marked.
    """
    if where is None:
        return np.full(len(data), default)
    if isinstance(where, np.ndarray) and where.dtype == bool and where.shape == (len(data),):
        return where.copy()
    given = _in_order(data, where, "mask")
    column = None if given is None else Column(*from_series(given, Meta()))
    if column is None or column.is_string or not np.isin(column.values[~column.missing], (0, 1)).all():
        cause = f"a mask needs True or False for each of {len(data):,} rows"
        raise ShareError(cause, "Pass a comparison such as frame.age >= 50.", "where")
    return column.values == 1


def as_variable(data: Dataset, given: Any, role: str) -> tuple[Dataset, str]:
    """The data and the name of a variable, for a name or for a value for each row, which is then added.

    Added values go by the name of their Series if that is free, and else by ``role``, such as "weight".
    """
    if isinstance(given, str):
        return data, given
    if (series := _in_order(data, given, role)) is None:
        cause = f"the {role} is neither a variable's name nor a value for each of {len(data):,} rows"
        raise ShareError(cause, "Pass a name, or a column such as frame.w / 2.", role)
    column, own = Column(*from_series(series.copy(), Meta())), getattr(given, "name", None)
    if isinstance(own, str) and own in data and pd.Series(data[own].values).equals(pd.Series(column.values)):
        return data, own
    name = own if isinstance(own, str) and own and own not in data else role
    while name in data:
        name += "_"
    return data.assign({name: column}), name


def _in_order(data: Dataset, given: Any, role: str) -> pd.Series | None:
    """The values in the order of the data's rows; None unless there is one for each."""
    if not isinstance(given, pd.Series):
        values = np.asarray(given)
        return pd.Series(values) if values.shape == (len(data),) else None
    index = data.index
    if given.index.is_monotonic_increasing if index is None else given.index.equals(index):
        return given if len(given) == len(data) else None
    # Rows numbered 0, 1, 2 ... may have been renumbered, and then no longer say which rows they were.
    if index is not None and not index.equals(pd.RangeIndex(len(index))) and given.index.is_unique:
        rows = given.index.get_indexer(index) if given.index.nlevels == index.nlevels else np.array([-1])
        if (rows >= 0).all():
            return given.iloc[rows]
    raise ShareError(f"the {role}'s index is not that of the data", "Build it from the same frame.", role)
