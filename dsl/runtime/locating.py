"""Giving any failure a place in the script, and words that a user can act on."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Text


@contextmanager
def located(text: Text) -> Iterator[None]:
    """Turn any failure into an error that points into ``text``."""
    try:
        yield
    except Exception as error:
        if placed := _located(error, text):
            raise placed from None
        raise


def _located(error: BaseException, text: Text) -> ShareError | None:
    """The error as the user should see it; None for one that passes through, such as Ctrl-C."""
    if isinstance(error, ShareError):
        return text.locate(error)
    if isinstance(error, RecursionError):
        return text.find(None).error("this is nested too deeply", "Split it into steps.").unsupported()
    if isinstance(error, MemoryError):
        return (
            text.find(None)
            .error("there is not enough memory for this", "Use fewer rows or groups.")
            .unsupported()
        )
    if isinstance(error, BrokenPipeError) or not isinstance(error, Exception):
        return None
    if isinstance(error, OSError):
        cause = f"{error.filename or 'a file'}: {error.strerror or error}"
        return text.find(None).error(
            cause,
            "Check the path, its permissions and the free space.",
            kind="file not found" if isinstance(error, FileNotFoundError) else "invalid",
        )
    if os.environ.get("SHARESTAT_DEBUG"):
        return None
    remedy = "This is a fault in sharestat. Please report it; SHARESTAT_DEBUG=1 shows the details."
    return text.find(None).error(f"internal error ({type(error).__name__}: {error})", remedy, kind="internal")
