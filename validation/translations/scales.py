"""Reliability and factor analysis in R."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.summaries import Names
from sharestat.engine.design.design import Design
from sharestat.engine.models.scales.factors import eigenvalues, factor, kmo, pca, rotate
from sharestat.engine.models.scales.items import Items
from sharestat.engine.models.scales.reliability import cronbach, reliability
from sharestat.engine.models.scales.solution import solution_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code

_ADEQUACY = {"psych::KMO": ("kmo",), "psych::cortest.bartlett": ("chi2", "p")}


def _items(r: RScript, design: Design, variables: Names, pairwise: bool = False) -> Code:
    """R gets each imputation's variables, domain and final weights."""
    r.use("scales")
    items = Items.of(design, variables)
    samples = [
        call(
            "scale_sample",
            call("cbind", *(r.column(own.data[name]) for name in items.names)),
            r.column(own.weights),
            r.mask(own.inside if own.domain is None else own.inside & own.domain),
            pairwise,
        )
        for own in items.designs
    ]
    return call(
        "scale_items",
        call("list", *samples),
        list(items.names),
        design.conventions.frequencies,
        items.are_independent,
    )


@translates(reliability)
def described(
    r: RScript,
    design: Design,
    variables: Names,
    reverse: Any,
    standardised: bool,
    pairwise: bool,
    detail: bool,
) -> Code:
    items = _items(r, design, variables, pairwise)
    return call(
        "check_reliability",
        items,
        reverse is True,
        [] if reverse is True else list(names_of(reverse)),
        standardised,
        detail,
    )


@translates(cronbach, tolerance=ITERATIVE)
def estimated(
    r: RScript, design: Design, variables: Names, reverse: Sequence[str], standardised: bool, level: float
) -> Code:
    r.use("design", "estimates", "inference", "scales")
    names = Items.of(design, variables).names
    signs = [-1.0 if name in reverse else 1.0 for name in names]
    return call("check_cronbach", sample_code(r, design, names), r.names(names), signs, standardised, level)


def _solution(
    r: RScript, function: Any, design: Design, variables: Names, pairwise: bool = False, **options: Any
) -> Code:
    return call(
        "components_of" if function is pca else "factors_of",
        _items(r, design, variables, pairwise),
        **options,
    )


def _solution_behind(r: RScript, result: Result) -> Code:
    assert result.call is not None
    if result.call.function is rotate:
        return _solution_behind(r, result.call.arguments["result"])
    return _solution(r, result.call.function, **result.call.arguments)


@translates(pca, by=_ADEQUACY)
def components(r: RScript, **arguments: Any) -> Code:
    return call("check_solution", _solution(r, pca, **arguments), r.names(["variable", "component"]))


@translates(factor, tolerance=ITERATIVE, by=_ADEQUACY)
def factors(r: RScript, **arguments: Any) -> Code:
    return call("check_solution", _solution(r, factor, **arguments), r.names(["variable", "factor"]))


@translates(rotate, tolerance=ITERATIVE)
def rotation(r: RScript, result: Result, **options: Any) -> Code:
    keys = r.names(["variable", "component" if solution_of(result).is_pca else "factor"])
    return call("check_rotation", _solution_behind(r, result), keys, **options)


@translates(kmo, by={"psych::KMO": ("estimate",)})
def adequacy(r: RScript, result: Result) -> Code:
    return call("check_kmo", _solution_behind(r, result))


@translates(eigenvalues, tolerance=ITERATIVE)
def roots(r: RScript, result: Result) -> Code:
    return call("check_eigenvalues", _solution_behind(r, result))
