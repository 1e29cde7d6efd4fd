"""What Stata stores about the design: in ``r()`` after ``svyset``, and in ``e()`` after ``svy:``."""

from collections.abc import Mapping
from typing import Any

from sharestat.dsl.runtime.svyset_settings import REPLICATE_SETTINGS
from sharestat.engine.design.design import Design
from sharestat.engine.result.result import Result

_VCE_TITLES = {"linearized": "Linearized", "jackknife": "Jackknife", "bootstrap": "Bootstrap"}
_LISTED = ("strata", "fpc", "weight")
_OPTIONS = (
    "poststrata",
    "postweight",
    *REPLICATE_SETTINGS.values(),
    "fay",
    "bsn",
    "dof",
    "vce",
    "singleunit",
)


def of_settings(settings: Mapping[str, str]) -> dict[str, Any]:
    """``r()`` after ``svyset``. ``r(settings)`` declares the same design when it follows ``svyset``."""
    if not settings:
        return {"stages": 0.0, "settings": ", clear"}
    own = {"singleunit": "missing", **settings}
    own |= {"wexp": f"= {own['wvar']}"} if own.get("wvar") else {}
    stages = []
    for k in range(1, int(own.get("stages", 1)) + 1):
        words = [
            own.get(f"su{k}", "_n"),
            f"[{own['wtype']}{own['wexp']}]" if k == 1 and "wexp" in own else "",
        ]
        options = [f"{name}({own[f'{name}{k}']})" for name in _LISTED if f"{name}{k}" in own]
        if k == 1:
            options += [f"{name}({own[name]})" for name in _OPTIONS if name in own]
            options += ["mse"] if "mse" in own else []
            options += (
                [f"{own['calmethod']}({own['calmodel']},{own['calopts']})"] if "calmethod" in own else []
            )
        stages.append(" ".join(filter(None, words)) + (f", {' '.join(options)}" if options else ""))
    return own | {"stages": float(len(stages)), "settings": " || ".join(stages)}


def of_estimates(design: Design, result: Result, settings: Mapping[str, str]) -> dict[str, Any]:
    """The entries of ``e()`` that describe the design. What is costly is there as a function."""
    plan = design.plan
    vce = plan.replicates.method if plan.replicates else "linearized"
    own = {
        name: value for name, value in of_settings(settings).items() if name not in ("settings", "version")
    }
    own |= {
        "prefix": "svy",
        "vce": vce,
        "vcetype": _VCE_TITLES.get(vce, vce.upper()),
        "stages": len(plan.stages),
    }
    if plan.imputations:
        return own
    own["singleton"] = lambda: any(stage.lonely.any() for stage in design.stages)
    own["census"] = lambda: bool((design.stages[0].rate == 1).all())
    own["N_strata_omit"] = lambda: (
        design.stages[0].strata - float(result.stats.get("strata", design.stages[0].strata))
    )
    if plan.replicates:
        own["N_reps"] = lambda: len(design.replicates.scales) if design.replicates else 0
    return own
