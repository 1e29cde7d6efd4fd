"""Stata's everyday functions in R."""

from collections.abc import Callable
from dataclasses import replace

from sharestat.validation.readable.expressions import (
    AND,
    ATOM,
    FUNCTIONS,
    IN,
    OR,
    SUM,
    Scope,
    Value,
    compared,
    finite,
    truth,
)
from sharestat.validation.readable.registry import NotInRError

_NUMBERS = {
    "abs": "abs({0})", "sign": "sign({0})", "floor": "floor({0})", "ceil": "ceiling({0})",
    "int trunc": "trunc({0})", "normal": "pnorm({0})", "invlogit": "plogis({0})", "sin": "sin({0})",
    "cos": "cos({0})", "asinh": "asinh({0})", "float": "float({0})", "strlen length ustrlen": "nchar({0})",
    "real": "suppressWarnings(as.numeric({0}))", "strpos": "position_in({0}, {1})",
    "ttail": "pt({1}, {0}, lower.tail = FALSE)", "chi2tail": "pchisq({1}, {0}, lower.tail = FALSE)",
    "year": 'as.numeric(format(as.Date({0}, "1960-01-01"), "%Y"))',
    "month": 'as.numeric(format(as.Date({0}, "1960-01-01"), "%m"))',
    "day": 'as.numeric(format(as.Date({0}, "1960-01-01"), "%d"))',
    "mdy": "as.numeric(as.Date(ISOdate({2}, {0}, {1}))) + 3653",
}  # fmt: skip
_PARTIAL = {
    "ln log": "log({0})", "log10": "log10({0})", "sqrt": "sqrt({0})", "exp": "exp({0})",
    "logit": "qlogis({0})", "invnormal": "qnorm({0})", "invttail": "qt({1}, {0}, lower.tail = FALSE)",
    "mod": "({0}) %% pmax({1}, 0)",
}  # fmt: skip
"""Functions that can be infinite or undefined."""
_TEXTS = {
    "upper strupper": 'chartr("a-z", "A-Z", {0})', "lower strlower": 'chartr("A-Z", "a-z", {0})',
    "ustrupper": "toupper({0})", "ustrlower": "tolower({0})",
    "trim strtrim": 'trimws({0}, whitespace = " ")', "ltrim strltrim": 'sub("^ +", "", {0})',
    "rtrim strrtrim": 'sub(" +$", "", {0})', "substr usubstr": "part_of({0}, {1}, {2})",
}  # fmt: skip


def _from_template(template: str, make: Callable[[str], Value]) -> Callable[..., Value]:
    def translate(_scope: Scope, *arguments: Value) -> Value:
        if sum(f"{{{place}}}" in template for place in range(9)) != len(arguments):
            raise NotInRError("a function with this number of arguments")
        return make(template.format(*(argument.number.code for argument in arguments)))

    return translate


def _number(code: str) -> Value:
    return Value(code, binds=ATOM if code.endswith(")") else SUM)


for _templates, _make in (
    (_NUMBERS, _number),
    (_PARTIAL, finite),
    (_TEXTS, lambda code: Value(code, "text", missing=False)),
):
    for _names, _template in _templates.items():
        FUNCTIONS.update(dict.fromkeys(_names.split(), _from_template(_template, _make)))


def _missing(_scope: Scope, *values: Value) -> Value:
    tests = [f'{v.code} == ""' if v.kind == "text" else f"is.na({v.code})" for v in values]
    return truth(" | ".join(tests), ATOM if len(tests) == 1 and values[0].kind != "text" else OR)


def _inlist(_scope: Scope, value: Value, *others: Value) -> Value:
    if all(other.constant and not other.missing for other in others):
        return truth(f"{value.within(ATOM)} %in% c({', '.join(other.code for other in others)})", IN)
    return truth(" | ".join(compared(value, "==", other).code for other in others), OR)


def _inrange(_scope: Scope, value: Value, low: Value, high: Value) -> Value:
    if value.kind == "text":
        raise NotInRError("the order of texts")
    tests = [f"!is.na({value.code})"]
    for symbol, end in ((">=", low), ("<=", high)):
        test = f"{value.within(SUM)} {symbol} {end.within(SUM)}"
        tests += [] if end.code == "NA" else [f"({test} | is.na({end.code}))" if end.missing else test]
    return truth(" & ".join(tests), AND)


def _cond(_scope: Scope, test: Value, yes: Value, no: Value, unknown: Value | None = None) -> Value:
    code = f"ifelse({test.truth.code}, {yes.number.code}, {no.number.code})"
    if unknown:
        code = f"ifelse(is.na({test.code}), {unknown.number.code}, {code})"
    tagged = any(value.tagged for value in (yes, no, unknown) if value)
    return Value(code, yes.number.kind, missing=yes.kind != "text", tagged=tagged)


def _round(_scope: Scope, value: Value, unit: Value | None = None) -> Value:
    """Halves go up, where R's round() takes them to the even number."""
    if unit is None:
        return Value(f"floor({value.within(SUM)} + 0.5)")
    if not unit.constant or unit.code == "0":
        raise NotInRError("round() to a unit that varies")
    return Value(f"floor({value.within(ATOM)} / {unit.code} + 0.5) * {unit.code}", binds=SUM)


def _extreme(function: str) -> Callable[..., Value]:
    return lambda _scope, *values: Value(
        f"{function}({', '.join(v.number.code for v in values)}, na.rm = TRUE)"
    )


def _running_sum(scope: Scope, value: Value) -> Value:
    each = f"ifelse(is.na({value.code}), 0, {value.code})" if value.missing else value.number.code
    groups = f"{scope.r.key(scope.groups)}, " if scope.groups else ""
    return Value(f"ave({each} + 0 * {scope.count('_n')}, {groups}FUN = base::cumsum)", missing=False)


def _subinstr(_scope: Scope, text: Value, old: Value, new: Value, count: Value) -> Value:
    if count.code not in ("NA", "1") or not (old.constant and new.constant) or "\\" in new.code:
        raise NotInRError("this form of subinstr()")
    function = "gsub" if count.code == "NA" else "sub"
    return replace(
        text, code=f"{function}({old.code}, {new.code}, {text.code}, fixed = TRUE)", constant=False
    )


FUNCTIONS.update(
    missing=_missing,
    mi=_missing,
    inlist=_inlist,
    inrange=_inrange,
    cond=_cond,
    round=_round,
    min=_extreme("pmin"),
    max=_extreme("pmax"),
    sum=_running_sum,
    subinstr=_subinstr,
)
