"""The figures and ages in a table of counts, as Eurostat writes them in English, French and German."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.io.options import ReadOptions

OPEN, UNKNOWN, TOTAL = -1.0, -2.0, -3.0
"""In place of a first age: Eurostat's open-ended class, unknown ages, and all ages."""
_FLAGGED = re.compile(r"(?s)(.*?)\s*\(?([a-z@| ]{0,8})\)?")
_ABSENT = ("", ":", ".")
_YEARS = r"(?: years?| ans?| jahre?n?)?"
_OVER = r"(?:\+|(?:or|and|ou|et|und|oder) (?:over|more|older|plus|mehr|älter|darüber))"
_AGES: list[tuple[str, Callable[..., tuple[float, float]]]] = [
    (rf"y?(\d+){_YEARS}", lambda age: (age, age + 1)),
    (rf"(?:y_lt|less than |under |moins de |weniger als |unter |< ?)(\d+){_YEARS}", lambda end: (0, end)),
    (r"moins d['’]un an|weniger als ein jahr", lambda: (0, 1)),
    (rf"(?:y|from |de |von )?(\d+) ?(?:-|to|à|bis) ?(\d+){_YEARS}", lambda first, last: (first, last + 1)),
    (rf"(?:von )?(\d+) bis unter (\d+){_YEARS}", lambda first, end: (first, end)),
    (rf"y_ge(\d+)|(\d+){_YEARS} ?{_OVER}", lambda age: (age, np.inf)),
    (r"y_open|open-ended age class|.*âge.* ouverte?|.*offene altersk.*", lambda: (OPEN, np.inf)),
    (r"unk|unknown|inconnue?|unbekannt", lambda: (UNKNOWN, UNKNOWN)),
    (r"total|insgesamt", lambda: (TOTAL, TOTAL)),
]


def ages_in(text: str) -> tuple[float, float] | None:
    """The first age of a class, and the age before which it ends. The text is in lower case."""
    for pattern, interval in _AGES:
        if match := re.fullmatch(pattern, text):
            return interval(*(float(number) for number in match.groups() if number))
    return None


def counts_in(texts: Sequence[str], decimal: str | None) -> tuple[Floats, Bools, Bools, str]:
    """Each cell's count, whether it is flagged confidential, whether it can be read, and a doubtful example.

    One decimal mark holds for the whole column: the one under which most cells are numbers. Where both fit,
    as in a column of cells like 58.687, the mark separates thousands, since counts are whole.
    """
    parts = [match.groups() for text in texts if (match := _FLAGGED.fullmatch(text))]
    digits = [number for number, _ in parts]
    readings = {mark: _numbers(digits, mark) for mark in ([decimal] if decimal else [".", ","])}
    best, *others = sorted(readings.values(), key=lambda v: (np.isnan(v).sum(), np.count_nonzero(v % 1 > 0)))
    tied = [other for other in others if np.isnan(other).sum() == np.isnan(best).sum()]
    doubtful = [digits[i] for other in tied for i in np.flatnonzero(other < best) if "." in digits[i]]
    absent = np.array([number in _ABSENT[1:] or not text for text, number in zip(texts, digits, strict=True)])
    confidential = np.array(["c" in flags for _, flags in parts])
    return best, confidential, absent | (best >= 0), "".join(doubtful[:1])


def _numbers(texts: Sequence[str], mark: str) -> Floats:
    """The texts as `use` reads them under one decimal mark; missing where they are no numbers."""
    import pyarrow as pa

    from sharestat.engine.io.text.cells import CellReader

    reader = CellReader(ReadOptions(decimal=mark, numericcols=["value"]), ",")
    return np.asarray(reader.columns(["value"], [pa.array(texts, pa.string())])[0].values, dtype=float)
