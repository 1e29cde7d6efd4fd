"""What each step has to do in one imputation: its recipients, donors, outliers and fixed bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import HIDDEN, Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.flags import Flag, Gaps, earlier, nonresponse
from sharestat.engine.impute.households import best_informed, homes, partners
from sharestat.engine.impute.limits import brackets, trimming_thresholds
from sharestat.engine.impute.model import MOST_CATEGORIES
from sharestat.engine.impute.visits import Equations, Visit

_OUTLIERS = (Flag.IMPUTED_LOW_OUTLIER, Flag.IMPUTED_HIGH_OUTLIER)


@dataclass(frozen=True)
class Scope:
    """What holds for all the models of a command."""

    by: Sequence[str]
    couple: Sequence[str]
    household: Sequence[str]
    gaps: Gaps
    borrow: bool
    """Whether to impute a variable in a group where it was never observed."""


@dataclass(frozen=True, eq=False)
class Task:
    """Arrays with an entry for each row. Bounds come as a row of lower ones and a row of upper ones."""

    wanted: Bools
    """To be imputed, if eligible."""
    observed: Bools
    """May be a donor, if eligible."""
    flag: Array
    """What an imputed value will be flagged as."""
    bracket: Floats | None = None
    thresholds: Floats | None = None
    widest: tuple[float, float] = (-np.inf, np.inf)
    """The lowest and the highest threshold of any group."""

    def take(self, rows: Ints, mine: Bools) -> Task:
        """The task in some rows, of which only ``mine`` are imputed."""
        bounds = (None if own is None else own[:, rows] for own in (self.bracket, self.thresholds))
        bracket, thresholds = bounds
        return Task(
            self.wanted[rows] & mine, self.observed[rows], self.flag[rows], bracket, thresholds, self.widest
        )


class Table:
    """The variables of one imputation, made ready for its chain.

    ``gaps`` marks each variable's non-response, and ``filled`` the part of it that the chain will fill.
    ``groups`` holds only the rows that take part, and ``whole`` all rows of the same by-groups.
    """

    def __init__(
        self, system: Equations, data: Dataset, scope: Scope, recipient: Bools, lending: Bools
    ) -> None:
        self.system, self.data, self.scope, self.recipient = system, data, scope, recipient
        self.size, grouped = len(data), data.complete(scope.by)
        self.whole = Groups.of(data, scope.by, grouped)
        self.groups = Groups.of(data, scope.by, (recipient | lending) & grouped)
        self.values: dict[str, Array] = {}
        self.gaps: dict[str, Bools] = {}
        self.filled: dict[str, Bools] = {}
        self.tasks: dict[str, Task] = {}
        self.leaders: dict[str, Ints] = {}
        """For a shared variable, the member who stands for each row's household."""
        self.copied: dict[str, tuple[Ints, Floats]] = {}
        """The recipients that got a shared value from another member, and their flags."""
        self.unobserved: dict[str, list[int]] = {}
        """The groups of ``whole`` where a variable stays missing, as it has no value there."""
        self.notes: list[str] = []
        self._counted: dict[str, Bools] = {}
        self._flags: dict[str, Floats] = {}
        read = dict.fromkeys(name for step in system.steps for name in (step.name, *step.reads))
        self._mirrors = {system.base(name): name for name in read if system.base(name) != name}
        self.partner = partners(data, scope.couple if self._mirrors else ())
        conditional = {step.name for step in system.steps if step.eligible or step.of}
        for name in dict.fromkeys(map(system.base, read)):
            gaps = (
                nonresponse(data[name], scope.gaps.kinds)
                if name in conditional
                else scope.gaps.of(data, name)
            )
            self._put(name, data[name].values, gaps, np.zeros(self.size, dtype=bool))
        amounts = {step.gate: step for step in system.steps if step.gate}
        for step in system.steps:
            if step.of:
                self._aggregate(step)
                continue
            if not step.gate:
                self._prepare(amounts.get(step.name, step))
            if step.amount:
                self._ownership(step, amounts[step.name])
            else:
                self._variable(step)

    def eligible(self, step: Visit) -> Bools:
        """The rows that are eligible, or may be once other variables are imputed."""
        if step.eligible is None:
            return np.ones(self.size, dtype=bool)
        holds = np.nan_to_num(step.eligible(self.values, self.size)) != 0
        return np.logical_or.reduce([holds, *(self.filled[name] for name in step.eligible.names)])

    def leads(self, name: str, rows: Ints | None = None) -> Any:
        """Which rows take no other member's value of a variable."""
        if name not in self.leaders:
            return True
        rows = np.arange(self.size) if rows is None else rows
        return self.leaders[name][rows] == rows

    def flags(self, name: str) -> Floats:
        """A variable's flags from earlier commands; a shared value brings its own."""
        return self._flags[name] if name in self._flags else earlier(self.data, name)

    def _put(self, name: str, values: Array, gaps: Bools, filled: Bools) -> None:
        self.values[name], self.gaps[name], self.filled[name] = values, gaps, filled
        if other := self._mirrors.get(name):
            self.values[other] = np.append(values, "" if values.dtype == object else np.nan)[self.partner]
            self.gaps[other] = np.append(gaps, False)[self.partner]
            self.filled[other] = np.append(filled, False)[self.partner]

    def _imputed(self, name: str) -> Bools:
        """The rows in which a variable is imputed now, or was by an earlier command."""
        base = self.system.base(name)
        rows = self.flags(base) > Flag.OBSERVED
        if task := self.tasks.get(base):
            rows = rows | (self.filled[base] & (task.flag > Flag.OBSERVED))
        return rows if base == name else np.append(rows, False)[self.partner]

    def _bracketed(self, step: Visit) -> Bools:
        if not step.brackets:
            return np.zeros(self.size, dtype=bool)
        return np.asarray(np.isfinite(brackets(self.values, step.brackets, step.name)[0]).any(axis=0))

    def _prepare(self, step: Visit) -> None:
        """What comes before both parts of a variable."""
        if step.joint and step.joint[0] == step.name:  # who answered none was not asked the follow-ups either
            gaps, real = (np.array([own[name] for name in step.joint]) for own in (self.gaps, self.values))
            for name in step.joint:
                self.gaps[name] = self.gaps[name] | (gaps.any(axis=0) & np.isnan(real).all(axis=0))
        if step.model.shared:
            self._share(step)
        if self.scope.borrow or self.whole.size < 2:
            return
        seen = self.whole.sum(~np.isnan(self.values[step.name]) | self._bracketed(step)) > 0
        if step.gate:  # where no one owns it, there is no amount to see
            owns = self.values[step.gate]
            seen |= (self.whole.sum(owns == 1) == 0) & (self.whole.sum(~np.isnan(owns)) > 0)
        lacking = self.whole.sum(self.gaps[step.name] & self.recipient & self.eligible(step)) > 0
        if (~seen & lacking).any():
            self.unobserved[step.name] = np.flatnonzero(~seen & lacking).tolist()

    def _share(self, step: Visit) -> None:
        """Give each member what the household's best-informed one told, be that row being imputed or not."""
        rows, y, flags = np.arange(self.size), self.values[step.name], self.flags(step.name)
        eligible, known = self.eligible(step), ~np.isnan(y)
        told = 8.0 * (known & (flags > Flag.OBSERVED)) + 4 * known + 2 * self._bracketed(step)
        told += 0.5 * self.gaps[step.name] + (~np.isnan(self.values[step.gate]) if step.gate else 0)
        told = np.where(eligible, told, -1)
        home = homes(self.data, step.sharers or self.scope.household or self.scope.couple, self.scope.by)
        best = best_informed(home, told)
        if (differing := eligible & known & ~(flags[best] > Flag.OBSERVED) & (y != y[best])).any():
            text = (
                f"{step.name} is shared, yet differs from another member's answer in "
                f"{counted(differing.sum(), 'row')}. Check that the id is that of one household at one time."
            )
            self.notes.append(Note(text, "not shared", step.name))
        outlier = known & np.isin(flags[best], _OUTLIERS) & ~(flags > Flag.OBSERVED)
        takers = (
            eligible & (best != rows) & (nonresponse(self.data[step.name], self.scope.gaps.kinds) | outlier)
        )
        for name in (step.name, *names_of(step.gate), *step.brackets):
            taking = takers if name != step.gate else (best != rows) & eligible & np.isnan(self.values[name])
            source = np.where(taking, best, rows)
            self._put(name, self.values[name][source], self.gaps[name][source], self.filled[name])
            if name not in step.brackets:
                flags = self._flags[name] = self.flags(name)[source]
                given = np.flatnonzero(taking & self.recipient & ~np.isnan(self.values[name]))
                own = np.where(flags[given] > Flag.OBSERVED, flags[given], Flag.NOT_THE_DESIGNATED_RESPONDENT)
                self.copied[name] = given, own
        role = 2 * (self.groups.codes < self.groups.size) + self.recipient
        self.leaders |= dict.fromkeys([step.name, *names_of(step.gate)], best_informed(4 * home + role, told))
        self._counted[step.name] = best == rows

    def _aggregate(self, step: Visit) -> None:
        assert step.of is not None
        given, none = self.values[step.name], np.zeros(self.size, dtype=bool)
        changing = np.logical_or.reduce([none, *(self.filled[name] for name in step.of.names)])
        derived = np.logical_or.reduce([none, *map(self._imputed, step.of.names)])
        wanted = self.recipient & (self.gaps[step.name] | (changing & derived & ~np.isnan(given)))
        values = np.where(wanted | self.gaps[step.name], step.of(self.values, self.size), given)
        gaps = np.logical_or.reduce([none, *(self.gaps[name] for name in step.of.names)]) & np.isnan(values)
        flag = np.where(derived, Flag.IMPUTED_AGGREGATE, Flag.OBSERVED)
        self.tasks[step.name] = Task(wanted, none, flag.astype(np.int8))
        self._put(step.name, values, gaps | (wanted & changing), wanted & changing)

    def _ownership(self, step: Visit, amount: Visit) -> None:
        """Ownership is known wherever there is an amount or a bracket."""
        owns, asked = self.values[step.name].copy(), self.gaps[step.name]
        y, hidden = self.values[amount.name], step.name.startswith(HIDDEN)
        others = np.setdiff1d(owns[~np.isnan(owns)], [1])
        if len(others) > 1:
            cause = f"{step.name} has the values {listing(map(level_text, others), 5)} besides 1"
            raise ShareError(cause, "Code ownership as 1 for yes and one other value for no.", step.name)
        owned = np.nan_to_num(y) != 0
        if (contrary := owned & np.isin(owns, others)).sum() > owned.sum() / 2:
            cause = f"{step.name} is not 1 in {counted(contrary.sum(), 'row')} that have {amount.name}"
            raise ShareError(cause, "Code ownership as 1 for yes and one other value for no.", step.name)
        if hidden:
            asked = ~np.isnan(y) | self.gaps[amount.name]
        owns[asked & (y == 0)] = others[0] if len(others) else 0
        owns[asked & (owned | (np.isnan(y) & self._bracketed(amount)))] = 1
        gaps = asked & np.isnan(owns)
        self._assign(
            step, owns, gaps, Task(gaps, ~np.isnan(owns), np.full(self.size, Flag.IMPUTED_OWNERSHIP))
        )

    def _variable(self, step: Visit) -> None:
        y, gaps = self.values[step.name].copy(), self.gaps[step.name]
        observed, bracket = ~np.isnan(y), None
        flag = np.full(self.size, Flag.IMPUTED_AMOUNT if step.gate else Flag.IMPUTED_MISSING_VALUE)
        if step.brackets:
            bracket, flag = brackets(self.values, step.brackets, step.name)
            gaps = gaps | (np.isfinite(bracket).any(axis=0) & ~observed)  # a bracket shows that it was asked
            bracket = np.where(observed, np.nan, bracket)
        if step.gate:
            owns, unsure = self.values[step.gate], self.tasks[step.gate].wanted | self.gaps[step.gate]
            gaps = ~observed & np.where(owns == 1, gaps, unsure | ~np.isnan(owns))
            y[gaps & (owns != 1) & ~np.isnan(owns) & ~self.recipient] = 0
            observed &= y != 0
            flag = np.where(unsure, Flag.IMPUTED_OWNERSHIP, np.where(owns == 1, flag, Flag.NO_OWNERSHIP))
        task = Task(gaps, observed, flag, bracket)
        if step.model.trim:
            task = self._trimmed(step, y, task)
            y[task.wanted] = np.where(observed, np.nan, y)[task.wanted]
        _check(step, y[task.observed & self.eligible(step) & (self.groups.codes < self.groups.size)])
        self._assign(step, y, task.wanted & np.isnan(y), task)

    def _trimmed(self, step: Visit, y: Floats, task: Task) -> Task:
        """With outliers among the wanted rows. Thresholds come from all rows of a by-group, as in SHARE."""
        flags, counted_once = self.flags(step.name), self._counted.get(step.name, True)
        answers = task.observed & self.eligible(step) & ~(flags > Flag.OBSERVED)
        for name in (
            step.eligible.names if step.eligible else ()
        ):  # an answer that may not apply is left alone
            answers &= ~self.filled[name]
        replaced = np.where(counted_once, flags, np.nan)
        ends = trimming_thresholds(y, self.whole, answers & counted_once, replaced, step.model.trim)
        if np.isnan(ends).all():
            return task
        thresholds = np.array([self.whole.spread(end) for end in ends])
        low, high = (answers & self.recipient & side for side in (y < thresholds[0], y > thresholds[1]))
        flag, widest = np.select([low, high], _OUTLIERS, task.flag), (ends[0].min(), ends[1].max())
        return Task(
            task.wanted | low | high, task.observed & ~(low | high), flag, task.bracket, thresholds, widest
        )

    def _assign(self, step: Visit, values: Floats, gaps: Bools, task: Task) -> None:
        """Keep the task to the rows that may change, and to one member where a value is shared."""
        eligible, wanted, flag = self.eligible(step), task.wanted & self.recipient, task.flag
        if unobserved := self.unobserved.get(step.amount or step.name):
            asked = ~(np.isin(self.whole.codes, unobserved) & eligible)
            wanted, gaps = wanted & asked, gaps & asked
        if (leader := self.leaders.get(step.name)) is not None:
            flag = np.where(wanted[leader], flag[leader], Flag.NOT_THE_DESIGNATED_RESPONDENT)
        observed = task.observed & self.leads(step.name)
        self.tasks[step.name] = replace(task, wanted=wanted, observed=observed, flag=flag.astype(np.int8))
        self._put(step.name, values, gaps & eligible, wanted & eligible)


def _check(step: Visit, y: Floats) -> None:
    """Refuse observed values that the model cannot have produced."""
    name, method = step.name, step.method
    if step.scale == "log" and (y <= 0).any():
        cause = f"{name} is zero or negative in {counted((y <= 0).sum(), 'row')}, and so has no logarithm"
        raise ShareError(cause, "Use the ihs scale, or twopart where zero means none.", name)
    if method == "poisson" and ((y < 0) | (y % 1 != 0)).any():
        raise ShareError(f"{name} is not a count", "Use pmm or regress.", name)
    most = {"logit": 2, "probit": 2, "ologit": MOST_CATEGORIES, "mlogit": MOST_CATEGORIES}.get(method)
    if most and (count := len(np.unique(y))) > most:
        remedy = "Use ologit, mlogit or pmm." if most == 2 else "Use pmm or regress."
        raise ShareError(f"{name} has {count:,} different values, and {method} takes {most}", remedy, name)
