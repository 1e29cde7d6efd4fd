"""Graphs with two scales: `twoway` and its plots."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.graphs.memory import finish, panels_of, shown_rows
from sharestat.dsl.commands.output.requests import Options, Request, Syntax, numeric, refuse, spelled, valued
from sharestat.dsl.declarations.argument_kinds import VARLIST, integer, number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.describe import shapes
from sharestat.engine.expressions.formats import format_value
from sharestat.engine.report.plots import data
from sharestat.engine.report.plots.charts import Axis, Chart, Mark, MarkKind, Panel
from sharestat.engine.report.plots.data import Shown
from sharestat.engine.report.plots.figures import limit
from sharestat.engine.syntax.source import Text

_OF_VALUES: dict[str, MarkKind] = {
    "scatter": "points", "line": "line", "connected": "connected", "bar": "bars", "area": "area",
    "spike": "spikes", "dot": "points",
}  # fmt: skip
_OF_RANGES: dict[str, MarkKind] = {"rcap": "caps", "rspike": "spikes", "rarea": "band", "rbar": "bars"}
_FITS = {"lfit": 1, "lfitci": 1, "qfit": 2, "qfitci": 2}
_PLOTS = ["SCatter", "LIne", "CONnected", "HISTogram", "kdensity", *_OF_VALUES, *_OF_RANGES, *_FITS]
_SCALES: tuple[shapes.Scale, ...] = ("percent", "fraction", "frequency", "density")
BINS = [
    valued("bins|BIN", "#", "The number of bins."),
    valued("Width", "#", "Their width; for a density, its bandwidth."),
    valued("start", "#", "The lower edge of the first."),
    Option("Discrete", "A bin for each value."),
    Option("PERCent", "Heights in percent."),
    Option("FRACtion", "Heights that sum to 1."),
    Option("FREQuency", "Counts."),
    Option("DENsity", "Areas that sum to 1; the default."),
    Option("ADDLabels", "Print each bar's height."),
]
KERNELS = [
    valued("Kernel", "name", "epanechnikov, epan2, biweight, triangle, rectangle or gaussian."),
    valued("BWidth", "#", "The bandwidth."),
    valued("n", "#", "The number of places."),
]
_OF_PLOTS = [
    Option("sort", "Order the points along the horizontal axis."),
    valued("Connect", "l|J", "Join the points by lines, or by steps."),
    valued("MLabel", "varname", "Words beside each point."),
    valued("BARWidth", "#", "The width of bars."),
    valued("base", "#", "Where bars start."),
    Option("HORizontal", "Turn bars and ranges on their side."),
    valued("Level", "#", "The confidence level of a fit's band."),
    valued("YAXis", "1|2", "The vertical axis to measure it on."),
    valued("Range", "# #", "Where a fit or a density is drawn."),
    valued("recast", "plot", "Draw it as another plot does."),
]
REFUSED = (
    "GENerate at XAXis ESTopts PREDopts ATOBS stdf stdr BOUNDary area addplot plot binrescale "
    "STUdent biweight cosine epan2 GAUssian PARzen RECtangle TRIangle colorvar"
)
PLOT = Syntax(
    "",
    [*_OF_PLOTS, *BINS, *KERNELS, *looks.MARK_LOOKS, looks.BY, *looks.COMMON],
    refused=REFUSED,
    draws=True,
)


@dataclass(frozen=True)
class _Twoway(Syntax):
    first: str = ""
    """The kind of the first plot, where the command's name tells it."""

    def read(self, text: Text) -> Request:
        """Plots stand in parentheses or between ``||``. What belongs to none is for them all."""
        text = Text.join([text[:0].standing_for(f"{self.first} "), text]) if self.first else text
        plots: list[Request] = []
        rest = []
        for part in text.split("||"):
            while part.value.startswith("("):
                plots += self._alone(part[1 : part.closing(0) - 1].strip())
                part = part[part.closing(0) :].strip()
            if re.match(r"(?!i[fn]\b)\w", part.value):
                plots.append(_plot(part))
            elif part:
                rest.append(PLOT.read(part))
        if not plots:
            raise text.error("it has no plot", "Write, for example, twoway scatter y x.")
        clauses = next(
            (own.clauses for own in rest if own.clauses.text.split(",")[0]), PLOT.read(text[:0]).clauses
        )
        options = Options()
        for own in (*plots, *rest):
            options |= own.options
        looks_lacking = tuple(word for own in (*plots, *rest) for word in own.lacking_looks)
        return Request(clauses, options, None, looks_lacking, tuple(plots), draws=True)

    def _alone(self, text: Text) -> Sequence[Request]:
        return replace(self, first="").read(text).plots if text else ()


def _plot(text: Text) -> Request:
    plot = PLOT.read(text)
    kind = plot.arguments.words()[0]
    if not spelled(kind.value, _PLOTS):
        refuse(kind, f"the plot {kind}")
    if plot.options.words("yaxis") not in ([], ["1"], ["2"]):
        refuse(plot.options.get("yaxis"), "more than one of the axes 1 and 2")
    return plot


TWOWAY = _Twoway("(plot) ... [if] [in]", PLOT.options, draws=True)
_SYNTAXES = {
    name: replace(TWOWAY, usage="yvars xvar [if] [in] [weight]", first=name) for name in ("scatter", "line")
}
_SYNTAXES["twoway"] = TWOWAY


@command(
    "TWoway|GRaph TWoway",
    "Output",
    "Plots on common axes, as Stata draws them.",
    'twoway (scatter poorhealth age) (lfitci poorhealth age), by(sex) ytitle("Poor health")',
    **TWOWAY.shape,
)
@command(
    "SCATter|sc|GRaph SCatter",
    "Output",
    "twoway scatter.",
    "scatter educ age in 1/200",
    **_SYNTAXES["scatter"].shape,
)
@command(
    "line|GRaph line",
    "Output",
    "twoway line.",
    "collapse poorhealth, by(age)\nline poorhealth age",
    **_SYNTAXES["line"].shape,
)
def twoway(session: Session, cmd: Command) -> None:
    """The plots are scatter, line, connected, bar, area, spike, rcap, rspike, rarea, rbar, lfit, qfit,
    lfitci, qfitci, histogram and kdensity. A plot's weights apply to fits, histograms and densities."""
    syntax = _SYNTAXES[cmd.declaration.name]
    with syntax.attempt(session, cmd):
        request = syntax.request(session, cmd)
        whole = shown_rows(session, request.on(cmd))
        layers = [Layer.of(session, cmd, plot, whole) for plot in request.plots]
        finish(
            session,
            cmd,
            looks.dressed(_chart(session, whole, layers, request.options), request.options),
            request.options,
        )


@dataclass(frozen=True)
class Layer:
    kind: str
    names: list[str]
    options: Options
    shown: Shown
    level: float

    @classmethod
    def of(cls, session: Session, cmd: Command, plot: Request, whole: Shown) -> "Layer":
        first, *words = plot.arguments.words()
        names = [name for word in words for name in VARLIST.parse(word).expand(session.data)]
        kind, own = str(spelled(first.value, _PLOTS)), shown_rows(session, plot.on(cmd))
        needed = 3 if kind in _OF_RANGES else 1 if kind in ("histogram", "kdensity") else 2
        if len(names) < needed or (len(names) > needed and kind not in _OF_VALUES):
            raise first.error(f"{kind} needs {counted(needed, 'variable')}", "Give that many.")
        if plot.clauses.weight and kind in _OF_VALUES:
            session.note("Weights do not change the size of the markers.")
        shown = Shown(own.data, own.rows & whole.rows, own.weights if plot.clauses.weight else whole.weights)
        level = number(text) if (text := plot.options.get("level")) else session.level
        return cls(kind, names, plot.options, shown, level)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        """That of the places, and that of the values."""
        if self.kind in ("histogram", "kdensity"):
            return axis_of(self.shown, self.names[0]), Axis(scale_of(self.options).capitalize(), covers=[0])
        return axis_of(self.shown, self.names[-1]), axis_of(self.shown, self.names[0]) if len(
            self.names
        ) == 2 else Axis()

    @property
    def second(self) -> bool:
        return self.options.words("yaxis") == ["2"]

    @property
    def _range(self) -> tuple[float, float] | None:
        ends = [numeric(word) for word in self.options.words("range")]
        return (ends[0], ends[-1]) if ends else None

    def recast(self, mark: Mark) -> Mark:
        """As ``recast()`` asks: values stay values, and ranges ranges."""
        kinds = _OF_RANGES if mark.kind == "band" or self.kind in _OF_RANGES else _OF_VALUES
        kind = spelled(next(iter(self.options.words("recast")), "-"), _PLOTS)
        return replace(mark, kind=kinds.get(kind or "", mark.kind), second=self.second)

    def marks(self, panel: Shown) -> list[Mark]:
        """One for each key that Stata's legend has."""
        shown, wording = self.shown.only(panel.rows), self.shown.wording
        words = [wording.variable(name) for name in self.names]
        if self.kind == "histogram":
            return [replace(histogram_mark(self.shown, shown, self.names[0], self.options), label=words[0])]
        if self.kind == "kdensity":
            (x,), _ = shown.values(self.names[0])
            choices = kernel_choices(self.options) | {
                "over": self._range or ((x.min(), x.max()) if len(x) else None)
            }
            return [replace(data.density(shown, self.names[0], **choices)[0], label=words[0])]
        if self.kind in _FITS:
            line, band = data.fitted(
                shown, self.names[0], self.names[1], _FITS[self.kind], self.level, self._range
            )
            band, line = replace(band, label=f"{self.level:g}% CI"), replace(line, label="Fitted values")
            return [band, line] if self.kind.endswith("ci") else [line]
        if self.kind in _OF_RANGES:
            rows, (one, other, x) = self._ordered(shown, self.names), map(shown.data.numeric, self.names)
            return [self._mark(_OF_RANGES[self.kind], x[rows], other[rows], one[rows], "/".join(words[:2]))]
        return [
            self._of_values(shown, name, label) for name, label in zip(self.names[:-1], words, strict=False)
        ]

    def _ordered(self, shown: Shown, names: Sequence[str]) -> np.ndarray:
        rows = np.flatnonzero(shown.having(names))
        if self.options.get("sort") is None:
            return rows
        keys = [
            name
            for text in self.options.all("sort")
            if text
            for name in VARLIST.parse(text).expand(shown.data)
        ]
        return rows[np.lexsort([shown.data.numeric(name)[rows] for name in reversed(keys or names[-1:])])]

    def _of_values(self, shown: Shown, name: str, label: str) -> Mark:
        rows, options = self._ordered(shown, [name, self.names[-1]]), self.options
        joined = next(iter(options.words("connect")), "")
        kind = _OF_VALUES[self.kind]
        kind = (
            "step"
            if joined in ("J", "stairstep")
            else "connected"
            if joined in ("l", "direct") and kind == "points"
            else kind
        )
        if joined in ("L", "ascending", "stepstair"):
            refuse(options.get("connect"), f"connect({joined})")
        base = number(text) if (text := options.get("base")) else 0.0
        mark = self._mark(
            kind, shown.data.numeric(self.names[-1])[rows], shown.data.numeric(name)[rows], base, label
        )
        if text := options.get("mlabel"):
            column = shown.data[VARLIST.parse(text).expand(shown.data)[0]]
            limit(max(len(rows), 1), 2_000, "labels")
            form = column.meta.format or "%9.0g"
            keys = column.keys(column.values[rows])
            texts = [
                column.meta.value_labels.get(k)
                or (k if isinstance(k, str) else format_value(k, form).strip())
                for k in keys
            ]
            mark = replace(mark, texts=texts)
        return mark

    def _mark(self, kind: MarkKind, x: Any, y: Any, low: Any, label: str) -> Mark:
        width = number(text) if (text := self.options.get("barwidth")) else 1.0
        if kind == "bars":
            limit(max(len(x), 1), shapes.MOST_BINS, "bars")
        turned = "horizontal" in self.options and kind not in ("line", "connected") and self.kind != "scatter"
        return Mark(kind, x, y, low, label=label, width=width, horizontal=turned)


def axis_of(shown: Shown, name: str) -> Axis:
    meta, values = shown.data[name].meta, shown.data.numeric(name)[shown.having([name])]
    dates = partial(format_value, form=meta.format) if meta.format.startswith("%t") else None
    whole = bool(len(values)) and not (values % 1).any() and bool(np.ptp(values) > 1)
    return Axis(meta.label or name, format=dates, whole=whole, value_labels=meta.value_labels)


def _chart(session: Session, whole: Shown, layers: Sequence[Layer], options: Options) -> Chart:
    panels = []
    for title, panel in panels_of(session, whole, options):
        marks: list[Mark] = []
        series = 0
        for layer in layers:
            for own, mark in enumerate(map(layer.recast, layer.marks(panel))):
                position = own if layer.kind in _OF_VALUES else 0
                look = looks.mark_look(layer.options, position)
                look = ({"linestyle": "-"} if layer.kind in _FITS else {}) | look
                marks.append(replace(mark, series=series + position, keys=(len(marks) + 1,), look=look))
            series = marks[-1].series + 1
        panels.append(Panel(marks, title))
    if not any(len(mark.x) for panel in panels for mark in panel.marks):
        raise ShareError("there is nothing to plot", "Check the condition and the variables.")
    axes = [
        layer.axes[::-1] if "horizontal" in layer.options and layer.kind != "scatter" else layer.axes
        for layer in layers
    ]
    first, second = (
        [y for (_, y), own in zip(axes, layers, strict=True) if own.second == on] for on in (False, True)
    )
    if second and (len(panels) > 1 or not first):
        refuse(options.get("yaxis"), "a second axis with by(), or with no first one,")
    return Chart(
        panels, _common([x for x, _ in axes]), _common(first), second=_common(second) if second else None
    )


def _common(axes: Sequence[Axis]) -> Axis:
    """With a title only if the plots that have one agree on it."""
    titled = [axis for axis in axes if axis.title] or axes
    return titled[0] if len({axis.title for axis in titled}) == 1 else Axis()


def scale_of(options: Options) -> shapes.Scale:
    return next((scale for scale in _SCALES if scale in options), "density")


def _given(options: Options, readers: dict[str, Callable[[Text], Any]]) -> dict[str, Any]:
    return {name: read(text) for name, read in readers.items() if (text := options.get(name))}


def histogram_mark(whole: Shown, own: Shown, name: str, options: Options) -> Mark:
    """All the panels have the bins of the whole."""
    choices = _given(options, {"bins": integer, "width": number, "start": number})
    mark = data.histogram(
        own, name, data.edges_of(whole, name, discrete="discrete" in options, **choices), scale_of(options)
    )
    texts = (
        [f"{height:,.4g}" if height < 1e3 else f"{height:,.0f}" for height in mark.y]
        if "addlabels" in options
        else ()
    )
    return replace(mark, texts=texts, horizontal="horizontal" in options)


def kernel_choices(options: Options) -> dict[str, Any]:
    name = next(iter(options.words("kernel")), "epanechnikov")
    name = next((own for own in shapes.KERNELS if own.startswith(name) and name not in shapes.KERNELS), name)
    width = options.get("bwidth", "width")
    points = min(max(integer(text), 2), 5_000) if (text := options.get("n")) else 200
    return {"kernel": name, "bandwidth": number(width) if width else None, "points": points}
