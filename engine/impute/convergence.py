"""Whether the chains have mixed: their traces, and the Gelman-Rubin criterion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result

STATISTICS = {"estimate": "Mean", "median": "Median", "p90": "90th pct."}
CRITERIA = dict(zip(("rhat_mean", "rhat_median", "rhat_p90"), STATISTICS.values(), strict=True))


@dataclass(frozen=True, eq=False)
class Traces:
    """Statistics of the imputed values after each round. A series is one variable in one by-group."""

    variables: Sequence[str]
    levels: Mapping[str, Sequence[Level]]
    labels: Mapping[str, Mapping[Level, str]]
    values: Floats
    """By series, chain, round and statistic."""
    burnin: int
    spreads: Floats = field(default_factory=lambda: np.empty(0))
    """The standard deviations, by series, chain and round."""


class Tracer:
    """Takes the imputed values of some series after each round, and sums up many rounds at a time."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self._count, self._series = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        self._waiting: list[Floats] = []
        self._done: list[Floats] = []

    def add(self, values: Sequence[Floats]) -> None:
        if self._count:
            self._waiting.append(np.concatenate(values))
        if len(self._waiting) * len(self._series) > 100_000:
            self._sum_up()

    def statistics(self) -> Floats:
        """By series and round: the mean, median, 90th percentile and standard deviation."""
        self._sum_up()
        return np.concatenate(self._done).swapaxes(0, 1) if self._done else np.empty((0, 0, 4))

    def _sum_up(self) -> None:
        if not self._waiting:
            return
        values, size = np.concatenate(self._waiting), len(self._waiting) * self._count
        codes = (np.arange(0, size, self._count)[:, None] + self._series).ravel()
        groups = Groups(Dataset(rows=len(values)), (), np.where(np.isnan(values), size, codes), size)
        mean = divide(groups.sum(values), groups.counts)
        sd = np.sqrt(
            divide(groups.sum((values - groups.spread(mean)) ** 2), np.maximum(groups.counts - 1, 0))
        )
        distribution = Ranking(values, groups).under(None)
        columns = [mean, distribution.quantile(0.5, "hf7"), distribution.quantile(0.9, "hf7"), sd]
        self._done.append(np.stack(columns, axis=1).reshape(-1, self._count, 4))
        self._waiting = []


def trace_table(traces: Traces) -> Result:
    """A row for each series, chain and round, with the mean as ``estimate``, the ``median`` and ``p90``."""
    series, chain, iteration = np.indices(traces.values.shape[:3]).reshape(3, -1)
    levels = {name: [keys[i] for i in series] for name, keys in traces.levels.items()}
    return Result(
        "Imputed values, round by round",
        [traces.variables[i] for i in series],
        dict(zip(STATISTICS, traces.values.reshape(-1, 3).T, strict=True)),
        levels=levels | {"chain": (chain + 1.0).tolist(), "iteration": (iteration + 1.0).tolist()},
        labels=traces.labels,
        stats={"burnin": traces.burnin},
        layout=Layout(headers=STATISTICS),
    )


@recorded
def gelman_rubin(traces: Traces, *, limit: float = 1.2) -> Result:
    """``R = √((n − 1)/n + B/W)`` on the n rounds after burn-in, for the mean, median and 90th percentile.

    W is the mean of the chains' variances, and B the variance of their means. ``estimate`` is the largest.
    """
    kept = traces.values[:, :, traces.burnin :]
    if min(kept.shape[1:3]) < 2:
        cause = "the Gelman-Rubin criterion needs two imputations, and two rounds after burn-in"
        raise ShareError(
            cause, "Impute again with more. A single round is the default where no model needs a second."
        )
    within, between = kept.var(axis=2, ddof=1).mean(axis=1), kept.mean(axis=2).var(axis=1, ddof=1)
    n, noise = kept.shape[2], (1e-10 * kept.mean(axis=(1, 2))) ** 2
    still = np.where(between <= noise, 1.0, np.inf)
    rhat = np.where(within <= noise, still, np.sqrt((n - 1) / n + divide(between, within)))
    result = Result(
        "Gelman-Rubin criterion",
        traces.variables,
        {**dict(zip(CRITERIA, rhat.T, strict=True)), "estimate": np.fmax.reduce(rhat, axis=1)},
        levels=traces.levels,
        labels=traces.labels,
        stats={"chains": kept.shape[1], "rounds": traces.values.shape[2], "burnin": traces.burnin},
        layout=Layout(
            headers={**CRITERIA, "estimate": "Largest"},
            decimals=3,
        ),
    )
    return result.noting(*_warning(result, limit))


def _warning(result: Result, limit: float) -> list[str]:
    def describe(row: int) -> str:
        group = [result.level_label(name, keys[row]) for name, keys in result.levels.items()]
        return f"{' in '.join([result.terms[row], *group])} ({result.values['estimate'][row]:.2f})"

    failed = np.flatnonzero(result.values["estimate"] > limit).tolist()
    if not failed:
        return []
    return [
        f"The chains may not have converged: the Gelman-Rubin criterion is above {limit:g} for "
        f"{counted(len(failed), 'series', 'series')} of {len(result)}: {listing(map(describe, failed), 5)}. "
        "Run more rounds."
    ]
