"""Models, by svyglm, svyolr and nnet. R codes the terms and finds collinear columns itself."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from sharestat.engine.design.design import Design
from sharestat.engine.models import regression as estimators
from sharestat.engine.models.specification import Specification
from sharestat.engine.terms.grammar import Base, Part, Term
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import plan_code

MODELS = (
    "regress",
    "logit",
    "logistic",
    "probit",
    "poisson",
    "nbreg",
    "cloglog",
    "glm",
    "ologit",
    "oprobit",
    "mlogit",
)


def fit_code(r: RScript, command: str, design: Design, **arguments: Any) -> Code:
    """The name of R's own fit of a model."""
    r.use("design", "inference", "model_terms", "model_families", "models")
    for reporting in ("level", "eform", "deff", "iterations"):
        arguments.pop(reporting, None)
    model = Specification.of(command, design.data, **arguments)
    described = call(
        "list",
        command=command,
        outcome=r.name(model.outcome),
        terms=terms_code(r, model.terms),
        family=model.family.name,
        dispersion=model.family.dispersion,
        link=model.link.name,
        power=model.link.power,
        constant=model.constant,
        offset=model.offset and r.name(model.offset),
        exposure=model.exposure and r.name(model.exposure),
        trials=r.name(model.trials) if isinstance(model.trials, str) else model.trials,
        base=_base(model.base),
        binary=model.binary,
        categorical=model.categorical,
    )
    sample = call(
        "select_sample",
        plan_code(r, design),
        call(
            "transform", r.frame(design.data, model.variables), used=Code("ifelse(row %in% without, NA, 1)")
        ),
        need=[*r.names(model.variables), "used"],
        over=[],
        domain=r.mask(design.domain),
    )
    return r.define("fit", call("fit_model", Code(f"function(without) {sample}"), described))


def terms_code(r: RScript, terms: Iterable[Term]) -> Code:
    return call("list", *(call("list", *(_part(r, part) for part in term)) for term in terms))


def _part(r: RScript, part: Part) -> Code:
    name = part.variable
    return call(
        "list", name=name, variable=r.name(name), factor=part.factor, base=_base(part.base), only=part.only
    )


def _base(base: Base | None) -> dict[str, Any] | None:
    return {"rule": base.rule, "value": base.value} if base else None


def _model(command: str, r: RScript, **arguments: Any) -> Code:
    fit = fit_code(r, command, **arguments)
    return call(
        "check_model", fit, arguments["level"], eform=arguments.get("eform", False), deff=arguments["deff"]
    )


for _command in MODELS:
    translates(getattr(estimators, _command), tolerance=ITERATIVE)(partial(_model, _command))
