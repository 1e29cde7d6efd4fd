"""One damped Newton solver for ``Σ d·F(x'λ)·x = t``, for many pairs of bounds at once.

The equations are the gradient of a convex function of λ, so a step that does not pass the minimum along
its direction is always progress. Bounds that cannot work are proved so, not iterated on: for any λ, ratios
within [L, U] give at most ``λ't = U·Σ d·v⁺ − L·Σ d·v⁻``, and one such cut rules out many pairs.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, dense, divide
from sharestat.engine.weights.calibration.distances import Distance

TOLERANCE = 1e-11
"""The relative gap between achieved and target totals at which iteration stops."""
_ACCEPTED = 1e-9
_ITERATIONS, _SHORTENINGS = 150, 40
_COLLINEAR = 1e-11
_PRODUCT_ENTRIES = 8_000_000


def gram(x: Matrix, weights: Floats) -> Floats:
    """``X'DX``."""
    return dense((x * weights[:, None]).T @ x)


def independent(products: Floats) -> Ints:
    """The columns of X that the earlier ones do not span, by Cholesky's method on ``X'DX``."""
    size = np.sqrt(products.diagonal())
    size = np.where(size > 0, size, np.inf)
    rest = products / size / size[:, None]
    with suppress(np.linalg.LinAlgError):  # a slight ridge lets LAPACK do it, if its pivots leave no doubt
        pivots = np.linalg.cholesky(rest + 1e-14 * np.eye(len(rest))).diagonal() ** 2
        if ((pivots > 1e-4) | (pivots < _COLLINEAR)).all():
            return np.flatnonzero(pivots > _COLLINEAR)
    kept = []
    for column, row in enumerate(rest):
        if row[column] > _COLLINEAR:
            kept.append(column)
            if (later := row[column + 1 :]).any():
                rest[column + 1 :, column + 1 :] -= later[:, None] * (later / row[column])
    return np.array(kept, dtype=np.intp)


def inverse(products: Floats) -> Floats:
    """The inverse of ``X'DX`` for independent columns, whatever their units."""
    size = np.sqrt(products.diagonal())
    return np.linalg.inv(products / size / size[:, None]) / size / size[:, None]


@dataclass(eq=False)
class _State:
    """The pairs of bounds that are being worked on: a row for each."""

    pair: Ints
    low: Floats
    high: Floats
    multipliers: Floats
    ratios: Floats
    gap: Floats
    record: Floats
    """The smallest relative gap so far."""
    shares: Floats
    """Each cell's starting weight as a multiple of the solver's; a column of ones if they are the same."""

    def only(self, rows: Bools) -> _State:
        return self if rows.all() else _State(*(values[rows] for values in vars(self).values()))


class Solver:
    """Solves for the ratio of new to starting weight in each cell. The columns of ``x`` are independent.

    ``limits`` are each cell's own minimum and maximum ratio, at which F is cut off.
    """

    def __init__(
        self, x: Matrix, start: Floats, targets: Floats, distance: Distance, limits: Floats | None = None
    ) -> None:
        self._distance, self._limits = distance, limits
        reached, mass = start @ x, start @ abs(x)
        one_sign = (np.abs(reached) > mass / 2) & (targets != 0)
        size = np.maximum(np.abs(targets), np.where(one_sign, 1e-3, 1) * mass)
        self._x, self._start, self._targets = x * (1 / size), start, targets / size
        self._weighted = self._x * start[:, None]
        above, below = (mass + reached) / (2 * size), (mass - reached) / (2 * size)
        self._cuts = np.hstack([[above, below, self._targets], [below, above, -self._targets]])

    def possible(self, low: Floats, high: Floats) -> Bools:
        """The pairs of bounds that no cut has ruled out so far."""
        if not np.isfinite(high).all():
            return np.ones(len(low), dtype=bool)
        above, below, needed = self._cuts
        reach = high.reshape(-1, 1) * above - low.reshape(-1, 1) * below
        return (reach >= needed - _ACCEPTED * (above + below)).all(axis=1)

    def solve(
        self, pairs: Floats, guess: Floats | None = None, shares: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each pair's ratios, which are missing unless they meet the targets, and its multipliers.

        With ``shares``, each pair has starting weights of its own, as a replicate has: these multiples.
        """
        cells, equations = self._x.shape
        ratios, multipliers = np.full((len(pairs), cells), np.nan), np.zeros((len(pairs), equations))
        if cells == equations:
            return self._only_solution(pairs, 1.0 if shares is None else shares), multipliers
        shared, shares = shares is None, np.ones((len(pairs), 1)) if shares is None else shares
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            low, high = pairs[:, :1], pairs[:, 1:]
            first = multipliers + (0 if guess is None else guess)
            state = _State(
                np.arange(len(pairs)),
                low,
                high,
                first,
                *self._evaluate(first, low, high, shares),
                low[:, 0] * np.nan,
                shares,
            )
            for iteration in range(_ITERATIONS + 1):
                miss = np.abs(state.gap).max(axis=1, initial=0)
                state.record = np.fmin(state.record, miss)
                done = miss <= (TOLERANCE if iteration < _ITERATIONS else _ACCEPTED)
                ratios[state.pair[done]] = state.ratios[done]
                multipliers[state.pair[done]] = state.multipliers[done]
                going = ~done & np.isfinite(miss)
                if not shared:
                    going &= self._reachable(state, going & (miss > 1e-6))
                elif iteration > 1 and (len(pairs) > 1 or iteration > 6):
                    going &= self._survives(state, going & (miss > 1e-6))
                if not going.any():
                    break
                state = state.only(going)
                self._advance(state, self._newton_step(state, miss[going]))
        return ratios, multipliers

    def _only_solution(self, pairs: Floats, shares: Floats | float) -> Floats:
        """With as many equations as cells, as in post-stratification, the distance plays no part."""
        ratios = divide(np.linalg.solve(dense(self._weighted).T, self._targets), shares)
        low, high = self._box(pairs[:, :1], pairs[:, 1:])
        within = np.clip(ratios, low, high)
        met = (np.abs(within - ratios) <= TOLERANCE * np.abs(ratios)) & (low <= high)
        return np.where(met.all(axis=1, keepdims=True), within, np.nan)

    def _box(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        if self._limits is None:
            return low, high
        return np.maximum(low, self._limits[0]), np.minimum(high, self._limits[1])

    def _evaluate(
        self, multipliers: Floats, low: Floats, high: Floats, shares: Floats
    ) -> tuple[Floats, Floats]:
        ratios = self._distance.ratio(multipliers @ self._x.T, low, high)
        if self._limits is not None:
            ratios = np.clip(ratios, *self._limits)
        return ratios, self._targets - (ratios if shares.shape[1] == 1 else ratios * shares) @ self._weighted

    def _reachable(self, state: _State, suspect: Bools) -> Bools:
        """The rows whose own multipliers do not prove that they have no solution."""
        alive = np.ones(len(suspect), dtype=bool)
        if suspect.any():
            multipliers, (low, high) = (
                state.multipliers[suspect],
                self._box(state.low[suspect], state.high[suspect]),
            )
            v = multipliers @ self._x.T * state.shares[suspect]
            reach = np.where(v > 0, high * v, low * v) @ self._start
            alive[suspect] = ~(reach < multipliers @ self._targets - _ACCEPTED * (np.abs(v) @ self._start))
        return alive

    def _survives(self, state: _State, suspect: Bools) -> Bools:
        """Make cuts from the multipliers, which run off towards a proof where there is no solution."""
        alive = np.ones(len(suspect), dtype=bool)
        if self._limits is not None or not suspect.any():
            return self._reachable(state, suspect)
        multipliers, low, high = state.multipliers[suspect], state.low[suspect], state.high[suspect]
        v, needed = multipliers @ self._x.T, multipliers @ self._targets
        above = np.maximum(v, 0) @ self._start
        below = above - v @ self._start
        proofs = high[:, 0] * above - low[:, 0] * below < needed
        if not proofs.any():
            return alive
        self._cuts = np.hstack([self._cuts, np.array([above, below, needed])[:, proofs]])
        return self.possible(state.low, state.high)

    def _newton_step(self, state: _State, miss: Floats) -> Floats:
        """Levenberg's damping, which fades with the gap, keeps the step finite where F is flat."""
        slopes = self._distance.slope(state.ratios, state.low, state.high)
        if self._limits is not None:
            slopes = slopes * ((state.ratios > self._limits[0]) & (state.ratios < self._limits[1]))
        hessians = self._hessians((slopes + np.clip(1e-3 * miss, 1e-12, 1e-3)[:, None]) * state.shares)
        try:
            return np.linalg.solve(hessians, state.gap[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            return (np.linalg.pinv(np.nan_to_num(hessians)) @ state.gap[:, :, None])[:, :, 0]

    def _advance(self, state: _State, step: Floats) -> None:
        """Shorten each step until it stops short of the minimum, or brings the totals closer than ever."""
        descent = (step * state.gap).sum(axis=1)
        rows = np.arange(len(step))
        for _ in range(_SHORTENINGS):
            trial = state.multipliers[rows] + step
            ratios, gap = self._evaluate(trial, state.low[rows], state.high[rows], state.shares[rows])
            left, miss = (step * gap).sum(axis=1), np.abs(gap).max(axis=1)
            good = np.isfinite(miss) & ((left >= 0) | (miss < 0.75 * state.record[rows]))
            if len(rows) == len(state.pair) and good.all():
                state.multipliers, state.ratios, state.gap = trial, ratios, gap
                return
            taken = rows[good]
            state.multipliers[taken], state.ratios[taken], state.gap[taken] = (
                trial[good],
                ratios[good],
                gap[good],
            )
            if good.all():
                return
            shorter = np.clip(np.nan_to_num(descent / (descent - left), nan=0.25), 0.2, 0.8)[~good]
            rows, step, descent = rows[~good], step[~good] * shorter[:, None], descent[~good] * shorter

    def _hessians(self, slopes: Floats) -> Floats:
        if len(slopes) < 4 or self._products is None:
            return np.array([gram(self._x, self._start * row) for row in slopes])
        left, right, products = self._products
        hessians = np.zeros((len(slopes), len(self._targets), len(self._targets)))
        hessians[:, left, right] = hessians[:, right, left] = slopes @ products
        return hessians

    @cached_property
    def _products(self) -> tuple[Ints, Ints, Floats] | None:
        """The products of the columns that share a cell, whose weighted sums are the Hessians."""
        left, right = np.nonzero(np.triu(gram(abs(self._x), self._start)))
        if len(left) * len(self._start) > _PRODUCT_ENTRIES or not isinstance(self._x, np.ndarray):
            return None
        return left, right, self._x[:, left] * self._weighted[:, right]
