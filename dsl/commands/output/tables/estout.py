"""`esttab` and `estout`, Ben Jann's add-ons for tables of stored estimates."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sharestat.dsl.commands.output.requests import (
    Options,
    Request,
    Syntax,
    pairs,
    refuse,
    valued,
    with_options,
)
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.commands.output.tables.estout_cells import Element, listed_cells, summaries, usual_cells
from sharestat.dsl.commands.output.tables.estout_files import MODES, star_levels, write_table
from sharestat.dsl.commands.programming.stored_estimates import listed_by_eststo
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.expressions.environment import lookup
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.report import builder
from sharestat.engine.report.builder import Style
from sharestat.engine.report.columns import Cells, Column, Row
from sharestat.engine.report.model_table import explanation
from sharestat.engine.report.row_order import Selection
from sharestat.engine.result.display.grid import Grid, Span

_MATRIX = re.compile(r"(m(?:a(?:t(?:r(?:ix?)?)?)?)?|e|r)\((.*)\)")
OPTIONS = [
    valued("b", "format", "The format of the estimates: %9.2f, 2 for decimals, or a3 for digits."),
    valued("se", "[format]", "Standard errors, in place of t statistics."),
    valued("ci", "[format]", "Confidence intervals, in place of t statistics."),
    valued("p", "[format]", "P-values, in place of t statistics."),
    valued("t|z", "[format]", "The format of the t statistics."),
    Option("not", "Nothing below the estimates."),
    valued("main", "name [format]", "A vector of e() in place of the estimates."),
    valued("aux", "name [format]", "A vector of e() in place of the t statistics."),
    valued("beta", "[format]", "Standardised coefficients."),
    valued("Cells", "elements", 'Any statistics, as in cells(b(star fmt(2)) se(par)) or cells("mean sd").'),
    Option("wide", "Put the second statistic beside the first."),
    valued("eform", "[0|1 ...]", "Exponentiate the coefficients, of all models or of those marked 1."),
    valued("Level", "#", "The confidence level."),
    valued("star|STARLevels", "[mark # ...]", "The marks of significance, and their levels."),
    Option("NOSTAR", "No marks of significance."),
    Option("staraux", "Put the marks on the second statistic."),
    Option("BRackets", "Brackets in place of parentheses."),
    Option("PArentheses", "Parentheses, also with plain."),
    Option("NOPArentheses", "No parentheses."),
    valued("Keep", "terms", "Only these terms."),
    valued("Drop", "terms", "Not these terms."),
    valued("Order", "terms", "These terms first."),
    Option("NOCONStant", "Leave out the constant."),
    Option("NOBASElevels", "Leave out the reference categories."),
    Option("NOOMITted", "Leave out the omitted terms."),
    valued("Indicate", '"text = terms" ...', "Only say whether each model has these terms."),
    valued("REName", "old new ...", "Give terms of different models one row."),
    Option("UNStack", "A column for each equation."),
    Option("Label", "Labels in place of names."),
    valued("COEFlabels|VARLabels", "term text ...", "Other words for some terms."),
    valued("REFcat", "term text ...", "A heading above some terms."),
    valued("Stats", "names[, fmt() labels()]", "The figures of e() at the foot."),
    valued("SCAlars", '"name text" ...', "Further figures of e() at the foot."),
    valued("sfmt", "formats", "Their formats."),
    valued("r2", "[format]", "Add R²."),
    valued("ar2", "[format]", "Add the adjusted R²."),
    valued("pr2", "[format]", "Add the pseudo R²."),
    valued("aic", "[format]", "Add Akaike's criterion."),
    valued("bic", "[format]", "Add Schwarz's criterion."),
    Option("NOOBS", "Leave out the number of observations."),
    Option("obslast", "Put it last."),
    valued("TItle", "text", "The title."),
    valued("MTItles|MLabels", "[texts]", "The models' titles; alone, their names."),
    Option("NOMTItles", "No titles of models."),
    Option("NODEPvars", "The models' names in place of their outcomes."),
    Option("NUMbers", "Number the models."),
    Option("NONUMbers", "Do not number them."),
    valued("MGRoups", "texts, pattern(1 0 ...)", "Headings over several models; 1 starts a group."),
    valued("COLLabels", "texts|none", "The headings of the statistics."),
    valued("note", "text", "A note in place of the usual one."),
    valued("ADDNotes", "texts", "Further notes."),
    Option("NONOTEs", "No usual note."),
    Option("LEgend", "Explain the marks of significance."),
    Option("plain", "Bare numbers, for other programs."),
    *(Option(mode, f"Write {mode}, whatever the file's name.") for mode in MODES),
    valued("STYle", "mode", "The same: tab, fixed, tex or html."),
    valued("DELimiter", "text", "What stands between the cells of a text file."),
    Option("Fragment", "In LaTeX, only the rows."),
    valued("page", "[packages]", "In LaTeX, a whole document."),
    Option("LONGtable", "In LaTeX, a table that runs over pages."),
    Option("float", "In LaTeX, a floating table also without a title."),
    Option("NOFLOAT", "In LaTeX, never a floating table."),
    valued("PREHead", "lines", "LaTeX in place of the opening."),
    valued("POSTHead", "lines", "LaTeX below the headings."),
    valued("PREFoot", "lines", "LaTeX above the foot."),
    valued("POSTFoot", "lines", "LaTeX in place of the ending."),
    common.REPLACE,
    common.APPEND,
]
_LOOKS = (
    "COMPress NOGAPs GAPs LInes NOLInes DEPvars NOLabel BASElevels OMITted CONStant obs NOTEs ONEcell "
    "VARwidth MODELwidth ALIGNment width FONTtbl INTERACTion SUBstitute EQLabels NOEQLInes EQLInes NOABbrev "
    "ABbrev wrap NOWRAP TYpe NOTYpe NOIsily NOLEgend NOLZ lz DMarker MSign BEGin end LABCOL2 STARDetach "
    "NOSHOWTABS SHOWTABS OUTFILENOTEOFF HLinechar INCELLdelimiter DROPPED NOUNStack NOWIDE NOEFORM"
)


def _checked(request: Request) -> Request:
    options = request.options
    _elements(options, "a3")
    summaries(options, observations=False)
    return request


SYNTAX = Syntax("names using filename", OPTIONS, _LOOKS, check=_checked)
_TWO_MODELS = "eststo: regress age i.sex\neststo: regress age i.sex poorhealth\n"


@command(
    "esttab",
    "Output",
    "A table of stored estimates for a paper, as the add-on makes it.",
    _TWO_MODELS + "esttab using models.docx, se label r2 replace",
    **SYNTAX.shape,
)
@command(
    "estout",
    "Output",
    "The same with bare defaults: no stars, no notes, and tabs between the cells.",
    _TWO_MODELS + "estout, cells(b(star fmt(2)) se(par fmt(2))) stats(N r2) label",
    **SYNTAX.shape,
)
def esttab(session: Session, cmd: Command) -> None:
    """With no names it takes the estimates of `eststo`, or else the last ones; matrix(NAME) takes a matrix.
    The file's name tells its format: .docx, .rtf, .tex, .xlsx, .html, .md, .csv or .txt."""
    with SYNTAX.attempt(session, cmd):
        request, bare = SYNTAX.request(session, cmd), cmd.declaration.name == "estout"
        grid = _grid(session, request, bare)
        if request.clauses.using:
            write_table(session, grid, session.path(request.clauses.using.unquoted()), request.options, bare)
        else:
            common.show(session, grid)
    session.returned = {}  # in Stata they replace r()


def _elements(options: Options, usual: str) -> list[list[Element]] | None:
    text = options.get("cells")
    return None if text is None else listed_cells(text, usual)


def _grid(session: Session, request: Request, bare: bool) -> Grid:
    options = request.options
    terse = bare or "plain" in options
    elements = _elements(options, "%9.0g" if terse else "a3")
    if matrix := _MATRIX.fullmatch(request.arguments.value):
        column, cells = _of_matrix(session, request, matrix)
        style = Style(
            cells=[cells], selection=_selection(options), title=_title(options), legend=_notes(options)
        )
        return builder.build([column], _with_collabels(style, options))
    listed = elements is not None or bare
    if elements is None:
        elements = (
            listed_cells(request.arguments.standing_for("b"), "%9.0g") if bare else usual_cells(options)
        )
    flat = [one for line in elements for one in line]
    names = [word.value for word in request.arguments.words()] or listed_by_eststo(session)
    models = common.models_named(session, names)
    columns = [_column(session, model, number, flat, options) for number, model in enumerate(models)]
    for one in flat:
        needed = "ci_low" if one.name == "ci" else one.cell.statistic
        if one.name != "." and not any(needed in v for c in columns for v in c.rows.values()):
            session.note(f"No model has the statistic {one.name}, so its cells are empty.")
    titles = _model_titles(models, columns, options, bare)
    numbered = "numbers" in options or not (terse or "nonumbers" in options)
    headings = [[f"({i + 1})" for i in range(len(models))] if numbered else [""] * len(models), titles]
    groups = [_groups(options, len(models))]
    if "unstack" in options:
        parts = [list(column.unstacked()) or [column] for column in columns]
        groups = [builder.merged([t for t, own in zip(_spread(groups[0]), parts, strict=False) for _ in own])]
        groups += [[(text, len(own)) for text, own in zip(row, parts, strict=True)] for row in headings]
        headings = [[part.title if len(own) > 1 else "" for own in parts for part in own]]
        columns = [part for own in parts for part in own]
    if any(column.exponentiated for column in columns) and not {"plain", "fragment"} & options.given.keys():
        headings.append([column.measure for column in columns])
    stars = star_levels(options) if any(one.cell.starred for one in flat) else ()
    indicators, answers = _indicators(options)
    style = Style(
        cells=[[one.cell for one in line] for line in elements],
        selection=_selection(options),
        stars=stars,
        summaries=summaries(options, observations=not bare),
        indicators=indicators,
        answers=answers,
        groups=groups,
        headings=headings,
        title=_title(options),
        legend=_notes(options, _usual_note(columns, flat, stars, options, terse or listed)),
    )
    common.note_unmatched(session, columns, style.selection)
    return builder.build(columns, _with_collabels(style, options))


def _column(
    session: Session, model: common.Model, number: int, elements: Sequence[Element], options: Options
) -> Column:
    marks = options.words("eform")
    eform = "eform" in options and (not marks or marks[number : number + 1] == ["1"])
    level = options.number("level")
    names = [one.name for one in elements]
    if "beta" in names and "beta" not in model.extras:
        model = replace(model, extras={**model.extras, "beta": common.standardised(model.result)})
    column = model.column(session, eform=eform, level=level, vectors=[*names, "p"])
    hidden = {one.cell.statistic for one in elements if one.pattern[number:][:1] == [False]}
    new = pairs(options.words("rename"), "rename")
    rows: dict[Row, Cells] = {}
    for row, cells in column.rows.items():
        own = replace(Row.named(new[row.term]), equation=row.equation) if row.term in new else row
        if own in rows:
            raise ShareError(f"rename() gives {model.name} the term {own.term} twice", "Choose another name.")
        if names[:1] == ["beta"] and "beta" not in cells:
            continue
        if any(name in cells for name in [one.cell.statistic for one in elements]) or "ci" in names:
            rows[own] = {name: value for name, value in cells.items() if name not in hidden}
    return replace(column, rows=rows)


def _of_matrix(session: Session, request: Request, match: re.Match[str]) -> tuple[Column, list[builder.Cell]]:
    name, own = with_options(request.arguments[slice(*match.span(2))], "Fmt Transpose")
    refuse(next(iter(own.others), None), "this option of a matrix")
    matrix = lookup(session, match[1], name.value) if match[1] in "er" else session.matrices.get(name.value)
    if not isinstance(matrix, Matrix):
        raise unknown("matrix", name.value, session.matrices)
    matrix = matrix.transposed() if "transpose" in own else matrix
    if len(set(matrix.rows)) < len(matrix.rows):
        raise ShareError("some rows of the matrix have the same name", "Name them with `matrix rownames`.")
    forms = own.words("fmt") or ["%9.0g"]
    cells = [
        builder.Cell(str(i), common.number_format(forms[min(i, len(forms) - 1)]), heading=heading)
        for i, heading in enumerate(matrix.columns)
    ]
    rows: dict[Row, Cells] = {
        Row.named(term): {str(i): value for i, value in enumerate(values)}
        for term, values in zip(matrix.rows, matrix.values.tolist(), strict=True)
    }
    return common.labelled(session, Column(rows)), cells


def _selection(options: Options) -> Selection:
    def texts(name: str) -> dict[str, str]:
        return {term: common.typed(text) for term, text in pairs(options.words(name), name).items()}

    return Selection(
        keep=options.words("keep"),
        drop=options.words("drop") + ["_cons"] * ("noconstant" in options),
        order=options.words("order"),
        labels="label" in options,
        references="nobaselevels" not in options and "plain" not in options,
        omitted="noomitted" not in options and "plain" not in options,
        renamed=texts("coeflabels"),
        headings=texts("refcat"),
    )


def _model_titles(
    models: Sequence[common.Model], columns: Sequence[Column], options: Options, bare: bool
) -> list[str]:
    given, own = options.words("mtitles"), options.after_comma("mtitles", "none DEPvars")
    if "nomtitles" in options or given == ["none"] or "none" in own:
        return [""] * len(models)
    names = [model.title or model.name for model in models]
    if "depvars" in own or not (bare or "mtitles" in options or "nodepvars" in options):
        outcomes = [c.wording.variable(c.outcome) if "label" in options else c.outcome for c in columns]
        names = [outcome or model.title for outcome, model in zip(outcomes, models, strict=True)]
    return [*map(common.typed, given), *names[len(given) :]][: len(models)]


def _groups(options: Options, count: int) -> list[Span]:
    texts = iter(options.words("mgroups"))
    marks = options.after_comma("mgroups", "PATtern").words("pattern")
    starts = [i for i in range(count) if not i or marks[i : i + 1] == ["1"]]
    spans = [
        (common.typed(next(texts, "")), end - start)
        for start, end in zip(starts, [*starts[1:], count], strict=True)
    ]
    return spans if "mgroups" in options and options.words("mgroups") != ["none"] else []


def _spread(spans: Sequence[Span]) -> list[str]:
    return [text for text, width in spans for _ in range(width)]


def _indicators(options: Options) -> tuple[dict[str, list[str]], tuple[str, str]]:
    lines: dict[str, list[str]] = {}
    for text in options.all("indicate"):
        listed = text.split(",", 1)[0]
        for item in [word.unquoted() for word in listed.words()] if '"' in listed.value else [listed.value]:
            words, _, terms = item.rpartition("=")
            lines |= (
                {common.typed(words.strip()): terms.split()} if words else {t: [t] for t in terms.split()}
            )
    yes, no, *_ = [
        *map(common.typed, options.after_comma("indicate", "Labels").words("labels") or ["Yes", "No"]),
        "",
    ]
    return lines, (yes, no)


def _with_collabels(style: Style, options: Options) -> Style:
    if "collabels" not in options:
        return style
    given = [] if options.words("collabels") == ["none"] else options.words("collabels")
    cells = [
        [
            replace(cell, heading=common.typed(given[i]) if i < len(given) and not n else "")
            for i, cell in enumerate(line)
        ]
        for n, line in enumerate(style.cells)
    ]
    return replace(style, cells=cells)


def _title(options: Options) -> str:
    title = options.get("title")
    return common.typed(title.unquoted()) if title else ""


def _usual_note(
    columns: Sequence[Column],
    elements: Sequence[Element],
    stars: builder.Stars,
    options: Options,
    terse: bool,
) -> list[str]:
    legend = builder.stars_legend(stars)
    if terse or "nonotes" in options:
        return [legend] if "legend" in options else []
    if (note := options.get("note")) is not None:
        return [common.typed(note.unquoted()), legend]
    measures = listing(dict.fromkeys(f"{c.measure}s" for c in columns if c.exponentiated))
    lead = f"{measures}." if measures and "fragment" in options else ""
    lead = lead if elements[0].name == "b" else f"{_STATISTIC_WORDS.get(elements[0].name, elements[0].name)}."
    second = ""
    for one in elements[1:]:
        where = {"(": "parentheses", "[": "brackets"}.get(one.cell.brackets[0], "the second place")
        second = explanation(columns, one.cell.statistic, where) or f"{one.name} in {where}."
    return [" ".join(filter(None, [lead, second, legend]))]


_STATISTIC_WORDS = {"beta": "Standardised coefficients", "mean": "Means"}


def _notes(options: Options, usual: Sequence[str] = ()) -> list[str]:
    return [*usual, *map(common.typed, options.words("addnotes"))]
