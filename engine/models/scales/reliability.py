"""Cronbach's alpha, and each item's part in it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain
from sharestat.engine.describe.classical import pair_moments
from sharestat.engine.describe.summaries import Names, Rows
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Block, Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.models.scales.extraction import leading, reduced
from sharestat.engine.models.scales.items import Items, matrix_of
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.result.wald import tested_rows

_HEADERS = {
    "estimate": "Cronbach's alpha", "standardised": "Of standardised items", "items": "Items", "sign": "Sign",
    "covariance": "Mean covariance", "correlation": "Mean correlation", "mean": "Mean", "sd": "Std. dev.",
    "item_test": "Item-test r", "item_rest": "Item-rest r", "without": "Alpha without it",
}  # fmt: skip


def _alpha(matrix: Floats, counts: Floats) -> tuple[float, float]:
    """``k·c/(v + (k − 1)·c)`` and c, for the mean variance v and covariance c, each weighted by its rows."""
    k, apart = len(matrix), ~np.eye(len(matrix), dtype=bool)
    c, v = (divide((matrix * counts)[cells].sum(), counts[cells].sum()) for cells in (apart, ~apart))
    return float(divide(k * c, v + (k - 1) * c)), float(c)


def _signs(items: Items, reverse: Names | Literal[True]) -> Floats:
    """With ``reverse`` True, those of the items' loadings on one principal factor."""
    if reverse is True:
        is_regular = np.linalg.eigvalsh(items.correlations)[0] > 1e-10
        return np.where(
            leading(reduced(items.correlations) if is_regular else items.correlations, 1)[:, 0] < 0, -1.0, 1.0
        )
    return np.where(np.isin(items.names, names_of(reverse)), -1.0, 1.0)


def _scored(items: Items, data: Dataset, signs: Floats, standardised: bool) -> Floats:
    values = matrix_of(data, items.names)
    return signs * ((values - items.means) / items.sds if standardised else values)


@recorded
def reliability(
    design: Design,
    variables: Names,
    *,
    reverse: Names | Literal[True] = (),
    standardised: bool = False,
    pairwise: bool = False,
    detail: bool = True,
) -> Result:
    """Cronbach's alpha of the items ``variables`` under the weights of ``design``, with no standard error.

    ``reverse`` names the items that count negatively; True finds them, as Stata does. The items may be
    ``standardised``. With ``pairwise`` each covariance has its own rows, and counts by their number.
    With ``detail``, a part has each item's correlation with the mean of all items and with that of the
    others, and their alpha. An item that does not vary is left out.
    """
    asked = Items.of(design, variables, pairwise=pairwise)
    for name in () if reverse is True else set(names_of(reverse)) - set(asked.names):
        raise unknown("item", name, asked.names)
    (items := asked.varying()).require_correlations()
    k, signs, counts = len(items.names), _signs(items, reverse), items.counts
    correlations, covariances = (
        own * np.outer(signs, signs) for own in (items.correlations, items.covariances)
    )
    matrix = correlations if standardised else covariances

    def with_scales(rows: Rows) -> Floats:
        x = _scored(items, rows.data, signs, standardised)
        total, known = np.nansum(x, axis=1), (~np.isnan(x)).sum(axis=1)
        found = []
        for own in x.T:
            scales = Dataset.of(
                {"item": own, "all": divide(total, known), "rest": divide(total - own, known - 1)}
            )
            _, products, spread = pair_moments(replace(rows, data=scales), scales.names)
            found.append(divide(products, np.sqrt(spread * spread.T))[0, 1:])
        return np.transpose(found)

    others = [np.ix_(kept, kept) for kept in ~np.eye(k, dtype=bool)]
    each = {"n": counts.diagonal(), "sign": signs, "mean": items.means, "sd": items.sds}
    each |= dict(zip(("item_test", "item_rest"), items.average(with_scales), strict=True))
    each["without"] = np.array([_alpha(matrix[own], counts[own])[0] for own in others])
    notes, names = asked.notes(items), np.array(items.names)
    notes += [f"Reversed: {' '.join(names[signs < 0])}."] if (signs < 0).any() else []
    if (against := names[each["item_rest"] < 0]).size:
        notes.append(f"These items run against the others, and may need reversing: {' '.join(against)}.")
    values = {"estimate": _alpha(matrix, counts)[0], "covariance": _alpha(covariances, counts)[1]}
    values |= dict(zip(("standardised", "correlation"), _alpha(correlations, counts), strict=True))
    return Result(
        f"Reliability of the {'standardised ' if standardised else ''}items",
        ["alpha"],
        {
            name: np.array([value], float)
            for name, value in (values | {"items": k, "n": counts.max()}).items()
        },
        stats={"alpha": values["estimate"]},
        notes=tuple(notes),
        layout=Layout(headers=_HEADERS, terms=False),
        parts=(Result("Items", items.names, each, layout=Layout(headers=_HEADERS)),) if detail else (),
    )


def scale_scores(result: Result, data: Dataset, minimum: int = 1) -> Floats:
    """After `reliability` gave ``result``, the mean of each row's items in ``data``.

    It is missing for a row with fewer items than the ``minimum``.
    """
    assert result.call is not None
    given = result.call.arguments
    items = Items.of(given["design"], given["variables"], pairwise=given["pairwise"]).varying()
    x = _scored(items, data, _signs(items, given["reverse"]), given["standardised"])
    known = (~np.isnan(x)).sum(axis=1)
    return plain(divide(np.nansum(x, axis=1), np.where(known >= minimum, known, 0)))


@estimator
def cronbach(
    design: Design,
    variables: Names,
    *,
    reverse: Sequence[str] = (),
    standardised: bool = False,
    level: float = 95,
) -> Result:
    """Cronbach's alpha of the items ``variables`` under ``design``, with its standard error.

    On the complete rows, it is ``k/(k − 1)·(1 − A/B)``, for the sum A of the items' variances and the
    variance B of their sum. Those in ``reverse`` count negatively, the items may be ``standardised``, and
    ``level`` is the confidence level.
    """
    names = Items.of(design, variables).names
    sample, k = select(design, names), len(names)
    inside = sample.rows
    x = np.column_stack([sample.values(name) for name in names]) * np.where(np.isin(names, reverse), -1, 1)

    def alpha(weights: Floats) -> tuple[float, Floats]:
        """The estimate, and its derivative by each row's weight."""
        shares = divide(weights * inside, weights @ inside)
        d = (x - shares @ x) * inside[:, None]
        d = divide(d, np.sqrt(shares @ d**2)) if standardised else d
        a, b = (d**2).sum(axis=1), d.sum(axis=1) ** 2
        ratio = float(divide(shares @ a, shares @ b))
        own = b - d**2 @ (d.T @ (shares * d.sum(axis=1))) if standardised else b - a / ratio
        return k / (k - 1) * (1 - ratio), k / (k - 1) * ratio * own / ((shares @ b) * (weights @ inside))

    estimate, influence = alpha(sample.design.weights)
    if np.isnan(estimate):
        raise ShareError("the items, or their sum, do not vary", "Check the list, and the missing values.")
    block = Block(Groups.of(sample.design.data, [], inside).codes, 1, influence)
    statistic = Statistic(
        np.array([estimate]), [block], evaluate=lambda weights: np.array([alpha(weights)[0]])
    )
    variance = Variance(sample, statistic)
    rows = tested_rows(variance.estimate, np.sqrt(variance.diagonal), sample.df, level)
    return Result(
        "Cronbach's alpha",
        ["alpha"],
        rows,
        stats={**sample.stats, "alpha": estimate},
        notes=(*sample.notes, *variance.notes),
        design=sample.design.describe(),
        layout=Layout(("estimate", "se", "ci_low", "ci_high"), terms=False, level=level),
    )
