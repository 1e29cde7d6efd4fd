"""SPSS's everyday transformations, and its procedures for complex samples."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.spss.calls import command_of
from sharestat.dsl.spss.formulas import Formula
from sharestat.dsl.spss.names import Names, lookup
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.inner import Inner
from sharestat.validation.readable.code import all_of, called, name, vector
from sharestat.validation.readable.commands.rows import keep_rows, sort_by
from sharestat.validation.readable.designs import Declaration, Stage, Svy
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.spss_formulas import in_r as formula_in_r
from sharestat.validation.readable.spss_formulas import is_text, variable_of
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_AGGREGATES = {own: f"function(v) if (length(v)) {own}(v) else NA" for own in ("sum", "min", "max")}
_AGGREGATES |= {"mean": "mean", "sd": "sd", "median": "median", "n": "length", "nu": "length"}


def _names(r: Writer, names: Names | Sequence[str], *, codes: bool = False) -> list[str]:
    listed = names.existing(r.data.names) if isinstance(names, Names) else names
    return [variable_of(r, own, codes=codes) for own in listed]


def _require_plain_cases(r: Writer, *, weights: bool = True) -> None:
    stored = [cases.setting(r.data, own) for own in (cases.FILTER, cases.SPLIT, *([cases.WEIGHT] * weights))]
    if any(stored) or r.state.settings - (set() if weights else {"cases weight"}):
        raise NotInRError("filtered, split or weighted cases")


@in_r("cases filter", "cases split", "cases weight")
def setting(r: Writer, cmd: Command, **_options: Any) -> None:
    own = {cmd.declaration.name}
    r.change(settings=r.state.settings | own if cmd.arguments else r.state.settings - own)


@in_r("variables label", "variables values")
def labels(_r: Writer, _cmd: Command) -> None:
    """R's data have no labels."""


def _set(r: Writer, typed: str, code: str, condition: str | None, *, text: bool) -> None:
    """Give a variable, which may be new, a value in the cases where a condition is true."""
    known = lookup(typed, r.data.names)
    variable, condition = variable_of(r, known) if known else typed, all_of([r.step.branch, condition])
    if variable.startswith("#") or (text and not known):
        raise NotInRError(f"the variable {variable}")
    if text and (
        width := re.fullmatch(
            r"A(\d+)", r.data[variable].meta.spss_format or r.state.widths.get(variable, "")
        )
    ):
        code = f'sub(" +$", "", substr({code}, 1, {width[1]}))'
    elif not text and not re.fullmatch(r"-?[\w.]+", code):
        code = f"as.numeric({code})"
    r.assign(
        variable, f"ifelse({condition}, {code}, {name(variable) if known else 'NA'})" if condition else code
    )


def _holds(r: Writer, condition: Formula) -> str:
    code = f"({formula_in_r(r, condition)}) %in% 1"
    return code if _has_variable(condition) else f"rep({code}, nrow(d))"


def _has_variable(node: Formula) -> bool:
    return node.form == "name" or any(map(_has_variable, node.operands))


def _with_lags(r: Writer, start: int) -> None:
    """Repeat the lines from ``start`` until the cases no longer change, if they look at the case before."""
    lines = r.step.lines[start:]
    if not r.step.in_block and any(".last$" in line for line in lines):
        if any(line.startswith("d <- subset") for line in lines):
            raise NotInRError("lag() beside select if")
        r.step.lines[start:] = [
            ".first <- .last <- d  # lag() gives the final value of the case before",
            "repeat {",
            *(
                f"  {line}"
                for line in ["d <- .first", *lines, "if (identical(d, .last)) break else .last <- d"]
            ),
            "}",
        ]


@in_r("compute")
def compute(r: Writer, cmd: Command) -> None:
    target, value, condition = cmd.arguments
    if target.form != "name":
        raise NotInRError("this target")
    start = len(r.step.lines)
    _set(r, target.value, formula_in_r(r, value), condition and _holds(r, condition), text=is_text(r, value))
    _with_lags(r, start)


@in_r("select if")
def select_if(r: Writer, cmd: Command) -> None:
    start = len(r.step.lines)
    condition = _holds(r, cmd.arguments)
    keep_rows(r, f"{condition} | !({r.step.branch})" if r.step.branch else condition)
    _with_lags(r, start)


@in_r("transform", "when")
def block(r: Writer, cmd: Command) -> None:
    start, inside = len(r.step.lines), r.step.in_block
    r.step.in_block = True
    _statements(r, [cmd] if cmd.declaration.name == "when" else _body(r, cmd), 1)
    r.step.in_block = inside
    _with_lags(r, start)


def _body(r: Writer, cmd: Command) -> list[Command]:
    return [command_of(r.names, statement) for statement in cmd.body or ()]


def _statements(r: Writer, commands: Sequence[Command], depth: int) -> None:
    """``.open`` marks the cases that have taken no branch so far, and ``.taken`` those of this one."""
    outer, waiting, taken = r.step.branch, f".open{depth}", f".taken{depth}"
    for cmd in commands:
        if (kind := cmd.declaration.name) not in ("when", "orwhen", "otherwise"):
            if (
                kind not in ("compute", "remap", "variables declare", "variables label", "variables values")
                and outer
            ):
                raise NotInRError(f"{kind} in a branch")
            r.translate(cmd)
            continue
        r.line(*[f"{waiting} <- {outer or '!logical(nrow(d))'}"] if kind == "when" else [])
        if kind == "otherwise":
            r.line(f"{taken} <- {waiting}")
        else:
            test = f"with(d, {formula_in_r(r, cmd.arguments)})"
            r.line(f"{taken} <- {waiting} & {test} %in% 1", f"{waiting} <- {waiting} & {test} %in% 0")
        r.step.branch = taken
        _statements(r, _body(r, cmd), depth + 1)
        r.step.branch = outer


@in_r("variables declare")
def declare(r: Writer, cmd: Command) -> None:
    for names, form in cmd.arguments:
        if form is not None and form.kind not in ("A", "F"):
            raise NotInRError("this format")
        for variable in names.new():
            text = form is not None and form.kind == "A"
            r.assign(variable, '""' if text else "NA", text=text)
            r.change(widths={**r.state.widths, variable: f"A{form.width}" if text else ""})


@in_r("remap")
def remap(r: Writer, cmd: Command) -> None:
    recoding = cmd.arguments
    sources = _names(r, recoding.sources, codes=True)
    for source, target in zip(sources, recoding.targets.either(r.data.names) or sources, strict=True):
        known = lookup(target, r.data.names)
        code = name(known) if known else "NA"
        for values, output in reversed(recoding.rules):
            new = name(source) if output is None else "NA" if output != output else literal(output)
            code = new if "else" in values.keywords else f"ifelse({_among(source, values)}, {new}, {code})"
        _set(r, target, code, None, text=bool(known and r.is_text(known)))


def _among(variable: str, values: Any) -> str:
    own = name(variable)
    singles = [low.rstrip(" ") if isinstance(low, str) else low for low, high in values.ranges if low == high]
    tests = [f"{own} %in% {vector(singles)}"] if singles else []
    for low, high in (pair for pair in values.ranges if pair[0] != pair[1]):
        if isinstance(low, str):
            raise NotInRError("the order of texts")
        ends = (
            f"{own} {symbol} {literal(end)}" for symbol, end in ((">=", low), ("<=", high)) if isfinite(end)
        )
        tests.append(" & ".join([f"!is.na({own})", *ends]))
    if "convert" in values.keywords:
        raise NotInRError("convert")
    return " | ".join([*tests, *([f"is.na({own})"] if values.keywords else [])])


@in_r("cases sort")
def sort(r: Writer, cmd: Command) -> None:
    """SPSS puts the system-missing value below every number."""
    keys = [(variable_of(r, own, codes=True), down) for own, down in cmd.arguments]
    sort_by(r, keys, missing_lowest=True)


@in_r("autorecode")
def autorecode(r: Writer, cmd: Command, *, into: Names, descending: bool = False) -> None:
    _require_plain_cases(r, weights=False)
    for source, target in zip(_names(r, cmd.arguments, codes=True), into.new(), strict=True):
        order = called("sort", f"unique({name(source)})", "TRUE" if descending else None, method='"radix"')
        r.assign(target, f"match({name(source)}, {order})")


@in_r("aggregate", ignores="replace")
def aggregate(r: Writer, cmd: Command, *, by: Sequence[tuple[str, bool]] = ()) -> None:
    _require_plain_cases(r)
    keys = _names(r, [own for own, _ in by], codes=True)
    groups = r.key(keys) if keys else "rep(1, nrow(d))"
    for summary in cmd.arguments:
        sources = [name(own) for own in _names(r, summary.sources)] if summary.sources else ["1"]
        if summary.function not in _AGGREGATES or any(own in r.data and r.is_text(own) for own in sources):
            raise NotInRError(f"the function {summary.function}")
        for (target, _), source in zip(summary.targets, sources, strict=True):
            code = called("group_statistic", source, groups, _AGGREGATES[summary.function])
            r.assign(lookup(target, r.data.names) or target, code)


@in_r("csplan write", ignores="replace srs")
def plan(
    r: Writer, cmd: Command, *, weight: str, strata: Names | None = None, cluster: Names | None = None
) -> None:
    if cmd.stages:
        raise NotInRError("a plan of several stages")
    stage = Stage(_names(r, strata or ()), _names(r, cluster or ()))
    r.change(
        plans={**r.state.plans, cmd.arguments: Declaration([stage], variable_of(r, weight), rules="spss")}
    )


@in_r("procedure")
def procedure(r: Writer, cmd: Command, *, listwise: Sequence[str] = ()) -> None:
    if cmd.using not in r.state.plans:
        raise NotInRError("a procedure without a plan that this script wrote")
    _require_plain_cases(r, weights=False)
    declared = r.state.declared
    complete = all_of(r.known(own) for own in _names(r, listwise))
    for statement in cmd.body or ():
        text = Inner(statement.text, statement.text).respelled(r.data.names)
        inner = parse_command(text, body=statement.body)
        if inner.declaration.name not in ("mean", "total", "ratio", "tabulate"):
            raise NotInRError(f"{inner.declaration.name} in a procedure")
        if any(
            r.is_text(own) and own not in r.state.variables.complete
            for own in r.data.names
            if own in text.value
        ):
            raise NotInRError("blank text as a category")
        r.change(declared=r.state.plans[cmd.using])
        r.translate(replace(inner, svy=Svy(listwise=complete)))
    r.change(declared=declared, fitted=None)
