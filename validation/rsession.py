"""R, through rpy2."""

from __future__ import annotations

import logging
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import tags
from sharestat.validation.rscript import RScript, call, literal

_NA_BITS = np.uint64(0x7FF8_0000_0000_07A2)
INSTALL = (
    "Run scripts/test in a checkout, or install by hand: apt-get install r-base-dev "
    "r-cran-{survey,sampling,laeken,mitools,mice,nnet,mass}, then pip install rpy2 "
    "(rpy2==3.5.17 for R below 4.5)."
)


class NoRError(ShareError):
    """R, rpy2 or the survey package is missing."""


class RError(Exception):
    """R stopped with this message."""


class RFaultError(RError):
    """A guard in R found that what it was sent is wrong."""


class RPackageError(RError):
    """The package of this name is not installed."""


@cache
def _r() -> Any:
    if not (os.environ.get("R_HOME") or shutil.which("R")):
        raise NoRError("validate needs R, which is not installed", INSTALL)
    logging.getLogger("rpy2").setLevel(logging.CRITICAL)
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import callbacks

        callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda _text: None
        rinterface.initr()
        rinterface.evalr("suppressPackageStartupMessages(library(survey))")
    except Exception as error:  # rpy2 fails in many ways where it does not suit this R
        raise NoRError(f"validate needs rpy2 and R's survey package: {str(error).strip()}", INSTALL) from None
    finally:  # rpy2 puts system folders first there, so that worker processes would load another libpython
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update({} if libraries is None else {"LD_LIBRARY_PATH": libraries})
    return rinterface


def require_r() -> None:
    _r()


class RSession:
    """An R environment that holds a script's data and definitions."""

    def __init__(self, script: RScript | None = None) -> None:
        r, script = _r(), script or RScript()
        self.environment = r.evalr("new.env()")
        self.environment["columns"] = r.ListSexpVector([_to_r(r, values) for values in script.columns])
        self.run(f"{script.preamble()}\nNULL")

    def run(self, code: str) -> Any:
        """The value of some code: named lists as dicts, other lists as lists, vectors as arrays."""
        r = _r()
        guarded = (
            f"tryCatch(list(value = suppressMessages(suppressWarnings({{\n{code}\n}}))),"
            " fault = function(e) list(fault = conditionMessage(e)),"
            " packageNotFoundError = function(e) list(package = e$package),"
            " error = function(e) list(error = conditionMessage(e)))"
        )
        outcome = _from_r(r, r.evalr(guarded, envir=self.environment))
        for name, error in (("fault", RFaultError), ("package", RPackageError), ("error", RError)):
            if name in outcome:
                raise error(" ".join(outcome[name][0].split()))
        return outcome["value"]

    def send(self, name: str, columns: Mapping[str, Any]) -> None:
        """Give R a list of vectors. The missing numbers .a to .z become haven's tagged NA."""
        r = _r()
        self.environment[name] = r.ListSexpVector(
            [_to_r(r, values, keep_tags=True) for values in columns.values()]
        )
        self.run(f"names({name}) <- {literal(list(columns))}\nNULL")

    def versions(self, functions: Iterable[str]) -> dict[str, str]:
        """The versions of R, of survey, and of the packages in names such as ``laeken::arpr``."""
        packages = [package for name in functions for package in re.findall(r"([\w.]+)::", name)]
        found = self.run(call("versions", [name for name in packages if name not in ("base", "stats")]))
        return {name: version[0] for name, version in found.items()}


def _to_r(r: Any, values: Any, keep_tags: bool = False) -> Any:
    if values.dtype == object:
        return r.StrSexpVector([r.NA_Character if text is None else text for text in values])
    numbers = np.where(np.isnan(values), np.nan, values).astype(np.float64)
    if keep_tags:
        tag = tags(values)
        letters = np.where((tag > 0) & (tag <= 26), 96 + tag, 0).astype(np.uint64) << np.uint64(32)
        numbers = np.where(tag < 0, numbers.view(np.uint64), _NA_BITS | letters).view(np.float64)
    return r.FloatSexpVector.from_memoryview(numbers.data)


def _from_r(r: Any, value: Any) -> Any:
    if value is r.NULL:
        return None
    if isinstance(value, r.ListSexpVector):
        items = [_from_r(r, item) for item in value]
        names = r.baseenv["names"](value)
        return items if names is r.NULL else dict(zip(names, items, strict=True))
    if isinstance(value, r.StrSexpVector):
        absent = r.baseenv["is.na"](value)
        return np.array(
            [None if gap else text for text, gap in zip(value, absent, strict=True)], dtype=object
        )
    # Not by rpy2's memoryview(), which loses a reference to None each time, until Python 3.11 aborts.
    numbers = np.array(r.baseenv["as.double"](value), dtype=float) if len(value) else np.empty(0)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a signalling NaN
