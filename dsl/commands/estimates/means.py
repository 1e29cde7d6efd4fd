"""Means, totals, proportions and ratios."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import ESTIMATE_OPTIONS, ESTIMATION, PERIOD_OPTIONS, estimate
from sharestat.dsl.commands.estimates.factor_columns import (
    FACTOR_LIST,
    plain_names,
    with_crossings,
    with_indicators,
    with_stata_names,
)
from sharestat.dsl.declarations.argument_kinds import NUMBER, VARIABLE, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.estimate import means, tables
from sharestat.engine.estimate.standardised import standardised
from sharestat.engine.postestimation.names import as_estimated
from sharestat.engine.postestimation.proportion_intervals import Method, proportion_intervals
from sharestat.engine.postestimation.table_figures import with_t_tests
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_RATIO = re.compile(r"\s*(\()?\s*(?:(\w+)\s*:)?\s*(\w+)(?:\s*/\s*|\s+)(\w+)\s*(?(1)\))")
_STANDARD = [
    Option("STDize", "Standardise directly over the levels of this variable.", VARIABLE),
    Option("STDWeight", "Each of those levels' size in the standard population.", VARIABLE),
    Option("NOSTDRescale", "Do not rescale those sizes in a group that lacks some levels."),
]
_NULL = Option("null", "Add a t test that each estimate equals this value.", NUMBER)


def _ratios(text: Text) -> list[tuple[str | None, Text, Text]]:
    ratios, position = [], 0
    while position < len(text):
        if not (match := _RATIO.match(text.value, position)):
            raise text[position:].error("a ratio is needed here", "Write y/x, or (name: y/x) (name: v/u).")
        ratios.append((match.group(2), text[slice(*match.span(3))], text[slice(*match.span(4))]))
        position = match.end()
    return ratios


def _shape(arguments: Kind, *options: Option) -> dict[str, Any]:
    every = [*ESTIMATE_OPTIONS, *options, *PERIOD_OPTIONS, *DISPLAY_OPTIONS]
    return {"arguments": optional(arguments), "options": every, **ESTIMATION}


def _standard(options: dict[str, Any]) -> dict[str, Any]:
    """Take the options of standardisation out of ``options``, as keywords for the engine."""
    strata, weight, kept = (options.pop(option.keyword, None) for option in _STANDARD)
    if not (strata or weight or kept):
        return {}
    if not (strata and weight):
        raise ShareError("stdize() and stdweight() go together", "Give both.", "std")
    for name in {"deff", "missing", "change", "average"} & options.keys():
        raise ShareError(f"{name} does not apply to standardised estimates", "Leave it out.", name)
    return {"strata": strata, "weight": weight, "rescale": not kept}


def _replayed(session: Session, cmd: Command, options: dict[str, Any]) -> Result:
    """The last estimates again, which is what the command's name alone means."""
    name, last = cmd.declaration.name, session.estimates
    fresh = cmd.condition or cmd.range or cmd.weight or cmd.by or options.keys() - {"level", "percent"}
    if fresh or last is None or last.call is None or session.estimated.get("cmd") != name:
        raise (
            cmd.text.find(name).error(f"{name} needs variables", f"Write: {cmd.declaration.usage}").coded(100)
        )
    call = as_estimated(last).call or last.call
    return with_stata_names(replace(call.repeat(**options), within=last.within), call.arguments["design"])


def _of_terms(
    session: Session, cmd: Command, estimator: Callable[..., Result], options: dict[str, Any], **own: Any
) -> Result:
    if cmd.arguments is None:
        return _replayed(session, cmd, options)
    if standard := _standard(options):
        estimator, options = standardised, options | standard | own
    if names := plain_names(cmd.arguments):
        return estimate(session, cmd, estimator, names, **options)
    design, names = (with_crossings if own else with_indicators)(design_for(session, cmd), cmd.arguments)
    return with_stata_names(
        estimate(session, replace(cmd, design=design), estimator, names, **options), design
    )


def _refuse_over_periods(cmd: Command, option: str) -> None:
    if cmd.keywords.keys() & {"change", "average"}:
        raise ShareError(f"{option}() does not go with change() or average()", "Leave it out.", option)


def _finished(result: Result, cmd: Command, null: float | None) -> Result:
    if null is not None:
        _refuse_over_periods(cmd, "null")
    return displayed(result if null is None else with_t_tests(result, null), cmd)


@command("mean", "Estimates", "Means.", "mean age, over(country)", **_shape(FACTOR_LIST, _NULL, *_STANDARD))
def mean(session: Session, cmd: Command, *, null: float | None = None, **options: Any) -> Result:
    """With several variables, only the rows that have all of them are used. i.educ stands for an indicator
    of each level."""
    return _finished(_of_terms(session, cmd, means.mean, without_display(options)), cmd, null)


@command(
    "total",
    "Estimates",
    "Population totals.",
    "total poorhealth, over(country)",
    **_shape(FACTOR_LIST, _NULL),
)
def total(session: Session, cmd: Command, *, null: float | None = None, **options: Any) -> Result:
    return _finished(_of_terms(session, cmd, means.total, without_display(options)), cmd, null)


@command(
    "PROPortion",
    "Estimates",
    "The share of each level, with logit intervals.",
    "proportion poorhealth, over(sex) percent",
    **_shape(
        FACTOR_LIST,
        Option("PERcent", "Give percentages."),
        Option("MISSing", "Take missing values as levels."),
        Option(
            "CItype",
            "The kind of interval; normal is wald.",
            choice("logit", "wald", "NORMal", "wilson", "AGRESti", "exact", "JEFFreys"),
        ),
        *_STANDARD,
    ),
)
def proportion(session: Session, cmd: Command, *, citype: str = "logit", **options: Any) -> Result:
    """sex#educ gives the share of each combination."""
    result = _of_terms(session, cmd, tables.proportion, without_display(options), proportions=True)
    if citype != "logit":
        _refuse_over_periods(cmd, "citype")
        result = proportion_intervals(result, cast("Method", citype.replace("normal", "wald")))
    return displayed(result, cmd)


@command(
    "ratio",
    "Estimates",
    "Ratios of totals.",
    "ratio poorhealth/age",
    **_shape(Kind("y/x", _ratios), _NULL, *_STANDARD),
)
def ratio(session: Session, cmd: Command, *, null: float | None = None, **options: Any) -> Result:
    """Several ratios go in parentheses, each with a name if you like: ratio (a: y/x) (b: v/u)."""
    options = without_display(options)
    if cmd.arguments is None:
        return _finished(_replayed(session, cmd, options), cmd, null)
    tops, bottoms = ([variable_name(ratio[i], session.data) for ratio in cmd.arguments] for i in (1, 2))
    options["names"] = [
        ratio[0] or f"{top}/{bottom}" for ratio, top, bottom in zip(cmd.arguments, tops, bottoms, strict=True)
    ]
    if standard := _standard(options):
        result = estimate(session, cmd, standardised, tops, denominators=bottoms, **standard, **options)
    else:
        result = estimate(session, cmd, means.ratio, tops, bottoms, **options)
    return _finished(result, cmd, null)
