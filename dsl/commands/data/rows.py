"""Keeping, dropping, adding and sorting rows and variables."""

import re
from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.data.common import BY as BY_OPTION
from sharestat.dsl.commands.data.common import (
    SOME_VARIABLES,
    change_rows,
    chosen,
    drop_variables,
    grouped,
    keep_rows,
    numbers,
    stacking,
)
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NEW_VARIABLE,
    NUMBER,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, compact
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.expressions.evaluate import Scope, scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import arranging


def _is_about_rows(cmd: Command) -> bool:
    name, rows = cmd.declaration.name, bool(cmd.condition or cmd.range)
    if rows == (cmd.arguments is not None):
        cause = f"{name} takes either variables or rows" if rows else f"{name} needs variables, if or in"
        raise ShareError(cause, f"Write `{name} varlist` or `{name} if exp`, as two commands for both.", name)
    return rows


@command(
    "keep",
    "Data",
    "Keep some variables, or some rows.",
    "keep if age >= 50",
    arguments=SOME_VARIABLES,
    clauses="if in",
    by="within",
)
def keep(session: Session, cmd: Command) -> None:
    """Deleting rows changes a design. To analyse a part of a sample, put `if` on the estimate instead."""
    if _is_about_rows(cmd):
        keep_rows(session, chosen(session, cmd))
        return
    wanted = set(cmd.arguments)
    if stacked := session.imputations:
        if needed := [name for name in (stacked.variable, *stacked.ids) if name not in wanted]:
            session.note(f"Also kept, to identify the rows of the imputations: {listing(needed)}.")
        wanted.update(needed)
    drop_variables(session, [name for name in session.data.names if name not in wanted])


@command(
    "drop",
    "Data",
    "Delete some variables, or some rows.",
    "drop if missing(age)",
    arguments=SOME_VARIABLES,
    clauses="if in",
    by="within",
)
def drop(session: Session, cmd: Command) -> None:
    """Deleting rows changes a design. To analyse a part of a sample, put `if` on the estimate instead."""
    if _is_about_rows(cmd):
        keep_rows(session, ~chosen(session, cmd))
    else:
        drop_variables(session, cmd.arguments)


@command(
    "clear",
    "Data",
    "Forget the data, or other things in memory.",
    "clear",
    arguments=optional(
        choice("all", "*", "results", "matrix", "programs", "mata", "ado", "frames", "collect")
    ),
)
def clear(session: Session, cmd: Command) -> None:
    """Alone, it forgets the data, their labels and the design. `clear all` also forgets stored results,
    scalars, matrices and programs, but not macros."""
    what = "all" if cmd.arguments == "*" else cmd.arguments
    if what in (None, "all", "frames"):
        session.load(Dataset())
    if what in ("all", "programs", "matrix", "results", "frames"):
        session.forget(what)


def _amount(text: Text) -> Expression:
    return parse_expression(text[text.value.startswith("=") :].strip())


@command(
    "set OBs", "Data", "Add empty rows up to a number.", "clear\nset obs 100", arguments=Kind("#", _amount)
)
def set_obs(session: Session, cmd: Command) -> None:
    wanted, now = Scope(session).number(cmd.arguments, scalar(session, cmd.arguments)), len(session.data)
    if not wanted >= now or wanted != int(wanted):
        cause = f"the number of observations must be a whole number, at least the present {now:,}"
        raise cmd.arguments.text.error(cause, "To have fewer, use `keep in`.")
    if session.imputations:
        raise ShareError("empty rows would belong to no imputation", "Add rows before imputing.")
    arranging.require_room(wanted)
    session.say(f"Number of observations (_N) was {now:,}, now {int(wanted):,}.")
    if wanted > now:
        rows = np.concatenate([np.arange(now), np.full(int(wanted) - now, -1)])
        change_rows(session, arranging.take_or_missing(session.data, rows))


@command("set SEed", "Data", "Set the seed of the random numbers.", "set seed 2024", arguments=INTEGER)
def set_seed(session: Session, cmd: Command) -> None:
    """The same seed gives the same numbers on every run, though not the ones that Stata gives."""
    if cmd.arguments < 0:
        raise ShareError("the seed is negative", "Give a whole number from 0.", str(cmd.arguments))
    session.seed, session.random = cmd.arguments, np.random.default_rng(cmd.arguments)


@command(
    "SOrt",
    "Data",
    "Sort the rows in ascending order.",
    "sort country age",
    arguments=VARLIST,
    options=[Option("stable", "Keep ties in their order, as is always done.")],
)
def sort(session: Session, cmd: Command, *, stable: bool = True) -> None:
    """Missing numbers come last, and empty text first."""
    del stable
    session.data = sort_rows(session.data, cmd.arguments)


def _directions(text: Text) -> list[tuple[Varlist, bool]]:
    if stray := re.search(r"[^\w*?~\s+-]|[+-](?!\s*[\w*?~])", text.value):
        raise text[stray.start() : stray.end()].error(f"unexpected {stray.group()}", "Write: gsort -a +b")
    keys = re.finditer(r"([+-]?)\s*([\w*?~]+)", text.value)
    return [(Varlist.parse(text[key.start(2) : key.end(2)]), key.group(1) == "-") for key in keys]


@command(
    "gsort",
    "Data",
    "Sort the rows, in descending order of variables after a minus sign.",
    "gsort country -age",
    arguments=Kind("[+|-]varname ...", _directions),
    options=[
        Option("Generate", "Number the groups of equal rows in this new variable.", NEW_VARIABLE),
        Option("Mfirst", "Put missing values first in descending order, not last."),
    ],
)
def gsort(session: Session, cmd: Command, *, generate: str = "", mfirst: bool = False) -> None:
    keys = [(name, down) for varlist, down in cmd.arguments for name in varlist.expand(session.data)]
    codes = arranging.directed_codes(session.data, keys, missing_first=mfirst)
    data = session.data.assign({generate: compact(codes, len(codes))[0] + 1.0}) if generate else session.data
    ascending = next((i for i, (_, down) in enumerate(keys) if down), len(keys))
    sorted_by = tuple(name for name, _ in keys[:ascending])
    session.data = replace(data.take(np.argsort(codes, kind="stable")), sorted_by=sorted_by)


@command(
    "order",
    "Data",
    "Move variables to the front, or elsewhere.",
    "order country age",
    arguments=VARLIST,
    options=[
        Option("first", "Put them first, which is the default."),
        Option("last", "Put them last."),
        Option("Before", "Put them before this variable.", VARIABLE),
        Option("After", "Put them after this variable.", VARIABLE),
        Option("ALPHAbetic", "Put them in alphabetical order."),
        Option("SEQuential", "Put them in alphabetical order, with v2 before v10."),
    ],
)
def order(
    session: Session,
    cmd: Command,
    *,
    first: bool = False,
    last: bool = False,
    before: str = "",
    after: str = "",
    alphabetic: bool = False,
    sequential: bool = False,
) -> None:
    if first and (last or before or after):
        raise ShareError("more than one place was given", "Give one of first, last, before() and after().")
    names = sorted(cmd.arguments) if alphabetic else list(cmd.arguments)
    if sequential:
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits.group().zfill(32), name))
    session.data = arranging.moved(session.data, names, before=before, after=after, last=last)


@command("aorder", "Data", "Put variables in alphabetical order.", "aorder", arguments=optional(VARLIST))
def aorder(session: Session, cmd: Command) -> None:
    order(session, replace(cmd, arguments=cmd.arguments or session.data.names), sequential=True)


@command(
    "expand",
    "Data",
    "Add copies of rows.",
    "expand 2 if age > 80, generate(copy)",
    arguments=Kind("[=]exp", _amount),
    clauses="if in",
    options=[Option("GENerate", "Mark the copies with 1 in this new variable.", NEW_VARIABLE)],
)
def expand(session: Session, cmd: Command, *, generate: str = "") -> None:
    """Each row comes to stand so many times, rounded, with the copies at the end. A number below 1 or a
    missing one leaves the row as it is."""
    data, groups = session.data, session.groups(cmd)
    copies = (
        np.fmax(np.floor(numbers(session, cmd.arguments, groups, session.rows(cmd, groups)) + 0.5), 1) - 1
    )
    arranging.require_room(len(data) + copies.sum())
    own = np.arange(len(data))
    longer = data.take(np.concatenate([own, np.repeat(own, copies.astype(np.intp))]))
    if generate:
        longer = longer.assign({generate: Column(np.arange(len(longer)) >= len(data))})
    session.say(f"({counted(len(longer) - len(data), 'observation')} created)")
    if len(longer) > len(data):
        change_rows(session, longer)
    session.data = longer


@command(
    "sample",
    "Data",
    "Keep a simple random sample of the rows.",
    "sample 10, by(country)",
    arguments=NUMBER,
    clauses="if in",
    options=[Option("Count", "The number is a count of rows, not a percentage."), BY_OPTION],
    by="within",
)
def sample(session: Session, cmd: Command, *, count: bool = False, by: tuple[str, ...] = ()) -> None:
    """Rows outside if and in are all kept. Stacked imputations keep the same units in each imputation.
    `draw` selects a sample and records its probabilities."""
    amount = cmd.arguments
    if amount < 0 or (not amount.is_integer() if count else amount > 100):
        remedy = "Give a percentage from 0 to 100, or a whole number with the option count."
        raise ShareError(f"cannot sample {amount:g}", remedy)
    data, rows = session.data, chosen(session, cmd)
    groups = grouped(session, [*cmd.by, *by], rows)
    if session.imputations and stacking(session):
        units = Groups.of(data, session.imputations.ids)
        shuffled = np.argsort(session.random.random(units.size)[units.codes], kind="stable")
    else:
        shuffled = session.random.permutation(len(data))
    place = np.empty(len(data), dtype=np.intp)
    place[shuffled] = arranging.positions(replace(groups, codes=groups.codes[shuffled]))
    sizes = np.full(groups.size, amount) if count else np.floor(groups.counts * amount / 100 + 0.5)
    kept = place < groups.spread(sizes, np.inf)
    if stacking(session) and (units.sum(kept * 1.0) % units.counts).any():
        cause = f"the rows to sample from differ between the imputations in {stacking(session)[0]}"
        raise ShareError(cause, "Use variables that were not imputed in if and by().")
    keep_rows(session, kept)
