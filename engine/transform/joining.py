"""Putting two datasets side by side, or one under the other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.codes import counting
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, first_rows, nest
from sharestat.engine.data.missing import tags
from sharestat.engine.data.values import blank, differs
from sharestat.engine.transform.arranging import require_room, take_or_missing

MASTER, USING, MATCHED, UPDATED, CONFLICT = 1, 2, 3, 4, 5


@dataclass(frozen=True, eq=False)
class Pairs:
    """For each row of a join, its row in the master and in the using data, or -1."""

    master: Ints
    using: Ints

    @property
    def outcome(self) -> Ints:
        return (self.master >= 0) * MASTER + (self.using >= 0) * USING

    def take(self, rows: Ints) -> "Pairs":
        return Pairs(self.master[rows], self.using[rows])


def require_unique(data: Dataset, keys: Sequence[str], where: str, remedy: str) -> None:
    """Refuse keys that repeat, with examples."""
    groups = Groups.of(data, keys)
    if len(repeated := np.flatnonzero(groups.counts > 1)):
        shown = Groups.of(data.select(keys).take(groups.first[repeated[:3]]), keys)
        examples = "; ".join(
            f"{shown.describe(i)} ({groups.counts[g]:,} rows)" for i, g in enumerate(repeated[:3])
        )
        subject = f"variable {keys[0]} does" if len(keys) == 1 else f"variables {' '.join(keys)} do"
        repeats = f"{counted(len(repeated), 'value repeats', 'values repeat')}, such as {examples}."
        cause = f"{subject} not uniquely identify observations in the {where}"
        raise ShareError(cause, f"{repeats}\n{remedy}", keys[-1], kind="not unique")


def _key_codes(master: Dataset, using: Dataset, keys: Sequence[str]) -> tuple[Ints, Ints, int]:
    """Codes for the keys of both datasets, in one sort order."""
    codes, size = np.zeros(len(master) + len(using), dtype=np.intp), 1
    for name in keys:
        (ours, our_levels), (theirs, their_levels) = master[name].factor, using[name].factor
        shared, levels = Column(np.concatenate([our_levels, their_levels])).factor
        inner = np.concatenate([shared[ours], shared[len(our_levels) + theirs]])
        codes, size = nest(codes, size, inner, len(levels))
    return codes[: len(master)], codes[len(master) :], size


def match(master: Dataset, using: Dataset, keys: Sequence[str]) -> Pairs:
    """Match on keys that are unique on at least one side, in the row order of Stata's merge.

    The master's rows come first, sorted by the keys, each with its first match. The other rows of the
    using data follow, sorted likewise.
    """
    ours, theirs, size = _key_codes(master, using, keys)
    first_ours, first_theirs = first_rows(ours, size), first_rows(theirs, size)
    first_ours[first_ours == len(ours)], first_theirs[first_theirs == len(theirs)] = -1, -1
    order = np.argsort(ours, kind="stable")
    others = np.flatnonzero((first_ours[theirs] < 0) | (first_theirs[theirs] != np.arange(len(theirs))))
    others = others[np.argsort(theirs[others], kind="stable")]
    return Pairs(
        np.concatenate([order, first_ours[theirs[others]]]),
        np.concatenate([first_theirs[ours[order]], others]),
    )


def all_pairs(master: Dataset, using: Dataset, keys: Sequence[str]) -> Pairs:
    """Every pair of rows with the same keys, and the rows that have no partner, sorted by the keys."""
    ours, theirs, size = _key_codes(master, using, keys)
    counts = np.bincount(theirs, minlength=size)
    times = np.maximum(counts[ours], 1)
    require_room(times.sum())
    left = np.repeat(np.arange(len(ours)), times)
    place = np.where(counts[ours[left]] > 0, (np.cumsum(counts) - counts)[ours[left]] + counting(times), -1)
    right = np.append(np.argsort(theirs, kind="stable"), -1)[place]
    alone = np.flatnonzero(np.bincount(ours, minlength=size)[theirs] == 0)
    pairs = Pairs(np.concatenate([left, np.full(len(alone), -1)]), np.concatenate([right, alone]))
    return pairs.take(np.argsort(np.concatenate([ours[left], theirs[alone]]), kind="stable"))


def combine(
    master: Dataset, using: Dataset, pairs: Pairs, *, update: bool = False, overwrite: bool = False
) -> tuple[Dataset, Ints]:
    """The joined data, and each row's outcome. The datasets must have been through `reconcile`.

    A variable in both keeps the master's values. With ``update`` its missing ones are filled from the using
    data, and with ``overwrite`` also those that conflict.
    """
    left, right = take_or_missing(master, pairs.master), take_or_missing(using, pairs.using)
    outcome, columns = pairs.outcome, dict(left.columns)
    matched, added = outcome == MATCHED, outcome == USING
    for name, theirs in right.columns.items():
        ours, taken = columns.setdefault(name, theirs), added
        if name not in left:
            continue
        if update:
            different = matched & differs(ours.values, theirs.values)
            informative = ~theirs.missing if theirs.is_string else tags(theirs.values) != 0
            filled, conflict = (
                different & ours.missing & informative,
                different & ~ours.missing & ~theirs.missing,
            )
            outcome = np.maximum(outcome, np.maximum(filled * UPDATED, conflict * CONFLICT))
            taken = added | filled | (conflict & overwrite)
        if taken.any():
            columns[name] = ours.with_values(np.where(taken, theirs.values, ours.values))
    return _together(master, using, columns, len(outcome)), outcome


def append(master: Dataset, using: Dataset) -> Dataset:
    """The rows of one dataset under those of another. They must have been through `reconcile`."""
    columns = {}
    for name, column in (dict(using.columns) | dict(master.columns)).items():
        parts = [
            d[name].values if name in d else blank(len(d), text=column.is_string) for d in (master, using)
        ]
        columns[name] = column.with_values(np.concatenate(parts))
    ordered = {name: columns[name] for name in [*master.columns, *using.columns]}
    return _together(master, using, ordered, len(master) + len(using))


def _together(master: Dataset, using: Dataset, columns: dict[str, Column], rows: int) -> Dataset:
    owners = {name for name in using.names if name not in master}
    theirs = {key: text for key, text in using.characteristics.items() if key.split("[")[0] in owners}
    sets = {**using.label_sets, **master.label_sets}
    return Dataset(columns, rows, master.label, sets, theirs | dict(master.characteristics))
