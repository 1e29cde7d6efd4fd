"""Estimates with their covariance in R, for the steps that follow them. R estimates both itself."""

from collections.abc import Mapping, Sequence
from typing import Any

from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.estimate import means, tables
from sharestat.engine.estimate.standardised import standardised
from sharestat.engine.postestimation import combinations, contrasts, margins
from sharestat.engine.postestimation.names import as_estimated, joint_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import joint_translation_of, translate, translates_joint
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code

_NA = Code("NA")


def joint_code(r: RScript, result: Result) -> Code:
    """The name of R's joint for a result that is not pooled."""
    r.use("design", "inference", "model_terms", "joint")
    result = as_estimated(result)
    return r.define("joint", joint_translation_of(result)(r, result))


def rows_code(r: RScript, result: Result) -> Code:
    """What each row is about: its term and levels, and none of its numbers."""
    columns = {}
    for name, keys in result.levels.items():
        text = any(isinstance(key, str) for key in keys)
        columns[r.name(name)] = [_NA if key is None else level_text(key) if text else key for key in keys]
    return call("data.frame", term=list(result.terms), **columns)


@translates_joint(
    margins.margins, combinations.lincom, combinations.nlcom, contrasts.single_contrasts, standardised
)
def joint_of_step(r: RScript, result: Result) -> Code:
    """For any translation whose R result carries the attribute ``joint``."""
    assert result.call is not None
    return call("joint_of_step", translate(r, result.call), rows_code(r, result), joint_of(result).names)


@translates_joint(means.mean, means.total)
def _of_means(r: RScript, result: Result) -> Code:
    variables = names_of(_arguments(result)["variables"])
    tops, total = r.names(result.terms), result.kind == "total"
    return _of_totals(r, result, variables, tops=tops, total=total, classical="normal")


@translates_joint(means.ratio)
def _of_ratios(r: RScript, result: Result) -> Code:
    above, below = (names_of(_arguments(result)[side]) for side in ("numerator", "denominator"))
    groups = range(len(result) // len(above))
    tops = [r.name(top) for top in above for _ in groups]
    bottoms = [r.name(bottom) for bottom in below * (len(above) // len(below)) for _ in groups]
    return _of_totals(r, result, [*above, *below], tops=tops, bottoms=bottoms)


@translates_joint(tables.proportion)
def _of_proportions(r: RScript, result: Result) -> Code:
    return _of_totals(r, result, names_of(_arguments(result)["variables"]), classical="binomial")


@translates_joint(tables.tabulate)
def _of_cells(r: RScript, result: Result) -> Code:
    arguments = _arguments(result)
    variables = [own for own in (arguments["row"], arguments["column"]) if own is not None]
    share = arguments["share"]
    within = [arguments[share]] if share in ("row", "column") else []
    return _of_totals(r, result, variables, within=within, total=share == "count")


def _arguments(result: Result) -> Mapping[str, Any]:
    assert result.call is not None
    return result.call.arguments


def _of_totals(
    r: RScript,
    result: Result,
    variables: Sequence[str],
    *,
    tops: Sequence[str] = (),
    bottoms: Sequence[str] = (),
    within: Sequence[str] = (),
    total: bool = False,
    classical: str | None = None,
) -> Code:
    arguments = _arguments(result)
    over, ones = names_of(arguments["over"]), [_NA] * len(result)
    return call(
        "joint_of_totals",
        sample_code(r, arguments["design"], variables, over, missing=arguments.get("missing", False)),
        rows_code(r, result),
        names=joint_of(result).names,
        tops=tops or ones,
        bottoms=bottoms or ones,
        bases=r.names([*over, *within]),
        total=total,
        scale=100 if arguments.get("percent") else 1,
        classical=classical,
    )
