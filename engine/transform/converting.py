"""Between text and numbers."""

import re
from math import isfinite, nan

from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.labels import Labels
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.data.values import each_level

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")


def number_in(text: str) -> float | None:
    """The number or missing value that text spells, or None if it spells neither."""
    text = text.strip()
    if _NUMBER.fullmatch(text):
        return number if isfinite(number := float(text.lower().replace("d", "e"))) else None
    tag = name_tag(text or ".")
    return None if tag is None else float(tagged(tag))


def encode(column: Column, labels: Labels) -> tuple[Column, list[str]]:
    """Codes for text, and the texts that ``labels`` lacked, which get further codes in their sort order."""
    codes = {text: code for code, text in reversed(list(labels.items()))}
    levels = column.take(~column.missing).factor[1] if column.meta.missing_ranges else column.factor[1]
    new = [text for text in levels if text and text not in codes]
    last = max([0.0, *(code for code in labels if not isinstance(code, str))])
    added: dict[Level, str] = {last + number: text for number, text in enumerate(new, 1)}
    codes |= {text: code for code, text in added.items()}

    def code_of(text: Level) -> float | None:
        code = codes.get(str(text), nan)
        return number_in(code) if isinstance(code, str) else code

    meta = Meta(column.meta.label, {**labels, **added})
    return Column(each_level(column, code_of, text=False), meta), new


def decode(column: Column, longest: int | None = None) -> Column:
    """Each value's label, and empty text where it has none."""
    labels = column.meta.value_labels
    return Column(each_level(column, lambda level: labels.get(level, "")[:longest]), Meta(column.meta.label))
