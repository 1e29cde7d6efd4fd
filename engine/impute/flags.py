"""Which missing values are to be imputed, and SHARE's flags that record what was done."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tag_name, tags


class Flag(IntEnum):
    MISSING_BY_DESIGN = -99
    NOT_THE_DESIGNATED_RESPONDENT = 1
    NO_OWNERSHIP = 2
    OBSERVED = 3
    IMPUTED_BRACKET_POINT = 4
    IMPUTED_BRACKET_RANGE = 5
    IMPUTED_BRACKET_INCOMPLETE = 6
    IMPUTED_BRACKET_UNINFORMATIVE = 7
    IMPUTED_OWNERSHIP = 8
    IMPUTED_AMOUNT = 9
    IMPUTED_LOW_OUTLIER = 10
    IMPUTED_HIGH_OUTLIER = 11
    IMPUTED_AGGREGATE = 12
    IMPUTED_NONRESPONDING_PARTNER = 13
    IMPUTED_MISSING_VALUE = 14


LABELS: dict[Level, str] = {
    float(flag): flag.name.capitalize().replace("_", " ").replace("Imputed ", "Imputed: ") for flag in Flag
}
_NONRESPONSE = re.compile(
    r"refus|(don.?t|do not) know|no (answer|response)|not (yet )?(answered|coded|codable)|unanswered"
    r"|implausible|uncodable|non.?response",
    re.IGNORECASE,
)
_ANY_MISSING = re.compile(f"{_NONRESPONSE.pattern}|(not |in)applicable|by design", re.IGNORECASE)


def nonresponse(column: Column, missing: Sequence[str] | None) -> Bools:
    """The values to impute: ``.`` and the kinds in ``missing``. Any other missing value is inapplicable.

    By default, those kinds are the ones whose labels speak of refusal, not knowing or no answer.
    """
    labelled = [key for key, text in column.meta.value_labels.items() if _NONRESPONSE.search(text)]
    if column.is_string:
        return column.missing & np.isin(column.values, ["", *(labelled if missing is None else ())])
    if missing is not None:
        if wrong := [kind for kind in missing if name_tag(kind) is None]:
            raise ShareError(f"{wrong[0]} is not a missing value", "List kinds such as .b .c.", wrong[0])
        return np.isin(tags(column.values), [0, *(name_tag(kind) or 0 for kind in missing)])
    found = tags(column.values)
    codes = column.meta.missing_codes
    kinds = [
        tag for tag in np.unique(found[found > 0]).tolist() if {tag_name(tag), codes.get(tag)} & {*labelled}
    ]
    return np.isin(found, [0, *kinds])


def notes_on_missing(data: Dataset, names: Sequence[str], missing: Sequence[str] | None) -> list[str]:
    """What is being made of extended missing values, and a warning about codes that pass for numbers."""
    notes, taken, left = list[str](), list[str](), list[str]()
    for name in (name for name in names if name in data and not data[name].is_string):
        column, asked = data[name], nonresponse(data[name], missing)
        special = tags(column.values) > 0
        for rows, said in ((special & asked, taken), (special & ~asked, left)):
            if rows.any():
                said.append(f"{name} ({' '.join(map(tag_name, np.unique(tags(column.values[rows]))))})")
        suspects = [key for key, text in column.meta.value_labels.items() if _ANY_MISSING.search(text)]
        codes = [
            -9999992.0,
            -9999991.0,
            *[-99.0] * bool(was_skipped(data, name).any()),
            *(key for key in suspects if not isinstance(key, str)),
        ]
        if len(found := column.values[np.isin(column.values, codes)]):
            notes.append(
                f"In {counted(len(found), 'row')}, {name} is {listing(map(level_text, np.unique(found)))}, "
                "which looks like a missing-value code but counts as observed. "
                "Run `sharemissing` or `mvdecode` first."
            )
    notes += [f"Taken for non-response, and imputed: {listing(taken)}."] * bool(taken)
    return notes + [f"Taken for inapplicable, and not imputed: {listing(left)}. See missing()."] * bool(left)


def require_free(data: Dataset, names: Sequence[str], stacked: bool) -> None:
    """Refuse to write flags over a variable that holds something else."""
    for flag in (f"{name}_f" for name in names if f"{name}_f" in data):
        column = data[flag]
        if not stacked or column.is_string or not (column.missing | np.isin(column.values, list(Flag))).all():
            remedy = "Rename or drop it, or add the option noflags."
            raise ShareError(
                f"{flag} already exists, and is needed for the flags", remedy, flag[:-2], kind="name exists"
            )


def flag_column(data: Dataset, name: str, done: Floats, missing: Sequence[str] | None) -> Column:
    """The flags of a variable: ``done`` where that is not missing, then earlier flags, then its state."""
    flags = np.full(len(data), np.nan)
    if name in data:
        flags[~nonresponse(data[name], missing)] = Flag.MISSING_BY_DESIGN
        flags[~data[name].missing] = Flag.OBSERVED
    meta = Meta(label=f"Imputation flag of {name}", value_labels=LABELS, label_name="imputation_flag")
    if f"{name}_f" in data:
        given = data[f"{name}_f"]
        flags = np.where(given.missing, flags, given.values)
        meta = given.meta if given.meta.value_labels else meta
    return Column(np.where(np.isnan(done), flags, done), meta)


def was_imputed(data: Dataset, name: str) -> Bools:
    """The rows whose flag says that an earlier command imputed them."""
    return earlier(data, name) > Flag.OBSERVED


def was_skipped(data: Dataset, name: str) -> Bools:
    """The rows that an earlier command found ineligible. Only a new condition can reopen them."""
    return earlier(data, name) == Flag.MISSING_BY_DESIGN


def earlier(data: Dataset, name: str) -> Floats:
    """A variable's flags so far."""
    absent = f"{name}_f" not in data or data[f"{name}_f"].is_string
    return np.full(len(data), np.nan) if absent else data[f"{name}_f"].values
