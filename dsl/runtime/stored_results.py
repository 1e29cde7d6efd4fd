"""What earlier commands left behind: ``r()``, ``e(sample)`` and ``c()``."""

from __future__ import annotations

import sys
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.expressions.environment import lookup as lookup
from sharestat.engine.expressions.formats import MONTHS
from sharestat.engine.result.result import Result

_TESTED = {"n": "N", "df1": "df", "df2": "df_r"}
_OF_ONE_ROW = {"ci_low": "lb", "ci_high": "ub"}


def returned_by(result: Result) -> dict[str, Any]:
    """The ``r()`` of a command that sets none itself."""
    returned: dict[str, Any] = {_TESTED.get(name, name): value for name, value in result.stats.items()}
    if len(result) == 1:
        returned |= {_OF_ONE_ROW.get(name, name): values[0] for name, values in result.values.items()}
    if result.joint:
        posted = Posted(result)
        returned |= {"b": posted.stored()["b"], "V": posted.covariance, "table": cache(posted.table)}
    return returned | {"level": result.layout.level}


def estimation_sample(estimates: Result | None, earlier: Dataset, data: Dataset) -> Floats:
    """``e(sample)``: 1 in the rows that the last estimates used."""
    if estimates is None:
        return np.zeros(len(data))
    joint = estimates.joint
    problem = getattr(joint and joint.model, "problem", None)
    used = (lambda: problem.sample.rows) if problem else getattr(joint, "used", None)
    then, now = earlier.columns, data.columns
    if used is None or not any(column is now.get(name) for name, column in then.items()):
        cause = "e(sample) is not supported for these estimates, or once rows have been sorted or dropped"
        raise ShareError(
            cause,
            "Mark the rows first, as in: generate used = !missing(y, x)",
            "e(sample)",
            kind="unsupported",
        )
    return used() * 1.0


def system_values() -> dict[str, Any]:
    """The part of ``c()`` that no script changes."""
    now = datetime.now()
    letters = " ".join("abcdefghijklmnopqrstuvwxyz")
    return {
        "pi": np.pi, "version": 18, "stata_version": 18,
        "current_date": f"{now.day:2} {MONTHS[now.month - 1][:3]} {now.year}",
        "current_time": f"{now:%H:%M:%S}", "dirsep": "/",
        "os": {"win32": "Windows", "darwin": "MacOSX"}.get(sys.platform, "Unix"), "username": _user,
        "alpha": letters, "ALPHA": letters.upper(), "Months": " ".join(MONTHS),
        "Mons": " ".join(month[:3] for month in MONTHS), "linesize": 80, "more": "off",
        "epsdouble": 2.0**-52, "epsfloat": 2.0**-23, "maxdouble": 2.0**1023 - 2.0**970,
        "mindouble": 2.0**970 - 2.0**1023, "maxlong": 2147483620, "maxint": 32740, "maxbyte": 100,
    }  # fmt: skip


def _user() -> str:
    from getpass import getuser

    try:
        return getuser()
    except (OSError, KeyError):
        return ""
