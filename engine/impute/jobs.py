"""Dividing one imputation into jobs: one for each group, and then one for the groups that borrow donors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Array, Floats, Ints
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.impute.donors import Choice, Donors, Way
from sharestat.engine.impute.tasks import Table, Task
from sharestat.engine.impute.visits import Term, Visit, variables_of

_GROUP = f"{HIDDEN}group"
_MOST_GROUP_EFFECTS = 60
_MOST_LENDERS = 4_000
"""The donors that a model takes from the other groups, at random, if they have more."""


@dataclass(frozen=True, eq=False)
class Cell:
    """One fit: rows are positions in the job."""

    terms: tuple[Term, ...]
    donors: Ints
    recipients: Ints
    where: str
    group: int | None = None
    once: bool = False
    """Whether nothing that it depends on changes, so that it is drawn before the chain."""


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
    leaders: dict[str, Ints]
    """For a shared variable, the member of each row's household who stands for it."""
    group: Ints
    tasks: dict[str, Task]
    cells: dict[str, list[Cell]]
    terms: tuple[Term, ...]
    """All that the regressions need."""
    borrows: bool

    def lent(self, table: Table, imputed: Mapping[str, Sequence[tuple[Ints, Floats]]]) -> Job:
        """With what other jobs ``imputed`` in the table's rows, so lenders need not be complete cases."""
        values = dict(self.values)
        for name, parts in imputed.items():
            whole = table.values[name].copy()
            for rows, own in parts:
                whole[rows] = own
            values[name] = whole[self.rows]
            if mirror := self.mirrors.get(name):
                values[mirror] = np.append(whole, np.nan)[table.partner[self.rows]]
        return replace(self, values=values)


def divide(donors: Donors, rng: np.random.Generator) -> tuple[list[Job], list[str]]:
    """The jobs, and a note on every fallback."""
    table, groups = donors.table, donors.groups
    fitted = [step for step in table.system.steps if not step.of and step.drawn[0] == step.name]
    choices = {step.name: donors.choose(step) for step in fitted}
    borrowing = np.zeros(groups.size, dtype=bool)
    for choice in choices.values():
        borrowing |= choice.way == Way.POOLED
    jobs = [_job(table, choices, groups.members[g], [g], {}) for g in np.flatnonzero(~borrowing).tolist()]
    if borrowing.any():
        own, order = groups.spread(borrowing, 0) > 0, rng.permutation(table.size)
        order = order[(groups.codes < groups.size)[order] & ~own[order]]
        lenders = {}
        for name, choice in choices.items():
            if (choice.way == Way.POOLED).any():
                usable = choice.donors[Way.POOLED]
                lenders[name] = np.union1d(order[usable[order]][:_MOST_LENDERS], np.flatnonzero(usable & own))
        rows = np.unique(np.concatenate([np.flatnonzero(own), *lenders.values()]))
        jobs.append(_job(table, choices, rows, np.flatnonzero(borrowing).tolist(), lenders))
    return [job for job in jobs if any(task.wanted.any() for task in job.tasks.values())], donors.notes(
        choices
    )


def _job(
    table: Table, choices: dict[str, Choice], rows: Ints, own: list[int], lenders: dict[str, Ints]
) -> Job:
    system, groups = table.system, table.groups
    group = groups.codes[rows]
    mine, places = np.isin(group, own), {g: np.flatnonzero(group == g) for g in own}
    tasks = {name: task.take(rows, mine) for name, task in table.tasks.items()}
    cells: dict[str, list[Cell]] = {}
    terms: dict[Term, None] = {}
    for step in (step for step in system.steps if step.name in choices):
        choice, cells[step.name] = choices[step.name], []
        drawn = np.logical_or.reduce([tasks[name].wanted for name in step.drawn]) & table.leads(
            step.name, rows
        )
        for g, at in places.items():
            if (way := Way(choice.way[g])) != Way.POOLED and drawn[at].any():
                once = bool(choice.early[g]) and _settled(table, step, choice.terms[way], choices, g)
                donors = at[choice.donors[way][rows[at]]]
                cells[step.name].append(
                    Cell(choice.terms[way], donors, at[drawn[at]], groups.describe(g), g, once)
                )
        if step.name in lenders:
            takers = np.flatnonzero(drawn & (choice.way[group] == Way.POOLED))
            donors = np.searchsorted(rows, lenders[step.name])
            cells[step.name] += _pooled(step, choice.terms[Way.POOLED], donors, takers, group)
        for cell in cells[step.name] if step.method != "hotdeck" else ():
            terms |= dict.fromkeys(
                [*cell.terms, step.outcome] if step.method in ("regress", "pmm") else cell.terms
            )
    return Job(
        own[0],
        rows,
        system.steps,
        {name: values[rows] for name, values in table.values.items()} | {_GROUP: group * 1.0},
        {system.base(name): name for name in table.values if system.base(name) != name},
        _places(rows, table.partner[rows], np.full(len(rows), -1)),
        {name: _places(rows, leader[rows], np.arange(len(rows))) for name, leader in table.leaders.items()},
        group,
        tasks,
        cells,
        tuple(terms),
        bool(lenders),
    )


def _settled(
    table: Table, step: Visit, terms: Sequence[Term], choices: dict[str, Choice], group: int
) -> bool:
    """Whether a model reads no variable of the chain, but for its own ownership if that is settled too."""
    system = table.system
    read = {system.base(name) for name in (*variables_of(terms), *step.ruled_by)} & table.tasks.keys()
    if step.gate in read:
        way, gate = Way(choices[step.gate].way[group]), next(s for s in system.steps if s.name == step.gate)
        if way != Way.POOLED and choices[step.gate].early[group]:
            read -= (
                {step.gate} if _settled(table, gate, choices[step.gate].terms[way], choices, group) else set()
            )
        elif not table.filled[step.gate][table.groups.members[group]].any():
            read -= {step.gate}
    return not read


def _pooled(step: Visit, terms: tuple[Term, ...], donors: Ints, takers: Ints, group: Ints) -> list[Cell]:
    """A group with some donors of its own gets an intercept, if all the donors can support those."""
    present = np.unique(group[donors])
    possible = step.method != "hotdeck" and len(present) <= min(_MOST_GROUP_EFFECTS, len(donors) // 10)
    own = np.isin(group[takers], present) & possible
    return [
        Cell((*terms, ((_GROUP, True),)), donors, takers[own], "all groups"),
        Cell(terms, donors, takers[~own], "all groups"),
    ]


def _places(rows: Ints, others: Ints, otherwise: Ints) -> Ints:
    """The positions of ``others`` among ``rows``, where they are among them."""
    at = np.minimum(np.searchsorted(rows, others), len(rows) - 1)
    return np.where(rows[at] == others, at, otherwise)
