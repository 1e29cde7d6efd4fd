"""The functions of egen that work across the variables of a row."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sharestat.dsl.commands.data.egen.job import Function, Job, Names, at_most_one, checked_percent
from sharestat.dsl.commands.data.storing import spelled
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST, Kind
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.data.missing import ranked
from sharestat.engine.data.values import differs, each_level
from sharestat.engine.transform import derived


def _across(name: str) -> Function:
    return Function(_EACH, lambda job, names: derived.row_statistic(job.session.data, names, name))


def _rowtotal(job: Job, names: Names, *, missing: bool = False) -> Floats:
    total = derived.row_statistic(job.session.data, names, "sum")
    return np.where(derived.count_present(job.session.data, names) > 0, total, np.nan) if missing else total


def _rowpctile(job: Job, names: Names, *, p: float = 50) -> Floats:
    return derived.row_percentile(job.session.data, names, checked_percent(p))


def _rownonmiss(job: Job, names: Names, *, strok: bool = False) -> Floats:
    for name in () if strok else names:
        if job.session.data[name].is_string:
            raise ShareError(
                f"{name} holds text", "Add the option strok to count text too.", name, kind="type mismatch"
            )
    return derived.count_present(job.session.data, names)


def _anycount(job: Job, names: Names, *, values: Sequence[float] = ()) -> Floats:
    if not values:
        raise ShareError("the option values() is needed", "Write, for example, values(1 2).")
    found = (np.isin(ranked(job.session.data.numeric(name)), ranked(values)) for name in names)
    return sum(found, np.zeros(len(job.rows)))


def _anyvalue(job: Job, name: str, *, values: Sequence[float] = ()) -> Floats:
    return np.where(_anycount(job, [name], values=values), job.session.data[name].values, np.nan)


def _diff(job: Job, names: Names) -> Bools:
    data = job.session.data
    derived.require_one_type(data, names)
    return reduce(np.logical_or, (differs(data[names[0]].values, data[name].values) for name in names))


def _concat(
    job: Job,
    names: Names,
    *,
    punct: str = "",
    format: str = "",
    decode: bool = False,
    maxlength: int | None = None,
) -> Array:
    def words(column: Column) -> Array:
        labels = column.meta.value_labels if decode else {}
        return each_level(
            column,
            lambda level: (
                labels[level][:maxlength] if level in labels else spelled(level, format, column.meta.storage)
            ),
        )

    return reduce(lambda left, right: left + punct + right, (words(job.session.data[name]) for name in names))


def _ends(
    job: Job,
    name: str,
    *,
    punct: str = " ",
    head: bool = False,
    last: bool = False,
    tail: bool = False,
    trim: bool = False,
) -> Array:
    at_most_one(head=head, last=last, tail=tail)
    if not job.session.data[name].is_string:
        raise ShareError(
            f"{name} holds numbers, and text is needed here", "Convert it with `tostring`.", name
        )

    def end(level: Level) -> str:
        text, mark = level_text(level), punct or " "
        part = text.rpartition(mark)[2] if last else text.partition(mark)[2 if tail else 0]
        return part.strip(" ") if trim else part

    return each_level(job.session.data[name], end)


_EACH = Kind(
    "varlist",
    Varlist.parse,
    lambda varlist, session: [
        name for item in varlist.items for name in Varlist(varlist.text, (item,)).expand(session.data)
    ],
)
"""A varlist in which a variable that is named twice counts twice."""
FUNCTIONS = {
    **{f"row{name}": _across(name) for name in ("mean", "sd", "min", "max")},
    "rowtotal": Function(_EACH, _rowtotal),
    "rowpctile": Function(_EACH, _rowpctile),
    "rowmedian": Function(_EACH, lambda job, names: _rowpctile(job, names)),
    "rownonmiss": Function(_EACH, _rownonmiss),
    "rowmiss": Function(
        _EACH, lambda job, names: len(names) - derived.count_present(job.session.data, names)
    ),
    "rowfirst": Function(_EACH, lambda job, names: derived.first_present(job.session.data, names)),
    "rowlast": Function(_EACH, lambda job, names: derived.first_present(job.session.data, names[::-1])),
    "anycount": Function(_EACH, _anycount, zero_outside=True, exact=True),
    "anymatch": Function(
        _EACH,
        lambda job, names, *, values=(): _anycount(job, names, values=values) > 0,
        zero_outside=True,
        exact=True,
    ),
    "anyvalue": Function(VARIABLE, _anyvalue),
    "diff": Function(VARLIST, _diff),
    "concat": Function(_EACH, _concat),
    "ends": Function(VARIABLE, _ends),
}
