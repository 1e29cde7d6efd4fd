"""Adjusting weights for non-response, and trimming them. Standard errors take the new weights as fixed."""

from collections.abc import Sequence
from dataclasses import replace

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, column, name
from sharestat.validation.readable.designs import Declaration
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_UNITS = {
    "weight": "{}",
    "mean": "{} * mean(w)",
    "median": "{} * median(w)",
    "percentile": "quantile(w, {} / 100)",
}


def _plain_design(r: Writer, cmd: Command, needed: Sequence[str]) -> Declaration:
    declared = r.state.declared
    if not declared or declared.lost or declared.calibration or declared.make or not declared.weight:
        raise NotInRError("adjusting this design")
    if (
        cmd.condition
        or cmd.range
        or r.state.imputation
        or declared.rules != "sharestat"
        or declared.blank is not None
    ):
        raise NotInRError("adjusting these rows")
    known = " & ".join(r.known(own) for own in needed) or "TRUE"
    r.hidden(f'if (!with(d, all({known}))) stop("some variables are missing")')
    return declared


def _in_groups(r: Writer, declared: Declaration, generate: str, by: Sequence[str], code: str) -> None:
    """A new weight: ``code`` gives it for the rows ``i`` of a group, whose weights are ``w``."""
    new, old = column(generate), column(declared.weight or "")
    groups = f"with(d, {r.key(by)})[which({old} > 0)]" if by else "1"
    r.line(
        f"{new} <- {old}",
        f"for (i in split(which({old} > 0), {groups})) {{",
        f"  w <- {old}[i]",
        f"  {new}[i] <- {code}",
        "}",
    )
    r.changed([generate])
    r.change(declared=replace(declared, weight=generate))
    r.step.tolerance = ITERATIVE


@in_r("nonresponse")
def nonresponse(
    r: Writer, cmd: Command, *, generate: str, by: Sequence[str] = (), method: str | None = None
) -> None:
    responded, *terms = cmd.arguments
    names = [term.removeprefix("c.").removeprefix("i.") for term in terms]
    if not all(own in r.data for own in [responded, *names]):
        raise NotInRError("these terms")
    declared = _plain_design(r, cmd, [responded, *names, *by])
    answered = f"{column(responded)}[i] != 0"
    if (method or ("propensity" if any(term.startswith("c.") for term in terms) else "classes")) == "classes":
        classes = f"with(d[i, ], {r.key(names)})" if names else "1 + 0 * w"
        rate = f"ave(w * ({answered}), {classes}) / ave(w, {classes})"
    else:
        each = (
            name(own) if term.startswith("c.") else f"factor({name(own)})"
            for own, term in zip(names, terms, strict=True)
        )
        model = f"{name(responded)} != 0 ~ {' + '.join(each) or '1'}"
        data = "cbind(d[i, ], .w = w / mean(w))"
        rate = (
            f"fitted({called('glm', model, 'quasibinomial', data, '.w', control='glm.control(1e-14, 100)')})"
        )
        r.step.by = "stats::glm"
    _in_groups(r, declared, generate, by, f"ifelse({answered}, w / ({rate}), NA)")


@in_r("trim")
def trim(
    r: Writer,
    cmd: Command,
    *,
    generate: str,
    lower: float | None = None,
    upper: float | None = None,
    unit: str = "weight",
    by: Sequence[str] = (),
) -> None:
    if unit not in _UNITS:
        raise NotInRError("this unit")
    limits = {
        word: _UNITS[unit].format(literal(end))
        for word, end in (("lower", lower), ("upper", upper))
        if end is not None
    }
    _in_groups(r, _plain_design(r, cmd, by), generate, by, called("trimmed", "w", **limits))
