"""From the text of an expression to its tree."""

from math import isnan, nan
from pathlib import Path
from typing import Any, Literal

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import LARGEST, name_tag, tagged
from sharestat.engine.expressions.dates import date_literal
from sharestat.engine.expressions.functions import check_call
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.parsing import parse, span
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.time_operators import split

DEEPEST = 200
_GRAMMARS = {name: Path(__file__).with_name(f"{name}.lark") for name in ("expression", "matrix")}
_RANKS = {symbol: rank for rank in ("+ -", "* / #", "== != ~= < <= > >=") for symbol in rank.split()}


def parse_expression(text: Text, grammar: Literal["expression", "matrix"] = "expression") -> Expression:
    expression = _build(text, parse(_GRAMMARS[grammar], grammar, text, "the expression"), 0)
    for node in expression.walk():
        if node.form == "call":
            check_call(node)
    return expression


def _build(text: Text, node: Any, depth: int) -> Expression:
    place, head = span(text, node), node.children[0]
    if depth > DEEPEST:
        raise place.error(f"the expression is nested more than {DEEPEST} deep", "Split it into steps.")

    def below(nodes: list[Any]) -> tuple[Expression, ...]:
        return tuple([_build(text, child, depth + 1) for child in nodes])

    if node.data == "binary":
        operators, operands = [], []
        rank = _RANKS.get(node.children[1], node.children[1])
        while node.data == "binary" and _RANKS.get(node.children[1], node.children[1]) == rank:
            node, operator, right = node.children
            operators.append(operator.replace(" ", ""))
            operands.append(right)
        return Expression("chain", place, tuple(operators[::-1]), below([node, *operands[::-1]]))
    if node.data == "unary":
        return Expression("unary", place, str(head), below(node.children[1:]))
    if node.data in ("call", "subscript"):
        return Expression(
            node.data, place, str(head), below(node.children[1].children if node.children[1] else [])
        )
    if node.data in ("transpose", "range"):
        return Expression(node.data, place, None, below(node.children[::2]))
    return _leaf(text, node)


def _leaf(text: Text, node: Any) -> Expression:
    place, head = span(text, node), node.children[0]
    word = span(text, head)
    match node.data:
        case "date":
            function, _, written = head[:-1].partition("(")
            if isnan(value := date_literal(function, written)):
                remedy = "Write, for example, td(31jan2024) or tm(2024m1)."
                raise place.error(f"{written} is not a date", remedy)
            return Expression("constant", place, value)
        case "number":
            return Expression("constant", place, float(head) if float(head) < LARGEST else nan)
        case "missing":
            return Expression("constant", place, tagged(name_tag(head)))
        case "string":
            return Expression("constant", place, word.unquoted())
        case "labelled":
            parts = word.unquoted(), str(node.children[1])
            return Expression(
                "call", place, "code of", tuple(Expression("constant", place, p) for p in parts)
            )
        case "level":
            level, variable = word.split(".", 1)
            code = Expression("constant", level, float(level.value.strip("ibno")))
            return Expression("call", word, "level of", (Expression("name", variable, variable.value), code))
        case "shifted":
            return _shifted(word)
    return Expression(node.data, word, str(head))


def _shifted(word: Text) -> Expression:
    """``D.x`` as ``x[now] - x[one period earlier]``, so that `replace` sees its own changes, as in Stata."""
    try:
        shift, name = split(word.value)
    except ShareError as error:
        raise word.locate(error) from None
    variable, terms = word[len(word) - len(name) :], []
    for lag, times in shift.polynomial.items():
        row = Expression("call", word, "earlier row", (Expression("constant", word, float(lag)),))
        term = Expression("subscript", variable, name, (row,))
        factor = Expression("constant", word, float(times))
        terms.append(term if times == 1 else Expression("chain", word, ("*",), (factor, term)))
    return Expression("chain", word, ("+",) * (len(terms) - 1), tuple(terms))
