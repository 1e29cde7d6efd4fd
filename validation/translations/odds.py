"""Tables of odds, by xtabs, chisq.test and prop.trend.test."""

from typing import Any

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.describe.odds import odds_table
from sharestat.engine.describe.summaries import Rows
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call


@translates(odds_table, by={"stats::chisq.test": ("chi2",), "stats::prop.trend.test": ("chi2_trend",)})
def odds(
    r: RScript, data: Any, outcome: str, exposure: str, where: Any, weight: str | None, **options: Any
) -> Code:
    data = Dataset.of(data)
    r.use("odds")
    y, x, w = (name and r.column(data[name]) for name in (outcome, exposure, weight))
    chosen = r.mask(Rows.of_one_sample(data, where).mask)
    return call("check_odds", y, x, w, chosen, outcome, r.name(exposure), **options)
