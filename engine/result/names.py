"""The names of estimates, as Stata spells them: ``2.educ#c.age``, ``3:age``, ``c.y@1.sex``.

Every name is built here, and `key_of` reads any spelling of one back.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, runtime_checkable

from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset

if TYPE_CHECKING:
    from sharestat.engine.result.result import Result

CONSTANT = "_cons"
Key: TypeAlias = tuple[str, tuple[tuple[str, str], ...]]
"""An equation, and the sorted pairs of variable and level; a continuous variable has no level."""
_SHIFTED = re.compile(r"(?:[LFDS]\d*)+\.")
_PREFIX = re.compile(r"(?:c?o|c|i?(\d+)(?:bno|bn|b|o)?)?\.?((?:[LFDSlfds]\d*)*)")


@dataclass(frozen=True)
class Regressor:
    """A product of indicators and continuous variables (whose level is None). The constant has no parts."""

    parts: tuple[tuple[str, Level | None], ...] = ()

    @property
    def name(self) -> str:
        """``age``, ``2.educ``, ``2.educ#c.age``, ``_cons``."""
        if len(self.parts) == 1 and self.parts[0][1] is None:
            return self.parts[0][0]
        return _crossed(self.parts) or CONSTANT

    @property
    def levels(self) -> dict[str, Level]:
        return {name: level for name, level in self.parts if level is not None}

    @property
    def continuous(self) -> list[str]:
        return sorted(name for name, level in self.parts if level is None)

    def label(self, data: Dataset) -> str:
        """Its name, with the value labels of its levels if any has one."""
        if not any(level in data[name].meta.value_labels for name, level in self.levels.items()):
            return self.name
        return f"{self.name} ({', '.join(data[name].describe(level) for name, level in self.levels.items())})"

    def name_left_out(self, bases: Mapping[str, Level | None]) -> str:
        """Its name where it has no coefficient: ``1b.educ``, ``o.age``, ``1b.educ#co.age``."""

        def mark(name: str, level: Level | None) -> str:
            if level is None:
                return "co" if len(self.parts) > 1 else "o"
            return level_text(level) + ("b" if level == bases[name] else "o")

        return "#".join(_marked(mark(name, level), name) for name, level in self.parts) or f"o.{CONSTANT}"


@dataclass(frozen=True)
class Coefficient:
    """A column of one equation; or with no ``column``, an ancillary parameter such as ``/cut1``."""

    term: str
    column: Regressor | None = None
    equation: Level | None = None
    logged: bool = False
    """Whether it is estimated as a logarithm, as a variance may be, and so is shown exponentiated."""
    positive: bool = False
    """Whether it is a variance or the like that is estimated as it is, but has its interval on the log
    scale."""
    correlation: bool = False
    """Whether it has its interval on Fisher's scale."""

    @property
    def name(self) -> str:
        return in_equation(self.equation, self.term)


@dataclass(frozen=True)
class Slot:
    """A column of Stata's ``e(b)``, or a line of a table: an estimate, or a term that has none."""

    name: str
    position: int | None
    """Its place in ``result.joint``; None for a base or omitted term."""
    status: Literal["estimated", "base", "omitted"] = "estimated"
    column: Regressor | None = None
    """Its variables and levels, if it is a term of a model."""
    equation: Level | None = None


@runtime_checkable
class HasSlots(Protocol):
    def slots(self) -> list[Slot]:
        """A model's coefficients in Stata's order, with the base and omitted terms in their places."""


def slots_of(result: Result) -> list[Slot]:
    """The estimates of ``result.joint`` in Stata's order, with a model's base and omitted terms."""
    assert result.joint is not None
    names, first = list(result.joint.names), (result.imputations or (result,))[0].joint
    if first and isinstance(first.model, HasSlots) and list(first.names) == names:
        return first.model.slots()
    return [Slot(name, position) for position, name in enumerate(names)]


def in_equation(equation: Level | None, term: str) -> str:
    return term if equation is None else f"{level_text(equation)}:{term}"


def level_name(variable: str, level: Level | None) -> str:
    """``2.educ``; for no level, ``c.age``."""
    return _marked("c" if level is None else level_text(level), variable)


def estimate_names(terms: Sequence[str], levels: Mapping[str, Sequence[Level | None]]) -> list[str]:
    """For means and tables: ``y``, ``c.y@1.sex``, ``2.race``, ``2.race@1.sex#3.region``."""
    words = {name: {key: level_name(name, key) for key in set(keys)} for name, keys in levels.items()}
    names = []
    for term, *keys in zip(terms, *levels.values(), strict=True):
        parts = {name: words[name][key] for name, key in zip(words, keys, strict=True) if key is not None}
        own = parts.pop(term, level_name(term, None) if parts else term)
        names.append(f"{own}@{'#'.join(parts.values())}" if parts else own)
    return names


def key_of(name: str) -> Key:
    """What all the spellings of one name have in common."""
    name = re.sub(r"^\[(.*?)\]", r"\1:", "".join(name.replace('"', "").split()))
    equation, _, term = name.rpartition(":")
    if re.fullmatch(r"/?:?_?cut\d+(:_cons)?", name):
        equation, term = "", "/cut" + re.sub(r"\D", "", name)
    if re.fullmatch(r"/?:?lnalpha:_cons", name):
        equation, term = "", "/lnalpha"
    if equation == "/":
        equation, term = "", f"/{term}"
    return equation, tuple(sorted(map(_part, re.split("[#@]", term))))


def _part(text: str) -> tuple[str, str]:
    prefix, _, variable = text.rpartition(".")
    if not (match := _PREFIX.fullmatch(prefix)):
        return variable, prefix
    shift = re.sub(r"(?<=\D)1(?!\d)", "", re.sub(r"[LFDS]0", "", match[2].upper()))
    return f"{shift}.{variable}" if shift else variable, match[1] or ""


def _crossed(parts: Iterable[tuple[str, Level | None]]) -> str:
    return "#".join(level_name(name, level) for name, level in parts)


def _marked(mark: str, variable: str) -> str:
    """``2.educ``. A time-series operator shares the dot, as in ``2L.educ``."""
    return mark + variable if _SHIFTED.match(variable) else f"{mark}.{variable}"
