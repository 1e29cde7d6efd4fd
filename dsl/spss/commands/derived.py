"""SPSS's procedures that make variables: AGGREGATE, AUTORECODE and RANK."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Literal

import numpy as np

from sharestat.dsl.commands.files.use_and_save import REPLACE
from sharestat.dsl.declarations.argument_kinds import INTEGER, STRING, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.commands.common import KEYS, LIST, NAMES, TOPIC, read_by
from sharestat.dsl.spss.commands.datasets import deliver
from sharestat.dsl.spss.names import Names, lookup, require_new
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.recoding import require_type
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.spss_dates import with_codes_as_values
from sharestat.engine.data.user_missing import declare_missing, missing_in_spss
from sharestat.engine.transform.break_groups import STATISTICS, runs_of, summarised
from sharestat.engine.transform.ranking import Ties, ranks, scaled_ranks


@command(
    "aggregate",
    TOPIC,
    "Statistics of groups, as variables or as a dataset.",
    "aggregate mean_age = mean(age) / people = n, by(country sex)",
    arguments=read_by(
        "newvars = function(varlist) [/ ...]",
        lambda w: [clauses.summary(p) for p in w.parts()],
        lambda found: " / ".join(map(str, found)),
    ),
    options=[
        Option("by", "The variables that form the groups.", KEYS),
        Option("into", "A file, a dataset or * for a case per group; else the variables are added.", STRING),
        Option("presorted", "A new group starts wherever the variables of by() change."),
        Option("columnwise", "A statistic is missing if any of its group's values is."),
        REPLACE,
    ],
)
def aggregate(
    session: Session,
    cmd: Command,
    *,
    by: Sequence[tuple[str, bool]] = (),
    into: str | None = None,
    presorted: bool = False,
    columnwise: bool = False,
    replace: bool = False,
) -> None:
    """The functions are sum, mean, median, sd, min, max, first, last, n, nu, nmiss and numiss; and the
    percentage, fraction or count of values above, below, inside or outside limits, such as pgt(x, 5),
    flt(x, 5) and cin(x, 1, 3)."""
    data, names = session.data, [name for name, _ in by]
    rows, weight = cases.chosen(session)
    groups = cases.groups_of(data, names, rows if into else cases.unfiltered(data), (down for _, down in by))
    if presorted:
        size, groups = groups.size, runs_of(groups)
        if groups.size > size and not into:
            cause = "the cases are not sorted by the break variables"
            raise ShareError(cause, "SORT CASES first.", "presorted", kind="not sorted")
    weights = (np.nan_to_num(data.numeric(weight)) if weight else 1.0) * rows
    made = [pair for one in cmd.arguments for pair in _summaries(groups, one, weights, columnwise)]
    require_new((name for name, _ in made), names if into or replace else data.names)
    if into:
        keys = {name: data[name].take(groups.first) for name in names}
        table = Dataset(keys | dict(made), groups.size)
        deliver(session, table if rows.any() else table.take(np.arange(0)), into, replace=replace)
        return
    group = np.where(groups.codes < groups.size, groups.codes, -1)
    cases.add_variables(session, {lookup(n, data.names) or n: c.take_or_missing(group) for n, c in made})


def _summaries(
    groups: Groups, summary: clauses.Summary, weights: Floats, columnwise: bool
) -> Iterator[tuple[str, Column]]:
    sources = summary.sources.existing(groups.data.names) if summary.sources else [""]
    if len(sources) != len(summary.targets):
        cause = f"{counted(len(sources), 'variable')} cannot give {len(summary.targets)} new ones"
        raise ShareError(cause, "Name one for each.", summary.targets[0][0])
    for (target, label), source in zip(summary.targets, sources, strict=True):
        column = groups.data[source] if source else Column(weights)
        for limit in summary.limits:
            require_type(limit, source, column.is_string)
        if summary.function in STATISTICS:
            groups.data.numeric(source)
        found = summarised(column, groups, summary.function, weights, summary.limits, columnwise=columnwise)
        yield target, found.with_meta(label=label)


def _new_names(session: Session, sources: Sequence[str], into: Names) -> list[str]:
    names = into.new()
    if len(names) != len(sources):
        cause = f"{counted(len(sources), 'variable')} cannot give {len(names)} new ones"
        raise ShareError(cause, "Name one for each.", "into")
    require_new(names, session.data.names)
    return names


@command(
    "autorecode",
    TOPIC,
    "Number a variable's values from 1, with the values as labels.",
    "autorecode country, into(country_number)",
    arguments=NAMES,
    options=[
        Option("into", "The new variables.", LIST, required=True),
        Option("descending", "Start from the highest value."),
        Option("group", "Use one numbering for all the variables."),
        Option("blank", "Take empty text as user-missing."),
    ],
)
def autorecode(
    session: Session,
    cmd: Command,
    *,
    into: Names,
    descending: bool = False,
    group: bool = False,
    blank: bool = False,
) -> None:
    """User-missing values get the highest numbers, and stay user-missing."""
    data, rows, state = session.data, cases.unfiltered(session.data), session.state(cases.Temporary)
    if group and len({data[name].is_string for name in cmd.arguments}) > 1:
        raise ShareError("text and numbers cannot share one numbering", "Recode them apart.", "group")
    for source, target in zip(cmd.arguments, _new_names(session, cmd.arguments, into), strict=True):
        seen: dict[Level, bool] = {}
        for column in (data[name] for name in (cmd.arguments if group else [source])):
            plain, absent = with_codes_as_values(column), missing_in_spss(column)
            found = np.flatnonzero(rows)[np.unique(plain.factor[0][rows], return_index=True)[1]]
            for value, missing in zip(plain.values[found].tolist(), absent[found].tolist(), strict=True):
                if value == value:
                    seen.setdefault(value, missing or (blank and value == ""))
        order = sorted(sorted(seen, reverse=descending), key=seen.__getitem__)
        cases.add_variables(session, {target: _numbered(data[source], order, seen)})
        if cases.ROW in data and state.permanent is not None and state.permanent.columns.get(source):
            state.added[target] = _numbered(state.permanent[source], order, seen)


def _numbered(column: Column, order: list[Level], missing: dict[Level, bool]) -> Column:
    plain, number = with_codes_as_values(column), dict(zip(order, count(1.0)))
    codes, levels = plain.factor
    values = np.array([number.get(level, np.nan) for level in levels.tolist()])[codes]
    labels: dict[Level, str] = {code: plain.describe(level) for level, code in number.items() if level != ""}
    absent = [code for level, code in number.items() if missing[level]]
    ranges = [(absent[0], absent[-1])] if len(absent) > 3 else [(code, code) for code in absent]
    return declare_missing(Column(values, Meta(column.meta.label, labels)), ranges)


@command(
    "rank",
    TOPIC,
    "Ranks, or groups of equal size, as SPSS's RANK gives them.",
    "rank age, by(country) ntiles(5) into(fifth)",
    arguments=KEYS,
    options=[
        Option("into", "The new variables; by default R, or N, P or so, and the old name.", LIST),
        Option("by", "Rank within these groups.", NAMES),
        Option("ties", "The rank of equal values.", choice("mean", "low", "high", "condense")),
        Option("ntiles", "Give the number of a case's group among so many.", INTEGER),
        Option(
            "scale",
            "Give the rank as a share of all cases, or their number.",
            choice("fraction", "percent", "n"),
        ),
    ],
)
def rank(
    session: Session,
    cmd: Command,
    *,
    into: Names | None = None,
    by: Sequence[str] = (),
    ties: Ties = "mean",
    ntiles: int | None = None,
    scale: Literal["fraction", "percent", "n"] | None = None,
) -> None:
    data, (rows, weight) = session.data, cases.chosen(session)
    if ntiles is not None and (scale or ntiles < 1):
        raise ShareError("ntiles needs a positive number, and no scale()", "Give ntiles(5), say.", "ntiles")
    sources, letter = (
        [name for name, _ in cmd.arguments],
        "N" if ntiles else (scale or "r").replace("f", "r")[0],
    )
    targets = _new_names(session, sources, into or Names.of(*(letter.upper() + n for n in sources)))
    groups = Groups.of(data, [*cases.setting(data, cases.SPLIT), *by], rows & data.complete(by))
    for (source, descending), target in zip(cmd.arguments, targets, strict=True):
        weights = data.numeric(weight) if weight else None
        found = ranks(data.numeric(source), groups, ties, weights, descending=descending)
        scaled = scaled_ranks(found, groups, weights, how) if (how := ntiles or scale) else found
        cases.add_variables(session, {target: Column(scaled)})
