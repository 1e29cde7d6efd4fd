"""Between wide data, with a variable for each occasion, and long data, with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_order
from sharestat.engine.data.storage import widest
from sharestat.engine.data.values import blank, differs
from sharestat.engine.transform.arranging import require_cells, require_room
from sharestat.engine.transform.derived import require_one_type
from sharestat.engine.transform.joining import require_unique
from sharestat.engine.transform.reconciling import same_missing_codes

MOST_VARIABLES = 120_000


@dataclass(frozen=True)
class Shape:
    """``ids`` identify a wide row, and ``occasion`` the long rows within it.

    A wide variable is named by a stub with the occasion in place of its ``@``, or else at its end.
    """

    stubs: tuple[str, ...]
    ids: tuple[str, ...]
    occasion: str
    levels: tuple[Level, ...] = ()
    """The occasions; by default, all that are found."""
    text: bool = False
    meta: Meta | None = None
    """The labels of the occasions, kept from the long form."""


def wide_name(stub: str, level: Level) -> str:
    return stub.replace("@", level_text(level)) if "@" in stub else stub + level_text(level)


def long_name(stub: str) -> str:
    return stub.replace("@", "")


def wide_variables(data: Dataset, shape: Shape) -> dict[str, dict[Level, str]]:
    """For each stub, its variable on each occasion. A variable that fits several goes to the longest."""
    found: dict[str, dict[Level, str]] = {stub: {} for stub in shape.stubs}
    taken = set(shape.ids)
    for stub in sorted(shape.stubs, key=len, reverse=True):
        before, _, after = stub.partition("@")
        pattern = re.compile(re.escape(before) + ("(.+)" if shape.text else "([0-9]+)") + re.escape(after))
        for name in data.names:
            if name not in taken and (match := pattern.fullmatch(name)):
                level: Level = match[1] if shape.text else float(match[1])
                if shape.levels and level not in shape.levels:
                    continue
                if other := found[stub].get(level):
                    cause = f"{other} and {name} both stand for {shape.occasion} = {level_text(level)}"
                    raise ShareError(cause, "Rename one of them, or add the option string.", stub)
                found[stub][level] = name
                taken.add(name)
        if not found[stub]:
            remedy = f"Names such as {wide_name(stub, 1.0)} are needed. For text, add the option string."
            raise ShareError(f"no variable fits the stub {stub}", remedy, stub)
    return found


def to_long(data: Dataset, shape: Shape) -> tuple[Dataset, list[str]]:
    """The long form, sorted by ids and occasion, and notes."""
    if shape.occasion in data:
        cause = f"variable {shape.occasion} already exists"
        raise ShareError(
            cause,
            "The data may be long already. If not, give j() a new name.",
            shape.occasion,
            kind="name exists",
        )
    found = wide_variables(data, shape)
    require_unique(data, shape.ids, "wide data", "Add variables to i(), or make one: generate id = _n")
    levels = sorted(set(shape.levels) or {level for names in found.values() for level in names})
    require_room(len(data) * len(levels))
    order, stubs = (
        sort_order(data, shape.ids),
        {n: stub for stub, names in found.items() for n in names.values()},
    )
    rows, columns = np.repeat(order, len(levels)), {}
    for name in dict.fromkeys([*shape.ids, *data.names]):
        if name not in stubs:
            columns[name] = data[name].take(rows)
        elif name == next(iter(found[stubs[name]].values())):
            if (long := long_name(stubs[name])) not in stubs:
                data.require_new(long)
            columns[long] = _interleaved(data, [found[stubs[name]].get(level) for level in levels]).take(
                (order[:, None] * len(levels) + np.arange(len(levels))).ravel()
            )
    if shape.occasion in columns or len(set(map(long_name, shape.stubs))) < len(shape.stubs):
        raise ShareError("two long variables would get the same name", "Give j() and each stub its own name.")
    occasions = Column(
        np.tile(np.array(levels, dtype=object if shape.text else float), len(data)), shape.meta
    )
    columns = {name: columns[name] for name in shape.ids} | {shape.occasion: occasions} | columns
    absent = [
        wide_name(stub, level) for stub, names in found.items() for level in levels if level not in names
    ]
    notes = [f"Not found, and so missing: {listing(absent)}."] if absent else []
    keys = (*shape.ids, shape.occasion)
    return replace(data, columns=columns, rows=len(rows), sorted_by=keys, index=None), notes


def _interleaved(data: Dataset, names: Sequence[str | None]) -> Column:
    """The values of several variables, row by row."""
    present = [name for name in names if name]
    require_one_type(data, [name for name in present if not data[name].missing.all()])
    like = next((data[name] for name in present if not data[name].missing.all()), data[present[0]])
    table = blank(len(data) * len(names), text=like.is_string)
    for place, name in enumerate(names):
        if name and data[name].is_string == like.is_string:
            like, column = same_missing_codes(like, data[name])
            table[place :: len(names)] = column.values
    same = len({data[name].meta.label for name in present}) == 1
    storage = reduce(widest, (data[name].meta.storage for name in present))
    return like.with_values(table).with_meta(label=like.meta.label if same else "", storage=storage)


def to_wide(data: Dataset, shape: Shape) -> Dataset:
    """The wide form, sorted by the ids. Other variables must be constant within them."""
    occasion, longs = data[shape.occasion], {stub: data[long_name(stub)] for stub in shape.stubs}
    if absent := int(occasion.missing.sum()):
        cause = f"{shape.occasion} is missing in {counted(absent, 'row')}"
        raise ShareError(cause, "Fill it in, or drop those rows.", shape.occasion)
    roles = [*shape.ids, shape.occasion, *map(long_name, shape.stubs)]
    if len(set(roles)) < len(roles):
        raise ShareError("a variable has two roles", "Name each once among the stubs, i() and j().")
    remedy = "Add variables to i(), or first `collapse` the repeats."
    require_unique(data, [*shape.ids, shape.occasion], "long data", remedy)
    groups, (codes, values) = Groups.of(data, shape.ids), occasion.factor
    constants = [name for name in data.names if name not in roles]
    _require_constant(groups, constants)
    levels = _occasions(shape, occasion.keys(values))
    remedy = f"Number the rows within each id, and use that in j() in place of {shape.occasion}."
    require_cells(groups.size, len(levels) * len(longs), remedy, have=len(data) * len(longs))
    rows = np.full((len(values) + 1, groups.size), -1)
    rows[codes, groups.codes] = np.arange(len(data))
    places = {level: place for place, level in enumerate(occasion.keys(values))}
    columns = {name: data[name].take(groups.first) for name in shape.ids}
    padded = {stub: np.append(c.values, blank(1, text=c.is_string)) for stub, c in longs.items()}
    for level in levels:
        for stub, column in longs.items():
            name = wide_name(stub, level)
            if name in columns or name in constants or not re.fullmatch(r"[^\W\d]\w*", name):
                remedy = (
                    f"Rename the variable in the way, or recode {shape.occasion} to whole numbers or words."
                )
                raise ShareError(f"{name} cannot be the name of a new variable", remedy, shape.occasion)
            meta = replace(column.meta, label=f"{level_text(level)} {long_name(stub)}")
            columns[name] = Column(padded[stub][rows[places.get(level, -1)]], meta)
    columns |= {name: data[name].take(groups.first) for name in constants}
    return replace(data, columns=columns, rows=groups.size, sorted_by=shape.ids, index=None)


def _occasions(shape: Shape, found: list[Level]) -> Sequence[Level]:
    if shape.levels and (others := [level_text(level) for level in found if level not in shape.levels]):
        cause = f"{shape.occasion} also has the values {listing(others)}"
        raise ShareError(cause, "List them in j(), or drop their rows first.", shape.occasion)
    if len(found) * len(shape.stubs) > MOST_VARIABLES:
        cause = f"{shape.occasion} has {len(found):,} values, which would make too many variables"
        raise ShareError(cause, "Number the rows within each id, and use that in j().", shape.occasion)
    return shape.levels or found


def _require_constant(groups: Groups, names: Sequence[str]) -> None:
    data, first = groups.data, groups.first[groups.codes]
    varying = {}
    for name in names:
        values = data[name].factor[0] * 1.0 if data[name].is_string else data[name].values
        if (odd := differs(values, values[first])).any():
            varying[name] = groups.codes[odd.argmax()]
    for name, group in varying.items():
        cause = f"not constant within {' '.join(groups.names)}: {listing(varying)}"
        remedy = (
            f"{name} varies where {groups.describe(group)}. Add such variables to the stubs, or drop them."
        )
        raise ShareError(cause, remedy)
