"""Stata's return codes, for ``capture``."""

from sharestat.engine.base.errors import ErrorKind, ShareError
from sharestat.engine.syntax.source import ScriptError

_CODES: dict[ErrorKind, int] = {
    "not sorted": 5,
    "assertion": 9,
    "type mismatch": 109,
    "name exists": 110,
    "unknown name": 111,
    "no estimates": 301,
    "no convergence": 430,
    "not unique": 459,
    "not conformable": 503,
    "singular": 506,
    "file not found": 601,
    "file exists": 602,
    "cannot write": 603,
    "no rows": 2000,
}


def return_code(error: ShareError) -> int | None:
    """The code that Stata gives for this error; None if Stata may have had no such error."""
    return (error.code if isinstance(error, ScriptError) else None) or _CODES.get(error.kind)


def is_capturable(error: ShareError) -> bool:
    """Whether this is the script's fault, rather than something that sharestat lacks."""
    if isinstance(error, ScriptError) and not error.capturable:
        return False
    return error.kind not in ("unsupported", "internal")
