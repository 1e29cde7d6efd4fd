"""Means, totals and ratios, in every group at once."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import Sample, select
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.estimate.estimand import Estimand
from sharestat.engine.estimate.reporting import Rows, report
from sharestat.engine.result.recording import makes
from sharestat.engine.result.result import Result

Names = str | Sequence[str]


@estimator
@makes("mean")
def mean(
    design: Design, variables: Names, *, over: Names = (), level: float = 95, deff: bool = False
) -> Result:
    """Weighted means of ``variables`` under ``design``, on the rows that have them all.

    ``over`` forms groups, ``level`` is the confidence level, and ``deff`` adds design effects.
    """
    own = mean_estimand(design, variables, over)
    return report(own.title, own.sample, own.statistic, own.rows, level=level, deff=deff, classical="normal")


def mean_estimand(design: Design, variables: Names, over: Names) -> Estimand:
    names = required(variables)
    sample = select(design, names, names_of(over))
    statistic = ratio_statistic(sample, [(sample.values(name), None) for name in names])
    return Estimand("Mean", sample, statistic, Rows.by_group(names, sample.groups))


@estimator
@makes("total")
def total(
    design: Design, variables: Names, *, over: Names = (), level: float = 95, deff: bool = False
) -> Result:
    """Horvitz-Thompson totals ``Σ w·y`` of ``variables`` under ``design``, whose influence value is y.

    ``over`` forms groups, ``level`` is the confidence level, and ``deff`` adds design effects.
    """
    own = total_estimand(design, variables, over)
    return report(own.title, own.sample, own.statistic, own.rows, level=level, deff=deff, classical="normal")


def total_estimand(design: Design, variables: Names, over: Names) -> Estimand:
    if design.conventions.weights == "aweight":
        raise ShareError(
            "analytic weights have no scale, so they give no total", "Use pweight or fweight.", "["
        )
    names = required(variables)
    sample = select(design, names, names_of(over))
    groups, weights = sample.groups, sample.design.weights
    columns = [sample.values(name) for name in names]
    estimate = np.concatenate([np.where(groups.counts > 0, groups.sum(weights * y), np.nan) for y in columns])
    blocks = [Block(groups.codes, groups.size, y) for y in columns]
    statistic = Statistic(estimate, blocks, from_totals=lambda totals: totals)
    return Estimand("Total", sample, statistic, Rows.by_group(names, groups))


@estimator
@makes("ratio")
def ratio(
    design: Design,
    numerator: Names,
    denominator: Names,
    *,
    over: Names = (),
    level: float = 95,
    deff: bool = False,
    names: Names = (),
) -> Result:
    """Ratios of totals under ``design``. Each ``numerator`` has its ``denominator``, or all share one.

    ``names`` gives the ratios names. ``over`` forms groups, ``level`` is the confidence level, and ``deff``
    adds design effects.
    """
    own = ratio_estimand(design, numerator, denominator, over, names)
    return report(own.title, own.sample, own.statistic, own.rows, level=level, deff=deff, notes=own.notes)


def ratio_estimand(
    design: Design, numerator: Names, denominator: Names, over: Names, names: Names
) -> Estimand:
    tops, bottoms = required(numerator), required(denominator)
    bottoms = bottoms * len(tops) if len(bottoms) == 1 else bottoms
    terms = names_of(names) or [f"{top}/{bottom}" for top, bottom in zip(tops, bottoms, strict=False)]
    if not len(tops) == len(bottoms) == len(terms):
        raise ShareError("the numerators, denominators and names do not pair off", "Give as many of each.")
    sample = select(design, [*tops, *bottoms], names_of(over))
    pairs = [(sample.values(top), sample.values(bottom)) for top, bottom in zip(tops, bottoms, strict=True)]
    statistic, rows = ratio_statistic(sample, pairs), Rows.by_group(terms, sample.groups)
    undefined = np.unique(rows.group_of[np.isnan(statistic.estimate) & (rows.n > 0)])
    where = listing(map(sample.groups.describe, undefined), 5)
    notes = [f"No estimate, as the denominator is zero: {where}."] if where else []
    return Estimand("Ratio", sample, statistic, rows, notes=notes)


def ratio_statistic(sample: Sample, pairs: Sequence[tuple[Floats, Floats | None]]) -> Statistic:
    """``R = Σ w·y / Σ w·x`` for each pair (y, x) in each group; no x means a mean.

    The influence value is ``(y − R·x) / Σ w·x``.
    """
    groups, weights = sample.groups, sample.design.weights

    def fitted(ratios: Floats, x: Floats | None) -> Floats:
        return groups.spread(ratios, 0.0) if x is None else groups.spread(ratios, 0.0) * x

    estimates, blocks, bases = [], [], []
    for y, x in pairs:
        base = groups.sum(weights if x is None else weights * x)
        inverse = np.nan_to_num(divide(1.0, base))
        rough = groups.sum(weights * y) * inverse
        residual = y - fitted(rough, x)
        # Summing the residuals again recovers the digits that a large mean with a small spread loses.
        correction = groups.sum(weights * residual) * inverse
        residual -= fitted(correction, x)
        residual *= groups.spread(inverse, 0.0)
        estimates.append(np.where(base != 0, rough + correction, np.nan))
        blocks.append(Block(groups.codes, groups.size, residual))
        bases.append(base)
    estimate, base = np.concatenate(estimates), np.concatenate(bases)

    def from_totals(totals: Floats) -> Floats:
        residuals, denominators = np.split(totals, 2, axis=1)
        return estimate + divide(residuals * base, denominators)

    extra = [Block(groups.codes, groups.size, x) for _, x in pairs]
    return Statistic(estimate, blocks, from_totals=from_totals, extra_blocks=extra)


def required(variables: Names) -> tuple[str, ...]:
    """At least one name."""
    if not (names := names_of(variables)):
        raise ShareError("no variable was given", "Name at least one.")
    return names
