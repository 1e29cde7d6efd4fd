"""Quantiles by svyquantile, and poverty indicators by laeken."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.distribution import rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.poverty import chosen_indicators, poverty
from sharestat.engine.estimate.quantiles import probabilities, quantile, quantile_terms
from sharestat.engine.result.result import Result
from sharestat.validation.registry import translates, translation_of
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.joints import JOINTS, rows_code


@translates(quantile)
def quantile_code(
    r: RScript,
    design: Design,
    variables: Names,
    p: float | Sequence[float],
    over: Names,
    rule: str,
    **options: Any,
) -> Code:
    r.use("design", "estimates", "quantiles")
    names, shares = names_of(variables), probabilities(p)
    sample = sample_code(r, design, names, names_of(over))
    terms = quantile_terms(names, shares)
    return call(
        "check_quantiles", sample, r.names(names), terms=terms, p=shares, rule=rule_named(rule), **options
    )


@translates(poverty)
def poverty_code(
    r: RScript,
    design: Design,
    income: str,
    by: Names,
    over: Names,
    indicators: Names,
    rule: str,
    **options: Any,
) -> Code:
    r.use("design", "estimates", "quantiles", "poverty")
    replicates = design.plan.replicates
    return call(
        "check_poverty",
        sample_code(r, design, [income], names_of(by)),
        r.name(income),
        domains=r.frame(design.data, names_of(over)),
        over=r.names(names_of(over)),
        indicators=chosen_indicators(indicators),
        rule=rule_named(rule),
        linearised=replicates is None or replicates.method == "jackknife",
        **options,
    )


def _joint(r: RScript, result: Result) -> Code:
    assert result.call is not None and result.joint is not None
    checked = translation_of(result.call.function).write(r, **result.call.arguments, joint=True)
    return call("joint_of_step", checked, rows_code(r, result), result.joint.names)


JOINTS.update(quantile=_joint, poverty=_joint)
