"""Stata's community command sreweight, which SHARE's do-files call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NAME,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    choice,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.result.result import Result
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.calibration.settings import Method
from sharestat.engine.weights.report import weighting_report

_METHODS: dict[str, Method] = {
    "chi2": "linear",
    "mchi2": "truncated",
    "a": "hellinger",
    "b": "entropy",
    "c": "raking",
    "ds": "logit",
}
_NO_EFFECT = "Accepted; the solution is unique, and is found without it."


@command(
    "sreweight",
    "Weights",
    "Calibrate to the totals in a matrix, as the Stata command of this name does.",
    "matrix t = (36000000 \\ 18000000)\n"
    "sreweight partner poorhealth, sweight(dw) nweight(cw) total(t) dfunction(ds)",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("SWeight", "The starting weight.", VARIABLE, required=True),
        Option("NWeight", "The new weight; a variable of that name is replaced.", NAME, required=True),
        Option("TOTal", "A vector with each variable's total.", NAME, required=True),
        Option(
            "DFunction",
            "Linear, truncated, Hellinger, minimum entropy, raking or logit.",
            choice(*_METHODS),
            required=True,
        ),
        Option("LOWBound", "The minimum ratio for mchi2 and ds; 0.2 by default.", NUMBER),
        Option("UPBound", "The maximum ratio for mchi2 and ds; 4 by default.", NUMBER),
        Option("NTries", "If positive, mchi2, and ds with rbounds(1), may widen bounds that fail.", INTEGER),
        Option("RBounds", "1 lets ds widen its bounds.", choice("0", "1")),
        Option("RLOWBounds", "The range of the lower bound on a retry; 0.1 0.7 by default.", NUMLIST),
        Option("RUPBounds", "The range of the upper bound on a retry; 1.5 6 by default.", NUMLIST),
        Option("TOLerance", _NO_EFFECT, NUMBER),
        Option("NITer", _NO_EFFECT, INTEGER),
        Option("SValues", _NO_EFFECT, NAME),
    ],
)
def sreweight(
    session: Session,
    cmd: Command,
    *,
    sweight: str,
    nweight: str,
    total: str,
    dfunction: str,
    ntries: int = 0,
    rbounds: str = "0",
    rlowbounds: Sequence[float] = (0.1, 0.7),
    rupbounds: Sequence[float] = (1.5, 6),
    **others: Any,
) -> Result:
    """Every variable is a numeric total, so a margin is a dummy. The declared design does not change, and
    standard errors do not know of the calibration; calibrate does both.

    Where Stata would retry with random bounds, the widest of their range are used. Weights that cannot meet
    the totals are an error.
    """
    names, method = cmd.arguments, _METHODS[dfunction]
    margins = Dataset.of({"of": np.array(names, dtype=object), "total": _totals(session, total, names)})
    scratch = (
        session.data.drop([nweight])
        if nweight in session.data and nweight not in (sweight, *names)
        else session.data
    )
    name = HIDDEN + nweight if nweight in scratch else nweight
    design = Design.of(scratch, Plan(weight=sweight, imputations=session.imputations))
    design = design.where(session.rows(cmd, session.groups(cmd)))
    bounded = method in ("logit", "truncated")
    bounds = (others.pop("lowbound", 0.2), others.pop("upbound", 4.0)) if bounded else None

    def attempt() -> Design:
        return calibrate(
            design, [f"c.{name}" for name in names], margins, generate=name, method=method, bounds=bounds
        )

    try:
        solved = attempt()
    except ShareError:
        if not (bounded and ntries > 0 and (rbounds == "1" or dfunction == "mchi2")):
            raise
        bounds = min(rlowbounds), max(rupbounds)
        solved = attempt()
        session.note(
            f"The bounds had no solution. In place of random ones, {bounds[0]:g} and {bounds[1]:g} were used."
        )
    if others:
        session.note(
            f"No effect on the solution of {dfunction}: {listing(f'{option}()' for option in others)}."
        )
    session.data = session.data.assign({nweight: solved.data[name]})
    session.returned = _returned(solved, names, design.weights, dfunction, bounds)
    return weighting_report(solved)


def _totals(session: Session, name: str, variables: Sequence[str]) -> Any:
    if name not in session.matrices:
        raise unknown(
            "matrix",
            name,
            session.matrices,
            "Define it first, as in: matrix t = (50 \\ 20)",
            kind="unknown name",
        )
    values = session.matrices[name].values
    if min(values.shape) != 1 or values.size != len(variables):
        cause = f"{name} is {' × '.join(map(str, values.shape))}, and there are {len(variables)} variables"
        raise ShareError(cause, "Give a vector with one total per variable.", name)
    return values.ravel()


def _returned(
    solved: Design, names: Sequence[str], start: Any, dfunction: str, bounds: Any
) -> dict[str, Any]:
    rows = solved.weighted
    x = np.array([solved.data.numeric(name)[rows] for name in names])
    return {
        "SurveyTotals": Matrix.of((x @ start[rows])[:, None], names),
        "NewTotals": Matrix.of((x @ solved.weights[rows])[:, None], names),
        "nobs": float(rows.sum()),
        "converged": "yes",
        "negative": "yes" if (solved.weights < 0).any() else "no",
        "var": " ".join(names),
        "dfunction": dfunction,
        "command": "sreweight",
    } | ({"lowbound": bounds[0], "upbound": bounds[1]} if bounds else {})
