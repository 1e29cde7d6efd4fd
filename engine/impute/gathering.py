"""Putting the jobs' outcomes together: values, flags, traces and notes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Level
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.convergence import Traces, gelman_rubin
from sharestat.engine.impute.flags import Flag, nonresponse
from sharestat.engine.impute.jobs import Job
from sharestat.engine.impute.output import Stack
from sharestat.engine.impute.rounds import Outcome
from sharestat.engine.impute.samplers import Remark
from sharestat.engine.impute.tasks import Table
from sharestat.engine.impute.visits import Visit
from sharestat.engine.result.result import labels_of

_REMARKS: dict[Remark, tuple[str, str]] = {
    "one value": ("all donors had the same value", ""),
    "unmatched": ("no donor lay within the bounds, so the regression was used", ""),
    "collapsed": ("classes were collapsed", ""),
    "no donor": ("no donor lay within the bounds, so a bound was used", ""),
    "bracket": ("a bracket that contradicts the stated bounds was set aside", ""),
    "beyond": ("the bounds lay beyond the thresholds of trimming, so the nearer bound was used", ""),
    "far": (
        "draws fell far outside the observed range",
        "They can dominate a mean: use pmm, trim, or an upper and lower bound.",
    ),
}


@dataclass(frozen=True, eq=False)
class Finished:
    """A job of the imputation ``number``, and what came of it."""

    number: float
    job: Job
    outcome: Outcome


def gathered(
    stack: Stack, step: Visit, tables: dict[float, Table], done: Sequence[Finished]
) -> tuple[Floats, Array]:
    """A variable over all imputations, and the flag of each row that was dealt with."""
    name, size = step.name, len(stack.after.data)
    new = stack.after.data[name].values.copy() if name in stack.after.data else np.full(size, np.nan)
    flags = np.full(size, np.nan, dtype=np.float32)
    for number, table in tables.items():
        rows, given = stack.targets[number], table.data[name]
        flags[rows[table.recipient & nonresponse(given, table.scope.gaps.kinds)]] = Flag.MISSING_BY_DESIGN
        if step.amount:  # ownership that an amount or a bracket gave away
            known = table.recipient & given.missing & ~np.isnan(table.values[name])
            new[rows[known]], flags[rows[known]] = table.values[name][known], Flag.IMPUTED_OWNERSHIP
        elif step.gate:
            none = table.recipient & (given.values == 0) & ~(table.flags(name) > Flag.OBSERVED)
            flags[rows[none]] = Flag.NO_OWNERSHIP
        if name in table.copied:
            takers, own = table.copied[name]
            new[rows[takers]], flags[rows[takers]] = table.values[name][takers], own
    for finished in (finished for finished in done if name in finished.outcome.values):
        job, outcome, task = finished.job, finished.outcome, finished.job.tasks[name]
        rows, flag = stack.targets[finished.number][job.rows[task.wanted]], task.flag[task.wanted]
        if step.model.flag is not None:
            flag = np.where(flag > Flag.OBSERVED, step.model.flag, flag)
        skipped = np.isnan(outcome.values[name]) | outcome.skipped.get(name, False)
        new[rows], flags[rows] = outcome.values[name], np.where(skipped, Flag.MISSING_BY_DESIGN, flag)
    return new, flags


def traces_of(tables: dict[float, Table], done: Sequence[Finished], rounds: int, burnin: int) -> Traces:
    chains, first = {number: i for i, number in enumerate(tables)}, next(iter(tables.values()))
    series: dict[tuple[str, tuple[Level, ...]], Floats] = {}
    for finished in done:
        for (name, group), trace in finished.outcome.traces.items():
            if not np.isnan(trace).all():
                key = name, tuple(keys[group] for keys in tables[finished.number].groups.levels.values())
                series.setdefault(key, np.full((len(chains), rounds, 4), np.nan))[chains[finished.number]] = (
                    trace
                )
    order = {step.name: i for i, step in enumerate(first.system.steps)}
    keys, by = sorted(series, key=lambda key: (order[key[0]], key[1])), first.groups.names
    values = np.reshape([series[key] for key in keys], (len(keys), len(chains), rounds, 4))
    return Traces(
        [name for name, _ in keys],
        {name: [levels[i] for _, levels in keys] for i, name in enumerate(by)},
        labels_of(first.data, by),
        values[..., :3],
        burnin,
        values[..., 3],
    )


def remarks(done: Sequence[Finished], imputations: int) -> list[str]:
    counts = sum((finished.outcome.remarks for finished in done), Counter[tuple[str, Remark]]())
    notes: list[str] = []
    for (name, kind), count in counts.items():
        what, remedy = _REMARKS[kind]
        text = (
            f"For {name}, {what} in {counted(np.ceil(count / imputations), 'row')} per imputation. {remedy}"
        )
        notes.append(Note(text.strip(), kind, name))
    return notes


def unobserved_notes(table: Table) -> list[str]:
    """On variables that stay missing in a group, and on those imputed in a category that never answered."""
    places = (
        f"{name} for {listing(map(table.whole.describe, groups), 5)}"
        for name, groups in table.unobserved.items()
    )
    notes: list[str] = []
    if text := "; ".join(places):
        text = (
            f"Never observed, and so left missing: {text}. The option borrow imputes from the other groups."
        )
        notes.append(Note(text, "never observed"))
    steps = [step for step in table.system.steps if not step.of and not step.amount]
    factors = {name for step in steps for term in step.alone for name, is_factor in term if is_factor}
    for factor in sorted(factors & {*table.data.names}):
        levels, blind = Groups.of(table.data, [factor], table.groups.codes < table.groups.size), []
        for step in (step for step in steps if ((factor, True),) in step.alone):
            answers, gaps = (
                levels.sum(~np.isnan(table.values[step.name])),
                levels.sum(table.filled[step.name]),
            )
            blind += [
                f"{step.name} for {levels.describe(g)}" for g in np.flatnonzero((answers == 0) & (gaps >= 10))
            ]
        if blind:
            remedy = f"If it was not asked there, add a condition, or put {factor} in by()."
            notes.append(
                Note(f"Imputed though never observed: {listing(blind, 5)}. {remedy}", "blind", factor)
            )
    return notes


def verdict(traces: Traces, done: Sequence[Finished]) -> list[str]:
    _, chains, rounds, _ = traces.values.shape
    if not traces.variables:
        return [] if done else ["No value needed imputing."]
    if chains > 1 and rounds - traces.burnin > 1:
        return list(gelman_rubin(traces).notes)
    if rounds > 1:
        return ["Convergence was not assessed: that takes two imputations, and two rounds after burn-in."]
    return []
