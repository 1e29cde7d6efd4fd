"""Formulas as in R and statsmodels, read into the same terms as Stata's notation. Nothing in them is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.terms.grammar import Base, Part, Term, column_of, crossed, key_of, level_of
from sharestat.engine.terms.parsing import parsed
from sharestat.engine.terms.time_operators import split

_GRAMMAR = Path(__file__).with_name("formulas.lark")
_REMEDY = "Write, for example, y ~ x + C(g) + x:C(g) + I(x**2) + log(z). Make other variables in the data."
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log, "log10": np.log10, "log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt,
}  # fmt: skip
_CONSTANT: Term = ()


@dataclass
class Formula:
    outcome: str = ""
    terms: tuple[Term, ...] = ()
    constant: bool = True
    columns: dict[str, Floats] = field(default_factory=dict)
    """The variables that it computes, such as ``log(x)``."""


def read_formula(text: str, data: Dataset) -> Formula:
    """``+``, ``-``, ``:``, ``*``, ``/`` and ``**`` combine terms, and 0 or -1 leaves the constant out.

    Text, ordered pandas categories and ``C(g)`` are factors. ``C(g, Treatment(2))`` sets the base.
    """
    left, right = parsed(_GRAMMAR, "formula", text, "the formula", _REMEDY).children
    formula = Formula()
    outcome, terms = _terms(left, data, formula), _terms(right, data, formula)
    if len(outcome) != 1 or len(outcome[0]) != 1:
        raise ShareError("a formula has one outcome", _REMEDY)
    terms = sorted(filter(None, terms), key=lambda term: len({part.variable for part in term}))
    first = next((term for term in terms if len(term) == 1 and term[0].factor), None)
    if first and not formula.constant:  # as in R, its levels then stand in for the constant
        terms = [(replace(first[0], base=Base("none")),) if term is first else term for term in terms]
    return replace(formula, outcome=outcome[0][0].variable, terms=tuple(terms))


def with_computed(data: Dataset, names: list[str]) -> Dataset:
    """Other data, with the variables among ``names`` that a formula computed."""
    formula = Formula()
    for name in names:
        if name not in data and name.partition("(")[0] in FUNCTIONS:
            _computed(name.partition("(")[0], name.partition("(")[2][:-1], data, formula)
    return data.assign(formula.columns)


def _terms(node: Any, data: Dataset, formula: Formula) -> list[Term]:
    if node.data == "name":
        name = _name(node, data)
        column = column_of(name, data)
        return [(Part(name, column.is_string or column.meta.by_position),)]
    if node.data == "number":
        if node.children[0] not in ("0", "1"):
            raise ShareError(f"{node.children[0]} is not a term", _REMEDY)
        formula.constant = node.children[0] == "1"
        return [_CONSTANT] if formula.constant else []
    if node.data == "call":
        return [_called(node, data, formula)]
    if node.data == "power":
        terms = every = _terms(node.children[0], data, formula)
        for _ in range(min(_whole(node.children[1]), len(terms)) - 1):
            every = [*every, *_interactions(every, terms)]
        return every
    *others, right = (_terms(child, data, formula) for child in node.children)
    left = others[0] if others else []
    if node.data in ("remove", "negative"):
        formula.constant = formula.constant and _CONSTANT not in right
        return [term for term in left if key_of(term) not in map(key_of, right)]
    if node.data == "nest":
        return [*left, *_interactions([tuple(dict.fromkeys(p for term in left for p in term))], right)]
    both = [] if node.data == "add" else _interactions(left, right)
    return both if node.data == "interact" else [*left, *right, *both]


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    """Unlike Stata's ``c.x#c.x``, ``x:x`` is x."""
    pairs = zip(product(left, right), crossed(left, right), strict=True)
    terms = (a if a == b else both for (a, b), both in pairs)
    return list({key_of(term): term for term in terms}.values())


def _called(node: Any, data: Dataset, formula: Formula) -> Term:
    function, first, *others = node.children
    function = function.removeprefix("np.").removeprefix("numpy.")
    if function in ("C", "factor") and len(others) <= 1:
        name = _name(first, data)
        base = Base("level", level_of(_level(others[0]), column_of(name, data), name)) if others else None
        return (Part(name, True, base),)
    if function == "I" and not others:
        return _product(first, data)
    if function in FUNCTIONS and not others:
        return (Part(_computed(function, _name(first, data), data, formula), False),)
    raise ShareError(f"a formula cannot have {function}() in this form", _REMEDY, str(function))


def _computed(function: str, variable: str, data: Dataset, formula: Formula) -> str:
    name, values = f"{function}({variable})", data.numeric(variable)
    with np.errstate(all="ignore"):
        formula.columns[name] = FUNCTIONS[function](values)
    if lost := np.count_nonzero(~np.isfinite(formula.columns[name]) & ~np.isnan(values)):
        remedy = f"Set {variable} to missing in those rows, or transform it in another way."
        raise ShareError(f"{name} is not defined in {counted(int(lost), 'row')}", remedy, variable)
    return name


def _product(node: Any, data: Dataset) -> Term:
    """``x**2`` or ``x*z`` as a term, so that margins know what it is made of."""
    if node.data == "power":
        return _product(node.children[0], data) * _whole(node.children[1])
    if node.data == "cross":
        return (*_product(node.children[0], data), *_product(node.children[1], data))
    return (Part(_name(node, data), False),)


def _name(node: Any, data: Dataset) -> str:
    if node.data != "name":
        raise ShareError("a variable's name is expected in the formula", _REMEDY)
    shift, variable = split(name := node.children[0].strip("`"))
    return name if name in data else shift.name(variable)


def _level(node: Any) -> str:
    """The level in ``2``, ``"low"``, ``Treatment(2)`` or ``Treatment(reference="low")``."""
    if node.data in ("number", "text"):
        return node.children[0].replace("'", '"') if node.children[0].startswith("'") else node.children[0]
    if node.data == "negative":
        return f"-{_level(node.children[0])}"
    if node.data == "keyword" or (node.data == "call" and node.children[0] == "Treatment"):
        return _level(node.children[-1])
    raise ShareError("a factor's coding must be by a base level", "Write C(g, Treatment(reference=2)).")


def _whole(token: str) -> int:
    if not token.isdigit() or not 1 <= int(token) <= 10:
        raise ShareError(f"a formula cannot have the power {token}", "Give a whole number from 1 to 10.")
    return int(token)
