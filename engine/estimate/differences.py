"""t tests of the differences between the groups of an estimate, such as countries."""

from itertools import combinations

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import t_interval, t_probability
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.result.result import Layout, Result

VERSUS = "versus"
ADJUSTMENTS = ("bonferroni", "holm")
_MOST_PAIRS = 100_000


def differences_between(result: Result, variable: str, versus: Level | None, adjust: str | None) -> Result:
    """Each level less each later one, or less ``versus``, in rows that are otherwise alike.

    The variance allows for the covariance, and the degrees of freedom are the fewer of the two groups'.
    """
    if adjust is not None and adjust not in ADJUSTMENTS:
        raise unknown("adjustment", adjust, ADJUSTMENTS)
    one, other = pairs_of(result, variable, versus)
    estimate, se, df = (np.asarray(result.values[name], dtype=float) for name in ("estimate", "se", "df"))
    gap, df = estimate[one] - estimate[other], np.minimum(df[one], df[other])
    variance = se[one] ** 2 + se[other] ** 2 - 2 * correlations(result, one, other) * se[one] * se[other]
    error = np.sqrt(np.maximum(variance, 0))
    low, high = t_interval(gap, error, df, result.layout.level)
    t = divide(gap, error)
    p = _adjusted(t_probability(t, np.where(df > 0, df, np.nan)), adjust)
    levels = {name: [keys[row] for row in one] for name, keys in result.levels.items() if name != variable}
    levels |= {
        name: [result.levels[variable][row] for row in rows]
        for name, rows in ((variable, one), (VERSUS, other))
    }
    note = f"p-values, but not intervals, are adjusted for {np.isfinite(p).sum():,} tests ({adjust})."
    return Result(
        f"Differences by {variable}",
        [result.terms[row] for row in one],
        {"estimate": gap, "se": error, "t": t, "p": p, "ci_low": low, "ci_high": high, "df": df},
        levels=levels,
        labels={**result.labels, VERSUS: result.labels.get(variable, {})},
        notes=(note,) if adjust else (),
        layout=Layout(
            show=("estimate", "se", "t", "p"),
            headers={"estimate": "Difference"},
            terms=len(set(result.terms)) > 1,
            decimals=result.layout.decimals,
            level=result.layout.level,
        ),
    )


def pairs_of(result: Result, variable: str, versus: Level | None) -> tuple[Ints, Ints]:
    """The two rows of each difference."""
    if variable not in result.levels:
        raise unknown("grouping variable", variable, result.levels, "Put it in over(), or tabulate it.")
    if VERSUS in result.levels:
        raise ShareError(f"the variable {VERSUS} has the name of the tests' own column", "Rename it.", VERSUS)
    keys, base = result.levels[variable], level_named(result, variable, versus)
    alike: dict[tuple[object, ...], list[int]] = {}
    others = [levels for name, levels in result.levels.items() if name != variable]
    for row, key in enumerate(zip(result.terms, *others, strict=True)):
        if keys[row] is not None:
            alike.setdefault(key, []).append(row)
    if base is not None:
        bases = ((rows, [row for row in rows if keys[row] == base]) for rows in alike.values())
        pairs = [(row, found[0]) for rows, found in bases if found for row in rows if row != found[0]]
    elif sum(len(rows) * (len(rows) - 1) // 2 for rows in alike.values()) > _MOST_PAIRS:
        raise ShareError(f"{variable} has too many levels to test in pairs", "Name one in versus.", variable)
    else:
        pairs = [pair for rows in alike.values() for pair in combinations(rows, 2)]
    if not pairs:
        raise ShareError(
            f"no two estimates differ only in {variable}", "Estimate at least two groups.", variable
        )
    one, other = np.array(pairs).T
    return one, other


def level_named(result: Result, variable: str, wanted: Level | None) -> Level | None:
    """The level with this value or label."""
    if wanted is None:
        return None
    keys = [key for key in dict.fromkeys(result.levels[variable]) if key is not None]
    names = {result.level_label(variable, key): key for key in keys} | {level_text(key): key for key in keys}
    if level_text(wanted) not in names:
        raise unknown(f"level of {variable}", level_text(wanted), names)
    return names[level_text(wanted)]


def correlations(result: Result, one: Ints, other: Ints) -> Floats:
    """The correlation of each pair of estimates; zero where one has no variance."""
    if result.joint is None or len(result.joint.names) != len(result):
        raise ShareError(
            "the estimates have no joint covariance", "Test differences with `lincom` or `test`."
        )
    covariance = result.joint.covariance
    se = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return np.nan_to_num(divide(covariance[one, other], se[one] * se[other]))


def _adjusted(p: Floats, method: str | None) -> Floats:
    count = int(np.isfinite(p).sum())
    if method == "holm":
        order, adjusted = np.argsort(p)[:count], p.copy()
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
        return np.minimum(adjusted, 1)
    return np.minimum(p * count, 1) if method else p
