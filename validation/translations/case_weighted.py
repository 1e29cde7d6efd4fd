"""SPSS's descriptive statistics, from their formulas in R."""

from collections.abc import Sequence

from sharestat.engine.base.arrays import Bools
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.describe.case_weighted import columns_of, descriptives
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call


@translates(descriptives)
def case_statistics(
    r: RScript,
    data: Dataset,
    variables: Sequence[str],
    statistics: Sequence[str],
    by: Sequence[str],
    where: Bools | None,
    weight: str | None,
) -> Code:
    r.use("case_weighted")
    return call(
        "check_case_statistics",
        call("list", *(r.column(data[name]) for name in variables)),
        list(variables),
        columns_of(statistics),
        groups=r.frame(data, by),
        by=r.names(by),
        where=r.mask(where),
        w=weight and r.column(data[weight]),
    )
