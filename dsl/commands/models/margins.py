"""Margins of the last model."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.commands.models.comparing import MCOMPARE, with_pairs_returned
from sharestat.dsl.commands.models.postestimation import LOGIT, POST, TOPIC, posted
from sharestat.dsl.commands.models.prediction_options import STATISTICS, prediction_keywords
from sharestat.dsl.declarations.argument_kinds import STRING, VARLIST, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_results import returned_by
from sharestat.dsl.syntax.lists import numlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation import contrasts, predictions
from sharestat.engine.postestimation import margins as averages
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.names import joint_of
from sharestat.engine.postestimation.pairs import pwcompare
from sharestat.engine.postestimation.scenarios import SUMMARIES, Generated, scenarios_of
from sharestat.engine.postestimation.transforms import constants_of
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.time_operators import split

_BRACKETS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_AT = re.compile(rf'\s*(?:\((\w+)\)|([\w.*?]+)\s*(?:=\s*(gen\w*{_BRACKETS}|{_BRACKETS}|"[^"]*"|[^\s()]+))?)')
_OPERATOR = re.compile(r"\b(?:r|a|ar|g|h|j)(?:b\d+|b\([^()]*\))?\.")
_CONDITION = f"{HIDDEN}margins"
_SHOWING = [
    Option("EFFects|CIeffects|PVeffects", "Show the single contrasts."),
    Option("NOWALD|wald", "Accepted; the tests are shown."),
    Option("ATCONTRast", "An operator for the levels of at().", STRING),
    Option("OVERCONTRast", "An operator for the groups of over().", STRING),
]
_SHOWN = Kind(
    "options",
    lambda text: {o.keyword: v for o, v in parse_options(text, _SHOWING, "margins").items()} or True,
)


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
        elif match[3]:
            earlier, value = given.get(match[2], []), _values(text[slice(*match.span(3))])
            if earlier and not (isinstance(earlier, list) and isinstance(value, list)):
                raise text[slice(*match.span(2))].error(
                    f"{match[2]} is set in two ways", "Give each its own at()."
                )
            given[match[2]] = earlier + value if earlier else value
        elif match[2] in given:
            raise text[slice(*match.span(2))].error(
                f"{match[2]} is set in two ways", "Give each its own at()."
            )
        else:
            given[match[2]], pending = summary, False
    return given | ({"_all": summary} if pending else {})


def _values(text: Text) -> list[Any] | Expression:
    """Numbers or labels, or the expression in ``generate()``."""
    if text.value.startswith("gen") and text.value.endswith(")"):
        return parse_expression(text[text.value.index("(") + 1 : -1])
    text = text[1:-1] if text.value.startswith("(") else text
    return numlist(text) if re.match(r"\s*[-+.\d]", text.value) else [word.value for word in text.words()]


def _generated(
    session: Session, cmd: Command, at: list[dict[str, Any]], columns: dict[str, Any]
) -> list[Any]:
    """The settings, with each expression as a column that is added to ``columns``."""

    def setting(value: Any) -> Any:
        if not isinstance(value, Expression):
            return value
        scope, name = Scope(session, session.groups(cmd)), f"{HIDDEN}at{len(columns)}"
        columns[name] = scope.number(value, scope.column(value))
        return Generated(name, value.text.value)

    return [{name: setting(value) for name, value in own.items()} for own in at]


def _predict(text: Text) -> dict[str, Any]:
    allowed = [option for option in STATISTICS if option.name != "relevel"]
    return prediction_keywords({o.keyword: v for o, v in parse_options(text, allowed, "predict()").items()})


def _expression(text: Text) -> tuple[str, dict[str, Any]]:
    """The expression with a bare predict() for its prediction, and which prediction that is."""
    calls = list(re.finditer(rf"\bpredict({_BRACKETS})", text.value))
    chosen = [_predict(text[call.start(1) + 1 : call.end(1) - 1]) for call in calls]
    if not chosen or any(own != chosen[0] for own in chosen):
        raise text.error(
            "the expression needs one kind of predict()", "Write, for example, exp(predict(xb))."
        )
    return re.sub(rf"\bpredict{_BRACKETS}", "predict()", text.value), chosen[0]


def _subpop(text: Text) -> list[Any]:
    """``[variable] [if condition]``, as expressions that must all be true."""
    match = re.search(r"(?:^|\s)if\b", text.value)
    parts = [text[: match.start()], text[match.end() :]] if match else [text]
    return [parse_expression(part.strip()) for part in parts if part.strip()]


def _with_current(session: Session, last: Result, over: list[str], columns: dict[str, Any]) -> Result:
    """The estimates on data that also hold the groups that are asked for now, and some new ``columns``."""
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
    added |= columns
    variables = predictions.required_fit(last, "margins").problem.model.variables
    if not all(unchanged(split(name)[1]) for name in variables if split(name)[1] in design.data):
        if columns or any(name not in design.data for name in over):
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
        Option(
            "EXPression",
            "Average a function of the prediction, such as exp(predict(xb)).",
            Kind("exp", _expression),
        ),
        Option("ASOBSERVed", "Leave the other predictors as they are; the default.", idle=True),
        Option(
            "NOESAMPLE", "Average over all rows that have the predictors, not only the estimation sample."
        ),
        Option("NOWEIGHTs", "Average without the weights."),
        Option("nose", "Show the margins alone."),
        Option("CONTRast", "Test the differences between the margins.", optional(_SHOWN)),
        Option("PWCOMPare", "Compare every pair of margins.", optional(_SHOWN)),
        MCOMPARE,
        Option("NOATLEGend", "Accepted from Stata scripts; a note says what is fixed.", idle=True),
        POST,
        LEVEL,
        *DISPLAY_OPTIONS,
    ],
)
def margins(session: Session, cmd: Command, *, post: bool = False, **options: Any) -> Result:
    """A margin is the weighted average prediction in the estimation sample, with every row set to one level
    of the factors. An operator of `contrast`, as in margins r.sex, gives differences between margins.
    at(age=generate(age + 10)) sets a predictor from each row's own values."""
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
    if "expression" in options:
        if "predict" in options:
            raise ShareError("expression() and predict() exclude each other", "Keep one.", "predict")
        text, prediction = options["expression"]
        options |= {"expression": text, "predict": [prediction], "scalars": constants_of(text, session)}
    if asked := options.pop("predict", None):
        if len({(own["statistic"] or "pr", own["offset"]) for own in asked}) > 1:
            raise ShareError("the predictions differ in kind", "Run margins for each.", "predict")
        outcomes = [own["outcome"] for own in asked]
        options |= {"predict": asked[0]["statistic"], "offset": asked[0]["offset"], "outcome": outcomes}
    columns = {} if rows.all() else {_CONDITION: rows.astype(float)}
    options |= {
        "unconditional": options.pop("vce", "") == "unconditional",
        "subpop": None if rows.all() else _CONDITION,
        "esample": not options.pop("noesample", False),
        "weighted": not options.pop("noweights", False),
        "at": _generated(session, cmd, options.get("at", []), columns),
    }
    after = {name: options.pop(name, None) for name in ("contrast", "pwcompare", "mcompare", "nose")}
    options = {name: value for name, value in options.items() if name not in ("asobserved", "noatlegend")}
    terms = cmd.arguments or ""
    plain = _OPERATOR.sub("", terms).replace("@", "#")
    result = averages.margins(
        _with_current(session, last, options.get("over", []), columns), plain, **options
    )
    session.returned = returned_by(result) | _returned(result, options)
    table = _compared(session, result, terms, options.get("over", []), after)
    if after["nose"]:
        table = table.shown(show=tuple(name for name in table.layout.show if name in ("label", "estimate")))
    return posted(session, displayed(table, cmd), post)


def _compared(session: Session, result: Result, terms: str, over: list[str], asked: dict[str, Any]) -> Result:
    """The margins; or their contrasts or pairs, if an operator or an option asks for those."""
    if asked["mcompare"] and not asked["pwcompare"]:
        raise ShareError(
            "mcompare() goes with pwcompare here", "Add that option, or leave it out.", "mcompare"
        )
    operated, shown = bool(_OPERATOR.search(terms) or "@" in terms), asked["contrast"] or asked["pwcompare"]
    if not (shown or operated):
        return result
    if asked["pwcompare"] and (asked["contrast"] or operated):
        raise ShareError("pwcompare and contrasts exclude each other", "Run margins twice.", "pwcompare")
    shown = shown if isinstance(shown, dict) else {}
    outcome = predictions.required_fit(result.call.arguments["result"], "margins").outcome  # type: ignore[union-attr]
    varying = [name for name, keys in result.levels.items() if len(set(keys)) > 1 and name != outcome]
    named = (
        {operand.variable for effect in contrasts.parse_effects(terms) for operand in effect}
        if terms
        else set()
    )
    others = [name for name in varying if name not in named]
    if asked["pwcompare"]:  # as in Stata, across at() and over() too
        words = ["#".join([*others, word]) for word in terms.split()] or ["#".join(others)]
        table = pwcompare(
            result, " ".join(words), adjust=asked["mcompare"] or "noadjust", level=result.layout.level
        )
        return with_pairs_returned(session, table.noting(*result.notes))
    operators = {name: shown.get("overcontrast" if name in over else "atcontrast") for name in others}
    crossed = [f"{operator.partition('.')[0]}.{name}" for name, operator in operators.items() if operator]
    words = ["#".join([*crossed, word]) for word in terms.split()] or ["#".join(crossed or others)]
    table = contrasts.contrast(
        result, " ".join(words), effects=operated or "effects" in shown, level=result.layout.level
    )
    session.returned = returned_by(table)
    return table.noting(*result.notes)


def _returned(result: Result, options: dict[str, Any]) -> dict[str, Any]:
    """What Stata's r() has besides the estimates."""
    returned: dict[str, Any] = {"cmd": "margins", "title": result.title, "k_margins": len(result)}
    returned |= {"over": " ".join(options.get("over", [])), "derivatives": options.get("kind", "")}
    returned["_N"] = Matrix.of(result.values["n"], (), joint_of(result).names)
    fit = predictions.required_fit(result.call.arguments["result"], "margins")  # type: ignore[union-attr]
    if options["at"]:
        scenarios = scenarios_of(fit, options["at"], atmeans=False, asbalanced=False)
        cells = [cell for cell in fit.problem.encoding.cells if len(cell.parts) == 1]
        names = [f"{number}._at" for number in range(1, len(scenarios) + 1)]
        table = [[_fixed(own.fixed, *cell.parts[0]) for cell in cells] for own in scenarios]
        returned |= {
            "at": Matrix.of(np.array(table), names, [cell.name for cell in cells]),
            "k_at": len(scenarios),
        }
    return {name: value for name, value in returned.items() if not isinstance(value, str) or value}


def _fixed(fixed: Mapping[str, Any], name: str, level: Any) -> float:
    return np.nan if name not in fixed else fixed[name] if level is None else float(fixed[name] == level)
