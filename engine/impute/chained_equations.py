"""Multiple imputation by chained equations, as in SHARE."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note, topic_of
from sharestat.engine.data.dataset import HIDDEN, names_of
from sharestat.engine.impute.donors import Donors, Minimum
from sharestat.engine.impute.flags import Gaps, codes_as_numbers, notes_on_missing, require_free
from sharestat.engine.impute.gathering import (
    Finished,
    gathered,
    remarks,
    traces_of,
    unobserved_notes,
    verdict,
)
from sharestat.engine.impute.jobs import Job, divide
from sharestat.engine.impute.model import Model
from sharestat.engine.impute.output import Data, Imputed, Stack, seed_of
from sharestat.engine.impute.rounds import run_chain
from sharestat.engine.impute.tasks import Scope, Table
from sharestat.engine.impute.texts import Texts
from sharestat.engine.impute.visits import Equations, equations, variables_of
from sharestat.engine.impute.workers import run_all

Names = str | Sequence[str]
_ROUNDS = 30
_LONG = 6e7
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
    household: Names = (),
    first: int = 0,
    mindonors: int | Sequence[int] | None = None,
    fallback: Names | None = None,
    pool: bool = True,
    borrow: bool = False,
    force: bool = False,
    missing: Sequence[str] | None = None,
    notasked: bool = False,
    flags: bool = True,
    imputation: str | None = None,
    id: Names = (),
    seed: int | np.random.Generator | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Imputed:
    """Fully conditional specification (van Buuren 2007), with parameters drawn from their posterior.

    Args:
        data: A design or a frame. If it holds imputations, each is completed in turn.
        models: How to impute each variable.
        predictors: Terms such as ``age``, ``i.sex`` and ``i.sex##c.age``; with ``couple``, ``partner_x``.
        add: The number of imputations; 5 by default.
        iterations: The rounds of each chain, burn-in included; 30 by default.
        burnin: The rounds that the Gelman-Rubin criterion ignores; a third by default.
        by: Variables, such as the country, whose groups are imputed on their own.
        where: The rows to impute.
        donors: Rows that inform the models and never change.
        couple: The id that two partners share; missing for singles.
        household: The id of those who have one value of a shared variable; ``couple`` by default.
        first: A variable with fewer donors in a group is imputed before the chain, from ``predictors`` alone.
        mindonors: The donors that a group needs for all predictors, and for ``fallback``; 30 and 10.
        fallback: A smaller set of predictors.
        pool: Whether a group with still fewer donors borrows those of the others.
        borrow: Whether it does so for a variable that it never observed, which otherwise stays missing.
        force: Whether to leave rows that lack a predictor as they are, rather than refuse.
        missing: The kinds of missing value to impute besides ``.``, in place of those labelled so.
        notasked: Whether ``.`` means not asked, and is imputed only where a model's condition holds.
        flags: Whether to write the flags ``VARIABLE_f``.
        imputation: The new variable that numbers the imputations; ``implicat`` by default.
        id: The variables that identify a row; ``mergeid`` or a new ``mi_id`` by default.
        seed: The same one gives the same result for any number of ``workers``, and on a ``scheduler``.
        workers: The number of processes; by default all cores, for long jobs.
        scheduler: The address of a Dask scheduler to run the chains on.
    """
    stack = data if isinstance(data, Stack) else Stack.of(data, add, imputation, id)
    models = [models] if isinstance(models, Model) else models
    scope = Scope(names_of(by), names_of(couple), names_of(household), Gaps(missing, notasked), borrow)
    if borrow and not pool:
        raise ShareError("borrow needs the donors of other groups", "Leave out nopool.", "borrow")
    texts = Texts.of(stack, models)
    stack, models = texts.coded(models, missing)
    system = equations(stack.before.data, models, predictors, fallback, scope.gaps, bool(scope.couple))
    if not (scope.couple or scope.household) and (
        shared := [s for s in system.steps if s.model.shared is True]
    ):
        remedy = "Name the id of the household in household(), or of the couple in couple()."
        raise ShareError(f"{shared[-1].name} is shared, but by whom?", remedy, "shared")
    steps = [step for step in system.steps if not step.name.startswith(HIDDEN)]
    names = [step.name for step in steps]
    stack.require_imputable(names, [*scope.by, *scope.couple, *scope.household])
    require_free(stack.before.data, names if flags else (), stack.before.plan.imputations is not None)
    rounds, burnin = _rounds(system, iterations, burnin)
    lending, entropy = stack.mask(donors, False), seed_of(seed)
    recipient, minimum = stack.mask(where, True) & ~lending, replace(_minimum(mindonors, pool), joint=first)

    tables, work, notes, last = dict[float, Table](), list[tuple[float, Job]](), list(system.notes), None
    for number, rows in stack.sources.items():
        if rows is not last:  # new imputations start alike, and share their table and jobs
            found = _donors(system, scope, rows, recipient[rows], lending[rows], minimum, force, notes)
            jobs, fallbacks = divide(found, np.random.default_rng(entropy))
            notes += [*found.table.notes, *unobserved_notes(found.table), *fallbacks]
        tables[number], last = found.table, rows
        work += [(number, job) for job in jobs]
    finished = _run(tables, work, entropy, rounds, workers, scheduler)

    values, done = {}, {}
    for step in steps:
        values[step.name], done[step.name] = gathered(stack, step, tables, finished)
    traces = traces_of(tables, finished, rounds, burnin)
    free = [step.name for step in steps if not (step.eligible or step.of or step.gate)]
    notes = [
        *notes_on_missing(stack.after.data, done, free, [s.name for s in steps if s.gate], scope.gaps),
        *codes_as_numbers(stack.before.data, variables_of(term for step in steps for term in step.alone)),
        *{topic_of(note): note for note in notes}.values(),
        *remarks(finished, len(tables)),
        *verdict(traces, finished),
    ]
    title = f"Chained equations: {counted(len(tables), 'imputation')}, {counted(rounds, 'round')} each"
    summary = stack.summary(title, {step.name: step.description for step in steps}, done, recipient)
    design = texts.restored(stack.finished(values, done, flags, missing))
    return Imputed(design, summary.noting(*notes), traces)


def _donors(
    system: Equations,
    scope: Scope,
    rows: Ints,
    recipient: Bools,
    lending: Bools,
    minimum: Minimum,
    force: bool,
    notes: list[str],
) -> Donors:
    """One imputation's table with its donors. Any rows that cannot be imputed add to ``notes``."""
    read = dict.fromkeys(system.base(name) for step in system.steps for name in (step.name, *step.reads))
    flags = [f"{name}_f" for name in read if f"{name}_f" in system.data]
    ids = [*scope.by, *scope.couple, *scope.household, *(["wave"] if "wave" in system.data else [])]
    needed = {name: system.data[name] for name in [*read, *flags, *ids]}
    data = replace(system.data, columns=needed)
    data = data if len(rows) == len(data) else data.take(rows)
    grouped = data.complete(scope.by)
    if ungrouped := int((recipient & ~grouped).sum()):
        text = f"{counted(ungrouped, 'row')} not imputed, for a missing {listing(scope.by)}."
        notes.append(Note(text, "no group"))
    if not (recipient := recipient & grouped).any():
        raise ShareError(
            "no rows are left to impute", "Check the condition, and any donors().", kind="no rows"
        )
    donors = Donors(Table(system, data, scope, recipient, lending), minimum)
    if not (lacking := donors.unpredictable()):
        return donors
    stuck = np.logical_or.reduce(list(lacking.values()))
    cause = f"{counted(stuck.sum(), 'row')} cannot be imputed, for a missing {listing(lacking)}"
    if not force:
        remedy = "Give that predictor a model too, or add force to leave those rows as they are."
        raise ShareError(cause, remedy, next(iter(lacking)))
    notes.append(Note(f"{cause}.", "no predictor"))
    return Donors(Table(system, data, scope, recipient & ~stuck, lending | stuck), minimum)


def _run(
    tables: dict[float, Table],
    work: Sequence[tuple[float, Job]],
    entropy: int,
    rounds: int,
    workers: int | None,
    scheduler: str | None,
) -> list[Finished]:
    """First the groups that have their own donors; then those that borrow from the completed ones."""

    def run(jobs: Sequence[tuple[float, Job]], description: str) -> list[Finished]:
        calls = [
            (job, np.random.SeedSequence(entropy, spawn_key=(int(n), job.key)), rounds) for n, job in jobs
        ]
        long = sum((len(job.rows) + 2000) * len(job.steps) for _, job in work) * rounds > _LONG
        outcomes = run_all(run_chain, calls, description, workers=workers, scheduler=scheduler, long=long)
        return [Finished(*job, outcome) for job, outcome in zip(jobs, outcomes, strict=True)]

    def completed(number: float) -> dict[str, list[tuple[Ints, Floats]]]:
        imputed: dict[str, list[tuple[Ints, Floats]]] = {}
        for own in (own for own in finished if own.number == number):
            for name, values in own.outcome.values.items():
                imputed.setdefault(name, []).append((own.job.rows[own.job.tasks[name].wanted], values))
        return imputed

    finished = run([(number, job) for number, job in work if not job.borrows], "Imputing")
    later = [(number, job.lent(tables[number], completed(number))) for number, job in work if job.borrows]
    return finished + run(later, "Imputing with borrowed donors") if later else finished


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
