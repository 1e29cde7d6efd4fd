"""Each model's donors in each group, and what to fall back on where they are few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import compact
from sharestat.engine.impute.tasks import Table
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
    joint: int = 0
    """The donors that a variable needs to take part in the chain, and not be imputed before it."""


class Way(IntEnum):
    """How a group imputes a variable."""

    FULL = 0
    FIRST = 1
    FEWER = 2
    POOLED = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """For one step: each group's `Way`, and each way's predictors and donors."""

    way: Ints
    short: Bools
    """The groups with few donors and no fallback."""
    early: Bools
    """Those with too few for the chain."""
    terms: dict[Way, tuple[Term, ...]]
    donors: dict[Way, Bools]
    counts: Floats


class Donors:
    """Counts the donors of a table's models."""

    def __init__(self, table: Table, minimum: Minimum) -> None:
        self.table, self.minimum, self.groups = table, minimum, table.groups
        self._lacking = {n: rows for n, gaps in table.gaps.items() if (rows := gaps & ~table.filled[n]).any()}
        self._levels: dict[str, Floats] = {}

    def unpredictable(self) -> dict[str, Bools]:
        """For each predictor, the recipients that lack it and will not be given it."""
        found: dict[str, Bools] = {}
        for step in (step for step in self.table.system.steps if step.method != "hotdeck"):
            for name in (name for name in variables_of(step.terms) if name in self._lacking):
                if (rows := self.drawn(step) & self._lacking[name]).any():
                    found[name] = found.get(name, False) | rows
        return found

    def drawn(self, step: Visit) -> Bools:
        """The rows for which the step may have to draw a value."""
        table = self.table
        drawn = np.logical_or.reduce([table.filled[name] for name in step.drawn]) & table.leads(step.name)
        return drawn & ((table.values[step.gate] == 1) | table.filled[step.gate]) if step.gate else drawn

    def choose(self, step: Visit) -> Choice:
        """All predictors if the donors suffice; else the smaller set; else the donors of all groups."""
        groups, minimum = self.groups, self.minimum
        terms = {Way.FULL: step.terms, Way.FEWER: step.terms if step.fewer is None else step.fewer}
        terms |= {Way.FIRST: step.alone} if minimum.joint else {}
        donors = {way: self._of(step, own) for way, own in terms.items()}
        counts = {way: groups.sum(rows) for way, rows in donors.items()}
        widths = {way: self._width(step, own) for way, own in terms.items()}
        if widths[Way.FULL].max() > MOST_TERMS:
            cause = f"the model of {step.title} would have more than {MOST_TERMS:,} coefficients"
            raise ShareError(cause, "Use i. only for variables with few values.", step.name)
        busy = groups.sum(self.drawn(step)) > 0
        early = busy & self._early(step)
        way = np.where(early, Way.FIRST, Way.FULL)
        count, width = (
            np.where(early, own.get(Way.FIRST, own[Way.FULL])[: groups.size], own[Way.FULL][: groups.size])
            for own in (counts, widths)
        )
        spare = 0 if step.method == "hotdeck" else _SPARE
        wished = np.maximum(width + spare, 0 if minimum.strict else 2 * width)
        short = busy & (count < np.maximum(wished, minimum.full))
        possible = short & (counts[Way.FEWER] >= widths[Way.FEWER][:-1] + spare) & (step.fewer is not None)
        fewer = possible & (counts[Way.FEWER] >= minimum.fewer)
        pooled = short & ~fewer & (minimum.pool and groups.size > 1)
        enough = (
            own
            for own, least in ((Way.FULL, minimum.full), (Way.FEWER, minimum.fewer))
            if counts[own].sum() >= max(least, widths[own][-1] + spare)
        )
        if (lent := next(enough, None)) is None:
            pooled[:] = False
        else:
            terms[Way.POOLED], donors[Way.POOLED] = terms[lent], donors[lent]
        fewer |= possible & ~pooled & (not minimum.strict)
        left = short & ~fewer & ~pooled
        if (refused := left & (minimum.strict | (count < width + spare))).any():
            places = (f"{groups.describe(g)} ({count[g]:,.0f})" for g in np.flatnonzero(refused))
            remedy = "Use fewer predictors, give a smaller set in fallback(), or lower mindonors()."
            cause = f"too few donors for {step.title}: {listing(places)}"
            raise ShareError(cause, remedy, step.amount or step.name)
        way = np.select([fewer, pooled], [Way.FEWER, Way.POOLED], way)
        return Choice(way, left, early, terms, donors, counts[Way.FULL])

    def _early(self, step: Visit) -> Bools:
        """Where a variable has too few observed values for the chain. Ownership goes with its amount."""
        if not (self.minimum.joint and step.model.predicts):
            return np.zeros(self.groups.size, dtype=bool)
        observed = self.table.tasks[step.amount or step.name].observed & self.table.eligible(step)
        return self.groups.sum(observed) < self.minimum.joint

    def _of(self, step: Visit, terms: Sequence[Term]) -> Bools:
        """The observed rows whose predictors are known, or are being imputed."""
        table = self.table
        rows = np.logical_or.reduce([table.tasks[name].observed for name in step.drawn]) & table.eligible(
            step
        )
        if step.weight:
            weights = step.weight(table.values, table.size)
            if (negative := rows & (weights < 0)).any():
                cause = f"the weight of {step.title} is negative in {counted(negative.sum(), 'row')}"
                raise ShareError(cause, "If these are missing-value codes, use `mvdecode` first.", "weight")
            rows = rows & (weights > 0)
        for name in step.joint:
            rows = rows & ~table.gaps[name]
        for name in variables_of(terms) if step.method != "hotdeck" and self._lacking else ():
            rows = rows & ~self._lacking[name] if name in self._lacking else rows
        return rows

    def _width(self, step: Visit, terms: Sequence[Term]) -> Floats:
        """The model's coefficients in each group, and last in all groups together."""
        if step.method == "hotdeck":
            return np.ones(self.groups.size + 1)
        factors = [term for term in terms if len(term) > 1 or term[0][1]]
        width = np.full(self.groups.size + 1, 1.0 + len(terms) - len(factors))
        for term in factors:
            columns: Floats | int = 1
            for name in (name for name, is_factor in term if is_factor):
                columns = columns * (self._level_counts(name) - (len(term) == 1))
            width += columns
        return width

    def _level_counts(self, name: str) -> Floats:
        if name not in self._levels:
            inside, size = self.groups.codes < self.groups.size, self.groups.size
            levels, distinct = pd.factorize(self.table.values[name][inside], use_na_sentinel=False)
            cells = compact(self.groups.codes[inside] * len(distinct) + levels, size * len(distinct))[1]
            self._levels[name] = np.append(np.bincount(cells // len(distinct), minlength=size), len(distinct))
        return self._levels[name]

    def notes(self, choices: dict[str, Choice]) -> list[str]:
        """For each group and fallback, the variables with their donors; and rows that could not be donors."""
        table, groups = self.table, self.groups
        found, unusable = dict[tuple[int, str], list[tuple[str, float]]](), []
        first: dict[str, list[str]] = {}
        for step in (step for step in table.system.steps if step.name in choices):
            choice = choices[step.name]
            smaller = (
                "" if choice.terms.get(Way.POOLED) == step.terms else ", with the smaller set of predictors"
            )
            for chosen, what in (
                (choice.way == Way.FEWER, "Used the smaller set of predictors"),
                (choice.way == Way.POOLED, f"Pooled the donors of all groups{smaller}"),
                (choice.short, "Had no fallback, and used all predictors"),
            ):
                for group in np.flatnonzero(chosen).tolist():
                    found.setdefault((group, what), []).append((step.title, choice.counts[group]))
            if not step.amount and len(early := np.flatnonzero(choice.way == Way.FIRST)):
                first[step.title] = list(map(self._name, early.tolist()))
            lost = table.tasks[step.name].observed & table.eligible(step) & ~choice.donors[Way.FULL]
            if not step.joint and (count := groups.sum(lost).sum()) and self.drawn(step).any():
                unusable.append(f"{step.title} ({counted(count, 'row')})")
        notes = self._few_donors(found)
        if first:
            where = _by_variable(first)
            text = f"Imputed before the chain, for fewer than {self.minimum.joint} donors: {where}."
            notes.append(Note(text, "imputed first"))
        if unusable:
            text = f"Not used as donors, for a missing predictor: {', '.join(unusable)}."
            notes.append(Note(text, "unusable donors"))
        return notes

    def _few_donors(self, found: dict[tuple[int, str], list[tuple[str, float]]]) -> list[str]:
        if len(found) <= _MOST_NOTES:
            notes: list[str] = []
            for (group, what), names in sorted(found.items()):
                counts = ", ".join(f"{name} ({count:,.0f})" for name, count in names)
                text = f"Few donors for {self.groups.describe(group)}. {what}: {counts}."
                notes.append(Note(text, "few donors", f"{group} {what}"))
            return notes
        kinds: dict[str, dict[str, list[str]]] = {}
        for (group, what), names in sorted(found.items()):
            for name, count in names:
                kinds.setdefault(what, {}).setdefault(name, []).append(f"{self._name(group)} ({count:,.0f})")
        return [
            Note(f"Few donors. {what}: {_by_variable(at)}.", "few donors", what) for what, at in kinds.items()
        ]

    def _name(self, group: int) -> str:
        levels = self.groups.levels.items()
        return " ".join(self.groups.data[name].describe(keys[group]) for name, keys in levels) or "all rows"


def _by_variable(places: dict[str, list[str]]) -> str:
    return "; ".join(f"{name} in {listing(own, 3)}" for name, own in places.items())
