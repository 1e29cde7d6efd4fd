"""Correlations, t tests and centiles for a simple random sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import t_interval, t_probability
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.samples import Adjustment, adjusted, numbers, sides, two_groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import HEADERS, Names, Rows
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

_ROWS_AT_ONCE = 20_000


def _require_level(level: float) -> None:
    if not 10 <= level < 100:
        raise ShareError(f"the level is {level:g}", "Give a percentage from 10 to 99.99.", "level")


def pair_moments(rows: Rows, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """For each pair, over the rows that have both: n, the mean cross product, and the first's mean square."""
    if not rows.usable.any():
        remedy = "Check the condition, and the missing values; pairwise correlations need only pairs."
        raise ShareError("no observations", remedy, kind="no rows")
    everyone = Groups.of(rows.data, [], rows.mask)
    centres = np.array([Statistics(numbers(rows, name), everyone, rows.weights).mean[0] for name in names])
    n, total, sums, squares, products = np.zeros((5, len(names), len(names)))
    used = np.flatnonzero(rows.usable)
    for part in np.split(used, range(_ROWS_AT_ONCE, len(used), _ROWS_AT_ONCE)):
        x = np.column_stack([rows.data[name].values[part] for name in names]) - centres
        known, x = ~np.isnan(x) * 1.0, np.nan_to_num(x)
        w = rows.weights.values[part, None] if rows.weights else 1.0
        n += known.T @ known
        total += (known * w).T @ known
        sums += (x * w).T @ known
        squares += (x * x * w).T @ known
        products += (x * w).T @ x
    means, square = divide(sums, total), divide(squares, total)
    spread = square - means**2
    n = total if rows.weights and rows.weights.counts_cases else n
    return n, divide(products, total) - means * means.T, np.where(spread > 1e-14 * square, spread, 0.0)


@recorded
def correlate(
    data: Any,
    variables: Names,
    *,
    where: Any = None,
    weight: str | Weights | None = None,
    pairwise: bool = False,
    covariance: bool = False,
    adjust: Adjustment | None = None,
) -> Result:
    """Pearson's correlations between ``variables`` of ``data``, or their ``covariance``: the lower triangle.

    They use the complete rows, or with ``pairwise`` each pair's own. ``p`` is from t on n − 2 degrees of
    freedom, and ``adjust`` corrects it for the number of pairs. ``where`` chooses rows, and ``weight`` is
    analytic.
    """
    given, names = Rows.of_one_sample(data, where, weight), names_of(variables)
    rows = given if pairwise else given.only(given.data.complete(names))
    n, products, spread = pair_moments(rows, names)
    title = "Covariances" if covariance else "Pairwise correlations" if pairwise else "Correlations"
    table = correlation_table(
        rows.title(title), names, n, divide(products, np.sqrt(spread * spread.T)), adjust
    )
    if covariance:
        estimate = (products * divide(n, n - 1))[np.tril_indices(len(names))]
        table = replace(table, values={"estimate": estimate, "n": table.values["n"]})
        table = table.shown(headers={"estimate": "Covariance"}, decimals=None)
    return replace(table, stats={} if pairwise else {"n": float(n[0, 0])}, notes=given.notes(names))


def correlation_table(title: str, names: Sequence[str], n: Floats, r: Floats, adjust: str | None) -> Result:
    """The lower triangle of the correlations ``r`` on ``n`` rows, with their t tests."""
    i, j = np.tril_indices(len(names))
    r, n = np.where((i == j) & ~np.isnan(r[i, j]), 1.0, np.clip(r[i, j], -1, 1)), n[i, j]
    df = np.where((n > 2) & (i != j), n - 2, np.nan)
    with np.errstate(divide="ignore"):
        p = t_probability(r * np.sqrt(df / (1 - r**2)), df)
    return Result(
        title,
        [names[a] for a in i.tolist()],
        {"estimate": r, "n": n, "p": adjusted(p, len(names) * (len(names) - 1) / 2, adjust)},
        {"variable": [names[a] for a in i.tolist()], "with": [names[b] for b in j.tolist()]},
        layout=Layout(("estimate",), {"estimate": "Correlation", "n": "n"}, "with", decimals=4),
    )


def _sample(rows: Rows, values: Floats) -> dict[str, float]:
    own = Statistics(values, Groups.of(rows.data, []), rows.weights)
    if not (n := float(own.n[0])):
        raise ShareError("no observations", "Check the if, and the missing values.", kind="no rows")
    return {
        "n": n,
        "estimate": own.mean[0],
        "se": own.semean[0],
        "sd": own.sd[0],
        "df": n - 1 if n > 1 else np.nan,
    }


def _combined(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    n, means, sds = (np.array([first[name], second[name]]) for name in ("n", "estimate", "sd"))
    total, mean = n.sum(), float(np.clip(n @ means / n.sum(), means.min(), means.max()))
    sd = float(np.sqrt(divide(np.nansum((n - 1) * sds**2) + n @ (means - mean) ** 2, max(total - 1, 0))))
    return {"n": total, "estimate": mean, "se": sd / total**0.5, "sd": sd, "df": total - 1}


def _difference(first: dict[str, float], second: dict[str, float], variance: str) -> dict[str, float]:
    n = np.array([first["n"], second["n"]], dtype=float)
    variances = np.array([first["sd"], second["sd"]]) ** 2
    if variance == "pooled":
        df = n.sum() - 2 if n.sum() > 2 else np.nan
        squared = np.nansum((n - 1) * variances) / df * (1 / n).sum()
    else:
        squared, welch = (variances / n).sum(), variance == "welch"
        df = (
            float(divide(squared**2, divide((variances / n) ** 2, n + 1 if welch else n - 1).sum()))
            - 2 * welch
        )
    return {
        "n": np.nan,
        "estimate": first["estimate"] - second["estimate"],
        "se": squared**0.5,
        "sd": np.nan,
        "df": df,
    }


@recorded
def ttest(
    data: Any,
    variable: str,
    *,
    against: float | str = 0.0,
    by: str | None = None,
    paired: bool = True,
    variance: Literal["pooled", "satterthwaite", "welch"] = "pooled",
    where: Any = None,
    weight: Any = None,
    reverse: bool = False,
    level: float = 95,
) -> Result:
    """Student's t test of the mean of ``variable`` in ``data``. A difference is the first less the second.

    It is tested ``against`` a number or another variable, ``paired`` or not; or between the two groups of
    ``by``, which ``reverse`` takes in descending order. For two samples ``variance`` is ``pooled``,
    ``satterthwaite`` or ``welch``, the last with Welch's 1947 degrees of freedom. ``where`` chooses rows,
    ``weight`` gives their frequencies, whole or not, as in SPSS, and ``level`` is the confidence level.
    """
    _require_level(level)
    if variance not in ("pooled", "satterthwaite", "welch"):
        raise unknown("variance", variance, ["pooled", "satterthwaite", "welch"])
    rows = Rows.of_one_sample(data, where, weight, "cases")
    x, null, levels = numbers(rows, variable), 0.0, dict[str, list[Level | None]]()
    if by:
        groups = two_groups(rows, by, ~np.isnan(x))
        order = (1, 0) if reverse else (0, 1)
        samples = [_sample(rows, np.where(groups.codes == group, x, np.nan)) for group in order]
        terms, levels = (
            [variable, variable],
            {by: [*(groups.levels[by][group] for group in order), None, None]},
        )
    elif not isinstance(against, str):
        title, terms, null = f"One-sample t test of mean = {against:g}", [variable], against
        samples = [_sample(rows, x)]
    elif paired:
        y, title, terms = numbers(rows, against), "Paired t test", [variable, against, "diff"]
        samples = [_sample(rows, x + 0 * y), _sample(rows, y + 0 * x), _sample(rows, x - y)]
    else:
        samples, terms = [_sample(rows, x), _sample(rows, numbers(rows, against))], [variable, against]
    if len(samples) == 2:
        samples += [_combined(*samples), _difference(samples[0], samples[1], variance)]
        title = f"Two-sample t test with {'equal' if variance == 'pooled' else 'unequal'} variances"
        terms = [*terms, "combined", "diff"]
    values = {name: np.array([sample[name] for sample in samples], dtype=float) for name in samples[0]}
    values["ci_low"], values["ci_high"] = t_interval(values["estimate"], values["se"], values["df"], level)
    t, df = float(divide(samples[-1]["estimate"] - null, samples[-1]["se"])), float(samples[-1]["df"])
    headers = HEADERS | {
        "estimate": "Mean",
        "p_lower": "Pr(T < t)",
        "p": "Pr(|T| > |t|)",
        "p_upper": "Pr(T > t)",
    }
    return Result(
        rows.title(title),
        terms,
        values,
        levels,
        labels_of(rows.data, list(levels)),
        {"df": df, "t": t, **sides(t, df)},
        notes=rows.notes([variable, str(against)]),
        layout=Layout(("n", "estimate", "se", "sd", "ci_low", "ci_high"), headers, level=level),
    )


def _binomial_limit(ordered: Floats, share: float, tail: float, conservative: bool) -> float:
    """The lower limit, between the two order statistics whose binomial tails enclose ``tail``."""
    from scipy.special import bdtr

    below = bdtr(np.arange(len(ordered) + 1), len(ordered), share)
    t = int(np.searchsorted(below, tail, "right")) - 1
    if t < 0 or t + 1 >= len(ordered):
        return ordered[0 if t < 0 else -1]
    step = 0.0 if conservative else (tail - below[t]) / (below[t + 1] - below[t])
    return ordered[t] + step * (ordered[t + 1] - ordered[t])


@recorded
def centile(
    data: Any,
    variables: Names,
    *,
    centiles: Sequence[float] = (50,),
    where: Any = None,
    conservative: bool = False,
    level: float = 95,
) -> Result:
    """The ``centiles`` of ``variables`` in ``data``, at rank (n + 1)p, on the rows that ``where`` chooses.

    Their binomial intervals at ``level`` are interpolated, unless ``conservative``.
    """
    _require_level(level)
    if not all(0 <= percent <= 100 for percent in centiles):
        raise ShareError(
            "a centile is not between 0 and 100", "Write, for example, centile(25 50 75).", "centile"
        )
    rows, names, tail, lines = Rows.of_one_sample(data, where), names_of(variables), (1 - level / 100) / 2, []
    for name in names:
        own = Statistics(rows.data.numeric(name), Groups.of(rows.data, [], rows.mask))
        ordered = np.sort(own.x)
        for percent, value in zip(centiles, own.percentiles(centiles, interpolate=True)[0], strict=True):
            sides = ((ordered, percent / 100), (ordered[::-1], 1 - percent / 100))
            ends = [_binomial_limit(*side, tail, conservative) if len(own.x) else np.nan for side in sides]
            lines.append([len(own.x), value, *ends])
    return Result(
        "Centiles, with binomial intervals",
        [name for name in names for _ in centiles],
        dict(zip(("n", "estimate", "ci_low", "ci_high"), np.reshape(lines, (-1, 4)).T, strict=True)),
        {"percentile": [float(percent) for percent in centiles] * len(names)},
        notes=rows.notes(names),
        layout=Layout(headers=HEADERS | {"estimate": "Centile"}, level=level),
    )
