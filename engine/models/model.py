"""What makes a function a model: an estimator that also takes formulas, lags and differences."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from inspect import cleandoc, signature
from typing import Any

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.result.recording import P, call_of
from sharestat.engine.result.result import Call, Result
from sharestat.engine.terms.formulas import read_formula
from sharestat.engine.terms.grammar import terms_of, variables_of
from sharestat.engine.terms.time_operators import split
from sharestat.engine.transform.lags import with_shifted

_ARGUMENTS = {
    "design": "the `Design`, with any domain, calibration, replicates or imputations",
    "outcome": 'a variable, or a whole formula such as "y ~ x + C(g)"',
    "predictors": 'terms in Stata\'s notation, such as "i.educ##c.age L.income", or a list of them',
    "constant": "whether to fit one",
    "offset": "a variable whose coefficient is fixed at 1",
    "exposure": "a variable whose logarithm is the offset",
    "eform": "whether to show exponentiated coefficients",
    "level": "the confidence level, in percent",
    "deff": "whether to add design effects",
    "iterations": "the most Newton steps to allow",
}


def model(function: Callable[P, Result]) -> Callable[P, Result]:
    """Like `estimator`, for a function with the arguments ``design``, ``predictors`` and perhaps ``outcome``.

    The function is given an outcome and terms in place of a formula, and a design whose data have a column
    for each of ``L.x`` and the like. Its docstring gains the arguments that all models share.
    """
    estimating = estimator(function)

    @wraps(estimating)
    def fitting(*args: P.args, **kwargs: P.kwargs) -> Result:
        arguments = dict(call_of(estimating, *args, **kwargs).arguments)
        if isinstance(arguments["design"], Design):
            arguments |= _without_formula(arguments)
            arguments |= _with_lags(arguments)
        return _made_by(fitting, estimating(**arguments))  # type: ignore[call-arg]

    shared = (
        f"``{name}``: {_ARGUMENTS[name]}." for name in signature(function).parameters if name in _ARGUMENTS
    )
    fitting.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), "", *shared])
    return fitting


def shifted_data(design: Design, data: Dataset, names: Iterable[str]) -> Dataset:
    """The data with columns for names such as ``L.x``. Lags stay within each of the design's imputations."""
    stacked = design.plan.imputations
    return with_shifted(data, names, [stacked.variable] if stacked and stacked.variable in data else [])


def _without_formula(arguments: dict[str, Any]) -> dict[str, Any]:
    text, data = arguments.get("outcome", ""), arguments["design"].data
    if not isinstance(text, str):
        raise ShareError(f"the outcome is a {type(text).__name__}", "Give its name, or a formula.")
    if "~" not in text or text in data:
        return {}
    if arguments["predictors"]:
        raise ShareError("there are predictors besides the formula", "Put them in it: y ~ x + C(g).")
    formula = read_formula(text, data)
    if not formula.constant and "constant" not in arguments:
        raise ShareError("this model's constant cannot be left out", "Take the 0 or the -1 out.")
    changes = {"outcome": formula.outcome, "predictors": formula.terms}
    if formula.columns:
        changes["design"] = arguments["design"].with_data(data.assign(formula.columns))
    return changes if formula.constant else changes | {"constant": False}


def _with_lags(arguments: dict[str, Any]) -> dict[str, Any]:
    design, changes = arguments["design"], {}
    names = variables_of(terms_of(arguments["predictors"], design.data))
    if (outcome := arguments.get("outcome")) and outcome not in design.data:
        shift, variable = split(outcome)
        changes["outcome"] = shift.name(variable)
        names.append(changes["outcome"])
    data = shifted_data(design, design.data, names)
    return changes if data is design.data else changes | {"design": design.with_data(data)}


def _made_by(function: Callable[..., Result], result: Result) -> Result:
    assert result.call is not None
    each = tuple(_made_by(function, own) for own in result.imputations)
    return replace(result, call=Call(function, result.call.arguments), imputations=each)
