"""Estimates with their covariance in R, for the steps that follow them. R estimates both itself."""

from collections.abc import Callable
from typing import Any

from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.postestimation.names import as_estimated, joint_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import UncheckedError, translate
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.models import MODELS, fit_code

_NA = Code("NA")
_STEPS = ("margins", "lincom", "nlcom", "single_contrasts", "standardised")
JOINTS: dict[str, Callable[[RScript, Result], Code]] = {}
"""For other estimators by name, how to write a joint of ``r/joint.R``."""


def joint_code(r: RScript, result: Result) -> Code:
    """The name of R's joint for a result that is not pooled."""
    r.use("design", "inference", "model_terms", "joint")
    result = as_estimated(result)
    name = result.call.name if result.call else "these estimates"
    if result.call and name in MODELS:
        code = call("joint_of_model", fit_code(r, name, **result.call.arguments))
    elif result.call and name in _STEPS:
        code = call("joint_of_step", translate(r, result.call), rows_code(r, result), joint_of(result).names)
    elif result.call and name in ("mean", "total", "ratio", "proportion", "tabulate"):
        code = _of_totals(r, result, name, **result.call.arguments)
    elif name in JOINTS:
        code = JOINTS[name](r, result)
    else:
        raise UncheckedError(f"R has no joint covariance for {name}")
    return r.define("joint", code)


def rows_code(r: RScript, result: Result) -> Code:
    """What each row is about: its term and levels, and none of its numbers."""
    columns = {}
    for name, keys in result.levels.items():
        text = any(isinstance(key, str) for key in keys)
        columns[r.name(name)] = [_NA if key is None else level_text(key) if text else key for key in keys]
    return call("data.frame", term=list(result.terms), **columns)


def _of_totals(r: RScript, result: Result, name: str, **arguments: Any) -> Code:
    over, share = names_of(arguments["over"]), arguments.get("share")
    tops: list[Any] = [_NA] * len(result)
    bottoms, bases = tops, list(over)
    if name == "ratio":
        above, below = names_of(arguments["numerator"]), names_of(arguments["denominator"])
        variables, groups = [*above, *below], range(len(result) // len(above))
        tops = [r.name(top) for top in above for _ in groups]
        bottoms = [r.name(bottom) for bottom in below * (len(above) // len(below)) for _ in groups]
    elif name == "tabulate":
        variables = [own for own in (arguments["row"], arguments["column"]) if own is not None]
        bases += [arguments[share]] if share in ("row", "column") else []
    else:
        variables = list(names_of(arguments["variables"]))
        tops = tops if name == "proportion" else [*r.names(result.terms)]
    return call(
        "joint_of_totals",
        sample_code(r, arguments["design"], variables, over, missing=arguments.get("missing", False)),
        rows_code(r, result),
        names=joint_of(result).names,
        tops=tops,
        bottoms=bottoms,
        bases=r.names(bases),
        total=name == "total" or share == "count",
        scale=100 if arguments.get("percent") else 1,
        classical={"mean": "normal", "total": "normal", "proportion": "binomial"}.get(name),
    )
