"""Plots of weights, of the grid of bounds, of item non-response and of imputation chains."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, divide
from sharestat.engine.base.errors import require_design, unknown
from sharestat.engine.data.column import Column, level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.impute.convergence import Traces
from sharestat.engine.report.plots.figures import (
    COLOURS,
    MOST_PANELS,
    MOST_ROWS,
    label_axes,
    limit,
    panels,
    short,
    styled,
)
from sharestat.engine.weights.report import grid_outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str]
_INAPPLICABLE = re.compile(r"\b(not |in|non-?)applicable|does not apply|by design", re.IGNORECASE)
TRACED = {"mean": "Mean", "median": "Median", "p90": "90th percentile"}


@styled()
def plot_weights(
    data: pd.DataFrame | Dataset,
    variables: Names,
    *,
    by: Names = (),
    where: Bools | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Histograms of the positive weights on a logarithmic axis, a panel for each group of ``by``.

    ``variables`` names the weights in ``data``, and ``where`` the rows to use.
    ``ax`` is a matplotlib axes to draw a single panel into.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    data, names = Dataset.of(data), names_of(variables)
    limit(len(names), len(COLOURS), "weights")
    weights = [data.numeric(name) for name in names]
    weighted = np.any([values > 0 for values in weights], axis=0)
    groups = Groups.of(data, names_of(by), weighted if where is None else weighted & where)
    limit(int(groups.counts.sum()) and groups.size, MOST_PANELS, "panels")
    figure, axes = panels(
        "Distribution of the weights",
        _titles(groups),
        (3.1, 2.1 if by else 3.2),
        3 if groups.size < 10 else 4,
        ax,
    )
    for panel, rows in zip(axes, groups.members, strict=True):
        own = [values[rows][values[rows] > 0] for values in weights]
        low, high = np.concatenate(own).min() / 1.05, np.concatenate(own).max() * 1.05
        edges = np.geomspace(low, high, 31)
        bars = [
            panel.stairs(np.histogram(values, edges)[0], edges, fill=True, alpha=0.55, color=colour)
            for values, colour in zip(own, COLOURS, strict=False)
        ]
        panel.set_xscale("log")
        ticks: Any = (
            (1,)
            if high / low > 100
            else (1, 3)
            if high / low > 20
            else (1, 2, 5)
            if high / low > 4
            else "all"
        )
        panel.xaxis.set_major_locator(LogLocator(subs=ticks, numticks=6))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
    (ax or figure).legend(
        bars, map(short, names), loc="best" if ax else "outside upper right", ncols=len(names)
    )
    label_axes(figure, ax, "Weight (logarithmic scale)", "Rows")
    return figure


@styled()
def plot_bounds(design: Design, *, ax: Axes | None = None) -> Figure:
    """For each pair of bounds in the last calibration of ``design``, how much more its weights vary.

    ``ax`` is a matplotlib axes to draw a single panel into.
    """
    require_design(design, "plot_bounds")
    outcomes = grid_outcomes(design)
    names = outcomes.iloc[:, :-5]
    outcomes = outcomes.iloc[:, -5:].assign(group=names.agg(", ".join, axis=1) if names.shape[1] else "")
    groups = dict(list(outcomes.groupby("group", sort=False)))
    figure, axes = panels(
        "Bounds tried in calibration",
        [str(name) for name in groups],
        (3.0, 2.5),
        4 if len(groups) > 6 else 3,
        ax,
        sharex=True,
        sharey=True,
    )
    outcomes["excess"] = 100 * (outcomes.sd / outcomes.groupby("group").sd.transform("min") - 1)
    for panel, rows in zip(axes, groups.values(), strict=True):
        table = outcomes.loc[rows.index].pivot_table(
            index="upper", columns="lower", values="excess", dropna=False
        )
        panel.set_facecolor("#dddddd")
        top = max(outcomes.excess.quantile(0.95), 0.01)
        image = panel.imshow(table, origin="lower", aspect="auto", cmap="viridis_r", vmin=0, vmax=top)
        best = rows[rows.chosen].iloc[0]
        spot = table.columns.get_loc(best.lower), table.index.get_loc(best.upper)
        panel.plot(*spot, "*", color=COLOURS[1], markersize=12, markeredgecolor="white", clip_on=False)
        for axis, values in ((panel.xaxis, table.columns), (panel.yaxis, table.index)):
            shown = range(0, len(values), 1 + len(values) // 6)
            axis.set_ticks(shown, [f"{values[i]:.3g}" for i in shown])
    figure.colorbar(image, ax=axes, label="SD of the weights, % above the minimum", shrink=0.8, extend="max")
    label_axes(
        figure, ax, "Lower bound. The star marks the pair chosen; grey pairs have no solution.", "Upper bound"
    )
    return figure


@styled()
def plot_missing(
    data: pd.DataFrame | Dataset,
    variables: Names,
    *,
    by: Names = (),
    where: Bools | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The unweighted percentage of missing values in each of ``variables`` of ``data``, in groups of ``by``.

    Missing values whose label says that the question did not apply are neither answers nor non-response.
    ``where`` chooses the rows. ``ax`` is a matplotlib axes to draw a single panel into.
    """
    data, names = Dataset.of(data), names_of(variables)
    groups = Groups.of(data, names_of(by), where)
    limit(groups.size, MOST_ROWS, "groups")
    height = 0.9 + 0.21 * groups.size
    figure, axes = panels("Item non-response", names, (2.6, height), 4, ax, sharey=True, sharex=True)
    greatest = 1.0
    for panel, name in zip(axes, names, strict=True):
        asked = ~_inapplicable(data[name])
        percent = 100 * divide(groups.sum(data[name].missing & asked), groups.sum(asked))
        bars = panel.barh(range(groups.size), np.nan_to_num(percent), color=COLOURS[0], height=0.7)
        panel.bar_label(
            bars, ["not asked" if np.isnan(p) else f"{p:.1f}" for p in percent], padding=2, fontsize=8
        )
        greatest = max(greatest, np.nan_to_num(percent).max())
        panel.grid(axis="x")
    axes[0].set_yticks(range(groups.size), [short(title or "All") for title in _titles(groups)])
    axes[0].set(ylim=(groups.size - 0.5, -0.5), xlim=(0, greatest * 1.25))
    label_axes(figure, ax, "Missing, in percent of the rows that the item applies to (unweighted)")
    return figure


@styled()
def plot_traces(
    traces: Traces,
    variables: Names = (),
    *,
    statistic: Literal["mean", "median", "p90"] = "mean",
    ax: Axes | None = None,
) -> Figure:
    """A ``statistic`` of the imputed values of ``variables`` after each round of ``traces``, a line per
    chain.

    ``ax`` is a matplotlib axes to draw a single panel into.
    """
    from matplotlib.ticker import MaxNLocator

    if statistic not in TRACED:
        raise unknown("statistic", statistic, TRACED)
    for name in names_of(variables):
        if name not in traces.variables:
            raise unknown("imputed variable", name, dict.fromkeys(traces.variables))
    series = [
        i for i, name in enumerate(traces.variables) if name in (names_of(variables) or traces.variables)
    ]
    titles = [
        ", ".join(
            [
                traces.variables[i],
                *(_label(traces.labels.get(v, {}), keys[i]) for v, keys in traces.levels.items()),
            ]
        )
        for i in series
    ]
    figure, axes = panels(
        f"{TRACED[statistic]} of the imputed values in each chain",
        titles,
        (3.2, 2.0),
        3 if len(series) < 10 else 4,
        ax,
        sharex=True,
    )
    for panel, i in zip(axes, series, strict=True):
        chains = traces.values[i, :, :, list(TRACED).index(statistic)]
        panel.set_prop_cycle(color=COLOURS)
        panel.plot(
            np.arange(1, chains.shape[1] + 1),
            chains.T,
            linewidth=1,
            marker="." if chains.shape[1] == 1 else "",
        )
        panel.axvspan(0.5, traces.burnin + 0.5, color="#eeeeee", linewidth=0)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    label_axes(figure, ax, "Round; the burn-in is shaded. Chains that have converged overlap, with no trend.")
    return figure


def _label(labels: Any, key: Any) -> str:
    return labels.get(key) or level_text(key)


def _titles(groups: Groups) -> list[str]:
    columns = [(groups.data[name], keys) for name, keys in groups.levels.items()]
    return [
        ", ".join(column.describe(keys[group]) for column, keys in columns) for group in range(groups.size)
    ]


def _inapplicable(column: Column) -> Bools:
    codes, levels = column.factor
    labels = (column.meta.value_labels.get(key, "") for key in column.keys(levels))
    return (
        column.missing & np.array([bool(_INAPPLICABLE.search(label)) for label in labels], dtype=bool)[codes]
    )
