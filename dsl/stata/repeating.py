"""Prefixes that run a command many times and collect its stored results."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import INTEGER, NEW_VARIABLE, VARLIST, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.return_codes import is_capturable
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.stata.svy_expressions import Item, aside, item_values, parse_items
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.estimate.resampled import MOST_REPLICATES, resampled
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

Saving = tuple[Path, set[str]]
_OWN = "="
"""Marks a collected value as an expression's, and not a coefficient."""


def _saving(text: Text) -> tuple[str, set[str]]:
    name, *rest = text.split(",", 1)
    allowed = [Option("replace", ""), Option("DOUBle", ""), Option("every", "", INTEGER)]
    return name.unquoted(), {own.name for own in (parse_options(rest[0], allowed, "saving") if rest else ())}


def _saving_path(parsed: tuple[str, set[str]], session: Session) -> Saving:
    path = session.path(parsed[0])
    path = path if path.suffix else Path(f"{path}.dta")
    if path.exists() and "replace" not in parsed[1]:
        raise ShareError(f"file {path} already exists", "Write saving(name, replace).", kind="file exists")
    return path, parsed[1]


_ITEMS = optional(Kind("expressions", parse_items))
_SAVING = Option(
    "SAving",
    "Write the collected values to this file.",
    Kind("filename [, replace double]", _saving, _saving_path),
)
_SEED = Option("seed", "Set the seed first.", INTEGER)
_QUIET = Option(
    "nodots|dots|NOLegend|NOHeader|nowarn",
    "Accepted from Stata scripts.",
    optional(INTEGER),
    idle=True,
    repeats=True,
)
_RESAMPLING = [
    Option("CLuster", "Resample these clusters, and not rows.", VARLIST),
    Option("IDcluster", "A variable that numbers the clusters as they are drawn.", NEW_VARIABLE),
    Option("mse", "Centre the replicates at the full sample's estimate."),
    Option("nodrop", "Resample also the rows that an estimation command does not use."),
    _SAVING,
    LEVEL,
    _QUIET,
]


@command(
    "bootstrap|bs",
    "Estimates",
    "Bootstrap standard errors for a command's results, without a survey design.",
    "csplan, clear\nbootstrap median=r(p50), reps(20): summarize age, detail",
    arguments=_ITEMS,
    options=[
        Option("Reps", "The number of replicates; 50 by default.", INTEGER),
        Option("STRata", "Draw within these strata.", VARLIST),
        _SEED,
        *_RESAMPLING,
    ],
    form="prefix",
)
def bootstrap(session: Session, cmd: Command, *, seed: int | None = None, **options: Any) -> Result:
    """Expressions are written name=exp or (exp); with none, they are the coefficients. The command, which may
    be a program, runs on each resampled data set. Intervals are normal. For a survey, use `replicate`.
    """
    _set_seed(session, seed)
    return _resample(session, cmd, "bootstrap", **options)


@command(
    "jackknife|jknife",
    "Estimates",
    "Jackknife standard errors for a command's results, without a survey design.",
    "csplan, clear\njackknife sd=r(sd), cluster(country): summarize age",
    arguments=_ITEMS,
    options=_RESAMPLING,
    form="prefix",
)
def jackknife(session: Session, cmd: Command, **options: Any) -> Result:
    """The command runs once without each row or cluster. Expressions are as for `bootstrap`."""
    return _resample(session, cmd, "jackknife", **options)


@command(
    "statsby",
    "Programming",
    "Collect a command's results in each group, as data.",
    "statsby mean=r(mean) n=r(N), by(sex) clear: summarize age",
    arguments=_ITEMS,
    options=[
        Option("by", "The variables that form the groups.", VARLIST),
        Option("clear", "Replace the data by the results."),
        Option("Total", "Add a row for all groups together."),
        _SAVING,
        _QUIET,
    ],
    form="prefix",
)
def statsby(
    session: Session, cmd: Command, *, by: Sequence[str] = (), total: bool = False, **options: Any
) -> None:
    """Expressions are as for `bootstrap`; _b and _se make variables such as _b_age. For an estimate under a
    design, a group is a domain. A group in which the command fails gets missing values.
    """
    assert cmd.inner is not None
    if not options.keys() & {"clear", "saving"}:
        raise ShareError("statsby needs somewhere to put its results", "Add clear, or saving(filename).")
    data, inner = session.data, cmd.inner
    wanted = session.rows(replace(inner.innermost, by=tuple(by))) & data.complete(by)
    groups = Groups.of(data, by, wanted)
    masks = [groups.codes == group for group in range(groups.size)] + [wanted] * total
    if inner.innermost.declaration.by == "each":
        runs = ((data, replace(inner, only=rows)) for rows in masks)
    else:
        runs = ((data.take(rows), inner) for rows in masks)
    found = _collected(session, runs, cmd.arguments)
    first = np.append(groups.first, np.full(int(total), -1))
    keys = {name: data[name].take_or_missing(first) for name in by}
    _deliver(session, Dataset.of(keys | _columns(session, found, "_stat", options)), options)


@command(
    "simulate",
    "Programming",
    "Run a command many times, and replace the data by its results.",
    "program toss, rclass\n    return scalar u = runiform()\nend\nsimulate u=r(u), reps(5): toss",
    arguments=_ITEMS,
    options=[Option("Reps", "The number of runs.", INTEGER, required=True), _SEED, _SAVING, _QUIET],
    form="prefix",
)
def simulate(session: Session, cmd: Command, *, reps: int, seed: int | None = None, **options: Any) -> None:
    """Expressions are as for `statsby`. Each run starts from the same data."""
    assert cmd.inner is not None
    if not 1 <= reps <= MOST_REPLICATES:
        raise ShareError(f"there cannot be {reps:,} runs", f"Give from 1 to {MOST_REPLICATES:,}.", "reps")
    _set_seed(session, seed)
    found = _collected(session, [(session.data, cmd.inner)] * reps, cmd.arguments)
    columns = _columns(session, found, "_sim", options)
    _deliver(session, Dataset.of(columns), options | {"clear": True})


def _set_seed(session: Session, seed: int | None) -> None:
    if seed is not None:
        if seed < 0:
            raise ShareError("a seed cannot be negative", "Give 0 or more.", "seed")
        session.seed, session.random = seed, np.random.default_rng(seed)


def _resample(
    session: Session, cmd: Command, method: Literal["bootstrap", "jackknife"], **options: Any
) -> Result:
    assert cmd.inner is not None
    inner, last, data = cmd.inner, cmd.innermost, session.data
    if session.imputations or (session.declared and not session.declared.needs_prefix):
        remedy = "Build replicates of the design with `replicate`; estimates then use them."
        raise ShareError(f"{method}: would ignore the design or the imputations", remedy, kind="unsupported")
    if last.weight or last.range or inner.declaration.name == "svy":
        remedy = "For survey weights, use `svy bootstrap` or `replicate`. For `in`, `keep` the rows first."
        raise ShareError(f"{method}: takes a command without weights, svy: or in", remedy, kind="unsupported")
    if "nodrop" not in options:
        data = data.take(_rows_used(session, inner, options))
    done = resampled(
        data,
        lambda own: _results(session, own, inner, cmd.arguments),
        method,
        random=session.random,
        new_id=options.get("idcluster"),
        **{name: options[name] for name in ("reps", "strata", "cluster", "mse", "level") if name in options},
    )
    names, stem = list(done.result.terms), "_bs" if method == "bootstrap" else "_jk"
    if "saving" in options:
        found = [dict(zip(names, row, strict=True)) for row in done.replicates]
        _deliver(session, Dataset.of(_columns(session, found, stem, options)), options)
    names = [name.removeprefix(_OWN).replace("_exp_", f"{stem}_") for name in names]
    assert done.result.joint is not None
    result = replace(done.result, terms=names, joint=replace(done.result.joint, names=names))
    session.estimates = result
    session.estimated |= {
        "cmd": last.declaration.name,
        "prefix": method,
        "vce": method,
        "command": inner.text.value,
    }
    return result


def _rows_used(session: Session, inner: Command, options: dict[str, Any]) -> Bools:
    """As in Stata, the rows that the command's ``if`` or an estimate leaves out are not resampled."""
    with aside(session):
        before, data = session.estimates, session.data
        if name := options.get("idcluster"):
            session.data = data.assign({name: Groups.of(data, options.get("cluster", ())).codes + 1.0})
        results_of(session, inner)
        if inner.innermost.declaration.estimation and session.estimates is not before:
            return session.estimation_sample() == 1
    return session.rows(inner.innermost)


def _results(session: Session, data: Dataset, inner: Command, items: list[Item] | None) -> dict[str, float]:
    """The expressions after one run. With none: the coefficients if it estimates, and else r()'s numbers."""
    with aside(session):
        session.data, before = data, session.estimates
        results_of(session, inner)
        if items is None and session.estimates is before:
            return {_OWN + name: float(v) for name, v in session.returned.items() if isinstance(v, Real)}
        return {
            _OWN + name if item.expression else name: value
            for item in items or [Item("_b", None)]
            for name, value in item_values(session, item).items()
        }


def _collected(
    session: Session, runs: Iterable[tuple[Dataset, Command]], items: list[Item] | None
) -> list[dict[str, float]]:
    found: list[dict[str, float]] = []
    failures = []
    for data, inner in runs:
        try:
            found.append(_results(session, data, inner, items))
        except ShareError as error:
            if not is_capturable(error):
                raise
            found.append({})
            failures.append(error)
    if not any(found):
        raise failures[0] if failures else ShareError("there are no results", "Name some, as in m=r(mean).")
    if failures:
        session.note(f"{counted(len(failures), 'run')} failed, and gave missing values: {failures[0].cause}.")
    return found


def _columns(
    session: Session, found: list[dict[str, float]], stem: str, options: dict[str, Any]
) -> dict[str, Any]:
    """Variables with Stata's names: an expression's own, _b_age for a coefficient, or a numbered stem."""
    storage = "double" if "double" in options.get("saving", (None, ()))[1] else ""
    columns = {}
    for number, name in enumerate(dict.fromkeys(name for values in found for name in values), 1):
        full = name.removeprefix(_OWN) if name.startswith((_OWN, "_se_")) else f"_b_{name}"
        usable = full.isidentifier() and not full.startswith("_exp_")
        values = np.array([values.get(name, np.nan) for values in found])
        variable = full.replace("__cons", "_cons") if usable else f"{stem}_{number}"
        columns[variable] = new_numbers(session, values, storage).with_meta(label=full)
    return columns


def _deliver(session: Session, data: Dataset, options: dict[str, Any]) -> None:
    from sharestat.engine.io.files import write_data

    if "saving" in options:
        for note in write_data(data, options["saving"][0], replace=True):
            session.note(note)
    if "clear" in options:
        session.load(data)
