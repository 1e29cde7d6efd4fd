"""Running independent jobs: here, in worker processes, or on a Dask scheduler."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.progress import track

T = TypeVar("T")


def run_all(
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    description: str,
    *,
    workers: int | None,
    scheduler: str | None,
    long: bool,
) -> list[T]:
    """The results in the order of ``calls``. By default, only ``long`` work leaves this process."""
    if workers is not None and workers < 1:
        raise ShareError(f"there cannot be {workers} workers", "Give 1 or more.", "workers")
    if scheduler is None and (workers == 1 or len(calls) < 2 or (workers is None and not long)):
        return [function(*arguments) for arguments in track(calls, description, len(calls))]
    from joblib import Parallel, cpu_count, delayed, parallel_config

    jobs = [delayed(_guarded)(function, arguments) for arguments in calls]
    if scheduler is None:
        count = min(workers or cpu_count(), len(calls), 4 * cpu_count())
        outcomes = list(
            track(Parallel(count, return_as="generator", max_nbytes=None)(jobs), description, len(jobs))
        )
    else:
        with _client(scheduler), parallel_config(backend="dask"):
            running = Parallel(workers or -1, return_as="generator", batch_size=1)(jobs)
            outcomes = list(track(running, description, len(jobs)))
    if errors := [outcome for outcome in outcomes if isinstance(outcome, ShareError)]:
        raise errors[0]
    return outcomes


def _guarded(function: Callable[..., T], arguments: tuple[Any, ...]) -> T | ShareError:
    """A refusal comes back as a value, so that the same one is raised for any number of workers."""
    try:
        return function(*arguments)
    except ShareError as error:
        return ShareError(error.cause, error.remedy, error.subject, kind=error.kind)


def _client(scheduler: str) -> Any:
    if not scheduler.strip():
        raise ShareError("the scheduler has no address", "Give one, such as tcp://host:8786.", "scheduler")
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install it with: pip install 'sharestat[cluster]'"
        raise ShareError("a scheduler needs Dask, which is not installed", remedy, "scheduler") from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        remedy = "Give the address of a running scheduler, such as tcp://host:8786."
        raise ShareError(f"cannot use the Dask scheduler {scheduler}: {error}", remedy, "scheduler") from None
