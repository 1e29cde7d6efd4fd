"""The prefixes ``by`` and ``bysort``."""

from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.data.common import note_by_id
from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import is_sorted, sort_rows
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text


def _by_variables(text: Text) -> list[Varlist]:
    opening = text.value.find("(")
    if opening <= 0 or not text.value.endswith(")"):
        return [Varlist.parse(text)]
    return [Varlist.parse(text[:opening].strip()), Varlist.parse(text[opening + 1 : -1].strip())]


BY = Kind(
    "varlist [(varlist)]", _by_variables, lambda lists, session: [v.expand(session.data) for v in lists]
)


@command(
    "by",
    "Data",
    "Repeat a command in groups of sorted rows.",
    "by country, sort: count",
    arguments=BY,
    options=[Option("Sort", "Sort the rows first.")],
    form="prefix",
)
def by(session: Session, cmd: Command, *, sort: bool = False) -> list[Result]:
    """Variables in parentheses order the rows within each group. For an estimate, a group is a domain."""
    assert cmd.inner is not None
    names, keys = cmd.arguments[0], [name for part in cmd.arguments for name in part]
    stacked = [session.imputations.variable] if session.imputations else []
    if stacked and stacked[0] in names and cmd.innermost.declaration.estimation:
        remedy = "To estimate in each imputation on its own, put `mi xeq:` before the command."
        raise ShareError(
            f"estimates pool the imputations, so they cannot be by {stacked[0]}", remedy, stacked[0]
        )
    note_by_id(session, names)
    if sort:
        session.data = sort_rows(session.data, keys)
    elif not is_sorted(session.data, keys) and not is_sorted(session.data, stacked + keys):
        raise ShareError(
            f"the data are not sorted by {' '.join(keys)}", "Use bysort instead of by.", kind="not sorted"
        )
    inner = replace(cmd.inner, by=tuple(names))
    if inner.innermost.declaration.by != "each":
        return results_of(session, inner)
    return _each_group(session, inner, Groups.of(session.data, names))


@command(
    "BYSort",
    "Data",
    "Sort the rows, then repeat a command in groups.",
    "bysort hhid (age): generate oldest = _n == _N",
    arguments=BY,
    options=[Option("Sort", "As always.", idle=True)],
    form="prefix",
)
def bysort(session: Session, cmd: Command, **_always: bool) -> list[Result]:
    return by(session, cmd, sort=True)


def _each_group(session: Session, inner: Command, groups: Groups) -> list[Result]:
    from sharestat.engine.design.sample import EmptySampleError

    for group in range(groups.size):
        session.say(f"-> {groups.describe(group)}")
        within = {name: levels[group] for name, levels in groups.levels.items()}
        try:
            results = results_of(session, replace(inner, only=np.equal(groups.codes, group)))
        except ShareError as error:
            if not isinstance(error, EmptySampleError) and error.kind != "no rows":
                raise
            session.note(f"No estimate for {groups.describe(group)}: {error.cause}.")
            continue
        for result in results:
            where = groups.describe(group)
            notes = tuple(f"{where}: {note}" for note in result.notes)
            session.emit(replace(result, within=within, title=f"{result.title} ({where})", notes=notes))
    return []
