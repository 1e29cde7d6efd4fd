"""The codes of SPSS's system files, and its display formats."""

import re
import sys

import numpy as np

from sharestat.engine.data.by_value import values_in
from sharestat.engine.data.calendar import DATE, DATETIME, TIME, date_kind, from_seconds
from sharestat.engine.data.column import Column
from sharestat.engine.data.spss_dates import EPOCH as EPOCH

SYSTEM_MISSING = -sys.float_info.max
WEIGHT = "_dta[_spss_weight]"
"""The characteristic that names the variable of a file's WEIGHT BY."""
SETS, DOCUMENTS = "_dta[_spss_sets]", "_dta[_spss_documents]"
"""Those that hold its multiple-response sets, as JSON, and the lines of its documents."""
MEASURES = ("", "nominal", "ordinal", "scale")
END, LITERAL, SPACES, ABSENT = 252, 253, 254, 255
"""In compressed records, any other code but 0 is a small whole number plus the bias."""

# Kinds of extension record
MACHINE, RESPONSE_SETS, DISPLAY, FILE_ATTRIBUTES, ATTRIBUTES, COUNTED_SETS, ENCODING = (
    3,
    7,
    11,
    17,
    18,
    19,
    20,
)
LONG_NAMES, LONG_STRINGS, STRING_LABELS, STRING_MISSING = 13, 14, 21, 22

FORMAT_CODES = {
    "A": 1, "COMMA": 3, "DOLLAR": 4, "F": 5, "N": 16, "E": 17, "DATE": 20, "TIME": 21, "DATETIME": 22,
    "ADATE": 23, "JDATE": 24, "DTIME": 25, "MOYR": 28, "QYR": 29, "WKYR": 30, "PCT": 31, "DOT": 32,
    "EDATE": 38, "SDATE": 39, "MTIME": 40, "YMDHMS": 41, "WKDAY": 26, "MONTH": 27, "Z": 15,
    "CCA": 33, "CCB": 34, "CCC": 35, "CCD": 36, "CCE": 37,
}  # fmt: skip
FORMAT_NAMES = {code: name for name, code in FORMAT_CODES.items()}
_DATE_KINDS = {
    **dict.fromkeys(("DATE", "ADATE", "JDATE", "MOYR", "QYR", "WKYR", "EDATE", "SDATE"), DATE),
    **dict.fromkeys(("DATETIME", "YMDHMS"), DATETIME),
    **dict.fromkeys(("TIME", "DTIME", "MTIME"), TIME),
}


def segments(width: int) -> list[int]:
    """The widths of the variables in which a string is stored. Each holds up to 255 of its bytes."""
    count = 1 if width <= 255 else -(-width // 252)
    return [255] * (count - 1) + [width - 252 * (count - 1)]


def slots(width: int) -> int:
    """How many 8-byte slots a variable takes; a number has the width 0."""
    return max(1, -(-width // 8))


def with_format(column: Column, name: str, width: int, decimals: int) -> Column:
    """A column as SPSS holds it, with the nearest Stata format, and with dates counted from 1960."""
    if column.is_string:
        return column
    if name in _DATE_KINDS:
        column = from_seconds(column, _DATE_KINDS[name], EPOCH)
    elif decimals < width <= 40:
        ending = {"E": "e", "COMMA": "fc", "DOLLAR": "fc"}.get(name, "f")
        column = column.with_meta(format=f"%{'0' * (name == 'N')}{width}.{decimals}{ending}")
    else:
        return column
    follows = not 0 < width <= 40 or _nearest(column.meta.format) == (name, width, decimals)
    return column.with_meta(spss_format="" if follows else f"{name}{width}.{decimals}")


def declared_width(column: Column) -> int:
    """The width in a text column's format, or zero."""
    match = re.fullmatch(r"%-?(\d+)s", column.meta.format)
    return min(int(match[1]), 32_767) if match else 0


def parsed_format(text: str) -> tuple[str, int, int] | None:
    """The name, width and decimals of a format such as F8.2."""
    match = re.fullmatch(r"([A-Z]+)(\d\d?)(?:\.(\d\d?))?", text)
    return (match[1], int(match[2]), int(match[3] or 0)) if match and match[1] in FORMAT_CODES else None


def spss_format(column: Column) -> tuple[str, int, int]:
    """The name, width and decimals of the SPSS format that is nearest to a numeric column's."""
    own = parsed_format(column.meta.spss_format)
    if own and with_format(Column(np.zeros(0)), *own).meta.format == column.meta.format:
        return own
    if nearest := _nearest(column.meta.format):
        return nearest
    numbers = values_in(column)
    numbers = numbers[~np.isnan(numbers)]
    decimals = 0 if (numbers == numbers.round()).all() else 2
    return "F", min(40, max(8, len(f"{abs(numbers).max(initial=0):.{decimals}f}") + 1)), decimals


def _nearest(display_format: str) -> tuple[str, int, int] | None:
    if kind := date_kind(display_format):
        return {DATE: ("DATE", 11, 0), DATETIME: ("DATETIME", 20, 0), TIME: ("TIME", 8, 0)}[kind]
    if match := re.fullmatch(r"%-?(0?)(\d+)\.(\d+)(f|fc)", display_format):
        width, decimals = int(match[2]), int(match[3])
        if decimals < min(width, 17) and width <= 40:
            return "COMMA" if match[4] == "fc" else "N" if match[1] and not decimals else "F", width, decimals
    return None
