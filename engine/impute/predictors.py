"""The current values of a chain, and the one matrix of predictors that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Floats, Ints
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, nest
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.impute.jobs import Job
from sharestat.engine.impute.model import MOST_CATEGORIES, on_scale
from sharestat.engine.impute.visits import Term, Visit, variables_of

_QUINTILES = (0.2, 0.4, 0.6, 0.8)


class State:
    """A chain's variables. The matrix follows every change, and is made anew if it lacks a column for one."""

    def __init__(self, job: Job) -> None:
        self.job, self.size = job, len(job.rows)
        self.steps = {step.name: step for step in job.steps}
        self.steps |= {mirror: self.steps[name] for name, mirror in job.mirrors.items() if name in self.steps}
        self.values = {name: v.copy() if name in self.steps else v for name, v in job.values.items()}
        self._matrix: Predictors | None = None

    @property
    def matrix(self) -> Predictors:
        if self._matrix is None:
            self._matrix = Predictors(self)
        return self._matrix

    def renew(self, *, wholly: bool) -> None:
        """Start a round free of the rounding errors of earlier ones; ``wholly`` also of their centring."""
        if wholly:
            self._matrix = None
        elif self._matrix:
            self._matrix.products = self._matrix.x.T @ self._matrix.x

    def set(self, name: str, rows: Ints, values: Floats | float) -> None:
        """Change a variable, and with it the partners' view of it."""
        self._change(name, rows, values)
        if mirror := self.job.mirrors.get(name):
            rows = rows[self.job.partner[rows] >= 0]
            self._change(mirror, self.job.partner[rows], self.values[name][rows])

    def _change(self, name: str, rows: Ints, values: Floats | float) -> None:
        self.values[name][rows] = values
        if self._matrix and len(rows) and not self._matrix.follow(name, rows, self.values):
            self._matrix = None

    def classings(self, terms: Sequence[Term]) -> list[Ints]:
        """Hot-deck classes by all the variables, then without the last one, and so on.

        A number with many values that is not given as a factor counts by its quintiles.
        """
        codes, size = np.zeros(self.size, dtype=np.intp), 1
        classings, factors = [codes], {name for term in terms for name, is_factor in term if is_factor}
        for name in variables_of(terms):
            inner, levels = pd.factorize(self.values[name], use_na_sentinel=False)
            if name not in factors and len(levels) > MOST_CATEGORIES:
                inner, levels = pd.factorize(_quintile(self.values[name]), use_na_sentinel=False)
            codes, size = nest(codes, size, inner, len(levels))
            classings.insert(0, codes)
        return classings


def _quintile(values: Floats) -> Floats:
    known = ~np.isnan(values)
    distribution = Ranking(values, Groups.of(Dataset(rows=len(values)), [], known)).under(None)
    cuts = np.concatenate([distribution.quantile(p, "lower") for p in _QUINTILES])
    return np.where(known, np.searchsorted(cuts, values), np.nan)


@dataclass(frozen=True, eq=False)
class _Coding:
    """How one variable becomes columns. An imputed one enters on its own scale.

    Inapplicable values, and the zeros of a two-part variable, are zero there and have an indicator.
    """

    name: str
    levels: Array | None
    skip_first: bool
    scale: str
    zeros: bool
    absent: bool

    @classmethod
    def of(cls, name: str, is_factor: bool, crossed: bool, values: Array, step: Visit | None) -> _Coding:
        absent, scale = _absent(values), step.scale if step else "linear"
        if is_factor:
            return cls(name, np.unique(values[~absent]), not crossed, scale, False, bool(absent.any()))
        zeros = step is not None and bool(step.gate or np.isinf(on_scale(values, scale)).any())
        return cls(name, None, False, scale, zeros, bool(absent.any()))

    def columns(self, values: Array) -> Floats | None:
        """A row for each column; None if some value has no place in them."""
        if self.levels is not None:
            marks, absent = values == self.levels[:, None], _absent(values)
            if marks.sum() + (absent.sum() if self.absent else 0) < len(values):
                return None
            marks = marks[1:] if self.skip_first else marks
            return np.vstack([marks, absent] if self.absent else [marks], dtype=float)
        scaled = on_scale(values, self.scale)
        finite = np.isfinite(scaled)
        if not (self.zeros or self.absent):
            return scaled[None] if finite.all() else None
        absent = np.isnan(values)
        if (absent.any() and not self.absent) or (not self.zeros and not (finite | absent).all()):
            return None
        columns = [np.where(finite, scaled, 0.0)]
        if self.zeros:
            columns.append((values == 0) | ~(finite | absent))
        return np.array([*columns, absent] if self.absent else columns, dtype=float)


def _absent(values: Array) -> Array:
    return values == "" if values.dtype == object else np.isnan(values)


class Predictors:
    """The columns ``x`` of every term that a job uses, centred and scaled, after a constant.

    Their cross-products are kept up to date, so a regression need only take out the rows it does not use.
    """

    def __init__(self, state: State) -> None:
        self._codings: dict[Term, list[_Coding]] = {}
        self._terms_of: dict[str, list[Term]] = {}
        self._columns: dict[int, Ints] = {}
        self.places: dict[Term, slice] = {}
        blocks, width = [np.ones((1, state.size))], 1
        for term in state.job.terms:
            self._codings[term] = [
                _Coding.of(name, is_factor, len(term) > 1, state.values[name], state.steps.get(name))
                for name, is_factor in term
            ]
            block = self._block(term, slice(None), state.values)
            assert block is not None
            self.places[term], width = slice(width, width + len(block)), width + len(block)
            blocks.append(block)
            for name in variables_of([term]):
                self._terms_of.setdefault(name, []).append(term)
        raw = np.concatenate(blocks)
        self.is_indicator = ((raw == 0) | (raw == 1)).all(axis=1)
        self.centre, sd = raw.mean(axis=1), raw.std(axis=1)
        self.centre[0], self.sd = 0.0, np.where(sd > 1e-12 * np.abs(self.centre), sd, 1.0)
        raw -= self.centre[:, None]
        raw /= self.sd[:, None]
        self.x = np.ascontiguousarray(raw.T)
        self.products: Floats = self.x.T @ self.x
        self._rough: Array | None = None
        self._taken = np.empty(0, dtype=np.intp), self.x[:0]

    @property
    def rough(self) -> Array:
        """``x`` in single precision, which is read twice as fast, and will do to steer a search."""
        if self._rough is None:
            self._rough = self.x.astype(np.float32)
        return self._rough

    def rows(self, rows: Ints) -> Floats:
        """Some rows of ``x``, not to be changed. A variable's turn asks for its recipients several times."""
        known = self._taken[0]
        if rows is not known and not (len(rows) == len(known) and (rows == known).all()):
            self._taken = rows, self.x.take(rows, axis=0)
        return self._taken[1]

    def columns(self, terms: Sequence[Term]) -> Ints:
        """The places of some terms of the job, without the constant."""
        if id(terms) not in self._columns:
            places = [self.places[term] for term in terms]
            every = [column for place in places for column in range(place.start, place.stop)]
            self._columns[id(terms)] = np.array(every, dtype=np.intp)
        return self._columns[id(terms)]

    def products_among(self, rows: Ints) -> Floats:
        """X'X of some rows: their own, or that of all less that of the others."""
        if 2 * len(rows) <= len(self.x):
            own = self.x.take(rows, axis=0)
            return own.T @ own
        left_out = np.ones(len(self.x), dtype=bool)
        left_out[rows] = False
        others = self.rows(left_out.nonzero()[0])
        products = others.T @ others
        return np.subtract(self.products, products, out=products)

    def follow(self, name: str, rows: Ints, values: dict[str, Array]) -> bool:
        """Take up new values of a variable in some rows, if the columns can hold them."""
        for term in self._terms_of.get(name, ()):
            if (block := self._block(term, rows, values)) is None:
                return False
            place, before = self.places[term], self.rows(rows)
            new = (block.T - self.centre[place]) / self.sd[place]
            change = new - before[:, place]
            cross = change.T @ before
            cross[:, place] += 0.5 * change.T @ change
            self.products[place] += cross
            self.products[:, place] += cross.T
            self.x[rows, place] = before[:, place] = new
            if self._rough is not None:
                self._rough[rows, place] = new
        return True

    def _block(self, term: Term, rows: Ints | slice, values: dict[str, Array]) -> Floats | None:
        parts = [coding.columns(values[coding.name][rows]) for coding in self._codings[term]]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        return reduce(lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), known)
