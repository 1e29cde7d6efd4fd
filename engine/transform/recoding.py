"""Recoding numbers by rules, of which the first that fits wins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.missing import LARGEST, ranked

Value: TypeAlias = float | Literal["min", "max"]


@dataclass(frozen=True)
class Rule:
    """Closed ranges, of which a single value is (v, v), and the value that they become.

    ``rest`` takes in the values that no earlier rule did: ``missing``, ``nonmissing`` or ``else``.
    As an end of a range, ``min`` and ``max`` are open ends that leave out missing values; alone or as
    the target, they are the least and the greatest value in the rows being recoded.
    """

    ranges: tuple[tuple[Value, Value], ...]
    target: Value
    rest: tuple[str, ...] = ()
    label: str | None = None


def recode(values: Floats, rules: Sequence[Rule], rows: Bools) -> tuple[Floats, list[Bools]]:
    """The recoded values, unchanged outside ``rows``, and the rows that each rule took."""
    absent, order = np.isnan(values), ranked(values)
    present = values[rows & ~absent]
    extremes = {"min": present.min(), "max": present.max()} if len(present) else {}
    open_ends = {"min": -np.inf, "max": np.nextafter(LARGEST, 0)}
    rests = {"missing": absent, "nonmissing": ~absent, "else": np.True_}
    result, waiting, taken = values.copy(), rows.copy(), []
    for rule in rules:
        fits = np.zeros(len(values), dtype=bool)
        for low, high in rule.ranges:
            ends = extremes if low == high else open_ends
            least, most = (ends.get(e, np.nan) if isinstance(e, str) else ranked(e) for e in (low, high))
            fits |= (order >= least) & (order <= most)
        for word in rule.rest:
            fits |= rests[word]
        fits &= waiting
        result[fits] = extremes.get(rule.target, np.nan) if isinstance(rule.target, str) else rule.target
        waiting &= ~fits
        taken.append(fits)
    return result, taken
