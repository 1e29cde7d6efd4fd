"""Keeping strata and PSUs the same over the years of a rotating panel."""

import pandas as pd

from sharestat.engine.base.errors import counted, listing

_LINKED = 0.5
"""Ids follow their units if at least this share of those that recur are otherwise the same each year."""


def linked_across_years(households: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each household's ``stratum`` and ``psu`` as keys that hold in every year, and notes.

    The frame has each year's own stratum and PSU code, "" where a household is its own unit. Some releases
    number the households anew each year. Their ids then recur by chance, and stay apart by year.
    """
    countries = [_one_country(own.sort_values("year")) for _, own in households.groupby("country")]
    linked = pd.concat([frame for frame, _, _ in countries])
    notes = []
    if moved := sum(count for _, count, _ in countries):
        notes.append(
            f"{counted(moved, 'household keeps', 'households keep')} the stratum and PSU of an earlier year."
        )
    if apart := [frame.country.iloc[0] for frame, _, followed in countries if not followed]:
        notes.append(
            f"In {listing(apart)}, household ids do not seem to follow households over the years, so they "
            "are not linked. Changes between years then get standard errors that are too large."
        )
    return linked[["year", "country", "household", "stratum", "psu"]], notes


def _one_country(own: pd.DataFrame) -> tuple[pd.DataFrame, int, bool]:
    """The keys; how many households they move; and whether household ids follow households."""
    stratum, coded = own.stratum, own.psu != ""
    # A code that several strata use in one year is numbered within strata, and cannot be followed.
    unique = stratum.groupby([own.year, own.psu]).transform("nunique").groupby(own.psu).transform("max") == 1
    psus = own[coded & unique]
    if _follows(psus, "psu", ["stratum"]):
        stratum = psus.groupby("psu").stratum.transform("first").reindex(own.index).fillna(stratum)
    keys = own.assign(stratum=stratum)
    followed = _follows(keys, "household", ["stratum", "psu", "rotation"])
    if followed:
        keys[["stratum", "psu"]] = keys.groupby("household")[["stratum", "psu"]].transform("first")
    moved = keys.household[(keys.stratum != own.stratum) | (keys.psu != own.psu)].nunique()
    alone = " / household " + keys.household + ("" if followed else " of " + keys.year)
    return (
        keys.assign(psu=keys.stratum + (" / PSU " + keys.psu).where(keys.psu != "", alone)),
        moved,
        followed,
    )


def _follows(rows: pd.DataFrame, unit: str, traits: list[str]) -> bool:
    kinds = rows.groupby(unit)[["year", *traits]].nunique()
    recurring = kinds[kinds.year > 1]
    return recurring.empty or (recurring[traits] == 1).all(axis=1).mean() >= _LINKED
