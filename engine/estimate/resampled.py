"""The ordinary bootstrap and jackknife of any function of the data, without a survey design."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.result import Joint, Result
from sharestat.engine.result.wald import tested_layout, tested_rows

Statistic = Callable[[Dataset], Mapping[str, float]]
MOST_REPLICATES = 100_000


@dataclass(frozen=True)
class Resampled:
    result: Result
    replicates: Floats
    """A row for each replicate; missing where the statistic could not be computed."""


def resampled(
    data: Dataset,
    statistic: Statistic,
    method: Literal["bootstrap", "jackknife"],
    *,
    random: np.random.Generator,
    reps: int = 50,
    strata: Sequence[str] = (),
    cluster: Sequence[str] = (),
    new_id: str | None = None,
    mse: bool = False,
    level: float = 95,
) -> Resampled:
    """Standard errors for the numbers that ``statistic`` computes from ``data``.

    The bootstrap draws ``reps`` samples with ``random``, each of as many units as each of the ``strata``
    has. Its variance is ``Σ (θᵣ − θ̄)² / (R − 1)``, and its intervals are normal. The jackknife leaves out
    each unit in turn; its variance is ``(R − 1)/R · Σ (θᵣ − θ̄)²``, and its intervals use t on R − 1 degrees
    of freedom. With ``mse``, θ̄ is the full sample's estimate, and the bootstrap divides by R.

    A unit is a row, or a ``cluster``. The variable ``new_id`` numbers the units as drawn, so that one drawn
    twice counts as two. A replicate that lacks any number is left out. ``level`` is that of the intervals.
    """
    data = data.take(data.complete([*strata, *cluster]))
    unit = Groups.of(data, [*strata, *cluster]).codes if cluster else np.arange(len(data))
    sizes, order = np.bincount(unit), np.argsort(unit, kind="stable")
    starts = np.cumsum(sizes) - sizes
    count = reps if method == "bootstrap" else len(sizes)
    if not 2 <= min(count, len(sizes)) <= count <= MOST_REPLICATES:
        cause = f"there would be {counted(count, 'replicate')} of {counted(len(sizes), 'unit')}"
        raise ShareError(cause, f"It takes two or more units, and 2 to {MOST_REPLICATES:,} replicates.")

    def sample(units: Ints) -> Dataset:
        drawn = np.repeat(np.arange(len(units)), sizes[units])
        within = np.arange(len(drawn)) - (np.cumsum(sizes[units]) - sizes[units])[drawn]
        rows = data.take(order[starts[units][drawn] + within])
        return rows.assign({new_id: drawn + 1.0}) if new_id else rows

    full = dict(statistic(data.assign({new_id: unit + 1.0}) if new_id else data))
    if not full or np.isnan(list(full.values())).any():
        raise ShareError(
            "a statistic is missing in the full sample", "Check that the command stores each one."
        )
    if method == "bootstrap":
        samples = _draws(Groups.of(data, strata).codes[order[starts]], reps, random)
    else:
        samples = (np.delete(np.arange(count), left_out) for left_out in range(count))
    replicates = np.array([_values(statistic, sample(units), list(full)) for units in samples])
    stats = {"n": len(data), **({"clusters": len(sizes)} if cluster else {})}
    return Resampled(_result(method, full, replicates, stats, mse, level), replicates)


def _draws(stratum: Ints, reps: int, random: np.random.Generator) -> Iterator[Ints]:
    members, sizes = np.argsort(stratum, kind="stable"), np.bincount(stratum)
    first = (np.cumsum(sizes) - sizes)[stratum]
    for _ in range(reps):
        yield members[first + random.integers(sizes[stratum])]


def _values(statistic: Statistic, data: Dataset, names: list[str]) -> list[float]:
    try:
        found = statistic(data)
    except ShareError as error:
        if error.kind in ("unsupported", "internal"):
            raise
        found = {}
    return [found.get(name, np.nan) for name in names]


def _result(
    method: str, full: dict[str, float], replicates: Floats, stats: dict[str, int], mse: bool, level: float
) -> Result:
    estimate, usable = np.array(list(full.values())), replicates[~np.isnan(replicates).any(axis=1)]
    if (count := len(usable)) < 2:
        raise ShareError("the statistic could be computed in fewer than two replicates", "Simplify it.")
    gaps = usable - (estimate if mse else usable.mean(axis=0))
    if method == "jackknife":
        scale, df = (count - 1) / count, count - 1.0
    else:
        scale, df = 1 / (count if mse else count - 1), np.inf
    covariance = scale * gaps.T @ gaps
    values = tested_rows(estimate, np.sqrt(covariance.diagonal()), df, level, False)
    failed = len(replicates) - count
    return Result(
        f"{method.capitalize()} results",
        list(full),
        values,
        stats=stats | {"replicates": count} | ({"df": df} if np.isfinite(df) else {}),
        notes=(f"{counted(failed, 'replicate')} left out, for lack of some estimate.",) if failed else (),
        layout=tested_layout(values, "Estimate", df, level),
        joint=Joint(list(full), estimate, df, lambda: covariance),
    )
