"""correlate, pwcorr and spearman."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.data.common import (
    SOME_VARIABLES,
    no_effect,
)
from sharestat.dsl.commands.describing.running import (
    COUNTING,
    numeric_names,
    refuse_under_design,
    run_classical,
)
from sharestat.dsl.commands.describing.summaries import shown
from sharestat.dsl.commands.estimates.estimation import ESTIMATION, estimate
from sharestat.dsl.declarations.argument_kinds import NUMBER, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe import classical, rank_tests
from sharestat.engine.describe.summaries import Rows, summarize
from sharestat.engine.estimate.correlations import correlations
from sharestat.engine.result.result import Result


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


def _by_design(session: Session, cmd: Command, names: Sequence[str], **options: Any) -> list[Result]:
    result = estimate(session, cmd, correlations, names, level=session.level, **options)
    columns = {"N": "n", "rho": "estimate", "se": "se", "p": "p"}
    session.returned = {name: float(result.values[column][0]) for name, column in columns.items()}
    return [result]


@command(
    "CORrelate",
    "Describing data",
    "Correlations on the rows that have all the variables.",
    "correlate age dw",
    arguments=SOME_VARIABLES,
    options=[
        Option("Covariance", "Show covariances."),
        Option("Means", "Summarize the variables on the same rows first."),
        no_effect("Wrap"),
        Option("LISTwise", "Accepted from Stata; it always uses the complete rows.", idle=True),
    ],
    **ESTIMATION,
)
def correlate(
    session: Session, cmd: Command, *, covariance: bool = False, means: bool = False, **_layout: object
) -> list[Result]:
    """It takes aweights and fweights, and leaves r(N), r(rho) and the matrix r(C). It uses the design only
    under svy:, which adds standard errors."""
    names, results = numeric_names(session, cmd.arguments), []
    if cmd.svy is not None:
        refuse_under_design(covariance=covariance, means=means)
        return _by_design(session, cmd, names)
    for result in run_classical(
        session, cmd, classical.correlate, _correlations, names, covariance=covariance
    ):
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
    "Correlations on the rows that have each pair.",
    "pwcorr age dw, sig obs",
    arguments=SOME_VARIABLES,
    options=[
        Option("Obs", "Show each pair's number of rows."),
        Option("sig", "Show p-values."),
        Option("STar", "Mark the correlations whose p-value is at most this.", NUMBER),
        Option("Print", "Show only the correlations whose p-value is at most this.", NUMBER),
        Option("LISTwise|CASEwise", "Use only the rows that have all the variables."),
        Option("Bonferroni", "Adjust the p-values by Bonferroni's rule."),
        Option("SIDak", "Adjust the p-values by Šidák's rule."),
    ],
    **ESTIMATION,
)
def pwcorr(
    session: Session,
    cmd: Command,
    *,
    obs: bool = False,
    sig: bool = False,
    star: float | None = None,
    print: float | None = None,
    listwise: bool = False,
    **adjustments: bool,
) -> list[Result]:
    """The p-values are those of a simple random sample; under svy:, they are the design's."""
    names = numeric_names(session, cmd.arguments)
    if cmd.svy is not None:
        refuse_under_design(**adjustments)
        results = _by_design(session, cmd, names, pairwise=not listwise)
        return [_marked(result, result.layout.show, star, print) for result in results]
    options: dict[str, Any] = {"pairwise": not listwise, "adjust": _adjustment(adjustments)}
    results = run_classical(session, cmd, classical.correlate, _correlations, names, **options)
    show = ("estimate", *(["p"] if sig else []), *(["n"] if obs else []))
    return [_marked(result, show, star, print) for result in results]


def _adjustment(given: dict[str, bool]) -> str | None:
    if len(given) > 1:
        raise ShareError("bonferroni and sidak exclude each other", "Give one of them.", "sidak")
    return next(iter(given), None)


def _marked(result: Result, show: Sequence[str], star: float | None, only: float | None) -> Result:
    """With stars, or with only the significant correlations. A limit of 1 or more is a percentage."""
    if star is not None:
        limit = star / 100 if star >= 1 else star
        marks = ["*" if p <= limit else "" for p in result.values["p"]]
        result = replace(result, values={**result.values, "star": marks})
        result = result.shown(headers={**result.layout.headers, "star": f"* if p ≤ {limit:g}"})
        show = (show[0], "star", *show[1:])
    result = result.shown(show=tuple(show))
    if only is None:
        return result
    hidden = result.values["p"] > (only / 100 if only >= 1 else only)
    return result.shown(grid=result.take(np.flatnonzero(~hidden).tolist()).grids()[0])


def _rank_correlations(result: Result) -> dict[str, Any]:
    pearson = _correlations(result)
    p = float(result.values["p"][min(1, len(result) - 1)])
    return {
        "N": pearson["N"],
        "rho": pearson["rho"],
        "p": p,
        "Rho": pearson["C"],
        "P": pearson["sig"],
        "Nobs": pearson["Nobs"],
    }


_SHOWN = {"rho": "estimate", "obs": "n", "p": "p"}


@command(
    "spearman",
    "Describing data",
    "Spearman's rank correlations.",
    "spearman age educ",
    arguments=SOME_VARIABLES,
    options=[
        Option(
            "stats",
            "What to show, of rho, obs and p.",
            Kind("rho obs p", lambda text: [choice(*_SHOWN).parse(word) for word in text.words()]),
        ),
        Option("pw", "Use the rows that have each pair, not those that have all the variables."),
        Option("STar", "Mark the correlations whose p-value is at most this.", NUMBER),
        Option("Print", "Show only those whose p-value is at most this.", NUMBER),
        Option("Bonferroni", "Adjust the p-values by Bonferroni's rule."),
        Option("SIDak", "Adjust the p-values by Šidák's rule."),
        no_effect("MATrix"),
    ],
    **ESTIMATION,
)
def spearman(
    session: Session,
    cmd: Command,
    *,
    stats: Sequence[str] = (),
    pw: bool = False,
    star: float | None = None,
    print: float | None = None,
    matrix: bool = False,
    **adjustments: bool,
) -> list[Result]:
    """It leaves r(N), r(rho) and r(p), and without a design the matrices r(Rho), r(P) and r(Nobs). Under a
    design the ranks are those in the population, and the correlations have standard errors."""
    del matrix
    names = numeric_names(session, cmd.arguments)
    if uses_survey_design(session, cmd):
        refuse_under_design(**adjustments)
        results = _by_design(session, cmd, names, method="spearman", pairwise=pw)
        return [_marked(result, result.layout.show, star, print) for result in results]
    options = {"pairwise": pw, "adjust": _adjustment(adjustments)}
    results = run_classical(
        session, cmd, rank_tests.spearman, _rank_correlations, names, kinds=COUNTING, **options
    )
    show = [_SHOWN[word] for word in stats or (["rho", "p"] if len(names) == 2 else ["rho"])]
    return [_marked(result, show, star, print) for result in results]
