"""Bars, dots and boxes for the categories of some variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe import shapes
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.report.plots.charts import Axis, Chart, Legend, Mark, Panel
from sharestat.engine.report.plots.data import Shown, density, edges_of, histogram
from sharestat.engine.report.plots.drawing import draw
from sharestat.engine.report.plots.figures import MOST_ROWS, limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str]
Measure = tuple[str, str | None]
"""A statistic and its variable; ``percent`` and ``count`` need none."""
_WORDS = {"sd": "SD", "n": "Count", "p50": "Median", "min": "Minimum", "max": "Maximum"}


@dataclass(frozen=True)
class Over:
    """A variable of categories."""

    name: str
    sort: int | Measure | None = None
    """The number, from 1, of the measure to order its levels by; or another measure."""
    descending: bool = False
    words: Mapping[int, str] = field(default_factory=dict)
    """Other words for some levels, by their number from 1."""


@dataclass(frozen=True, eq=False)
class Categories:
    """The first of ``over`` is innermost. Several measures are series, unless they are categories too."""

    shown: Shown
    over: Sequence[Over]
    series: Literal["measures", "first", "none"] = "measures"
    """What gets a colour: each measure, each level of the first variable, or nothing."""
    missing: bool = False

    def bars(
        self,
        measures: Sequence[Measure],
        panels: Sequence[tuple[str, Shown]] = (),
        *,
        dots: bool = False,
        stack: bool = False,
        percentages: bool = False,
        labels: Callable[[float], str] | None = None,
    ) -> Chart:
        """With ``percentages``, each series is shown as its share of all in its category."""
        names = [self._measure_words(measure, len({s for s, _ in measures}) > 1) for measure in measures]
        layout = self._layout(names, measures)
        drawn = []
        for title, own in panels or [("", self.shown)]:
            values = [self._statistic(own, measure, self._groups) for measure in measures]
            heights = np.full((len(layout.series), len(layout.places)), np.nan)
            for (measure, group), (series, category) in layout.cells.items():
                heights[series, category] = values[measure][group]
            heights = 100 * divide(heights, np.nansum(heights, axis=0)) if percentages else heights
            drawn.append(Panel(_bar_marks(layout, heights, dots, stack, labels), title))
        statistics = {statistic for statistic, _ in measures}
        what = self._measure_words(measures[0], True) if len(measures) == 1 else ""
        what = what or (_statistic_words(statistics.pop()) if len(statistics) == 1 else "")
        values_axis = Axis("Percent" if percentages else what, covers=[0])
        return Chart(drawn, layout.axis, values_axis, legend=Legend(title=layout.legend_title))

    def boxes(
        self, names: Sequence[str], panels: Sequence[tuple[str, Shown]] = (), *, outside: bool = True
    ) -> Chart:
        """``outside`` shows the values beyond the whiskers."""
        words = [self.shown.wording.variable(name) for name in names]
        layout, drawn = self._layout(words, [("p50", name) for name in names]), []
        width = 0.75 / len(layout.series)
        for title, own in panels or [("", self.shown)]:
            found: list[dict[float, dict[str, Any]]] = [{} for _ in layout.series]
            for (measure, group), (series, category) in layout.cells.items():
                (x,), weights = own.only(self._groups.codes == group).values(names[measure])
                if len(x):
                    at = layout.places[category] + (series - (len(found) - 1) / 2) * width
                    found[series][at] = shapes.box_figures(x, weights) | ({} if outside else {"fliers": []})
            marks = [
                Mark(
                    "boxes",
                    np.array(list(own)),
                    np.zeros(len(own)),
                    0,
                    i,
                    layout.series[i],
                    (i + 1,),
                    0.85 * width,
                    boxes=list(own.values()),
                )
                for i, own in enumerate(found)
            ]
            drawn.append(Panel(marks, title))
        values_axis = Axis(words[0] if len(words) == 1 else "")
        return Chart(drawn, layout.axis, values_axis, legend=Legend(title=layout.legend_title))

    @cached_property
    def _groups(self) -> Groups:
        names = [over.name for over in self.over]
        rows = self.shown.having(() if self.missing else names)
        groups = Groups.of(self.shown.data, names, rows)
        limit(groups.size if rows.any() else 0, MOST_ROWS, "categories")
        return groups

    def _statistic(self, shown: Shown, measure: Measure, groups: Groups) -> Floats:
        statistic, name = measure
        x = shown.data.numeric(name) if name else np.ones(len(shown.data))
        own = Statistics(
            np.where(shown.rows & (self._groups.codes < self._groups.size), x, np.nan), groups, shown.weights
        )
        if statistic == "asis":
            if own.rows.max(initial=0) > 1:
                raise ShareError("with (asis), a category has several rows", "Use (mean), or collapse first.")
            return own["mean"]
        counts = own["n"] if not shown.weights or shown.weights.kind == "aweight" else own["sum_w"]
        if statistic == "percent":
            return 100 * divide(own["sum_w"], np.nansum(own["sum_w"]))
        return counts if statistic == "n" else own[statistic]

    def _measure_words(self, measure: Measure, with_statistic: bool) -> str:
        statistic, name = measure
        words = self.shown.wording.variable(name) if name else ""
        if statistic == "asis" or (words and not with_statistic):
            return words
        return f"{_statistic_words(statistic)} of {words}" if words else _statistic_words(statistic)

    def _levels(self, over: Over, measures: Sequence[Measure]) -> dict[Any, tuple[int, str]]:
        """Each level's place in the order, and its words."""
        groups = Groups.of(self.shown.data, [over.name], self._groups.codes < self._groups.size)
        order = np.arange(groups.size)
        if over.sort is not None:
            if isinstance(over.sort, int) and not 1 <= over.sort <= len(measures):
                raise unknown("measure to sort by", str(over.sort), map(str, range(1, len(measures) + 1)))
            statistic, name = measures[over.sort - 1] if isinstance(over.sort, int) else over.sort
            values = self._statistic(self.shown, ("mean" if statistic == "asis" else statistic, name), groups)
            order = np.argsort(np.argsort(values, kind="stable"))
        order = -order if over.descending else order
        wording = self.shown.wording
        return {
            level: (int(order[i]), over.words.get(i + 1, wording.level(over.name, level)))
            for i, level in enumerate(groups.levels[over.name])
        }

    def _layout(self, measure_words: Sequence[str], measures: Sequence[Measure]) -> _Layout:
        groups, known = self._groups, [self._levels(over, measures) for over in self.over]
        several = len(measures) > 1
        first = self.series == "first" and bool(self.over)
        described = {}
        for measure, group in product(range(len(measures)), range(groups.size)):
            levels = [
                own[groups.levels[over.name][group]] for over, own in zip(self.over, known, strict=True)
            ]
            own = [(measure, measure_words[measure])] if several else []
            coloured = self.series != "none"
            colour = (*(own if coloured else ()), *levels[:first])
            described[measure, group] = colour, tuple(reversed([*(() if coloured else own), *levels[first:]]))
        series = {key: i for i, key in enumerate(sorted({key for key, _ in described.values()}))}
        categories = {key: i for i, key in enumerate(sorted({key for _, key in described.values()}))}
        places, ticks, headings, at = [], {}, {}, 0.0
        for outer, members in groupby(categories, key=lambda key: key[:-1]):
            at += 1.0 if outer else 0.0  # room for the heading
            own_places = []
            for key in members:
                at += 1
                own_places.append(at)
                ticks[at] = key[-1][1] if key else ""
            places += own_places
            if outer:
                headings[float(np.mean(own_places))] = ", ".join(words for _, words in outer)
        return _Layout(
            {cell: (series[own], categories[category]) for cell, (own, category) in described.items()},
            [", ".join(words for _, words in key) for key in series],
            np.array(places),
            Axis(ticks=ticks, categories=True, headings=headings),
            self.shown.wording.variable(self.over[0].name) if first else "",
        )


@dataclass(frozen=True)
class _Layout:
    cells: Mapping[tuple[int, int], tuple[int, int]]
    """For a measure and a group, the series and the category."""
    series: Sequence[str]
    places: Floats
    axis: Axis
    legend_title: str


def sideways(chart: Chart) -> Chart:
    """With the categories running down, and each heading in the gap above its group."""
    places = sorted(chart.x.ticks or ())
    starts = [at - 1 for at in places if at - 1 not in places]
    headings = dict(zip(starts, chart.x.headings.values(), strict=False))
    return replace(chart, x=replace(chart.x, headings=headings)).turned()


def _statistic_words(statistic: str) -> str:
    return "" if statistic == "asis" else _WORDS.get(statistic, statistic.capitalize())


def _bar_marks(
    layout: _Layout, heights: Floats, dots: bool, stack: bool, labels: Callable[[float], str] | None
) -> list[Mark]:
    count, marks = len(layout.series), []
    width = 0.75 if stack or dots else 0.75 / count
    above, below = np.zeros((2, len(layout.places)))
    for number, own in enumerate(heights):
        at = layout.places + (0 if stack or dots else (number - (count - 1) / 2) * width)
        base = np.where(own < 0, below, above) if stack else np.zeros(len(own))
        above, below = above + np.fmax(own, 0), below + np.fmin(own, 0)
        texts = ["" if np.isnan(value) else labels(value) for value in own.tolist()] if labels else []
        look = {"texts": "inside"} if stack else {}
        kind: Any = "points" if dots else "bars"
        marks.append(
            Mark(
                kind,
                at,
                base + own,
                base,
                number,
                layout.series[number],
                (number + 1,),
                width,
                texts=texts,
                look=look,
            )
        )
    return marks


def plot_distribution(
    data: Any,
    variable: str,
    *,
    kind: Literal["histogram", "density", "box"] = "histogram",
    by: Names = (),
    bins: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of ``variable`` in ``data``: a `Design`, whose weights then apply, or a data frame.

    ``kind`` chooses a histogram of percentages in so many ``bins``, a kernel density, or a box. Each group of
    ``by`` gets a panel, a curve or a box. Of several imputations it shows the first. ``ax`` is a matplotlib
    axes to draw into.
    """
    shown = Shown.of(data)
    groups, along = shown.panels(names_of(by)), Axis(shown.wording.variable(variable))
    if kind == "box":
        return draw(Categories(shown, [Over(name) for name in names_of(by)]).boxes([variable]), ax)
    if kind == "density":
        marks = [
            replace(density(own, variable)[0], series=i, label=title) for i, (title, own) in enumerate(groups)
        ]
        return draw(Chart([Panel(marks)], along, Axis("Density", covers=[0])), ax)
    if kind != "histogram":
        raise unknown("kind of plot", kind, ["histogram", "density", "box"])
    edges = edges_of(shown, variable, bins=bins)
    panels = [Panel([histogram(own, variable, edges, "percent")], title) for title, own in groups]
    return draw(Chart(panels, along, Axis("Percent")), ax)
