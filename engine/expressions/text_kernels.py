"""String functions on many distinct texts at once, by Arrow.

Each gives None where Arrow's answer could differ from that of the function for single values in `strings`,
or where there are too few rows to gain anything. The caller then goes value by value.
"""

import re
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.threads import in_threads
from sharestat.engine.expressions.values import Value

FEWEST_ROWS = 2_000
_BLOCK = 50_000
_WHOLE_FORMAT = re.compile(r"%(0?)(\d{1,3})\.0([fg])")
_OWN_SYNTAX = re.compile(r"\{,|\[:|\[\[|\(\?[^:]|\\[^dDwWsSbB\W]|\)[*+{]")
"""What Python and RE2, Arrow's engine, may read differently."""


def whole_numbers(values: Value, form: Value) -> Array | None:
    """``string()`` of whole numbers, such as ids, in a format without decimals."""
    found = _WHOLE_FORMAT.fullmatch(form) if isinstance(form, str) else None
    if not found or not _many(values):
        return None
    zeros, width, style = found[1], int(found[2]), found[3]
    limit = 1e15 if style == "f" else 10.0 ** min(max(width - 2, 1), 15)
    if not ((values < limit) & ~np.signbit(values) & (values == np.trunc(values))).all():
        return None
    import pyarrow as pa
    import pyarrow.compute as pc

    digits = pa.array(values.astype(np.int64)).cast(pa.large_string())
    return _objects(pc.ascii_lpad(digits, width, "0") if zeros else digits)


def substrings(texts: Value, start: Value, length: Value) -> Array | None:
    """``substr()`` from one place, counted from the left."""
    if np.ndim(start) or np.ndim(length) or not 1 <= start < 2**30 or start % 1 or length < 0:
        return None
    if (arrow := _arrow(texts)) is None:
        return None
    import pyarrow.compute as pc

    first = int(start) - 1
    return _objects(pc.utf8_slice_codeunits(arrow, first, first + int(np.fmin(length, 2**30))))


def matches(texts: Value, pattern: re.Pattern[str]) -> Floats | None:
    """``regexm()``: 1 where the pattern is found."""
    found = _searched(texts, pattern, pattern.pattern, extract=False)
    return None if found is None else found.to_numpy(zero_copy_only=False) * 1.0


def captures(texts: Value, pattern: re.Pattern[str], group: Value) -> Array | None:
    """``regexs()``: a group of the first match, and empty text where there is none."""
    if np.ndim(group) or group not in range(pattern.groups + 1):
        return None
    count = iter(range(1, pattern.groups + 1))

    def named(token: re.Match[str]) -> str:
        if token[0] != "(":
            return token[0]
        return "(?P<wanted>" if next(count, None) == group else "(?:"

    # Arrow extracts named groups only. Escapes and sets are passed over, as their brackets open none.
    inner = re.sub(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?:|\(", named, pattern.pattern)
    found = _searched(texts, pattern, inner if group else f"(?P<wanted>{inner})", extract=True)
    return None if found is None else _objects(found.flatten()[0].fill_null(""))


def _searched(texts: Value, pattern: re.Pattern[str], spelled: str, *, extract: bool) -> Any:
    if pattern.flags & re.IGNORECASE or not spelled.isascii() or _OWN_SYNTAX.search(pattern.pattern):
        return None
    if (arrow := _arrow(texts)) is None:
        return None
    import pyarrow as pa
    import pyarrow.compute as pc

    content = np.frombuffer(arrow.buffers()[2] or b"", dtype=np.uint8)
    if ((content < 32) | (content > 126)).any():  # letters, digits and spaces differ beyond plain ASCII
        return None
    search = pc.extract_regex if extract else pc.match_substring_regex
    try:
        blocks = [arrow[start : start + _BLOCK] for start in range(0, len(arrow), _BLOCK)]
        found = in_threads(lambda block: search(block, spelled), blocks, "Matching")
        return pa.concat_arrays(found)
    except pa.ArrowInvalid:
        return None


def _many(values: Value) -> bool:
    return bool(np.ndim(values)) and len(values) >= FEWEST_ROWS


def _arrow(texts: Value) -> Any:
    if not _many(texts):
        return None
    import pyarrow as pa

    try:
        return pa.array(texts, pa.large_string())
    except UnicodeError:
        return None


def _objects(texts: Any) -> Array:
    return texts.to_numpy(zero_copy_only=False)
