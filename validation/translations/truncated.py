"""Truncated counts, from R's densities and tails."""

from typing import Any

from sharestat.engine.design.design import Design
from sharestat.engine.models import truncated
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.models import model_code, translates_model


@translates_model(truncated.truncated_counts)
def truncated_counts(r: RScript, design: Design, family: str, limit: int, **arguments: Any) -> Code:
    described = model_code(
        r, design, truncated.KINDS[family].specified(design.data, **arguments), limit=limit
    )
    r.use("truncated")
    return call("fit_truncated", *described)
