"""What deserves a look in a design that is valid, but may not be the one that was meant."""

from __future__ import annotations

import re

import numpy as np

from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import counted, listing, require_design
from sharestat.engine.base.notes import Note
from sharestat.engine.data.codes import first_rows
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design

_COUNTRY = ("country", "cntry", "db020", "hb020", "rb020", "pb020")
"""What SHARE, the ESS and EU-SILC call the country."""
_NO_ANSWER = re.compile(
    r"(?i)[-\d.\s]*(refus(al|ed)|(don.?t|do not) know|no answer"
    r"|not (applicable|available|answered)|missing)\W*"
)


def design_notes(design: Design) -> list[str]:
    """Notes on blank ids, PSU ids in several strata, rows without a weight, and strata with one PSU.

    ``design`` is the design to look at; of stacked imputations, the last stands for all.
    """
    require_design(design, "design_notes")
    if stacked := design.plan.imputations:
        numbers = design.data.numeric(stacked.variable)
        design = design.take(numbers == numbers.max()).with_plan(imputations=None)
    notes = [*_blanks(design), *split_psus(design), *_weightless(design)]
    return [*notes, *(design.replicates.notes if design.replicates else _linearisation(design))]


def split_psus(design: Design) -> list[str]:
    """A note on PSU ids that are in several strata, where they count as different PSUs, or countries."""
    first, stage = design.plan.stages[0], design.stages[0]
    if across := _across_countries(design):
        return across
    if not (first.cluster and first.strata):
        return []
    rows = np.flatnonzero(stage.inside)
    psus = design.ids.select(list(dict.fromkeys(first.ids))).take(
        rows[first_rows(stage.unit[rows], stage.units)]
    )
    ids = Groups.of(psus, [*first.strata[:-1], *first.cluster])
    if not len(split := np.flatnonzero(ids.counts > 1)):
        return []
    have = f"{counted(len(split), 'PSU id occurs', 'PSU ids occur')} in more than one stratum"
    if 2 * len(split) > ids.size:
        return [f"{have}: PSUs are taken to be numbered within strata, which makes {stage.units:,}."]
    return [
        f"{have} (such as {ids.describe(split[0])}). Each is split into separate PSUs. If it is one place, "
        "that understates standard errors: give it one stratum."
    ]


def _across_countries(design: Design) -> list[str]:
    """A note if a PSU, or else a stratum, has rows of several countries."""
    first, stage = design.plan.stages[0], design.stages[0]
    for name in (name for name in design.data.names if name.casefold() in _COUNTRY and name not in first.ids):
        country = design.data[name].factor[0]
        rows = stage.inside & ~design.data[name].missing
        for codes, ids, unit in (
            (stage.unit, first.cluster, "PSU"),
            (stage.stratum, first.strata, "stratum"),
        ):
            own = np.zeros(stage.units, dtype=country.dtype)
            own[codes[rows]] = country[rows]
            if ids and (count := len(np.unique(codes[rows & (own[codes] != country)]))):
                units = counted(count, f"{unit} has", "PSUs have" if unit == "PSU" else "strata have")
                return [
                    f"{units} rows of more than one {name}. If ids start afresh in each country, that joins "
                    f"unrelated units: write strata({' '.join([name, *first.strata])})."
                ]
    return []


def idle_units(design: Design) -> int:
    """How many PSUs count in the design although none of their rows has a weight."""
    if design.plan.adjustments or design.replicates or not design.conventions.survey:
        return 0
    stage = design.stages[0]
    return int(np.count_nonzero(np.bincount(stage.unit, design.weights != 0, stage.units) == 0))


def still_counted(design: Design) -> str:
    """What rows without a weight do to the design, as a sentence to follow another; empty if nothing."""
    if not (idle := idle_units(design)):
        return ""
    units = counted(idle, "PSU" if design.plan.stages[0].cluster else "sampling unit")
    return (
        f" They still count in the design, as {units} with a total of zero, which adds to the degrees of "
        "freedom and to the variance of totals. Drop them if they are no part of the sample."
    )


def answer_codes(data: Dataset, name: str, rows: Bools) -> list[str]:
    """A note if codes whose labels say that there was no answer, such as 88, enter an estimate as values."""
    column = data[name]
    labels = column.meta.value_labels
    codes = [
        code for code, text in labels.items() if not isinstance(code, str) and _NO_ANSWER.fullmatch(text)
    ]
    if not codes or column.is_string or not (used := np.isin(column.values, codes) & rows).any():
        return []
    found = np.unique(column.values[used]).tolist()
    words = listing(f"{level_text(code)} ({labels[code]})" for code in found)
    text = (
        f"{name} is {words} in {counted(used.sum(), 'row')}, and these count as values. To leave "
        f"them out, make them missing first: mvdecode {name}, mv({' '.join(map(level_text, found))})"
    )
    return [Note(text, "answer codes", name)]


def _weightless(design: Design) -> list[str]:
    rows = design.weights == 0
    if design.second_phase:
        rows = rows & design.second_phase.inside
    if not (count := int(rows.sum())):
        return []
    text = f"{counted(count, 'row has', 'rows have')} a missing or zero weight: no estimate uses them."
    return [Note(text + still_counted(design), "no weight")]


def _blanks(design: Design) -> list[str]:
    if (instead := design.plan.blank) is None:
        return []
    notes = []
    for stage in design.plan.stages:
        for name in stage.ids:
            if not (count := int(np.count_nonzero(design.data[name].missing & design.inside))):
                continue
            if name not in stage.strata:
                fate = f"there, each {' '.join(instead) or 'row'} is a sampling unit"
            elif outer := [other for other in stage.strata if other != name]:
                fate = f"they form one stratum in each {' '.join(outer)}"
            else:
                fate = "they form one stratum. If they are of several countries, add the country to strata()"
            notes.append(f"{name} is blank in {counted(count, 'row')}: {fate}.")
    return notes


def _linearisation(design: Design) -> list[str]:
    stage, notes = design.stages[0], []
    if len(design.stages) > 1 and not design.stages[1].reach.any():
        notes.append(
            "With no fpc, stage 1 is taken as sampled with replacement, so later stages add no variance."
        )
    ruled = design.plan.singleunit != "fail" or design.conventions.single_unit == "certainty"
    if not ruled and len(strata := np.flatnonzero(stage.lonely)):
        has = counted(len(strata), "stratum has", "strata have")
        notes.append(
            f"{has} a single PSU ({stage.describe(strata)}). Estimates there need a singleunit() rule."
        )
    return notes
