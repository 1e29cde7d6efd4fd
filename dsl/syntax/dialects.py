"""Whose rules a script follows, by the extension of its file."""

from collections.abc import Callable
from pathlib import PurePath
from typing import Any, Literal

Dialect = Literal["share", "stata", "spss"]
_BY_EXTENSION: dict[str, Dialect] = {
    ".share": "share", ".do": "stata", ".ado": "stata", ".doh": "stata", ".sps": "spss",
}  # fmt: skip

RUNNERS: dict[str, Callable[[Any, Any], None]] = {}
"""For each extension with a syntax of its own, what runs a `Source` in a session. `dsl` lists them."""


def dialect_of(name: str) -> Dialect | None:
    """The dialect of a file; None for typed text, and for any other extension."""
    return _BY_EXTENSION.get(PurePath(name).suffix.lower())
