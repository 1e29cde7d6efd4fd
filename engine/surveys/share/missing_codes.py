"""The codes for missing values of SHARE and easySHARE."""

from collections.abc import Collection, Sequence
from itertools import count

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import listing
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.labels import free_label_name, label_sets
from sharestat.engine.data.missing import tag_name, tagged, tags
from sharestat.engine.impute.flags import Flag, says_missing
from sharestat.engine.transform import recoding

AMOUNT_CODES = {-9999991.0: (1, "Don't know"), -9999992.0: (2, "Refusal")}
EASY_CODES = {
    -10.0: (20, "SHARELIFE interview"),
    -11.0: (21, "Regular interview"),
    -12.0: (22, "Don't know or refusal"),
    -13.0: (23, "Not asked in this wave"),
    -14.0: (24, "Not asked in this country"),
    -15.0: (25, "No information"),
    -16.0: (26, "No drop-off questionnaire"),
}
CODES = {
    **AMOUNT_CODES,
    -1.0: (1, "Don't know"),
    -2.0: (2, "Refusal"),
    -3.0: (3, "Implausible value"),
    -4.0: (4, "Not codable"),
    -5.0: (5, "Not answered"),
    -7.0: (6, "Not yet coded"),
    -9.0: (7, "Not applicable"),
    **{-90.0 - step: (7 + step, f"Not applicable ({-90 - step})") for step in range(1, 10)},
    **EASY_CODES,
}
"""Each code's missing value (1 is ``.a``) and its label."""
_OF_EASYSHARE = {-3.0, -7.0, -9.0, *EASY_CODES}
_LIKE_A_CHANGE = 0.15
"""With zeros, and this share of unlabelled -1 to -5, a variable looks like a difference."""


def share_missing(
    data: pd.DataFrame, variables: str | Sequence[str] = (), *, force: bool = False
) -> pd.DataFrame:
    """The ``data`` with SHARE's codes, such as -1 and -9999992, turned into labelled missing values.

    ``variables`` are all by default. One that may hold a true -1, since it has other negative values or
    looks like a change score, loses only the codes that it labels and those of amounts, unless ``force``.
    Codes left for that reason give a warning.
    """
    from warnings import warn

    decoded, _, notes = decode_missing(Dataset.of(data), names_of(variables), force=force)
    for note in notes:
        warn(note, stacklevel=2)
    return decoded.to_pandas()


def decode_missing(
    data: Dataset, variables: Sequence[str], *, force: bool, computed: Collection[str] = ()
) -> tuple[Dataset, dict[str, int], list[str]]:
    """`share_missing`, with the number of values changed in each variable, and notes.

    Unless ``variables`` names them, the ``computed`` variables keep their negative values, but for the
    codes of amounts and those labelled as missing; and flags of imputation keep their -99.
    """
    columns, changed, taken = {}, {}, set(label_sets(data))
    doubtful, spared = list[str](), list[str]()
    for name in variables or data.names:
        column = data[name]
        if (
            column.is_string
            or not (present := _negatives(column))
            or (not variables and _is_flag(data, name))
        ):
            continue
        codes, labels = [code for code in present if code in CODES], column.meta.value_labels
        if name in computed and not variables:
            sure = [code for code in codes if code in AMOUNT_CODES or says_missing(labels.get(code, ""))]
            spared += [name] * (len(sure) < len(codes))
        elif not force and AMOUNT_CODES.keys() & labels.keys():  # an amount, in which -10 is an overdraft
            sure = [code for code in codes if code in AMOUNT_CODES or code in labels]
        elif not force and _may_be_true(column, present, named=bool(variables)):
            sure = [code for code in codes if code in AMOUNT_CODES or code in labels]
            doubtful += [name] * (len(sure) < len(codes))
        else:
            sure = codes
        if sure:
            taken.add(label_name := free_label_name(taken, name))
            columns[name], changed[name] = _decoded(column, sure, label_name)
    notes = []
    if doubtful:
        notes.append(
            f"Codes such as -1 were left in {listing(doubtful)}, where the other values suggest that they "
            "may be true ones. The option force converts them."
        )
    if spared:
        notes.append(
            f"Negative values were left in {listing(spared)}, which the script made. If they are codes, name "
            "the variables, or better run `sharemissing` before computing with them."
        )
    return data.assign(columns), changed, notes


def _negatives(column: Column) -> list[float]:
    values = column.narrow.table[column.narrow.counts > 0] if column.narrow else column.values
    return list(np.unique(values[values < 0]).tolist())


def _is_flag(data: Dataset, name: str) -> bool:
    column = data[name]
    named = name.endswith("_f") and name[:-2] in data
    return named and bool(np.isin(column.values[~column.missing], list(Flag)).all())


def _may_be_true(column: Column, present: Sequence[float], *, named: bool) -> bool:
    """Whether the negative values are no set of codes that one of the two kinds of file would have."""
    unlabelled = {*present} - column.meta.value_labels.keys()
    if {*present} - CODES.keys() or (unlabelled & EASY_CODES.keys() and not {*present} <= _OF_EASYSHARE):
        return True
    if named or not (small := [code for code in unlabelled if code >= -5]):
        return False
    values = column.values[~column.missing]
    return bool((values == 0).any() and np.isin(values, small).mean() > _LIKE_A_CHANGE)


def _decoded(column: Column, codes: Sequence[float], label_name: str) -> tuple[Column, int]:
    """A missing value that the variable already uses for something else is passed over for a free one."""
    labels, rules = dict(column.meta.value_labels), []
    used = {*np.unique(tags(column.values[column.missing])).tolist(), *column.meta.missing_codes}
    reserved = {CODES[code][0] for code in codes}
    for code in codes:
        tag, label = CODES[code]
        label = labels.pop(code, label)
        other = labels.get(tag_name(tag), "")
        if (tag in used or other) and other.casefold() != label.casefold():
            tag = next(
                free for free in count(17) if free not in used | reserved and tag_name(free) not in labels
            )
        rules.append(([code], tagged(tag)))
        labels[tag_name(tag)] = label
    decoded, changed = recoding.decode_missing(column, rules, np.ones(len(column), dtype=bool))
    return decoded.with_meta(value_labels=labels, label_name=label_name), changed
