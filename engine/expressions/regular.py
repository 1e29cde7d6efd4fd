"""Regular expressions, with a limit on the work that one may take."""

from __future__ import annotations

import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions import text_kernels
from sharestat.engine.expressions.signatures import Evaluator, Function, named
from sharestat.engine.expressions.values import Value, each_distinct, per_row

_CLASSES = {
    "[:alpha:]": "a-zA-Z", "[:digit:]": "0-9", "[:alnum:]": "a-zA-Z0-9", "[:upper:]": "A-Z",
    "[:lower:]": "a-z", "[:space:]": r"\s", "[:blank:]": r" \t", "[:punct:]": r"!-/:-@\[-`{-~",
    r"\p{L}": r"[^\W\d_]", r"\p{N}": r"\d",
}  # fmt: skip
SECONDS, SECONDS_PER_TEXT = 2.0, 2e-4
"""The processor time for one call, which is hundreds of times what an ordinary pattern needs."""
_NESTED_REPEAT = re.compile(r"\((?:\?:)?(?:\\.|\[[^\]]*\]|[^()|\\])[+*](?:[^()|]{1,3}[?*])?\)[+*]")


@contextmanager
def _limited(texts: Value, pattern: Value) -> Iterator[None]:
    """Stop a pattern that backtracks without end. Where no timer can, refuse a repeat of a repeat."""
    shown = pattern if isinstance(pattern, str) else None
    rows = max(1 if isinstance(value, str) else len(value) for value in (texts, pattern))

    def stop(*_signal: object) -> None:
        raise ShareError(
            f"the regular expression {shown or 'in some row'} has too many ways to try",
            "Take out a repeat inside a repeat: write a+ for (a+)+.",
            shown,
            kind="unsupported",
        )

    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        if any(map(_NESTED_REPEAT.search, set(np.atleast_1d(pattern).tolist()))):
            stop()
        yield
        return
    handler = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS + SECONDS_PER_TEXT * rows)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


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
    text, *pattern = arguments
    if (
        not any(map(np.ndim, pattern))
        and (found := text_kernels.matches(text, _pattern(*pattern))) is not None
    ):
        return found
    with _limited(*arguments[:2]):
        return each_distinct(lambda text, *pattern: float(bool(_pattern(*pattern).search(text))), *arguments)


def _regexs(scope: Evaluator, group: Value) -> Value:
    def captured(number: float, text: str, *pattern: Any) -> str:
        match = _pattern(*pattern).search(text)
        return (match[int(number)] or "") if match and 0 <= number <= match.re.groups else ""

    arguments = scope.environment.state(_LastMatch).arguments
    if any(np.ndim(value) and len(value) != len(scope.data) for value in arguments):
        raise ShareError("regexs() has no match to take from", 'Add: if regexm(text, "pattern")', "regexs")
    text, *pattern = (scope.at_rows(v) if np.ndim(v) else v for v in arguments)
    found = None if any(map(np.ndim, pattern)) else text_kernels.captures(text, _pattern(*pattern), group)
    return each_distinct(captured, group, text, *pattern) if found is None else found


def _replacing(count: int, *, groups: bool = True) -> Function:
    def compute(text: str, pattern: str, new: str, ignore_case: float = 0) -> str:
        def replacement(match: re.Match[str]) -> str:
            captures = dict(enumerate((match[0], *match.groups(""))))
            return re.sub(r"\$(\d)", lambda n: captures.get(int(n[1]), ""), new) if groups else new

        return _pattern(pattern, ignore_case).sub(replacement, text, count=count)

    def on_arrays(*arguments: Value) -> Value:
        with _limited(*arguments[:2]):
            return each_distinct(compute, *arguments)

    return Function("sss[n" if groups else "sss", on_arrays)


REGULAR = named(
    {
        "regexm regex regexmatch ustrregexm": Function("ss[n", _regexm, "scope"),
        "regexs regexcapture ustrregexs": Function("n", _regexs, "scope"),
        "regexr": _replacing(1, groups=False),
        "ustrregexrf regexreplace": _replacing(1),
        "ustrregexra regexreplaceall": _replacing(0),
    }
)
