"""Evaluating a statistic on each replicate in turn, or in worker processes where that takes long."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from time import process_time

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.threads import one_thread

Evaluate = Callable[[Floats], Floats]
WORTH_SECONDS = 10.0
"""Less work than this does not repay starting workers and sending them the data."""
_PROBES, _SENT_WEIGHTS = 3, 10_000_000


def evaluate_each(
    evaluate: Evaluate, weights: Iterator[Floats | None], shape: tuple[int, int], *, parallel: bool
) -> Floats:
    """A row of estimates for each replicate; missing where it has no weights, or ``evaluate`` fails.

    The first few show the cost. Workers are joblib's, so ``joblib.parallel_config`` can choose Dask.
    """
    count, width = shape
    rows, costs, size = [], [], 1
    for own in islice(weights, _PROBES):
        start = process_time()
        rows.append(_row(evaluate, own, width))
        costs.append(process_time() - start)
        size = size if own is None else len(own)
    if parallel and min(costs) * (count - len(rows)) > WORTH_SECONDS and (jobs := _jobs(evaluate)):
        from joblib import Parallel, delayed

        step = int(np.clip(_SENT_WEIGHTS // size, 1, max(count // 8, 1)))
        batches = iter(lambda: list(islice(weights, step)), [])
        done = Parallel(jobs)(delayed(_rows)(evaluate, batch, width) for batch in batches)
        rows += [row for batch in done for row in batch]
    return np.array([*rows, *(_row(evaluate, own, width) for own in weights)])


def _jobs(evaluate: Evaluate) -> int:
    """How many workers to use; 0 if there is only one core, or the statistic cannot be sent to another."""
    from pickle import PicklingError

    from joblib import effective_n_jobs, wrap_non_picklable_objects

    if (jobs := effective_n_jobs(-1)) < 2:
        return 0
    try:
        wrap_non_picklable_objects(evaluate).__reduce__()
    except (PicklingError, TypeError, AttributeError):
        return 0
    return int(jobs)


def _rows(evaluate: Evaluate, batch: Sequence[Floats | None], width: int) -> list[Floats]:
    with one_thread(always=True), np.errstate(divide="ignore", invalid="ignore"):
        return [_row(evaluate, weights, width) for weights in batch]


def _row(evaluate: Evaluate, weights: Floats | None, width: int) -> Floats:
    row = np.full(width, np.nan)
    try:
        row[:] = np.nan if weights is None else evaluate(weights)
    except (ShareError, np.linalg.LinAlgError):
        return row  # it stays missing, and is counted in a note
    return row
