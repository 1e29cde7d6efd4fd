"""Declaring survival data, and the commands that use them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import change_rows, numbers
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.commands.models.factor_arguments import TERMS
from sharestat.dsl.commands.models.fitting import ITERATE, OFFSET, fit_model, model_shape
from sharestat.dsl.declarations.argument_kinds import (
    EXPRESSION,
    NEW_VARIABLE,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command, Weight
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for, uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.models.survival import cox, curves, parametric, spells
from sharestat.engine.postestimation.proportional_hazards import phtest
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_KIND, _WEIGHT = "_dta[st_wt]", "_dta[st_wv]"
EXAMPLE = """generate id = _n
generate years = ceil(-10*ln(runiform()))
generate died = runiform() < 0.7
stset years, failure(died) id(id)
"""
_NOSHOW = Option("NOSHow", "Accepted from Stata scripts; the declaration is never repeated.")
_NOHR = Option("nohr", "Report coefficients, not hazard ratios.")
_BY = Option("by", "A curve for each group of these variables.", VARLIST)
_STRATA = Option("STrata", "Each group of these variables has its own baseline hazard.", VARLIST)


def _moment(text: Text) -> Any:
    words = text.words()
    if len(words) > 1 and words[0].value in ("t", "ti", "tim", "time"):
        return EXPRESSION.parse(text.strip()[len(words[0]) :])
    if "=" in text.value or text.value.strip() in ("min", "failure"):
        raise text.error("only a time is supported here", "Put the time in a variable, and write time name.")
    return EXPRESSION.parse(text)


def _event(text: Text) -> tuple[Any, Any]:
    at = text.value.find("=")
    if at < 0:
        return VARIABLE.parse(text), None
    return VARIABLE.parse(text[:at]), NUMLIST.parse(text[text.value.rfind("=") + 1 :])


_MOMENT = Kind("time exp", _moment)
_EVENT = Kind("varname[==numlist]", _event, lambda own, session: (VARIABLE.resolve(own[0], session), own[1]))


@command(
    "stset|mi stset",
    "Models",
    "Declare the time to an event.",
    EXAMPLE,
    arguments=VARIABLE,
    clauses="if weight",
    options=[
        Option("Failure", "The event: any value but 0 and missing, or those listed.", _EVENT),
        Option("id", "The subject, whose rows follow one another in time.", VARIABLE),
        Option("ENter", "When a subject comes under observation.", _MOMENT),
        Option(
            "EXit", "When a subject leaves; at its first failure by default, and never with `.`.", _MOMENT
        ),
        Option("Origin", "When analysis time is zero.", _MOMENT),
        Option("SCale", "The units of time in one of analysis time.", NUMBER),
        _NOSHOW,
    ],
)
def stset(session: Session, cmd: Command, **options: Any) -> None:
    """It makes _t0, _t, _d and _st: a row is at risk after _t0, up to and including _t. The weight applies
    to later survival commands, unless they run under a survey design."""
    data, groups = session.data, session.groups(cmd)
    rows, marks = session.rows(cmd, groups), {}
    failed = np.ones(len(data), dtype=bool)
    if "failure" in options:
        marks[spells.FAILURE], codes = options["failure"]
        values = data.numeric(marks[spells.FAILURE])
        failed = np.nan_to_num(values) != 0 if codes is None else np.isin(values, codes)
    given: dict[str, Any] = {name: options[name] for name in ("id", "scale") if name in options}
    for name in options.keys() & {"enter", "exit", "origin"}:
        given[name] = numbers(session, options[name], groups, rows)
    if cmd.weight:
        if cmd.weight.kind not in ("pweight", "fweight", "iweight"):
            raise ShareError("stset takes pweights, fweights or iweights", "Write, for example, [pweight=w].")
        data = data.assign({"_st_weight": numbers(session, cmd.weight.expression, groups, rows)})
        marks |= {_KIND: cmd.weight.kind, _WEIGHT: "_st_weight"}
    within = [session.imputations.variable] if session.imputations else session.stacking
    data, lost = spells.declare_spells(data, cmd.arguments, failed, where=rows, within=within, **given)
    session.data = replace(data, characteristics={**data.characteristics, **marks})
    for reason, count in lost.items():
        session.note(f"{counted(count, 'row')} left out: {reason}.")
    start, end, failures = spells.spells_of(data, data.numeric("_st") == 1)
    session.say(
        f"{counted(len(end), 'row')} at risk, with {counted(int(failures.sum()), 'failure')}; "
        f"time at risk {(end - start).sum():,.6g}, from {start.min():g} to {end.max():g}"
    )


@command(
    "stsplit",
    "Models",
    "Split survival rows at some analysis times.",
    EXAMPLE + "stsplit period, at(5 10)",
    arguments=NEW_VARIABLE,
    options=[
        Option("at", "The analysis times.", NUMLIST),
        Option("EVery", "Split at its multiples.", NUMBER),
    ],
)
def stsplit(session: Session, cmd: Command, *, at: Any = None, every: float | None = None) -> None:
    """The new variable is the lower end of each piece's interval, and a failure goes to the last piece."""
    data = session.data
    last = np.nanmax(spells.spells_of(data)[1])
    if (at is None) == (every is None) or (every is not None and not every > last / 10_000):
        raise ShareError(
            "stsplit needs at(), or an every() that makes under 10,000 pieces", "Write at(5 10)."
        )
    longer = spells.stsplit(data, cmd.arguments, np.arange(0, last, every).tolist() if every else at)
    change_rows(session, longer)
    session.say(f"({counted(len(longer) - len(data), 'observation')} created)")


def with_declared_weight(session: Session, cmd: Command) -> Command:
    """The command with the weight of stset."""
    marks = session.data.characteristics
    spells.spells_of(session.data)
    if cmd.weight:
        raise ShareError("survival commands take their weight from stset", "Give the weight there.", "[")
    if not marks.get(_WEIGHT):
        return cmd
    if uses_survey_design(session, cmd):
        if not session.declared_design().plan.weight:
            raise ShareError("stset has a weight, but the design has none", "Declare it in the design too.")
        return cmd
    return replace(cmd, weight=Weight(marks[_KIND], EXPRESSION.parse(Text.of(marks[_WEIGHT]))))


def _fit(session: Session, cmd: Command, model: Callable[..., Result], options: dict[str, Any]) -> Result:
    options.pop("noshow", None)
    if cmd.arguments is not None or "distribution" in options:
        cmd = replace(with_declared_weight(session, cmd), arguments=(cmd.arguments or (),))
    return fit_model(session, cmd, model, options)


def _returned(test: Result) -> dict[str, Any]:
    """A χ² test's r(). Pooled over imputations, it is an F test."""
    names = {"chi2": "chi2", "df": "df1", "F": "F", "df_r": "df2", "p": "p"}
    return {name: test.stats[own] for name, own in names.items() if own in test.stats}


def _shape(*options: Option) -> dict[str, Any]:
    return model_shape(*options, _NOHR, _NOSHOW, ITERATE) | {"arguments": optional(TERMS)}


@command(
    "stcox",
    "Models",
    "Cox proportional hazards regression.",
    EXAMPLE + "stcox i.sex age",
    **_shape(
        Option("BREslow", "Breslow's method for ties, the default."),
        Option("EFRon", "Efron's method for ties."),
        _STRATA,
        OFFSET,
    ),
)
def stcox(
    session: Session, cmd: Command, *, breslow: bool = False, efron: bool = False, **options: Any
) -> Result:
    """A robust variance is clustered on the id of stset, unless a cluster is given."""
    if breslow and efron:
        raise ShareError("two methods for ties are given", "Give breslow or efron.", "efron")
    return _fit(session, cmd, cox.stcox, options | ({"ties": "efron"} if efron else {}))


@command(
    "streg",
    "Models",
    "Exponential, Weibull or Gompertz survival regression.",
    EXAMPLE + "streg i.sex age, distribution(weibull)",
    **_shape(
        Option("Distribution", "That of the time to failure.", choice("Exponential", "Weibull", "GOMpertz")),
        Option("time", "Report effects on log time, and not on the hazard."),
        Option("TRatio", "Report time ratios."),
    ),
)
def streg(session: Session, cmd: Command, *, tratio: bool = False, **options: Any) -> Result:
    """predict gives the median time."""
    if cmd.arguments is not None and "distribution" not in options:
        raise ShareError("streg needs a distribution", "Add distribution(weibull), for example.")
    if tratio or "time" in options:
        options |= {"time": True, "eform": tratio}
    return _fit(session, cmd, parametric.streg, options)


@command(
    "sts list",
    "Models",
    "List the Kaplan-Meier survivor function.",
    EXAMPLE + "sts list, by(sex) at(5 10)",
    clauses="if in",
    estimation=True,
    options=[_BY, Option("at", "Only at these analysis times.", NUMLIST), LEVEL, _NOSHOW],
)
def sts_list(session: Session, cmd: Command, **options: Any) -> Result:
    """Errors are Greenwood's. With sampling weights or a survey design there are none."""
    options.pop("noshow", None)
    return curves.kaplan_meier(design_for(session, with_declared_weight(session, cmd)), **options)


@command(
    "sts test",
    "Models",
    "The log-rank test of equal survivor functions.",
    EXAMPLE + "unweighted: sts test sex",
    arguments=VARLIST,
    clauses="if in",
    estimation=True,
    options=[_STRATA, Option("Logrank", "The log-rank test, the default."), _NOSHOW],
)
def sts_test(session: Session, cmd: Command, **options: Any) -> Result:
    """With sampling weights or a survey design, use stcox with the groups as a factor."""
    design = design_for(session, with_declared_weight(session, cmd))
    result = curves.logrank(design, cmd.arguments, strata=options.get("strata", ()))
    session.returned = _returned(result)
    return result


@command(
    "estat phtest",
    "Models",
    "Test proportional hazards, after stcox.",
    EXAMPLE + "unweighted: stcox i.sex age\nestat phtest",
    options=[
        Option("log", "Use the logarithm of time."),
        Option("rank", "Use the rank of time."),
        Option("Detail", "Accepted from Stata scripts; each term is always shown."),
    ],
)
def estat_phtest(session: Session, _cmd: Command, **options: bool) -> Result:
    if "log" in options and "rank" in options:
        raise ShareError("two functions of time are given", "Give log or rank.", "rank")
    time: Any = "log" if "log" in options else "rank" if "rank" in options else "identity"
    result = phtest(session.last_estimates(), time=time)
    session.returned = _returned(result)
    return result
