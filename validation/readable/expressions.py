"""Stata's expressions in R. A missing number is greater than any other, and no condition is ever NA.

Operators and numbers are read again from the script's text, so only the shape of the tree is the parser's.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import isnan
from typing import Literal

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.data.missing import tag_name, tags
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.tree import Expression
from sharestat.validation.readable.code import all_of, name
from sharestat.validation.readable.registry import NotInRError
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

OR, AND, NOT, COMPARISON, SUM, PRODUCT, IN, SIGN, POWER, ATOM = range(10)
"""How tightly R binds."""
_ARITHMETIC = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@dataclass(frozen=True)
class Value:
    """A piece of R code, and what it may hold."""

    code: str
    kind: Literal["number", "text", "truth"] = "number"
    binds: int = ATOM
    missing: bool = True
    tagged: bool = False
    constant: bool = False

    def within(self, binds: int) -> str:
        """The code, in brackets if it binds less tightly than that."""
        return self.code if self.binds >= binds else f"({self.code})"

    @property
    def truth(self) -> Value:
        """As a condition, in which missing counts as true."""
        return self if self.kind == "truth" else truth(f"!{self.within(ATOM)} %in% 0", NOT)

    @property
    def number(self) -> Value:
        return Value(f"as.numeric({self.code})", missing=False) if self.kind == "truth" else self


def truth(code: str, binds: int = ATOM) -> Value:
    return Value(code, "truth", binds, missing=False)


def constant(value: float | str) -> Value:
    if isinstance(value, str):
        return Value(literal(value), "text", missing=False, constant=True)
    if not isnan(value):
        return Value(literal(value), binds=SIGN if value < 0 else ATOM, missing=False, constant=True)
    letter = tag_name(int(tags(value)))[1:]
    return Value(f'haven::tagged_na("{letter}")' if letter else "NA", tagged=bool(letter), constant=True)


FUNCTIONS: dict[str, Callable[..., Value]] = {}
"""Stata's functions, which take the `Scope` and their arguments' values; ``functions.py`` has them."""


@dataclass
class Scope:
    """Translates expressions that are evaluated among the columns of ``d``, in some groups."""

    r: Writer
    groups: Sequence[str] = ()
    by_row: bool = True
    """Whether the rows are all those of ``d``, so that their numbers mean something."""
    subscripted: Mapping[str, str] = field(default_factory=dict)
    """Other vectors that stand for some variables where those have a subscript."""

    def rows(self, cmd: Command) -> str | None:
        """The condition that a command's ``if`` and ``in`` set, fit to be joined by &."""
        parts = []
        if cmd.condition:
            value = self.in_each_row if self.by_row else self.value
            parts.append(value(cmd.condition).truth.within(AND))
        if cmd.range:
            first, last = (f"{end}" if end > 0 else f"({self.count('_N')} - {-1 - end})" for end in cmd.range)
            parts.append(f"{self.count('_n')} %in% {first}:{last}")
        return all_of(parts)

    def in_each_row(self, node: Expression) -> Value:
        """A value as long as the data, even if it names no variable: ifelse() is as long as its condition."""
        value = self.value(node)
        if any(
            own.form in ("name", "subscript") and (own.value == "_n" or own.value in self.r.data)
            for own in node.walk()
        ):
            return value
        return replace(
            value, code=f"rep_len({value.code}, length({self.count('_n')}))", binds=ATOM, constant=False
        )

    def value(self, node: Expression) -> Value:
        from sharestat.validation.readable import functions  # noqa: F401

        if node.form == "constant":
            written = re.fullmatch(r"[\d.]*\d[\d.]*(?:[eE][-+]?\d{1,2})?", node.text.value)
            return constant(float(written[0]) if written else node.value)
        if node.form == "name":
            return self._named(node)
        if node.form == "chain":
            total = self.value(node.operands[0])
            for symbol, operand in zip(operators_of(node), node.operands[1:], strict=True):
                total = _operated(total, symbol, self.value(operand))
            return total
        if node.form == "unary":
            return _signed(node.value, self.value(node.operands[0]))
        if node.form == "call":
            if node.value not in FUNCTIONS:
                raise NotInRError(f"the function {node.value}()")
            if node.value == "cond":
                test, *outcomes = node.operands
                return FUNCTIONS["cond"](self, self.in_each_row(test), *map(self.value, outcomes))
            return FUNCTIONS[node.value](self, *map(self.value, node.operands))
        if node.form == "subscript" and len(node.operands) == 1 and node.value in self.r.data:
            return self._element(self.variable(node.value), node)
        stored = re.fullmatch(r"r\(\s*(\w+)\s*\)", node.text.value)
        if stored and stored[1] in self.r.state.returned:
            return Value(f".returned${stored[1]}")
        return self._from_the_run(node)

    def variable(self, variable: str) -> Value:
        if self.r.is_text(variable):
            return Value(name(variable), "text", missing=False)
        return Value(name(variable), tagged=variable in self.r.state.variables.tagged)

    def count(self, which: Literal["_n", "_N"]) -> str:
        """The vector of each row's number in its group, or of the group's size."""
        if not self.by_row:
            raise NotInRError("a row number in the condition of an estimate")
        if not self.groups:
            code = "seq_len(nrow(d))" if which == "_n" else "nrow(d)"
        else:
            each = "seq_along" if which == "_n" else "length"
            code = f"ave(seq_len(nrow(d)), with(d, {self.r.key(self.groups)}), FUN = {each})"
        if (line := f".{which[1]} <- {code}") not in self.r.step.lines:
            self.r.line(line)
        return f".{which[1]}"

    def _named(self, node: Expression) -> Value:
        if node.value in ("_n", "_N"):
            return Value(self.count(node.value), missing=False)
        if node.value == "_pi":
            return Value("base::pi", missing=False)
        if node.value not in self.r.data and node.value in self.r.names.scalars:
            return constant(self.r.names.scalars[node.value])
        if node.value not in self.r.data and self.r.run and node.value in self.r.run.scalars:
            return self._from_the_run(node)
        return self.variable(variable_name(node.text, self.r.data))

    def _element(self, whole: Value, node: Expression) -> Value:
        if self.r.state.imputation:
            raise NotInRError("a subscript in stacked imputations")
        place = self.value(node.operands[0]).number.code
        vector = self.subscripted.get(node.value, whole.code)
        code = f"element({vector}, {place}, {self.count('_n')}, {self.count('_N')})"
        return replace(whole, code=code)

    def _from_the_run(self, node: Expression) -> Value:
        if self.r.run is None or re.search(r"\b(?:_[nN]|sample)\b", node.text.value):
            raise NotInRError(f"the stored value {node.text}")
        self.r.step.given.append(f"the value of {node.text}")
        return constant(scalar(self.r.run, node))


def operators_of(node: Expression) -> list[str]:
    """A chain's operators, as the script's text has them between its operands."""
    symbols, text, position = [], node.text.value, 0
    for (left, right), parsed in zip(pairwise(node.operands), node.value, strict=True):
        position = text.find(left.text.value, position) + len(left.text)
        between = re.sub(r"[\s()]", "", text[position : text.find(right.text.value, position)])
        known = re.fullmatch(r"[=!~<>]=|[-+*/^<>&|]", between)
        symbols.append((between if known else parsed).replace("~", "!"))
    return symbols


def finite(code: str) -> Value:
    """A number whose infinities are missing."""
    return Value(f"finite({code})")


def _signed(symbol: str, value: Value) -> Value:
    if symbol in "!~":
        return (
            truth(f"!{value.within(ATOM)}", NOT)
            if value.kind == "truth"
            else truth(f"{value.within(ATOM)} %in% 0", IN)
        )
    if symbol == "+":
        return value
    return replace(value.number, code=f"-{value.number.within(POWER)}", binds=SIGN, tagged=False)


def _operated(left: Value, symbol: str, right: Value) -> Value:
    if symbol in ("&", "|"):
        binds = AND if symbol == "&" else OR
        return truth(f"{left.truth.within(binds)} {symbol} {right.truth.within(binds)}", binds)
    if symbol in _MIRRORED:
        return compared(left, symbol, right)
    if "text" in (left.kind, right.kind):
        if symbol != "+":
            raise NotInRError(f"the operator {symbol} on text")
        return Value(f"paste0({left.code}, {right.code})", "text", missing=False)
    binds = _ARITHMETIC[symbol]
    if symbol == "^":  # R makes 1 of NA^0 and 1^NA
        plain = right.constant and right.code != "0"
        code = f"{left.within(ATOM)}^{right.within(ATOM)}"
        return finite(code if plain else f"{code} + 0 * ({left.code} + {right.code})")
    code = f"{left.within(binds)} {symbol} {right.within(binds + 1)}"
    if left.tagged or right.tagged or (symbol == "/" and not (right.constant and right.code != "0")):
        return finite(code)
    return Value(code, binds=binds, missing=left.missing or right.missing)


def compared(left: Value, symbol: str, right: Value) -> Value:
    if left.constant and not right.constant:
        left, symbol, right = right, _MIRRORED[symbol], left
    plain = truth(f"{left.within(SUM)} {symbol} {right.within(SUM)}", COMPARISON)
    if "text" in (left.kind, right.kind):
        if symbol not in ("==", "!="):
            raise NotInRError("the order of texts")
        return plain
    if not left.missing and not right.missing:
        return plain
    if right.constant and not right.missing:
        if symbol in ("==", "!="):
            same = f"{left.within(SIGN)} %in% {right.code}"
            return truth(same, IN) if symbol == "==" else truth(f"!{same}", NOT)
        if symbol[0] == ">":
            return truth(f"{plain.code} | is.na({left.code})", OR)
        return truth(f"{plain.code} & !is.na({left.code})", AND)
    if right.code == "NA" and (symbol in ("<", ">=") or (symbol in ("==", "!=") and not left.tagged)):
        return truth(f"is.na({left.code})") if symbol in ("==", ">=") else truth(f"!is.na({left.code})", NOT)
    return truth(f"{ranked(left, right.tagged)} {symbol} {ranked(right, left.tagged)}", COMPARISON)


def ranked(value: Value, beside_tags: bool = False) -> str:
    """Code for numbers that compare and sort as Stata's do."""
    if not value.missing:
        return value.within(SUM)
    return f"{'ranked_by_tag' if value.tagged or beside_tags else 'ranked'}({value.code})"


def chosen(condition: str | None, value: Value, otherwise: str) -> str:
    """A value where a condition holds."""
    return value.code if condition is None else f"ifelse({condition}, {value.code}, {otherwise})"
