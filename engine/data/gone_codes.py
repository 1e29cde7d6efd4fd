"""Codes such as -1 that have become missing values, and that a later condition can no longer meet."""

from collections.abc import Callable

import numpy as np

from sharestat.engine.base.errors import listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Column, level_text
from sharestat.engine.data.missing import tag_name


def gone_codes(column: Column) -> dict[float, str]:
    """Each code that no row has any more, with the name of the missing value that its rows have instead."""
    meta = column.meta
    known = {code: tag_name(tag) for tag, code in meta.missing_codes.items()} | dict(meta.former_codes)
    if column.is_string or not known:
        return {}
    narrow = column.narrow
    values = column.values if narrow is None else narrow.table[narrow.counts > 0]
    absent = set(column.keys(np.unique(values[np.isnan(values)].view(np.int64)).view(np.float64)))
    return {code: name for code, name in known.items() if name in absent and not (values == code).any()}


def gone_code_notes(name: str, column: Column, concerns: Callable[[float], bool]) -> list[str]:
    """A note if a rule or a condition on the variable ``name`` ``concerns`` codes that are gone."""
    meta = column.meta
    if not any(map(concerns, (*meta.former_codes, *meta.missing_codes.values()))):
        return []
    gone = {code: missing for code, missing in sorted(gone_codes(column).items()) if concerns(code)}
    if not gone:
        return []
    changes = listing((f"{level_text(code)} is now {missing}" for code, missing in gone.items()), 4)
    example = next(iter(gone.values()))
    text = f"In {name}, {changes}, so those rows do not count as that number here. "
    return [
        Note(f"{text}Name the missing value, as in {name} == {example}, or use missing().", "gone code", name)
    ]
