"""What earlier commands left behind: ``r()`` and ``c()``."""

from __future__ import annotations

import sys
from datetime import datetime
from functools import cache
from platform import node
from tempfile import gettempdir
from typing import Any

import numpy as np

from sharestat.dsl.runtime.posted_estimates import Posted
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
        if "t" in returned and np.isinf(returned.get("df", 0)):
            returned["z"] = returned["t"]
    if result.joint:
        posted = Posted(result)
        returned |= {"b": posted.stored()["b"], "V": posted.covariance, "table": cache(posted.table)}
    return returned | {"level": result.layout.level}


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
        "maxfloat": 2.0**127 - 2.0**103, "smallestdouble": 2.0**-1022, "namelenchar": 32, "maxvar": 120_000,
        "matsize": 11_000, "max_matdim": 11_000, "maxiter": 300, "processors": 1, "MP": 0, "SE": 1,
        "flavor": "IC", "mode": "batch", "console": "console", "dp": "period", "trace": "off",
        "userversion": 18, "Weekdays": "Sunday Monday Tuesday Wednesday Thursday Friday Saturday",
        "Wdays": "Sun Mon Tue Wed Thu Fri Sat", "tmpdir": gettempdir, "hostname": node,
    }  # fmt: skip


def _user() -> str:
    from getpass import getuser

    try:
        return getuser()
    except (OSError, KeyError):
        return ""
