"""Quantiles by svyquantile."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.distribution import rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.quantiles import probabilities, quantile, quantile_terms
from sharestat.engine.result.result import Result
from sharestat.validation.registry import translates, translates_joint, translation_of
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.joints import rows_code


@translates(quantile, by={"survey::svyquantile": ("estimate",)})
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


@translates_joint(quantile)
def joint_of_pieces(r: RScript, result: Result) -> Code:
    assert result.call is not None and result.joint is not None
    checked = translation_of(result.call.function).write(r, **result.call.arguments, joint=True)
    return call("joint_of_step", checked, rows_code(r, result), result.joint.names)
