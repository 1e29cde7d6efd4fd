"""Small commands and add-ons of Stata's that are little more than other names for commands here."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.estimation import LEVEL, estimate
from sharestat.dsl.declarations.argument_kinds import VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command, Rewritten
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import parsed, results_of
from sharestat.dsl.runtime.session import Session
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.estimate import means
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.numbers import number
from sharestat.engine.result.display.text import table
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_ASDOC = re.compile(
    r"(?<!\S)(?:(?:save|title|dec|fs|font|fhr|fhc|cnames|abb|add|rep|setstars|notes)\s*\((?:[^()]|\([^()]*\))*\)"
    r"|(?:replace|append|nest(?:ed)?|wide|reset|label|tzok|hide)(?!\S))"
)


def _spelled(name: str, option: str, text: Text) -> Rewritten:
    """The arguments after another command's name, and with one more option."""
    ending = option and (" " if len(text.split(",")) > 1 else ", ") + option
    return Rewritten(
        Text.join([text[:0].standing_for(f"{name} "), text, text[len(text) :].standing_for(ending)])
    )


def _without_asdoc(text: Text) -> Rewritten:
    *before, options = text.split(",")
    if not before:
        return Rewritten(text)
    start = len(text) - len(options)
    kept = _ASDOC.sub(lambda match: " " * len(match[0]), options.value)
    return Rewritten(replace(text, value=text.value[:start] + kept).strip())


def _run(session: Session, cmd: Command) -> list[Result]:
    return results_of(session, replace(parsed(session, cmd.arguments.text), by=cmd.by, only=cmd.only))


@command(
    "asdoc",
    "Output",
    "Run a command; Stata's add-on would also write its table to a document.",
    "asdoc summarize age, save(ages.doc) replace",
    arguments=Kind("command", _without_asdoc),
    form="raw",
    by="each",
)
def asdoc(session: Session, cmd: Command) -> list[Result]:
    session.note("`asdoc` wrote no file. `export results` writes tables of results.")
    return _run(session, cmd)


@command(
    "fre",
    "Describing data",
    "Frequencies with missing values: tab1 with the option missing.",
    "fre sex",
    arguments=Kind("varlist", partial(_spelled, "unweighted: tab1", "missing")),
    form="raw",
    by="each",
)
def fre(session: Session, cmd: Command) -> list[Result]:
    return _run(session, cmd)


@command(
    "distinct|unique",
    "Describing data",
    "Count distinct values.",
    "distinct country psu",
    arguments=optional(VARLIST),
    clauses="if in",
    options=[
        Option("Joint", "Count combinations, as unique does."),
        Option("MISSing", "Count missing values too."),
    ],
    by="each",
)
def distinct(session: Session, cmd: Command, *, joint: bool = False, missing: bool = False) -> None:
    """The last count is left in r(ndistinct) and r(unique), and its rows in r(N)."""
    data, rows, names = session.data, session.rows(cmd), cmd.arguments or session.data.names
    lines, found = [], {}
    for own in [names] if joint or cmd.text.value.startswith("unique") else [[name] for name in names]:
        used = rows if missing else rows & data.complete(own)
        found = {"N": float(np.count_nonzero(used)), "ndistinct": float(Groups.of(data, own, used).size)}
        lines.append([" ".join(own), *map(number, found.values())])
    session.say(table(Grid(["", "Rows", "Distinct"], 1, lines)))
    session.returned = found | dict.fromkeys(("unique", "sum"), found.get("ndistinct", 0.0))


@command(
    "ci MEANs",
    "Describing data",
    "The mean of each variable on its own rows, with its interval and without the design.",
    "ci means age poorhealth",
    arguments=VARLIST,
    clauses="if in weight",
    options=[LEVEL],
    by="each",
)
def ci_means(session: Session, cmd: Command, **options: Any) -> list[Result]:
    plain = replace(cmd, unweighted=True)
    results = [estimate(session, plain, means.mean, name, **options) for name in cmd.arguments]
    stata = {"estimate": "mean", "se": "se", "ci_low": "lb", "ci_high": "ub"}
    session.returned = {own: results[-1].values[name][0] for name, own in stata.items()}
    session.returned["N"] = results[-1].stats["n"]
    return results


@command("frames reset|frame reset", "Data", "Remove the data of all frames.", "frames reset")
def frames_reset(session: Session, _cmd: Command) -> None:
    session.forget("frames")
    session.load(Dataset())
