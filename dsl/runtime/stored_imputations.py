"""Stacked imputations in a session: finding them in files, marking them for Stata, and working in each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.stacked import (
    NUMBER_NAMES,
    STATA,
    imputations_in,
    mark_of,
    marked,
    marked_for_export,
)

P = ParamSpec("P")
T = TypeVar("T")
STYLE, IMPUTED = "_dta[_mi_style]", "_dta[_mi_ivars]"
PASSIVE, REGULAR = "_dta[_mi_pvars]", "_dta[_mi_rvars]"
_COUNT = "_dta[_mi_M]"
"""The usual names of the imputation's number: SHARE's, Stata's, ice's and SPSS's."""


@contextmanager
def keeping_apart(session: Session, apart: bool = True) -> Iterator[None]:
    """Let commands see each imputation, as they do outside do-files; or else only the stacked rows."""
    earlier, session.within_imputations = session.within_imputations, apart
    try:
        yield
    finally:
        session.within_imputations = earlier


def on_imputations(handler: Callable[Concatenate[Session, P], T]) -> Callable[Concatenate[Session, P], T]:
    """For a command that sees each imputation in a do-file too."""

    @wraps(handler)
    def handling(session: Session, /, *args: P.args, **kwargs: P.kwargs) -> T:
        with keeping_apart(session):
            return handler(session, *args, **kwargs)

    return handling


def stored(data: Dataset) -> Dataset:
    """The data as they are saved. Stata's own layout is marked as flong."""
    data = marked_for_export(data, mark_of(data))
    stale = (_COUNT, "_dta[_mi_marker]", "_dta[_mi_N]", "_dta[_mi_n]")
    marks = {key: text for key, text in data.characteristics.items() if key not in stale}
    if mark_of(data) == STATA and ((numbers := data.numeric(STATA.variable)) == 0).any():
        marks |= {"_dta[_mi_marker]": "_mi_ds_1", STYLE: "flong", _COUNT: f"{np.nanmax(numbers):.0f}"}
        marks["_dta[_mi_N]"] = str((numbers == 0).sum())
    return data if marks == data.characteristics else replace(data, characteristics=marks)


def declared(session: Session, data: Dataset) -> Dataset:
    """A file's data, stacked and marked if they hold imputations.

    SHARE's own files are recognised too, but not for a do-file or SPSS syntax, which work on plain rows.
    """
    if not (
        any(name in data for name in (*NUMBER_NAMES, "IMPLICAT"))
        or _COUNT in data.characteristics
        or mark_of(data)
    ):
        return data
    from sharestat.engine.design.imputations import matched_rows
    from sharestat.engine.impute.layouts import as_flong

    own, marks = mark_of(data), data.characteristics
    if marks.get(STYLE) not in (None, "flong") or own is None:
        data, own = marked(as_flong(data, marks.get(STYLE), marks.get(_COUNT, "")), None), None
    elif session.dialect != "share" and any(name not in data for name in (own.variable, *own.ids)):
        session.note(
            f"The rows are stacked imputations, but without {own.variable} they count as one sample."
        )
        return without_marks(data)
    stacked = imputations_in(data, share=session.dialect == "share")
    if stacked and own is None:
        try:
            matched_rows(data, stacked)
        except ShareError as error:
            session.note(f"The imputations in this file could not be declared: {error.cause}.")
            return data
    return marked(data, stacked)


def restore(session: Session) -> None:
    """Declare the imputations of newly loaded data, or warn of any that are not known for sure."""
    session.data = data = declared(session, session.data)
    if stacked := mark_of(data):
        session.imputations, count = stacked, (data[stacked.variable].factor[1] > 0).sum()
        how = "Estimates pool them" if session.imputations else "`mi estimate:` pools them"
        session.note(f"The data hold {count} imputations ({stacked.variable}). {how}.")
        note_coded(session)
    else:
        warn_if_stacked(session)


def note_coded(session: Session) -> None:
    """A note where SHARE's -99 still passes for a number."""
    from sharestat.engine.impute.layouts import coded_inapplicable

    if coded := coded_inapplicable(session.data):
        session.note(f"-99 counts as a number in {listing(coded, 5)}. `sharemissing` makes it missing.")


def warn_if_stacked(session: Session, rows: np.ndarray | None = None) -> None:
    """A note where imputations that are not pooled, among ``rows``, would pass for a larger sample."""
    data = session.data
    for name in (name for name in NUMBER_NAMES if name in data and session.imputations is None):
        codes = data[name].factor[0]
        if not len(chosen := codes if rows is None else codes[rows]) or chosen.min() == chosen.max():
            continue
        if mark_of(data):
            note = "As in Stata, the rows of all imputations count as one sample. `mi estimate:` pools them."
        else:
            ids = next((other for other in ("mergeid", "_mi_id", "_mi") if other in data), "ID")
            note = (
                f"{name} suggests stacked imputations, which count as one larger sample until you run: "
                f"mi declare, imputation({name}) id({ids})"
            )
        session.note(note)
        return


def without_marks(data: Dataset) -> Dataset:
    """The data with no trace of having been imputations in their characteristics."""
    marks = {k: v for k, v in marked(data, None).characteristics.items() if not k.startswith("_dta[_mi_")}
    return replace(data, characteristics=marks)
