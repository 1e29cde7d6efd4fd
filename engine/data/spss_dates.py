"""Dates as SPSS counts them, in seconds from 14 October 1582.

A variable with a date format is stored as `calendar` says. Whatever follows SPSS's rules sees it through
`in_seconds`, so that dates that were read and dates that were computed are the same numbers.
"""

from datetime import date
from math import nan
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import unknown
from sharestat.engine.data.calendar import (
    TIME,
    date_kind,
    day_of_month,
    from_seconds,
    month_of_day,
    to_seconds,
)
from sharestat.engine.data.column import Column
from sharestat.engine.data.user_missing import undeclare_missing

DAY = 86_400.0
EPOCH = 11_903_760_000
"""The second at which 1960 begins."""
SECONDS = {"weeks": 7 * DAY, "days": DAY, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}
_MONTHS = {"years": 12, "quarters": 3, "months": 1}


def in_seconds(column: Column) -> Column:
    """A column with its dates or times in seconds, and no format; any other as it is."""
    kind = None if column.is_string else date_kind(column.meta.format)
    return to_seconds(column, kind, EPOCH).with_meta(format="") if kind else column


def as_dates(column: Column, display_format: str) -> Column:
    """The inverse of `in_seconds`, for a column that had this ``display_format``."""
    kind = None if column.is_string else date_kind(display_format)
    return from_seconds(column, kind, EPOCH).with_meta(format=display_format) if kind else column


def with_codes_as_values(column: Column) -> Column:
    """`undeclare_missing` for any column: the user-missing codes of a date are in seconds."""
    if not column.meta.missing_codes:
        return undeclare_missing(column)
    return as_dates(undeclare_missing(in_seconds(column)), column.meta.format)


def durations_as_text(column: Column) -> Column:
    """Times as text such as 30:15:00, if some are no times of day; any other column as it is."""
    if column.is_string or date_kind(column.meta.format) != TIME:
        return column
    seconds = in_seconds(column).values
    if not ((seconds < 0) | (seconds >= DAY)).any():
        return column
    return Column(np.array([_duration(value) for value in seconds.tolist()], dtype=object))


def _duration(seconds: float) -> str:
    if seconds != seconds:
        return ""
    minutes, thousandths = divmod(round(abs(seconds) * 1000), 60_000)
    text = f"{minutes // 60:02}:{minutes % 60:02}:{thousandths / 1000:06.3f}".removesuffix(".000")
    return "-" + text if seconds < 0 else text


def full_year(year: Any) -> Any:
    """A ``year`` of two digits lies in the century that starts 69 years ago."""
    start = date.today().year - 69
    return np.where((year >= 0) & (year < 100), start + (year - start) % 100, year)


def day_number(year: Any, month: Any, day: Any) -> Floats:
    """Days from SPSS's start. Month 13 and day 0 run into the next year and the last month."""
    valid = (month >= 0) & (month <= 13) & (day >= 0) & (day <= 31) & (year % 1 + month % 1 + day % 1 == 0)
    days = day_of_month(np.where(valid, (year - 1960) * 12 + month - 1, nan)) + EPOCH / DAY + day - 1
    return np.where(days > 0, days, nan)


def date_of(year: Any, month: Any, day: Any = 1.0) -> Floats:
    """The second at which a day starts."""
    return day_number(full_year(year), month, day) * DAY


def parts(seconds: Floats) -> tuple[Floats, Floats, Floats]:
    """The year, month and day of some ``seconds``."""
    days = np.where(seconds >= DAY, (seconds - EPOCH) // DAY, nan)
    months = month_of_day(days)
    return months // 12 + 1960, months % 12 + 1, days - day_of_month(months) + 1


def day_of_year(seconds: Floats) -> Floats:
    return seconds // DAY - day_number(parts(seconds)[0], 1.0, 0.0)


def unit_named(word: str) -> str:
    if (unit := word.strip().lower().removesuffix("s") + "s") not in SECONDS | _MONTHS:
        raise unknown("unit of time", word, [*_MONTHS, *SECONDS])
    return unit


def difference(later: Floats, earlier: Floats, unit: str) -> Floats:
    """The whole number of a ``unit`` from ``earlier`` to ``later``."""
    if unit in SECONDS:
        return np.trunc((later - earlier) / SECONDS[unit])
    high, low = np.maximum(later, earlier), np.minimum(later, earlier)
    (y2, m2, d2), (y1, m1, d1) = parts(high), parts(low)
    months = (y2 - y1) * 12 + m2 - m1 - (d2 * DAY + high % DAY < d1 * DAY + low % DAY)
    return np.sign(later - earlier) * (months // _MONTHS[unit])


def shifted(start: Floats, amount: Floats, unit: str) -> Floats:
    """An ``amount`` of a ``unit`` after ``start``; where the month has no such day, its last."""
    if unit in SECONDS:
        return start + amount * SECONDS[unit]
    year, month, day = parts(start)
    years, month = np.divmod(month - 1 + np.trunc(amount) * _MONTHS[unit], 12)
    last = day_number(year + years, month + 2, 0.0)
    return np.minimum(day_number(year + years, month + 1, day), last) * DAY + start % DAY
