"""Reading a command word by word: keywords, subcommands, lists of variables and lists of values."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path
from typing import Any, NamedTuple

from sharestat.dsl.spss.names import Names, safe
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import nearest
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import ScriptError, Text

QUOTED = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_RESERVED = ("AND", "OR", "NOT", "EQ", "NE", "LT", "LE", "GT", "GE", "TO", "BY", "WITH")
IN_FORCE: ContextVar[Container[str]] = ContextVar("stand-ins", default=())
"""The stand-ins of the `repeat` blocks that a script is in, which outrank keywords of the same name."""


class StandIn(str):
    """A name that DO REPEAT may fill with a value, or with another name."""


class Quoted(str):
    """Text that a script has in quotes, such as a file's name."""


Value = float | str


def tree(rule: str, text: Text, what: str = "the command") -> Any:
    """The tree of some text by a rule of SPSS's grammar."""
    return parse(Path(__file__).with_name("spss.lark"), rule, text, what)


def unquoted(written: str) -> str:
    """The text of a string, or of several joined by +."""
    return "".join(part[1:-1].replace(part[0] * 2, part[0]) for part in re.findall(QUOTED, written))


def written(value: Value) -> str:
    """A value as a script holds it."""
    if isinstance(value, StandIn):
        return value
    if isinstance(value, str):
        # A backslash is parted from a $ or ` after it, where it would be taken for an escape.
        return '"' + escaped(re.sub(r"(?<=\\)(?=[$`])", '" + "', value.replace('"', '""'))) + '"'
    return {inf: "highest", -inf: "lowest"}.get(value) or repr(value).removesuffix(".0")


def escaped(text: str) -> str:
    """Text in which nothing starts a macro of a script."""
    return re.sub(r"`|\$(?=\{|[^\W\d])", r"\\\g<0>", text)


def spelled(part: object) -> str:
    """An argument as a script holds it. Spaces join the items of a list."""
    if isinstance(part, list | tuple):
        return " ".join(map(spelled, part))
    return written(part) if isinstance(part, Quoted | float) else str(part)


def fits(word: str, keyword: str) -> bool:
    """Whether a word in capitals is the keyword, or its first three or more letters."""
    return word == keyword or (len(word) >= 3 and keyword.startswith(word))


class Word(NamedTuple):
    kind: str
    text: Text

    @property
    def upper(self) -> str:
        return self.text.value.upper()


@dataclass(frozen=True)
class Values:
    """Closed ranges, of which a single value is (v, v), and keywords such as ``missing``."""

    ranges: tuple[tuple[Value, Value], ...] = ()
    keywords: tuple[str, ...] = ()

    def __str__(self) -> str:
        ranges = (written(a) if a == b else f"{written(a)}/{written(b)}" for a, b in self.ranges)
        return " ".join([*ranges, *self.keywords])


class Words:
    """A position in a command or one of its parts. Commas between items mean nothing."""

    def __init__(self, text: Text, words: Sequence[Word] | None = None) -> None:
        if words is None:
            tokens = tree("command", text).children
            words = [Word(token.type, span(text, token)) for token in tokens if token != ","]
        self.text, self.words, self.at = text, words, 0
        self.stand_ins: Container[str] | None = None
        """The names that may stand for values, in lower case; None for any."""

    def __bool__(self) -> bool:
        return self.at < len(self.words)

    def peek(self, ahead: int = 0) -> Word:
        at = self.at + ahead
        return self.words[at] if at < len(self.words) else Word("END", self.text[len(self.text) :])

    def next(self) -> Word:
        word, self.at = self.peek(), self.at + 1
        return word

    def error(self, cause: str, remedy: str = "") -> ScriptError:
        return self.peek().text.error(cause, remedy)

    def expected(self, what: str) -> ScriptError:
        found = f"{self.peek().text} is not expected here" if self else "this ends too early"
        return self.error(found, f"Expected {what}.")

    def end(self) -> None:
        if self:
            remedy = "Check the command's form, and that the line above ends with a period."
            raise self.error(f"{self.peek().text} is not expected here", remedy)

    def skip(self) -> None:
        self.at = len(self.words)

    def part(self, words: Sequence[Word]) -> Words:
        part = Words(words[-1].text if words else self.words[self.at - 1].text, words)
        part.stand_ins = self.stand_ins
        return part

    # Keywords

    def sees(self, keywords: str) -> str | None:
        """Which of some keywords or marks, separated by spaces, comes next."""
        word, choices = self.peek().upper, keywords.split()
        return word if word in choices else next((k for k in choices if fits(word, k)), None)

    def take(self, keywords: str) -> str | None:
        found = self.sees(keywords)
        self.at += found is not None
        return found

    def need(self, keywords: str) -> str:
        if found := self.take(keywords):
            return found
        choices = keywords.split()
        if len(choices) == 1 or self.peek().kind != "NAME":
            raise self.expected(" or ".join(choices) if len(choices) < 3 else f"one of {', '.join(choices)}")
        guess = nearest(self.peek().upper, choices)
        remedy = f"Did you mean {guess}? " * bool(guess) + f"Here sharestat takes {', '.join(choices)}."
        raise self.error(f"{self.peek().upper} is not supported here", remedy).unsupported()

    def setting(self, keywords: str) -> str:
        """A keyword, with its equals sign if it has one."""
        found = self.need(keywords)
        self.take("=")
        return found

    def lead(self, keyword: str) -> bool:
        """Pass ``KEYWORD=``, or the keyword in full, where a variable might have a like name."""
        if self.sees(keyword) and (self.peek(1).upper == "=" or self.peek().upper == keyword):
            return bool(self.setting(keyword))
        return False

    def keywords(self, keywords: str) -> list[str]:
        """All that is left, which must be among these."""
        found = []
        while self:
            found.append(self.need(keywords))
        return found

    # Parts

    def until(self, marks: str) -> Words:
        """The words before the next of some marks or whole keywords that is outside brackets."""
        start, depth, stops = self.at, 0, marks.split()
        while self and (depth or self.peek().upper not in stops):
            word = self.next().upper
            depth = max(0, depth + (word in ("(", "[")) - (word in (")", "]")))
        return self.part(self.words[start : self.at])

    def bracketed(self, brackets: str = "()") -> Words:
        self.need(brackets[0])
        inside = self.until(brackets[1])
        self.need(brackets[1])
        return inside

    def parts(self, mark: str = "/") -> Iterator[Words]:
        """The subcommands. Each must be read to its end."""
        while self:
            if part := self.until(mark):
                yield part
                part.end()
            self.take(mark)

    # Values

    def number(self) -> float:
        sign = -1 if self.take("- +") == "-" else 1
        if self.peek().kind != "NUMBER" or not isfinite(float(self.peek().text.value)):
            raise self.expected("a number")
        return sign * float(self.next().text.value)

    def whole(self, least: int = 0, most: int = 10**9) -> int:
        place, number = self.peek().text, self.number()
        if not number.is_integer() or not least <= number <= most:
            raise place.error(f"{number:g} is out of range", f"Give a whole number from {least} to {most:,}.")
        return int(number)

    def string(self) -> Quoted:
        if self.peek().kind != "STRING":
            raise self.expected("text in quotes")
        return Quoted(unquoted(self.next().text.value))

    def sees_value(self) -> bool:
        return self.peek().kind in ("NUMBER", "STRING") or bool(self.sees("- +"))

    def value(self) -> Value:
        word = self.peek()
        if word.kind == "NAME" and (
            self.stand_ins is None or safe(word.text.value).lower() in self.stand_ins
        ):
            return StandIn(safe(self.next().text.value))
        return self.string().rstrip(" ") if word.kind == "STRING" else self.number()

    def values(self, keywords: str = "") -> Values:
        """Values and ranges, up to the end or an equals sign."""
        ranges, found = [], []
        while self and not self.sees("="):
            if not self._sees_stand_in() and (keyword := self.take(keywords)):
                found.append(keyword.lower().replace("sysmiss", "sysmis"))
                continue
            place, low = self.peek().text, self._limit()
            high = self._limit() if self.take("THRU /") else low
            if low != high and str in (type(low), type(high)):
                raise place.error("text cannot be given as a range", "List each value.")
            reverse = isinstance(low, float) and isinstance(high, float) and low > high
            ranges.append((high, low) if reverse else (low, high))
        return Values(tuple(ranges), tuple(found))

    def _sees_stand_in(self) -> bool:
        return self.peek().upper.lower() in (self.stand_ins or IN_FORCE.get())

    def _limit(self) -> Value:
        limit = None if self._sees_stand_in() else self.take("LO LOWEST HI HIGHEST")
        return self.value() if limit is None else -inf if limit.startswith("LO") else inf

    # Names

    def sees_name(self, stops: Iterable[str] = ()) -> bool:
        word = self.peek()
        return word.kind == "NAME" and word.upper not in _RESERVED and word.upper not in stops

    def name(self) -> str:
        if not self.sees_name():
            raise self.expected("a variable's name")
        return safe(self.next().text.value)

    def stand_in(self) -> StandIn:
        """A name, which DO REPEAT may replace."""
        return StandIn(self.name())

    def names(self, stops: str = "", *, before_equals: bool = True) -> Names:
        """One or more variables, up to any of ``stops``. Without ``before_equals``, ``NAME=`` ends them."""
        items: list[tuple[str, ...]] = []
        while not items or (self.sees_name(stops.split()) and (before_equals or self.peek(1).upper != "=")):
            if self.peek().upper in ("ALL", "_ALL"):
                self.next()
                items.append(())
                continue
            first = self.name()
            ranged = self.sees("TO") or (self.sees("-") and self.peek(1).kind == "NAME")
            items.append((first, self.name()) if ranged and self.next() else (first,))
        return Names(tuple(items))

    def renames(self) -> list[tuple[Names, Names]]:
        """``(a b = c d) (e = f)``, with or without the parentheses."""
        pairs = []
        while self:
            inside = self.bracketed() if self.sees("(") else self
            while inside:
                old = inside.names()
                inside.need("=")
                pairs.append((old, inside.names(before_equals=False)))
        return pairs


def written_renames(pairs: Iterable[tuple[Names, Names]]) -> str:
    return " ".join(f"({old} = {new})" for old, new in pairs)
