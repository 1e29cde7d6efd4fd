"""Calibration."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import all_of, called, column, name, vector
from sharestat.validation.readable.designs import Declaration, recipe
from sharestat.validation.readable.expressions import Scope, Value, chosen
from sharestat.validation.readable.files import read
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_GRID = ("0:19 / 20", "c(21:24 / 20, 13:18 / 10, 8:12 / 4, 3.5, 4:6, 8, 10, 20)")
_DISTANCES = {"logit": "cal.logit", "linear": "cal.linear", "truncated": "cal.linear", "raking": "cal.raking"}


def _terms(r: Writer, written: Sequence[str]) -> list[tuple[list[str], str | None]]:
    """Each term's factors, and the variable that it is a total of."""
    terms = []
    for term in written:
        parts = [] if term == "_cons" else [re.sub(r"^i\.", "", part) for part in term.split("#")]
        numeric = [part[2:] for part in parts if part.startswith("c.")]
        factors = [part for part in parts if not part.startswith("c.")]
        if len(numeric) > 1 or any(own not in r.data for own in [*factors, *numeric]):
            raise NotInRError(f"the term {term}")
        terms.append((factors, numeric[0] if numeric else None))
    return terms


def _margins(
    r: Writer, paths: Sequence[Path], terms: Sequence[tuple[list[str], str | None]], by: Sequence[str]
) -> None:
    """Make R's ``margins``, in the data's codes. ``term`` numbers the counts, and is 0 for totals."""
    texts: dict[str, bool] = {}
    for number, path in enumerate(paths):
        found = read(r, path, "more" if number else "margins")
        if found.unknown:
            raise NotInRError(f"margins in {path}, which is not there")
        for own in found.empty.names:
            labels, ours = (
                found.empty[own].meta.value_labels,
                r.data[own].meta.value_labels if own in r.data else {},
            )
            if ours and any(ours.get(code, label) != label for code, label in labels.items()):
                raise NotInRError(f"margins that have codes of their own for {own}")
            texts[own] = found.empty[own].is_string
        r.line(*["margins <- appended(margins, more)"] if number else [])
    wanted = {own for factors, _ in terms for own in factors} | set(by)
    if (
        "total" not in texts
        or not wanted <= texts.keys()
        or ("of" not in texts and any(of for _, of in terms))
    ):
        raise NotInRError("margins whose columns have other names")
    levels = [own for own in texts if own not in ("total", "of", *by) and own in r.data]

    def filled(own: str, is_filled: bool) -> str:
        return (
            f'{name(own)} {"!=" if is_filled else "=="} ""'
            if texts[own]
            else f"{'!' * is_filled}is.na({name(own)})"
        )

    code = "NA"
    for number, (factors, of) in reversed(list(enumerate(terms, 1))):
        tests = [filled(own, own in factors) for own in levels]
        tests += [f"of == {literal(of or '')}"] if texts.get("of") else []
        code = f"ifelse({all_of(tests) or 'TRUE'}, {0 if of else number}, {code})"
    kept = vector(
        [*(own for own in texts if own in wanted), *(["of"] if texts.get("of") else []), "total", "term"]
    )
    others = texts.keys() - wanted - {"total", "of"}
    numbered = f"transform(margins, term = {code})"
    r.line(f"margins <- {called('subset', numbered, '!is.na(term)', kept if others else None)}")
    for own in sorted(own for own in wanted if texts[own] and not r.is_text(own)):
        labelled = r.data[own].meta.value_labels.items()
        codes = {text.lower(): code for code, text in labelled if not isinstance(code, str)}
        codes |= {sex[0]: codes[sex] for sex in ("male", "female") if sex in codes}
        if not codes:
            raise NotInRError(f"margins that name the levels of {own}, which has no labels")
        place = column(own, "margins")
        known = vector([*codes, ""])
        r.hidden(f'if (!all(tolower({place}) %in% {known})) stop("some levels go by other names")')
        r.line(f"{place} <- {vector(codes.values())}[match(tolower({place}), {vector(codes)})]")


@in_r("calibrate")
def calibrate(
    r: Writer,
    cmd: Command,
    *,
    generate: str,
    by: Sequence[str] = (),
    household: str | None = None,
    flag: str | None = None,
    method: str = "logit",
    bounds: Any = None,
    lower: Sequence[float] = (),
    upper: Sequence[float] = (),
    scale: bool = False,
) -> None:
    declared = r.state.declared or Declaration()
    if (
        declared.lost
        or declared.calibration
        or declared.make
        or declared.rules != "sharestat"
        or r.state.imputation
    ):
        raise NotInRError("calibration of this design")
    if (
        method not in _DISTANCES
        or bool(lower) != bool(upper)
        or (declared.stages[0].fpc and not declared.weight_code())
    ):
        raise NotInRError("this method or these bounds")
    grid = bounds == "grid" or (not bounds and not lower and method in ("logit", "truncated"))
    if bounds and not grid:
        lower, upper = bounds[:1], bounds[1:]
    ends = _GRID if grid else (vector(sorted(lower)), vector(sorted(upper))) if lower else ()
    terms = _terms(r, cmd.arguments)
    _margins(r, cmd.using, terms, by)
    start, new = declared.weight_code() or "rep(1, nrow(d))", column(generate)
    whole = r.state.built.endswith(("data = d)", "data = d, nest = TRUE)")) and not household
    r.line(f"{new} <- with(d, {chosen(Scope(r).rows(cmd), Value(start), 'NA')})")
    r.hidden(f"require_matching_levels(d[which({new} > 0), ], margins)")
    at = "[i]" if by else ""
    solved = called(
        "calibrated_households" if household else "calibrated",
        f"margin_columns({'d[i, ]' if by else 'd'}, margins)",
        new + at,
        household and column(household) + at,
        "margins",
        _DISTANCES[method],
        **dict(zip(("lower", "upper"), ends, strict=False)),
        scale="TRUE" if grid or scale else None,
    )
    rows = f"split(which({new} > 0), d[which({new} > 0), {vector(by)}], drop = TRUE)"
    r.line(f"for (i in {rows}) {new}[i] <- {solved}" if by else f"{new} <- {solved}")
    r.changed([generate])
    if flag:
        r.assign(flag, f"as.numeric(is.na({name(generate)}))")
    r.step.tolerance, r.step.by = ITERATIVE, "survey::grake, the solver of calibrate"
    used = {generate, *by, *declared.variables, *filter(None, [household])}
    used |= {own for factors, of in terms for own in filter(None, [*factors, of])}
    stages = declared.stages
    if household and not stages[0].cluster:
        stages = [replace(stages[0], cluster=[household]), *stages[1:]]
    function = "as_calibrated_households" if household else "as_calibrated"
    calibration = called(function, "design", literal(generate), "margins", household and literal(household))
    declared = replace(declared, stages=stages, calibration=calibration, calibrated_on=frozenset(used))
    r.change(declared=declared)
    if whole:  # it spares making the design again
        updated = called(
            "update", "design", *(f"{name(own)} = {column(own)}" for own in filter(None, [generate, flag]))
        )
        r.line(f"design <- {calibration.replace('design', updated, 1)}")
        r.change(built=recipe(r, declared))
