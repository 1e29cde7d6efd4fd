"""A progress bar on the terminal, for jobs that turn out to be slow."""

import sys
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import Any

_PATIENCE = 1.0


def progress_bar(items: Iterable[Any], description: str, total: int) -> Iterator[Any]:
    """Pass the items through; after a second, draw a bar if standard error is a terminal."""
    remaining, start = iter(items), monotonic()
    for done, item in enumerate(remaining, 1):
        yield item
        if done < total and monotonic() - start > _PATIENCE and sys.stderr.isatty():
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            with Progress(console=Console(stderr=True), transient=True) as bar:
                yield from bar.track(remaining, total=total, completed=done, description=escape(description))
