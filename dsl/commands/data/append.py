"""append, joinby and cross."""

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, change_rows
from sharestat.dsl.commands.data.merge import (
    FORCE,
    READING,
    THEIR_VARIABLES,
    UPDATING,
    require_update,
    with_outcome,
)
from sharestat.dsl.commands.data.using import Sides, read_using
from sharestat.dsl.declarations.argument_kinds import FILE, FILES, NAME, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.transform import joining


@command(
    "APpend",
    "Data",
    "Add the rows of other files.",
    "append using sysuse:share, generate(source)",
    using=FILES,
    options=[
        Option("GENerate", "Number the sources in this new variable, with 0 for the master.", NAME),
        Option("keep", "The variables to take from the files.", THEIR_VARIABLES),
        FORCE,
        *READING,
    ],
)
def append(
    session: Session,
    cmd: Command,
    *,
    generate: str = "",
    keep: Varlist | None = None,
    force: bool = False,
    **reading: bool,
) -> None:
    """A variable that one side lacks is missing in its rows. If only one side holds stacked imputations, the
    other's rows go into each of them."""
    data, added, source = session.data, 0, HIDDEN + "source"
    if generate and data.columns:
        data.require_new(generate)
        data = data.assign({source: np.zeros(len(data))})
    for number, path in enumerate(cmd.using, 1):
        using = read_using(session, path, keep, (), **reading)
        using = using.assign({source: np.full(len(using), number)}) if generate else using
        sides = Sides.of(session, data, using)
        data, added = sides.marked(joining.append(*sides.reconciled((), force))), added + len(sides.using)
    if generate:
        data.require_new(generate)
        data = data.assign({generate: data[source]}).drop([source])
    session.say(f"({counted(added, 'observation')} added)")
    change_rows(session, data)


@command(
    "joinby",
    "Data",
    "Form all pairs of rows with another file, within groups.",
    "preserve\ncontract country sex\ntempfile cells\nsave `cells'\nrestore\njoinby country using `cells'",
    arguments=SOME_VARIABLES,
    using=FILE,
    options=[
        Option("UNMatched", "The rows without a partner to keep.", choice("None", "Both", "Master", "Using")),
        Option("_merge", "The variable for each row's result; _merge with unmatched().", NAME),
        *UPDATING,
        *READING,
    ],
)
def joinby(
    session: Session,
    cmd: Command,
    *,
    unmatched: str = "none",
    _merge: str = "",
    update: bool = False,
    replace: bool = False,
    **reading: bool,
) -> None:
    """With no variables named, the groups are those of all variables that the two have in common."""
    require_update(update, replace)
    sides = Sides.of(session, session.data, read_using(session, cmd.using, None, (), **reading))
    named = cmd.arguments or [name for name in sides.master.names if name in sides.using]
    if not set(named) - set(sides.within):
        raise ShareError("the two datasets have no variable in common", "Use `cross` for all pairs of rows.")
    keys = list(dict.fromkeys([*sides.within, *named]))
    master, using = sides.reconciled(keys)
    pairs = joining.all_pairs(master, using, keys)
    kept = np.isin(
        pairs.outcome, {"none": [3], "master": [1, 3], "using": [2, 3], "both": [1, 2, 3]}[unmatched]
    )
    if not kept.all():
        session.say(f"({counted((~kept).sum(), 'unmatched observation')} left out)")
    data, outcome = joining.combine(master, using, pairs.take(kept), update=update, overwrite=replace)
    data = with_outcome(data, _merge or "_merge", outcome) if _merge or unmatched != "none" else data
    change_rows(session, sides.marked(data))


@command(
    "cross",
    "Data",
    "Form all pairs of rows with another file.",
    "clear\nset obs 2\ngenerate scenario = _n\ncross using sysuse:share",
    using=FILE,
)
def cross(session: Session, cmd: Command) -> None:
    sides = Sides.of(session, session.data, read_using(session, cmd.using))
    keys = sides.within
    if shared := [name for name in sides.using.names if name in sides.master and name not in keys]:
        raise ShareError(
            f"both datasets have {listing(shared)}", "Rename or drop them in one, or use `joinby`."
        )
    master, using = sides.reconciled(keys)
    pairs = joining.all_pairs(master, using, keys)
    pairs = pairs.take(np.argsort(pairs.using, kind="stable"))
    data = joining.combine(master, using, pairs.take(pairs.outcome == joining.MATCHED))[0]
    change_rows(session, sides.marked(data))
