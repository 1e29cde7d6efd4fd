"""The odds of an outcome at each level of an exposure, as epidemiologists tabulate them."""

from typing import Any

import numpy as np

from sharestat.engine.base.arrays import divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import critical_value, f_probability
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.summaries import Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of

_HEADERS = {
    "cases": "Cases", "controls": "Controls", "chi2": "Homogeneity chi2", "chi2_trend": "Trend chi2(1)",
    "p_trend": "p for trend",
}  # fmt: skip


@recorded
def odds_table(
    data: Any,
    outcome: str,
    exposure: str,
    *,
    ratios: bool = False,
    where: Any = None,
    weight: str | None = None,
    level: float = 95,
) -> Result:
    """The odds ``D/H`` of cases (``outcome`` is 1) to controls (0) at each level of ``exposure`` in ``data``.

    The log odds have the variance ``1/D + 1/H``. With ``ratios``, each level is set against the first, and
    the log ratio has Clayton and Hills's variance ``V/(QR)``, where V is the score test's. The test of
    homogeneity is Pearson's times ``(n − 1)/n``, and that of a trend in the codes is ``(n − 1)·r²``.

    ``where`` chooses rows, ``weight`` names their frequencies, and ``level`` is that of the intervals.
    """
    rows = Rows.of_one_sample(data, where, weight, "fweight")
    y, x = rows.data.numeric(outcome), rows.data.numeric(exposure)
    used = rows.usable & rows.data.complete([outcome, exposure])
    groups = Groups.of(rows.data, [exposure], used)
    if set(np.unique(y[used])) != {0, 1} or groups.size < 2:
        cause = f"{outcome} must be 0 or 1, with both present, and {exposure} must vary"
        raise ShareError(cause, "Recode them, or check the condition.", outcome)
    w = rows.weights.values[used] if rows.weights else 1.0
    cases, controls = (np.bincount(groups.codes[used], w * own) for own in (y[used], 1 - y[used]))
    size, scores = cases + controls, x[groups.first]
    n, share = size.sum(), cases.sum() / size.sum()
    excess, spread = cases - share * size, share * (1 - share) * n / (n - 1)
    centred = scores - size @ scores / n
    chi2, trend = (excess**2 / size).sum() / spread, (excess @ centred) ** 2 / (spread * size @ centred**2)
    if ratios:
        q, r = cases * controls[0], controls * cases[0]
        margins = (cases + cases[0]) * (controls + controls[0]) * size * size[0]
        estimate, variance = divide(q, r), divide(margins / (size + size[0] - 1), q * r)
        variance[0] = np.nan
    else:
        estimate, variance = divide(cases, controls), divide(size, cases * controls)
    factor = np.exp(critical_value(level, np.inf) * np.sqrt(variance))
    values = {"estimate": estimate, "ci_low": estimate / factor, "ci_high": estimate * factor}
    df = groups.size - 1
    tests = {"chi2": chi2, "df1": df, "p": f_probability(chi2 / df, df, np.inf)}
    return Result(
        f"Odds of {outcome}",
        [outcome] * groups.size,
        {"cases": cases, "controls": controls, **values},
        groups.levels,
        labels_of(rows.data, [exposure]),
        {"n": n, **tests, "chi2_trend": trend, "p_trend": f_probability(trend, 1, np.inf)},
        layout=Layout(headers=_HEADERS | {"estimate": "Odds ratio" if ratios else "Odds"}, level=level),
    )
