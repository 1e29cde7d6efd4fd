"""Sorting rows in Stata's order: missing numbers last, and ties as they were."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.data.codes import stable_order
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups


def sort_order(data: Dataset, names: Sequence[str]) -> Ints:
    groups = Groups.of(data, names)
    return stable_order(groups.codes, groups.size)


def is_sorted(data: Dataset, names: Sequence[str]) -> bool:
    return data.sorted_by[: len(names)] == tuple(names) or bool(
        (np.diff(Groups.of(data, names).codes) >= 0).all()
    )


def sort_rows(data: Dataset, names: Sequence[str]) -> Dataset:
    if data.sorted_by[: len(names)] == tuple(names):
        return data
    ordered = data if is_sorted(data, names) else data.take(sort_order(data, names), reordering=True)
    return replace(ordered, sorted_by=tuple(names))
