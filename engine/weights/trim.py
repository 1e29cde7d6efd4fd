"""Trimming extreme weights while keeping totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.weights.calibration.calibrate import calibrated
from sharestat.engine.weights.calibration.settings import LimitUnit, Settings, bound_pairs, checked_limits
from sharestat.engine.weights.calibration.step import last_calibration
from sharestat.engine.weights.calibration.terms import Term
from sharestat.engine.weights.weighting_step import groups_in, starting_weights


def trim(
    design: Design,
    *,
    generate: str = "trimmed",
    lower: float | None = None,
    upper: float | None = None,
    unit: LimitUnit = "weight",
    by: str | Sequence[str] = (),
    margins: bool = False,
) -> Design:
    """The design with weights ``clip(c·w, lower, upper)``, where c keeps each group's sum of weights.

    ``unit`` says what ``lower`` and ``upper`` are: a ``weight``, a multiple of the group's ``mean`` or
    ``median`` weight, or a ``percentile``. With ``margins``, c is a raking factor that keeps all margins
    of the last calibration, in its groups. No weight ends beyond a limit. Every row is trimmed, whatever the
    domain. ``by`` names the groups, and ``generate`` the new weight.
    """
    start = starting_weights(design)
    design.data.require_new(generate)
    settings = Settings(
        terms=(Term(),),
        pairs=bound_pairs("raking", None, (), ())[0],
        method="raking",
        kind="trim",
        by=names_of(by),
        limits=checked_limits((lower, upper), unit),
        limit_unit=unit,
    )
    if not margins:
        if absent := [name for name in settings.by if (design.data[name].missing & ~start.missing).any()]:
            raise ShareError(
                f"{absent[0]} is missing in rows with a weight", "Give them a level of their own.", absent[0]
            )
        return calibrated(
            design, design.data, settings, None, generate, asked=np.ones(len(start), dtype=bool)
        )

    last = last_calibration(design, "Use `calibrate` first, or leave margins out.")
    if settings.by and settings.by != last.settings.by:
        raise ShareError("with margins, the groups are those of the calibration", "Leave by() out.", "by")
    places = Dataset({last.origin: design.data[last.origin]}, len(start))
    for rows in Groups.of(design.data, groups_in(design, ())).members:
        last.current_cells(places.take(rows))  # refuses if rows were lost since
    own = {name: getattr(settings, name) for name in ("pairs", "method", "kind", "limits", "limit_unit")}
    settings = replace(last.settings, **own, scale=False, keeps_margins=True)
    inputs = last.current_inputs(design.data)
    if stacked := design.plan.imputations:
        inputs = inputs.assign({stacked.variable: design.data[stacked.variable]})
    if last.totals is None and np.count_nonzero(start.values > 0) > np.count_nonzero(
        last.cells.codes < last.cells.size
    ):
        raise ShareError(
            "some rows with a weight lack a calibration variable", "Trim without margins.", "margins"
        )
    asked = last.follow(design.data, last.asked, False)
    return calibrated(design, inputs, settings, last.totals, generate, asked=asked)
