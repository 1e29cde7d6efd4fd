"""Counts that are seen only above a limit, such as the nights in hospital of those who had any."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import Likelihood, Observations, OneIndex
from sharestat.engine.likelihood.newton import ITERATIONS, maximise
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.models.model import model
from sharestat.engine.models.negative_binomial import DispersedFit, NegativeBinomial
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary
from sharestat.engine.result.names import Coefficient
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

_MEAN = "the mean count before truncation"
KINDS = {
    "poisson": ModelKind("tpoisson", "Truncated Poisson regression", "poisson", "log", predicts=_MEAN),
    "nbinomial": ModelKind(
        "tnbreg", "Truncated negative binomial regression", "poisson", "log", predicts=_MEAN
    ),
}
_HIGHEST_LIMIT = 100


@dataclass(frozen=True)
class Truncated(OneIndex):
    """``P(y) / (1 − Σ P(k))`` over the counts k up to the limit."""

    link: Link
    poisson: Likelihood
    """The likelihood without truncation or dispersion, which gives starting values."""
    limit: int
    dispersed: bool

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        theta = maximise(self.poisson, seen, weights).theta
        return [np.append(theta, -1.0) if self.dispersed else theta]

    def rows(self, eta: Floats, ancillary: Floats, y: Floats) -> tuple[Floats, Any, Any]:
        value, first, information = self._untruncated(eta, ancillary, y)
        # The chance of being seen, and minus its first and second derivatives.
        seen, slope, bend = np.zeros_like(value), np.zeros_like(first), np.zeros_like(information)
        for count in range(self.limit + 1):
            log_p, score, curvature = self._untruncated(eta, ancillary, np.full(len(y), float(count)))
            p = np.exp(log_p)
            seen = seen - (p if count else np.expm1(log_p))
            slope, bend = slope + p * score, bend + p * (score * score[:, None] - curvature)
        shift = slope / seen
        return value - np.log(seen), first + shift, information - bend / seen - shift * shift[:, None]

    def _untruncated(self, eta: Floats, ancillary: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.special import gammaln

        if self.dispersed:
            value, first, information = NegativeBinomial(self.link, self.poisson).rows(eta, ancillary, y)
            return value, np.array(first), np.array(information)
        mu = np.exp(eta)
        return y * eta - mu - gammaln(y + 1), (y - mu)[None], mu[None, None]


@model
def truncated_counts(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    family: Literal["poisson", "nbinomial"] = "poisson",
    limit: int = 0,
    constant: bool = True,
    offset: str | None = None,
    exposure: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Regression for counts that all exceed ``limit``, by maximum (pseudo-)likelihood.

    ``family`` is their distribution before truncation: Poisson, or negative binomial with the variance
    ``μ + α·μ²``. Coefficients and predictions are those of that distribution's mean.
    """
    if family not in KINDS:
        raise unknown("family", family, KINDS)
    if limit not in range(_HIGHEST_LIMIT + 1):
        raise ShareError(f"the limit cannot be {limit}", f"Give a whole number from 0 to {_HIGHEST_LIMIT}.")
    asked = KINDS[family].specified(
        design.data, outcome, predictors, constant=constant, offset=offset, exposure=exposure
    )
    problem, dispersed = Problem.of(design, asked), family == "nbinomial"
    used = select(design, asked.variables).rows & (design.weights != 0)
    if low := int((design.data.numeric(outcome)[used] <= limit).sum()):
        remedy = f"Leave them out: add `if {outcome} > {limit}`, or in Python use the design's `where`."
        raise ShareError(f"{outcome} is {limit} or less in {counted(low, 'row')}", remedy, outcome)
    problem = replace(
        problem,
        likelihood=Truncated(asked.link, problem.likelihood, int(limit), dispersed),
        ancillary=(Coefficient("/lnalpha"),) if dispersed else (),
    )
    kind = DispersedFit if dispersed else LikelihoodFit
    with np.errstate(all="ignore"):
        found = kind.solve(problem, problem.weights(problem.sample.design.weights), None, iterations)
        if found.failure:
            remedy = f"Merge any group whose counts are all {limit + 1}."
            remedy += " If alpha tends to zero, use the Poisson model." if dispersed else ""
            raise EmptySampleError("the model did not converge", remedy, kind="no convergence")
        return summary(kind(problem, found), level, eform, deff)
