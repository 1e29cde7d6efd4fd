"""Small data commands and add-ons that survey do-files lean on."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sharestat.dsl.commands.data.common import add_variable, chosen, grouped
from sharestat.dsl.commands.data.storing import new_numbers, replacing
from sharestat.dsl.declarations.argument_kinds import (
    NAME,
    NEW_VARIABLE,
    NUMLIST,
    STRING,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
    number,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, valid_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import level_text
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.labels import attach_labels, define_labels, label_sets
from sharestat.engine.data.missing import plain
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import filling
from sharestat.engine.transform.derived import centred

_REPLACE = Option("replace", "Change the variables themselves.")


@command(
    "carryforward",
    "Data",
    "Fill missing values with the last value above them.",
    "carryforward poorhealth, generate(known)",
    arguments=VARLIST,
    clauses="if in",
    by="within",
    options=[Option("GENerate", "Names for the filled variables.", WORDS), _REPLACE],
)
def carryforward(
    session: Session, cmd: Command, *, generate: Sequence[str] = (), replace: bool = False
) -> None:
    """Under by:, no value passes from one group to the next. Only the rows that `if` chooses are filled."""
    if len(generate) != (0 if replace else len(cmd.arguments)):
        raise ShareError("carryforward needs a place for each variable", "Give replace, or generate(names).")
    rows, groups = chosen(session, cmd), session.groups(cmd)
    for name, target in zip(cmd.arguments, generate or cmd.arguments, strict=True):
        column = session.data[name]
        filled = column.take(filling.carried_from(column.missing & rows, groups))
        session.say(f"{target}: {counted((column.missing & ~filled.missing).sum(), 'value')} filled")
        if replace:
            session.data = session.data.assign({name: filled})
        else:
            add_variable(session, target, filled)


@command(
    "ipolate",
    "Data",
    "Fill missing values by straight lines between the known ones.",
    "ipolate poorhealth age, generate(smooth)",
    arguments=VARLIST,
    clauses="if in",
    by="within",
    options=[
        Option("Generate", "The filled variable.", NEW_VARIABLE, required=True),
        Option("Epolate", "Go on beyond the first and the last known point."),
        Option("by", "Work within the groups of these variables.", VARLIST),
    ],
)
def ipolate(
    session: Session, cmd: Command, *, generate: str, epolate: bool = False, by: Sequence[str] = ()
) -> None:
    """Name y and then x. Where several rows have the same x, the line goes through the mean of their y."""
    if len(cmd.arguments) != 2:
        raise ShareError("ipolate needs two variables", "Write: ipolate y x, generate(new)")
    y, x = map(session.data.numeric, cmd.arguments)
    groups = grouped(session, [*cmd.by, *by], chosen(session, cmd))
    values = filling.interpolated(y, x, groups, extrapolate=epolate)
    add_variable(session, generate, new_numbers(session, values, "double"))


@command(
    "winsor2",
    "Data",
    "Move extreme values to a percentile, or make them missing.",
    "winsor2 age, cuts(1 99) by(sex)",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("Cuts", "The two percentiles; 1 and 99 by default.", NUMLIST),
        Option("Trim", "Make the values missing."),
        Option("Suffix", "What follows the new names; _w, or _tr with trim, by default.", STRING),
        Option("by", "Take the percentiles within the groups of these variables.", VARLIST),
        _REPLACE,
    ],
)
def winsor2(
    session: Session,
    cmd: Command,
    *,
    cuts: Sequence[float] = (1, 99),
    trim: bool = False,
    suffix: str = "",
    by: Sequence[str] = (),
    replace: bool = False,
) -> None:
    """The percentiles are unweighted, and are those of `summarize, detail`."""
    if len(cuts) != 2 or not 0 <= min(cuts) < max(cuts) <= 100:
        raise ShareError("cuts() needs two percentiles", "Write, for example, cuts(1 99).", "cuts")
    if replace and suffix:
        raise ShareError("replace and suffix() exclude each other", "Give one of them.", "suffix")
    rows = chosen(session, cmd)
    groups = grouped(session, by, rows)
    for name in cmd.arguments:
        column = session.data[name]
        values = filling.winsorised(session.data.numeric(name), groups, sorted(cuts), trim=trim)
        values, storage = replacing(session, column, values if replace else np.where(rows, values, np.nan))
        changed = column.with_values(values).with_meta(storage=storage)
        if replace:
            session.data = session.data.assign({name: changed})
        else:
            add_variable(session, name + (suffix or ("_tr" if trim else "_w")), changed)


@command(
    "zscore",
    "Data",
    "Standardise variables, without weights.",
    "zscore age",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("STub", "What comes before the new names; z_ by default.", STRING),
        Option("LISTwise", "Use only the rows that have all the variables."),
    ],
)
def zscore(session: Session, cmd: Command, *, stub: str = "z_", listwise: bool = False) -> None:
    groups = grouped(
        session, (), chosen(session, cmd) & session.data.complete(cmd.arguments if listwise else ())
    )
    for name in cmd.arguments:
        values = centred(session.data.numeric(name), groups, standardise=True)[0]
        add_variable(session, stub + name, new_numbers(session, values))


def _splines(text: Text) -> tuple[list[str], list[float], Varlist]:
    left, *right = text.split("=", 1)
    words = left.words()
    if not right or len(words) < 3 or len(words) % 2 == 0:
        remedy = "Name each piece, with the knots between them: mkspline young 65 old = age"
        raise text.error("this form of mkspline is not supported", remedy).unsupported()
    knots = [number(word) for word in words[1::2]]
    if any(low >= high for low, high in pairwise(knots)):
        raise left.error("the knots must rise", "Put them in order.")
    return [valid_name(word) for word in words[::2]], knots, Varlist.parse(right[0])


@command(
    "mkspline",
    "Data",
    "Make the variables of a linear spline.",
    "mkspline young 65 old 80 oldest = age",
    arguments=Kind("newvar # newvar ... = varname", _splines),
    clauses="if in",
    options=[Option("Marginal", "Make the coefficients the changes of the slope.")],
)
def mkspline(session: Session, cmd: Command, *, marginal: bool = False) -> None:
    names, knots, variable = cmd.arguments
    x = np.where(chosen(session, cmd), session.data.numeric(VARIABLE.resolve(variable, session)), np.nan)
    for name, values in zip(names, filling.linear_splines(plain(x), knots, marginal=marginal), strict=True):
        add_variable(session, name, new_numbers(session, values))


@command(
    "labmask",
    "Data",
    "Label a variable's codes with the values of another variable.",
    'generate word = cond(sex == 1, "he", "she")\nlabmask sex, values(word)',
    arguments=VARIABLE,
    clauses="if in",
    options=[
        Option("VALues", "The variable that has the labels.", VARIABLE, required=True),
        Option("LBLname", "The name of the set of labels; the variable's by default.", NAME),
        Option("decode", "Take its value labels, and not its numbers."),
    ],
)
def labmask(session: Session, cmd: Command, *, values: str, lblname: str = "", decode: bool = False) -> None:
    data, name = session.data, cmd.arguments
    rows, source = chosen(session, cmd) & ~np.isnan(data.numeric(name)), data[values]
    pairs = Groups.of(data, [name, values], rows).levels
    if len(set(pairs[name])) < len(pairs[name]):
        raise ShareError(f"{values} varies within a value of {name}", "Each code needs one label.", values)
    words = source.meta.value_labels if decode else {}
    labels = {
        code: words.get(own, level_text(own)) for code, own in zip(pairs[name], pairs[values], strict=True)
    }
    set_name = lblname or name
    data = define_labels(data, set_name, {**label_sets(data).get(set_name, {}), **labels})
    session.data = attach_labels(data, [name], set_name)
