"""A model's predictions on any values of its predictors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args, runtime_checkable

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.categories import coded_like
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Derivatives, Generalised
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.model import shifted_data
from sharestat.engine.models.multilevel.fit import MultilevelFit
from sharestat.engine.models.problem import offset_of, trials_of
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.names import fit_of, joint_of
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Values, chosen_level
from sharestat.engine.terms.formulas import with_computed
from sharestat.engine.terms.grammar import base_of
from sharestat.engine.terms.time_operators import split

Statistic = Literal["mean", "pr", "mu", "n", "ir", "xb", "stdp", "residuals"]
STATISTICS = get_args(Statistic)


@runtime_checkable
class Predicts(Protocol):
    """What ``result.joint.model`` needs for `predict`, if it is not a `Fit`."""

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        """As `Fit.own_predictions`."""


@dataclass(frozen=True)
class Prediction:
    """The expected outcome, the probability of one category, or a linear predictor."""

    linear: bool = False
    outcome: int | None = None
    """The position of the category, or of the equation's."""
    offset: bool = True
    fixed_only: bool = False
    """Whether random effects are set to zero, and not averaged over."""

    def centre(self, fit: Fit) -> Floats:
        """What the columns are measured from. A model with no constant to take that up measures from 0."""
        problem = fit.problem
        absorbed = problem.model.absorbed and (self.linear or not problem.cuts)
        return 0 * problem.basis.centre if absorbed else problem.basis.centre

    def of(
        self, fit: Fit, theta: Floats, values: Values, index: Floats, rate: Floats | None = None
    ) -> Derivatives:
        """The predictions at an ``index``, which has a row per equation and no offset yet; or their slopes,
        as it moves at a ``rate``."""
        problem = fit.problem
        if self.offset and (offset := offset_of(problem.model, values)) is not None:
            index = index + offset
        if self.linear:
            several = problem.equations != [None] and self.outcome is not None
            own = problem.outcomes[self.outcome or 0] if several else None
            chosen = np.array([equation == own for equation in problem.equations], dtype=float)
            ones = np.broadcast_to(chosen[:, None], index.shape)
            return (
                Derivatives(chosen @ index, ones)
                if rate is None
                else Derivatives(chosen @ rate, 0 * ones, None, ones)
            )
        ancillary = theta[len(index) * len(problem.seen.z) :]
        model = problem.model
        likelihood = (
            Generalised(model.family, model.link, model.constant) if self.fixed_only else problem.likelihood
        )
        with np.errstate(all="ignore"):
            if rate is None:
                found = likelihood.mean(index, ancillary, self.outcome or 0)
            else:
                found = likelihood.slope(index, rate, ancillary, self.outcome or 0)
        return found if problem.model.trials == 1 else found.times(trials_of(problem.model, values))

    def describe(self, fit: Fit) -> str:
        model = fit.problem.model
        if self.linear:
            return "linear prediction"
        if isinstance(fit, MultilevelFit) and model.binary:
            return f"Pr({model.outcome}), {'with effects at zero' if self.fixed_only else 'over the effects'}"
        if model.kind.predicts or model.binary or model.categorical:
            return model.kind.predicts or f"Pr({model.outcome})"
        return f"{'mean' if self.offset else 'rate'} of {model.outcome}"


def mixing_of(fit: Fit) -> Floats:
    """The matrix that turns centred columns into z."""
    return fit.problem.basis.mixing[: len(fit.problem.seen.z)]


def slopes_of(fit: Fit, theta: Floats) -> Floats:
    """Each equation's coefficients on the centred columns, dropped ones included."""
    mixing, equations = mixing_of(fit), len(fit.problem.equations)
    return theta[: equations * len(mixing)].reshape(equations, len(mixing)) @ mixing


def required_fit(result: Result, step: str) -> Fit:
    if (fit := fit_of(result)) is None:
        raise ShareError(
            f"{step} needs a model, and these estimates hold none",
            "Fit one, such as `regress`. A result that was pickled keeps only its numbers.",
        )
    return fit


def single_fit(result: Result, step: str) -> Fit:
    if result.imputations:
        remedy = "`test` pools. Or take one imputation, with `mi extract`."
        raise ShareError(f"{step} cannot be pooled over imputations", remedy)
    return required_fit(result, step)


def predictions_of(
    fit: Fit, statistic: str | None, outcome: Level | None, offset: bool = True
) -> list[Prediction]:
    """What a statistic means for a model: one prediction, or one for each category if none is chosen."""
    model, outcomes = fit.problem.model, fit.problem.outcomes
    statistic = "mean" if statistic is None or statistic == model.kind.statistic else statistic
    if statistic in ("fixedonly", "pu0") and isinstance(fit, MultilevelFit) and model.binary and not outcome:
        return [Prediction(offset=offset, fixed_only=True)]
    counts = model.family.name in ("poisson", "nbinomial")
    suits = {"pr": model.categorical or model.family.name == "binomial", "n": counts, "ir": counts}
    suits |= dict.fromkeys(("mu", "residuals"), not (model.categorical or model.absorbed))
    if not suits.get(statistic, statistic in STATISTICS):
        known = [name for name in STATISTICS[1:] if suits.get(name, True)] + list(fit.own_predictions)
        cause = f"{statistic} is not a prediction of {model.command}"
        raise ShareError(cause, f"It has: {listing(dict.fromkeys(known), 20)}.", statistic)
    linear = statistic in ("xb", "stdp")
    several = model.categorical and not (linear and fit.problem.cuts)
    if outcome is None:
        positions = range(len(outcomes)) if several else [None]
        return [Prediction(linear, position, offset and statistic != "ir") for position in positions]
    if not several:
        raise ShareError("this prediction is not by outcome", "Leave out outcome().", "outcome")
    rule = base_of(level_text(outcome), fit.problem.data[model.outcome], model.outcome)
    level = chosen_level(rule, model.outcome, outcomes, np.bincount(fit.problem.seen.y))
    return [Prediction(linear, outcomes.index(outcomes[0] if level is None else level), offset)]


def predict(
    result: Result,
    data: pd.DataFrame | Dataset | None = None,
    *,
    statistic: str | None = None,
    outcome: Level | None = None,
    offset: bool = True,
) -> pd.Series | pd.DataFrame:
    """The predictions of the model in ``result`` for its own data or other ``data``, in or out of the sample.

    ``statistic`` is the expected outcome by default, or ``xb``, ``stdp``, ``residuals``, ``ir``, or one of
    the model's own, such as ``leverage`` or ``u``. An ordinal or multinomial model gives a column of
    probabilities for each category, unless ``outcome`` picks one. ``offset`` is false to leave that out.
    A row is missing if it lacks a predictor, or has a level that the model cannot speak for. Each of
    several stacked imputations gets the predictions of its own fit.
    """
    own_prediction(result, statistic)
    table, columns = _prepared(result, data), dict[Any, Floats]()
    for own in result.imputations or (result,):
        rows = imputation_rows(result, own, table)
        found = _of_one_fit(own, table if rows.all() else table.take(rows), statistic, outcome, offset)
        if columns and list(found) != list(columns):
            raise ShareError("the outcome's levels differ between imputations", "Merge its rare levels.")
        for key, values in found.items():
            column = columns.setdefault(key, np.full(len(table), np.nan))
            column[rows] = np.where(np.isfinite(values), values, np.nan)
    if len(columns) == 1:
        return pd.Series(*columns.values(), index=table.index, name=statistic or "mean")
    return pd.DataFrame(columns, index=table.index)


def own_prediction(result: Result, statistic: str | None) -> Callable[[Dataset], Any] | None:
    """The model's own way to a statistic, if it has one."""
    model = joint_of(result.imputations[0] if result.imputations else result).model
    if not isinstance(model, Predicts):
        required_fit(result, "predict")
    if (own := model.own_predictions.get(statistic or "mean")) or isinstance(model, Fit):
        return own
    raise unknown("prediction", statistic or "mean", model.own_predictions)


def imputation_rows(pooled: Result, own: Result, data: Dataset) -> Bools:
    """The rows of ``data`` that one imputation's fit speaks for."""
    design, part = design_of(pooled), design_of(own)
    if own is pooled or design is None or part is None or design.plan.imputations is None:
        return np.ones(len(data), dtype=bool)
    name = design.plan.imputations.variable
    return data.numeric(name) == part.data.numeric(name)[0]


def _prepared(result: Result, data: pd.DataFrame | Dataset | None) -> Dataset:
    """The data, with categories numbered as in the fit, and with the lags and logarithms that it used."""
    design, fit = design_of(result), fit_of(result)
    assert design is not None
    if data is None or fit is None:
        return design.data if data is None else Dataset.of(data)
    table, model = Dataset.of(data), fit.problem.model
    names = [name for name in model.variables if name != model.outcome or _has_source(table, name)]
    table = coded_like(table, design.data, [split(name)[1] for name in names])
    return with_computed(shifted_data(design, table, names), names)


def _has_source(data: Dataset, name: str) -> bool:
    return split(name)[1] in data or name.partition("(")[2][:-1] in data


def _of_one_fit(
    result: Result, data: Dataset, statistic: str | None, outcome: Level | None, offset: bool
) -> Mapping[Any, Floats]:
    if own := own_prediction(result, statistic):
        if outcome is not None or not offset:
            raise ShareError(
                f"{statistic or 'this prediction'} takes no outcome or offset", "Leave that out."
            )
        return found if isinstance(found := own(data), Mapping) else {statistic: found}
    fit = required_fit(result, "predict")
    problem, wanted = fit.problem, predictions_of(fit, statistic, outcome, offset)
    extras = (name for name in problem.model.extras if offset or name == problem.model.trials)
    rows = np.flatnonzero(problem.predictable(data) & data.complete(extras))
    columns = np.full((len(wanted), len(data)), np.nan)
    for part in chunks(len(rows), len(fit.theta) // 8):
        values = Values(data, rows[part], len(rows[part]))
        columns[:, rows[part]] = [_predicted(fit, values, one, statistic) for one in wanted]
    return dict(zip(problem.outcomes if len(wanted) > 1 else [statistic], columns, strict=True))


def _predicted(fit: Fit, values: Values, prediction: Prediction, statistic: str | None) -> Floats:
    problem = fit.problem
    x = problem.encoding.matrix(values)
    centred = x - prediction.centre(fit)[:, None]
    found = prediction.of(fit, fit.theta, values, slopes_of(fit, fit.theta) @ centred)
    column = found.value
    if statistic == "stdp":
        slopes = (found.by_index[:, None] * (mixing_of(fit) @ centred)).reshape(-1, values.size)
        covariance = fit.covariance[: len(slopes), : len(slopes)]
        column = np.sqrt(np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0))
    elif statistic == "residuals":
        y = values.of(fit.outcome, None)
        column = np.where(np.isnan(y), np.nan, y != 0 if problem.model.binary else y) - column
        if problem.model.binary:  # Pearson's, as Stata has after logit
            column = column / np.sqrt(found.value * (1 - found.value))
    return column if problem.swept else np.where(problem.basis.estimable(x), column, np.nan)
