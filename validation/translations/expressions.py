"""Expressions in estimates, written in R's own functions."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation.of_estimates import estimates_in
from sharestat.validation.registry import UncheckedError
from sharestat.validation.rscript import Code, call, literal

_SAME = "exp expm1 log sqrt sin cos tan asin acos atan sinh cosh digamma trigamma"
_WRITTEN = {
    "ln": "log({0})", "log10": "log({0}) / log(10)", "ln1p log1p": "log1p({0})", "ln1m log1m": "log1p(-{0})",
    "abs": "sqrt({0}^2)", "tanh": "sinh({0}) / cosh({0})", "atanh": "log((1 + {0}) / (1 - {0})) / 2",
    "asinh": "log({0} + sqrt({0}^2 + 1))", "acosh": "log({0} + sqrt({0}^2 - 1))",
    "logit": "-log(1 / {0} - 1)", "invlogit logistic": "1 / (1 + exp(-{0}))",
    "cloglog": "log(-log1p(-{0}))", "invcloglog": "-expm1(-exp({0}))", "lngamma": "lgamma({0})",
    "normal normprob norm": "pnorm({0})", "lnnormal": "log(pnorm({0}))",
    "invnormal invnorm": "qnorm({0})", "reldif": "sqrt(({0} - {1})^2) / (sqrt({1}^2) + 1)",
    "t": "pt({1}, {0})", "ttail": "pt(-{1}, {0})", "tden": "dt({1}, {0})", "invt": "qt({1}, {0})",
    "invttail": "-qt({1}, {0})", "chi2": "pchisq({1}, {0})", "invchi2": "qchisq({1}, {0})",
    "chi2tail chiprob": "pchisq({1}, {0}, lower.tail = FALSE)", "F": "pf({2}, {0}, {1})",
    "Ftail fprob": "pf({2}, {0}, {1}, lower.tail = FALSE)", "ibeta": "pbeta({2}, {0}, {1})",
    "gammap": "pgamma({1}, {0})", "poissonp": "dpois({1}, {0})", "poisson": "ppois({1}, {0})",
    "binomialp": "dbinom({1}, {0}, {2})", "binomial": "pbinom({1}, {0}, {2})", "atan2": "atan2({0}, {1})",
    "sign": "sign({0})", "floor": "floor({0})", "ceil": "ceiling({0})", "int trunc": "trunc({0})",
    "mod": "{0} %% {1}", "cond": "if ({0} != 0) {1} else {2}", "min": "min({all})", "max": "max({all})",
    "normalden normden": "dnorm({all})",
}  # fmt: skip
_FUNCTIONS = {name: name + "({0})" for name in _SAME.split()} | {
    name: code for names, code in _WRITTEN.items() for name in names.split()
}


def expressions_code(expressions: Sequence[Expression]) -> dict[str, Any]:
    """The expressions in b1, b2, ..., and the estimates that those stand for."""
    used = list(dict.fromkeys(name for expression in expressions for name in estimates_in(expression)))
    symbols = {name: f"b{number}" for number, name in enumerate(used, 1)}

    def text(node: Expression) -> str:
        if not node.operands:
            return symbols[node.value] if node.form == "coefficient" else f"({literal(node.value)})"
        first, *others = operands = [text(operand) for operand in node.operands]
        if node.form == "unary":
            return f"({node.value.replace('~', '!')}{first})"
        if node.form == "call":
            if node.value not in _FUNCTIONS:
                raise UncheckedError(f"{node.value}() of an estimate has no translation to R")
            if node.value in ("normalden", "normden") and len(operands) == 2:  # the second is the sd
                operands.insert(1, "0")
            return f"({_FUNCTIONS[node.value].format(*operands, all=', '.join(operands))})"
        for symbol, other in zip(node.value, others, strict=True):
            left = first if symbol in "+-*/" else f"({first})"
            first = f"{left} {symbol.replace('~', '!')} {other}"
        return f"({first})"

    written = (Code(text(expression)) for expression in expressions)
    return {"expressions": call("expression", *written), "used": used}
