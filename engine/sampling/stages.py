"""What draws leave in the data: variables for each stage, and a record of each draw.

The variables alone say how to nest the next draw and what the design is, so they may pass through any file
or merge. The records add words, for the design file and the sign-off form.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups

LABELS = {
    "prob": "probability, given the stages before",
    "pdraw": "probability, also of the units passed over",
    "strat": "stratum",
    "unit": "selected unit",
    "order": "order of selection in the stratum",
    "fpc": "sampling rate for variances",
    "domain": "sampling domain",
    "hits": "times the unit was hit",
    "hit": "which of the hits",
    "batch": "batch",
}
"""Stage k's variables are these names followed by k. ``fpc`` is 1 for a certain unit, 0 where variances
are those of sampling with replacement, and missing where the stage is a subsample of the one before."""
FLAG = "Selected by every draw"
_RECORDS = "_dta[sharestat_draws]"
_FORMAT = 1
Record = dict[str, Any]


def label(role: str, stage: int) -> str:
    return f"Stage {stage}: {LABELS[role]}"


def stage_count(data: Dataset) -> int:
    """How many of prob1, prob2, ... there are."""
    count = 0
    while f"prob{count + 1}" in data:
        count += 1
    return count


def require_stages(data: Dataset) -> int:
    """The number of stages, all of whose variables must be there."""
    if not (count := stage_count(data)):
        raise ShareError("these data do not come from a draw: there is no prob1", "Run `draw` first.")
    for name in (f"{role}{k}" for k in range(1, count + 1) for role in ("strat", "unit", "fpc")):
        if name not in data:
            raise ShareError(
                f"{name}, which `draw` writes, is not in the data", "Keep all of a draw's variables."
            )
    return count


def values(data: Dataset, role: str, stage: int, default: float = np.nan) -> Floats:
    """One of a stage's variables, with ``default`` where it is missing or does not exist."""
    if (name := f"{role}{stage}") not in data:
        return np.full(len(data), default)
    return np.where(data[name].missing, default, data.numeric(name))


def progress(data: Dataset) -> tuple[Ints, Bools]:
    """How many stages each row has been through, and whether one of them passed it over."""
    depth, passed_over = np.zeros(len(data), dtype=np.int8), np.zeros(len(data), dtype=bool)
    for k in range(1, stage_count(data) + 1):
        took_part = ~data[f"strat{k}" if f"strat{k}" in data else f"prob{k}"].missing
        depth += took_part
        passed_over |= took_part & data[f"prob{k}"].missing
    return depth, passed_over


def sampled(data: Dataset) -> Bools:
    """The rows of the sample. Rows that no draw has considered are refused."""
    require_stages(data)
    depth, passed_over = progress(data)
    if (depth == 0).any():
        remedy = "Draw from them as another domain, or remove them with: drop if missing(prob1)"
        raise ShareError(f"{(depth == 0).sum():,} of the rows have been through no draw", remedy)
    return ~passed_over


def overall_probability(data: Dataset) -> Floats:
    return np.prod([data.numeric(f"prob{k}") for k in range(1, stage_count(data) + 1)], axis=0)


def records(data: Dataset) -> list[Record]:
    """The draws behind the data, in order; none if a file did not keep them."""
    try:
        stored = json.loads(data.characteristics.get(_RECORDS, "{}"))
        found = stored["draws"] if stored.get("format") == _FORMAT else []
        return [record for record in found if record["stage"] <= stage_count(data)]
    except (ValueError, KeyError, TypeError, AttributeError):
        return []


def with_records(data: Dataset, draws: list[Record]) -> Dataset:
    """The data with their draws. The last also sums up the gross sample, which may lose rows later."""
    depth, passed_over = progress(data)
    weight = 1 / overall_probability(data)[rows := (depth > 0) & ~passed_over]
    psus = Groups.of(data, [name for name in ("unit1", "hit1") if name in data], rows)
    totals = np.bincount(psus.codes[rows], weight)
    gross = {"rows": len(weight), "psus": psus.size, "weights": weight.sum(), "squares": weight @ weight}
    gross["psu_squares"] = totals @ totals
    draws = [*draws[:-1], draws[-1] | {"gross": gross | {"undrawn": (depth == 0).sum()}}] if draws else []
    text = json.dumps({"format": _FORMAT, "draws": draws}, default=float)
    return replace(data, characteristics={**data.characteristics, _RECORDS: text})


def rows_of(data: Dataset, record: Record) -> Bools:
    """The rows that a recorded draw selected."""
    stage = record["stage"]
    return ~np.isnan(values(data, "unit", stage)) & (values(data, "domain", stage, 1) == record["domain"])
