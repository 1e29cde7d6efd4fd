"""What earlier commands left behind: ``r()``, ``e()``, ``c()``, ``_b[]`` and ``_se[]``."""

from __future__ import annotations

import re
import sys
from datetime import datetime
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sharestat.dsl.expressions.formats import MONTHS
from sharestat.dsl.expressions.matrices import Matrix
from sharestat.dsl.expressions.tree import Expression
from sharestat.dsl.expressions.values import Value
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.result import Result

if TYPE_CHECKING:
    from sharestat.dsl.runtime.session import Session

_TESTED = {"n": "N", "df1": "df", "df2": "df_r"}
_OF_ONE_ROW = {"ci_low": "lb", "ci_high": "ub"}


def stored(session: Session, node: Expression) -> Value:
    """``r(name)``, ``e(name)`` or ``c(name)``; missing, with a note, if nothing of that name is stored."""
    value = lookup(session, node.value[0], node.value[2:-1].strip())
    if value is None:
        session.note(f"{node.value} is not stored, and so is missing.")
    return np.nan if value is None else value


def lookup(session: Session, kind: str, name: str) -> float | str | Matrix | None:
    value = stored_results(session, kind).get(name)
    value = value() if callable(value) else value
    if value is None or isinstance(value, str):
        return value
    return float(value) if isinstance(value, Real | np.bool_) else Matrix.of(value)


def stored_results(session: Session, kind: str) -> dict[str, Any]:
    """All of ``r()``, ``e()`` or ``c()``. What is costly is there as a function."""
    if kind == "e":
        return (
            Posted(last).stored() if (last := session.estimates) and last.joint else {}
        ) | session.estimated
    return session.returned if kind == "r" else _settings(session) if kind == "c" else {}


def returned_by(result: Result) -> dict[str, Any]:
    """The ``r()`` of a command that sets none itself."""
    returned: dict[str, Any] = {_TESTED.get(name, name): value for name, value in result.stats.items()}
    if len(result) == 1:
        returned |= {_OF_ONE_ROW.get(name, name): values[0] for name, values in result.values.items()}
    if result.joint:
        posted = Posted(result)
        returned |= {"b": posted.stored()["b"], "V": posted.covariance, "table": cache(posted.table)}
    return returned | {"level": result.layout.level}


def coefficient(session: Session, node: Expression) -> Value:
    """``_b[name]`` or ``_se[name]``, with any equation before it or inside."""
    from sharestat.engine.postestimation.names import coefficient_position

    result = session.last_estimates()
    match = re.fullmatch(r"(\[.*?\])?\s*_(b|se|coef)\[(.*)\]", node.value)
    name = (match[1] or "") + match[3].strip().strip('"') if match else node.value
    try:
        position = coefficient_position(result, name)
    except ShareError as error:
        raise node.text.locate(error) from None
    if position is None:
        return 0.0
    return (Posted(result).se if match and match[2] == "se" else Posted(result).estimate)[position]


def estimation_sample(session: Session) -> Floats:
    """``e(sample)``: 1 in the rows that the last estimates used."""
    if session.estimates is None:
        return np.zeros(len(session.data))
    joint = session.estimates.joint
    problem = getattr(joint and joint.model, "problem", None)
    used = (lambda: problem.sample.rows) if problem else getattr(joint, "used", None)
    then, now = session.estimation_data.columns, session.data.columns
    if used is None or not any(column is now.get(name) for name, column in then.items()):
        cause = "e(sample) is not supported for these estimates, or once rows have been sorted or dropped"
        raise ShareError(
            cause,
            "Mark the rows first, as in: generate used = !missing(y, x)",
            "e(sample)",
            kind="unsupported",
        )
    return used() * 1.0


def _settings(session: Session) -> dict[str, Any]:
    now = datetime.now()
    letters = " ".join("abcdefghijklmnopqrstuvwxyz")
    return {
        "N": len(session.data), "k": len(session.data.names), "pi": np.pi, "rc": session.return_code,
        "level": session.level, "seed": str(session.seed), "version": 18, "stata_version": 18,
        "current_date": f"{now.day:2} {MONTHS[now.month - 1][:3]} {now.year}",
        "current_time": f"{now:%H:%M:%S}", "pwd": lambda: str(session.directory.resolve()), "dirsep": "/",
        "os": {"win32": "Windows", "darwin": "MacOSX"}.get(sys.platform, "Unix"), "username": _user,
        "alpha": letters, "ALPHA": letters.upper(), "Months": " ".join(MONTHS),
        "Mons": " ".join(month[:3] for month in MONTHS), "linesize": 80, "more": "off", "type": "double",
        "varabbrev": "on" if session.abbreviations else "off", "noisily": not session.quiet,
        "epsdouble": 2.0**-52, "epsfloat": 2.0**-23, "maxdouble": 2.0**1023 - 2.0**970,
        "mindouble": 2.0**970 - 2.0**1023, "maxlong": 2147483620, "maxint": 32740, "maxbyte": 100,
    }  # fmt: skip


def _user() -> str:
    from getpass import getuser

    try:
        return getuser()
    except (OSError, KeyError):
        return ""
