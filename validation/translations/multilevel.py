"""Multilevel models, from lme4's fit, by a likelihood of R's own that also takes weights at each level."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.design.design import Design
from sharestat.engine.models.grouped import panel_of
from sharestat.engine.models.multilevel import linear, logistic
from sharestat.engine.models.multilevel.levels import (
    Levels,
    RandomLevel,
    level_design,
    levels_of,
    variables_in,
)
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.postestimation.intraclass import intraclass_correlations
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import terms_of
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.joints import joint_code
from sharestat.validation.translations.models import model_code, terms_code, translates_model
from sharestat.validation.translations.postestimation import translates_step


def _arguments(
    r: RScript,
    kind: ModelKind,
    design: Design,
    levels: Sequence[RandomLevel],
    asked: dict[str, Any],
    **more: Any,
) -> tuple[Code, Code]:
    design, data = level_design(design, levels)[0], design.data
    described = [
        call(
            "list",
            name=own.group,
            group=r.name(own.group),
            slopes=terms_code(r, terms_of(own.slopes, data)),
            covariance=own.covariance,
            constant=own.constant,
            weight=own.weight and r.name(own.weight),
        )
        for own in levels
    ]
    model = kind.specified(data, needs=variables_in(levels, data), **asked)
    weighted = bool(design.plan.weight or design.plan.prob)
    arguments = model_code(r, design, model, levels=call("list", *described), weighted=weighted, **more)
    r.use("multilevel", "multilevel_logit")
    return arguments


@translates_model(linear.mixed)
def mixed(
    r: RScript,
    design: Design,
    levels: Levels,
    method: str,
    scale: str | None,
    stddeviations: bool,
    **asked: Any,
) -> Code:
    settings = {"reml": method == "reml", "scale": scale, "as_sd": stddeviations}
    return call(
        "fit_mixed", *_arguments(r, linear.KINDS[method], design, levels_of(levels), asked, **settings)
    )


@translates_model(logistic.melogit)
def melogit(r: RScript, design: Design, levels: Levels, scale: Any, points: int | None, **asked: Any) -> Code:
    """R is told the number of quadrature points that the fit settled on."""
    points = points or int(logistic.melogit(design, levels=levels, scale=scale, **asked).stats["points"])
    settings = {"scale": scale, "points": points, "as_sd": False}
    return call("fit_melogit", *_arguments(r, logistic.MELOGIT, design, levels_of(levels), asked, **settings))


@translates_model(logistic.xtlogit_re)
def xtlogit(r: RScript, design: Design, group: str | None, **asked: Any) -> Code:
    return melogit(
        r,
        design,
        panel_of(design.data, group),
        "carry" if design.plan.weight or design.plan.prob else None,
        **asked,
    )


@translates_step(intraclass_correlations)
def icc(r: RScript, result: Result, level: float) -> Code:
    return call("check_icc", joint_code(r, result), level)
