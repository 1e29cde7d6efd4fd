"""Checking what a user asks for, and refusing it by stratum name."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.arguments import row_mask
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.result import Result

Names: TypeAlias = str | Sequence[str]
Amount: TypeAlias = float | str
"""A number, or the name of a variable that holds one for each stratum."""
_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class DataWithSummary:
    """Changed data, with a table of what was done."""

    data: Dataset
    summary: Result

    def __repr__(self) -> str:
        return repr(self.summary)

    def to_pandas(self) -> pd.DataFrame:
        """The data, with the new variables."""
        return self.data.to_pandas()


Data: TypeAlias = pd.DataFrame | Dataset | DataWithSummary


def dataset(data: Data) -> Dataset:
    """The data, which must have rows."""
    found = data.data if isinstance(data, DataWithSummary) else Dataset.of(data)
    if not len(found):
        raise ShareError(
            "there are no rows to work on", "Load data with `use` or `sysuse` first.", kind="no rows"
        )
    return found


def chosen_rows(data: Dataset, where: Any) -> Bools:
    """A mask of the rows that a condition selects; all of them if it is None."""
    if where is None:
        return np.ones(len(data), dtype=bool)
    rows = row_mask(data, where)
    if not rows.any():
        raise ShareError("no row meets the condition", "Check the condition.", "if")
    return rows


def require_complete(data: Dataset, names: Sequence[str], rows: Bools) -> None:
    """Refuse missing values in variables that identify strata, units or groups."""
    for name in names:
        if len(absent := np.flatnonzero(data[name].missing & rows)):
            cause = f"{name} is missing in {counted(len(absent), 'row')} ({listing(absent + 1, _SHOWN)})"
            raise ShareError(cause, f"Fill in {name}, or `drop` those rows.", name)


def within(
    name: str, value: float | None, low: float, high: float = np.inf, *, ends: str = "(]", whole: bool = False
) -> None:
    """Refuse an option outside an interval, whose ``ends`` are open or closed as in mathematics."""
    if value is None:
        return
    above, below = (
        value > low or (ends[0] == "[" and value == low),
        value < high or (ends[1] == "]" and value == high),
    )
    if not (isfinite(value) and above and below) or (whole and value != round(value)):
        limits = [f"{'at least' if ends[0] == '[' else 'above'} {low:g}"]
        limits += [f"{'at most' if ends[1] == ']' else 'below'} {high:g}"] if isfinite(high) else []
        hint = f" For {value:g}%, write {value / 100:g}." if high == 1 and 1 < value <= 100 else ""
        kind = "a whole number" if whole else "a number"
        raise ShareError(f"{name} is {value:g}", f"Give {kind} {' and '.join(limits)}.{hint}", name)


@dataclass(frozen=True, eq=False)
class Strata:
    """Groups of all rows, and the variables by which a user knows them."""

    groups: Groups
    known_by: tuple[str, ...]

    def describe(self, stratum: int) -> str:
        columns = {name: self.groups.data[name].take(self.groups.first[[stratum]]) for name in self.known_by}
        parts = (f"{name} = {c.describe(c.keys(c.values)[0])}" for name, c in columns.items())
        return ", ".join(parts) or "the frame"

    def refuse(
        self, bad: Bools, problem: str, remedy: str, subject: str, detail: str = "", *values: Any
    ) -> None:
        """Raise if any stratum is ``bad``. ``detail`` is a format for each one's ``values``."""
        if not len(strata := np.flatnonzero(bad)):
            return
        places = [
            self.describe(h) + (f" ({detail.format(*(v[h] for v in values))})" if detail else "")
            for h in strata[:_SHOWN]
        ]
        lead = "" if not self.known_by else "stratum " if len(strata) == 1 else f"{len(strata):,} strata: "
        more = "; ..." if len(strata) > _SHOWN else ""
        raise ShareError(f"{problem} in {lead}{'; '.join(places)}{more}", remedy, subject)

    def refuse_rows(self, bad: Bools, problem: str, remedy: str, subject: str) -> None:
        """Raise if any row is ``bad``, naming its stratum."""
        if bad.any():
            counts = self.groups.sum(bad)
            self.refuse(counts > 0, problem, remedy, subject, "rows: {:,.0f}", counts)

    def amount(self, amount: Amount) -> Floats:
        """Each stratum's number."""
        if not isinstance(amount, str):
            return np.full(self.groups.size, float(amount))
        values = self.groups.data.numeric(amount)
        self.refuse_rows(np.isnan(values), f"{amount} is missing", "Give every stratum a value.", amount)
        own = values[self.groups.first]
        remedy = "It must hold one value for each stratum."
        self.refuse(self.groups.sum(values != own[self.groups.codes]) > 0, f"{amount} varies", remedy, amount)
        return own


def stable_order(codes: Ints, size: int) -> Ints:
    """The positions sorted by code, ties as they were."""
    return np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")


def rank_within(sorted_codes: Ints) -> Ints:
    """0, 1, 2, ... along each run of equal codes."""
    counts = np.bincount(sorted_codes)
    return np.arange(len(sorted_codes)) - (np.cumsum(counts) - counts)[sorted_codes]
