"""Stata's `import` commands. They differ from `use` in their defaults, which are Stata's."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.storing import has_types, new_numbers
from sharestat.dsl.commands.files import use_and_save as files
from sharestat.dsl.declarations.argument_kinds import INTEGER, STRING, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.by_value import values_in
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import character, read_data
from sharestat.engine.syntax.source import Text

Span = tuple[int, int | None]


def _span(text: Text) -> Span:
    if not (match := re.fullmatch(r"(\d{0,12}|f)\s*(?::\s*(\d{0,12}|l))?", text.value)):
        raise text.error(f"{text} is not a range", "Write first:last, as in 2:100; either may be left out.")
    first, last = (int(end) if end.isdigit() else None for end in match.groups(""))
    return 1 if first is None else first, last


def _cells(text: Text) -> tuple[Span, Span]:
    """The rows and columns of a range such as B2:F100."""
    cell = r"(?:([A-Z]{1,3})(\d{0,7}))?"
    if not (match := re.fullmatch(rf"{cell}(?::{cell})?", text.unquoted().upper().replace("$", ""))):
        raise text.error(f"{text} is not a range of cells", "Write, for example, A3 or A3:F100.")
    left, top, right, bottom = match.groups("")
    first, last = (sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(end))) for end in (left, right))
    return (int(top or 1), int(bottom) if bottom else None), (first or 1, last or None)


def _delimiter(text: Text) -> str:
    first, *more = text.split(",") if text.value != "," else [text]
    mark = character(first.unquoted())
    if more and not (more[0].value == "asstring" or (more[0].value == "collapse" and mark == " ")):
        raise more[0].error(
            f"{more[0]} is not supported here", "Only spaces can be collapsed.", kind="unsupported"
        )
    return mark


def _read(session: Session, path: Path, kind: str | None, **options: Any) -> tuple[Dataset, list[str]]:
    guess = False if kind == "text" and session.dialect == "stata" else None
    found = read_data(path, kind=kind, guess=guess, **options)
    session.reading(path)
    return found


def _typed(session: Session, data: Dataset, *, double: bool) -> Dataset:
    """In a do-file, as in Stata, a column with fractions is a float unless doubles are asked for."""
    if double or not has_types(session):
        return data
    fractions = [
        name for name in data.names if not data[name].is_string and (values_in(data[name]) % 1 > 0).any()
    ]
    return data.assign(
        {name: new_numbers(session, data[name].values, "", data[name].meta) for name in fractions}
    )


def _renamed(data: Dataset, names: Text | None) -> Dataset:
    """The first columns, under the names that stand before ``using``."""
    if not names:
        return data
    new = [valid_name(word) for word in names.words()]
    if len(new) > len(data.names):
        raise names.error(f"the file has only {counted(len(data.names), 'column')}", "Give fewer names.")
    old = data.names[: len(new)]
    return data.select(old).rename(dict(zip(old, new, strict=True)))


_LIMIT = Kind("#|unlimited", lambda text: text.value == "unlimited" or INTEGER.parse(text))
_RANGE = Kind("[first][:last]", _span)
DELIMITER = Option("DELIMiters", 'What separates the fields, such as ";" or tab.', Kind("char", _delimiter))


@command(
    "import DELIMited",
    "Files",
    "Load a text file, with Stata's defaults.",
    "export delimited people, replace\nimport delimited people, clear",
    **files.SOURCE,
    options=[
        files.CLEAR, DELIMITER, files.VARNAMES, files.CASE, files.ENCODING, files.STRINGCOLS,
        files.NUMERICCOLS, files.MISSING, files.DECIMAL,
        Option("GROUPSEParator", "The thousands separator, which implies the other decimal mark.", STRING),
        Option("ROWRange", "The rows of the file to read, counting its header.", _RANGE),
        Option("COLRange", "The columns to read.", _RANGE),
        Option("BINDQuotes", "With nobind, quotes are ordinary text.", choice("loose", "strict", "nobind")),
        Option("STRIPQuotes", "With yes, quotes inside text are removed too.", choice("yes", "default")),
        Option("MAXQUOTEDrows", "Quoted text may always span any number of lines.", _LIMIT),
        Option("ASDOUBle", "In a do-file, read fractions as doubles, not floats."),
    ],
)  # fmt: skip
def import_delimited(
    session: Session,
    cmd: Command,
    *,
    delimiters: str | None = None,
    case: str = "lower",
    groupseparator: str | None = None,
    bindquotes: str = "loose",
    stripquotes: str = "default",
    asdouble: bool = False,
    **options: Any,
) -> None:
    """As `use`, but names are put in lower case, and codes such as 011 are numbers shown with their zeros.

    The extension is .csv by default. Names before `using` are given to the first columns. In a do-file it
    guesses no more than Stata: NA and "1,5" are text, and no row is taken for a remark.
    """
    for always_so in ("clear", "maxquotedrows"):
        options.pop(always_so, None)
    implied = groupseparator and {",": ".", ".": ","}.get(character(groupseparator))
    if implied and character(options.setdefault("decimal", implied)) != implied:
        raise ShareError("decimals and thousands have the same separator", "Give each its own.")
    path, names = files.file_and_list(session, cmd, ".csv")
    data, notes = _read(
        session,
        path,
        "text",
        delimiter=delimiters,
        case=case,
        quotes=bindquotes != "nobind",
        like_stata=True,
        **options,
    )
    for name in data.names if stripquotes == "yes" else ():
        if data[name].is_string:
            bare = np.array([text.replace('"', "") for text in data[name].values], dtype=object)
            data = data.assign({name: data[name].with_values(bare)})
    files.load(session, cmd, _renamed(_typed(session, data, double=asdouble), names), notes)


@command(
    "insheet",
    "Files",
    "The older form of `import delimited`.",
    "outsheet using people.csv, comma replace\ninsheet using people.csv, clear",
    **files.SOURCE,
    options=[
        files.CLEAR,
        DELIMITER,
        Option("Comma", "Commas separate the fields."),
        Option("Tab", "Tabs separate the fields."),
        Option("Names", "The first row holds the names."),
        Option("NONames", "The first row holds data."),
        Option("case", "Keep the letter case of the names."),
        Option("Double", "In a do-file, read fractions as doubles, not floats."),
    ],
)
def insheet(session: Session, cmd: Command, *, delimiters: str | None = None, **flags: bool) -> None:
    """The extension is .raw by default."""
    marks = [mark for mark in (delimiters, "comma" in flags and ",", "tab" in flags and "\t") if mark]
    if len(marks) > 1 or {"names", "nonames"} <= flags.keys():
        raise ShareError("these options contradict each other", "Give one delimiter, and names or nonames.")
    path, names = files.file_and_list(session, cmd, ".raw")
    row = 1 if "names" in flags else 0 if "nonames" in flags else None
    case = "preserve" if "case" in flags else "lower"
    data, notes = _read(
        session, path, "text", delimiter=next(iter(marks), None), varnames=row, case=case, like_stata=True
    )
    files.load(session, cmd, _renamed(_typed(session, data, double="double" in flags), names), notes)


@command(
    "import EXCel",
    "Files",
    "Load a worksheet, with Stata's defaults.",
    "export excel country age using people in 1/50, firstrow(variables) replace\n"
    "import excel people, firstrow clear",
    **files.SOURCE,
    options=[
        files.CLEAR, files.SHEET, files.CASE, files.STRINGCOLS, files.NUMERICCOLS, files.MISSING,
        files.DECIMAL,
        Option("CELLRAnge", "The cells to read, such as A3 or A3:F100.", Kind("[first][:last]", _cells)),
        Option("FIRSTrow", "The first row holds the names."),
        Option("ALLstring", "Read every column as text."),
    ],
)  # fmt: skip
def import_excel(
    session: Session,
    cmd: Command,
    *,
    clear: bool = False,
    cellrange: tuple[Span, Span] | None = None,
    firstrow: bool = False,
    allstring: bool = False,
    **options: Any,
) -> None:
    """Unlike `use`, it takes the cells as they are: text stays text, and empty rows are kept.

    Without firstrow, the variables are named A, B, C and so on.
    """
    del clear
    path, names = files.file_and_list(session, cmd, ".xlsx")
    rows, columns = cellrange or (None, None)
    options |= {"stringcols": ["_all"]} if allstring else {}
    kind = None if path.suffix.lower() in (".xls", ".ods") else "excel"
    data, notes = _read(
        session,
        path,
        kind,
        varnames=int(firstrow),
        rowrange=rows,
        colrange=columns,
        like_stata=True,
        **options,
    )
    files.load(session, cmd, _renamed(data, names), notes)
    files.remember_sheet(session, session.reading(path), data)


def _import(session: Session, cmd: Command, suffix: str, kind: str, options: dict[str, Any]) -> None:
    options.pop("clear", None)
    path, variables = files.file_and_list(session, cmd, suffix)
    files.load(session, cmd, *_read(session, path, kind, **options), variables)


@command(
    "import spss",
    "Files",
    "Load an SPSS file.",
    "export spss people, replace\nimport spss people, clear",
    **files.SOURCE,
    clauses="if in",
    options=[files.CLEAR, files.CASE, files.ENCODING, Option("zsav", "The extension is .zsav by default.")],
)
def import_spss(session: Session, cmd: Command, *, zsav: bool = False, **options: Any) -> None:
    """The same as `use`. User-missing values count as missing."""
    _import(session, cmd, ".zsav" if zsav else ".sav", "spss", options)


@command(
    "import sas",
    "Files",
    "Load a SAS data set.",
    'capture import sas people, bcat("formats.sas7bcat") clear',
    **files.SOURCE,
    clauses="if in",
    options=[files.CLEAR, files.CASE, files.ENCODING, files.CATALOG],
)
def import_sas(session: Session, cmd: Command, **options: Any) -> None:
    """The same as `use`. The special missing values .A to .Z become .a to .z."""
    _import(session, cmd, ".sas7bdat", "sas", options)


@command(
    "import sasxport5|import sasxport|fdause",
    "Files",
    "Load a SAS transport file, with names in lower case.",
    "export sasxport5 country age using people, replace\nimport sasxport5 people, clear",
    **files.SOURCE,
    options=[
        files.CLEAR,
        files.CASE,
        files.ENCODING,
        Option("NOVALlabels", "Read no value labels, as is always so."),
    ],
)
def import_sasxport5(session: Session, cmd: Command, *, novallabels: bool = False, **options: Any) -> None:
    """NHANES publishes its data in this format."""
    del novallabels
    _import(session, cmd, ".xpt", "transport", {"case": "lower"} | options)


@command(
    "import sasxport8",
    "Files",
    "Load a SAS transport file of version 8.",
    "export sasxport8 people, replace\nimport sasxport8 people, clear",
    **files.SOURCE,
    options=[files.CLEAR, files.CASE, files.ENCODING],
)
def import_sasxport8(session: Session, cmd: Command, **options: Any) -> None:
    """The extension is .v8xpt by default."""
    _import(session, cmd, ".v8xpt", "transport", options)
