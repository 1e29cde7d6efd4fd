"""Margins given in Python as a dictionary from each term to its totals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.weights.calibration.terms import terms_of

_FORM = (
    'Write, for example, {"sex": {1: 490, 2: 510}, "sex#agegrp": {(1, 50): 200, ...}, "c.income": 8e6}. '
    "With by=, the group's levels come first."
)


def is_by_term(margins: Any) -> bool:
    """Whether these margins map terms to totals. A dictionary of a table's columns has the key ``total``."""
    return isinstance(margins, Mapping) and not any(
        str(key).casefold() == "total" and not isinstance(value, Mapping) for key, value in margins.items()
    )


def table_of(margins: Mapping[str, Any], data: Dataset, by: Sequence[str]) -> Dataset:
    """The margins as a table. Levels are tuples, nested dictionaries or the index of a Series."""
    records: list[dict[str, Any]] = []
    for text, totals in margins.items():
        if len(terms := terms_of([text], data)) != 1:
            raise ShareError(f"the key {text} of the margins is not one term", _FORM, text)
        names = list(dict.fromkeys([*by, *terms[0].factors]))
        for levels, total in _entries(totals):
            if len(levels) != len(names):
                cause = f"a total of {text} has {counted(len(levels), 'level')}, and needs {len(names)}"
                raise ShareError(cause, _FORM, text)
            own = _index_names(totals, names)
            records.append(dict(zip(own, levels, strict=True)) | {"of": terms[0].of, "total": total})
    if not records:
        raise ShareError("the margins are empty", _FORM)
    names = list(dict.fromkeys(name for record in records for name in record))
    return Dataset.of(pd.DataFrame({name: _uniform([row.get(name) for row in records]) for name in names}))


def _entries(totals: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if not isinstance(totals, Mapping | pd.Series):
        if not pd.api.types.is_scalar(totals):
            raise ShareError("a term's totals must each be given with their level", _FORM)
        yield (), totals
        return
    for key, inner in totals.items():
        for levels, total in _entries(inner):
            yield (*(key if isinstance(key, tuple) else (key,)), *levels), total


def _index_names(totals: Any, names: list[str]) -> list[Any]:
    """A Series whose index names the variables may have them in any order."""
    named = isinstance(totals, pd.Series) and set(totals.index.names) == set(names)
    return list(totals.index.names) if named else names


def _uniform(cells: list[Any]) -> pd.Series:
    """Numbers, or text if any cell is."""
    if not any(isinstance(cell, str) for cell in cells):
        return pd.Series(cells, dtype=float)
    texts = [
        cell if isinstance(cell, str) else "" if pd.isna(cell) else level_text(float(cell)) for cell in cells
    ]
    return pd.Series(texts, dtype=object)
