"""Dates and times, counted in days, milliseconds, months and so on from the start of 1960."""

import re
from collections.abc import Callable
from functools import partial
from math import isnan, nan

import numpy as np

from sharestat.engine.data.calendar import day_of_month, month_of_day
from sharestat.engine.expressions.formats import MONTHS
from sharestat.engine.expressions.maths import numeric
from sharestat.engine.expressions.signatures import named, of_scalars
from sharestat.engine.expressions.values import Value

DAY = 86_400_000
_PER_YEAR = {"W": 52, "M": 12, "Q": 4, "H": 2}
_MONTH_NUMBERS = {name.lower()[:size]: str(i + 1) for i, name in enumerate(MONTHS) for size in (3, 9)}


def _period(per_year: int, year: Value, part: Value) -> Value:
    valid = (year >= 100) & (year < 10_000) & (part >= 1) & (part < per_year + 1)
    return np.where(valid, (np.floor(year) - 1960) * per_year + np.floor(part) - 1, nan)


def _mdy(month: Value, day: Value, year: Value) -> Value:
    months = _period(12, year, month)
    days = day_of_month(months) + np.floor(day) - 1
    return np.where(month_of_day(days) == months, days, nan)


def _hms(hour: Value, minute: Value, second: Value) -> Value:
    valid = (hour >= 0) & (hour < 24) & (minute >= 0) & (minute < 60) & (second >= 0) & (second < 60)
    return np.where(valid, np.rint(((np.floor(hour) * 60 + np.floor(minute)) * 60 + second) * 1000), nan)


def _year(day: Value) -> Value:
    return month_of_day(day) // 12 + 1960


def _day(day: Value) -> Value:
    return np.floor(day) - day_of_month(month_of_day(day)) + 1


def _day_of_year(day: Value) -> Value:
    return np.floor(day) - day_of_month(month_of_day(day) // 12 * 12) + 1


def _week(day: Value) -> Value:
    return np.minimum((_day_of_year(day) - 1) // 7 + 1, 52)


def _age(birth: Value, day: Value) -> Value:
    """Whole years; a birthday on 29 February falls on 1 March in other years."""
    months = month_of_day(day) - month_of_day(birth) - (_day(day) < _day(birth))
    return np.where(day >= birth, months // 12, nan)


def _birthday(birth: Value, year: Value) -> Value:
    return day_of_month(_period(12, year, month_of_day(birth) % 12 + 1)) + _day(birth) - 1


def _age_with_fraction(birth: Value, day: Value) -> Value:
    """The fraction is of the days from the last birthday to the next."""
    years = _age(birth, day)
    last, following = (_birthday(birth, _year(birth) + years + ahead) for ahead in (0, 1))
    return years + (np.floor(day) - last) / (following - last)


def _date_difference(first: float, second: float, unit: str) -> float:
    """Whole days, months or years; negative if the second date is the earlier."""
    if second < first:
        return 0 - _date_difference(second, first, unit)
    months = float(month_of_day(second) - month_of_day(first) - (_day(second) < _day(first)))
    days = float(np.floor(second) - np.floor(first))
    lengths = {"d": days, "day": days, "m": months, "month": months, "y": months // 12, "year": months // 12}
    return lengths.get(unit.lower(), nan)


def _fields(text: str, mask: str, last_year: float) -> dict[str, float] | None:
    """The parts of a written date, by the letters of a mask such as ``DMY`` or ``MD19Y hms``."""
    codes = re.findall(r"(\d\d)?([YMDWQHhms#])", mask)
    words = re.findall(r"(?<=:)[0-9]+\.[0-9]+|[0-9]+|[^\W\d_]+", text.lower())
    if len(words) == 1 < len(codes) and words[0].isdigit():  # run together, as in 20240131
        long_year = len(words[0]) > 2 * len(codes)
        match = re.fullmatch(
            "".join("(....)" if c == "Y" and long_year else "(..)" for _, c in codes), words[0]
        )
        words = list(match.groups()) if match else []
    half = words.pop() if words and words[-1] in ("am", "pm") else ""
    if not set("WQH").isdisjoint(mask) or "D" not in mask:
        words = [word for word in words if word not in ("w", "m", "q", "h")]
    if len(words) < len(codes) - mask.endswith("#") or (len(words) > len(codes) and not mask.endswith("#")):
        return None
    fields = {}
    for (century, code), word in zip(codes, words, strict=False):
        digits = _MONTH_NUMBERS.get(word, word) if code == "M" else word
        fields[code] = float(digits) if digits[0] in "0123456789" else nan
        if code == "Y" and len(word) <= 2:
            short = fields[code]
            fields[code] = int(century) * 100 + short if century else last_year - (last_year - short) % 100
    if half and "h" in fields:
        fields["h"] = fields["h"] % 12 + 12 * (half == "pm")
    return fields


def _clock(text: str, mask: str, last_year: float = nan) -> float:
    if not (fields := _fields(text, mask, last_year)):
        return nan
    day = _mdy(fields.get("M", 1), fields.get("D", 1), fields.get("Y", 1960))
    return float(day * DAY + _hms(fields.get("h", 0), fields.get("m", 0), fields.get("s", 0)))


def _date(text: str, mask: str, last_year: float = nan) -> float:
    return nan if isnan(time := _clock(text, mask, last_year)) else time // DAY


def _periodic(code: str, text: str, mask: str, last_year: float = nan) -> float:
    fields = _fields(text, mask, last_year) or {}
    return float(_period(_PER_YEAR[code], fields.get("Y", nan), fields.get(code, nan)))


def date_literal(function: str, text: str) -> float:
    """The value of ``td(31jan2024)``, ``tm(2024m1)`` and the like; missing if it is no date."""
    code = function[-1].upper()
    if code in _PER_YEAR:
        return _periodic(code, text, "Y" + code)
    if code == "Y":
        return float(text) if text.strip().isdigit() else nan
    if code == "D":
        return _date(text, "DMY")
    times = (_clock(text, mask) for mask in ("DMYhms", "DMYhm", "hms", "hm"))
    return next((time for time in times if not isnan(time)), nan)


_ONE_NUMBER: dict[str, Callable[[Value], Value]] = {
    "year yofd": _year, "day": _day, "doy": _day_of_year, "week": _week,
    "month": lambda d: month_of_day(d) % 12 + 1, "dow": lambda d: (np.floor(d) + 5) % 7,
    "quarter": lambda d: month_of_day(d) % 12 // 3 + 1, "halfyear": lambda d: month_of_day(d) % 12 // 6 + 1,
    "mofd": month_of_day, "qofd": lambda d: month_of_day(d) // 3, "hofd": lambda d: month_of_day(d) // 6,
    "wofd": lambda d: _period(52, _year(d), _week(d)),
    "dofm": day_of_month, "dofq": lambda q: day_of_month(np.floor(q) * 3),
    "dofh": lambda h: day_of_month(np.floor(h) * 6), "dofy": lambda y: _mdy(1, 1, y),
    "dofw": lambda w: day_of_month(w // 52 * 12) + np.floor(w) % 52 * 7,
    "dofd": np.floor, "firstdayofmonth": lambda d: day_of_month(month_of_day(d)),
    "lastdayofmonth": lambda d: day_of_month(month_of_day(d) + 1) - 1,
    "dofc": lambda t: t // DAY, "cofd": lambda d: d * DAY,
    "hh": lambda t: t % DAY // 3_600_000, "mm": lambda t: t % 3_600_000 // 60_000,
    "ss": lambda t: t % 60_000 / 1000,
    "hours": lambda t: t / 3_600_000, "minutes": lambda t: t / 60_000, "seconds": lambda t: t / 1000,
    "msofhours": lambda h: h * 3_600_000, "msofminutes": lambda m: m * 60_000,
    "msofseconds": lambda s: s * 1000,
    "daysinmonth": lambda d: day_of_month(month_of_day(d) + 1) - day_of_month(month_of_day(d)),
    "isleapyear": lambda y: ~np.isnan(_mdy(2, 29, y)) * 1.0,
}  # fmt: skip
_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "halfyearly": "H"}

DATES = named(
    {
        **{names: numeric("n", compute) for names, compute in _ONE_NUMBER.items()},
        **{f"y{code.lower()}": numeric("nn", partial(_period, count)) for code, count in _PER_YEAR.items()},
        **{name: of_scalars("ss[n", partial(_periodic, code)) for name, code in _PERIODS.items()},
        "mdy": numeric("nnn", _mdy),
        "dmy": numeric("nnn", lambda day, month, year: _mdy(month, day, year)),
        "hms": numeric("nnn", _hms),
        "dhms": numeric("nnnn", lambda day, *time: day * DAY + _hms(*time)),
        "mdyhms": numeric("nnnnnn", lambda *parts: _mdy(*parts[:3]) * DAY + _hms(*parts[3:])),
        "age": numeric("nn", _age),
        "age_frac": numeric("nn", _age_with_fraction),
        "birthday": numeric("nn", _birthday),
        "datediff": of_scalars("nns", _date_difference),
        "date daily": of_scalars("ss[n", _date),
        "clock": of_scalars("ss[n", _clock),
    }
)
