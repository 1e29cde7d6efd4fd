"""Who lives with whom: partners, and the member who speaks for a household."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups


def in_each_wave(data: Dataset, ids: Sequence[str]) -> list[str]:
    """The ids of couples or households, with any ``wave``: in a panel they repeat, and answers do not."""
    return list(dict.fromkeys([*ids, "wave"] if ids and "wave" in data else ids))


def partners(data: Dataset, couple: Sequence[str]) -> Ints:
    """The other row with the same ``couple`` id, or -1. A missing id means single."""
    if not couple:
        return np.full(len(data), -1)
    couples = Groups.of(data, in_each_wave(data, couple), data.complete(couple))
    if (couples.counts > 2).any():
        cause = f"{couples.counts.max()} rows have {couples.describe(couples.counts.argmax())}"
        remedy = (
            "A couple's id is for two rows at most, and missing for singles. "
            "Add the year if there are several, and give a household's id in household()."
        )
        raise ShareError(cause, remedy, couple[0])
    rows = np.arange(len(data))
    paired = couples.spread(couples.counts, 0) == 2
    return np.where(paired, couples.spread(couples.sum(rows), 0) - rows, -1).astype(np.intp)


def homes(data: Dataset, ids: Sequence[str], by: Sequence[str] = ()) -> Ints:
    """A code for each row's household within its ``by`` group. A row without an id lives alone."""
    rows = np.arange(len(data))
    if not ids:
        return rows
    groups = Groups.of(data, list(dict.fromkeys([*by, *in_each_wave(data, ids)])), data.complete(ids))
    return np.where(groups.codes < groups.size, groups.codes, groups.size + rows)


def best_informed(home: Ints, told: Floats) -> Ints:
    """For each row, the member of its household who ``told`` most; the first of equals."""
    order = np.lexsort((-told, home))
    return order[np.searchsorted(home[order], home)]
