"""Pooled estimates: R repeats the analysis on each imputation, and pools with mitools and mice."""

from collections.abc import Sequence

from sharestat.engine.design.estimator import pooled
from sharestat.engine.design.imputations import each_imputation
from sharestat.engine.result.matching import bases_of
from sharestat.engine.result.result import Call, Result
from sharestat.validation import rscript
from sharestat.validation.registry import translate, translates
from sharestat.validation.rscript import Code, RScript


@translates(pooled)
def pooled_call(r: RScript, call: Call) -> Code:
    design = call.arguments["design"]
    designs = each_imputation(design).values()
    each = [translate(r, Call(call.function, {**call.arguments, "design": own})) for own in designs]
    bases = bases_of(call)
    return pooling_code(r, each, call.repeat(), bases=bases, stata=design.conventions.pools_as_stata)


def pooling_code(
    r: RScript, each: Sequence[Code], like: Result, *, bases: Sequence[str] | None = None, stata: bool = False
) -> Code:
    """R's ``pool_results`` on the code of each imputation. ``like`` gives the scales and the level only."""
    r.use("pooling")
    return rscript.call(
        "pool_results",
        rscript.call("list", *each),
        scales=_scales(like),
        bases=None if bases is None else rscript.call("as.character", r.names(bases)),
        level=like.layout.level,
        stata=stata,
        part_scales=rscript.call("list", *map(_scales, like.parts)),
    )


def _scales(result: Result) -> dict[str, str]:
    scales = [result.scale] * len(result) if isinstance(result.scale, str) else result.scale
    return {term: scale for term, scale in zip(result.terms, scales, strict=True) if scale != "linear"}
