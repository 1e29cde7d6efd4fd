"""Intraclass correlations of a multilevel model."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import logit_interval
from sharestat.engine.models.multilevel.fit import MultilevelFit
from sharestat.engine.postestimation.inference import derived, postestimation
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.result.result import Result


@postestimation
def intraclass_correlations(result: Result, *, level: float = 95) -> Result:
    """For each level of the model in ``result``, the residual correlation of two rows of one group: its
    intercept's variance and those above, over their sum with all others and the residual one.

    A logit's residual variance is π²/3. Random slopes' variables are taken as zero. Intervals, at the
    confidence ``level`` in percent, are on the logit scale.
    """
    fit = required_fit(result, "the intraclass correlation")
    if not isinstance(fit, MultilevelFit) or not all(tier.encoding.constant for tier in fit.hierarchy.tiers):
        raise ShareError(
            "intraclass correlations need a random intercept at each level", "Fit `mixed` or `melogit`."
        )
    variances, by_theta = fit.intercept_variances()
    shares = np.cumsum(variances)[:-1] / variances.sum()
    slopes = (np.cumsum(by_theta, axis=0)[:-1] - np.outer(shares, by_theta.sum(axis=0))) / variances.sum()
    names = [tier.name for tier in fit.hierarchy.tiers]
    terms = ["|".join(names[number::-1]) for number in range(len(names))]
    covariance = np.where((shares == 0) | (shares == 0)[:, None], np.nan, fit.covariance_of(slopes))
    table = derived("Intraclass correlation", result, terms, shares, covariance, level=level, heading="ICC")
    values = {name: column for name, column in table.values.items() if name not in ("t", "p")}
    values["ci_low"], values["ci_high"] = logit_interval(shares, values["se"], fit.df, level)
    table = replace(table, values=values, scale="proportion").shown(
        show=("estimate", "se", "ci_low", "ci_high")
    )
    sloped = any(len(tier.z) > 1 for tier in fit.hierarchy.tiers)
    return table.noting("It holds where the variables with random slopes are zero.") if sloped else table
