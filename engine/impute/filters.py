"""Filter questions and their follow-ups."""

from collections.abc import Mapping, Sequence

import numpy as np

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.impute.flags import Gaps

_FEWEST = 10
"""The rows that must have a follow-up, and that must lack it, to show a skip pattern."""


def follow_ups(
    conditions: Mapping[str, Sequence[str]], parts: Mapping[str, Sequence[str]], gates: Mapping[str, str]
) -> dict[str, set[str]]:
    """For each variable, those that apply or not according to its value, directly or through others.

    ``conditions`` has the variables that each condition reads, ``parts`` those of each aggregate, and
    ``gates`` each amount's ownership. None may depend on itself.
    """

    def behind(name: str) -> set[str]:
        """The variable, and all that decide whether it applies or make it up."""
        direct = [*conditions.get(name, ()), *parts.get(name, ()), *([gates[name]] if name in gates else [])]
        return {name}.union(*map(behind, direct))

    def filters(name: str) -> set[str]:
        return set().union(*map(behind, conditions.get(name, ())), *map(filters, parts.get(name, ())))

    found: dict[str, set[str]] = {}
    for name in (*conditions, *parts):
        for other in filters(name):
            found.setdefault(other, set()).add(name)
    return found


def unconditional_follow_ups(
    data: Dataset, predictors: Mapping[str, Sequence[str]], gaps: Gaps
) -> dict[str, list[str]]:
    """For each variable, those of its ``predictors`` that never apply after some of its answers."""
    skipped = {}
    for name in {name for names in predictors.values() for name in names if name in data}:
        if data[name].missing.any() and (rows := data[name].missing & ~gaps.of(data, name)).any():
            skipped[name] = rows
    found: dict[str, list[str]] = {}
    for name, others in predictors.items():
        if not (others := [other for other in others if other in skipped]):
            continue
        answered, (codes, levels) = ~data[name].missing, data[name].factor
        for other in others:
            without = np.bincount(codes[answered & skipped[other]], minlength=len(levels))
            having = np.bincount(codes[answered & ~data[other].missing], minlength=len(levels))
            closing = having == 0
            if min(having.sum(), without[closing].sum()) >= _FEWEST:
                found.setdefault(name, []).append(other)
    return found
