"""Stata's display formats: ``%9.2f``, ``%10.0gc``, ``%-20s``, ``%td`` and so on."""

import re
from datetime import datetime, timedelta
from math import isnan

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import tag_name, tags

EPOCH = datetime(1960, 1, 1)
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NUMBER = re.compile(r"%(-?)(0?)(\d{1,3})([.,])(\d{1,2})([efg])(c?)")
_STRING = re.compile(r"%([-~]?)(\d{1,4})s")
_TIME = re.compile(r"%-?(?:t([cCdwmqhy])|d)(\S*)")
_USUAL = {
    "c": "DDmonCCYY_HH:MM:SS", "d": "DDmonCCYY", "w": "CCYY!www", "m": "CCYY!mnn",
    "q": "CCYY!qq", "h": "CCYY!hh", "y": "CCYY",
}  # fmt: skip


def is_format(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, _STRING, _TIME))


def format_value(value: float | str, form: str) -> str:
    """A value in a format, padded to the format's width."""
    if not is_format(form):
        raise ShareError(f"{form} is not a display format", "Write, for example, %9.2f, %10.0g or %td.", form)
    if match := _STRING.fullmatch(form):
        text = value if isinstance(value, str) else general(value)
        return format(text, {"-": "<", "~": "^", "": ">"}[match[1]] + str(int(match[2]) or ""))
    if isinstance(value, str):
        return value
    if match := _TIME.fullmatch(form):
        return _time(value, (match[1] or "d").lower(), match[2])
    match = _NUMBER.fullmatch(form)
    assert match is not None
    left, zeros, width, point, decimals, style, commas = match.groups()
    if isnan(value) or style == "g":
        text = general(value, int(width), int(decimals), commas=bool(commas))
    else:
        text = f"{value:{',' if commas else ''}.{decimals}{style}}"
    if point == "," and not isnan(value):
        text = text.translate(str.maketrans(".,", ",."))
    if left:
        return text.ljust(int(width))
    return text.zfill(int(width)) if zeros and not isnan(value) else text.rjust(int(width))


def general(value: float, width: int = 10, digits: int = 0, *, commas: bool = False) -> str:
    """``%w.0g``: as many digits as fit beside a sign and a point. Macros hold numbers at width 18."""
    if isnan(value):
        return tag_name(int(tags(value)))
    room = max(width - 2, 1)
    if not (digits or commas or value % 1) and abs(value) < 10**room:
        return str(int(value))
    power = int(f"{value:.{min(digits or room, room, 17) - 1}e}".partition("e")[2])
    if value and (power >= room or power < -5):
        return f"{value:.{max(min(width - 7, digits - 1) if digits else width - 7, 0)}e}"
    grouped = commas and power + 1 + power // 3 <= room + 1
    decimals = room - max(power + 1, 0) - (max(power, 0) // 3 if grouped else 0)
    decimals = max(min(decimals, (digits or 17) - 1 - power), 0)
    text = f"{value:z{',' if grouped else ''}.{decimals}f}"
    return re.sub(r"^(-?)0\.", r"\1.", text.rstrip("0").rstrip(".") if "." in text else text)


def _time(value: float, unit: str, details: str) -> str:
    try:
        moment = _moment(int(value // 1), unit)
    except (OverflowError, ValueError):
        return general(value)
    day, month, weekday = moment.timetuple().tm_yday, MONTHS[moment.month - 1], _DAYS[moment.weekday()]
    numbers = {
        "CC": moment.year // 100, "YY": moment.year % 100, "NN": moment.month, "DD": moment.day,
        "WW": min((day - 1) // 7 + 1, 52), "HH": moment.hour, "MM": moment.minute, "SS": moment.second,
    }  # fmt: skip
    codes = {
        "Month": month, "month": month.lower(), "Mon": month[:3], "mon": month[:3].lower(),
        "DAYNAME": weekday, "Dayname": weekday, "Day": weekday[:3], "day": weekday[:3].lower(),
        "JJJ": f"{day:03}", "jjj": str(day), ".sss": f".{moment.microsecond // 1000:03}",
        **{code: f"{number:02}" for code, number in numbers.items()},
        **{code.lower(): str(number) for code, number in numbers.items()},
        "q": str((moment.month + 2) // 3), "h": str((moment.month + 5) // 6), "_": " ", "+": "",
    }  # fmt: skip
    pattern = "!.|" + "|".join(map(re.escape, codes))
    return re.sub(pattern, lambda code: codes.get(code[0], code[0][1:]), details or _USUAL[unit])


def _moment(count: int, unit: str) -> datetime:
    if unit in "cd":
        return EPOCH + (timedelta(days=count) if unit == "d" else timedelta(milliseconds=count))
    if unit == "w":
        return datetime(1960 + count // 52, 1, 1) + timedelta(weeks=count % 52)
    months = (count - 1960) * 12 if unit == "y" else count * {"m": 1, "q": 3, "h": 6}[unit]
    return datetime(1960 + months // 12, months % 12 + 1, 1)
