"""The variance of estimates that rest on several periods of a rotating sample (Berger and Priam 2016).

An estimate's scores have a part in each period p. Its variance is ``Σ_p V_p + 2 Σ_{p<q} ρ_pq √(V_p V_q)``.
V_p is the design's variance over that period's own PSUs. ρ is the correlation of the parts' PSU totals, zero
for an absent PSU, about their means in cells of stratum × (first only, second only, both).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, Matrix, dense, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.resampling import Resampling
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.residuals import Scores
from sharestat.engine.design.variance.scores import Statistic, totals_of
from sharestat.engine.design.variance.unit_totals import combined
from sharestat.engine.design.variance.variance import Variance

_NOISE = 1e-13
"""A centred sum of squares below this share of the raw one is rounding."""
_SMALL_RATE = 0.1
"""Up to this first-stage rate, the error of a change is at most some 5% too small under a usual rotation."""


def period_design(design: Design, rows: Bools) -> Design:
    """One period's rows as a design of their own. Built replicates are built anew, on its own PSUs."""
    plan = design.plan.replicates
    if isinstance(plan, Resampling):
        design = design.with_plan(replicates=replace(plan, scheme=None))
    return design.restrict(rows)


def period_sample(sample: Sample, rows: Bools) -> Sample:
    return Sample(period_design(sample.design, rows), sample.rows & rows, sample.groups.only(rows), ())


def require_adjusted_apart(design: Design, periods: Groups) -> None:
    """Refuse a calibration's margin, or a stratum of a second phase, that several periods share."""
    for strata, shift in _imbalances(design):
        rows = design.inside & (shift != 0) & (periods.codes < periods.size)
        if len(np.unique(strata[rows] * periods.size + periods.codes[rows])) > len(np.unique(strata[rows])):
            name = periods.names[0]
            cause = f"the second phase takes all values of {name} as one sample"
            raise ShareError(cause, f"Add {name} to the second phase's strata().", name)
    for step in design.projections:
        totals = dense(step.totals(design.inside, periods.codes, periods.size + 1))[:-1]
        if ((totals != 0).sum(axis=0) > 1).any():
            name = periods.names[0]
            cause = f"the weights were calibrated with all values of {name} as one population"
            raise ShareError(cause, f"Calibrate with {name} in by().", name)


def _imbalances(design: Design) -> list[tuple[Ints, Floats]]:
    return list(filter(None, (step.imbalance(design.data) for step in design.plan.adjustments)))


class OverlapVariance:
    """Like `Variance`, for a statistic on the rows of several ``periods``, each with its ``samples``.

    ``linear`` has the statistic's influence values, where its replicates do without. ``group_of`` gives, for
    each period, each estimate's group among ``groups``.
    """

    def __init__(
        self,
        design: Design,
        samples: Sequence[Sample],
        statistic: Statistic,
        linear: Statistic,
        groups: Groups,
        group_of: Sequence[Ints],
    ) -> None:
        self._parts = [
            Variance(own, _within(statistic, design, own.design.inside), of, groups.only(own.design.inside))
            for own, of in zip(samples, group_of, strict=True)
        ]
        self._sd = [np.sqrt(part.diagonal) for part in self._parts]
        stage = design.stages[0]
        totals = [_psu_totals(own.design, linear, design) for own in samples]
        present = [np.bincount(stage.unit[own.design.inside], minlength=stage.units) > 0 for own in samples]
        self._pairs = {
            (p, q): _Pair(totals[p], totals[q], 4 * stage.unit_stratum + present[p] + 2 * present[q])
            for p, q in combinations(range(len(samples)), 2)
        }
        self.shared = {(p, q): int((present[p] & present[q]).sum()) for p, q in self._pairs}
        """The number of PSUs that each pair of periods has in common."""
        self.units = [int(own.sum()) for own in present]
        self.notes = [note for part in self._parts for note in part.notes]
        rates = np.concatenate([own.design.stages[0].rate for own in samples])
        if any(self.shared.values()) and (rate := rates[rates < 1].max(initial=0.0)) > _SMALL_RATE:
            self.notes.append(
                f"Up to {rate:.0%} of a stratum's PSUs are sampled, and the method assumes a small share: "
                "errors of changes can be too small. Without fpc() or pps(), they are on the safe side."
            )

    @property
    def diagonal(self) -> Floats:
        total = sum(sd**2 for sd in self._sd)
        apart = total
        for (p, q), pair in self._pairs.items():
            total = total + 2 * pair.correlations() * self._sd[p] * self._sd[q]
        return np.where(total <= _NOISE * apart, 0.0, total)

    def matrix(self) -> Floats:
        total = sum(part.matrix() for part in self._parts)
        for (p, q), pair in self._pairs.items():
            between = pair.correlation_matrix() * np.outer(self._sd[p], self._sd[q])
            total = total + between + between.T
        return np.asarray(total)


class _Pair:
    """Two periods' PSU totals, a column per estimate, centred in ``cells``."""

    def __init__(self, first: Any, second: Any, cells: Ints) -> None:
        from scipy import sparse

        share = 1 / np.sqrt(np.bincount(cells)[cells])
        means = sparse.csr_array((share, (cells, np.arange(len(cells)))))
        self._totals, self._means = (first, second), (means @ first, means @ second)
        self._norms = []
        for totals, mean in zip(self._totals, self._means, strict=True):
            raw = (totals * totals).sum(axis=0)
            centred = raw - (mean * mean).sum(axis=0)
            self._norms.append(np.sqrt(np.where(centred > _NOISE * raw, centred, 0.0)))

    def correlations(self) -> Floats:
        (a, b), (mean_a, mean_b) = self._totals, self._means
        products = (a * b).sum(axis=0) - (mean_a * mean_b).sum(axis=0)
        return np.nan_to_num(divide(products, self._norms[0] * self._norms[1]))

    def correlation_matrix(self) -> Floats:
        (a, b), (mean_a, mean_b) = self._totals, self._means
        return np.nan_to_num(divide(dense(a.T @ b) - dense(mean_a.T @ mean_b), np.outer(*self._norms)))


def _psu_totals(own: Design, statistic: Statistic, whole: Design) -> Matrix:
    """The totals of one period's scores, after any calibration, in each PSU of the ``whole`` design."""
    from scipy import sparse

    scores = Scores(own, statistic.blocks)
    mix, stage = scores.coefficients(statistic.jacobian), own.stages[0]
    totals = sparse.csr_array(combined(scores.by_stage[0].parts, mix))
    for strata, shift in _imbalances(own):
        # A second phase's weights restore each stratum's count, so how many of a PSU it takes adds no error.
        size = int(strata.max()) + 1
        shares = sparse.csr_array((shift * own.inside, (stage.unit, strata)), shape=(stage.units, size))
        totals = totals + shares @ sparse.csr_array(combined(scores.parts(strata, size), mix))
    place = np.zeros(own.stages[0].units, dtype=np.intp)
    place[own.stages[0].unit[own.inside]] = whole.stages[0].unit[own.inside]
    shape = whole.stages[0].units, len(place)
    return sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))), shape=shape) @ totals


def _within(statistic: Statistic, design: Design, rows: Bools) -> Statistic:
    """The statistic when only some rows are replicated, and the others keep their weights."""
    evaluate, from_totals, full = statistic.evaluate, statistic.from_totals, design.weights
    if design.plan.replicates is None:
        return statistic
    if from_totals:
        blocks = [*statistic.blocks, *statistic.extra_blocks]
        others = dense(totals_of(blocks, full * ~rows, np.zeros(len(rows), dtype=np.intp), 1))
        return replace(
            statistic, from_totals=lambda totals: from_totals(totals + others), from_multipliers=None
        )
    if evaluate:
        return replace(statistic, evaluate=lambda w: evaluate(np.where(rows, w, full)), from_multipliers=None)
    return statistic
