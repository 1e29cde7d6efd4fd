"""Fay and Herriot's model by metafor."""

from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.small_areas import Areas, fay_herriot
from sharestat.engine.terms.grammar import Predictors
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call


@translates(fay_herriot, tolerance=ITERATIVE, by={"metafor::rma": ("estimate", "z", "p")})
def fay_herriot_code(
    r: RScript,
    data: Dataset,
    direct: str,
    predictors: Predictors,
    variance: str,
    area: Names,
    method: str,
    level: float,
    model_only: bool,
) -> Code:
    r.use("small_areas")
    areas = Areas.of(data, direct, predictors, variance, names_of(area))
    columns = [r.column(column.copy()) for column in areas.x.T]
    return call(
        "check_small_areas",
        r.frame(data.take(areas.groups.first), [*names_of(area), direct, variance]),
        x=call("cbind", *columns),
        terms=[column.name for column in areas.encoding.columns],
        area=r.names(names_of(area)),
        direct=r.name(direct),
        variance=r.name(variance),
        method=method,
        level=level,
        model_only=model_only,
    )
