"""Stata's ``svycal``: calibrated weights as a variable, with no design."""

from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import NEW_VARIABLE, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import weighted_data
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.svyset_calibration import TOTALS_OPTIONS, sample_totals
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.weights.report import weighting_report


def _model(text: Text) -> tuple[str, Text]:
    method = text.words()[0]
    if not (terms := text[len(method) :].strip()).value:
        raise text.error(
            "svycal needs a method and variables", "Write, for example, svycal rake i.sex i.region"
        )
    return choice("REGress", "rake").parse(method), terms


@command(
    "svycal",
    "Weights",
    "Stata's command for a raked or linearly calibrated weight.",
    "svycal rake i.sex [pweight = dw], generate(w) totals(_cons=1000 2.sex=520)",
    arguments=Kind("regress|rake terms", _model),
    clauses="if in weight",
    options=[Option("GENerate", "The new weight.", NEW_VARIABLE, required=True), *TOTALS_OPTIONS],
)
def svycal(session: Session, cmd: Command, *, generate: str, **options: Any) -> Result:
    """It only writes a variable, so standard errors do not know of the calibration; calibrate does both."""
    method, terms = cmd.arguments
    step = sample_totals(session, method, terms, options)
    rows = session.rows(cmd, session.groups(cmd))
    data, weight = weighted_data(session, cmd, rows)
    start = Design.of(data, Plan(weight=weight, imputations=session.imputations))
    design = step.apply(start.restrict(rows & data.complete(step.columns)))
    weights = Column(np.where(design.weighted, design.weights, np.nan), Meta("Calibrated weight"))
    session.data = session.data.assign({generate: weights})
    return weighting_report(design)
