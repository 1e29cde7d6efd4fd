"""How a function of the script language is declared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from sharestat.engine.base.arrays import Ints
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.expressions.matrix import Matrix
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.expressions.values import Value, each_distinct


class Evaluator(Protocol):
    """What functions and matrix operators use of the `Scope` that calls them."""

    environment: Environment
    data: Dataset
    groups: Groups | None
    rows: Ints | None
    size: int
    single: bool

    @property
    def position(self) -> Ints: ...
    def value(self, node: Expression) -> Value: ...
    def matrix(self, node: Expression) -> Matrix | float | str: ...
    def number(self, node: Expression, value: Value) -> Value: ...
    def binary(self, node: Expression, symbol: str, left: Value, right: Value) -> Value: ...
    def first(self, value: Value) -> float | str: ...
    def at_rows(self, values: Any) -> Any: ...


@dataclass(frozen=True)
class Function:
    """``takes`` has a letter per argument: number, string, alike (all numbers or all strings), x for
    either, matrix, or unevaluated. Letters after ``[`` are optional, and ``*`` repeats the last one.
    """

    takes: str
    compute: Callable[..., Any]
    mode: Literal["arrays", "scope"] = "arrays"
    """With ``scope``, the `Evaluator` is the first argument, and the value may depend on the row."""

    @property
    def fewest(self) -> int:
        return len(self.takes.partition("[")[0].rstrip("*"))

    @property
    def most(self) -> float:
        return float("inf") if self.takes.endswith("*") else len(self.takes.replace("[", ""))

    def kind(self, position: int) -> str:
        letters = self.takes.replace("[", "").rstrip("*")
        return letters[min(position, len(letters) - 1)]


def of_scalars(takes: str, compute: Callable[..., Any]) -> Function:
    """A function that is written for single values."""

    def on_arrays(*arguments: Value) -> Value:
        return each_distinct(compute, *arguments)

    return Function(takes, on_arrays)


def named(functions: dict[str, Function]) -> dict[str, Function]:
    """A table in which a key may hold several names."""
    return {name: function for names, function in functions.items() for name in names.split()}
