"""How R and its package haven hold missing values and dates."""

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.missing import tagged, tags

NA_INTEGER = -(2**31)
DAYS_TO_1970 = 3653
"""From 1960, where sharestat starts counting, to where R does."""
_NA = np.uint64(0x7FF0_0000_0000_07A2)
_LETTER = np.uint64(32)
"""haven keeps the letter of ``.a`` to ``.z`` in the byte of an NA that starts at this bit."""


def from_r(numbers: Floats) -> Floats:
    """R's ``numbers`` with their kinds of missing value. Infinite ones become missing."""
    values, absent = numbers.astype(np.float64), ~np.isfinite(numbers)
    letters = (values[absent].view(np.uint64) >> _LETTER).astype(np.uint8) | 32  # SAS's are capitals
    values[absent] = tagged(np.where((letters >= ord("a")) & (letters <= ord("z")), letters - 96, 0))
    return values


def to_r(values: Floats) -> Floats:
    """The inverse of `from_r`. Kinds beyond ``.z`` become a plain NA."""
    numbers, absent = values.copy(), np.isnan(values)
    tag = tags(values[absent])
    numbers.view(np.uint64)[absent] = (
        _NA | np.where((tag > 0) & (tag <= 26), tag + 96, 0).astype(np.uint64) << _LETTER
    )
    return numbers
