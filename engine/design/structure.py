"""The stages of a design as integer codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.codes import compact, first_rows, stable_order
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import nest
from sharestat.engine.design.plan import Pps, Stage


@dataclass(frozen=True, eq=False)
class StageCodes:
    """One stage. Units are numbered stratum by stratum.

    Rows outside the design point at unit 0 and stratum 0, where their zero weight adds nothing.
    """

    data: Dataset
    names: tuple[str, ...]
    """The variables that identify a stratum: this stage's strata and the ids of all stages above."""
    unit: Ints
    stratum: Ints
    """Each row's unit and stratum."""
    unit_stratum: Ints
    sampled: Ints
    """The number of units in each stratum."""
    rate: Floats
    """Each stratum's sampling rate: 0 if with replacement, and under ``pps`` its units' mean probability."""
    reach: Floats
    """The product of the rates above each stratum, which is how much its variance counts."""
    inside: Bools
    pps: Pps | None = None
    prob: Floats | None = None
    """Under ``pps``, each unit's probability."""

    @property
    def units(self) -> int:
        return len(self.unit_stratum)

    @property
    def strata(self) -> int:
        return len(self.sampled)

    @cached_property
    def lonely(self) -> Bools:
        """The strata whose variance counts but cannot be estimated, as they have one sampled unit."""
        return (self.sampled == 1) & (self.rate < 1) & (self.reach > 0) & (self.pps != "poisson")

    def factor(self, singleunit: str) -> Floats:
        """``reach · (1 − f) · n/(n − 1)`` for each stratum. ``scaled`` makes up for the lonely ones."""
        return (1 - self.rate) * self.expansion(singleunit)

    def expansion(self, singleunit: str) -> Floats:
        """`factor` without the finite population correction."""
        factor = self.reach * (self.sampled > 1) * self.sampled / np.maximum(self.sampled - 1, 1)
        if singleunit != "scaled":
            return factor
        counting = int(np.count_nonzero(self.reach))
        return factor * (counting / max(counting - int(self.lonely.sum()), 1))

    @property
    def unit_rate(self) -> Floats:
        """Each unit's probability of selection at this stage, 0 if with replacement."""
        return self.rate[self.unit_stratum] if self.prob is None else self.prob

    def describe(self, strata: Ints) -> str:
        """Some strata in words."""
        return _describe(self.data, self.names, self.stratum, self.inside, strata)


def stage_codes(data: Dataset, stages: Sequence[Stage], inside: Bools) -> tuple[StageCodes, ...]:
    """Number the strata and units of the rows ``inside``, nesting every id in the level above."""
    rows: Ints | slice = slice(None) if inside.all() else np.flatnonzero(inside)
    size = int(np.count_nonzero(inside))

    def within(codes: Ints, count: int, names: Sequence[str]) -> tuple[Ints, int]:
        for name in names:
            inner, levels = data[name].factor
            codes, count = nest(codes, count, inner[rows], len(levels))
        if isinstance(rows, slice):
            return codes, count
        codes, used = compact(codes, count)
        return codes, len(used)

    def per_row(codes: Ints) -> Ints:
        if isinstance(rows, slice):
            return codes
        full = np.zeros(len(data), dtype=np.intp)
        full[rows] = codes
        return full

    built: list[StageCodes] = []
    unit, units = np.zeros(size, dtype=np.intp), 1
    above: tuple[str, ...] = ()
    for stage in stages:
        stratum, strata = within(unit, units, stage.strata)
        prob = data.numeric(stage.fpc)[rows] if stage.pps and stage.fpc else None
        if prob is not None and stage.pps == "brewer":  # certain units are kept out of the others' mean
            stratum, used = compact(2 * stratum + (prob == 1), 2 * strata)
            strata = len(used)
        reach = np.ones(strata)
        if built:
            upper = built[-1]
            reach[stratum] = upper.reach[upper.stratum[rows]] * upper.unit_rate[upper.unit[rows]]
        unit, units = (
            within(stratum, strata, stage.cluster) if stage.cluster else (_rank(stratum, strata), size)
        )
        unit_stratum = np.zeros(units, dtype=np.intp)
        unit_stratum[unit] = stratum
        sampled = np.bincount(unit_stratum, minlength=strata)
        names = (*above, *stage.strata)
        codes = StageCodes(
            data,
            names,
            per_row(unit),
            per_row(stratum),
            unit_stratum,
            sampled,
            np.zeros(strata),
            reach,
            inside,
            stage.pps,
            None if prob is None else _unit_probabilities(str(stage.fpc), prob, unit, units),
        )
        if codes.prob is not None:
            codes.rate[:] = np.bincount(unit_stratum, codes.prob) / sampled
        elif stage.fpc:
            codes.rate[:] = _rates(codes, stage.fpc, data.numeric(stage.fpc)[rows], stratum)
        built.append(codes)
        above = (*above, *stage.ids)
    return tuple(built)


def _rank(stratum: Ints, strata: int) -> Ints:
    """Number the rows stratum by stratum."""
    rank = np.arange(len(stratum))
    if strata > 1:
        rank[stable_order(stratum, strata)] = rank.copy()
    return rank


def _unit_probabilities(name: str, prob: Floats, unit: Ints, units: int) -> Floats:
    own = prob[first_rows(unit, units)]
    remedy = "Give each unit its probability of selection at this stage, from 0 to 1."
    if count := int(np.count_nonzero(~((prob >= 0) & (prob <= 1)))):
        raise ShareError(f"{name} is no probability in {counted(count, 'row')}", remedy, name)
    if not np.allclose(prob, own[unit], rtol=1e-6, atol=0):
        raise ShareError(f"the probability {name} differs within a sampled unit", remedy, name)
    return own


def _rates(stage: StageCodes, name: str, fpc: Floats, stratum: Ints) -> Floats:
    """Sampling rates from a variable that holds rates, or population counts."""
    per_stratum = fpc[first_rows(stratum, stage.strata)]

    def refuse(strata: Ints, problem: str, remedy: str) -> None:
        if len(strata):
            raise ShareError(f"the fpc {name} {problem} in {stage.describe(np.unique(strata))}", remedy, name)

    meaning = "Give each stratum its number of units in the population, or its sampling rate."
    unequal = f"{meaning} If these are the units' own probabilities, add pps(brewer)."
    refuse(stratum[~(fpc >= 0)], "is missing or negative", meaning)
    refuse(stratum[~np.isclose(fpc, per_stratum[stratum], rtol=1e-9, atol=0)], "is not constant", unequal)
    is_rate = per_stratum <= 1
    if not is_rate.all():
        mixed = is_rate & (per_stratum > 0) & (per_stratum < 1)
        refuse(np.flatnonzero(mixed), "holds counts elsewhere, but a rate", "Use counts or rates throughout.")
    refuse(np.flatnonzero(~is_rate & (per_stratum < stage.sampled)), "is below the number sampled", meaning)
    return np.where(is_rate, per_stratum, stage.sampled / np.maximum(per_stratum, 1))


def _describe(data: Dataset, names: Sequence[str], stratum: Ints, inside: Bools, chosen: Ints) -> str:
    if not names:
        return "the whole sample"
    rows = np.flatnonzero(inside)
    first = rows[first_rows(stratum[rows], int(stratum.max()) + 1)[chosen]]
    columns = [data[name].take(first) for name in names]
    words = [[column.describe(key) for key in column.keys(column.values)] for column in columns]
    return f"{'/'.join(names)} = {listing('/'.join(parts) for parts in zip(*words, strict=True))}"
