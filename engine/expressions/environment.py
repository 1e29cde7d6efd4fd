"""What an expression can see beyond its own text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.expressions.matrix import Matrix

T = TypeVar("T")


class Environment(Protocol):
    """Data, scalars, matrices and stored results. A script's session is one."""

    data: Dataset
    scalars: dict[str, float | str]
    matrices: dict[str, Matrix]
    random: np.random.Generator
    return_code: int

    def stored(self, kind: str) -> Mapping[str, Any]:
        """All of ``r()``, ``e()``, ``s()``, ``c()`` or ``return()``. What is costly is a function."""

    def coefficient(self, name: str, *, se: bool) -> float:
        """One of the last estimates, or its standard error."""

    def estimation_sample(self) -> Floats:
        """``e(sample)``: 1 in the rows that the last estimates used."""

    def path(self, name: str | Path) -> Path:
        """The file that a name means."""

    def note(self, text: str, *, always: bool = False) -> None:
        """Tell the user something; ``always`` does so even where output is hidden."""

    def state(self, kind: type[T]) -> T:
        """The one instance of a class in which a function keeps its own state."""


def lookup(environment: Environment, kind: str, name: str) -> float | str | Matrix | None:
    """A stored result, such as ``r(mean)``; None if there is none of that name."""
    value = environment.stored(kind).get(name)
    value = value() if callable(value) else value
    if value is None or isinstance(value, str):
        return value
    return float(value) if isinstance(value, Real | np.bool_) else Matrix.of(value)


@dataclass
class Constants:
    """The environment outside a script: scalars and matrices, and no stored results."""

    scalars: dict[str, float | str] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)
    data: Dataset = field(default_factory=Dataset)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    return_code: int = 0
    _states: dict[type, Any] = field(default_factory=dict)

    def stored(self, kind: str) -> Mapping[str, Any]:
        return {"pi": np.pi} if kind == "c" else {}

    def coefficient(self, name: str, *, se: bool) -> float:
        raise ShareError(f"_{'se' if se else 'b'}[{name}] is not known here", "Give its value.", name)

    def estimation_sample(self) -> Floats:
        return np.zeros(len(self.data))

    def path(self, name: str | Path) -> Path:
        return Path(name)

    def note(self, text: str, *, always: bool = False) -> None:
        """There is no screen to write to."""

    def state(self, kind: type[T]) -> T:
        return self._states.setdefault(kind, kind())
