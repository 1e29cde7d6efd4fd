"""Imputations as other programs lay them out: Stata's styles, and SHARE's release files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.data.stacked import MOST_IMPUTATIONS, STATA, Imputations, marked
from sharestat.engine.impute.flags import Flag


def as_flong(data: Dataset, style: str | None, count: str) -> Dataset:
    """Stata's imputations in any ``style`` as whole copies; other data as they are."""
    if style == "wide" and count.isdecimal() and 0 < int(count) <= len(data.names):
        data = from_wide(data, int(count))
    elif STATA.variable in data and STATA.ids[0] in data:
        numbers = data.numeric(STATA.variable)
        if not (0 < np.nanmax(numbers, initial=0) <= MOST_IMPUTATIONS and (numbers == 0).any()):
            return data
        data = from_mlong(data) if style != "flong" else data
    else:
        return data
    return replace(data, characteristics={**data.characteristics, "_dta[_mi_style]": "flong"})


def as_original(data: Dataset, imputed: Sequence[str]) -> Dataset:
    """Unimputed data as Stata's imputation 0. ``_mi_miss`` marks the rows that lack one of ``imputed``."""
    gaps = ~data.complete(imputed)
    return data.assign(
        {"_mi_m": np.zeros(len(data)), "_mi_id": np.arange(1.0, len(data) + 1), "_mi_miss": gaps}
    )


def from_mlong(data: Dataset) -> Dataset:
    """Stata's mlong style repeats only the incomplete rows; this gives every imputation all of them."""
    numbers, units = data.numeric("_mi_m"), Groups.of(data, ["_mi_id"])
    count = int(np.nanmax(numbers, initial=0))
    rows = np.full((count + 1, units.size), -1)
    known = np.isin(numbers, np.arange(count + 1))
    rows[numbers[known].astype(np.intp), units.codes[known]] = np.flatnonzero(known)
    if (rows[0] < 0).any() or (rows >= 0).sum() != len(data):
        raise ShareError(
            "_mi_m and _mi_id do not identify the rows", "Run `mi update` in Stata, and save again."
        )
    stacked = data.take(np.where(rows < 0, rows[0], rows).ravel())
    return stacked.assign({"_mi_m": data["_mi_m"].with_values(np.repeat(np.arange(count + 1), units.size))})


def from_wide(data: Dataset, count: int) -> Dataset:
    """Stata's wide style holds imputation 2 of x in ``_2_x``."""
    varying = [name for name in data.names if f"_1_{name}" in data]
    copies = {name: [f"_{number}_{name}" for number in range(1, count + 1)] for name in varying}
    original = as_original(data.drop(copy for names in copies.values() for copy in names), varying)
    stacked = original.take(np.tile(np.arange(len(data)), count + 1))
    columns = {
        name: data[name].with_values(np.concatenate([data[copy].values for copy in (name, *names)]))
        for name, names in copies.items()
    }
    return stacked.assign({**columns, "_mi_m": np.repeat(np.arange(count + 1), len(data))})


def share_layout(data: Dataset, stacked: Imputations) -> Dataset:
    """As SHARE releases them: ``implicat`` after the ids, no original data, and -99 where inapplicable."""
    data = sort_rows(data.take(data.numeric(stacked.variable) > 0), [*stacked.ids, stacked.variable])
    code, columns = float(Flag.MISSING_BY_DESIGN), dict[str, Column]()
    for name in (name for name in data.names if f"{name}_f" in data and not data[name].is_string):
        column = data[name]
        if (rows := column.missing & (data[f"{name}_f"].values == code)).any():
            labels = {**column.meta.value_labels, code: "Missing by design"}
            meta: Meta = replace(column.meta, value_labels=labels, label_name="")
            columns[name] = Column(np.where(rows, code, column.values), meta)
    data = data.assign(columns).select(list(dict.fromkeys([*stacked.ids, stacked.variable, *data.names])))
    return marked(data.rename({stacked.variable: "implicat"}), replace(stacked, variable="implicat"))


def coded_inapplicable(data: Dataset) -> list[str]:
    """The variables in which SHARE's -99 still passes for a number."""
    flagged = (name for name in data.names if f"{name}_f" in data and not data[name].is_string)
    return [name for name in flagged if (data[name].values == Flag.MISSING_BY_DESIGN).any()]


def restored(data: Dataset, stacked: Imputations, names: Sequence[str]) -> Dataset:
    """With some variables missing again in every imputation where the original data lack them."""
    original, units = data.numeric(stacked.variable) == 0, Groups.of(data, stacked.ids)
    if not original.any():
        remedy = "Use `impute`, which fills in what is still missing."
        raise ShareError(f"the original data ({stacked.variable} = 0) are not here", remedy, "replace")
    source = np.full(units.size, -1)
    source[units.codes[original]] = np.flatnonzero(original)
    rows = np.where(source[units.codes] < 0, np.arange(len(data)), source[units.codes])
    columns = {name: data[name] for name in names}
    return data.assign(
        {n: c.take(np.where(c.missing[rows], rows, np.arange(len(data)))) for n, c in columns.items()}
    )


def restacked(parts: Sequence[Dataset]) -> Dataset:
    """Imputations that were changed one by one, stacked again. A variable that one lacks is missing there."""
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        like = next(part[name] for part in parts if name in part)
        pieces = [
            part[name] if name in part else like.take_or_missing(np.full(len(part), -1)) for part in parts
        ]
        if any(piece.is_string != like.is_string for piece in pieces):
            raise ShareError(
                f"{name} would be text in only some imputations", "Change it in all of them.", name
            )
        columns[name] = like.with_values(np.concatenate([piece.values for piece in pieces]))
    return replace(parts[0], columns=columns, rows=sum(map(len, parts)), sorted_by=(), index=None)
