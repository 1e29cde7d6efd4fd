"""Data that are named ``sysuse:NAME`` wherever a file is read. The engine's root says what makes them."""

from collections.abc import Callable
from typing import Any

PREFIX = "sysuse:"
MAKERS: dict[str, Callable[[str], Any]] = {}
"""For each prefix, the function that makes the dataset of a name."""
