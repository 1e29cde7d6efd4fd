"""An expression as a tree whose nodes know their text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from sharestat.engine.syntax.source import Text

Form = Literal[
    "constant", "name", "stored", "coefficient", "call", "subscript", "unary", "chain", "transpose", "range"
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Expression:
    """``value`` is the constant, the name or the operator.

    A chain such as ``a + b - c`` is one node, evaluated from the left, with its operators in ``value``.
    """

    form: Form
    text: Text
    value: Any
    operands: tuple[Expression, ...] = ()

    def walk(self) -> Iterator[Expression]:
        """This node and all below it."""
        yield self
        for operand in self.operands:
            yield from operand.walk()
