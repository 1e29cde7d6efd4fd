"""duplicates and isid. Rows of different imputations are never copies of each other."""

from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, chosen, grouped, keep_rows, stacking
from sharestat.dsl.commands.describing.listing import LOOK, cells_of, rows_grid
from sharestat.dsl.declarations.argument_kinds import NEW_VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table, wrapped
from sharestat.engine.transform.arranging import group_order
from sharestat.engine.transform.derived import marks_first
from sharestat.engine.transform.joining import require_unique

_SHAPE: dict[str, Any] = {"arguments": SOME_VARIABLES, "clauses": "if in"}


def _copies(session: Session, cmd: Command) -> Groups:
    session.say(wrapped(f"Duplicates in terms of {' '.join(cmd.arguments or ['all variables'])}"))
    return grouped(session, cmd.arguments or session.data.names, chosen(session, cmd))


@command(
    "duplicates Report",
    "Data",
    "Count the rows that are copies of others.",
    "duplicates report mergeid",
    **_SHAPE,
)
def report(session: Session, cmd: Command) -> None:
    groups = _copies(session, cmd)
    pairs = zip(*np.unique(groups.counts[groups.counts > 0], return_counts=True), strict=True)
    rows = [[f"{size:,}", f"{size * number:,}", f"{(size - 1) * number:,}"] for size, number in pairs]
    session.say(table(Grid(["Copies", "Observations", "Surplus"], 0, rows)))
    session.returned = {"N": float(groups.counts.sum()), "unique_value": float((groups.counts > 0).sum())}


@command(
    "duplicates List",
    "Data",
    "List the rows that have copies.",
    "duplicates list mergeid",
    options=LOOK,
    **_SHAPE,
)
def list_(session: Session, cmd: Command, *, nolabel: bool = False, **_look: object) -> None:
    groups = _copies(session, cmd)
    rows = group_order(groups)
    rows = rows[groups.counts[groups.codes[rows]] > 1]
    grid = rows_grid(session.data, groups.names, rows, nolabel=nolabel)
    grid.breaks = set((np.flatnonzero(np.diff(groups.codes[rows])) + 1).tolist())
    session.say(table(grid) if len(rows) else "(0 observations are duplicates)")


@command(
    "duplicates Examples",
    "Data",
    "List one row of each set of copies.",
    "duplicates examples hhid",
    options=LOOK,
    **_SHAPE,
)
def examples(session: Session, cmd: Command, *, nolabel: bool = False, **_look: object) -> None:
    groups = _copies(session, cmd)
    counts, rows = groups.counts[groups.counts > 1], groups.first[groups.counts > 1]
    columns = [cells_of(session.data[name].take(rows), nolabel=nolabel) for name in groups.names]
    cells = [[f"{row + 1}.", f"{n:,}", *rest] for row, n, *rest in zip(rows, counts, *columns, strict=True)]
    session.say(
        table(Grid(["", "Copies", *groups.names], 1, cells)) if cells else "(0 observations are duplicates)"
    )


@command(
    "duplicates Tag",
    "Data",
    "Count each row's copies in a new variable.",
    "duplicates tag hhid, generate(partners)",
    options=[Option("Generate", "The new variable, which is 0 for a unique row.", NEW_VARIABLE, True)],
    **_SHAPE,
)
def tag(session: Session, cmd: Command, *, generate: str) -> None:
    groups = _copies(session, cmd)
    session.data = session.data.assign({generate: groups.spread(groups.counts - 1.0)})


@command(
    "duplicates drop",
    "Data",
    "Keep the first row of each set of copies.",
    "duplicates drop hhid, force",
    options=[Option("force", "Go on although the rows may differ in other variables.")],
    **_SHAPE,
)
def drop(session: Session, cmd: Command, *, force: bool = False) -> None:
    if cmd.arguments and not force and set(cmd.arguments) != set(session.data.names):
        raise ShareError("rows that agree in these variables may differ in others", "Add the option force.")
    groups = _copies(session, cmd)
    kept = marks_first(groups) | (groups.codes == groups.size)
    keep_rows(session, kept)
    session.returned = {"N_drop": float((~kept).sum()), "N": float(kept.sum())}


@command(
    "isid",
    "Data",
    "Stop unless some variables identify the rows.",
    "isid mergeid",
    arguments=VARLIST,
    options=[Option("Sort", "Sort the rows by them."), Option("Missok", "Allow missing values.")],
)
def isid(session: Session, cmd: Command, *, sort: bool = False, missok: bool = False) -> None:
    for name in () if missok else cmd.arguments:
        if absent := int(session.data[name].missing.sum()):
            cause = f"variable {name} should never be missing, but is in {counted(absent, 'row')}"
            raise ShareError(cause, "Fill it in, or add the option missok.", name)
    keys = list(dict.fromkeys([*stacking(session), *cmd.arguments]))
    require_unique(session.data, keys, "data", f"See them with: duplicates list {' '.join(cmd.arguments)}")
    if sort:
        session.data = sort_rows(session.data, cmd.arguments)
