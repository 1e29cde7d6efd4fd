"""Estimates with their intervals, by group, and side by side under several designs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.postestimation.comparison import DESIGN
from sharestat.engine.report.columns import row_words
from sharestat.engine.report.plots.drawing import logarithmic
from sharestat.engine.report.plots.figures import (
    COLOURS,
    MARKERS,
    MOST_ROWS,
    label_axes,
    limit,
    panels,
    short,
    styled,
)
from sharestat.engine.result.result import RATIO_NAMES, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@styled()
def plot_estimates(
    result: Result, *, series: str | None = None, sort: bool = False, ax: Axes | None = None
) -> Figure:
    """A point and an interval for each row. The levels of ``series`` share a line, in different colours.

    ``series`` defaults to the designs of a comparison, or a two-way table's columns. Several variables, being
    on different scales, get a panel each; a model's terms share one, without the constant. ``sort`` orders
    the rows by their estimates. ``ax`` is a matplotlib axes to draw a single panel into.
    """
    if "estimate" not in result.values or not len(result):
        raise ShareError("the last result has no estimates to plot", "Run a command such as `mean` first.")
    series = series or (DESIGN if DESIGN in result.levels else result.layout.across)
    if series is not None and series not in result.levels:
        raise unknown("grouping variable", series, result.levels)
    is_model = "p" in result.values
    if is_model and set(result.terms) != {"_cons"}:
        result = result.take([row for row, term in enumerate(result.terms) if term != "_cons"])
    logged = np.broadcast_to(np.asarray(result.scale) == "log", len(result))
    if ratios := bool(is_model and logged.any()):  # cut points cannot share the axis of ratios
        result = result.take(np.flatnonzero(logged).tolist())
    kinds = np.array(
        [result.level_label(series, key) for key in result.levels[series]] if series else [""] * len(result)
    )
    rest = replace(result, levels={name: keys for name, keys in result.levels.items() if name != series})
    labels = np.array(row_words(rest) if is_model else _group_labels(rest))
    panel_of = np.array([""] * len(result) if is_model else result.terms)
    names, colours = list(dict.fromkeys(panel_of)), list(dict.fromkeys(kinds))
    limit(len(colours), len(COLOURS), "series")
    lines = max(len(set(labels[panel_of == name])) for name in names)
    limit(lines, MOST_ROWS, "rows")

    height = 0.8 + lines * (0.14 + 0.08 * len(colours))
    figure, axes = panels(result.title, names, (4.2, height), 2, ax)
    estimate = np.asarray(result.values["estimate"], dtype=float)
    low, high = (np.asarray(result.values.get(end, estimate), dtype=float) for end in ("ci_low", "ci_high"))
    points = {}
    for panel, name in zip(axes, names, strict=True):
        own = np.flatnonzero(panel_of == name)
        first = own[kinds[own] == kinds[own[0]]]
        leading = labels[first[np.argsort(-estimate[first], kind="stable")]] if sort else []
        place = {label: i for i, label in enumerate(dict.fromkeys([*leading, *labels[own]]))}
        for number, kind in enumerate(colours):
            rows = own[kinds[own] == kind]
            y = (
                np.array([place[label] for label in labels[rows]])
                + ((number + 0.5) / len(colours) - 0.5) * 0.7
            )
            panel.hlines(y, low[rows], high[rows], color=COLOURS[number], linewidth=1.4)
            points[kind] = panel.plot(
                estimate[rows], y, MARKERS[number], color=COLOURS[number], markersize=4.5
            )[0]
        if is_model:
            panel.axvline(int(ratios), color="#555555", linewidth=0.8)
        if ratios:
            logarithmic(panel)
        panel.set_yticks(range(len(place)), [short(label) for label in place])
        panel.set_ylim(len(place) - 0.5, -0.5)
        panel.grid(axis="x")
    what = (
        RATIO_NAMES[result.ratio]
        if ratios and result.ratio != "other"
        else result.layout.headers.get("estimate", "Estimate")
    )
    interval = f", with {result.layout.level:g}% confidence interval" if "ci_low" in result.values else ""
    label_axes(figure, ax, what + interval)
    if series and ax is not None:
        ax.legend(points.values(), map(short, points), title=short(series))
    elif series:
        figure.legend(points.values(), map(short, points), title=short(series), loc="outside right center")
    return figure


def _group_labels(result: Result) -> list[str]:
    """Each row's levels; a bare number gets its variable's name."""

    def words(name: str, row: int) -> str:
        key = result.levels[name][row]
        named = isinstance(key, str) or key in result.labels.get(name, {})
        return ("" if named else f"{name} = ") + result.level_label(name, key)

    present = (
        [name for name, keys in result.levels.items() if keys[row] is not None] for row in range(len(result))
    )
    return [", ".join(words(name, row) for name in names) or "All" for row, names in enumerate(present)]
