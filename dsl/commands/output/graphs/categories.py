"""`graph bar`, `graph dot` and `graph box`."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.describing.summaries import statistic_named
from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.graphs.memory import finish, panels_of, shown_rows
from sharestat.dsl.commands.output.requests import (
    Options,
    Syntax,
    numeric,
    pairs,
    refuse,
    valued,
    with_options,
)
from sharestat.dsl.commands.output.tables.common import number_format
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.plots.categories import Categories, Measure, Over, sideways
from sharestat.engine.report.plots.charts import Chart
from sharestat.engine.syntax.source import Text

SYNTAX = Syntax(
    "[(statistic)] varlist ... [if] [in] [weight]",
    [
        valued("Over", "varname[, sort() descending relabel()]", "Categories; the first is innermost."),
        Option("ASYvars", "A colour for each level of the first over()."),
        Option("ASCategory", "Take several variables as categories."),
        Option("stack", "Stack the bars."),
        Option("PERcentages", "Show each series as its share of the category."),
        valued("BLABel", "bar[, format()]", "Print each bar's height."),
        valued("bar|marker|box", "#, color()", "The colour of a series."),
        Option("MISSing", "Take missing values of over() as categories."),
        Option("cw", "Use only the rows that have all the variables."),
        Option("NOOUTsides", "Leave out the values beyond a box's whiskers."),
        Option("HORizontal", "Let the categories run down."),
        Option("VERTical", "Let them run across."),
        Option("nofill", "Accepted; empty categories are always left out.", idle=True),
        looks.BY,
        *looks.COMMON,
    ],
    refused="xalternate",
    draws=True,
)
_HEALTH = "poorhealth, over(sex) over(educ)"


@command(
    "GRaph bar",
    "Output",
    "Bars of a statistic by category.",
    f"graph bar (mean) {_HEALTH} asyvars",
    **SYNTAX.shape,
)
@command(
    "GRaph hbar|hbar",
    "Output",
    "The same with horizontal bars.",
    "graph hbar (percent), over(educ)",
    **SYNTAX.shape,
)
@command(
    "GRaph dot",
    "Output",
    "The same with dots.",
    "graph dot poorhealth, over(country, sort(1))",
    **SYNTAX.shape,
)
@command("GRaph box", "Output", "Box plots by category.", "graph box age, over(educ)", **SYNTAX.shape)
@command(
    "GRaph hbox", "Output", "The same with horizontal boxes.", "graph hbox age, over(country)", **SYNTAX.shape
)
def graph_bar(session: Session, cmd: Command) -> None:
    """The statistics are those of `tabstat`, percent and asis; the mean by default. The options for y are for
    the axis of the values, whichever way it runs. The weight of `csplan` applies unless another is given."""
    with SYNTAX.attempt(session, cmd):
        request, kind = SYNTAX.request(session, cmd), cmd.declaration.name.split()[1]
        options, shown = request.options, shown_rows(session, request.on(cmd))
        measures = _measures(session, request.arguments)
        names = [name for _, name in measures if name]
        shown = shown.only(session.data.complete(names)) if "cw" in options else shown
        series: Any = "none" if "ascategory" in options else "measures"
        series = "first" if "asyvars" in options else series
        over = [_over(session, text) for text in options.all("over")]
        categories, panels = (
            Categories(shown, over, series, "missing" in options),
            panels_of(session, shown, options),
        )
        if kind.endswith("box"):
            if not names:
                raise ShareError("it needs a variable", "Write: graph box VARIABLE")
            chart = categories.boxes(names, panels, outside="nooutsides" not in options)
        else:
            flags = {name: name in options for name in ("stack", "percentages")}
            chart = categories.bars(
                measures, panels, dots=kind == "dot", labels=_bar_labels(options), **flags
            )
        chart = looks.dressed(_coloured(_slanted(chart, options), options), options)
        down = "horizontal" in options or (kind in ("hbar", "hbox", "dot") and "vertical" not in options)
        finish(session, cmd, sideways(chart) if down else chart, options)


def _measures(session: Session, text: Text) -> list[Measure]:
    measures: list[Measure] = []
    statistic, used = "mean", True
    for match in re.finditer(r"\(\s*(\w+)\s*\)|(?:\w+\s*=\s*)?([^\s(]+)", text.value):
        if match[1]:
            measures += [] if used else [(statistic, None)]
            word = text[slice(*match.span(1))]
            statistic, used = (
                word.value if word.value in ("percent", "asis") else statistic_named(word),
                False,
            )
        else:
            names, used = VARLIST.parse(text[slice(*match.span(2))]).expand(session.data), True
            measures += [(statistic, name) for name in names]
    measures += [] if used else [(statistic, None)]
    if any(name is None and statistic not in ("percent", "n") for statistic, name in measures):
        raise text.error("a statistic has no variable", "Only (percent) and (count) need none.")
    return measures or [("percent", None)]


def _over(session: Session, text: Text) -> Over:
    name, options = with_options(text, "sort DEScending|REVerse RELabel total")
    refuse(options.get("total"), "total in over()")
    sort: int | Measure | None = None
    if key := options.get("sort"):
        sort = int(key.value) if key.value.isdigit() else _measures(session, key)[0]
    words = {
        int(numeric(k)): looks.unmarked(v.replace('"', ""))
        for k, v in pairs(options.words("relabel"), "relabel").items()
    }
    return Over(VARIABLE.resolve(VARIABLE.parse(name), session), sort, "descending" in options, words)


def _slanted(chart: Chart, options: Options) -> Chart:
    """With the angle that the innermost categories ask for."""
    labels = with_options(options.all("over")[0], "LABel")[1].get("label") if "over" in options else None
    angle = Options.read(labels, "ANGle").words("angle") if labels else []
    return (
        replace(chart, x=replace(chart.x, angle=float(angle[0]))) if angle and angle[0].isdigit() else chart
    )


def _bar_labels(options: Options) -> Any:
    what = options.words("blabel")
    if what in ([], ["none"]):
        return None
    if what != ["bar"] and (what != ["total"] or "stack" in options):
        refuse(options.get("blabel"), f"blabel({what[0]})")
    return number_format(next(iter(options.after_comma("blabel", "FORmat").words("format")), "a2"))


def _coloured(chart: Chart, options: Options) -> Chart:
    given = {}
    for text in options.all("bar"):
        series, own = with_options(text, ["COLor|FColor|BColor|MColor|MFColor", "Msymbol"])
        given[series.value] = looks.mark_look(own)
    panels = [
        replace(p, marks=[replace(m, look={**m.look, **given.get(str(m.series + 1), {})}) for m in p.marks])
        for p in chart.panels
    ]
    return replace(chart, panels=panels)
