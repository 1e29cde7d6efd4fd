"""Estimates kept under a name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.programming.macros import chosen
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    FORMAT,
    INTEGER,
    NAME,
    NUMLIST,
    STRING,
    WORDS,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.expressions.formats import format_value
from sharestat.dsl.expressions.matrices import Matrix
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.posted_tables import is_table, posted_table
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.dsl.runtime.stored_results import lookup
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.report.grid import Grid
from sharestat.engine.report.numbers import number
from sharestat.engine.report.text import render, table
from sharestat.engine.result.result import Result


@command(
    "ESTimates STOre",
    "Programming",
    "Keep the last estimates under a name.",
    "mean age\nestimates store all",
    arguments=NAME,
    options=[Option("title", "A title for them.", STRING)],
)
def estimates_store(session: Session, cmd: Command, *, title: str = "") -> None:
    """`estimates table` and `export results` show stored estimates side by side."""
    _store(session, cmd.arguments, title)


def _store(session: Session, name: str, title: str) -> None:
    stored, result = session.state(StoredEstimates), session.last_estimates()
    stored.results[name] = replace(result, title=title) if title else result
    session.estimated = stored.extras[name] = dict(session.estimated)
    stored.data[name] = session.estimation_data


@command(
    "eststo",
    "Programming",
    "Keep estimates under a name, or as est1, est2 and so on.",
    "eststo by_sex: mean age, over(sex)",
    arguments=optional(NAME),
    options=[Option("Title", "A title for them.", STRING)],
    form="optional prefix",
)
def eststo(session: Session, cmd: Command, *, title: str = "") -> list[Result]:
    results, stored = results_of(session, cmd.inner) if cmd.inner else [], session.state(StoredEstimates)
    if cmd.inner and cmd.inner.by:
        raise ShareError(
            "eststo under by is not supported",
            "Use over(), or a loop over `levelsof`.",
            "eststo",
            kind="unsupported",
        )
    free = (name for i in range(len(stored.results) + 1) if (name := f"est{i + 1}") not in stored.results)
    _store(session, cmd.arguments or next(free), title)
    return results


@command(
    "estpost",
    "Programming",
    "Run a command and copy its numbers to e(), as estout's add-on does.",
    "estpost summarize age",
    form="bare prefix",
)
def estpost(session: Session, cmd: Command) -> list[Result]:
    """That is done for summarize, and for svy: tabulate with one of cell, row, column and count."""
    assert cmd.inner is not None
    results, posted = results_of(session, cmd.inner), {}
    if len(results) == 1 and is_table(results[0]):
        posted = Posted(results[0]).stored() | posted_table(results[0])
        del posted["V"], posted["deff"]
    elif len(results) == 1 and cmd.innermost.declaration.name == "summarize":
        stata = {"n": "count", "estimate": "mean", "variance": "Var"}
        posted = {stata.get(k, k): Matrix.of(v, (), results[0].terms) for k, v in results[0].values.items()}
    else:
        session.note("`estpost` copies nothing to e() here. `export results` writes tables of results.")
    session.estimates = replace(results[0], joint=None) if results else None
    session.estimated = posted
    return results


@command(
    "ESTimates REStore",
    "Programming",
    "Make stored estimates the last ones again.",
    "mean age\nestimates store all\nestimates restore all",
    arguments=NAME,
)
def estimates_restore(session: Session, cmd: Command) -> None:
    stored, name = session.state(StoredEstimates), cmd.arguments
    if name not in stored.results:
        raise unknown("estimates", name, stored.results, kind="unknown name")
    session.estimates = stored.results[name]
    session.estimated, session.estimation_data = stored.extras[name], stored.data[name]


def _ster(path: Path) -> Path:
    return (path if path.suffix else Path(f"{path}.ster")).resolve()


class _Saved(dict[Path, tuple[Any, ...]]):
    """The estimates that `estimates save` kept, by file name."""


@command(
    "ESTimates save",
    "Programming",
    "Keep the last estimates for `estimates use` in this run. No file is written.",
    "mean age\nestimates save all, replace",
    arguments=FILE,
    options=[Option("replace", "Replace those kept under this name.")],
)
def estimates_save(session: Session, cmd: Command, *, replace: bool = False) -> None:
    saved, path = session.state(_Saved), _ster(cmd.arguments)
    if path in saved and not replace:
        raise ShareError(f"estimates were already saved as {cmd.arguments}", "Add the option replace.")
    saved[path] = session.last_estimates(), dict(session.estimated), session.estimation_data
    session.note("No file was written: the estimates are kept for this run. `export results` writes tables.")


@command(
    "ESTimates use",
    "Programming",
    "Make the estimates that `estimates save` kept the last ones again.",
    "mean age\nestimates save all\nestimates use all",
    arguments=FILE,
)
def estimates_use(session: Session, cmd: Command) -> None:
    if not (found := session.state(_Saved).get(_ster(cmd.arguments))):
        cause = f"no estimates were saved as {cmd.arguments} in this run, and Stata's files cannot be read"
        raise ShareError(cause, "Run the estimation command here.")
    session.estimates, session.estimated, session.estimation_data = found


@command(
    "ESTimates drop|eststo drop",
    "Programming",
    "Remove stored estimates.",
    "estimates drop _all",
    arguments=WORDS,
)
@command("ESTimates clear|eststo clear", "Programming", "Remove all stored estimates.", "estimates clear")
def estimates_drop(session: Session, cmd: Command) -> None:
    stored = session.state(StoredEstimates)
    for name in chosen("estimates", cmd.arguments, stored.results):
        del stored.results[name], stored.extras[name], stored.data[name]


@command(
    "ESTimates dir|eststo dir",
    "Programming",
    "List the stored estimates.",
    "estimates dir",
    arguments=optional(WORDS),
)
def estimates_dir(session: Session, cmd: Command) -> None:
    results = session.state(StoredEstimates).results
    names = chosen("estimates", cmd.arguments, results)
    session.returned = {"names": " ".join(names)}
    rows = [[name, results[name].title, number(results[name].stats.get("n"))] for name in names]
    session.say(table(Grid(["Name", "Title", "n"], 2, rows)) if rows else "No estimates are stored.")


def _named(session: Session, names: list[str] | None) -> dict[str, Result]:
    results = session.state(StoredEstimates).results
    found: dict[str, Result] = {}
    for name in names or ["."]:
        found |= (
            {"active": session.last_estimates()}
            if name == "."
            else {own: results[own] for own in chosen("estimates", [name], results)}
        )
    return found


@command(
    "ESTimates REPlay",
    "Programming",
    "Print estimates again.",
    "mean age\nestimates replay",
    arguments=optional(WORDS),
)
def estimates_replay(session: Session, cmd: Command) -> None:
    for result in _named(session, cmd.arguments).values():
        session.say(f"\n{render(result)}\n")


@command("ERETurn DIsplay", "Programming", "Print the last estimates again.", "mean age\nereturn display")
def ereturn_display(session: Session, _cmd: Command) -> None:
    session.say(f"\n{render(session.last_estimates())}\n")


@command(
    "ESTimates TABle",
    "Programming",
    "Print stored estimates side by side.",
    "eststo a: regress age i.sex\neststo b: regress age i.sex poorhealth\nestimates table a b, se stats(N)",
    arguments=optional(WORDS),
    options=[
        Option("b", "The format of the estimates.", optional(FORMAT)),
        Option("se", "Add standard errors.", optional(FORMAT)),
        Option("t", "Add t or z.", optional(FORMAT)),
        Option("p", "Add p-values.", optional(FORMAT)),
        Option("star", "Mark p below these three levels; .05, .01 and .001 by default.", optional(NUMLIST)),
        Option("STFmt", "The format of the statistics.", FORMAT),
        Option("TItle", "A title.", STRING),
        Option(
            "LAbel|NOLSTRETCH|vsquish|BASElevels|ALLBASElevels|NOOMITted", "Accepted; the layout is fixed."
        ),
        Option("VARwidth|MODELwidth", "Accepted; the layout is fixed.", INTEGER, repeats=True),
        Option("eform", "Show exp(b)."),
        Option("STATs", "Numbers from e(), such as N and r2.", WORDS),
        Option("Keep", "Only these terms or variables.", WORDS),
        Option("Drop", "Not these terms or variables.", WORDS),
    ],
)
def estimates_table(session: Session, cmd: Command, **options: Any) -> None:
    results = _named(session, cmd.arguments)
    tables = [_coefficients(Posted(result), eform="eform" in options) for result in results.values()]
    levels = [0.05, 0.01, 0.001] if options.get("star") is True else sorted(options.get("star", ()))[::-1]
    rows = []
    for term in sorted(dict.fromkeys(name for own in tables for name in own.columns), key="_cons".__eq__):
        parts = {term, term.rpartition(":")[2], re.sub(r"\b\d+\.", "i.", term), re.sub(r"\b\w+\.", "", term)}
        if parts.isdisjoint(options.get("keep", parts)) or not parts.isdisjoint(options.get("drop", ())):
            continue
        for line, key in enumerate(("b", "se", "t", "p")):
            if key == "b" or key in options:
                cells = [_cell(own, term, line, options.get(key), levels) for own in tables]
                rows.append([term if key == "b" else f"  {key}", *cells])
    grid = Grid(["", *results], 1, rows, rules={len(rows)})
    last = session.estimates, session.estimated, session.estimation_data
    columns = []
    for name, result in results.items():
        session.estimates = result
        session.estimated = session.state(StoredEstimates).extras.get(name, last[1])
        found = [lookup(session, "e", statistic) for statistic in options.get("stats", ())]
        columns.append([_statistic(value, options.get("stfmt")) for value in found])
    session.estimates, session.estimated, session.estimation_data = last
    rows += map(list, zip(options.get("stats", ()), *columns, strict=True))
    legend = ", ".join(f"{'*' * i} p < {f'{p:g}'.lstrip('0')}" for i, p in enumerate(levels, 1))
    session.say("\n".join(filter(None, [options.get("title"), table(grid), legend])))


def _statistic(value: Any, form: str | None) -> str:
    return format_value(value, form).strip() if form and isinstance(value, float) else number(value)


def _coefficients(posted: Posted, *, eform: bool) -> Matrix:
    """The rows b, se, t and p of the estimates, or of their exponentials."""
    with np.errstate(over="ignore"):
        estimate = np.exp(posted.estimate) if eform else posted.estimate
    tests = posted.table().values[2:4, [place >= 0 for _, place in posted.columns]]
    tests = tests[:, np.argsort([place for _, place in posted.columns if place >= 0])]
    return Matrix.of([estimate, posted.se * (estimate if eform else 1), *tests], (), posted.joint.names)


def _cell(estimates: Matrix, term: str, line: int, form: str | bool | None, stars: list[float]) -> str:
    if term not in estimates.columns:
        return ""
    column = estimates.values[:, estimates.columns.index(term)]
    marks = "*" * int(np.sum(column[3] < np.array(stars))) * (line == 0)
    text = format_value(float(column[line]), form if isinstance(form, str) else "%10.0g").strip()
    return text + (marks.ljust(3) if stars else "")
