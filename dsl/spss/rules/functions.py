"""SPSS's operators and functions. Logic has three values: 1, 0 and missing."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from math import isfinite, nan
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data import spss_dates as dates
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.spss_dates import DAY
from sharestat.engine.transform.derived import row_percentile

_FUZZ = 2.0 ** (6 - 53)
"""RND and TRUNC forgive an error in the last six bits."""


@dataclass(frozen=True)
class Function:
    takes: str
    """A pattern for the arguments' types: n for a number and s for text."""
    on_arrays: Callable[..., Array]
    on_one: Callable[..., Any] | None = None
    """The same for one case, where that is worth having."""
    gives: str = "n"
    """n, s, or = for the type of the first argument."""

    def accepts(self, types: str) -> bool:
        return bool(re.fullmatch(self.takes, types))


def each(takes: str, gives: str, function: Callable[..., Any]) -> Function:
    """A function that is applied to one case at a time."""

    def on_arrays(*arrays: Array) -> Array:
        values = list(map(function, *(array.tolist() for array in arrays)))
        return np.array(values, dtype=object if gives == "s" else float)

    return Function(takes, on_arrays, function, gives)


def absent(values: Array) -> Any:
    return np.isnan(values) if values.dtype != object else np.zeros(values.shape, dtype=bool)


def _relation(test: Callable[[Any, Any], Any]) -> Function:
    return Function(
        "nn|ss",
        lambda a, b: np.where(absent(a) | absent(b), nan, test(a, b)),
        lambda a, b: nan if a != a or b != b else float(test(a, b)),
    )


def _finite(number: float) -> float:
    return number if isfinite(number) else nan


def _power(a: Floats, b: Floats) -> Floats:
    return np.where(a == 0, np.where(b <= 0, nan, 0.0), np.where((a == 1) & np.isnan(b), nan, a**b))


def _false(a: Any) -> Any:
    """A number other than 0 and 1 counts as false."""
    return (a != 1) & (a == a)


OPERATORS = {
    "+": Function("nn", np.add, lambda a, b: _finite(a + b)),
    "-": Function("nn", np.subtract, lambda a, b: _finite(a - b)),
    "*": Function(
        "nn",
        lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
        lambda a, b: 0.0 if a == 0 or b == 0 else _finite(a * b),
    ),
    "/": Function(
        "nn",
        lambda a, b: np.where((a == 0) & np.isnan(b), 0.0, a / b),
        lambda a, b: nan if b == 0 else 0.0 if a == 0 else _finite(a / b),
    ),
    "^": Function("nn", _power),
    "&": Function(
        "nn",
        lambda a, b: np.where(_false(a) | _false(b), 0.0, a * b),
        lambda a, b: 0.0 if _false(a) or _false(b) else a * b,
    ),
    "|": Function(
        "nn",
        lambda a, b: np.where((a == 1) | (b == 1), 1.0, np.where(np.isnan(a) | np.isnan(b), nan, 0.0)),
        lambda a, b: 1.0 if a == 1 or b == 1 else nan if a != a or b != b else 0.0,
    ),
    "==": _relation(operator.eq),
    "!=": _relation(operator.ne),
    "<": _relation(operator.lt),
    "<=": _relation(operator.le),
    ">": _relation(operator.gt),
    ">=": _relation(operator.ge),
}
UNARY = {
    "-": Function("n", np.negative, operator.neg),
    "+": Function("n", np.positive, operator.pos),
    "!": Function(
        "n", lambda a: np.where(np.isnan(a), nan, a != 1), lambda a: a if a != a else float(a != 1)
    ),
}
IS_MISSING = Function("n|s", absent, lambda a: float(a != a))
TRIM = each("s", "s", lambda text: text.rstrip(" "))


def _rounded(shift: float, x: Floats, unit: Any = 1.0) -> Floats:
    return np.sign(x / unit) * np.floor(np.abs(x / unit) + (shift + _FUZZ)) * unit


def _any(x: Array, *choices: Array) -> Floats:
    found = reduce(operator.or_, (x == choice for choice in choices))
    return np.where(absent(x) | reduce(operator.and_, map(absent, choices)), nan, found)


def _range(x: Array, *ends: Array) -> Floats:
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    found = reduce(operator.or_, ((low <= x) & (x <= high) for low, high in pairs))
    unknown = reduce(operator.and_, (absent(low) | absent(high) for low, high in pairs))
    return np.where(absent(x) | unknown, nan, found)


ACROSS = {"sum": 1, "mean": 1, "median": 1, "min": 1, "max": 1, "sd": 2, "variance": 2, "cfvar": 2}
"""The statistics of a case's valid values, and how many each needs. MEAN.3 needs three."""


def across(name: str, least: int) -> Function:
    def on_arrays(*columns: Array) -> Array:
        if columns[0].dtype == object:
            return reduce(np.minimum if name == "min" else np.maximum, columns)
        values = np.array(columns)
        count = (~np.isnan(values)).sum(axis=0)
        if name in ("min", "max"):
            found = (np.fmin if name == "min" else np.fmax).reduce(values)
        elif name == "median":
            table = Dataset.of({str(number): np.atleast_1d(column) for number, column in enumerate(values)})
            found = row_percentile(table, table.names, 50).reshape(count.shape)
        else:
            total = np.nansum(values, axis=0)
            mean = total / count
            variance = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
            spreads = {"variance": variance, "sd": variance**0.5, "cfvar": variance**0.5 / mean}
            found = {"sum": total, "mean": mean, **spreads}[name]
        return np.where(count >= max(least, ACROSS[name]), found, nan)

    return Function("n+|s+" if name in ("min", "max") else "n+", on_arrays, gives="=")


def _substring(text: str, start: float, length: float = 1e9) -> str:
    return text[int(start) - 1 :][: int(length)] if start >= 1 and length >= 1 else ""


def _index(last: bool, text: str, needle: str, size: float | None = None) -> float:
    step = len(needle) if size is None else int(size) if size >= 1 else 0
    if not step or len(needle) % step:
        return nan
    places = [(text.rfind if last else text.find)(needle[i : i + step]) for i in range(0, len(needle), step)]
    return (max if last else min)((place for place in places if place >= 0), default=-1) + 1.0


def _padded(left: bool, text: str, width: float, pad: str = " ") -> str:
    if not 0 <= width <= 32_767 or len(pad) != 1:
        return ""
    return (text.rjust if left else text.ljust)(int(width), pad)


def _in_bytes(function: Callable[..., Any]) -> Callable[..., Any]:
    """The older functions count bytes, where those named CHAR. count characters."""

    def counted(*arguments: Any) -> Any:
        value = function(
            *(a.encode(errors="replace").decode("latin1") if isinstance(a, str) else a for a in arguments)
        )
        return value.encode("latin1").decode(errors="ignore") if isinstance(value, str) else value

    return counted


def _replace(text: str, old: str, new: str, times: float = -1) -> str:
    return text.replace(old, new, int(min(times, 1e9)))[:32_767] if old and times == times else text


def _overlaid(text: str, new: str, start: float, length: float | None = None) -> str:
    """The text after SUBSTR(text, start, length) = new."""
    if not 1 <= start <= 32_767 or not (length is None or 0 <= length <= 32_767):
        return text
    before = text[: int(start) - 1].ljust(int(start) - 1)
    if length is None:
        return before + new
    return before + new[: int(length)].ljust(int(length)) + text[len(before) + int(length) :]


def _special(name: str, *arguments: Any) -> Floats:
    from scipy import special

    return getattr(special, name)(*arguments)


def _into_year(year: Floats, number: Floats, most: int, days: int) -> Floats:
    """The start of a week or day of the year."""
    valid = (number >= 1) & (number <= most) & (number % 1 == 0)
    return dates.date_of(year, 1.0) + np.where(valid, number - 1, nan) * days * DAY


def _unit(units: Array) -> str:
    if (units != units[:1]).any():
        raise ShareError("the unit of time differs between cases", "Give one, such as 'days'.")
    return dates.unit_named(units[0]) if len(units) else "days"


_COUNTING: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "substr": ("snn?", "s", _substring),
    "index": ("ssn?", "n", partial(_index, False)),
    "rindex": ("ssn?", "n", partial(_index, True)),
    "overlay": ("ssnn?", "s", _overlaid),
    "length": ("s", "n", lambda text: float(len(text))),
    "lpad": ("sns?", "s", partial(_padded, True)),
    "rpad": ("sns?", "s", partial(_padded, False)),
}
_OF_ONE: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log, "lg10": np.log10, "sin": np.sin,
    "cos": np.cos, "arsin": np.arcsin, "artan": np.arctan, "asin": np.arcsin, "atan": np.arctan,
    "cdfnorm": partial(_special, "ndtr"), "probit": partial(_special, "ndtri"),
    "lngamma": lambda x: _special("gammaln", np.where(x > 0, x, nan)),
}  # fmt: skip
_OF_DATES: dict[str, tuple[str, Callable[..., Any]]] = {
    "yrmoda": ("nnn", lambda y, m, d: dates.day_number(np.where(y < 100, y + 1900, y), m, d)),
    "date.dmy": ("nnn", lambda d, m, y: dates.date_of(y, m, d)),
    "date.mdy": ("nnn", lambda m, d, y: dates.date_of(y, m, d)),
    "date.moyr": ("nn", lambda m, y: dates.date_of(y, m)),
    "date.qyr": ("nn", lambda q, y: dates.date_of(y, 3 * q - 2)),
    "date.wkyr": ("nn", lambda week, y: _into_year(y, week, 53, 7)),
    "date.yrday": ("nn", lambda y, day: _into_year(y, day, 366, 1)),
    "xdate.year": ("n", lambda x: dates.parts(x)[0]),
    "xdate.quarter": ("n", lambda x: (dates.parts(x)[1] + 2) // 3),
    "xdate.month": ("n", lambda x: dates.parts(x)[1]),
    "xdate.mday": ("n", lambda x: dates.parts(x)[2]),
    "xdate.jday": ("n", dates.day_of_year),
    "xdate.week": ("n", lambda x: (dates.day_of_year(x) + 6) // 7),
    "xdate.wkday": ("n", lambda x: (x // DAY + 4) % 7 + 1),
    "xdate.tday": ("n", lambda x: x // DAY),
    "xdate.hour": ("n", lambda x: x % DAY // 3600),
    "xdate.minute": ("n", lambda x: x % 3600 // 60),
    "xdate.second": ("n", lambda x: x % 60),
    "xdate.date": ("n", lambda x: x // DAY * DAY),
    "xdate.time": ("n", lambda x: x % DAY),
    "time.days": ("n", lambda days: days * DAY),
    "time.hms": ("nn?n?", lambda hours, minutes=0, seconds=0: hours * 3600 + minutes * 60 + seconds),
    **{f"ctime.{unit}": ("n", lambda x, size=size: x / size) for unit, size in dates.SECONDS.items()},
    "datediff": ("nns", lambda later, earlier, units: dates.difference(later, earlier, _unit(units))),
    "datesum": ("nns", lambda start, amount, units: dates.shifted(start, amount, _unit(units))),
}
FUNCTIONS = {
    **{name: Function("n", function) for name, function in _OF_ONE.items()},
    **{f"char.{name}": each(*shape) for name, shape in _COUNTING.items()},
    **{name: each(takes, gives, _in_bytes(f)) for name, (takes, gives, f) in _COUNTING.items()},
    **{name: Function(takes, function) for name, (takes, function) in _OF_DATES.items()},
    "rnd": Function("nn?", partial(_rounded, 0.5)),
    "trunc": Function("nn?", partial(_rounded, 1e-300)),
    "mod": Function("nn", lambda a, b: np.where((a == 0) & np.isnan(b), 0.0, np.fmod(a, b))),
    "any": Function("nn+|ss+", _any),
    "range": Function("n(nn)+|s(ss)+", _range),
    "concat": each("s+", "s", lambda *parts: "".join(parts)[:32_767]),
    "upcase": each("s", "s", str.upper),
    "lower": each("s", "s", str.lower),
    "ltrim": each("ss?", "s", lambda text, mark=" ": text.lstrip(mark)),
    "rtrim": each("ss?", "s", lambda text, mark=" ": text.rstrip(mark)),
    "replace": each("sssn?", "s", _replace),
    "cdf.normal": Function("nnn", lambda x, m, s: _special("ndtr", (x - m) / np.where(s > 0, s, nan))),
    "idf.normal": Function("nnn", lambda p, m, s: m + np.where(s > 0, s, nan) * _special("ndtri", p)),
    "cdf.t": Function("nn", lambda x, df: _special("stdtr", df, x)),
    "idf.t": Function("nn", lambda p, df: _special("stdtrit", df, p)),
    "cdf.chisq": Function("nn", lambda x, df: _special("chdtr", df, x)),
    "sig.chisq": Function("nn", lambda x, df: _special("chdtrc", df, x)),
    "idf.chisq": Function("nn", lambda p, df: _special("chdtri", df, 1 - p)),
    "cdf.f": Function("nnn", lambda x, top, bottom: _special("fdtr", top, bottom, x)),
    "sig.f": Function("nnn", lambda x, top, bottom: _special("fdtrc", top, bottom, x)),
}
RANDOM = {
    "uniform": Function("nn", np.multiply),
    "normal": Function("nn", lambda u, sd: sd * _special("ndtri", u)),
    "rv.uniform": Function("nnn", lambda u, low, high: low + u * (high - low)),
    "rv.normal": FUNCTIONS["idf.normal"],
    "rv.bernoulli": Function("nn", lambda u, p: np.where((p >= 0) & (p <= 1), u < p, nan)),
}
"""Each takes a uniform draw before the arguments that the script gives."""
SPECIAL = ("lag", "value", "missing", "sysmis", "nmiss", "nvalid", "number", "string", "valuelabel", "now")
"""The functions that need a variable or a format, and not only values."""
_OTHER_NAMES = {"misval": "missing", "substring": "substr", "char.substring": "char.substr"}


def function_named(name: str) -> str | None:
    """A function's full name, which may be cut to three letters or more."""
    name, names = _OTHER_NAMES.get(name, name), (*FUNCTIONS, *RANDOM, *SPECIAL, *ACROSS)
    stem, _, least = name.rpartition(".")
    if stem and least.isdecimal():
        return next((f"{other}.{least[:6]}" for other in ACROSS if other.startswith(stem)), None)
    longer = [other for other in names if len(name) > 2 and other.startswith(name) and "." not in other]
    return name if name in names else longer[0] if len(longer) == 1 else None
