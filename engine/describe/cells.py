"""The cells of a table as integer codes, and sums in them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.codes import sums_by
from sharestat.engine.data.groups import Groups

MOST_CELLS = 1_000_000


class Cells(NamedTuple):
    """Each row's cell. The code ``size`` means none."""

    codes: Ints
    size: int


def require_few_cells(factors: Sequence[Groups]) -> int:
    """The number of cells in the full cross of ``factors``, which must be few enough to lay out."""
    size = int(np.prod([float(factor.size) for factor in factors]))
    if size > MOST_CELLS:
        names = " × ".join(name for factor in factors for name in factor.names)
        cause = f"a table of {names} would have {size:,} cells; the limit is {MOST_CELLS:,}"
        raise ShareError(cause, "Group the values first, with `recode` or `egen cut`.")
    return size


def crossed(factors: Sequence[Groups]) -> Cells:
    """The cell of each row in the full cross of ``factors``, the last one varying fastest."""
    size = require_few_cells(factors)
    codes = factors[0].codes.astype(np.intp)
    for factor in factors[1:]:
        codes *= factor.size
        codes += factor.codes
    for factor in factors:
        codes[factor.codes == factor.size] = size
    return Cells(codes, size)


class Coded(Protocol):
    """`Cells`, or a block of influence values with their codes."""

    @property
    def codes(self) -> Ints | None: ...

    @property
    def size(self) -> int: ...


def cell_sums(cells: Coded, weights: Floats | None = None) -> Floats:
    """The sum of the weights, or the number of rows, in each cell."""
    assert cells.codes is not None
    return sums_by(cells.codes, weights, cells.size + 1)[:-1]
