"""Languages with a syntax of their own, by the extension of their files. The root of `dsl` lists them."""

from collections.abc import Callable
from typing import Any

RUNNERS: dict[str, Callable[[Any, Any], None]] = {}
"""For each extension, the function that runs a `Source` in a session."""
