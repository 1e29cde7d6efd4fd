"""Survey statistics on pandas data. The engine knows no script and prints nothing.

    design = Design(frame, weight="w", strata="stratum", cluster="psu")
    mean(design, "income", over="country").table

The public API is ``__all__``, here and in the packages ``impute`` and ``plots``. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sharestat.engine.base import examples

if TYPE_CHECKING:
    from sharestat.engine.base.errors import ShareError
    from sharestat.engine.data.dataset import Dataset
    from sharestat.engine.data.labels import set_labels
    from sharestat.engine.describe.anova import anova
    from sharestat.engine.describe.binomial import ci_proportions, prtest
    from sharestat.engine.describe.classical import centile, correlate, ttest
    from sharestat.engine.describe.oneway import oneway
    from sharestat.engine.describe.rank_tests import kwallis, ranksum, signrank, spearman
    from sharestat.engine.describe.summaries import summarize, tabstat
    from sharestat.engine.design.design import Design
    from sharestat.engine.design.doubts import design_notes
    from sharestat.engine.design.plan import Stage
    from sharestat.engine.design.replicates.resampling import replicate, write_replicates
    from sharestat.engine.design.replicates.supplied import ReplicateWeights
    from sharestat.engine.estimate.any_statistic import with_replicates
    from sharestat.engine.estimate.binomial_intervals import binomial_proportion
    from sharestat.engine.estimate.change import change
    from sharestat.engine.estimate.correlations import correlations
    from sharestat.engine.estimate.group_tests import equal_means, rank_test
    from sharestat.engine.estimate.inequality import inequality
    from sharestat.engine.estimate.means import mean, ratio, total
    from sharestat.engine.estimate.poverty import poverty
    from sharestat.engine.estimate.poverty_status import poverty_status
    from sharestat.engine.estimate.quantiles import quantile
    from sharestat.engine.estimate.reliability import reliability_flags
    from sharestat.engine.estimate.risks import risks
    from sharestat.engine.estimate.small_areas import small_area
    from sharestat.engine.estimate.standardised import standardised
    from sharestat.engine.estimate.tables import proportion, tabulate
    from sharestat.engine.io.files import read, write
    from sharestat.engine.models.censored import intreg, tobit
    from sharestat.engine.models.conditional_logit import clogit
    from sharestat.engine.models.fixed_effects import areg, reghdfe
    from sharestat.engine.models.grouped import xtset
    from sharestat.engine.models.instrumental import ivregress
    from sharestat.engine.models.multilevel.levels import RandomLevel
    from sharestat.engine.models.multilevel.linear import mixed
    from sharestat.engine.models.multilevel.logistic import melogit, xtlogit_re
    from sharestat.engine.models.panel import xtreg
    from sharestat.engine.models.panel_summaries import xtdescribe, xtsum, xttab, xttrans
    from sharestat.engine.models.quantile_regression import qreg
    from sharestat.engine.models.regression import (
        cloglog,
        glm,
        logistic,
        logit,
        mlogit,
        nbreg,
        ologit,
        oprobit,
        poisson,
        probit,
        regress,
    )
    from sharestat.engine.models.scales.factors import eigenvalues, factor, kmo, pca, rotate
    from sharestat.engine.models.scales.reliability import cronbach, reliability
    from sharestat.engine.models.survival.cox import stcox
    from sharestat.engine.models.survival.curves import kaplan_meier, logrank
    from sharestat.engine.models.survival.parametric import streg
    from sharestat.engine.models.survival.spells import stset, stsplit
    from sharestat.engine.models.truncated import truncated_counts
    from sharestat.engine.plans.files import load_design, save_design
    from sharestat.engine.postestimation.combinations import lincom, nlcom
    from sharestat.engine.postestimation.comparison import compare
    from sharestat.engine.postestimation.contrasts import contrast
    from sharestat.engine.postestimation.diagnostics import (
        goodness_of_fit,
        variance_inflation,
    )
    from sharestat.engine.postestimation.effects import design_effects, group_sizes
    from sharestat.engine.postestimation.fit_statistics import fit_statistics
    from sharestat.engine.postestimation.hypotheses import testparm, wald_test
    from sharestat.engine.postestimation.intraclass import intraclass_correlations
    from sharestat.engine.postestimation.margins import margins
    from sharestat.engine.postestimation.nested import hausman, information_criteria, lrtest
    from sharestat.engine.postestimation.pairs import pwcompare
    from sharestat.engine.postestimation.predictions import predict
    from sharestat.engine.postestimation.proportion_intervals import proportion_intervals
    from sharestat.engine.postestimation.proportional_hazards import phtest
    from sharestat.engine.postestimation.stacked import suest
    from sharestat.engine.report.files import export
    from sharestat.engine.report.model_table import model_table, side_by_side
    from sharestat.engine.report.table_one import table_one
    from sharestat.engine.result.display.table import Table
    from sharestat.engine.result.result import Result
    from sharestat.engine.sampling.allocation import allocate
    from sharestat.engine.sampling.batches import release
    from sharestat.engine.sampling.design import drawn_design
    from sharestat.engine.sampling.draw import draw
    from sharestat.engine.sampling.effects import deff
    from sharestat.engine.sampling.inclusion import inclprob
    from sharestat.engine.sampling.outcomes import outcomes
    from sharestat.engine.sampling.sddf import sddf
    from sharestat.engine.sampling.sddf_rules import check_sddf
    from sharestat.engine.sampling.signoff import signoff
    from sharestat.engine.sampling.sizes import sampsize
    from sharestat.engine.surveys.share.missing_codes import share_missing
    from sharestat.engine.surveys.share.release import share_use
    from sharestat.engine.surveys.silc.arope import arope
    from sharestat.engine.surveys.silc.derived import silc_derive
    from sharestat.engine.surveys.silc.design import silc_design
    from sharestat.engine.surveys.silc.files import silc_use
    from sharestat.engine.surveys.silc.persistence import persistent_poverty
    from sharestat.engine.surveys.silc.rules import silc_rules
    from sharestat.engine.weights.balance import balance
    from sharestat.engine.weights.calibration.calibrate import calibrate
    from sharestat.engine.weights.calibration.declared import declare_calibration
    from sharestat.engine.weights.diagnostics import margin_check, weight_summary
    from sharestat.engine.weights.margins.population import population_margins
    from sharestat.engine.weights.nonresponse import nonresponse
    from sharestat.engine.weights.report import grid_outcomes, weighting_report
    from sharestat.engine.weights.second_phase import second_phase
    from sharestat.engine.weights.trim import trim

__all__ = [
    "Dataset", "Design", "RandomLevel", "ReplicateWeights", "Result", "ShareError", "Stage", "Table",
    "allocate", "anova", "areg", "arope", "balance", "binomial_proportion", "calibrate", "centile",
    "change", "check_sddf", "ci_proportions", "clogit", "cloglog", "compare", "contrast", "correlate",
    "correlations", "cronbach", "declare_calibration", "deff", "design_effects", "design_notes", "draw",
    "drawn_design", "eigenvalues", "equal_means", "export", "factor", "fit_statistics", "glm",
    "goodness_of_fit", "grid_outcomes", "group_sizes", "hausman", "inclprob", "inequality",
    "information_criteria", "intraclass_correlations", "intreg", "ivregress", "kaplan_meier", "kmo",
    "kwallis", "lincom", "load_design", "logistic", "logit", "logrank", "lrtest", "margin_check", "margins",
    "mean", "melogit", "mixed", "mlogit", "model_table", "nbreg", "nlcom", "nonresponse", "ologit",
    "oneway", "oprobit", "outcomes", "pca", "persistent_poverty", "phtest", "poisson", "population_margins",
    "poverty", "poverty_status", "predict", "probit", "proportion", "proportion_intervals", "prtest",
    "pwcompare", "qreg", "quantile", "rank_test", "ranksum", "ratio", "read", "reghdfe", "regress",
    "release", "reliability", "reliability_flags", "replicate", "risks", "rotate", "sampsize",
    "save_design", "sddf", "second_phase", "set_labels", "share_missing", "share_use", "side_by_side",
    "signoff", "signrank", "silc_derive", "silc_design", "silc_rules", "silc_use", "small_area", "spearman",
    "standardised", "stcox", "streg", "stset", "stsplit", "suest", "summarize", "table_one", "tabstat",
    "tabulate", "testparm", "tobit", "total", "trim", "truncated_counts", "ttest", "variance_inflation",
    "wald_test", "weight_summary", "weighting_report", "with_replicates", "write", "write_replicates",
    "xtdescribe", "xtlogit_re", "xtreg", "xtset", "xtsum", "xttab", "xttrans",
]  # fmt: skip

_HOMES = {
    "base.errors": "ShareError",
    "data.dataset": "Dataset",
    "data.labels": "set_labels",
    "describe.anova": "anova",
    "describe.binomial": "prtest ci_proportions",
    "describe.classical": "centile correlate ttest",
    "describe.oneway": "oneway",
    "describe.rank_tests": "ranksum kwallis signrank spearman",
    "describe.summaries": "summarize tabstat",
    "design.design": "Design",
    "design.doubts": "design_notes",
    "design.plan": "Stage",
    "design.replicates.resampling": "replicate write_replicates",
    "design.replicates.supplied": "ReplicateWeights",
    "estimate.any_statistic": "with_replicates",
    "estimate.binomial_intervals": "binomial_proportion",
    "estimate.change": "change",
    "estimate.correlations": "correlations",
    "estimate.group_tests": "rank_test equal_means",
    "estimate.inequality": "inequality",
    "estimate.means": "mean ratio total",
    "estimate.poverty": "poverty",
    "estimate.poverty_status": "poverty_status",
    "estimate.quantiles": "quantile",
    "estimate.reliability": "reliability_flags",
    "estimate.risks": "risks",
    "estimate.small_areas": "small_area",
    "estimate.standardised": "standardised",
    "estimate.tables": "proportion tabulate",
    "io.files": "read write",
    "models.censored": "tobit intreg",
    "models.conditional_logit": "clogit",
    "models.fixed_effects": "areg reghdfe",
    "models.grouped": "xtset",
    "models.instrumental": "ivregress",
    "models.multilevel.levels": "RandomLevel",
    "models.multilevel.linear": "mixed",
    "models.multilevel.logistic": "melogit xtlogit_re",
    "models.panel": "xtreg",
    "models.panel_summaries": "xtdescribe xtsum xttab xttrans",
    "models.quantile_regression": "qreg",
    "models.regression": ("cloglog glm logistic logit mlogit nbreg ologit oprobit poisson probit regress"),
    "models.scales.factors": "pca factor rotate eigenvalues kmo",
    "models.scales.reliability": "cronbach reliability",
    "models.survival.cox": "stcox",
    "models.survival.curves": "kaplan_meier logrank",
    "models.survival.parametric": "streg",
    "models.survival.spells": "stset stsplit",
    "models.truncated": "truncated_counts",
    "plans.files": "load_design save_design",
    "postestimation.combinations": "lincom nlcom",
    "postestimation.comparison": "compare",
    "postestimation.contrasts": "contrast",
    "postestimation.diagnostics": "goodness_of_fit variance_inflation",
    "postestimation.effects": "design_effects group_sizes",
    "postestimation.fit_statistics": "fit_statistics",
    "postestimation.hypotheses": "testparm wald_test",
    "postestimation.intraclass": "intraclass_correlations",
    "postestimation.margins": "margins",
    "postestimation.nested": "lrtest hausman information_criteria",
    "postestimation.pairs": "pwcompare",
    "postestimation.predictions": "predict",
    "postestimation.proportion_intervals": "proportion_intervals",
    "postestimation.proportional_hazards": "phtest",
    "postestimation.stacked": "suest",
    "report.files": "export",
    "report.model_table": "model_table side_by_side",
    "report.table_one": "table_one",
    "result.display.table": "Table",
    "result.result": "Result",
    "sampling.allocation": "allocate",
    "sampling.batches": "release",
    "sampling.design": "drawn_design",
    "sampling.draw": "draw",
    "sampling.effects": "deff",
    "sampling.inclusion": "inclprob",
    "sampling.outcomes": "outcomes",
    "sampling.sddf": "sddf",
    "sampling.sddf_rules": "check_sddf",
    "sampling.signoff": "signoff",
    "sampling.sizes": "sampsize",
    "surveys.share.missing_codes": "share_missing",
    "surveys.share.release": "share_use",
    "surveys.silc.arope": "arope",
    "surveys.silc.derived": "silc_derive",
    "surveys.silc.design": "silc_design",
    "surveys.silc.files": "silc_use",
    "surveys.silc.persistence": "persistent_poverty",
    "surveys.silc.rules": "silc_rules",
    "weights.balance": "balance",
    "weights.calibration.calibrate": "calibrate",
    "weights.calibration.declared": "declare_calibration",
    "weights.diagnostics": "margin_check weight_summary",
    "weights.margins.population": "population_margins",
    "weights.nonresponse": "nonresponse",
    "weights.report": "grid_outcomes weighting_report",
    "weights.second_phase": "second_phase",
    "weights.trim": "trim",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, which keeps start-up short."""
    if name == "__version__":
        from importlib.metadata import version

        return version("sharestat")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _example(name: str) -> Any:
    from sharestat.engine.surveys.examples import synthetic

    return synthetic(name)


examples.MAKERS[examples.PREFIX] = _example
