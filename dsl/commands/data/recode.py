"""recode, mvdecode and mvencode."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from lark import Token

from sharestat.dsl.commands.data.common import NEW_NAMES, chosen, require_new
from sharestat.dsl.commands.data.storing import replacing
from sharestat.dsl.declarations.argument_kinds import NAME, VARLIST, Kind, number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, numlist
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Level, Meta, level_text
from sharestat.engine.data.gone_codes import gone_code_notes
from sharestat.engine.data.labels import define_labels, free_label_name, label_sets
from sharestat.engine.data.missing import name_tag, ranked, tagged
from sharestat.engine.data.values import Tally, differs
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import recoding
from sharestat.engine.transform.recoding import Rule

_RESTS = {"m": "missing", "n": "nonmissing", "e": "else", "*": "else"}


def _value(text: Text) -> Any:
    if text.value in ("min", "max"):
        return text.value
    tag = name_tag(text.value)
    return number(text) if tag is None else float(tagged(tag))


def _rule(text: Text, node: Any) -> Rule:
    words = node.children[2] if node.data == "labelled_rule" else None
    label = span(text, words).unquoted() if words else None
    ranges, rest = [], []
    for source in node.children[0].children:
        if isinstance(source, Token) and source.type == "KEYWORD":
            rest.append(_RESTS[source[0]])
            continue
        ends = [source, source] if isinstance(source, Token) else source.children
        low, high = (_value(span(text, end)) for end in ends)
        numeric = not isinstance(low, str) and not isinstance(high, str)
        if ranked(low) > ranked(high) if numeric else low != high and (low == "max" or high == "min"):
            place = span(text, source)
            raise place.error(f"the range {place} runs backwards", f"Write {ends[1]}/{ends[0]}.")
        ranges.append((low, high))
    return Rule(tuple(ranges), _value(span(text, node.children[1])), tuple(rest), label)


def _rules(text: Text) -> tuple[Varlist, list[Rule]]:
    if dash := re.search(r"(?<![\w.])(\d+)-(\d+)(?=[^()\"]*=)", text.value):
        place = text[dash.start() : dash.end()]
        raise place.error(f"{place} is not a range here", f"Write {dash[1]}/{dash[2]}.")
    variables, *nodes = parse("data", "recode", text, "the recode rules").children
    rules = [_rule(text, node) for node in nodes]
    for rule, following in zip(rules, nodes[1:], strict=False):
        if "else" in rule.rest:
            raise span(text, following).error("no value is left for this rule", "Put the else rule last.")
    return Varlist.parse(span(text, variables)), rules


RULES = Kind("varlist (rule) ...", _rules, lambda p, session: (p[0].expand(session.data), p[1]))


@command(
    "recode",
    "Data",
    "Change the values of variables by rules.",
    'recode age (min/64 = 0 "Under 65") (65/max = 1 "65 and over"), generate(older)',
    arguments=RULES,
    clauses="if in",
    options=[
        Option("Generate|into", "Put the results in these new variables.", NEW_NAMES),
        Option("PREfix", "Put the results in new variables, named with this prefix.", NAME),
        Option("Label", "The name for the value labels in the rules.", NAME),
        Option("COPYrest", "Copy the rows outside if and in, which are otherwise missing in new variables."),
        Option("Test", "Report rules that overlap or are never used."),
    ],
    by="within",
)
def recode(
    session: Session,
    cmd: Command,
    *,
    generate: Sequence[str] = (),
    prefix: str = "",
    label: str = "",
    copyrest: bool = False,
    test: bool = False,
) -> None:
    """A rule is (3 = 1), (2 . = 9), (1/5 = 4), (min/0 = 0), (missing = 9), (nonmissing = 8) or (else = .),
    with a label after the new value if you wish. The first rule that fits wins, and values that none fits
    stay as they are. min and max never take in missing values; else does."""
    names, typed = cmd.arguments
    if generate and prefix:
        raise ShareError("generate() and prefix() both name the new variables", "Give one.", "prefix")
    targets = list(generate) or [prefix + name for name in names]
    if len(targets) != len(names):
        cause = f"generate() has {counted(len(targets), 'name')} for {counted(len(names), 'variable')}"
        raise ShareError(cause, "Give one new name for each.", "generate")
    if new := bool(generate or prefix):
        require_new(session.data, targets)
    rows, labels = chosen(session, cmd), _labels(typed)
    if labels and not label:
        label = free_label_name(label_sets(session.data), targets[0])
    if labels:
        session.data = define_labels(
            session.data, label, {**label_sets(session.data).get(label, {}), **labels}
        )
    marks = {"label_name": label, "value_labels": label_sets(session.data).get(label, {})} if label else {}
    for name, target in zip(names, targets, strict=True):
        source = session.data.numeric_column(name)
        rules = recoding.rules_for(source, typed)
        for note in gone_code_notes(name, source, partial(recoding.names_code, rules)):
            session.note(note)
        tally = Tally.of(source, rows)
        old, about = tally.values, source.meta
        values, taken = recoding.recode(old, rules, tally.chosen)
        touched = np.logical_or.reduce(taken)
        values[touched], storage = replacing(session, source, values[touched])
        if new:
            values = values if copyrest else np.where(tally.chosen, values, np.nan)
            title = f"RECODE of {name}" + (f" ({about.label})" if about.label else "")
            about = Meta(title, missing_codes=about.missing_codes, former_codes=about.former_codes)
            session.say(
                f"({counted(tally.count(differs(old, values)), 'difference')} between {name} and {target})"
            )
        else:
            session.say(f"({counted(tally.count(differs(old, values)), 'change')} made to {name})")
        column = tally.column(values, replace(about, storage=storage))
        session.data = session.data.assign({target: column.with_meta(**marks)})
        for place, (rule, took) in enumerate(zip(rules, taken, strict=True) if test else (), 1):
            if not took.any():
                session.note(f"Rule {place} was never used for {name}.")
            if not rule.rest and (recoding.recode(old, [rule], tally.chosen)[1][0] & ~took).any():
                session.note(f"Rule {place} overlaps an earlier rule, which wins.")


def _labels(rules: Sequence[Rule]) -> dict[Level, str]:
    labels = {}
    for rule in rules:
        if rule.label is not None:
            if isinstance(rule.target, str):
                raise ShareError(f"{rule.target} cannot have a label", "Recode to a number.", rule.label)
            labels[Column([]).keys(np.array([rule.target]))[0]] = rule.label
    return labels


def _sides(text: Text) -> list[tuple[Text, Text | None]]:
    pairs = (node.children for node in parse("data", "conversions", text, "the list of values").children)
    return [(span(text, left).strip(), right and span(text, right).strip()) for left, right in pairs]


def _missing_value(text: Text) -> float:
    if (tag := name_tag(text.value)) is None:
        raise text.error(f"{text} is not a missing value", "Give . or one of .a to .z.")
    return float(tagged(tag))


def _decodings(text: Text) -> list[tuple[list[float], float]]:
    return [(numlist(left), _missing_value(right) if right else np.nan) for left, right in _sides(text)]


def _encodings(text: Text) -> list[Rule]:
    return [
        Rule((), number(right or left), ("missing",))
        if not right or left.value == "else"
        else Rule(((_missing_value(left),) * 2,), number(right))
        for left, right in _sides(text)
    ]


def _numeric(session: Session, names: Sequence[str]) -> list[str]:
    for name in names:
        if session.data[name].is_string:
            session.say(f"{name}: string variable ignored")
    return [name for name in names if not session.data[name].is_string]


@command(
    "mvdecode",
    "Data",
    "Turn numeric codes into missing values.",
    "mvdecode age, mv(-1 = .a \\ -2 = .b)",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("mv", "The codes, and what they become.", Kind("numlist [= .a] [\\ ...]", _decodings), True)
    ],
)
def mvdecode(session: Session, cmd: Command, *, mv: list[tuple[list[float], float]]) -> None:
    """As in any numlist, -9/-1 stands for the whole numbers from -9 to -1."""
    rows = chosen(session, cmd)
    for name in _numeric(session, cmd.arguments):
        column, changed = recoding.decode_missing(session.data[name], mv, rows)
        if changed:
            session.data = session.data.assign({name: column})
            session.say(f"{name}: {counted(changed, 'missing value')} generated")


@command(
    "mvencode",
    "Data",
    "Turn missing values into numeric codes.",
    "mvencode age, mv(-9)",
    arguments=VARLIST,
    clauses="if in",
    options=[
        Option("mv", "The code, or one for each kind.", Kind("# | .a = # [\\ else = #]", _encodings), True),
        Option("Override", "Go on although a code is already in use."),
    ],
)
def mvencode(session: Session, cmd: Command, *, mv: list[Rule], override: bool = False) -> None:
    rows = chosen(session, cmd)
    for name in _numeric(session, cmd.arguments):
        column = session.data[name]
        values, taken = recoding.recode(column.values, mv, rows)
        if not (changed := sum(int(took.sum()) for took in taken)):
            continue
        for rule in () if override else mv:
            codes = [] if isinstance(rule.target, str) else recoding.as_held(column, [rule.target])
            if used := int(np.isin(column.values[rows], codes).sum()):
                cause = f"{name} is already {level_text(rule.target)} in {counted(used, 'observation')}"
                raise ShareError(cause, "Choose an unused code, or add the option override.", name)
        values[column.missing], storage = replacing(session, column, values[column.missing])
        session.data = session.data.assign({name: column.with_values(values).with_meta(storage=storage)})
        session.say(f"{name}: {counted(changed, 'missing value')} recoded")
