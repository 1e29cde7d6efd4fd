"""Small-area estimates by Fay and Herriot's model, with their mean squared errors.

A direct estimate is ``x′β + u + e``, where u has the variance A between areas, and e the known variance v.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.base.intervals import t_interval, t_probability
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.estimate.area_table import DIRECT, VARIANCE, with_estimates
from sharestat.engine.estimate.means import Names
from sharestat.engine.result.recording import call_of, recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.terms.encoding import Encoding, Values
from sharestat.engine.terms.grammar import Predictors, terms_of, variables_of
from sharestat.engine.transform.joining import require_unique

Method = Literal["reml", "ml", "moments"]
_METHODS = {"reml": "REML", "ml": "maximum likelihood", "moments": "moments"}


def small_area(
    data: pd.DataFrame | Dataset,
    direct: str | Result,
    predictors: Predictors = (),
    *,
    variance: str | None = None,
    area: Names = (),
    method: Method = "reml",
    level: float = 95,
) -> Result:
    """Each area's prediction, with the root of its mean squared error as ``se``; the model is in ``parts``.

    ``data`` have a row for each ``area``, with its ``predictors``. ``direct`` names the direct estimates and
    ``variance`` their sampling variances; an area with none gets the model's prediction. ``direct`` may also
    be a result with one estimate in each area, such as a mean with ``over``; ``data`` may then have many rows
    for an area, if its predictors are the same in all. ``method`` estimates the variance between areas, and
    ``level`` is the confidence level.
    """
    table = Dataset.of(data)
    if isinstance(direct, Result):
        if variance:
            raise ShareError("the estimates bring their own variances", "Leave out variance.", "variance")
        table, area = with_estimates(table, direct, names_of(area), variables_of(terms_of(predictors, table)))
        direct, variance = DIRECT, VARIANCE
    if not (variance and names_of(area)):
        raise ShareError(
            "the direct estimates need their variances and their areas", "Give variance and area.", direct
        )
    return fay_herriot(table, direct, predictors, variance, names_of(area), method, level)


@recorded
def fay_herriot(
    data: Dataset,
    direct: str,
    predictors: Predictors,
    variance: str,
    area: Names,
    method: Method,
    level: float,
    model_only: bool = False,
) -> Result:
    """`small_area` on a table of areas."""
    if method not in get_args(Method):
        raise unknown("method", method, get_args(Method))
    areas = Areas.of(data, direct, predictors, variance, names_of(area))
    model = _Model.fitted(areas.y[areas.sampled], areas.v[areas.sampled], areas.x[areas.sampled], method)
    coefficients = _coefficients(model, [column.name for column in areas.encoding.columns], level)
    if model_only:
        return coefficients
    call = call_of(fay_herriot, data, direct, predictors, variance, area, method, level, True)
    prediction, mse, weight = model.predictions(areas.y, areas.v, areas.x, areas.sampled)
    se = np.sqrt(np.where(mse > 0, mse, np.nan))
    low, high = t_interval(prediction, se, np.inf, level)
    values = {"estimate": prediction, "se": se, "ci_low": low, "ci_high": high}
    values |= {
        "direct": areas.y,
        "direct_se": np.sqrt(areas.v),
        "gamma": np.where(np.isnan(prediction), np.nan, weight),
    }
    notes = areas.notes()
    if model.between == 0:
        notes.append(
            "The variance between areas is estimated as zero, so each prediction is the model's alone."
        )
    if (mse <= 0).any():
        notes.append(
            f"No error for {counted((mse <= 0).sum(), 'area')}: the corrected mean square is negative."
        )
    headers = {
        "estimate": "Prediction",
        "se": "Root MSE",
        "direct": "Direct",
        "direct_se": "Its error",
        "gamma": "Its weight",
    }
    return Result(
        f"Small areas (Fay and Herriot, {_METHODS[method]})",
        ["prediction"] * len(prediction),
        values,
        levels=areas.groups.levels,
        labels=labels_of(data, names_of(area)),
        stats={"n": int(areas.sampled.sum())},
        notes=tuple(notes),
        layout=Layout(headers=headers, terms=False, level=level),
        parts=(replace(coefficients, call=call),),
    )


@dataclass(frozen=True, eq=False)
class Areas:
    """The areas in order, with their direct estimates y, the variances v and the model matrix x."""

    groups: Groups
    y: Floats
    v: Floats
    x: Floats
    """Missing for an area that lacks a predictor, or has a level that no sampled area has."""
    sampled: Bools
    encoding: Encoding

    @classmethod
    def of(
        cls, data: Dataset, direct: str, predictors: Predictors, variance: str, area: tuple[str, ...]
    ) -> Areas:
        if not data.complete(area).all():
            raise ShareError(f"{listing(area)} is missing in some rows", "Give each row its area.", area[0])
        require_unique(
            data, area, "table of areas", "Give one row for each area, or start from an estimate with over()."
        )
        groups, terms = Groups.of(data, area), terms_of(predictors, data)
        rows, complete = groups.first, data.complete(variables_of(terms))[groups.first]
        y, v = data.numeric(direct)[rows], data.numeric(variance)[rows]
        if (v < 0).any():
            raise ShareError(
                f"the variance {variance} is negative", "Give the square of the standard error.", variance
            )
        sampled = complete & ~np.isnan(y) & (v > 0)
        if not sampled.any():
            raise ShareError(
                "no area has an estimate, a variance and its predictors", "Check them.", kind="no rows"
            )
        encoding = Encoding.of(terms, data, rows[sampled], True)
        values = Values(data, rows, len(rows))
        for name, levels in encoding.levels.items():
            complete &= np.any([values.of(name, level) for level in levels], axis=0)
        x = np.where(complete[:, None], encoding.matrix(values).T, np.nan)
        _require_estimable(x[sampled], encoding)
        return cls(groups, y, v, x, sampled, encoding)

    def notes(self) -> list[str]:
        known = ~np.isnan(self.x).any(axis=1)
        reasons = {
            "The model's prediction alone, for lack of a direct estimate": known & np.isnan(self.y),
            "The model's prediction alone, as the variance is missing or zero": known
            & ~np.isnan(self.y)
            & ~self.sampled,
            "No prediction, for a missing predictor or a level that no sampled area has": ~known,
        }
        named = {
            why: listing(map(self.groups.describe, np.flatnonzero(rows)), 5) for why, rows in reasons.items()
        }
        return [f"{why}: {areas}." for why, areas in named.items() if areas]


def _require_estimable(x: Floats, encoding: Encoding) -> None:
    if len(x) <= x.shape[1]:
        cause = f"{counted(len(x), 'area')} cannot give {counted(x.shape[1], 'coefficient')} and a variance"
        raise ShareError(cause, "Use fewer predictors.")
    scaled = np.nan_to_num(divide(x, np.linalg.norm(x, axis=0)))[:, ::-1]
    order = [0, *range(x.shape[1] - 1, 0, -1)]  # the constant, and then the terms as they were given
    if len(dependent := np.flatnonzero(np.abs(np.linalg.qr(scaled[:, order]).R.diagonal()) < 1e-9)):
        name = encoding.columns[dependent[0] - 1].name
        raise ShareError(
            f"{name} is a combination of the other predictors", "Leave it out.", name, kind="singular"
        )


@dataclass(frozen=True, eq=False)
class _Model:
    """The generalised least-squares fit at one variance ``between`` the areas."""

    y: Floats
    v: Floats
    x: Floats
    method: Method
    between: float

    @classmethod
    def fitted(cls, y: Floats, v: Floats, x: Floats, method: Method) -> _Model:
        """The best root of the estimating equation, or zero. A likelihood can have more than one peak."""
        from scipy.optimize import brentq

        def at(between: float) -> _Model:
            return cls(y, v, x, method, between)

        grid = np.append(0, np.geomspace(v.min() / 1e3, 10 * (len(y) * y.var() + v.max()), 60))
        scores = [at(between).score for between in grid]
        peaks = [0.0] if scores[0] <= 0 else []
        for i in (i for i in range(len(grid) - 1) if scores[i] > 0 >= scores[i + 1]):
            peaks.append(
                brentq(lambda between: at(between).score, grid[i], grid[i + 1], xtol=1e-14 * grid[i + 1])
            )
        return max(map(at, peaks), key=lambda model: model.log_likelihood)

    @cached_property
    def weights(self) -> Floats:
        return 1 / (self.between + self.v)

    @cached_property
    def _root(self) -> Any:
        """Q and R of the weighted model matrix."""
        return np.linalg.qr(self.x * np.sqrt(self.weights)[:, None])

    @cached_property
    def covariance(self) -> Floats:
        inverse = np.linalg.inv(self._root.R)
        return inverse @ inverse.T

    @cached_property
    def coefficients(self) -> Floats:
        return np.linalg.solve(self._root.R, self._root.Q.T @ (self.y * np.sqrt(self.weights)))

    @cached_property
    def _squares(self) -> Floats:
        return self.weights * (self.y - self.x @ self.coefficients) ** 2

    @cached_property
    def _leverage(self) -> Floats:
        return (self._root.Q**2).sum(axis=1)

    @property
    def score(self) -> float:
        """Twice the slope of the log likelihood in A; for moments, the excess of the weighted squares."""
        if self.method == "moments":
            return float(self._squares.sum() - (len(self.y) - self.x.shape[1]))
        return float(self.weights @ (self._squares - 1 + (self._leverage if self.method == "reml" else 0)))

    @property
    def log_likelihood(self) -> float:
        restriction = 2 * np.log(np.abs(self._root.R.diagonal())).sum() if self.method == "reml" else 0
        return float(np.log(self.weights).sum() - self._squares.sum() - restriction) / 2

    @property
    def variance_of_between(self) -> float:
        w = self.weights
        return float(2 * len(w) / w.sum() ** 2 if self.method == "moments" else 2 / (w**2).sum())

    @property
    def bias_of_between(self) -> float:
        """Datta and Lahiri's for maximum likelihood, and Datta, Rao and Smith's for moments."""
        w = self.weights
        if self.method == "moments":
            return float(2 * (len(w) * (w**2).sum() - w.sum() ** 2) / w.sum() ** 3)
        return float(-(w @ self._leverage) / (w**2).sum()) if self.method == "ml" else 0.0

    def predictions(self, y: Floats, v: Floats, x: Floats, sampled: Bools) -> tuple[Floats, Floats, Floats]:
        """``γ·y + (1 − γ)·x′β`` with ``γ = A/(A + v)``; its mean squared error ``g₁ + g₂ + 2g₃``; and γ."""
        y, v, between = np.where(sampled, y, 0.0), np.where(sampled, v, 1.0), self.between
        gamma = np.where(sampled, between / (between + v), 0.0)
        g2 = (1 - gamma) ** 2 * ((x @ self.covariance) * x).sum(axis=1)
        g3 = v**2 / (between + v) ** 3 * self.variance_of_between
        own = gamma * v + 2 * g3 - self.bias_of_between * (1 - gamma) ** 2
        return gamma * y + (1 - gamma) * (x @ self.coefficients), g2 + np.where(sampled, own, between), gamma


def _coefficients(model: _Model, names: list[str], level: float) -> Result:
    estimate, se = model.coefficients, np.sqrt(model.covariance.diagonal())
    low, high = t_interval(estimate, se, np.inf, level)
    z = divide(estimate, se)
    values = {
        "estimate": estimate,
        "se": se,
        "z": z,
        "p": t_probability(z, np.inf),
        "ci_low": low,
        "ci_high": high,
    }
    between = {"estimate": model.between, "se": np.sqrt(model.variance_of_between)}
    values = {name: np.append(column, between.get(name, np.nan)) for name, column in values.items()}
    return Result("The model of the areas", [*names, "var(area)"], values, layout=Layout(level=level))
