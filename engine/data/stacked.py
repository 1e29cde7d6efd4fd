"""The mark of stacked imputations. It is one of the data's characteristics, and so goes wherever they go."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups

MARK, _VERSION = "_dta[sharestat_imputations]", "1"
"""It holds the version, the variable and then the ids."""
_ROWS = "_dta[sharestat_imputation_rows]"
"""The rows of the largest imputation, when the data were saved or handed to pandas."""
MOST_IMPUTATIONS = 1_000
NUMBER_LABEL = "Number of the imputation"
ROW_IDS = ("mergeid", "mi_id")
NUMBER_NAMES = ("implicat", "_mi_m", "_mj", "Imputation_")
"""What SHARE, Stata, ice and SPSS call the number of an imputation."""


@dataclass(frozen=True, kw_only=True)
class Imputations:
    """Stacked imputations: ``variable`` numbers them, and ``ids`` match a row across them."""

    variable: str
    ids: tuple[str, ...]


STATA = Imputations(variable="_mi_m", ids=("_mi_id",))


def mark_of(data: Dataset) -> Imputations | None:
    """What the mark says, whether or not its variables are still there."""
    text = data.characteristics.get(MARK, "")
    words = text.split("\t" if "\t" in text else None)
    if len(words) < 2 or words[0] != _VERSION:
        return None
    return Imputations(variable=words[1], ids=tuple(words[2:]))


def marked(data: Dataset, stacked: Imputations | None) -> Dataset:
    """The data with this mark, or with none."""
    if stacked == mark_of(data):
        return data
    marks = {key: text for key, text in data.characteristics.items() if key not in (MARK, _ROWS)}
    if stacked:
        words = [_VERSION, stacked.variable, *stacked.ids]
        marks[MARK] = ("\t" if any(" " in word for word in words) else " ").join(words)
    return replace(data, characteristics=marks)


def marked_for_export(data: Dataset, stacked: Imputations | None) -> Dataset:
    """`marked`, with the size of an imputation, which gives a stack away once it has lost its variables."""
    if stacked is None or stacked.variable not in data:
        return marked(data, None)
    data, size = marked(data, stacked), Groups.of(data, [stacked.variable]).counts.max(initial=0)
    return replace(data, characteristics={**data.characteristics, _ROWS: str(size)})


def imputations_in(data: Dataset, *, share: bool = True) -> Imputations | None:
    """The imputations of data that come from a file or from pandas, if they hold more than one.

    They are known by their mark or, as pandas and text files lose that, by the names that `impute` and Stata
    use. ``share`` also takes SHARE's ``implicat`` and ``mergeid``. A stack that has lost the variables that
    tell its imputations apart is refused.
    """
    stacked = mark_of(data) or _by_names(data, share)
    if stacked is None:
        return None
    if stacked.variable not in data:
        _require_single(data, stacked)
        return None
    if data[stacked.variable].is_string or len(data[stacked.variable].factor[1]) < 2:
        return None
    if gone := [name for name in stacked.ids if name not in data]:
        cause = f"the data are stacked imputations, but {listing(gone)}, which matches their rows, is gone"
        raise ShareError(cause, f"Keep {listing([stacked.variable, *stacked.ids])}.", gone[0])
    return stacked


def warn_if_undeclared(data: Dataset) -> None:
    """For data that are not known as imputations, but have a variable that is named like their number."""
    for name in NUMBER_NAMES:
        if name in data and len(data[name].factor[1]) > 1:
            warnings.warn(
                f"{name} suggests stacked imputations, which count as one larger sample unless you "
                "pass the design to declare_imputations.",
                stacklevel=3,
            )
            return


def needed_with(data: Dataset, names: Sequence[str]) -> list[str]:
    """The variables besides ``names`` that a selection must keep, to tell the imputations apart."""
    stacked = imputations_in(data, share=False)
    return [name for name in (stacked.variable, *stacked.ids) if name not in names] if stacked else []


def recognisable(data: Dataset) -> tuple[Dataset, list[str]]:
    """For a format that loses the mark: the data with names by which a stack is known again; and a note."""
    stacked = mark_of(data)
    if stacked is None or stacked.variable not in data or stacked == _by_names(data, share=True):
        return data, []
    if stacked.variable != "implicat":
        data.require_new("implicat")
    added = {"implicat": data[stacked.variable]} if stacked.variable != "implicat" else {}
    if stacked.ids not in (("mergeid",), ("mi_id",)) or ("mi_id" in data) != (stacked.ids == ("mi_id",)):
        data.require_new("mi_id")
        added["mi_id"] = Column(Groups.of(data, stacked.ids).codes + 1.0)
    if not added:
        return data, []
    return data.assign(added), [f"Added to the file, so that it is known as imputations: {listing(added)}."]


def _by_names(data: Dataset, share: bool) -> Imputations | None:
    if STATA.variable in data and STATA.ids[0] in data:
        return STATA
    names = {name.lower(): name for name in data.names}
    ids = [names[name] for name in ROW_IDS if name in names]
    if "implicat" not in names or not ids:
        return None
    if not (share or "mi_id" in names or data[names["implicat"]].meta.label == NUMBER_LABEL):
        return None
    several = "wave" in data and len(data["wave"].factor[1]) > 1 and "mi_id" not in names
    return Imputations(variable=names["implicat"], ids=(ids[-1], "wave") if several else (ids[-1],))


def _require_single(data: Dataset, stacked: Imputations) -> None:
    """Refuse rows of several imputations that have lost their number; warn where that cannot be told."""
    name, size = stacked.variable, data.characteristics.get(_ROWS, "")
    remedy = f"Keep {listing([name, *stacked.ids])}, also when you take the rows of one imputation."
    if stacked.ids and all(own in data for own in stacked.ids):
        several = Groups.of(data, stacked.ids).size < len(data)
    elif not (several := len(data) > (int(size) if size.isdecimal() else -np.inf)):
        warnings.warn(f"These rows count as one sample, but come from imputations. {remedy}", stacklevel=4)
    if several:
        cause = f"the data are stacked imputations, but {name}, which numbers them, is gone"
        raise ShareError(cause, remedy, name)
