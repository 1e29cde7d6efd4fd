"""Designs and samples in R. R gets the variables, and builds the design itself."""

from collections.abc import Sequence
from dataclasses import asdict
from textwrap import indent

from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import adjusted_for
from sharestat.validation.registry import translation_of
from sharestat.validation.rscript import Code, RScript, call


def plan_code(r: RScript, design: Design) -> Code:
    """The name of an R ``survey_plan``, whose ``design`` has been through the adjustments and replicates."""
    r.use("design")
    plan = design.plan
    if plan.stages[0].pps == "poisson":
        r.use("unequal")
    weight = plan.adjustments[0].start if plan.adjustments else plan.weight
    variables = [name for stage in plan.stages for name in (*stage.ids, stage.fpc) if name]
    stages = [
        call(
            "list",
            strata=r.names(s.strata),
            cluster=r.names(s.cluster),
            fpc=s.fpc and r.name(s.fpc),
            pps=s.pps,
        )
        for s in plan.stages
    ]
    lines = [f"design <- {translation_of(type(step)).write(r, step, design)}" for step in plan.adjustments]
    replicates = plan.replicates and translation_of(type(plan.replicates)).write(r, plan.replicates, design)
    adjust = Code(
        "function(design) {\n" + indent("\n".join([*lines, "design"]), "  ") + "\n}" if lines else "identity"
    )
    code = call(
        "survey_plan",
        r.frame(design.ids, [*([weight] if weight else plan.prob), *variables]),
        weight=weight and r.name(weight),
        prob=r.names(plan.prob),
        stages=call("list", *stages),
        singleunit=plan.singleunit,
        df=plan.df,
        kept=r.mask(design.kept),
        rules=r.define("rules", call("list", **asdict(design.conventions))),
        adjust=adjust,
        **({"replicate": Code(f"function(design) {replicates}")} if replicates else {}),
    )
    return r.define("plan", code)


def sample_code(
    r: RScript,
    design: Design,
    variables: Sequence[str],
    over: Sequence[str] = (),
    *,
    missing: bool = False,
    others: Sequence[str] = (),
) -> Code:
    """R's ``select_sample``, the counterpart of the engine's `select`.

    With ``missing``, missing values of ``variables`` and ``over`` are levels. ``others`` just go along.
    """
    names = list(dict.fromkeys([*variables, *over]))
    design = adjusted_for(design, () if missing else names)
    return call(
        "select_sample",
        plan_code(r, design),
        r.frame(design.data, [*names, *others], keyed=names if missing else ()),
        need=r.names(variables),
        over=r.names(over),
        domain=r.mask(design.domain),
    )
