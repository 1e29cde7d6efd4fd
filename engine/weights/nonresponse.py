"""Adjusting for unit non-response, by weighting classes or by the propensity to respond."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.weights.calibration.cells import Cells, cells_of
from sharestat.engine.weights.calibration.equations import Findings, System, systems_of
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.solver import gram, independent, inverse
from sharestat.engine.weights.calibration.terms import Term, terms_of, variables_of
from sharestat.engine.weights.weighting_step import (
    WeightingStep,
    groups_in,
    inputs_of,
    rows_asked,
    starting_weights,
)

METHODS = ("classes", "propensity")
_LEAST_PROPENSITY = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonresponse(WeightingStep):
    responded: str
    terms: tuple[Term, ...]
    method: str
    classes: int | None
    unweighted: bool
    grouping: Groups
    cells: Cells
    systems: Sequence[System]

    def describe(self) -> str:
        return "adjusted for non-response"

    def replay(self, data: Dataset, start: Floats) -> Floats:
        """The response rates, or the model, are estimated again."""
        weights = np.nan_to_num(start)
        if (places := self.places(data)) is not None:
            weights = np.bincount(places + 1, weights, len(self.inputs) + 1)[1:]
        return np.nan_to_num(start * self.follow(data, self.factors(weights)))

    def factors(self, start: Floats) -> Floats:
        """One over each respondent's propensity; missing for everyone else."""
        answers, cells = self.inputs[self.responded].values == 1, self.cells
        weights = (start > 0) * 1.0 if self.unweighted else start
        sampled, answered = cells.sum(weights), cells.sum(weights * answers)
        rates, findings = divide(answered, sampled), Findings()
        for system in self.systems:
            own = system.cells
            if not sampled[own].any():
                continue
            if self.method == "propensity":
                rates[own] = _propensities(system.x, sampled[own], answered[own])
            if self.classes:
                band = _bands(rates[own], cells.units[own] * (sampled[own] > 0), self.classes)
                rates[own] = divide(np.bincount(band, answered[own]), np.bincount(band, sampled[own]))[band]
            if (hopeless := (sampled[own] > 0) & ~(rates[own] > _LEAST_PROPENSITY)).any():
                remedy = "Their weight would be lost. Use coarser classes, or fewer predictors."
                findings.add(system.name, f"nobody responded in {self._describe(system, hopeless)}", remedy)
        findings.refuse("the weights cannot be adjusted for non-response")
        return np.where(answers, np.append(divide(1, rates), np.nan)[cells.codes], np.nan)

    def _describe(self, system: System, hopeless: Bools) -> str:
        """The levels that lie wholly among some cells."""
        whole = (abs(system.x).T @ ~hopeless == 0) & system.counts
        labels = [equation.label for equation, lost in zip(system.equations, whole, strict=True) if lost]
        rows = counted(self.cells.units[system.cells][hopeless].sum(), "row")
        where = listing((label for label in labels if label != "_cons"), 6)
        return f"{where or 'a part of the sample that the predictors set apart'} ({rows})"


def nonresponse(
    design: Design,
    responded: str,
    predictors: str | Sequence[str] = (),
    *,
    generate: str = "adjusted",
    method: str | None = None,
    by: str | Sequence[str] = (),
    classes: int | None = None,
    unweighted: bool = False,
    flag: str | None = None,
) -> Design:
    """The design in which respondents also stand for the non-respondents, who get no weight.

    The data are the gross sample, ``responded`` is 1 or 0, and ``design.where(...)`` gives the eligible.
    ``method="classes"`` divides by the weighted response rate in each combination of the predictors.
    ``"propensity"`` divides by the fitted value of a weighted logistic regression on terms as in `calibrate`,
    or by the response rate in ``classes`` quantile groups of it. It is the default with a numeric term.
    """
    start, data, asked = starting_weights(design), design.data, rows_asked(design)
    data.require_new(generate)
    terms, within = terms_of(predictors, data), groups_in(design, names_of(by))
    numeric = any(term.of for term in terms)
    method = method or ("propensity" if numeric or classes is not None else "classes")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "classes" and (numeric or classes is not None):
        raise ShareError("numeric terms and classes() need a model", "Use method(propensity).", "method")
    if classes is not None and not 1 <= classes <= 1000:
        raise ShareError(f"there cannot be {classes} classes", "Give from 1 to 1,000; 5 is usual.", "classes")
    terms = (
        (Term(tuple(variables_of(terms))),) if method == "classes" else tuple(dict.fromkeys((Term(), *terms)))
    )
    inputs = inputs_of(design, data, [responded, *within, *variables_of(terms)])
    rows = asked & (start.values > 0)
    _check(inputs, responded, [*within, *variables_of(terms)], rows)
    settings = Settings(terms=terms, pairs=np.empty((0, 2)), method="linear")
    groups = Groups.of(inputs, within, rows)
    cells = cells_of(inputs, settings, groups, rows, rows, start.values)
    step = Nonresponse(
        previous=design.plan,
        inputs=inputs,
        groups=within,
        asked=asked,
        before=start,
        after=start,
        name=generate,
        responded=responded,
        terms=terms,
        method=method,
        classes=classes,
        unweighted=unweighted,
        grouping=groups,
        cells=cells,
        systems=systems_of(inputs, settings, groups, cells, None, Findings()),
    )
    weights = start.values * step.factors(np.where(rows, start.values, 0.0))
    return replace(step, after=Column(weights, Meta("Weight adjusted for non-response"))).added_to(
        design, flag
    )


def _check(data: Dataset, responded: str, names: Sequence[str], rows: Bools) -> None:
    if not rows.any():
        raise ShareError("no eligible row has a weight", "Check the condition.")
    answers = data.numeric(responded)[rows]
    if odd := int(np.count_nonzero((answers != 0) & (answers != 1))):
        remedy = "Code respondents 1 and non-respondents 0, and exclude ineligible rows with `if`."
        raise ShareError(
            f"{responded} is neither 0 nor 1 in {counted(odd, 'eligible row')}", remedy, responded
        )
    for name in names:
        if absent := int(np.count_nonzero(data[name].missing & rows)):
            remedy = "Predictors must be known for non-respondents too. Make missing a level of its own."
            raise ShareError(f"{name} is missing in {counted(absent, 'eligible row')}", remedy, name)


def _propensities(x: Matrix, sampled: Floats, answered: Floats) -> Floats:
    """Fitted values of a logistic regression. A level in which all respond has no finite coefficient, but
    its fitted value tends to 1, so iteration ends when the fitted values stand still."""
    x = x[:, independent(gram(x, sampled))]
    v, rates = np.zeros(len(sampled)), np.full(len(sampled), 0.5)

    def deviance(linear: Floats) -> float:
        return float(sampled @ np.logaddexp(0, linear) - answered @ linear)

    for _ in range(200):
        step = x @ (
            inverse(gram(x, sampled * (rates * (1 - rates) + 1e-12))) @ ((answered - sampled * rates) @ x)
        )
        for _ in range(30):
            if deviance(v + step) <= deviance(v) + 1e-10 * sampled.sum():
                break
            step /= 2
        v += step
        last, rates = rates, np.exp(-np.logaddexp(0, -v))
        if np.abs(rates - last)[sampled > 0].max() < 1e-11:
            return rates
    raise ShareError(
        "the response model did not converge",
        "Use fewer predictors, or method(classes).",
        kind="no convergence",
    )


def _bands(rates: Floats, units: Floats, count: int) -> Ints:
    """Quantile groups of the rows' propensities. Equal propensities stay together, by their middle rank."""
    tied = np.unique(np.round(rates, 8), return_inverse=True)[1]
    rows = np.bincount(tied, units)
    return np.minimum((2 * np.cumsum(rows) - rows) * count // (2 * rows.sum()), count - 1).astype(np.intp)[
        tied
    ]
