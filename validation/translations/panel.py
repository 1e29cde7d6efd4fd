"""Panel and fixed-effects models, by plm, sandwich and survival; and the summaries of a panel."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.models import conditional_logit, fixed_effects, panel, panel_summaries
from sharestat.engine.models.grouped import clustered_on, panel_of
from sharestat.engine.models.panel import KINDS, Effects, xtreg_design
from sharestat.engine.transform.lags import Panel
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.models import model_code, translates_model


@translates_model(panel.xtreg)
def xtreg(r: RScript, design: Design, effects: Effects, panel: str | None, wls: bool, **asked: Any) -> Code:
    panel = panel_of(design.data, panel)
    design = xtreg_design(design, effects, panel)
    model = KINDS[effects].specified(design.data, needs=(panel,), **asked)
    arguments = model_code(r, design, model, effects=call("list", r.name(panel)), wls=wls)
    r.use("panel")
    return call(f"fit_xtreg_{effects}", *arguments)


@translates_model(fixed_effects.areg)
def areg(r: RScript, design: Design, **asked: Any) -> Code:
    return _absorbing(r, design, fixed_effects.AREG, counts_nested=True, **asked)


@translates_model(fixed_effects.reghdfe)
def reghdfe(r: RScript, design: Design, **asked: Any) -> Code:
    design = fixed_effects.two_way_design(design) if asked["second_cluster"] else design
    return _absorbing(r, design, fixed_effects.REGHDFE, counts_nested=False, **asked)


def _absorbing(
    r: RScript,
    design: Design,
    kind: Any,
    counts_nested: bool,
    absorb: str | Sequence[str],
    second_cluster: str | None = None,
    keep_singletons: bool = True,
    **asked: Any,
) -> Code:
    absorbed = fixed_effects.absorbed_of(absorb, design.data)
    needs = (*(name for names in absorbed for name in names), *names_of(second_cluster))
    arguments = model_code(
        r,
        design,
        kind.specified(design.data, needs=needs, **asked),
        effects=call("list", *(r.names(names) for names in absorbed)),
        second_cluster=second_cluster and r.name(second_cluster),
        keep_singletons=keep_singletons,
        counts_nested=counts_nested,
    )
    r.use("panel")
    return call("fit_absorbing", *arguments)


@translates_model(conditional_logit.clogit)
def clogit(r: RScript, design: Design, group: str | None, **asked: Any) -> Code:
    group = panel_of(design.data, group)
    model = conditional_logit.CLOGIT.specified(design.data, needs=(group,), **asked)
    arguments = model_code(r, clustered_on(design, group), model, effects=call("list", r.name(group)))
    r.use("panel", "conditional_logit")
    return call("fit_clogit", *arguments)


def _rows(r: RScript, design: Design, variables: Sequence[str]) -> Code:
    """The rows that are asked for, with the panel's ``id`` and ``time``."""
    r.use("model_terms", "panel_summaries")
    declared, data = Panel.of(design.data), design.data
    time = r.column(data[declared.time]) if declared.time else 0
    frame = call("cbind", r.frame(data, variables), id=r.column(data[str(declared.id)]), time=time)
    return call("panel_rows", frame, r.mask(design.domain), r.mask(design.kept))


@translates(panel_summaries.xtdescribe)
def xtdescribe(r: RScript, design: Design, patterns: int) -> Code:
    return call("check_xtdescribe", _rows(r, design, ()), Panel.of(design.data).delta, patterns)


@translates(panel_summaries.xtsum)
def xtsum(r: RScript, design: Design, variables: Any) -> Code:
    names = names_of(variables)
    return call("check_xtsum", _rows(r, design, names), r.names(names), names, r.name("variation"))


@translates(panel_summaries.xttab)
def xttab(r: RScript, design: Design, variable: str) -> Code:
    return call("check_xttab", _rows(r, design, [variable]), r.name(variable), variable)


@translates(panel_summaries.xttrans)
def xttrans(r: RScript, design: Design, variable: str) -> Code:
    return call(
        "check_xttrans", _rows(r, design, [variable]), r.name(variable), variable, r.name(f"next {variable}")
    )
