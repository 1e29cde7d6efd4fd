"""Plain frequency tables, by xtabs, chisq.test and fisher.test."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.base.arrays import Bools
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.describe.frequencies import frequencies
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call


@translates(frequencies)
def frequency_table(
    r: RScript,
    data: Dataset,
    variables: Sequence[str],
    where: Bools | None,
    weight: str | None,
    summarize: str | None,
    missing: bool,
    **options: Any,
) -> Code:
    r.use("frequencies")
    return call(
        "check_frequencies",
        r.frame(data, variables),
        shown=r.frame(data, variables, keyed=variables if missing else ()),
        term=variables[-1],
        where=r.mask(where),
        w=weight and r.column(data[weight]),
        y=summarize and r.column(data[summarize]),
        **options,
    )
