"""Spreading a sample over strata."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.recording import call_of
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.sampling.inputs import (
    Amount,
    Data,
    Names,
    Strata,
    chosen_rows,
    dataset,
    require_complete,
    within,
)
from sharestat.engine.sampling.rounding import bounded_shares, controlled_rounding, largest_remainders

Rule: TypeAlias = Literal["proportional", "equal", "neyman", "optimal"]
ALLOCATIONS: tuple[str, ...] = get_args(Rule)
Seed = int | np.random.Generator | None


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """A rule for spreading a total. Standard deviations are ``sd``, or those of ``variable`` on the frame."""

    method: Rule = "proportional"
    variable: str | None = None
    sd: str | None = None
    cost: str | None = None
    controlled: bool = False

    def __post_init__(self) -> None:
        if self.method not in ALLOCATIONS:
            raise unknown("allocation", self.method, ALLOCATIONS)
        needed = int(self.method in ("neyman", "optimal"))
        if (given := bool(self.variable) + bool(self.sd)) < needed:
            remedy = f"Name a variable of the frame, as in ({self.method} income), or give them in sd()."
            raise ShareError(f"{self.method} allocation needs each stratum's standard deviation", remedy)
        if given > needed:
            remedy = "Give a variable or sd(), not both, and only with neyman or optimal."
            raise ShareError(f"{self.method} allocation has no use for this standard deviation", remedy, "sd")
        if self.method == "optimal" and not self.cost:
            raise ShareError("optimal allocation needs cost()", "Name the variable with the cost of a unit.")

    def measure(self, strata: Strata, population: Floats, unit: Ints | None = None) -> Floats:
        """What sizes are proportional to: 1, N, N·S or N·S/√c. ``unit`` numbers each row's cluster."""
        if self.method in ("equal", "proportional"):
            return population if self.method == "proportional" else np.ones(len(population))
        if self.sd:
            spread = strata.amount(self.sd)
            strata.refuse(spread < 0, f"{self.sd} is negative", "Give standard deviations.", self.sd)
        else:
            spread = _standard_deviations(strata, str(self.variable), unit)
        return population * spread / (np.sqrt(self.costs(strata)) if self.method == "optimal" else 1)

    def costs(self, strata: Strata) -> Floats:
        cost = strata.amount(self.cost or 1)
        strata.refuse(cost <= 0, f"{self.cost} is not positive", "Give the cost of one unit.", "cost")
        return cost


def _standard_deviations(strata: Strata, name: str, unit: Ints | None) -> Floats:
    values, stratum = strata.groups.data.numeric(name), strata.groups.codes
    strata.refuse_rows(np.isnan(values), f"{name} is missing", "Fill it in, or give sd() instead.", name)
    if unit is not None:
        values, stratum = np.bincount(unit, values), np.zeros(unit.max() + 1, dtype=np.intp)
        stratum[unit] = strata.groups.codes
    count = np.bincount(stratum)
    for _ in range(2):  # the second pass leaves exact zeros where a stratum is constant
        values = values - (np.bincount(stratum, values) / count)[stratum]
    return np.sqrt(np.bincount(stratum, values**2) / np.maximum(count - 1, 1))


def bounds(
    strata: Strata, minimum: Amount, maximum: Amount | None, capacity: Floats
) -> tuple[Floats, Floats]:
    """The least and the most that each stratum gets. No minimum asks for more units than it has."""
    low, high = strata.amount(minimum), strata.amount(np.inf if maximum is None else maximum)
    for name, limit, least in (("minimum", low, 0), ("maximum", high, 1)):
        bad = ~(limit >= least) | (limit != np.floor(limit))
        strata.refuse(
            bad, f"the {name} is impossible", f"Give a whole number from {least}.", name, "{:g}", limit
        )
    strata.refuse(low > high, "the minimum is above the maximum", "Change one of them.", "minimum")
    return np.minimum(low, capacity), np.minimum(high, capacity)


def exact_sizes(
    total: float, measure: Floats, limits: tuple[Floats, Floats], population: Floats, cost: Floats
) -> Floats:
    """Unrounded sizes. What the strata with a positive measure cannot hold goes to the others, by size."""
    low, high = limits
    if (least := cost @ low) > total:
        cause = f"{total:,.10g} is too little for {counted(len(low), 'stratum', 'strata')}"
        raise ShareError(f"{cause}: the minimum sizes take {least:,.10g}", "Raise it, or lower minimum().")
    if (most := cost @ high) < total:
        cause = f"{total:,.10g} is more than the strata can take, which is {most:,.10g}"
        raise ShareError(cause, "Lower it, or raise any maximum().")
    high = np.minimum(high, np.ceil(total / cost))
    if cost @ (full := np.where(measure > 0, high, low)) < total:
        return bounded_shares(total, population, full, high, cost)
    return bounded_shares(total, measure, low, high, cost)


def table_of(groups: Groups) -> tuple[Ints, Ints]:
    """Each stratum's row and column in a two-way table, whose columns are the last variable's levels."""
    cells = groups.data.select(groups.names).take(groups.first)
    return Groups.of(cells, groups.names[:-1]).codes, Groups.of(cells, groups.names[-1:]).codes


def allocate(
    data: Data,
    *,
    strata: Names,
    n: float | None = None,
    budget: float | None = None,
    method: Rule = "proportional",
    size: str | None = None,
    variable: str | None = None,
    sd: str | None = None,
    cost: str | None = None,
    minimum: Amount | None = None,
    maximum: Amount | None = None,
    controlled: bool = False,
    where: object = None,
    seed: Seed = None,
) -> Result:
    """Whole sample sizes that sum to ``n``, or cost at most ``budget``.

    A row is one unit, or stands for ``size`` units. Sizes follow N (``proportional``), N·S (``neyman``),
    N·S/√c (``optimal``) or are ``equal``, within the bounds, and are rounded by largest remainders. With
    ``controlled``, a two-way table is rounded at random by Cox's method, and ``minimum`` is 0 rather than 1.

    ``data`` is the frame, ``strata`` its strata, and ``method`` the rule. S is the standard deviation of
    ``variable``, or is given in ``sd``; c is in ``cost``. ``minimum`` and ``maximum`` bound each stratum's
    size. ``where`` chooses rows, and ``seed`` fixes a controlled rounding.
    """
    if controlled and not isinstance(seed, int):  # so that the recorded call repeats this rounding
        seed = int(np.random.default_rng(seed).integers(2**63))
    call = call_of(allocate, **locals())
    rule = Allocation(method=method, variable=variable, sd=sd, cost=cost, controlled=controlled)
    _check(names := names_of(strata), n, budget, size, rule)
    frame = dataset(data)
    require_complete(frame, names, rows := chosen_rows(frame, where))
    frame = frame if rows.all() else frame.take(rows)
    cells = Strata(groups := Groups.of(frame, names), names)
    population = groups.counts.astype(float)
    if size:
        counts = frame.numeric(size)
        cells.refuse_rows(
            ~(counts > 0), f"{size} is zero, negative or missing", "Give positive counts.", size
        )
        population = groups.sum(counts)
    least = int(not controlled) if minimum is None else minimum
    limits = bounds(cells, least, maximum, np.floor(population))
    total, price = n or budget or 0, rule.costs(cells) if budget else np.ones(groups.size)
    exact = exact_sizes(total, rule.measure(cells, population), limits, population, price)
    if controlled:
        whole = controlled_rounding(exact, *table_of(groups), np.random.default_rng(seed))
    else:
        whole = largest_remainders(exact, total, price)
    stats = {"n": whole.sum(), "population": population.sum(), "strata": groups.size}
    stats |= {"cost": rule.costs(cells) @ whole} if cost else {}
    notes = [
        f"{counted(count, 'stratum is', 'strata are')} at the {name}."
        for name, limit in zip(("minimum", "maximum, or taken whole"), limits, strict=True)
        if (count := (exact == limit).sum())
    ]
    headers = {"estimate": "Sample", "exact": "Unrounded", "rate": "Rate", "cost": "Cost"}
    return Result(
        f"{method.capitalize()} allocation{', by controlled rounding' * controlled}",
        ["n"] * groups.size,
        {"population": population, "exact": exact, "estimate": whole, "rate": divide(whole, population)},
        levels=groups.levels,
        labels=labels_of(frame, names),
        stats=stats,
        notes=tuple(notes),
        layout=Layout(headers=headers, terms=False),
        call=call,
    )


def _check(
    names: tuple[str, ...], n: float | None, budget: float | None, size: str | None, rule: Allocation
) -> None:
    if not names:
        raise ShareError("there are no strata to allocate to", "Name their variables in strata().")
    if (n is None) == (budget is None):
        raise ShareError("one total is needed", "Give either n() or budget().")
    within("n", n, 0, whole=True)
    within("budget", budget, 0)
    if budget and not rule.cost:
        raise ShareError("budget() needs cost()", "Name the variable with the cost of a unit.", "budget")
    if rule.controlled and (budget or len(names) < 2):
        raise ShareError(
            "controlled rounding needs n() and two variables in strata()", "Give both.", "controlled"
        )
    if size and rule.variable:
        remedy = "Give each stratum's standard deviation in sd()."
        raise ShareError(f"rows that stand for several units do not show how {rule.variable} varies", remedy)
