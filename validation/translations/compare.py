"""A comparison of designs: R repeats the estimate under each, and tests the differences itself."""

from typing import Any

from sharestat.engine.data.column import Level, level_text
from sharestat.engine.estimate.differences import VERSUS, level_named
from sharestat.engine.postestimation.comparison import DESIGN, Designs, compare, estimate_under, variants_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translate, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.joints import joint_code


@translates(compare, tolerance=ITERATIVE)  # the estimate may be a model, or a design calibrated
def comparison(
    r: RScript,
    result: Result,
    designs: Designs,
    differences: str | None,
    versus: Level | None,
    adjust: str | None,
) -> Code:
    r.use("comparison")
    variants: dict[str, dict[str, Any]] = {}
    for name, variant in variants_of(result, designs).items():
        variants[name] = {"checked": translate(r, variant.call), "simple": variant.simple}
        if differences:
            own = estimate_under(name, variant, result)
            variants[name]["joints"] = call(
                "list", *(joint_code(r, each) for each in own.imputations or [own])
            )
    tests = None
    if differences:
        order = [key for key in dict.fromkeys(result.levels[differences]) if key is not None]
        base = level_named(result, differences, versus)
        as_text = result.call is not None and result.call.arguments.get("missing")
        tests = {
            "variable": r.name(differences),
            "versus_name": r.name(VERSUS),
            "order": [level_text(key) for key in order] if as_text else order,
            "versus": None if base is None else order.index(base) + 1,
            "adjust": adjust,
        }
    scale = result.scale if isinstance(result.scale, str) else "linear"
    return call(
        "check_comparison",
        variants,
        r.name(DESIGN),
        scale=scale,
        level=result.layout.level,
        differences=tests,
    )
