"""`outreg2`, the add-on that grows a table by a model at a time."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.data.common import chosen, stacking, weights_of
from sharestat.dsl.commands.output.requests import Options, Request, Syntax, numeric, refuse, valued
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.declarations.argument_kinds import VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.describe.summaries import tabstat
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.report import builder, files
from sharestat.engine.report.builder import Cell, Style, Summary
from sharestat.engine.report.columns import Cells, Column, Row
from sharestat.engine.report.model_table import explanation
from sharestat.engine.report.row_order import Selection, chosen_rows
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.markup import LatexFrame
from sharestat.engine.result.display.table import Table

_STATISTICS = {
    "coef": "estimate", "se": "se", "tstat": "t", "pval": "p", "ci": "ci", "ci_low": "ci_low",
    "ci_high": "ci_high",
}  # fmt: skip
_DESCRIPTIVE = {"N": "n", **{name: name for name in ("mean", "sd", "min", "max")}}
_DETAIL = {"Var": "variance", **{name: name for name in ("sum", "skewness", "kurtosis")}} | {
    f"p{percent}": f"p{percent}" for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99)
}
OPTIONS = [
    Option("replace", "Start a new table, and overwrite an existing file."),
    Option("APpend", "Add the model to the table; the default."),
    Option("word", "Write .rtf, unless the name ends in .doc or .docx."),
    Option("excel", "Write .xlsx, unless the name ends in .xls."),
    valued("tex", "[fragment]", "Write .tex: a whole document, or a fragment."),
    valued("CTitle", "text", "The column's title."),
    valued("cttop", "text", "A line above it."),
    valued("TItle", "text", "The table's title."),
    valued("LABel", "[proper]", "Labels in place of names."),
    Option("EForm", "Exponentiate the coefficients."),
    valued("STats", "coef se tstat pval ci", "The statistics of each term."),
    Option("se", "Standard errors below the coefficients; the default."),
    Option("Tstat", "t statistics below them."),
    Option("Pvalue", "P-values below them."),
    Option("ci", "Confidence intervals below them."),
    valued("Level", "#", "The confidence level."),
    Option("SIDEway", "Put the statistics side by side."),
    valued("BRacket", "[statistics]", "Brackets in place of parentheses."),
    Option("NOPAren", "No parentheses."),
    valued("DEC", "#", "The decimals of all numbers."),
    valued("BDec", "#", "The decimals of the coefficients."),
    valued("SDec|TDec|PDec|CDec", "#", "The decimals of the other statistics."),
    valued("RDec", "#", "The decimals of R²."),
    valued("ADec", "#", "The decimals of added figures."),
    valued("ALPHA", "numlist", "The levels of significance, the smallest first."),
    valued("SYMbol", "marks", "Their marks, between commas."),
    Option("NOASter", "No marks of significance."),
    valued("KEEP", "terms", "Only these terms."),
    valued("DROP", "terms", "Not these terms."),
    valued("SORTvar", "terms", "These terms first."),
    Option("NOCONs", "Leave out the constant."),
    Option("NOOBs", "Leave out the number of observations."),
    Option("NOR2", "Leave out R²."),
    Option("ADJr2", "The adjusted R² in its place."),
    valued("e", "names", "Further figures of e()."),
    valued("ADDStat", "text, exp, ...", "Further figures."),
    valued("ADDText", "text, text, ...", "Further lines of text."),
    valued("ADDNote", "text, ...", "Further notes."),
    Option("NONOTes", "No usual note."),
    valued("SUMmarize", "log|detail", "Summary statistics of the variables, in place of a model."),
    valued("EQKEEP", "statistics", "Only these summary statistics."),
    valued("EQDROP", "statistics", "Not these summary statistics."),
]
SYNTAX = Syntax(
    "terms [names] using filename",
    OPTIONS,
    "SEEout ONEcol long wide NONI NODEPVAR NOOMIT QUOte AUTO fmt PAREN NOLabel",
)


@dataclass
class _Growing:
    """A table, as far as it has come."""

    columns: list[Column] = field(default_factory=list)
    tops: list[str] = field(default_factory=list)
    summaries: dict[str, Summary] = field(default_factory=dict)
    title: str = ""
    notes: list[str] = field(default_factory=list)
    written: set[Path] = field(default_factory=set)


class _Tables(dict[Path, _Growing]):
    """By the file's name without its extension."""


@command(
    "outreg2|outreg",
    "Output",
    "Add the last model, or stored ones, to a table in a file, as the add-on does.",
    "regress age i.sex\noutreg2 using models.docx, replace label\n"
    "regress age i.sex poorhealth\noutreg2 using models.docx, label addtext(Controls, Yes)",
    **SYNTAX.shape,
)
def outreg2(session: Session, cmd: Command) -> None:
    """Stored estimates are named in brackets. The last command's options set the look of the whole table."""
    with SYNTAX.attempt(session, cmd):
        request = SYNTAX.request(session, cmd)
        if not request.clauses.using:
            raise ShareError("it needs a file", "Write: outreg2 using FILE")
        options, path = request.options, session.path(request.clauses.using.unquoted())
        targets = _targets(path, options)
        key = next(iter(targets)).resolve().with_suffix("")
        earlier = _Growing() if "replace" in options else session.state(_Tables).get(key, _Growing())
        for target in targets:
            if target.exists() and "replace" not in options and target.resolve() not in earlier.written:
                cause = f"{target} is from another run, and its columns cannot be added to"
                raise ShareError(cause, "Give the first outreg2 the option replace.")
        if "summarize" in options:
            if earlier.written:
                refuse(options.get("summarize"), "adding summary statistics to a table")
            table, grid = _Growing(), _summary_table(session, request.on(cmd), request)
        else:
            table = _with_models(session, earlier, request)
            grid = _model_grid(table, options)
        fragment = any(word.startswith("frag") for word in options.words("tex"))
        frame = LatexFrame("table" if grid.title else "tabular", document=not fragment)
        for target, form in targets.items():
            files.write([Table(grid)], target, form, replace=True, dialect=files.Dialect(latex=frame))
            session.say(f"file {target} saved")
        if "summarize" not in options:
            table.written = earlier.written | {target.resolve() for target in targets}
            session.state(_Tables)[key] = table
        else:
            session.state(_Tables).pop(key, None)


def _targets(path: Path, options: Options) -> dict[Path, files.Format]:
    """A workbook is written also where the name ends in .xls: as text, (0.5) would open as a negative
    number."""
    form = "xlsx" if path.suffix.lower() == ".xls" else common.format_by_name(path)
    targets: dict[Path, files.Format] = {path: "tsv" if form == "txt" else form} if form else {}
    stem = path.with_suffix("") if form or path.suffix.lower() == ".xml" else path
    wanted: dict[str, tuple[files.Format, ...]] = {
        "word": ("rtf", "docx"),
        "excel": ("xlsx",),
        "tex": ("tex",),
    }
    for option, forms in wanted.items():
        if option in options and form not in forms:
            targets[Path(f"{stem}.{forms[0]}")] = forms[0]
    return targets or {path if path.suffix else Path(f"{path}.txt"): "tsv"}


def _items(options: Options, name: str) -> list[str]:
    return [common.typed(item.unquoted()) for text in options.all(name) for item in text.split(",")]


def _with_models(session: Session, earlier: _Growing, request: Request) -> _Growing:
    options = request.options
    names = " ".join(re.findall(r"\[(.*?)\]", request.arguments.value)).split()
    terms = re.sub(r"\[.*?\]", " ", request.arguments.value).split() + options.words("keep")
    dropped = options.words("drop") + ["_cons"] * ("nocons" in options)
    selection = Selection(keep=[*terms, "_cons"] if terms else (), drop=dropped)
    level = options.number("level")
    added, summaries = _added(session, options)
    table = _Growing([*earlier.columns], [*earlier.tops], earlier.summaries | summaries)
    table.title = " ".join(_items(options, "title")) or earlier.title
    table.notes = list(dict.fromkeys([*earlier.notes, *_items(options, "addnote")]))
    for model in common.models_named(session, names):
        column = model.column(session, eform="eform" in options, level=level)
        kept = set(chosen_rows([column], selection))
        outcome = column.wording.variable(column.outcome) if "label" in options else column.outcome
        table.columns.append(
            replace(
                column,
                rows={row: cells for row, cells in column.rows.items() if row in kept},
                omitted=tuple(row for row in column.omitted if row in kept),
                title=" ".join(_items(options, "ctitle")) or outcome,
                stats={**column.stats, **added},
            )
        )
        table.tops.append(" ".join(_items(options, "cttop")) or (model.name if names else ""))
    return table


def _added(session: Session, options: Options) -> tuple[dict[str, float | str], dict[str, Summary]]:
    """The figures that the options add to a column, and the lines for them."""
    form = _format(options, "adec")
    lines = {name: Summary(name, common.SUMMARY_NAMES.get(name, name), form) for name in options.words("e")}
    values: dict[str, float | str] = {}
    for name in ("addstat", "addtext"):
        items = [item for text in options.all(name) for item in text.split(",")]
        if len(items) % 2:
            raise ShareError(f"{name}() needs pairs", "Write a text, a comma and its value.", name)
        for label, value in zip(items[::2], items[1::2], strict=True):
            key = f" {label.unquoted()}"  # no name in e() starts with a space
            lines[key] = Summary(key, common.typed(label.unquoted()), form)
            values[key] = value.unquoted() if name == "addtext" else scalar(session, parse_expression(value))
    return values, lines


def _format(options: Options, name: str, usual: str = "a3") -> builder.Format:
    return common.number_format([*options.words(name), *options.words("dec"), usual][0])


def _model_grid(table: _Growing, options: Options) -> Grid:
    older = [own for flag, own in (("tstat", "tstat"), ("pvalue", "pval"), ("ci", "ci")) if flag in options]
    names = options.words("stats") or ["coef", *(older or ["se"])]
    for name in names:
        if name not in _STATISTICS:
            raise unknown("statistic", name, _STATISTICS)
    brackets = ("", "") if "noparen" in options else ("[", "]") if "bracket" in options else ("(", ")")
    beside = "sideway" in options
    cells = [
        Cell(
            _STATISTICS[name],
            _format(options, "sdec" if name != "coef" else "bdec"),
            brackets if number == 1 else ("", ""),
            starred=name == "coef",
            heading=name if beside or len(names) > 2 else "",
        )
        for number, name in enumerate(names)
    ]
    limits = [numeric(word) for text in options.all("alpha") for word in text.value.replace(",", " ").split()]
    limits = [] if "noaster" in options else limits or [0.01, 0.05, 0.1]
    marks = list(map(common.star_mark, _items(options, "symbol"))) or [
        "*" * n for n in range(len(limits), 0, -1)
    ]
    stars = list(zip(marks, limits, strict=False))
    fit = [] if "nor2" in options else ["r2_a" if "adjr2" in options else "r2"]
    summaries = [] if "noobs" in options else [Summary("N", "Observations", builder.fixed(0))]
    summaries += [
        Summary(name, common.SUMMARY_NAMES[name], _format(options, "rdec", "3"))
        for name in fit
        if any(name in column.stats for column in table.columns)
    ]
    columns = table.columns
    where = {"(": "parentheses", "[": "brackets"}.get(brackets[0], "the second place")
    usual = [
        explanation(columns, cells[1].statistic, where) if len(cells) > 1 else "",
        builder.stars_legend(stars),
    ]
    headings = [[f"({i + 1})" for i in range(len(columns))], table.tops, [column.title for column in columns]]
    if any(column.exponentiated for column in columns):
        headings.append([column.measure for column in columns])
    style = Style(
        cells=[cells] if beside else [[cell] for cell in cells],
        selection=Selection(labels="label" in options, order=options.words("sortvar")),
        stars=stars,
        summaries=[*summaries, *table.summaries.values()],
        headings=headings,
        title=table.title,
        legend=[*([] if "nonotes" in options else [" ".join(filter(None, usual))]), *table.notes],
    )
    return builder.build(columns, style)


def _summary_table(session: Session, cmd: Command, request: Request) -> Grid:
    options, data = request.options, session.data
    if options.words("summarize") not in (["log"], ["detail"]) or cmd.by:
        refuse(options.get("summarize"), "this kind of summary")
    named = _DESCRIPTIVE | (_DETAIL if options.words("summarize") == ["detail"] else {})
    kept = [name for name in options.words("eqkeep") or named if name not in options.words("eqdrop")]
    if lacking := [name for name in kept if name not in named]:
        raise unknown("statistic", lacking[0], named)
    listed = [
        [n for t in texts for n in VARLIST.parse(t).expand(data)]
        for texts in map(options.all, ("keep", "drop"))
    ]
    names = [name for name in listed[0] or data.names if name not in listed[1] and not data[name].is_string]
    rows = chosen(session, cmd)
    selection: dict[str, Any] = {"where": rows, "weight": weights_of(session, cmd, rows, "aweight fweight")}
    selection["imputation"] = next(iter(stacking(session)), None)
    cells: dict[Row, Cells] = {Row(((name, None),)): {} for name in names}
    for statistic in kept:
        result = tabstat(data, names, statistics=[named[statistic]], **selection)
        for own, value in zip(cells.values(), result.values["estimate"], strict=True):
            own[statistic] = float(value)
    line = [
        Cell(name, builder.fixed(0) if name == "N" else _format(options, "dec"), heading=name)
        for name in kept
    ]
    style = Style(
        cells=[line],
        selection=Selection(labels="label" in options),
        title=" ".join(_items(options, "title")),
        legend=_items(options, "addnote"),
    )
    return builder.build([common.labelled(session, Column(cells))], style)
