"""What the data commands share: their rows, their weights, and keeping the design in step with the data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import new_names, valid_name
from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import mark_of
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.formats import format_value
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text

_COMPUTED = HIDDEN + "computed"
"""A characteristic that is never saved."""
SOME_VARIABLES = optional(VARLIST)
NEW_NAMES = Kind("newvars", new_names)
BY = Option("by", "Work within the groups of these variables.", VARLIST)
STORAGE_TYPE = re.compile(r"byte|int|long|float|double|str\d*|strL")


@dataclass(frozen=True)
class NewVariable:
    """``[type] name[:labels]``."""

    name: str
    storage: str = ""
    label_name: str = ""

    @classmethod
    def of(cls, text: Text, node: Any) -> "NewVariable":
        first, second, labels = node.children
        if second and not STORAGE_TYPE.fullmatch(first):
            remedy = "Name one variable, after byte, int, long, float, double or str# if you wish."
            raise span(text, first).error(f"{first} is not a storage type", remedy)
        return cls(valid_name(span(text, second or first)), str(first) if second else "", str(labels or ""))


def keeps_apart(session: Session) -> bool:
    """Whether data steps work within each imputation. In a do-file, as in Stata, only ``mi`` commands do."""
    return session.dialect != "stata" or session.within_imputations


def stacking(session: Session) -> list[str]:
    """The variable that numbers stacked imputations, if a data step is to keep them apart."""
    return session.stacking


def note_by_id(session: Session, names: Sequence[str]) -> None:
    """A note if groups are the imputations' own ids, which in each imputation are single rows."""
    stacked = session.imputations
    if stacked and stacking(session) and stacked.ids and set(stacked.ids) <= set(names):
        session.note(
            f"Data steps work within each imputation, where {' '.join(stacked.ids)} is a single row. "
            "To work across the imputations, put `mi across:` before the command."
        )


def chosen(session: Session, cmd: Command) -> Bools:
    """The rows that ``if`` and ``in`` select, with ``_n`` counting in each by-group and imputation."""
    return session.rows(cmd, session.groups(cmd))


def grouped(session: Session, names: Sequence[str], where: Bools | None = None) -> Groups:
    """The groups of some variables, in each imputation."""
    note_by_id(session, names)
    return Groups.of(session.data, list(dict.fromkeys([*stacking(session), *names])), where)


def evaluated(session: Session, expression: Expression, groups: Groups, rows: Bools) -> Array:
    """An expression on the chosen rows, and missing on the others."""
    if rows.all():
        return Scope(session, groups).column(expression)
    part = Scope(session, groups, np.flatnonzero(rows)).column(expression)
    values = np.full(len(rows), "", dtype=object) if part.dtype == object else np.full(len(rows), np.nan)
    values[rows] = part
    return values


def numbers(session: Session, expression: Expression, groups: Groups, rows: Bools) -> Floats:
    """`evaluated`, for an expression that must be numeric."""
    return Scope(session).number(expression, evaluated(session, expression, groups, rows))


def weights_of(session: Session, cmd: Command, rows: Bools, allowed: str) -> Weights | None:
    """The weights in brackets. ``allowed`` lists the kinds that the command takes, its default first."""
    if cmd.weight is None:
        return None
    kinds = allowed.split()
    kind = kinds[0] if cmd.weight.kind == "weight" else cmd.weight.kind
    if kind not in kinds:
        remedy = f"Use {' or '.join(kinds)}."
        remedy += " For design-based standard errors, use `csplan` and `mean`." * (kind == "pweight")
        raise ShareError(f"{cmd.declaration.name} does not take {kind}s", remedy, "[")
    values = numbers(session, cmd.weight.expression, session.groups(cmd), rows)
    return Weights(values, kind, cmd.weight.expression.text.value)


def require_new(data: Dataset, names: Sequence[str]) -> None:
    """Refuse names that are invalid, taken or repeated."""
    for name in names:
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise ShareError(f"{name} is not a valid name", "Use a letter, then letters, digits or _.", name)
        data.require_new(name)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ShareError(f"{twice} is named twice", "Give each new variable its own name.", twice)


def computed_variables(data: Dataset) -> list[str]:
    """The variables that the script computed, and did not read."""
    return [name for name in data.characteristics.get(_COMPUTED, "").split() if name in data]


def _with_computed(data: Dataset, names: Sequence[str]) -> Dataset:
    return replace(data, characteristics={**data.characteristics, _COMPUTED: " ".join(names)})


def add_variable(session: Session, name: str, column: Column) -> None:
    """Add a new variable, and say how many of its values are missing."""
    require_new(session.data, [name])
    session.data = _with_computed(
        session.data.assign({name: column}), [*computed_variables(session.data), name]
    )
    if absent := int((column.values == "").sum() if column.is_string else column.missing.sum()):
        session.say(f"({counted(absent, 'missing value')} generated)")


def keep_rows(session: Session, rows: Bools) -> None:
    """Delete the other rows, and say so."""
    gone = len(rows) - int(rows.sum())
    session.say(f"({counted(gone, 'observation')} deleted)")
    if gone:
        change_rows(session, session.data.take(rows))


def change_rows(session: Session, data: Dataset) -> None:
    """Go on with data that gained or lost rows."""
    session.data = data
    stacked = mark_of(data)
    if session.declared and len(data):
        how = "`svy, subpop()`" if session.declared.needs_prefix else "`if` on the estimate"
        session.note(
            f"The design now rests on these {counted(len(data), 'row')}. To analyse a part of a sample, "
            f"{how} keeps the design whole, which the standard errors need."
        )
    if stacked and len(data[stacked.variable].factor[1]) < 2:
        session.imputations = None
        session.note("At most one imputation is left, so estimates are no longer pooled.")


def change_unit(session: Session, data: Dataset, ids: Sequence[str]) -> None:
    """Go on with data whose rows are other units, which ``ids`` identify in each imputation."""
    stacked, apart = mark_of(session.data), stacking(session)
    session.data = data.drop(data.columns.keys() - data.names)
    if stacked and stacked.variable in (*ids, *apart):
        session.imputations = replace(stacked, ids=tuple(name for name in ids if name != stacked.variable))
    elif stacked and stacked.variable in data and set(stacked.ids) <= set(data.names):
        session.imputations = stacked
    elif stacked:
        session.imputations = None
        session.note("The rows are no longer stacked imputations, so estimates are not pooled.")
    if session.declared:
        session.declared = None
        session.note("The rows are now other units, so the design no longer applies. Declare it again.")


def rename_variables(session: Session, names: Mapping[str, str]) -> None:
    """Rename variables in the data, their characteristics, the design and the imputations."""
    computed, data = computed_variables(session.data), session.data.rename(names)
    data = _with_computed(data, [names.get(name, name) for name in computed]) if computed else data
    owned = ((*key.partition("["), text) for key, text in data.characteristics.items())
    session.data = replace(data, characteristics={names.get(o, o) + b + k: text for o, b, k, text in owned})
    if session.declared:
        session.declared = replace(session.declared, plan=session.declared.plan.renamed(names))
    if stacked := mark_of(data):
        variable, *ids = (names.get(name, name) for name in (stacked.variable, *stacked.ids))
        session.imputations = replace(stacked, variable=variable, ids=tuple(ids))


def drop_variables(session: Session, names: Sequence[str]) -> None:
    gone = set(names)
    if gone >= set(session.data.names):
        label_sets = session.data.label_sets
        session.load(Dataset())
        session.data = Dataset(label_sets=label_sets)
        return
    stacked = session.imputations
    if stacked and (needed := [name for name in (stacked.variable, *stacked.ids) if name in gone]):
        cause = f"{needed[0]} identifies the rows of the stacked imputations"
        raise ShareError(cause, "Keep it, or first keep the rows of one imputation.", needed[0])
    if (stacked := mark_of(session.data)) and gone & {stacked.variable, *stacked.ids}:
        session.imputations = None
        session.note("The rows of all imputations now count as one sample, and can no longer be pooled.")
    if session.declared and (needed := [name for name in session.declared.plan.columns if name in gone]):
        session.note(f"The design uses {listing(needed)}. Declare it again before the next estimate.")
    kept = {key: text for key, text in session.data.characteristics.items() if key.split("[")[0] not in gone}
    session.data = replace(session.data.drop(names), characteristics=kept)


def no_effect(spelling: str, kind: Kind | None = None) -> Option:
    """One of Stata's options for the look of a table, which is laid out to fit in any case."""
    return Option(spelling, "Has no effect, as tables are laid out to fit.", kind)


def number_text(level: Level, form: str = "") -> str:
    """A value as text: in a display format, or else with all of its digits."""
    if isinstance(level, str):
        return level
    if form:
        return format_value(level, form).strip()
    return re.sub(r"^(-?)0\.", r"\1.", repr(float(level) + 0.0).removesuffix(".0"))
