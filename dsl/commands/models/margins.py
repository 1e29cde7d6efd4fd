"""Margins of the last model."""

import re
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.commands.models.postestimation import LOGIT, POST, TOPIC, posted
from sharestat.dsl.commands.models.prediction_options import STATISTICS, prediction_keywords
from sharestat.dsl.declarations.argument_kinds import STRING, VARLIST, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.expressions.evaluate import Scope
from sharestat.dsl.expressions.tree import parse_expression
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import numlist
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.postestimation import contrasts, predictions
from sharestat.engine.postestimation import margins as averages
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.scenarios import SUMMARIES
from sharestat.engine.result.result import Result

_AT = re.compile(r'\s*(?:\((\w+)\)|([\w.*?]+)\s*(?:=\s*(\((?:[^()]|\([^()]*\))*\)|"[^"]*"|[^\s()]+))?)')
_OPERATOR = re.compile(r"\b(?:r|a|ar|g|h|j)(?:b\d+|b\([^()]*\))?\.")
_CONDITION = f"{HIDDEN}margins"


def _at(text: Text) -> dict[str, Any]:
    """``age=(50(10)80) sex=1 (median) income``. A summary with no variable after it is for all."""
    given: dict[str, Any] = {}
    position, summary, pending = 0, "mean", False
    while position < len(text):
        if not (match := _AT.match(text.value, position)) or (match[1] and not SUMMARIES.fullmatch(match[1])):
            remedy = "Write, for example, at(age=(50(10)80) sex=1 (median) income)."
            raise text[position:].strip().error("this is not a setting of at()", remedy)
        position = match.end()
        if match[1]:
            summary, pending = match[1], True
        elif match[2] in given:
            raise text[slice(*match.span(2))].error(f"{match[2]} is set twice", "List its values once.")
        elif match[3]:
            value = text[slice(*match.span(3))]
            value = value[1:-1] if value.value.startswith("(") else value
            numeric = re.match(r"\s*[-+.\d]", value.value)
            given[match[2]] = numlist(value) if numeric else [word.unquoted() for word in value.words()]
        else:
            given[match[2]], pending = summary, False
    return given | ({"_all": summary} if pending else {})


def _predict(text: Text) -> dict[str, Any]:
    return prediction_keywords(
        {o.keyword: v for o, v in parse_options(text, STATISTICS, "predict()").items()}
    )


def _subpop(text: Text) -> list[Any]:
    """``[variable] [if condition]``, as expressions that must all be true."""
    match = re.search(r"(?:^|\s)if\b", text.value)
    parts = [text[: match.start()], text[match.end() :]] if match else [text]
    return [parse_expression(part.strip()) for part in parts if part.strip()]


def _with_current(session: Session, last: Result, over: list[str], rows: Any) -> Result:
    """The estimates on data that also hold the groups and the rows that are asked for now."""
    design, now = design_of(last), session.data
    assert design is not None and last.call is not None

    def unchanged(name: str) -> bool:
        if name not in now or name not in design.data or len(now) != len(design.data):
            return False
        old, new = design.data[name], now[name]
        return old is new or (
            old.is_string == new.is_string and np.array_equal(old.values, new.values, not old.is_string)
        )

    added: dict[str, Any] = {name: now[name] for name in over if not unchanged(name)}
    added |= {} if rows.all() else {_CONDITION: rows.astype(float)}
    if not all(map(unchanged, predictions.required_fit(last, "margins").problem.model.variables)):
        if not rows.all() or any(name not in design.data for name in over):
            raise ShareError(
                "the data have changed since the model was fitted", "Fit it again, then run margins."
            )
        session.note("The data have changed since the fit. Margins use them as they were then.")
        return last
    return last.call.repeat(design=design.with_data(design.data.assign(added))) if added else last


@command(
    "margins",
    TOPIC,
    "Predictive margins and marginal effects of the last model.",
    LOGIT + "margins sex, at(age=(60 80))\nmargins, dydx(*)",
    arguments=optional(Kind("factors", lambda text: text.value)),
    clauses="if in",
    options=[
        Option("dydx", "Average effects of these predictors; * for all.", STRING),
        Option("eydx", "Effects on the logarithm of the prediction.", STRING),
        Option("dyex", "Effects of the logarithm of these predictors.", STRING),
        Option("eyex", "Elasticities.", STRING),
        Option(
            "at", "Fix predictors: age=(50(10)80) sex=1 (median) income.", Kind("settings", _at), repeats=True
        ),
        Option("ATMEANs", "Fix the other predictors at their means."),
        Option("ASBALanced", "Give the levels of each other factor equal shares."),
        Option("over", "Average within each group of these variables.", VARLIST),
        Option("subpop", "Average over these rows: [variable] [if condition].", Kind("rows", _subpop)),
        Option(
            "PRedict", "What to average, in the options of predict.", Kind("options", _predict), repeats=True
        ),
        Option(
            "vce",
            "unconditional takes the predictors as sampled, not fixed.",
            choice("delta", "UNCONDitional"),
        ),
        POST,
        LEVEL,
        *DISPLAY_OPTIONS,
    ],
)
def margins(session: Session, cmd: Command, *, post: bool = False, **options: Any) -> Result:
    """A margin is the weighted average prediction in the estimation sample, with every row set to one level
    of the factors. An operator of `contrast`, as in margins r.sex, gives differences between margins."""
    last, options = session.last_estimates(), without_display(options)
    predictions.required_fit(last, "margins")
    rows = session.rows(cmd, session.groups(cmd))
    for condition in options.pop("subpop", ()):
        scope = Scope(session, session.groups(cmd))
        rows &= np.nan_to_num(scope.number(condition, scope.column(condition))) != 0
    kinds = [kind for kind in averages.KINDS if kind in options]
    if len(kinds) > 1:
        raise ShareError(f"{kinds[0]} and {kinds[1]} cannot be combined", "Run margins twice.", kinds[1])
    for kind in kinds:
        options |= {"dydx": options.pop(kind), "kind": kind}
    if asked := options.pop("predict", None):
        if len({(own["statistic"] or "pr", own["offset"]) for own in asked}) > 1:
            raise ShareError("the predictions differ in kind", "Run margins for each.", "predict")
        outcomes = [own["outcome"] for own in asked]
        options |= {"predict": asked[0]["statistic"], "offset": asked[0]["offset"], "outcome": outcomes}
    options |= {
        "unconditional": options.pop("vce", "") == "unconditional",
        "subpop": None if rows.all() else _CONDITION,
    }
    terms = cmd.arguments or ""
    plain = _OPERATOR.sub("", terms).replace("@", "#")
    result = averages.margins(_with_current(session, last, options.get("over", []), rows), plain, **options)
    if plain != terms:
        table = contrasts.contrast(result, terms, effects=True, level=result.layout.level)
        result = table.noting(*result.notes)
    return posted(session, displayed(result, cmd), post)
