"""Commands that change what a row is: collapse, contract and reshape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from sharestat.dsl.declarations.argument_kinds import FORMAT, NAME, VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, numlist, valid_name, variable_name
from sharestat.dsl.syntax.parsing import parse, span
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.storage import storage_type
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.report.grid import Grid
from sharestat.engine.report.text import table
from sharestat.engine.transform import aggregating, reshaping
from sharestat.engine.transform.aggregating import PICKS, Aggregate
from sharestat.engine.transform.reshaping import Shape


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


@dataclass
class LastShape:
    """What `reshape long` and `reshape wide` use when they are given nothing."""

    shape: Shape | None = None


def _stubs(text: Text) -> list[Text]:
    for word in text.words():
        if not re.fullmatch(r"[\w*?~-]*@?[\w*?~-]*", word.value):
            raise word.error(
                f"{word} is not a stub", "Give the start of the names, or mark j's place with @."
            )
    return text.words()


class Occasion(NamedTuple):
    """``j(name [values] [, string])``."""

    name: Text
    levels: Text
    is_text: bool


def _occasion(text: Text) -> Occasion:
    option = re.search(r",\s*s(?:t(?:r(?:i(?:ng?)?)?)?)?\s*$", text.value)
    text = text[: option.start()].strip() if option else text
    name = (text.words() or [text])[0]
    valid_name(name)
    return Occasion(name, text[len(name) :].strip(), bool(option))


def _levels(text: Text, is_text: bool) -> tuple[Level, ...]:
    if is_text or not text:
        return tuple(word.unquoted() for word in text.words())
    return tuple(numlist(text.standing_for(re.sub(r"(?<=\d)\s*-\s*(?=\d)", "/", text.value))))


_RESHAPE: dict[str, Any] = {
    "arguments": optional(Kind("stubs", _stubs)),
    "options": [
        Option("i", "The variables that identify a wide row.", VARLIST),
        Option("j", "The variable for the occasions, and which ones.", Kind("varname [values]", _occasion)),
        Option("String", "The occasions are text."),
        Option("favor", "Has no effect, as there is one method.", NAME),
    ],
}


def _shape(
    session: Session, stubs: Sequence[str], ids: Sequence[str], occasion: str, levels: Text | None, text: bool
) -> Shape:
    last = session.state(LastShape).shape
    if last and not stubs and not ids and not levels:
        return last
    if not stubs or not ids:
        raise ShareError(
            "reshape needs stubs and the option i()", "Write: reshape long income, i(id) j(year)"
        )
    ids = tuple(dict.fromkeys([*stacking(session), *ids]))
    return Shape(tuple(dict.fromkeys(stubs)), ids, occasion, _levels(levels, text) if levels else (), text)


def _reshaped(session: Session, data: Dataset, shape: Shape, ids: Sequence[str], form: str) -> None:
    """Go on with the other form. A design holds on if its variables do, and it has clusters."""
    before, declared = session.data, session.declared
    made = [name for name in data.names if name not in before]
    rows = [
        ["Observations", f"{len(before):,}", f"{len(data):,}"],
        ["Variables", f"{len(before.names):,}", f"{len(data.names):,}"],
    ]
    session.say(table(Grid(["Data", *form.split()], 1, rows)))
    session.say(f"New variables: {listing(made, 6)}")
    holds = (
        declared is not None
        and bool(declared.needs_prefix or declared.plan.stages[0].cluster)
        and set(declared.plan.columns) <= set(data.names)
    )
    session.declared = None if holds else declared
    change_unit(session, data, ids)
    if holds:
        session.declared = declared
        session.note("The design still applies, but its weights now count these rows.")
    session.state(LastShape).shape = shape


@command(
    "reshape long",
    "Data",
    "Turn variables such as income1 and income2 into rows.",
    "generate id = _n\ngenerate score1 = age\ngenerate score2 = age + 2\nreshape long score, i(id) j(round)",
    **_RESHAPE,
)
def reshape_long(
    session: Session,
    cmd: Command,
    *,
    i: Sequence[str] = (),
    j: Occasion | None = None,
    string: bool = False,
    favor: str = "",
) -> None:
    """In a stub, @ marks where the occasion stands in the names. Alone, it undoes the last `reshape wide`."""
    del favor
    stubs = [word.value for word in cmd.arguments or ()]
    shape = _shape(
        session,
        stubs,
        i,
        j.name.value if j else "_j",
        j.levels if j else None,
        string or bool(j and j.is_text),
    )
    data, notes = reshaping.to_long(session.data, shape)
    for note in notes:
        session.note(note)
    _reshaped(session, data, shape, [*shape.ids, shape.occasion], "Wide Long")


@command(
    "reshape wide",
    "Data",
    "Turn rows into variables such as income1 and income2.",
    "collapse age, by(country sex)\nreshape wide age, i(country) j(sex)",
    **_RESHAPE,
)
def reshape_wide(
    session: Session,
    cmd: Command,
    *,
    i: Sequence[str] = (),
    j: Occasion | None = None,
    string: bool = False,
    favor: str = "",
) -> None:
    """Other variables must be constant within i(). Alone, it undoes the last `reshape long`."""
    del favor
    data = session.data
    lists = ([w.value] if "@" in w.value else Varlist.parse(w).expand(data) for w in cmd.arguments or ())
    occasion = variable_name(j.name, data) if j else "_j"
    text = string or (occasion in data and data[occasion].is_string)
    shape = _shape(
        session, [name for names in lists for name in names], i, occasion, j.levels if j else None, text
    )
    shape = replace(shape, meta=data[shape.occasion].meta, text=data[shape.occasion].is_string)
    if shape.occasion in stacking(session):
        session.imputations = None
        shape = replace(shape, ids=tuple(name for name in shape.ids if name != shape.occasion))
        session.note("The imputations are no longer stacked, so estimates are not pooled.")
    _reshaped(session, reshaping.to_wide(data, shape), shape, shape.ids, "Long Wide")
