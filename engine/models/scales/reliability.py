"""Cronbach's alpha, and each item's part in it."""

from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.classical import pair_moments
from sharestat.engine.describe.samples import left_out
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import Names, Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result

_HEADERS = {
    "estimate": "Cronbach's alpha", "standardised": "Of standardised items", "items": "Items",
    "correlation": "Mean correlation", "mean": "Mean", "sd": "Std. dev.", "item_rest": "Item-rest correlation",
    "without": "Alpha without it",
}  # fmt: skip


def _alpha(k: float, variances: Any, total: Any) -> Floats:
    """``k/(k − 1) · (1 − Σ item variances / variance of their sum)``."""
    return divide(k * (1 - divide(variances, total)), k - 1.0)


@recorded
def reliability(data: Any, items: Names, *, where: Any = None, weight: Any = None) -> Result:
    """Cronbach's alpha of the sum of some ``items`` of ``data``, on the rows that have them all.

    No item is reversed, and one that does not vary is left out, as in SPSS. The one of the ``parts`` has each
    item's correlation with the sum of the others, and their alpha. ``where`` chooses rows, and ``weight``
    gives their frequencies, whole or not.
    """
    given, names = Rows.of_one_sample(data, where, weight, "cases"), list(dict.fromkeys(names_of(items)))
    rows = given.only(given.data.complete(names))
    counts, products, spread = pair_moments(rows, names)
    n, varies = counts[0, 0], spread.diagonal() > 0
    notes = [f"{name} does not vary, and was left out." for name in np.array(names)[~varies]]
    names, covariance = np.array(names)[varies].tolist(), products[np.ix_(varies, varies)] * divide(n, n - 1)
    if (k := len(names)) < 2:
        raise ShareError("a scale needs two items that vary", "Check the list, and the missing values.")
    variances, total = covariance.diagonal(), covariance.sum()
    correlations = (covariance / np.sqrt(np.outer(variances, variances))).sum()
    with_rest = covariance.sum(axis=1) - variances
    rest = np.maximum(total - variances - 2 * with_rest, 0)
    everyone = Groups.of(rows.data, [], rows.mask)
    each = {
        "mean": np.array(
            [Statistics(rows.data.numeric(name), everyone, rows.weights).mean[0] for name in names]
        ),
        "sd": np.sqrt(variances),
        "item_rest": divide(with_rest, np.sqrt(variances * rest)),
        "without": _alpha(k - 1, variances.sum() - variances, rest),
    }
    if (against := np.array(names)[each["item_rest"] < 0]).size:
        notes.append(f"These items run against the others, and may need reversing: {' '.join(against)}.")
    values = {
        "estimate": _alpha(k, variances.sum(), total),
        "standardised": _alpha(k, k, correlations),
        "correlation": (correlations - k) / (k * (k - 1)),
        "items": k,
        "n": n,
    }
    return Result(
        rows.title("Reliability"),
        ["alpha"],
        {name: np.array([value], dtype=float) for name, value in values.items()},
        notes=(*given.notes(names), *left_out(given, rows.mask), *notes),
        layout=Layout(headers=_HEADERS, terms=False),
        parts=(Result("Items", names, each, layout=Layout(headers=_HEADERS)),),
    )
