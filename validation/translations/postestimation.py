"""Combinations, tests, contrasts, margins and design effects, from R's own estimates and covariance."""

from collections.abc import Callable
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.estimate import risks
from sharestat.engine.postestimation import combinations, contrasts, diagnostics, effects, hypotheses, margins
from sharestat.engine.postestimation.inference import follows_stata
from sharestat.engine.postestimation.names import Names, fit_of
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.postestimation.transforms import Transform
from sharestat.engine.result.recording import call_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, UncheckedError, translate, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.expressions import expressions_code
from sharestat.validation.translations.joints import joint_code
from sharestat.validation.translations.models import terms_code
from sharestat.validation.translations.pooling import pooling_code

Writer = Callable[..., Code]


def translates_step(step: Callable[..., Result]) -> Callable[[Writer], Writer]:
    """Register a step's translation; on a pooled result, it is written for each imputation and pooled."""

    def register(write: Writer) -> Writer:
        @translates(step, tolerance=ITERATIVE)
        def on_each(r: RScript, result: Result, **arguments: Any) -> Code:
            if not result.imputations:
                return write(r, result, **arguments)
            each = [write(r, own, **arguments) for own in result.imputations]
            return pooling_code(r, each, step(result, **arguments), stata=follows_stata(result))

        return write

    return register


def _joints(r: RScript, result: Result) -> dict[str, Any]:
    r.use(*["pooling"] * bool(result.imputations))
    each = [joint_code(r, own) for own in result.imputations or (result,)]
    return {"joints": call("list", *each), "stata": follows_stata(result)}


@translates_step(combinations.lincom)
def lincom(
    r: RScript, result: Result, expression: str, eform: bool | None, level: float, scalars: Any
) -> Code:
    formulas = expressions_code([combinations.formula_of(expression, Names(result), scalars)])
    logged = combinations.exponentiates(result, eform)
    return call("check_combinations", joint_code(r, result), "(1)", **formulas, level=level, logged=logged)


@translates_step(combinations.nlcom)
def nlcom(r: RScript, result: Result, expressions: Any, eform: bool, level: float, scalars: Any) -> Code:
    texts = combinations.named_expressions(expressions)
    formulas = expressions_code(
        [combinations.formula_of(text, Names(result), scalars) for text in texts.values()]
    )
    return call(
        "check_combinations", joint_code(r, result), list(texts), **formulas, level=level, logged=eform
    )


@translates(hypotheses.wald_test, tolerance=ITERATIVE)
def wald_test(r: RScript, result: Result, adjust: bool, **arguments: Any) -> Code:
    formulas = [formula for _, formula in hypotheses.constraints_of(result, **arguments)]
    return call("check_test", **_joints(r, result), **expressions_code(formulas), adjust=adjust)


@translates(hypotheses.testparm, tolerance=ITERATIVE)
def term_test(r: RScript, result: Result, adjust: bool, **arguments: Any) -> Code:
    formulas = [formula for _, formula in hypotheses.term_constraints(result, **arguments)]
    return call("check_test", **_joints(r, result), **expressions_code(formulas), adjust=adjust)


def _effects(r: RScript, result: Result, terms: str) -> dict[str, Any]:
    r.use("contrasts")
    fit, each = fit_of(result), []
    for effect in contrasts.parse_effects(terms):
        operands = (
            call("list", name=o.variable, variable=r.name(o.variable), operator=o.operator, base=o.base)
            for o in (contrasts.model_effect(fit, effect) if fit else effect)
        )
        each.append(call("list", *operands))
    return {"effects": call("list", *each), "names": {r.name(name): name for name in result.levels}}


@translates_step(contrasts.single_contrasts)
def single_contrasts(r: RScript, result: Result, terms: str, **options: Any) -> Code:
    return call("check_single_contrasts", joint_code(r, result), **_effects(r, result, terms), **options)


@translates(contrasts.contrast, tolerance=ITERATIVE)
def contrast(r: RScript, result: Result, terms: str, effects: bool, adjust: bool, **options: Any) -> Code:
    single = call_of(contrasts.single_contrasts, result, terms, **options)
    table = translate(r, single) if contrasts.shows_effects(terms, effects) else None
    return call(
        "check_contrast", **_joints(r, result), **_effects(r, result, terms), adjust=adjust, table=table
    )


@translates_step(margins.margins)
def predictive_margins(
    r: RScript,
    result: Result,
    subpop: str | None,
    unconditional: bool,
    level: float,
    esample: bool,
    weighted: bool,
    expression: str | None,
    scalars: Any,
    **asked: Any,
) -> Code:
    if not esample:
        raise UncheckedError("R's margins are of the estimation sample")
    fit = required_fit(result, "margins")
    request, outcomes = margins.Request.of(fit, **asked), fit.problem.outcomes

    def named(values: Any) -> dict[str, Any]:
        return {r.name(name): value for name, value in values.items()}

    scenarios = [
        {
            "fixed": named(own.fixed),
            "summaries": named(own.summaries),
            "copies": named({name: r.name(source) for name, source in own.copies.items()}),
            "shown": named({"_at": number} if request.numbered else own.fixed),
        }
        for number, own in enumerate(request.scenarios, 1)
    ]
    predictions = [
        {
            "linear": own.linear,
            "offset": own.offset,
            "fixed_only": own.fixed_only,
            "transform": expression
            and expressions_code([Transform.of(expression, scalars).tree])["expressions"],
            "outcome": None if own.outcome is None else outcomes[own.outcome],
        }
        for own in request.predictions
    ]
    joint = joint_code(r, result)
    r.use("margins")
    return call(
        "check_margins",
        joint,
        terms=terms_code(r, request.terms),
        kind=request.kind,
        variables=call("list", *({"name": name, "variable": r.name(name)} for name in request.variables)),
        scenarios=call("list", *scenarios),
        predictions=call("list", *predictions),
        extra=r.frame(
            fit.problem.data,
            [
                *request.over,
                *names_of(subpop),
                *(name for own in request.scenarios for name in own.copies.values()),
            ],
        ),
        over=r.names(request.over),
        subpop=subpop and r.name(subpop),
        unconditional=unconditional,
        weighted=weighted,
        level=level,
    )


@translates_step(effects.design_effects)
def design_effects(r: RScript, result: Result, srssubpop: bool) -> Code:
    return call(
        "check_effects", joint_code(r, result), "deff", {"deff_reference": "group"} if srssubpop else {}
    )


@translates_step(effects.variation)
def variation(r: RScript, result: Result) -> Code:
    return call("check_effects", joint_code(r, result), "cv")


@translates_step(effects.standard_deviations)
def standard_deviations(r: RScript, result: Result) -> Code:
    return call("check_effects", joint_code(r, result), "sd")


@translates(risks.risks)
def table_risks(
    r: RScript, design: Design, row: str, column: str, measures: Any, over: Any, level: float
) -> Code:
    r.use("design", "inference", "model_terms", "joint")
    sample = sample_code(r, design, [row, column], names_of(over))
    return call("check_risks", sample, r.name(row), r.name(column), names_of(measures), level)


@translates_step(effects.group_sizes)
def group_sizes(r: RScript, result: Result) -> Code:
    return call("check_effects", joint_code(r, result), "size")


@translates(diagnostics.goodness_of_fit, tolerance=ITERATIVE)
def goodness_of_fit(r: RScript, result: Result, groups: int | None) -> Code:
    return _diagnostic(r, "check_goodness_of_fit", result, groups)


@translates(diagnostics.variance_inflation, tolerance=ITERATIVE)
def variance_inflation(r: RScript, result: Result) -> Code:
    return _diagnostic(r, "check_variance_inflation", result)


def _diagnostic(r: RScript, function: str, result: Result, *arguments: Any) -> Code:
    joint = joint_code(r, result)
    r.use("diagnostics")
    return call(function, Code(f"{joint}$fit"), *arguments)
