"""Which design an estimation command runs on: the declared one, or one made from its own weights."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import VARIABLE, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import warn_if_stacked
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text

_VCE = choice("Robust", "CLuster", "ols", "oim", "analytic", "LINEARized")
_ANALYTIC_BY_DEFAULT = ("regress", "areg", "reghdfe", "xtreg")
"""The commands for which Stata reads ``[weight = w]`` as analytic weights; the others take frequencies."""


@dataclass(frozen=True)
class Subpopulation:
    """What ``svy:`` was given: ``subpop([variable] [if condition])`` and ``dof()``."""

    variable: str | None = None
    condition: Expression | None = None
    df: float | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the plan that it overrides."""


def _parse_vce(text: Text) -> tuple[str, Text | None]:
    first, *rest = text.words()
    kind = _VCE.parse(first)
    if len(rest) != (kind == "cluster"):
        raise text.error(f"vce({text}) is not understood", "Write vce(robust) or vce(cluster VARIABLE).")
    return kind, rest[0] if rest else None


def _resolve_vce(vce: tuple[str, Text | None], session: Session) -> tuple[str, str | None]:
    return vce[0], variable_name(vce[1], session.data) if vce[1] else None


def _subpop(text: Text) -> tuple[Text | None, Expression | None]:
    if not (match := re.fullmatch(r"(?:(?!if\b)(\w+))?\s*(?:if\b(.*))?", text.value, re.DOTALL)):
        raise text.error(
            f"subpop({text}) is not understood", "Write subpop(VARIABLE) or subpop(if CONDITION)."
        )
    variable, condition = (None if match[i] is None else text[slice(*match.span(i))].strip() for i in (1, 2))
    return variable, None if condition is None else parse_expression(condition)


def _resolve_subpop(
    parsed: tuple[Text | None, Expression | None], session: Session
) -> tuple[str | None, Expression | None]:
    return variable_name(parsed[0], session.data) if parsed[0] else None, parsed[1]


SUBPOP = Option(
    "SUBpop",
    "With a design, the domain: a variable that is not zero, a condition, or both.",
    Kind("[varname] [if]", _subpop, _resolve_subpop),
)
_VARIANCE_OPTIONS = [
    Option(
        "vce", "Without a survey design: robust, or cluster VARIABLE.", Kind("type", _parse_vce, _resolve_vce)
    ),
    Option("ROBust|R", "The same as vce(robust)."),
    Option("CLuster", "The same as vce(cluster VARIABLE).", VARIABLE),
]
VCE_OPTIONS = [*_VARIANCE_OPTIONS, SUBPOP]
"""The options that shape a command's design, and that its estimator therefore never sees."""


def uses_survey_design(session: Session, cmd: Command) -> bool:
    """Whether the declared design applies to this command."""
    declared = session.declared
    return cmd.svy is not None or (declared is not None and not declared.needs_prefix and not cmd.unweighted)


def design_for(session: Session, cmd: Command) -> Design:
    """The command's design, with its ``if``, ``in``, by-group and subpopulation applied."""
    if cmd.design is not None:
        return cmd.design
    rows = session.rows(cmd, session.groups(cmd))
    warn_if_stacked(session, rows)
    if not uses_survey_design(session, cmd):
        if SUBPOP in cmd.options:
            raise ShareError("subpop() needs a survey design", "Put svy: before the command.", "subpop")
        return _ordinary_design(session, cmd, rows)
    given = ["["] * bool(cmd.weight) + [option.name for option in _VARIANCE_OPTIONS if option in cmd.options]
    if given:
        what = "weights in brackets" if cmd.weight else f"the option {given[0]}"
        remedy = "Leave that out, or put `unweighted:` before the command to do without the design."
        raise ShareError(
            f"the declared design already sets the weights and variance, so {what} cannot apply",
            remedy,
            given[0],
        )
    if session.declared is None:
        raise ShareError("no design is declared", "Declare one first, with `svyset` or `csplan`.", "svy")
    design = session.declared_design()
    _require_calibration_in_force(design)
    if "srssubpop" in cmd.keywords:
        design = design.with_conventions(deff_reference="group")
    if design.conventions.filtered_rows == "stay":
        design = design.where(None if rows.all() else rows)
    elif not rows.all():
        design = design.restrict(rows)
        if session.declared.needs_prefix:
            session.note(
                "The other rows leave the design, as in Stata, which can understate standard errors. "
                "`svy, subpop(if ...):` keeps the design whole."
            )
    for svy in filter(
        None, [cmd.svy, Subpopulation(*cmd.options[SUBPOP]) if SUBPOP in cmd.options else None]
    ):
        design = _with_subpopulation(session, design, cmd, svy)
    return design


def _require_calibration_in_force(design: Design) -> None:
    for step in design.plan.adjustments[-1:]:
        from sharestat.engine.weights.calibration.step import Calibration

        if isinstance(step, Calibration) and design.plan.weight:
            step.require_in_force(design.data, design.plan.weight)


def weighted_data(session: Session, cmd: Command, rows: Bools) -> tuple[Dataset, str | None]:
    """The data, with the weight in brackets as a column, and that column's name."""
    if cmd.weight is None:
        return session.data, None
    expression, data = cmd.weight.expression, session.data
    if expression.form == "name" and expression.value not in session.scalars:
        name = variable_name(expression.text, data)
    else:
        scope, name = Scope(session), f"{HIDDEN}{expression.text}"
        data = data.assign({name: scope.number(expression, scope.column(expression))})
    weights = data.numeric(name)[rows]
    if (weights < 0).any():
        raise expression.text.error(
            "some weights are negative", "If these are missing codes, use `mvdecode`."
        )
    if cmd.weight.kind == "fweight" and (np.nan_to_num(weights) % 1).any():
        raise expression.text.error("frequency weights must be whole numbers", "Use pweight or aweight.")
    return data, name


def _ordinary_design(session: Session, cmd: Command, rows: Bools) -> Design:
    """Stata's treatment of a command without ``svy:``."""
    data, weight = weighted_data(session, cmd, rows)
    kind: Any = cmd.weight.kind if cmd.weight else "pweight"
    if kind == "weight":
        kind = "aweight" if cmd.declaration.name in _ANALYTIC_BY_DEFAULT else "fweight"
        session.note(f"({'analytic' if kind == 'aweight' else 'frequency'} weights assumed)")
        assert cmd.weight is not None
        return _ordinary_design(session, replace(cmd, weight=replace(cmd.weight, kind=kind)), rows)
    options = cmd.keywords
    vce, cluster = options.get("vce", (None, None))
    if vce and ("robust" in options or "cluster" in options):
        raise ShareError("the variance is chosen twice", "Give vce() alone.", "vce")
    cluster = cluster or options.get("cluster")
    sampled = bool(weight) and kind == "pweight"
    if sampled and vce in ("ols", "oim", "analytic"):
        raise ShareError(f"vce({vce}) is not valid with sampling weights", "Leave it out.", "vce")
    robust = sampled or cluster or "robust" in options or vce in ("robust", "linearized")
    conventions = replace(ORDINARY, weights=kind, variance="design" if robust else "model")
    plan = Plan(weight=weight, stages=(Stage(cluster=cluster or ()),), imputations=session.imputations)
    return Design.of(data, plan, conventions).restrict(rows)


def _with_subpopulation(session: Session, design: Design, cmd: Command, svy: Subpopulation) -> Design:
    if changes := {**svy.changes, **({} if svy.df is None else {"df": svy.df})}:
        design = design.with_plan(**changes)
    if svy.condition:
        design = design.where(Scope(session, session.groups(cmd)).mask(svy.condition))
    if svy.variable:
        member = session.data.numeric(svy.variable)
        if np.isnan(member).any() and design.conventions.incomplete_rows == "leave":
            design = design.restrict(~np.isnan(member))
        design = design.where((member != 0) & ~np.isnan(member))
    return design
