"""`estadd`, the add-on that adds to e(), for `esttab`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.dsl.commands.output.requests import Options, spelled, with_options
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.commands.programming.macros import DEFINITION, SCALAR_DEFINITION, chosen
from sharestat.dsl.commands.programming.results import MATRIX_DEFINITION
from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.environment import lookup
from sharestat.engine.expressions.evaluate import first_row, scalar
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.postestimation.term_statistics import term_statistics
from sharestat.engine.syntax.source import Text


@dataclass(frozen=True)
class _Addition:
    what: str
    definition: Any
    options: Options
    models: list[str]


_DEFINITIONS = {"scalar": SCALAR_DEFINITION, "local": DEFINITION, "matrix": MATRIX_DEFINITION}


def _addition(text: Text) -> _Addition:
    stored = re.fullmatch(r"(?:(sca\w*|mat\w*)\s+)?r\((\w+)\)(.*)", text.value)
    if stored:
        text = text.standing_for(f"{stored[1] or 'stored'} {stored[2]} = r({stored[2]}){stored[3]}")
    text, *models = text.split(":", 1)
    text, options = with_options(text, "Replace Prefix Quietly")
    word = text.words()[0].value if text else ""
    what, rest = spelled(word, ["SCAlar", "LOCal", "MATrix"]) or word, text[len(word) :].strip()
    if what in ("scalar", "matrix") and re.fullmatch(r"\w+", rest.value):
        rest = rest.standing_for(f"{rest} = {rest}")
    elif what == "scalar" and (bare := re.match(r"\w+(?=\s+[^\s=])", rest.value)):
        rest = Text.join([rest[: bare.end()], rest[:0].standing_for(" ="), rest[bare.end() :]])
    definition = _DEFINITIONS[what].parse(rest) if what in _DEFINITIONS else stored and stored[2]
    return _Addition(what, definition, options, models[0].value.split() if models else [])


@command(
    "estadd",
    "Programming",
    "Add to e() of the last estimates, or of stored ones after a colon.",
    'eststo a: regress age i.sex\nestadd local sample "All"\nestadd scalar wave = 9 : a\nestadd ysumm',
    arguments=Kind(
        "scalar|local|matrix definition | r(name) | beta | mean | sd | ysumm [: names]", _addition
    ),
    form="raw",
)
def estadd(session: Session, cmd: Command) -> None:
    """beta adds standardised coefficients; mean and sd, those of the terms; and ysumm, e(ymean), e(ysd),
    e(ymin) and e(ymax) of the outcome. Any other subcommand is skipped with a note."""
    addition: _Addition = cmd.arguments
    last = session.estimates, session.estimated, session.estimation_data
    stored, prefix = session.state(StoredEstimates), "".join(addition.options.words("prefix"))
    try:
        for name in chosen("estimates", addition.models, stored.results) if addition.models else [None]:
            if name is not None:
                session.estimates = stored.results[name]
                session.estimated, session.estimation_data = stored.extras[name], stored.data[name]
            session.estimated.update(
                {prefix + key: value for key, value in _added(session, addition).items()}
            )
    finally:
        session.estimates, session.estimated, session.estimation_data = last


def _added(session: Session, addition: _Addition) -> dict[str, Any]:
    what, definition = addition.what, addition.definition
    if what == "scalar":
        return {definition[0]: scalar(session, definition[1])}
    if what == "local":
        return {definition.name.value: definition.value(session)}
    if what == "matrix":
        if definition[0] in ("b", "V"):
            raise ShareError(
                f"changing e({definition[0]}) is not supported", "Choose another name.", kind="unsupported"
            )
        return {definition[0]: Matrix.of(first_row(session).matrix(definition[1]))}
    if what == "stored":
        return {definition: np.nan if (value := lookup(session, "r", definition)) is None else value}
    if what not in ("beta", "mean", "sd", "ysumm"):
        session.note(f"`estadd {what}` is skipped, so what it would add to e() is missing.")
        return {}
    result = session.last_estimates()
    if what == "beta":
        return {"beta": common.standardised(result)}
    if what == "ysumm":
        return {f"y{s}": term_statistics(result, s)[result.outcome] for s in ("mean", "sd", "min", "max")}
    values = {term: value for term, value in term_statistics(result, what).items() if term != result.outcome}
    return {what: Matrix.of([list(values.values())], ["y1"], list(values))}
