"""Multiple imputation by chained equations, as in SHARE."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import HIDDEN, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.convergence import Traces, gelman_rubin
from sharestat.engine.impute.flags import Flag, notes_on_missing, require_free, was_imputed
from sharestat.engine.impute.jobs import Job, Minimum, divide, unpredictable
from sharestat.engine.impute.model import Model
from sharestat.engine.impute.output import Data, Imputed, Stack, seed_of
from sharestat.engine.impute.rounds import Outcome, run_chain
from sharestat.engine.impute.tasks import Table, partners
from sharestat.engine.impute.texts import Texts
from sharestat.engine.impute.visits import Equations, equations, variables_of
from sharestat.engine.impute.workers import run_all
from sharestat.engine.result.result import labels_of

Names = str | Sequence[str]
_ROUNDS = 30
_LONG = 1.5e7
"""Rows × steps × rounds beyond which worker processes repay their start. A fit costs about 2,000 rows."""


def impute(
    data: Data | Stack,
    models: Model | Sequence[Model],
    predictors: Names = (),
    *,
    add: int | None = None,
    iterations: int | None = None,
    burnin: int | None = None,
    by: Names = (),
    where: Any = None,
    donors: Any = None,
    couple: Names = (),
    mindonors: int | Sequence[int] | None = None,
    fallback: Names | None = None,
    pool: bool = True,
    force: bool = False,
    missing: Sequence[str] | None = None,
    flags: bool = True,
    imputation: str | None = None,
    id: Names = (),
    seed: int | np.random.Generator | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Imputed:
    """Fully conditional specification (van Buuren 2007), with parameters drawn from their posterior.

    Each of ``add`` imputations (5 by default) ends a chain of ``iterations`` rounds (30), run in each ``by``
    group on the rows ``where``. Rows in ``donors`` inform the models and never change. On data that hold
    imputations, each is completed in turn. ``predictors`` may be ``i.x``, ``a#c.x``, or with ``couple``,
    ``partner_x``. A group below the first of ``mindonors`` (30, 10) uses the ``fallback`` predictors, and
    below the second it is pooled with the others. The same ``seed`` gives the same result for any number
    of ``workers``, and on a Dask ``scheduler``.
    """
    stack = data if isinstance(data, Stack) else Stack.of(data, add, imputation, id)
    models, by, couple = [models] if isinstance(models, Model) else models, names_of(by), names_of(couple)
    texts = Texts.of(stack, models)
    stack, models = texts.coded(models, missing)
    system = equations(stack.before.data, models, predictors, fallback, bool(couple))
    names = [step.name for step in system.steps if not step.name.startswith(HIDDEN)]
    stack.require_imputable(names, [*by, *couple])
    require_free(stack.before.data, names if flags else (), stack.before.plan.imputations is not None)
    rounds, burnin = _rounds(system, iterations, burnin)
    lending = stack.mask(donors, False)
    setting = _Setting(system, stack.mask(where, True) & ~lending, lending, by, couple, missing, force)
    notes = notes_on_missing(stack.before.data, names, missing)

    tables, work = setting.divided(stack, _minimum(mindonors, pool), notes)
    entropy = seed_of(seed)
    calls = [(job, np.random.SeedSequence(entropy, spawn_key=(int(n), job.key)), rounds) for n, job in work]
    long = sum(len(job.rows) + 2000 for _, job in work) * len(system.steps) * rounds > _LONG
    outcomes = run_all(run_chain, calls, "Imputing", workers=workers, scheduler=scheduler, long=long)

    values, done = _gathered(stack, system, tables, work, outcomes)
    traces = _traces(tables, work, outcomes, rounds, burnin)
    notes += _remarks(outcomes, len(tables)) + _verdict(traces)
    title = f"Chained equations: {counted(len(tables), 'imputation')}, {counted(rounds, 'round')} each"
    methods = {
        step.name: _method(step.model, bool(step.amount)) for step in system.steps if step.name in values
    }
    summary = stack.summary(title, methods, done, setting.recipient)
    design = texts.restored(stack.finished(values, done, flags, missing))
    return Imputed(design, summary.noting(*notes), traces)


@dataclass(frozen=True, eq=False)
class _Setting:
    system: Equations
    recipient: Bools
    lending: Bools
    by: tuple[str, ...]
    couple: tuple[str, ...]
    missing: Sequence[str] | None
    force: bool

    def divided(
        self, stack: Stack, minimum: Minimum, notes: list[str]
    ) -> tuple[dict[float, Table], list[tuple[float, Job]]]:
        """Each imputation's table, and all the jobs. New imputations start alike, and share theirs."""
        tables, work, last = {}, list[tuple[float, Job]](), None
        for number, rows in stack.sources.items():
            if rows is not last:
                table, said = self.table(rows)
                jobs, fallbacks = divide(table, minimum)
                known = {_pattern(note) for note in notes}
                notes += [note for note in (*said, *fallbacks) if _pattern(note) not in known]
            tables[number], last = table, rows
            work += [(number, job) for job in jobs]
        return tables, work

    def table(self, rows: Ints) -> tuple[Table, list[str]]:
        """One imputation's variables, and notes on any rows that cannot be imputed."""
        system, notes = self.system, []
        read = [system.base(name) for step in system.steps for name in (step.name, *step.reads)]
        flags = [f"{name}_f" for name in read if f"{name}_f" in system.data]
        needed = {name: system.data[name] for name in [*read, *flags, *self.by, *self.couple]}
        data = replace(system.data, columns=needed).take(rows)
        recipient, grouped = self.recipient[rows], data.complete(self.by)
        if ungrouped := int((recipient & ~grouped).sum()):
            notes.append(f"{counted(ungrouped, 'row')} not imputed, for a missing {listing(self.by)}.")
        if not (recipient := recipient & grouped).any():
            raise ShareError(
                "no rows are left to impute", "Check the condition, and any donors().", kind="no rows"
            )
        groups = Groups.of(data, self.by, (recipient | self.lending[rows]) & grouped)
        partner = partners(data, self.couple)
        table = Table(system, data, groups, recipient, partner, self.missing)
        if lacking := unpredictable(table):
            stuck = np.logical_or.reduce(list(lacking.values()))
            cause = f"{counted(stuck.sum(), 'row')} cannot be imputed, for a missing {listing(lacking)}"
            if not self.force:
                remedy = "Give that predictor a model too, or add force to leave those rows as they are."
                raise ShareError(cause, remedy, next(iter(lacking)))
            table = Table(system, data, groups, recipient & ~stuck, partner, self.missing)
            notes.append(f"{cause}.")
        return table, notes


def _pattern(note: str) -> str:
    """A note without its counts, which may differ a little between imputations."""
    return re.sub(r"\([\d,]+\)|[\d,]+ rows?", "", note)


def _rounds(system: Equations, iterations: int | None, burnin: int | None) -> tuple[int, int]:
    """One round is enough where no model looks at a variable that comes later."""
    later, looped = {step.name for step in system.steps}, False
    for step in system.steps:
        looped |= any(system.base(name) in later for name in variables_of((*step.terms, *(step.fewer or ()))))
        later.remove(step.name)
    if iterations is None:
        iterations = max(_ROUNDS, burnin + 20) if burnin is not None else _ROUNDS if looped else 1
    if not 1 <= iterations <= 100_000:
        raise ShareError(f"cannot run {iterations} rounds", "Give 1 to 100,000.", "iterations")
    if burnin is not None and not 0 <= burnin < iterations:
        cause = f"a burn-in of {burnin} does not fit in {counted(iterations, 'round')}"
        raise ShareError(cause, "iterations() counts all rounds, burn-in included.", "burnin")
    return iterations, iterations // 3 if burnin is None else burnin


def _minimum(mindonors: int | Sequence[int] | None, pool: bool) -> Minimum:
    if mindonors is None:
        return Minimum(pool=pool)
    counts = np.atleast_1d(mindonors).tolist()
    if len(counts) not in (1, 2) or counts[-1] < 0 or counts[-1] > counts[0]:
        remedy = "Give the donors needed for all predictors, then perhaps fewer for the smaller set."
        raise ShareError("mindonors is not one count, or two that decrease", remedy, "mindonors")
    return Minimum(counts[0], counts[1] if len(counts) > 1 else min(counts[0], Minimum.fewer), True, pool)


def _method(model: Model, ownership: bool) -> str:
    return "probit" if ownership else model.method + (f", {model.scale}" if model.scale != "linear" else "")


def _gathered(
    stack: Stack,
    system: Equations,
    tables: dict[float, Table],
    work: Sequence[tuple[float, Job]],
    outcomes: Sequence[Outcome],
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each variable over all imputations, and the flag of each row that was dealt with."""
    data, values, done = stack.after.data, {}, {}
    for step in (step for step in system.steps if not step.name.startswith(HIDDEN)):
        name = step.name
        new, flags = np.full((2, len(data)), np.nan)
        new = data[name].values.copy() if name in data else new
        for number, table in tables.items():
            rows = stack.targets[number]
            if step.amount:  # ownership that an amount or a bracket gave away
                known = table.recipient & np.isnan(new[rows]) & ~np.isnan(table.values[name])
                new[rows[known]], flags[rows[known]] = table.values[name][known], Flag.IMPUTED_OWNERSHIP
            elif step.gate:
                none = table.recipient & (new[rows] == 0) & ~was_imputed(table.data, name)
                flags[rows[none]] = Flag.NO_OWNERSHIP
        for (number, job), outcome in zip(work, outcomes, strict=True):
            if name in outcome.values:
                task = job.tasks[name]
                rows, flag = stack.targets[number][job.rows[task.wanted]], task.flag[task.wanted]
                if step.model.flag is not None:
                    flag = np.where(flag > Flag.OBSERVED, step.model.flag, flag)
                skipped = np.isnan(outcome.values[name]) | outcome.skipped.get(name, False)
                new[rows], flags[rows] = outcome.values[name], np.where(skipped, Flag.MISSING_BY_DESIGN, flag)
        values[name], done[name] = new, flags
    return values, done


def _traces(
    tables: dict[float, Table],
    work: Sequence[tuple[float, Job]],
    outcomes: Sequence[Outcome],
    rounds: int,
    burnin: int,
) -> Traces:
    chains, first = {number: i for i, number in enumerate(tables)}, next(iter(tables.values()))
    series: dict[tuple[str, tuple[Level, ...]], Floats] = {}
    for (number, _), outcome in zip(work, outcomes, strict=True):
        for (name, group), trace in outcome.traces.items():
            if not np.isnan(trace).all():
                key = name, tuple(keys[group] for keys in tables[number].groups.levels.values())
                series.setdefault(key, np.full((len(chains), rounds, 4), np.nan))[chains[number]] = trace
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


def _remarks(outcomes: Sequence[Outcome], imputations: int) -> list[str]:
    counts = sum((Counter(outcome.remarks) for outcome in outcomes), Counter[tuple[str, str]]())
    return [
        f"For {name}, {what} in {counted(np.ceil(count / imputations), 'row')} per imputation."
        for (name, what), count in counts.items()
    ]


def _verdict(traces: Traces) -> list[str]:
    _, chains, rounds, _ = traces.values.shape
    if not traces.variables:
        return ["No value needed imputing."]
    if chains > 1 and rounds - traces.burnin > 1:
        return list(gelman_rubin(traces).notes)
    return ["Convergence was not assessed: that takes two imputations, and two rounds after burn-in."] * (
        rounds > 1
    )
