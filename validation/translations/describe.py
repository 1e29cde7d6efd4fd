"""The description of a design's strata, by counting in R."""

from collections.abc import Sequence

from sharestat.engine.design.design import Design
from sharestat.engine.estimate.strata import describe_strata
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import plan_code


@translates(describe_strata)
def strata(r: RScript, design: Design, variables: Sequence[str], stage: int, single: bool) -> Code:
    r.use("design", "describe")
    *above, own = design.plan.stages[:stage]
    names = [*(name for earlier in above for name in earlier.ids), *own.strata]
    data = r.frame(design.ids, [*names, *own.cluster, *variables])
    return call("check_strata", plan_code(r, design), data, r.names(names), r.names(own.cluster), single)
