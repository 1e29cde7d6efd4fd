"""Measures of fit, from the log likelihoods of R's own fits."""

from sharestat.engine.postestimation.fit_statistics import fit_statistics
from sharestat.engine.result.result import Result
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.joints import joint_code


@translates(fit_statistics, tolerance=ITERATIVE)
def measures(r: RScript, result: Result) -> Code:
    joint = joint_code(r, result)
    r.use("fit_statistics")
    return call("check_fit_statistics", Code(f"{joint}$fit"))
