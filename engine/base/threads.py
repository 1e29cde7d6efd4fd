"""Threads: ours for independent jobs, and just one for the linear algebra library.

Our matrices are small or thin, so more threads gain little. They wait for each other by spinning, which
makes a model fit many times slower as soon as another program wants a core.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from sharestat.engine.base.progress import track

SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
_MOST_THREADS = 4
T = TypeVar("T")
R = TypeVar("R")


def one_thread(*, always: bool = False) -> AbstractContextManager[Any]:
    """A context with one thread. Unless ``always``, a number that is set in the environment prevails."""
    if not always and any(name in os.environ for name in SETTINGS):
        return nullcontext()
    return _pools().limit(limits=1)


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_threads(job: Callable[[T], R], items: Sequence[T], description: str) -> list[R]:
    """``job`` on each item, on a few cores. That pays where its time goes into numpy."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(track(pool.map(job, items), description, len(items)))
