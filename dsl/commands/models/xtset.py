"""Declaring and describing a panel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NUMBER,
    VARIABLE,
    VARLIST,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.models import panel_summaries
from sharestat.engine.models.grouped import declare_panel
from sharestat.engine.result.result import Result
from sharestat.engine.transform.lags import Panel, Timeline

TOPIC = "Models"
EXAMPLE = """generate id = ceil(_n/3)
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


@command(
    "xtset|mi xtset",
    TOPIC,
    "Declare the panel's id and time.",
    EXAMPLE + "generate change = D.age",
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
    EXAMPLE + "xtdescribe",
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
    EXAMPLE + "xtsum age",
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
    EXAMPLE + "xttab poorhealth",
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
    EXAMPLE + "xttrans poorhealth, freq",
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
