"""Stata's return codes, for ``capture``."""

import re

from sharestat.engine.base.errors import ShareError

_CODES = {
    r"^file .* already exists": 602,
    r"already (exists|defined)": 110,
    r"^(cannot read|file .* (not found|does not exist))|No such file|there is no file": 601,
    r"^cannot write|^folder .* does not exist": 603,
    r"^unknown (variable|matrix|scalar|estimate|program|.*label)|^no variable matches|ambiguous abbrev": 111,
    r"type mismatch|holds text": 109,
    r"assertion|contradiction": 9,
    r"not sorted": 5,
    r"uniquely|not unique": 459,
    r"no (usable )?(rows|observations)": 2000,
    r"no estimates yet": 301,
    r"converge": 430,
    r"cannot combine a \d+ x": 503,
    r"singular": 506,
    r"would be lost|unsaved|not been saved": 4,
}


def return_code(error: ShareError) -> int | None:
    """The code that Stata gives for this error; None if Stata may have had no such error."""
    codes = (code for pattern, code in _CODES.items() if re.search(pattern, error.cause))
    return getattr(error, "code", None) or next(codes, None)


def is_capturable(error: ShareError) -> bool:
    """Whether this is the script's fault, rather than something that sharestat lacks."""
    return getattr(error, "capturable", True) and not re.search("not supported|internal error", error.cause)
