"""SPSS's functions of dates and times, which count seconds from 14 October 1582."""

from collections.abc import Callable
from datetime import date
from functools import partial
from math import nan
from typing import Any

import numpy as np

from sharestat.dsl.spss.rules.formats import DAY, FIRST_DAY
from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import unknown

_TO_1970 = date(1970, 1, 1).toordinal() - FIRST_DAY
_SECONDS = {"weeks": 7 * DAY, "days": DAY, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}
_MONTHS = {"years": 12, "quarters": 3, "months": 1}


def _days(year: Any, month: Any, day: Any) -> Floats:
    """As in SPSS, month 13 and day 0 are allowed, and run into the next year and the last month."""
    valid = (year >= 1582) & (year < 50_000) & (month >= 0) & (month <= 13) & (day >= 0) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + _TO_1970 + day - 1
    return np.where(valid & (days > 0), days, nan)


def _parts(seconds: Floats) -> tuple[Floats, Floats, Floats]:
    """The year, month and day."""
    valid = (seconds >= DAY) & (seconds < 1e13)
    days = (np.where(valid, seconds, 0) // DAY - _TO_1970).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    count, day = months.astype(np.int64), (days - months).astype(np.int64) + 1
    year, month, day = (np.where(valid, part, nan) for part in (count // 12 + 1970, count % 12 + 1, day))
    return year, month, day


def _in_units(size: float, seconds: Floats) -> Floats:
    return seconds / size


def _unit(units: Array) -> str:
    word = str(units[0]).strip().lower() if len(units) else "days"
    if (unit := word.removesuffix("s") + "s") not in {**_SECONDS, **_MONTHS} or (units != units[:1]).any():
        raise unknown("unit of time", word, [*_MONTHS, *_SECONDS])
    return unit


def _difference(later: Floats, earlier: Floats, units: Array) -> Floats:
    """Whole units."""
    if (unit := _unit(units)) in _SECONDS:
        return np.trunc((later - earlier) / _SECONDS[unit])
    high, low = np.maximum(later, earlier), np.minimum(later, earlier)
    (y2, m2, d2), (y1, m1, d1) = _parts(high), _parts(low)
    months = (y2 - y1) * 12 + m2 - m1 - (d2 * DAY + high % DAY < d1 * DAY + low % DAY)
    return np.sign(later - earlier) * (months // _MONTHS[unit])


def _sum(start: Floats, amount: Floats, units: Array) -> Floats:
    """Where the month has no such day, its last."""
    if (unit := _unit(units)) in _SECONDS:
        return start + amount * _SECONDS[unit]
    year, month, day = _parts(start)
    years, month = np.divmod(month - 1 + np.trunc(amount) * _MONTHS[unit], 12)
    last = _days(year + years, month + 2, 0.0)
    return np.minimum(_days(year + years, month + 1, day), last) * DAY + start % DAY


FUNCTIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "yrmoda": ("nnn", lambda y, m, d: _days(np.where(y < 100, y + 1900, y), m, d)),
    "date.dmy": ("nnn", lambda d, m, y: _days(y, m, d) * DAY),
    "date.mdy": ("nnn", lambda m, d, y: _days(y, m, d) * DAY),
    "date.moyr": ("nn", lambda m, y: _days(y, m, 1.0) * DAY),
    "date.qyr": ("nn", lambda q, y: _days(y, 3 * q - 2, 1.0) * DAY),
    "xdate.year": ("n", lambda x: _parts(x)[0]),
    "xdate.quarter": ("n", lambda x: (_parts(x)[1] + 2) // 3),
    "xdate.month": ("n", lambda x: _parts(x)[1]),
    "xdate.mday": ("n", lambda x: _parts(x)[2]),
    "xdate.wkday": ("n", lambda x: (x // DAY + 4) % 7 + 1),
    "xdate.hour": ("n", lambda x: x % DAY // 3600),
    "xdate.minute": ("n", lambda x: x % 3600 // 60),
    "xdate.date": ("n", lambda x: x // DAY * DAY),
    "xdate.time": ("n", lambda x: x % DAY),
    "time.days": ("n", lambda days: days * DAY),
    "time.hms": ("nn?n?", lambda hours, minutes=0, seconds=0: hours * 3600 + minutes * 60 + seconds),
    **{f"ctime.{unit}": ("n", partial(_in_units, size)) for unit, size in list(_SECONDS.items())[1:]},
    "datediff": ("nns", _difference),
    "datesum": ("nns", _sum),
}
