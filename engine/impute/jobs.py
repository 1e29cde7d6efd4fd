"""Dividing one imputation into independent jobs, with a fallback wherever a group has too few donors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import compact
from sharestat.engine.impute.tasks import Table, Task
from sharestat.engine.impute.visits import Term, Visit, variables_of

MOST_TERMS = 2_000
_MOST_NOTES = 8
_SPARE = 3
"""How many more donors than coefficients a model needs."""


@dataclass(frozen=True)
class Minimum:
    """The donors that a group needs for all predictors, and for the smaller set."""

    full: int = 30
    fewer: int = 10
    strict: bool = False
    """Whether to refuse, where no fallback reaches the minimum."""
    pool: bool = True


@dataclass(frozen=True, eq=False)
class Cell:
    """One fit: rows are positions in the job."""

    terms: tuple[Term, ...]
    donors: Ints
    recipients: Ints
    where: str
    pooled: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """One group, or all the groups that borrow donors together with the rows that they borrow."""

    key: int
    rows: Ints
    steps: Sequence[Visit]
    values: dict[str, Array]
    mirrors: dict[str, str]
    """For a variable whose partner's value is read, the name of that."""
    partner: Ints
    group: Ints
    tasks: dict[str, Task]
    cells: dict[str, list[Cell]]


@dataclass(frozen=True, eq=False)
class _Choice:
    """For one step: which groups use the smaller set and which are pooled, and the donors for each."""

    fewer: Bools
    pooled: Bools
    short: Bools
    """Those with few donors and no fallback."""
    pooled_terms: tuple[Term, ...]
    donors: dict[bool, Bools]
    counts: Floats


def unpredictable(table: Table) -> dict[str, Bools]:
    """For each predictor, the recipients that lack it and will not be given it."""
    found: dict[str, Bools] = {}
    for step in (step for step in table.system.steps if step.method != "hotdeck"):
        drawn = _drawn(table, step)
        for name in variables_of(step.terms):
            if (rows := drawn & table.gaps[name] & ~table.filled[name]).any():
                found[name] = found.get(name, False) | rows
    return found


def divide(table: Table, minimum: Minimum) -> tuple[list[Job], list[str]]:
    """The jobs, and a note on every fallback."""
    groups = table.groups
    choices = {step.name: _choose(table, step, minimum) for step in table.system.steps if not step.of}
    borrowing = np.logical_or.reduce(
        [np.zeros(groups.size, dtype=bool), *(c.pooled for c in choices.values())]
    )
    jobs = [_job(table, choices, groups.members[g], [g]) for g in np.flatnonzero(~borrowing).tolist()]
    if borrowing.any():
        everyone = np.flatnonzero(groups.codes < groups.size)
        jobs.append(_job(table, choices, everyone, np.flatnonzero(borrowing).tolist()))
    return [job for job in jobs if any(task.wanted.any() for task in job.tasks.values())], _notes(
        table, choices
    )


def _drawn(table: Table, step: Visit) -> Bools:
    """The rows for which the step may have to draw a value."""
    drawn = table.filled[step.name] & ~table.tasks[step.name].follows
    return drawn & ((table.values[step.gate] == 1) | table.filled[step.gate]) if step.gate else drawn


def _donors(table: Table, step: Visit, terms: Sequence[Term], filled: Bools | bool = True) -> Bools:
    """The observed rows whose predictors are known, or are being imputed in the rows ``filled``."""
    rows = table.tasks[step.name].observed & table.eligible(step)
    for name in variables_of(terms) if step.method != "hotdeck" else ():
        rows = rows & ~(table.gaps[name] & ~(table.filled[name] & filled))
    return rows


def _needed(table: Table, step: Visit, terms: Sequence[Term], codes: Ints, size: int) -> Floats:
    """The donors that the model's coefficients need in each group."""
    width = np.ones(size)
    for term in terms if step.method != "hotdeck" else ():
        columns = np.ones(size)
        for name in (name for name, is_factor in term if is_factor):
            levels, distinct = pd.factorize(table.values[name], use_na_sentinel=False)
            cells = compact(codes * len(distinct) + levels, (size + 1) * len(distinct))[1]
            columns *= np.bincount(cells // len(distinct), minlength=size + 1)[:size] - (len(term) == 1)
        width += columns
    return width + _SPARE * (step.method != "hotdeck")


def _choose(table: Table, step: Visit, minimum: Minimum) -> _Choice:
    """All predictors if the donors suffice; else the smaller set; else the donors of all groups."""
    groups, sets = table.groups, {False: step.terms, True: step.terms if step.fewer is None else step.fewer}
    donors = {fewer: _donors(table, step, terms) for fewer, terms in sets.items()}
    counts = {fewer: groups.sum(rows) for fewer, rows in donors.items()}
    needs = {fewer: _needed(table, step, terms, groups.codes, groups.size) for fewer, terms in sets.items()}
    if needs[False].max() > MOST_TERMS:
        cause = f"the model of {step.title} would have more than {MOST_TERMS:,} coefficients"
        raise ShareError(cause, "Use i. only for variables with few values.", step.name)
    short = (groups.sum(_drawn(table, step)) > 0) & (counts[False] < np.maximum(needs[False], minimum.full))
    possible = short & (counts[True] >= needs[True]) & (step.fewer is not None)
    fewer = possible & (counts[True] >= minimum.fewer)
    pooled = short & ~fewer & (minimum.pool and groups.size > 1)
    pooled_terms = _pooled_terms(table, step, pooled, minimum) if pooled.any() else None
    pooled &= pooled_terms is not None
    fewer |= possible & ~pooled & (not minimum.strict)
    left = short & ~fewer & ~pooled
    if (refused := left & (minimum.strict | (counts[False] < needs[False]))).any():
        places = (f"{groups.describe(g)} ({counts[False][g]:,.0f})" for g in np.flatnonzero(refused))
        remedy = "Use fewer predictors, give a smaller set in fallback(), or lower mindonors()."
        raise ShareError(
            f"too few donors for {step.title}: {listing(places)}", remedy, step.amount or step.name
        )
    return _Choice(fewer, pooled, left, pooled_terms or (), donors, counts[False])


def _pooled_terms(table: Table, step: Visit, pooled: Bools, minimum: Minimum) -> tuple[Term, ...] | None:
    """The predictors that the donors of all groups together can support."""
    inside, own = table.groups.codes < table.groups.size, table.groups.spread(pooled, 0) > 0
    smaller = step.terms if step.fewer is None else step.fewer
    for terms, least in ((step.terms, minimum.full), (smaller, minimum.fewer)):
        count = (_donors(table, step, terms, own) & inside).sum()
        if count >= max(least, _needed(table, step, terms, 1 - inside, 1)[0]):
            return terms
    return None


def _notes(table: Table, choices: dict[str, _Choice]) -> list[str]:
    """For each group and fallback, the variables with their donors; and the rows that could not be donors."""
    groups, found, unusable = table.groups, dict[tuple[int, str], list[str]](), []
    for step in (step for step in table.system.steps if not step.of):
        choice = choices[step.name]
        smaller = ", with the smaller set of predictors" * (choice.pooled_terms != step.terms)
        for chosen, what in (
            (choice.fewer, "Used the smaller set of predictors"),
            (choice.pooled, f"Pooled the donors of all groups{smaller}"),
            (choice.short, "Had no fallback, and used all predictors"),
        ):
            for group in np.flatnonzero(chosen).tolist():
                found.setdefault((group, what), []).append(f"{step.title} ({choice.counts[group]:,.0f})")
        lost = table.tasks[step.name].observed & table.eligible(step) & ~choice.donors[False]
        if (count := groups.sum(lost).sum()) and _drawn(table, step).any():
            unusable.append(f"{step.title} ({counted(count, 'row')})")
    notes = [
        f"Few donors for {groups.describe(group)}. {what}: {', '.join(names)}."
        for (group, what), names in sorted(found.items())
    ]
    if len(notes) > _MOST_NOTES:
        kinds: dict[str, list[str]] = {}
        for (group, what), names in sorted(found.items()):
            kinds.setdefault(what, []).append(f"{groups.describe(group)}: {', '.join(names)}")
        notes = [f"Few donors. {what}. {'; '.join(places)}." for what, places in kinds.items()]
    return notes + [f"Not used as donors, for a missing predictor: {', '.join(unusable)}."] * bool(unusable)


def _job(table: Table, choices: dict[str, _Choice], rows: Ints, own: list[int]) -> Job:
    system, groups = table.system, table.groups
    group = groups.codes[rows]
    mine = np.isin(group, own)
    places = {g: np.searchsorted(rows, groups.members[g]) for g in own}
    tasks = {name: task.take(rows) for name, task in table.tasks.items()}
    tasks = {name: replace(task, wanted=task.wanted & mine) for name, task in tasks.items()}
    cells: dict[str, list[Cell]] = {}
    for step in (step for step in system.steps if not step.of):
        choice, task = choices[step.name], tasks[step.name]
        drawn, cells[step.name] = task.wanted & ~task.follows, []
        for g, at in ((g, at) for g, at in places.items() if not choice.pooled[g]):
            terms = (step.fewer or ()) if choice.fewer[g] else step.terms
            donors = at[choice.donors[bool(choice.fewer[g])][rows[at]]]
            cells[step.name].append(Cell(terms, donors, at[drawn[at]], groups.describe(g)))
        if choice.pooled[own].any():
            lenders = _donors(table, step, choice.pooled_terms, np.isin(groups.codes, own))[rows]
            takers = np.flatnonzero(drawn & choice.pooled[group])
            cells[step.name].append(
                Cell(choice.pooled_terms, np.flatnonzero(lenders), takers, "all groups", True)
            )
    partner = np.minimum(np.searchsorted(rows, table.partner[rows]), len(rows) - 1)
    return Job(
        own[0],
        rows,
        system.steps,
        {name: values[rows] for name, values in table.values.items()},
        {system.base(name): name for name in table.values if system.base(name) != name},
        np.where(rows[partner] == table.partner[rows], partner, -1),
        group,
        tasks,
        cells,
    )
