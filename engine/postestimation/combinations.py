"""Linear and nonlinear combinations of estimates."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import names_of
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation.inference import covariance_of, derived, postestimation
from sharestat.engine.postestimation.names import Names, fit_of
from sharestat.engine.postestimation.of_estimates import (
    constants_in,
    degree,
    evaluated,
    parenthesised,
    sides_of,
)
from sharestat.engine.result.result import Result

Expressions = str | Sequence[str] | Mapping[str, str]


@postestimation
def lincom(
    result: Result,
    expression: str,
    *,
    eform: bool | None = None,
    level: float = 95,
    scalars: Mapping[str, float] | None = None,
) -> Result:
    """A linear combination of estimates, such as ``"2.educ - 3.educ"``, with a t test.

    ``eform`` exponentiates it, which is the default after `logistic`. ``level`` is the confidence
    level in percent, and ``scalars`` names constants.
    """
    formula, fit = formula_of(expression, Names(result), scalars), fit_of(result)
    if degree(formula) > 1:
        raise ShareError(f"{expression} is not linear in the estimates", "Use nlcom.")
    logged = exponentiates(result, eform)
    heading = "Estimate" if not logged else fit.problem.model.ratio_heading if fit else "exp(b)"
    title = f"Linear combination: {' '.join(expression.split())}"
    return _combined(title, result, {"(1)": formula}, level, heading, logged)


@postestimation
def nlcom(
    result: Result,
    expressions: Expressions,
    *,
    eform: bool = False,
    level: float = 95,
    scalars: Mapping[str, float] | None = None,
) -> Result:
    """Functions of estimates, such as ``"(peak: -_b[age]/(2*_b[c.age#c.age]))"``, by the delta method.

    ``expressions`` is such text, a list of texts, or a dictionary of them by name. They may use every
    operator and function of the script language. ``scalars`` names constants. ``eform`` exponentiates the
    combinations, and ``level`` is the confidence level in percent.
    """
    texts, names = named_expressions(expressions), Names(result)
    formulas = {name: formula_of(text, names, scalars) for name, text in texts.items()}
    combined = _combined(
        "Nonlinear combinations", result, formulas, level, "exp(b)" if eform else "Estimate", eform
    )
    return combined.noting(*(f"{name} = {text}" for name, text in texts.items()))


def scalars_for(texts: Sequence[str], result: Result, environment: Environment) -> dict[str, float]:
    """The ``scalars`` that some combinations or hypotheses need from a script's environment."""
    parts = (re.sub(r"^[^\W\d]\w*\s*:", "", part) for text in texts for part in parenthesised(text))
    return {key: value for part in parts for key, value in constants_in(part, result, environment).items()}


def exponentiates(result: Result, eform: bool | None) -> bool:
    fit = fit_of(result)
    return bool(fit and fit.problem.model.command == "logistic") if eform is None else eform


def named_expressions(expressions: Expressions) -> dict[str, str]:
    if isinstance(expressions, Mapping):
        texts = [f"{name}: {text}" for name, text in expressions.items()]
    else:
        texts = [part for text in names_of(expressions) for part in parenthesised(text)]
    named: dict[str, str] = {}
    for number, text in enumerate(texts, 1):
        match = re.fullmatch(r"([^\W\d]\w*)\s*:\s*(.*)", text, re.DOTALL)
        name, text = match.groups() if match else (f"_nl_{number}", text)
        if name in named:
            raise ShareError(f"two combinations are named {name}", "Give each its own name.", name)
        named[name] = text
    if not named:
        raise ShareError("no expression was given", "Give one, such as _b[x]/_b[y].")
    return named


def formula_of(text: str, names: Names, scalars: Mapping[str, float] | None) -> Expression:
    formula, *others = sides_of(text, names, scalars)
    if others:
        raise ShareError("a combination has no equals sign", "Subtract one side, or use `test`.", "=")
    if not degree(formula):
        cause = f"{text} has no estimate in it; base levels and omitted terms count as zero"
        raise ShareError(cause, f"The estimates are {listing(names.names, 12)}.")
    return formula


def _combined(
    title: str, result: Result, formulas: dict[str, Expression], level: float, heading: str, logged: bool
) -> Result:
    estimate, slopes = evaluated(list(formulas.values()), result)
    covariance = covariance_of(result, slopes)
    table = derived(
        title, result, list(formulas), estimate, covariance, level=level, heading=heading, logged=logged
    )
    if undefined := [name for name, value in zip(formulas, estimate, strict=True) if np.isnan(value)]:
        return table.noting(f"Not defined at these estimates: {listing(undefined)}.")
    if np.isnan(covariance).any():
        return table.noting("No standard error, as that of an estimate in it is missing.")
    return table
