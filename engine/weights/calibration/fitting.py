"""Calibrating one group: scaling, dropping redundant equations, and choosing among pairs of bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.progress import track
from sharestat.engine.weights.calibration.equations import System, rounding
from sharestat.engine.weights.calibration.failures import explain
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.solver import Solver, gram, independent, inverse

TIE = 1e-8
"""Standard deviations within this share of the mean weight count as equal; the narrower bounds win."""
_ZERO = 1e-9
"""A ratio below this is zero but for rounding, as under a zero target."""
_BATCH_ENTRIES = 40_000


@dataclass(frozen=True, eq=False)
class Moments:
    """The number of units in each cell, and the sums of their starting weights and of the squares."""

    units: Floats
    start: Floats
    squares: Floats

    def __getitem__(self, cells: slice) -> Moments:
        return Moments(self.units[cells], self.start[cells], self.squares[cells])

    @property
    def within(self) -> Floats:
        """Each cell's sum of squares about its mean."""
        return np.where(self.units > 1, np.maximum(self.squares - self.start**2 / self.units, 0), 0)

    def sd(self, ratios: Floats) -> Floats:
        """The standard deviation of the units' new weights, for each row of cell ratios."""
        n, means = self.units.sum(), self.start / self.units
        between = (ratios * means - (ratios @ self.start / n)[..., None]) ** 2 @ self.units
        return np.sqrt((ratios**2 @ self.within + between) / max(n - 1, 1))


@dataclass(frozen=True, eq=False)
class Fit:
    """One group's solution. A cell's new weights are its starting weights times ``scale · ratios``."""

    ratios: Floats
    scale: float = 1.0
    pair: int = 0
    sds: Floats | None = None
    """The standard deviation of the weights under each pair of bounds; missing where there is no solution."""
    kept: Ints | None = None
    multipliers: Floats | None = None
    limits: Floats | None = None
    """Each cell's minimum and maximum ratio."""
    absorbed: bool = False
    """Whether a redundant margin is off by rounding."""


def scale_of(system: System, settings: Settings, start: Floats, targets: Floats) -> float:
    """What the starting weights are first multiplied by, to bring them to the population size.

    For persons and an unbounded distance, that leaves the solution as it is and makes it easier to find.
    Not so for households, whose values do not add up to a constant.
    """
    harmless = not settings.bounded and settings.household is None
    if not system.census.any() or not (settings.scale or harmless):
        return 1.0
    have, wanted = (start @ system.x)[system.census].sum(), targets[system.census].sum()
    return float(wanted / have) if have > 0 and wanted > 0 else 1.0


def fit_group(
    system: System,
    settings: Settings,
    moments: Moments,
    targets: Floats,
    limits: Floats | None,
    *,
    tracked: bool,
) -> Fit:
    """The solution with the smallest standard deviation of the weights; ``limits`` are on those weights."""
    scale = scale_of(system, settings, moments.start, targets)
    start, pairs = moments.start * scale, settings.pairs
    cell_limits = None if limits is None else limits[:, None] * moments.units / start
    problem = _Problem(system, settings, start, targets, cell_limits)
    sds, waiting = (
        np.full(len(pairs), np.nan),
        np.flatnonzero(problem.allowed & problem.solver.possible(*pairs.T)),
    )
    found: dict[int, tuple[Floats, Floats]] = {}
    batch = max(_BATCH_ENTRIES // max(len(start), len(problem.kept) ** 2 // 8), 8)
    starts = range(0, len(waiting), batch)
    for first in track(starts, "Trying bounds", len(starts)) if tracked else starts:
        chosen = waiting[first : first + batch]
        if not len(chosen := chosen[problem.solver.possible(*pairs[chosen].T)]):
            continue
        ratios, multipliers = problem.solve(pairs[chosen])
        sds[chosen] = moments.sd(ratios * scale)
        found |= dict(zip(chosen.tolist(), zip(ratios, multipliers, strict=True), strict=True))
        near = np.fmin.reduce(sds) + TIE * start.sum() / moments.units.sum()
        found = {pair: solution for pair, solution in found.items() if sds[pair] <= near}
    if not found:
        raise explain(system, settings, moments.units, start, targets, limits)
    pair = min(found)
    ratios, multipliers = (values.copy() for values in found[pair])
    return Fit(ratios, scale, pair, sds, problem.kept, multipliers, cell_limits, problem.absorbed)


def refit_group(system: System, settings: Settings, start: Floats, targets: Floats, like: Fit) -> Floats:
    """A replicate's factors, under the bounds of the full sample's fit ``like``, or else the widest."""
    scale = scale_of(system, settings, start, targets)
    problem = _Problem(system, settings, start * scale, targets, like.limits, like.kept)
    guess = like.multipliers if problem.kept is like.kept else None
    for pair in dict.fromkeys([like.pair, len(settings.pairs) - 1]):
        if problem.allowed[pair]:
            ratios = problem.solve(settings.pairs[[pair]], guess if pair == like.pair else None)[0][0]
            if not np.isnan(ratios).any():
                return ratios * scale
    raise explain(system, settings, start, start * scale, targets, None)


def refit_batch(
    system: System, settings: Settings, full: Floats, starts: Floats, targets: Floats, like: Fit
) -> Floats:
    """`refit_group` for many replicates at once, with a row of ``starts`` each; ``full`` is the sample's.

    A row is missing where that gave no solution; `refit_group` then finds one, or says why there is none.
    """
    factors = np.full(starts.shape, np.nan)
    if like.limits is not None or not (like.ratios != 0).all() or not (full > 0).all():
        return factors
    scale = scale_of(system, settings, full, targets)
    scales = np.array([scale_of(system, settings, start, targets) for start in starts])[:, None]
    problem = _Problem(system, settings, full * scale, targets, None, like.kept)
    shares = starts * scales / (full * scale)
    batch = max(_BATCH_ENTRIES // max(len(full), len(problem.kept) ** 2 // 8), 8)
    for pair in dict.fromkeys([like.pair, len(settings.pairs) - 1]):
        guess = like.multipliers if pair == like.pair and problem.kept is like.kept else None
        waiting = np.flatnonzero(np.isnan(factors).any(axis=1))
        for some in (waiting[first : first + batch] for first in range(0, len(waiting), batch)):
            factors[some] = problem.solver.solve(settings.pairs[[pair] * len(some)], guess, shares[some])[0]
    return np.where(np.abs(factors) < _ZERO, 0, factors) * scales


class _Problem:
    """A group's independent equations, on the cells that can have a weight."""

    def __init__(
        self,
        system: System,
        settings: Settings,
        start: Floats,
        targets: Floats,
        limits: Floats | None,
        kept: Ints | None = None,
    ) -> None:
        low, high = settings.pairs.T
        self.allowed = np.ones(len(low), dtype=bool)
        """The pairs of bounds that are worth trying."""
        if limits is not None:
            self.allowed = (low <= limits[1].min()) & (high >= limits[0].max())
        emptied = system.counts & (targets == 0)
        if emptied.any() and low.min() == 0 and (limits is None or limits[0].max() <= 0):
            start = np.where(system.x @ emptied > 0, 0.0, start)  # only zero weights add up to a zero count
            self.allowed &= low == 0
        self._live = live = start > 0
        self.absorbed = False
        if kept is None or not live.all():
            products = gram(system.x, start)
            kept = independent(products)
            self.absorbed = _check_redundant(system, products, kept, start, targets)
        self.kept = kept
        x = (system.x if live.all() else system.x[live])[:, kept]
        self.solver = Solver(
            x, start[live], targets[kept], settings.distance, None if limits is None else limits[:, live]
        )

    def solve(self, pairs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        ratios, multipliers = self.solver.solve(pairs, guess)
        ratios[np.abs(ratios) < _ZERO] = 0
        if self._live.all():
            return ratios, multipliers
        every = np.zeros((len(pairs), len(self._live)))
        every[:, self._live] = ratios
        return every, multipliers


def _check_redundant(system: System, products: Floats, kept: Ints, start: Floats, targets: Floats) -> bool:
    """Refuse a dropped equation whose target contradicts the others; say whether one is off by rounding."""
    if len(kept) == len(targets):
        return False
    implied = products[:, kept] @ (inverse(products[np.ix_(kept, kept)]) @ targets[kept])
    gaps = np.abs(implied - targets)
    gaps[kept] = 0
    size = np.maximum(np.abs(targets), start @ abs(system.x))
    for column in np.flatnonzero(gaps > 1e-8 * size).tolist():
        equation = system.equations[column]
        alike = [other.total for other in system.equations if other.term.of == equation.term.of]
        if not products[column, column]:
            cause = (
                f"{equation.label} must total {targets[column]:,.10g}, but no row with a weight adds to it"
            )
            raise ShareError(
                cause, "Join sparse levels to their neighbours with merge(#), or leave the term out."
            )
        if gaps[column] > min(rounding(alike), 1e-3 * size[column]):
            raise ShareError(
                f"{equation.label} must total {targets[column]:,.10g}, "
                f"but in this sample the other margins imply {implied[column]:,.10g}",
                "Make overlapping terms agree, leave one out, or join sparse levels with merge(#).",
            )
    return bool((gaps > 1e-8 * size).any())
