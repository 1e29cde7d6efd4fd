"""Stata's own tables of estimates: `estimates table` and `etable`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.output.requests import (
    Options,
    Syntax,
    numeric,
    refuse,
    spelled,
    valued,
    with_options,
)
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.declarations.argument_kinds import FORMAT, INTEGER, NUMLIST, STRING, WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import unknown
from sharestat.engine.report import builder, files
from sharestat.engine.report.builder import Cell, Style, Summary
from sharestat.engine.report.columns import Column
from sharestat.engine.report.model_table import explanation
from sharestat.engine.report.row_order import Selection
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.markup import LatexFrame
from sharestat.engine.result.display.table import Table
from sharestat.engine.syntax.source import Text

EXPORT = valued("export", "filename[, replace append]", "Write it as .docx, .rtf, .tex, .xlsx, .html or .md.")
_CELLS = {
    "_r_b": ("estimate", "3", ("", "")), "_r_se": ("se", "3", ("(", ")")), "_r_z": ("t", "2", ("", "")),
    "_r_p": ("p", "3", ("", "")), "_r_ci": ("ci", "3", ("[", "]")), "_r_lb": ("ci_low", "3", ("", "")),
    "_r_ub": ("ci_high", "3", ("", "")),
}  # fmt: skip
_FORMATS: dict[str, files.Format] = {form: form for form in files.FORMATS.values()}
_FORMATS |= {"markdown": "md", "latex": "tex"}


@command(
    "ESTimates TABle",
    "Programming",
    "Print stored estimates side by side.",
    "eststo a: regress age i.sex\neststo b: regress age i.sex poorhealth\nestimates table a b, se stats(N)",
    arguments=optional(WORDS),
    options=[
        Option("b", "The format of the estimates.", optional(FORMAT)),
        Option("se", "Add standard errors.", optional(FORMAT)),
        Option("t", "Add t or z.", optional(FORMAT)),
        Option("p", "Add p-values.", optional(FORMAT)),
        Option("star", "Mark p below these three levels; .05, .01 and .001 by default.", optional(NUMLIST)),
        Option("STFmt", "The format of the statistics.", FORMAT),
        Option("TItle", "A title.", STRING),
        Option("LAbel|VARLabel", "Labels in place of names."),
        Option("BASElevels|ALLBASElevels", "Show the reference categories."),
        Option("NOOMITted", "Leave out the omitted terms."),
        Option("NOLSTRETCH|vsquish", "Accepted; the layout is fixed.", idle=True),
        Option("VARwidth|MODELwidth", "Accepted; the layout is fixed.", INTEGER, repeats=True, idle=True),
        Option("eform", "Show exp(b)."),
        Option("STATs", "Numbers from e(), such as N and r2, or aic and bic.", WORDS),
        Option("Keep", "Only these terms or variables.", WORDS),
        Option("Drop", "Not these terms or variables.", WORDS),
    ],
)
def estimates_table(session: Session, cmd: Command, **options: Any) -> None:
    def form(name: str) -> builder.Format:
        return common.number_format(options[name] if isinstance(options.get(name), str) else "%10.0g")

    models = common.models_named(session, cmd.arguments or ())
    columns = [model.column(session, eform="eform" in options, vectors=["b"]) for model in models]
    limits = [0.05, 0.01, 0.001] if options.get("star") is True else sorted(options.get("star", ()))[::-1]
    stars = [("*" * count, limit) for count, limit in enumerate(limits, 1)]
    names = ["b", *(name for name in ("se", "t", "p") if name in options)]
    style = Style(
        cells=[[Cell(common.STATISTICS.get(name, name), form(name), starred=name == "b")] for name in names],
        selection=Selection(
            keep=options.get("keep", ()),
            drop=options.get("drop", ()),
            labels="label" in options,
            references="baselevels" in options,
            omitted="noomitted" not in options,
        ),
        stars=stars,
        summaries=[Summary(name, name, form("stfmt")) for name in options.get("stats", ())],
        headings=[[model.name for model in models], _measures(columns)],
        title=options.get("title", ""),
        legend=[f"Key: {'/'.join(names)}" if len(names) > 1 else "", builder.stars_legend(stars)],
    )
    common.note_unmatched(session, columns, style.selection)
    common.show(session, builder.build(columns, style))


def _measures(columns: Sequence[Column]) -> list[str]:
    """What each column holds, if any holds ratios."""
    return [column.measure for column in columns] if any(c.exponentiated for c in columns) else []


SYNTAX = Syntax(
    "",
    [
        valued("ESTimates", "names", "The stored estimates; by default the last ones."),
        Option("append", "Add a column to the last etable."),
        Option("replay", "Show the last etable again."),
        valued("COLumn", "depvar|dvlabel|estimates|title|command|index", "What heads the columns."),
        valued("cstat", "_r_b|_r_se|_r_ci|_r_p|_r_z[, nformat()]", "A statistic of each term."),
        valued("mstat", "name[, label() nformat()]", "A figure of e() at the foot."),
        valued("keep", "terms", "Only these terms, in this order."),
        Option("showstars", "Mark significant terms."),
        Option("showstarsnote", "Explain the marks."),
        valued("stars", '# "mark" ...', "The levels of significance, and their marks."),
        valued("title", "text", "The title."),
        valued("NOTEs", "text", "A note."),
        EXPORT,
    ],
    "showeq noshoweq center nocenter varlabel novarlabel fvlabel nofvlabel titlestyles notestyles name "
    "replace "
    "style label noshowstars noshowstarsnote",
)


class _Last:
    """The last etable, for ``append`` and ``replay``."""

    models: Sequence[common.Model] = ()
    options = Options()


@command(
    "etable",
    "Output",
    "A table of estimates for a paper, as Stata makes it.",
    "eststo a: regress age i.sex\neststo b: regress age i.sex poorhealth\n"
    "etable, estimates(a b) showstars showstarsnote export(models.docx, replace)",
    **SYNTAX.shape,
)
def etable(session: Session, cmd: Command) -> None:
    """Each model is shown as it was printed: with odds ratios, say, if it had the option or."""
    with SYNTAX.attempt(session, cmd):
        given, last = SYNTAX.request(session, cmd).options, session.state(_Last)
        goes_on = "append" in given or "replay" in given
        models = [] if "replay" in given else common.models_named(session, given.words("estimates"))
        models = [*(last.models if goes_on else ()), *(replace(m, extras=dict(m.extras)) for m in models)]
        options = Options(last.options.given | given.given) if goes_on else given
        last.models, last.options = models, options
        grid = _grid(session, models, options)
        common.show(session, grid)
        export(session, grid, given.get("export"))


def export(session: Session, grid: Grid, text: Text | None) -> None:
    """The option export() of `etable` and `dtable`."""
    if text is None:
        return
    name, options = with_options(text, "replace append modify as TABLEonly")
    for word in options.others:
        session.note(f"The option {word} of export() is not applied.")
    path = session.path(name.unquoted())
    if (named := options.words("as")) and named[0] not in _FORMATS:
        refuse(options.get("as"), f"the format {named[0]}")
    form = _FORMATS[named[0]] if named else files.format_of(path)
    path = path if path.suffix else path.with_name(f"{path.name}.{form}")
    whole = "tableonly" not in options and "append" not in options
    dialect = files.Dialect(latex=LatexFrame(document=whole))
    adding = "append" in options or "modify" in options
    files.write([Table(grid)], path, form, replace="replace" in options, append=adding, dialect=dialect)
    session.say(f"file {path} saved")


def _grid(session: Session, models: Sequence[common.Model], options: Options) -> Grid:
    columns = [model.column(session, eform=None) for model in models]
    cells = [_cell(text) for text in options.all("cstat")] or [_cell(Text.of(n)) for n in ("_r_b", "_r_se")]
    words = options.words("stars")
    stars = [(mark, numeric(limit)) for limit, mark in zip(words[::2], words[1::2], strict=False)]
    stars = (stars or [("*", 0.05), ("**", 0.01)]) if "showstars" in options or stars else []
    headings = {
        "depvar": [column.outcome for column in columns],
        "dvlabel": [column.wording.variable(column.outcome) for column in columns],
        "estimates": [model.name for model in models],
        "title": [model.title or model.result.title for model in models],
        "command": [str(model.extras.get("cmd", "")) for model in models],
        "index": [str(number + 1) for number in range(len(models))],
    }
    wanted = next(iter(options.words("column")), "depvar")
    if not (heading := spelled(wanted, ["DEPvar", "DVLabel", "ESTimates", "TItle", "COMmand", "INDex"])):
        raise unknown("kind of heading", wanted, headings)
    legend = [explanation(columns, cell.statistic) for cell in cells if cell.brackets[0]]
    below = [cell.statistic for cell in cells if not cell.brackets[0] and cell.statistic in ("t", "p")]
    legend += [f"Below: {', '.join(below)}."] if below else []
    legend += [builder.stars_legend(stars)] if "showstarsnote" in options else []
    style = Style(
        cells=[[cell] for cell in cells],
        selection=Selection(keep=options.words("keep"), order=options.words("keep")),
        stars=stars,
        summaries=[_summary(text) for text in options.all("mstat") or [Text.of("N")]],
        headings=[headings[heading], _measures(columns)],
        title=title.unquoted() if (title := options.get("title")) else "",
        legend=[" ".join(legend), *(text.unquoted() for text in options.all("notes"))],
    )
    common.note_unmatched(session, columns, style.selection)
    return builder.build(columns, style)


def _cell(text: Text) -> Cell:
    name, options = with_options(text, "NFORmat")
    if name.value not in _CELLS:
        raise unknown("statistic", name.value, _CELLS)
    statistic, usual, brackets = _CELLS[name.value]
    form = common.number_format(next(iter(options.words("nformat")), usual))
    return Cell(statistic, form, brackets, starred=statistic == "estimate")


def _summary(text: Text) -> Summary:
    name, options = with_options(text, "NFORmat LABel")
    if "=" in name.value:
        refuse(name, "an expression in mstat()")
    label, form = options.get("label"), options.words("nformat")
    words = label.unquoted() if label else common.SUMMARY_NAMES.get(name.value, name.value)
    return Summary(name.value, words, common.number_format(form[0]) if form else None)
