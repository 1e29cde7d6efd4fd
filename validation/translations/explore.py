"""SPSS's EXAMINE in R."""

from collections.abc import Sequence

from sharestat.engine.base.arrays import Bools
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.describe.explore import explore
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call


@translates(explore, tolerance=ITERATIVE, by={"stats::shapiro.test": ("W", "p_W")})
def distribution(
    r: RScript,
    data: Dataset,
    variable: str,
    by: Sequence[str],
    where: Bools | None,
    weight: str | None,
    normality: bool,
    level: float,
) -> Code:
    r.use("case_weighted", "explore")
    return call(
        "check_explore",
        r.column(data[variable]),
        variable,
        groups=r.frame(data, by),
        by=r.names(by),
        where=r.mask(where),
        w=weight and r.column(data[weight]),
        normality=normality,
        level=level,
    )
