"""A `Design` to and from a design of R's survey package, through rpy2."""

from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Stage
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.validation.registry import UncheckedError
from sharestat.validation.rscript import RScript, call
from sharestat.validation.rsession import RError, RSession
from sharestat.validation.translations.designs import plan_code

_LONELY = {"fail": "fail", "certainty": "certainty", "centered": "adjust", "scaled": "average"}
_METHODS = {"BRR": "brr", "Fay": "brr", "ACS": "sdr", "successive-difference": "sdr"} | dict.fromkeys(
    ("JK1", "JK2", "JKn"), "jackknife"
)
_REFUSALS = {
    "calibrated": (
        "survey keeps no margins of a calibrated design, so its standard errors would be lost",
        "Convert the design from before, and calibrate it here; or convert one with replicate weights.",
    ),
    "subset": (
        "this design is a subset, from which R has dropped some units",
        "Convert the whole design, and choose the rows with its method where().",
    ),
    "other": (
        "this is not a design of svydesign() or svrepdesign() with its data in memory and no pps",
        "Declare it here with Design(), from its variables.",
    ),
}


def to_survey(design: Design) -> Any:
    """The R object that survey's functions take for ``design``, with its variables under their names.

    R builds it from the variables: the stages, every calibration, the replicates and the domain. As the rule
    for a stratum with one PSU is an option in R, this sets ``survey.lonely.psu``.
    """
    if design.plan.imputations:
        raise ShareError("survey takes one imputation at a time", "Convert the design of each.")
    script, data = RScript(), design.data
    try:
        plan = plan_code(script, design)
        variables = {name: script.column(data[name]) for name in data.names}
        code = call("for_user", plan, variables, script.mask(design.domain))
        script.use("conversion")
        session = RSession(script)
        session.run(
            f'options(survey.lonely.psu = "{_LONELY[design.plan.singleunit]}")\n.made <- {code}\nNULL'
        )
    except (RError, UncheckedError) as reason:
        raise ShareError(f"R cannot build this design: {reason}", "Convert it before that step.") from None
    return session.environment[".made"]


def from_survey(design: Any) -> Design:
    """The `Design` of ``design``, an R object of ``svydesign()`` or ``svrepdesign()``.

    Factors become categories. The design's own columns are ``_weight``, and ``_stratum1``, ``_unit1``,
    ``_fpc1`` or ``_replicate1`` and so on. The rule for a single PSU is that of ``survey.lonely.psu``.
    """
    script = RScript()
    script.use("conversion")
    session = RSession(script)
    try:
        session.environment[".given"] = design
    except (TypeError, ValueError):
        raise ShareError(*_REFUSALS["other"]) from None
    about = session.run("design_described(.given)")
    if "refused" in about:
        raise ShareError(*_REFUSALS[about["refused"][0]])
    columns = dict(about["variables"] or {})
    for name, levels in (about["levels"] or {}).items():
        columns[name] = pd.Categorical.from_codes(np.nan_to_num(columns[name]).astype(int) - 1, levels)
    columns["_weight"] = about["weight"]
    if "replicates" in about:
        weights = {f"_replicate{number}": own for number, own in enumerate(about["replicates"], 1)}
        replicates = ReplicateWeights(
            list(weights),
            _METHODS.get(about["type"][0], "bootstrap"),
            scale=about["scale"][0],
            rscales=about["rscales"].tolist(),
            mse=bool(about["mse"][0]),
            df=about["df"][0],
        )
        return Design(pd.DataFrame(columns | weights), weight="_weight", replicates=replicates)
    stages = []
    for number, stage in enumerate(about["stages"], 1):
        own = {
            f"_{role}{number}": stage[role] for role in ("stratum", "unit", "fpc") if stage[role] is not None
        }
        fpc = None if stage["fpc"] is None else f"_fpc{number}"
        stages.append(Stage(strata=f"_stratum{number}", cluster=f"_unit{number}", fpc=fpc))
        columns |= own
    rule: Any = {theirs: ours for ours, theirs in _LONELY.items()}.get(about["lonely"][0], "certainty")
    return Design(pd.DataFrame(columns), weight="_weight", stages=stages, singleunit=rule)
