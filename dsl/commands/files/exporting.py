"""Stata's `export` commands for data. They differ from `save` in their defaults, and can write a part."""

from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.files.importing import DELIMITER
from sharestat.dsl.commands.files.use_and_save import (
    DECIMAL_OUT,
    REPLACE,
    SOURCE,
    file_and_list,
    store,
    without_value_labels,
)
from sharestat.dsl.declarations.argument_kinds import STRING, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_design import with_design
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.stacked import needed_with, recognisable
from sharestat.engine.syntax.source import Text

_SHAPE: dict[str, Any] = {**SOURCE, "clauses": "if in"}
_CODES = Option("NOLabel", "Write codes in place of value labels.")


def _selection(session: Session, cmd: Command, suffix: str) -> tuple[Dataset, Path]:
    path, variables = file_and_list(session, cmd, suffix)
    data = with_design(session)
    data = data.take(session.rows(cmd)) if cmd.condition or cmd.range else data
    names = Varlist.parse(variables).expand(data) if variables else data.names
    if session.dialect == "stata" or not needed_with(data, []):
        return data.select(names) if variables else data, path
    if extra := needed_with(data, names):
        session.note(f"Also written, to identify the rows of the imputations: {listing(extra)}.")
    data = data.select([*names, *extra])
    data, notes = recognisable(data) if suffix in (".csv", ".out", ".xlsx") else (data, [])
    for note in notes:
        session.note(note)
    return data, path


def _labels_as_text(data: Dataset) -> Dataset:
    """With each labelled number replaced by its label."""
    texts = {}
    for name in data.names:
        column = data[name]
        if not column.is_string and column.meta.value_labels:
            codes, levels = column.factor
            keys = column.keys(levels)
            if any(key in column.meta.value_labels for key in keys):
                words = [
                    column.meta.value_labels.get(key, "" if key == "." else level_text(key)) for key in keys
                ]
                texts[name] = Column(np.array(words, dtype=object)[codes], Meta(column.meta.label))
    return data.assign(texts)


@command(
    "export DELIMited",
    "Files",
    "Write the data as text, with Stata's defaults.",
    "export delimited country age using people if age < 60, replace",
    **_SHAPE,
    options=[
        REPLACE,
        DELIMITER,
        _CODES,
        DECIMAL_OUT,
        Option("NOVARnames", "Write no header."),
        Option("quote", "Put all text in quotes."),
    ],
)
def export_delimited(
    session: Session,
    cmd: Command,
    *,
    delimiters: str | None = None,
    decimal: str = ".",
    nolabel: bool = False,
    novarnames: bool = False,
    **options: bool,
) -> None:
    """Unlike `save`, it writes value labels in place of codes. The extension is .csv by default."""
    data, path = _selection(session, cmd, ".csv")
    data = data if nolabel else _labels_as_text(data)
    store(
        session,
        data,
        path,
        kind="text",
        delimiter=delimiters or ("," if decimal == "." else ";"),
        decimal=decimal,
        header=not novarnames,
        exporting=True,
        **options,
    )


@command(
    "OUTSheet",
    "Files",
    "The older form of `export delimited`.",
    "outsheet country age using people.csv, comma replace",
    **_SHAPE,
    options=[
        REPLACE,
        DELIMITER,
        _CODES,
        Option("Comma", "Separate by commas, not tabs."),
        Option("NONames", "Write no header."),
        Option("NOQuote", "Put quotes only where they are needed."),
    ],
)
def outsheet(
    session: Session, cmd: Command, *, delimiters: str | None = None, replace: bool = False, **flags: bool
) -> None:
    """The extension is .out by default."""
    if delimiters and "comma" in flags:
        raise ShareError("comma and delimiter() contradict each other", "Give one of them.", "comma")
    data, path = _selection(session, cmd, ".out")
    layout = {"header": "nonames" not in flags, "quote": "noquote" not in flags}
    mark = delimiters or ("," if "comma" in flags else "\t")
    data = data if "nolabel" in flags else _labels_as_text(data)
    store(session, data, path, replace=replace, kind="text", delimiter=mark, exporting=True, **layout)


def _sheet(text: Text) -> tuple[str, bool]:
    name, *more = text.split(",")
    return STRING.parse(name), bool(more and choice("replace").parse(more[0]))


@command(
    "export EXCel",
    "Files",
    "Write the data to a worksheet, with Stata's defaults.",
    "export excel country age using people in 1/50, firstrow(variables) replace",
    **_SHAPE,
    options=[
        REPLACE,
        _CODES,
        Option("FIRSTrow", "What the first row holds.", choice("VARiables", "VARLabels")),
        Option("SHeet", "The worksheet; with replace, it may exist.", Kind("name[, replace]", _sheet)),
        Option("SHEETREPlace", "Overwrite the worksheet if it exists."),
    ],
)
def export_excel(
    session: Session,
    cmd: Command,
    *,
    replace: bool = False,
    nolabel: bool = False,
    firstrow: str | None = None,
    sheet: tuple[str, bool] | None = None,
    sheetreplace: bool = False,
) -> None:
    """Unlike `save`, it writes value labels in place of codes, and no header without firstrow().

    With sheet() and without replace, the sheet joins the others of an existing workbook. Text is never
    written as a formula.
    """
    data, path = _selection(session, cmd, ".xlsx")
    if path.suffix.lower() != ".xlsx":
        raise ShareError("workbooks are written as .xlsx only", f"Name it {path.stem}.xlsx.", path.name)
    header = [(firstrow == "varlabels" and data[name].meta.label) or name for name in data.names if firstrow]
    name, overwrite = sheet or ("Sheet1", False)
    joins = bool(sheet or sheetreplace) and not replace and path.is_file()
    book = {"into": path, "overwrite": overwrite or sheetreplace} if joins else {}
    data = data if nolabel else _labels_as_text(data)
    store(session, data, path, replace=replace or joins, header=header, sheet=name, exporting=True, **book)


@command(
    "export spss",
    "Files",
    "Write the data as an SPSS file.",
    "export spss people, replace",
    **_SHAPE,
    options=[REPLACE, Option("NOVALlabels", "Leave out the value labels.")],
)
def export_spss(session: Session, cmd: Command, *, replace: bool = False, novallabels: bool = False) -> None:
    """The same as `save`, with the extension .sav by default."""
    data, path = _selection(session, cmd, ".sav")
    store(session, without_value_labels(data) if novallabels else data, path, replace=replace, kind="spss")


@command(
    "export sasxport5|export sasxport|fdasave",
    "Files",
    "Write the data as a SAS transport file.",
    "export sasxport5 country age using people, replace",
    **_SHAPE,
    options=[REPLACE],
)
def export_sasxport5(session: Session, cmd: Command, *, replace: bool = False) -> None:
    """Names are written in capitals, and may have 8 characters. Value labels are left out."""
    data, path = _selection(session, cmd, ".xpt")
    store(
        session,
        data.rename({name: name.upper() for name in data.names}),
        path,
        replace=replace,
        kind="transport",
        version=5,
    )


@command(
    "export sasxport8",
    "Files",
    "Write the data as a SAS transport file of version 8.",
    "export sasxport8 people, replace",
    **_SHAPE,
    options=[REPLACE],
)
def export_sasxport8(session: Session, cmd: Command, *, replace: bool = False) -> None:
    """Names may have 32 characters. Value labels are left out. The extension is .v8xpt by default."""
    data, path = _selection(session, cmd, ".v8xpt")
    store(session, data, path, replace=replace, kind="transport", version=8)
