"""The variables that /SAVE makes from a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from sharestat.dsl.spss.names import lookup
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.postestimation.case_figures import FIGURES, case_figures
from sharestat.engine.postestimation.predictions import predict, required_fit
from sharestat.engine.result.result import Result

ROLES = ("predicted", "residual", "zresidual", "category", "probabilities", *FIGURES)


def read_roles(words: Words) -> dict[str, str]:
    roles = {}
    while words:
        role = words.setting(" ".join(ROLES).upper()).lower()
        roles[role] = words.name()
    return roles


def saved(model: Result, data: Dataset, roles: Mapping[str, str]) -> Iterator[tuple[str, Column]]:
    """For a model of two categories, the prediction is the probability of the higher."""
    problem = required_fit(model, "/SAVE").problem
    outcome, predictions = data[problem.model.outcome], np.asarray(predict(model, data), dtype=float)
    if problem.model.categorical:
        levels = np.array(problem.outcomes, dtype=object if outcome.is_string else float)
        likeliest = np.where(np.isnan(predictions).any(axis=1), -1, predictions.argmax(axis=1))
        found = {"category": Column(levels, outcome.meta).take_or_missing(likeliest)}
        mean = predictions[:, -1]
        y = np.where(outcome.missing, np.nan, outcome.values == levels[-1]) if len(levels) == 2 else None
        spread = np.sqrt(mean * (1 - mean))
    else:
        found, mean, y, spread = {}, predictions, outcome.values, model.stats.get("rmse", np.nan)
    if y is not None:
        with np.errstate(all="ignore"):
            numbers = {"predicted": mean, "residual": y - mean, "zresidual": (y - mean) / spread}
        if not problem.model.categorical and roles.keys() & FIGURES:
            if problem.sample.design.conventions.variance != "model":
                raise ShareError(
                    "these figures are for a regression without a plan", "Leave them out.", "save"
                )
            numbers |= case_figures(model, data)
        found |= {role: Column(np.where(np.isfinite(v), v, np.nan)) for role, v in numbers.items()}
    for role, name in roles.items():
        if role == "probabilities" and problem.model.categorical:
            yield from ((f"{name}_{i}", Column(column)) for i, column in enumerate(predictions.T, 1))
        elif role in found:
            yield name, found[role]
        else:
            raise ShareError(f"this model has no {role} value to save", "Leave it out.", "save")


def free_name(name: str, taken: Sequence[str]) -> str:
    """The name, with the first free number if it ends in _ or is taken."""
    if not name.endswith("_") and not lookup(name, taken):
        return name
    return next(new for n in count(1) if not lookup(new := f"{name.removesuffix('_')}_{n}", taken))
