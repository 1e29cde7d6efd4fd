"""What one draw is asked to do."""

from dataclasses import dataclass

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.sampling.allocation import Allocation
from sharestat.engine.sampling.inputs import Amount
from sharestat.engine.sampling.methods import METHODS


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `draw`, which must fit together."""

    n: Amount | None
    rate: Amount | None
    method: str
    size: str | None
    strata: tuple[str, ...]
    cluster: tuple[str, ...]
    sort: tuple[str, ...]
    allocation: Allocation | None
    minimum: Amount | None
    maximum: Amount | None
    takeall: bool
    balance: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        method, rule, named = METHODS[self.method], self.allocation, f"method({self.method})"
        size_allocates = rule is not None and rule.method == "proportional"
        unfit = [
            (
                (self.n is None) == (self.rate is None),
                "one sample size is needed",
                "Give either n() or rate().",
                None,
            ),
            (
                method.sizes == "always" and not (self.size or self.cluster),
                f"{named} needs size()",
                "Name the measure of size.",
                "method",
            ),
            (
                method.sizes == "never" and self.size and not size_allocates,
                f"{named} gives equal probabilities, whatever the size",
                "Use method(pps), or leave out size().",
                "size",
            ),
            (
                self.sort and not method.ordered,
                f"the order of the list does not matter to {named}",
                "Use systematic, pps, hits or pivotal, or leave out sort().",
                "sort",
            ),
            (
                bool(self.balance) != (self.method == "cube"),
                "method(cube) and balance() go together",
                "Give both, or neither.",
                None,
            ),
            (
                rule and (self.n is None or isinstance(self.n, str)),
                "allocate() spreads a total",
                "Give it as a number in n().",
                "allocate",
            ),
            (
                rule and rule.cost and rule.method != "optimal",
                "only optimal allocation uses cost()",
                "Write allocate(optimal), or leave it out.",
                "cost",
            ),
            (
                self.controlled and len(self.strata) < 2,
                "controlled rounding needs two variables in strata()",
                "Give both.",
                "controlled",
            ),
            (
                self.takeall and method.repeats,
                f"{named} never runs out of units",
                "Leave out takeall.",
                "takeall",
            ),
        ]
        for problem, cause, remedy, subject in unfit:
            if problem:
                raise ShareError(cause, remedy, subject)

    @property
    def controlled(self) -> bool:
        return self.allocation is not None and self.allocation.controlled

    @property
    def unequal(self) -> bool:
        """Whether probabilities are in proportion to size."""
        sizes = METHODS[self.method].sizes
        return sizes == "always" or (sizes == "optional" and self.size is not None)

    @property
    def variables(self) -> list[str]:
        """Every variable that the draw reads."""
        rule = self.allocation or Allocation()
        single = [self.n, self.rate, self.size, self.minimum, self.maximum, rule.variable, rule.sd, rule.cost]
        names = [*self.strata, *self.cluster, *self.sort, *self.balance, *single]
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))
