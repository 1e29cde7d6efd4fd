"""correlate, pwcorr, ttest and centile."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.data.common import (
    SOME_VARIABLES,
    chosen,
    grouped,
    no_effect,
    stacking,
    weights_of,
)
from sharestat.dsl.commands.describing.summaries import DESCRIPTIVE, shown, unweighted_note
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import NUMBER, NUMLIST, VARIABLE, Kind, number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe import classical
from sharestat.engine.describe.summaries import Rows, summarize
from sharestat.engine.result.result import Result


def _run(
    session: Session,
    cmd: Command,
    compute: Callable[..., Result],
    returned: Callable[[Result], dict[str, Any]],
    *arguments: Any,
    **options: Any,
) -> list[Result]:
    """One result, with its r(); or of stacked imputations, one for each and no r()."""
    rows = chosen(session, cmd)
    if cmd.weight:
        options["weight"] = weights_of(session, cmd, rows, "aweight fweight")
    if session.imputations and stacking(session):
        rows = Rows.of(session.data, rows, None, session.imputations.variable).mask
    each = grouped(session, [], rows)
    if each.size < 2:
        result = compute(session.data, *arguments, where=None if rows.all() else rows, **options)
        session.returned = returned(result)
        return [unweighted_note(session, cmd, result)]
    results, session.returned = [], {}
    for group in range(each.size):
        result = compute(session.data, *arguments, where=each.codes == group, **options)
        within = {name: levels[group] for name, levels in each.levels.items()}
        results.append(replace(result, within=within, title=f"{result.title} ({each.describe(group)})"))
    note = "Each imputation is shown by itself, and r() is empty. `mean`, `quantile` and `regress` pool them."
    return [*results[:-1], unweighted_note(session, cmd, results[-1].noting(note))]


def _numeric(session: Session, names: Sequence[str] | None) -> list[str]:
    names = list(names or session.data.names)
    for name in names:
        if session.data[name].is_string:
            session.say(f"({name} ignored because string variable)")
    if not (names := [name for name in names if not session.data[name].is_string]):
        raise ShareError("there is no numeric variable", "Convert text with `destring` or `encode`.")
    return names


def _correlations(result: Result) -> dict[str, Any]:
    names = list(dict.fromkeys(result.terms))
    (i, j), pair, estimates = np.tril_indices(len(names)), min(1, len(result) - 1), result.values["estimate"]

    def matrix(column: str) -> pd.DataFrame:
        cells = np.empty((len(names), len(names)))
        cells[i, j] = cells[j, i] = result.values[column]
        return pd.DataFrame(cells, names, names)

    returned = {"N": float(result.values["n"][pair]), "C": matrix("estimate")}
    if "p" in result.values:
        return returned | {"rho": float(estimates[pair]), "sig": matrix("p"), "Nobs": matrix("n")}
    return returned | dict(zip(("Var_1", "cov_12", "Var_2"), estimates.tolist(), strict=False))


@command(
    "CORrelate",
    "Describing data",
    "Correlations on the rows that have all the variables, without the design.",
    "correlate age dw",
    arguments=SOME_VARIABLES,
    options=[
        Option("Covariance", "Show covariances."),
        Option("Means", "Summarize the variables on the same rows first."),
        no_effect("Wrap"),
    ],
    **DESCRIPTIVE,
)
def correlate(
    session: Session, cmd: Command, *, covariance: bool = False, means: bool = False, **_layout: object
) -> list[Result]:
    """It takes aweights and fweights, and leaves r(N), r(rho) and the matrix r(C)."""
    names, results = _numeric(session, cmd.arguments), []
    for result in _run(session, cmd, classical.correlate, _correlations, names, covariance=covariance):
        if means and result.call:
            given = result.call.arguments
            rows = Rows.of(session.data, given["where"], None).only(session.data.complete(names))
            summary = summarize(session.data, names, where=rows.mask, weight=given["weight"])
            results.append(replace(shown(summary), within=result.within))
        results.append(result)
    return results


@command(
    "pwcorr",
    "Describing data",
    "Correlations on the rows that have each pair, without the design.",
    "pwcorr age dw, sig obs",
    arguments=SOME_VARIABLES,
    options=[
        Option("Obs", "Show each pair's number of rows."),
        Option("sig", "Show p-values."),
        Option("STar", "Mark the correlations whose p-value is at most this.", NUMBER),
        Option("LISTwise|CASEwise", "Use only the rows that have all the variables."),
        Option("Bonferroni", "Adjust the p-values by Bonferroni's rule."),
        Option("SIDak", "Adjust the p-values by Šidák's rule."),
    ],
    **DESCRIPTIVE,
)
def pwcorr(
    session: Session,
    cmd: Command,
    *,
    obs: bool = False,
    sig: bool = False,
    star: float | None = None,
    listwise: bool = False,
    bonferroni: bool = False,
    sidak: bool = False,
) -> list[Result]:
    """The p-values are those of a simple random sample."""
    if bonferroni and sidak:
        raise ShareError("bonferroni and sidak exclude each other", "Give one of them.", "sidak")
    names, adjust = (
        _numeric(session, cmd.arguments),
        "bonferroni" if bonferroni else "sidak" if sidak else None,
    )
    results = _run(
        session, cmd, classical.correlate, _correlations, names, pairwise=not listwise, adjust=adjust
    )
    show = ("estimate", *("star",) * (star is not None), *("p",) * sig, *("n",) * obs)

    def starred(result: Result, limit: float) -> Result:
        marks = ["*" if p <= limit else "" for p in result.values["p"]]
        headers = {**result.layout.headers, "star": f"* if p ≤ {limit:g}"}
        return replace(result, values={**result.values, "star": marks}).shown(headers=headers)

    return [
        (r if star is None else starred(r, star / 100 if star >= 1 else star)).shown(show=show)
        for r in results
    ]


def _hypothesis(text: Text) -> tuple[Varlist, Varlist | float | None]:
    left, *right = text.split("==" if "==" in text.value else "=", 1)
    if not right:
        return Varlist.parse(left), None
    is_name = right[0].value[:1].isalpha() or right[0].value.startswith("_")
    return Varlist.parse(left), Varlist.parse(right[0]) if is_name else number(right[0])


def _sides(sides: tuple[Any, Any], session: Session) -> list[Any]:
    return [VARIABLE.resolve(side, session) if isinstance(side, Varlist) else side for side in sides]


def _tested(result: Result) -> dict[str, Any]:
    names = {"t": "t", "df": "df_t", "p": "p", "p_lower": "p_l", "p_upper": "p_u"}
    returned = {theirs: result.stats[ours] for ours, theirs in names.items()}
    for row in range(min(2, len(result))):
        for ours, theirs in (("n", "N"), ("estimate", "mu"), ("sd", "sd")):
            returned[f"{theirs}_{row + 1}"] = float(result.values[ours][row])
    returned |= {"sd": float(result.values["sd"][2])} if len(result) == 4 else {}
    return returned | {"se": float(result.values["se"][-1]), "level": float(result.layout.level)}


@command(
    "ttest",
    "Describing data",
    "A t test of means, without the design.",
    "ttest age, by(sex)",
    arguments=Kind("varname [== # | == varname]", _hypothesis, _sides),
    clauses="if in",
    options=[
        Option("by", "Compare the two groups of this variable.", VARIABLE),
        Option("UNPaired", "Take the two variables as independent samples."),
        Option("UNEqual", "Let the variances differ, with Satterthwaite's degrees of freedom."),
        Option("Welch", "Let the variances differ, with Welch's degrees of freedom."),
        LEVEL,
    ],
    by="each",
)
def ttest(
    session: Session,
    cmd: Command,
    *,
    by: str | None = None,
    unpaired: bool = False,
    unequal: bool = False,
    welch: bool = False,
    level: float | None = None,
) -> list[Result]:
    """It assumes a simple random sample. For a test under the design, use `mean, over()` and `lincom`."""
    variable, against = cmd.arguments
    if (by is None) == (against is None):
        raise ShareError(
            "ttest needs either == or by()", "Write ttest x == 5, ttest x == y or ttest x, by(g)."
        )
    if (unpaired and not isinstance(against, str)) or ((unequal or welch) and not (by or unpaired)):
        cause = "unpaired, unequal and welch are for two independent samples"
        raise ShareError(cause, "Write ttest x, by(g) unequal, or ttest x == y, unpaired unequal.")
    variance = "welch" if welch else "satterthwaite" if unequal else "pooled"
    options = {"against": against or 0.0, "by": by, "paired": not unpaired, "variance": variance}
    return _run(
        session,
        cmd,
        classical.ttest,
        _tested,
        variable,
        level=session.level if level is None else level,
        **options,
    )


def _centiles(result: Result) -> dict[str, Any]:
    rows = [row for row, term in enumerate(result.terms) if term == result.terms[-1]]
    names = {"c": "estimate", "lb": "ci_low", "ub": "ci_high"}
    each = {
        f"{k}_{i}": float(result.values[v][row]) for i, row in enumerate(rows, 1) for k, v in names.items()
    }
    return each | {"N": float(result.values["n"][-1]), "n_cent": float(len(rows))}


@command(
    "centile",
    "Describing data",
    "Centiles with binomial intervals, without the design.",
    "centile age, centile(25 50 75)",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("Centile", "The centiles; 50 by default.", NUMLIST),
        Option("CCi", "Give conservative intervals, whose ends are observed values."),
        LEVEL,
    ],
    by="each",
)
def centile(
    session: Session,
    cmd: Command,
    *,
    centile: Sequence[float] = (50,),
    cci: bool = False,
    level: float | None = None,
) -> list[Result]:
    """A centile is interpolated at rank (n + 1)p, so it can differ from that of `summarize`."""
    options = {"centiles": centile, "conservative": cci, "level": session.level if level is None else level}
    names = _numeric(session, cmd.arguments)
    return [shown(result) for result in _run(session, cmd, classical.centile, _centiles, names, **options)]
