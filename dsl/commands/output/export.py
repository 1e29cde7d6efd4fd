"""Writing results to documents and spreadsheets."""

from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import FILE, WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.base.whole_files import whole_file, write_text
from sharestat.engine.result.result import Result

_FORMATS = (".xlsx", ".csv", ".tex", ".md", ".html")


@command(
    "export results",
    "Output",
    "Write results as xlsx, CSV, LaTeX, Markdown or HTML, by the file's extension.",
    "regress age i.sex\nestimates store short\nregress age i.sex poorhealth\nestimates store long\n"
    "export results short long using models.md, replace",
    arguments=optional(WORDS),
    using=optional(FILE),
    options=[
        Option("last", "Only the last command's results."),
        Option("replace", "Overwrite an existing file."),
    ],
)
def export_results(session: Session, cmd: Command, *, last: bool = False, replace: bool = False) -> None:
    """With no names, every result so far is written. Names of stored estimates, or *, are set side by side.

    xlsx and CSV hold a row per estimate at full precision; the others hold the tables as printed.
    """
    names, path = list(cmd.arguments or ()), cmd.using
    if path is None:
        if not names or not Path(names[-1]).suffix:
            raise ShareError("export results needs a file", "Write: export results using FILE.xlsx")
        path = session.path(names.pop())
    if (suffix := path.suffix.lower()) not in _FORMATS:
        raise ShareError(
            f"results cannot be written as {suffix or 'a file with no extension'}",
            f"Use {', '.join(_FORMATS)}.",
            path.name,
        )
    if names and last:
        raise ShareError("last goes with no names", "Give the names or last.", "last")
    groups = [entry.results for entry in session.entries if entry.results]
    results = [_side_by_side(session, names)] if names else [r for group in groups[-last:] for r in group]
    if not results:
        raise ShareError("there are no results yet", "Run an estimation command first.")
    _write(results, path, suffix, replace)
    session.say(f"{counted(len(results), 'table')} written to {path}")


def _side_by_side(session: Session, patterns: list[str]) -> Result:
    from fnmatch import fnmatchcase

    from sharestat.engine.report.model_table import side_by_side

    stored = session.state(StoredEstimates).results
    chosen: dict[str, Result] = {}
    for pattern in patterns:
        if not (
            found := {
                name: stored[name] for name in stored if pattern == "_all" or fnmatchcase(name, pattern)
            }
        ):
            raise unknown("stored estimate", pattern, stored, "Keep one with `estimates store NAME`.")
        chosen |= found
    return side_by_side(chosen)


def _write(results: list[Result], path: Path, suffix: str, replace: bool) -> None:
    from sharestat.engine.report import documents, sheets

    if suffix == ".xlsx":
        with whole_file(path, replace=replace) as scratch:
            sheets.write_workbook(results, scratch)
        return
    writers = {
        ".csv": sheets.csv_text,
        ".tex": documents.latex,
        ".md": documents.markdown,
        ".html": documents.html,
    }
    lead = '<!DOCTYPE html>\n<meta charset="utf-8">\n' if suffix == ".html" else ""
    write_text(path, lead + writers[suffix](results), replace=replace)
