"""Making data row by row: typed into the script, or posted to a file."""

import re
from dataclasses import dataclass, field
from math import isnan, nan
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.storing import new_numbers, replacing
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, NAME, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import new_names, valid_name
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.strings import real
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text

_TYPED = re.compile(
    r"\s*(?:(byte|int|long|float|double|str\d+|strL)\b\s*)?(?:\(([^()]*)\)|(\w+(?:\s*-\s*\w+)?))"
)
Row = list[float | str]


def typed_names(text: Text) -> dict[str, str]:
    """New variables, and the storage type that each is given, if any."""
    names: dict[str, str] = {}
    position = 0
    while position < len(text):
        if not (match := _TYPED.match(text.value, position)):
            raise text[position:].error("a new variable is needed here", "Write, for example: id str10 name")
        for name in new_names(text[slice(*match.span(3 if match[3] else 2))]):
            if name in names:
                raise text.find(name).error(f"{name} is given twice", "Give it once.")
            names[name] = match[1] or ""
        position = match.end()
    return names


def _texts(names: dict[str, str]) -> list[bool]:
    return [storage.startswith("str") for storage in names.values()]


def _stored(session: Session, names: dict[str, str], columns: dict[str, Any]) -> dict[str, Column]:
    """New variables in their types. Text is kept whole, whatever width was given."""
    return {
        name: Column(values) if values.dtype == object else new_numbers(session, values, names[name])
        for name, values in columns.items()
    }


def _columns(names: dict[str, str], rows: list[Row], size: int) -> dict[str, Any]:
    return {
        name: np.array(
            [row[i] for row in rows] + ["" if text else nan] * (size - len(rows)), object if text else float
        )
        for i, (name, text) in enumerate(zip(names, _texts(names), strict=True))
    }


def typed_row(line: Text, names: dict[str, str]) -> Row:
    words = line.words()
    if len(words) != len(names):
        cause = f"this row has {counted(len(words), 'value')} for {counted(len(names), 'variable')}"
        raise line.error(
            cause, 'Write . for a missing number and "" for no text; quote text that has spaces.'
        )
    for word, text in zip(words, _texts(names), strict=True):
        if not text and isnan(real(word.value)) and name_tag(word.value) is None:
            raise word.error(f"{word} is not a number", "Put str20 before the name of a variable for text.")
    return [
        word.unquoted() if text else real(word.value) for word, text in zip(words, _texts(names), strict=True)
    ]


@command(
    "INPut",
    "Data",
    "Type data into the script, up to `end`.",
    'clear\ninput id str5 country w\n1 "AT" 1.5\n2 "BE" 2\nend',
    arguments=optional(Kind("[type] newvar ...", typed_names)),
    block="needed",
)
def input_(session: Session, cmd: Command) -> None:
    """New variables are filled from the first row. With no variables, rows are added to the data."""
    data = session.data
    names = cmd.arguments or _types_of(data)
    for name in cmd.arguments or ():
        data.require_new(name)
    rows = [typed_row(Expander(session).expand(line.text), names) for line in cmd.body or ()]
    if not cmd.arguments:
        session.data = _with_rows(session, data, rows)
        return
    size = max(len(data), len(rows))
    session.data = _lengthened(data, size).assign(_stored(session, names, _columns(names, rows, size)))


def _types_of(data: Dataset) -> dict[str, str]:
    return {name: "str" if data[name].is_string else "" for name in data.names}


def _lengthened(data: Dataset, size: int) -> Dataset:
    positions = np.where(np.arange(size) < len(data), np.arange(size), -1)
    return data if size == len(data) else data.map_columns(lambda own: own.take_or_missing(positions), size)


def _with_rows(session: Session, data: Dataset, rows: list[Row]) -> Dataset:
    columns = {}
    for name, values in _columns(_types_of(data), rows, len(rows)).items():
        added, storage = replacing(session, data[name], values)
        columns[name] = data[name].with_values(np.append(data[name].values, added)).with_meta(storage=storage)
    return _lengthened(data, len(data) + len(rows)).assign(columns)


def empty_data(session: Session, names: dict[str, str]) -> Dataset:
    """Variables of some types, and no rows."""
    return Dataset.of(_stored(session, names, _columns(names, [], 0)))


def with_posted(session: Session, data: Dataset, expressions: list[Expression]) -> Dataset:
    """Some data with a further row."""
    return _with_rows(session, data, [_posted_row(session, _types_of(data), expressions)])


@dataclass
class Posted:
    path: Path
    names: dict[str, str]
    replace: bool
    rows: list[Row] = field(default_factory=list)


class Posts(dict[str, Posted]):
    def named(self, name: str) -> Posted:
        if name not in self:
            raise unknown("postfile", name, self)
        return self[name]


def _handle_and_names(text: Text) -> tuple[str, dict[str, str]]:
    handle = text.words()[0]
    return valid_name(handle), typed_names(text[len(handle) :])


def handle_and_values(text: Text) -> tuple[str, list[Expression]]:
    handle, values = text[: (text.value + "(").index("(")], []
    rest = text[len(handle) :]
    while rest := rest.strip():
        if rest.value[0] != "(":
            raise rest.error("each value needs its own parentheses", "Write: post name (exp) (exp)")
        values.append(parse_expression(rest[: rest.closing(0)]))
        rest = rest[rest.closing(0) :]
    return valid_name(handle.strip()), values


_EXAMPLE = "postfile out mean using means.dta, replace\nmean age\npost out (_b[age])\npostclose out"


@command(
    "postfile",
    "Programming",
    "Start a data file that `post` adds rows to.",
    _EXAMPLE,
    arguments=Kind("name [type] newvar ...", _handle_and_names),
    using=FILE,
    options=[
        Option("replace", "Overwrite the file."),
        Option("double", "Store numbers as doubles, where a do-file would store floats."),
        Option("every", "Accepted for Stata's sake: `postclose` writes the file whole.", INTEGER),
    ],
)
def postfile(
    session: Session, cmd: Command, *, replace: bool = False, double: bool = False, **_whole: int
) -> None:
    (handle, names), path = cmd.arguments, cmd.using if cmd.using.suffix else Path(f"{cmd.using}.dta")
    if handle in session.state(Posts):
        raise ShareError(
            f"postfile {handle} already exists", "`postclose` it first.", handle, kind="name exists"
        )
    if path.exists() and not replace:
        raise ShareError(
            f"file {path} already exists",
            "Add the option replace to overwrite it.",
            "using",
            kind="file exists",
        )
    session.state(Posts)[handle] = Posted(
        path, {n: own or ("double" if double else "") for n, own in names.items()}, replace
    )


@command(
    "post",
    "Programming",
    "Add a row to a postfile.",
    _EXAMPLE,
    arguments=Kind("name (exp) ...", handle_and_values),
    form="raw",
)
def post(session: Session, cmd: Command) -> None:
    posted = session.state(Posts).named(cmd.arguments[0])
    posted.rows.append(_posted_row(session, posted.names, cmd.arguments[1]))


def _posted_row(session: Session, names: dict[str, str], expressions: list[Expression]) -> Row:
    if len(expressions) != len(names):
        cause = f"the row has {counted(len(expressions), 'value')} for {counted(len(names), 'variable')}"
        raise ShareError(cause, f"Give one for each of: {' '.join(names)}")
    row = [scalar(session, expression) for expression in expressions]
    for expression, value, name, text in zip(expressions, row, names, _texts(names), strict=True):
        if isinstance(value, str) != text:
            cause = f"type mismatch: {name} holds {'text' if text else 'numbers'}"
            raise expression.text.error(
                cause, "In postfile, put str20 before a variable for text.", kind="type mismatch"
            )
    return row


@command("postclose", "Programming", "Write a postfile.", _EXAMPLE, arguments=NAME)
def postclose(session: Session, cmd: Command) -> None:
    from sharestat.engine.io.files import write_data

    posted = session.state(Posts).named(cmd.arguments)
    data = Dataset.of(_stored(session, posted.names, _columns(posted.names, posted.rows, len(posted.rows))))
    for note in write_data(data, posted.path, replace=posted.replace):
        session.note(note)
    del session.state(Posts)[cmd.arguments]


@command("postutil clear", "Programming", "Forget the open postfiles.", "postutil clear")
def postutil_clear(session: Session, _cmd: Command) -> None:
    session.state(Posts).clear()
