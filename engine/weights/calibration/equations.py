"""Each group's calibration equations ``Σ w·x = t``: the values x of its cells, and the targets t."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.weights.calibration.cells import Cells
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.terms import Term, describe_levels
from sharestat.engine.weights.margins.tables import Key, Totals

_DENSE_ENTRIES = 2_000_000
_MOST_EQUATIONS = 5_000
_UNMET = "the weights cannot meet the margins"


@dataclass(frozen=True)
class Equation:
    term: Term
    keys: tuple[Key, ...]
    """Its levels: several where they were merged."""
    total: float
    respondents: int
    label: str = ""


@dataclass(frozen=True, eq=False)
class System:
    """One group's equations. Some may be redundant."""

    name: str
    cells: slice
    x: Matrix
    equations: Sequence[Equation]

    @cached_property
    def targets(self) -> Floats:
        return np.array([equation.total for equation in self.equations])

    @cached_property
    def counts(self) -> Bools:
        """The equations that count people, as opposed to summing a variable."""
        return np.array([equation.term.of is None for equation in self.equations], dtype=bool)

    @cached_property
    def census(self) -> Bools:
        """The equations that add up to the population size: those of the first term that counts."""
        first = next((equation.term for equation in self.equations if equation.term.of is None), None)
        return np.array([equation.term is first for equation in self.equations], dtype=bool)


@dataclass
class Findings:
    """What is wrong, or worth saying, about all groups, so that one message can give it."""

    problems: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    remedies: list[str] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)
    rescaled: list[str] = field(default_factory=list)

    def add(self, group: str, problem: str, remedy: str) -> None:
        self.problems.append(f"{group}: {problem}" if group else problem)
        self.groups.append(group)
        self.remedies += [] if remedy in self.remedies else [remedy]

    def cause(self, heading: str = _UNMET) -> str:
        more = [f"and {len(self.problems) - 60:,} more"] if len(self.problems) > 60 else []
        return "\n  ".join([heading, *self.problems[:60], *more])

    def refuse(self, heading: str = _UNMET) -> None:
        if self.problems:
            raise ShareError(self.cause(heading), "\n".join(self.remedies))

    @property
    def notes(self) -> list[str]:
        notes = [f"Sparse cells were merged: {listing(self.merged, 12)}."] if self.merged else []
        if self.rescaled:
            notes.append(f"Scaled to the grand total of the first term: {listing(self.rescaled, 8)}.")
        return notes


def group_keys(groups: Groups, by: Sequence[str]) -> list[Key]:
    """Each group's levels of the ``by`` variables."""
    return [tuple(groups.levels[name][group] for name in by) for group in range(groups.size)]


def group_name(groups: Groups, group: int) -> str:
    return groups.describe(group) if groups.names else ""


def systems_of(
    data: Dataset, settings: Settings, groups: Groups, cells: Cells, totals: Totals | None, findings: Findings
) -> list[System]:
    """The system of each group. With no ``totals``, an equation for each level that occurs, its target 0."""
    names = dict.fromkeys(name for term in settings.terms for name in term.variables)
    examples = Dataset({name: data[name].take(cells.examples) for name in names}, len(cells.examples))
    cell = cells.codes[cells.examples]
    units, keys = cells.units[cell], group_keys(groups, settings.by)
    equations: list[list[Equation]] = [[] for _ in keys]
    columns = []
    for term in settings.terms:
        codes, size, seen = _occurring(examples, term, cells.group[cell], groups.size, units)
        column = np.full(size + 1, -1)
        for group, levels in enumerate(seen):
            given = dict.fromkeys(levels, 0.0) if totals is None else totals[term].get(keys[group])
            if given:
                counts = {key: count for key, (_, count) in levels.items()}
                name = group_name(groups, group)
                for equation in _matched(data, term, given, counts, settings.merge, name, findings):
                    column[[levels[key][0] for key in equation.keys if key in levels]] = len(equations[group])
                    equations[group].append(equation)
        columns.append(column[codes])

    values = np.array([examples[t.of].values if t.of else np.ones(len(cell)) for t in settings.terms])
    places = np.array(columns).reshape(len(columns), len(cell))
    ends = np.searchsorted(cells.group, np.arange(groups.size + 1))
    systems = []
    for group, own in enumerate(equations):
        first, last = int(ends[group]), int(ends[group + 1])
        rows = slice(*np.searchsorted(cell, [first, last]))
        x = _matrix(
            cell[rows] - first, places[:, rows], values.reshape(places.shape)[:, rows], last - first, len(own)
        )
        name = group_name(groups, group)
        if totals is not None:
            own = _reconciled(
                own, {t: totals[t].get(keys[group], {}) for t in totals}, settings, name, findings
            )
        systems.append(System(name, slice(first, last), x, own))
    return systems


def rounding(totals: Sequence[float]) -> float:
    """The most that rounding each of some totals can have moved their sum, within 0.1% of it."""
    unit = next(
        (u for u in (1000, 100, 10, 1, 0.1) if all(abs(t / u - round(t / u)) < 1e-6 for t in totals)), 0.01
    )
    size = sum(map(abs, totals))
    return max(min(unit * len(totals) / 2, 5e-4 * size), 1e-6 * size)


def _occurring(
    examples: Dataset, term: Term, group: Ints, groups: int, units: Floats
) -> tuple[Ints, int, list[dict[Key, tuple[int, int]]]]:
    """Codes for the pairs of group and level, their number, and each group's levels with code and count."""
    own = Dataset({name: examples[name] for name in term.factors}, len(group)).assign({"": group})
    pairs = Groups.of(own, ["", *term.factors], examples.complete(term.variables))
    seen: list[dict[Key, tuple[int, int]]] = [{} for _ in range(groups)]
    counts = pairs.sum(units).astype(int).tolist()
    for code, (number, *key) in enumerate(zip(*pairs.levels.values(), strict=True)):
        seen[int(number)][tuple(key)] = code, counts[code]
    return pairs.codes, pairs.size, seen


def _matched(
    data: Dataset,
    term: Term,
    given: dict[Key, float],
    counts: dict[Key, int],
    merge: int,
    group: str,
    findings: Findings,
) -> list[Equation]:
    """A term's equations in one group, in the order of its levels."""

    def words(keys: Sequence[Key]) -> list[str]:
        return [describe_levels(data, term.factors, key) for key in keys]

    if unknown := [key for key in counts if key not in given]:
        rows = counted(sum(counts[key] for key in unknown), "respondent")
        remedy = "Give each level a margin, by its code or its value label, or exclude its rows with `if`."
        findings.add(group, f"{term} has no margin for {listing(words(unknown), 6)} ({rows})", remedy)
    ordered = sorted(given, key=lambda key: [(isinstance(level, str), level) for level in key])
    equations = [
        Equation(term, (key,), given[key], counts.get(key, 0), f"{term} {label}".strip())
        for key, label in zip(ordered, words(ordered), strict=True)
        if given[key] or key in counts
    ]
    if merge and not unknown:
        equations = [
            replace(e, label=f"{term} {' + '.join(words(e.keys))}".strip()) for e in _merged(equations, merge)
        ]
        findings.merged += [
            f"{e.label}{f' ({group})' if group else ''}" for e in equations if len(e.keys) > 1
        ]
    if empty := [equation for equation in equations if not equation.respondents]:
        levels = listing(words([key for equation in empty for key in equation.keys]), 6)
        people = sum(equation.total for equation in empty)
        remedy = "Check the spelling of each level, or join sparse levels to their neighbours with merge(#)."
        findings.add(
            group, f"{term} has no respondent in {levels or 'the group'} (margin {people:,.10g})", remedy
        )
    return equations


def _merged(equations: list[Equation], least: int) -> list[Equation]:
    """Join the sparsest level to its smaller neighbour until each has ``least`` respondents.

    Neighbours along the term's last variable come first, so sex#agegrp joins age bands within a sex.
    """
    equations = list(equations)
    while len(equations) > 1:
        sparsest = min(range(len(equations)), key=lambda i: equations[i].respondents)
        if equations[sparsest].respondents >= least:
            break
        outer = equations[sparsest].keys[0][:-1]
        beside = [i for i in (sparsest - 1, sparsest + 1) if 0 <= i < len(equations)]
        other = min(beside, key=lambda i: (equations[i].keys[0][:-1] != outer, equations[i].respondents))
        first = min(sparsest, other)
        a, b = equations[first : first + 2]
        equations[first : first + 2] = [
            Equation(a.term, a.keys + b.keys, a.total + b.total, a.respondents + b.respondents)
        ]
    return equations


def _reconciled(
    equations: list[Equation],
    given: dict[Term, dict[Key, float]],
    settings: Settings,
    group: str,
    findings: Findings,
) -> list[Equation]:
    """Scale the terms that split one total to the first of them, if only rounding sets them apart."""
    firsts: dict[str | None, Term] = {}
    for term, totals in given.items():
        if not totals or (first := firsts.setdefault(term.of, term)) is term:
            continue
        own, wanted = sum(totals.values()), sum(given[first].values())
        if abs(own - wanted) <= 1e-13 * abs(wanted):
            continue
        close = abs(own - wanted) <= rounding([*totals.values()]) + rounding([*given[first].values()])
        if not (close or settings.reconcile) or not own * wanted > 0:
            remedy = (
                "Make the terms describe the same population, or add reconcile to scale each to the first."
            )
            findings.add(
                group,
                f"the grand totals disagree: {wanted:,.10g} for {first}, {own:,.10g} for {term}",
                remedy,
            )
            continue
        equations = [replace(e, total=e.total * wanted / own) if e.term is term else e for e in equations]
        if abs(own - wanted) > 1e-9 * abs(wanted):
            findings.rescaled.append(f"{term} by {wanted - own:+,.3g}{f' ({group})' if group else ''}")
    return equations


def _matrix(cell: Ints, columns: Ints, values: Floats, cells: int, equations: int) -> Matrix:
    """The cells' values, from each example row's equation and value in each term."""
    if equations > _MOST_EQUATIONS:
        cause = f"a group has {equations:,} margins, and the limit is {_MOST_EQUATIONS:,}"
        raise ShareError(cause, "Move a variable that every term shares into by().")
    used = columns >= 0
    rows, columns, values = np.broadcast_to(cell, columns.shape)[used], columns[used], values[used]
    if cells * equations <= _DENSE_ENTRIES:
        return np.bincount(rows * equations + columns, values, cells * equations).reshape(cells, equations)
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape=(cells, equations))
