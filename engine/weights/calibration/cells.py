"""Collapsing rows, or households, with the same calibration values into cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import compact
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, first_rows
from sharestat.engine.weights.calibration.settings import Settings


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells are numbered group by group. A row in none has the code ``size``."""

    codes: Ints
    size: int
    group: Ints
    """Each cell's group."""
    examples: Ints
    """The counted rows of one unit from each cell, in the order of the cells."""
    part: Floats | None = None
    """For households, the part of its household that each row is."""

    @cached_property
    def rows(self) -> Ints:
        return np.bincount(self.codes, minlength=self.size + 1)[: self.size]

    @cached_property
    def units(self) -> Floats:
        """The number of rows, or households, in each cell."""
        return self.rows * 1.0 if self.part is None else np.rint(self.sum(np.ones(len(self.codes))))

    def sum(self, values: Floats) -> Floats:
        """The sum over each cell's units of a value that a unit's rows share."""
        values = values if self.part is None else values * self.part
        return np.bincount(self.codes, values, self.size + 1)[: self.size]


def cells_of(
    data: Dataset, settings: Settings, groups: Groups, counted_rows: Bools, weighted: Bools, start: Floats
) -> Cells:
    """The cells of the ``weighted`` rows, of which only the ``counted_rows`` add to a household's values."""
    factors = dict.fromkeys(name for term in settings.terms for name in term.factors)
    parts = [data[name].factor for name in factors]
    amounts = [data.numeric(name) for name in dict.fromkeys(term.of for term in settings.terms) if name]
    if settings.limits:  # the limits on a ratio depend on the starting weight
        amounts.append(start)
    parts += [pd.factorize(values, use_na_sentinel=False) for values in amounts]
    keys = ((codes, len(levels)) for codes, levels in parts)
    profile, profiles = _combined(groups.codes, groups.size + 1, keys, counted_rows)
    if settings.household is None:
        first = np.empty(profiles + 1, dtype=np.intp)
        first[profile] = np.arange(len(profile))
        return Cells(profile, profiles, groups.codes[first[:-1]], first[:-1])

    home, homes = households_of(data, settings.household, groups, weighted)
    # Households with the same mix of members get the same sum of random 64-bit marks.
    marks = np.append(np.random.default_rng(0).integers(0, 2**64, profiles, dtype=np.uint64), np.uint64(0))
    sums = np.zeros(homes + 1, dtype=np.uint64)
    np.add.at(sums, home, marks[profile])
    mix, mixes = pd.factorize(sums)
    group = groups.codes[first_rows(home, homes + 1)[:homes]]
    cell, used = compact(group * len(mixes) + mix[:homes], (groups.size + 1) * len(mixes))
    shown = np.zeros(homes + 1, dtype=bool)
    shown[first_rows(cell, len(used))] = True
    codes = np.append(cell, len(used))[home]
    examples = np.flatnonzero(shown[home] & counted_rows)
    examples = examples[np.argsort(codes[examples], kind="stable")]
    return Cells(codes, len(used), used // len(mixes), examples, 1 / np.bincount(home)[home])


def households_of(data: Dataset, household: str, groups: Groups, rows: Bools) -> tuple[Ints, int]:
    """Codes for the households of some rows, whose ids are nested in the groups."""
    codes, ids = data[household].factor
    own = np.where(rows, codes, len(ids))
    group = np.zeros(len(ids) + 1, dtype=np.intp)
    group[own] = groups.codes
    if (~rows | (group[own] == groups.codes)).all():
        own, used = compact(own, len(ids) + 1)  # no id is in two groups, which spares sorting the pairs
        return own, len(used) - (not rows.all())
    return _combined(groups.codes, groups.size + 1, [(codes, len(ids))], rows)


def require_shared(
    data: Dataset, household: str, home: Ints, homes: int, values: Floats, what: str, remedy: str
) -> None:
    """Refuse a value that differs within a household."""
    own = np.zeros(homes + 1, dtype=values.dtype)
    own[home] = values
    if ((own[home] == values) | (home == homes)).all():
        return
    differs = (home < homes) & ~(np.abs(values - own[home]) <= 1e-12 * np.abs(values))
    if differs.any():
        ids = data[household].take(np.flatnonzero(differs)[np.unique(home[differs], return_index=True)[1]])
        some = listing(map(ids.describe, ids.keys(ids.values)), 3)
        cause = f"{what} differs within {counted(len(ids), 'household')} ({household} = {some})"
        raise ShareError(cause, remedy, household)


def _combined(codes: Ints, size: int, keys: Iterable[tuple[Ints, int]], rows: Bools) -> tuple[Ints, int]:
    """Codes for the combinations among ``rows``, in the order of ``codes``; the others get the next one."""
    codes = codes.astype(np.intp)
    for inner, count in keys:
        if size * count > 2**62:
            codes, used = compact(codes, size)
            size = len(used)
        codes *= count
        codes += inner
        size *= count
    if not (whole := rows.all()):
        codes[~rows] = size
    codes, used = compact(codes, size + 1)
    return codes, len(used) - (not whole)
