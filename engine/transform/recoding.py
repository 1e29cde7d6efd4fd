"""Recoding numbers by rules, of which the first that fits wins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.column import Column
from sharestat.engine.data.missing import LARGEST, ranked, tag_name, tags
from sharestat.engine.data.storage import holds, stored_as
from sharestat.engine.data.values import Tally

Value: TypeAlias = float | Literal["min", "max"]


@dataclass(frozen=True)
class Rule:
    """Closed ranges, of which a single value is (v, v), and the value that they become.

    ``rest`` takes in the values that no earlier rule did: ``missing``, ``nonmissing`` or ``else``.
    As an end of a range, ``min`` and ``max`` are open ends that leave out missing values; alone or as
    the target, they are the minimum and the maximum in the rows being recoded.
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


def as_held(column: Column, numbers: Sequence[float]) -> list[float]:
    """Typed numbers as a ``float`` variable holds them, so that 99.9 finds its 99.9; else as they are."""
    typed = np.array(numbers, dtype=np.float64)
    rounded = stored_as(typed, column.meta.storage) if column.meta.storage == "float" else typed
    held = np.where(np.isnan(rounded), typed, rounded)
    if np.array_equal(held, typed, equal_nan=True) or not holds("float", column.values[~column.missing]):
        return list(numbers)
    return list(held.tolist())


def rules_for(column: Column, rules: Sequence[Rule]) -> list[Rule]:
    """The rules with the ends of their ranges `as_held` by a variable."""

    def held(end: Value) -> Value:
        return end if isinstance(end, str) else as_held(column, [end])[0]

    return [replace(rule, ranges=tuple((held(a), held(b)) for a, b in rule.ranges)) for rule in rules]


def names_code(rules: Sequence[Rule], code: float) -> bool:
    """Whether a rule names a number, alone or in a range with two numbers as its ends."""
    ranges = (ends for rule in rules for ends in rule.ranges)
    return any(
        not isinstance(low, str) and not isinstance(high, str) and low <= code <= high for low, high in ranges
    )


def decode_missing(
    column: Column, rules: Sequence[tuple[Sequence[float], float]], rows: Bools
) -> tuple[Column, int]:
    """The column with each rule's codes as its missing value in ``rows``, and how many values changed."""
    tally, former = Tally.of(column, rows), dict(column.meta.former_codes)
    values = tally.values.copy()
    for codes, missing in reversed(rules):
        fits = tally.chosen & np.isin(tally.values, as_held(column, codes))
        values[fits] = missing
        former |= dict.fromkeys(np.unique(tally.values[fits]).tolist(), tag_name(int(tags(missing))))
    changed = tally.count(np.isnan(values) & ~np.isnan(tally.values))
    return tally.column(values, replace(column.meta, former_codes=former)), changed
