"""From formulas to typed terms, on the variables that exist at that point of a block."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime
from math import nan

import numpy as np

from sharestat.dsl.spss.formulas import Formula
from sharestat.dsl.spss.names import Names, existing, lookup, safe
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.functions import (
    ACROSS,
    FUNCTIONS,
    IS_MISSING,
    OPERATORS,
    RANDOM,
    SPECIAL,
    TRIM,
    UNARY,
    Function,
    across,
    each,
    function_named,
)
from sharestat.dsl.spss.rules.steps import Term, Variable
from sharestat.engine.base.errors import ShareError, nearest
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.spss_dates import EPOCH, in_seconds
from sharestat.engine.data.user_missing import undeclare_missing
from sharestat.engine.io.spss.layout import with_format

_COMPARING = ("==", "!=", "<", "<=", ">", ">=", "any", "range")


def unknown_function(formula: Formula) -> Exception:
    guess = nearest(formula.value, [*FUNCTIONS, *RANDOM, *SPECIAL, *ACROSS])
    remedy = f"Did you mean {guess.upper()}?" if guess else "If it is a vector, declare it with VECTOR."
    return formula.text.error(f"the function {formula.value.upper()} is not supported", remedy).unsupported()


def blank_column(size: int, form: Format | None) -> Column:
    if form and form.is_string:
        return Column(np.full(size, "", dtype=object), Meta(format=f"%{form.width}s" if form.width else ""))
    column = Column(np.full(size, nan))
    return with_format(column, form.kind, form.width, form.decimals) if form else column


class Dictionary:
    """The variables and vectors of a block."""

    def __init__(self, data: Dataset, random: np.random.Generator) -> None:
        self.data, self._random = data, random
        self.names = data.names
        self.used: dict[str, Variable] = {}
        self.vectors: dict[str, list[Variable]] = {}
        self.created: set[Variable] = set()

    def variable(self, name: str) -> Variable:
        if name.startswith("#"):
            return self.target(name)
        if name not in self.used:
            name = existing(name, self.names)
        if name not in self.used:
            self.used[name] = Variable(name, self.data[name], self.data[name].meta.missing_ranges)
        return self.used[name]

    def variables(self, names: Names) -> list[Variable]:
        return [self.variable(name) for name in names.existing(self.names)]

    def target(self, name: str, form: Format | None = None) -> Variable:
        """A variable to write, which is made if it does not exist."""
        if found := lookup(name, self.names):
            return self.used.get(found) or self.variable(found)
        self.names.append(name)
        self.used[name] = variable = Variable(name, blank_column(len(self.data), form))
        self.created.add(variable)
        if name.startswith("#"):
            self.carry(variable)
        return variable

    def carry(self, variable: Variable) -> None:
        if variable not in self.created:
            remedy = "LEAVE is for variables that the waiting transformations make."
            raise ShareError(f"{variable.name} already has values", remedy, variable.name)
        variable.carried = True
        if not variable.is_string:
            variable.column = variable.column.with_values(np.zeros(len(self.data)))

    def condition(self, formula: Formula | None) -> Term:
        """A numeric term; None is always true."""
        term = Term.constant(1.0) if formula is None else self.term(formula)
        if formula and term.is_string:
            raise formula.text.error("this is text, and a number or a condition is needed", "Compare it.")
        return term

    def term(self, formula: Formula) -> Term:
        if formula.form == "constant":
            return Term.constant(formula.value)
        if formula.form == "system":
            return Term("case") if formula.value == "_n" else Term.constant(nan)
        if formula.form == "name":
            return Term.read(self.variable(safe(formula.value)))
        if formula.form == "range":
            raise formula.text.error("a range of variables does not fit here", "Name one variable.")
        if formula.form == "call":
            return self._call(formula)
        function = (UNARY if formula.form == "unary" else OPERATORS)[formula.value]
        return _applied(formula, function, self._operands(formula))

    def _operands(self, formula: Formula) -> list[Term]:
        terms: list[Term] = []
        for operand in formula.operands:
            if operand.form == "range":
                ends = tuple(safe(end.value) for end in operand.operands)
                terms += map(Term.read, self.variables(Names((ends,))))
            else:
                terms.append(self.term(operand))
        return terms

    def _call(self, formula: Formula) -> Term:
        if (vector := self.vectors.get(formula.value)) and len(formula.operands) == 1:
            index = self.condition(formula.operands[0])
            return Term("element", vector[0].is_string, variables=vector, operands=[index])
        if not (name := function_named(formula.value)):
            raise unknown_function(formula)
        if name in ("number", "string"):
            return self._conversion(formula, name)
        if name == "now":
            return Term.constant((datetime.now() - datetime(1960, 1, 1)).total_seconds() // 1 + EPOCH)
        operands = self._operands(formula)
        if name in SPECIAL:
            return _special(formula, name, operands)
        if name in RANDOM:
            draw = Term("random", value=int(self._random.integers(2**62)))
            return _applied(formula, RANDOM[name], [draw, *operands])
        stem, _, least = name.partition(".")
        return _applied(formula, FUNCTIONS.get(name) or across(stem, int(least or 0)), operands)

    def _conversion(self, formula: Formula, name: str) -> Term:
        if len(formula.operands) != 2 or formula.operands[1].form != "name":
            raise formula.text.error(f"{name.upper()} needs a value and a format", "As in (x, F8.2).")
        form, value = Format.of(formula.operands[1].value), self.term(formula.operands[0])
        if name == "number":
            read = each("s", "n", lambda text: form.read(text[: form.width or None], implied=True))
            return _applied(formula, read, [value])
        form.require_writable()
        return _applied(formula, each("n", "s", form.write), [value])


def _applied(formula: Formula, function: Function, operands: list[Term]) -> Term:
    if not function.accepts("".join("s" if term.is_string else "n" for term in operands)):
        found = ", ".join("text" if t.is_string else "a number" for t in operands[:6] if t.form != "random")
        remedy = "Text and numbers do not mix: NUMBER() and STRING() convert them."
        raise formula.text.error(f"{formula.value.upper()} cannot take {found or 'nothing'}", remedy)
    if formula.value in _COMPARING and operands[0].is_string:
        operands = list(map(_trimmed, operands))
    return Term.apply(function, *operands)


def _trimmed(term: Term) -> Term:
    if term.form == "constant":
        return Term.constant(term.value.rstrip(" "))
    return Term.apply(TRIM, term) if term.form == "apply" else term


def is_missing(term: Term) -> Term:
    """Only a variable's declaration makes text missing."""
    if term.is_string and term.form in ("read", "lag"):
        return Term.apply(Function("s", term.variables[0].is_declared), term)
    return Term.apply(IS_MISSING, term)


def _special(formula: Formula, name: str, operands: list[Term]) -> Term:
    if name in ("nmiss", "nvalid") and operands:
        count = Term.apply(across("sum", 0), *map(is_missing, operands))
        return (
            count
            if name == "nmiss"
            else Term.apply(OPERATORS["-"], Term.constant(1.0 * len(operands)), count)
        )
    if len(operands) != 1 and (name, len(operands)) != ("lag", 2):
        raise formula.text.error(f"{name.upper()} takes one argument", "Give it one variable.")
    first = operands[0]
    if name == "missing":
        return is_missing(first)
    if name == "sysmis":
        return _applied(formula, replace(IS_MISSING, takes="n"), [replace(first, coded=True)])
    if first.form != "read" and (name, first.form) != ("value", "element"):
        raise formula.text.error(f"{name.upper()} takes a variable, not an expression", "COMPUTE one first.")
    if name == "valuelabel":
        labels = undeclare_missing(in_seconds(first.variables[0].column)).meta.value_labels
        return Term.apply(each("n|s", "s", lambda value: labels.get(value, "")), replace(first, coded=True))
    if name == "value":
        return replace(first, coded=True)
    distance = operands[1].value if operands[1:] else 1.0
    if not isinstance(distance, float) or not 1 <= distance < 1e9 or distance % 1:
        raise formula.text.error("LAG needs a whole number of cases", "Write, for example, LAG(x, 2).")
    return replace(first, form="lag", value=int(distance))
