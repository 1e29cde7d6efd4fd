"""generate, replace, clonevar and assert."""

from dataclasses import replace as changed

import numpy as np

from sharestat.dsl.commands.data.common import NewVariable, add_variable, chosen, evaluated
from sharestat.dsl.commands.data.sequential import is_own_subscript, looks_at_itself, replace_in_order
from sharestat.dsl.commands.data.storing import has_types, new_numbers, replacing
from sharestat.dsl.declarations.argument_kinds import EXPRESSION, VARIABLE, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.labels import label_sets
from sharestat.engine.data.storage import storage_type
from sharestat.engine.data.values import blank, differs, with_rows
from sharestat.engine.expressions.evaluate import Scope, scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform.arranging import moved


def _assignment(text: Text) -> tuple[NewVariable, Expression]:
    if "=" not in text.value:
        raise text[len(text) :].error("an = and an expression are needed", f"Write: {text} = exp")
    target, rest = parse("data", "assignment", text, "the assignment").children
    return NewVariable.of(text, target), parse_expression(span(text, rest))


ASSIGNMENT = Kind("[type] newvar[:lblname] = exp", _assignment)


def _replacement(text: Text) -> tuple[Text, Expression]:
    target, expression = _assignment(text)
    if target.storage or target.label_name:
        raise text.find(None).error("only a variable's name can stand here", f"Write: {target.name} = exp")
    return text[: len(target.name)], expression


def new_column(session: Session, target: NewVariable, values: Array, meta: Meta | None = None) -> Column:
    """Values under a new variable's storage type and labels."""
    if target.storage and target.storage.startswith("str") != (values.dtype == object):
        cause = (
            f"type mismatch: {target.storage} cannot hold {'text' if values.dtype == object else 'numbers'}"
        )
        raise ShareError(
            cause,
            "Leave the type out, or convert with real() or string().",
            target.storage,
            kind="type mismatch",
        )
    meta = meta or Meta()
    if name := target.label_name:
        meta = changed(meta, label_name=name, value_labels=label_sets(session.data).get(name, {}))
    return new_numbers(session, values, target.storage, meta)


@command(
    "Generate",
    "Data",
    "Make a new variable.",
    "generate older = age >= 65 if !missing(age)",
    arguments=ASSIGNMENT,
    clauses="if in",
    options=[
        Option("before", "Place it before this variable.", VARIABLE),
        Option("after", "Place it after this variable.", VARIABLE),
    ],
    by="within",
)
def generate(session: Session, cmd: Command, *, before: str = "", after: str = "") -> None:
    """Numbers are doubles, except in do-files, where as in Stata they are rounded to float unless a type is
    named. The types byte, int and long cut off fractions."""
    target, expression = cmd.arguments
    session.data.require_new(target.name)
    groups = session.groups(cmd)
    values = evaluated(session, expression, groups, session.rows(cmd, groups))
    add_variable(session, target.name, new_column(session, target, values))
    if before or after:
        session.data = moved(session.data, [target.name], before=before, after=after)


def _require_same_type(name: str, column: Column, expression: Expression, values: Array) -> None:
    if (values.dtype == object) != column.is_string:
        holds, given = ("text", "a number") if column.is_string else ("numbers", "text")
        cause = f"type mismatch: {name} holds {holds}, and this is {given}"
        raise expression.text.error(
            cause, "Convert it with real() or string(), or make a new variable.", kind="type mismatch"
        )


@command(
    "replace",
    "Data",
    "Change the values of a variable.",
    "replace age = 90 if age > 90 & !missing(age)",
    arguments=Kind("varname = exp", _replacement),
    clauses="if in",
    options=[Option("NOPromote", "In a do-file, keep the storage type, and cut the values to fit it.")],
    by="within",
)
def replace(session: Session, cmd: Command, *, nopromote: bool = False) -> None:
    """Rows are changed in order, so x[_n-1] is the previous row's new value: `replace x = x[_n-1] if
    missing(x)` carries a value forward."""
    place, expression = cmd.arguments
    name, groups = variable_name(place, session.data), session.groups(cmd)
    column = session.data[name]
    if looks_at_itself(session, name, expression) or looks_at_itself(session, name, cmd.condition):
        single = has_types(session) and column.meta.storage == "float" == storage_type(column)
        if not is_own_subscript(session, name, expression):
            _require_same_type(
                name, column, expression, Scope(session, groups, np.arange(0)).column(expression)
            )
        rows, values = replace_in_order(session, cmd, name, expression, groups, single=single)
    else:
        rows = np.flatnonzero(session.rows(cmd, groups))
        values = Scope(session, groups, None if len(rows) == len(column) else rows).column(expression)
        _require_same_type(name, column, expression, values)
    if nopromote and has_types(session) and not column.is_string:
        storage = storage_type(column)
        values = new_numbers(session, values, storage).values
    else:
        values, storage = replacing(session, column, values)
    different = differs(column.take(rows).values, values)
    rows, values = rows[different], values[different]
    lost = np.count_nonzero(values == "" if column.is_string else np.isnan(values))
    if len(rows):
        session.data = session.data.assign({name: with_rows(column, rows, values).with_meta(storage=storage)})
        if has_types(session) and storage != column.meta.storage:
            session.say(f"variable {name} was {column.meta.storage} now {storage}")
    session.say(f"({counted(len(rows), 'real change')} made{f', {lost:,} to missing' if lost else ''})")


@command(
    "clonevar",
    "Data",
    "Copy a variable with its labels and format.",
    "clonevar nation = country",
    arguments=Kind("newvar = varname", _replacement),
    clauses="if in",
)
def clonevar(session: Session, cmd: Command) -> None:
    name, source = cmd.arguments
    if source.form != "name":
        raise source.text.error("clonevar copies one variable", "Use generate for an expression.")
    column, rows = session.data[variable_name(source.text, session.data)], chosen(session, cmd)
    if not rows.all():
        column = column.with_values(np.where(rows, column.values, blank(1, text=column.is_string)))
    add_variable(session, name.value, column)


@command(
    "ASsert",
    "Data",
    "Stop unless a condition holds in every row.",
    "assert dw > 0",
    arguments=EXPRESSION,
    clauses="if in",
    options=[
        Option("Rc0", "Report a failure, but go on."),
        Option("Null", "Fail if no row is selected."),
        Option("Fast", "Has no effect, as all rows are checked at once."),
    ],
    by="within",
)
def assert_(
    session: Session, cmd: Command, *, rc0: bool = False, null: bool = False, fast: bool = False
) -> None:
    """It sees all rows of stacked imputations. Without data, the condition is checked once."""
    del fast
    groups, claim = Groups.of(session.data, cmd.by), cmd.arguments
    rows = np.flatnonzero(session.rows(cmd, groups))
    cause = remedy = ""
    if not session.data.names and not len(session.data) and not cmd.condition and not null:
        if not Scope(session).number(claim, scalar(session, claim)):
            cause, remedy = "assertion is false", "Check the values with `display`."
    elif len(failed := rows[~Scope(session, groups, rows).mask(claim)]):
        cause = f"assertion is false: {counted(len(failed), 'contradiction')}"
        cause += f" in {counted(len(rows), 'observation')}"
        remedy = f"The first is row {failed[0] + 1}. See them with: list if !({claim.text})"
    elif null and not len(rows):
        cause, remedy = "null assertion: no row was selected", "Check the if and in."
    if cause and not rc0:
        raise claim.text.error(cause, remedy, kind="assertion")
    if cause:
        session.say(cause)
