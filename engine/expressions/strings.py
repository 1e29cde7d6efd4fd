"""String functions. Positions and lengths count characters."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from fnmatch import fnmatchcase
from math import isnan, nan
from typing import Any

import numpy as np

from sharestat.engine.data.missing import LARGEST, name_tag, tagged
from sharestat.engine.expressions import text_kernels
from sharestat.engine.expressions.formats import format_value, is_format
from sharestat.engine.expressions.signatures import Evaluator, Function, named, of_scalars
from sharestat.engine.expressions.values import Value, each_distinct

_REAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")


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

    form = "%9.0g" if form is None else form
    whole = text_kernels.whole_numbers(value, form)
    return each_distinct(one, value, form) if whole is None else whole


def _substr(text: str, start: float, length: float) -> str:
    if isnan(start) or not 1 <= abs(start) <= len(text) or length < 0:
        return ""
    rest = text[int(start) - (start > 0) :]
    return rest if isnan(length) else rest[: int(min(length, len(rest)))]


def _substrings(*arguments: Value) -> Value:
    parts = text_kernels.substrings(*arguments)
    return each_distinct(_substr, *arguments) if parts is None else parts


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
        "substr usubstr udsubstr": Function("snn", _substrings),
        "ustrleft": of_scalars("sn", lambda text, n: text[: _count(n)]),
        "ustrright": of_scalars("sn", lambda text, n: text[max(len(text) - _count(n), 0) :]),
        "strpos ustrpos index": of_scalars("ss", lambda text, part: text.find(part) + 1),
        "strrpos ustrrpos": of_scalars("ss", lambda text, part: text.rfind(part) + 1 if part else 1),
        "indexnot": of_scalars("ss", lambda a, b: next((i + 1 for i, c in enumerate(a) if c not in b), 0)),
        "subinstr usubinstr": of_scalars("sssn", _subinstr),
        "subinword": of_scalars("sssn", _subinword),
        "word": of_scalars("sn", _word),
        "strcat": of_scalars("ss", lambda first, second: first + second),
        "wordcount": of_scalars("s", lambda text: len(text.split())),
        "strmatch match": of_scalars("ss", lambda text, like: fnmatchcase(text, like.replace("[", "[[]"))),
        "abbrev": of_scalars("sn", _abbrev),
        "plural": of_scalars("ns", lambda count, word: word + "s" * (abs(count) != 1)),
        "char uchar": of_scalars("n", _character),
        "strtoname ustrtoname": of_scalars("s[n", _to_name),
        "ustrnormalize": of_scalars("ss", _normalized),
        "real": of_scalars("s", real),
        "string strofreal": Function("n[s", _string, "scope"),
    }
)
