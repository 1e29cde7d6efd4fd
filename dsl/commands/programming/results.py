"""Setting and listing ``r()`` and ``e()``."""

import re
from typing import Any

import numpy as np

from sharestat.dsl.commands.programming.macros import DEFINITION, SCALAR_DEFINITION
from sharestat.dsl.declarations.argument_kinds import INTEGER, NUMBER, STRING, VARIABLE, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.algebra import named_matrix
from sharestat.engine.expressions.environment import lookup
from sharestat.engine.expressions.evaluate import first_row, scalar
from sharestat.engine.expressions.formats import general
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.result.result import Joint, Result
from sharestat.engine.result.wald import tested_layout, tested_rows
from sharestat.engine.syntax.source import Text


def _matrix_definition(text: Text) -> tuple[str, Expression]:
    if not (match := re.fullmatch(r"(\w+)\s*[=\s]\s*(.+?)(?:,\s*copy)?", text.value)):
        raise text.error("a name and a matrix are needed here", "Write: name = matrix")
    return match[1], parse_expression(text[slice(*match.span(2))], "matrix")


MATRIX_DEFINITION = Kind("name = matrix", _matrix_definition)


def _target(session: Session, cmd: Command) -> dict[str, Any]:
    """What the command's first word stores in: e(), s(), or the program's coming r()."""
    targets = {"e": session.estimated, "s": session.parsed_results, "r": session.macros.frame.returns}
    return targets[cmd.declaration.name[0]]


def _in_program(line: str) -> str:
    return f"program example, rclass\n    {line}\nend\nexample\nreturn list"


@command(
    "RETurn SCAlar",
    "Programming",
    "Store a number for r(), in an rclass program.",
    _in_program("return scalar rows = _N"),
    arguments=SCALAR_DEFINITION,
    form="raw",
)
@command(
    "ERETurn SCAlar",
    "Programming",
    "Add a number to e().",
    "mean age\nereturn scalar wave = 9",
    arguments=SCALAR_DEFINITION,
    form="raw",
)
def return_scalar(session: Session, cmd: Command) -> None:
    _target(session, cmd)[cmd.arguments[0]] = scalar(session, cmd.arguments[1])


@command(
    "RETurn LOCal",
    "Programming",
    "Store text for r(), in an rclass program.",
    _in_program("return local unit years"),
    arguments=DEFINITION,
    form="raw",
)
@command(
    "ERETurn LOCal",
    "Programming",
    "Add text to e().",
    "mean age\nereturn local unit years",
    arguments=DEFINITION,
    form="raw",
)
@command(
    "SRETurn LOCal",
    "Programming",
    "Store text in s().",
    "sreturn local unit years",
    arguments=DEFINITION,
    form="raw",
)
def return_local(session: Session, cmd: Command) -> None:
    _target(session, cmd)[cmd.arguments.name.value] = cmd.arguments.value(session)


@command(
    "RETurn MATrix",
    "Programming",
    "Store a matrix for r(), in an rclass program.",
    _in_program("return matrix unit = I(2)"),
    arguments=MATRIX_DEFINITION,
    form="raw",
)
@command(
    "ERETurn MATrix",
    "Programming",
    "Add a matrix to e().",
    "mean age\nereturn matrix unit = I(2)",
    arguments=MATRIX_DEFINITION,
    form="raw",
)
def return_matrix(session: Session, cmd: Command) -> None:
    name, expression = cmd.arguments
    if cmd.declaration.name[0] == "e" and name in ("b", "V"):
        raise ShareError(
            f"changing e({name}) is not supported", "Choose another name.", name, kind="unsupported"
        )
    _target(session, cmd)[name] = Matrix.of(first_row(session).matrix(expression))


@command(
    "RETurn add", "Programming", "Hand on the current r(), in an rclass program.", _in_program("return add")
)
def return_add(session: Session, cmd: Command) -> None:
    _target(session, cmd).update(session.returned)


@command("RETurn clear", "Programming", "Forget what a program has stored for r().", "return clear")
@command("ERETurn clear", "Programming", "Forget the last estimates.", "ereturn clear")
@command("SRETurn clear", "Programming", "Empty s().", "sreturn clear")
def return_clear(session: Session, cmd: Command) -> None:
    _target(session, cmd).clear()
    if cmd.declaration.name[0] == "e":
        session.estimates = None


@command(
    "RETurn LIst",
    "Programming",
    "Print r().",
    "summarize age\nreturn list",
    options=[Option("all", "As always.")],
)
@command(
    "ERETurn LIst",
    "Programming",
    "Print e().",
    "mean age\nereturn list",
    options=[Option("all", "As always.")],
)
@command("SRETurn LIst", "Programming", "Print s().", "sreturn list")
def return_list(session: Session, cmd: Command, **_always: bool) -> None:
    kind = cmd.declaration.name[0]
    for name in session.stored(kind):
        try:
            value = lookup(session, kind, name)
        except ShareError:  # one that is computed on request, and does not apply to these estimates
            continue
        text = (
            f"{value.size} matrix"
            if isinstance(value, Matrix)
            else general(value, 18)
            if isinstance(value, float)
            else value
        )
        session.say(f"{f'{kind}({name})':>20} = {text}")


def _matrix_names(text: Text) -> list[Text]:
    if len(names := text.words()) > 2:
        raise names[2].error("constraints are not supported", "Write: ereturn post b V").unsupported()
    return names


@command(
    "ERETurn post",
    "Programming",
    "Make a vector and its covariance the last estimates, for test, lincom and tables.",
    "matrix b = (1, 2)\nmatrix V = I(2)\nereturn post b V\ntest c1 = c2",
    arguments=optional(Kind("b [V]", _matrix_names)),
    options=[
        Option("Obs", "The number of observations.", INTEGER),
        Option("Dof", "The degrees of freedom; without them, tests use z.", NUMBER),
        Option("DEPname", "The outcome's name.", STRING),
        Option("Esample", "The variable that marks the sample. As in Stata, it is dropped.", VARIABLE),
    ],
)
def ereturn_post(
    session: Session, cmd: Command, *, obs: int = 0, dof: float = np.inf, depname: str = "", esample: str = ""
) -> None:
    """As in Stata, the matrices are used up."""
    if not cmd.arguments:
        session.estimates = None
        return
    b, *given = (named_matrix(session, name) for name in cmd.arguments)
    size = len(b.columns)
    covariance = given[0].values if given else np.full((size, size), np.nan)
    if len(b.rows) != 1 or covariance.shape != (size, size):
        cause = "the estimates must be one row, and their covariance a square of that size"
        raise ShareError(cause, "Check them with `matrix list`.", kind="not conformable")
    used = session.data.numeric(esample) == 1 if esample else np.zeros(len(session.data), dtype=bool)
    with np.errstate(invalid="ignore"):
        values = tested_rows(b.values[0], np.sqrt(covariance.diagonal()), dof, session.level, False)
    session.data = session.data.drop([esample] if esample else [])
    session.estimates = Result(
        f"Estimates for {depname}" if depname else "Estimates",
        list(b.columns),
        values,
        stats=({"n": obs} if obs else {}) | ({"df": dof} if np.isfinite(dof) else {}),
        layout=tested_layout(values, "Estimate", dof, session.level),
        joint=Joint(list(b.columns), b.values[0], dof, lambda: covariance, used=lambda: used),
    )
    session.estimated |= {"depvar": depname} if depname else {}
    for name in cmd.arguments:
        session.matrices.pop(name.value, None)
