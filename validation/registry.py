"""Finding the R translation of an engine call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, TypeVar

from sharestat.engine.result.result import Call, Result
from sharestat.validation import translations
from sharestat.validation.rscript import Code, RScript

F = TypeVar("F", bound=Callable[..., Code])
CLOSED_FORM = 1e-8
ITERATIVE = 1e-6
"""Tolerances: for formulas, and for results that both sides reach by iterating."""


class UncheckedError(Exception):
    """R has no counterpart; the message says why."""


@dataclass(frozen=True)
class Translation:
    write: Callable[..., Code]
    tolerance: float
    settings: tuple[str, ...]
    by: Mapping[str, tuple[str, ...]]


_translations: dict[Any, Translation] = {}
_joints: dict[Any, Callable[[RScript, Result], Code]] = {}


def translates(
    what: Any,
    *,
    tolerance: float = CLOSED_FORM,
    settings: tuple[str, ...] = (),
    by: Mapping[str, tuple[str, ...]] | None = None,
) -> Callable[[F], F]:
    """Register how to write ``what`` in R.

    For an engine function, the translation takes the `RScript` and the call's arguments by name, and gives
    code whose value is ``result(...)`` of ``r/common.R``. ``settings`` names the columns and statistics that
    only repeat the user's input. ``by`` names those that a package's function computes, as in
    ``{"survey::svymean": ("estimate", "se")}``; R's ``result(by = )`` overrides it where that depends on the
    case. For a class of adjustment or of replicates, the translation takes the script, the instance and the
    design, and gives code whose value is the survey design ``design`` after that step.
    """

    def register(write: F) -> F:
        _translations[what] = Translation(write, tolerance, settings, by or {})
        return write

    return register


def translates_joint(*functions: Any) -> Callable[[F], F]:
    """Register how R gets the estimates of some engine functions with their covariance, for later steps.

    The translation takes the `RScript` and the result, and gives code for a joint of ``r/joint.R``.
    """

    def register(write: F) -> F:
        _joints.update(dict.fromkeys(functions, write))
        return write

    return register


def joint_translation_of(result: Result) -> Callable[[RScript, Result], Code]:
    _import_all()
    if result.call is None or result.call.function not in _joints:
        raise UncheckedError(f"R has no joint covariance for the estimates of {result.title}")
    return _joints[result.call.function]


def translation_of(what: Any) -> Translation:
    _import_all()
    if what not in _translations:
        raise UncheckedError(f"R has no counterpart of {what.__name__}")
    return _translations[what]


def translate(r: RScript, call: Call) -> Code:
    """A call in R; on stacked imputations, the call on each and R's pooling."""
    design = call.arguments.get("design")
    if getattr(call.function, "pools", False) and design is not None and design.plan.imputations:
        from sharestat.engine.design.estimator import pooled

        return translation_of(pooled).write(r, call=call)
    return translation_of(call.function).write(r, **call.arguments)


def tolerance_of(call: Call) -> float:
    """The loosest tolerance among the call and the steps of its design."""
    design = call.arguments.get("design")
    steps = [*design.plan.adjustments, design.plan.replicates] if design is not None else []
    return max(translation_of(what).tolerance for what in [call.function, *(type(s) for s in steps if s)])


@cache
def _import_all() -> None:
    for module in iter_modules(translations.__path__):
        import_module(f"{translations.__name__}.{module.name}")
