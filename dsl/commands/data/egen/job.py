"""What a function of egen is. It takes a `Job`, its argument, and its options as keywords."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sharestat.dsl.commands.data.common import numbers
from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Level
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.expressions.tree import Expression

Names = Sequence[str]


@dataclass
class Job:
    """``whole`` groups all rows, and ``groups`` the chosen ones. A function may fill in the labels."""

    session: Session
    whole: Groups
    rows: Bools
    groups: Groups
    title: str = ""
    labels: dict[Level, str] = field(default_factory=dict)
    label_name: str = ""

    def numbers(self, expression: Expression) -> Floats:
        return numbers(self.session, expression, self.whole, self.rows)

    def statistics(self, expression: Expression) -> Statistics:
        return Statistics(self.numbers(expression), self.groups)


@dataclass(frozen=True)
class Function:
    argument: Kind | None
    compute: Callable[..., Array]
    by: bool = False
    zero_outside: bool = False
    """Whether rows outside if and in get 0, not a missing value."""
    exact: bool = False
    """Whether in a do-file it takes the narrowest type that holds its values, and not the default."""


def at_most_one(**flags: object) -> None:
    if len(given := [name for name, value in flags.items() if value]) > 1:
        raise ShareError(f"{given[0]} and {given[1]} exclude each other", "Give one of them.", given[1])


def checked_percent(p: float) -> float:
    if not 0 < p < 100:
        raise ShareError(f"the percentile {p:g} is not between 0 and 100", "Write, for example, p(25).", "p")
    return p
