"""SPSS's formats, as far as they change values: reading text as a number, and writing a number as text."""

from __future__ import annotations

import re
from collections.abc import Container
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from math import isfinite, isnan, nan

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.spss_dates import DAY, EPOCH, full_year

_NUMERIC = ("F", "N", "E", "COMMA", "DOT", "DOLLAR", "PCT")
_DATE_ORDERS = {"DATE": "dmy", "EDATE": "dmy", "ADATE": "mdy", "SDATE": "ymd"}
_DATE_ORDERS |= {"DATETIME": "dmy", "YMDHMS": "ymd", "MOYR": "my"}
READABLE = ("A", "AUTO", "TIME", *_NUMERIC, *_DATE_ORDERS)
_DATE_TEXTS = {
    "DATE": (11, "{d}-{mon}-{y}"), "ADATE": (10, "{m}/{d}/{y}"), "EDATE": (10, "{d}.{m}.{y}"),
    "SDATE": (10, "{y}/{m}/{d}"), "MOYR": (8, "{mon} {y}"),
}  # fmt: skip
"""The width from which a year has four digits, and the text."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_CLOCK = r"([0-9]{1,9}):([0-9]{1,2})(?::([0-9]{1,2}(?:\.[0-9]*)?))?"


@dataclass(frozen=True)
class Format:
    kind: str
    width: int = 0
    """Zero if it was not given."""
    decimals: int = 0
    comma: bool = False
    """Whether SET DECIMAL=COMMA holds. A script marks that with a final c, as in f6.1c."""

    @classmethod
    def of(cls, text: str, among: Container[str] = READABLE) -> Format:
        match = re.fullmatch(r"([A-Z]+)([0-9]{0,5})(?:\.([0-9]{0,2}))?(C?)", text.upper())
        if not match or match[1] not in among:
            remedy = f"Use A, TIME, {', '.join([*_NUMERIC, *_DATE_ORDERS])}, with a width: F8.2."
            raise ShareError(f"the format {text} is not supported", remedy, text, kind="unsupported")
        return cls(match[1], int(match[2] or 0), int(match[3] or 0), bool(match[4]))

    def __str__(self) -> str:
        width, decimals = (
            self.width or ("0" if self.comma else ""),
            f".{self.decimals}" if self.decimals else "",
        )
        return f"{self.kind.lower()}{width}{decimals}{'c' if self.comma else ''}"

    @property
    def is_string(self) -> bool:
        return self.kind == "A"

    @property
    def is_time(self) -> bool:
        return self.kind == "TIME" or self.kind in _DATE_ORDERS

    def read(self, text: str, *, implied: bool = False, comma: bool = False) -> float:
        """The number that some text stands for, or NaN.

        With ``implied``, one without a decimal point has the format's decimals. ``comma`` is SET DECIMAL.
        """
        text, comma = text.strip(), comma or self.comma
        if self.is_time:
            return _seconds(text, self.kind)
        if self.kind == "DOT" or (comma and self.kind != "COMMA"):
            text = text.replace(".", "" if self.kind == "DOT" else "?").replace(",", ".")
        elif self.kind in ("COMMA", "DOLLAR", "PCT"):
            text = re.sub(r"[,$%]", "", text)
        if not _NUMBER.fullmatch(text) or not isfinite(number := float(text)):
            return nan
        return number / 10**self.decimals if implied and text.lstrip("+-").isdigit() else number

    def require_writable(self) -> None:
        if self.kind not in ("F", "N", *_DATE_TEXTS) or not 0 < self.width <= 40:
            remedy = "Use an F, N or date format with a width, such as F8.2 or EDATE10."
            raise ShareError(f"a number cannot be written as text in the format {self}", remedy, str(self))

    def write(self, number: float) -> str:
        """A number right-justified in its format. Decimals give way where it does not fit."""
        if self.kind in _DATE_TEXTS:
            return _date_text(number, self.kind, self.width).rjust(self.width)
        if isnan(number) or (self.kind == "N" and number < 0):
            return ".".rjust(self.width - self.decimals * (self.kind == "F")).ljust(self.width)
        for decimals in range(self.decimals, -1, -1):
            exact = Decimal(repr(float(number)))
            rounded = exact.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, Context(prec=500))
            text = f"{rounded if rounded else abs(rounded):f}"
            text = text.replace(".", "").zfill(self.width) if self.kind == "N" else text
            text = re.sub(r"^(-?)0\.", r"\1.", text)
            if len(text) <= self.width:
                return (text.replace(".", ",") if self.comma else text).rjust(self.width)
        return "*" * self.width


def clipped(text: str, width: int) -> str:
    """Text as a variable of so many bytes holds it, without the padding. A width of zero has no limit."""
    if width and len(text) * 4 > width:
        text = text.encode(errors="replace")[:width].decode(errors="ignore")
    return text.rstrip(" ")


def _date_text(seconds: float, kind: str, width: int) -> str:
    if not DAY <= seconds < 2.6e11:
        return "."
    day, (full, pattern) = datetime(1960, 1, 1) + timedelta(seconds=seconds - EPOCH), _DATE_TEXTS[kind]
    year = day.year if width >= full else f"{day.year % 100:02}"
    return pattern.format(d=f"{day.day:02}", m=f"{day.month:02}", mon=_MONTHS[day.month - 1].upper(), y=year)


def _seconds(text: str, kind: str) -> float:
    if kind == "MOYR":
        return _seconds(f"1-{text}", "DATE")
    day = "" if kind == "TIME" else r"([0-9A-Za-z]{1,9})[-/., ]([0-9A-Za-z]{1,9})[-/., ]([0-9]{1,4})"
    clock = _CLOCK if kind == "TIME" else f"(?:[ T]{_CLOCK})?"
    if not (match := re.fullmatch(day + clock, text)):
        return nan
    hours, minutes, seconds = (float(part or 0) for part in match.groups()[-3:])
    time = hours * 3600 + minutes * 60 + seconds
    if kind == "TIME":
        return time
    parts = dict(zip(_DATE_ORDERS[kind], match.groups(), strict=False))
    try:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3].lower()) + 1
        year = int(full_year(int(parts["y"])) if len(parts["y"]) <= 2 else parts["y"])
        return (date(year, month, int(parts["d"])) - date(1960, 1, 1)).days * DAY + EPOCH + time
    except ValueError:
        return nan
