"""Variables made from classes of rows: xtile, pctile and separate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import (
    NewVariable,
    add_variable,
    grouped,
    numbers,
    require_new,
    stacking,
    weights_of,
)
from sharestat.dsl.commands.data.generate import ASSIGNMENT, new_column
from sharestat.dsl.declarations.argument_kinds import (
    EXPRESSION,
    INTEGER,
    NAME,
    NEW_VARIABLE,
    NUMLIST,
    VARIABLE,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta, level_text
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.values import blank
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import Rows
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.transform import derived
from sharestat.engine.transform.arranging import positions

_NUMBER = Option("Nquantiles", "The number of classes; 2 by default.", INTEGER)
_ALTDEF = Option("ALTdef", "Interpolate at rank (n + 1)p; not with weights.")


def _sample(
    session: Session, cmd: Command, expression: Expression, altdef: bool
) -> tuple[Floats, Groups, Weights | None]:
    whole = session.groups(cmd)
    rows = session.rows(cmd, whole)
    values, weights = (
        numbers(session, expression, whole, rows),
        weights_of(session, cmd, rows, "aweight fweight pweight"),
    )
    if weights and altdef:
        raise ShareError("altdef cannot be combined with weights", "Leave one of them out.", "altdef")
    if not weights and session.declared and not session.declared.needs_prefix:
        session.note(f"{cmd.declaration.name} does not use the design's weights, only those in brackets.")
    rows &= ~np.isnan(values) & (weights is None or weights.usable)
    return values, grouped(session, cmd.by, rows), weights


def _percents(session: Session, number: int) -> Floats:
    if not 2 <= number <= max(len(session.data) + 1, 2):
        cause = f"there cannot be {number:,} quantiles of {counted(len(session.data), 'row')}"
        raise ShareError(cause, "Give 2 or more, and at most one more than the rows.", str(number))
    return 100 * np.arange(1, number) / number


@command(
    "xtile",
    "Data",
    "Make a variable of quantile classes.",
    "xtile quintile = age [pweight = dw], nquantiles(5)",
    arguments=ASSIGNMENT,
    clauses="if in weight",
    options=[
        _NUMBER,
        Option("Cutpoints", "Take the upper ends of the classes from this variable.", VARIABLE),
        _ALTDEF,
    ],
    by="within",
)
def xtile(
    session: Session,
    cmd: Command,
    *,
    nquantiles: int | None = None,
    cutpoints: str = "",
    altdef: bool = False,
) -> None:
    """A value on a boundary belongs to the lower class. Rows with a zero or missing weight get no class."""
    target, expression = cmd.arguments
    if cutpoints and (nquantiles is not None or cmd.weight or altdef):
        raise ShareError(
            "cutpoints() leaves nothing to estimate",
            "Leave out nquantiles(), altdef and weights.",
            "cutpoints",
        )
    values, groups, weights = _sample(session, cmd, expression, altdef)
    if cutpoints:
        codes, title = np.full(len(values), np.nan), f"{expression.text} categorized by {cutpoints}"
        for rows in grouped(session, cmd.by).members:
            cuts = np.sort(session.data.numeric(cutpoints)[rows])
            if np.isnan(cuts[:1]).all():
                raise ShareError(f"{cutpoints} has no cut points", "Put them in its first rows.", cutpoints)
            codes[rows] = np.where(
                groups.codes[rows] < groups.size, np.searchsorted(cuts, values[rows]) + 1, np.nan
            )
    else:
        number = len(_percents(session, 2 if nquantiles is None else nquantiles)) + 1
        codes = derived.quantile_groups(values, groups, number, weights, interpolate=altdef)
        title = f"{number} quantiles of {expression.text}"
    add_variable(session, target.name, new_column(session, target, codes, Meta(title)))


@command(
    "pctile",
    "Data",
    "Put percentiles in the first rows of a new variable.",
    "pctile decile = age, nquantiles(10)",
    arguments=ASSIGNMENT,
    clauses="if in weight",
    options=[_NUMBER, Option("Genp", "A new variable for the percentages.", NEW_VARIABLE), _ALTDEF],
)
def pctile(
    session: Session, cmd: Command, *, nquantiles: int = 2, genp: str = "", altdef: bool = False
) -> None:
    target: NewVariable = cmd.arguments[0]
    require_new(session.data, [target.name, *([genp] if genp else [])])
    values, groups, weights = _sample(session, cmd, cmd.arguments[1], altdef)
    whole, percents = grouped(session, []), _percents(session, nquantiles)
    cuts = Statistics(values, whole.only(groups.codes < groups.size), weights).percentiles(
        percents, interpolate=altdef
    )
    place = np.minimum(positions(whole), len(percents))
    table = np.column_stack([cuts, np.full(len(cuts), np.nan)])
    meta = Meta(f"Percentiles of {cmd.arguments[1].text}")
    columns: dict[str, Any] = {target.name: new_column(session, target, table[whole.codes, place], meta)}
    session.data = session.data.assign(columns | ({genp: np.append(percents, np.nan)[place]} if genp else {}))
    _return(session, cuts[0] if len(cuts) == 1 else [])


def _return(session: Session, cuts: Any) -> None:
    session.returned = {f"r{number}": float(value) for number, value in enumerate(cuts, 1)}


@command(
    "_pctile",
    "Data",
    "Leave percentiles in r(r1), r(r2) and so on.",
    "_pctile age [pweight = dw], percentiles(10 50 90)",
    arguments=EXPRESSION,
    clauses="if in weight",
    options=[_NUMBER, Option("Percentiles", "The percentiles.", NUMLIST), _ALTDEF],
)
def stored_pctile(
    session: Session,
    cmd: Command,
    *,
    nquantiles: int | None = None,
    percentiles: Sequence[float] = (),
    altdef: bool = False,
) -> None:
    """Of stacked imputations it gives the average of each percentile."""
    if (percentiles and nquantiles) or not all(0 < percent < 100 for percent in percentiles):
        raise ShareError(
            "give either nquantiles() or percentiles between 0 and 100", "Write: percentiles(25 75)"
        )
    values, groups, weights = _sample(session, cmd, cmd.arguments, altdef)
    if session.imputations and stacking(session):
        rows = Rows.of(session.data, groups.codes < groups.size, None, session.imputations.variable)
        groups = grouped(session, [], rows.mask)
        session.note("Each percentile is the average of its values in the imputations.")
    percents = percentiles or _percents(session, 2 if nquantiles is None else nquantiles)
    cuts = Statistics(values, groups, weights).percentiles(percents, interpolate=altdef)
    _return(session, cuts.mean(axis=0) if len(cuts) else [])


@command(
    "separate",
    "Data",
    "Split a variable into one for each group.",
    "separate age, by(sex)",
    arguments=VARIABLE,
    clauses="if in",
    options=[
        Option("by", "The variable or condition that forms the groups.", EXPRESSION, required=True),
        Option("Generate", "The start of the new names; by default the variable's.", NAME),
        Option("SEQuential", "Number the new variables from 1, not by the groups' values."),
        Option("MISSing", "Take missing values as groups."),
        Option("SHORTlabel|VERYshortlabel", "Leave the variable's name out of the labels."),
    ],
)
def separate(
    session: Session,
    cmd: Command,
    *,
    by: Expression,
    generate: str = "",
    sequential: bool = False,
    missing: bool = False,
    shortlabel: bool = False,
) -> None:
    data, whole = session.data, session.groups(cmd)
    rows, source = session.rows(cmd, whole), data[cmd.arguments]
    key = (
        data[variable_name(by.text, data)] if by.form == "name" else Column(numbers(session, by, whole, rows))
    )
    groups = Groups.of(data.assign({cmd.arguments: key}), [cmd.arguments], rows & (missing | ~key.missing))
    levels = groups.levels[cmd.arguments]
    if not 0 < len(levels) <= 1000:
        raise by.text.error(
            f"{by.text} forms {counted(len(levels), 'group')}", "Use one that forms 1 to 1,000."
        )
    plain = not sequential and not key.is_string and all(level_text(level).isdigit() for level in levels)
    names = [
        f"{generate or cmd.arguments}{level_text(level) if plain else i}" for i, level in enumerate(levels, 1)
    ]
    require_new(data, names)
    for group, name in enumerate(names):
        values = np.where(groups.codes == group, source.values, blank(1, text=source.is_string))
        label = f"{cmd.arguments}, " * (not shortlabel) + f"{by.text} == {key.describe(levels[group])}"
        session.data = session.data.assign({name: source.with_values(values).with_meta(label=label)})
    session.say(f"Variables created: {' '.join(names)}")
    session.returned = {"varlist": " ".join(names)}
