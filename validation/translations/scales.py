"""Reliability and factor analysis in R."""

from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.summaries import Names, Rows
from sharestat.engine.models.scales.factors import factor_analysis
from sharestat.engine.models.scales.reliability import reliability
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call


def _items(r: RScript, data: Any, variables: Names, where: Any, weight: Any) -> Code:
    r.use("scales")
    rows, names = Rows.of_one_sample(data, where, weight, "cases"), list(dict.fromkeys(names_of(variables)))
    columns = call("cbind", *(r.column(rows.data[name]) for name in names))
    return call(
        "scale_items", columns, names, r.mask(rows.mask), rows.weights and r.column(rows.weights.values)
    )


@translates(reliability, by={"psych::alpha": ("estimate", "standardised", "correlation", "item_rest")})
def alpha(r: RScript, data: Any, items: Names, where: Any, weight: Any) -> Code:
    return call("check_reliability", _items(r, data, items, where, weight))


@translates(
    factor_analysis,
    tolerance=ITERATIVE,
    by={"psych::KMO": ("kmo",), "psych::cortest.bartlett": ("chi2", "p")},
)
def factors(r: RScript, data: Any, variables: Names, where: Any, weight: Any, **options: Any) -> Code:
    return call("check_factors", _items(r, data, variables, where, weight), **options)
