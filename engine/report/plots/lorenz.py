"""Lorenz and concentration curves."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sharestat.engine.design.design import Design
from sharestat.engine.estimate.inequality import inequality
from sharestat.engine.estimate.means import Names
from sharestat.engine.report.plots.charts import Axis
from sharestat.engine.report.plots.drawing import draw
from sharestat.engine.report.plots.results import curves_chart
from sharestat.engine.result.result import concatenate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = np.arange(1, 40) / 40


def plot_lorenz(
    design: Design,
    income: str,
    *,
    over: Names = (),
    rank: str | None = None,
    level: float = 95,
    ax: Axes | None = None,
) -> Figure:
    """The Lorenz curve of ``income`` under ``design`` in each group of ``over``, with intervals at ``level``.

    With ``rank``, it is the concentration curve by that variable. ``ax`` is a matplotlib axes to draw into.
    """
    result = inequality(design, income, lorenz=_POINTS.tolist(), rank=rank, over=over, level=level)
    groups = len(result) // (len(_POINTS) + bool(rank))
    curve = result.take(range(groups * bool(rank), len(result)))
    whole = np.where(np.isnan(curve.values["estimate"][:groups]), np.nan, 1.0)
    ends = replace(curve.take(range(groups)), values=dict.fromkeys(("estimate", "ci_low", "ci_high"), whole))
    curve = concatenate([curve, ends])
    shares = np.repeat(np.append(_POINTS, 1), groups)
    curve = replace(curve, terms=[income] * len(curve), values={**curve.values, "share": shares})
    what, order = (design.data[name].meta.label or name for name in (income, rank or income))
    chart = replace(
        curves_chart(curve, "share", start=(0, 0), diagonal=True),
        title=f"{'Concentration' if rank else 'Lorenz'} curve: {what}",
        x=Axis(
            f"Share of the population, ranked by: {order}"
            if rank
            else "Share of the population, poorest first"
        ),
        y=Axis("Share of the total"),
    )
    return draw(chart, ax)
