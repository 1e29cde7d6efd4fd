"""The one error that bad input raises, and helpers for wording it."""

from collections.abc import Iterable
from typing import Literal

ErrorKind = Literal[
    "invalid", "unsupported", "internal", "file not found", "file exists", "cannot write", "name exists",
    "unknown name", "type mismatch", "assertion", "not sorted", "not unique", "no rows", "no estimates",
    "no convergence", "not conformable", "singular",
]  # fmt: skip
"""What went wrong. ``unsupported`` is valid input that sharestat lacks; ``internal`` is a fault of ours."""


class ShareError(ValueError):
    """Input that cannot be used, with the cause and a remedy.

    ``subject`` is the word at fault, such as a variable's name. A script's error points at it.
    Code that handles an error looks at its ``kind``, never at its words.
    """

    def __init__(
        self, cause: str, remedy: str = "", subject: str | None = None, *, kind: ErrorKind = "invalid"
    ) -> None:
        super().__init__(cause, remedy, subject)
        self.cause = cause
        self.remedy = remedy
        self.subject = subject
        self.kind: ErrorKind = kind

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}".strip()


class NoDesignError(ShareError, TypeError):
    """A frame, or anything else, where a Design belongs."""

    def __init__(self, cause: str, *_: object) -> None:
        super().__init__(cause, "Declare one, such as Design(frame) or Design(frame, weight='w').")


def require_design(design: object, taker: str) -> None:
    if not hasattr(design, "plan"):
        raise NoDesignError(f"{taker} takes a Design first")


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that ``name`` most likely misspells, ignoring letter case."""
    from difflib import get_close_matches

    folded = {candidate.casefold(): candidate for candidate in candidates}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def unknown(
    what: str, name: str, candidates: Iterable[str], remedy: str = "", *, kind: ErrorKind = "invalid"
) -> ShareError:
    """The error for a name that is none of ``candidates``, with the nearest one as its remedy."""
    names = list(candidates)
    if guess := nearest(name, names):
        remedy = f"Did you mean {guess}?"
    elif not remedy:
        remedy = f"Choose from {listing(names, limit=20)}." if names else f"There is no {what} to choose."
    return ShareError(f"unknown {what} {name}", remedy, name, kind=kind)


def listing(items: Iterable[object], limit: int = 10) -> str:
    """``a, b, c and 4 more``."""
    words = [str(item) for item in items]
    more = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + more


def counted(number: float, singular: str, plural: str | None = None) -> str:
    """``1 row``, ``2,500 rows``."""
    return f"{int(number):,} {singular if number == 1 else plural or singular + 's'}"
