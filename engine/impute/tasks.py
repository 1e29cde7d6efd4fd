"""What each step has to do in one imputation: its recipients, donors, outliers and fixed bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.flags import Flag, nonresponse, was_imputed, was_skipped
from sharestat.engine.impute.visits import Equations, Visit

MOST_CATEGORIES = 50


@dataclass(frozen=True, eq=False)
class Task:
    """Arrays with an entry for each row."""

    wanted: Bools
    """To be imputed, if eligible."""
    observed: Bools
    """May be a donor, if eligible."""
    follows: Bools
    """Takes the partner's value of a shared variable."""
    flag: Floats
    """What an imputed value will be flagged as."""
    limits: Floats
    """Pairs of bounds, along the first two axes; those of trimming come before those of brackets."""

    def take(self, rows: Ints) -> Task:
        return Task(*(getattr(self, field.name)[..., rows] for field in fields(self)))


class Table:
    """The variables of one imputation, made ready for its chain.

    ``gaps`` marks each variable's non-response, and ``filled`` the part of it that the chain will fill.
    """

    def __init__(
        self,
        system: Equations,
        data: Dataset,
        groups: Groups,
        recipient: Bools,
        partner: Ints,
        missing: Sequence[str] | None,
    ) -> None:
        self.system, self.data, self.groups, self.missing = system, data, groups, missing
        self.recipient, self.partner, self.size = recipient, partner, len(data)
        self.values: dict[str, Array] = {}
        self.gaps: dict[str, Bools] = {}
        self.filled: dict[str, Bools] = {}
        self.tasks: dict[str, Task] = {}
        self._read = list(dict.fromkeys(name for step in system.steps for name in (step.name, *step.reads)))
        conditional = {step.name for step in system.steps if step.eligible or step.of}
        for name in dict.fromkeys(map(system.base, self._read)):
            gaps = nonresponse(data[name], missing) & (name in conditional or ~was_skipped(data, name))
            self._put(name, data[name].values, gaps, np.zeros(self.size, dtype=bool))
        amounts = {step.gate: step for step in system.steps if step.gate}
        for step in system.steps:
            if step.of:
                self._aggregate(step)
            elif step.amount:
                self._ownership(step, amounts[step.name])
            else:
                self._variable(step)

    def eligible(self, step: Visit) -> Bools:
        """The rows that are eligible, or may be once other variables are imputed."""
        if step.eligible is None:
            return np.ones(self.size, dtype=bool)
        holds = np.nan_to_num(step.eligible(self.values, self.size)) != 0
        return np.logical_or.reduce([holds, *(self.filled[name] for name in step.eligible.names)])

    def _put(self, name: str, values: Array, gaps: Bools, filled: Bools) -> None:
        self.values[name], self.gaps[name], self.filled[name] = values, gaps, filled
        for other in self._read:
            if other != name and self.system.base(other) == name:
                self.values[other] = np.append(values, "" if values.dtype == object else np.nan)[self.partner]
                self.gaps[other] = np.append(gaps, False)[self.partner]
                self.filled[other] = np.append(filled, False)[self.partner]

    def _imputed(self, name: str) -> Bools:
        """The rows in which a variable is imputed now, or was by an earlier command."""
        base = self.system.base(name)
        rows = was_imputed(self.data, base)
        if task := self.tasks.get(base):
            rows = rows | (self.filled[base] & (task.flag > Flag.OBSERVED))
        return rows if base == name else np.append(rows, False)[self.partner]

    def _aggregate(self, step: Visit) -> None:
        assert step.of is not None
        given, none = self.values[step.name], np.zeros(self.size, dtype=bool)
        changing = np.logical_or.reduce([none, *(self.filled[name] for name in step.of.names)])
        derived = np.logical_or.reduce([none, *map(self._imputed, step.of.names)])
        wanted = self.recipient & (self.gaps[step.name] | (changing & derived & ~np.isnan(given)))
        values = np.where(wanted | self.gaps[step.name], step.of(self.values, self.size), given)
        gaps = np.logical_or.reduce([none, *(self.gaps[name] for name in step.of.names)]) & np.isnan(values)
        flag = np.where(derived, Flag.IMPUTED_AGGREGATE, Flag.OBSERVED)
        self.tasks[step.name] = Task(wanted, none, none, flag, np.empty((0, 2, self.size)))
        self._put(step.name, values, gaps | (wanted & changing), wanted & changing)

    def _ownership(self, step: Visit, amount: Visit) -> None:
        """Ownership is known wherever there is an amount or a bracket."""
        owns, asked = self.values[step.name].copy(), self.gaps[step.name]
        y, hidden = self.values[amount.name], step.name.startswith(HIDDEN)
        others = np.setdiff1d(owns[~np.isnan(owns)], [1])
        if len(others) > 1:
            cause = f"{step.name} has the values {listing(map(level_text, others), 5)} besides 1"
            raise ShareError(cause, "Code ownership as 1 for yes and one other value for no.", step.name)
        if hidden:
            asked = ~np.isnan(y) | self.gaps[amount.name]
        bracketed = np.isfinite(_brackets(self, amount)[0]).any(axis=0)
        owns[asked & (y == 0)] = others[0] if len(others) else 0
        owns[asked & ((np.nan_to_num(y) != 0) | (np.isnan(y) & bracketed))] = 1
        gaps, follows = asked & np.isnan(owns), self._follows(amount, owns)
        flag = np.full(self.size, Flag.IMPUTED_OWNERSHIP)
        self._assign(
            step, owns, gaps, Task(gaps, ~np.isnan(owns), follows, flag, np.empty((0, 2, self.size)))
        )

    def _variable(self, step: Visit) -> None:
        y, gaps = self.values[step.name].copy(), self.gaps[step.name]
        observed, limits = ~np.isnan(y), []
        flag = np.full(self.size, Flag.IMPUTED_AMOUNT if step.gate else Flag.IMPUTED_MISSING_VALUE)
        follows = self.tasks[step.gate].follows if step.gate else self._follows(step, y)
        if step.brackets:
            bracket, flag = _brackets(self, step)
            limits.append(np.where(observed, np.nan, bracket))
        if step.gate:
            owns, unsure = self.values[step.gate], self.tasks[step.gate].wanted | self.gaps[step.gate]
            gaps = ~observed & np.where(owns == 1, gaps, unsure | ~np.isnan(owns))
            y[gaps & (owns != 1) & ~np.isnan(owns) & ~self.recipient] = 0
            observed &= y != 0
            flag = np.where(unsure, Flag.IMPUTED_OWNERSHIP, np.where(owns == 1, flag, Flag.NO_OWNERSHIP))
        if step.model.trim:
            answers = observed & self.eligible(step) & ~was_imputed(self.data, step.name)
            ends = _thresholds(y, self.groups.only(answers & ~follows), step.model.trim)
            limits.insert(0, np.array([self.groups.spread(end) for end in ends]))
            low, high = (answers & self.recipient & side for side in (y < limits[0][0], y > limits[0][1]))
            flag = np.select([low, high], [Flag.IMPUTED_LOW_OUTLIER, Flag.IMPUTED_HIGH_OUTLIER], flag)
            y[low | high], gaps, observed = np.nan, gaps | low | high, observed & ~(low | high)
        _check(step, y[observed & self.eligible(step) & (self.groups.codes < self.groups.size)])
        task = Task(gaps, observed, follows, flag, np.reshape(limits, (-1, 2, self.size)))
        self._assign(step, y, gaps & np.isnan(y), task)

    def _assign(self, step: Visit, values: Floats, gaps: Bools, task: Task) -> None:
        """Keep the task to the rows that may change, and to one partner where a value is shared."""
        eligible, wanted = self.eligible(step), task.wanted & self.recipient
        flag = np.where(task.follows & ~wanted[self.partner], Flag.NOT_THE_DESIGNATED_RESPONDENT, task.flag)
        flag = np.where(task.follows & wanted[self.partner], task.flag[self.partner], flag)
        self.tasks[step.name] = Task(wanted, task.observed & ~task.follows, task.follows, flag, task.limits)
        self._put(step.name, values, gaps & eligible, wanted & eligible)

    def _follows(self, step: Visit, known: Floats) -> Bools:
        """In each couple, the partner who told less about a shared variable."""
        if not step.model.shared:
            return np.zeros(self.size, dtype=bool)
        told = 4.0 * ~np.isnan(self.values[step.name]) + ~np.isnan(known)
        told += 2 * np.isfinite(_brackets(self, step)[0]).any(axis=0) + 0.5 * self.gaps[step.name]
        told = np.where(self.eligible(step), told, -1)
        other, codes = self.partner, self.groups.codes
        together = (other >= 0) & (self.recipient == self.recipient[other]) & (codes == codes[other])
        return together & ((told < told[other]) | ((told == told[other]) & (other < np.arange(self.size))))


def partners(data: Dataset, couple: Sequence[str]) -> Ints:
    """The other row with the same ``couple`` id, or -1."""
    if not couple:
        return np.full(len(data), -1)
    couples = Groups.of(data, couple, data.complete(couple))
    if (couples.counts > 2).any():
        cause = f"{couples.counts.max()} rows have {couples.describe(couples.counts.argmax())}"
        raise ShareError(cause, "A couple's id is for two rows at most, and missing for singles.", couple[0])
    rows = np.arange(len(data))
    paired = couples.spread(couples.counts, 0) == 2
    return np.where(paired, couples.spread(couples.sum(rows), 0) - rows, -1).astype(np.intp)


def _brackets(table: Table, step: Visit) -> tuple[Floats, Floats]:
    """Bounds and flags from unfolding brackets: 1 is below the first threshold, 2 about it, 3 above it..."""
    if not step.brackets:
        return np.full((2, table.size), np.nan), np.empty(0)
    result, *thresholds = (table.values[name] for name in step.brackets)
    valid = np.isin(result, np.arange(1, 2 * len(thresholds) + 2))
    if (wrong := ~valid & (result >= 0)).any():
        cause = f"{step.brackets[0]} is {level_text(result[wrong][0])} in {counted(wrong.sum(), 'row')}"
        remedy = f"With {len(thresholds)} thresholds, a result runs from 1 to {2 * len(thresholds) + 1}."
        raise ShareError(cause, remedy, "brackets")
    ends = np.vstack([np.full(table.size, -np.inf), *thresholds, np.full(table.size, np.inf)])
    code, rows = np.where(valid, result, 1).astype(np.intp), np.arange(table.size)
    bounds = np.where(valid, [ends[code // 2, rows], ends[(code + 1) // 2, rows]], np.nan)
    if (wrong := bounds[0] > bounds[1]).any():
        cause = f"the thresholds of {step.name} decrease in {counted(wrong.sum(), 'row')}"
        raise ShareError(cause, "Give them from the lowest to the highest.", "brackets")
    flag = np.select(
        [~np.isfinite(bounds).any(axis=0), np.isnan(bounds).any(axis=0), bounds[0] == bounds[1]],
        [Flag.IMPUTED_BRACKET_UNINFORMATIVE, Flag.IMPUTED_BRACKET_INCOMPLETE, Flag.IMPUTED_BRACKET_POINT],
        Flag.IMPUTED_BRACKET_RANGE,
    )
    return bounds, flag


def _thresholds(y: Floats, groups: Groups, percent: float) -> Floats:
    """Each group's lowest and highest value, once ``percent``/2 are taken from each end.

    A group too small to lose a value has no thresholds.
    """
    ordered = y[np.lexsort((y, groups.codes))]
    stop, lost = np.cumsum(groups.counts), (groups.counts * percent / 200 + 1e-9).astype(np.intp)
    places = np.clip([stop - groups.counts + lost, stop - 1 - lost], 0, len(y) - 1)
    return np.where(lost > 0, ordered[places], np.nan)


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
