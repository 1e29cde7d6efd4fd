"""xpose, fillin and stack, which make rows out of what is there."""

from collections.abc import Sequence
from dataclasses import replace

from sharestat.dsl.commands.data.common import (
    NEW_NAMES,
    change_rows,
    change_unit,
    chosen,
    require_new,
    stacking,
)
from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.declarations.argument_kinds import FORMAT, INTEGER, VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Meta
from sharestat.engine.data.storage import storage_type
from sharestat.engine.transform import rearranging

_CLEAR = Option("clear", "Confirm that the data in memory are replaced.")


def _require_unstacked(session: Session, cmd: Command) -> None:
    if stacking(session):
        cause = f"{cmd.declaration.name} would mix the imputations"
        raise ShareError(cause, "Take one first, with `mi extract`.")


@command(
    "xpose",
    "Data",
    "Turn rows into variables, and variables into rows.",
    "collapse age dw, by(sex)\nxpose, clear varname",
    options=[
        replace(_CLEAR, required=True),
        Option("Varname", "Keep the old names in the variable _varname."),
        Option("promote", "In a do-file, keep doubles and longs exact."),
        Option("Format", "Give the new variables this display format.", optional(FORMAT)),
    ],
)
def xpose(
    session: Session,
    cmd: Command,
    *,
    clear: bool,
    varname: bool = False,
    promote: bool = False,
    format: str | bool = "",
) -> None:
    """The new variables are v1, v2 and so on, or take their names from _varname. Text becomes missing."""
    del clear
    _require_unstacked(session, cmd)
    before = session.data
    if lost := [name for name in before.names if before[name].is_string and name != rearranging.NAMES]:
        session.note(f"Text cannot be transposed, so the rows for {listing(lost)} are missing.")
    exact = promote and any(storage_type(before[name]) in ("long", "double") for name in before.names)
    if format is True:
        format = next((before[n].meta.format for n in before.names if not before[n].is_string), "")
    data = rearranging.transposed(before, keep_names=varname)
    meta = Meta(format=format or "")
    typed = {
        name: new_numbers(session, data[name].values, "double" if exact else "", meta)
        for name in data.names
        if not data[name].is_string
    }
    change_unit(session, data.assign(typed), ())


@command(
    "fillin",
    "Data",
    "Add a row for each combination of some variables that has none.",
    "collapse age, by(country educ)\nfillin country educ",
    arguments=VARLIST,
)
def fillin(session: Session, cmd: Command) -> None:
    """The new rows have 1 in _fillin, and are missing in all other variables. The rows are then sorted."""
    if len(cmd.arguments) < 2:
        raise ShareError("fillin needs at least two variables", "Write: fillin id wave")
    if session.imputations and not set(session.imputations.ids) <= set(cmd.arguments) and stacking(session):
        cause = "the new rows would have no ids to match them across the imputations"
        raise ShareError(cause, f"Name {listing(session.imputations.ids)} too, or fill in before imputing.")
    data = rearranging.filled_in(session.data, list(dict.fromkeys([*stacking(session), *cmd.arguments])))
    session.say(f"({counted(len(data) - len(session.data), 'observation')} created)")
    if len(data) > len(session.data):
        change_rows(session, data)
    session.data = data


_REPEATING = Kind(
    "varlist",
    Varlist.parse,
    lambda given, session: [
        n for item in given.items for n in Varlist(given.text, (item,)).expand(session.data)
    ],
)


@command(
    "stack",
    "Data",
    "Put sets of variables under each other.",
    "stack sex age sex dw, into(group value) clear",
    arguments=_REPEATING,
    clauses="if in",
    options=[
        Option("Into", "The new variables, whose number is the size of a set.", NEW_NAMES),
        Option("Group", "The number of sets; the new variables are named after the first.", INTEGER),
        _CLEAR,
    ],
)
def stack(
    session: Session, cmd: Command, *, into: Sequence[str] = (), group: int = 0, clear: bool = False
) -> None:
    """The variable _stack numbers the sets. All other variables are dropped."""
    del clear
    _require_unstacked(session, cmd)
    names = cmd.arguments
    if bool(into) == bool(group) or group < 0 or len(names) % (group or len(into)):
        cause = f"the {len(names)} variables do not divide into equal sets"
        raise ShareError(cause, "Give either into() with a name for each variable of a set, or group().")
    into = into or names[: len(names) // group]
    require_new(session.data.select([]), ["_stack", *into])
    change_unit(session, rearranging.stacked_sets(session.data.take(chosen(session, cmd)), names, into), ())
