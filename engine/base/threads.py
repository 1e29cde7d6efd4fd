"""Keeping the linear algebra library to one thread.

Our matrices are small or thin, so more threads gain little. They wait for each other by spinning, which
makes a model fit many times slower as soon as another program wants a core.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def one_thread(*, always: bool = False) -> AbstractContextManager[Any]:
    """A context with one thread. Unless ``always``, a number that is set in the environment prevails."""
    if not always and any(name in os.environ for name in SETTINGS):
        return nullcontext()
    return _pools().limit(limits=1)


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
