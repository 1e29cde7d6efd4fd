"""pandas' ordered categories, which are held as their positions from 1."""

from collections.abc import Iterable

import numpy as np

from sharestat.engine.base.errors import listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.values import each_level


def position_notes(data: Dataset, names: Iterable[str]) -> list[str]:
    """A note if any of these variables, which are being used as numbers, is an ordered categorical."""
    found = [name for name in dict.fromkeys(names) if name in data and data[name].meta.by_position]
    text = (
        f"Taken as the positions 1, 2, ... of their ordered categories, not as any codes behind them: "
        f"{listing(found)}. For a file's own codes, open it with sharestat's `read`, or with "
        "convert_categoricals=False in pandas."
    )
    return [Note(text, "category positions")] if found else []


def coded_like(data: Dataset, model: Dataset, names: Iterable[str]) -> Dataset:
    """``data``, with the categories of some variables numbered as they are in ``model``, by their names.

    A category that ``model`` lacks becomes missing. Variables that are plain codes in ``data`` stay.
    """
    changed = {}
    for name in (name for name in names if name in data and name in model):
        given, known = data[name], model[name]
        if given is known:
            continue
        if given.meta.by_position or (given.is_string and not known.is_string and known.meta.value_labels):
            changed[name] = _by_name(given, known)
    return data.assign(changed) if changed else data


def _by_name(given: Column, known: Column) -> Column:
    if known.is_string:
        return Column(each_level(given, lambda level: given.meta.value_labels.get(level, "")), Meta())
    levels: list[Level] = [*known.keys(known.factor[1]), *known.meta.value_labels]
    codes = {known.describe(level): level for level in levels if not isinstance(level, str)}
    return known.with_values(
        each_level(given, lambda level: codes.get(given.describe(level), np.nan), text=False)
    )
