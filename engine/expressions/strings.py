"""String functions and regular expressions. Positions and lengths count characters."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from math import isnan, nan
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import LARGEST, name_tag, tagged
from sharestat.engine.expressions.formats import format_value, is_format
from sharestat.engine.expressions.signatures import Evaluator, Function, named, of_scalars
from sharestat.engine.expressions.values import Value, each_distinct, per_row

_REAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_CLASSES = {
    "[:alpha:]": "a-zA-Z", "[:digit:]": "0-9", "[:alnum:]": "a-zA-Z0-9", "[:upper:]": "A-Z",
    "[:lower:]": "a-z", "[:space:]": r"\s", "[:blank:]": r" \t", "[:punct:]": r"!-/:-@\[-`{-~",
    r"\p{L}": r"[^\W\d_]", r"\p{N}": r"\d",
}  # fmt: skip


def real(text: str) -> float:
    """The number that a string spells, or missing."""
    text = text.strip()
    if not _REAL.fullmatch(text):
        return float(tagged(name_tag(text) or 0))
    value = float(text.lower().replace("d", "e"))
    return value if abs(value) < LARGEST else nan


def _string(scope: Evaluator, value: Value, form: Value = None) -> Value:
    if form is None and np.any((np.abs(value) >= 1e7) & (np.floor(value) == value)):
        scope.environment.note(
            'string() keeps 7 digits, as in Stata. For all of them, write string(x, "%20.0f").'
        )

    def one(number: float, form: str) -> str:
        return format_value(number, form).strip() if is_format(form) else ""

    return each_distinct(one, value, "%9.0g" if form is None else form)


def _substr(text: str, start: float, length: float) -> str:
    if isnan(start) or not 1 <= abs(start) <= len(text) or length < 0:
        return ""
    rest = text[int(start) - (start > 0) :]
    return rest if isnan(length) else rest[: int(min(length, len(rest)))]


def _count(count: float) -> int:
    return int(min(count, 2**31)) if count >= 0 else 2**31 if isnan(count) else 0


def _subinstr(text: str, old: str, new: str, count: float) -> str:
    return text.replace(old, new, _count(count)) if old else text


def whole_word(word: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\S){re.escape(word)}(?!\S)")


def _subinword(text: str, old: str, new: str, count: float) -> str:
    return whole_word(old).sub(lambda _: new, text, count=_count(count)) if old and _count(count) else text


def _word(text: str, position: float) -> str:
    words = text.split()
    return words[int(position) - (position > 0)] if 1 <= abs(position) <= len(words) else ""


def _abbrev(text: str, length: float) -> str:
    size = max(_count(length), 5)
    return text if len(text) <= size else f"{text[: size - 2]}~{text[-1]}"


def _ascii(change: Callable[[bytes], bytes]) -> Function:
    return of_scalars("s", lambda text: change(text.encode()).decode())


def _character(code: float) -> str:
    return chr(int(code)) if 1 <= code < 0xD800 or 0xE000 <= code < 0x110000 else ""


def _to_name(text: str, prefix: float = 1) -> str:
    name = re.sub(r"\W", "_", text)
    return ("_" * bool(prefix and name[:1].isdigit()) + name)[:32]


def _normalized(text: str, form: Any) -> str:
    return unicodedata.normalize(form.upper(), text) if form in ("nfc", "nfd", "nfkc", "nfkd") else ""


@lru_cache(maxsize=256)
def _pattern(text: str, ignore_case: float = 0) -> re.Pattern[str]:
    translated = text
    for name, members in _CLASSES.items():
        translated = translated.replace(name, members)
    try:
        with warnings.catch_warnings(action="ignore"):
            return re.compile(translated, re.IGNORECASE if ignore_case else 0)
    except (re.error, OverflowError, RecursionError) as error:
        remedy = "Put a backslash before a character that stands for itself."
        raise ShareError(f"bad regular expression {text}: {error}", remedy, text) from None


@dataclass
class _LastMatch:
    """The arguments of the last ``regexm``, which ``regexs`` takes its groups from."""

    arguments: tuple[Value, ...] = ("", "")


def _regexm(scope: Evaluator, *arguments: Value) -> Value:
    def on_all_rows(value: Value) -> Value:
        if not np.ndim(value) or scope.rows is None:
            return value
        whole = per_row("" if value.dtype == object else 0.0, len(scope.data))
        whole[scope.rows] = value
        return whole

    scope.environment.state(_LastMatch).arguments = tuple(map(on_all_rows, arguments))
    return each_distinct(lambda text, *pattern: float(bool(_pattern(*pattern).search(text))), *arguments)


def _regexs(scope: Evaluator, group: Value) -> Value:
    def captured(number: float, text: str, *pattern: Any) -> str:
        match = _pattern(*pattern).search(text)
        return (match[int(number)] or "") if match and 0 <= number <= match.re.groups else ""

    arguments = scope.environment.state(_LastMatch).arguments
    if any(np.ndim(value) and len(value) != len(scope.data) for value in arguments):
        raise ShareError("regexs() has no match to take from", 'Add: if regexm(text, "pattern")', "regexs")
    return each_distinct(captured, group, *(scope.at_rows(v) if np.ndim(v) else v for v in arguments))


def _replacing(count: int, *, groups: bool = True) -> Function:
    def compute(text: str, pattern: str, new: str, ignore_case: float = 0) -> str:
        def replacement(match: re.Match[str]) -> str:
            captures = dict(enumerate((match[0], *match.groups(""))))
            return re.sub(r"\$(\d)", lambda n: captures.get(int(n[1]), ""), new) if groups else new

        return _pattern(pattern, ignore_case).sub(replacement, text, count=count)

    return of_scalars("sss[n" if groups else "sss", compute)


STRINGS = named(
    {
        "strlen length ustrlen udstrlen": of_scalars("s", len),
        "upper strupper": _ascii(bytes.upper),
        "lower strlower": _ascii(bytes.lower),
        "proper strproper": _ascii(bytes.title),
        "ustrupper": of_scalars("s", str.upper),
        "ustrlower": of_scalars("s", str.lower),
        "ustrtitle": of_scalars("s", str.title),
        "trim strtrim": of_scalars("s", lambda text: text.strip(" ")),
        "ltrim strltrim": of_scalars("s", lambda text: text.lstrip(" ")),
        "rtrim strrtrim": of_scalars("s", lambda text: text.rstrip(" ")),
        "itrim stritrim": of_scalars("s", lambda text: re.sub(r"(?<=[^ ]) +(?=[^ ])", " ", text)),
        "ustrtrim": of_scalars("s", str.strip),
        "ustrltrim": of_scalars("s", str.lstrip),
        "ustrrtrim": of_scalars("s", str.rstrip),
        "reverse strreverse ustrreverse": of_scalars("s", lambda text: text[::-1]),
        "substr usubstr udsubstr": of_scalars("snn", _substr),
        "ustrleft": of_scalars("sn", lambda text, n: text[: _count(n)]),
        "ustrright": of_scalars("sn", lambda text, n: text[max(len(text) - _count(n), 0) :]),
        "strpos ustrpos index": of_scalars("ss", lambda text, part: text.find(part) + 1),
        "strrpos ustrrpos": of_scalars("ss", lambda text, part: text.rfind(part) + 1 if part else 1),
        "indexnot": of_scalars("ss", lambda a, b: next((i + 1 for i, c in enumerate(a) if c not in b), 0)),
        "subinstr usubinstr": of_scalars("sssn", _subinstr),
        "subinword": of_scalars("sssn", _subinword),
        "word": of_scalars("sn", _word),
        "wordcount": of_scalars("s", lambda text: len(text.split())),
        "strmatch match": of_scalars("ss", lambda text, like: fnmatchcase(text, like.replace("[", "[[]"))),
        "abbrev": of_scalars("sn", _abbrev),
        "plural": of_scalars("ns", lambda count, word: word + "s" * (abs(count) != 1)),
        "char uchar": of_scalars("n", _character),
        "strtoname ustrtoname": of_scalars("s[n", _to_name),
        "ustrnormalize": of_scalars("ss", _normalized),
        "real": of_scalars("s", real),
        "string strofreal": Function("n[s", _string, "scope"),
        "regexm regexmatch ustrregexm": Function("ss[n", _regexm, "scope"),
        "regexs regexcapture ustrregexs": Function("n", _regexs, "scope"),
        "regexr": _replacing(1, groups=False),
        "ustrregexrf regexreplace": _replacing(1),
        "ustrregexra regexreplaceall": _replacing(0),
    }
)
