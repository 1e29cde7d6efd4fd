"""Making and changing variables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.expressions.tree import Expression
from sharestat.validation.readable.code import all_of, column, name, vector
from sharestat.validation.readable.expressions import AND, Scope, Value, chosen, compared, constant
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_RANGES = {"byte": (-127, 100), "int": (-32767, 32740), "long": (-2147483647, 2147483620)}


def stored(r: Writer, value: Value, storage: str) -> Value:
    """A new variable's value in its storage type. Only do-files round to float."""
    if value.kind == "truth" or re.fullmatch(r"NA|-?\d{1,2}", value.code):
        return value.number
    if value.kind == "text":
        return (
            replace(value, code=f"first_bytes({value.code}, {storage[3:]})")
            if storage[3:].isdigit()
            else value
        )
    if storage in _RANGES:
        return replace(value, code=f"whole({value.code}, {', '.join(map(str, _RANGES[storage]))})")
    single = r.names.dialect == "stata" and (storage or r.names.default_type) == "float"
    return replace(value, code=f"float({value.code})") if single else value


def make(r: Writer, variable: str, value: Value, rows: str | None) -> None:
    """A new variable, which is missing outside some rows."""
    code = chosen(rows, value, '""' if value.kind == "text" else "NA")
    r.assign(variable, code, text=value.kind == "text", tagged=value.tagged)


@in_r("generate", ignores="before after")
def generate(r: Writer, cmd: Command) -> None:
    (target, expression), scope = cmd.arguments, Scope(r, r.groups(cmd))
    rows = scope.rows(cmd)
    if rows and any(node.form == "call" and node.value == "sum" for node in expression.walk()):
        raise NotInRError("sum() over some of the rows")
    make(r, target.name, stored(r, scope.value(expression), target.storage), rows)


@in_r("clonevar")
def clonevar(r: Writer, cmd: Command) -> None:
    scope = Scope(r, r.groups(cmd))
    make(r, cmd.arguments[0].value, scope.value(cmd.arguments[1]), scope.rows(cmd))


def replaced(r: Writer, variable: str, value: Value) -> Value:
    """A value as an existing variable keeps it."""
    storage = r.data[variable].meta.storage if r.names.dialect == "stata" else ""
    if (
        value.kind != "number"
        or storage in ("", "long", "double")
        or re.fullmatch(r"NA|-?\d{1,7}", value.code)
    ):
        return value.number
    return replace(value, code=f"{'float' if storage == 'float' else 'promoted'}({value.code})")


@in_r("replace")
def replace_(r: Writer, cmd: Command) -> None:
    place, expression = cmd.arguments
    variable = variable_name(place, r.data)
    nodes: list[Expression] = [*expression.walk(), *(cmd.condition.walk() if cmd.condition else ())]
    own = [
        node.operands[0].text.value for node in nodes if node.form == "subscript" and node.value == variable
    ]
    if any(not re.fullmatch(r"_n\s*-\s*[1-9]\d*", place) for place in own) or any(
        node.form == "call" and node.value == "sum" for node in nodes
    ):
        raise NotInRError(f"a replace that looks at other rows of {variable} in this way")
    scope = Scope(r, r.groups(cmd), subscripted={variable: ".new"})
    value = replaced(r, variable, scope.value(expression))
    code = chosen(scope.rows(cmd), value, name(variable))
    if own:
        r.line(
            f".new <- {column(variable)}  # each row sees the new values of the rows before it",
            f"while (!identical(.new, .next <- with(d, {code}))) .new <- .next",
        )
    r.assign(variable, ".new" if own else code, tagged=value.tagged)


def _taken_by(source: Value, rule: Any, gaps_stay: bool) -> str:
    """The condition of a rule. With ``gaps_stay`` it may be NA for a missing value."""
    singles = [low for low, high in rule.ranges if not isinstance(low, str) and low == high]
    tests = [f"{source.code} %in% {vector(singles)}"] if singles else []
    for low, high in (pair for pair in rule.ranges if pair[0] not in singles or pair[0] != pair[1]):
        gaps = [not isinstance(end, str) and isnan(end) for end in (low, high)]
        if low == high:
            raise NotInRError("min or max alone in a rule")
        ends = [(symbol, end) for symbol, end in ((">=", low), ("<=", high)) if not isinstance(end, str)]
        if all(gaps) and constant(low) == constant(high):
            tests.append(compared(source, "==", constant(low)).within(AND))
        elif any(gaps):
            tests.append(
                " & ".join(compared(source, symbol, constant(end)).within(AND) for symbol, end in ends)
            )
        else:
            known = [] if gaps_stay and ends else [f"!is.na({source.code})"]
            tests.append(
                " & ".join([*known, *(f"{source.code} {symbol} {literal(end)}" for symbol, end in ends)])
            )
    rests = {"missing": f"is.na({source.code})", "nonmissing": f"!is.na({source.code})"}
    return " | ".join([*tests, *(rests[word] for word in rule.rest)])


@in_r("recode", ignores="label test")
def recode(
    r: Writer, cmd: Command, *, generate: Sequence[str] = (), prefix: str = "", copyrest: bool = False
) -> None:
    names, rules = cmd.arguments
    if any(isinstance(rule.target, str) for rule in rules):
        raise NotInRError("min or max as a new value")
    scope = Scope(r, r.groups(cmd))
    if (rows := scope.rows(cmd)) and len(names) > 1:
        r.line(f".rows <- with(d, {rows})")
        rows = ".rows"
    last = rules[-1] if "else" in rules[-1].rest else None
    for variable, target in zip(names, generate or [prefix + own for own in names], strict=True):
        source = scope.variable(variable)
        values = [replaced(r, variable, constant(rule.target)) for rule in rules]
        code = values[-1].code if last else source.code
        ends = [end for rule in rules for pair in rule.ranges for end in pair]
        plain = code == "NA" and all(end == end for end in ends) and not any(rule.rest for rule in rules[:-1])
        for rule, value in reversed(list(zip(rules, values, strict=True))[: -1 if last else None]):
            code = f"ifelse({_taken_by(source, rule, plain)}, {value.code}, {code})"
        outside = source.code if copyrest or target == variable else "NA"
        tagged = source.tagged or any(value.tagged for value in values)
        r.assign(target, chosen(rows, Value(code), outside), tagged=tagged)


@in_r("mvdecode")
def mvdecode(r: Writer, cmd: Command, *, mv: Sequence[tuple[Sequence[float], float]]) -> None:
    rows = Scope(r, r.groups(cmd)).rows(cmd)
    names = [own for own in cmd.arguments if not r.is_text(own)]
    code = "x"
    for codes, gap in mv:
        chosen_rows = all_of([f"x %in% {vector(codes)}", rows and f"with(d, {rows})"])
        code = f"replace({code}, {chosen_rows}, {constant(gap).code})"
    r.line(*[f"d[{vector(names)}] <- lapply(d[{vector(names)}], function(x) {code})"] if names else [])
    r.changed(names, tagged=any(constant(gap).tagged for _, gap in mv))


@in_r("mvencode", ignores="override")
def mvencode(r: Writer, cmd: Command, *, mv: Sequence[Any]) -> None:
    recode(r, replace(cmd, arguments=([own for own in cmd.arguments if not r.is_text(own)], mv)))


@in_r("encode")
def encode(r: Writer, cmd: Command, *, generate: str) -> None:
    if generate in r.data.label_sets:
        raise NotInRError("codes from a label that exists")
    rows, text = Scope(r, r.groups(cmd)).rows(cmd), name(cmd.arguments)
    present = all_of([f'{text} != ""', rows])
    make(r, generate, Value(f'match({text}, sort(unique({text}[{present}]), method = "radix"))'), rows)


@in_r("decode")
def decode(r: Writer, cmd: Command, *, generate: str) -> None:
    labels = r.data[cmd.arguments].meta.value_labels
    if not labels or any(isinstance(code, str) for code in labels):
        raise NotInRError("labels that are not known, or are those of missing values")
    texts, place = (
        vector([*labels.values(), ""]),
        f"match({name(cmd.arguments)}, {vector(labels)}, {len(labels) + 1})",
    )
    make(r, generate, Value(f"{texts}[{place}]", "text"), Scope(r, r.groups(cmd)).rows(cmd))


@in_r("destring")
def destring(
    r: Writer, cmd: Command, *, generate: Sequence[str] = (), replace: bool = False, force: bool = False
) -> None:
    if not cmd.arguments or not (force or replace or generate):
        raise NotInRError("this form of destring")
    for variable, target in zip(cmd.arguments, generate or cmd.arguments, strict=True):
        if not r.is_text(variable):
            continue
        read = f"suppressWarnings(as.numeric({name(variable)}))"
        unread = f'is.na({read}) & !{name(variable)} %in% c("", ".")'
        r.hidden(*[] if force else [f'if (with(d, any({unread}))) stop("some text is no number")'])
        warning = literal(
            f"Some text in {variable} is no number. R makes NA of it; sharestat converts nothing."
        )
        r.printed(*[] if force else [f"if (with(d, any({unread}))) warning({warning})"])
        r.describe(empty=r.data.drop([variable] if replace else []))
        r.assign(target, read)
