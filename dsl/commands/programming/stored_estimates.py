"""Estimates kept under a name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.programming.macros import chosen
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    NAME,
    STRING,
    TEXT,
    WORDS,
    Kind,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.groups import Groups
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.numbers import number
from sharestat.engine.result.display.text import render, table
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text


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
    extras = {key: value for key, value in session.estimated.items() if key != "estimates_title"}
    session.estimated = stored.extras[name] = extras | ({"estimates_title": title} if title else {})
    stored.data[name] = session.estimation_data


class _Listed(dict[str, None]):
    """The names that `eststo` gave."""


def listed_by_eststo(session: Session) -> list[str]:
    """The estimates that `esttab` takes if it is given none."""
    return [name for name in session.state(_Listed) if name in session.state(StoredEstimates).results]


@command(
    "eststo",
    "Programming",
    "Keep estimates under a name, or as est1, est2 and so on.",
    "eststo by_sex: mean age, over(sex)",
    arguments=optional(NAME),
    options=[
        Option("Title", "A title for them.", STRING),
        Option("ADDscalars", "Add a number to their e().", Kind("name exp", TEXT.parse), repeats=True),
        Option("NOEsample", "Accepted; it only saves Stata memory.", idle=True),
    ],
    form="optional prefix",
)
def eststo(
    session: Session,
    cmd: Command,
    *,
    title: str = "",
    addscalars: Sequence[Text] = (),
    noesample: bool = False,
) -> list[Result]:
    del noesample
    results, stored = results_of(session, cmd.inner) if cmd.inner else [], session.state(StoredEstimates)
    if cmd.only is not None:  # under by, each group's estimates are named after it
        title = title or Groups.of(session.data, cmd.by, cmd.only).describe(0)
    free = (name for i in range(len(stored.results) + 1) if (name := f"est{i + 1}") not in stored.results)
    name = cmd.arguments or next(free)
    _store(session, name, title)
    session.state(_Listed)[name] = None
    for text in addscalars:
        added, _, expression = text.value.partition(" ")
        session.estimated[added] = scalar(session, parse_expression(text[len(text) - len(expression) :]))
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
        session.state(_Listed).pop(name, None)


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
