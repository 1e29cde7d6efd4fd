"""The strata of a design, with their numbers of units and rows."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.structure import StageCodes
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

_HEADERS = {
    "estimate": "Units", "n": "Rows", "least": "Minimum rows per unit", "mean": "Mean", "most": "Maximum",
    "units": "Units", "single": "Strata with one unit",
}  # fmt: skip


@recorded
def describe_strata(
    design: Design, variables: Sequence[str] = (), *, stage: int = 1, single: bool = False
) -> Result:
    """Each stratum's number of units, as ``estimate``, counting only the rows that have ``variables``."""
    codes = _stage(design, variables, stage)
    rows = np.bincount(codes.unit[codes.inside], minlength=codes.units)
    starts = np.cumsum(codes.sampled) - codes.sampled
    values = {
        "estimate": codes.sampled,
        "n": np.add.reduceat(rows, starts),
        "least": np.minimum.reduceat(rows, starts),
    }
    values |= {"mean": values["n"] / codes.sampled, "most": np.maximum.reduceat(rows, starts)}
    strata = Groups(
        design.ids, codes.names, np.where(codes.inside, codes.stratum, codes.strata), codes.strata
    )
    left_out = int(design.inside.sum() - codes.inside.sum())
    result = Result(
        f"Strata of stage {stage}",
        ["units"] * codes.strata,
        values,
        strata.levels,
        labels_of(design.ids, codes.names),
        {
            "n": int(rows.sum()),
            "strata": codes.strata,
            "units": codes.units,
            "single": int((codes.sampled == 1).sum()),
        },
        notes=(f"{counted(left_out, 'row')} left out for a missing value.",) if left_out else (),
        design=design.describe(),
        layout=Layout(headers=_HEADERS, terms=False, digits=3),
    )
    return result.take(np.flatnonzero(codes.sampled == 1).tolist()) if single else result


def single_unit_rows(design: Design, variables: Sequence[str] = (), *, stage: int = 1) -> Floats:
    """1 for the rows of strata with one unit, 0 for the other rows of the design."""
    codes = _stage(design, variables, stage)
    return np.where(codes.inside, codes.sampled[codes.stratum] == 1, np.nan)


def _stage(design: Design, variables: Sequence[str], stage: int) -> StageCodes:
    if not 1 <= stage <= len(design.plan.stages):
        raise ShareError(
            f"the design has {counted(len(design.plan.stages), 'stage')}", "Choose one of them.", "stage"
        )
    return design.restrict(design.data.complete(variables)).stages[stage - 1]
