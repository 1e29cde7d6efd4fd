"""Exponential, Weibull and Gompertz regression, with censoring and late entry."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.likelihood.families import Link
from sharestat.engine.likelihood.likelihoods import Observations, OneIndex
from sharestat.engine.likelihood.newton import ITERATIONS
from sharestat.engine.models.generalised import LikelihoodFit
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.models.survival import spells
from sharestat.engine.result.names import Coefficient
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

SHAPES = {"exponential": (), "weibull": ("/ln_p",), "gompertz": ("/gamma",)}


@model
def streg(
    design: Design,
    predictors: Predictors = (),
    *,
    distribution: Literal["exponential", "weibull", "gompertz"] = "weibull",
    time: bool = False,
    eform: bool = True,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Parametric regression on the spells of `stset`.

    The hazard is ``exp(x'β)`` times 1, ``p·t^(p − 1)`` or ``exp(γ·t)``, by the ``distribution``. With
    ``time``, the coefficients are effects on log time, ``−β/p``, and ``eform`` gives time ratios.
    """
    design = spells.by_subject(design)
    asked = parametric_model(design.data, predictors, distribution, time)
    problem = Problem.of(design, asked)
    spells.require_fittable(problem)
    problem = replace(
        problem,
        seen=problem.seen._replace(y=np.column_stack(spells.spells_of(design.data, problem.rows))),
        likelihood=Durations(asked.link, distribution, time),
        ancillary=tuple(map(Coefficient, SHAPES[distribution])),
    )
    fit = DurationFit.of(problem, iterations)
    return summary(fit, level, eform, deff, spells.HEADINGS)


def parametric_model(data: Dataset, predictors: Predictors, distribution: str, time: bool) -> Specification:
    if distribution not in SHAPES:
        raise unknown("distribution", distribution, SHAPES)
    if time and distribution == "gompertz":
        raise ShareError("the Gompertz model has no accelerated failure-time form", "Leave out time.", "time")
    kind = ModelKind(
        "streg",
        f"{distribution.capitalize()} {'AFT' if time else 'PH'} regression",
        link="log",
        ratio="time" if time else "hazard",
        predicts="median time",
        statistic="median",
    )
    return kind.specified(data, "_t", predictors, needs=("_t0", "_d"))


@dataclass(frozen=True)
class Durations(OneIndex):
    """``d·log h(t) − H(t) + H(t0)``. As in Stata, ``d·log t`` is added, which frees it of time's unit."""

    link: Link
    distribution: str
    time: bool

    def start(self, seen: Observations, weights: Floats) -> list[Floats]:
        start, end, failed = seen.y.T
        theta = np.zeros(len(seen.z) + len(SHAPES[self.distribution]))
        rate = np.log(weights @ failed / (weights @ (end - start)))
        theta[len(seen.z) - 1] = -rate if self.time else rate
        return [theta]

    def rows(self, eta: Floats, ancillary: Floats, y: Any) -> tuple[Floats, Any, Any]:
        start, end, d = y.T
        a, log_t = ancillary[0] if len(ancillary) else 0.0, np.log(end)
        p = np.exp(a) if self.distribution == "weibull" else 1.0
        index = -p * eta if self.time else eta
        h, h1, h2 = np.exp(index) * (self._integrals(a, end) - self._integrals(a, start))
        if self.distribution == "gompertz":
            shape, slope, bend = a * end + log_t, end, 0.0
        else:
            shape, slope, bend = a + p * log_t, 1 + p * log_t, p * log_t
        by_index, by_shape, curved = d - h, d * slope - h1, h2 - d * bend
        first, second = [by_index, by_shape], [[h, h1], [h1, curved]]
        if self.time:  # the chain rule through index = −p·η
            cross = p * (by_index - h * index - h1)
            first = [-p * by_index, by_shape + by_index * index]
            second = [[p * p * h, cross], [cross, curved + index * (2 * h1 + h * index - by_index)]]
        size = 1 + len(ancillary)
        return d * (index + shape) - h, np.array(first)[:size], np.array(second)[:size, :size]

    def _integrals(self, a: float, t: Floats) -> Floats:
        """The cumulative baseline hazard, and its two derivatives by the shape parameter."""
        if self.distribution == "gompertz":
            from scipy.special import hyp1f1

            return np.array([t**k / k * hyp1f1(k, k + 1, np.clip(a * t, -1e4, 800)) for k in (1, 2, 3)])
        power, log = t ** np.exp(a), np.exp(a) * np.log(np.where(t > 0, t, 1))
        return np.array([power, power * log, power * log * (1 + log)])

    @np.errstate(invalid="ignore", divide="ignore")
    def median(self, eta: Floats, ancillary: Floats) -> Floats:
        """Missing where a falling Gompertz hazard lets more than half survive for ever."""
        a = ancillary[0] if len(ancillary) else 0.0
        if self.distribution == "gompertz":
            return np.log1p(a * np.log(2) * np.exp(-eta)) / a
        return np.exp(np.log(np.log(2)) / np.exp(a) + (eta if self.time else -eta / np.exp(a)))

    def mean(self, *_: Any, **__: Any) -> NoReturn:
        raise ShareError("margins of the median time are not available", "Use those of the linear index, xb.")

    slope = mean


class DurationFit(LikelihoodFit):
    def figures(self) -> dict[str, Any]:
        stats = {name: value for name, value in super().figures().items() if name != "r2_p"}
        return spells.spell_figures(self.problem, self.weights) | stats

    def stored(self) -> dict[str, float | str]:
        own: Any = self.problem.likelihood
        stored = super().stored() | {"cmd2": "streg", "frm2": "time" if own.time else "hazard", "t0": "_t0"}
        if own.distribution == "weibull":
            stored["aux_p"] = float(np.exp(self.theta[-1]))
        return stored | ({"gamma": float(self.theta[-1])} if own.distribution == "gompertz" else {})

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        own: Any = self.problem.likelihood
        slopes, shape = np.split(self.theta, [len(self.problem.seen.z)])
        return {"mean": lambda data: own.median(slopes @ self.problem.z_on(data), shape)}
