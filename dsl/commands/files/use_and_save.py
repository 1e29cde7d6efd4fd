"""Loading and saving the data."""

from dataclasses import replace as changed
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    INTEGER,
    STRING,
    TEXT,
    WORDS,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_design import restore_design, with_design
from sharestat.dsl.syntax.lists import Varlist, numlist
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.stacked import needed_with
from sharestat.engine.io.files import character, read_data, with_suffix, write_data
from sharestat.engine.io.options import SHEET as SOURCE_SHEET
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.surveys.examples import synthetic, synthetic_names
from sharestat.engine.syntax.source import Text

_SOURCE = HIDDEN + "file"
"""The characteristic that names the data's file. It follows them through `preserve`, and is never saved."""


def _columns(text: Text) -> list[str | int]:
    if text.value[0].isdigit():
        return [int(position) for position in numlist(text)]
    return [word.unquoted() for word in text.words()]


def _names_row(text: Text) -> int:
    return 0 if text.value == "nonames" else INTEGER.parse(text)


COLUMNS = Kind("names|numlist|_all", _columns)
CLEAR = Option("clear", "Accepted as in Stata; the data in memory are replaced either way.")
REPLACE = Option("replace", "Overwrite the file if it exists.")
NOLABEL = Option("NOLabel", "Leave out the value labels.")
ENCODING = Option("ENCoding", "The text's encoding, such as latin1 or cp1250.", STRING)
CASE = Option("case", "The letter case of the names.", choice("PREserve", "Lower", "Upper"))
VARNAMES = Option("VARNames", "The row that holds the names.", Kind("#|nonames", _names_row))
STRINGCOLS = Option("STRINGCols", "Columns to keep as text.", COLUMNS)
NUMERICCOLS = Option("NUMERICCols", "Columns to read as numbers; other text becomes missing.", COLUMNS)
MISSING = Option("MISSing", "Further texts that stand for a missing value.", WORDS)
DECIMAL = Option("DECimal|DECIMALSEParator", "The decimal mark: point or comma.", STRING)
DECIMAL_OUT = Option(
    "DECimal",
    "In text, the decimal mark; with comma, semicolons separate the fields.",
    Kind("point|comma", lambda text: character(text.unquoted())),
)
SHEET = Option("SHeet", "The worksheet, by name or number.", STRING)
CATALOG = Option("catalog|bcat", "A SAS catalog (.sas7bcat) with the value labels.", FILE)
SOURCE: dict[str, Any] = {"arguments": optional(TEXT), "using": optional(FILE)}
"""The shape of a command that takes ``filename``, or ``varlist using filename``."""


def file_and_list(session: Session, cmd: Command, suffix: str) -> tuple[Path, Text | None]:
    """The file of a command that has the shape `SOURCE`, and what stands before its ``using``."""
    if cmd.using:
        return with_suffix(cmd.using, suffix), cmd.arguments
    if not cmd.arguments:
        raise ShareError(
            f"{cmd.declaration.name} needs a file name", f"Write: {cmd.declaration.name} filename"
        )
    return with_suffix(session.path(FILE.parse(cmd.arguments)), suffix), None


class _SheetsUsed(dict[Path, str]):
    """The sheet of each workbook that was last read or saved. The data forget theirs in a `collapse`."""


def remember_sheet(session: Session, path: Path, data: Dataset) -> None:
    """Note the sheet that ``data`` came from or went to, so that `save` replaces no other."""
    if sheet := data.characteristics.get(SOURCE_SHEET):
        session.state(_SheetsUsed)[path.resolve()] = sheet


def load(
    session: Session, cmd: Command, data: Dataset, notes: list[str], variables: Text | None = None
) -> None:
    """Go on with the rows and variables of newly read data that a command selects."""
    names = Varlist.parse(variables).expand(data) if variables else None
    if cmd.condition or cmd.range:
        before, session.data = session.data, data
        try:
            data = data.take(session.rows(cmd))
        finally:
            session.data = before
    if names and session.dialect != "stata" and (extra := needed_with(data, names)):
        names, notes = (
            [*names, *extra],
            [*notes, f"Also kept, to identify the rows of the imputations: {listing(extra)}."],
        )
    if names:
        data = data.select([name for name in data.names if name in set(names)])
    session.say(wrapped(f"({data.label + ': ' if data.label else ''}{_size(data)})"))
    for note in notes:
        session.note(note)
    session.load(data)
    restore_design(session)


def store(session: Session, data: Dataset, path: Path, **options: Any) -> None:
    """Write a file, and say so."""
    notes = write_data(data, path, **options)
    session.say(f"file {path} saved ({_size(data)})")
    for note in notes:
        session.note(note)


def without_value_labels(data: Dataset) -> Dataset:
    columns = {name: column.with_meta(value_labels={}) for name, column in data.columns.items()}
    return changed(data, columns=columns, label_sets={})


def _size(data: Dataset) -> str:
    return f"{counted(len(data), 'row')}, {counted(len(data.names), 'variable')}"


def _remember(session: Session, path: Path, sheet: str | None = None) -> None:
    source = {_SOURCE: str(path.absolute()), **({SOURCE_SHEET: sheet} if sheet else {})}
    session.data = changed(session.data, characteristics={**session.data.characteristics, **source})
    remember_sheet(session, path, session.data)


@command(
    "Use",
    "Files",
    "Load a data file.",
    "save people, replace\nuse country age if age >= 65 using people, clear",
    **SOURCE,
    clauses="if in",
    options=[
        changed(CLEAR, spelling="clear|replace"),
        NOLABEL,
        ENCODING,
        CASE,
        Option("DELIMiters", "What separates the fields.", STRING),
        DECIMAL,
        VARNAMES,
        STRINGCOLS,
        NUMERICCOLS,
        MISSING,
        SHEET,
        CATALOG,
    ],
)
def use(
    session: Session,
    cmd: Command,
    *,
    clear: bool = False,
    nolabel: bool = False,
    delimiters: str | None = None,
    **options: Any,
) -> None:
    """Write `use filename`, or `use varlist if ... using filename` for a part of the file.

    The extension gives the format: .dta (the default), .sav, .zsav, .por, .xpt, .sas7bdat, .csv, .tsv,
    .txt, .xlsx, .parquet, .rds or .RData; also within a .gz or .zip file, as in survey.zip/wave1.csv.
    Names keep their letter case, and labels and kinds of missing value are kept.
    The encoding, delimiter, decimal mark and header row of a text file are worked out from it; a note says
    what was guessed, and the options settle what cannot be.
    """
    del clear
    path, variables = file_and_list(session, cmd, ".dta")
    data, notes = read_data(path, delimiter=delimiters, **options)
    load(session, cmd, without_value_labels(data) if nolabel else data, notes, variables)
    if not path.name.startswith(PREFIX):
        _remember(session, session.reading(path))


@command(
    "webuse",
    "Files",
    "Load a local copy of a file from Stata's manuals.",
    "save people, replace\nwebuse people, clear",
    arguments=STRING,
    options=[CLEAR, NOLABEL],
)
def webuse(session: Session, cmd: Command, *, clear: bool = False, nolabel: bool = False) -> None:
    """Scripts do not download, so first save NAME.dta in the working directory."""
    path = session.path(f"{cmd.arguments.removesuffix('.dta')}.dta")
    if not path.is_file():
        remedy = "Save the file in the working directory; `sysuse share` gives example data."
        raise cmd.text.error(f"{path.name} is not here, and scripts do not download", remedy).coded(601)
    use(session, changed(cmd, arguments=None, using=path), clear=clear, nolabel=nolabel)
    session.note(f"Read {path.name}, a local copy.")


@command(
    "sysuse",
    "Files",
    "Load synthetic example data.",
    "sysuse ess",
    arguments=STRING,
    options=[CLEAR, NOLABEL],
)
def sysuse(session: Session, cmd: Command, *, clear: bool = False, nolabel: bool = False) -> None:
    """The data are made from a fixed seed, and describe no real person. `sysuse dir` lists them.

    Wherever a command reads a data file, sysuse:NAME stands for one of them.
    """
    del clear
    if cmd.arguments == "dir":
        for name in synthetic_names():
            session.say(wrapped(synthetic(name).label, f"{name:20}"))
        return
    data = synthetic(cmd.arguments.removesuffix(".dta"))
    data = (
        data if "synthetic" in data.label.lower() else changed(data, label=f"Synthetic {data.label}".strip())
    )
    load(session, cmd, without_value_labels(data) if nolabel else data, [])


_SAVING = [
    REPLACE,
    NOLABEL,
    Option("Orphans", "Keep value labels that no variable uses, as is always done."),
    Option("emptyok", "Write a .dta file even if there are no variables."),
]


@command(
    "SAve",
    "Files",
    "Save the data.",
    "save people.sav, replace",
    arguments=optional(FILE),
    options=[*_SAVING, DECIMAL_OUT],
)
def save(
    session: Session,
    cmd: Command,
    *,
    replace: bool = False,
    nolabel: bool = False,
    orphans: bool = False,
    emptyok: bool = False,
    decimal: str | None = None,
) -> None:
    """The extension gives the format, by default .dta. With no name, it is the data's own file.

    .dta, .sav, .zsav, .parquet and .rds keep labels, kinds of missing value and the design of `svyset`. For
    .xpt, .por, .csv, .tsv and .xlsx, a note says what is left out. Data that came from a workbook go back
    to their sheet, and the other sheets stay.
    """
    del orphans
    if decimal and _target(session, cmd).suffix.lower() not in (".csv", ".tsv", ".tab", ".txt"):
        raise ShareError("decimal() is for text files", "Leave it out, or save as .csv.", "decimal")
    _save(session, cmd, nolabel, empty=emptyok, replace=replace, **({"decimal": decimal} if decimal else {}))


@command(
    "saveold",
    "Files",
    "Save the data for an older Stata.",
    "saveold people, version(12) replace",
    arguments=optional(FILE),
    options=[*_SAVING, Option("Version", "The Stata that is to read it, from 11; 13 by default.", INTEGER)],
)
def saveold(
    session: Session,
    cmd: Command,
    *,
    replace: bool = False,
    nolabel: bool = False,
    orphans: bool = False,
    emptyok: bool = False,
    version: int = 13,
) -> None:
    """Before Stata 14 there was no Unicode, so text is written in Windows-1252."""
    del orphans
    if with_suffix(_target(session, cmd)).suffix.lower() != ".dta":
        raise ShareError("saveold writes .dta files only", "Use `save` for other formats.")
    _save(session, cmd, nolabel, empty=emptyok, replace=replace, version=version)


def _target(session: Session, cmd: Command) -> Path:
    if cmd.arguments:
        return with_suffix(cmd.arguments)
    if _SOURCE not in session.data.characteristics:
        raise ShareError("these data have no file yet", "Give a file name.")
    return Path(session.data.characteristics[_SOURCE])


def _own_sheet(session: Session, path: Path) -> str | None:
    source, sheet = (session.data.characteristics.get(key) for key in (_SOURCE, SOURCE_SHEET))
    if source and sheet and path.resolve() == Path(source).resolve():
        return sheet
    return session.state(_SheetsUsed).get(path.resolve())


def _sheets(path: Path) -> list[str]:
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return []
    from sharestat.engine.io.workbooks import sheet_names

    return sheet_names(path)


def _save(session: Session, cmd: Command, nolabel: bool, **options: Any) -> None:
    path, data = _target(session, cmd), with_design(session)
    sheet, sheets = _own_sheet(session, path), _sheets(path)
    if sheet in sheets:
        options |= {"sheet": sheet, "into": path, "overwrite": True}
    store(session, without_value_labels(data) if nolabel else data, path, **options)
    if sheet not in sheets and len(sheets) > 1:
        session.note(
            f"The whole workbook was replaced, with its sheets {listing(sheets)}. `export excel, sheet()` "
            "writes one sheet and keeps the others."
        )
    is_temporary = path.parent.parent == Path(gettempdir()) and path.parent.name.startswith("sharestat-")
    if session.declared and not session.declared.needs_prefix and not is_temporary:
        calibrated = (
            " Without it, standard errors ignore the calibration."
            if session.declared.plan.adjustments
            else ""
        )
        session.note(
            "The file does not keep the design from csplan. Declare it again after `use`, or write it with "
            f"`csplan save`.{calibrated}"
        )
    _remember(session, path, options.get("sheet", "Sheet1"))
