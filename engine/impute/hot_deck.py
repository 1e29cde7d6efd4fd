"""Hot-deck imputation: the values of a random donor from the same class."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.progress import track
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.impute.draws import joint_donors
from sharestat.engine.impute.flags import (
    Flag,
    Gaps,
    earlier,
    nonresponse,
    notes_on_missing,
    require_free,
)
from sharestat.engine.impute.model import Reading, Rule
from sharestat.engine.impute.output import Data, Imputed, Stack, seed_of
from sharestat.engine.impute.visits import Equations

Names = str | Sequence[str]


@dataclass(frozen=True, eq=False)
class Deck:
    """Variables that take their values from one donor.

    - ``eligible``: the rows to which the questions apply. A function sees the values imputed so far.
    - ``classes``: classes besides the common ones; they are the first to be collapsed.
    """

    variables: Names
    _: KW_ONLY
    eligible: Rule = None
    classes: Names = ()


def hotdeck(
    data: Data,
    variables: str | Deck | Sequence[str | Deck],
    *,
    classes: Names = (),
    by: Names = (),
    collapse: Names | None = None,
    mindonors: int = 5,
    pool: bool = False,
    simple: bool = False,
    add: int | None = None,
    where: Any = None,
    donors: Any = None,
    missing: Sequence[str] | None = None,
    notasked: bool = False,
    flags: bool = True,
    imputation: str | None = None,
    id: Names = (),
    seed: int | np.random.Generator | None = None,
) -> Imputed:
    """Impute ``variables`` in the order given, within ``classes`` in each ``by`` group.

    A class with fewer than ``mindonors`` loses its variables in the order ``collapse``: by default all of
    them, last first. With ``pool``, a group that still has too few borrows from the others. Each imputation
    reweights the donors by the Bayesian bootstrap (Rubin 1981), which makes Rubin's rules valid; ``simple``
    gives all donors the same chance. Without ``pool``, a variable stays missing where never observed.

    ``data``, ``add``, ``where``, ``donors``, ``missing``, ``notasked``, ``flags``, ``imputation``, ``id`` and
    ``seed`` are as for `impute`.
    """
    stack, by, classes = Stack.of(data, add, imputation, id), names_of(by), names_of(classes)
    items = [variables] if isinstance(variables, str | Deck) else variables
    decks = [Deck(item) if isinstance(item, str) else item for item in items]
    names = [name for deck in decks for name in names_of(deck.variables)]
    dropped = classes[::-1] if collapse is None else names_of(collapse)
    _check(names, classes, dropped, mindonors)
    stack.require_imputable(names, by)
    require_free(stack.before.data, names if flags else (), stack.before.plan.imputations is not None)
    system = Equations(stack.before.data, coupled=False)
    rules = [system.reading(deck.eligible, names_of(deck.variables)[0]) for deck in decks]
    read = [*names, *by, *classes, *(name for deck in decks for name in names_of(deck.classes))]
    read += [name for rule in rules if rule for name in rule.names]
    read += [f"{name}_f" for name in read if f"{name}_f" in system.data]
    needed = replace(system.data, columns={name: system.data[name] for name in read})
    lending = stack.mask(donors, False)
    recipient = stack.mask(where, True) & ~lending
    ungrouped, recipient = int((recipient & ~needed.complete(by)).sum()), recipient & needed.complete(by)
    if not recipient.any():
        raise ShareError(
            "no rows are left to impute", "Check the condition, and any donors().", kind="no rows"
        )

    values = {name: stack.after.data[name].values.copy() for name in names}
    done = {name: np.full(len(stack.after.data), np.nan) for name in names}
    entropy, tally, gaps = seed_of(seed), Counter[tuple[str, str]](), Gaps(missing, notasked)
    unobserved: dict[str, None] = {}
    for number, rows in track(stack.sources.items(), "Drawing donors", len(stack.sources)):
        rng = np.random.default_rng([entropy, int(number)])
        dealer = _Dealer(needed.take(rows), rng, recipient[rows], lending[rows], gaps, simple, tally)
        for deck, rule in zip(decks, rules, strict=True):
            ladder = _ladder(deck, by, classes, dropped, mindonors, pool)
            own = names_of(deck.variables)
            asked = np.ones(len(rows), dtype=bool) if pool else dealer.asked(own, rule, by, unobserved)
            for name, flag in dealer.deal(own, rule, ladder, asked).items():
                values[name][stack.targets[number]] = dealer.data[name].values
                done[name][stack.targets[number]] = flag

    methods = {
        name: "hot deck" if name == own[0] else f"with {own[0]}"
        for own in (names_of(deck.variables) for deck in decks)
        for name in own
    }
    free = [name for deck in decks if deck.eligible is None for name in names_of(deck.variables)]
    notes = notes_on_missing(stack.after.data, done, free, (), gaps) + _fallbacks(tally, len(stack.sources))
    if unobserved:
        remedy = "The option pool imputes from the other groups."
        notes.append(f"Never observed, and so left missing: {listing(unobserved)}. {remedy}")
    notes += [f"{counted(ungrouped, 'row')} not imputed, for a missing {listing(by)}."] * bool(ungrouped)
    summary = stack.summary(
        f"Hot deck: {counted(len(stack.sources), 'imputation')}", methods, done, recipient
    )
    return Imputed(stack.finished(values, done, flags, missing), summary.noting(*notes))


@dataclass(frozen=True)
class _Rung:
    """One way to form classes, the donors that a class needs, and what was given up for it."""

    names: tuple[str, ...]
    minimum: int
    remark: str


@dataclass(eq=False)
class _Dealer:
    """One imputation, as it is filled in."""

    data: Dataset
    rng: np.random.Generator
    recipient: Bools
    lending: Bools
    gaps: Gaps
    simple: bool
    tally: Counter[tuple[str, str]]

    def asked(
        self, names: Sequence[str], rule: Reading | None, by: Sequence[str], said: dict[str, None]
    ) -> Bools:
        """The rows of the by-groups in which any of some variables has a value. Others add to ``said``."""
        groups = Groups.of(self.data, by)
        seen = groups.sum(np.logical_or.reduce([~self.data[name].missing for name in names])) > 0
        if groups.size < 2 or not seen.any():
            return np.ones(len(self.data), dtype=bool)
        lacking = (
            groups.sum(self._eligible(rule) & self.recipient & self._lacking(names, rule).any(axis=0)) > 0
        )
        said |= {f"{' '.join(names)} for {groups.describe(g)}": None for g in np.flatnonzero(lacking & ~seen)}
        return seen[groups.codes]

    def deal(
        self, names: Sequence[str], rule: Reading | None, ladder: Sequence[_Rung], asked: Bools
    ) -> dict[str, Floats]:
        """Fill in some variables from one donor, in the rows that were ``asked``, and give their flags."""
        data, size, eligible = self.data, len(self.data), self._eligible(rule) & asked
        gaps, real = self._lacking(names, rule), np.array([~data[name].missing for name in names])
        blank = np.array([nonresponse(data[name], self.gaps.kinds) for name in names])
        gaps |= gaps.any(axis=0) & ~real.any(axis=0)  # who answered none was not asked the follow-ups either
        complete = eligible & (self.recipient | self.lending) & ~gaps.any(axis=0) & real.any(axis=0)
        weights = np.ones(size) if self.simple else self.rng.exponential(size=size)
        classings, least = [self._classing(rung.names) for rung in ladder], [rung.minimum for rung in ladder]
        source, waiting = np.arange(size), np.flatnonzero(eligible & self.recipient & gaps.any(axis=0))
        source[waiting], used = joint_donors(
            self.rng, classings, np.flatnonzero(complete), waiting, least, weights, gaps, real
        )
        self._record(" ".join(names), ladder, waiting, used)
        flags = {}
        for name, gap, dealt in zip(names, gaps, (gaps | blank) & self.recipient, strict=True):
            column = data[name].take(np.where(gap, source, np.arange(size)))
            flag = np.where(column.missing, Flag.MISSING_BY_DESIGN, Flag.IMPUTED_MISSING_VALUE)
            flags[name] = np.where(dealt, flag, np.nan)
            self.data = self.data.assign(
                {name: column, f"{name}_f": np.where(dealt, flag, earlier(data, name))}
            )
        return flags

    def _eligible(self, rule: Reading | None) -> Bools:
        if rule is None:
            return np.ones(len(self.data), dtype=bool)
        return np.nan_to_num(rule({name: self.data[name].values for name in rule.names}, len(self.data))) != 0

    def _lacking(self, names: Sequence[str], rule: Reading | None) -> Bools:
        """For each variable, its non-response. Under a condition, that includes rows that were skipped."""
        return np.array(
            [nonresponse(self.data[n], self.gaps.kinds) if rule else self._gaps(n) for n in names]
        )

    def _gaps(self, name: str) -> Bools:
        return self.gaps.of(self.data, name)

    def _classing(self, names: Sequence[str]) -> Ints:
        """A row that did not answer a class variable has no class; being inapplicable is a class."""
        codes = Groups.of(self.data, names).codes
        for name in names:
            codes = np.where(self._gaps(name), -1, codes)
        return codes

    def _record(self, title: str, ladder: Sequence[_Rung], rows: Ints, used: Ints) -> None:
        if (used < 0).any():
            classes = Groups.of(self.data, ladder[-1].names)
            places = listing(map(classes.describe, np.unique(classes.codes[rows[used < 0]])), 5)
            remedy = (
                "Let more classes collapse, add pool to borrow from other groups, or check the condition."
            )
            raise ShareError(f"there is no donor of {title} for {places}", remedy, title.split()[0])
        for rung, count in zip(ladder, np.bincount(used, minlength=len(ladder)).tolist(), strict=True):
            if rung.remark and count:
                self.tally[title, rung.remark] += count


def _ladder(
    deck: Deck, by: Sequence[str], classes: Sequence[str], dropped: Sequence[str], minimum: int, pool: bool
) -> list[_Rung]:
    own = names_of(deck.variables)
    extra = [name for name in names_of(deck.classes) if name not in classes]
    names = [name for name in dict.fromkeys([*by, *classes, *extra]) if name not in own]
    ladder, gone = [_Rung(tuple(names), minimum, "")], []
    for name in (name for name in [*extra[::-1], *dropped] if name in names and name not in by):
        gone.append(name)
        ladder.append(_Rung(tuple(n for n in names if n not in gone), minimum, f"without {' '.join(gone)}"))
    if pool and by:
        rest = tuple(name for name in ladder[-1].names if name not in by)
        ladder.append(_Rung(rest, minimum, f"across {' '.join(by)}"))
    short = ", ".join(filter(None, [ladder[-1].remark, f"from fewer than {minimum} donors"]))
    return [*ladder, _Rung(ladder[-1].names, 1, short)]


def _fallbacks(tally: Counter[tuple[str, str]], imputations: int) -> list[str]:
    parts: dict[str, list[str]] = {}
    for (title, remark), count in tally.items():
        parts.setdefault(title, []).append(f"{counted(np.ceil(count / imputations), 'row')} {remark}")
    return [
        f"Donors of {title} ran out, so classes were wider: {'; '.join(said)}."
        for title, said in parts.items()
    ]


def _check(names: Sequence[str], classes: Sequence[str], dropped: Sequence[str], mindonors: int) -> None:
    if not names:
        raise ShareError("there is no variable to impute", "Name at least one.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise ShareError(f"{twice[0]} is given twice", "Name each variable once.", twice[0])
    if strangers := [name for name in dropped if name not in classes]:
        raise ShareError(f"{strangers[0]} is not among the classes", "List it in classes() too.", "collapse")
    if mindonors < 1:
        raise ShareError(f"a class cannot do with {mindonors} donors", "Give 1 or more.", "mindonors")
