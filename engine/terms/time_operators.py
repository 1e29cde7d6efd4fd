"""Time-series operators: ``L.x``, ``F2.x``, ``D.x``, ``S12.x``, ``LD.x``, and lists such as ``L(0/2).x``."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import product

from sharestat.engine.base.errors import ShareError

OPERATORS = r"(?:[LFDSlfds](?:\d+|\([-\d\s/,]+\))?)+"
_ONE = re.compile(r"([LFDS])(?:(\d+)|\(([^()]*)\))?")
_FURTHEST = 1_000


@dataclass(frozen=True)
class Shift:
    """The lag polynomial ``L^lag · (1 − L)^differences · Π (1 − L^s)``. A lead is a negative lag."""

    lag: int = 0
    differences: int = 0
    seasons: tuple[int, ...] = ()

    def __add__(self, other: Shift) -> Shift:
        seasons = tuple(sorted(self.seasons + other.seasons))
        return Shift(self.lag + other.lag, self.differences + other.differences, seasons)

    def name(self, variable: str) -> str:
        """Stata's name for a variable under it."""
        powers = [("L" if self.lag > 0 else "F", abs(self.lag)), ("D", self.differences)]
        powers += [("S", season) for season in self.seasons]
        word = "".join(letter if power == 1 else f"{letter}{power}" for letter, power in powers if power)
        return f"{word}.{variable}" if word else variable

    @property
    def polynomial(self) -> dict[int, int]:
        """Each lag that it reads, and that lag's coefficient."""
        terms = {self.lag: 1}
        for step in (*[1] * self.differences, *self.seasons):
            lags = sorted({*terms, *(lag + step for lag in terms)})
            terms = {lag: terms.get(lag, 0) - terms.get(lag - step, 0) for lag in lags}
        return {lag: coefficient for lag, coefficient in terms.items() if coefficient}


def shifts_of(word: str) -> list[Shift]:
    """What an operator, without its dot, stands for: several shifts if it has a list."""
    each = []
    for letter, number, listed in _ONE.findall(word.upper()):
        orders = _orders(listed, word) if listed else [int(number or 1)]
        if not orders or any(abs(order) > _FURTHEST or (order < 0 and letter in "DS") for order in orders):
            raise ShareError(f"{word}. is not a time-series operator", "Write L.x, L2.x or L(1/3).x.", word)
        each.append([_shift(letter, order) for order in orders])
    return [sum(chosen, Shift()) for chosen in product(*each)]


def split(name: str) -> tuple[Shift, str]:
    """The shift and the variable in a name such as ``L2.x``, ``L.D.x`` or ``x``."""
    shift = Shift()
    while match := re.match(r"((?:[LFDSlfds]\d*)+)\.(?=.)", name):
        shift, name = shift + shifts_of(match[1])[0], name[match.end() :]
    return shift, name


def _shift(letter: str, order: int) -> Shift:
    if letter == "S":
        return Shift(seasons=(order,) if order else ())
    return Shift(differences=order) if letter == "D" else Shift(order if letter == "L" else -order)


def _orders(listed: str, word: str) -> list[int]:
    orders: list[int] = []
    for item in listed.replace(",", " ").split():
        if not (run := re.fullmatch(r"(-?\d{1,4})(?:/(-?\d{1,4}))?", item)):
            raise ShareError(f"{item} is not a list of lags", "Write, for example, L(0/2).x.", word)
        first, last = int(run[1]), int(run[2] or run[1])
        orders += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return orders
