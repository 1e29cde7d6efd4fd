"""Survivor functions and survival regression, by the survival package."""

from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.models.survival import cox, curves, parametric, spells
from sharestat.engine.postestimation.proportional_hazards import phtest
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.models import model_code, translates_model
from sharestat.validation.translations.postestimation import translates_step


def _declared(r: RScript, design: Design) -> dict[str, Any]:
    subject = design.data.characteristics.get(spells.ID)
    return {"spell": r.names(spells.SPELL), "subject": subject and r.column(design.data[subject])}


@translates_model(cox.stcox)
def stcox(r: RScript, design: Design, ties: str, strata: Any, predictors: Any, offset: Any) -> Code:
    design = spells.by_subject(design)
    model = cox.cox_model(design.data, predictors, strata, offset)
    described = model_code(
        r, design, model, ties=ties, strata=r.names(names_of(strata)), **_declared(r, design)
    )
    r.use("survival")
    return call("fit_cox", *described)


@translates_model(parametric.streg)
def streg(r: RScript, design: Design, predictors: Any, distribution: str, time: bool) -> Code:
    design = spells.by_subject(design)
    model = parametric.parametric_model(design.data, predictors, distribution, time)
    described = model_code(r, design, model, distribution=distribution, time=time, **_declared(r, design))
    r.use("survival")
    return call("fit_durations", *described)


@translates_step(phtest)
def proportional_hazards(r: RScript, result: Result, time: str) -> Code:
    assert result.call is not None
    given = {
        name: result.call.arguments[name] for name in ("design", "ties", "strata", "predictors", "offset")
    }
    return call("check_phtest", stcox(r, **given), time, list(result.terms))


def _spells(r: RScript, design: Design, *others: str) -> Code:
    """A data frame of the rows in use: t0, t, d, the weight w, and some other variables."""
    r.use("survival")
    frame = r.frame(design.data, [*spells.SPELL, *others])
    inside = design.inside if design.domain is None else design.inside & design.domain
    weights = r.column(design.data.assign({"_w": design.weights * inside})["_w"])
    return call("spells_in_use", frame, r.names(spells.SPELL), r.names(others), weights)


@translates(curves.kaplan_meier, by={"survival::survfit": ("estimate", "se", "ci_low", "ci_high")})
def kaplan_meier(r: RScript, design: Design, by: Any, at: Any, level: float) -> Code:
    names = names_of(by)
    rows, times = _spells(r, design, *names), None if at is None else list(at)
    return call(
        "check_curves", rows, r.names(names), r.name("_t"), times, level, not curves.is_sampled(design)
    )


@translates(curves.logrank, tolerance=ITERATIVE)
def logrank(r: RScript, design: Design, by: Any, strata: Any) -> Code:
    names, within = names_of(by), names_of(strata)
    return call("check_logrank", _spells(r, design, *names, *within), r.names(names), r.names(within))
