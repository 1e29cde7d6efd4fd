"""The poverty threshold, rate, gap and FGT indices, the quintile share ratio and the Gini coefficient."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Distribution
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import Sample
from sharestat.engine.estimate.estimand import Estimand, reported
from sharestat.engine.estimate.income_indicators import Poor, Shares, Thresholds
from sharestat.engine.estimate.incomes import Incomes, percentages
from sharestat.engine.estimate.indicator_table import Indicator, Influence, Weights, indicator_estimand
from sharestat.engine.estimate.indicator_table import overall as over_groups
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.periods import over_periods
from sharestat.engine.estimate.poverty_notes import poverty_notes
from sharestat.engine.estimate.reporting import negative_weights
from sharestat.engine.result.result import Result

INDICATORS = ("threshold", "rate", "gap", "s80s20", "gini")
_EVERY = ("threshold", "rate", "gap", "fgt1", "fgt2", "arope", "s80s20", "gini")
_OF_SHARES = ("s80s20", "gini")
_NO_THRESHOLD = "the threshold is missing or not positive"
_UNDEFINED = {
    "threshold": "no row sets it",
    "rate": "there is no threshold",
    "arope": "there is no threshold",
    "gap": "no one is below a positive threshold",
    "s80s20": "the bottom fifth has no positive income, or no one is above the top quintile",
    "gini": "the mean income is not positive",
}


@estimator
def poverty(
    design: Design,
    income: str,
    *,
    by: Names = (),
    over: Names = (),
    percent: float | Sequence[float] = 60,
    line: float | None = None,
    indicators: Names = INDICATORS,
    rule: str = "average",
    level: float = 95,
    reference: str | None = None,
    anchor: tuple[str, Level] | None = None,
    prices: str | None = None,
    arope: Names = (),
    overall: bool = False,
) -> Result:
    """Eurostat's indicators of equivalised ``income``, on a ``design`` with a row for each person.

    ``indicators`` are among ``threshold``, ``rate``, ``gap``, ``fgt1``, ``fgt2``, ``s80s20`` and ``gini``;
    all but the threshold and S80/S20 are in percent. Each group of ``by`` has its own threshold: ``percent``,
    one or several, of its median, unless ``line`` fixes one. ``over`` forms domains under that threshold, and
    ``overall`` adds the mean over the groups of ``by``, weighted by population. ``rule`` is that of
    `quantile`, and ``level`` the confidence level.

    ``reference`` names another income whose median sets the threshold. ``anchor``, such as ``("year",
    2019)``, takes the threshold of one period for all, uprated by the index in ``prices``. ``arope`` names
    the 0/1 components besides poverty, and adds the share who are poor or have one of them.

    Standard errors are linearised after Deville and Osier, with Gaussian kernel densities, and include the
    threshold's uncertainty. BRR, SDR and bootstrap replicates repeat the whole calculation; the jackknife,
    which fails for quantiles, is applied to the linearised values.
    """

    def estimand_on(own: Design) -> Estimand:
        return poverty_estimand(
            own, income, by, over, percent, line, indicators, rule, reference, anchor, prices, arope, overall
        )

    if anchor:
        return over_periods(design, anchor[0], estimand_on, level=level)
    return reported(estimand_on(design), level)


def poverty_estimand(
    design: Design,
    income: str,
    by: Names,
    over: Names,
    percent: float | Sequence[float],
    line: float | None,
    indicators: Names,
    rule: str,
    reference: str | None,
    anchor: tuple[str, Level] | None,
    prices: str | None,
    arope: Names,
    overall: bool,
    period: str | None = None,
) -> Estimand:
    """Each value of ``period`` has its own threshold, unless that is anchored."""
    names, percents = chosen_indicators(indicators, arope), percentages(percent, line)
    if overall and not names_of(by):
        raise ShareError(
            "overall is the mean over the groups of by", "Give by, such as the country.", "overall"
        )
    incomes = Incomes.of(design, income, by, over, line, rule, reference, anchor, prices, arope, period)
    why = ", or negative weights make it seem so" if negative_weights(incomes.sample) else ""
    chosen = []
    for name in names:
        for share in percents:
            if not (term := term_of(name, share, percents)):
                continue
            indicator = replace(
                _indicator(name, term, share, incomes), undefined=_UNDEFINED.get(name, _NO_THRESHOLD) + why
            )
            chosen.append(indicator)
            if overall and name != "threshold":
                sizes = _known_sizes if name == "arope" else _sizes
                chosen.append(over_groups(indicator, incomes.across(indicator.groups), sizes))
    basis = (
        ", ".join(f"{share:g}%" for share in percents)
        + " of the median"
        + (f" {reference}" if reference else "")
    )
    basis = f"threshold {basis}" if line is None else f"fixed threshold {line:,.10g}"
    basis += (
        f" of {design.data[anchor[0]].describe(incomes.start)}"
        if anchor and incomes.start is not None
        else ""
    )
    title = f"Poverty and inequality: {income} ({basis})"
    estimand = indicator_estimand(title, incomes.sample, chosen, lambda weights: _Under(incomes, weights))
    notes = [*incomes.notes, *estimand.notes, *poverty_notes(incomes, estimand, names, percents)]
    if overall and (period := period or (anchor[0] if anchor else None)):
        notes += _coverage_notes(incomes.sample, [name for name in names_of(by) if name != period], period)
    return replace(estimand, notes=tuple(notes))


def _coverage_notes(sample: Sample, by: Sequence[str], period: str) -> list[str]:
    """A note if the mean over the groups of ``by`` is over different groups in different periods."""
    groups, periods = (Groups.of(sample.design.data, names, sample.rows) for names in (by, [period]))
    seen = np.zeros((groups.size + 1, periods.size + 1), dtype=bool)
    seen[groups.codes, periods.codes] = True
    if not len(partly := np.flatnonzero(~seen[:-1, :-1].all(axis=1))):
        return []
    return [
        f"The overall figures are not comparable over {period}, as some periods have no rows of "
        f"{listing(map(groups.describe, partly), 5)}. Leave such groups out with `if`."
    ]


def chosen_indicators(indicators: Names, arope: Names = ()) -> list[str]:
    names = names_of(indicators) or INDICATORS
    for name in names:
        if name not in _EVERY:
            raise unknown("indicator", name, _EVERY)
    if "arope" in names and not names_of(arope):
        raise ShareError("arope needs its other components", "Name them in the option arope.", "arope")
    return [name for name in _EVERY if name in names or (name == "arope" and names_of(arope))]


def term_of(name: str, percent: float, percents: Sequence[float]) -> str | None:
    """``rate``, or ``rate_50`` among several percentages. What needs no threshold is given just once."""
    if name in _OF_SHARES:
        return name if percent == percents[0] else None
    return name if len(percents) == 1 else f"{name}_{percent:g}".replace(".", "_")


@dataclass(frozen=True, eq=False)
class _Under:
    """The distributions under one set of weights, and what the indicators share."""

    incomes: Incomes
    weights: Weights

    @cached_property
    def whole(self) -> Distribution:
        return self.weights.on(self.incomes.whole_ranking)

    @cached_property
    def part(self) -> Distribution:
        ranking = self.incomes.part_ranking
        return self.whole if ranking is self.incomes.whole_ranking else self.weights.on(ranking)

    @cached_property
    def shares(self) -> Shares:
        return Shares(self.part, self.incomes.rule)

    @cached_property
    def thresholds(self) -> Callable[[float], Thresholds]:
        return cache(partial(Thresholds, self.whole, line=self.incomes.line, rule=self.incomes.rule))

    @cached_property
    def poor(self) -> Callable[[float], Poor]:
        part, thresholds, incomes = self.part, self.thresholds, self.incomes
        return cache(lambda percent: Poor(part, thresholds(percent).value[incomes.whole_of], incomes.rule))

    @cached_property
    def clear(self) -> Distribution:
        """The incomes of those who have no other component of AROPE."""
        return self.weights.on(self.incomes.clear_ranking)

    def bandwidth(self, groups: Groups, distribution: Distribution) -> Floats:
        return distribution.bandwidth(divide(distribution.total**2, groups.sum(self.weights.per_row**2)))

    @cached_property
    def of_threshold(self) -> Callable[[float], Influence]:
        setters, width = self.incomes.setters, self.bandwidth(self.incomes.setters, self.whole)
        per_row, thresholds = self.whole.ranking.per_row, self.thresholds
        return cache(lambda percent: Influence(setters, per_row(thresholds(percent).influence(width))))

    def with_threshold(self, percent: float, own: Influence, slope: Floats) -> list[Influence]:
        """A domain's own influence values, and those that reach it through an estimated threshold."""
        if self.incomes.line is not None:
            return [own]
        return [own, replace(self.of_threshold(percent), slope=slope, source=self.incomes.whole_of)]


def _indicator(name: str, term: str, percent: float, incomes: Incomes) -> Indicator:
    parts, home = incomes.parts, incomes.whole_of
    if name == "threshold":
        each = np.arange(incomes.setters.size)
        return Indicator(
            term,
            incomes.setters,
            each,
            lambda u: u.thresholds(percent).value,
            lambda u: [u.of_threshold(percent)],
        )
    if name == "arope":
        estimate, influence = partial(_arope, percent), partial(_arope_influence, percent)
        return Indicator(term, incomes.known, home, estimate, influence, 100, "percent")
    if name in _OF_SHARES:
        value, of_value = _SHARES[name]
        return Indicator(
            term, parts, home,
            lambda u: value(u.shares),
            lambda u: [Influence(parts, u.part.ranking.per_row(of_value(u.shares)))],
            100 if name == "gini" else 1,
        )  # fmt: skip
    figure, of_figure = _POOR[name]

    def linearised(under: _Under) -> list[Influence]:
        own, slope = of_figure(under.poor(percent), under.bandwidth(parts, under.part))
        return under.with_threshold(percent, Influence(parts, under.part.ranking.per_row(own)), slope)

    return Indicator(
        term,
        parts,
        home,
        lambda u: figure(u.poor(percent)),
        linearised,
        100,
        "percent" if name == "rate" else "linear",
    )


_SHARES: dict[str, tuple[Callable[[Shares], Floats], Callable[[Shares], Floats]]] = {
    "s80s20": (lambda shares: shares.s80s20, Shares.s80s20_influence),
    "gini": (lambda shares: shares.gini, Shares.gini_influence),
}
_POOR: dict[str, tuple[Callable[[Poor], Floats], Callable[[Poor, Floats], Any]]] = {
    "rate": (lambda poor: poor.rate, Poor.rate_influence),
    "gap": (lambda poor: poor.gap, Poor.gap_influence),
    "fgt1": (lambda poor: poor.fgt(1), lambda poor, _: poor.fgt_influence(1)),
    "fgt2": (lambda poor: poor.fgt(2), lambda poor, _: poor.fgt_influence(2)),
}


def _sizes(under: _Under) -> Floats:
    return under.part.total


def _known_sizes(under: _Under) -> Floats:
    return under.incomes.known.sum(under.weights.per_row)


def _arope(percent: float, under: _Under) -> Floats:
    """One less the share who have no other component and are not poor."""
    lines, clear = under.poor(percent).lines, under.clear
    safe = np.where(
        np.isnan(clear.total) & ~np.isnan(lines),
        0.0,
        clear.total * (1 - clear.share_to(lines, strictly=True)),
    )
    return 1 - divide(safe, _known_sizes(under))


def _arope_influence(percent: float, under: _Under) -> list[Influence]:
    """The threshold moves the rate by the density, at it, of those who have no other component."""
    incomes, lines, size = under.incomes, under.poor(percent).lines, _known_sizes(under)
    known, at_risk = incomes.known, incomes.otherwise_at_risk | (incomes.values < incomes.known.spread(lines))
    own = divide(at_risk - known.spread(_arope(percent, under)), known.spread(size))
    density = under.clear.total * under.clear.density(lines, under.bandwidth(incomes.parts, under.part))
    slope = np.where(np.isnan(under.clear.total), 0.0, divide(density, size))
    return under.with_threshold(percent, Influence(known, own), slope)
