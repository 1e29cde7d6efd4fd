"""Adjusting for unit non-response, by weighting classes or by the propensity to respond."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.likelihood.families import Family, link_of
from sharestat.engine.likelihood.likelihoods import Generalised, Sums
from sharestat.engine.likelihood.newton import newton
from sharestat.engine.result.names import Regressor
from sharestat.engine.terms import grammar
from sharestat.engine.terms.encoding import Values
from sharestat.engine.weights.calibration.cells import Cells, cells_of
from sharestat.engine.weights.calibration.equations import Findings, System, systems_of
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.solver import gram, independent
from sharestat.engine.weights.calibration.terms import Term, variables_of
from sharestat.engine.weights.weighting_step import (
    WeightingStep,
    groups_in,
    inputs_of,
    rows_asked,
    starting_weights,
)

Method = Literal["classes", "propensity"]
METHODS = ("classes", "propensity")
_LEAST_PROPENSITY = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonresponse(WeightingStep):
    responded: str
    terms: tuple[Term, ...]
    method: Method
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
    method: Method | None = None,
    by: str | Sequence[str] = (),
    classes: int | None = None,
    unweighted: bool = False,
    flag: str | None = None,
) -> Design:
    """The design in which respondents also stand for the non-respondents, who get no weight.

    The data are the gross sample, ``responded`` is 1 or 0, and ``design.where(...)`` gives the eligible.
    ``method="classes"`` divides by the weighted response rate in each combination of the predictors.
    ``"propensity"`` divides by the fitted value of a weighted logistic regression, or by the response rate in
    ``classes`` quantile groups of it. It is the default with a numeric term.

    ``predictors`` are in a model's notation, such as ``"i.sex##c.age"``, but a bare name is a factor.
    ``by`` names groups that are adjusted apart, and ``unweighted`` estimates the rates without the weights.
    ``generate`` names the new weight, and ``flag`` a new variable that is 1 where that is missing.
    """
    start, data, asked = starting_weights(design), design.data, rows_asked(design)
    data.require_new(generate)
    (data, terms), within = _response_terms(data, predictors), groups_in(design, names_of(by))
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


def _response_terms(data: Dataset, predictors: str | Sequence[str]) -> tuple[Dataset, tuple[Term, ...]]:
    """Each term as its whole factors, times one amount. A product or an indicator gets a column for that."""
    every, amounts, terms = Values(data, slice(None), len(data)), {}, []
    for term in grammar.terms_of(predictors, data, bare="factor"):
        factors = tuple(part.variable for part in term if part.factor and not part.only)
        others = [part for part in term if not part.factor or part.only]
        names = [part.variable for part in others]
        for levels in product(*(part.only or [None] for part in others)):
            amount = Regressor(tuple(zip(names, levels, strict=True)))
            terms.append(Term(factors, amount.name if others else None))
            if others and amount.name not in data:
                amounts[amount.name] = np.where(data.complete(names), every.product(amount), np.nan)
    return data.assign(amounts), tuple(terms)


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
    its fitted value tends to 1, so separation is no failure here."""
    x = x[:, independent(gram(x, sampled))]
    products = gram(x, sampled)
    size = np.sqrt(products.diagonal())
    to_x = np.linalg.inv(np.linalg.cholesky(products / size / size[:, None])).T / size[:, None]
    to_x *= np.sqrt(sampled.sum())  # so that θ belongs to orthonormal columns
    logit, shares = (
        Generalised(Family("binomial"), link_of("logit"), True),
        np.nan_to_num(divide(answered, sampled)),
    )

    def sums(theta: Floats) -> Sums:
        value, score, information, _ = logit.rows(x @ (to_x @ theta), shares)
        return sampled @ value, (sampled * score) @ x @ to_x, to_x.T @ gram(x, sampled * information) @ to_x

    found = newton(sums, [np.zeros(len(to_x))], weight=sampled.sum())
    if found.failure not in (None, "separation"):
        remedy = "Use fewer predictors, or method(classes)."
        raise ShareError("the response model did not converge", remedy, kind="no convergence")
    return logit.link.curve(x @ (to_x @ found.theta))[0]


def _bands(rates: Floats, units: Floats, count: int) -> Ints:
    """Quantile groups of the rows' propensities. Equal propensities stay together, by their middle rank."""
    tied = np.unique(np.round(rates, 8), return_inverse=True)[1]
    rows = np.bincount(tied, units)
    return np.minimum((2 * np.cumsum(rows) - rows) * count // (2 * rows.sum()), count - 1).astype(np.intp)[
        tied
    ]
