"""Lists of variables, with ranges, wildcards and abbreviations, and lists of numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

from lark import Token

from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.expressions.variables import variable_name as variable_name
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.time_operators import split

LONGEST_NUMLIST = 1_000_000


@dataclass(frozen=True)
class Varlist:
    """Patterns, and ranges from one variable to another."""

    text: Text
    items: tuple[Text | tuple[Text, Text], ...]

    @classmethod
    def parse(cls, text: Text) -> Varlist:
        nodes = parse("lists", "varlist", text, "the list of variables").children
        items = (
            span(text, n) if isinstance(n, Token) else (span(text, n.children[0]), span(text, n.children[1]))
            for n in nodes
        )
        return cls(text, tuple(items))

    def shifted(self, data: Dataset) -> list[str]:
        """The names that have a time-series operator, such as ``L.x``, and are no columns of the data."""
        items = (item for item in self.items if isinstance(item, Text) and "." in item.value)
        return [name for item in items for name in _shifted(item, data) if name not in data]

    def expand(self, data: Dataset) -> list[str]:
        """The variables' names, each once."""
        names: list[str] = []
        for item in self.items:
            if isinstance(item, Text):
                names += _matching(item, data)
                continue
            first, last = (data.names.index(variable_name(end, data)) for end in item)
            if first > last:
                cause = f"{item[0]} comes after {item[1]} in the data"
                raise item[0].error(cause, f"Write the range as {item[1]}-{item[0]}.")
            names += data.names[first : last + 1]
        return list(dict.fromkeys(names))


def _matching(pattern: Text, data: Dataset) -> list[str]:
    if pattern.value in ("_all", "*"):
        return data.names
    if "." in pattern.value:
        names = _shifted(pattern, data)
        if not all(name in data for name in names):
            remedy = f"Make a variable of it first: generate new = {names[0]}"
            raise pattern.error("time-series operators are not allowed here", remedy).unsupported()
        return names
    if not set(pattern.value) & set("*?~"):
        return [variable_name(pattern, data)]
    from fnmatch import fnmatchcase

    names = [name for name in data.names if fnmatchcase(name, pattern.value.replace("~", "*"))]
    if not names:
        raise pattern.error(
            f"no variable matches {pattern}", "`describe` lists the variables.", kind="unknown name"
        )
    if "~" in pattern.value and len(names) > 1:
        raise pattern.error(
            f"{pattern} is an ambiguous abbreviation",
            f"It could be {listing(names, 6)}.",
            kind="unknown name",
        )
    return names


def _shifted(pattern: Text, data: Dataset) -> list[str]:
    shift, variables = split(pattern.value)
    return [shift.name(name) for name in _matching(pattern[len(pattern) - len(variables) :], data)]


def valid_name(text: Text) -> str:
    """A name fit for a new variable, label or macro. It may be in quotes."""
    name = text.unquoted()
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in ("_n", "_N", "_all", "_cons", "if", "in"):
        raise text.error(
            f"{text or 'nothing'} is not a valid name", "Use a letter, then letters, digits or _."
        )
    return name


def new_names(text: Text) -> list[str]:
    """Names for new variables, where ``x1-x3`` means ``x1 x2 x3``."""
    names = []
    for item in Varlist.parse(text).items:
        if isinstance(item, Text):
            names.append(valid_name(item))
        elif match := re.fullmatch(r"(\w*?)(\d{1,5}) \1(\d{1,5})", " ".join(map(valid_name, item))):
            names += [f"{match[1]}{number}" for number in range(int(match[2]), int(match[3]) + 1)]
        else:
            raise item[0].error("these names differ in more than a number", "Write, for example, x1-x5.")
    return names


def numlist(text: Text, *, rising: bool = False) -> list[float]:
    """The numbers of ``1 2 5/8 0(.25)1 10 20 to 50``. Steps are exact in decimal.

    With ``rising``, as in ``forvalues``, ``1/0`` and ``1(1)0`` are empty.
    """
    numbers: list[Decimal | float] = []
    for node in parse("lists", "numlist", text, "the list of numbers").children:
        place = span(text, node)
        before = text.value[max(node.meta.start_pos - 1, 0) : node.meta.start_pos]
        if before.isalnum() and place.value[0] in "+-.":
            raise place.error(f"{place} is joined to the number before it", "Write a range as 1/3.")
        if (tag := name_tag(node.children[0])) is not None:
            numbers.append(float(tagged(tag)))
            continue
        values = [
            Decimal(re.sub(r"(?i)(e[-+]?)0*[1-9]\d{3,}", r"\g<1>999", token)) for token in node.children
        ]
        if any(abs(value.adjusted()) > 300 for value in values):
            raise place.error(f"{place} is out of range", "Keep numbers within 1e-300 and 1e300.")
        if rising and len(values) > 1 and (values[-1] - values[0]) * (values[1] if values[2:] else 1) < 0:
            continue
        if node.data == "single":
            numbers += values
        elif node.data == "run":
            numbers += _steps(place, values[0], Decimal(1 if values[1] >= values[0] else -1), values[1])
        elif node.data == "stepped":
            numbers += _steps(place, *values)
        elif len(numbers) > 1 and isinstance(numbers[-2], Decimal) and isinstance(numbers[-1], Decimal):
            numbers += _steps(place, numbers[-1], numbers[-1] - numbers[-2], values[0])[1:]
        else:
            raise place.error("`to` needs two numbers before it", "Write, for example, 10 20 to 50.")
        if len(numbers) > LONGEST_NUMLIST:
            raise place.error(f"this list has more than {LONGEST_NUMLIST:,} numbers", "Take larger steps.")
    return [float(number) for number in numbers]


def _steps(place: Text, start: Decimal, step: Decimal, stop: Decimal) -> list[Decimal]:
    if not step or (stop - start) / step < 0:
        raise place.error(f"steps of {step} never lead from {start} to {stop}", "Change the step.")
    if (count := int((stop - start) / step) + 1) > LONGEST_NUMLIST:
        raise place.error(f"this list has more than {LONGEST_NUMLIST:,} numbers", "Take larger steps.")
    return [start + step * i for i in range(count)]


def abbreviates(word: str, spelling: str) -> bool:
    """Whether ``word`` is allowed for ``spelling``, whose capitals mark the shortest form (``GENerate``)."""
    if not spelling.lower().startswith(word):
        return word == spelling and len(word) == 1  # a capital of its own, as in tabulate's V
    return len(word) >= shortest_length(spelling)


def shortest_length(spelling: str) -> int:
    """Up to the last capital; all of a spelling that has none."""
    return len(spelling.rstrip("abcdefghijklmnopqrstuvwxyz0123456789_")) or len(spelling)
