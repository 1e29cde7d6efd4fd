"""SPSS's user-missing values: codes that count as missing, and can be had back.

A declared number becomes a tagged missing value. ``Meta.missing_codes`` remembers the number, and its
value label moves to the tag. A declared string stays as it is, and `Column.missing` knows it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.by_value import values_in, with_values_in
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.missing import name_tag, tag_name, tagged, tags


def declare_missing(
    column: Column, ranges: Iterable[tuple[Level, Level]], *, preferred: Mapping[float, int] | None = None
) -> Column:
    """The column with these closed ranges as user-missing, in place of any earlier declaration.

    A single value is ``(v, v)``, and an open end is infinite. Codes get the free tags from ``.a`` up in
    ascending order, unless ``preferred`` gives them one.
    """
    column, declared = undeclare_missing(column), tuple(ranges)
    if column.is_string or not declared:
        return column.with_meta(missing_ranges=declared)
    values = values_in(column).copy()
    inside = within(values, declared)
    labelled = [key for key in column.meta.value_labels if not isinstance(key, str)]
    named = np.array([*labelled, *(low for low, high in declared if low == high)], dtype=np.float64)
    codes = np.union1d(values[inside], named[within(named, declared)])
    preferred = preferred or {}
    taken = tags_in_use(column) | set(preferred.values())
    free = (tag for tag in count(1) if tag not in taken)
    tag_of = {code: preferred.get(code) or next(free) for code in codes.tolist()}
    values[inside] = tagged(list(tag_of.values()))[np.searchsorted(codes, values[inside])]
    labels = {
        tag_name(tag_of[key]) if key in tag_of else key: text
        for key, text in column.meta.value_labels.items()
    }
    codes_of = {tag: code for code, tag in tag_of.items()}
    return with_values_in(
        column,
        values,
        replace(column.meta, value_labels=labels, missing_codes=codes_of, missing_ranges=declared),
    )


def undeclare_missing(column: Column) -> Column:
    """The column with its user-missing codes as ordinary values again, under their labels."""
    codes = column.meta.missing_codes
    if not codes or column.is_string:
        return column.with_meta(missing_ranges=()) if column.meta.missing_ranges else column
    code_of: dict[Level, Level] = {tag_name(tag): code for tag, code in codes.items()}
    labels = {code_of.get(key, key): text for key, text in column.meta.value_labels.items()}
    meta = replace(column.meta, value_labels=labels, missing_codes={}, missing_ranges=())
    return with_values_in(column, _coded(values_in(column), codes), meta)


def coded_values(column: Column) -> Any:
    """The values with user-missing codes as the numbers that they stand for."""
    return undeclare_missing(column).values


def _coded(values: Floats, codes: Mapping[int, float]) -> Floats:
    known = np.array(sorted(codes))
    found, values = tags(values), values.copy()
    coded = np.isin(found, known)
    values[coded] = np.array([codes[tag] for tag in known.tolist()])[np.searchsorted(known, found[coded])]
    return values


def missing_in_spss(column: Column) -> Bools:
    """Where a value is missing by SPSS's rules, by which empty text is a value unless it is declared."""
    if not column.is_string:
        return column.missing
    codes, levels = column.factor
    return np.isin(levels, np.array([low for low, _ in column.meta.missing_ranges], dtype=object))[codes]


def within(values: Floats, ranges: Iterable[tuple[Level, Level]]) -> Bools:
    """Where the numbers lie in one of the ranges."""
    inside = np.zeros(len(values), dtype=bool)
    for low, high in ranges:
        inside |= (values >= float(low)) & (values <= float(high))
    return inside


def tags_in_use(column: Column) -> set[int]:
    """The tags other than ``.`` among a column's values and value labels."""
    if column.is_string:
        return set()
    values = values_in(column)
    found = tags(values[np.isnan(values)])
    labelled = {name_tag(key) or 0 for key in column.meta.value_labels if isinstance(key, str)}
    return {*np.unique(found[found > 0]).tolist(), *labelled} - {0}
