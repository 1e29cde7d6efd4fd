"""The help on topics and on functions."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sharestat.engine.expressions.functions import FUNCTIONS


@dataclass(frozen=True)
class Topic:
    name: str
    summary: str
    text: str
    also: tuple[str, ...] = ()
    """Other words that lead to it."""


@dataclass(frozen=True)
class FunctionHelp:
    """One or more related functions."""

    group: str
    calls: tuple[str, ...]
    summary: str

    @property
    def names(self) -> list[str]:
        return [re.split(r"\(", call)[0] for call in self.calls]

    @property
    def other_names(self) -> list[str]:
        same = [FUNCTIONS[name] for name in self.names]
        return [n for n, f in FUNCTIONS.items() if n not in self.names and any(f is own for own in same)]

    @property
    def text(self) -> str:
        others = self.other_names
        return self.summary + (f" Also spelt {', '.join(others)}." if others else "")


@cache
def topics() -> list[Topic]:
    return [
        Topic(name, own["summary"], own["text"].rstrip(), tuple(own.get("also", ())))
        for name, own in _read("help_topics.toml").items()
    ]


@cache
def function_help() -> list[FunctionHelp]:
    return [
        FunctionHelp(group, tuple(calls.split(" | ")), summary)
        for group, entries in _read("help_functions.toml").items()
        for calls, summary in entries.items()
    ]


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))
