"""The ESS's sample design data file (SDDF), made from a drawn sample."""

from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.design import variance_tiers
from sharestat.engine.sampling.inputs import Data, Names, dataset, rank_within, require_complete
from sharestat.engine.sampling.methods import METHODS

LAYOUTS = ("round2", "round8")
LABELS = {
    "CNTRY": "Country",
    "IDNO": "Identification number, as in the main data file",
    "IDEXTRA": "Household or person within IDNO",
    **{f"PROB{k}": f"Selection probability at stage {k}" for k in range(1, 5)},
    "PSU": "Primary sampling unit",
    "SSU": "Secondary sampling unit",
    "STRATEX1": "Explicit stratum at stage 1",
    "STRATIM1": "Order of selection of the PSU",
    "STRATIM2": "Order of selection of the SSU within its PSU",
    **{f"STRATVAL{k}": f"Variable {k} of the implicit stratification" for k in range(1, 4)},
    "DOMAIN": "Sampling domain in the sign-off form",
    "STRATUM": "Sampling stratum",
    "PROB": "Sampling probability",
    "OUTCOME": "Final outcome",
}


def sddf(
    data: Data,
    *,
    layout: Literal["round2", "round8"] = "round2",
    id: str | None = None,
    country: str | None = None,
    outcome: str | None = None,
    keep: Names = (),
) -> tuple[Dataset, list[str]]:
    """The design file of a drawn sample, and notes on it.

    ``round2`` is the layout that countries deposit, with each stage's probability and unused stages blank.
    ``round8`` is the published one, whose psu and stratum are ready for standard errors.

    ``layout`` chooses between them. In ``data``, ``id`` becomes IDNO and ``outcome`` OUTCOME, and ``keep``
    names further variables to add. ``country`` is the code for CNTRY.
    """
    if layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    whole = dataset(data)
    rows = stages.sampled(whole)
    require_complete(whole, names_of(id), rows)
    sample, notes = dataset(whole.take(rows)), []
    columns: dict[str, Column | Floats] = (
        {"CNTRY": np.full(len(sample), country, dtype=object)} if country else {}
    )
    columns["IDNO"] = sample[id] if id else np.arange(len(sample)) + 1
    if not id:
        notes.append("IDNO numbers the rows from 1. To use the main data file's ids, name them in id().")
    extra = _rank(Groups.of(sample, [id]).codes, np.arange(len(sample))) if id else np.ones(len(sample))
    if layout == "round2":
        columns["IDEXTRA"] = _only(extra, np.full(len(sample), extra.max() > 1))
        columns |= _deposited(sample, outcome is not None, notes)
    elif extra.max() > 1:
        raise ShareError(f"{id} repeats in {counted((extra > 1).sum(), 'row')}", "Name a unique id.", id)
    else:
        columns |= _published(sample)
    columns |= {"OUTCOME": sample[outcome]} if outcome else {}
    named = {
        name if layout == "round2" else name.lower(): (
            values.with_meta(label=LABELS[name])
            if isinstance(values, Column)
            else Column(values, Meta(LABELS[name]))
        )
        for name, values in columns.items()
    }
    for name in names_of(keep):
        if name.upper() in columns:
            raise ShareError(f"the design file has its own {name.upper()}", "`rename` it to keep it.", name)
        named[name] = sample[name]
    return Dataset(named, len(sample), label="Sample design data file"), notes


def _published(sample: Dataset) -> dict[str, Floats]:
    tier = variance_tiers(sample)[0]
    return {
        "PSU": tier.unit + 1,
        "DOMAIN": stages.values(sample, "domain", 1),
        "STRATUM": tier.stratum + 1,
        "PROB": stages.overall_probability(sample),
    }


def _deposited(sample: Dataset, every_psu: bool, notes: list[str]) -> dict[str, Floats]:
    count, depth = stages.stage_count(sample), stages.progress(sample)[0]
    psu, ssu = stages.values(sample, "unit", 1), stages.values(sample, "unit", 2, 0)
    ssu = _rank(psu, ssu)
    # Taking every row of a cluster is a second stage, with probability 1.
    clustered = (depth > 1) | _shared(psu, depth == 1).any()
    columns = {
        "PROB1": sample.numeric("prob1"),
        "PROB2": _only(stages.values(sample, "prob", 2, 1), clustered),
    }
    columns["PROB3"] = _only(stages.values(sample, "prob", 3), depth > 2)
    later = [stages.values(sample, "prob", k, 1) for k in range(4, max(count, 4) + 1)]
    columns["PROB4"] = _only(np.prod(later, axis=0), depth > 3)
    if count > 4:
        notes.append(f"The layout has four stages, so PROB4 is the product of stages 4 to {count}.")
    columns["PSU"] = _only(psu, clustered | every_psu)
    columns["SSU"] = _only(ssu, (depth > 2) & _shared(stages.values(sample, "unit", 2, 0), depth > 2).any())
    stratum = sample.numeric("strat1")
    columns["STRATEX1"] = _only(stratum, np.full(len(sample), stratum.min() < stratum.max()))
    implicit = {
        name: np.full(len(sample), np.nan) for name in LABELS if name.startswith(("STRATIM", "STRATVAL"))
    }
    if not (draws := stages.records(sample)):
        notes.append("The data no longer say how they were drawn, so STRATIM and STRATVAL are blank.")
    for record in draws:
        rows = stages.rows_of(sample, record)
        if not METHODS[record["method"]].ordered or (record["method"] == "pivotal" and not record["sort"]):
            continue
        if record["stage"] == 2:
            implicit["STRATIM2"][rows & (depth > 2)] = ssu[rows & (depth > 2)]
        elif record["stage"] == 1:
            implicit["STRATIM1"][rows] = psu[rows]
            for k, name in enumerate(record["sort"][:3], 1):
                column = sample[name]
                implicit[f"STRATVAL{k}"][rows] = (
                    column.factor[0] + 1 if column.is_string else column.values
                )[rows]
    return columns | implicit


def _only(values: Floats, rows: Bools) -> Floats:
    return np.where(rows, values, np.nan)


def _shared(ids: Floats, rows: Bools) -> Bools:
    """For each id among ``rows``, whether several of them have it."""
    return np.unique(ids[rows], return_counts=True)[1] > 1


def _rank(outer: Floats, inner: Floats) -> Floats:
    """Number the values of ``inner`` from 1 within each value of ``outer``."""
    pairs = Groups.of(Dataset.of({"outer": outer, "inner": inner}), ["outer", "inner"])
    return rank_within(pairs.data["outer"].factor[0][pairs.first])[pairs.codes] + 1
