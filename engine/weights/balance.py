"""The balanced sample of a panel: the persons, or the households, seen in every chosen wave."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.blanks import blank_ids, singles_note
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.weights.margins.levels import LevelMatcher, number_in

Names = str | Sequence[str]
_HEADINGS = {"term": "Wave", "seen": "Seen", "retained": "Seen in each so far", "estimate": "Retained, %"}


@recorded
def balance(
    data: pd.DataFrame | Dataset,
    indicators: Names = (),
    *,
    id: Names = (),
    wave: str | None = None,
    waves: Sequence[float] = (),
    household: Names = (),
    eligible: Any = None,
    by: Names = (),
) -> Result:
    """Retention by wave. ``per_row["balanced"]`` of the result is 1 in the rows of the balanced sample.

    Wide data have ``indicators``, one per wave: 1, or any text, where the person was interviewed. Long data
    have a row per ``id`` and ``wave``, and ``waves`` chooses some. Only ``eligible`` rows count.
    A ``household`` is balanced if any of its members was seen in each wave, not necessarily the same one.
    People belong to the first household that they had in the chosen waves, so a split does not lose it.

    Retention is shown for each group of ``by`` in ``data``. A person with no household id is single.
    """
    data, by, indicators = Dataset.of(data), names_of(by), names_of(indicators)
    asked = np.ones(len(data), dtype=bool) if eligible is None else np.asarray(eligible, dtype=bool)
    if asked.shape != (len(data),) or not len(data):
        raise ShareError(
            "there are no rows, or eligible does not match them",
            "Give one True or False per row.",
            kind="no rows",
        )
    if bool(indicators) == bool(names_of(id) or wave or len(waves)) or not (
        indicators or (names_of(id) and wave)
    ):
        remedy = "For wide data list a variable per wave; for long data give id() and wave()."
        raise ShareError("the waves are not described in exactly one way", remedy)
    groups, notes = Groups.of(data, by), list[str]()
    if indicators:
        terms, seen = list(indicators), [_interviewed(data, name, notes) for name in indicators]
        person, order = np.arange(len(data)), np.zeros(len(data))
    else:
        terms, seen, order = _waves(data, str(wave), waves)
        person = _persons(data, [*by, *names_of(id)], names_of(id), str(wave), np.isfinite(order))
    if len(terms) < 2:
        raise ShareError("a balanced sample needs at least two waves", "Name the waves to combine.")
    seen = [rows & asked for rows in seen]
    unit = (
        _households(data, names_of(household), groups, person, order, np.any(seen, axis=0), notes)
        if household
        else person
    )
    present = np.array([np.bincount(unit[rows], minlength=unit.max() + 1) > 0 for rows in seen])
    stayed = np.logical_and.accumulate(present)
    group = np.zeros(unit.max() + 1, dtype=np.intp)
    group[unit] = groups.codes
    n, retained = (
        np.array([np.bincount(group[row], minlength=groups.size) for row in m]).T for m in (present, stayed)
    )
    return Result(
        f"Balanced sample of {'households' if household else 'persons'}",
        terms * groups.size,
        {
            "seen": n.ravel(),
            "retained": retained.ravel(),
            "estimate": 100 * divide(retained, retained[:, :1]).ravel(),
        },
        levels={name: [key for key in keys for _ in terms] for name, keys in groups.levels.items()},
        labels=labels_of(data, by),
        stats={"n": int(stayed[-1].sum())},
        notes=tuple(notes),
        layout=Layout(headers=_HEADINGS, decimals=1),
        per_row={"balanced": stayed[-1][unit].astype(float)},
    )


def _interviewed(data: Dataset, name: str, notes: list[str]) -> Bools:
    column = data[name]
    seen = ~column.missing if column.is_string else column.values == 1
    if not seen.any():
        raise ShareError(
            f"{name} marks no interview", "It should be 1 where the person was interviewed.", name
        )
    if not column.is_string and (
        other := int(np.count_nonzero(~seen & ~column.missing & (column.values != 0)))
    ):
        notes.append(f"{name} is neither 0 nor 1 in {counted(other, 'row')}; only 1 counts as an interview.")
    return seen


def _waves(data: Dataset, wave: str, chosen: Sequence[float]) -> tuple[list[str], list[Bools], Any]:
    """The chosen waves, the rows of each, and each row's wave if that is one of them."""
    values = data.numeric(wave)
    there = np.unique(values[~np.isnan(values)])
    # After `encode`, the wave that is labelled 4 need not have the code 4.
    remedy = "Give the wave its own numbers, with `decode` and then `destring`."
    matcher = LevelMatcher(wave, data[wave], [(float(number), "") for number in chosen], remedy=remedy)
    found = [number_in(matcher.match(float(number))) for number in chosen]
    numbers = np.unique(np.array(found, dtype=float)) if len(chosen) else there
    if absent := [f"{number:g}" for number in numbers if number not in there]:
        remedy = f"The data have {listing(f'{number:g}' for number in there)}."
        raise ShareError(f"no row is from wave {listing(absent)}", remedy, "waves")
    if len(numbers) > 200:
        raise ShareError(
            f"{wave} has {len(numbers):,} waves", "Name the variable that numbers the waves.", wave
        )
    order = np.where(np.isin(values, numbers), values, np.inf)
    names = [
        data[wave].describe(n) if number_in(data[wave].describe(n)) else level_text(n)
        for n in numbers.tolist()
    ]
    return names, [values == number for number in numbers], order


def _persons(data: Dataset, keys: Sequence[str], ids: Sequence[str], wave: str, chosen: Bools) -> Ints:
    if absent := int(np.count_nonzero(~data.complete(ids) & chosen)):
        raise ShareError(
            f"{' '.join(ids)} is missing in {counted(absent, 'row')}", "Drop those rows.", ids[0]
        )
    pairs = Groups.of(data, [*keys, wave], chosen)
    if (pairs.counts > 1).any():
        cause = f"more than one row has {pairs.describe(int(pairs.counts.argmax()))}"
        raise ShareError(
            cause, "Keep one row per person and wave; for imputations, use `mi declare`.", ids[0]
        )
    return Groups.of(data, keys).codes


def _households(
    data: Dataset,
    names: Sequence[str],
    groups: Groups,
    person: Ints,
    order: Any,
    seen: Bools,
    notes: list[str],
) -> Ints:
    """Each row's household: its person's first, going by wave and then through ``names``."""
    if len({data[name].is_string for name in names}) > 1:
        raise ShareError("the household ids mix numbers and text", "Convert some with `tostring`.", names[0])
    ids = pd.Series(None, index=range(len(data)), dtype=object)
    for name in reversed(names):
        ids = ids.where(blank_ids(data[name]), data[name].values)
    home = pd.factorize(ids)[0]
    rows = np.flatnonzero(home >= 0)
    rows = rows[np.argsort(order[rows], kind="stable")]
    people, first = np.unique(person[rows], return_index=True)
    own = np.full(person.max() + 1, -1)
    own[people] = home[rows[first]]
    single = own[person] < 0
    home = np.where(single, home.max() + 1 + person, own[person])
    if (single & seen).any():
        hint = " In wide data, list each wave's household id, so that those who joined later have one."
        notes.append(singles_note(names[0], single & seen) + hint)
    return pd.factorize(groups.codes * (home.max() + 1) + home)[0]
