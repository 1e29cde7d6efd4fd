"""The graphs that a script has drawn: keeping them by name, combining them, and writing them to files."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import weights_of
from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.requests import Options, Syntax, valued, with_options
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, STRING, VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.declarations.unavailable import Skipped
from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.dsl.runtime.designs import uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.report import files
from sharestat.engine.report.plots.charts import Chart
from sharestat.engine.report.plots.data import Shown
from sharestat.engine.report.plots.drawing import draw
from sharestat.engine.report.plots.figures import FORMATS, OF_PIXELS, picture, save_figure

_EXPORT = re.compile(r"\bgr\w*\s+export\b")
DRAWN = "Graph drawn; `graph export FILE` saves it, and --report shows it."


@dataclass(frozen=True)
class Picture:
    """A plot that a command drew: a figure, or a chart that becomes one only if it is asked for."""

    title: str
    content: Any

    @property
    def figure(self) -> Any:
        return draw(self.content) if isinstance(self.content, Chart) else self.content

    @cached_property
    def svg(self) -> bytes:
        return picture(self.figure, ".svg")


@dataclass
class Graphs:
    last: Picture | None = None
    kept: dict[str, tuple[Picture, int]] = field(default_factory=dict)
    """By name or file, each with the number of entries that the session had by then."""


def remember(session: Session, drawn: Picture) -> None:
    session.state(Skipped).graph, session.state(Graphs).last = False, drawn
    session.entry.attachments.append(drawn)


def shown_rows(session: Session, cmd: Command) -> Shown:
    """The command's rows, in one imputation, with its weights or else those of `csplan`."""
    rows = session.rows(cmd, session.groups(cmd))
    if session.imputations and rows.any():
        numbers = session.data.numeric(session.imputations.variable)
        if len(present := np.unique(numbers[rows])) > 1:
            rows &= numbers == present[present > 0][0]
            session.note(f"The graph is of imputation {present[present > 0][0]:g} alone.")
    weights = weights_of(session, cmd, rows, "aweight fweight pweight iweight")
    if (
        weights is None
        and uses_survey_design(session, cmd)
        and (design := session.declared_design()).plan.weight
    ):
        weights = Weights(design.weights, "pweight", design.plan.weight)
        session.note(f"The graph is weighted by {design.plan.weight}, the weight of the design.")
    return Shown(session.data, rows, weights)


def panels_of(session: Session, shown: Shown, options: Options) -> list[tuple[str, Shown]]:
    """Those of ``by()``, or else one."""
    names, own = with_options(text, looks.OF_BY) if (text := options.get("by")) else (None, Options())
    by = VARLIST.parse(names).expand(session.data) if names else []
    return shown.panels(by, missing="missing" in own, total="total" in own)


def finish(session: Session, cmd: Command, chart: Chart, options: Options) -> None:
    """Keep a chart as the last graph, and do what ``name()`` and ``saving()`` ask."""
    drawn = Picture(chart.title or cmd.declaration.name, chart)
    remember(session, drawn)
    for name in options.words("name")[:1]:
        session.state(Graphs).kept[name] = drawn, len(session.entries)
    if (text := options.get("saving")) is None:
        session.say(DRAWN)
        return
    file, own = with_options(text, "replace")
    _save(session, cmd, drawn, session.path(file.unquoted()), overwrite="replace" in own)


def _save(session: Session, cmd: Command, drawn: Picture, path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() in FORMATS:
        save_figure(drawn.figure, path, replace=overwrite)
        session.say(f"file {path} saved")
        return
    path = path if path.suffix else Path(f"{path}.gph")
    session.state(Graphs).kept[str(path)] = drawn, len(session.entries)
    session.note(f"{path} is not written: the graph is kept for this run. `graph export` writes pictures.")
    session.state(Unwritten).add(path, cmd.text, "Stata's own format for graphs cannot be written")


def _kept(session: Session, name: str | None) -> Picture:
    """A graph by name or file, or the last one; never an older one in place of one that was skipped."""
    graphs = session.state(Graphs)
    if name in (None, "Graph") and name not in graphs.kept:
        if session.state(Skipped).graph or graphs.last is None:
            raise ShareError("no graph was drawn")
        return graphs.last
    assert name is not None
    key = next(
        (own for own in (name, str(session.path(name)), f"{session.path(name)}.gph") if own in graphs.kept),
        None,
    )
    again = re.compile(
        rf'\b(?:name|sav\w*)\s*\(\s*"?{re.escape(name.removesuffix(".gph"))}(?:\.gph)?"?\s*[,)]'
    )
    later = session.entries[graphs.kept[key][1] : -1] if key else []
    later = [entry for entry in later if entry.notes and not _EXPORT.search(entry.text.value)]
    if key is None or any(again.search(entry.text.value) for entry in later):
        raise ShareError(f"the graph {name} was not drawn")
    return graphs.kept[key][0]


COMBINE = Syntax(
    "names",
    [
        *looks.TITLES,
        valued("Cols", "#", "The number of columns."),
        valued("Rows", "#", "The number of rows."),
        Option("XCOMmon", "One horizontal scale."),
        Option("YCOMmon", "One vertical scale."),
    ],
    draws=True,
)
_TWO_GRAPHS = "histogram age, name(a)\ngraph box age, over(sex) name(b)\n"


@command(
    "GRaph combine|grc1leg|grc1leg2",
    "Output",
    "Put several of Stata's graphs into one.",
    _TWO_GRAPHS + "graph combine a b, title(Age)",
    **COMBINE.shape,
)
def graph_combine(session: Session, cmd: Command) -> None:
    with COMBINE.attempt(session, cmd):
        request = COMBINE.request(session, cmd)
        options, parts = (
            request.options,
            [_kept(session, w.unquoted()).content for w in request.arguments.words()],
        )
        if not parts or not all(isinstance(part, Chart) for part in parts):
            raise ShareError("it needs the names of Stata's graphs", "Give each the option name().")
        shared = "xcommon" in options, "ycommon" in options
        chart = Chart([], parts=parts, columns=looks.columns_of(options, len(parts)), shared=shared)
        finish(session, cmd, looks.titled(chart, options), options)


KEEPING = Syntax(
    "names", [Option("replace", "Overwrite an existing file."), *looks.TITLES], "asis scheme scale margins"
)


@command(
    "GRaph save",
    "Output",
    "Keep a graph under a file's name, for this run.",
    "histogram age\ngraph save age",
    **KEEPING.shape,
)
def graph_save(session: Session, cmd: Command) -> None:
    words = [word.unquoted() for word in cmd.text.split(",")[0].words()[2:]]
    if words:  # whatever happens, an older graph no longer stands under this name
        for key in (str(session.path(words[-1])), f"{session.path(words[-1])}.gph"):
            session.state(Graphs).kept.pop(key, None)
    with KEEPING.attempt(session, cmd, words[-1:]):
        overwrite = "replace" in KEEPING.request(session, cmd).options
        if not words:
            raise ShareError("it needs a file", "Write: graph save FILE")
        drawn = _kept(session, words[0] if len(words) > 1 else None)
        _save(session, cmd, drawn, session.path(words[-1]), overwrite=overwrite)


@command(
    "GRaph DIsplay|GRaph use",
    "Output",
    "Make a kept graph the last one again.",
    _TWO_GRAPHS + "graph display a",
    **KEEPING.shape,
)
def graph_display(session: Session, cmd: Command) -> None:
    with replace(KEEPING, draws=True).attempt(session, cmd):
        request = KEEPING.request(session, cmd)
        drawn = _kept(session, request.arguments.unquoted() or None)
        if isinstance(drawn.content, Chart):
            finish(session, cmd, looks.titled(drawn.content, request.options), request.options)


@command(
    "GRaph rename|GRaph copy",
    "Output",
    "Give a graph another name.",
    "histogram age\ngraph rename age",
    **KEEPING.shape,
)
def graph_rename(session: Session, cmd: Command) -> None:
    with KEEPING.attempt(session, cmd):
        *old, new = [word.unquoted() for word in KEEPING.request(session, cmd).arguments.words()] or [""]
        kept = session.state(Graphs).kept
        kept.pop(new, None)
        kept[new] = _kept(session, old[0] if old else None), len(session.entries)


@command(
    "GRaph drop|GRaph close",
    "Output",
    "Forget graphs that were kept by name.",
    "graph drop _all",
    **KEEPING.shape,
)
def graph_drop(session: Session, cmd: Command) -> None:
    kept, (_, verb, *names) = session.state(Graphs).kept, cmd.text.value.split()
    for name in [name for name in kept if verb == "drop" and "." not in name and {name, "_all"} & set(names)]:
        del kept[name]


@command(
    "GRaph export",
    "Output",
    "Save the last graph as .png, .svg, .pdf, .eps, .tif or .jpg, or put it into a document.",
    "graph weights\ngraph export weights.pdf, replace\ngraph export paper.docx, append caption(Figure 1. "
    "Weights)",
    arguments=FILE,
    options=[
        Option("replace", "Overwrite an existing file."),
        Option("append", "Add it to the end of a .docx, .rtf or .html file."),
        Option("caption", "Its caption there.", STRING),
        Option("as", "The format, which must be that of the file's name.", STRING),
        Option("Width", "The width in pixels.", INTEGER),
        Option("Height", "The height in pixels.", INTEGER),
        Option("name", "A graph that was kept under this name, in place of the last.", STRING),
        Option(
            "quality|mag|fontface|fontfacesans|fontfaceserif|fontdir|logo|PREview|ORientation|cmyk|pagesize",
            "Accepted from Stata's scripts, and not applied.",
            optional(STRING),
            repeats=True,
            idle=True,
        ),
    ],
)
def graph_export(session: Session, cmd: Command, **options: Any) -> None:
    """After a graph that could not be drawn it is skipped, and the file is listed when the run ends."""
    drawn = None
    try:
        drawn = _kept(session, options.get("name"))
        _export(session, drawn, cmd.arguments, options)
    except Exception as error:
        if drawn and not isinstance(drawn.content, Chart):
            raise
        with KEEPING.attempt(session, cmd):  # as with Stata's graphs themselves, the script goes on
            raise error from None


def _export(session: Session, drawn: Picture, path: Path, options: dict[str, Any]) -> None:
    named, overwrite = options.get("as_", "").lower(), "replace" in options
    path = Path(f"{path}.{named}") if named and not path.suffix else path
    if named and not path.suffix.lower().startswith(f".{named[:2]}"):
        raise ShareError(f"as({named}) does not match the file's name", f"End the name in .{named}.", "as")
    if (form := files.FORMATS.get(path.suffix.lower())) in files.WITH_FIGURES and form:
        figure = files.Illustration(drawn.figure, options.get("caption", ""))
        files.write([figure], path, form, replace=overwrite, append="append" in options)
    elif "append" in options or "caption" in options:
        raise ShareError("append and caption() are for documents", "Use .docx, .rtf or .html.", path.name)
    else:
        size = {side: options[side] for side in ("width", "height") if side in options}
        if size and isinstance(drawn.content, Chart) and path.suffix.lower() not in OF_PIXELS:
            session.note("A size in pixels does not apply to this format.")
            size = {}
        save_figure(drawn.figure, path, replace=overwrite, **size)
    session.say(f"file {path} saved")
