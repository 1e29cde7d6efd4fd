"""`marginsplot` and `coefplot`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.graphs.memory import finish
from sharestat.dsl.commands.output.requests import (
    Options,
    Request,
    Syntax,
    pairs,
    refuse,
    spelled,
    valued,
)
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.declarations.argument_kinds import number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.columns import Column, Row
from sharestat.engine.report.plots.charts import Chart, MarkKind, Panel
from sharestat.engine.report.plots.results import TERM, coefficients_chart, margins_chart, upright
from sharestat.engine.report.row_order import Selection, chosen_rows, shared_wording
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_MARKS: dict[str, MarkKind] = {
    "scatter": "points", "dot": "points", "line": "line", "connected": "connected", "bar": "bars",
    "area": "area", "rcap": "caps", "rspike": "spikes", "rarea": "band", "rline": "band",
    "rconnected": "band", "rbar": "spikes",
}  # fmt: skip
_SHARED = [
    valued("recast", "scatter|line|connected|bar", "The mark of the estimates."),
    Option("NOCI", "No intervals."),
    Option("HORizontal", "Let the estimates run across."),
]
MARGINS = Syntax(
    "",
    [
        valued("Xdimension", "names", "What runs along the axis: the first variable of at() by default."),
        valued("PLOTdimension", "names[, labels()]", "What gets a line."),
        valued("BYdimension", "names", "What gets a panel."),
        valued("BYOPts", "title() cols() rows()", "Options for the panels together."),
        valued("recastci", "rcap|rspike|rarea", "The mark of the intervals."),
        *_SHARED,
        *looks.COMMON,
    ],
    refused="Level MCOMPare GRaphdimension addplot",
    draws=True,
)


@command(
    "marginsplot",
    "Output",
    "Plot the last margins, with their intervals.",
    "logit poorhealth i.sex##c.age\nmargins sex, at(age=(50(10)90))\nmarginsplot, recastci(rarea)",
    **MARGINS.shape,
)
def marginsplot(session: Session, cmd: Command) -> None:
    """It also plots means and proportions by group."""
    with MARGINS.attempt(session, cmd):
        options = MARGINS.request(session, cmd).options
        result = next((entry.results[0] for entry in reversed(session.entries) if entry.results), None)
        if result is None or result.outcome or "se" not in result.values:
            raise ShareError("the last result is not one of margins", "Run `margins` just before it.")
        outcome = session.estimates.outcome if session.estimates else ""
        x, series, by = (
            _dimensions(result, outcome, options, f"{name}dimension") for name in ("x", "plot", "by")
        )
        interval: Any = "none" if "noci" in options else _mark(options, "recastci")
        chart = margins_chart(
            common.labelled_result(session, result),
            x=x,
            series=series,
            by=by,
            recast=_mark(options, "recast"),
            interval=interval,
            outcome=outcome,
        )
        given = options.after_comma("plotdimension", "LABels").words("labels")
        chart = replace(chart, legend=replace(chart.legend, words=dict(enumerate(given, 1))))
        chart = chart.turned() if "horizontal" in options else chart
        finish(session, cmd, looks.dressed(chart, _with_panel_options(options)), options)


def _dimensions(result: Result, outcome: str, options: Options, name: str) -> list[str]:
    """The result's own names for Stata's, such as ``at(age)`` and ``_deriv``."""
    others = {"_deriv": TERM, "_term": TERM, "_predict": outcome, "_outcome": outcome, "_atopt": "_at"}
    names = []
    for word in re.findall(r"\w+", re.sub(r"\bat\(", "(", " ".join(options.words(name)))):
        fitting = [own for own in result.levels if own.startswith(word)]
        names.append(others.get(word) or (fitting[0] if len(fitting) == 1 else word))
    return names


def _mark(options: Options, name: str) -> MarkKind | None:
    if not (words := options.words(name)):
        return None
    if not (kind := spelled(words[0], ["SCatter", "CONnected", *_MARKS])):
        refuse(options.get(name), f"{name}({words[0]})")
    return _MARKS[str(kind)]


_OF_A_MODEL = [
    valued("keep", "terms", "Only these terms."),
    valued("drop", "terms", "Not these terms."),
    valued("REName", "old = new ...", "Give terms of different models one row."),
    Option("eform", "Exponentiate the coefficients, and use a logarithmic axis."),
    valued("Levels", "#", "The confidence level."),
    valued("LABel", "text", "In a model's parentheses, its name in the legend."),
    valued("BYLabel", "text", "Before ||, the title of a panel."),
    *looks.MARK_LOOKS,
]
_REFUSED = (
    "b at se v ci df AUXiliary REScale TRANSform ASEQuation SWAPnames BYCOefs EQREName if CITYpe addplot"
)
MODEL = Syntax("", _OF_A_MODEL, refused=_REFUSED, draws=True)
COEFFICIENTS = Syntax(
    "[names | (name, options) ...] [|| ...]",
    [
        *_OF_A_MODEL,
        valued("ORDer", "terms", "These terms first."),
        valued("COEFLabels", 'term = "text" ...', "Other words for some terms."),
        valued("HEADings", 'term = "text" ...', "A heading above some terms."),
        valued("PLotlabels", "texts", "The models' names in the legend."),
        valued("BYOPts", "title() cols() rows() xrescale", "Options for the panels together."),
        valued("CIOPts", "recast(rcap)", "The mark of the intervals."),
        Option("BASElevels", "Show the reference categories."),
        Option("NOLABels", "Names in place of labels."),
        Option("VERTical", "Let the terms run across."),
        *_SHARED,
        *looks.COMMON,
    ],
    refused=_REFUSED,
    draws=True,
)


class _Coefplot(Syntax):
    def read(self, text: Text) -> Request:
        """Each part between ``||`` is a panel. The options of all the parts apply to the whole."""
        parts = [COEFFICIENTS.read(part) for part in text.split("||")]
        options = Options()
        for part in parts:
            options |= part.options
        return replace(
            parts[0],
            options=options,
            lacking_looks=tuple(w for p in parts for w in p.lacking_looks),
            plots=tuple(parts),
        )


COEFPLOT = _Coefplot(COEFFICIENTS.usage, COEFFICIENTS.options, draws=True)


@command(
    "coefplot",
    "Output",
    "Plot the coefficients of stored estimates, as the add-on does.",
    "eststo women: logit poorhealth age i.educ if sex == 2\neststo men: logit poorhealth age i.educ if "
    "sex == 1\n"
    "coefplot women men, drop(_cons) eform baselevels",
    **COEFPLOT.shape,
)
def coefplot(session: Session, cmd: Command) -> None:
    """With no names it plots the last estimates."""
    with COEFPLOT.attempt(session, cmd):
        request = COEFPLOT.request(session, cmd)
        options = request.options
        parts = [part for part in request.plots if part.arguments] or request.plots[:1]
        whole = request.plots[-1].options  # those after the last || are for every panel
        each = [
            _models(session, part.arguments, whole | part.options if len(request.plots) > 1 else options)
            for part in parts
        ]
        columns = [column for own in each for column, _ in own]
        selection = Selection(
            order=options.words("order"),
            labels="nolabels" not in options,
            references="baselevels" in options,
            omitted=False,
            renamed=_named(options, "coeflabels"),
            headings=_named(options, "headings"),
        )
        common.note_unmatched(session, columns, selection)
        caps = Options.read(options.all("ciopts")[-1], "recast") if "ciopts" in options else Options()
        interval = None if "noci" in options else _mark(caps, "recast") or "spikes"
        charts = [
            coefficients_chart(
                [column for column, _ in own],
                selection,
                recast=_mark(options, "recast") or "points",
                interval=interval,
                among=columns,
            )
            for own in each
        ]
        panels = [
            _panel(chart, own, part.options, len(parts) > 1)
            for chart, own, part in zip(charts, each, parts, strict=True)
        ]
        given = {
            key: words
            for words, mark in zip(
                options.words("plotlabels"), (m for m in panels[0].marks if m.keys), strict=False
            )
            for key in mark.keys
        }
        chart = replace(charts[0], panels=panels, legend=replace(charts[0].legend, words=given))
        chart = upright(chart) if "vertical" in options else chart
        finish(session, cmd, looks.dressed(chart, _with_panel_options(options)), options)


def _with_panel_options(options: Options) -> Options:
    by = [Text.join([own[:0].standing_for("_, "), own]) for own in options.all("byopts")]
    return options | Options({"by": by}) if by else options


def _panel(chart: Chart, models: Sequence[tuple[Column, Options]], options: Options, several: bool) -> Panel:
    usual = ", ".join(column.title for column, _ in models) if several else ""
    marks = [
        replace(m, look={**looks.mark_look(models[m.series][1]), **m.look}) for m in chart.panels[0].marks
    ]
    return Panel(marks, looks.words_of(title) if (title := options.get("bylabel")) else usual)


def _named(options: Options, name: str) -> dict[str, str]:
    words = [
        looks.unmarked(word.replace('"', " ")) for text in options.all(name) for word in _without_signs(text)
    ]
    return pairs(words, name)


def _without_signs(text: Text) -> list[str]:
    """The words of ``a = "x" b="y"``."""
    parts = text.split(",", 1)[0].split("=")
    return [word.unquoted() for part in parts for word in part.words()]


def _models(session: Session, text: Text, general: Options) -> list[tuple[Column, Options]]:
    """Each series: a model, or several in one pair of parentheses."""
    series: list[tuple[Column, Options]] = []
    text = text or text.standing_for(".")
    while text:
        grouped = text.value.startswith("(")
        end = text.closing(0) if grouped else len(re.split(r"[\s(]", text.value)[0])
        own, text = text[1 : end - 1].strip() if grouped else text[:end], text[end:].strip()
        if text.value.startswith("(") and own.value in ("matrix", "mat", "m"):
            refuse(own, "a matrix in coefplot")
        columns: list[Column] = []
        for piece in own.split("\\"):
            request = MODEL.read(piece)
            if request.arguments.value.startswith(("matrix(", "mat(", "m(")):
                refuse(piece, "a matrix in coefplot")
            options = Options(general.given | request.options.given)
            names = [word.value for word in request.arguments.words()]
            columns += [_column(session, model, options) for model in common.models_named(session, names)]
        if grouped and len(columns) > 1:
            rows = {row: cells for column in columns for row, cells in column.rows.items()}
            if len(rows) < sum(len(column.rows) for column in columns):
                raise ShareError(
                    "models in one pair of parentheses share a term", "Keep or rename their terms."
                )
            columns = [replace(columns[0], rows=rows, wording=shared_wording(columns))]
        series += [(column, options) for column in columns]
    return series


def _column(session: Session, model: common.Model, options: Options) -> Column:
    levels = [number(word) for text in options.all("levels")[-1:] for word in text.words()]
    if len(levels) > 1:
        session.note(f"Of several confidence levels, only {max(levels):g}% is drawn.")
    column = model.column(session, eform="eform" in options, level=max(levels, default=None), vectors=["b"])
    selection = Selection(keep=options.words("keep"), drop=options.words("drop"), omitted=False)
    kept, new = set(chosen_rows([column], selection)), _named(options, "rename")
    if not selection.keep:
        kept = {row for row in kept if not row.ancillary}
    rows = {
        Row.named(new[row.term]) if row.term in new else row: cells
        for row, cells in column.rows.items()
        if row in kept
    }
    title = looks.words_of(label) if (label := options.get("label")) else model.title or model.name
    return replace(
        column, rows=rows, title=title, references=tuple(row for row in column.references if row in kept)
    )
