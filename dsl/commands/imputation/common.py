"""What the imputation commands share: bracketed models, rules from expressions, and reporting."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sharestat.dsl.declarations.argument_kinds import EXPRESSION, INTEGER, NAME, VARLIST, WORDS, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.arrays import Array
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.impute.visits import PARTNER
from sharestat.engine.result.display.text import render
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.grammar import parse_terms

if TYPE_CHECKING:
    from sharestat.engine.impute.convergence import Traces
    from sharestat.engine.impute.model import Rule
    from sharestat.engine.impute.output import Imputed

_NOT_ROW_BY_ROW = re.compile(
    r"sum|r?uniform\w*|r(normal|binomial|poisson|beta|gamma|chi2|t|exponential|logistic)"
)

STACK_OPTIONS = [
    Option("add", "The number of imputations; 5 by default. Those already there are completed.", INTEGER),
    Option("by", "Impute each group, such as a country, on its own.", VARLIST),
    Option("DONors", "Rows that only serve as donors, and never change.", EXPRESSION),
    Option("MISSing", "The kinds of missing value to impute besides `.`, such as .b .c.", WORDS),
    Option("NOTASKed", "`.` means not asked, as in SHARE: impute it only where a model's condition holds."),
    Option("IMPutation", "The new variable that numbers the imputations; implicat by default.", NAME),
    Option("id", "The variables that identify a row; mergeid or a new mi_id by default.", VARLIST),
    Option("NOFLAGs", "Do not write the flags VARIABLE_f."),
    Option("seed|RSEED", "A seed for this command alone.", INTEGER),
]


@dataclass
class Chains:
    """The traces of the session's last chained equations."""

    traces: Traces | None = None


@dataclass(frozen=True)
class Bracket:
    """``(head [if condition] [, options])``."""

    head: Text
    condition: Text | None
    options: Mapping[str, Any]

    @classmethod
    def parse(cls, text: Text, allowed: Sequence[Option], owner: str) -> Bracket:
        front, *rest = text.split(",", 1)
        head, *condition = front.split(" if ", 1)
        given = parse_options(rest[0], allowed, owner) if rest and rest[0] else {}
        options = {option.keyword: value for option, value in given.items()}
        if condition and "eligible" in options:
            raise condition[0].error("there are two conditions", "Give if or eligible(), not both.")
        return cls(head, _rule_text(condition[0]) if condition else options.pop("eligible", None), options)


def bracketed(text: Text) -> list[tuple[bool, Text]]:
    """The stretches of a text inside and outside parentheses, each with whether it is inside."""
    pieces, depth, start = [], 0, 0
    for mark in re.finditer(r'"[^"]*"|[()]', text.value):
        depth += mark[0] == "("
        if depth == 1 and mark[0] in "()":
            pieces.append((mark[0] == ")", text[start : mark.start()].strip()))
            start = mark.end()
        depth -= mark[0] == ")"
    return [(inside, piece) for inside, piece in [*pieces, (False, text[start:].strip())] if inside or piece]


def _rule_text(text: Text) -> Text:
    text = text[3:].strip() if text.value.startswith("if ") else text
    parse_expression(_named(text, "x"))
    return text


def _named(text: Text, variable: str) -> Text:
    """With the variable's name in place of each ``@`` outside quotes."""
    marks = [mark.start() for mark in re.finditer(r'"[^"]*"|@', text.value) if mark[0] == "@"]
    for at in reversed(marks):
        text = Text.join([text[:at], text[at : at + 1].standing_for(variable), text[at + 1 :]])
    return text


RULE = Kind("exp", _rule_text)
"""An expression in which ``@`` stands for the variable being imputed."""


def terms(text: Text | None) -> list[str]:
    """Predictors as the engine takes them, once their syntax is found right."""
    if not text:
        return []
    parse_terms(text.value.replace("@", "x"))
    return [text.value]


@dataclass(frozen=True)
class _Formula:
    """An expression on the current values of a chain. It can be sent to another process."""

    expression: Expression
    names: Mapping[str, str]
    scalars: Mapping[str, float | str]

    def __call__(self, values: Mapping[str, Array]) -> Any:
        session = Session(io.StringIO())
        session.scalars = dict(self.scalars)
        scope = Scope(session, data=Dataset.of({typed: values[name] for typed, name in self.names.items()}))
        return scope.number(self.expression, scope.value(self.expression))


@dataclass(frozen=True)
class Names:
    """The variables of an imputation command: those of the data, new aggregates, and partners' values."""

    session: Session
    cmd: Command
    changing: Collection[str]

    def one(self, text: Text) -> str:
        data = self.session.data
        if text.value in self.changing or text.value in data:
            return text.value
        if text.value.startswith(PARTNER) and not any(name.startswith(text.value) for name in data.names):
            return PARTNER + self.one(text[len(PARTNER) :])
        return variable_name(text, data)

    def rule(self, text: Text | None, variable: str) -> Rule:
        """A value for each row; or a function, if the expression reads something that will change."""
        if text is None:
            return None
        session, expression = self.session, parse_expression(_named(text, variable))
        constants = {"_n", "_N", "_pi", "_cons", "_rc", *session.scalars} - {*session.data.names}
        nodes = list(expression.walk())
        names = {
            node.value: self.one(node.text[: len(node.value)])
            for node in nodes
            if node.form in ("name", "subscript") and node.value not in constants
        }
        if all(name in session.data and name not in self.changing for name in names.values()):
            scope = Scope(session, session.groups(self.cmd))
            return scope.number(expression, scope.column(expression))
        for node in nodes:
            wide = node.form == "call" and _NOT_ROW_BY_ROW.fullmatch(node.value)
            if wide or node.form in ("subscript", "stored", "coefficient") or node.text.value in ("_n", "_N"):
                cause = f"{node.text} cannot be used together with a variable that is being imputed"
                raise node.text.error(cause, "Put its value in a variable or a scalar first.")
        return _Formula(expression, names, dict(session.scalars))


def whole_design(session: Session) -> Design:
    """The data with whatever is declared about them. Imputation itself uses no design."""
    plan = session.declared.plan if session.declared else Plan()
    return Design.of(session.data, replace(plan, imputations=session.imputations))


def stack_arguments(session: Session, cmd: Command, options: dict[str, Any]) -> dict[str, Any]:
    """The engine's keywords for ``if``, ``in`` and `STACK_OPTIONS`; other options pass as they are."""
    options, groups = dict(options), session.groups(cmd)
    if "donors" in options:
        options["donors"] = Scope(session, groups).mask(options["donors"])
    options["flags"] = not options.pop("noflags", False)
    return {"where": session.rows(cmd, groups), "seed": session.random, **options}


def keep(session: Session, imputed: Imputed) -> None:
    """Go on with the imputed data, and say what was done."""
    session.data, session.imputations = imputed.design.data, imputed.design.plan.imputations
    session.state(Chains).traces = imputed.chains
    session.say(f"\n{render(replace(imputed.summary, notes=()))}")
    for note in imputed.notes:
        session.note(note)
    session.say()
