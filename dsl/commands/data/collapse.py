"""collapse and contract, which leave a row for each group."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import (
    change_unit,
    chosen,
    grouped,
    require_new,
    stacking,
    weights_of,
)
from sharestat.dsl.commands.data.storing import has_types, new_numbers
from sharestat.dsl.commands.describing.summaries import statistic_named
from sharestat.dsl.declarations.argument_kinds import FORMAT, NAME, VARLIST, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, valid_name
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.storage import storage_type
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import aggregating
from sharestat.engine.transform.aggregating import PICKS, Aggregate


def _collapse_list(text: Text) -> list[tuple[str | None, str, Varlist]]:
    items: list[tuple[str | None, str, Varlist]] = []
    statistic, nodes = "mean", parse("data", "collapse", text, "the list of statistics").children
    for node in nodes:
        first, last = span(text, node.children[0]), span(text, node.children[-1] or node)
        if node.data == "statistic":
            statistic = (
                first.value if first.value in (*PICKS, "percent", "median") else statistic_named(first)
            )
        elif node.data == "target":
            items.append((valid_name(first), statistic, Varlist.parse(last)))
        else:
            items.append((None, statistic, Varlist.parse(span(text, node))))
    if nodes[-1].data == "statistic":
        raise span(text, nodes[-1]).error("this statistic has no variable", "Name one after it.")
    return items


def _aggregates(items: list[tuple[str | None, str, Varlist]], session: Session) -> list[Aggregate]:
    return [
        Aggregate(target or name, statistic, name)
        for target, statistic, varlist in items
        for name in varlist.expand(session.data)
    ]


def _weighted_rows(session: Session, cmd: Command, rows: Bools, kinds: str) -> tuple[Bools, Weights | None]:
    weights = weights_of(session, cmd, rows, kinds)
    if weights and (left := int((rows & ~weights.usable).sum())):
        session.note(f"Left out for a zero or missing weight: {counted(left, 'row')}.")
    if not (rows := rows & weights.usable if weights else rows).any():
        raise ShareError(
            "no observations", "Check the if, the weights and the missing values.", kind="no rows"
        )
    if not weights and session.declared and not session.declared.needs_prefix:
        session.note(f"{cmd.declaration.name} does not use the design's weights, only those in brackets.")
    return rows, weights


def _typed(session: Session, item: Aggregate, column: Column) -> Column:
    """In Stata's type: sums and counts are exact, and a mean has the precision of its variable."""
    if item.statistic in PICKS:
        return column
    source = storage_type(session.data[item.source])
    exact = item.statistic in ("sum", "rawsum", "n", "percent") or source in ("long", "double")
    storage = source if item.statistic in ("min", "max") else "double" if exact else ""
    return new_numbers(session, column.values, storage, column.meta)


@command(
    "collapse",
    "Data",
    "Replace the data by statistics of groups.",
    "collapse (mean) age (count) people = age [pweight = dw], by(country sex)",
    arguments=Kind("[(statistic)] varlist | newvar = varname ...", _collapse_list, _aggregates),
    clauses="if in weight",
    options=[
        Option("by", "Make a row for each group of these variables.", VARLIST),
        Option("cw", "Use only the rows that have all the variables."),
        Option("fast", "Has no effect, as a failed command never changes the data."),
    ],
)
def collapse(
    session: Session, cmd: Command, *, by: Sequence[str] = (), cw: bool = False, fast: bool = False
) -> None:
    """The statistics are mean (the default), median, p1 to p99, sd, semean, sebinomial, sepoisson, sum,
    rawsum, count, percent, min, max, iqr, first, last, firstnm and lastnm. With aweights, a sum uses weights
    scaled to each group's number of rows; for population totals use pweights."""
    del fast
    wanted, rows = cmd.arguments, chosen(session, cmd)
    rows &= session.data.complete(item.source for item in wanted if cw)
    rows, weights = _weighted_rows(session, cmd, rows, "aweight fweight iweight pweight")
    groups = grouped(session, by, rows)
    require_new(Dataset(), [*groups.names, *(item.target for item in wanted)])
    columns = aggregating.aggregate(groups, wanted, weights, within=stacking(session))
    if has_types(session):
        columns = {item.target: _typed(session, item, columns[item.target]) for item in wanted}
    change_unit(session, aggregating.one_row_each(groups).assign(columns), by)


@command(
    "contract",
    "Data",
    "Replace the data by the frequencies of some variables' combinations.",
    "contract country sex, freq(people)",
    arguments=VARLIST,
    clauses="if in weight",
    options=[
        Option("Freq", "The variable for the frequencies; _freq by default.", NAME),
        Option("CFreq", "A variable for the cumulative frequencies.", NAME),
        Option("Percent", "A variable for the percentages.", NAME),
        Option("CPercent", "A variable for the cumulative percentages.", NAME),
        Option("FORMat", "The display format of the percentages.", FORMAT),
        Option("Zero", "Include the combinations that never occur."),
        Option("nomiss", "Leave out the rows with missing values."),
        Option("float", "In a do-file, store the percentages as floats."),
    ],
)
def contract(
    session: Session,
    cmd: Command,
    *,
    format: str = "%8.2f",
    zero: bool = False,
    nomiss: bool = False,
    **names: Any,
) -> None:
    keys = list(dict.fromkeys([*stacking(session), *cmd.arguments]))
    rows = chosen(session, cmd) & session.data.complete(keys if nomiss else ())
    rows, weights = _weighted_rows(session, cmd, rows, "fweight")
    data, counts = aggregating.frequencies(session.data, keys, rows, weights, zeros=zero)
    each = Groups.of(data, stacking(session))
    cumulative = np.cumsum(counts) - each.spread((np.cumsum(counts) - counts)[each.first])
    whole = each.spread(each.sum(counts))
    storage = "float" if names.get("float") else "double"
    columns = {
        "freq": Column(counts, Meta("Frequency")),
        "cfreq": Column(cumulative, Meta("Cumulative frequency")),
        "percent": new_numbers(session, 100 * counts / whole, storage, Meta("Percent", format=format)),
        "cpercent": new_numbers(
            session, 100 * cumulative / whole, storage, Meta("Cumulative percent", format=format)
        ),
    }
    names = {option: name for option, name in ({"freq": "_freq"} | names).items() if option in columns}
    require_new(data, list(names.values()))
    added = {names[option]: column for option, column in columns.items() if option in names}
    change_unit(session, data.assign(added), cmd.arguments)
