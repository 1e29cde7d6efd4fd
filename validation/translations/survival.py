"""Cox regression, by the survival package."""

from typing import Any

from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.models.survival import cox, spells
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.models import model_code, translates_model


@translates_model(cox.stcox)
def stcox(r: RScript, design: Design, ties: str, strata: Any, predictors: Any, offset: Any) -> Code:
    design = spells.by_subject(design)
    model = cox.cox_model(design.data, predictors, strata, offset)
    described = model_code(
        r, design, model, ties=ties, spell=r.names(spells.SPELL), strata=r.names(names_of(strata))
    )
    r.use("survival")
    return call("fit_cox", *described)
