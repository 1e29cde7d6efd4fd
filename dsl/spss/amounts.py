"""The sizes, rates and probabilities of a plan: a number, a variable, or a table by stratum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sharestat.dsl.spss.names import Names, existing
from sharestat.dsl.spss.rules.recoding import require_type
from sharestat.dsl.spss.words import Value, Words, written
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups


@dataclass(frozen=True)
class Table:
    variables: list[str]
    amounts: dict[tuple[Value, ...], float]

    def __str__(self) -> str:
        rows = (" ".join(map(written, (*key, amount))) for key, amount in self.amounts.items())
        return "; ".join([" ".join(self.variables), *rows])


Amount = float | str | Table


def amount_in(words: Words) -> Amount:
    if words.peek().kind != "NAME":
        return words.number()
    names: Names = words.names()
    variables = names.new()
    if len(variables) == 1 and not words.sees(";"):
        return variables[0]
    words.need(";")
    return Table(variables, {tuple(row.value() for _ in variables): row.number() for row in words.parts(";")})


def amounts_of(amount: Amount, data: Dataset) -> Floats:
    """The amount for each case."""
    if isinstance(amount, str):
        return data.numeric(existing(amount, data.names))
    if not isinstance(amount, Table):
        return np.full(len(data), amount)
    names = [existing(name, data.names) for name in amount.variables]
    for key in amount.amounts:
        for name, value in zip(names, key, strict=True):
            require_type(value, name, data[name].is_string)
    groups = Groups.of(data, names, data.complete(names))
    keys = list(zip(*groups.levels.values(), strict=True))
    for group in (group for group, key in enumerate(keys) if key not in amount.amounts):
        raise ShareError(f"the plan's MATRIX has no row for {groups.describe(group)}", "Add one.", "matrix")
    return groups.spread(np.array([amount.amounts[key] for key in keys]))
