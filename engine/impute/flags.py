"""Which missing values are to be imputed, and SHARE's flags that record what was done."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column, Level, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tag_name, tags
from sharestat.engine.data.narrow import SIGNED_BYTES, Narrow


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
_NONE = 0
"""Stands for a missing flag while flags are bytes."""
_NONRESPONSE = re.compile(
    r"refus|(don.?t|do not) know|no (answer|response)|not (yet )?(answered|coded|codable)|unanswered"
    r"|implausible|uncodable|non.?response",
    re.IGNORECASE,
)
_ANY_MISSING = re.compile(
    f"{_NONRESPONSE.pattern}|(not |in)applicable|by design|not asked|no information", re.IGNORECASE
)


def says_missing(label: str) -> bool:
    """Whether a value label of the data speaks of non-response, or of a question that did not apply."""
    return bool(_ANY_MISSING.search(label))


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


@dataclass(frozen=True)
class Gaps:
    """Which missing values are non-response, where no condition says to whom a question applies."""

    kinds: Sequence[str] | None = None
    """As for `nonresponse`."""
    notasked: bool = False
    """Whether ``.`` means that the question was not put, as it does in SHARE's modules."""

    def of(self, data: Dataset, name: str) -> Bools:
        gaps = nonresponse(data[name], self.kinds) & ~was_skipped(data, name)
        return gaps & ~_blank(data[name]) if self.notasked else gaps


def _blank(column: Column) -> Bools:
    return column.values == "" if column.is_string else tags(column.values) == 0


def notes_on_missing(
    data: Dataset, done: Mapping[str, Array], free: Sequence[str], amounts: Sequence[str], gaps: Gaps
) -> list[str]:
    """What was made of each kind of missing value, and a warning about codes that pass for numbers.

    ``data`` are those before imputing, and ``done`` the new flags. The ``free`` variables have no condition,
    and ``amounts`` have an ownership question.
    """
    notes, taken, left, blanks = list[str](), list[str](), list[str](), list[str]()
    coded = "mergeid" in data
    for name in (name for name in done if name in data and not data[name].is_string):
        column, rows = data[name], np.flatnonzero(data[name].missing)
        lacking, flags = column.take(rows), done[name][rows]
        kinds, asked = tags(lacking.values), nonresponse(lacking, gaps.kinds)
        imputed = (flags > Flag.OBSERVED) & (flags != Flag.IMPUTED_AGGREGATE)
        for chosen, said in ((imputed, taken), ((kinds > 0) & ~asked, left)):
            if (kinds[chosen] > 0).any():
                said.append(f"{name} ({' '.join(map(tag_name, np.unique(kinds[chosen])))})")
                coded = True
        if name in amounts:
            imputed &= np.isin(flags, [Flag.IMPUTED_AMOUNT, Flag.IMPUTED_BRACKET_UNINFORMATIVE])
        if (name in free or name in amounts) and (imputed & (kinds == 0)).any():
            blanks.append(name)
        notes += codes_as_numbers(data, [name])
    if taken:
        notes.append(f"Taken for non-response, and imputed: {listing(taken)}.")
    if blanks and coded and not gaps.notasked and gaps.kinds != ():
        notes.append(
            f"`.` was imputed in {listing(blanks)}. If it means not asked, as in SHARE's modules, add the "
            "option notasked, or give the variable its condition."
        )
    if left:
        notes.append(f"Taken for inapplicable, and not imputed: {listing(left)}. See missing().")
    return notes


def codes_as_numbers(data: Dataset, names: Sequence[str]) -> list[str]:
    """A note for each variable in which a missing-value code passes for a number."""
    numeric = (name for name in names if name in data and not data[name].is_string)
    return [note for name in numeric for note in _codes_as_numbers(data, name)]


def _codes_as_numbers(data: Dataset, name: str) -> list[str]:
    column = data[name]
    suspects = [key for key, text in column.meta.value_labels.items() if says_missing(text)]
    codes = [-9999992.0, -9999991.0, *(key for key in suspects if not isinstance(key, str))]
    codes += [-99.0] if f"{name}_f" in data and was_skipped(data, name).any() else []
    if not len(found := column.values[np.isin(column.values, codes)]):
        return []
    return [
        f"{name} has the value {listing(map(level_text, np.unique(found)))}, which looks like a "
        "missing-value code but counts as observed. Run `sharemissing` or `mvdecode` first."
    ]


def require_free(data: Dataset, names: Sequence[str], stacked: bool) -> None:
    """Refuse to write flags over a variable that holds something else."""
    for flag in (f"{name}_f" for name in names if f"{name}_f" in data):
        column = data[flag]
        if not stacked or column.is_string or not (column.missing | np.isin(column.values, list(Flag))).all():
            remedy = "Rename or drop it, or add the option noflags."
            raise ShareError(
                f"{flag} already exists, and is needed for the flags", remedy, flag[:-2], kind="name exists"
            )


def flag_column(data: Dataset, name: str, done: Array, missing: Sequence[str] | None) -> Column:
    """The flags of a variable: ``done`` where that is not missing, then earlier flags, then its state."""
    flags = np.full(len(data), _NONE, dtype=np.int8)
    if name in data:
        rows = np.flatnonzero(data[name].missing)
        flags[:] = Flag.OBSERVED
        flags[rows] = np.where(nonresponse(data[name].take(rows), missing), _NONE, Flag.MISSING_BY_DESIGN)
    meta = Meta(label=f"Imputation flag of {name}", value_labels=LABELS, label_name="imputation_flag")
    if f"{name}_f" in data:
        given = data[f"{name}_f"]
        flags[~given.missing] = given.values[~given.missing]
        meta = given.meta if given.meta.value_labels else meta
    np.copyto(flags, done, casting="unsafe", where=~np.isnan(done))
    return Column(Narrow(flags.view(np.uint8), np.where(SIGNED_BYTES == _NONE, np.nan, SIGNED_BYTES)), meta)


def was_skipped(data: Dataset, name: str) -> Bools:
    """The rows that an earlier command found ineligible. Only a new condition can reopen them."""
    return earlier(data, name) == Flag.MISSING_BY_DESIGN


def earlier(data: Dataset, name: str) -> Floats:
    """A variable's flags so far."""
    absent = f"{name}_f" not in data or data[f"{name}_f"].is_string
    return np.full(len(data), np.nan) if absent else data[f"{name}_f"].values
