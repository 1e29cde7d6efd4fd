"""`histogram` and `kdensity`."""

import re
from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.graphs.memory import finish, panels_of, shown_rows
from sharestat.dsl.commands.output.graphs.twoway import (
    BINS,
    KERNELS,
    REFUSED,
    TWOWAY,
    Layer,
    axis_of,
    histogram_mark,
    kernel_choices,
    scale_of,
)
from sharestat.dsl.commands.output.requests import Options, Syntax, valued
from sharestat.dsl.declarations.argument_kinds import VARIABLE
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.plots import data
from sharestat.engine.report.plots.charts import Axis, Chart, Mark, Panel
from sharestat.engine.report.plots.data import Shown

_OVERLAYS = [
    Option("NORMal", "Add the normal density."),
    valued("addplot|plot", "plots", "Add plots of twoway."),
    *looks.MARK_LOOKS,
]
_ALONE = REFUSED.replace(" addplot plot", " YAXis")
_HISTOGRAM_OPTIONS = [
    *BINS,
    Option("KDENsity", "Add a kernel density."),
    Option("HORizontal", "Turn it on its side."),
]
_OF_ONE = {
    "histogram": Syntax(
        "varname [if] [in] [weight]",
        [*_HISTOGRAM_OPTIONS, *_OVERLAYS, looks.BY, *looks.COMMON],
        refused=f"{_ALONE} KDENOPts",
        draws=True,
    ),
    "kdensity": Syntax(
        "varname [if] [in] [weight]",
        [*KERNELS, BINS[1], *_OVERLAYS, looks.BY, *looks.COMMON],
        refused=_ALONE,
        draws=True,
    ),
}


@command(
    "HISTogram",
    "Output",
    "A histogram.",
    "histogram age, percent width(5) by(sex)",
    **_OF_ONE["histogram"].shape,
)
@command("kdensity", "Output", "A kernel density.", "kdensity age, normal", **_OF_ONE["kdensity"].shape)
def histogram(session: Session, cmd: Command) -> None:
    """The default bins and bandwidth are Stata's. The weight of `csplan` applies unless another is given."""
    kind, syntax = cmd.declaration.name, _OF_ONE[cmd.declaration.name]
    if option := re.search(r"[\s,)](g(?:e|en|ene|ener|enera|enerat|enerate)?)\(", cmd.text.value):
        place = cmd.text[slice(*option.span(1))]
        raise place.error(f"{kind} cannot generate variables here", "Remove the option.").unsupported()
    with syntax.attempt(session, cmd):
        request = syntax.request(session, cmd)
        options, shown = request.options, shown_rows(session, request.on(cmd))
        name = VARIABLE.resolve(VARIABLE.parse(request.arguments), session)
        everything = shown_rows(session, cmd)
        plots = [plot for text in options.all("addplot") for plot in TWOWAY.read(text).plots]
        layers = [Layer.of(session, cmd, plot, everything) for plot in plots]
        by_panel = dict(panels_of(session, everything, options)) if layers else {}
        panels, notes = [], []
        for title, own in panels_of(session, shown, options):
            if kind == "histogram":
                first = histogram_mark(shown, own, name, options)
            else:
                first, bandwidth = data.density(own, name, **kernel_choices(options))
                notes.append(f"Kernel: {kernel_choices(options)['kernel']}; bandwidth {bandwidth:.4g}.")
            marks = [replace(first, look=looks.mark_look(options)), *_curves(own, name, first, options)]
            marks += [
                replace(m, look=looks.mark_look(layer.options))
                for layer in layers
                for m in layer.marks(by_panel[title])
            ]
            marks[0] = replace(marks[0], label=shown.wording.variable(name))
            panels.append(
                Panel([replace(mark, series=i, keys=(i + 1,)) for i, mark in enumerate(marks)], title)
            )
        if not any(len(panel.marks[0].x) for panel in panels):
            raise ShareError("a density needs values that differ", "Draw a histogram.")
        axes = axis_of(shown, name), Axis(scale_of(options).capitalize(), covers=[0])
        x, y = axes[::-1] if "horizontal" in options else axes
        chart = Chart(panels, x, y, note=notes[0] if len(notes) == 1 else "")
        finish(session, cmd, looks.dressed(chart, options), options)


def _curves(shown: Shown, name: str, first: Mark, options: Options) -> list[Mark]:
    """The densities over a histogram, on the scale of its bars."""
    if not np.isfinite(first.y).any():
        return []
    unit = float(np.nansum(first.y) * first.width) if first.kind == "bars" else 1.0
    half = first.width / 2 if first.kind == "bars" else 0
    ends, curves = (first.x[0] - half, first.x[-1] + half), {}
    places = np.linspace(*ends, 200)
    if "normal" in options:
        curves["Normal density"] = data.normal_curve(shown, name, places)
    if "kdensity" in options:
        curves["Kernel density"] = data.density(shown, name, over=ends)[0].y
    return [
        Mark("line", places, unit * y, label=label, horizontal=first.horizontal)
        for label, y in curves.items()
        if len(y)
    ]
