"""Declaring and describing a panel, and models with an effect for each person or group."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.models.factor_arguments import TERMS
from sharestat.dsl.commands.models.fitting import ITERATE, NO_CONSTANT, ODDS, OFFSET, fit_model, model_shape
from sharestat.dsl.commands.models.multilevel import ADAPTIVE, POINTS
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NUMBER,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import VCE_OPTIONS, uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.models import conditional_logit, fixed_effects, panel_summaries
from sharestat.engine.models import panel as linear
from sharestat.engine.models.grouped import declare_panel
from sharestat.engine.models.multilevel.logistic import xtlogit_re
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform.lags import Panel, Timeline

TOPIC = "Models"
_EXAMPLE = """generate id = ceil(_n/3)
bysort id: generate time = _n
xtset id time
"""
_FORMATS = {
    "Daily": "%td",
    "Weekly": "%tw",
    "Monthly": "%tm",
    "Quarterly": "%tq",
    "Yearly": "%ty",
    "Generic": "%tg",
}
_SETTINGS = [
    Option("DELta", "The time from one period to the next; 1 by default.", NUMBER),
    Option("clear", "Forget the declaration."),
    Option("NOQuery", "Print no summary."),
    *(Option(unit, f"Give the time variable the format {form}.") for unit, form in _FORMATS.items()),
]
PANEL = Option("i", "The panel's id, in place of that of xtset.", VARIABLE)


@command(
    "xtset|mi xtset",
    TOPIC,
    "Declare the panel's id and time.",
    _EXAMPLE + "generate change = D.age",
    arguments=optional(replace(VARLIST, usage="id [time]")),
    options=_SETTINGS,
)
def xtset(session: Session, cmd: Command, **options: Any) -> None:
    """It sorts the data, and refuses a time that repeats in a panel. L.x is then x one period earlier in the
    same panel, and missing if that wave was skipped; F.x is the lead, D.x the difference, and L(1/2).x a
    list. The id may be text. A .dta file keeps the declaration. With no variables, xtset shows it."""
    _declare(session, cmd.arguments and [*cmd.arguments, None][: max(len(cmd.arguments), 2)], **options)


@command(
    "tsset|mi tsset",
    TOPIC,
    "Declare the time, and any panel.",
    "generate time = _n\ntsset time\ngenerate before = L.age",
    arguments=optional(replace(VARLIST, usage="[id] time")),
    options=_SETTINGS,
)
def tsset(session: Session, cmd: Command, **options: Any) -> None:
    _declare(session, cmd.arguments and [None, *cmd.arguments][-max(len(cmd.arguments), 2) :], **options)


def _declare(
    session: Session,
    names: list[Any] | None,
    *,
    delta: float = 1,
    clear: bool = False,
    noquery: bool = False,
    **units: bool,
) -> None:
    if (clear and names) or (names and len(names) > 2) or (not names and (delta != 1 or units)):
        raise ShareError("a panel has one id and one time", "Write xtset id time, xtset id, or xtset, clear.")
    if clear:
        session.data = Panel().stored_in(session.data)
        return
    panel = Panel(names[0], names[1], delta) if names else Panel.of(session.data)
    if panel == Panel():
        raise ShareError("no panel is declared", "Declare one, as in `xtset id wave`.", kind="not sorted")
    within = [session.imputations.variable] if session.imputations else []
    data = declare_panel(session.data, panel, within)
    for form in (form for unit, form in _FORMATS.items() if unit.lower() in units and panel.time):
        data = data.assign({str(panel.time): data[str(panel.time)].with_meta(format=form)})
    session.data = sort_rows(data, [name for name in (panel.id, panel.time) if name])
    lines, session.returned = _described(session, panel, within)
    if not noquery:
        session.say("\n".join(lines))


def _described(session: Session, panel: Panel, within: list[str]) -> tuple[list[str], dict[str, Any]]:
    data, lines, returned = session.data, [], dict[str, Any]()
    if panel.id:
        keys = [name for name in (panel.id, panel.time) if name]
        rows = data.complete(keys)
        sizes = Groups.of(data, [panel.id], rows).counts
        balance = (
            "unbalanced" if sizes.size and np.ptp(sizes) else "weakly balanced" if panel.time else "balanced"
        )
        if panel.time and balance != "unbalanced" and not np.ptp(Groups.of(data, [panel.time], rows).counts):
            whole = Groups.of(data, [panel.time], rows).size * len(sizes) == Groups.of(data, keys, rows).size
            balance = "strongly balanced" if whole else balance
        returned |= {"panelvar": panel.id, "balanced": balance}
        lines.append(f"Panel: {panel.id} ({counted(len(sizes), 'panel')}, {balance})")
    if panel.time and len((timeline := Timeline(data, panel, within)).rows):
        times, steps = timeline.time[timeline.rows], timeline.steps
        gaps = int(np.count_nonzero(steps > 1))
        returned |= {"timevar": panel.time, "tmin": times.min(), "tmax": times.max(), "tdelta": panel.delta}
        returned["gaps"] = float(gaps > 0)
        lines.append(f"Time: {panel.time}, {times.min():g} to {times.max():g}, in steps of {panel.delta:g}")
        if gaps:
            remedy = " If waves are evenly spaced, give delta()." if gaps == len(steps) else ""
            session.note(
                f"{gaps:,} of {len(steps):,} steps between a panel's rows skip a period. L. and D. are "
                f"missing after a gap, not taken from the row before.{remedy}"
            )
    return lines, returned


def _summarised(
    session: Session, cmd: Command, summary: Callable[..., Result], *args: Any, **options: Any
) -> Result:
    design = Design.of(session.data, Plan(imputations=session.imputations), ORDINARY)
    result = summary(design.where(session.rows(cmd, session.groups(cmd))), *args, **options)
    return (
        result.noting("Unweighted: the design does not apply here.")
        if uses_survey_design(session, cmd)
        else result
    )


@command(
    "XTDEScribe",
    TOPIC,
    "The patterns of participation in a panel.",
    _EXAMPLE + "xtdescribe",
    clauses="if in",
    by="each",
    options=[Option("Patterns", "The number of patterns to show; 9 by default.", INTEGER)],
)
def xtdescribe(session: Session, cmd: Command, **options: Any) -> Result:
    return _summarised(session, cmd, panel_summaries.xtdescribe, **options)


@command(
    "xtsum",
    TOPIC,
    "The spread of variables between and within panels.",
    _EXAMPLE + "xtsum age",
    arguments=optional(VARLIST),
    clauses="if in",
    by="each",
)
def xtsum(session: Session, cmd: Command) -> Result:
    data = session.data
    names = cmd.arguments or [name for name in data.names if not data[name].is_string]
    result = _summarised(session, cmd, panel_summaries.xtsum, names)
    mean, sd, low, high, size = (column[-3:] for column in list(result.values.values())[:5])
    session.returned = {"mean": mean[0], "N": size[0], "n": size[1], "Tbar": size[2]}
    for name, column in (("sd", sd), ("min", low), ("max", high)):
        session.returned |= dict(zip((name, f"{name}_b", f"{name}_w"), column, strict=True))
    return result


@command(
    "xttab",
    TOPIC,
    "A variable's values overall, between and within panels.",
    _EXAMPLE + "xttab poorhealth",
    arguments=VARIABLE,
    clauses="if in",
    by="each",
)
def xttab(session: Session, cmd: Command) -> Result:
    """Between counts the panels that ever have a value. Within is the share of their rows that have it."""
    return _summarised(session, cmd, panel_summaries.xttab, cmd.arguments)


@command(
    "xttrans",
    TOPIC,
    "Transitions from each row of a panel to the next.",
    _EXAMPLE + "xttrans poorhealth, freq",
    arguments=VARIABLE,
    clauses="if in",
    by="each",
    options=[Option("Freq", "Show the counts too.")],
)
def xttrans(session: Session, cmd: Command, *, freq: bool = False) -> Result:
    """As in Stata, the next row may be several periods on. For weighted transitions over one period, with
    standard errors, generate before = L.x and tabulate it."""
    result = _summarised(session, cmd, panel_summaries.xttrans, cmd.arguments)
    return result.shown(show=("count", "estimate")) if freq else result


def _chosen(options: dict[str, Any], kinds: tuple[str, ...]) -> str | None:
    """The one of some flags that was given, which is taken out of the options."""
    given = [kind for kind in kinds if options.pop(kind, False)]
    if len(given) > 1:
        raise ShareError(f"{given[0]} and {given[1]} are different models", "Choose one.", given[1])
    return given[0] if given else None


@command(
    "xtreg",
    TOPIC,
    "Linear models of a panel.",
    _EXAMPLE + "unweighted: xtreg age i.poorhealth i.time, fe vce(robust)",
    **model_shape(
        Option("fe", "Fixed effects: the within estimator."),
        Option("re", "Random effects, by GLS; the default."),
        Option("be", "The regression of the panels' means."),
        Option("wls", "With be, weight each panel by its number of rows."),
        PANEL,
    ),
)
def xtreg(session: Session, cmd: Command, **options: Any) -> Result:
    """vce(robust) clusters on the panel. Only fe takes weights or a design; the weight must be constant in a
    panel, and each panel must lie in one cluster. For weights that differ by wave, use areg or reghdfe."""
    if effects := _chosen(options, ("fe", "re", "be")):
        options["effects"] = effects
    if "i" in options:
        options["panel"] = options.pop("i")
    return fit_model(session, cmd, linear.xtreg, options)


@command(
    "areg",
    TOPIC,
    "Linear regression with one absorbed effect.",
    "areg age i.sex, absorb(country)",
    **model_shape(Option("Absorb", "The variable whose levels get effects.", TERMS)),
)
def areg(session: Session, cmd: Command, **options: Any) -> Result:
    """The effects count in the degrees of freedom also where they are nested in clusters, unlike xtreg's."""
    _require_option(cmd, options, "absorb")
    return fit_model(session, cmd, fixed_effects.areg, options)


def _require_option(cmd: Command, options: dict[str, Any], name: str) -> None:
    if cmd.arguments and name not in options:
        raise ShareError(
            f"{cmd.declaration.name} needs the option {name}()", f"Add, for example, {name}(id)."
        )


_VCE_KIND = choice("Robust", "CLuster", "UNadjusted", "ols")
_VCE, _, _CLUSTER, _ = VCE_OPTIONS


def _parse_vce(text: Text) -> tuple[str, Any]:
    first = text.words()[0]
    kind, rest = _VCE_KIND.parse(first), text[len(first) :].strip()
    if bool(rest) != (kind == "cluster"):
        raise text.error(f"vce({text}) is not understood", "Write vce(robust) or vce(cluster A [B]).")
    return "ols" if kind == "unadjusted" else kind, VARLIST.parse(rest) if rest else None


def _resolve_vce(vce: tuple[str, Any], session: Any) -> tuple[str, list[str]]:
    return vce[0], VARLIST.resolve(vce[1], session) if vce[1] else []


_TWO_WAY = {
    _VCE: replace(
        _VCE,
        help="Without a survey design: robust, or cluster and one or two variables.",
        kind=Kind("type", _parse_vce, _resolve_vce),
    ),
    _CLUSTER: replace(_CLUSTER, kind=VARLIST),
}
_REGHDFE = model_shape(
    Option("Absorb", "The variables, or crossings such as country#wave, whose levels get effects.", TERMS),
    Option("KEEPSINgletons", "Keep the rows that are alone in a level."),
    Option(
        "NOCONStant",
        "Accepted from Stata scripts; the constant, which changes no slope, is shown.",
        idle=True,
    ),
    Option("RESiduals", "Accepted from Stata scripts; predict gives the residuals.", idle=True),
)


@command(
    "reghdfe",
    TOPIC,
    "Linear regression with several absorbed effects.",
    "unweighted: reghdfe age i.poorhealth, absorb(country#sex stratum) vce(cluster psu)",
    **_REGHDFE | {"options": [_TWO_WAY.get(option, option) for option in _REGHDFE["options"]]},
)
def reghdfe(session: Session, cmd: Command, *, keepsingletons: bool = False, **options: Any) -> Result:
    """Rows that are alone in a level leave, repeatedly. Effects that are nested in a cluster cost no degrees
    of freedom. With two clusters, the degrees of freedom are those of the one with fewer."""
    _require_option(cmd, options, "absorb")
    kind, clusters = options.get("vce", (None, options.get("cluster", [])))
    if len(clusters) > 2:
        raise ShareError("there are more than two clusters", "Give one or two.", clusters[2])
    first = clusters[0] if clusters else None
    single = {_TWO_WAY[_VCE]: (_VCE, (kind, first)), _TWO_WAY[_CLUSTER]: (_CLUSTER, first)}
    cmd = replace(
        cmd, options=dict(single.get(option, (option, value)) for option, value in cmd.options.items())
    )
    options = {name: value for name, value in options.items() if name not in ("noconstant", "residuals")}
    if cmd.arguments:
        options |= {
            "keep_singletons": keepsingletons,
            "second_cluster": clusters[1] if clusters[1:] else None,
        }
    return fit_model(session, cmd, fixed_effects.reghdfe, options)


@command(
    "CLOGit",
    TOPIC,
    "Conditional logistic regression.",
    _EXAMPLE + "unweighted: clogit poorhealth age, group(id) or",
    **model_shape(
        Option("GRoup|STRata", "The variable whose levels get effects.", VARIABLE), ODDS, OFFSET, ITERATE
    ),
)
def clogit(session: Session, cmd: Command, **options: Any) -> Result:
    """The likelihood is exact for any number of positive outcomes. Groups whose outcome does not vary leave.
    A weight must be constant in a group, and each group must lie in one cluster."""
    _require_option(cmd, options, "group")
    return fit_model(session, cmd, conditional_logit.clogit, options)


@command(
    "xtlogit",
    TOPIC,
    "Logistic models of a panel.",
    _EXAMPLE + "unweighted: xtlogit poorhealth age, fe",
    **model_shape(
        Option("fe", "Fixed effects, by the conditional likelihood of clogit."),
        Option("re", "A normal random intercept; the default."),
        PANEL,
        POINTS,
        ADAPTIVE,
        NO_CONSTANT,
        ODDS,
        OFFSET,
        ITERATE,
    ),
)
def xtlogit(session: Session, cmd: Command, **options: Any) -> Result:
    """With re it is melogit with a random intercept; estat icc then gives rho."""
    if "i" in options:
        options["group"] = options.pop("i")
    options.pop(ADAPTIVE.keyword, None)
    fixed = _chosen(options, ("fe", "re")) == "fe"
    if foreign := sorted(options.keys() & ({"intpoints", "noconstant"} if fixed else {"deff"})):
        raise ShareError(
            f"{foreign[0]} does not go with {'fe' if fixed else 're'}", "Leave it out.", foreign[0]
        )
    if fixed:
        return fit_model(session, cmd, conditional_logit.clogit, options)
    if "intpoints" in options:
        options["points"] = options.pop("intpoints")
    return fit_model(session, cmd, xtlogit_re, options, [conditional_logit.clogit])
