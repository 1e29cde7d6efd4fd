"""The further figures of SPSS Complex Samples, from R's own estimates and covariance."""

from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.postestimation import model_figures, table_figures
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translate, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.joints import joint_code
from sharestat.validation.translations.postestimation import _effects


def _checked(r: RScript, result: Result) -> Code:
    assert result.call is not None
    r.use("further_figures")
    return translate(r, result.call)


def _table(r: RScript, result: Result, *axes: str) -> dict[str, Any]:
    assert result.call is not None
    given = result.call.arguments
    return {
        "checked": _checked(r, result),
        "joint": joint_code(r, result),
        **{axis: r.name(given[axis]) for axis in axes},
        "over": r.names(names_of(given["over"])),
        "whole": Code("NULL") if given["share"] == "count" else 100 if given["percent"] else 1,
    }


@translates(table_figures.with_precision)
def with_precision(r: RScript, result: Result, cv: bool, deft: bool) -> Code:
    return call("with_precision", _checked(r, result), cv=cv, deft=deft)


@translates(table_figures.with_t_tests)
def with_t_tests(r: RScript, result: Result, null: float) -> Code:
    return call("with_t_tests", _checked(r, result), null)


@translates(table_figures.with_model_precision, tolerance=ITERATIVE)
def with_model_precision(r: RScript, result: Result) -> Code:
    return with_precision(r, result, cv=False, deft=True)


@translates(table_figures.with_residuals)
def with_residuals(r: RScript, result: Result) -> Code:
    return call("with_residuals", **_table(r, result, "row", "column"))


@translates(table_figures.cumulative)
def cumulative(r: RScript, result: Result) -> Code:
    return call("check_cumulative", **_table(r, result, "row"), level=result.layout.level)


@translates(model_figures.pseudo_r2, tolerance=ITERATIVE)
def pseudo_r2(r: RScript, result: Result) -> Code:
    joint = joint_code(r, result)
    r.use("further_figures")
    return call("check_pseudo_r2", Code(f"{joint}$fit"))


@translates(model_figures.effect_tests, tolerance=ITERATIVE)
def effect_tests(r: RScript, result: Result, terms: str, kind: str, overall: bool) -> Code:
    joint = joint_code(r, result)
    r.use("further_figures")
    return call("check_effect_tests", joint, **_effects(r, result, terms), kind=kind, overall=overall)
