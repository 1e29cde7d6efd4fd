"""Counting missing values, and dropping what is wholly missing, as Stata's add-ons do."""

from collections.abc import Sequence

import numpy as np

from sharestat.dsl.commands.data.common import (
    SOME_VARIABLES,
    chosen,
    drop_variables,
    keep_rows,
    no_effect,
)
from sharestat.dsl.commands.describing.codebook import described_rows
from sharestat.dsl.commands.describing.listing import MOST_CELLS, rows_grid
from sharestat.dsl.declarations.argument_kinds import FORMAT, INTEGER, NEW_VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Bools, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.missing import tags
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table, wrapped

_KINDS = [
    Option("NUMeric", "Take only the numeric variables."),
    Option("STRing", "Take only the text variables."),
    Option("SYSmiss", "Do not count .a to .z as missing."),
]
_MINIMUM = Option("MINimum", "Show only those with at least so many missing values.", INTEGER)
_FORCE = Option("force", "Accepted from Stata, which asks for it if the data are not saved.", idle=True)


def _gaps(
    session: Session, cmd: Command, *, numeric: bool = False, string: bool = False, sysmiss: bool = False
) -> dict[str, Bools]:
    """Where each of the command's variables is missing."""
    columns = {name: session.data[name] for name in cmd.arguments or session.data.names}
    return {
        name: tags(column.values) == 0 if sysmiss and not column.is_string else column.missing
        for name, column in columns.items()
        if numeric == string or column.is_string == string
    }


def _per_row(session: Session, gaps: dict[str, Bools]) -> Ints:
    return sum(gaps.values(), np.zeros(len(session.data), dtype=np.intp))


def _show(session: Session, counts: dict[str, int], total: int) -> None:
    rows = [[name, f"{n:,}", f"{total:,}", f"{100 * n / max(total, 1):.2f}"] for name, n in counts.items()]
    session.say(
        table(Grid(["Variable", "Missing", "Total", "Percent"], 1, rows)) if rows else "(no variables)"
    )


@command(
    "mdesc|nmissing|tabmiss",
    "Describing data",
    "Count each variable's missing values.",
    "mdesc age sex",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("ANY", "Count the rows in which any of the variables is missing."),
        Option("ALL", "Count the rows in which all of them are."),
        Option("NOne", "Count the rows in which none is."),
        no_effect("ABbreviate", INTEGER),
    ],
    by="each",
)
def mdesc(session: Session, cmd: Command, *, abbreviate: int = 0, **jointly: bool) -> None:
    """The last line is left in r(miss), r(total) and r(percent), and the names in r(miss_vars) and
    r(notmiss_vars)."""
    del abbreviate
    if len(jointly) > 1:
        raise ShareError("any, all and none exclude each other", "Give one of them.", list(jointly)[1])
    rows, gaps = described_rows(session, cmd), _gaps(session, cmd)
    counts = each = {name: int(np.count_nonzero(absent & rows)) for name, absent in gaps.items()}
    for word in jointly:
        per_row = _per_row(session, gaps)[rows]
        marked = {"any": per_row > 0, "all": per_row == len(gaps), "none": per_row == 0}[word]
        counts = {f"{word} missing": int(marked.sum())}
    total, last = int(rows.sum()), [0, *counts.values()][-1]
    _show(session, counts, total)
    session.returned = {
        "miss": float(last),
        "total": float(total),
        "percent": 100 * last / total if total else np.nan,
        "miss_vars": " ".join(name for name, count in each.items() if count),
        "notmiss_vars": " ".join(name for name, count in each.items() if not count),
    }


@command(
    "missings Report",
    "Describing data",
    "Count the missing values of the variables that have some.",
    "missings report",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        *_KINDS,
        _MINIMUM,
        Option("sort", "Put the variables with the most first."),
        Option("show", "Show only so many variables.", INTEGER),
        no_effect("Percent"),
        no_effect("Format", FORMAT),
    ],
    by="each",
)
def missings_report(
    session: Session,
    cmd: Command,
    *,
    minimum: int = 1,
    sort: bool = False,
    show: int | None = None,
    percent: bool = True,
    format: str = "",
    **kinds: bool,
) -> None:
    """Their names are left in r(varlist)."""
    del percent, format
    rows = described_rows(session, cmd)
    counts = {name: int((absent & rows).sum()) for name, absent in _gaps(session, cmd, **kinds).items()}
    names = [name for name in counts if counts[name] >= minimum]
    names = sorted(names, key=lambda name: -counts[name]) if sort else names
    _show(session, {name: counts[name] for name in names[:show]}, int(rows.sum()))
    session.returned = {"varlist": " ".join(names)}


@command(
    "missings List",
    "Describing data",
    "List the rows that have missing values.",
    "missings list age educ in 1/50",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[*_KINDS, _MINIMUM, Option("IDentify", "Show these variables too.", VARLIST)],
    by="each",
)
def missings_list(
    session: Session, cmd: Command, *, minimum: int = 1, identify: Sequence[str] = (), **kinds: bool
) -> None:
    gaps = _gaps(session, cmd, **kinds)
    rows = np.flatnonzero(chosen(session, cmd) & (_per_row(session, gaps) >= minimum))
    names = [name for name, absent in gaps.items() if absent[rows].any()]
    most = MOST_CELLS // max(len(names), 1)
    session.say(f"{counted(len(rows), 'observation')} with missing values")
    if len(rows):
        session.say(table(rows_grid(session.data, [*identify, *names], rows[:most])))
    if len(rows) > most:
        session.note(f"These are the first {most:,}. Choose others with `in`.")
    session.returned = {"varlist": " ".join(names)}


@command(
    "missings TABle",
    "Describing data",
    "Count the rows by their number of missing values.",
    "missings table",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[*_KINDS, _MINIMUM],
    by="each",
)
def missings_table(session: Session, cmd: Command, *, minimum: int = 0, **kinds: bool) -> None:
    counts = np.bincount(_per_row(session, _gaps(session, cmd, **kinds))[described_rows(session, cmd)])
    lines = [
        [f"{gaps:,}", f"{rows:,}", f"{100 * rows / counts.sum():.2f}"]
        for gaps, rows in enumerate(counts.tolist())
        if rows and gaps >= minimum
    ]
    session.say(table(Grid(["Missing values", "Freq.", "Percent"], 1, lines)))


@command(
    "missings tag",
    "Data",
    "Make a variable of each row's number of missing values.",
    "missings tag age educ, generate(gaps)",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[*_KINDS, Option("Generate", "The new variable.", NEW_VARIABLE, required=True)],
)
def missings_tag(session: Session, cmd: Command, *, generate: str, **kinds: bool) -> None:
    counts = _per_row(session, _gaps(session, cmd, **kinds))
    session.data = session.data.assign({generate: np.where(chosen(session, cmd), counts, np.nan)})


@command(
    "missings dropvars",
    "Data",
    "Delete the variables that are missing in every row.",
    "generate blank = .\nmissings dropvars, force",
    arguments=SOME_VARIABLES,
    options=[*_KINDS, _FORCE],
)
def missings_dropvars(session: Session, cmd: Command, *, force: bool = False, **kinds: bool) -> None:
    """Their names are left in r(varlist)."""
    del force
    _drop(session, [name for name, absent in _gaps(session, cmd, **kinds).items() if absent.all()])


def _drop(session: Session, names: Sequence[str]) -> None:
    session.say(wrapped(" ".join(names), "Dropped: ") if names else "(no variable was dropped)")
    if names:
        drop_variables(session, names)
    session.returned = {"varlist": " ".join(names)}


@command(
    "missings dropobs",
    "Data",
    "Delete the rows in which every variable is missing.",
    "missings dropobs age educ, force",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[*_KINDS, _FORCE],
)
def missings_dropobs(session: Session, cmd: Command, *, force: bool = False, **kinds: bool) -> None:
    del force
    gaps = _gaps(session, cmd, **kinds)
    empty = chosen(session, cmd) & (_per_row(session, gaps) == max(len(gaps), 1))
    keep_rows(session, ~empty)
    session.returned = {"n_dropped": float(empty.sum())}


@command(
    "dropmiss",
    "Data",
    "Delete the variables, or the rows, that are wholly missing.",
    "generate blank = .\ndropmiss, force",
    arguments=SOME_VARIABLES,
    options=[
        Option("Obs", "Delete rows, not variables."),
        Option("ANY", "Also those with one missing value."),
        _FORCE,
    ],
)
def dropmiss(
    session: Session, cmd: Command, *, obs: bool = False, any: bool = False, force: bool = False
) -> None:
    del force
    gaps = _gaps(session, cmd)
    if obs:
        keep_rows(session, _per_row(session, gaps) < (1 if any else max(len(gaps), 1)))
    else:
        _drop(session, [name for name, absent in gaps.items() if (absent.any() if any else absent.all())])
