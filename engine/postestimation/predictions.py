"""A model's predictions on any values of its predictors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.likelihood.basis import chunks
from sharestat.engine.likelihood.likelihoods import Derivatives, Observations
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.problem import offset_of, trials_of
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Values, chosen_level
from sharestat.engine.terms.grammar import base_of

STATISTICS = ("mean", "pr", "mu", "n", "ir", "xb", "stdp", "residuals")


@dataclass(frozen=True)
class Prediction:
    """The expected outcome, the probability of one category, or a linear predictor."""

    linear: bool = False
    outcome: int | None = None
    """The position of the category, or of the equation's."""
    offset: bool = True

    def of(
        self, fit: Fit, theta: Floats, values: Values, x: Floats, change: Floats | None = None
    ) -> tuple[Floats, Derivatives]:
        """The rows' z and their predictions; or the slopes of those, as z moves at the rate ``change``."""
        problem, z = fit.problem, self.basis(fit, x)
        seen = Observations(z, None, offset_of(problem.model, values) if self.offset else None)
        if self.linear:
            own = (
                problem.outcomes[self.outcome]
                if problem.equations != [None] and self.outcome is not None
                else None
            )
            chosen = np.array([equation == own for equation in problem.equations], dtype=float)
            slopes = chosen @ theta[: len(chosen) * len(z)].reshape(len(chosen), len(z))
            ones, cuts = np.outer(chosen, np.ones(values.size)), np.zeros((ancillary(fit), values.size))
            if change is None:
                return z, Derivatives(seen.predictor(slopes), ones, cuts)
            return z, Derivatives(slopes @ change, 0 * ones, cuts, ones)
        with np.errstate(all="ignore"):
            if change is None:
                found = problem.likelihood.mean(theta, seen, self.outcome or 0)
            else:
                found = problem.likelihood.slope(theta, seen, change, self.outcome or 0)
        trials = trials_of(problem.model, values)
        return z, Derivatives(*(None if own is None else own * trials for own in found))  # type: ignore[arg-type]

    def basis(self, fit: Fit, x: Floats) -> Floats:
        """z for a matrix. An ordinal model's linear predictor has no constant to take up the centring."""
        problem = fit.problem
        z = problem.basis.mixing @ x if self.linear and problem.cuts else problem.basis.apply(x)
        return z[: len(problem.seen.z)]

    def describe(self, fit: Fit) -> str:
        model = fit.problem.model
        if self.linear:
            return "linear prediction"
        if model.binary or model.categorical:
            return f"Pr({model.outcome})"
        return f"{'mean' if self.offset else 'rate'} of {model.outcome}"


def ancillary(fit: Fit) -> int:
    """The number of parameters after the coefficients: cut points, or a dispersion."""
    return sum(own.column is None for own in fit.coefficients)


def required_fit(result: Result, step: str) -> Fit:
    if (fit := fit_of(result)) is None:
        raise ShareError(
            f"{step} needs a model, and the last estimates are not one", "Fit one, such as `regress`."
        )
    return fit


def predictions_of(
    fit: Fit, statistic: str | None, outcome: Level | None, offset: bool = True
) -> list[Prediction]:
    """What a statistic means for a model: one prediction, or one for each category if none is chosen."""
    model, outcomes = fit.problem.model, fit.problem.outcomes
    statistic = statistic or "mean"
    if statistic not in STATISTICS:
        raise unknown("prediction", statistic, STATISTICS)
    counts = model.family.name in ("poisson", "nbinomial")
    suits = {"pr": model.categorical or model.family.name == "binomial", "n": counts, "ir": counts}
    if not (suits | dict.fromkeys(("mu", "residuals"), not model.categorical)).get(statistic, True):
        raise ShareError(f"{statistic} is not a prediction of {model.command}", "Leave it out.", statistic)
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
    """A model's predictions for its own data or other data, in or out of the sample.

    ``statistic`` is the expected outcome by default, or ``xb``, ``stdp``, ``residuals`` or ``ir``. An ordinal
    or multinomial model gives a column of probabilities for each category, unless ``outcome`` picks one.
    A row is missing if it lacks a predictor, or has a level that the model cannot speak for. Each of
    several stacked imputations gets the predictions of its own fit.
    """
    fit, design = required_fit(result, "predict"), design_of(result)
    assert design is not None
    table = design.data if data is None else Dataset.of(data)
    wanted = predictions_of(fit, statistic, outcome, offset)
    columns = np.full((len(wanted), len(table)), np.nan)
    for own in result.imputations or (result,):
        own_fit = required_fit(own, "predict")
        if own_fit.problem.outcomes != fit.problem.outcomes:
            raise ShareError(
                f"the levels of {fit.outcome} differ between imputations", "Merge its rare levels."
            )
        rows = np.flatnonzero(_predictable(own_fit, table, offset) & imputation_rows(result, own, table))
        for part in chunks(len(rows), len(own_fit.theta) // 8):
            values = Values(table, rows[part], len(rows[part]))
            columns[:, rows[part]] = [_predicted(own_fit, values, one, statistic) for one in wanted]
    columns[~np.isfinite(columns)] = np.nan
    if len(wanted) == 1:
        return pd.Series(columns[0], index=table.index, name=statistic or "mean")
    return pd.DataFrame(columns.T, index=table.index, columns=list(fit.problem.outcomes))


def imputation_rows(pooled: Result, own: Result, data: Dataset) -> np.ndarray:
    """The rows of ``data`` that one imputation's fit speaks for."""
    design, part = design_of(pooled), design_of(own)
    if design is None or part is None or design.plan.imputations is None:
        return np.ones(len(data), dtype=bool)
    name = design.plan.imputations.variable
    return data.numeric(name) == part.data.numeric(name)[0]


def _predictable(fit: Fit, data: Dataset, offset: bool) -> np.ndarray:
    model, encoding = fit.problem.model, fit.problem.encoding
    rows = data.complete(
        [*encoding.variables, *(name for name in model.extras if offset or name == model.trials)]
    )
    for name, known in encoding.levels.items():
        codes, levels = data[name].factor
        rows &= np.array([key in known for key in data[name].keys(levels)], dtype=bool)[codes]
    return rows


def _predicted(fit: Fit, values: Values, prediction: Prediction, statistic: str | None) -> Floats:
    problem = fit.problem
    x = problem.encoding.matrix(values)
    z, found = prediction.of(fit, fit.theta, values, x)
    column = found.value
    if statistic == "stdp":
        slopes = (found.by_index[:, None] * z).reshape(-1, values.size)
        covariance = fit.covariance[: len(slopes), : len(slopes)]
        column = np.sqrt(np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0))
    elif statistic == "residuals":
        y = values.of(fit.outcome, None)
        column = np.where(np.isnan(y), np.nan, y != 0 if problem.model.binary else y) - column
        if problem.model.binary:  # Pearson's, as Stata has after logit
            column = column / np.sqrt(found.value * (1 - found.value))
    return np.where(problem.basis.estimable(x), column, np.nan)
