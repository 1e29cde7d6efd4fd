"""``svyset``'s settings, which Stata keeps in a dataset's characteristics, and the plan that they mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from sharestat.dsl.runtime.session import Declared, Session
from sharestat.dsl.runtime.svyset_calibration import calibration_of
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.conventions import STATA
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.design.replicates.protocols import ReplicatePlan
from sharestat.engine.design.replicates.resampling import Resampling
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.syntax.source import Text

Settings = dict[str, str]
"""By Stata's names: ``wvar``, ``stages``, ``su1``, ``strata1``, ``vce`` and so on."""
REPLICATE_SETTINGS = {
    "brr": "brrweight",
    "jackknife": "jkrweight",
    "bootstrap": "bsrweight",
    "sdr": "sdrweight",
}
_LEAD = "_dta[_svy_"
_MOST_STAGES = 50


def settings_of(data: Dataset) -> Settings:
    return {
        key[len(_LEAD) : -1]: v.strip() for key, v in data.characteristics.items() if key.startswith(_LEAD)
    }


def with_settings(data: Dataset, settings: Mapping[str, str]) -> Dataset:
    others = {key: value for key, value in data.characteristics.items() if not key.startswith(_LEAD)}
    return replace(data, characteristics=others | {f"{_LEAD}{name}]": v for name, v in settings.items() if v})


def declare(session: Session, settings: Settings) -> None:
    """Store the settings with the data, and make them the session's design."""
    data = with_settings(session.data, settings)
    stages = range(1, min(int(_number(settings, "stages", 1)), _MOST_STAGES) + 1)
    weights = [settings[f"weight{i}"] for i in stages if settings.get(f"weight{i}")]
    if weights and settings.get("wvar"):
        raise ShareError(
            "both stage weights and a weight in brackets are given", "Give one of them.", "weight"
        )
    weight = settings.get("wvar") or (weights[0] if weights else None)
    if len(weights) > 1:
        weight = HIDDEN + "*".join(weights)
        data = data.assign({weight: reduce(np.multiply, map(data.numeric, weights))})
    rule = settings.get("singleunit") or "missing"
    plan = Plan(
        weight=weight,
        stages=tuple(_stage(settings, i) for i in stages) or (Stage(),),
        singleunit="fail" if rule == "missing" else rule,
        replicates=replicates_of(data, settings),
        df=_number(settings, "dof", 0) or None,
        per_sample=calibration_of(session, settings),
    )
    for name in plan.columns:
        data[name]
    session.data, session.declared = data, Declared(plan, STATA, needs_prefix=True)


def stored(plan: Plan, settings: Settings) -> Settings:
    """The settings, with the names that the plan's variables have now."""
    current = dict(settings)
    if plan.weight and not plan.weight.startswith(HIDDEN) and not settings.get("weight1"):
        current |= {"wvar": plan.weight, "wtype": settings.get("wtype") or "pweight"}
    for number, stage in enumerate(plan.stages, 1):
        names = {"su": stage.cluster, "strata": stage.strata, "fpc": [stage.fpc] * bool(stage.fpc)}
        current |= {f"{key}{number}": " ".join(map(str, value)) for key, value in names.items() if value}
    if isinstance(plan.replicates, ReplicateWeights) and settings.get("vce") in REPLICATE_SETTINGS:
        current[REPLICATE_SETTINGS[settings["vce"]]] = " ".join(plan.replicates.variables)
    return current


def replicates_of(data: Dataset, settings: Settings) -> ReplicatePlan | None:
    """The replicates that the setting ``vce`` calls for."""
    method, mse = settings.get("vce") or "linearized", bool(settings.get("mse"))
    if method == "linearized":
        return None
    if method not in REPLICATE_SETTINGS:
        raise ShareError(
            f"vce({method}) is not supported",
            "Declare the design again with `svyset`.",
            "vce",
            kind="unsupported",
        )
    listed, fay = (
        settings.get(REPLICATE_SETTINGS[method]),
        _number(settings, "fay", 0) if method == "brr" else 0.0,
    )
    if not listed and method == "jackknife":
        return Resampling("jackknife", within_strata=True, mse=mse)
    if not listed:
        remedy = f"Name them with {REPLICATE_SETTINGS[method]}(), or build them with `replicate`."
        raise ShareError(f"vce({method}) needs replicate weights", remedy, method)
    names = Varlist.parse(Text.of(listed)).expand(data)

    def each(what: str) -> list[float]:
        found = {name: data.characteristics.get(f"{name}[jk_{what}]", "") for name in names}
        if method != "jackknife" or not any(found.values()):
            return []
        if not all(found.values()):
            raise ShareError(
                f"only some jackknife weights have a {what}", f"Give jkrweight(..., {what}() reset)."
            )
        return [_number(found, name, 0) for name in names]

    sdr_fpc = [_number(settings, "sdrfpc", 0)] if method == "sdr" and settings.get("sdrfpc") else []
    return ReplicateWeights.as_in_stata(
        names,
        method,
        fay=fay,
        bsn=int(_number(settings, "bsn", 1)) if method == "bootstrap" else 1,
        multiplier=each("multiplier"),
        strata=each("stratum"),
        fpc=each("fpc") or sdr_fpc,
        mse=mse,
    )


def _stage(settings: Settings, number: int) -> Stage:
    unit = settings.get(f"su{number}", "")
    strata, fpc = settings.get(f"strata{number}", ""), settings.get(f"fpc{number}")
    return Stage(
        strata=tuple(strata.split()), cluster=() if unit == "_n" else tuple(unit.split()), fpc=fpc or None
    )


def _number(settings: Mapping[str, str], name: str, default: float) -> float:
    try:
        if np.isfinite(value := float(settings.get(name) or default)):
            return value
    except ValueError:
        pass
    raise ShareError(f"the survey setting {name} is not a number", "Declare the design again with `svyset`.")
