"""Kinds of missing value, held in the payload of a NaN.

Every missing number is a NaN, so statistics need no special case. Tag 0 is ``.``, and tags 1 to 26 are
``.a`` to ``.z``. SPSS's user-missing codes are tags too, and may go beyond 26. Copying and indexing keep
a tag; the result of arithmetic must go through `plain`.
"""

import re
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints

_QUIET_NAN = np.uint64(0x7FF8_0000_0000_0000)
_TAG_BITS = np.uint64(0xFFFF_FFFF)
_SHIFT = np.uint64(16)  # clear of the low bits, where R marks its NA
LARGEST = 2.0**1023
"""Missing values rank from here up, as in Stata."""


def tagged(tag: Any) -> Any:
    """The missing value, or array of them, that carries ``tag``."""
    return np.asarray(_QUIET_NAN | (np.asarray(tag).astype(np.uint64) << _SHIFT)).view(np.float64)[()]


def tags(values: Any) -> Ints:
    """The tag of each missing value, and -1 where there is a number."""
    numbers = np.asarray(values, dtype=np.float64)
    payload = ((numbers.view(np.uint64) >> _SHIFT) & _TAG_BITS).astype(np.int64)
    return np.where(np.isnan(numbers), payload, -1)


def tag_name(tag: int) -> str:
    """``.``, ``.a`` to ``.z``, then ``.27`` and so on."""
    return "." if tag == 0 else f".{chr(96 + tag)}" if tag <= 26 else f".{tag}"


def name_tag(name: str) -> int | None:
    """The tag written as ``.`` or ``.a`` to ``.z``; None for any other text."""
    if not re.fullmatch(r"\.[a-z]?", name):
        return None
    return ord(name[1]) - 96 if len(name) == 2 else 0


def plain(values: Any) -> Floats:
    """The values with every infinity and every kind of missing value turned into ``.``."""
    return np.where(np.isfinite(values), values, np.nan)


def ranked(values: Any) -> Floats:
    """Finite stand-ins that compare as Stata does: every number < ``.`` < ``.a`` < ... < ``.z``."""
    numbers = np.asarray(values, dtype=np.float64)
    absent = np.isnan(numbers)
    if not absent.any():
        return numbers
    stand_ins = numbers.copy()
    stand_ins[absent] = LARGEST * (1 + tags(numbers[absent]) * 2.0**-33)
    return stand_ins


def unranked(values: Any) -> Floats:
    """The inverse of `ranked`."""
    numbers = np.asarray(values, dtype=np.float64)
    absent = numbers >= LARGEST
    tag = np.rint((np.where(absent, numbers, LARGEST) / LARGEST - 1) * 2.0**33)
    return np.where(absent, tagged(tag), numbers)


NOT_APPLICABLE = tagged(name_tag(".n"))
"""``.n``: the value that we give an indicator for those whom it does not cover."""


def is_not_applicable(values: Any) -> Any:
    return tags(values) == name_tag(".n")
