"""Survival data as Stata keeps them: a row is at risk on (_t0, _t], and _d marks a failure at its end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.models.grouped import clustered_on
from sharestat.engine.models.problem import Problem, group_codes
from sharestat.engine.terms.encoding import Rows

SPELL = ("_t0", "_t", "_d")
ID, TIME, FAILURE = "_dta[st_id]", "_dta[st_bt]", "_dta[st_bd]"
SCALE, ORIGIN = "_dta[st_bs]", "_dta[st_o]"


def stset(
    design: Design,
    time: str,
    failure: str | None = None,
    *,
    id: str | None = None,
    enter: str | float | None = None,
    exit: str | float | None = None,
    origin: str | float = 0,
    scale: float = 1,
) -> Design:
    """The ``design`` with the variables ``_t0``, ``_t``, ``_d`` and ``_st`` that survival models use.

    A row ends at ``time``, in a failure if ``failure`` is neither 0 nor missing; without one, all fail.
    The rows of an ``id`` follow one another. A subject is observed from ``enter`` until ``exit``, by default
    its first failure; ``math.inf`` keeps repeated failures. Analysis time is ``(time − origin)/scale``.
    """
    data, stacked = design.data, design.plan.imputations
    start, stop = (data.numeric(own) if isinstance(own, str) else own for own in (enter, exit))
    zero = data.numeric(origin) if isinstance(origin, str) else origin
    failed = np.nan_to_num(data.numeric(failure)) != 0 if failure else np.ones(len(data), dtype=bool)
    within = [stacked.variable] if stacked else []
    declared, _ = declare_spells(
        data, time, failed, id=id, enter=start, exit=stop, origin=zero, scale=scale, within=within
    )
    marks = {**declared.characteristics, **({FAILURE: failure} if failure else {})}
    return design.with_data(replace(declared, characteristics=marks))


def declare_spells(
    data: Dataset,
    time: str,
    failed: Bools,
    *,
    id: str | None = None,
    enter: Floats | float | None = None,
    exit: Floats | float | None = None,
    origin: Floats | float = 0,
    scale: float = 1,
    where: Bools | None = None,
    within: Sequence[str] = (),
) -> tuple[Dataset, dict[str, int]]:
    """The data of `stset`, and how many rows are left out for each reason."""
    if not 0 < scale < np.inf:
        raise ShareError(f"the scale cannot be {scale:g}", "Give a positive number, such as 12.", "scale")
    end, lost = data.numeric(time), {}
    used = np.ones(len(data), dtype=bool)

    def leave(rows: Bools, reason: str) -> None:
        if count := int((rows & used).sum()):
            lost[reason] = count
        used[rows] = False

    if where is not None:
        leave(~where, "outside the condition")
    leave(~data.complete([time, *filter(None, [id])]), "time or id missing")
    subject = Groups.of(data, [*within, id]).codes if id else np.arange(len(data))

    def earliest(values: Floats | float) -> Floats:
        least = np.full(len(data) + 1, np.nan)
        np.fmin.at(least, subject[used], np.broadcast_to(values, len(data))[used])
        return least[subject]

    before = np.full(len(data), -np.inf)
    if id:
        order = np.flatnonzero(used)[np.lexsort((end[used], subject[used]))]
        same = np.diff(subject[order]) == 0
        before[order[1:][same]] = end[order[:-1][same]]
        if repeats := int((before == end).sum()):
            cause = f"{time} repeats within {id} in {counted(repeats, 'row')}"
            raise ShareError(cause, "Keep one row for each subject and time.", time)
    zero = earliest(origin)
    start = zero if enter is None else np.maximum(zero, earliest(enter))
    stop = earliest(np.where(failed, end, np.nan) if exit is None else exit)
    leave(np.isnan(start), "origin or entry missing")
    leave(end <= start, "ending on or before entry")
    start = np.maximum(start, before)
    leave(start >= stop, "beginning on or after exit")
    if not used.any():
        raise EmptySampleError("no row is ever at risk", "Check the time, the origin and the entry.", time)
    spell = ((start - zero) / scale, (np.fmin(end, stop) - zero) / scale, failed & ~(end > stop))
    columns = {name: np.where(used, own, np.nan) for name, own in zip(SPELL, spell, strict=True)}
    marks = {k: v for k, v in data.characteristics.items() if not k.startswith("_dta[st_")}
    marks |= {TIME: time, SCALE: repr(float(scale))} | ({ID: id} if id else {})
    if zero[used].any():
        marks[ORIGIN], columns["_origin"] = "_origin", zero
    return replace(data.assign({"_st": used * 1.0, **columns}), characteristics=marks), lost


def stsplit(data: Dataset | pd.DataFrame, name: str, at: Sequence[float]) -> Dataset:
    """The ``data`` of `stset` with each row cut ``at`` some analysis times.

    The new variable ``name`` is the lower end of each piece's interval. A failure goes to the last piece.
    """
    data = Dataset.of(data)
    start, end, failed = spells_of(data)
    if ID not in data.characteristics:
        raise ShareError("splitting needs the subjects' id", "Declare it, as in `stset time, id(person)`.")
    data.require_new(name)
    cuts, used = np.unique([0.0, *at]), ~np.isnan(end)
    if cuts[0] < 0 or not np.isfinite(cuts).all():
        raise ShareError("a time to split at is negative or missing", "Give analysis times from 0 up.", "at")
    first = np.searchsorted(cuts, start, "right") - 1
    pieces = np.where(used, np.searchsorted(cuts, end, "left") - first, 1)
    row = np.repeat(np.arange(len(data)), pieces)
    number = np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    interval, last = first[row] + number, number == pieces[row] - 1
    ends = np.minimum(end[row], np.append(cuts, np.inf)[interval + 1])
    columns = {
        name: np.where(used[row], cuts[interval], np.nan),
        "_t0": np.maximum(start[row], cuts[interval]),
        "_t": ends,
        "_d": failed[row] * last,
    }
    # The declared variables follow, so that declaring the pieces again gives the same spells.
    time, failure = data.characteristics.get(TIME), data.characteristics.get(FAILURE)
    if time and time in data:
        zero = data.numeric("_origin")[row] if data.characteristics.get(ORIGIN) == "_origin" else 0
        cut = zero + ends * float(data.characteristics.get(SCALE, 1))
        columns.setdefault(time, np.where(last, data.numeric(time)[row], cut))
    if failure and failure in data:
        columns.setdefault(failure, np.where(last, data.numeric(failure)[row], np.nan))
    return data.take(row).assign(columns)


def spells_of(data: Dataset, rows: Rows = slice(None)) -> tuple[Floats, Floats, Floats]:
    """The start, the end and the failure of some rows."""
    if not all(name in data for name in SPELL):
        raise ShareError("the data are not declared as survival data", "Declare them first with `stset`.")
    start, end, failed = (data.numeric(name)[rows] for name in SPELL)
    if (start >= end).any() or (start < 0).any():
        raise ShareError("_t0 or _t was changed, and some rows have no time at risk", "Run `stset` again.")
    return start, end, failed


def by_subject(design: Design) -> Design:
    """The design, with a robust variance clustered on the subject unless it has clusters."""
    spells_of(design.data)
    subject = design.data.characteristics.get(ID)
    return clustered_on(design, subject) if subject else design


def require_fittable(problem: Problem) -> None:
    """Refuse a sample without failures, and a design that takes one subject's rows for independent."""
    data, design = problem.data, problem.sample.design
    if not data.numeric("_d")[problem.rows].any():
        raise EmptySampleError("there is no failure in the sample", "Check failure() of `stset`.")
    subject = data.characteristics.get(ID)
    independent = design.conventions.survey and not (design.plan.stages[0].cluster or design.plan.replicates)
    if subject and independent and group_codes(data, [subject], problem.rows)[1] < len(problem.seen.y):
        remedy = f"Declare {subject}, or the PSU that holds it, as the design's cluster."
        raise ShareError("the design samples rows, but subjects have several", remedy)


def spell_figures(problem: Problem, weights: Floats) -> dict[str, float]:
    """Subjects, failures and time at risk. Only frequency weights count in them."""
    data, rows = problem.data, problem.rows
    start, end, failed = spells_of(data, rows)
    counts = weights if problem.sample.design.conventions.frequencies else np.ones(len(end))
    subject = data.characteristics.get(ID)
    once = np.unique(group_codes(data, [subject], rows)[0], return_index=True)[1] if subject else slice(None)
    return {"N_sub": counts[once].sum(), "N_fail": counts @ failed, "risk": counts @ (end - start)}


HEADINGS = {"N_sub": "Subjects", "N_fail": "Failures", "risk": "Time at risk"}
