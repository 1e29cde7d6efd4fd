"""Correlations, t tests and centiles for a simple random sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.base.intervals import t_interval, t_probability
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import HEADERS, Names, Rows
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

_ROWS_AT_ONCE = 20_000


def _require_level(level: float) -> None:
    if not 10 <= level < 100:
        raise ShareError(f"the level is {level:g}", "Give a percentage from 10 to 99.99.", "level")


def _numbers(rows: Rows, name: str) -> Floats:
    """A variable on the chosen rows, whose squares must be finite."""
    values = np.where(rows.mask, rows.data.numeric(name), np.nan)
    if (np.abs(values) > 1e70).any():
        raise ShareError(f"{name} has values beyond 1e70", "Make missing codes missing, or rescale it.", name)
    return values


def _cross_products(rows: Rows, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """For each pair, over the rows that have both: n, the mean cross product, and the first's mean square."""
    everyone = Groups.of(rows.data, [], rows.mask)
    centres = np.array([Statistics(_numbers(rows, name), everyone, rows.weights).mean[0] for name in names])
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
    n = total if rows.weights and rows.weights.kind == "fweight" else n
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
    adjust: str | None = None,
) -> Result:
    """Pearson's correlations, or the covariances, on complete rows or ``pairwise``: the lower triangle.

    ``p`` is from the t test on n - 2 degrees of freedom; ``adjust`` may be ``bonferroni`` or ``sidak``.
    """
    if adjust not in (None, "bonferroni", "sidak"):
        raise unknown("adjustment", str(adjust), ["bonferroni", "sidak"])
    given, names = Rows.of_one_sample(data, where, weight), names_of(variables)
    rows = given if pairwise else given.only(given.data.complete(names))
    if not rows.usable.any():
        raise ShareError(
            "no observations",
            "Check the if, and the missing values; `pwcorr` needs only pairs.",
            kind="no rows",
        )
    n, products, spread = _cross_products(rows, names)
    i, j = np.tril_indices(len(names))
    r = np.clip(divide(products, np.sqrt(spread * spread.T)), -1, 1)[i, j]
    r, n = np.where((i == j) & ~np.isnan(r), 1.0, r), n[i, j]
    values = {"estimate": products[i, j] * divide(n, n - 1) if covariance else r, "n": n}
    if not covariance:
        df, tests = np.where((n > 2) & (i != j), n - 2, np.nan), len(names) * (len(names) - 1) / 2
        with np.errstate(divide="ignore"):
            p = t_probability(r * np.sqrt(df / (1 - r**2)), df)
            adjusted = {
                "bonferroni": np.minimum(p * tests, 1),
                "sidak": -np.expm1(max(tests, 1) * np.log1p(-p)),
            }
        values["p"] = adjusted.get(str(adjust), p)
    title = "Covariances" if covariance else "Pairwise correlations" if pairwise else "Correlations"
    return Result(
        rows.title(title),
        [names[a] for a in i],
        values,
        {"variable": [names[a] for a in i], "with": [names[b] for b in j]},
        stats={} if pairwise else {"n": float(n[0])},
        notes=given.notes(names),
        layout=Layout(
            ("estimate",), {"estimate": title.split()[-1][:-1]}, "with", decimals=None if covariance else 4
        ),
    )


def _sample(values: Floats) -> dict[str, float]:
    values = values[~np.isnan(values)]
    n = len(values)
    if not n:
        raise ShareError("no observations", "Check the if, and the missing values.", kind="no rows")
    sd = float(values.std(ddof=1)) if values.min() < values.max() else 0.0 if n > 1 else np.nan
    return {"n": n, "estimate": float(values.mean()), "se": sd / n**0.5, "sd": sd, "df": n - 1 or np.nan}


def _difference(first: dict[str, float], second: dict[str, float], variance: str) -> dict[str, float]:
    n = np.array([first["n"], second["n"]], dtype=float)
    variances = np.array([first["sd"], second["sd"]]) ** 2
    if variance == "pooled":
        df = n.sum() - 2 or np.nan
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
    variance: str = "pooled",
    where: Any = None,
    level: float = 95,
) -> Result:
    """Student's t test of a mean against a number or another variable, or between the two groups of ``by``.

    For two samples ``variance`` is ``pooled``, ``satterthwaite`` or ``welch``, the last with Welch's 1947
    degrees of freedom. A difference is the first less the second.
    """
    _require_level(level)
    if variance not in ("pooled", "satterthwaite", "welch"):
        raise unknown("variance", variance, ["pooled", "satterthwaite", "welch"])
    rows = Rows.of_one_sample(data, where)
    x = _numbers(rows, variable)
    levels: dict[str, list[Level | None]] = {}
    if by:
        groups = Groups.of(rows.data, [by], ~np.isnan(x) & ~rows.data[by].missing)
        if groups.size != 2:
            cause = f"{by} has {counted(groups.size, 'group')} here, and 2 are needed"
            raise ShareError(cause, "Choose two with `if`.", by)
        first, second = (x[members] for members in groups.members)
        terms, levels = [variable, variable], {by: [*groups.levels[by], None, None]}
    elif isinstance(against, str):
        first, second, terms = x, _numbers(rows, against), [variable, against]
    if not by and not isinstance(against, str):
        title, terms, samples, null = (
            f"One-sample t test of mean = {against:g}",
            [variable],
            [_sample(x)],
            against,
        )
    elif paired and not by:
        samples = [_sample(first + 0 * second), _sample(second + 0 * first), _sample(first - second)]
        title, terms, null = "Paired t test", [*terms, "diff"], 0.0
    else:
        samples = [_sample(first), _sample(second), _sample(np.concatenate([first, second]))]
        samples.append(_difference(samples[0], samples[1], variance))
        title = f"Two-sample t test with {'equal' if variance == 'pooled' else 'unequal'} variances"
        terms, null = [*terms, "combined", "diff"], 0.0
    values = {name: np.array([sample[name] for sample in samples], dtype=float) for name in samples[0]}
    values["ci_low"], values["ci_high"] = t_interval(values["estimate"], values["se"], values["df"], level)
    t, df = float(divide(samples[-1]["estimate"] - null, samples[-1]["se"])), float(samples[-1]["df"])
    p = float(t_probability(np.array(t), np.array(df)))
    lower, upper = (p / 2, 1 - p / 2) if t < 0 else (1 - p / 2, p / 2)
    headers = HEADERS | {
        "estimate": "Mean",
        "p_lower": "Pr(T < t)",
        "p": "Pr(|T| > |t|)",
        "p_upper": "Pr(T > t)",
    }
    return Result(
        title,
        terms,
        values,
        levels,
        labels_of(rows.data, list(levels)),
        {"df": df, "t": t, "p_lower": lower, "p": p, "p_upper": upper},
        notes=rows.notes(terms),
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
    """Centiles at rank (n + 1)p, with binomial intervals that are interpolated unless ``conservative``."""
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
