"""Models, by svyglm, svyolr and nnet. R codes the terms and finds collinear columns itself."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import adjusted_for
from sharestat.engine.models import regression
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Base, Part, Term
from sharestat.validation.registry import ITERATIVE, F, translates, translates_joint
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import plan_code

_REPORTING = ("level", "eform", "deff", "beta", "iterations")


def model_code(r: RScript, design: Design, model: Specification, **more: Any) -> tuple[Code, Code]:
    """The two arguments of R's ``prepare_model``: what selects the sample, and the model with ``more``."""
    r.use("design", "inference", "model_terms", "model_families", "models")
    described = call(
        "list",
        command=model.command,
        outcome=r.name(model.outcome),
        terms=terms_code(r, model.terms),
        family=model.family.name,
        dispersion=model.family.dispersion,
        link=model.link.name,
        power=model.link.power,
        constant=model.constant,
        absorbed=model.absorbed,
        offset=model.offset and r.name(model.offset),
        exposure=model.exposure and r.name(model.exposure),
        trials=r.name(model.trials) if isinstance(model.trials, str) else model.trials,
        base=_base(model.base),
        binary=model.binary,
        categorical=model.categorical,
        **more,
    )
    design = adjusted_for(design, model.variables)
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
    return Code(f"function(without) {sample}"), described


def translates_model(*estimators: Callable[..., Result], tolerance: float = ITERATIVE) -> Callable[[F], F]:
    """Register how R fits a model. Its table, tests, combinations, contrasts and margins are then checked.

    The function takes the `RScript` and the call's arguments, less those that only shape the table. It
    gives code whose value is a fit from ``finish_model`` of ``r/models.R``.
    """

    def register(write: F) -> F:
        def fit_code(r: RScript, arguments: Mapping[str, Any]) -> Code:
            return r.define("fit", write(r, **{k: v for k, v in arguments.items() if k not in _REPORTING}))

        def table(r: RScript, **arguments: Any) -> Code:
            shown = {name: arguments.get(name, False) for name in ("eform", "deff", "beta")}
            return call("check_model", fit_code(r, arguments), arguments["level"], **shown)

        def joint(r: RScript, result: Result) -> Code:
            assert result.call is not None
            return call("joint_of_model", fit_code(r, result.call.arguments))

        for estimator in estimators:
            translates(estimator, tolerance=tolerance)(table)
            translates_joint(estimator)(joint)
        return write

    return register


def terms_code(r: RScript, terms: Iterable[Term]) -> Code:
    return call("list", *(call("list", *(_part(r, part) for part in term)) for term in terms))


def _part(r: RScript, part: Part) -> Code:
    name = part.variable
    return call(
        "list", name=name, variable=r.name(name), factor=part.factor, base=_base(part.base), only=part.only
    )


def _base(base: Base | None) -> dict[str, Any] | None:
    return {"rule": base.rule, "value": base.value} if base else None


def _generalised(kind: ModelKind, r: RScript, design: Design, **arguments: Any) -> Code:
    return call("fit_model", *model_code(r, design, kind.specified(design.data, **arguments)))


for _estimator, _kind in (
    (regression.regress, regression.REGRESS),
    (regression.logit, regression.LOGIT),
    (regression.logistic, regression.LOGISTIC),
    (regression.probit, regression.PROBIT),
    (regression.poisson, regression.POISSON),
    (regression.nbreg, regression.NBREG),
    (regression.cloglog, regression.CLOGLOG),
    (regression.glm, regression.GLM),
    (regression.ologit, regression.OLOGIT),
    (regression.oprobit, regression.OPROBIT),
    (regression.mlogit, regression.MLOGIT),
):
    translates_model(_estimator)(partial(_generalised, _kind))
