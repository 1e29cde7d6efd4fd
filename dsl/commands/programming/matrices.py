"""Defining, naming and printing matrices, and moving them to and from the data."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.commands.programming.macros import assignment, chosen
from sharestat.dsl.declarations.argument_kinds import (
    FORMAT,
    NAME,
    STRING,
    TEXT,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
    choice,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.store import words_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import level_text
from sharestat.engine.expressions.algebra import named_matrix
from sharestat.engine.expressions.evaluate import first_row
from sharestat.engine.expressions.formats import format_value
from sharestat.engine.expressions.matrices import Matrix, position
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.syntax.source import Text

_EXAMPLE = "matrix A = (1, 2 \\ 3, 4)\n"


def _definition(text: Text) -> tuple[Expression, Expression]:
    target, *value = text.split("=", 1)
    if not value:
        raise text.error("matrix needs a name and =", "Write: matrix A = (1, 2 \\ 3, 4)")
    left = parse_expression(target)
    if left.form != "name" and (left.form != "subscript" or len(left.operands) != 2):
        raise target.error("a matrix's name is needed here", "Write: matrix A = ... or matrix A[1,2] = ...")
    return left, parse_expression(value[0], "matrix")


def _typed_in(text: Text) -> tuple[Expression, Expression]:
    """``matrix input`` may leave out the commas."""
    value = re.sub(r"(?<=[\d.])\s+(?=[-\d.])", ",", text.value)
    return _definition(text if value == text.value else text.standing_for(value))


@command(
    "MATrix|MATrix DEFine",
    "Programming",
    "Define a matrix, or replace a part of one.",
    _EXAMPLE + "matrix B = inv(A) * A'\nmatrix B[1,2] = 0",
    arguments=Kind("name[[row, column]] = matrix", _definition),
    form="raw",
)
@command(
    "MATrix INput",
    "Programming",
    "Define a matrix of plain numbers.",
    "matrix input A = (1 2 \\ 3 4)",
    arguments=Kind("name = (numbers)", _typed_in),
    form="raw",
)
def define(session: Session, cmd: Command) -> None:
    """The operators are + - * / # and ', with a comma to join columns and a backslash to join rows."""
    (target, expression), scope = cmd.arguments, first_row(session)
    value = Matrix.of(scope.matrix(expression))
    if target.form == "subscript":
        whole = named_matrix(session, target.text.find(target.value))
        row, column = (
            position(names, scope.first(scope.value(index))) - 1
            for names, index in zip((whole.rows, whole.columns), target.operands, strict=True)
        )
        height, width = value.values.shape
        if not (0 <= row <= len(whole.rows) - height and 0 <= column <= len(whole.columns) - width):
            cause = f"a {value.size} matrix does not fit there in the {whole.size} matrix {target.value}"
            raise target.text.error(cause, "Check the subscripts.").coded(503)
        cells = whole.values.copy()
        cells[int(row) : int(row) + height, int(column) : int(column) + width] = value.values
        value = replace(whole, values=cells)
    session.store_matrix(target.value, value)


def _names(text: Text) -> tuple[Text, list[str]]:
    name, words = assignment(text)
    return text.find(name), words_of(words.value)


_NAMES = Kind("matrix = names", _names)


@command(
    "MATrix ROWNames",
    "Programming",
    "Name a matrix's rows.",
    _EXAMPLE + "matrix rownames A = men women",
    arguments=_NAMES,
    form="raw",
)
@command(
    "MATrix COLNames",
    "Programming",
    "Name a matrix's columns.",
    _EXAMPLE + "matrix colnames A = young old",
    arguments=_NAMES,
    form="raw",
)
@command(
    "MATrix ROWEq",
    "Programming",
    "Give a matrix's rows equations.",
    _EXAMPLE + "matrix roweq A = sex",
    arguments=_NAMES,
    form="raw",
)
@command(
    "MATrix COLEq",
    "Programming",
    "Give a matrix's columns equations.",
    _EXAMPLE + "matrix coleq A = age",
    arguments=_NAMES,
    form="raw",
)
def name_sides(session: Session, cmd: Command) -> None:
    """With too few names, the last is repeated."""
    (name, words), side = cmd.arguments, "rows" if "row" in cmd.declaration.name else "columns"
    matrix = named_matrix(session, name)
    old = getattr(matrix, side)
    if not 0 < len(words) <= len(old):
        cause = f"there are {counted(len(words), 'name')} for {len(old)} {side}"
        raise name.error(cause, "Give one for each.").coded(503)
    names = []
    for own, word in zip(old, words + words[-1:] * len(old), strict=False):
        parts = own.rpartition(":")[::2]
        if cmd.declaration.name.endswith("eq") or word.endswith(":"):
            parts = word.rstrip(":"), parts[1]
        else:
            parts = word.rpartition(":")[::2] if ":" in word else (parts[0], word)
        names.append(parts[1] if parts[0] in ("", "_") else ":".join(parts))
    changes: dict[str, Any] = {side: tuple(names)}
    session.matrices[name.value] = replace(matrix, **changes)


@command(
    "MATrix List|matlist",
    "Programming",
    "Print a matrix.",
    "mean age, over(sex)\nmatrix list r(table)",
    arguments=Kind("matrix", lambda text: parse_expression(text, "matrix")),
    options=[
        Option("Format", "The numbers' format.", FORMAT),
        Option("TItle", "A title.", STRING),
        Option("NOHeader", "Leave out the name and size."),
        Option("NOHAlf", "Print all of it, as always."),
    ],
)
def matrix_list(session: Session, cmd: Command, **options: Any) -> None:
    matrix, form = Matrix.of(first_row(session).matrix(cmd.arguments)), options.get("format", "%10.0g")
    if "noheader" not in options:
        size = f"[{len(matrix.rows)},{len(matrix.columns)}]"
        session.say(f"{cmd.arguments.text}{size}  {options.get('title', '')}".strip())
    cells = ([format_value(value, form).strip() for value in row] for row in matrix.values.tolist())
    session.say(
        table(
            Grid(
                ["", *matrix.columns], 1, [[name, *row] for name, row in zip(matrix.rows, cells, strict=True)]
            )
        )
    )


@command("MATrix dir", "Programming", "List the matrices.", "matrix dir")
def matrix_dir(session: Session, _cmd: Command) -> None:
    for name, matrix in session.matrices.items():
        session.say(f"{name:>12}  {matrix.size}")


@command("MATrix drop", "Programming", "Remove matrices.", "matrix drop _all", arguments=WORDS)
def matrix_drop(session: Session, cmd: Command) -> None:
    for name in chosen("matrix", cmd.arguments, session.matrices):
        del session.matrices[name]


@command(
    "MATrix REName",
    "Programming",
    "Rename a matrix.",
    _EXAMPLE + "matrix rename A B",
    arguments=TEXT,
    options=[Option("replace", "Replace a matrix of the new name.")],
)
def matrix_rename(session: Session, cmd: Command, *, replace: bool = False) -> None:
    if len(names := [valid_name(word) for word in cmd.arguments.words()]) != 2:
        raise cmd.arguments.error("two names are needed here", "Write: matrix rename old new")
    if names[0] not in session.matrices:
        raise unknown("matrix", names[0], session.matrices, kind="unknown name")
    if names[1] in session.matrices and not replace:
        raise ShareError(
            f"matrix {names[1]} already exists", "Add the option replace.", names[1], kind="name exists"
        )
    session.store_matrix(names[1], session.matrices.pop(names[0]))


@command(
    "mkmat",
    "Programming",
    "Make matrices of variables.",
    "mkmat age sex in 1/5, matrix(A)",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("MATrix", "Make this one matrix, not one for each variable.", NAME),
        Option("NOMISsing", "Leave out rows with missing values."),
        Option("ROWNames", "Name the rows by this variable.", VARIABLE),
    ],
)
def mkmat(
    session: Session, cmd: Command, *, matrix: str = "", nomissing: bool = False, rownames: str = ""
) -> None:
    data = session.data
    rows = session.rows(cmd) & (data.complete(cmd.arguments) if nomissing else True)
    if not rows.any():
        raise ShareError("no rows are selected", "A matrix needs at least one.", kind="no rows")
    labels = list(map(level_text, data[rownames].keys(data[rownames].values[rows]))) if rownames else []
    wanted = {matrix: cmd.arguments} if matrix else {name: [name] for name in cmd.arguments}
    for name, variables in wanted.items():
        session.store_matrix(
            name, Matrix.of(np.column_stack([data.numeric(v)[rows] for v in variables]), labels, variables)
        )


def _typed_matrix(text: Text) -> tuple[str, Text]:
    *storage, name = text.words()
    types = choice("byte", "int", "long", "float", "double")
    return types.parse(Text.join(storage)) if storage else "", name


@command(
    "svmat",
    "Programming",
    "Make variables of a matrix's columns.",
    _EXAMPLE + "svmat A",
    arguments=Kind("[type] matrix", _typed_matrix),
    options=[Option("Names", "A stem for the names, or col, eqcol or matcol.", NAME)],
)
def svmat(session: Session, cmd: Command, *, names: str = "") -> None:
    """Rows are added if the matrix has more than the data."""
    (storage, source), data = cmd.arguments, session.data
    matrix = named_matrix(session, source)
    columns = [
        name.replace(":", "") if names == "eqcol" else name.rpartition(":")[2] for name in matrix.columns
    ]
    if names not in ("col", "eqcol", "matcol"):
        columns = [f"{names or source}{i + 1}" for i in range(len(columns))]
    elif names == "matcol":
        columns = [f"{source}{name}" for name in columns]
    size = max(len(data), len(matrix.rows))
    if size > len(data):
        rows = np.where(np.arange(size) < len(data), np.arange(size), -1)
        data = data.map_columns(lambda column: column.take_or_missing(rows), size)
    for name, values in zip(columns, matrix.values.T, strict=True):
        data.require_new(valid_name(source.standing_for(name)))
        padded = np.append(values, np.full(size - len(values), np.nan))
        data = data.assign({name: new_numbers(session, padded, storage)})
    session.data = data
