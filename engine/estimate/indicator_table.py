"""Putting indicators, each estimated in every group of its own, together as one estimand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.threads import in_threads
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Distribution, Ranking
from sharestat.engine.design.replicates.multipliers import Multipliers
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.scores import Block, Statistic, matrix_of
from sharestat.engine.estimate.estimand import Estimand, Scale
from sharestat.engine.estimate.reporting import Rows


@dataclass(frozen=True, eq=False)
class Influence:
    """A part of an indicator's influence values: ``slope`` times the ``values`` of the rows in a group.

    ``source`` gives that group, among ``groups``, for each estimate; by default it is the estimate's own.
    """

    groups: Groups
    values: Floats
    slope: Any = 1.0
    source: Ints | None = None
    target: Ints | None = None
    """The estimate that each ``source`` belongs to, where an estimate has several."""


@dataclass(frozen=True, eq=False)
class Indicator:
    """One term, in each of ``groups``. ``estimate`` and ``influence`` take what the estimator prepared."""

    term: str
    groups: Groups
    home: Ints
    """For each group, the sample's group that it lies in."""
    estimate: Callable[[Any], Floats]
    influence: Callable[[Any], Sequence[Influence]]
    unit: float = 1.0
    scale: Scale = "linear"
    undefined: str = ""
    """Why it can lack an estimate although its group has rows."""


def is_linearised(sample: Sample) -> bool:
    """Replicates repeat the whole calculation, except the jackknife, which fails for quantiles."""
    plan = sample.design.plan.replicates
    return plan is None or plan.method == "jackknife"


def indicator_estimand(
    title: str, sample: Sample, indicators: Sequence[Indicator], prepare: Callable[[Weights], Any]
) -> Estimand:
    """``prepare`` works out, from some weights, what the indicators share."""

    def estimates(prepared: Any) -> Floats:
        return np.concatenate([indicator.unit * indicator.estimate(prepared) for indicator in indicators])

    full = prepare(Weights(sample.design.weights))
    estimate = estimates(full)
    if is_linearised(sample):
        statistic, flat = _linearised(estimate, indicators, full)
    else:
        statistic, flat = _replicated(estimate, sample, lambda weights: estimates(prepare(weights))), None
    names = dict.fromkeys(name for indicator in indicators for name in indicator.groups.names)
    levels = {
        name: [key for each in indicators for key in each.groups.levels.get(name, [None] * each.groups.size)]
        for name in (*sample.groups.names, *names)
    }
    owner = np.repeat(np.arange(len(indicators)), [indicator.groups.size for indicator in indicators])
    counts, home = np.concatenate([[each.groups.counts, each.home] for each in indicators], axis=1)
    rows = Rows([indicators[number].term for number in owner.tolist()], levels, sample.groups, home, counts)
    domains = list({id(each.groups): each.groups for each in indicators}.values())
    starts = dict(zip(map(id, domains), np.cumsum([0, *(groups.size for groups in domains)]), strict=False))
    domain_of = np.concatenate([starts[id(each.groups)] + np.arange(each.groups.size) for each in indicators])
    known = np.isfinite(estimate)
    notes = rows.note(
        "No estimate, for lack of usable rows", (counts == 0) & (sample.groups.counts[home] > 0)
    )
    for why in dict.fromkeys(each.undefined for each in indicators if each.undefined):
        chosen = np.array([each.undefined == why for each in indicators])[owner]
        notes += rows.note(f"No estimate, as {why}", chosen & ~known & (counts > 0))
    if (plan := sample.design.plan.replicates) and plan.method == "jackknife":
        notes.append("The jackknife is applied to the linearised values, as it fails for quantiles.")
    scales = [indicators[number].scale for number in owner.tolist()]
    return Estimand(title, sample, statistic, rows, domains, domain_of, scales, flat, notes)


class Weights:
    """The full sample's weights, or a replicate's."""

    def __init__(self, per_row: Floats) -> None:
        self._per_row = per_row

    @property
    def per_row(self) -> Floats:
        return self._per_row

    def on(self, ranking: Ranking) -> Distribution:
        return ranking.under(self.per_row)


class _Multiplied(Weights):
    """A replicate that multiplies each PSU's weights. ``sums`` has each ranking's by value and PSU."""

    def __init__(self, full: Floats, unit: Ints, multipliers: Floats, sums: dict[Ranking, Any]) -> None:
        self._full, self._unit, self._multipliers, self._sums = full, unit, multipliers, sums

    @property
    def per_row(self) -> Floats:
        return self._full * self._multipliers[self._unit]

    def on(self, ranking: Ranking) -> Distribution:
        from scipy import sparse

        if ranking not in self._sums:
            value = ranking.per_row(np.arange(len(ranking.values), dtype=float))[ranking.rows].astype(
                np.int32
            )
            places = value, self._unit[ranking.rows].astype(np.int32)
            shape = len(ranking.values), len(self._multipliers)
            self._sums[ranking] = sparse.csr_array((self._full[ranking.rows], places), shape=shape)
        return Distribution(ranking, self._sums[ranking] @ self._multipliers)


def _replicated(estimate: Floats, sample: Sample, under: Callable[[Weights], Floats]) -> Statistic:
    def from_multipliers(multipliers: Multipliers) -> Floats:
        sums: dict[Ranking, Any] = {}

        def one(number: int) -> Floats:
            own = np.asarray(multipliers.rows(slice(number, number + 1))[0], dtype=float)
            with np.errstate(divide="ignore", invalid="ignore"):
                return under(_Multiplied(sample.design.weights, multipliers.unit, own, sums))

        return np.array([one(0), *in_threads(one, range(1, multipliers.count), "Replicates")])

    return Statistic(estimate, [], evaluate=lambda w: under(Weights(w)), from_multipliers=from_multipliers)


def _linearised(estimate: Floats, indicators: Sequence[Indicator], full: Any) -> tuple[Statistic, Bools]:
    """The statistic, and the estimates that have no influence values."""
    blocks: dict[int, tuple[int, Block, Bools, Floats]] = {}
    entries, flat, width, start = [], np.zeros(len(estimate), dtype=bool), 0, 0
    for indicator in indicators:
        each = np.arange(indicator.groups.size)
        for part in indicator.influence(full):
            if id(part.values) not in blocks:  # the array is kept, so that its id stays its own
                broken = ~np.isfinite(part.groups.sum(part.values))
                values = np.where(np.append(broken, True)[part.groups.codes], 0.0, part.values)
                blocks[id(part.values)] = (
                    width,
                    Block(part.groups.codes, part.groups.size, values),
                    broken,
                    part.values,
                )
                width += part.groups.size
            first, _, broken, _ = blocks[id(part.values)]
            source, target = (each if own is None else own for own in (part.source, part.target))
            slope = indicator.unit * np.broadcast_to(part.slope, len(source))
            flat[start + target[~np.isfinite(slope) | (broken[source] & (slope != 0))]] = True
            entries.append((np.where(np.isfinite(slope), slope, 0.0), first + source, start + target))
        start += indicator.groups.size
    slopes, sources, targets = map(np.concatenate, zip(*entries, strict=True))
    jacobian = matrix_of(slopes, sources, targets, (width, len(estimate)))
    return Statistic(estimate, [block for _, block, _, _ in blocks.values()], jacobian), flat


def overall(indicator: Indicator, totals: Groups, sizes: Callable[[Any], Floats]) -> Indicator:
    """The mean of an indicator over the groups in each of ``totals``, weighted by their ``sizes``.

    With shares s of the population N, the influence value is ``Σ s·u + (θ_g − θ)/N``.
    """
    groups = indicator.groups
    filled = groups.counts > 0
    into = np.where(filled, np.append(totals.codes, totals.size)[groups.first], totals.size)

    def summed(values: Floats) -> Floats:
        return np.bincount(into, values, totals.size + 1)[:-1]

    def estimate(prepared: Any) -> Floats:
        size = np.nan_to_num(sizes(prepared))
        return divide(summed(np.where(size > 0, size * indicator.estimate(prepared), 0.0)), summed(size))

    def influence(prepared: Any) -> Sequence[Influence]:
        size, used = np.nan_to_num(sizes(prepared)), np.flatnonzero(into < totals.size)
        whole, target = summed(size)[into[used]], into[used]
        apart = divide(indicator.estimate(prepared)[used] - estimate(prepared)[target], whole)
        parts = [Influence(groups, np.ones(len(groups.codes)), apart, used, target)]
        for part in indicator.influence(prepared):
            slope = np.broadcast_to(part.slope, groups.size)[used] * divide(size[used], whole)
            parts.append(
                replace(
                    part,
                    slope=slope,
                    source=used if part.source is None else part.source[used],
                    target=target,
                )
            )
        return parts

    home = np.zeros(totals.size, dtype=np.intp)
    home[into[into < totals.size]] = indicator.home[into < totals.size]
    return replace(
        indicator,
        term=f"{indicator.term}_all",
        groups=totals,
        home=home,
        estimate=estimate,
        influence=influence,
    )
