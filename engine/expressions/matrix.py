"""A matrix with named rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError


@dataclass(frozen=True, eq=False)
class Matrix:
    """A name may start with an equation, as in ``y:age``."""

    values: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]

    @classmethod
    def of(cls, values: Any, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> Matrix:
        """From numbers, a DataFrame or a matrix. A vector is a row; names default to r1, c1 and so on."""
        if isinstance(values, Matrix):
            return values
        if isinstance(values, str):
            raise ShareError(
                "type mismatch: a matrix cannot hold text", "Give numbers.", kind="type mismatch"
            )
        if hasattr(values, "columns"):
            rows, columns = list(map(str, values.index)), list(map(str, values.columns))
        cells = np.atleast_2d(np.asarray(values, dtype=float))
        height, width = cells.shape
        return cls(
            np.where(np.isinf(cells), np.nan, cells),
            tuple(rows) or tuple(f"r{i + 1}" for i in range(height)),
            tuple(columns) or tuple(f"c{i + 1}" for i in range(width)),
        )

    @property
    def size(self) -> str:
        return f"{len(self.rows)} x {len(self.columns)}"

    def transposed(self) -> Matrix:
        return Matrix(self.values.T, self.columns, self.rows)

    def part(self, rows: slice, columns: slice) -> Matrix:
        return Matrix(self.values[rows, columns], self.rows[rows], self.columns[columns])
