"""Stacked imputations: matching their rows, and taking them apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.deferred import selected
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import marked
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Imputations, Plan


class UnmatchedError(ShareError):
    """The imputations do not each have every id once."""


def numbering_notes(data: Dataset, stacked: Imputations) -> list[str]:
    """A note if the rows numbered 0 look like one more imputation, and not like the original data."""
    numbers = data.numeric(stacked.variable)
    if not (zero := numbers == 0).any() or zero.all():
        return []
    first = numbers == numbers[~zero].min()
    columns = [data[name] for name in data.names if name != stacked.variable and not name.startswith("_mi_")]
    if zero.sum() != first.sum() or any(c.missing[zero].sum() > c.missing[first].sum() for c in columns):
        return []
    if all(np.array_equal(np.sort(c.factor[0][zero]), np.sort(c.factor[0][first])) for c in columns):
        return []
    return [
        f"{stacked.variable} = 0 is taken for the original data and is not pooled, yet nothing is missing "
        f"there. If it is an imputation, run `replace {stacked.variable} = {stacked.variable} + 1` before "
        "`mi declare`."
    ]


def members(data: Dataset, stacked: Imputations) -> dict[float, Ints]:
    """The rows of each imputation, by its number. The original data, numbered 0, are not among them."""
    name = stacked.variable
    values = data.numeric(name)
    if (bad := ~(values >= 0) | (values != np.round(values))).any():
        cause = f"{name} is not a whole number of 0 or more in {counted(bad.sum(), 'row')}"
        remedy = (
            "Each row needs its imputation's number. Rows from `merge` or `append` may lack it: drop them."
        )
        raise ShareError(f"{cause} ({listing(np.flatnonzero(bad) + 1, 5)})", remedy, name)
    groups = Groups.of(data, [name])
    return {
        float(number): rows
        for number, rows in zip(values[groups.first], groups.members, strict=True)
        if number
    }


def each_imputation(design: Design) -> dict[float, Design]:
    """The design of each imputation on its own."""
    assert design.plan.imputations is not None
    found = members(design.data, design.plan.imputations)
    if not found:
        remedy = "Add some with `impute` or `hotdeck`, or leave the original data with `mi extract 0`."
        raise ShareError("the data hold no imputations", remedy)
    bare, designs = design.with_data(replace(marked(design.data, None), columns={})), {}
    for number, rows in found.items():
        own = bare.take(rows)
        columns = selected(design.data.columns, rows)
        designs[number] = own.with_plan(replace(own.data, columns=columns), imputations=None)
    return designs


def matched_rows(data: Dataset, stacked: Imputations) -> Ints:
    """The row of each id (across) in each imputation (down). Refuses imputations that do not match."""
    if not stacked.ids or stacked.variable in stacked.ids:
        cause = "the imputations need an id besides their number"
        raise ShareError(cause, "Name the variables that identify a row within one imputation.", "id")
    found = members(data, stacked)
    if not found:
        cause = f"{stacked.variable} is above 0 in no row, so there are no imputations"
        raise ShareError(cause, "Number the imputations from 1.", stacked.variable)
    units = Groups.of(data, stacked.ids, data.numeric(stacked.variable) > 0)
    table = []
    for number, rows in found.items():
        counts = np.bincount(units.codes[rows], minlength=units.size)
        where = f"{stacked.variable} = {level_text(number)}"
        if (counts > 1).any():
            twice = int(counts.argmax())
            cause = f"{units.describe(twice)} occurs {counts[twice]} times where {where}"
            raise UnmatchedError(cause, "Add variables to id() until it identifies a row.", stacked.ids[0])
        if len(gaps := np.flatnonzero(counts == 0)):
            cause = f"{counted(len(gaps), 'id is', 'ids are')} absent where {where}"
            remedy = "Every imputation needs the same rows. Select rows with `if` in the estimate instead."
            raise UnmatchedError(f"{cause}, such as {units.describe(gaps[0])}", remedy, stacked.ids[0])
        table.append(rows[np.argsort(units.codes[rows])])
    return np.array(table)


def varying(data: Dataset, name: str, rows: Ints) -> int:
    """How many ids have different values of a variable in different imputations."""
    codes = data[name].factor[0][rows]
    return int((codes != codes[0]).any(axis=0).sum())


def require_one_design(data: Dataset, plan: Plan, rows: Ints) -> None:
    """Strata, clusters and fpc must not be imputed. Weights may differ, if calibrated in each imputation."""
    for name in (name for stage in plan.stages for name in (*stage.ids, stage.fpc) if name):
        if count := varying(data, name, rows):
            cause = f"the design variable {name} differs between imputations for {counted(count, 'id')}"
            raise ShareError(cause, "The sample was drawn once: give each id the same value in all.", name)
