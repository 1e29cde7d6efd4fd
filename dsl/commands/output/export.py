"""Writing results to documents and spreadsheets."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.output.requests import pairs
from sharestat.dsl.commands.output.tables.common import labelled_result, models_named
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, NUMBER, NUMLIST, STRING, WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.report import files
from sharestat.engine.report.model_table import model_table, side_by_side
from sharestat.engine.result.result import Result


@command(
    "export results",
    "Output",
    "Write results as Word, LaTeX, Excel, HTML, Markdown or CSV, by the file's extension.",
    "regress age i.sex\nestimates store short\nregress age i.sex poorhealth\nestimates store long\n"
    "export results short long using models.docx, ci title(Table 2) replace",
    arguments=optional(WORDS),
    using=optional(FILE),
    options=[
        Option("last", "Only the last command's results."),
        Option("replace", "Overwrite an existing file."),
        Option("append", "Add to the end of an existing file."),
        Option("ci", "Intervals in place of standard errors."),
        Option("Level", "Their confidence level; that of each model by default.", NUMBER),
        Option("wide", "Put them beside the estimates, not below."),
        Option("eform", "Exponentiate the coefficients of every model."),
        Option("stars", "The p-values that earn stars; .05, .01 and .001 by default.", NUMLIST),
        Option("NOSTARs", "No stars."),
        Option("DECimals", "The number of decimals; by default it follows the standard error.", INTEGER),
        Option("keep", "Only these terms or variables.", WORDS),
        Option("drop", "Not these terms or variables.", WORDS),
        Option("order", "These first.", WORDS),
        Option("indicate", "Only say which models have these.", WORDS),
        Option("labels", "Pairs of a term and other words for it.", WORDS),
        Option("NOLABel", "Names in place of labels."),
        Option("stats", "The figures at the foot, such as n, r2 and psus.", WORDS),
        Option("NODESign", "Leave the design out of the notes."),
        Option("TItle", "The table's title.", STRING),
        Option("note", "A note below it.", STRING, repeats=True),
    ],
)
def export_results(
    session: Session,
    cmd: Command,
    *,
    last: bool = False,
    replace: bool = False,
    append: bool = False,
    **look: Any,
) -> None:
    """With no names, every result so far is written. Names of stored estimates, or *, are set side by side,
    under their titles; the options from ci on are for that table.

    xlsx and CSV hold a row per estimate at full precision, and xlsx also the table of models as laid out.
    """
    names, path = list(cmd.arguments or ()), cmd.using
    if path is None:
        if not names or not Path(names[-1]).suffix:
            raise ShareError("export results needs a file", "Write: export results using FILE.xlsx")
        path = session.path(names.pop())
    form = files.format_of(path)
    if names and last:
        raise ShareError("last goes with no names", "Give the names or last.", "last")
    if look and not names:
        option = next(iter(look))
        raise ShareError(f"{option} is for a table of stored estimates", "Give their names, or *.", option)
    groups = [entry.results for entry in session.entries if entry.results]
    groups = groups[-1:] if last else groups
    results = [_side_by_side(session, names, **look)] if names else [r for group in groups for r in group]
    if not results:
        raise ShareError("there are no results yet", "Run an estimation command first.")
    files.write(results, path, form, replace=replace, append=append)
    if names and not session.quiet:
        session.entry.attachments.append(results[0])
    session.say(f"{counted(sum(bool(r.grids()) for r in results), 'table')} written to {path}")


def _side_by_side(
    session: Session,
    patterns: Sequence[str],
    *,
    ci: bool = False,
    nostars: bool = False,
    nolabel: bool = False,
    nodesign: bool = False,
    labels: Sequence[str] = (),
    note: Sequence[str] = (),
    **look: Any,
) -> Result:
    stored = session.state(StoredEstimates).results
    for name in patterns:
        if name not in (*stored, ".", "_all") and not set(name) & set("*?"):
            raise unknown("stored estimate", name, stored, "Keep one with `estimates store NAME`.")
    models = models_named(session, patterns)
    titles = [model.title or model.name for model in models]
    headings = titles if len(set(titles)) == len(titles) else [model.name for model in models]
    results = {own: labelled_result(session, m.result) for own, m in zip(headings, models, strict=True)}
    look |= {"stars": False} if nostars else {}
    words = False if nolabel else pairs(labels, "labels")
    table = model_table(
        results, uncertainty="ci" if ci else "se", labels=words, notes=note, show_design=not nodesign, **look
    )
    by_name = {model.name: result for model, result in zip(models, results.values(), strict=True)}
    return side_by_side(by_name, eform=look.get("eform"), level=look.get("level")).shown(grid=table.grid)
