"""The incomes behind poverty indicators: the rows that set each threshold, and the domains under it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import is_not_applicable
from sharestat.engine.describe.distribution import Ranking, rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, Sample, select
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.periods import level_of, periods_of

_NOT_COVERED = 2
"""EU-SILC's code for those whom an indicator does not cover."""


def percentages(percent: float | Sequence[float], line: float | None) -> list[float]:
    percents = list(dict.fromkeys(np.atleast_1d(np.asarray(percent, dtype=float)).tolist()))
    for one in percents or [0]:
        if not 1 < one < 1000:
            raise ShareError(
                f"the threshold is {one:g}% of the median", "Give a percentage, such as 60.", "percent"
            )
    if line is not None and (not np.isfinite(line) or percents != [60]):
        raise ShareError("a fixed line is one number, and goes without percent", "Give one of them.", "line")
    return percents


@dataclass(frozen=True, eq=False)
class Incomes:
    """The sample's groups each have a threshold, and each of ``parts`` lies in the group ``whole_of``."""

    sample: Sample
    values: Floats
    """Each row's income, in the prices of the anchor."""
    setting: Floats
    """The income whose median sets the threshold."""
    setters: Groups
    """The rows that set each threshold."""
    parts: Groups
    whole_of: Ints
    by: tuple[str, ...]
    line: float | None
    rule: str
    components: tuple[str, ...]
    start: Level | None
    """The period in which the threshold is anchored."""
    factor: Floats | None
    """What each row's income was multiplied by, to be in the prices of the anchor."""
    notes: list[str]

    @classmethod
    def of(
        cls,
        design: Design,
        income: str,
        by: Names = (),
        over: Names = (),
        line: float | None = None,
        rule: str = "average",
        reference: str | None = None,
        anchor: tuple[str, Level] | None = None,
        prices: str | None = None,
        arope: Names = (),
        period: str | None = None,
    ) -> Incomes:
        by, over = names_of(by), names_of(over)
        _check(by, over, line, reference, anchor, prices, period)
        needed = [name for name in (income, reference, prices, anchor and anchor[0]) if name]
        sample = select(design, needed, [*by, period] if period and not anchor else by)
        values, setters, start, factor = sample.values(income), sample.groups, None, None
        setting = sample.values(reference) if reference else values
        if anchor:
            periods = periods_of(sample, anchor[0])
            start = level_of(periods, anchor[1])
            setters = setters.only(periods.codes == periods.levels[anchor[0]].index(start))
            if prices:
                factor = _to_prices_of(setters, sample, prices)
                values = values * factor
        parts, whole_of, notes = _domains(sample, [*over, anchor[0]] if anchor else over)
        components, rule = names_of(arope), rule_named(rule)
        return cls(
            sample,
            values,
            setting,
            setters,
            parts,
            whole_of,
            by,
            line,
            rule,
            components,
            start,
            factor,
            notes,
        )

    @cached_property
    def whole_ranking(self) -> Ranking:
        return Ranking(self.setting, self.setters)

    @cached_property
    def part_ranking(self) -> Ranking:
        same = self.parts is self.setters and self.values is self.setting
        return self.whole_ranking if same else Ranking(self.values, self.parts)

    @cached_property
    def clear_ranking(self) -> Ranking:
        """The incomes of those known to have no other component of AROPE."""
        return Ranking(self.values, self.parts.only(self._other_risks == 0))

    @property
    def otherwise_at_risk(self) -> Bools:
        return self._other_risks == 1

    @cached_property
    def known(self) -> Groups:
        """The domains, less the rows with an unknown component of AROPE."""
        return self.parts.only(~np.isnan(self._other_risks))

    def across(self, domains: Groups) -> Groups:
        """The same domains with all groups of ``by`` taken together."""
        names = [name for name in domains.names if name not in self.by]
        return Groups.of(domains.data, names, domains.codes < domains.size)

    @cached_property
    def _other_risks(self) -> Floats:
        return np.max([_component(self.sample.design.data, name) for name in self.components], axis=0)


def _component(data: Dataset, name: str) -> Floats:
    values = data.numeric(name)
    if (odd := ~np.isin(values, (0, 1, _NOT_COVERED)) & ~np.isnan(values)).any():
        cause = f"{name} is {listing(map(level_text, np.unique(values[odd])), 3)}, and should be 0 or 1"
        raise ShareError(cause, "Give deprivation and low work intensity, such as RX060 and RX050.", name)
    return np.where(is_not_applicable(values) | (values == _NOT_COVERED), 0.0, values)


def _check(
    by: Sequence[str],
    over: Sequence[str],
    line: float | None,
    reference: str | None,
    anchor: tuple[str, Level] | None,
    prices: str | None,
    period: str | None,
) -> None:
    for name in set(by) & set(over):
        raise ShareError(f"{name} is in both by and over", "by sets thresholds; over forms domains.", name)
    if line is not None and (reference or anchor):
        raise ShareError("a fixed line goes without reference and anchor", "Give one of them.", "line")
    if prices and not anchor:
        raise ShareError("prices uprate an anchored threshold", "Give the anchor too.", "prices")
    if anchor and (isinstance(anchor, str) or np.shape(anchor) != (2,)):
        raise ShareError(
            "the anchor is a variable and one of its values", 'Give ("year", 2019), say.', "anchor"
        )
    if anchor and anchor[0] in (*by, *over):
        raise ShareError(
            f"{anchor[0]} already sets the periods apart", "Leave it out of by and over.", "anchor"
        )
    if anchor and period not in (None, anchor[0]):
        raise ShareError(
            f"the anchor is in {anchor[0]}, and the periods in {period}", "Name one variable.", "anchor"
        )


def _to_prices_of(setters: Groups, sample: Sample, prices: str) -> Floats:
    """The index in each group's anchor period over each row's own."""
    index = sample.design.data.numeric(prices)
    if (index[sample.rows] <= 0).any():
        raise ShareError(
            f"the price index {prices} is not positive", "Give each period's index, such as 104.2.", prices
        )
    start = np.append(index, np.nan)[setters.first]
    if len(odd := np.flatnonzero(setters.sum(index != setters.spread(start)))):
        cause = f"{prices} varies within the anchor's period for {setters.describe(odd[0])}"
        raise ShareError(cause, "Give one index for each period and group of by.", prices)
    return np.where(
        sample.rows, np.nan_to_num(sample.groups.spread(start) / np.where(sample.rows, index, 1), nan=1), 1
    )


def _domains(sample: Sample, over: Sequence[str]) -> tuple[Groups, Ints, list[str]]:
    """The domains, each one's threshold group, and a note on rows that are in none."""
    wholes, design = sample.groups, sample.design
    if not over:
        return wholes, np.arange(wholes.size), []
    known = design.data.complete(over)
    if not (known & sample.rows).any():
        raise EmptySampleError(
            "no observations are left for this estimate", "Check over() for missing values.", kind="no rows"
        )
    asked = design.inside if design.domain is None else design.inside & design.domain
    leave = design.conventions.incomplete_rows == "leave"
    shown = sample.rows if leave else asked & design.data.complete(wholes.names)
    parts = Groups.of(design.data, [*wholes.names, *over], shown & known)
    whole_of = Groups.of(design.data, wholes.names, shown).codes[parts.first]
    outside = int((sample.rows & ~known).sum())
    note = f"{counted(outside, 'row')} with a missing {' or '.join(over)} count for the threshold only."
    return parts.only(sample.rows), whole_of, [Note(note, "threshold only")] if outside else []
