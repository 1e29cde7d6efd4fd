"""reshape long and reshape wide."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sharestat.dsl.commands.data.common import (
    change_unit,
    stacking,
)
from sharestat.dsl.declarations.argument_kinds import NAME, VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, numlist, valid_name, variable_name
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import reshaping
from sharestat.engine.transform.reshaping import Shape


@dataclass
class LastShape:
    """What `reshape long` and `reshape wide` use when they are given nothing."""

    shape: Shape | None = None


def _stubs(text: Text) -> list[Text]:
    for word in text.words():
        if not re.fullmatch(r"[\w*?~-]*@?[\w*?~-]*", word.value):
            raise word.error(
                f"{word} is not a stub", "Give the start of the names, or mark j's place with @."
            )
    return text.words()


class Occasion(NamedTuple):
    """``j(name [values] [, string])``."""

    name: Text
    levels: Text
    is_text: bool


def _occasion(text: Text) -> Occasion:
    option = re.search(r",\s*s(?:t(?:r(?:i(?:ng?)?)?)?)?\s*$", text.value)
    text = text[: option.start()].strip() if option else text
    name = (text.words() or [text])[0]
    valid_name(name)
    return Occasion(name, text[len(name) :].strip(), bool(option))


def _levels(text: Text, is_text: bool) -> tuple[Level, ...]:
    if is_text or not text:
        return tuple(word.unquoted() for word in text.words())
    return tuple(numlist(text.standing_for(re.sub(r"(?<=\d)\s*-\s*(?=\d)", "/", text.value))))


_RESHAPE: dict[str, Any] = {
    "arguments": optional(Kind("stubs", _stubs)),
    "options": [
        Option("i", "The variables that identify a wide row.", VARLIST),
        Option("j", "The variable for the occasions, and which ones.", Kind("varname [values]", _occasion)),
        Option("String", "The occasions are text."),
        Option("favor", "Has no effect, as there is one method.", NAME),
    ],
}


def _shape(
    session: Session, stubs: Sequence[str], ids: Sequence[str], occasion: str, levels: Text | None, text: bool
) -> Shape:
    last = session.state(LastShape).shape
    if last and not stubs and not ids and not levels:
        return last
    if not stubs or not ids:
        raise ShareError(
            "reshape needs stubs and the option i()", "Write: reshape long income, i(id) j(year)"
        )
    ids = tuple(dict.fromkeys([*stacking(session), *ids]))
    return Shape(tuple(dict.fromkeys(stubs)), ids, occasion, _levels(levels, text) if levels else (), text)


def _reshaped(session: Session, data: Dataset, shape: Shape, ids: Sequence[str], form: str) -> None:
    """Go on with the other form. A design holds on if its variables do, and it has clusters."""
    before, declared = session.data, session.declared
    made = [name for name in data.names if name not in before]
    rows = [
        ["Observations", f"{len(before):,}", f"{len(data):,}"],
        ["Variables", f"{len(before.names):,}", f"{len(data.names):,}"],
    ]
    session.say(table(Grid(["Data", *form.split()], 1, rows)))
    session.say(f"New variables: {listing(made, 6)}")
    holds = (
        declared is not None
        and bool(declared.needs_prefix or declared.plan.stages[0].cluster)
        and set(declared.plan.columns) <= set(data.names)
    )
    session.declared = None if holds else declared
    change_unit(session, data, ids)
    if holds:
        session.declared = declared
        session.note("The design still applies, but its weights now count these rows.")
    session.state(LastShape).shape = shape


@command(
    "reshape long",
    "Data",
    "Turn variables such as income1 and income2 into rows.",
    "generate id = _n\ngenerate score1 = age\ngenerate score2 = age + 2\nreshape long score, i(id) j(round)",
    **_RESHAPE,
)
def reshape_long(
    session: Session,
    cmd: Command,
    *,
    i: Sequence[str] = (),
    j: Occasion | None = None,
    string: bool = False,
    favor: str = "",
) -> None:
    """In a stub, @ marks where the occasion stands in the names. Alone, it undoes the last `reshape wide`."""
    del favor
    stubs = [word.value for word in cmd.arguments or ()]
    shape = _shape(
        session,
        stubs,
        i,
        j.name.value if j else "_j",
        j.levels if j else None,
        string or bool(j and j.is_text),
    )
    data, notes = reshaping.to_long(session.data, shape)
    for note in notes:
        session.note(note)
    _reshaped(session, data, shape, [*shape.ids, shape.occasion], "Wide Long")


@command(
    "reshape wide",
    "Data",
    "Turn rows into variables such as income1 and income2.",
    "collapse age, by(country sex)\nreshape wide age, i(country) j(sex)",
    **_RESHAPE,
)
def reshape_wide(
    session: Session,
    cmd: Command,
    *,
    i: Sequence[str] = (),
    j: Occasion | None = None,
    string: bool = False,
    favor: str = "",
) -> None:
    """Other variables must be constant within i(). Alone, it undoes the last `reshape long`."""
    del favor
    data = session.data
    lists = ([w.value] if "@" in w.value else Varlist.parse(w).expand(data) for w in cmd.arguments or ())
    occasion = variable_name(j.name, data) if j else "_j"
    text = string or (occasion in data and data[occasion].is_string)
    shape = _shape(
        session, [name for names in lists for name in names], i, occasion, j.levels if j else None, text
    )
    shape = replace(shape, meta=data[shape.occasion].meta, text=data[shape.occasion].is_string)
    if shape.occasion in stacking(session):
        session.imputations = None
        shape = replace(shape, ids=tuple(name for name in shape.ids if name != shape.occasion))
        session.note("The imputations are no longer stacked, so estimates are not pooled.")
    stacked = session.imputations
    if stacked and "mi_id" in stacked.ids and "mi_id" not in (*shape.ids, *shape.stubs, shape.occasion):
        data = data.drop(["mi_id"])  # it numbers the long rows, and i() takes its place
    _reshaped(session, reshaping.to_wide(data, shape), shape, shape.ids, "Long Wide")
