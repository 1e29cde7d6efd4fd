"""Inequality: Gini, generalised entropy, Atkinson, Lorenz ordinates and the concentration index."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Distribution, Ranking
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.estimate.concentration import Concentration
from sharestat.engine.estimate.entropy import Entropy
from sharestat.engine.estimate.estimand import Estimand, reported
from sharestat.engine.estimate.income_indicators import Shares
from sharestat.engine.estimate.indicator_table import Indicator, Influence, Weights, indicator_estimand
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.reporting import distribution_notes
from sharestat.engine.result.recording import makes
from sharestat.engine.result.result import Result

Numbers = float | Sequence[float]
_USUAL_POWERS = (0.0, 1.0, 2.0)
_NO_MEAN = "the mean is not positive"
_NOT_POSITIVE = "it is not defined for values of zero or below; select those above zero"


@estimator
@makes("inequality")
def inequality(
    design: Design,
    income: str,
    *,
    ge: Numbers = (),
    atkinson: Numbers = (),
    lorenz: Numbers = (),
    gini: bool = False,
    decompose: Names = (),
    rank: str | None = None,
    over: Names = (),
    level: float = 95,
) -> Result:
    """Indices of the inequality of ``income`` under ``design``, as R's convey defines them; none in percent.

    ``ge`` lists powers of generalised entropy, ``atkinson`` aversions, and ``lorenz`` the shares of the
    population, or percentages, at which to give the Lorenz curve. With none of these, it gives the ``gini``
    and GE(0), GE(1) and GE(2). ``decompose`` splits each GE into the parts within and between the classes of
    some variables. With ``rank``, rows are ordered by that variable: the Gini becomes the concentration
    index, and the Lorenz curve the concentration curve. ``over`` forms groups, and ``level`` is the
    confidence level.
    """
    return reported(
        inequality_estimand(design, income, ge, atkinson, lorenz, gini, decompose, rank, over), level
    )


@dataclass(frozen=True)
class Index:
    """One index that is asked for."""

    kind: str
    parameter: float = 0.0

    @property
    def term(self) -> str:
        """``gini``, ``ge0``, ``gem1``, ``ge1_between``, ``atkinson0_5``, ``lorenz20``."""
        if self.kind in ("gini", "concentration"):
            return self.kind
        number = f"{100 * self.parameter if self.kind in ('lorenz', 'curve') else self.parameter:.10g}"
        number = number.replace("-", "m").replace(".", "_")
        return f"ge{number}_{self.kind}" if self.kind in ("within", "between") else self.kind + number


def chosen_indices(
    ge: Numbers, atkinson: Numbers, lorenz: Numbers, gini: bool, decompose: Names, rank: str | None
) -> list[Index]:
    powers, aversions, points = (
        list(dict.fromkeys(np.atleast_1d(np.asarray(x, dtype=float)).tolist()))
        for x in (ge, atkinson, lorenz)
    )
    points = [point / 100 for point in points] if max(points, default=0) > 1 else points
    if not np.isfinite(powers).all() or not all(0 < aversion < np.inf for aversion in aversions):
        raise ShareError(
            "an aversion is above zero, and a power is a number", "Give, say, 0.5, 1 and 2.", "atkinson"
        )
    if not all(0 < point < 1 for point in points):
        raise ShareError(
            "a point of the Lorenz curve lies between 0 and 1",
            "Give shares such as .2, or percentages.",
            "lorenz",
        )
    if rank and (powers or aversions or gini or names_of(decompose)):
        raise ShareError(
            "with rank, there is only the concentration index and its curve",
            "Ask for the others apart.",
            "rank",
        )
    if rank:
        return [Index("concentration"), *(Index("curve", point) for point in points)]
    usual = not (powers or aversions or points or gini)
    powers = powers or list(_USUAL_POWERS if usual or names_of(decompose) else ())
    kinds = ("ge", "within", "between") if names_of(decompose) else ("ge",)
    return [
        *([Index("gini")] if gini or usual else []),
        *(Index(kind, power) for power in powers for kind in kinds),
        *(Index("atkinson", aversion) for aversion in aversions),
        *(Index("lorenz", point) for point in points),
    ]


def inequality_estimand(
    design: Design,
    income: str,
    ge: Numbers,
    atkinson: Numbers,
    lorenz: Numbers,
    gini: bool,
    decompose: Names,
    rank: str | None,
    over: Names,
) -> Estimand:
    indices, classes = chosen_indices(ge, atkinson, lorenz, gini, decompose, rank), names_of(decompose)
    sample = select(design, [income, *classes, *([rank] if rank else [])], names_of(over))
    groups, y = sample.groups, sample.values(income)
    within = Groups.of(design.data, [*groups.names, *classes], sample.rows) if classes else None
    fixed = _Sample(y, groups, within, sample.values(rank) if rank else None)
    home = np.arange(groups.size)

    def indicator(index: Index) -> Indicator:
        value, influence = _FORMULAS[index.kind]
        why = _NOT_POSITIVE if index.kind in ("ge", "within", "between", "atkinson") else _NO_MEAN
        return Indicator(
            index.term, groups, home,
            lambda under: value(under, index.parameter),
            lambda under: [Influence(groups, influence(under, index.parameter))],
            undefined=why,
        )  # fmt: skip

    title = f"Concentration of {income}, ranked by {rank}" if rank else f"Inequality: {income}"
    title += f", within and between {' and '.join(classes)}" if classes else ""
    estimand = indicator_estimand(
        title, sample, list(map(indicator, indices)), lambda weights: _Under(fixed, weights)
    )
    notes = [*estimand.notes, *distribution_notes(sample)]
    if estimand.flat is not None:
        flat = estimand.flat & np.isfinite(estimand.statistic.estimate) & ~estimand.alone
        notes += estimand.rows.note("No standard error, as the values do not vary", flat)
    if negative := int((y < 0).sum()):
        text = f"{income} is negative in {counted(negative, 'row')}, so an index can leave its usual range."
        notes.append(Note(text, "negative values", income))
    return replace(estimand, notes=notes)


@dataclass(frozen=True, eq=False)
class _Sample:
    """What does not change with the weights."""

    y: Floats
    groups: Groups
    classes: Groups | None
    rank: Floats | None

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self.y if self.rank is None else self.rank, self.groups)


@dataclass(frozen=True, eq=False)
class _Under:
    """The sample under one set of weights."""

    sample: _Sample
    weights: Weights

    def entropy(self, power: float, *, between: bool = False) -> Entropy:
        own = self.sample
        return Entropy(own.y, self.weights.per_row, own.groups, power, own.classes if between else None)

    @cached_property
    def ranks(self) -> Distribution:
        return self.weights.on(self.sample.ranking)

    @cached_property
    def shares(self) -> Shares:
        return Shares(self.ranks)

    @cached_property
    def ranked(self) -> Concentration:
        return Concentration(self.ranks, self.sample.y, self.weights.per_row, self.sample.groups)

    def per_row(self, per_value: Floats) -> Floats:
        return self.sample.ranking.per_row(per_value)


_Formula = Callable[[_Under, float], Any]
_FORMULAS: dict[str, tuple[_Formula, _Formula]] = {
    "gini": (lambda u, _: u.shares.gini, lambda u, _: u.per_row(u.shares.gini_influence())),
    "lorenz": (lambda u, p: u.shares.lorenz(p), lambda u, p: u.per_row(u.shares.lorenz_influence(p))),
    "ge": (lambda u, a: u.entropy(a).value, lambda u, a: u.entropy(a).influence()),
    "between": (
        lambda u, a: u.entropy(a, between=True).value,
        lambda u, a: u.entropy(a, between=True).influence(),
    ),
    "within": (
        lambda u, a: u.entropy(a).value - u.entropy(a, between=True).value,
        lambda u, a: u.entropy(a).influence() - u.entropy(a, between=True).influence(),
    ),
    "atkinson": (lambda u, e: u.entropy(1 - e).atkinson, lambda u, e: u.entropy(1 - e).atkinson_influence()),
    "concentration": (lambda u, _: u.ranked.index, lambda u, _: u.ranked.index_influence()),
    "curve": (lambda u, p: u.ranked.curve(p), lambda u, p: u.ranked.curve_influence(p)),
}
"""Each kind's estimates and influence values, from the weighted sample and the index's parameter."""
