"""SHARE's codes for missing values."""

from collections.abc import Sequence
from itertools import count

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import listing
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.labels import free_label_name, label_sets
from sharestat.engine.data.missing import tag_name, tagged, tags

AMOUNT_CODES = {-9999991.0: (1, "Don't know"), -9999992.0: (2, "Refusal")}
CODES = AMOUNT_CODES | {
    -1.0: (1, "Don't know"),
    -2.0: (2, "Refusal"),
    -3.0: (3, "Implausible value"),
    -4.0: (4, "Not codable"),
    -5.0: (5, "Not answered"),
    -7.0: (6, "Not yet coded"),
    -9.0: (7, "Not applicable"),
    **{-90.0 - step: (7 + step, f"Not applicable ({-90 - step})") for step in range(1, 10)},
}
"""Each code's missing value (1 is ``.a``) and its label."""


def share_missing(
    data: pd.DataFrame, variables: str | Sequence[str] = (), *, force: bool = False
) -> pd.DataFrame:
    """The data with SHARE's codes, such as -1 and -9999992, turned into labelled missing values.

    A variable with other negative values may hold a true -1, so it loses only the codes that it labels and
    those of amounts, unless ``force``. Codes left for that reason give a warning.
    """
    from warnings import warn

    decoded, _, notes = decode_missing(Dataset.of(data), names_of(variables), force=force)
    for note in notes:
        warn(note, stacklevel=2)
    return decoded.to_pandas()


def decode_missing(
    data: Dataset, variables: Sequence[str], *, force: bool
) -> tuple[Dataset, dict[str, int], list[str]]:
    """`share_missing`, with the number of values changed in each variable, and notes."""
    columns, changed, spared, taken = {}, {}, [], set(label_sets(data))
    for name in variables or data.names:
        column = data[name]
        if column.is_string or not (negative := column.values < 0).any():
            continue
        present = np.unique(column.values[negative]).tolist()
        codes = [code for code in present if code in CODES]
        if len(codes) < len(present) and not force:
            sure = [code for code in codes if code in AMOUNT_CODES or code in column.meta.value_labels]
            spared += [name] * (len(sure) < len(codes))
            codes = sure
        if codes:
            label_name = free_label_name(taken, name)
            taken.add(label_name)
            columns[name] = _decoded(column, codes).with_meta(label_name=label_name)
            changed[name] = int(np.isin(column.values, codes).sum())
    notes = [
        f"Codes such as -1 were left in {listing(spared)}, where other negative values suggest that they "
        "may be true ones. The option force converts them."
    ]
    return data.assign(columns), changed, notes if spared else []


def _decoded(column: Column, codes: Sequence[float]) -> Column:
    """A missing value that the variable already uses for something else is passed over for a free one."""
    values, labels = column.values.copy(), dict(column.meta.value_labels)
    used = {*np.unique(tags(values)).tolist(), *column.meta.missing_codes}
    for code in codes:
        tag, label = CODES[code]
        label = labels.pop(code, label)
        if (tag in used or tag_name(tag) in labels) and labels.get(
            tag_name(tag), ""
        ).casefold() != label.casefold():
            tag = next(free for free in count(17) if free not in used and tag_name(free) not in labels)
        values[column.values == code] = tagged(tag)
        labels[tag_name(tag)] = label
    return column.with_values(values).with_meta(value_labels=labels)
