"""SPSS's commands for the dictionary, and for the cases that procedures see."""

from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import INTEGER, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.commands.common import KEYS, NAMES, ONE_NAME, TOPIC, read_by
from sharestat.dsl.spss.names import Names, lookup, require_new
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.fields import Arrangement, Field, values_of
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.recoding import require_type
from sharestat.dsl.spss.words import Words, written_renames
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.spss_dates import as_dates, durations_as_text, in_seconds
from sharestat.engine.data.user_missing import declare_missing, undeclare_missing
from sharestat.engine.io.spss.layout import WEIGHT, spss_format, with_format


def renamed(data: Dataset, pairs: list[tuple[Names, Names]]) -> Dataset:
    names = {name: name for name in data.names}
    for old, new in pairs:
        sources, targets = old.existing(data.names), new.new()
        if len(sources) != len(targets):
            cause = f"{counted(len(sources), 'variable')} cannot take {counted(len(targets), 'name')}"
            raise ShareError(cause, "Give as many on each side of =.", targets[0])
        names |= dict(zip(sources, targets, strict=True))
    require_new(names.values(), ())
    return cases.rearranged(data, names)


def kept(data: Dataset, names: Names) -> Dataset:
    return cases.rearranged(data, {name: name for name in names.existing(data.names)})


def dropped(data: Dataset, names: Names) -> Dataset:
    gone = set(names.existing(data.names))
    return cases.rearranged(data, {name: name for name in data.names if name not in gone})


_LIST: dict[str, Any] = {"arguments": read_by("varlist", Words.names), "form": "raw"}


@command(
    "variables rename",
    TOPIC,
    "Rename variables, all at once.",
    "variables rename (AGE sex = years gender)",
    arguments=read_by("(old = new) ...", Words.renames, written_renames),
    form="raw",
)
def rename(session: Session, cmd: Command) -> None:
    session.data = renamed(session.data, cmd.arguments)


@command("variables keep", TOPIC, "Keep variables, in this order.", "variables keep age _all", **_LIST)
def keep(session: Session, cmd: Command) -> None:
    session.data = kept(session.data, cmd.arguments)


@command("variables drop", TOPIC, "Delete variables.", "variables drop AGE", **_LIST)
def drop(session: Session, cmd: Command) -> None:
    session.data = dropped(session.data, cmd.arguments)


@command(
    "variables label",
    TOPIC,
    "Label variables.",
    'variables label age "Age in years"',
    arguments=read_by('varlist "label"', lambda words: (words.names(), words.string())),
    form="raw",
)
def label(session: Session, cmd: Command) -> None:
    data, (names, text) = session.data, cmd.arguments
    session.data = data.assign({name: data[name].with_meta(label=text) for name in labelled(session, names)})


@command(
    "variables values",
    TOPIC,
    "Label values, in place of their labels or besides them.",
    'variables values sex 1 "Man" 2 "Woman"\nvariables values sex (add) 9 "Not known"',
    arguments=read_by('varlist [(add)] value "label" ...', clauses.value_labels, clauses.written_labels),
    form="raw",
)
def values(session: Session, cmd: Command) -> None:
    data, (names, add, labels) = session.data, cmd.arguments
    for name in labelled(session, names):
        column = undeclare_missing(in_seconds(data[name]))
        own = {_as_value(value, column): text for value, text in labels.items()}
        for value in own:
            require_type(value, name, column.is_string)
        column = column.with_meta(
            value_labels={**(column.meta.value_labels if add else {}), **own}, label_name=""
        )
        data = data.assign(
            {name: as_dates(declare_missing(column, data[name].meta.missing_ranges), data[name].meta.format)}
        )
    session.data = data


def labelled(session: Session, names: Names) -> list[str]:
    """As in SPSS, a label for a variable that does not exist is no reason to stop."""
    known = session.data.names
    if absent := [item for item in names.items if len(item) == 1 and not lookup(item[0], known)]:
        session.note(f"No variable to label: {Names(tuple(absent))}.")
    return Names(tuple(item for item in names.items if item not in absent)).existing(known)


def _as_value(value: float | str, column: Column) -> float | str:
    """As in SPSS, a label's value may be quoted or not, whatever the variable's type."""
    if column.is_string:
        return value if isinstance(value, str) else f"{value:.16g}"
    number = Format("F").read(value) if isinstance(value, str) else value
    return value if np.isnan(number) else number


@command(
    "variables type",
    TOPIC,
    "Change formats, or turn text into numbers and back, as SPSS's ALTER TYPE does.",
    "variables type age (a3)",
    arguments=read_by(
        "varlist ([old =] format) ...",
        lambda w: clauses.described(w, clauses.change_of_format),
        clauses.written_changes,
    ),
    form="raw",
)
def type_(session: Session, cmd: Command) -> None:
    data, notes = session.data, list[str]()
    for names, (old, new) in cmd.arguments:
        for name in names.existing(data.names):
            if old is None or old.is_string == data[name].is_string:
                data = data.assign({name: _retyped(data[name], Field(name, new), notes)})
    session.data = data
    for note in notes:
        session.note(note)


def _retyped(column: Column, field: Field, notes: list[str]) -> Column:
    form, plain = field.format, undeclare_missing(in_seconds(column))
    if not column.is_string and not form.is_string:
        return with_format(in_seconds(column), form.kind, form.width, form.decimals)
    old = Format(*spss_format(column)) if not column.is_string else None
    if old:
        old = Format(
            old.kind if old.is_time else "N" if old.kind == "N" else "F",
            form.width or old.width,
            old.decimals,
            form.comma,
        )
        old.require_writable()

    def converted(values: Any, notes: list[str]) -> Column:
        texts = ["" if np.isnan(value) else old.write(value) for value in values] if old else values
        return values_of(texts, field, Arrangement(), notes)

    changed, labels = converted(plain.values, notes), plain.meta.value_labels
    keys = converted([key for key in labels if isinstance(key, str) == column.is_string], []).values.tolist()
    singles = converted([low for low, high in column.meta.missing_ranges if low == high], []).values.tolist()
    changed = changed.with_meta(
        label=column.meta.label,
        value_labels={key: text for key, text in zip(keys, labels.values(), strict=False) if key == key},
    )
    changed = with_format(changed, form.kind, form.width, form.decimals)
    return declare_missing(changed, [(value, value) for value in singles if value == value])


def _set(session: Session, key: str, name: str | None) -> None:
    if name:
        session.data.numeric(name)
    session.data = cases.with_setting(session.data, key, [name] if name else [])


@command(
    "cases filter",
    TOPIC,
    "Let SPSS's procedures see only the cases where a variable is neither zero nor missing.",
    "cases filter poorhealth\ndescriptives age\ncases filter",
    arguments=optional(ONE_NAME),
)
def filter_(session: Session, cmd: Command) -> None:
    """With no variable, it ends. It holds for the commands under this topic and in a `procedure` block."""
    _set(session, cases.FILTER, cmd.arguments)


@command(
    "cases weight",
    TOPIC,
    "Let a case count so many times in SPSS's procedures.",
    "cases weight dw\nfrequencies sex",
    arguments=optional(ONE_NAME),
)
def weight(session: Session, cmd: Command) -> None:
    """With no variable, it ends. It is saved in a .sav file. A procedure with a plan file ignores it."""
    _set(session, WEIGHT, cmd.arguments)


@command(
    "cases split",
    TOPIC,
    "Repeat SPSS's procedures in each group.",
    "cases sort sex\ncases split sex\ndescriptives age",
    arguments=optional(NAMES),
)
def split(session: Session, cmd: Command) -> None:
    """With no variables, it ends."""
    session.data = cases.with_setting(session.data, cases.SPLIT, cmd.arguments or [])


@command("cases sort", TOPIC, "Sort as SPSS does.", "cases sort country (a) age (d)", arguments=KEYS)
def sort(session: Session, cmd: Command) -> None:
    """System-missing values come first, user-missing codes sort by value, and ties keep their order."""
    data, (names, descending) = session.data, zip(*cmd.arguments, strict=True)
    groups = cases.groups_of(data, names, np.ones(len(data), dtype=bool), descending)
    session.data = data.take(np.argsort(groups.codes, kind="stable"))


@command(
    "cases list",
    TOPIC,
    "List the cases that procedures see.",
    "cases list country age, last(5)",
    arguments=NAMES,
    options=[Option("first", "The first case to list.", INTEGER), Option("last", "The last.", INTEGER)],
)
def list_(session: Session, cmd: Command, *, first: int = 1, last: int | None = None) -> None:
    data, rows = session.data, np.flatnonzero(cases.unfiltered(session.data))[max(first, 1) - 1 : last]
    shown = cases.with_codes(data.select(cmd.arguments), cmd.arguments).take(rows)
    session.data = shown.assign({name: durations_as_text(shown[name]) for name in shown.names})
    results_of(session, parse_command(cmd.text.standing_for("list, noobs")))
    session.data = data


@command(
    "temporary",
    TOPIC,
    "Make the next changes to the data last only until `temporary off`.",
    "temporary\nselect if sex == 1\ndescriptives age\ntemporary off",
)
def temporary(session: Session, cmd: Command) -> None:
    """Unlike `preserve`, it keeps the variables that `aggregate`, `autorecode` and `rank` add."""
    state = session.state(cases.Temporary)
    if cases.ROW in session.data:
        raise cmd.text.error("changes are already temporary", "Give TEMPORARY once before a procedure.")
    state.permanent, state.added = session.data, {}
    session.data = session.data.assign({cases.ROW: np.arange(len(session.data))})


@command("temporary off", TOPIC, "Undo the changes since `temporary`.", "temporary\ntemporary off")
def temporary_off(session: Session, cmd: Command) -> None:
    del cmd
    state = session.state(cases.Temporary)
    if state.permanent is not None and cases.ROW in session.data:  # else other data have taken their place
        session.data = state.permanent.assign(state.added)
    state.permanent, state.added = None, {}
