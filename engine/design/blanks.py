"""Blank ids: a person with no couple id is single, and a country may have no strata or no PSUs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import counted
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.plan import Plan

BLANK = "(blank)"


def blank_ids(column: Column) -> Bools:
    """Where an id is missing, or only spaces, as files of fixed width leave it."""
    if not column.is_string:
        return column.missing
    codes, levels = column.factor
    return column.missing | np.array([not text.strip() for text in levels], dtype=bool)[codes]


def own_ids(data: Dataset, name: str, instead: Sequence[str] = ()) -> Column:
    """An id with a new value in each blank row. Blank rows that agree in ``instead`` share theirs."""
    column = data[name]
    if not (blank := blank_ids(column)).any():
        return column
    number = np.arange(len(data))
    if instead:
        number = np.where(data.complete(instead), len(data) + Groups.of(data, instead).codes, number)
    values = column.values.copy()
    if column.is_string:
        values[blank] = [f"{BLANK} {each}" for each in number[blank].tolist()]
    else:  # below every id, and near enough to zero for doubles to tell them apart
        taken = np.unique(values[~blank])
        free = np.setdiff1d(-1.0 - np.arange(2 * len(data) + len(taken)), taken)
        values[blank] = free[number[blank]]
    return Column(values, Meta(column.meta.label, column.meta.value_labels))


def singles_note(name: str, rows: Bools) -> Note:
    """The note on the rows that have no id of a couple or household."""
    return Note(f"{name} is blank in {counted(rows.sum(), 'row')}, each taken as single.", "singles", name)


def filled(data: Dataset, plan: Plan) -> dict[str, Column]:
    """The plan's ids, where blank strata are one more and a blank cluster gives way to ``plan.blank``.

    A row with no weight to start from keeps its blanks, and so stays outside the design.
    """
    instead = plan.blank or (plan.imputations.ids if plan.imputations else ())
    columns = {name: own_ids(data, name, instead) for stage in plan.stages for name in stage.cluster}
    columns |= {name: _one_more(data[name]) for stage in plan.stages for name in stage.strata}
    weights = [plan.adjustments[0].start] if plan.adjustments else [plan.weight] if plan.weight else plan.prob
    weightless = ~data.complete(weights)
    for name, column in columns.items():
        if (outside := weightless & blank_ids(data[name])).any():
            columns[name] = column.take_or_missing(np.where(outside, -1, np.arange(len(data))))
    return columns


def _one_more(column: Column) -> Column:
    if not (blank := blank_ids(column)).any():
        return column
    values = column.values.copy()
    values[blank] = level = BLANK if column.is_string else 2 * np.abs(values[~blank]).max(initial=0) + 1
    return Column(values, Meta(column.meta.label, {**column.meta.value_labels, level: BLANK}))
