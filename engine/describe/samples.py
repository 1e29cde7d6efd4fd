"""What the classical tests share: their groups, and the p-values of a statistic."""

from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.base.intervals import t_probability
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.summaries import Rows

Adjustment = Literal["bonferroni", "sidak"]
MOST_GROUPS = 2_000


def numbers(rows: Rows, name: str) -> Floats:
    """A variable on the usable rows, whose squares must be finite."""
    values = np.where(rows.usable, rows.data.numeric(name), np.nan)
    if (np.abs(values) > 1e70).any():
        raise ShareError(f"{name} has values beyond 1e70", "Make missing codes missing, or rescale it.", name)
    return values


def two_groups(rows: Rows, by: str, known: Bools) -> Groups:
    """The groups of ``by`` among the usable rows that are ``known``, of which there must be two."""
    groups = Groups.of(rows.data, [by], known & rows.usable & ~rows.data[by].missing)
    require_groups(groups, two=True)
    return groups


def several_groups(rows: Rows, by: str, known: Bools) -> Groups:
    """The same, for two groups or more."""
    groups = Groups.of(rows.data, [by], known & rows.usable & ~rows.data[by].missing)
    require_groups(groups)
    return groups


def require_groups(groups: Groups, *, two: bool = False) -> None:
    """Refuse fewer than two groups with rows, and more than a table can show or than ``two``."""
    count, by = int((groups.counts > 0).sum()), groups.names[0]
    cause = f"{by} has {counted(count, 'group')} here"
    if count < 2:
        remedy = "Check the condition, and the missing values."
        raise ShareError(f"{cause}, and 2 are needed", remedy, by, kind="invalid" if count else "no rows")
    if two and count > 2:
        raise ShareError(f"{cause}, and 2 are needed", "Choose two with a condition.", by)
    if count > MOST_GROUPS:
        raise ShareError(f"{cause}; the limit is {MOST_GROUPS:,}", "The groups come after the outcome.", by)


def left_out(rows: Rows, used: Bools) -> list[str]:
    """A note on the usable rows that a test cannot use."""
    count = int((rows.usable & ~used).sum())
    return [f"Left out for a missing value: {counted(count, 'row')}."] if count else []


def sides(t: float, df: float) -> dict[str, float]:
    """The p-values of t, or with infinite ``df`` of z: below it, on both sides, and above it."""
    p = float(t_probability(np.array(t), np.array(df)))
    lower, upper = (p / 2, 1 - p / 2) if t < 0 else (1 - p / 2, p / 2)
    return {"p_lower": lower, "p": p, "p_upper": upper}


def adjusted(p: Floats, tests: Any, adjust: str | None) -> Floats:
    """P-values under Bonferroni's or Šidák's rule for so many tests."""
    if adjust is None:
        return p
    if adjust == "bonferroni":
        return np.minimum(p * tests, 1)
    if adjust != "sidak":
        raise unknown("adjustment", adjust, ["bonferroni", "sidak"])
    with np.errstate(divide="ignore"):
        return -np.expm1(np.maximum(tests, 1) * np.log1p(-p))
