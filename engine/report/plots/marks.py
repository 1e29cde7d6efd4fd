"""Drawing each kind of `Mark`."""

from typing import Any

import numpy as np

from sharestat.engine.report.plots.charts import Mark
from sharestat.engine.report.plots.figures import COLOURS, MARKERS

_DASHES = ("-", "--", "-.", ":")
_MOST_VECTOR_POINTS = 5_000


def draw_mark(ax: Any, mark: Mark, crowded: bool) -> Any:
    """Gives what stands for the mark in a legend."""
    colour = mark.look.get("color", _colour(mark.series))
    x, y = np.asarray(mark.x, dtype=float), np.asarray(mark.y, dtype=float)
    low = np.broadcast_to(np.asarray(mark.low, dtype=float), y.shape)
    if mark.kind in ("points", "line", "connected", "step"):
        handle = _curve(ax, mark, (y, x) if mark.horizontal else (x, y), colour, crowded)
    elif mark.kind in ("area", "band", "step band"):
        opacity = (
            {}
            if "color" in mark.look and mark.kind == "area"
            else {"alpha": 0.6 if mark.kind == "area" else 0.18}
        )
        fill = ax.fill_betweenx if mark.horizontal else ax.fill_between
        handle = fill(
            x, low, y, color=colour, linewidth=0, step="post" if mark.kind == "step band" else None, **opacity
        )
    elif mark.kind in ("spikes", "caps"):
        handle = (ax.hlines if mark.horizontal else ax.vlines)(x, low, y, color=colour, linewidth=1.2)
        if mark.kind == "caps":
            places, ends = np.tile(x, 2), np.concatenate([low, y])
            ax.plot(
                *((ends, places, "|") if mark.horizontal else (places, ends, "_")), color=colour, markersize=5
            )
    elif mark.kind == "bars":
        bars = ax.barh if mark.horizontal else ax.bar
        known = np.isfinite(y)
        edge = {"edgecolor": mark.look.get("edgecolor", "white"), "linewidth": 0.5 * (len(x) < 150)}
        handle = bars(
            x[known],
            (y - low)[known],
            np.broadcast_to(mark.width, y.shape)[known],
            low[known],
            color=colour,
            **edge,
        )
        if len(mark.texts):
            inside = mark.look.get("texts") == "inside"
            where = {"label_type": "center", "color": "white"} if inside else {"padding": 2}
            ax.bar_label(handle, np.array(mark.texts)[known], fontsize=8, **where)
            ax.margins(**{"x" if mark.horizontal else "y": 0.08})
        return handle
    else:
        return _boxes(ax, mark, colour)
    for across, down, words in zip(*((y, x) if mark.horizontal else (x, y)), mark.texts, strict=False):
        ax.annotate(words, (across, down), xytext=(4, 3), textcoords="offset points", fontsize=8)
    return handle


def _colour(series: int) -> Any:
    """Beyond the palette, colours come round again in a lighter shade."""
    from matplotlib.colors import to_rgb

    lighter = 1 - 0.55 ** (series // len(COLOURS))
    return tuple(own + (1 - own) * lighter for own in to_rgb(COLOURS[series % len(COLOURS)]))


def _curve(ax: Any, mark: Mark, points: tuple[Any, Any], colour: Any, crowded: bool) -> Any:
    symbol = mark.look.get("marker", MARKERS[mark.series % len(MARKERS)])
    dashes = _DASHES[mark.series % len(_DASHES)] if mark.kind in ("line", "step") else "-"
    crowded = crowded and mark.kind == "points" and len(mark.x) > 30
    return ax.plot(
        *points,
        color=colour,
        marker=symbol if mark.kind in ("points", "connected") else "",
        markerfacecolor="none" if mark.look.get("hollow") else colour,
        markersize=2.5 if crowded else 4.5,
        alpha=0.4 if crowded and "color" not in mark.look else None,
        linestyle="" if mark.kind == "points" else mark.look.get("linestyle", dashes),
        linewidth=1.5,
        drawstyle="steps-post" if mark.kind == "step" else "default",
        rasterized=len(mark.x) > _MOST_VECTOR_POINTS,
    )[0]


def _boxes(ax: Any, mark: Mark, colour: Any) -> Any:
    from matplotlib import __version_info__
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    box = {"facecolor": to_rgba(colour, 0.3), "edgecolor": colour}
    turned = {"orientation": "horizontal" if mark.horizontal else "vertical"}
    if mark.boxes:
        ax.bxp(
            mark.boxes,
            mark.x,
            widths=mark.width,
            patch_artist=True,
            manage_ticks=False,
            boxprops=box,
            medianprops={"color": colour, "linewidth": 1.8},
            whiskerprops={"color": colour},
            capprops={"color": colour},
            flierprops={"marker": "o", "markersize": 2.5, "markerfacecolor": colour, "markeredgewidth": 0},
            **(turned if __version_info__ >= (3, 10) else {"vert": not mark.horizontal}),
        )
    return Patch(**box)
