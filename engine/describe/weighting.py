"""Stata's four kinds of weight and SPSS's numbers of cases, for statistics that use no design."""

from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, unknown

KINDS = ("aweight", "fweight", "iweight", "pweight", "cases")


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight for each row. Rows whose weight is zero or missing take no part in any statistic."""

    values: Floats
    kind: str = "aweight"
    name: str = "weight"

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown("kind of weight", self.kind, KINDS)
        if negative := int((self.values < 0).sum()):
            cause = f"the weight {self.name} is negative in {counted(negative, 'row')}"
            raise ShareError(cause, "Correct it, or leave those rows out with `if`.", self.name)
        if self.kind == "fweight" and (np.floor(self.values) < self.values).any():
            cause = f"the frequency weight {self.name} is not always a whole number"
            raise ShareError(cause, "Use aweight for weights with fractions.", self.name)

    @classmethod
    def of_cases(cls, values: Floats | None, name: str = "weight") -> "Weights | None":
        """SPSS's weights: numbers of cases, whole or not. Negative ones count as zero."""
        return None if values is None else cls(np.where(values > 0, values, 0.0), "cases", name)

    @property
    def counts_cases(self) -> bool:
        """Whether a row stands for so many observations."""
        return self.kind in ("fweight", "cases")

    @property
    def usable(self) -> Bools:
        return self.values > 0
