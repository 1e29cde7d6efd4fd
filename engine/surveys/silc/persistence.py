"""Persistent poverty, from EU-SILC's longitudinal files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.surveys.silc.variables import required_variable, silc_variable, variable_for

_CURRENT_MEMBERS = (1, 2, 3, 4)
"""RB110 of those who live in the household. One who moved has a row in the former household too."""


def persistent_poverty(
    data: pd.DataFrame | Dataset,
    poor: str,
    *,
    id: str | Sequence[str] = (),
    year: str | None = None,
    span: int = 4,
    times: int = 2,
    within: str | Sequence[str] = (),
) -> pd.Series:
    """1 for those who are ``poor`` in a row's year and in ``times`` or more of the ``span`` − 1 years before.

    ``data`` have a row for each person and year, and ``poor`` is 0 or 1. As in Eurostat's indicator, the
    result is missing unless the status is known in all those years. ``id`` and ``year`` default to EU-SILC's
    country, person id and year. ``within`` sets copies of a person apart, as an imputation's number does.
    """
    table = Dataset.of(data)
    if not 0 < times < span:
        raise ShareError(
            f"no one is poor in {times} of {span - 1} earlier years",
            "Give times from 1 to span − 1.",
            "times",
        )
    remedy = "Name it, or open the longitudinal files with `silcuse`."
    year = year or required_variable(table, "year", remedy)
    ids = names_of(id) or (
        *filter(None, [variable_for(table, "country")]),
        required_variable(table, "person", remedy),
    )
    ids = (*names_of(within), *ids)
    status, years = table.numeric(poor), table.numeric(year)
    if (odd := ~np.isin(status, (0, 1)) & ~np.isnan(status)).any():
        raise ShareError(
            f"{poor} is neither 0 nor 1 in {counted(odd.sum(), 'row')}", "Give an indicator of poverty.", poor
        )
    rows = table.complete([*ids, year])
    if member := silc_variable(table, ["RB110"]):
        rows &= np.isin(table.numeric(member), _CURRENT_MEMBERS) | table[member].missing
    cells = Groups.of(table, [*ids, year], rows)
    if len(twice := np.flatnonzero(cells.counts > 1)):
        cause = f"{cells.describe(twice[0])} has {cells.counts[twice[0]]} rows"
        raise ShareError(
            cause, "Keep one row for each person and year, and one release.", ids[-1], kind="not unique"
        )
    person = Groups.of(table, ids, rows).codes[rows]
    known = pd.Series(status[rows], pd.MultiIndex.from_arrays([person, years[rows]]))
    earlier = sum(
        known.reindex(pd.MultiIndex.from_arrays([person, years[rows] - back])).to_numpy()
        for back in range(1, span)
    )
    persistent = np.full(len(table), np.nan)
    persistent[rows] = np.where(
        np.isnan(earlier + status[rows]), np.nan, (status[rows] == 1) & (earlier >= times)
    )
    return pd.Series(persistent, index=table.index, name="persistent")
