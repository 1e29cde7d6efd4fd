"""Joining datasets of which some are stacked imputations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import STATA, Imputations, mark_of, marked
from sharestat.engine.transform.arranging import positions, require_room

_OWN_IDS = ("mi_id", *STATA.ids)
"""Ids that only number the rows, and may be numbered anew."""


def stacked_alike(master: Dataset, using: Dataset) -> tuple[Dataset, Dataset, list[str]]:
    """Both datasets with the same imputations under one variable, if either is marked; and notes.

    Data without imputations go into each of the other's. Original data, numbered 0, stand in for the
    imputations that their side lacks.
    """
    ours, theirs = mark_of(master), mark_of(using)
    stacked = ours or theirs
    if stacked is None or not master.columns:
        return master, using, []
    name, notes = stacked.variable, list[str]()
    if theirs and theirs.variable != name:
        using = using.drop([name] if name in using else []).rename({theirs.variable: name})
        using = marked(using, Imputations(variable=name, ids=theirs.ids))
    sides = {"master": master, "using": using}
    numbers = {side: _numbers(data, name) for side, data in sides.items() if name in data}
    every = np.unique(np.concatenate(list(numbers.values())))
    if len(numbers) == 2 and not all(0 in own for own in numbers.values()):
        every = every[every != 0]
    for side, data in sides.items():
        if side not in numbers:
            like = next(other[name] for other in sides.values() if name in other)
            sides[side] = _copied(data, like, name, every, [np.arange(len(data))] * len(every))
            notes.append(f"The {side} data have no {name}, so they go into every imputation.")
        elif not np.array_equal(numbers[side], every):
            if 0 not in numbers[side]:
                counts = [counted((own > 0).sum(), "imputation") for own in numbers.values()]
                cause = f"{name} numbers {counts[0]} in the master, and {counts[1]} in the using data"
                remedy = f"Keep the same values of {name} in both, or drop it where there is only one."
                raise ShareError(cause, remedy, name)
            values = data.numeric(name)
            rows = [np.flatnonzero(values == (n if n in numbers[side] else 0)) for n in every]
            sides[side] = _copied(data, data[name], name, every, rows)
            if 0 not in every:
                notes.append(f"Only the {side} data had original rows ({name} = 0), which were left out.")
            if len(np.setdiff1d(every, numbers[side])):
                notes.append(f"The {side} data have fewer imputations, so their original rows fill the rest.")
    return sides["master"], sides["using"], notes


def carry_imputations(joined: Dataset, sources: Sequence[Dataset]) -> tuple[Dataset, list[str]]:
    """Joined data with the mark of their sources, and ids that identify a row in an imputation; and notes."""
    marks = [mark for mark in map(mark_of, sources) if mark]
    if not marks:
        return joined, []
    name = marks[0].variable
    if other := next((mark.variable for mark in marks if mark.variable != name), None):
        cause = f"{name} numbers the imputations in one of the files, and {other} in another"
        raise ShareError(cause, "Give the two the same name.", other)
    if name not in joined:
        raise ShareError(f"{name} numbers the stacked imputations", "Keep it in the joined data.", name)
    every = tuple(dict.fromkeys(own for mark in marks for own in mark.ids if own in joined))
    for ids in (*(mark.ids for mark in marks), every):
        if ids and set(ids) <= set(every) and Groups.of(joined, [name, *ids]).size == len(joined):
            return marked(joined, Imputations(variable=name, ids=ids)), []
    repeats = Column(positions(Groups.of(joined, [name, *every])))
    new = next((own for own in every if own in _OWN_IDS), _OWN_IDS[0])
    codes = Groups.of(joined.assign({name: repeats}), [name, *every]).codes
    joined = joined.assign({new: Column(codes + 1.0, Meta("Row within an imputation"))})
    note = f"The ids of the imputations now repeat, so {new} numbers their rows anew."
    return marked(joined, Imputations(variable=name, ids=(new,))), [] if new in STATA.ids else [note]


def _numbers(data: Dataset, name: str) -> Floats:
    numbers = np.unique(data.numeric(name))
    if np.isnan(numbers).any():
        cause = f"{name}, which numbers the imputations, is missing in some rows"
        raise ShareError(cause, "Drop those rows first.", name)
    return numbers


def _copied(data: Dataset, like: Column, name: str, numbers: Floats, rows: Sequence[np.ndarray]) -> Dataset:
    """For each of ``numbers``, a copy of some rows."""
    sizes = [len(own) for own in rows]
    require_room(sum(sizes))
    taken = data.take(np.concatenate([np.empty(0, dtype=np.intp), *rows]))
    return taken.assign({name: like.with_values(np.repeat(numbers, sizes))})
