"""Likelihood ratios, information criteria, Hausman's test, stacked models, pairs and specification tests."""

from collections.abc import Mapping
from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.postestimation import nested, pairs, specification_tests, stacked
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.postestimation.scenarios import factor_terms
from sharestat.engine.result.recording import call_of
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translate, translates, translates_joint
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.joints import joint_code, joint_of_step
from sharestat.validation.translations.models import terms_code
from sharestat.validation.translations.pooling import pooling_code
from sharestat.validation.translations.postestimation import translates_step


def _fit(r: RScript, result: Result) -> Code:
    joint = joint_code(r, result)
    r.use("model_comparisons")
    return Code(f"{joint}$fit")


@translates(nested.lrtest, tolerance=ITERATIVE)
def lrtest(r: RScript, result: Result, other: Result, force: bool) -> Code:  # noqa: ARG001
    return call("check_lrtest", _fit(r, result), _fit(r, other))


@translates(nested.information_criteria, tolerance=ITERATIVE)
def information_criteria(r: RScript, result: Result) -> Code:
    return call("check_information_criteria", _fit(r, result))


@translates(nested.hausman, tolerance=ITERATIVE)
def hausman(r: RScript, result: Result, efficient: Result, sigma: str, constant: bool) -> Code:
    return call("check_hausman", _fit(r, result), _fit(r, efficient), sigma, constant)


@translates(stacked.suest, tolerance=ITERATIVE)
def suest(r: RScript, results: Mapping[str, Result], **options: Any) -> Code:
    whole, fits = stacked.suest(results, **options), [required_fit(own, "suest") for own in results.values()]
    if whole.imputations:
        each = [suest(r, own, **options) for own in stacked.by_imputation(results)]
        return pooling_code(r, each, whole, stata=fits[0].problem.sample.design.conventions.pools_as_stata)
    return call(
        "check_suest",
        call("list", *(_fit(r, own) for own in results.values())),
        sample_code(r, stacked.shared_design(fits, options["cluster"]), ()),
        equation=r.name(stacked.EQUATION),
        equations=list(whole.levels[stacked.EQUATION]),
        eform=options["eform"],
        level=options["level"],
    )


@translates_step(pairs.differences)
def differences(r: RScript, result: Result, terms: str, eform: bool, level: float) -> Code:
    joint, fit = joint_code(r, result), fit_of(result)
    r.use("margins", "model_comparisons")
    if fit:
        rows = call("model_pairs", joint, terms_code(r, factor_terms(fit, terms)))
    else:
        crossings = call("list", *(r.names(names) for names in pairs.crossings_in(terms)))
        rows = call("cell_pairs", joint, crossings, {r.name(name): name for name in result.levels})
    return call("check_pairs", joint, rows, eform, level)


@translates(pairs.pwcompare, tolerance=ITERATIVE)
def pwcompare(r: RScript, result: Result, terms: str, adjust: str, eform: bool, level: float) -> Code:
    table = translate(r, call_of(pairs.differences, result, terms, eform=eform, level=level))
    r.use("classical_tests")
    return call("adjusted_pairs", table, adjust, eform, level)


translates_joint(stacked.suest, pairs.differences, pairs.pwcompare)(joint_of_step)


@translates(specification_tests.breusch_pagan, tolerance=ITERATIVE)
def breusch_pagan(r: RScript, result: Result, variables: Any, rhs: bool, form: str) -> Code:
    extra = r.frame(required_fit(result, "this test").problem.data, names_of(variables))
    return call("check_breusch_pagan", _fit(r, result), extra, rhs, form)


@translates(specification_tests.information_matrix_test, tolerance=ITERATIVE)
def information_matrix_test(r: RScript, result: Result) -> Code:
    return call("check_information_matrix", _fit(r, result))


@translates(specification_tests.classification, tolerance=ITERATIVE, settings=("cutoff",))
def classification(r: RScript, result: Result, cutoff: float) -> Code:
    return call("check_classification", _fit(r, result), cutoff)
