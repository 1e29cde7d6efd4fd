"""Several datasets at once, and SPSS's ways to read, join and save them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.files.use_and_save import ENCODING, REPLACE, load, store
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, NAME, STRING, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import declared
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.commands.common import QUOTED_TEXT, SORT_ORDER, TOPIC, read_by, resolved_keys
from sharestat.dsl.spss.commands.variables import dropped, kept, renamed
from sharestat.dsl.spss.names import require_new, safe
from sharestat.dsl.spss.rules import cases, combining
from sharestat.dsl.spss.rules.fields import Arrangement, Field, cases_of, read_fields, written_fields
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.spss_dates import durations_as_text
from sharestat.engine.io.decoding import read_text
from sharestat.engine.io.files import read_data, with_suffix
from sharestat.engine.transform.stacks import carry_imputations


@dataclass
class Datasets:
    """The name of the active dataset, if it has one, and the others; all in lower case."""

    active: str | None = None
    others: dict[str, Dataset] = field(default_factory=dict)

    def get(self, session: Session, name: str) -> Dataset | None:
        key = safe(name).lower() if "/" not in name and not name.lower().endswith(".sav") else ""
        return session.data if name == "*" or key == self.active else self.others.get(key)

    def put_aside(self, session: Session) -> None:
        if self.active:
            state = session.state(cases.Temporary)
            lasting = state.permanent if cases.ROW in session.data else None
            self.others[self.active], self.active = session.data if lasting is None else lasting, None


def deliver(session: Session, data: Dataset, target: str, **options: Any) -> None:
    """Put data in the place of the active dataset (``*``), in a declared one, or in a file."""
    state = session.state(Datasets)
    found = state.get(session, target)
    data = data.drop([cases.ROW]) if cases.ROW in data else data
    if found is None:
        path, options = session.path(target), {"kind": "spss", **options}
        store(session, data, with_suffix(path, ".sav") if options["kind"] == "spss" else path, **options)
    elif found is session.data and (target == "*" or safe(target).lower() == state.active):
        session.load(data)
    else:
        state.others[safe(target).lower()] = data


_DATASET = "dataset name people\ndataset copy spare\n"


@command(
    "dataset name", TOPIC, "Name the active data, so that they can be returned to.", _DATASET, arguments=NAME
)
def name_(session: Session, cmd: Command) -> None:
    state = session.state(Datasets)
    state.active = cmd.arguments.lower()
    state.others.pop(cmd.arguments.lower(), None)


@command("dataset new", TOPIC, "Put named data aside, and start with none.", _DATASET + "dataset new")
def new(session: Session, cmd: Command) -> None:
    """Give it before `use`, which would replace the data under their name."""
    del cmd
    session.state(Datasets).put_aside(session)
    session.load(Dataset())


@command(
    "dataset activate", TOPIC, "Go on with named data.", _DATASET + "dataset activate spare", arguments=NAME
)
def activate(session: Session, cmd: Command) -> None:
    """Active data with no name are lost. SPSS names data itself, so a name like DataSet1 stands for them."""
    state, name = session.state(Datasets), cmd.arguments.lower()
    if name in state.others:
        state.put_aside(session)
        session.load(state.others.pop(name))
    elif name != state.active:
        if state.active or state.others or not name.startswith("dataset") or not session.data.names:
            remedy = "Open its file with GET FILE, and name it with DATASET NAME."
            raise unknown("dataset", cmd.arguments, [*filter(None, [state.active]), *state.others], remedy)
        session.note(f"The data that are open are taken to be {cmd.arguments}.")
    state.active = name


@command("dataset copy", TOPIC, "Keep a copy of the active data under a name.", _DATASET, arguments=NAME)
def copy(session: Session, cmd: Command) -> None:
    """As in SPSS, the copy has only the cases that pass the filter."""
    state, data = session.state(Datasets), session.data
    data = data.drop([cases.ROW]) if cases.ROW in data else data
    state.others[cmd.arguments.lower()] = (
        data.take(rows) if not (rows := cases.unfiltered(data)).all() else data
    )
    state.active = None if state.active == cmd.arguments.lower() else state.active


@command("dataset declare", TOPIC, "Reserve a name for data.", "dataset declare totals", arguments=NAME)
def declare(session: Session, cmd: Command) -> None:
    if (state := session.state(Datasets)).active != cmd.arguments.lower():
        state.others.setdefault(cmd.arguments.lower(), Dataset())


@command(
    "dataset close", TOPIC, "Forget named data, or all.", _DATASET + "dataset close spare", arguments=STRING
)
def close(session: Session, cmd: Command) -> None:
    """The active data only lose their name."""
    state, name = session.state(Datasets), cmd.arguments.lower()
    if name not in ("all", "*", state.active, *state.others):
        session.note(f"There is no dataset {cmd.arguments} to close.")
    state.others = {key: data for key, data in state.others.items() if name not in (key, "all")}
    state.active = None if name in ("all", "*", state.active) else state.active


_EDITS = read_by("keep varlist / drop varlist / rename (old = new)", clauses.edits, clauses.written_edits)
VARIABLES = Option("variables", "The variables to keep, drop or rename, in that order.", _EDITS)


def edited(data: Dataset, edits: Sequence[clauses.Edit]) -> Dataset:
    changes: dict[str, Callable[..., Dataset]] = {"keep": kept, "drop": dropped, "rename": renamed}
    for keyword, content in edits:
        data = changes[keyword](data, content)
    return data


_JOINING: dict[str, Any] = {
    "arguments": STRING,
    "form": "stages",
    "options": [
        Option("table", "This file only lends values to the cases of the others."),
        VARIABLES,
        Option("flag", "A variable that is 1 for the cases that this file has.", NAME),
        Option("by", "The keys, for all files.", SORT_ORDER),
        Option("first", "A variable that is 1 for the first case of each key.", NAME),
        Option("last", "The same for the last.", NAME),
    ],
}


@command(
    "dataset match",
    TOPIC,
    "Join files side by side, as SPSS's MATCH FILES does.",
    'aggregate mean_age = mean(age), by(country) into("means.sav")\n'
    'dataset match * || "means.sav", table by(country)',
    **_JOINING,
)
def match(session: Session, cmd: Command, **_options: Any) -> None:
    """Each part names a file, a dataset, or * for the active data. The result is sorted by the keys; with
    none, cases pair off in their order. A variable that several files have comes from the first
    that has the case."""
    _join(session, cmd, combining.matched)


@command(
    "dataset add",
    TOPIC,
    "Put files under one another, as SPSS's ADD FILES does.",
    "dataset add * || *, flag(second)",
    **_JOINING,
)
def add(session: Session, cmd: Command, **_options: Any) -> None:
    _join(session, cmd, combining.added)


def _join(session: Session, cmd: Command, arrange: Callable[..., Any]) -> None:
    parts = [cmd, *cmd.stages]
    whole = {name: value for part in parts for name, value in part.keywords.items()}
    inputs = [_input(session, part) for part in parts]
    tables = [one.is_table for one in inputs]
    if any(tables) and (all(tables) or "by" not in whole or arrange is combining.added):
        raise ShareError("a table is matched to a file by keys", "Give a FILE and BY too.", "table")
    rows, group = arrange(inputs, resolved_keys(whole.get("by", []), inputs[0].data.names))
    data = combining.combined(inputs, rows)
    edges = {"first": np.diff(group, prepend=-1) != 0, "last": np.diff(group, append=-1) != 0}
    flags = [
        (p.keywords["flag"], own >= 0) for p, own in zip(parts, rows, strict=True) if "flag" in p.keywords
    ]
    flags += [(whole[edge], marks) for edge, marks in edges.items() if edge in whole]
    require_new((name for name, _ in flags), data.names)
    if not any(session.state(Datasets).get(session, part.arguments) is session.data for part in parts):
        session.state(Datasets).put_aside(session)
    data, notes = carry_imputations(data.assign(dict(flags)), [one.data for one in inputs])
    session.load(data)
    for note in notes:
        session.note(note)
    session.say(f"({counted(len(data), 'case')}, {counted(len(session.data.names), 'variable')})")


def opened(session: Session, name: str) -> Dataset:
    """The active data (``*``), a named dataset, or a file."""
    if (data := session.state(Datasets).get(session, name)) is not None:
        return data
    path = with_suffix(session.path(name), ".sav")
    data, notes = read_data(path)
    session.reading(path)
    for note in notes:
        session.note(note)
    return declared(session, data)


def _input(session: Session, part: Command) -> combining.Input:
    data = opened(session, part.arguments)
    name = "the active data" if part.arguments == "*" else part.arguments
    return combining.Input(name, edited(data, part.keywords.get("variables", ())), "table" in part.keywords)


@command(
    "dataset save",
    TOPIC,
    "Save some of the data, as SPSS's SAVE and SAVE TRANSLATE do.",
    'dataset save "ages.csv", type(text) variables(keep country age) replace',
    arguments=STRING,
    options=[
        Option("type", "The format; spss by default.", choice("spss", "portable", "stata", "text", "excel")),
        VARIABLES,
        Option("filtered", "Only the cases that pass the filter."),
        Option("labels", "Write value labels in place of codes."),
        Option("blank", "In text and workbooks, leave user-missing values empty."),
        Option("nonames", "In text and workbooks, write no row of names."),
        Option("varlabels", "In workbooks, head the columns with variable labels."),
        Option("delimiter", "What separates the fields of text.", QUOTED_TEXT),
        Option("comma", "In text, write decimal commas."),
        REPLACE,
    ],
)
def save(
    session: Session, cmd: Command, *, type: str = "spss", replace: bool = False, **options: Any
) -> None:
    data = session.data.take(cases.unfiltered(session.data)) if "filtered" in options else session.data
    data = edited(data, options.get("variables", ()))
    settings: dict[str, Any] = {}
    if type in ("text", "excel"):
        header = [("varlabels" in options and data[name].meta.label) or name for name in data.names]
        data = data if "blank" in options else cases.with_codes(data, data.names)
        data = data.assign({name: _as_cells(data[name], "labels" in options) for name in data.names})
        settings = {"header": [] if "nonames" in options else header}
    if type == "text":
        settings = {
            "header": "nonames" not in options,
            "delimiter": options.get("delimiter", ";" if "comma" in options else ","),
            "decimal": "," if "comma" in options else ".",
            "exporting": True,
        }
    elif stray := options.keys() & {
        "delimiter",
        "comma",
        *(() if settings else ("labels", "blank", "nonames", "varlabels")),
    }:
        raise ShareError(f"{min(stray)} does not apply to this format", "Leave it out.", min(stray))
    deliver(session, data, cmd.arguments, kind=type, replace=replace, **settings)


def _as_cells(column: Column, labels: bool) -> Column:
    if labels and column.meta.value_labels:
        codes, levels = column.factor
        texts = np.array([column.describe(key) for key in column.keys(levels)], dtype=object)
        return Column(np.where(column.missing, "", texts[codes]))
    values = column.values if column.is_string else np.where(column.missing, np.nan, column.values)
    meta = changed(column.meta, value_labels={}, missing_codes={}, missing_ranges=())
    return durations_as_text(Column(values, meta))


@command(
    "dataset read",
    TOPIC,
    "Read text by a list of variables, as SPSS's GET DATA and DATA LIST do.",
    'export delimited country age using "ages.csv", nolabel replace\n'
    'dataset read "ages.csv", fields(country (a2) age (f3)) delimiters(",") skip(1)',
    arguments=optional(FILE),
    options=[
        Option(
            "fields",
            "The variables, with any columns and their formats.",
            read_by("list", read_fields, written_fields),
            True,
        ),
        Option("delimiters", "What separates the fields; by default blanks and commas.", QUOTED_TEXT),
        Option("quote", "What encloses a field that holds a delimiter.", QUOTED_TEXT),
        Option("skip", "The lines before the first case.", INTEGER),
        Option("cases", "The most cases to read.", INTEGER),
        Option("records", "For fixed columns, the lines of each case.", INTEGER),
        Option("free", "A case may run over lines."),
        Option("comma", "The decimal mark is a comma."),
        Option("implied", "A number with no decimal point has the format's decimals."),
        ENCODING,
    ],
)
def read(
    session: Session,
    cmd: Command,
    *,
    fields: list[Field],
    skip: int = 0,
    cases: int | None = None,
    encoding: str | None = None,
    **options: Any,
) -> None:
    """With no file, it makes the variables with no cases, which `input` can add."""
    if len({field.start is None for field in fields}) > 1:
        raise ShareError("only some variables have columns", "Give each its columns, or none.", "fields")
    path: Path | None = cmd.arguments
    text, notes = read_text(session.reading(path), encoding) if path else ("", [])
    options["delimiters"] = options.get("delimiters", "").replace("\\t", "\t").replace("\\\\", "\\")
    lines = text.rstrip("\x1a").removesuffix("\n").split("\n")[max(skip, 0) :] if text else []
    data = cases_of(lines, fields, Arrangement(**{"quote": "", **options}), notes)
    if path:
        load(session, cmd, data if cases is None else data.take(np.arange(len(data)) < cases), notes)
    else:
        session.load(data)
