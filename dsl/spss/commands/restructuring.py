"""SPSS's VARSTOCASES, CASESTOVARS and FLIP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from sharestat.dsl.declarations.argument_kinds import choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.commands.common import NAMES, ONE_NAME, QUOTED_TEXT, TOPIC, read_by
from sharestat.dsl.spss.names import Names, lookup, require_new, safe
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.combining import common, plain_values
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.arrays import Bools, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta, level_text
from sharestat.engine.data.groups import Groups, first_rows
from sharestat.engine.data.missing import plain
from sharestat.engine.io.names import valid_names
from sharestat.engine.transform.arranging import positions, require_room
from sharestat.engine.transform.reshaping import MOST_VARIABLES


@dataclass(frozen=True)
class Made:
    """A new variable. That of /MAKE has ``sources``; an index has a number of ``levels``, or a new
    variable whose sources' names it holds."""

    name: str
    label: str = ""
    sources: Names = Names()  # noqa: RUF009
    levels: int | str = 0

    @classmethod
    def read(cls, words: Words) -> "Made":
        name, label = words.name(), words.string() if words.peek().kind == "STRING" else ""
        if words.sees("("):
            inside = words.bracketed()
            return cls(name, label, levels=inside.name() if inside.sees_name() else inside.whole(1))
        return cls(name, label, words.names() if words.peek().upper == "FROM" and words.next() else Names())

    def __str__(self) -> str:
        parts = (
            self.label and written(self.label),
            self.levels and f"({self.levels})",
            self.sources and f"from {self.sources}",
        )
        return " ".join([self.name, *map(str, filter(None, parts))])


def made_in(words: Words) -> list[Made]:
    found = [Made.read(words)]
    while words:
        words.take("/")
        found.append(Made.read(words))
    return found


_MADE = read_by('name ["label"]', Made.read)


def _is_null(column: Column) -> Bools:
    values = plain_values(column)
    return values == "" if column.is_string else np.isnan(values)


def _finish(session: Session, columns: Sequence[tuple[str, Column]], size: int) -> None:
    require_new((name for name, _ in columns), ())
    session.data = replace(session.data, columns=dict(columns), rows=size, sorted_by=(), index=None)
    session.say(f"({counted(size, 'case')}, {counted(len(columns), 'variable')})")


@command(
    "cases stack",
    TOPIC,
    "Make a case of each of several variables, as SPSS's VARSTOCASES does.",
    "cases stack answer from sex educ poorhealth, index(question (answer)) keep(country)",
    arguments=read_by(
        'name ["label"] from varlist [/ ...]', made_in, lambda found: " / ".join(map(str, found))
    ),
    options=[
        Option(
            "index",
            "Variables that tell the sources apart, by number or by name.",
            read_by("name [(#|newvar)] ...", made_in),
        ),
        Option("id", "A variable for the number of the old case.", _MADE),
        Option("count", "A variable for how many new cases the old one gave.", _MADE),
        Option("keep", "The other variables to keep; by default all.", NAMES),
        Option("drop", "Those to leave out.", NAMES),
        Option("null", "Keep a new case whose new variables are all system-missing or empty."),
    ],
)
def stack(
    session: Session,
    cmd: Command,
    *,
    index: Sequence[Made] = (),
    id: Made | None = None,
    count: Made | None = None,
    keep: Sequence[str] = (),
    drop: Sequence[str] = (),
    null: bool = False,
) -> None:
    """A new variable has the labels, missing values and format of the first source that has them."""
    data = session.data
    lists = {one.name: one.sources.existing(data.names) for one in cmd.arguments}
    if len(sizes := {len(names) for names in lists.values()}) > 1 or not (size := sizes.pop()):
        raise ShareError("each new variable needs as many sources", "List them after FROM.", "from")
    require_room(len(data) * size)
    made = []
    for one in cmd.arguments:
        sources = [data[name] for name in lists[one.name]]
        column = common(one.name, sources, lambda parts: np.column_stack(parts).ravel())
        made.append((one.name, column.with_meta(label=one.label or column.meta.label)))
    kept = np.flatnonzero(null | ~np.all([_is_null(column) for _, column in made], axis=0))
    (rows, turn), used = np.divmod(kept, size), {*drop, *(name for names in lists.values() for name in names)}
    columns = [(id.name, Column(rows + 1.0, Meta(id.label)))] if id else []
    columns += [(name, data[name].take(rows)) for name in keep or data.names if name not in used]
    columns += [(count.name, Column(np.bincount(rows)[rows], Meta(count.label)))] if count else []
    columns += [
        (one.name, own.take(turn)) for one, own in zip(index, _indices(index, lists, size), strict=True)
    ]
    _finish(session, columns + [(name, column.take(kept)) for name, column in made], len(kept))


def _indices(index: Sequence[Made], lists: Mapping[str, list[str]], size: int) -> list[Column]:
    """Each index's value for each source. The last runs fastest."""
    if len(index) == 1 and isinstance(index[0].levels, str):
        if not (name := lookup(index[0].levels, lists)):
            raise ShareError(
                f"{index[0].levels} is not made here", "Name a variable of /MAKE.", index[0].levels
            )
        return [Column(np.array(lists[name], dtype=object), Meta(index[0].label))]
    shape = [one.levels or size for one in index if not isinstance(one.levels, str)]
    if len(shape) < len(index) or (index and prod(shape) != size):
        raise ShareError(
            f"the levels of the indices must multiply to {size}", "Give each its number.", "index"
        )
    places = np.unravel_index(np.arange(size), shape) if index else ()
    return [Column(own + 1.0, Meta(one.label)) for one, own in zip(index, places, strict=True)]


@command(
    "cases spread",
    TOPIC,
    "Make one case of each group, as SPSS's CASESTOVARS does.",
    "variables keep psu country age\ncases spread, id(psu) count(people)",
    options=[
        Option("id", "The variables that identify a group; by default those of `cases split`.", NAMES),
        Option("index", "Those whose values end the new names; by default, a running number.", NAMES),
        Option("fixed", "Those that are the same within each group.", NAMES),
        Option("noautofix", "Spread all others, also those that never vary within a group."),
        Option("separator", "What stands before an index in a name; a period, which becomes _.", QUOTED_TEXT),
        Option("groupby", "The order of the new variables.", choice("variable", "index")),
        Option("count", "A variable for the number of cases in the group.", _MADE),
    ],
)
def spread(
    session: Session,
    cmd: Command,
    *,
    id: Sequence[str] = (),
    index: Sequence[str] = (),
    fixed: Sequence[str] = (),
    noautofix: bool = False,
    separator: str = ".",
    groupby: str = "variable",
    count: Made | None = None,
) -> None:
    """A variable does not vary if each group has one value in it, besides system-missing or empty ones."""
    del cmd
    data, every = session.data, np.ones(len(session.data), dtype=bool)
    ids = list(dict.fromkeys([*cases.setting(data, cases.SPLIT), *id]))
    groups = cases.groups_of(data, ids, every)
    turn, endings = _turns(groups, index)
    others = [name for name in data.names if name not in (*ids, *index)]
    found = {name: _constant(data[name], groups) for name in others if name in fixed or not noautofix}
    constants = {name: column for name, column in found.items() if column is not None}
    for name in (name for name in fixed if name in others and name not in constants):
        raise ShareError(f"{name} varies within a group", "Leave it out of /FIXED.", name)
    pairs = [(name, at) for name in others if name not in constants for at in range(len(endings))]
    if len(pairs) > MOST_VARIABLES:
        raise ShareError(f"this would make {len(pairs):,} variables", "Check /ID and /INDEX.")
    require_room(groups.size * len(endings))
    rows = np.full((len(endings), groups.size), -1)
    rows[turn, groups.codes] = np.arange(len(data))
    if (rows >= 0).sum() < len(data):
        raise ShareError(
            "a group has two cases with the same index", "Add variables to /ID or /INDEX.", "index"
        )
    columns = [(name, data[name].take(groups.first)) for name in ids] + list(constants.items())
    columns += [(count.name, Column(groups.counts, Meta(count.label)))] if count else []
    for name, at in sorted(pairs, key=lambda pair: pair[1]) if groupby == "index" else pairs:
        columns.append((safe(separator.join([name, *endings[at]])), data[name].take_or_missing(rows[at])))
    _finish(session, columns, groups.size)
    session.data = cases.with_setting(session.data, cases.SPLIT, [])


def _turns(groups: Groups, index: Sequence[str]) -> tuple[Ints, list[tuple[str, ...]]]:
    """Each case's place in its group, and the endings of the names for each place."""
    if not index:
        return positions(groups), [(str(n + 1),) for n in range(groups.counts.max(initial=0))]
    for name in (name for name in index if _is_null(groups.data[name]).any()):
        raise ShareError(
            f"the index {name} is missing in some cases", "Leave those out with SELECT IF.", name
        )
    turns = cases.groups_of(cases.with_codes(groups.data, index), index, groups.codes >= 0)
    return turns.codes, list(zip(*(map(level_text, own) for own in turns.levels.values()), strict=True))


def _constant(column: Column, groups: Groups) -> Column | None:
    """Each group's one value; None if some group has several."""
    rows = np.flatnonzero(~_is_null(column))
    first, codes = np.append(rows, -1)[first_rows(groups.codes[rows], groups.size)], column.factor[0]
    return column.take_or_missing(first) if (codes[rows] == codes[first[groups.codes[rows]]]).all() else None


@command(
    "cases flip",
    TOPIC,
    "Exchange cases and variables, as SPSS's FLIP does.",
    "aggregate years = mean(age) / people = n, by(country) into(*)\n"
    "cases flip years people, newnames(country)",
    arguments=NAMES,
    options=[
        Option("newnames", "The variable whose values name the new ones; else var001 and so on.", ONE_NAME)
    ],
)
def flip(session: Session, cmd: Command, *, newnames: str | None = None) -> None:
    """CASE_LBL holds the old names. Text and user-missing values become system-missing."""
    data, names = session.data, [name for name in cmd.arguments if name not in (newnames, "CASE_LBL")]
    if len(data) > MOST_VARIABLES or not names:
        raise ShareError(
            f"{counted(len(data), 'case')} cannot become variables", "AGGREGATE them, and name numbers."
        )
    if newnames := newnames or lookup("CASE_LBL", data.names):
        headers = [level_text(key) for key in data[newnames].keys(data[newnames].values)]
    else:
        headers = [f"var{n + 1:03}" for n in range(len(data))]
    numbers = cases.with_seconds(data, names)
    table = plain([np.full(len(data), np.nan) if data[n].is_string else numbers[n].values for n in names])
    columns = [Column(np.array(names, dtype=object)), *map(Column, np.ascontiguousarray(table.T))]
    _finish(session, list(zip(valid_names(["CASE_LBL", *headers]), columns, strict=True)), len(names))
