"""Drawing a `Chart` with matplotlib, in the one style."""

from __future__ import annotations

import textwrap
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from sharestat.engine.report.plots.charts import Axis, Chart, Mark, Panel
from sharestat.engine.report.plots.figures import (
    MOST_PANELS,
    limit,
    require_one_panel,
    root_figure,
    short,
    styled,
)
from sharestat.engine.report.plots.marks import draw_mark

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GREY = "#555555"


@styled()
def draw(chart: Chart, ax: Axes | None = None) -> Figure:
    """A new figure, or the one that holds ``ax`` if the chart is drawn into that."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    if ax is None:
        figure = Figure(_size(chart), layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06))
        _fill(figure, chart, figure.get_figwidth())
        return figure
    require_one_panel(len(chart.panels))
    drawn = _draw_panel(ax, chart, chart.panels[0])
    ax.set(xlabel=chart.x.title, ylabel=chart.y.title)
    ax.set_title(chart.title, loc="left")
    if entries := _legend_entries(chart, drawn):
        ax.legend(*zip(*entries, strict=True), title=chart.legend.title or None)
    return root_figure(ax)


def _shape(chart: Chart) -> tuple[int, int]:
    count = len(chart.parts or chart.panels)
    limit(count, MOST_PANELS, "panels")
    columns = min(chart.columns or (count if count < 4 and not chart.parts else ceil(sqrt(count))), count)
    return ceil(count / columns), columns


def _size(chart: Chart) -> tuple[float, float]:
    rows, columns = _shape(chart)
    if chart.parts:
        usual = (
            6.4 if columns == 1 else 4.2 * columns,
            rows * 0.85 * max(_size(part)[1] for part in chart.parts),
        )
    else:
        lines = np.ptp([*chart.y.ticks, *chart.y.headings]) + 1 if chart.y.categories and chart.y.ticks else 0
        series = len({mark.series for panel in chart.panels for mark in panel.marks})
        height = (
            max(lines * (0.2 + 0.04 * min(series, 6)), 1.2) if lines else 3.1 if rows * columns == 1 else 2.3
        )
        keys = ceil(series / (chart.legend.columns or 3)) if chart.legend.place == "below" else 0
        captions = sum(
            text.count("\n") + len(text) // 75 for text in (chart.title, chart.subtitle, chart.note)
        )
        usual = max(6.4, 2.1 * columns), rows * height + 1 + 0.22 * (max(keys - 1, 0) + captions)
    width, height = chart.size
    return width or usual[0], height or usual[1]


def _fill(figure: Any, chart: Chart, inches: float) -> list[Any]:
    """Draw into a figure, or a part of one that is so many inches wide. Gives the axes."""
    rows, columns = _shape(chart)
    if chart.parts:
        places = figure.subfigures(rows, columns, squeeze=False).flat
        axes = [
            ax
            for part, place in zip(chart.parts, places, strict=False)
            for ax in _fill(place, part, inches / columns)
        ]
        _share(axes, chart.shared)
    else:
        axes = _fill_panels(figure, chart, inches)
    heading = "\n".join(_folded(line, inches * 11) for line in (chart.title, chart.subtitle) if line)
    if len(axes) == 1 and chart.subtitle and not axes[0].get_title("left"):
        axes[0].set_title(_folded(chart.subtitle, inches * 12), loc="left")
        heading = _folded(chart.title, inches * 11)
    if heading:
        figure.suptitle(heading, x=0.01, ha="left", fontsize=11, fontweight="bold")
    return axes


def _fill_panels(figure: Any, chart: Chart, inches: float) -> list[Any]:
    rows, columns = _shape(chart)
    count = len(chart.panels)
    drawn: list[tuple[Mark, Any]] = []
    grid = figure.add_gridspec(3, 1, height_ratios=[1, 1e-3, 1e-3], hspace=0)
    own = [any(panel.x for panel in chart.panels), any(panel.y for panel in chart.panels)]
    sharing = {
        name: shared and not apart
        for name, shared, apart in zip(("sharex", "sharey"), chart.shared, own, strict=True)
    }
    axes = list(grid[0].subgridspec(rows, columns).subplots(squeeze=False, **sharing).flat)
    for position in range(count, len(axes)):
        axes[position - columns].tick_params(labelbottom=True)
        axes[position].remove()
    for number, (ax, panel) in enumerate(zip(axes, chart.panels, strict=False)):
        drawn += _draw_panel(ax, chart, panel, inches / columns)
        ax.set_title(_folded(panel.title, inches / columns * 12), loc="left")
        if number + columns >= count:
            ax.set_xlabel(_folded(chart.x.title, inches / columns * 13))
        if not number % columns:
            ax.set_ylabel(_folded(chart.y.title, 46 if count == 1 else 32))
    entries, legend = _legend_entries(chart, drawn), chart.legend
    if entries and legend.place == "right":
        figure.legend(*zip(*entries, strict=True), title=legend.title or None, loc="outside right center")
    elif entries:
        fitting = max(int(inches * 13 // (max(len(words) for _, words in entries) + 7)), 1)
        across = legend.columns or ceil(len(entries) / ceil(len(entries) / fitting))
        strip = _strip(figure, grid[1])
        strip.legend(
            *zip(*entries, strict=True),
            title=legend.title or None,
            loc="upper center",
            ncols=across,
            borderaxespad=0,
        )
    if chart.note:
        _strip(figure, grid[2]).text(
            0, 1, _folded(chart.note, inches * 12), va="top", fontsize=8, color=_GREY
        )
    return axes[:count]


def _strip(figure: Any, place: Any) -> Any:
    """Room below the panels, which the layout widens to what is put there."""
    strip = figure.add_subplot(place)
    strip.set_axis_off()
    return strip


def _share(axes: list[Any], shared: tuple[bool, bool]) -> None:
    across, down = (
        [end for ax in axes for end in ends(ax)] for ends in (lambda a: a.get_xlim(), lambda a: a.get_ylim())
    )
    for ax in axes:
        if shared[0]:
            ax.set_xbound(min(across), max(across))
        if shared[1]:
            ax.set_ybound(min(down), max(down))


def _folded(text: str, width: float) -> str:
    return "\n".join(textwrap.fill(short(line, 400), max(int(width), 8)) for line in text.split("\n"))


def _draw_panel(ax: Any, chart: Chart, panel: Panel, inches: float = 6.4) -> list[tuple[Mark, Any]]:
    x, y = panel.x or chart.x, panel.y or chart.y
    if x.log:
        ax.set_xscale("log")
    if y.log:
        ax.set_yscale("log")
    crowded = any(mark.kind == "points" and len(mark.x) > 200 for own in chart.panels for mark in own.marks)
    twin = ax.twinx() if chart.second else ax
    drawn = [(mark, draw_mark(twin if mark.second else ax, mark, crowded)) for mark in panel.marks]
    if chart.second:
        twin.set(yscale="log" if chart.second.log else "linear", ylabel=_folded(chart.second.title, 46))
        twin.spines.right.set_visible(True)
        _reach(twin, Axis(), chart.second)
        _set_axis(twin, twin.yaxis, chart.second, inches)
    for across, down, words in chart.texts:
        ax.text(across, down, words, ha="center", va="center", in_layout=False)
    _reach(ax, x, y)
    _set_axis(ax, ax.xaxis, x, inches)
    _set_axis(ax, ax.yaxis, y, inches)
    ax.grid(axis="x" if y.categories else "y")
    return drawn


def _reach(ax: Any, x: Axis, y: Axis) -> None:
    """Draw the axes' lines, and widen the view to all that they must show."""
    for value in x.lines:
        ax.axvline(value, color=_GREY, linewidth=0.8, zorder=1)
    for value in y.lines:
        ax.axhline(value, color=_GREY, linewidth=0.8, zorder=1)
    ax.update_datalim(
        [(value, 1) for value in (*x.covers, *(x.ticks or ()))] or np.empty((0, 2)), updatey=False
    )
    ax.update_datalim(
        [(1, value) for value in (*y.covers, *(y.ticks or ()))] or np.empty((0, 2)), updatex=False
    )
    ax.autoscale_view()


def logarithmic(ax: Any) -> None:
    """Make the horizontal axis one of ratios."""
    ax.set_xscale("log")
    ax.autoscale_view()
    _set_axis(ax, ax.xaxis, Axis(log=True), 0)


def _set_axis(ax: Any, drawn: Any, axis: Axis, inches: float) -> None:
    from matplotlib import ticker

    down = drawn is ax.yaxis
    if axis.log:
        low, high = sorted(drawn.get_view_interval())
        steps: Any = (1,) if high / low > 300 else (1, 2, 5)
        drawn.set_major_locator(
            ticker.LogLocator(subs=steps)
            if high / low > 5
            else ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
        )
        drawn.set_minor_locator(ticker.NullLocator())
    elif axis.whole:
        drawn.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    number = axis.format or (lambda value: f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:.10g}")
    if axis.log or axis.format or max(map(abs, drawn.get_view_interval())) >= 1e4:
        drawn.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    if axis.ticks is not None:
        _set_ticks(
            ax,
            drawn,
            axis,
            {at: number(at) if words is None else words for at, words in axis.ticks.items()},
            inches,
        )
    if axis.reverse != (axis.categories and down):
        drawn.set_inverted(True)


def _set_ticks(ax: Any, drawn: Any, axis: Axis, ticks: dict[float, str], inches: float) -> None:
    down, angle = drawn is ax.yaxis, axis.angle
    room = 38 if down else int(inches * 12 / max(len(ticks), 1))
    longest = max((len(word) for words in ticks.values() for word in words.split()), default=0)
    if angle is None and not down and longest > room:
        angle = 45 if room > 2 else 90
    ticks = {at: short(words, 40) if angle else _folded(words, room) for at, words in ticks.items()}
    every = ticks | ({at: _folded(words, room) for at, words in axis.headings.items()} if down else {})
    slanted = {"ha": "right", "rotation_mode": "anchor"} if angle and 0 < angle < 90 and not down else {}
    drawn.set_ticks(list(every), list(every.values()), rotation=angle or 0, **slanted)
    if not axis.categories or not ticks:
        return
    drawn.set_tick_params(length=0)
    (ax.set_ylim if down else ax.set_xlim)(min(every) - 0.6, max(every) + 0.6)
    for at, label in zip(every, drawn.get_ticklabels(), strict=False):
        label.set_fontweight("normal" if at in ticks else "bold")
    if axis.headings and not down and drawn.get_major_ticks()[0].label1.get_visible():
        lines = max(words.count("\n") + 1 for words in ticks.values())
        below = ax.secondary_xaxis(0)
        below.set_ticks(
            list(axis.headings),
            [_folded(words, inches * 11 / len(axis.headings)) for words in axis.headings.values()],
            fontweight="bold",
        )
        below.tick_params(length=0, pad=4.5 * max(map(len, ticks.values())) + 10 if angle else 11 * lines + 8)


def _legend_entries(chart: Chart, drawn: list[tuple[Mark, Any]]) -> list[tuple[Any, str]]:
    legend = chart.legend
    named = {mark.keys or mark.label: (mark, handle) for mark, handle in drawn if mark.label}
    by_key = {key: entry for entry in named.values() for key in entry[0].keys}

    def words(mark: Mark) -> str:
        return next((legend.words[key] for key in mark.keys if key in legend.words), mark.label)

    if legend.entries is None:
        entries = [(handle, words(mark)) for mark, handle in named.values()]
    else:
        entries = [
            (by_key[key][1], own or words(by_key[key][0])) for key, own in legend.entries if key in by_key
        ]
    shown = len(entries) > 1 or legend.entries is not None if legend.shown is None else legend.shown
    return [(handle, short(text, 60)) for handle, text in entries] if shown else []
