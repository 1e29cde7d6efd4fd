"""Putting values in variables: as doubles in sharestat's scripts, and in Stata's types in do-files."""

from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.data.common import number_text
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import counted
from sharestat.engine.data.column import Column, Level, Meta, level_shown
from sharestat.engine.data.storage import holds, promoted, storage_type, stored_as


def has_types(session: Session) -> bool:
    """Whether variables have Stata's storage types."""
    return session.dialect == "stata"


def new_numbers(session: Session, values: Array, storage: str = "", meta: Meta | None = None) -> Column:
    """A new variable of the type ``storage``, or else of the script's default. Notes say what was lost."""
    if values.dtype == object:
        kept = stored_as(values, storage)
        if kept is not values and (lost := int((kept != values).sum())):
            session.note(f"{counted(lost, 'value')} did not fit the type {storage}: cut short.")
        return Column(kept, meta)
    if not has_types(session):
        return Column(_kept(session, values, "" if storage == "float" else storage), meta)
    storage = storage or session.new_type
    return Column(_kept(session, values, storage), replace(meta or Meta(), storage=storage))


def replacing(session: Session, column: Column, values: Array) -> tuple[Array, str]:
    """Some values as an existing variable keeps them, and its type afterwards."""
    declared = column.meta.storage
    if column.is_string or not declared or declared == "double":
        return values, declared
    if not has_types(session):
        return values, declared if holds(declared, values[~np.isnan(values)]) else ""
    storage = promoted(storage_type(column), values)
    return _kept(session, values, storage) if storage == "float" else values, storage


def spelled(level: Level, form: str, storage: str) -> str:
    """A value as text: in a display format, or else with all the digits that its type has."""
    if storage == "float" and not form and not isinstance(level, str):
        level = float(level_shown(level))
    return number_text(level, form)


def _kept(session: Session, values: Floats, storage: str) -> Floats:
    kept = stored_as(values, storage)
    if kept is values:
        return values
    if lost := int((np.isnan(kept) & ~np.isnan(values)).sum()):
        session.note(f"{counted(lost, 'value')} did not fit the type {storage}: made missing.")
    if storage == "float" and (large := np.abs(values) > 2**24).any():
        whole = (values == np.trunc(values)) | np.isnan(values)
        if whole.all() and (blurred := int((large & (kept != values) & ~np.isnan(kept)).sum())):
            session.note(
                f"{counted(blurred, 'whole number')} above 16,777,216 lost digits as a float, as in Stata. "
                "For ids, name the type long or double."
            )
    return kept
