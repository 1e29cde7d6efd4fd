"""Normal regression of an outcome that is known only to lie in an interval: tobit and interval regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import Observations, OneIndex
from sharestat.engine.likelihood.newton import ITERATIONS, Maximum, maximise
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.result.names import Coefficient
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

TOBIT = ModelKind("tobit", "Tobit regression", predicts="mean before censoring", statistic="xb")
INTREG = ModelKind("intreg", "Interval regression", predicts="mean of the exact value", statistic="xb")
Limit: TypeAlias = float | str | Literal[True] | None
_HEADINGS = {
    "n_exact": "Exact",
    "n_left": "Left-censored",
    "n_right": "Right-censored",
    "n_interval": "Intervals",
}


@dataclass(frozen=True)
class Censored(OneIndex):
    """``y = z'θ + σ·e`` for a standard normal e. A row of y holds its two ends, equal if it is exact.

    The ancillary parameter is the logarithm of σ to some ``power``.
    """

    link: Link
    power: int

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        guess, root = _middles(seen.y) - (0 if seen.offset is None else seen.offset), np.sqrt(np.abs(weights))
        theta = np.linalg.lstsq((seen.z * root).T, guess * root)[0]
        spread = np.sqrt(np.average((guess - theta @ seen.z) ** 2, weights=root**2))
        return [np.append(theta, self.power * np.log(max(spread, 0.05)))]

    def rows(self, eta: Floats, ancillary: Floats, y: Floats) -> tuple[Floats, Any, Any]:
        from scipy.special import log_ndtr

        sigma, exact = np.exp(ancillary[0] / self.power), y[:, 0] == y[:, 1]
        r = (y[:, 0] - eta) / sigma
        ends = np.where(exact, [[-1.0], [1.0]], (y.T - eta) / sigma)
        below, above = log_ndtr(np.where(ends[0] > 0, -ends[::-1], ends))  # the tail that keeps its digits
        log_p = above + np.log1p(-np.exp(below - above))
        heights = np.exp(-(ends**2) / 2 - np.log(2 * np.pi) / 2 - log_p) * [[1], [-1]]
        m0, m1, m2, m3 = ((heights * np.where(np.isinf(ends), 0, ends) ** k).sum(axis=0) for k in range(4))
        r = np.where(exact, r, 0)
        value, by_mean, by_spread, first, cross, second = np.where(
            exact,
            [-(r**2 + np.log(2 * np.pi * sigma**2)) / 2, r, r**2 - 1, np.ones_like(r), 2 * r, 2 * r**2],
            [log_p, m0, m1, m0**2 - m1, m0 + m0 * m1 - m2, m1 + m1**2 - m3],
        )
        cross /= sigma * self.power
        information = [[first / sigma**2, cross], [cross, second / self.power**2]]
        return value, [by_mean / sigma, by_spread / self.power], information


def _middles(ends: Floats) -> Floats:
    """The middle of each interval, or its one finite end."""
    return np.where(np.isinf(ends), ends[:, ::-1], ends).mean(axis=1)


class CensoredFit(LikelihoodFit):
    @classmethod
    def solve(cls, problem: Problem, weights: Floats, start: Floats | None, iterations: int) -> Maximum:
        """The outcome is measured in its own spread meanwhile, so that θ and log σ are of one size."""
        seen, likelihood = problem.seen, problem.likelihood
        assert isinstance(likelihood, Censored)
        unit = float(_middles(seen.y).std()) or 1.0
        scale = np.append(np.full(len(seen.z), unit), 1.0)
        shift = np.append(np.zeros(len(seen.z)), likelihood.power * np.log(unit))
        scaled = Observations(seen.z, seen.y / unit, None if seen.offset is None else seen.offset / unit)
        found = maximise(
            likelihood, scaled, weights, None if start is None else (start - shift) / scale, iterations
        )
        if found.failure:
            return found
        return replace(
            found, theta=found.theta * scale + shift, information=found.information / np.outer(scale, scale)
        )

    @cached_property
    def null_values(self) -> Floats:
        null = replace(self.problem, seen=self.problem.seen._replace(z=self.problem.seen.z[-1:]))
        return null.likelihood.scores(self.solve(null, self.weights, None, ITERATIONS).theta, null.seen).value

    def figures(self) -> dict[str, Any]:
        low, high = self.problem.seen.y.T
        cases = self.weights if self.problem.sample.design.conventions.frequencies else np.ones(len(low))
        kinds = {"n_exact": low == high, "n_left": np.isinf(low), "n_right": np.isinf(high)}
        kinds["n_interval"] = ~np.any(list(kinds.values()), axis=0)
        stats = super().figures()
        if "chi2" in stats:  # the likelihood ratio takes the place of Wald's F
            stats = {name: value for name, value in stats.items() if name not in ("F", "df2")}
        return stats | {name: float(cases[rows].sum()) for name, rows in kinds.items() if rows.any()}

    def stored(self) -> dict[str, float | str]:
        assert isinstance(self.problem.likelihood, Censored)
        figures, names = self.figures(), dict(zip(("N_unc", "N_lc", "N_rc", "N_int"), _HEADINGS, strict=True))
        sigma = float(np.exp(self.theta[-1] / self.problem.likelihood.power))
        return (
            super().stored()
            | {"sigma": sigma}
            | {theirs: figures.get(ours, 0) for theirs, ours in names.items()}
        )


class TobitFit(CensoredFit):
    @cached_property
    def df(self) -> float:
        """Without a survey design, Stata's tobit has t tests on the rows less the slopes."""
        sample = self.problem.sample
        return sample.df if sample.design.conventions.survey else self.observations - len(self.tested)


def tobit_model(
    design: Design, outcome: str, predictors: Predictors, lower: Limit, upper: Limit, **fields: Any
) -> Specification:
    needs = tuple(limit for limit in (lower, upper) if isinstance(limit, str))
    return TOBIT.specified(design.data, outcome, predictors, needs=needs, **fields)


@model
def tobit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    lower: Limit = None,
    upper: Limit = None,
    constant: bool = True,
    offset: str | None = None,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Normal regression of an outcome that is censored at or below ``lower``, and at or above ``upper``.

    A limit is a number, a variable, or True for the outcome's minimum or maximum. The coefficients are those
    of the outcome before censoring, and the last estimate is its residual variance.
    """
    problem = Problem.of(
        design, tobit_model(design, outcome, predictors, lower, upper, constant=constant, offset=offset)
    )
    y = problem.seen.y

    def values_of(limit: Limit, extreme: float, none: float) -> Any:
        if isinstance(limit, str):
            return problem.data.numeric(limit)[problem.rows]
        return extreme if limit is True else none if limit is None else limit

    floor, ceiling = values_of(lower, y.min(), -np.inf), values_of(upper, y.max(), np.inf)
    if np.any(floor >= ceiling):
        raise ShareError("the lower limit is not below the upper one", "Exchange them, or give one.")
    ends = np.where(y <= floor, [np.full(len(y), -np.inf), floor + 0 * y], [y, y])
    ends = np.where(y >= ceiling, [ceiling + 0 * y, np.full(len(y), np.inf)], ends)
    if not (ends[0] == ends[1]).any():
        raise EmptySampleError(f"{outcome} is censored in every row", "Check the limits.", outcome)
    if (ends[0] == ends[1]).all():
        problem = problem.noting("No row is censored, so the coefficients are those of least squares.")
    return _fitted(
        TobitFit, problem, ends, Coefficient(f"var(e.{outcome})", logged=True), iterations, level, deff
    )


def intreg_model(
    design: Design, lower: str, upper: str, predictors: Predictors, **fields: Any
) -> tuple[Design, Specification]:
    """The design with an outcome that is there wherever either end is, and the model of that."""
    data, name = design.data, f"[{lower}, {upper}]"
    data = data.assign({name: np.fmax(data.numeric(lower), data.numeric(upper))})
    return design.with_data(data), INTREG.specified(data, name, predictors, **fields)


@model
def intreg(
    design: Design,
    lower: str,
    upper: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Normal regression of an amount that lies between the variables ``lower`` and ``upper``, as in brackets.

    A missing end is open, equal ends give the exact amount, and a row with neither is left out. The last
    estimate is the logarithm of the residual standard deviation.
    """
    problem = Problem.of(*intreg_model(design, lower, upper, predictors, constant=constant, offset=offset))
    low, high = (problem.data.numeric(name)[problem.rows] for name in (lower, upper))
    if backwards := int((low > high).sum()):
        cause = f"{lower} is above {upper} in {counted(backwards, 'row')}"
        raise ShareError(cause, "The lower end comes first. Make codes such as -1 missing.", lower)
    ends = np.array([np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)])
    if ends[0].max() <= ends[1].min():
        cause = "one value lies in every row's interval, so the spread cannot be estimated"
        raise EmptySampleError(cause, "With a single threshold, use `probit`.", lower)
    return _fitted(CensoredFit, problem, ends, Coefficient("/lnsigma"), iterations, level, deff)


def _fitted(
    fit: type[CensoredFit],
    problem: Problem,
    ends: Floats,
    spread: Coefficient,
    iterations: int,
    level: float,
    deff: bool,
) -> Result:
    likelihood, seen = (
        Censored(problem.model.link, 2 if spread.logged else 1),
        problem.seen._replace(y=ends.T.copy()),
    )
    problem = replace(problem, likelihood=likelihood, seen=seen, ancillary=(spread,))
    found = fit.solve(problem, problem.weights(problem.sample.design.weights), None, max(iterations, 1))
    if found.failure:
        remedy = "Look for a level that is wholly censored on one side, or an exact fit; or iterate more."
        raise EmptySampleError("the model did not converge", remedy, kind="no convergence")
    return summary(fit(problem, found), level, deff=deff, headings=_HEADINGS)
