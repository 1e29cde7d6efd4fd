"""Building R code. Whatever comes from a user enters it as an escaped literal or as data."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.data.column import Column, level_text
from sharestat.engine.data.dataset import Dataset

LIBRARIES = Path(__file__).parent / "r"
_WIDTH = 96


class Code(str):
    """R code that this package wrote. Any other string is text, and gets quoted."""


def literal(value: Any) -> Code:
    """A Python value in R: None, booleans, numbers, text, vectors of those, and dicts as lists."""
    if isinstance(value, Code):
        return value
    if value is None:
        return Code("NULL")
    if isinstance(value, bool | np.bool_):
        return Code("TRUE" if value else "FALSE")
    if isinstance(value, str):
        safe = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{{{ord(c) or 0xFFFD:x}}}" for c in value)
        return Code('"' + "".join(safe) + '"')
    if isinstance(value, int | float | np.number):
        text = repr(float(value)).removesuffix(".0")
        return Code({"nan": "NA_real_", "inf": "Inf", "-inf": "-Inf"}.get(text, text))
    if isinstance(value, Mapping):
        return _joined("list", [f"{literal(str(name))} = {literal(item)}" for name, item in value.items()])
    return _joined("c", [literal(item) for item in value])


def call(function: str, *args: Any, **kwargs: Any) -> Code:
    """A call of one of our R functions, or R's own."""
    named = [f"{name} = {literal(value)}" for name, value in kwargs.items()]
    return _joined(function, [*map(literal, args), *named])


def comment(text: str) -> str:
    """Text on one comment line."""
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _joined(function: str, parts: Sequence[str]) -> Code:
    if len(line := f"{function}({', '.join(parts)})") <= _WIDTH and "\n" not in line:
        return Code(line)
    return Code(f"{function}(\n" + textwrap.indent(",\n".join(parts), "  ") + "\n)")


class RScript:
    """The libraries, data and definitions that some checks need."""

    def __init__(self) -> None:
        self.libraries: list[str] = ["common"]
        self.columns: list[Array] = []
        self.definitions: dict[str, str] = {}
        """Each definition's code, and its name."""
        self.aliases: dict[str, str] = {}
        self._numbers: dict[int, tuple[int, Any]] = {}

    def use(self, *libraries: str) -> None:
        """Include ``r/LIBRARY.R``."""
        self.libraries += [name for name in libraries if name not in self.libraries]

    def name(self, variable: str) -> str:
        """A variable's name in R: ``v_`` and the harmless characters of its own."""
        if variable not in self.aliases:
            alias = "v_" + re.sub(r"[^A-Za-z0-9]+", "_", variable).strip("_")[:60]
            while alias in self.aliases.values():
                alias += "_"
            self.aliases[variable] = alias
        return self.aliases[variable]

    def names(self, variables: Iterable[str]) -> list[str]:
        return [self.name(variable) for variable in variables]

    def column(self, source: Column | Array) -> Code:
        """A vector, sent as data. Missing numbers and strings become NA."""
        if id(source) not in self._numbers:
            values = source.values if isinstance(source, Column) else source
            if isinstance(source, Column) and source.is_string:
                values = np.where(source.missing, None, values)  # type: ignore[call-overload]
            self.columns.append(values)
            self._numbers[id(source)] = len(self.columns), source
        return Code(f"column({self._numbers[id(source)][0]})")

    def mask(self, rows: Array | None) -> Code:
        """A logical vector, or NULL."""
        return literal(None) if rows is None else Code(f"{self.column(rows)} == 1")

    def frame(self, data: Dataset, variables: Iterable[str], keyed: Iterable[str] = ()) -> Code:
        """A data frame. The variables in ``keyed`` go as text, so that each kind of missing is a level."""
        columns = {self.name(name): self.column(data[name]) for name in variables if name not in keyed}
        for name in keyed:
            codes, levels = data[name].factor
            keys = np.array([level_text(key) for key in data[name].keys(levels)], dtype=object)
            columns[self.name(name)] = self.column(keys[codes])
        return call("data.frame", **columns, row=Code(f"seq_len({len(data)})"))

    def define(self, stem: str, code: Code) -> Code:
        """Name an expression, which R then evaluates once, when it is first used."""
        return Code(self.definitions.setdefault(code, f"{stem}{len(self.definitions) + 1}"))

    def preamble(self) -> str:
        """The libraries and the definitions."""
        parts = [(LIBRARIES / f"{name}.R").read_text(encoding="utf-8") for name in self.libraries]
        return "\n".join(
            [*parts, *(f'delayedAssign("{name}", {code})\n' for code, name in self.definitions.items())]
        )

    def data_as_code(self) -> str:
        """The data as R code, for a script that stands alone."""
        lines = [f'columns <- vector("list", {len(self.columns)})']
        for number, values in enumerate(self.columns, 1):
            if values.dtype == object:
                levels = {text: code for code, text in enumerate(dict.fromkeys(values), 1)}
                texts = literal([Code("NA_character_") if text is None else text for text in levels])
                lines.append(f"columns[[{number}]] <- {texts}[{_scanned([levels[text] for text in values])}]")
            else:
                lines.append(f"columns[[{number}]] <- {_scanned(values.astype(float).tolist())}")
        return "\n".join(lines)


def _scanned(numbers: list[float]) -> str:
    words = [repr(number).removesuffix(".0").replace("nan", "NA") for number in numbers]
    lines = (" ".join(words[start : start + 16]) for start in range(0, len(words), 16))
    return 'scan(quiet = TRUE, text = "\n' + "\n".join(lines) + '")'
