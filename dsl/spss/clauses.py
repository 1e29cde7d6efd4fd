"""The parts of commands that SPSS syntax and a translated script spell alike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import isnan, nan
from typing import Any, TypeVar

from sharestat.dsl.spss.names import MOST_NEW, Names
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.words import StandIn, Value, Values, Words, written, written_renames
from sharestat.engine.base.errors import ShareError
from sharestat.engine.io.spss.layout import FORMAT_CODES
from sharestat.engine.transform.break_groups import COUNTS, PICKS, SHARES, STATISTICS

T = TypeVar("T")


@dataclass(frozen=True)
class Recoding:
    sources: Names
    rules: list[tuple[Values, Value | None]]
    """The inputs of each rule, and its output: None copies."""
    targets: Names

    @classmethod
    def read(cls, words: Words) -> Recoding:
        sources, rules = words.names(), list[tuple[Values, Value | None]]()
        while not rules or words.sees("("):
            inside = words.bracketed()
            if inside.take("CONVERT"):
                rules.append((Values(keywords=("convert",)), None))
            else:
                if inside.sees("="):
                    raise inside.expected("the values to recode")
                inputs = inside.values("MISSING SYSMIS SYSMISS ELSE")
                inside.need("=")
                keyword = inside.take("COPY SYSMIS SYSMISS")
                rules.append((inputs, inside.value() if not keyword else None if keyword == "COPY" else nan))
            inside.end()
        return cls(sources, rules, words.names() if words.take("INTO") else Names())

    def __str__(self) -> str:
        rules = [
            "(convert)" if "convert" in inputs.keywords else f"({inputs} = {_output(output)})"
            for inputs, output in self.rules
        ]
        return " ".join([str(self.sources), *rules, *([f"into {self.targets}"] if self.targets else [])])


def _output(value: Value | None) -> str:
    return (
        "copy" if value is None else "sysmis" if isinstance(value, float) and isnan(value) else written(value)
    )


def described(words: Words, read: Callable[[Words], T]) -> list[tuple[Names, T]]:
    """Lists of variables, each followed by something in parentheses."""
    lists: list[tuple[Names, T]] = []
    while not lists or words:
        names, inside = words.names(), words.bracketed()
        lists.append((names, read(inside)))
        inside.end()
        words.take("/")
    return lists


def written_lists(lists: list[tuple[Names, T]]) -> str:
    return " ".join(f"{names} ({what})" for names, what in lists)


def format_in(words: Words) -> Format:
    if words.peek().kind != "NAME":
        raise words.expected("a format, such as F8.2 or A10")
    return Format.of(words.next().text.value)


def shown_in(words: Words) -> Format:
    """Any of SPSS's formats, also one that is only for display."""
    text = "".join(word.upper for word in words.words[words.at :])
    words.skip()
    return Format.of(text, among=FORMAT_CODES)


def level_in(words: Words) -> str:
    return words.need("NOMINAL ORDINAL SCALE").lower()


def tally(words: Words) -> tuple[StandIn, list[tuple[Names, Values]]]:
    """The variable that COUNT makes, and what it counts."""
    name = words.stand_in()
    words.need("=")
    return name, described(words, lambda inside: inside.values("MISSING SYSMIS SYSMISS"))


def declarations(words: Words) -> list[tuple[Names, Format]]:
    """New variables and their formats; without one, they are numeric."""
    lists: list[tuple[Names, Format]] = []
    while not lists or words:
        names = words.names()
        names.new()
        inside = words.bracketed() if words.sees("(") else None
        lists.append((names, Format("F", 8, 2) if inside is None else format_in(inside)))
        words.take("/")
    return lists


def stand_ins(words: Words) -> dict[str, Names | list[Value]]:
    """What each stand-in of DO REPEAT takes in turn: variables, or values."""
    lists: dict[str, Names | list[Value]] = {}
    while not lists or words:
        name = words.name()
        words.need("=")
        lists[name] = _run_of_values(words) if words.sees_value() else words.names(before_equals=False)
        words.take("/")
    return lists


def written_stand_ins(lists: dict[str, Names | list[Value]]) -> str:
    return " / ".join(
        f"{name} = {items if isinstance(items, Names) else ' '.join(map(written, items))}"
        for name, items in lists.items()
    )


def _run_of_values(words: Words) -> list[Value]:
    values: list[Value] = []
    while words.sees_value():
        values.append(words.value())
        if isinstance(first := values[-1], float) and words.take("TO"):
            last = words.whole(int(first) - MOST_NEW, int(first) + MOST_NEW)
            step = 1 if last >= first else -1
            values += map(float, range(int(first) + step, last + step, step))
    return values


def vectors(words: Words) -> list[tuple[str, Names | tuple[int, Format]]]:
    """Each vector's name, with its variables or with the length and format of new ones."""
    found: list[tuple[str, Names | tuple[int, Format]]] = []
    while not found or words:
        names = words.names().new()
        if len(names) == 1 and words.take("="):
            found.append((StandIn(names[0]), words.names(before_equals=False)))
        else:
            inside = words.bracketed()
            shape = inside.whole(1, MOST_NEW), format_in(inside) if inside else Format("F", 8, 2)
            inside.end()
            found += [(StandIn(name), shape) for name in names]
        words.take("/")
    return found


def written_vectors(found: list[tuple[str, Names | tuple[int, Format]]]) -> str:
    return " / ".join(
        f"{name} = {content}" if isinstance(content, Names) else f"{name}({content[0]}, {content[1]})"
        for name, content in found
    )


def sort_keys(words: Words) -> list[tuple[Names, bool]]:
    """Lists of variables, and whether each is in descending order."""
    keys: list[tuple[Names, bool]] = []
    while not keys or words:
        names = words.names()
        order = words.bracketed().need("A D UP DOWN ASCENDING DESCENDING") if words.sees("(") else "A"
        keys.append((names, order.startswith("D")))
    return keys


def written_keys(keys: list[tuple[Names, bool]]) -> str:
    marked = any(down for _, down in keys)
    return " ".join(f"{names}{(' (d)' if down else ' (a)') * marked}" for names, down in keys)


def value_labels(words: Words) -> tuple[Names, bool, dict[Value, str]]:
    """The variables, whether the labels are added to theirs, and the labels."""
    names = words.names()
    add = bool(words.sees("(") and words.bracketed().need("ADD"))
    labels: dict[Value, str] = {}
    while words.sees_value():
        value = words.value()
        words.take("=")
        labels[value] = words.string()
    return names, add, labels


def written_labels(found: tuple[Names, bool, dict[Value, str]]) -> str:
    names, add, labels = found
    pairs = [f"{written(value)} {written(label)}" for value, label in labels.items()]
    return " ".join([f"{names} (add)" if add else str(names), *pairs])


def change_of_format(words: Words) -> tuple[Format | None, Format]:
    """The kind of variable to change, if not all, and its new format."""
    formats = [Format("A") if words.take("AMIN") else format_in(words)]
    if words.take("="):
        formats.append(Format("A") if words.take("AMIN") else format_in(words))
        if formats[0] not in (Format("A"), Format("F")):
            raise ShareError("variables can be chosen only as A or F, with no width", "Name them instead.")
    return formats[0] if formats[1:] else None, formats[-1]


def written_changes(lists: list[tuple[Names, tuple[Format | None, Format]]]) -> str:
    return written_lists([(names, f"{old} = {new}" if old else str(new)) for names, (old, new) in lists])


Edit = tuple[str, Any]
"""``keep`` or ``drop`` with a list, or ``rename`` with pairs of lists."""


def edit(keyword: str, words: Words) -> Edit:
    return keyword.lower(), words.renames() if keyword == "RENAME" else words.names()


def edits(words: Words) -> list[Edit]:
    return [edit(part.setting("KEEP DROP RENAME"), part) for part in words.parts()]


def written_edits(changes: list[Edit]) -> str:
    return " / ".join(f"{how} {written_renames(what) if how == 'rename' else what}" for how, what in changes)


@dataclass(frozen=True)
class Summary:
    """One function of AGGREGATE, and the variables that it makes with their labels."""

    targets: list[tuple[str, str]]
    function: str
    sources: Names
    limits: list[Value]

    def __str__(self) -> str:
        targets = " ".join(f"{name} {written(label)}" if label else name for name, label in self.targets)
        inside = ", ".join([str(self.sources), *map(written, self.limits)])
        return f"{targets} = {self.function}{f'({inside})' * bool(self.sources)}"


_FUNCTIONS = " ".join([*STATISTICS, *PICKS, *COUNTS, *SHARES]).upper()


def summary(words: Words) -> Summary:
    targets: list[tuple[str, str]] = []
    while not targets or not words.take("="):
        targets += [(name, "") for name in words.names().new()]
        if words.peek().kind == "STRING":
            targets[-1] = targets[-1][0], words.string()
    function = words.need(_FUNCTIONS)
    if function in ("N", "NU") and not words.sees("("):
        return Summary(targets, function.lower(), Names(), [])
    inside = words.bracketed()
    sources, limits = inside.names(), [inside.value() for _ in range(SHARES.get(function.lower(), 0))]
    inside.end()
    return Summary(targets, function.lower(), sources, limits)
