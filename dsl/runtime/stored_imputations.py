"""The declaration of stacked imputations, as it travels with a data file."""

from dataclasses import replace

import numpy as np

from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.plan import Imputations

_OURS, _VERSION = "_dta[sharestat_imputations]", "1"
STYLE, IMPUTED = "_dta[_mi_style]", "_dta[_mi_ivars]"
_COUNT = "_dta[_mi_M]"
_NUMBERS = ("implicat", "_mi_m", "_mj", "Imputation_")
"""The usual names of the imputation's number: SHARE's, Stata's, ice's and SPSS's."""


def stored(session: Session, data: Dataset) -> Dataset:
    """The data, with the declaration in their characteristics. Stata's own layout is marked as flong."""
    stacked, marks = session.imputations, dict(data.characteristics)
    for key in (_OURS, _COUNT, "_dta[_mi_marker]", "_dta[_mi_N]", "_dta[_mi_n]"):
        marks.pop(key, None)
    if stacked and all(name in data for name in (stacked.variable, *stacked.ids)):
        marks[_OURS] = " ".join([_VERSION, stacked.variable, *stacked.ids])
        numbers = data.numeric(stacked.variable)
        if stacked.variable == "_mi_m" and (numbers == 0).any():
            marks |= {"_dta[_mi_marker]": "_mi_ds_1", STYLE: "flong", _COUNT: f"{np.nanmax(numbers):.0f}"}
            marks["_dta[_mi_N]"] = str((numbers == 0).sum())
    return data if marks == data.characteristics else replace(data, characteristics=marks)


def restore(session: Session) -> None:
    """Declare the imputations of newly loaded data, if we or Stata marked them; else warn of any."""
    data = session.data
    if not (any(name in data for name in _NUMBERS) or {_OURS, _COUNT} & data.characteristics.keys()):
        return
    from sharestat.engine.design.imputations import matched_rows, members

    try:
        data, stacked = _marked(data)
        if stacked and len(members(data, stacked)) > 1:
            count = len(matched_rows(data, stacked))
            session.data, session.imputations = data, stacked
            session.note(f"The data hold {count} imputations ({stacked.variable}). Estimates pool them.")
    except ShareError as error:
        session.note(f"The imputations in this file could not be declared: {error.cause}.")
    warn_if_stacked(session)


def warn_if_stacked(session: Session, rows: np.ndarray | None = None) -> None:
    """A note where undeclared imputations, among ``rows``, would pass for a larger sample."""
    data = session.data
    for name in (name for name in _NUMBERS if name in data and session.imputations is None):
        codes = data[name].factor[0]
        if len(chosen := codes if rows is None else codes[rows]) and chosen.min() < chosen.max():
            ids = next((other for other in ("mergeid", "_mi_id", "_mi") if other in data), "ID")
            session.note(
                f"{name} suggests stacked imputations, which count as one larger sample until you run: "
                f"mi declare, imputation({name}) id({ids})"
            )
            return


def without_marks(data: Dataset) -> Dataset:
    """The data with no trace of having been imputations in their characteristics."""
    marks = {k: v for k, v in data.characteristics.items() if k != _OURS and not k.startswith("_dta[_mi_")}
    return replace(data, characteristics=marks)


def _marked(data: Dataset) -> tuple[Dataset, Imputations | None]:
    from sharestat.engine.impute import layouts
    from sharestat.engine.impute.output import LABEL, ROW_IDS

    marks = data.characteristics
    words, style, count = marks.get(_OURS, "").split(), marks.get(STYLE), marks.get(_COUNT, "")
    if len(words) > 2 and words[0] == _VERSION and style in (None, "flong"):
        return data, Imputations(variable=words[1], ids=tuple(words[2:]))
    if style == "wide" and count.isdecimal() and 0 < int(count) <= len(data.names):
        return layouts.from_wide(data, int(count)), layouts.STATA
    if "_mi_m" in data and "_mi_id" in data:
        plausible = 0 < np.nanmax(data.numeric("_mi_m"), initial=0) <= 1000
        return layouts.from_mlong(data) if plausible and (
            data["_mi_m"].values == 0
        ).any() else data, layouts.STATA
    ids = [name for name in ROW_IDS if name in data]
    if "implicat" in data and ids and (data["implicat"].meta.label == LABEL or "mi_id" in ids):
        return data, Imputations(variable="implicat", ids=(ids[-1],))
    return data, None
