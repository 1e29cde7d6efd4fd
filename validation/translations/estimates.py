"""Means, totals, ratios, proportions and tables, by svymean, svytotal, svyratio and svychisq."""

from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.estimate import means, tables
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.standardised import standardised
from sharestat.engine.postestimation.proportion_intervals import proportion_intervals
from sharestat.engine.result.result import Result
from sharestat.validation.registry import translate, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code


def _each_variable(
    function: str, r: RScript, design: Design, variables: Names, over: Names, **options: Any
) -> Code:
    r.use("design", "estimates", "inference")
    names = names_of(variables)
    sample = sample_code(r, design, names, names_of(over), missing=options.pop("missing", False))
    return call(function, sample, r.names(names), terms=names, **options)


@translates(means.mean)
def mean(r: RScript, **arguments: Any) -> Code:
    return _each_variable("check_means", r, **arguments)


@translates(means.total)
def total(r: RScript, **arguments: Any) -> Code:
    return _each_variable("check_totals", r, **arguments)


@translates(tables.proportion)
def proportion(r: RScript, **arguments: Any) -> Code:
    return _each_variable("check_proportions", r, **arguments)


@translates(means.ratio)
def ratio(
    r: RScript,
    design: Design,
    numerator: Names,
    denominator: Names,
    over: Names,
    names: Names,
    **options: Any,
) -> Code:
    r.use("design", "estimates", "inference")
    tops, bottoms = names_of(numerator), names_of(denominator)
    bottoms = bottoms * (len(tops) // len(bottoms))
    terms = names_of(names) or [f"{top}/{bottom}" for top, bottom in zip(tops, bottoms, strict=True)]
    sample = sample_code(r, design, [*tops, *bottoms], names_of(over))
    return call("check_ratios", sample, r.names(tops), r.names(bottoms), terms=terms, **options)


@translates(tables.tabulate)
def tabulate(
    r: RScript, design: Design, row: str, column: str | None, over: Names, missing: bool, **options: Any
) -> Code:
    r.use("design", "estimates", "inference")
    names = [row] if column is None else [row, column]
    sample = sample_code(r, design, names, names_of(over), missing=missing)
    return call(
        "check_table", sample, r.names(names), term=names[-1], tests=names_of(options.pop("tests")), **options
    )


@translates(standardised)
def direct_standardisation(
    r: RScript,
    design: Design,
    variables: Names,
    strata: str,
    weight: str,
    denominators: Names,
    names: Names,
    over: Names,
    **options: Any,
) -> Code:
    r.use("design", "estimates", "inference", "model_terms", "standardised")
    tops, bottoms = names_of(variables), names_of(denominators)
    return call(
        "check_standardised",
        sample_code(r, design, [*tops, *bottoms, weight, strata], names_of(over)),
        tops=r.names(tops),
        bottoms=r.names(bottoms),
        terms=names_of(names) or tops,
        strata=r.name(strata),
        weight=r.name(weight),
        **options,
    )


@translates(proportion_intervals)
def other_intervals(r: RScript, result: Result, method: str) -> Code:
    assert result.call is not None
    checked, rules = translate(r, result.call), result.call.arguments["design"].conventions
    r.use("estimates")
    scale = 100 if result.scale == "percent" else 1
    return call("with_intervals", checked, method, result.layout.level, scale, rules.variance == "design")
