"""Dates and times. Inside, they are days (``%td``) or milliseconds (``%tc``) since 1960, as in Stata."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.data.column import Column

DATE, DATETIME, TIME = "%td", "%tc", "%tcHH:MM:SS"
_EPOCH = np.datetime64("1960-01-01", "ms")
_DAY = 86_400_000
_FIRST, _LAST = -715_509 * _DAY, 2_936_550 * _DAY  # the years 1 to 9999


def date_kind(display_format: str) -> str | None:
    """`DATE`, `DATETIME` or `TIME`, if a Stata format shows one of them."""
    if re.match(r"%-?t?d", display_format):
        return DATE
    if re.match(r"%-?t[cC]", display_format):
        return TIME if re.fullmatch(r"%-?t[cC][Hh]{2}[:.MSsamAP_]*", display_format) else DATETIME
    return None


def month_of_day(day: Any) -> Floats:
    """The months since 1960 of a ``day`` since 1960; missing outside the years 100 to 9999."""
    valid = (day >= -679_350) & (day < 2_936_550)
    dates = _EPOCH.astype("datetime64[D]") + np.floor(np.where(valid, day, 0)).astype("timedelta64[D]")
    return np.where(valid, dates.astype("datetime64[M]").astype(np.int64) + 120.0, np.nan)


def day_of_month(month: Any) -> Floats:
    """The first day of a ``month``, both counted from 1960."""
    valid = (month >= -22_320) & (month <= 96_480)
    months = (np.floor(np.where(valid, month, 0)).astype(np.int64) - 120).astype("datetime64[M]")
    return np.where(valid, (months.astype("datetime64[D]") - _EPOCH) / np.timedelta64(1, "D"), np.nan)


def from_seconds(column: Column, kind: str, epoch: float = 0) -> Column:
    """From a count of seconds in which 1960 begins at ``epoch``."""
    epoch = 0 if kind == TIME else epoch

    def convert(seconds: Floats) -> Floats:
        return (seconds - epoch) / 86_400 if kind == DATE else np.round((seconds - epoch) * 1000, 2)

    return _converted(column, convert).with_meta(format=kind)


def to_seconds(column: Column, kind: str, epoch: float = 0) -> Column:
    """The inverse of `from_seconds`."""
    epoch = 0 if kind == TIME else epoch
    return _converted(
        column, lambda values: np.round(values * 86_400 if kind == DATE else values / 1000, 5) + epoch
    )


def from_moments(moments: Array, kind: str) -> Floats:
    """From numpy's datetimes."""
    return (moments - _EPOCH) / np.timedelta64(_DAY if kind == DATE else 1, "ms")


def to_moments(column: Column) -> Array | None:
    """As numpy's datetimes; None for a column that has no date format, or values that are no dates."""
    kind = None if column.is_string else date_kind(column.meta.format)
    values = np.where(column.missing, 0, column.values) if kind else np.zeros(0)
    unit = _DAY if kind == DATE else 1
    low, high = (0, _DAY) if kind == TIME else (_FIRST / unit, _LAST / unit)
    if not kind or (values < low).any() or (values >= high).any():
        return None
    moments = _EPOCH + np.rint(values * unit).astype("timedelta64[ms]")
    return np.where(column.missing, np.datetime64("NaT", "ms"), moments)


def _converted(column: Column, convert: Callable[[Floats], Floats]) -> Column:
    with np.errstate(over="ignore", invalid="ignore"):
        values = convert(column.values)
        labels = {
            key if isinstance(key, str) else float(convert(np.array(key))): text
            for key, text in column.meta.value_labels.items()
        }
    values = np.where(column.missing, column.values, np.where(np.isfinite(values), values, np.nan))
    return Column(values, replace(column.meta, value_labels=labels))
