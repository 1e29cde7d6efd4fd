"""Stata's add-ons for poverty and inequality, as front ends to `poverty`, `inequality` and `quantile`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.estimation import ESTIMATION, LEVEL, OVER
from sharestat.dsl.declarations.argument_kinds import INTEGER, NEW_VARIABLE, NUMBER, NUMLIST, VARIABLE
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import SUBPOP, Subpopulation, design_for
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.inequality import inequality
from sharestat.engine.estimate.means import mean, total
from sharestat.engine.estimate.poverty import poverty
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.result.result import Result

_BYGROUP = Option("BYgroup", "Also estimate in each group of this variable.", VARIABLE)
_SUMMARIZE = Option("Summarize", "Also give the mean.")
_ATKINSON = {"atkinson0_5": "ahalf", "atkinson1": "a1", "atkinson2": "a2"}
_PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_RATIOS = ((90, 10), (90, 50), (10, 50), (75, 25), (25, 50), (75, 50))
_FGT = {"rate": "fgt0", "fgt1": "fgt1", "fgt2": "fgt2"}


def _design(session: Session, cmd: Command) -> Design:
    """Their weights are analytic unless said otherwise, and their groups leave out missing values."""
    if cmd.weight and cmd.weight.kind == "weight":
        cmd = replace(cmd, weight=replace(cmd.weight, kind="aweight"))
    design = design_for(session, cmd)
    group = cmd.keywords.get("bygroup")
    return design.where(design.data.complete([group])) if group else design


def _stored(result: Result, names: Mapping[str, str] | None = None, unit: float = 1) -> dict[str, float]:
    """``r(gini)``, ``r(within_ge0)``, and for a group ``r(gini_2)``."""
    stored = {}
    for row, term in enumerate(result.terms):
        index, _, part = term.partition("_")
        name = f"{part}_{index}" if part in ("within", "between") else (names or {}).get(term, term)
        keys = [level_text(key) for keys in result.levels.values() if (key := keys[row]) is not None]
        stored["_".join([name, *keys])] = float(result.values["estimate"][row]) / unit
    return stored


def _sizes(design: Design, name: str, group: str | None) -> tuple[Result, dict[str, Any]]:
    """The mean; and for groups, their means, shares of the population and of income, and relative means."""
    whole = mean(design, name)
    stored: dict[str, Any] = {
        "mean": float(whole.values["estimate"][0]),
        "N": whole.stats.get("n_subpop", whole.stats["n"]),
    }
    if group:
        ones = design.with_data(design.data.assign({f"{HIDDEN}one": design.data.numeric(name) * 0 + 1}))
        means, sizes = (
            mean(design, name, over=group),
            total(ones.with_conventions(weights="pweight"), f"{HIDDEN}one", over=group),
        )
        keys, shares = (
            [level_text(key) for key in means.levels[group] if key is not None],
            sizes.values["estimate"],
        )
        for key, own, share in zip(keys, means.values["estimate"], shares / np.nansum(shares), strict=True):
            figures = {
                "mean": own,
                "v": share,
                "lambda": own / stored["mean"],
                "theta": share * own / stored["mean"],
            }
            stored |= {f"{figure}_{key}": float(value) for figure, value in figures.items()}
        stored["levels"] = " ".join(keys)
    return whole, stored


def _indices(
    session: Session, design: Design, name: str, group: str | None, summarize: bool, **indices: Any
) -> list[Result]:
    results = [inequality(design, name, gini=True, decompose=group or (), **indices)]
    results += [inequality(design, name, gini=True, over=group, **indices)] if group else []
    points = quantile(design, name, p=_PERCENTILES)
    whole, stored = _sizes(design, name, group)
    for result in (*results, points):
        stored |= _stored(result, _ATKINSON)
    ratios = {f"p{a}p{b}": stored[f"p{a}"] / (stored[f"p{b}"] or np.nan) for a, b in _RATIOS}
    session.say("   ".join(f"p{a}/p{b} = {ratios[f'p{a}p{b}']:.3f}" for a, b in _RATIOS[:4]))
    session.returned = stored | ratios
    return [*results, whole, points] if summarize else results


@command(
    "ineqdeco",
    "Estimates",
    "Inequality indices of the values above zero, and their decomposition by groups.",
    "ineqdeco income, bygroup(sex)",
    arguments=VARIABLE,
    options=[_BYGROUP, _SUMMARIZE],
    **ESTIMATION,
)
def ineqdeco(
    session: Session, cmd: Command, *, bygroup: str | None = None, summarize: bool = False
) -> list[Result]:
    """It runs `inequality`, and stores r(gini), r(ge0), r(a1), r(p90p10), r(within_ge0) and so on."""
    design, values = _design(session, cmd), session.data.numeric(cmd.arguments)
    if low := int(((values <= 0) & session.rows(cmd)).sum()):
        session.note(f"{counted(low, 'value')} of zero or below left out, as in Stata. ineqdec0 keeps them.")
    design = design.where(values > 0) if low else design
    return _indices(
        session, design, cmd.arguments, bygroup, summarize, ge=(-1, 0, 1, 2), atkinson=(0.5, 1, 2)
    )


@command(
    "ineqdec0",
    "Estimates",
    "The Gini and GE(2), which take values of zero and below too.",
    "ineqdec0 income",
    arguments=VARIABLE,
    options=[_BYGROUP, _SUMMARIZE],
    **ESTIMATION,
)
def ineqdec0(
    session: Session, cmd: Command, *, bygroup: str | None = None, summarize: bool = False
) -> list[Result]:
    return _indices(session, _design(session, cmd), cmd.arguments, bygroup, summarize, ge=2)


@command(
    "povdeco",
    "Estimates",
    "Foster, Greer and Thorbecke's indices under a given poverty line.",
    "povdeco income, pline(12000) bygroup(sex)",
    arguments=VARIABLE,
    options=[
        Option("PLine", "The poverty line.", NUMBER),
        Option("VARPLine", "Each row's own line.", VARIABLE),
        _BYGROUP,
        _SUMMARIZE,
    ],
    **ESTIMATION,
)
def povdeco(
    session: Session,
    cmd: Command,
    *,
    pline: float | None = None,
    varpline: str | None = None,
    bygroup: str | None = None,
    summarize: bool = False,
) -> list[Result]:
    """It runs `poverty`, whose table is in percent. r(fgt0) to r(fgt2) are proportions, as in Stata."""
    if (pline is None) == (varpline is None):
        raise ShareError("povdeco needs one poverty line", "Give pline(#) or varpline(varname).", "povdeco")
    design, name = _design(session, cmd), cmd.arguments
    whole, stored = _sizes(design, name, bygroup)
    if varpline:
        if ((lines := design.data.numeric(varpline)) <= 0).any():
            raise ShareError(f"the line {varpline} is not positive in every row", "Mend it.", varpline)
        relative, name = design.data.numeric(name) / lines, f"{name}/{varpline}"
        design = design.with_data(design.data.assign({name: relative}))
    groupings: list[Sequence[str]] = [(), (bygroup,)] if bygroup else [()]
    results = [
        poverty(design, name, line=1 if varpline else pline, indicators=list(_FGT), over=over)
        for over in groupings
    ]
    for result in results:
        stored |= _stored(result, _FGT, 100)
    session.returned = stored
    return [*results, whole] if summarize else results


@command(
    "sumdist",
    "Estimates",
    "Quantiles, and the share of income below each.",
    "sumdist income, ngps(5)",
    arguments=VARIABLE,
    options=[
        Option("Ngps", "The number of groups; 10 by default.", INTEGER),
        Option("qgp", "Make a variable of each row's group.", NEW_VARIABLE),
    ],
    **ESTIMATION,
)
def sumdist(session: Session, cmd: Command, *, ngps: int = 10, qgp: str | None = None) -> list[Result]:
    """It runs `quantile` and `inequality, lorenz()`, and stores r(q1), r(sh1), r(cush1), r(gl1) and so on."""
    if not 2 <= ngps <= 100:
        raise ShareError(f"there cannot be {ngps} groups", "Give 2 to 100.", "ngps")
    design, name, shares = _design(session, cmd), cmd.arguments, np.arange(1, ngps) / ngps
    points, curve = (
        quantile(design, name, p=shares.tolist()),
        inequality(design, name, lorenz=shares.tolist()),
    )
    stored, cuts, held = (
        _sizes(design, name, None)[1],
        points.values["estimate"],
        np.append(curve.values["estimate"], 1),
    )
    columns = {"q": cuts, "sh": np.diff(held, prepend=0), "cush": held, "gl": held * stored["mean"]}
    session.returned = stored | {"ngps": ngps}
    session.returned |= {
        f"{stem}{k}": float(value) for stem, values in columns.items() for k, value in enumerate(values, 1)
    }
    if qgp:
        values, rows = session.data.numeric(name), session.rows(cmd) & design.weighted
        groups = np.where(rows & ~np.isnan(values), np.searchsorted(cuts, values) + 1, np.nan)
        session.data = session.data.assign({qgp: groups})
    return [
        points,
        curve.noting("Rows at a quantile are split between its two groups; Stata puts them in the lower."),
    ]


@command(
    "epctile",
    "Estimates",
    "Percentiles with standard errors, by `quantile`.",
    "epctile income, percentiles(25 50 75) over(sex)",
    arguments=VARIABLE,
    options=[
        Option("Percentiles", "The percentages.", NUMLIST, required=True),
        OVER,
        Option("svy", "Use the design of svyset."),
        SUBPOP,
        LEVEL,
    ],
    **ESTIMATION,
)
def epctile(
    session: Session, cmd: Command, *, percentiles: Sequence[float], svy: bool = False, **options: Any
) -> Result:
    options.pop(SUBPOP.keyword, None)
    design = _design(session, replace(cmd, svy=cmd.svy or Subpopulation()) if svy else cmd)
    return quantile(design, cmd.arguments, p=[percent / 100 for percent in percentiles], **options)
