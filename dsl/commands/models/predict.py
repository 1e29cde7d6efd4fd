"""Predictions of the last model."""

from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.commands.models.postestimation import LOGIT, TOPIC
from sharestat.dsl.commands.models.prediction_options import STATISTICS, prediction_keywords
from sharestat.dsl.declarations.argument_kinds import NAME, WORDS, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Meta, level_text
from sharestat.engine.models.multilevel.fit import MultilevelFit
from sharestat.engine.postestimation import predictions
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_IN_WORDS = {"stdp": "standard error of the prediction", "residuals": "residuals", "xb": "linear prediction"}


def _new_names(text: Text) -> tuple[str, list[str]]:
    """The storage type, if one is given, and the names or their stub."""
    words = text.words()
    storage = words.pop(0).value if len(words) > 1 and words[0].value in ("double", "float") else ""
    if len(words) == 1 and words[0].value.endswith("*"):
        return storage, [valid_name(words[0][:-1]) + "*"]
    return storage, [valid_name(word) for word in words]


def _effects_of(last: Result, statistic: str | None, level: str, columns: list[Any]) -> list[Any]:
    fit = fit_of(last)
    if statistic not in ("reffects", "reses") or not isinstance(fit, MultilevelFit):
        raise ShareError("relevel() goes with reffects or reses", "Leave it out.", "relevel")
    effects = {tier.name: tier.effects for tier in fit.hierarchy.tiers}
    if level not in effects:
        raise unknown("level", level, effects)
    return effects[level] if len(columns) > 1 else columns


def _described(last: Result, asked: dict[str, Any]) -> str:
    statistic = asked["statistic"]
    if statistic in _IN_WORDS or predictions.own_prediction(last, statistic):
        return _IN_WORDS.get(statistic, statistic or "prediction")
    fit = predictions.required_fit(last, "predict")
    return predictions.predictions_of(fit, **asked)[0].describe(fit)


@command(
    "predict",
    TOPIC,
    "New variables with the last model's predictions.",
    LOGIT + "predict risk",
    arguments=Kind("newvars", _new_names),
    clauses="if in",
    options=STATISTICS,
)
def predict(session: Session, cmd: Command, **options: Any) -> None:
    """Predictions are made for all rows with the predictors, in the sample or not. After ologit, oprobit and
    mlogit, give a name for each outcome, a stub such as p*, or one name and outcome(). A level that the model
    has not seen gives a missing value."""
    last, (storage, names), asked = session.last_estimates(), cmd.arguments, prediction_keywords(options)
    found = pd.DataFrame(predictions.predict(last, session.data, **asked))
    if level := options.get("relevel"):
        found = found[_effects_of(last, asked["statistic"], level, list(found.columns))]
    keys, what = [level_text(key) for key in found.columns], _described(last, asked)
    by_outcome = not predictions.own_prediction(last, asked["statistic"])
    if names[0].endswith("*"):
        names = [f"{names[0][:-1]}{number + 1}" for number in range(len(keys))]
    too_few = 1 < len(names) < len(keys) if by_outcome else bool(fit_of(last)) and len(names) < len(keys)
    if len(set(names)) != len(names) or len(names) > len(keys) or too_few:
        raise ShareError(f"this prediction needs {counted(len(keys), 'new name')}", "Give that many.")
    if by_outcome and len(names) < len(keys):
        session.note(f"The prediction is for the first outcome, {keys[0]}.")
    rows, columns = session.rows(cmd, session.groups(cmd)), {}
    if (fit := fit_of(last)) and asked["statistic"] in fit.in_sample_only:
        rows &= session.estimation_sample() == 1
    for name, key, values in zip(names, keys, found.to_numpy().T, strict=False):
        session.data.require_new(name)
        label, part = what[0].upper() + what[1:], key if len(keys) > 1 else asked["outcome"]
        if part:
            label += f", outcome {part}" if by_outcome else f", {part}"
        columns[name] = new_numbers(session, np.where(rows, values, np.nan), storage, Meta(label=label))
    session.data = session.data.assign(columns)
    missing = int(columns[names[0]].missing.sum())
    session.say(f"({what}" + (f"; {counted(missing, 'missing value')})" if missing else ")"))


@command(
    "dfbeta",
    TOPIC,
    "Each row's influence on the slopes, after ordinary least squares.",
    "unweighted: regress income age i.sex\ndfbeta",
    arguments=optional(WORDS),
    options=[Option("stub", "The start of the new variables' names; _dfbeta_ by default.", NAME)],
)
def dfbeta(session: Session, cmd: Command, *, stub: str = "_dfbeta_") -> None:
    """A variable for each slope, or for those named, holds its change when the row is left out, in standard
    errors."""
    last = session.last_estimates()
    fit, found = (
        predictions.required_fit(last, "dfbeta"),
        predictions.predict(last, session.data, statistic="dfbeta"),
    )
    changes = dict(
        zip((fit.coefficients[i].term for i in fit.tested), pd.DataFrame(found).to_numpy().T, strict=True)
    )
    used, columns = session.estimation_sample() == 1, {}
    free = (name for number in count(1) if (name := f"{stub}{number}") not in session.data)
    for term in cmd.arguments or changes:
        if term not in changes:
            raise unknown("slope", term, changes)
        name = next(free)
        columns[name] = new_numbers(
            session, np.where(used, changes[term], np.nan), "", Meta(label=f"Dfbeta {term}")
        )
        session.say(f"{name}: {term}")
    session.data = session.data.assign(columns)
