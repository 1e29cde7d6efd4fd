"""Declaring that the data of a design are stacked imputations."""

from __future__ import annotations

from collections.abc import Sequence

from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, require_design
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.stacked import marked
from sharestat.engine.design.design import Design
from sharestat.engine.design.imputations import matched_rows, require_one_design
from sharestat.engine.design.plan import Imputations


def declare_imputations(design: Design, *, imputation: str, id: str | Sequence[str]) -> Design:
    """The design on stacked imputations, so that every estimate pools them by Rubin's rules.

    ``imputation`` numbers them, and ``id`` identifies a row within each. Rows numbered 0 are the original
    data, which are never pooled. Every imputation must have the same ids, strata and clusters.
    """
    require_design(design, "declare_imputations")
    stacked = Imputations(variable=imputation, ids=names_of(id))
    rows = matched_rows(design.data, stacked)
    require_one_design(design.data, design.plan, rows)
    require_calibrated_apart(design, stacked, rows)
    return design.with_plan(marked(design.data, stacked), imputations=stacked)


def require_calibrated_apart(design: Design, stacked: Imputations, rows: Ints) -> None:
    """Refuse weights that met their margins with all imputations counted together."""
    if not design.plan.adjustments or len(rows) < 2:
        return
    from sharestat.engine.weights.calibration.step import Calibration

    for step in design.plan.adjustments:
        if not isinstance(step, Calibration) or stacked.variable in step.groups:
            continue
        places = step.places(design.data)
        if places is None or (places[rows] != places[rows[0]]).any():
            raise ShareError(
                f"{step.name} was calibrated with all {len(rows)} imputations counted as one sample",
                "Declare the design weight again with `csplan`, then the imputations, and calibrate last.",
                stacked.variable,
            )
