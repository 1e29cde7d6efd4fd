"""SPSS's expressions as trees, and written out again in the manner of a ``.share`` script."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, Literal

from sharestat.dsl.spss.names import safe
from sharestat.dsl.spss.words import fits, tree, unquoted, written
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text

_SPELLINGS = {
    "or": "|", "and": "&", "not": "!", "~": "!", "¬": "!", "=": "==", "eq": "==", "ne": "!=", "~=": "!=",
    "¬=": "!=", "<>": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "**": "^",
}  # fmt: skip
_BINDING = {"|": 1, "&": 2, **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 4)}
_BINDING |= {"+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_SYSTEM = {"$casenum": "_n", "_n": "_n", "$sysmis": ".", ".": "."}


@dataclass(frozen=True)
class Formula:
    form: Literal["constant", "name", "system", "range", "call", "unary", "binary"]
    value: Any
    text: Text
    operands: tuple[Formula, ...] = ()

    def walk(self) -> Iterator[Formula]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def __str__(self) -> str:
        if self.form == "constant":
            return written(self.value)
        if self.form == "range":
            return " to ".join(map(str, self.operands))
        if self.form == "call":
            return f"{self.value}({', '.join(map(str, self.operands))})"
        if self.form == "unary":
            return self.value + self.operands[0].within(9)
        if self.form == "binary":
            binding = _BINDING[self.value]
            left = self.operands[0].within(binding + (binding == 4))
            return f"{left} {self.value} {self.operands[1].within(binding + 1)}"
        return self.value

    def within(self, binding: int) -> str:
        """Written out, in parentheses if its operator binds less tightly than this."""
        own = _BINDING[self.value] if self.form == "binary" else 9
        own = (3 if self.value == "!" else 7) if self.form == "unary" else own
        return f"({self})" if own < binding else str(self)


def built(text: Text, shape: Any) -> Formula:
    """A formula from a number, a name, or a tuple of an operator or function and its operands."""
    if isinstance(shape, tuple):
        operands = tuple(built(text, one) for one in shape[1:])
        return Formula("binary" if shape[0] in _BINDING else "call", shape[0], text, operands)
    if isinstance(shape, str):
        return Formula("system" if shape in _SYSTEM else "name", shape, text)
    return shape if isinstance(shape, Formula) else Formula("constant", float(shape), text)


def formulas(start: str, text: Text) -> list[Any]:
    """The parts of a rule of the grammar in order, with None for each that was left out."""
    parts: list[Any] = []
    for child in tree(start, text, "the expression").children:
        nested = getattr(child, "data", None) == "assignment"
        parts += [_formula(node, text) for node in (child.children if nested else [child])]
    return parts


def _formula(node: Any, text: Text) -> Formula | None:
    if node is None:
        return None
    if isinstance(node, str):
        return _name(span(text, node))  # type: ignore[arg-type]
    children = [child for child in node.children if child is not None]
    own = span(text, children[1 if node.data == "binary" else 0])
    if node.data == "number" and not isfinite(float(own.value)):
        raise own.error(f"{own} is too large", "Keep numbers below 1e308.")
    if node.data in ("number", "string"):
        return Formula("constant", float(own.value) if node.data == "number" else unquoted(own.value), own)
    if len(children) == 1 and node.data in ("name", "target"):
        return _name(own)
    inner = children if node.data == "range" else children[::2] if node.data == "binary" else children[1:]
    operands = tuple(filter(None, (_formula(child, text) for child in inner)))
    word = own.value.lower()
    if node.data in ("call", "target"):
        if (
            len(operands) == 2
            and operands[1].form == "name"
            and any(fits(word, f) for f in ("number", "string"))
        ):
            operands = operands[0], replace(operands[1], value=operands[1].text.value)  # a format
        return Formula("call", word, own, operands)
    return Formula(node.data[:], _SPELLINGS.get(word, word), own, operands)


def _name(text: Text) -> Formula:
    if system := _SYSTEM.get(text.value.lower()):
        return Formula("system", system, text)
    if text.value.lower() == "$time":
        return Formula("call", "now", text)
    if text.value.startswith("$"):
        raise text.error(f"{text} is not supported", "Only $CASENUM, $SYSMIS and $TIME are.").unsupported()
    return Formula("name", safe(text.value), text)
