"""Plan files: our JSON, and SPSS's ``.csaplan`` by its extension."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from sharestat.engine.base.errors import ShareError, nearest, require_design
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.design.replicates.protocols import ReplicatePlan
from sharestat.engine.design.replicates.resampling import Resampling, with_recipe
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.io.decoding import read_text
from sharestat.engine.plans.csaplan import read_csaplan, write_csaplan
from sharestat.engine.weights.calibration.declared import restore, storable
from sharestat.engine.weights.weighting_step import steps_of

FORMAT = 2
"""Format 2 added ``pps``, ``blank`` and second phases. A plan without these is written as format 1."""
_KIND = "sharestat plan"
_REWRITE = "Correct it, or write the plan again with `csplan save`."
_INFINITE = "infinite"

_NAME, _NAMES, _NUMBER, _NUMBERS = "a name", "a list of names", "a number", "a list of numbers"
_WHOLE, _FLAG, _OBJECT, _OBJECTS = "a whole number", "true or false", "an object", "a list of objects"
_PLAN = {"weight": _NAME, "prob": _NAMES, "stages": _OBJECTS, "singleunit": _NAME, "df": _NUMBER}
_PLAN |= {"replicate_weights": _OBJECT, "resampling": _OBJECT, "adjustments": _OBJECTS, "blank": _NAMES}
_STAGE = {"strata": _NAMES, "cluster": _NAMES, "fpc": _NAME, "pps": _NAME}
_SHARED = {"method": _NAME, "fay": _NUMBER, "mse": _FLAG}
_SUPPLIED = _SHARED | {"variables": _NAMES, "scale": _NUMBER, "rscales": _NUMBERS, "bsn": _WHOLE}
_SUPPLIED |= {"strata": _NUMBERS, "multipliers": _FLAG, "df": _NUMBER}
_BUILT = _SHARED | {"reps": _WHOLE, "seed": _WHOLE, "within_strata": _FLAG}


@dataclasses.dataclass(frozen=True)
class StoredPlan:
    """What a file holds: a plan, and the steps that can be taken only once there are data."""

    plan: Plan
    recipe: Resampling | None = None
    adjustments: tuple[dict[str, Any], ...] = ()

    def completed(self, design: Design) -> Design:
        """The design of ``plan``, with its calibrations declared and its replicates built."""
        design = restore(design, self.adjustments)
        return with_recipe(design, self.recipe) if self.recipe else design


def write_plan(plan: Plan, path: str | Path, *, replace: bool = False) -> None:
    """Write the design's names and options. Built replicates are stored as their recipe and seed."""
    if plan.per_sample:
        remedy = "Use `calibrate` for that adjustment, or keep the `svyset` line in the script."
        raise ShareError("a plan file cannot hold svyset's poststratification or calibration", remedy)
    if ((steps_of(plan)[0].previous if plan.adjustments else plan).weight or "").startswith(HIDDEN):
        raise ShareError("the weight is not a variable", "Generate it as one, and declare that.")
    if _is_spss(path):
        if plan.replicates or plan.adjustments or plan.blank is not None or any(s.pps for s in plan.stages):
            cause = "SPSS's plan files cannot hold replicates or calibrations, nor pps() or blank()"
            raise ShareError(cause, "Save it as .json.", str(path))
        write_csaplan(plan, Path(path), replace=replace)
        return
    plan, steps = storable(plan)
    stages = [
        {"strata": list(s.strata), "cluster": list(s.cluster), "fpc": s.fpc}
        | ({"pps": s.pps} if s.pps else {})
        for s in plan.stages
    ]
    newer = plan.blank is not None or any(s.pps for s in plan.stages) or any("phase2" in s for s in steps)
    content = {
        "kind": _KIND,
        "format": FORMAT if newer else 1,
        "weight": plan.weight,
        "prob": list(plan.prob),
    }
    content |= {} if plan.blank is None else {"blank": list(plan.blank)}
    content |= {"stages": stages, "singleunit": plan.singleunit, "df": _stored(plan.df)}
    if isinstance(replicates := plan.replicates, ReplicateWeights | Resampling):
        key = "resampling" if isinstance(replicates, Resampling) else "replicate_weights"
        names = [field.name for field in dataclasses.fields(replicates) if field.repr]
        content[key] = {name: _stored(getattr(replicates, name)) for name in names}
    content |= {"adjustments": steps} if steps else {}
    text = json.dumps(content, indent=2, ensure_ascii=False, default=lambda number: number.item())
    write_text(path, text + "\n", replace=replace)


def save_design(design: Design, path: str | Path, *, replace: bool = False) -> None:
    """Write a design's plan, without its data: as JSON, or for SPSS if the name ends in ``.csaplan``.

    ``path`` names the file, which is overwritten only with ``replace``.
    """
    require_design(design, "save_design")
    write_plan(design.plan, path, replace=replace)


def load_design(data: pd.DataFrame | Dataset, path: str | Path) -> Design:
    """The design that the plan file ``path`` describes, on ``data``."""
    stored = read_stored_plan(path)
    design = stored.completed(Design.of(Dataset.of(data), stored.plan))
    design.check()
    return design


def read_plan(path: str | Path) -> Plan:
    """The plan in a file that holds nothing that needs data to be restored."""
    stored = read_stored_plan(path)
    if stored.adjustments:
        raise ShareError(
            f"{path} holds a calibration or a second phase", "Read it with `csplan using`.", str(path)
        )
    return dataclasses.replace(stored.plan, replicates=stored.recipe or stored.plan.replicates)


def read_stored_plan(path: str | Path) -> StoredPlan:
    """Read a plan file, refusing any field that it does not know."""
    if _is_spss(path):
        return StoredPlan(read_csaplan(Path(path)))
    text, remedy = read_text(path)[0], "Write one with `csplan save`."
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ShareError(f"{path} is not a plan file: {error}", remedy, str(path)) from None
    if not isinstance(content, dict) or content.pop("kind", None) != _KIND:
        raise ShareError(f"{path} is not a plan file", remedy, str(path))
    if (version := content.pop("format", None)) not in (1, FORMAT) or isinstance(version, bool):
        cause = f"{path} has format {json.dumps(version)[:20]}, and this release reads 1 to {FORMAT}"
        raise ShareError(cause, "Upgrade sharestat, or write the plan again with `csplan save`.", str(path))
    try:
        given = _checked(content, _PLAN, "the plan")
        stages = tuple(Stage(**_checked(stage, _STAGE, "a stage")) for stage in given.pop("stages", ()))
        replicates = _replicates(given.pop("replicate_weights", None), given.pop("resampling", None))
        steps, recipe = (
            given.pop("adjustments", ()),
            replicates if isinstance(replicates, Resampling) else None,
        )
        plan = Plan(**given, stages=stages or (Stage(),), replicates=None if recipe else replicates)
        return StoredPlan(plan, recipe, steps)
    except ShareError as error:
        raise ShareError(f"{path}: {error.cause}", error.remedy, str(path), kind=error.kind) from None


def _is_spss(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".csaplan"


def _stored(value: Any) -> Any:
    return _INFINITE if value == math.inf else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, value in pairs:
        if name in content:
            raise ValueError(f"the field {name} is given twice")
        content[name] = value
    return content


def _replicates(supplied: dict[str, Any] | None, built: dict[str, Any] | None) -> ReplicatePlan | None:
    if supplied is not None and built is not None:
        raise ShareError("it has both replicate_weights and resampling", "Keep one of them.")
    if supplied is not None:
        return ReplicateWeights(**_checked(supplied, _SUPPLIED, "replicate_weights", "variables", "method"))
    return None if built is None else Resampling(**_checked(built, _BUILT, "resampling", "method"))


def _checked(content: dict[str, Any], kinds: dict[str, str], owner: str, *required: str) -> dict[str, Any]:
    """The fields of a JSON object that are not null, refusing unknown ones and wrong types."""
    given: dict[str, Any] = {}
    for name, value in content.items():
        if name not in kinds:
            guess = nearest(name, kinds)
            remedy = f"Did you mean {guess}?" if guess else f"Its fields are: {', '.join(kinds)}."
            raise ShareError(f"{owner} has an unknown field {json.dumps(name)[:60]}", remedy)
        if name == "df" and value == _INFINITE:
            given[name] = math.inf
        elif value is not None:
            if not _fits(value, kinds[name]):
                raise ShareError(f"the field {name} of {owner} is not {kinds[name]}", _REWRITE)
            given[name] = tuple(value) if isinstance(value, list) else value
    for name in required:
        if name not in given:
            raise ShareError(f"{owner} lacks the field {name}", _REWRITE)
    return given


def _fits(value: Any, kind: str) -> bool:
    if item := {_NAMES: _NAME, _NUMBERS: _NUMBER, _OBJECTS: _OBJECT}.get(kind):
        return isinstance(value, list) and all(_fits(each, item) for each in value)
    if kind in (_NUMBER, _WHOLE):
        return type(value) in ((int,) if kind == _WHOLE else (int, float)) and abs(value) < 1e18
    if kind == _NAME:
        return isinstance(value, str) and value.isprintable() and value[:1] not in ("", HIDDEN)
    return isinstance(value, bool if kind == _FLAG else dict)
