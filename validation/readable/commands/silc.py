"""AROPE, from RX070 or from its components."""

from collections.abc import Sequence

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, name
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer


def _own(r: Writer, *names: str) -> str | None:
    """One of EU-SILC's variables, in either letter case."""
    return next((own for wanted in names for own in r.data.names if own.upper() == wanted), None)


@in_r("arope")
def arope(
    r: Writer,
    cmd: Command,
    *,
    generate: str = "arope",
    poor: str | None = None,
    deprived: str | None = None,
    items: Sequence[str] = (),
    lowwork: str | None = None,
    partial: bool = False,
) -> None:
    if code := cmd.arguments or (None if poor or deprived or items or lowwork else _own(r, "RX070")):
        r.assign(generate, f"as.numeric(suppressWarnings(as.numeric({name(code)})) > 0)")
        return
    poor, lowwork = poor or _own(r, "HX080"), lowwork or _own(r, "RX050")
    deprived = None if items else deprived or _own(r, "RX060")
    if not (poor and lowwork and (deprived or items)) or lowwork in r.state.variables.tagged:
        raise NotInRError("these components")
    lacking = 4 if len(items) == 9 else 7
    matrix = called("cbind", *map(name, items))
    lacked, unknown = f"rowSums({matrix}, na.rm = TRUE)", f"rowSums(is.na({matrix}))"
    severe = (
        name(deprived)
        if deprived
        else f"ifelse({lacked} >= {lacking}, 1, ifelse({lacked} + {unknown} < {lacking}, 0, NA))"
    )
    low = f"{name(lowwork)} == 1"
    if age := _own(r, "RX020", "RX010"):
        year = _own(r, "RB010", "DB010", "HB010", "PB010")
        oldest = {9: "59", 13: "64"}.get(
            len(items), f"ifelse({name(year)} >= 2021, 64, 59)" if year else "59"
        )
        too_old = f"!is.na({name(age)}) & floor({name(age)}) > {oldest}"
        low = f"ifelse(is.na({name(lowwork)}) & {too_old}, 0, {low})"
    parts = f"{name(poor)}, {severe}, {low}"
    any_part = f"pmax({parts})"
    r.assign(generate, f"ifelse(pmax({parts}, na.rm = TRUE) %in% 1, 1, {any_part})" if partial else any_part)
