"""Charts of results: margins along a variable, coefficients of several models, and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.report.columns import Column, Row, Wording, levels_in_words, wording_of
from sharestat.engine.report.model_table import Names, Results, results_by_name, selection_of
from sharestat.engine.report.plots.charts import Axis, Chart, Legend, Mark, MarkKind, Panel
from sharestat.engine.report.plots.drawing import draw
from sharestat.engine.report.plots.figures import MOST_ROWS, limit
from sharestat.engine.report.row_order import Selection, stub_lines
from sharestat.engine.result.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TERM = "term"
"""The dimension that a result's terms make, beside its grouping variables."""
_MOST_SERIES = 24


def plot_margins(
    result: Result,
    *,
    x: str | None = None,
    series: Names | None = None,
    by: Names = (),
    ax: Axes | None = None,
) -> Figure:
    """Margins, or other estimates by group, with their intervals.

    ``x`` is the variable along the axis: by default the first of ``at``, or else the first factor. ``by``
    gives a panel to each level of some variables, and ``series``, by default the others, a line. ``ax`` is a
    matplotlib axes to draw into.
    """
    model = result.call.arguments.get("result") if result.call else None
    return draw(margins_chart(result, x=x, series=series, by=by, outcome=model.outcome if model else ""), ax)


def plot_coefficients(
    results: Results,
    *,
    keep: Names = (),
    drop: Names = "_cons",
    order: Names = (),
    labels: bool | Mapping[str, str] = True,
    eform: bool | None = None,
    level: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A point and an interval for each term of one or more ``results``. Ratios go on a logarithmic axis.

    ``keep``, ``drop``, ``order``, ``labels``, ``eform`` and ``level`` are as in `model_table`. ``ax`` is a
    matplotlib axes to draw into.
    """
    columns = [
        Column.of(own, name, eform=eform, level=level) for name, own in results_by_name(results).items()
    ]
    selection = selection_of(
        columns, keep, [term for term in names_of(drop) if term != "_cons"], order, labels
    )
    ancillary = [row.term for column in columns for row in column.rows if row.ancillary and not keep]
    return draw(coefficients_chart(columns, replace(selection, drop=[*names_of(drop), *ancillary])), ax)


def plot_curves(
    result: Result,
    x: str,
    *,
    steps: bool = False,
    intervals: bool = True,
    start: tuple[float, float] | None = None,
    diagonal: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """A curve of a result's estimates for each group, along ``x``: a grouping variable or a value column.

    With ``steps`` an estimate holds until the next, as a survival curve's does. ``intervals`` draws their
    band. ``start`` is a point that every curve begins at, such as (0, 1). ``diagonal`` adds the line of
    equality. ``ax`` is a matplotlib axes to draw into.
    """
    return draw(curves_chart(result, x, steps=steps, intervals=intervals, start=start, diagonal=diagonal), ax)


def curves_chart(
    result: Result,
    x: str,
    *,
    steps: bool = False,
    intervals: bool = True,
    start: tuple[float, float] | None = None,
    diagonal: bool = False,
) -> Chart:
    """The chart of `plot_curves`."""
    if x not in result.levels and x not in result.values:
        raise unknown("variable", x, [*result.levels, *result.values])
    places = np.asarray(result.levels[x] if x in result.levels else result.values[x], dtype=float)
    dimensions, wording = _dimensions(result), wording_of(result)
    if len(set(zip(result.terms, places, strict=True))) == len(
        set(result.terms)
    ):  # the terms only name the places
        dimensions.pop(TERM, None)
    groups = _grouped([keys for name, keys in dimensions.items() if name != x], len(result))
    names = [name for name in dimensions if name != x]
    limit(len(groups), _MOST_SERIES, "series")
    marks = [Mark("line", np.arange(2.0), np.arange(2.0), look={"color": "#999999"})] if diagonal else []
    for number, (key, members) in enumerate(groups.items()):
        rows = members[np.argsort(places[members], kind="stable")]
        at, y, low, high = (own[rows] for own in (places, *_estimates(result)))
        if start:
            at, y, low, high = (
                np.r_[start[0], at],
                np.r_[start[1], y],
                np.r_[start[1], low],
                np.r_[start[1], high],
            )
        marks += [Mark("step band" if steps else "band", at, high, low, number)] if intervals else []
        label = _words(wording, names, key) or result.title
        marks.append(Mark("step" if steps else "line", at, y, series=number, label=label, keys=(number + 1,)))
    along = result.layout.headers.get(x) or wording.variable(x)
    y_axis = Axis(result.layout.headers.get("estimate", "Estimate"))
    note = _interval_note(result, "Bands") if intervals else ""
    return Chart([Panel(marks)], Axis(along), y_axis, result.title, note=note)


def margins_chart(
    result: Result,
    *,
    x: Names | None = None,
    series: Names | None = None,
    by: Names = (),
    recast: MarkKind | None = None,
    interval: MarkKind | Literal["none"] | None = None,
    outcome: str = "",
) -> Chart:
    """The chart of `plot_margins`. ``recast`` and ``interval`` choose the marks of estimates and intervals.

    The levels of the model's ``outcome`` go along the axis only if nothing else does.
    """
    dimensions, wording = _dimensions(result), wording_of(result)
    for name in (*names_of(x), *names_of(series), *names_of(by)):
        if name not in (*dimensions, *result.levels):
            raise unknown("dimension", name, dimensions)
    dimensions |= {name: result.levels[name] for name in names_of(x) if name not in dimensions}
    panelled = [name for name in names_of(by) if name in dimensions]
    free = [name for name in dimensions if name not in (*panelled, *names_of(series))]
    free.sort(key=lambda name: (name == outcome, name == TERM))  # those of at() come first as it is
    along = list(names_of(x)) or free[:1]
    apart = len(along) == 1 and None in dimensions[along[0]]  # margins of several factors, each on its own
    along = [name for name in free if name != TERM and None in dimensions[name]] if apart else along
    lined = [name for name in dimensions if name not in (*along, *panelled) and not (apart and name == TERM)]
    places, x_axis = _places(result, wording, dimensions, along)
    every = _grouped([dimensions[name] for name in lined], len(result))
    limit(len(every), _MOST_SERIES, "series")
    estimate, low, high = _estimates(result)
    kind = recast or ("points" if x_axis.categories else "connected")
    bars = interval or ("caps" if len(set(places)) < 15 or x_axis.categories else "band")
    kind = "line" if bars == "band" and not recast and not x_axis.categories else kind
    gap = float(np.diff(np.unique(places)).min(initial=np.inf)) if len(set(places)) > 1 else 1.0
    step = gap * (0.8 if kind == "bars" else 0.4 if x_axis.categories else 0) / len(every)
    panels = []
    for panel_key, members in _grouped([dimensions[name] for name in panelled], len(result)).items():
        marks = []
        for number, (key, own) in enumerate(every.items()):
            rows = np.intersect1d(members, own)
            rows = rows[np.argsort(places[rows], kind="stable")]
            at = places[rows] + (number - (len(every) - 1) / 2) * step
            label, keys = _words(wording, lined, key), (number + 1, len(every) + number + 1)
            marks.append(Mark(kind, at, estimate[rows], 0.0, number, label, keys, step))
            look = {"color": "#333333"} if kind == "bars" else {}
            marks += [] if bars == "none" else [Mark(bars, at, high[rows], low[rows], number, look=look)]
        panels.append(Panel(marks, _words(wording, panelled, panel_key)))
    ratios = bool(np.all(np.asarray(result.scale) == "log"))
    y_axis = Axis(result.title, log=ratios)
    note = "" if bars == "none" else _interval_note(result, "Bands" if bars == "band" else "Lines")
    legend = Legend(title=", ".join(wording.variable(name) for name in lined if name != TERM))
    return Chart(panels, x_axis, y_axis, note=note, legend=legend)


def coefficients_chart(
    columns: Sequence[Column],
    selection: Selection,
    *,
    recast: MarkKind = "points",
    interval: MarkKind | None = "spikes",
    among: Sequence[Column] = (),
) -> Chart:
    """The chart of `plot_coefficients`: terms run down. It has a line for each term of ``among`` too."""
    if len({column.exponentiated for column in among or columns}) > 1:
        raise ShareError(
            "ratios and coefficients cannot share an axis", "Exponentiate all the models, or none."
        )
    ratios = columns[0].exponentiated
    kept = list(stub_lines(among or columns, selection))
    limit(sum(line.row is not None for line in kept), MOST_ROWS, "rows")
    # A term that follows a factor's levels is set apart from them.
    gaps = [
        0.5 * (not line.indented and (line.row is None or kept[i - 1].indented))
        for i, line in enumerate(kept)
    ]
    places = np.arange(len(kept)) + np.cumsum(gaps)
    step, marks = 0.7 / len(columns), []
    for number, column in enumerate(columns):
        own = [
            (at, column.rows[line.row])
            for at, line in zip(places, kept, strict=True)
            if line.row and line.row in column.rows
        ]
        at = np.array([place for place, _ in own]) + (number - (len(columns) - 1) / 2) * step
        y, low, high = (
            np.array([cells.get(name, np.nan) for _, cells in own])
            for name in ("estimate", "ci_low", "ci_high")
        )
        keys = (2 * number + 1, 2 * number + 2) if interval else (number + 1,)
        marks.append(Mark(recast, at, y, float(ratios), number, column.title, keys, step))
        look = {"color": "#333333"} if recast == "bars" else {}
        marks += [Mark(interval, at, high, low, number, look=look)] if interval else []
    ticks: dict[float, str | None] = {
        at: line.words + _reference_mark(line.row, among or columns)
        for at, line in zip(places.tolist(), kept, strict=True)
        if line.row
    }
    headings = {at: line.words for at, line in zip(places.tolist(), kept, strict=True) if not line.row}
    what = " or ".join(dict.fromkeys(column.measure for column in columns))
    what += f" ({levels_in_words(columns)} confidence interval)" if interval else ""
    null = [float(ratios)] if ratios or any(column.outcome for column in columns) else []
    terms = Axis(ticks=ticks, categories=True, headings=headings)
    return Chart([Panel(marks)], terms, Axis(what, log=ratios, lines=null)).turned()


def _reference_mark(row: Row, columns: Sequence[Column]) -> str:
    """It names the models whose reference a row is, if another model estimates it."""
    models = [column.title or f"model {i}" for i, column in enumerate(columns, 1) if row in column.references]
    if models and any(row in column.rows for column in columns):
        return f" (ref. in {', '.join(models)})"
    return " (ref.)" if models else ""


def upright(chart: Chart) -> Chart:
    """A chart of coefficients with the terms running across, and each heading under the middle of its own."""
    places, headings = sorted(chart.y.ticks or ()), {}
    for start, words in chart.y.headings.items():
        own = [at for i, at in enumerate((at for at in places if at > start), 1) if at == start + i]
        headings[float(np.mean(own or [start]))] = words
    return replace(chart, y=replace(chart.y, headings=headings)).turned()


def _estimates(result: Result) -> list[np.ndarray]:
    if "estimate" not in result.values or not len(result):
        raise ShareError("this result has no estimates to plot", "Give margins, or means by group.")
    absent = np.full(len(result), np.nan)
    return [
        np.asarray(result.values.get(name, absent), dtype=float) for name in ("estimate", "ci_low", "ci_high")
    ]


def _dimensions(result: Result) -> dict[str, Sequence[Any]]:
    """What tells the rows apart: the grouping variables that vary, and the terms if they do."""
    every: dict[str, Sequence[Any]] = {**result.levels, TERM: result.terms}
    return {name: keys for name, keys in every.items() if len(set(keys)) > 1}


def _grouped(columns: Sequence[Sequence[Any]], size: int) -> dict[tuple[Any, ...], np.ndarray]:
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in range(size):
        groups.setdefault(tuple(column[row] for column in columns), []).append(row)
    return {key: np.array(rows) for key, rows in groups.items()}


def _words(wording: Wording, names: Sequence[str], key: Sequence[Level | None]) -> str:
    pairs = ((name, level) for name, level in zip(names, key, strict=True) if level is not None)
    return ", ".join(
        wording.alone(Row.named(str(level))) if name == TERM else wording.explicit_level(name, level)
        for name, level in pairs
    )


def _places(
    result: Result, wording: Wording, dimensions: Mapping[str, Sequence[Any]], along: Sequence[str]
) -> tuple[np.ndarray, Axis]:
    """A number with no labels keeps its scale; anything else is set out evenly."""
    title = ", ".join(wording.variable(name) for name in along if name != TERM)
    keys = list(zip(*(dimensions[name] for name in along), strict=True)) or [()] * len(result)
    if len(along) == 1 and all(isinstance(key, float | int) for (key,) in keys):
        labels = wording.metas[along[0]].value_labels if along[0] in wording.metas else {}
        if not all(key in labels for (key,) in keys):
            places = np.array([key for (key,) in keys], dtype=float)
            few = dict.fromkeys(np.unique(places).tolist()) if len(set(places)) <= 12 else None
            return places, Axis(title, few, value_labels=labels)
    # Levels keep their codes as places where they can, since a script's xlabel() names them by those.
    codes = len(along) == 1 and all(isinstance(key, float | int) for (key,) in keys)
    even = codes and set(np.diff(sorted({key for (key,) in keys}))) <= {1}
    place = {key: float(key[0] if even else number) for number, key in enumerate(dict.fromkeys(keys), 1)}
    ticks: dict[float, str | None] = {at: _words(wording, along, key) for key, at in place.items()}
    return np.array([place[key] for key in keys]), Axis(title, ticks, categories=True)


def _interval_note(result: Result, marks: str) -> str:
    return f"{marks} show {result.layout.level:g}% confidence intervals." if "ci_low" in result.values else ""
