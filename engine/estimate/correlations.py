"""Correlations with standard errors under the design."""

from itertools import combinations
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Ranking
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import Sample, select
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.means import Names
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.result.wald import tested_rows

METHODS = {"pearson": "Correlations", "spearman": "Spearman's rank correlations"}


@estimator
def correlations(
    design: Design,
    variables: Names,
    *,
    method: Literal["pearson", "spearman"] = "pearson",
    pairwise: bool = False,
    level: float = 95,
) -> Result:
    """The weighted correlation of each pair of ``variables`` under ``design``, with a t test and interval.

    They use the complete rows, or with ``pairwise`` each pair's own. With the ``method`` ``spearman`` they
    are those of the estimated ranks in the population. ``level`` is the confidence level.
    """
    if method not in METHODS:
        raise unknown("correlation", method, METHODS)
    if len(names := tuple(dict.fromkeys(names_of(variables)))) < 2:
        raise ShareError("a correlation needs two variables", "Name at least two.")
    pairs, whole = list(combinations(names, 2)), None if pairwise else select(design, names)
    lines, notes = [], list[str]()
    for pair in pairs:
        sample = whole or select(design, pair)
        variance = Variance(sample, _statistic(sample, pair, ranked=method == "spearman"))
        lines.append([variance.estimate[0], np.sqrt(variance.diagonal[0]), sample.df, sample.rows.sum()])
        notes += [*sample.notes, *variance.notes]
    r, se, df, n = np.transpose(lines)
    if np.isnan(r).any():
        notes.append("A variable that does not vary has no correlations.")
    values = tested_rows(r, se, df, level) | {"n": n}
    return Result(
        METHODS[method],
        [second for _, second in pairs],
        values,
        {"variable": [second for _, second in pairs], "with": [first for first, _ in pairs]},
        stats=whole.stats if whole else {},
        notes=tuple(dict.fromkeys(notes)),
        design=sample.design.describe(),
        layout=Layout(
            tuple(name for name in values if name != "df"),
            {"estimate": "Correlation"},
            terms=False,
            level=level,
        ),
    )


def _statistic(sample: Sample, pair: tuple[str, str], *, ranked: bool) -> Statistic:
    """For standardised x and y, the influence value is ``(xy − r·(x² + y²)/2) / Σw``.

    Ranks move with the weights too: a row raises the rank of all rows above it, and by half of its ties.
    """
    inside, columns = sample.rows, [sample.values(name) for name in pair]
    everyone = Groups.of(sample.design.data, [], inside)
    rankings = [Ranking(column, everyone) for column in columns] if ranked else []

    def standardised(weights: Floats) -> tuple[Floats, list[Floats], list[float], float]:
        shares = divide(weights * inside, weights @ inside)
        scores = [_weight_below(ranking, shares) for ranking in rankings] or columns
        centred = [(score - shares @ score) * inside for score in scores]
        spreads = [_spread(shares, score, own) for score, own in zip(scores, centred, strict=True)]
        x, y = (divide(own, spread) for own, spread in zip(centred, spreads, strict=True))
        return shares, [x, y], spreads, float(shares @ (x * y))

    shares, (x, y), spreads, r = standardised(sample.design.weights)
    influence = x * y - r * (x**2 + y**2) / 2
    for ranking, slopes, spread in zip(rankings, (y - r * x, x - r * y), spreads, strict=False):
        influence -= divide(_weight_below(ranking, shares * slopes), spread)
    influence = np.nan_to_num(influence - shares @ influence) / (sample.design.weights @ inside)
    if abs(abs(r) - 1) < 1e-14:
        r, influence = float(np.sign(r)), 0 * influence
    block = Block(everyone.codes, 1, influence)
    return Statistic(np.array([r]), [block], evaluate=lambda weights: np.array([standardised(weights)[3]]))


def _spread(shares: Floats, scores: Floats, centred: Floats) -> float:
    """The standard deviation; missing for a constant."""
    weighted, variance = scores[shares != 0], shares @ centred**2
    return float(np.sqrt(variance)) if variance > 0 and weighted.min() < weighted.max() else np.nan


def _weight_below(ranking: Ranking, weights: Floats) -> Floats:
    """For each row, the weight on lower values, plus half of that on its own."""
    tied = ranking.under(weights).weights
    return ranking.per_row(np.cumsum(tied) - tied / 2)
