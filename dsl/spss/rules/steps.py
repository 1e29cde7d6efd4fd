"""A block of transformations after its names are known: variables, terms and steps."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sharestat.dsl.spss.rules.formats import clipped
from sharestat.dsl.spss.rules.functions import Function
from sharestat.engine.base.arrays import Array, Bools
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.spss_dates import as_dates, in_seconds
from sharestat.engine.data.user_missing import coded_values, declare_missing, undeclare_missing, within


@dataclass(eq=False)
class Variable:
    """A variable as SPSS sees it: user-missing codes are values, and dates are seconds."""

    name: str
    column: Column
    missing: tuple[tuple[Level, Level], ...] = ()
    carried: bool = False
    """Whether each case starts with the value that the one before it left: LEAVE, and scratch variables."""

    @property
    def is_string(self) -> bool:
        return self.column.is_string

    @property
    def blank(self) -> Any:
        return "" if self.is_string else np.nan

    @cached_property
    def start(self) -> Array:
        if self.is_string:
            codes, levels = self.column.factor
            return np.array([level.rstrip(" ") for level in levels], dtype=object)[codes]
        return coded_values(in_seconds(self.column))

    @cached_property
    def width(self) -> int:
        """The bytes that a string is cut to; zero if no width is known."""
        if not (match := re.fullmatch(r"%-?(\d+)s", self.column.meta.format)):
            return 0
        return max([int(match[1]), *(len(level.encode(errors="replace")) for level in self.column.factor[1])])

    def fitted(self, values: Array) -> Array:
        if not self.is_string:
            return values
        cut = {text: clipped(text, self.width) for text in set(values.tolist())}
        return np.array([cut[text] for text in values.tolist()], dtype=object)

    def is_declared(self, values: Array) -> Bools:
        """Where values are user-missing."""
        if self.is_string:
            return np.isin(values, np.array([low for low, _ in self.missing], dtype=object))
        return within(values, self.missing)

    def valid(self, values: Array) -> Array:
        """With user-missing numbers as missing."""
        return (
            np.where(self.is_declared(values), np.nan, values)
            if self.missing and not self.is_string
            else values
        )

    def finished(self, values: Array | None) -> Column:
        """The column after a pass, in which ``values`` were computed."""
        if values is None and self.missing == self.column.meta.missing_ranges:
            return self.column
        column = undeclare_missing(in_seconds(self.column))
        column = declare_missing(column if values is None else column.with_values(values), self.missing)
        return as_dates(column, self.column.meta.format)


@dataclass(frozen=True, eq=False)
class Term:
    form: Literal["constant", "read", "lag", "element", "case", "random", "apply"]
    is_string: bool = False
    value: Any = None
    """A constant, the distance of a lag, a seed, or a `Function`."""
    variables: Sequence[Variable] = ()
    operands: Sequence[Term] = ()
    coded: bool = False
    """Whether user-missing values are read as the numbers that they are."""

    @classmethod
    def constant(cls, value: Level) -> Term:
        return cls("constant", isinstance(value, str), value)

    @classmethod
    def read(cls, variable: Variable, *, coded: bool = False) -> Term:
        return cls("read", variable.is_string, variables=[variable], coded=coded)

    @classmethod
    def apply(cls, function: Function, *operands: Term) -> Term:
        is_string = operands[0].is_string if function.gives == "=" else function.gives == "s"
        return cls("apply", is_string, function, operands=operands)

    def walk(self) -> Iterator[Term]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True, eq=False)
class Transformation:
    """``assign``: the terms are the value and, for a vector, the index. ``select`` and ``break``: a
    condition. ``branch``: a condition for each body. ``loop``: start, end, step and condition."""

    form: Literal["assign", "select", "break", "branch", "loop"]
    terms: list[Term]
    targets: Sequence[Variable] = ()
    bodies: list[list[Transformation]] = field(default_factory=list)


def every_step(steps: Sequence[Transformation]) -> Iterator[Transformation]:
    for step in steps:
        yield step
        for body in step.bodies:
            yield from every_step(body)


def every_term(steps: Sequence[Transformation]) -> Iterator[Term]:
    return (inner for step in every_step(steps) for term in step.terms for inner in term.walk())
