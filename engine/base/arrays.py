"""Names for the array types that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The element types of these two are for the reader: numpy's stubs get those of bincount and others wrong.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A 2-D numpy array or a scipy sparse array. Both have ``@``, ``.T`` and an elementwise ``*``."""


def dense(matrix: Matrix) -> Floats:
    """The matrix as a numpy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def divide(numerator: Any, denominator: Any) -> Floats:
    """Elementwise quotient that is missing, with no warning, where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(denominator) != 0, np.true_divide(numerator, denominator), np.nan)


RESOLUTION = 1e-15
"""A standard error below this share of its estimate is lost in the last digits of that estimate."""
