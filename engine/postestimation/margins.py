"""Predictive margins and marginal effects: weighted averages of a model's predictions or their slopes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.models.fit import Fit
from sharestat.engine.postestimation.averages import Margin, Population, unconditional_covariance
from sharestat.engine.postestimation.inference import derived, postestimation
from sharestat.engine.postestimation.pieces import Average
from sharestat.engine.postestimation.predictions import STATISTICS, Prediction, predictions_of, required_fit
from sharestat.engine.postestimation.scenarios import (
    At,
    EffectKind,
    Scenario,
    base_level,
    cells_of,
    factor_terms,
    predictors_named,
    require_few,
    scenarios_of,
)
from sharestat.engine.postestimation.transforms import Transform
from sharestat.engine.result.names import CONSTANT, Regressor, level_name
from sharestat.engine.result.result import Result, labels_of

Names = str | Sequence[str]
KINDS: dict[EffectKind, str] = {"dydx": "dy/dx", "eydx": "ey/dx", "dyex": "dy/ex", "eyex": "ey/ex"}


@dataclass(frozen=True)
class Request:
    """The arguments of `margins`, checked against the model."""

    terms: Sequence[Any]
    kind: EffectKind | None
    variables: Sequence[str]
    scenarios: Sequence[Scenario]
    over: Sequence[str]
    predictions: Sequence[Prediction]

    @classmethod
    def of(
        cls,
        fit: Fit,
        terms: str,
        dydx: Names,
        kind: EffectKind,
        at: At,
        atmeans: bool,
        asbalanced: bool,
        over: Names,
        predict: str | None,
        outcome: Any,
        offset: bool,
    ) -> Request:
        if (
            kind not in KINDS
            or predict in ("stdp", "residuals")
            or (
                predict in fit.own_predictions
                and predict not in (*STATISTICS, fit.problem.model.kind.statistic)
            )
        ):
            word = predict if kind in KINDS else kind
            raise ShareError(f"margins cannot average {word}", "Use the default prediction or xb.", word)
        variables = predictors_named(fit, dydx)
        if dydx and not variables:
            raise ShareError("the model has no such predictors", "Ask for margins without effects.", kind)
        for name in variables:
            if name in fit.problem.encoding.levels and kind in ("dyex", "eyex"):
                raise ShareError(f"the factor {name} has no elasticity", "Use dydx() or eydx().", name)
        outcomes = [outcome] if np.ndim(outcome) == 0 else outcome
        predictions = [own for one in outcomes for own in predictions_of(fit, predict, one, offset)]
        factors = factor_terms(fit, terms)
        for name in names_of(over):
            if any(name == part.variable for term in factors for part in term) or (
                name == fit.outcome and predictions[0].outcome is not None
            ):
                raise ShareError(f"{name} is both in over() and in the margins", "Give it once.", name)
        scenarios = scenarios_of(fit, at, atmeans, asbalanced)
        for name in (part.variable for term in factors for part in term):
            if any(name in scenario.fixed for scenario in scenarios):
                raise ShareError(f"{name} is both in at() and in the margins", "Give it once.", name)
        own_kind = kind if variables else None
        return cls(factors, own_kind, variables, scenarios, names_of(over), list(dict.fromkeys(predictions)))

    @property
    def numbered(self) -> bool:
        """Whether scenarios are shown by number, as their values alone would not tell the rows apart."""
        first, taken = self.scenarios[0], set(self.over)
        alike = all(
            (own.fixed.keys(), own.summaries, own.generated)
            == (first.fixed.keys(), first.summaries, first.generated)
            for own in self.scenarios
        )
        repeated = len({tuple(own.fixed.values()) for own in self.scenarios}) < len(self.scenarios)
        return not alike or repeated or bool(taken & first.fixed.keys())


@postestimation
def margins(
    result: Result,
    terms: str = "",
    *,
    dydx: Names = (),
    kind: EffectKind = "dydx",
    at: At = None,
    atmeans: bool = False,
    asbalanced: bool = False,
    over: Names = (),
    predict: str | None = None,
    outcome: Any = None,
    offset: bool = True,
    unconditional: bool = False,
    subpop: str | None = None,
    esample: bool = True,
    weighted: bool = True,
    expression: str | None = None,
    scalars: Mapping[str, float] | None = None,
    level: float = 95,
) -> Result:
    """The weighted average prediction of the model in ``result``, with every row set to each level of the
    factors in ``terms``, or to each value in ``at``.

    ``dydx`` names predictors (or ``"*"``) whose average effect is wanted instead; ``kind`` may turn it into
    ``eydx``, ``dyex`` or ``eyex``. ``at`` maps predictors to values, or to a summary such as ``"median"``.
    ``atmeans`` fixes the other predictors at their means, and ``asbalanced`` gives the levels of the other
    factors equal shares. ``predict``, ``outcome`` and ``offset`` choose the prediction, as in `predict`.
    ``expression`` is a function of it, such as ``"exp(predict())"``, which may use some named ``scalars``.

    ``over`` averages within groups, and ``subpop`` over the rows where that variable is not zero. Without
    ``esample``, rows outside the estimation sample count too; without ``weighted``, all count alike.
    Standard errors are by the delta method with the predictors taken as fixed, as Stata's are;
    ``unconditional`` adds their sampling variation. ``level`` is the confidence level in percent.
    """
    fit = required_fit(result, "margins")
    request = Request.of(fit, terms, dydx, kind, at, atmeans, asbalanced, over, predict, outcome, offset)
    if unconditional:
        _require_sampled(fit, request, esample and weighted)
    described, each = zip(
        *_margins(fit, request, Transform.of(expression, scalars) if expression else None), strict=True
    )
    population = Population.of(
        fit, request.scenarios, request.over, subpop, esample=esample, weighted=weighted
    )
    require_few(len(each) * population.groups.size)
    (values, slopes), notes = population.margins(each), list(population.notes)
    if expression:
        notes.append(f"The margins are of {expression}, where predict() is the prediction in the title.")
    if unconditional:
        covariance = unconditional_covariance(population, each, values, slopes, notes)
    else:
        covariance = fit.covariance_of(slopes)
    covariance = np.where(np.isnan(values) | np.isnan(values)[:, None], np.nan, covariance)
    return _table(
        result, request, population.groups, described, values, covariance, level, unconditional
    ).noting(*notes)


def _require_sampled(fit: Fit, request: Request, as_fitted: bool) -> None:
    if fit.variance is None:
        cause, remedy = "need a design", "Use one, or vce(robust)."
    elif not as_fitted:
        cause, remedy = "need the rows and weights of the fit", "Leave out noesample and noweights."
    elif any(
        own not in ("zero", "base", "asbalanced") for s in request.scenarios for own in s.summaries.values()
    ):
        cause, remedy = (
            "are not available at means or percentiles",
            "Fix the predictors at numbers with at().",
        )
    else:
        return
    raise ShareError(f"unconditional standard errors {cause}", remedy, "unconditional")


def _margins(fit: Fit, request: Request, transform: Transform | None) -> Iterator[tuple[Any, Margin]]:
    """Each margin, with its term, label, levels and scenario."""
    problem = fit.problem
    effects: list[Any] = []
    for name in request.variables:
        base = base_level(fit, name) if name in problem.encoding.levels else None
        levels = problem.encoding.levels.get(name, ())
        effects += [(name, own, base) for own in levels if own != base] if levels else [(name, None, None)]
    cells = [(term, cell) for term in request.terms for cell in cells_of(fit, term)]
    if request.variables and not effects:
        raise ShareError(f"{request.variables[0]} has a single level", "It has no effect to estimate.")
    every: list[Any] = [effects or [None], request.predictions, list(enumerate(request.scenarios, 1)), cells]
    require_few(prod(map(len, every)))
    numbered = request.numbered
    for effect, prediction, (number, scenario), (term, cell) in product(*every):
        shown = {} if prediction.outcome is None else {fit.outcome: problem.outcomes[prediction.outcome]}
        shown |= {"_at": float(number)} if numbered else scenario.fixed
        average = Average(prediction, request.kind, None, number - 1, tuple(cell.items()), transform)
        if effect is None:
            name = "#".join(part.variable for part in term) or CONSTANT
            yield (name, name, shown | cell, number), {average: 1}
            continue
        name, own, base = effect
        margin = {replace(average, slope=name): 1}
        if own is not None:
            ends = (replace(average, fixed=tuple((cell | {name: level}).items())) for level in (own, base))
            margin = dict(zip(ends, (1, -1), strict=True))
        column = Regressor(((name, own),))
        yield (column.name, column.label(problem.data), shown | cell, number), margin


def _table(
    result: Result,
    request: Request,
    groups: Groups,
    described: Sequence[tuple[str, str, Mapping[str, Level], int]],
    values: Floats,
    covariance: Floats,
    level: float,
    unconditional: bool,
) -> Result:
    fit = required_fit(result, "margins")
    within = [{name: keys[group] for name, keys in groups.levels.items()} for group in range(groups.size)]
    rows = [(term, label, {**shown, **group}, at) for term, label, shown, at in described for group in within]
    levels = {
        name: [row[2].get(name) for row in rows] for name in dict.fromkeys(v for row in rows for v in row[2])
    }
    names = [_name(fit, request, term, shown, at) for term, _, shown, at in rows]
    what = "Average marginal effects" if request.kind else "Predictive margins"
    table = derived(
        f"{what}: {request.predictions[0].describe(fit)}",
        result,
        [row[0] for row in rows],
        values,
        covariance,
        level=level,
        heading=KINDS[request.kind] if request.kind else "Margin",
        names=names,
        labels=[row[1] for row in rows],
    )
    if request.numbered:
        notes = [
            f"_at {number}: {own.describe() or 'as observed'}."
            for number, own in enumerate(request.scenarios, 1)
        ]
    else:
        notes = [f"At {words}."] if (words := replace(request.scenarios[0], fixed={}).describe()) else []
    if any(name in fit.problem.encoding.levels for name in request.variables):
        notes.append("The effect of a factor's level is the change from its base.")
    notes += [f"Standard errors take the predictors as {'sampled' if unconditional else 'fixed'}."]
    if missing := [name for name, value in zip(names, values, strict=True) if np.isnan(value)]:
        notes.append(f"Not estimable (an empty cell, collinearity or no prediction): {listing(missing, 5)}.")
    labels = labels_of(fit.problem.data, [name for name in levels if name != "_at"])
    counts = np.tile(groups.counts, len(described))
    table = replace(
        table, levels=levels, labels=labels, values={**table.values, "n": counts}, notes=tuple(notes)
    )
    return replace(table, stats={"n": int(groups.counts.sum()), **table.stats}).shown(
        terms=table.layout.terms and bool(request.kind or not levels), terms_last=True
    )


def _name(fit: Fit, request: Request, term: str, shown: Mapping[str, Level], at: int) -> str:
    """Stata's name for a margin, such as ``2._at#1.sex`` or ``age:1._predict``."""
    fixed, parts = () if request.numbered else request.scenarios[0].fixed, []
    if len(request.predictions) > 1:
        outcomes = [fit.problem.outcomes[own.outcome or 0] for own in request.predictions]
        parts.append(f"{outcomes.index(shown[fit.outcome]) + 1}._predict")
    if len(request.scenarios) > 1:
        parts.append(level_name("_at", at))
    hidden = {*fixed, "_at", *([fit.outcome] if request.predictions[0].outcome is not None else [])}
    parts += [level_name(name, key) for name, key in shown.items() if name not in hidden]
    return ":".join(filter(None, [term if request.kind else "", "#".join(parts)])) or CONSTANT
