"""``svy jackknife exp ...: command``: any expressions in a command's stored results, on each replicate."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.interpreter import parsed, results_of
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import adjusted_for
from sharestat.engine.estimate.any_statistic import OfEstimates, with_replicates
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation.combinations import scalars_for
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_WEIGHT = "__svy_weight"
_NAMED = re.compile(r"\s*([^\W\d]\w*)\s*(?:=(?!=)|:)")
_OTHER_RESULTS = re.compile(r"\b(?:[er]\(|_se\[)")
_EVERY = ("_b", "_se")


@dataclass(frozen=True)
class Item:
    """One expression, or with none, all the coefficients (``_b``) or standard errors (``_se``)."""

    name: str
    expression: Expression | None


def parse_items(text: Text) -> list[Item]:
    """Stata's list: ``name=exp``, ``(name: exp)``, ``exp``, ``_b`` or ``_se``."""
    items: list[Item] = []
    for word in _words(text):
        if word.value in _EVERY:
            items.append(Item(word.value, None))
            continue
        inner = word[1:-1] if word.value[0] == "(" and _NAMED.match(word.value, 1) else word
        named = _NAMED.match(inner.value)
        name = named[1] if named else f"_exp_{len(items) + 1}"
        if name in (item.name for item in items):
            raise word.error(f"two expressions are named {name}", "Give each a name of its own.")
        items.append(Item(name, parse_expression(inner[named.end() if named else 0 :].strip())))
    return items


def _words(text: Text) -> Iterator[Text]:
    """The parts between spaces that are outside brackets, and not beside an operator."""
    depth, start = 0, 0
    for match in re.finditer(r"[(\[]|[)\]]|(?<![-+*/^=\s])\s+(?![-+*/^=\s])", text.value):
        depth += (match[0] in "([") - (match[0] in ")]")
        if match[0].isspace() and not depth:
            yield text[start : match.start()]
            start = match.end()
    yield text[start:]


def replicated(session: Session, inner: Command, items: list[Item], level: float) -> Result:
    """The expressions after ``inner``, whose ``svy`` gives the design."""
    if inner.weight or inner.inner:
        raise ShareError(
            "the replicated command takes no weight or prefix of its own", "Leave it out.", "svy"
        )
    design = design_for(session, inner.resolved(session))

    def statistic(own: Design) -> dict[str, float]:
        with aside(session):
            _run(session, inner, own)
            return {name: value for item in items for name, value in item_values(session, item).items()}

    function: Callable[[Design], Any] = statistic
    if inner.declaration.estimation:
        with aside(session):
            plain = results_of(session, replace(inner, design=design.with_plan(replicates=None)))
            if plain:
                design, function = (
                    _on_its_sample(design, plain[0]),
                    _traced(session, statistic, plain[0], items),
                )
    result = with_replicates(adjusted_for(design, ()), function, level=level)
    session.estimates = result
    session.estimated |= {"cmd": inner.declaration.name}
    session.estimated |= {f"exp{k}": i.expression.text.value for k, i in enumerate(items, 1) if i.expression}
    return result


def _on_its_sample(design: Design, plain: Result) -> Design:
    """In Stata, the rows that the command cannot use leave the design before it is replicated."""
    if design.conventions.incomplete_rows == "stay" or not (plain.joint and plain.joint.used):
        return design
    used = plain.joint.used()
    return design.restrict(used if design.domain is None else used | ~design.domain)


def _traced(
    session: Session, statistic: Callable[[Design], Any], plain: Result, items: list[Item]
) -> Callable[[Design], Any]:
    """The statistic, with what R needs to repeat it if it reads only ``_b[]`` and constants."""
    texts = {item.name: item.expression.text.value for item in items if item.expression}
    if len(texts) < len(items) or plain.call is None or any(map(_OTHER_RESULTS.search, texts.values())):
        return statistic
    try:
        return OfEstimates(
            statistic, plain.call, texts, scalars_for([f"({t})" for t in texts.values()], plain, session)
        )
    except ShareError:  # such as a variable's value, which nlcom does not read
        return statistic


def _run(session: Session, inner: Command, design: Design) -> None:
    """An estimator gets the design. Any other command, or a program, gets its weights in brackets."""
    session.data, session.imputations = design.data, None
    if inner.declaration.estimation:
        results_of(session, replace(inner, design=design))
        return
    session.data, session.declared = design.data.assign({_WEIGHT: design.weights}), None
    head, *options = inner.text.split(",", 1)
    kind = "iweight" if inner.text.words()[0].value.rstrip(",") in session.programs else "aweight"
    weight = inner.text[:1].standing_for(f" [{kind}={_WEIGHT}]{',' if options else ''}")
    results_of(session, parsed(session, Text.join([head, weight, *options])))


def item_values(session: Session, item: Item) -> dict[str, float]:
    """The values of one item after a command, by name."""
    if item.expression:
        scope = Scope(session)
        value = scope.first(scope.value(item.expression))
        if isinstance(value, str):
            raise item.expression.text.error("this is text", "Replicate expressions that are numbers.")
        return {item.name: float(value)}
    joint = session.last_estimates().joint
    assert joint is not None
    if item.name == "_b":
        return dict(zip(joint.names, joint.estimate, strict=True))
    return {f"_se_{name}": v**0.5 for name, v in zip(joint.names, joint.covariance.diagonal(), strict=True)}


@contextmanager
def aside(session: Session) -> Iterator[None]:
    """Run commands that print and record nothing, and leave the data as they were."""
    before, quiet, entries = session.snapshot, session.quiet, len(session.entries)
    session.quiet = True
    try:
        yield
    finally:
        session.snapshot, session.quiet = before, quiet
        del session.entries[entries:]
