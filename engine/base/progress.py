"""Progress of long jobs. The engine only reports it; a front end decides whether to draw a bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Tracker = Callable[[Iterable[Any], str, int], Iterable[Any]]

_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def track(items: Iterable[T], description: str, total: int) -> Iterable[T]:
    """Pass ``items`` through, letting whoever watches count them."""
    tracker = _tracker.get()
    return tracker(items, description, total) if tracker else items


@contextmanager
def watched_by(tracker: Tracker) -> Iterator[None]:
    """Send the progress of the jobs inside the block to ``tracker``."""
    token = _tracker.set(tracker)
    try:
        yield
    finally:
        _tracker.reset(token)
