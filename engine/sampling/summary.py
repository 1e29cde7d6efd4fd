"""The table that a draw reports."""

from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import counted
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.sampling.frames import PARENT, Frame
from sharestat.engine.sampling.methods import METHODS

MOST_ROWS = 40
"""With more strata than this, the table has one row for all of them."""
_HEADERS = {
    "units": "In frame", "estimate": "Selected", "certain": "Certain", "prob_min": "Lowest probability",
    "prob_max": "Highest probability", "selected": "Selected", "rows": "Rows selected",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Selection:
    """The selected units in their order: positions in the frame's list, hits, and probabilities."""

    units: Ints
    hits: Ints
    prob: Floats


@recorded
def selection_table(frame: Frame, selection: Selection) -> Result:
    """Sizes and probabilities by stratum, with Horvitz-Thompson totals.

    These are of the frame's rows (``ht_rows``), of the measure of size (``ht_size``), and of each unit's row
    number (``ht_position``), which makes a sum that depends on every single probability.
    """
    request, method = frame.request, METHODS[frame.request.method]
    groups = Groups.of(frame.data, request.strata) if PARENT in frame.data else frame.strata.groups
    groups = groups if groups.size <= MOST_ROWS else Groups.of(frame.data, [])
    first, weight = frame.listed[selection.units], selection.hits / selection.prob
    group = groups.codes[first]

    def sums(values: Floats) -> Floats:
        return np.bincount(group, values, groups.size)

    prob = selection.prob / frame.parent_hits[frame.stratum[selection.units]]
    low, high = np.full((2, groups.size), np.nan)
    np.fmin.at(low, group, prob)
    np.fmax.at(high, group, prob)
    rows = np.bincount(frame.members(selection.units)[1], minlength=len(first))
    certain = (selection.prob >= 1 - 1e-12) & (request.method not in ("srswr", "ppswr"))
    values = {
        "units": np.bincount(groups.codes[frame.listed]),
        "estimate": sums(selection.hits),
        "certain": sums(certain),
        "prob_min": low,
        "prob_max": high,
        "ht_rows": sums(weight * rows),
        "ht_size": sums(weight * frame.size[selection.units]),
        "ht_position": sums(weight * (first + 1)),
    }
    shown = [name for name in list(values)[:5] if name != "certain" or certain.any()]
    headers = _HEADERS | (
        {"prob_min": "Lowest expected hits", "prob_max": "Highest expected hits"} if method.repeats else {}
    )
    what = " ".join(request.cluster) or "rows"
    place = f" within {' '.join(frame.parents)}" if frame.parents else ""
    return Result(
        f"Stage {frame.stage}: {what}{place}, by {method.words}",
        ["selected"] * groups.size,
        values,
        levels=groups.levels,
        labels=labels_of(frame.data, groups.names),
        stats={
            "strata": len(frame.units),
            "units": len(frame.listed),
            "selected": int(selection.hits.sum()),
            "rows": int(selection.hits @ rows),
        },
        notes=tuple(_notes(frame, selection)),
        layout=Layout(show=tuple(shown), headers=headers, terms=False),
    )


def _notes(frame: Frame, selection: Selection) -> list[str]:
    request, k, notes = frame.request, frame.stage, []
    if frame.subsample:
        notes.append(f"Stage {k - 1} selected single rows, so this draw is a subsample of them.")
    elif k > 1 and PARENT not in frame.data:
        notes.append(
            f"prob{k - 1} exists but unit{k - 1} does not, so this stage is nested only in strata()."
        )
    if frame.sums_sizes and (request.size or request.unequal):
        size = f"the sum of {request.size} over its rows" if request.size else "its number of rows"
        notes.append(f"A cluster's size is {size}.")
    if repeated := int((selection.hits > 1).sum()):
        notes.append(
            f"{counted(repeated, 'unit was', 'units were')} hit more than once. Rows repeat for each "
            f"hit (hit{k}); a further stage instead takes its n once for each hit."
        )
    if request.method == "poisson":
        notes.append("The size of a Poisson sample is random.")
    return notes
