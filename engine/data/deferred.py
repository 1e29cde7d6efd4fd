"""Columns whose values are made when they are first needed.

A survey file has hundreds of variables and a script uses a few, so reading, sorting and selecting rows
need not touch the others.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Ints
from sharestat.engine.data.column import Column, Meta, read_only

_SMALLEST_PART = 16
"""A selection of less than one row in this many is copied at once, so that the whole can be freed."""


class Deferred(Column):
    """``make`` gives the ``length`` values, as a `Column` with any `Meta`. It must not fail."""

    _unsorted: Column | None = None
    """Until a sorted column is made, the column that it is the sorted form of."""

    def __init__(
        self, make: Callable[[], Column], length: int, meta: Meta, *, is_string: bool = False
    ) -> None:
        self._make: Callable[[], Column] | None = make
        self._length, self.meta, self.is_string = length, meta, is_string

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[Any, ...]:
        return Column, (self._raw, self.meta)

    def in_any_order(self) -> Column:
        return self if self._unsorted is None else self._unsorted

    @cached_property
    def _raw(self) -> Any:
        if make := self._make:
            self.__dict__.update({name: v for name, v in vars(make()).items() if name in ("_raw", "_codes")})
            self._make = self._unsorted = None
        return self.__dict__["_raw"]


def narrow_column(numbers: Array, meta: Meta | None = None) -> Column:
    """Numbers that stay in their own type until they are used. The caller must not change them later."""
    if numbers.dtype == np.float32:
        return Deferred(partial(Column, numbers), len(numbers), meta or Meta())
    return Column(read_only(numbers.view()), meta)


def selected(columns: Mapping[str, Column], rows: Ints, *, reordering: bool = False) -> dict[str, Column]:
    """The same rows of each column. A selection from a selection that was never made becomes one.

    ``reordering`` promises that ``rows`` has every row once.
    """
    rows, combined, chosen = rows.copy(), dict[int, Ints](), dict[str, Column]()
    for name, column in columns.items():
        source, positions = column, rows
        if isinstance(make := vars(column).get("_make"), partial) and make.func is Column.take:
            source, earlier = make.args
            if id(earlier) not in combined:
                combined[id(earlier)] = earlier[rows]
            positions = combined[id(earlier)]
        take = partial(Column.take, source, positions)
        chosen[name] = later = Deferred(take, len(rows), column.meta, is_string=column.is_string)
        if reordering:
            later._unsorted = column.in_any_order()
        if len(rows) * _SMALLEST_PART < len(source):
            chosen[name] = take().with_meta(**vars(column.meta))
    return chosen
