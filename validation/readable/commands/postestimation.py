"""Combinations and tests of the last estimates, by svycontrast and regTermTest; margins and predictions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.engine.syntax.source import Text
from sharestat.validation.readable.code import called, name, vector
from sharestat.validation.readable.commands.variables import make, stored
from sharestat.validation.readable.estimates import Fitted, plain_levels, rows_of, tidied
from sharestat.validation.readable.expressions import Scope, Value
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_TOKEN = re.compile(
    r"\s*(?:(?P<function>exp|ln|log|sqrt)\(|_b\[(?P<inside>[^\[\]]+)\]|(?P<number>[\d.]+(?:e-?\d+)?(?![\w.#@]))"
    r"|(?P<bare>[\w.#@]+(?![\w.#@(\[]))|(?P<symbol>[-+*/^()]))"
)


def last_estimates(r: Writer) -> Fitted:
    if (fitted := r.state.fitted) is None:
        raise NotInRError("estimates that R does not have with their covariance")
    r.hidden('if (has_doubtful_psu(design)) stop("a stratum has one PSU")')
    return fitted


def _expression(fitted: Fitted, text: str) -> str:
    """An expression in the estimates, word for word, so that R's own parser reads it."""
    pieces, position = [], 0
    while position < len(text.rstrip()):
        if not (token := _TOKEN.match(text, position)) or text.count("^") > 1:
            raise NotInRError(f"the expression {text}")
        if estimate := token["inside"] or token["bare"]:
            pieces.append(name(fitted.coefficient(estimate.strip())))
        elif token["function"]:
            pieces.append(token["function"].replace("ln", "log") + "(")
        else:
            pieces.append(token["number"] or token["symbol"])
        position = token.end()
    return " ".join(pieces).replace("( ", "(").replace(" )", ")")


def _contrasts(fitted: Fitted, expressions: Sequence[str]) -> str:
    quoted = ", ".join(f"c{number} = quote({code})" for number, code in enumerate(expressions, 1))
    return called("svycontrast", fitted.with_covariance, f"list({quoted})")


def argument_of(cmd: Command) -> str:
    """The command's argument, as the script has it."""
    return re.sub(r"^\s*\w+\s*", "", cmd.text.split(",")[0].value)


def _bracketed(text: str) -> list[str]:
    """The parts of ``(a) (b)``; any other text is one part."""
    parts, rest = [], Text.of(text.strip())
    while rest.value.startswith("("):
        parts.append(rest[1 : rest.closing(0) - 1].value)
        rest = rest[rest.closing(0) :].strip()
    return [text] if rest else parts


@in_r("lincom", "nlcom")
def combination(r: Writer, cmd: Command, *, eform: bool = False, level: float | None = None) -> None:
    fitted, linear = last_estimates(r), cmd.declaration.name == "lincom"
    terms, expressions = [], []
    for number, part in enumerate([argument_of(cmd)] if linear else _bracketed(argument_of(cmd)), 1):
        title, text = named.groups() if (named := re.fullmatch(r"\s*(\w+)\s*:(.*)", part)) else (None, part)
        terms.append("(1)" if linear else title or f"_nl_{number}")
        expressions.append(_expression(fitted, text))
    rows = tidied(r, _contrasts(fitted, expressions), rows_of(terms), fitted.df, level)
    r.table(
        called("tested", rows, eform="TRUE" if eform or (linear and fitted.eform) else None),
        by={"survey::svycontrast": ("estimate", "se")},
        checked="result(transform(rows, z = t), list(df = rows$df[1]))",
        tolerance=max(fitted.tolerance, 1e-6),
    )


def _test(r: Writer, fitted: Fitted, chi2: str, count: str, by: str, adjust: bool) -> None:
    if fitted.df == "Inf":
        rows = (
            f"data.frame(chi2 = c({chi2}), df1 = {count}, p = c(pchisq({chi2}, {count}, lower.tail = FALSE)))"
        )
    else:
        adjust = adjust and fitted.sample.rules != "ordinary"
        rows = called("wald_f", chi2, count, fitted.df, None if adjust else "FALSE")
    r.table(rows, by={by: ("F", "chi2")}, checked="result(stats = rows)", tolerance=1e-6)


@in_r("test")
def test(r: Writer, cmd: Command, *, nosvyadjust: bool = False) -> None:
    fitted, expressions = last_estimates(r), []
    for part in _bracketed(argument_of(cmd)):
        if "=" not in part and not re.search(r"[-+*/]", part):
            expressions += [_expression(fitted, word) for word in part.split()]
            continue
        first, *others = (_expression(fitted, side) for side in re.split("==?", part))
        expressions += [f"{first} - ({other})" for other in others or ["0"]]
    if not expressions or any(own in fitted.factors for own in expressions):
        raise NotInRError("this form of test")
    r.line(f"gaps <- {_contrasts(fitted, expressions)}")
    r.hidden('if (rcond(cov2cor(vcov(gaps))) < 1e-9) stop("some constraints are redundant")')
    chi2 = "coef(gaps) %*% solve(vcov(gaps), coef(gaps))"
    _test(r, fitted, chi2, str(len(expressions)), "survey::svycontrast", not nosvyadjust)


@in_r("testparm")
def testparm(r: Writer, cmd: Command, *, nosvyadjust: bool = False) -> None:
    fitted, terms = last_estimates(r), []
    for word in argument_of(cmd).split():
        parts = {re.sub(r"^[ic]\.", "", part) for part in word.split("#")}
        found = [term for term in fitted.terms if set(term.split(":")) == parts]
        if len(found) != 1 or len(parts) != len(word.split("#")):
            raise NotInRError(f"the term {word}")
        terms += found
    r.line(f"gaps <- regTermTest(fit, ~{' + '.join(terms)}, df = Inf)")
    _test(r, fitted, "gaps$chisq", "gaps$df", "survey::regTermTest", not nosvyadjust)


@in_r("margins")
def margins(
    r: Writer,
    cmd: Command,
    *,
    level: float | None = None,
    dydx: str = "",
    at: Sequence[Mapping[str, Any]] = (),
) -> None:
    """The margins of one factor or at the values of one variable, and the average slope in one variable."""
    fitted = last_estimates(r)
    words = [word.removeprefix("i.") for word in argument_of(cmd).split()]
    asked = [*words, *dydx.split(), *(variable for own in at for variable in own)]
    predictors = {word for term in fitted.terms for word in re.findall(r"\w+", term)}
    if cmd.condition or cmd.range or not fitted.terms or len(asked) > 1 or not set(asked) <= predictors:
        raise NotInRError("this form of margins")
    variable, term = "".join(asked), "".join(asked) if words or dydx else "_cons"
    if (variable in fitted.factors) != bool(words) or (at and not isinstance(at[0][variable], list)):
        raise NotInRError("this form of margins")
    plain_levels(asked if words or at else [])
    values = f"fit$xlevels${name(variable)}" if words else vector(at[0][variable]) if at else None
    estimates = called(
        "predictive",
        "fit",
        "domain",
        values and literal(variable),
        values,
        slope=literal(variable) if dydx else None,
    )
    r.table(
        called(
            "tested",
            tidied(r, estimates, rows_of([term], {variable: values} if values else {}), fitted.df, level),
        ),
        by={},
        checked="margins_table(rows, length(used_rows(domain)))",
        tolerance=1e-6,
    )


@in_r("predict", ignores="pr mu n")
def predict(r: Writer, cmd: Command, *, xb: bool = False) -> None:
    storage, names = cmd.arguments
    if not (fitted := r.state.fitted) or not fitted.terms or len(names) > 1 or not names[0].isidentifier():
        raise NotInRError("predictions from this model")
    factors = (
        f"{name(own)} = factor({name(own)}, fit$xlevels${name(own)})" for own in dict.fromkeys(fitted.factors)
    )
    data = called("transform", "d", *factors) if fitted.factors else "d"
    code = called("c", called("predict.glm", "fit", data, type=None if xb else '"response"'))
    r.line(f".predicted <- unname({code})")  # not among the variables, where one may be called fit or d
    make(r, names[0], stored(r, Value(".predicted"), storage), Scope(r).rows(cmd))
    r.step.tolerance, r.step.by = 1e-6, "stats::predict.glm"
